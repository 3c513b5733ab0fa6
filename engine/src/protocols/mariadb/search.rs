//! Locking reads: which records and gaps a search locks on its way, and which it lets go again.

use std::ops::Bound;

use super::locks::{Lock, Reach};
use super::records::{Record, indexes_of};
use super::secondary::unique_entry;
use super::{Level, MariaDb};
use crate::parts::index::Index;
use crate::{
    Abort, Answer, Cause, Context, Database, Intent, Key, Predicate, Purpose, Search, Stop, TxnId, Version,
};

/// A search that locks what it reads.
#[derive(Clone, Copy)]
pub struct Walk<'a> {
    pub txn: TxnId,
    pub search: &'a Search,
    pub exclusive: bool,
    /// It keeps others from inserting, and keeps the locks on rows that do not match.
    pub guards_gaps: bool,
}

/// How many columns of `index` the search limits, if it fixes each to one value.
pub fn fixed_columns(db: &Database, index: Index, predicate: Predicate) -> Option<usize> {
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

impl MariaDb {
    pub(super) fn locking_next(
        &mut self,
        cx: &mut Context,
        walk: Walk,
        last: Option<Key>,
    ) -> Answer<Option<Version>> {
        let (txn, predicate) = (walk.txn, walk.search.predicate);
        let table = predicate.table();
        let unique_for = cx.db.table(table).unique_for;
        self.locks.announce(txn, unique_for.unwrap_or(table), walk.exclusive);
        // To take an entry out of a unique index needs no search, only the writer's mark.
        if let Some(entry) =
            predicate.key().filter(|_| unique_for.is_some() && walk.exclusive && last.is_none())
        {
            self.take_record(cx, txn, Record::clustered(entry))?;
            return Ok(Some(self.current(cx.db, txn, entry)));
        }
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
    pub(super) fn lock(
        &mut self,
        cx: &mut Context,
        walk: Walk,
        record: Record,
        reach: Reach,
    ) -> Answer<Option<Lock>> {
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
        let mut writers = self.versions.chain(key).chain(running).map(|stored| stored.writer);
        match writers.rfind(is_change) {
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

    /// Locks the first record beyond a search's range.
    pub(super) fn lock_bound(&mut self, cx: &mut Context, walk: Walk, record: Record) -> Answer {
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

    /// How `search` locks, or `None` if it is a consistent read.
    pub(super) fn walk<'a>(&self, txn: TxnId, search: &'a Search) -> Option<Walk<'a>> {
        let running = &self.txns[txn];
        let guards_gaps = matches!(running.level, Level::RepeatableRead | Level::Serializable);
        let locks = search.intent != Intent::Read
            || (search.purpose == Purpose::Source && guards_gaps)
            || (running.level == Level::Serializable && !running.autocommit);
        locks.then_some(Walk { txn, search, exclusive: search.intent.is_exclusive(), guards_gaps })
    }
}
