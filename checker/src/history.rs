//! A finished run, reduced to what isolation depends on: who read which version, and the order of
//! the committed versions. It holds no values and no order of steps.

use serde::{Deserialize, Serialize};

/// A position in [`History::transactions`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Txn(pub u8);

impl Txn {
    /// The most transactions in a [`History`].
    pub const LIMIT: usize = 64;

    #[inline]
    pub fn index(self) -> usize {
        usize::from(self.0)
    }
}

/// A set of transactions: bit `i` stands for `Txn(i)`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Txns(pub u64);

impl Txns {
    #[inline]
    pub fn has(self, txn: Txn) -> bool {
        self.0 & 1 << txn.0 != 0
    }

    #[inline]
    pub fn with(self, txn: Txn) -> Txns {
        Txns(self.0 | 1 << txn.0)
    }

    #[inline]
    pub fn iter(self) -> impl Iterator<Item = Txn> {
        let nonempty = |bits: u64| (bits != 0).then_some(bits);
        std::iter::successors(nonempty(self.0), move |bits| nonempty(bits & (bits - 1)))
            .map(|bits| Txn(bits.trailing_zeros() as u8))
    }
}

/// A row, present or absent. Whoever records the history numbers them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RowId(pub u32);

/// A search condition. Whoever records the history numbers them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PredicateId(pub u32);

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct History {
    pub transactions: Vec<Transaction>,
    /// The last write of each committed transaction to each row: sorted by row, then in version order.
    pub installs: Vec<Install>,
    /// Reads of a transaction's own writes are left out. Rows that nobody wrote may be too.
    pub reads: Vec<Read>,
    /// Whether [`Transaction::began_after`] is known.
    pub timed: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Transaction {
    pub committed: bool,
    /// Those that had committed when it began.
    pub began_after: Txns,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Install {
    pub row: RowId,
    pub writer: Txn,
}

/// One version that one statement considered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Read {
    pub reader: Txn,
    pub row: RowId,
    pub source: Source,
    pub kind: ReadKind,
    /// The writers whose rows earlier statements had returned to the reader.
    pub seen_before: Txns,
    /// How often the reader had written this row by then.
    pub own_writes: u16,
}

/// Which version was read. The numbers tell one writer's versions of a row apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Source {
    Initial,
    /// The version that this transaction committed.
    Installed(Txn),
    /// A version that this transaction replaced before it committed.
    Intermediate(Txn, u16),
    /// A version that was rolled back.
    Aborted(Txn, u16),
}

impl Source {
    pub fn writer(self) -> Option<Txn> {
        match self {
            Source::Initial => None,
            Source::Installed(writer) | Source::Intermediate(writer, _) | Source::Aborted(writer, _) => {
                Some(writer)
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ReadKind {
    /// The row was returned to the reader.
    Item,
    /// The reader learnt only whether the row matches.
    Predicate {
        id: PredicateId,
        initial_matches: bool,
        /// The writers whose installed version of the row matches.
        matching: Txns,
    },
}

impl History {
    /// Empties it, keeping the allocations.
    pub fn clear(&mut self) {
        self.transactions.clear();
        self.installs.clear();
        self.reads.clear();
    }

    #[inline]
    pub fn committed(&self) -> Txns {
        let committed = self.transactions.iter().enumerate().filter(|(_, txn)| txn.committed);
        committed.fold(Txns::default(), |set, (index, _)| set.with(Txn(index as u8)))
    }

    /// The transactions that installed a version.
    #[inline]
    pub fn updaters(&self) -> Txns {
        self.installs.iter().fold(Txns::default(), |set, install| set.with(install.writer))
    }

    /// The reads of committed transactions.
    #[inline]
    pub(crate) fn committed_reads(&self) -> impl Iterator<Item = &Read> {
        self.reads.iter().filter(|read| self.transactions[read.reader.index()].committed)
    }

    /// The installed versions of `row`, oldest first.
    #[inline]
    pub fn versions(&self, row: RowId) -> &[Install] {
        let from = &self.installs[self.installs.partition_point(|install| install.row < row)..];
        &from[..from.iter().take_while(|install| install.row == row).count()]
    }

    /// The installed versions up to the one read, and those after it. An aborted one has no place.
    #[inline]
    pub(crate) fn split_at_read(&self, read: &Read) -> Option<(&[Install], &[Install])> {
        let versions = self.versions(read.row);
        let seen = match read.source {
            Source::Initial => 0,
            Source::Aborted(..) => return None,
            Source::Installed(writer) | Source::Intermediate(writer, _) => {
                versions.iter().position(|install| install.writer == writer)? + 1
            }
        };
        Some(versions.split_at(seen))
    }
}

impl Read {
    /// Whether the reader could tell the versions of these two writers apart. `None` is the set-up.
    #[inline]
    pub(crate) fn distinguishes(&self, a: Option<Txn>, b: Option<Txn>) -> bool {
        match self.kind {
            ReadKind::Item => a != b,
            ReadKind::Predicate { initial_matches, matching, .. } => {
                let matches = |writer: Option<Txn>| writer.map_or(initial_matches, |txn| matching.has(txn));
                matches(a) != matches(b)
            }
        }
    }
}

/// What explanations call the transactions, rows and predicates of a history.
#[derive(Clone, Debug, Default)]
pub struct Names {
    pub txns: Vec<String>,
    pub rows: Vec<String>,
    pub predicates: Vec<String>,
}

impl Names {
    pub(crate) fn txn(&self, txn: Txn) -> &str {
        &self.txns[txn.index()]
    }

    pub(crate) fn row(&self, row: RowId) -> &str {
        &self.rows[row.0 as usize]
    }
}
