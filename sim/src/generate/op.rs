//! The operations of generated transactions.

use std::fmt;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::sync::{Arc, LazyLock, OnceLock};

use txplore_engine::{
    Access, ColumnId, ColumnRange, Database, Intent, Key, Predicate, Row, Search, Strength, Table, TableId,
    TxnId, Value,
};

use crate::{Halt, Output, SqlError, Statement, StatementContext, Use};

const TABLE: TableId = TableId(0);
const ID: ColumnId = ColumnId(0);
const VALUE: ColumnId = ColumnId(1);

/// Every written value is at least this, and every first value is less.
const WRITTEN: i64 = 100;

/// A transaction's writes of one row get different values up to this many.
const DISTINCT_WRITES: usize = 8;

/// The primary key of a generated row, from 1 to [`Id::MAX`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id(u8);

impl Id {
    pub const MAX: u8 = 63;

    pub const fn new(id: u8) -> Option<Id> {
        if id >= 1 && id <= Id::MAX { Some(Id(id)) } else { None }
    }

    /// The id of the set-up's row number `index`, counted from 0 and wrapping around.
    pub const fn of_row(index: u8) -> Id {
        Id(index % Id::MAX.div_ceil(2) * 2 + 1)
    }

    pub fn number(self) -> u8 {
        self.0
    }

    /// The value that the row has at first, if it exists.
    pub fn first_value(self) -> i64 {
        10 + i64::from(self.0)
    }

    #[inline]
    fn slot(self) -> &'static Slot {
        static SLOTS: [OnceLock<Slot>; Id::MAX as usize + 1] = [const { OnceLock::new() }; _];
        SLOTS[usize::from(self.0)].get_or_init(|| Slot::new(self))
    }

    fn row(self, value: i64) -> Row {
        Row::new(&[Value::Int(self.0.into()), Value::Int(value)])
    }

    /// What `txn` writes when it has written the row `earlier` times before.
    fn written_row(self, txn: TxnId, earlier: usize) -> Row {
        let earlier = earlier % DISTINCT_WRITES;
        let value = WRITTEN * (i64::from(txn.0) + 1) + earlier as i64;
        *self.slot().rows[txn.index() * DISTINCT_WRITES + earlier].get_or_init(|| self.row(value))
    }
}

/// What belongs to one id, interned once so that running an operation takes no lock.
struct Slot {
    key: Key,
    lookup: Predicate,
    rows: Vec<OnceLock<Row>>,
    /// The range from this id to each other.
    ranges: Vec<OnceLock<Predicate>>,
}

impl Slot {
    fn new(id: Id) -> Slot {
        let key = Key::new(TABLE, [Value::Int(id.0.into())]);
        Slot {
            key,
            lookup: Predicate::lookup(key, None),
            rows: vec![OnceLock::new(); TxnId::LIMIT * DISTINCT_WRITES],
            ranges: vec![OnceLock::new(); usize::from(Id::MAX) + 1],
        }
    }
}

/// All rows, the written ones and the unwritten ones.
static SCANS: LazyLock<[Predicate; 3]> = LazyLock::new(|| {
    let by_value = |low, high| Predicate::scan(TABLE, vec![ColumnRange { column: VALUE, low, high }], None);
    let limit = Value::Int(WRITTEN);
    [Predicate::all(TABLE), by_value(Included(limit), Unbounded), by_value(Unbounded, Excluded(limit))]
});

/// The table with rows at the first `rows` odd ids, and an index on `value`.
pub(super) fn database(rows: u8) -> Arc<Database> {
    static BY_ROWS: [OnceLock<Arc<Database>>; Id::MAX as usize] =
        [const { OnceLock::new() }; Id::MAX as usize];
    let build = || {
        let mut table = Table::new("test", &["id", "value"], &[ID]);
        table.indexes.push(vec![VALUE]);
        let rows = (0..rows).map(Id::of_row).map(|id| (id.slot().key, id.row(id.first_value())));
        Arc::new(Database::new(vec![table], rows))
    };
    Arc::clone(BY_ROWS[usize::from(rows) % BY_ROWS.len()].get_or_init(build))
}

