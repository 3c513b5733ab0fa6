//! Which versions a snapshot sees, and in which order a search meets them.

use super::Postgres;
use super::heap::is_loaded;
use crate::{Database, Key, Predicate, TxnId, TxnSet, Version};

impl Postgres {
    fn is_visible(
        &self,
        db: &Database,
        txn: TxnId,
        snapshot: TxnSet,
        predicate: Predicate,
        version: &Version,
    ) -> bool {
        let key = version.key;
        if let Some(own) = self.versions.draft(txn, key) {
            // A deleted row beside the reader's own insert counts only if it is returned.
            let left_old_row = predicate.matches(version) && self.sees_twin(txn, snapshot, key);
            if own == *version || !left_old_row {
                return own == *version;
            }
        }
        self.versions.as_of(db, key, snapshot) == *version
    }

    /// The next visible version in the order of the primary key.
    pub(super) fn scan_index(
        &self,
        db: &Database,
        txn: TxnId,
        snapshot: TxnSet,
        predicate: Predicate,
        last: Option<&Version>,
    ) -> Option<Version> {
        let own = last.and_then(|last| self.versions.draft(txn, last.key).filter(|own| own != last));
        if let Some(own) = own.filter(|own| {
            self.sees_twin(txn, snapshot, own.key)
                && last.is_some_and(|last| last.stamp.writer() != Some(txn))
        }) {
            return Some(own);
        }
        let key = self.versions.next_key(db, predicate, last, snapshot | TxnSet::of(txn))?;
        let old = self.versions.as_of(db, key, snapshot);
        Some(
            self.versions
                .draft(txn, key)
                .filter(|_| !self.is_visible(db, txn, snapshot, predicate, &old))
                .unwrap_or(old),
        )
    }

    /// Whether `txn` has inserted a key whose row was deleted after its snapshot.
    fn sees_twin(&self, txn: TxnId, snapshot: TxnSet, key: Key) -> bool {
        self.keeps_snapshot(txn)
            && self.heap.has_inserted(txn, key)
            && self.versions.writer_since(key, snapshot).is_some()
    }

    /// The next visible version in the order of the heap.
    pub(super) fn scan_heap(
        &self,
        db: &Database,
        txn: TxnId,
        snapshot: TxnSet,
        predicate: Predicate,
        last: Option<&Version>,
    ) -> Option<Version> {
        let is_visible = |version: &Version| self.is_visible(db, txn, snapshot, predicate, version);
        let tuples = match last.filter(|last| !is_loaded(last)) {
            Some(last) => self.heap.after(last),
            None => {
                let first = db.next_loaded(predicate, last.map(|last| last.key));
                let mut loaded = std::iter::successors(first, |row| db.next_loaded(predicate, Some(row.key)));
                if let Some(row) = loaded.find(is_visible) {
                    return Some(row);
                }
                self.heap.tuples()
            }
        };
        tuples.iter().map(|tuple| tuple.version).find(|it| predicate.covers(it.key) && is_visible(it))
    }
}
