//! InnoDB in MariaDB 10.11.
//!
//! ```text
//! T1: select n from t            a consistent read: 10, from T1's read view
//! T2: update t set n = 11; commit
//! T1: select n from t            still 10
//! T1: update t set n = n + 1     a locking read of the newest version: writes 12
//! ```
//!
//! Plain reads use a view made at the first of them (repeatable read), one for each statement (read
//! committed), none (read uncommitted), or shared locks (serializable). Everything else locks and
//! reads the newest version, so one transaction can see two states. The upper two levels lock gaps
//! too. A statement that fails is undone alone, and keeps its locks.

mod locks;
mod purge;
mod records;
mod scan;
mod search;
mod secondary;
mod undo;
mod writes;

use std::hash::{Hash, Hasher};

use locks::{Lock, Locks, Reach};
use records::{Record, Records};
use scan::{Cursor, index_of};
use secondary::unique_entry;
use undo::{Depth, Undo};

use crate::parts::per_txn::PerTxn;
use crate::parts::versions::Versions;
use crate::{
    Action, Answer, Begin, Built, Choice, Context, Database, Engine, Family, Intent, Isolation, Key, Options,
    Purpose, Rest, Search, Server, Strength, Traits, TxnId, TxnSet, Version, View, choices, clone_in_place,
};

pub const FAMILY: Family = Family {
    name: "mariadb",
    summary: "InnoDB in MariaDB 10.11: consistent reads beside locking reads of the newest version.",
    options: &[Level::OPTION, SnapshotCheck::OPTION],
    build,
};

choices! {
    enum Level as "level" {
        RepeatableRead "repeatable-read" "One read view for plain reads; locking reads take next-key locks.",
        ReadUncommitted "read-uncommitted" "Like read committed, but plain reads see uncommitted rows.",
        ReadCommitted "read-committed" "A read view for each statement; no gap locks.",
        Serializable "serializable" "Repeatable read, with shared locks for plain reads.",
    }
}

choices! {
    enum SnapshotCheck as "snapshot-check" {
        Off "off" "A locking read takes the newest version, whatever the read view.",
        On "on" "innodb_snapshot_isolation: locking a row that is newer than the read view aborts.",
    }
}

impl Level {
    fn guards_gaps(self) -> bool {
        matches!(self, Level::RepeatableRead | Level::Serializable)
    }
}

fn build(options: &Options) -> Built {
    let level = options.get();
    let claim = match level {
        Level::ReadUncommitted => Isolation::ReadUncommitted,
        // Its repeatable read allows lost updates, which the level of that name does not.
        Level::ReadCommitted | Level::RepeatableRead => Isolation::ReadCommitted,
        Level::Serializable => Isolation::Serializable,
    };
    Ok((Box::new(MariaDb { level, check: options.get(), ..MariaDb::default() }), Some(claim)))
}

#[derive(Clone, Copy, Debug, Hash)]
struct Running {
    level: Level,
    autocommit: bool,
    view: Option<TxnSet>,
    /// Nothing will be read in its view again, which can still hold back the purge.
    is_view_spent: bool,
    cursor: Option<Cursor>,
    /// The row that it has just locked and will free if the statement rejects it, and whether exclusively.
    on_approval: Option<(Key, bool)>,
    /// It waits in a secondary index, and the change of the row counts towards its weight already.
    is_halfway: bool,
    savepoints: Depth,
    /// Those of them that were set before its first statement, or `None` until that comes. InnoDB
    /// knew nothing of the transaction then, so going back to one frees its locks and its view too.
    early_savepoints: Option<Depth>,
}

#[derive(Debug, Default)]
struct MariaDb {
    level: Level,
    check: SnapshotCheck,
    txns: PerTxn<Running>,
    versions: Versions,
    /// The versions of updates that changed no value, sorted. The server does not write those.
    idle: Vec<(Key, TxnId)>,
    /// By transaction, and then oldest first.
    undo: Vec<Undo>,
    records: Records,
    /// The records that await purge, each with who deleted it. Sorted.
    marked: Vec<(Record, TxnId)>,
    locks: Locks,
    /// Whether records are marked and purged at all, which is so for a whole search.
    purges: bool,
}