/// One statement. Each behaves as its SQL would: a write or delete of an absent row does nothing,
/// and an insert of an existing one is an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Op {
    Read(Id),
    Write(Id),
    Insert(Id),
    Delete(Id),
    Scan,
    /// A scan for `value >= 100`.
    ScanWritten,
    /// A scan for `value < 100`.
    ScanUnwritten,
    /// A scan for the ids from one to the other.
    ScanRange(Id, Id),
    ReadForUpdate(Id),
    /// A write of the row's first value, which makes A-B-A.
    Restore(Id),
    /// A write of every row whose value is below 100.
    WriteUnwritten,
}

impl Op {
    /// The id, if it works on one.
    #[inline]
    pub fn id(self) -> Option<Id> {
        match self {
            Op::Read(id)
            | Op::Write(id)
            | Op::Insert(id)
            | Op::Delete(id)
            | Op::ReadForUpdate(id)
            | Op::Restore(id) => Some(id),
            Op::Scan | Op::ScanWritten | Op::ScanUnwritten | Op::ScanRange(..) | Op::WriteUnwritten => None,
        }
    }

    pub fn changes_rows(self) -> bool {
        matches!(self.search().intent, Intent::Update | Intent::Insert | Intent::Delete)
    }

    /// Its SQL in `txn`, which has written the row `earlier` times before.
    pub fn sql(self, txn: TxnId, earlier: usize) -> String {
        let value = Id(1).written_row(txn, earlier)[VALUE.index()];
        let scan = "select id, value from test";
        match self {
            Op::Read(Id(id)) => format!("select value from test where id = {id}"),
            Op::ReadForUpdate(Id(id)) => format!("select value from test where id = {id} for update"),
            Op::Write(Id(id)) => format!("update test set value = {value} where id = {id}"),
            Op::Restore(id) => format!("update test set value = {} where id = {}", id.first_value(), id.0),
            Op::WriteUnwritten => format!("update test set value = {value} where value < {WRITTEN}"),
            Op::Insert(Id(id)) => format!("insert into test values ({id}, {value})"),
            Op::Delete(Id(id)) => format!("delete from test where id = {id}"),
            Op::Scan => scan.to_owned(),
            Op::ScanWritten => format!("{scan} where value >= {WRITTEN}"),
            Op::ScanUnwritten => format!("{scan} where value < {WRITTEN}"),
            Op::ScanRange(Id(from), Id(to)) => format!("{scan} where id between {from} and {to}"),
        }
    }

    pub fn with_ids(self, rename: impl Fn(Id) -> Id) -> Op {
        match self {
            Op::Read(id) => Op::Read(rename(id)),
            Op::Write(id) => Op::Write(rename(id)),
            Op::Insert(id) => Op::Insert(rename(id)),
            Op::Delete(id) => Op::Delete(rename(id)),
            Op::ReadForUpdate(id) => Op::ReadForUpdate(rename(id)),
            Op::Restore(id) => Op::Restore(rename(id)),
            Op::ScanRange(a, b) => Op::ScanRange(rename(a).min(rename(b)), rename(a).max(rename(b))),
            Op::Scan | Op::ScanWritten | Op::ScanUnwritten | Op::WriteUnwritten => self,
        }
    }

    #[inline]
    fn search(self) -> Search {
        let predicate = match (self, self.id()) {
            (_, Some(id)) => id.slot().lookup,
            (Op::ScanWritten, _) => SCANS[1],
            (Op::ScanUnwritten | Op::WriteUnwritten, _) => SCANS[2],
            (Op::ScanRange(from, to), _) => *from.slot().ranges[usize::from(to.0)].get_or_init(|| {
                let [low, high] = [from, to].map(|id| Included(Value::Int(id.0.into())));
                Predicate::scan(TABLE, vec![ColumnRange { column: ID, low, high }], None)
            }),
            _ => SCANS[0],
        };
        let intent = match self {
            Op::Write(_) | Op::Restore(_) | Op::WriteUnwritten => Intent::Update,
            Op::Insert(_) => Intent::Insert,
            Op::Delete(_) => Intent::Delete,
            Op::ReadForUpdate(_) => Intent::ForUpdate,
            _ => Intent::Read,
        };
        Search::new(predicate, intent)
    }

