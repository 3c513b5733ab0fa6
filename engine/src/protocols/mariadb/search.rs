//! Locking reads: which records and gaps a search locks on its way, and which it lets go again.

use std::ops::Bound;

use super::locks::{Lock, Reach};
use super::records::{Record, indexes_of, unique_keys};
use super::{Level, MariaDb};
use crate::parts::index::Index;
use crate::{Abort, Answer, Cause, Context, Database, Intent, Key, Predicate, Search, Stop, TxnId, Version};

/// A search that locks what it reads.
#[derive(Clone, Copy)]
pub struct Walk<'a> {
    pub txn: TxnId,
    pub search: &'a Search,
    pub exclusive: bool,
    /// It keeps others from inserting, and keeps the locks on rows that do not match.
    pub guards_gaps: bool,
}

/// Whether the search fixes every column of `index` that it limits, and how many those are.
fn fixed_columns(db: &Database, index: Index, predicate: Predicate) -> Option<usize> {
    let ranges = index.columns(db).iter().map_while(|&column| predicate.range_of(column));
    ranges.map(|range| range.only_value().map(|_| 1)).sum()
}

/// Whether the search starts exactly at `key`, so that the gap before it is not in its range.
fn starts_at(db: &Database, predicate: Predicate, key: Key) -> bool {
    let columns = &db.table(key.table()).primary_key;
    let low = |&column| predicate.range_of(column).map(|range| range.low);
    !columns.is_empty()
        && columns.iter().map(low).eq(key.values().iter().map(|&it| Some(Bound::Included(it))))
}

/// The one record of a unique index that the search asks for, if it fixes all columns of one.
fn unique_entry(db: &Database, predicate: Predicate) -> Option<Key> {
    unique_keys(db, predicate.table()).find_map(|(hidden, columns)| {
        let values = columns.iter().map(|&column| predicate.range_of(column)?.only_value());
        Some(Key::new(hidden, values.collect::<Option<Vec<_>>>()?))
    })
}

impl MariaDb {
    pub(super) fn locking_next(
        &mut self,
        cx: &mut Context,
        walk: Walk,
        last: Option<Key>,
    ) -> Answer<Option<Version>> {
        let (txn, predicate) = (walk.txn, walk.search.predicate);
        let table = predicate.table();
        self.locks.announce(txn, table, walk.exclusive);
        if let Some(key) = predicate.key() {
            return last.is_none().then(|| self.look_up(cx, walk, key)).transpose();
        }
        if let Some(entry) = unique_entry(cx.db, predicate) {
            return self.next_by_unique(cx, walk, entry, last);
        }
        let narrows =
            |index: &Index| index.columns(cx.db).first().is_some_and(|&it| predicate.range_of(it).is_some());
        match indexes_of(cx.db, table).find(narrows).filter(|index| index.secondary.is_some()) {
            Some(index) => self.next_by_secondary(cx, walk, index, last),
            None => self.next_by_primary(cx, walk, Index { table, secondary: None }, last),
        }
    }

    /// Takes a lock, and remembers where the search stands if it has to wait.
    fn lock(&mut self, cx: &mut Context, walk: Walk, record: Record, reach: Reach) -> Answer<Option<Lock>> {
        let request = Lock::new(walk.txn, record, reach, walk.exclusive);
        let answer = self.locks.acquire(cx, request, walk.search.may_wait);
        if let Err(Stop::Wait(_)) = answer {
            self.txns[walk.txn].waits_at = Some(record);
        }
        answer
    }

    pub(super) fn lock_row(
        &mut self,
        cx: &mut Context,
        walk: Walk,
        key: Key,
        reach: Reach,
    ) -> Answer<Option<Lock>> {
        self.ensure_unchanged(walk.txn, key)?;
        self.lock(cx, walk, Record::clustered(key), reach)
    }

    /// With `snapshot-check`, a row that changed since the read view was made cannot be locked.
    pub(super) fn ensure_unchanged(&self, txn: TxnId, key: Key) -> Answer {
        let Some(view) = self.txns[txn].view.filter(|_| self.checks_snapshot()) else { return Ok(()) };
        let is_change = |writer: &TxnId| !self.idle.contains(&(key, *writer));
        let running = self.versions.drafts().iter().filter(|draft| draft.version.key == key);
        let writers = self.versions.chain(key).chain(running).map(|stored| stored.writer);
        match writers.filter(is_change).next_back() {
            Some(rival) if (self.versions.committed() - view).contains(rival) => {
                Err(Abort::new(Cause::WriteConflict, Some(rival), Some(key)).into())
            }
            _ => Ok(()),
        }
    }

