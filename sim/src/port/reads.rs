//! Noting which versions a statement's searches saw, and entering them into the log at its end.

use txplore_checker::Anomaly;
use txplore_engine::{Intent, Key, Predicate, Purpose, Search, Stamp, Stop, TxnId, Version};

use super::{Cursor, Extent, Found, OpenSearch, StatementBuffers, StatementContext, Use};
use crate::log::{Log, ObservedVersion, ScanRecord};
use crate::{Halt, Statement};

impl StatementContext<'_, '_> {
    #[inline]
    pub(super) fn note(&mut self, cursor: Cursor, version: Version) -> Option<Found> {
        let open = &self.buffers.searches[cursor.0];
        let matches = open.search.predicate.matches(&version);
        let (Version { key, row, stamp }, returned) = (version, matches && open.usage == Use::Values);
        let seen = ObservedVersion { key, row, stamp: Some(stamp), matches, returned };
        if self.log.in_place && self.log.hides_own_write(self.txn, open.search.predicate, &seen) {
            self.fault(Anomaly::MissedOwnWrite, key);
        }
        self.buffers.seen[cursor.0].push(seen);
        row.filter(|_| matches).map(|row| Found { key, row, version })
    }

    /// The search has followed its row from `old` to another key, and so has seen it leave.
    pub(super) fn note_move(&mut self, cursor: Cursor, old: Key, version: Version) -> Option<Found> {
        self.forget(cursor, old);
        self.forget(cursor, version.key);
        let delete = self.log.committed_versions(self.cx.db, old).into_iter().rfind(|it| it.row.is_none());
        delete.into_iter().for_each(|delete| _ = self.note(cursor, delete));
        // One of a list of keys can move to another of them, so the statement has the last word.
        let is_lookup = self.buffers.searches[cursor.0].search.predicate.key().is_some();
        let found = self.note(cursor, version);
        found.or(version.row.filter(|_| is_lookup).map(|row| Found { key: version.key, row, version }))
    }

    /// Missing a row both before and after a change shows the statement two states of the database.
    pub(super) fn note_both_missed(&mut self, cursor: Cursor, key: Key, stamps: [Stamp; 2]) {
        let seen =
            |stamp| ObservedVersion { key, row: None, stamp: Some(stamp), matches: false, returned: true };
        stamps.into_iter().for_each(|stamp| self.buffers.seen[cursor.0].push(seen(stamp)));
    }

    /// A row that is skipped because it is locked tells the statement nothing about its contents.
    pub(super) fn pass_over(&mut self, cursor: Cursor, key: Key) -> Halt {
        self.forget(cursor, key);
        self.buffers.seen[cursor.0].push(ObservedVersion::skipped(key));
        Stop::Busy(key).into()
    }

    pub(super) fn forget(&mut self, cursor: Cursor, key: Key) {
        self.buffers.seen[cursor.0].forget(key);
    }

    /// Enters what the finished statement saw into the log.
    #[inline]
    pub(super) fn log_reads(&mut self) -> Result<(), Halt> {
        for index in 0..self.buffers.searches.len() {
            // Without key order, the rows not reached cannot be named by a limit on the key.
            if self.manner.unordered_scans && self.reports_every_key(index) {
                while self.next(Cursor(index))?.is_some() {}
            }
        }
        let seen_before = self.log.writers_seen_by(self.txn);
        for index in 0..self.buffers.searches.len() {
            let open = &self.buffers.searches[index];
            let (predicate, returns) = (open.search.predicate, open.usage == Use::Values);
            let scan = ScanRecord { reader: self.txn, predicate, returns, until: None, seen_before };
            match self.buffers.seen[index].only() {
                _ if !open.exhausted && open.last.is_none() => {}
                Some(seen)
                    if open.exhausted && open.extent.is_none() && predicate.key() == Some(seen.key) =>
                {
                    self.log.looked_up(scan, seen)
                }
                _ => self.log_search(index, scan)?,
            }
        }
        Ok(())
    }

    /// Enters one search, whose `whole` record has no limit yet.
    #[inline(never)]
    fn log_search(&mut self, index: usize, whole: ScanRecord) -> Result<(), Halt> {
        let (open, mut scan) = (self.buffers.searches[index], whole);
        match open.extent {
            Some(Extent::UpTo(key)) => scan.until = Some(key),
            Some(Extent::Within(range)) if whole.predicate.key().is_none() => {
                scan.predicate = whole.predicate.narrowed(range)
            }
            _ => {}
        }
        if !self.reports_every_key(index) {
            self.audit(Cursor(index), scan.predicate)?;
        } else if !open.exhausted {
            scan.until = scan.until.or(open.last.map(|last| last.key));
        }
        let StatementBuffers { seen, observed, written, .. } = &mut *self.buffers;
        observed.clear();
        observed.extend(seen[index].iter());
        if scan.predicate != whole.predicate {
            let beyond =
                observed.iter_mut().filter(|it| it.matches && !scan.predicate.matches_row(it.key, it.row));
            beyond.for_each(|seen| (seen.matches, seen.returned) = (false, false));
        }
        let written_before = &written.keys[..open.writes_before];
        if let Some((fault, key)) = self.log.searched(self.cx.db, scan, observed, written_before) {
            self.fault(fault, key);
        }
        Ok(())
    }