clone_in_place!(MariaDb { level, check, txns, versions, idle, undo, records, marked, locks, purges });

/// A view counts only for the commits that a later request can ask it about.
impl Hash for MariaDb {
    fn hash<H: Hasher>(&self, state: &mut H) {
        let MariaDb { level, check, txns, versions, idle, undo, records, marked, locks, purges: _ } = self;
        (level, check, txns.txns(), versions, idle, undo, records, marked, locks).hash(state);
        let markers: TxnSet = marked.iter().map(|&(_, writer)| writer).collect();
        let writers: TxnSet = versions.stored().map(|stored| stored.writer).collect();
        for (_, running) in txns.iter() {
            let asked = if running.is_view_spent { markers } else { markers | writers };
            Running { view: running.view.map(|view| view & asked), ..*running }.hash(state);
        }
    }
}

impl MariaDb {
    fn checks_snapshot(&self) -> bool {
        self.check == SnapshotCheck::On
    }

    /// The newest version that is committed or of `txn`.
    #[inline]
    fn current(&self, db: &Database, txn: TxnId, key: Key) -> Version {
        self.versions.read(db, txn, key, self.versions.committed())
    }

    /// The newest version of all.
    fn dirty(&self, db: &Database, key: Key) -> Version {
        let draft = self.versions.drafts().of(key).first();
        draft.map_or_else(|| self.versions.newest(db, key), |draft| draft.version)
    }

    #[inline]
    fn is_idle(&self, txn: TxnId, key: Key) -> bool {
        self.idle.binary_search(&(key, txn)).is_ok()
    }

    fn set_idle(&mut self, txn: TxnId, key: Key, idle: bool) {
        match (self.idle.binary_search(&(key, txn)), idle) {
            (Err(at), true) => self.idle.insert(at, (key, txn)),
            (Ok(at), false) => drop(self.idle.remove(at)),
            _ => {}
        }
    }

    fn consistent_next(
        &mut self,
        db: &Database,
        txn: TxnId,
        search: &Search,
        last: Option<&Version>,
    ) -> Option<Version> {
        let (committed, predicate) = (self.versions.committed(), search.predicate);
        let is_dirty = self.txns[txn].level == Level::ReadUncommitted;
        let view = if is_dirty {
            committed | self.txns.txns()
        } else {
            *self.txns[txn].view.get_or_insert(committed)
        };
        let index =
            search.route.reordering_index(predicate.table()).filter(|_| search.purpose != Purpose::Audit);
        index.into_iter().for_each(|index| self.versions.prepare_scan(db, index));
        let visible = |key| {
            let version = if is_dirty { self.dirty(db, key) } else { self.versions.read(db, txn, key, view) };
            let old = (!is_dirty && self.is_idle(txn, key)).then(|| self.versions.as_of(db, key, view));
            old.filter(|old| old.row != version.row).unwrap_or(version)
        };
        match index {
            Some(index) => self
                .versions
                .next_visible(db, (search.route, index, predicate), last, |it| visible(it.key) == *it),
            None => self.versions.next_key(db, predicate, last, view | TxnSet::of(txn)).map(visible),
        }
    }

    fn end(&mut self, txn: TxnId) {
        self.locks.release_all(txn);
        self.txns.remove(txn);
        self.undo.retain(|undo| undo.txn != txn);
    }
}