    /// Reads the newest version of a row under a lock.
    fn visit(&mut self, cx: &mut Context, walk: Walk, key: Key, reach: Reach) -> Answer<Version> {
        let (txn, predicate) = (walk.txn, walk.search.predicate);
        let version = self.current(cx.db, txn, key);
        if walk.guards_gaps {
            return self.lock_row(cx, walk, key, reach).map(|_| version);
        }
        if version.row.is_none() && self.dirty(cx.db, key) == version {
            return Ok(version);
        }
        // A semi-consistent read: an update does not wait for a row whose committed version it would skip.
        let may_skip = walk.search.intent == Intent::Update
            && predicate.key().is_none()
            && !predicate.matches(&version)
            && !self.checks_snapshot();
        let search = &Search { may_wait: walk.search.may_wait && !may_skip, ..*walk.search };
        match self.lock_row(cx, Walk { search, ..walk }, key, Reach::Record) {
            Ok(Some(lock)) if !predicate.matches(&version) => self.locks.release(cx, lock),
            Err(Stop::Busy(_)) if may_skip => {}
            answer => drop(answer?),
        }
        Ok(version)
    }

    fn look_up(&mut self, cx: &mut Context, walk: Walk, key: Key) -> Answer<Version> {
        let record = Record::clustered(key);
        self.txns[walk.txn].waits_at = None;
        if self.records.exists(cx.db, record) {
            // A foreign-key check goes on past a deleted record.
            let goes_on = walk.search.intent == Intent::Constraint && self.dirty(cx.db, key).row.is_none();
            let version = self.visit(cx, walk, key, if goes_on { Reach::NextKey } else { Reach::Record })?;
            if !goes_on {
                return Ok(version);
            }
        }
        if walk.guards_gaps {
            self.lock(cx, walk, self.records.after(cx.db, record), Reach::Gap)?;
        }
        Ok(self.current(cx.db, walk.txn, key))
    }

    fn next_by_unique(
        &mut self,
        cx: &mut Context,
        walk: Walk,
        entry: Key,
        last: Option<Key>,
    ) -> Answer<Option<Version>> {
        let (db, txn, record) = (cx.db, walk.txn, Record::clustered(entry));
        let owner = db.owner_of(&self.current(db, txn, entry));
        let mut lock = || {
            if self.records.exists(db, record)
                && (walk.guards_gaps
                    || self.dirty(db, entry).row.or(self.current(db, txn, entry).row).is_some())
            {
                self.lock(cx, walk, record, if walk.guards_gaps { Reach::NextKey } else { Reach::Record })?;
            }
            match owner {
                Some(owner) if walk.search.intent != Intent::Constraint => {
                    self.lock_row(cx, walk, owner, Reach::Record)
                }
                None if walk.guards_gaps => self.lock(cx, walk, self.records.after(db, record), Reach::Gap),
                _ => Ok(None),
            }
        };
        let answer = if last.is_none() { lock() } else { Ok(None) };
        self.txns[txn].waits_at = None;
        match answer {
            // The row is locked again when it is claimed, and reported as busy then.
            Ok(_) | Err(Stop::Busy(_)) => Ok(self.next_newest(db, walk, last)),
            Err(stop) => Err(stop),
        }
    }

    /// The next row by key that a search through a secondary index has to report.
    fn next_newest(&self, db: &Database, walk: Walk, last: Option<Key>) -> Option<Version> {
        let last = last.map(|key| db.initial(key));
        self.versions.next(db, walk.txn, walk.search.predicate, last.as_ref(), self.versions.committed())
    }

    /// Locks the first record beyond a search's range.
    fn lock_bound(&mut self, cx: &mut Context, walk: Walk, record: Record) -> Answer {
        let is_equality = fixed_columns(cx.db, record.index(), walk.search.predicate).is_some();
        let answer = match record.key.filter(|_| !is_equality) {
            None if walk.guards_gaps => self.lock(cx, walk, record, Reach::Gap).map(drop),
            Some(key) if record.secondary.is_none() => self.visit(cx, walk, key, Reach::NextKey).map(drop),
            Some(_) if walk.guards_gaps => self.lock(cx, walk, record, Reach::NextKey).map(drop),
            _ => Ok(()),
        };
        answer.or_else(|stop| if let Stop::Busy(_) = stop { Ok(()) } else { Err(stop) })
    }

