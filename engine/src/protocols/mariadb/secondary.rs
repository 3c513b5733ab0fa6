//! Locking reads through a secondary index.

use std::cmp::Ordering;

use super::MariaDb;
use super::locks::Reach;
use super::records::{Record, unique_keys};
use super::search::{Walk, fixed_columns};
use crate::parts::index::Index;
use crate::{Answer, Context, Database, Intent, Key, Predicate, Stop, Version};

/// The one record of a unique index that the search asks for, if it fixes all columns of one.
pub fn unique_entry(db: &Database, predicate: Predicate) -> Option<Key> {
    unique_keys(db, predicate.table()).find_map(|(hidden, columns)| {
        let values = columns.iter().map(|&column| predicate.range_of(column)?.only_value());
        Some(Key::new(hidden, values.collect::<Option<Vec<_>>>()?))
    })
}

impl MariaDb {
    pub(super) fn next_by_unique(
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

    /// Locks in the order of the index, but reports rows by key. Where the two orders differ, all
    /// locks are taken before the first row is reported.
    pub(super) fn next_by_secondary(
        &mut self,
        cx: &mut Context,
        walk: Walk,
        index: Index,
        last: Option<Key>,
    ) -> Answer<Option<Version>> {
        let (db, txn, predicate) = (cx.db, walk.txn, walk.search.predicate);
        let next = self.next_newest(db, walk, last);
        let in_key_order = fixed_columns(db, index, predicate) == Some(index.columns(db).len());
        let is_done =
            |it: Record| it.locate(db, predicate).then(it.key.cmp(&last).then(Ordering::Less)).is_lt();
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
        if !walk.guards_gaps && !is_live && self.dirty(cx.db, key) == version {
            return Ok(());
        }
        let is_check = walk.search.intent == Intent::Constraint;
        let reach = if walk.guards_gaps && !(is_check && is_live) { Reach::NextKey } else { Reach::Record };
        let entry = self.lock(cx, walk, record, reach)?;
        let row = if is_live && !is_check { self.lock_row(cx, walk, key, Reach::Record)? } else { None };
        let is_wanted = is_live && walk.search.predicate.matches(&version);
        if !walk.guards_gaps && !is_wanted {
            entry.into_iter().chain(row).for_each(|lock| self.locks.release(cx, lock));
        }
        Ok(())
    }
}