    fn read(self, port: &mut StatementContext, search: Search) -> Result<(), Halt> {
        let (cursor, mut rows) = (port.open(search, Use::Values), Vec::new());
        while let Some(found) = port.next(cursor)? {
            let locking = search.intent == Intent::ForUpdate;
            let found = if locking { port.claim(cursor, found, Strength::Update)? } else { Some(found) };
            if let Some(found) = found.filter(|_| port.is_tracing()) {
                rows.push(found.row[usize::from(self.id().is_some())..].to_vec());
            }
        }
        port.report(|| {
            let columns = &["id".to_owned(), "value".to_owned()][usize::from(self.id().is_some())..];
            Output { columns: columns.to_vec(), rows, changed: None }
        });
        Ok(())
    }

    fn change(self, port: &mut StatementContext, search: Search) -> Result<(), Halt> {
        let (cursor, mut rows) = (port.open(search, Use::Existence), Vec::new());
        let (mut changed, deletes) = (0, search.intent == Intent::Delete);
        let mut write = |port: &mut StatementContext, id: Id| {
            let row = match self {
                Op::Delete(_) => None,
                Op::Restore(_) => Some(id.row(id.first_value())),
                _ => Some(id.written_row(port.txn(), port.earlier_writes(id.slot().key))),
            };
            changed += 1;
            rows.extend(
                row.filter(|_| port.is_tracing()).map(|row| row[usize::from(self.id().is_some())..].to_vec()),
            );
            port.write(id.slot().key, row)
        };
        while let Some(found) = port.next(cursor)? {
            if search.intent == Intent::Insert {
                return Err(SqlError::of(crate::SqlState::UNIQUE_VIOLATION, "duplicate key").into());
            }
            let strength = if deletes { Strength::Update } else { Strength::NoKeyUpdate };
            if let Some(&[Value::Int(id)]) =
                port.claim(cursor, found, strength)?.map(|found| found.key.values())
            {
                write(port, Id(id as u8))?;
            }
        }
        if let Op::Insert(id) = self {
            write(port, id)?;
        }
        // The written values are shown, so that a reader of the timeline can follow them.
        port.report(|| Output { columns: Vec::new(), rows, changed: Some(changed) });
        Ok(())
    }
}

impl Statement for Op {
    fn run(&self, port: &mut StatementContext, _: &mut [Value]) -> Result<(), Halt> {
        let search = self.search();
        match search.intent {
            Intent::Read | Intent::ForUpdate => self.read(port, search),
            _ => self.change(port, search),
        }
    }

    fn footprint(&self, _: &[Option<Value>], out: &mut Vec<Access>) {
        out.push(Access::new(self.search().predicate, self.writes()));
    }

    fn writes(&self) -> bool {
        self.search().intent != Intent::Read
    }

    fn locks_all_it_reads(&self) -> bool {
        self.writes()
    }
}

impl fmt::Display for Op {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Op::Read(id) => write!(f, "read test({})", id.0),
            Op::Write(id) => write!(f, "write test({})", id.0),
            Op::Insert(id) => write!(f, "insert test({})", id.0),
            Op::Delete(id) => write!(f, "delete test({})", id.0),
            Op::Scan => f.write_str("scan test"),
            Op::ScanWritten => write!(f, "scan value >= {WRITTEN}"),
            Op::ScanUnwritten => write!(f, "scan value < {WRITTEN}"),
            Op::ScanRange(from, to) => write!(f, "scan id {} to {}", from.0, to.0),
            Op::ReadForUpdate(id) => write!(f, "read test({}) for update", id.0),
            Op::Restore(id) => write!(f, "restore test({})", id.0),
            Op::WriteUnwritten => write!(f, "write where value < {WRITTEN}"),
        }
    }
}