    fn next_by_primary(
        &mut self,
        cx: &mut Context,
        walk: Walk,
        index: Index,
        last: Option<Key>,
    ) -> Answer<Option<Version>> {
        let (db, predicate) = (cx.db, walk.search.predicate);
        let mut record = match self.txns[walk.txn].waits_at.take() {
            Some(record) => self.records.resume(db, record),
            None => self.records.seek(db, index, |it| it.key <= last || it.locate(db, predicate).is_lt()),
        };
        if let Some(key) = record.key.filter(|_| record.locate(db, predicate).is_eq()) {
            let reach = if starts_at(db, predicate, key) { Reach::Record } else { Reach::NextKey };
            return self.visit(cx, walk, key, reach).map(Some);
        }
        // Only a row that is there shows that the range has ended.
        loop {
            self.lock_bound(cx, walk, record)?;
            let is_deleted = record.key.is_some_and(|key| self.current(db, walk.txn, key).row.is_none());
            if !is_deleted || fixed_columns(db, index, predicate).is_some() {
                return Ok(None);
            }
            record = self.records.after(db, record);
        }
    }

    /// Locks in the order of the index, but reports rows by key. Where the two orders differ, all
    /// locks are taken before the first row is reported.
    fn next_by_secondary(
        &mut self,
        cx: &mut Context,
        walk: Walk,
        index: Index,
        last: Option<Key>,
    ) -> Answer<Option<Version>> {
        let (db, txn, predicate) = (cx.db, walk.txn, walk.search.predicate);
        let next = self.next_newest(db, walk, last);
        let in_key_order = fixed_columns(db, index, predicate) == Some(index.columns(db).len());
        let is_done = |it: Record| {
            it.locate(db, predicate).then(it.key.cmp(&last).then(std::cmp::Ordering::Less)).is_lt()
        };
        let mut at = match self.txns[txn].waits_at.take() {
            Some(record) if record.secondary.is_some() => Some(self.records.resume(db, record)),
            _ if in_key_order || last.is_none() => Some(self.records.seek(db, index, is_done)),
            _ => None,
        };
        while let Some(record) = at {
            let Some(key) = record.key.filter(|_| record.locate(db, predicate).is_eq()) else {
                if !in_key_order || next.is_none() {
                    self.lock_bound(cx, walk, record)?;
                }
                break;
            };
            if in_key_order && next.is_some_and(|next| next.key < key) {
                break;
            }
            match self.visit_entry(cx, walk, record, key) {
                // The row is locked again when it is claimed, and reported as busy then.
                Err(Stop::Busy(_)) => {}
                Err(stop) => {
                    self.txns[txn].waits_at = Some(record);
                    return Err(stop);
                }
                Ok(()) => {}
            }
            at = Some(self.records.after(db, record));
        }
        Ok(next)
    }

    /// Locks a record of a secondary index, and the row that it stands for.
    fn visit_entry(&mut self, cx: &mut Context, walk: Walk, record: Record, key: Key) -> Answer {
        let version = self.current(cx.db, walk.txn, key);
        let is_live = Record::of(cx.db, record.index(), &version) == Some(record);
        let is_check = walk.search.intent == Intent::Constraint;
        let reach = if walk.guards_gaps && !(is_check && is_live) { Reach::NextKey } else { Reach::Record };
        let entry = self.lock(cx, walk, record, reach)?;
        let row = if is_live && !is_check { self.lock_row(cx, walk, key, Reach::Record)? } else { None };
        if !walk.guards_gaps && !(is_live && walk.search.predicate.matches(&version)) {
            entry.into_iter().chain(row).for_each(|lock| self.locks.release(cx, lock));
        }
        Ok(())
    }

    /// How `search` locks, or `None` if it is a consistent read.
    pub(super) fn walk<'a>(&self, txn: TxnId, search: &'a Search) -> Option<Walk<'a>> {
        let running = &self.txns[txn];
        let guards_gaps = matches!(running.level, Level::RepeatableRead | Level::Serializable);
        let locks = search.intent != Intent::Read
            || (search.purpose == crate::Purpose::Source && guards_gaps)
            || (running.level == Level::Serializable && !running.autocommit);
        locks.then_some(Walk { txn, search, exclusive: search.intent.is_exclusive(), guards_gaps })
    }
}