impl Engine for MariaDb {
    fn begin(&mut self, cx: &mut Context, txn: TxnId, begin: &Begin) -> Answer {
        self.purges = cx.tries_choices;
        let level = match begin.options.level {
            None => self.level,
            Some(Isolation::ReadUncommitted) => Level::ReadUncommitted,
            Some(Isolation::ReadCommitted) => Level::ReadCommitted,
            Some(Isolation::RepeatableRead | Isolation::Snapshot) => Level::RepeatableRead,
            Some(_) => Level::Serializable,
        };
        self.txns.insert(
            txn,
            Running {
                level,
                autocommit: begin.options.autocommit,
                view: None,
                is_view_spent: false,
                cursor: None,
                on_approval: None,
                is_halfway: false,
                savepoints: Depth::TRANSACTION,
                early_savepoints: None,
            },
        );
        Ok(())
    }

    fn start_statement(&mut self, _: &mut Context, txn: TxnId) -> Answer {
        let running = &mut self.txns[txn];
        running.early_savepoints.get_or_insert(running.savepoints);
        // Its reads need no view, so it gets one only for the check.
        if self.checks_snapshot() && self.txns[txn].level == Level::Serializable {
            self.txns[txn].view.get_or_insert(self.versions.committed());
        }
        Ok(())
    }

    fn end_statement(&mut self, _: &mut Context, txn: TxnId) {
        self.keep_changes(txn);
        self.txns[txn].on_approval = None;
        if self.txns[txn].level == Level::ReadCommitted {
            self.txns[txn].view = None;
        }
    }

    fn undo_statement(&mut self, cx: &mut Context, txn: TxnId) -> bool {
        self.undo_since(cx, txn, Depth::STATEMENT);
        self.end_statement(cx, txn);
        true
    }

    fn savepoint(&mut self, txn: TxnId) {
        self.txns[txn].savepoints.0 += 1;
    }

    fn release_savepoints(&mut self, txn: TxnId, kept: u8) {
        let running = &mut self.txns[txn];
        running.savepoints = Depth(kept);
        running.early_savepoints = running.early_savepoints.min(Some(Depth(kept)));
        self.keep_changes(txn);
    }

    fn roll_back_to(&mut self, cx: &mut Context, txn: TxnId, kept: u8) -> bool {
        self.undo_since(cx, txn, Depth(kept));
        self.release_savepoints(txn, kept);
        if self.txns[txn].early_savepoints == Some(Depth(kept)) {
            self.locks.release_all(txn);
            self.txns[txn] = Running { view: None, early_savepoints: None, ..self.txns[txn] };
        }
        true
    }

    fn next(
        &mut self,
        cx: &mut Context,
        txn: TxnId,
        search: &Search,
        last: Option<&Version>,
    ) -> Answer<Option<Version>> {
        self.locks.keep_waiting(cx, txn)?;
        match (search.intent, search.predicate.key(), self.walk(txn, search)) {
            (Intent::Insert, Some(key), _) => {
                last.is_none().then(|| self.check_key(cx, txn, key, search.purpose)).transpose()
            }
            (.., Some(_)) if search.purpose == Purpose::Audit => {
                Ok(self.versions.next(cx.db, txn, search.predicate, last, self.versions.committed()))
            }
            (.., Some(walk)) => self.locking_next(cx, walk, last),
            (.., None) => Ok(self.consistent_next(cx.db, txn, search, last)),
        }
    }

    fn claim(
        &mut self,
        cx: &mut Context,
        txn: TxnId,
        search: &Search,
        found: Version,
        strength: Strength,
    ) -> Answer<Version> {
        self.locks.keep_waiting(cx, txn)?;
        // A foreign-key check locks only the index that it searches, as does a read that needs no more.
        if (search.intent == Intent::Constraint || search.route.is_covering) && !strength.is_exclusive() {
            return Ok(found);
        }
        let lock = Lock::new(txn, Record::clustered(found.key), Reach::Record, strength.is_exclusive());
        self.locks.acquire(cx, lock, search.may_wait)?;
        Ok(self.current(cx.db, txn, found.key))
    }

    fn reject(&mut self, cx: &mut Context, txn: TxnId, key: Key) {
        if let Some((_, exclusive)) = self.txns[txn].on_approval.take_if(|it| it.0 == key) {
            self.locks.release(cx, Lock::new(txn, Record::clustered(key), Reach::Record, exclusive));
        }
    }

