//! What serializable transactions have read (SIREAD locks), and the writers that a read misses.
//!
//! In a small table the heap and each index are one page. So a search through an index meets every
//! insert into it, and any other search meets every write of its table. In a large one a lock on a page
//! may guard no more than what was read, which a search that tries the server's choices keeps too.

use super::heap::{Heap, Tuple};
use crate::parts::index::{Entry, Index};
use crate::parts::resource::Change;
use crate::parts::sorted::Keyed;
use crate::parts::unordered::Unordered;
use crate::parts::versions::Versions;
use crate::{
    Database, Key, Path, Predicate, Route, Search, Stamp, TableId, TxnId, TxnSet, Version, View,
    clone_in_place,
};

/// More tuple locks than this become one on their page: `max_pred_locks_per_page`.
const TUPLES_PER_PAGE: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Target {
    Relation(TableId),
    HeapPage(TableId),
    Tuple(Key, Stamp),
    IndexPage(Index),
}

/// Tuple locks soon become one on their page, so there are never many.
impl Keyed for Target {
    type Key = Option<Key>;

    #[inline]
    fn sort_key(&self) -> Self::Key {
        None
    }
}

/// What a lock on a page was taken for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Read {
    Tuple(Key),
    /// The entries that the predicate allows, as far as the scan has come.
    Entries(Index, Predicate, Option<(Route, Entry)>),
}

impl Keyed for Read {
    type Key = Option<Key>;

    #[inline]
    fn sort_key(&self) -> Self::Key {
        match *self {
            Read::Tuple(key) => Some(key),
            Read::Entries(_, predicate, _) => predicate.key(),
        }
    }
}

impl Read {
    /// Whether it shares `page` with `written` however large the table is.
    fn is_beside(self, db: &Database, page: Target, written: &Version) -> bool {
        match self {
            Read::Tuple(key) => key == written.key,
            Read::Entries(index, predicate, end) => {
                page == Target::IndexPage(index)
                    && Entry::of(written).is_some_and(|entry| {
                        index.locate(db, predicate, entry).is_eq()
                            && end.is_none_or(|(route, end)| route.order(db, index, entry, end).is_le())
                    })
            }
        }
    }
}

/// The index through which a search goes, or `None` for a sequential scan. For a table that was never
/// analyzed, the planner uses any index whose first column the search limits.
pub fn plan(db: &Database, &Search { predicate, route, .. }: &Search) -> Option<Index> {
    let is_limited = predicate.key().is_some() || !predicate.ranges().is_empty();
    match route.path {
        Path::Usual => Index::for_search(db, predicate).filter(|_| is_limited),
        Path::Table => None,
        Path::Index(secondary) => Some(Index { table: predicate.table(), secondary }),
    }
}

/// Whether a change needs new index entries, being no heap-only update.
pub fn needs_entries(db: &Database, change: Change) -> bool {
    let Some((old, new)) = change.old.zip(change.new) else { return change.new.is_some() };
    let mut indexed = db.table(change.key.table()).indexes.iter().flatten();
    indexed.any(|column| old[column.index()] != new[column.index()])
}

/// One search of a serializable transaction.
pub struct Visit<'a> {
    pub db: &'a Database,
    pub heap: &'a Heap,
    pub versions: &'a Versions,
    pub reader: TxnId,
    pub snapshot: TxnSet,
    pub predicate: Predicate,
    pub index: Option<Index>,
    /// For a scan that may stop early: the part of its index after one row and up to the next.
    pub stretch: Option<(Route, [Option<Entry>; 2])>,
    /// The table could be a large one.
    pub may_be_large: bool,
}

impl Visit<'_> {
    /// A sequential scan meets every row of its table, even if it wants one key.
    fn covers(&self, key: Key) -> bool {
        self.predicate.covers(key) || (self.index.is_none() && key.table() == self.predicate.table())
    }

    fn reaches(&self, version: &Version) -> bool {
        let in_range = |entry| self.index.is_none_or(|it| it.locate(self.db, self.predicate, entry).is_eq());
        let in_stretch = |entry| {
            self.index.zip(self.stretch).is_none_or(|(index, (route, [after, through]))| {
                after.is_none_or(|after| route.order(self.db, index, after, entry).is_lt())
                    && through.is_none_or(|through| route.order(self.db, index, entry, through).is_le())
            })
        };
        self.covers(version.key) && Entry::of(version).is_some_and(|it| in_range(it) && in_stretch(it))
    }

    fn loaded(&self) -> impl Iterator<Item = Version> {
        let only = self.predicate.key().filter(|_| self.index.is_some()).map(|key| self.db.initial(key));
        let all = if only.is_some() { &[] } else { self.db.rows(self.predicate.table()) };
        only.into_iter().chain(all.iter().copied())
    }

    /// The written tuples that it may come across, with their places.
    fn written(&self) -> impl Iterator<Item = (usize, &Tuple)> {
        let only = self.predicate.key().filter(|_| self.index.is_some());
        let all = if only.is_some() { &[] } else { self.heap.of_table(self.predicate.table()) };
        only.into_iter().flat_map(|key| self.heap.of_key(key)).chain(all.iter().enumerate())
    }

    /// The tuples that it looks at, visible or not.
    pub fn tuples(&self) -> impl Iterator<Item = Version> {
        let written = self.written().map(|(_, tuple)| tuple.version);
        self.loaded().chain(written).filter(|version| self.reaches(version))
    }

    /// The transactions whose writes it comes across and does not see, in the order met.
    pub fn missed_writers(&self) -> impl Iterator<Item = TxnId> {
        let is_unseen =
            |writer, key| writer != self.reader && !self.snapshot.contains(writer) && self.covers(key);
        let missed = self.written().filter(move |(at, tuple)| {
            let key = tuple.version.key;
            if !is_unseen(tuple.writer, key) {
                return false;
            }
            let earlier = self.heap.of_key(key).rfind(|(other, _)| other < at);
            let before = earlier.map_or_else(|| self.db.initial(key), |(_, other)| other.version);
            let visible = self.versions.as_of(self.db, key, self.snapshot);
            (before == visible && self.reaches(&visible)) || self.meets(tuple.writer, &tuple.version)
        });
        let dead =
            self.heap.dead().iter().filter(move |(writer, version)| {
                is_unseen(*writer, version.key) && self.meets(*writer, version)
            });
        missed.map(|(_, tuple)| tuple.writer).chain(dead.map(|&(writer, _)| writer))
    }

    /// Whether it comes across a tuple that is newer than its snapshot.
    fn meets(&self, writer: TxnId, version: &Version) -> bool {
        let visible = self.versions.as_of(self.db, version.key, self.snapshot);
        // An index scan follows a chain of heap-only updates no further than the visible tuple.
        let is_unreached = self.index.is_some()
            && visible.row.is_some()
            && self.heap.successors(visible).take_while(|it| !it.severed).any(|it| it.writer == writer)
            && !needs_entries(self.db, Change::between(&visible, version));
        self.reaches(version) && !is_unreached
    }
}

