//! Transactions: their ids, sets of them, and what one declares when it begins.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::{BitAnd, BitOr, BitOrAssign, Sub};

use crate::Predicate;

/// A transaction of the workload. A retry keeps the id, so an engine forgets a rolled-back
/// transaction completely. Ids say nothing about age.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TxnId(pub u8);

impl TxnId {
    /// The most transactions that one workload can have.
    pub const LIMIT: usize = 64;

    /// A number below [`LIMIT`](Self::LIMIT).
    #[inline]
    pub fn index(self) -> usize {
        usize::from(self.0)
    }
}

/// A set of transactions.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct TxnSet(u64);

/// As a length, for which a fingerprint takes one byte if it is small.
impl Hash for TxnSet {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        match usize::try_from(self.0) {
            Ok(bits) if bits < usize::MAX => state.write_usize(bits),
            _ => (usize::MAX, self.0).hash(state),
        }
    }
}

impl TxnSet {
    /// Nobody.
    pub const EMPTY: TxnSet = TxnSet(0);

    /// Just `txn`.
    #[inline]
    pub fn of(txn: TxnId) -> Self {
        TxnSet(1 << txn.0)
    }

    /// Whether `txn` is in it.
    #[inline]
    pub fn contains(self, txn: TxnId) -> bool {
        self.0 >> txn.0 & 1 == 1
    }

    /// Adds `txn`.
    #[inline]
    pub fn insert(&mut self, txn: TxnId) {
        self.0 |= 1 << txn.0;
    }

    /// Takes `txn` out.
    #[inline]
    pub fn remove(&mut self, txn: TxnId) {
        self.0 &= !(1 << txn.0);
    }

    /// Whether nobody is in it.
    #[inline]
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// How many are in it.
    #[inline]
    pub fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    /// The member with the lowest id.
    #[inline]
    pub fn first(self) -> Option<TxnId> {
        (self.0 != 0).then(|| TxnId(self.0.trailing_zeros() as u8))
    }

    /// The members, by id.
    #[inline]
    pub fn iter(mut self) -> impl Iterator<Item = TxnId> {
        std::iter::from_fn(move || self.first().inspect(|&txn| self.remove(txn)))
    }

    /// Bit `i` is set if `TxnId(i)` is in the set.
    #[inline]
    #[doc(hidden)]
    pub fn bits(self) -> u64 {
        self.0
    }
}

impl FromIterator<TxnId> for TxnSet {
    #[inline]
    fn from_iter<I: IntoIterator<Item = TxnId>>(txns: I) -> Self {
        txns.into_iter().fold(TxnSet::EMPTY, |set, txn| set | TxnSet::of(txn))
    }
}

impl BitOr for TxnSet {
    type Output = TxnSet;

    #[inline]
    fn bitor(self, other: TxnSet) -> TxnSet {
        TxnSet(self.0 | other.0)
    }
}

impl BitOrAssign for TxnSet {
    #[inline]
    fn bitor_assign(&mut self, other: TxnSet) {
        self.0 |= other.0;
    }
}

impl BitAnd for TxnSet {
    type Output = TxnSet;

    #[inline]
    fn bitand(self, other: TxnSet) -> TxnSet {
        TxnSet(self.0 & other.0)
    }
}

impl Sub for TxnSet {
    type Output = TxnSet;

    #[inline]
    fn sub(self, other: TxnSet) -> TxnSet {
        TxnSet(self.0 & !other.0)
    }
}

impl fmt::Debug for TxnSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.iter().map(|txn| txn.0)).finish()
    }
}

/// An isolation level, as a transaction asks for it or an engine claims it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names are those of SQL")]
pub enum Isolation {
    ReadUncommitted,
    ReadCommitted,
    RepeatableRead,
    Snapshot,
    Serializable,
}

/// Prints the level as SQL spells it.
impl fmt::Display for Isolation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Isolation::ReadUncommitted => "read uncommitted",
            Isolation::ReadCommitted => "read committed",
            Isolation::RepeatableRead => "repeatable read",
            Isolation::Snapshot => "snapshot",
            Isolation::Serializable => "serializable",
        })
    }
}

/// What a client says about a transaction in its `begin`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct TxnOptions {
    /// `None` asks for the engine's own level.
    pub level: Option<Isolation>,
    /// It will neither write nor lock.
    pub read_only: bool,
    /// It would rather wait at its start than risk an abort.
    pub deferrable: bool,
    /// The transaction is one statement outside `begin` and `commit`.
    pub autocommit: bool,
    /// The age that textbook notation gives it. Otherwise it is younger than all that began before.
    pub timestamp: Option<u16>,
}

/// Rows that a statement may touch, known before it runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Access {
    /// Which rows.
    pub rows: Predicate,
    /// It may write or lock them. A write may leave the row outside `rows`, but not its key.
    pub writes: bool,
}

impl Access {
    #[doc(hidden)]
    pub fn new(rows: Predicate, writes: bool) -> Self {
        Access { rows, writes }
    }

    /// Whether the two can meet on a key with at least one of them writing.
    pub fn conflicts_with(&self, other: &Access) -> bool {
        let same_key = match (self.rows.key(), other.rows.key()) {
            (Some(a), Some(b)) => a == b,
            _ => self.rows.table() == other.rows.table(),
        };
        same_key && (self.writes || other.writes)
    }
}

/// What an engine learns when a transaction sends its first statement. The last three fields are
/// blank unless its [`Lookahead`](crate::Lookahead) asks for them.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Begin<'a> {
    /// What its client said.
    pub options: TxnOptions,
    /// How often it was aborted before.
    pub restarts: u8,
    /// Its program has no write.
    pub never_writes: bool,
    /// Everything that its program could touch.
    pub footprint: &'a [Access],
    /// The statements in its program.
    pub statements: u16,
}
