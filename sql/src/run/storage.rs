//! What a statement needs of whoever holds the rows.

use txplore_engine::{ColumnId, Key, Row, Search, Strength, TableId, Value};
use txplore_sim::{Cursor, Found, Halt, Port, Use};

use crate::schema::TableDef;

/// The numbers that one transaction generates for a column are this far apart, which leaves room
/// for those of all others.
const NUMBERS_APART: i64 = 100;

/// An open search.
#[derive(Clone, Copy, Debug)]
pub enum Opened {
    Port(Cursor),
    Plain(usize),
}

/// A row that a search found.
#[derive(Clone, Copy, Debug)]
pub struct Hit {
    pub key: Key,
    pub row: Row,
    pub(super) through: Option<(Cursor, Found)>,
}

/// The methods are those of [`Port`].
pub trait Storage {
    fn open(&mut self, search: Search, usage: Use) -> Opened;
    fn next(&mut self, search: Opened) -> Result<Option<Hit>, Halt>;
    fn claim(&mut self, hit: Hit, strength: Strength) -> Result<Option<Hit>, Halt>;
    fn limit_to(&mut self, hit: Hit);
    fn write(&mut self, key: Key, row: Option<Row>) -> Result<(), Halt>;
    fn fresh_key(&mut self, table: TableId) -> Key;
    fn scans_in_key_order(&self) -> bool;
    /// The next value of a serial or identity column.
    fn generate(&mut self, table: &TableDef, column: ColumnId) -> Option<i64>;
}

fn hit(cursor: Cursor, found: Found) -> Hit {
    Hit { key: found.key, row: found.row, through: Some((cursor, found)) }
}

impl Storage for Port<'_, '_> {
    fn open(&mut self, search: Search, usage: Use) -> Opened {
        Opened::Port(Port::open(self, search, usage))
    }

    fn next(&mut self, search: Opened) -> Result<Option<Hit>, Halt> {
        let Opened::Port(cursor) = search else { return Ok(None) };
        Ok(Port::next(self, cursor)?.map(|found| hit(cursor, found)))
    }

    fn claim(&mut self, seen: Hit, strength: Strength) -> Result<Option<Hit>, Halt> {
        let Some((cursor, found)) = seen.through else { return Ok(Some(seen)) };
        Ok(Port::claim(self, cursor, found, strength)?.map(|found| hit(cursor, found)))
    }

    fn limit_to(&mut self, last: Hit) {
        if let Some((cursor, _)) = last.through {
            Port::limit_to(self, cursor, last.key);
        }
    }

    fn write(&mut self, key: Key, row: Option<Row>) -> Result<(), Halt> {
        Port::write(self, key, row)
    }

    fn fresh_key(&mut self, table: TableId) -> Key {
        Port::fresh_key(self, table)
    }

    fn scans_in_key_order(&self) -> bool {
        Port::scans_in_key_order(self)
    }

    /// A sequence is outside all transactions, so its numbers promise nothing but to differ. These
    /// depend on the transaction alone, which lets final states be compared across interleavings.
    fn generate(&mut self, table: &TableDef, column: ColumnId) -> Option<i64> {
        let [Value::Int(txn), Value::Int(nth)] = *Port::fresh_key(self, table.id).values() else {
            return None;
        };
        let distance = self.draw_number(table.id, column).unwrap_or(txn + (nth - 1) * NUMBERS_APART);
        table.columns[column.index()].last_generated?.checked_add(distance)
    }
}