    /// Enters which columns the finished statement used, if conflicts are judged on them.
    #[inline]
    pub(super) fn log_columns(&mut self, statement: &dyn Statement) {
        let Some(log) = &mut self.log.columns else { return };
        for (open, seen) in self.buffers.searches.iter().zip(&self.buffers.seen) {
            log.searched(self.txn, statement.columns_of(open.search.predicate.table()), seen.iter());
        }
        for &key in &self.buffers.written.keys {
            log.wrote(self.txn, key, statement.columns_of(key.table()).written);
        }
    }

    #[inline]
    fn reports_every_key(&self, index: usize) -> bool {
        let search = &self.buffers.searches[index].search;
        self.manner.server.is_none()
            || search.predicate.key().is_some()
            || self.engine.reports_every_key(self.cx.db, self.txn, search)
    }

    /// Accounts for the rows that a scan in the order of an index never met. `predicate` is the part
    /// of its condition that the statement's result depends on.
    fn audit(&mut self, cursor: Cursor, predicate: Predicate) -> Result<(), Halt> {
        let OpenSearch { search, exhausted, extent, writes_before, .. } = self.buffers.searches[cursor.0];
        let met = self.buffers.seen[cursor.0].iter().map(|seen| seen.key);
        let met: rustc_hash::FxHashSet<Key> = met.collect();
        let (mut audit, mut last): (Search, Option<Version>) = (search, None);
        (audit.predicate, audit.purpose) = (predicate, Purpose::Audit);
        while let Some(version) = self.engine.next(self.cx, self.txn, &audit, last.as_ref())? {
            last = Some(version);
            let key = version.key;
            if met.contains(&key) || self.buffers.written.has_since(writes_before, key) {
                continue;
            }
            let is_short_of_the_end = match (extent, version.row) {
                (Some(Extent::UpTo(end)), _) => key < end,
                (Some(Extent::Within(range)), Some(row)) => {
                    let end = if search.route.is_descending { range.low } else { range.high };
                    !matches!(end, std::ops::Bound::Included(end) if end.index_order(&row[range.column.index()]).is_eq())
                }
                _ => false,
            };
            if !predicate.matches(&version) || (!exhausted && extent == Some(Extent::All)) {
                self.note(cursor, version);
            } else if (exhausted || is_short_of_the_end)
                && version.stamp.writer().is_some_and(|it| it != self.txn)
            {
                self.note_missed(cursor, predicate, version);
            } else if !exhausted {
                self.buffers.seen[cursor.0].push(ObservedVersion::skipped(key));
            }
        }
        Ok(())
    }

    /// `version` was written behind the scan, which thus saw an earlier one or none at all.
    fn note_missed(&mut self, cursor: Cursor, predicate: Predicate, version: Version) {
        let mut earlier = self.log.committed_versions(self.cx.db, version.key);
        earlier.retain(|other| *other != version);
        match (earlier.iter().rfind(|other| !predicate.matches(other)), earlier.last()) {
            (Some(&absent), _) => _ = self.note(cursor, absent),
            (None, Some(before)) => self.note_both_missed(cursor, version.key, [before.stamp, version.stamp]),
            (None, None) => {}
        }
    }
}

impl StatementBuffers {
    /// Enters the checks of keys that the last statement made before it failed. A client that catches
    /// the error has learnt from them that a row is there, or is not.
    pub(crate) fn log_key_checks(&mut self, log: &mut Log, db: &txplore_engine::Database, txn: TxnId) {
        let seen_before = log.writers_seen_by(txn);
        let searches = self.searches.iter().zip(&self.seen);
        for (open, seen) in searches.flat_map(|(open, seen)| seen.iter().map(move |seen| (open, seen))) {
            let Search { predicate, intent, .. } = open.search;
            if matches!(intent, Intent::Insert | Intent::Constraint) && predicate.key() == Some(seen.key) {
                let scan = ScanRecord { reader: txn, predicate, returns: false, until: None, seen_before };
                log.searched(db, scan, &mut vec![ObservedVersion { returned: false, ..seen }], &[]);
            }
        }
        self.forget_statement();
    }

    /// Drops what the last statement saw, so that it is not taken for that of the next to fail.
    #[inline]
    pub(crate) fn forget_statement(&mut self) {
        self.searches.clear();
    }
}