    fn write(&mut self, cx: &mut Context, txn: TxnId, version: Version) -> Answer {
        self.locks.keep_waiting(cx, txn)?;
        self.write_row(cx, txn, version)
    }

    fn foresee(&mut self, txn: TxnId, _: Rest) {
        self.txns[txn].is_view_spent = self.txns[txn].view.is_some() && !self.checks_snapshot();
    }

    fn may_commit_early(&self, _: &Database, txn: TxnId) -> bool {
        let concerns_purge =
            self.purges && (self.txns[txn].view.is_some() || self.marked.iter().any(|it| it.1 == txn));
        !concerns_purge && !self.locks.has_any(txn) && self.versions.drafts_of(txn).next().is_none()
    }

    fn starts_privately(&self, txn: TxnId) -> bool {
        !self.checks_snapshot()
            || self.txns[txn].level != Level::Serializable
            || self.txns[txn].view.is_some()
    }

    fn reads_privately(&self, db: &Database, txn: TxnId, search: &Search, is_first: bool) -> bool {
        match self.walk(txn, search) {
            Some(_) => !is_first && unique_entry(db, search).is_some(),
            None => self.txns[txn].view.is_some(),
        }
    }

    fn guards_reads(&self, txn: TxnId, purpose: Purpose) -> bool {
        self.locks_plain_read(txn, purpose)
    }

    fn reports_every_key(&self, db: &Database, txn: TxnId, search: &Search) -> bool {
        let is_by_key = || index_of(db, search).secondary.is_none() && unique_entry(db, search).is_none();
        search.route.reordering_index(search.predicate.table()).is_none()
            && (self.walk(txn, search).is_none() || (is_by_key() && !self.records.has_purged()))
    }

    fn actions(&self, out: &mut Vec<Action>) {
        out.extend(self.can_purge().then_some(Action::Purge));
    }

    fn act(&mut self, cx: &mut Context, _: Action) {
        self.purge(cx.db);
        cx.wake_waiters();
    }

    fn commit(&mut self, _: &mut Context, txn: TxnId) -> Answer {
        self.versions.commit(txn);
        self.records.commit(txn);
        self.end(txn);
        Ok(())
    }

    fn rollback(&mut self, cx: &mut Context, txn: TxnId) {
        self.versions.rollback(txn);
        self.idle.retain(|&(_, writer)| writer != txn);
        self.marked.retain(|&(_, writer)| writer != txn);
        self.take_back(cx.db, txn, Depth::TRANSACTION);
        self.end(txn);
    }

    fn contents(&self, _: &Database, out: &mut Vec<Version>) {
        self.versions.contents(out);
    }

    fn traits(&self) -> Traits {
        Traits { has_levels: true, recovers: true, server: Some(Server::MariaDb), ..Traits::default() }
    }

    fn collect(&mut self) {
        let readers = self.txns.select(|running| running.view.is_some());
        let sees = |reader, writer| self.txns[reader].view.is_some_and(|view: TxnSet| view.contains(writer));
        self.versions.collect(readers, |reader, stored| sees(reader, stored.writer));
    }

    fn old_versions(&self) -> usize {
        self.versions.old_versions()
    }

    fn settle(&mut self) -> bool {
        self.versions.settle()
    }

    fn crash(&mut self) {
        (self.txns, self.locks, self.undo) = Default::default();
        self.versions.crash();
        self.records.crash();
        self.marked.retain(|&(_, writer)| self.versions.committed().contains(writer));
        self.idle.retain(|&(_, writer)| self.versions.committed().contains(writer));
    }

    fn describe(&self, view: &mut View) {
        for (txn, running) in self.txns.iter() {
            running.view.into_iter().for_each(|snapshot| view.add_snapshot(txn, snapshot));
        }
        self.locks.describe(view);
        self.versions.describe(view);
    }
}
