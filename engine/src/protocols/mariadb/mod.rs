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
mod records;
mod search;
mod secondary;
mod writes;

use locks::{Lock, Locks, Reach};
use records::{Record, Records};

use crate::parts::per_txn::PerTxn;
use crate::parts::versions::Versions;
use crate::{
    Answer, Begin, Built, Choice, Context, Database, Engine, Family, Intent, Isolation, Key, Options, Search,
    Strength, Traits, TxnId, TxnSet, Version, View, choices, clone_in_place,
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
    /// Where its search goes on after a wait.
    waits_at: Option<Record>,
    /// It waits in a secondary index, and the change of the row counts towards its weight already.
    is_halfway: bool,
}

/// What a running statement has overwritten.
#[derive(Clone, Copy, Debug, Hash)]
struct Undo {
    txn: TxnId,
    key: Key,
    draft: Option<Version>,
    was_idle: bool,
    /// It changed a row, which adds to its transaction's weight.
    is_logged: bool,
}

#[derive(Debug, Default, Hash)]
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
    locks: Locks,
}

clone_in_place!(MariaDb { level, check, txns, versions, idle, undo, records, locks });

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
        let draft = self.versions.drafts().iter().find(|draft| draft.version.key == key);
        draft.map_or_else(|| self.versions.newest(db, key), |draft| draft.version)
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
        let committed = self.versions.committed();
        if self.txns[txn].level == Level::ReadUncommitted {
            let key = self.versions.next_key(db, search.predicate, last, committed | self.txns.txns())?;
            return Some(self.dirty(db, key));
        }
        let view = *self.txns[txn].view.get_or_insert(committed);
        let version = self.versions.next(db, txn, search.predicate, last, view)?;
        let old = self.idle.contains(&(version.key, txn)).then(|| self.versions.as_of(db, version.key, view));
        Some(old.filter(|old| old.row != version.row).unwrap_or(version))
    }

    fn end(&mut self, txn: TxnId) {
        self.locks.release_all(txn);
        self.txns.remove(txn);
        self.undo.retain(|undo| undo.txn != txn);
    }
}

impl Engine for MariaDb {
    fn begin(&mut self, _: &mut Context, txn: TxnId, begin: &Begin) -> Answer {
        let level = match begin.options.level {
            None => self.level,
            Some(Isolation::ReadUncommitted) => Level::ReadUncommitted,
            Some(Isolation::ReadCommitted) => Level::ReadCommitted,
            Some(Isolation::RepeatableRead | Isolation::Snapshot) => Level::RepeatableRead,
            Some(Isolation::Serializable) => Level::Serializable,
        };
        self.txns.insert(
            txn,
            Running {
                level,
                autocommit: begin.options.autocommit,
                view: None,
                waits_at: None,
                is_halfway: false,
            },
        );
        Ok(())
    }

    fn start_statement(&mut self, _: &mut Context, txn: TxnId) -> Answer {
        // Its reads need no view, so it gets one only for the check.
        if self.checks_snapshot() && self.txns[txn].level == Level::Serializable {
            self.txns[txn].view.get_or_insert(self.versions.committed());
        }
        Ok(())
    }

    fn end_statement(&mut self, _: &mut Context, txn: TxnId) {
        self.undo.retain(|undo| undo.txn != txn);
        self.records.end_statement(txn);
        if self.txns[txn].level == Level::ReadCommitted {
            self.txns[txn].view = None;
        }
    }

    fn undo_statement(&mut self, cx: &mut Context, txn: TxnId) -> bool {
        self.locks.withdraw(txn);
        self.txns[txn].waits_at = None;
        self.locks.add_weight(txn, -i16::from(std::mem::take(&mut self.txns[txn].is_halfway)));
        while let Some(at) = self.undo.iter().rposition(|undo| undo.txn == txn) {
            let Undo { key, draft, was_idle, is_logged, .. } = self.undo.remove(at);
            match draft {
                Some(draft) => self.versions.write(txn, draft),
                None => self.versions.retract(txn, key),
            }
            self.set_idle(txn, key, was_idle);
            self.locks.add_weight(txn, -i16::from(is_logged));
        }
        self.take_back(cx.db, txn, true);
        self.locks.drop_marks(txn, |key| self.versions.draft(txn, key).is_none());
        self.end_statement(cx, txn);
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
            (.., Some(walk)) => self.locking_next(cx, walk, last.map(|last| last.key)),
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
        // A foreign-key check locks only the index that it searches.
        if search.intent == Intent::Constraint && !strength.is_exclusive() {
            return Ok(found);
        }
        let lock = Lock::new(txn, Record::clustered(found.key), Reach::Record, strength.is_exclusive());
        self.locks.acquire(cx, lock, search.may_wait)?;
        Ok(self.current(cx.db, txn, found.key))
    }

    fn write(&mut self, cx: &mut Context, txn: TxnId, version: Version) -> Answer {
        self.locks.keep_waiting(cx, txn)?;
        self.write_row(cx, txn, version)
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
        self.take_back(cx.db, txn, false);
        self.end(txn);
    }

    fn contents(&self, _: &Database, out: &mut Vec<Version>) {
        self.versions.contents(out);
    }

    fn traits(&self) -> Traits {
        Traits { has_levels: true, recovers: true, ..Traits::default() }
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
