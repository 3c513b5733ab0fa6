//! Which versions a snapshot sees, and in which order a search meets them.

use super::Postgres;
use super::heap::is_loaded;
use super::predicate_locks::{Visit, plan};
use crate::parts::index::Entry;
use crate::{
    Answer, Context, Database, Intent, Key, Path, Predicate, Purpose, Search, TxnId, TxnSet, Version,
};

impl Postgres {
    /// A foreign key is checked by a query of its own, and must see every row that refers to a key.
    pub(super) fn needs_fresh_snapshot(&self, txn: TxnId, search: &Search) -> bool {
        search.intent == Intent::Constraint
            && (matches!(search.purpose, Purpose::Dependents | Purpose::Exclusion)
                || !self.keeps_snapshot(txn))
    }

    /// The next visible version, with the read noted if the transaction is serializable.
    pub(super) fn scan(
        &mut self,
        cx: &Context,
        txn: TxnId,
        search: &Search,
        last: Option<&Version>,
    ) -> Answer<Option<Version>> {
        let db = cx.db;
        let (predicate, route, index) = (search.predicate, search.route, plan(db, search));
        // After a wait, the row whose unique entry is looked up can be newer than the statement's snapshot.
        let is_entry = db.table(predicate.table()).unique_for.is_some() && !self.keeps_snapshot(txn);
        let snapshot = if is_entry || self.needs_fresh_snapshot(txn, search) {
            self.versions.committed()
        } else {
            self.snapshot(txn)
        };
        let is_audit = search.purpose == Purpose::Audit;
        let is_by_key = predicate.key().is_some() || index.is_some_and(|it| it.secondary.is_none());
        let in_order_of = index.filter(|_| matches!(route.path, Path::Index(_)) && !is_audit);
        let next = match in_order_of {
            Some(index) => {
                self.versions.prepare_scan(db, index);
                let is_visible = |version: &Version| self.is_visible(db, txn, snapshot, predicate, version);
                self.versions.next_visible(db, (route, index, predicate), last, is_visible)
            }
            None if is_by_key || is_audit => self.scan_index(db, txn, snapshot, predicate, last),
            None => self.scan_heap(db, txn, snapshot, predicate, last),
        };
        let stretch = in_order_of.map(|_| (route, [last, next.as_ref()].map(|it| it.and_then(Entry::of))));
        if (last.is_none() || stretch.is_some())
            && !is_audit
            && search.purpose != Purpose::Exclusion
            && self.ssi.tracks(txn)
        {
            let (heap, versions, may_be_large) = (&self.heap, &self.versions, cx.tries_choices);
            self.ssi.read(&Visit {
                db,
                heap,
                versions,
                reader: txn,
                snapshot,
                predicate,
                index,
                stretch,
                may_be_large,
            })?;
        }
        Ok(next)
    }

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
    fn scan_index(
        &self,
        db: &Database,
        txn: TxnId,
        snapshot: TxnSet,
        predicate: Predicate,
        last: Option<&Version>,
    ) -> Option<Version> {
        let own = last.and_then(|last| self.versions.draft(txn, last.key).filter(|own| own != last));
        if let Some(own) = own.filter(|own| {
            self.sees_twin(txn, snapshot, own.key) && last.is_some_and(|last| !last.stamp.is_by(txn))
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
    fn scan_heap(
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
                self.heap.of_table(predicate.table())
            }
        };
        tuples.iter().map(|tuple| tuple.version).find(|it| predicate.covers(it.key) && is_visible(it))
    }
}