#[derive(Debug, Default, Hash)]
pub struct PredicateLocks {
    held: Unordered<(TxnId, Target)>,
    reads: Unordered<(TxnId, Read)>,
}

clone_in_place!(PredicateLocks { held, reads });

impl PredicateLocks {
    #[inline]
    fn holds(&self, txn: TxnId, target: Target) -> bool {
        self.held.iter().any(|lock| *lock == (txn, target))
    }

    pub fn lock(&mut self, visit: &Visit) {
        let (txn, table) = (visit.reader, visit.predicate.table());
        if self.holds(txn, Target::Relation(table)) {
            return;
        }
        let Some(index) = visit.index else {
            // Every write that would meet a finer lock meets this one.
            self.held.retain(|&(holder, target)| holder != txn || target.table() != table);
            return self.held.insert((txn, Target::Relation(table)));
        };
        self.held.insert((txn, Target::IndexPage(index)));
        let is_visible = |it: &Version| visit.versions.read(visit.db, txn, it.key, visit.snapshot) == *it;
        let is_child = |&(holder, target): &(TxnId, Target)| {
            holder == txn && matches!(target, Target::Tuple(key, _) if key.table() == table)
        };
        let tuples = || visit.tuples().filter(is_visible).filter(|tuple| !tuple.stamp.is_by(txn));
        if visit.may_be_large {
            let end = visit.stretch.and_then(|(route, [_, through])| Some((route, through?)));
            self.reads.insert((txn, Read::Entries(index, visit.predicate, end)));
            tuples().for_each(|tuple| self.reads.insert((txn, Read::Tuple(tuple.key))));
        }
        let mut tuples = tuples();
        while !self.holds(txn, Target::HeapPage(table))
            && let Some(tuple) = tuples.next()
        {
            self.held.insert((txn, Target::Tuple(tuple.key, tuple.stamp)));
            if self.held.iter().filter(|lock| is_child(lock)).count() > TUPLES_PER_PAGE {
                self.held.retain(|lock| !is_child(lock));
                self.held.insert((txn, Target::HeapPage(table)));
            }
        }
    }

    #[inline]
    pub fn holders(&self, target: Target) -> TxnSet {
        self.held.iter().filter(|lock| lock.1 == target).map(|lock| lock.0).collect()
    }

    /// Those whose lock on `page` guards `written` in a large table too.
    pub fn readers_beside(&self, db: &Database, page: Target, written: &Version) -> TxnSet {
        self.reads.iter().filter(|(_, read)| read.is_beside(db, page, written)).map(|read| read.0).collect()
    }

    #[inline]
    pub fn release_all(&mut self, holders: TxnSet) {
        self.held.retain(|&(txn, _)| !holders.contains(txn));
        self.reads.retain(|&(txn, _)| !holders.contains(txn));
    }

    #[inline]
    pub fn release(&mut self, released: impl Fn(TxnId, Target) -> bool) {
        self.held.retain(|&(txn, target)| !released(txn, target));
    }

    pub fn describe(&self, view: &mut View) {
        let line = |&(txn, target): &(TxnId, Target)| {
            let target = match target {
                Target::Relation(table) => format!("table {}", view.db.table(table).name),
                Target::HeapPage(table) => format!("the page of {}", view.db.table(table).name),
                Target::Tuple(key, _) => view.key(key),
                Target::IndexPage(index) => format!("the page of index {}", index.name(view.db)),
            };
            format!("{} holds SIREAD on {target}", view.txn(txn))
        };
        view.add_sorted("locks", self.held.iter().map(line).collect());
    }
}

impl Target {
    fn table(self) -> TableId {
        match self {
            Target::Relation(table) | Target::HeapPage(table) => table,
            Target::Tuple(key, _) => key.table(),
            Target::IndexPage(index) => index.table,
        }
    }
}
