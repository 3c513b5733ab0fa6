//! Keys, rows and their versions.
//!
//! Keys and rows are interned for the life of the process. That makes them `Copy` and one word
//! wide, so that a search can copy and hash an engine's state without touching their contents.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Deref;

use internment::Intern;

use crate::value::write_tuple;
use crate::{TableId, TxnId, Value};

/// All the columns of one row, those of its primary key included.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Row(Intern<Vec<Value>>);

impl Row {
    /// The row with these columns.
    pub fn new(values: &[Value]) -> Self {
        Row(Intern::from_ref(values))
    }
}

impl Deref for Row {
    type Target = [Value];

    #[inline]
    fn deref(&self) -> &[Value] {
        &self.0
    }
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_tuple(f, self)
    }
}

/// The name of a row, present or absent: its table and primary key. Ordered by both.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Key(Intern<KeyData>);

#[derive(Debug, PartialEq, Eq, Hash)]
struct KeyData {
    /// The table and the first value, as far as that is a small integer. It decides most comparisons.
    lead: u64,
    table: TableId,
    values: Vec<Value>,
}

/// What keys of one table are ordered by first. Those that start with no integer come last.
fn first_integer(values: &[Value]) -> i64 {
    if let Some(&Value::Int(first)) = values.first() { first } else { i64::MAX }
}

impl Key {
    /// The key with these values of the primary key.
    pub fn new(table: TableId, values: impl IntoIterator<Item = Value>) -> Self {
        let values: Vec<Value> = values.into_iter().map(Value::normalized).collect();
        const HALF: i64 = 1 << 47;
        let lead = u64::from(table.0) << 48 | (first_integer(&values).clamp(-HALF, HALF - 1) + HALF) as u64;
        Key(Intern::new(KeyData { lead, table, values }))
    }

    /// Its table.
    #[inline]
    pub fn table(self) -> TableId {
        self.0.table
    }

    /// The values of the primary key.
    #[inline]
    pub fn values(self) -> &'static [Value] {
        &self.0.as_ref().values
    }

    #[inline]
    fn is_tied_with(self, other: Key) -> bool {
        self.0.lead == other.0.lead && self != other
    }

    #[inline(never)]
    fn break_tie(self, other: Key) -> Ordering {
        let rank = |key: Key| (first_integer(key.values()), key.values());
        rank(self).cmp(&rank(other))
    }
}

impl Ord for Key {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        if self.is_tied_with(*other) { self.break_tie(*other) } else { self.0.lead.cmp(&other.0.lead) }
    }
}

impl PartialOrd for Key {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }

    #[inline]
    fn lt(&self, other: &Self) -> bool {
        if self.is_tied_with(*other) { self.break_tie(*other).is_lt() } else { self.0.lead < other.0.lead }
    }

    #[inline]
    fn le(&self, other: &Self) -> bool {
        !other.lt(self)
    }
}

/// The simulator's mark on a write. An engine stores it with the row and hands it back on a read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Stamp(u32);

impl Stamp {
    /// The stamp of everything that the set-up made, and of keys that nobody has written.
    pub const INITIAL: Stamp = Stamp(0);

    /// The stamp of `writer`'s write number `serial` to one key, counted from 0.
    #[inline]
    #[doc(hidden)]
    pub fn new(writer: TxnId, serial: u16) -> Self {
        Stamp((u32::from(writer.0) + 1) << 16 | u32::from(serial))
    }

    /// Who wrote it. `None` is the set-up.
    #[inline]
    pub fn writer(self) -> Option<TxnId> {
        ((self.0 >> 16) as u8).checked_sub(1).map(TxnId)
    }

    /// Whether `txn` is its [`writer`](Self::writer).
    #[inline]
    #[doc(hidden)]
    pub fn is_by(self, txn: TxnId) -> bool {
        self.0 >> 16 == u32::from(txn.0) + 1
    }

    #[inline]
    #[doc(hidden)]
    pub fn serial(self) -> u16 {
        self.0 as u16
    }
}

/// What one write made of one key. `row` is `None` for a deleted or absent row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Version {
    /// Which row.
    pub key: Key,
    /// Its contents.
    pub row: Option<Row>,
    /// Which write.
    pub stamp: Stamp,
}

impl Version {
    /// Hashes it and 32 bits more in one write. States are mostly versions, and a write costs more than its bytes.
    #[doc(hidden)]
    #[inline]
    pub fn hash_with(&self, more: u32, state: &mut impl Hasher) {
        let key = std::ptr::from_ref(self.key.0.as_ref()).addr();
        let row = self.row.map_or(0, |row| std::ptr::from_ref(row.0.as_ref()).addr());
        let words = [key as u64, row as u64, u64::from(self.stamp.0) << 32 | u64::from(more)];
        state.write(words.map(u64::to_ne_bytes).as_flattened());
    }
}

impl Hash for Version {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.hash_with(0, state);
    }
}
