//! Snapshot isolation (Berenson et al., "A Critique of ANSI SQL Isolation Levels", 1995), and
//! multiversion read committed.
//!
//! ```text
//! r1[x] r2[x]  both read x from the same snapshot
//! w1[x] w2[x]  each writes a draft, a version that only its writer sees
//! c1 c2        T1 is the first committer and wins; T2 aborts
//! ```
//!
//! A transaction sees the commits that came before its first statement, and its own writes. Of two
//! concurrent writers of a row at most one commits, so no update is lost. Plain reads never wait.
//! Transactions that write different rows never meet, so write skew gets through.
//!
//! The paper has no locking reads or constraints. Here `for update` counts as a write of the rows that
//! it returns. Keys are checked outside the snapshot: a second insert of a key is a write conflict, and
//! what a foreign-key check found must still be so at the commit.

use std::hash::{Hash, Hasher};

use crate::parts::deadlock::{Arbiter, Policy, Victim};
use crate::parts::locks::{Lock, Locks};
use crate::parts::per_txn::PerTxn;
use crate::parts::resource::{Mode, Resource};
use crate::parts::sorted::Keyed;
use crate::parts::unordered::Unordered;
use crate::parts::versions::Versions;
use crate::{
    Abort, Answer, Begin, Built, Cause, Choice, Context, Database, Engine, Family, Intent, Interference,
    Isolation, Key, Options, Predicate, Rest, Search, Strength, Traits, TxnId, TxnSet, Version, View,
    choices, clone_in_place,
};

pub const FAMILY: Family = Family {
    name: "si",
    summary: "Snapshot isolation: reads see the state as of the start; of two writers of a row one aborts.",
    options: &[Conflict::OPTION, Scope::OPTION],
    build,
};

choices! {
    enum Conflict as "conflict" {
        FirstCommitter "first-committer" "Writes are checked at the commit; the second to commit aborts.",
        FirstUpdater "first-updater" "The second writer of a row waits, and aborts if the first commits.",
        FirstUpdaterAbort "first-updater-abort" "The second writer of a row aborts at once.",
        None "none" "Write locks but no check, so updates get lost.",
    }
}

choices! {
    enum Scope as "snapshot" {
        Transaction "transaction" "One snapshot for the whole transaction.",
        Statement "statement" "A snapshot for each statement: multiversion read committed.",
    }
}

fn build(options: &Options) -> Built {
    let (mut conflict, scope) = (options.get(), options.get());
    if scope == Scope::Statement && conflict != Conflict::None {
        options.forbid::<Scope, Conflict>("a snapshot for each statement implies conflict=none")?;
        conflict = Conflict::None;
    }
    let policy = if conflict == Conflict::FirstUpdaterAbort { Policy::NoWait } else { Policy::Detect };
    let locks = Locks::new(Arbiter::new(policy, Victim::LeastWork));
    let claim = if conflict == Conflict::None { Isolation::ReadCommitted } else { Isolation::Snapshot };
    Ok((Box::new(Snapshot { conflict, scope, locks, ..Snapshot::default() }), Some(claim)))
}

/// Something that a transaction read and that must still be so when it commits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Premise {
    /// A foreign-key check would still find the rows that it found in this snapshot.
    SameMatches(Predicate, TxnSet),
    /// The row read `for share` has not been written.
    Unwritten(Key),
}

impl Keyed for Premise {
    type Key = Option<Key>;

    #[inline]
    fn sort_key(&self) -> Self::Key {
        match *self {
            Premise::SameMatches(predicate, _) => predicate.key(),
            Premise::Unwritten(key) => Some(key),
        }
    }
}

#[derive(Debug, Default)]
pub struct Snapshot {
    conflict: Conflict,
    scope: Scope,
    /// For each running transaction, the transactions whose commits it sees.
    pub snapshots: PerTxn<TxnSet>,
    /// Those of them that will send no further statement, and have no premises.
    done: TxnSet,
    premises: Unordered<(TxnId, Premise)>,
    /// First-committer-wins takes none.
    locks: Locks,
    pub versions: Versions,
}

clone_in_place!(Snapshot { conflict, scope, snapshots, done, premises, locks, versions });

/// The snapshot of a transaction that is done counts only for the rows that its commit will check.
impl Hash for Snapshot {
    fn hash<H: Hasher>(&self, state: &mut H) {
        let Snapshot { conflict, scope, snapshots, done, premises, locks, versions } = self;
        (conflict, scope, snapshots.txns(), done, premises, locks, versions).hash(state);
        for (txn, &snapshot) in snapshots.iter() {
            let checked = versions.drafts_of(txn).flat_map(|draft| versions.chain(draft.key));
            let asked =
                if done.contains(txn) { checked.map(|stored| stored.writer).collect() } else { snapshot };
            (snapshot & asked).hash(state);
        }
    }
}

impl Snapshot {
    /// First-updater-wins: locks the row, and then checks that no concurrent transaction has committed
    /// a write of it. First-committer-wins leaves both to the commit, and `conflict=none` only locks.
    fn lock_and_check(&mut self, cx: &mut Context, txn: TxnId, key: Key, mode: Mode) -> Answer {
        if self.conflict == Conflict::FirstCommitter {
            return Ok(());
        }
        self.locks.acquire(cx, Lock::long(txn, Resource::Row(key), mode))?;
        if self.conflict == Conflict::None { Ok(()) } else { self.check_unwritten(txn, key) }
    }

    fn check_unwritten(&self, txn: TxnId, key: Key) -> Answer {
        match self.versions.writer_since(key, self.snapshots[txn]) {
            Some(rival) => Err(Abort::new(Cause::WriteConflict, Some(rival), Some(key)).into()),
            None => Ok(()),
        }
    }

    /// First-committer-wins: fails if a concurrent transaction has committed a write of a row that
    /// `txn` wrote. Once this fails, it always will.
    pub fn check_drafts(&self, txn: TxnId) -> Answer {
        self.versions.drafts_of(txn).try_for_each(|draft| self.check_unwritten(txn, draft.key))
    }

    /// Whether `txn` may commit.
    pub fn validate(&self, db: &Database, txn: TxnId) -> Answer {
        if self.conflict == Conflict::FirstCommitter {
            self.check_drafts(txn)?;
        }
        let premises = self.premises.iter().filter(|(of, _)| *of == txn);
        let broken = premises.filter_map(|&(_, premise)| match premise {
            Premise::Unwritten(key) => self.check_unwritten(txn, key).is_err().then_some(key),
            Premise::SameMatches(predicate, snapshot) => {
                self.versions.written_keys_under(predicate).find(|&key| {
                    let matches_in =
                        |snapshot| predicate.matches(&self.versions.read(db, txn, key, snapshot));
                    matches_in(snapshot) != matches_in(self.versions.committed())
                })
            }
        });
        broken.min().map_or(Ok(()), |key| {
            let rival = self.versions.writer_since(key, TxnSet::EMPTY);
            Err(Abort::new(Cause::Validation, rival, Some(key)).into())
        })
    }

    fn has_premises(&self, txn: TxnId) -> bool {
        self.premises.iter().any(|(of, _)| *of == txn)
    }

    pub fn install(&mut self, txn: TxnId) {
        self.versions.commit(txn);
        self.end(txn);
    }

    fn end(&mut self, txn: TxnId) {
        self.snapshots.remove(txn);
        self.done.remove(txn);
        self.premises.retain(|(of, _)| *of != txn);
        self.locks.release_all(txn);
    }
}

impl Engine for Snapshot {
    fn begin(&mut self, _: &mut Context, txn: TxnId, _: &Begin) -> Answer {
        self.snapshots.insert(txn, self.versions.committed());
        Ok(())
    }

    fn start_statement(&mut self, _: &mut Context, txn: TxnId) -> Answer {
        if self.scope == Scope::Statement {
            self.snapshots.insert(txn, self.versions.committed());
        }
        Ok(())
    }

    fn end_statement(&mut self, _: &mut Context, txn: TxnId) {
        if self.scope == Scope::Statement {
            self.snapshots.remove(txn);
        }
    }

    fn next(
        &mut self,
        cx: &mut Context,
        txn: TxnId,
        search: &Search,
        last: Option<&Version>,
    ) -> Answer<Option<Version>> {
        let mut snapshot = self.snapshots[txn];
        match (search.intent, search.predicate.key()) {
            // With the key locked, whether it is taken is judged by the newest commit.
            (Intent::Insert, Some(key)) if self.conflict != Conflict::FirstCommitter => {
                self.lock_and_check(cx, txn, key, Mode::Exclusive)?;
                snapshot = self.versions.committed();
            }
            (Intent::Constraint, _) => {
                self.premises.insert((txn, Premise::SameMatches(search.predicate, snapshot)))
            }
            _ => {}
        }
        Ok(self.versions.next(cx.db, txn, search.predicate, last, snapshot))
    }

    fn claim(
        &mut self,
        cx: &mut Context,
        txn: TxnId,
        search: &Search,
        found: Version,
        strength: Strength,
    ) -> Answer<Version> {
        if search.intent == Intent::Constraint && !strength.is_exclusive() {
            return Ok(found);
        }
        let mode = Mode::exclusive_if(strength.is_exclusive());
        if !search.may_wait {
            self.locks.ensure_free(cx.db, txn, found.key, mode)?;
        }
        self.lock_and_check(cx, txn, found.key, mode)?;
        match (self.conflict, search.intent) {
            // At read committed, a writer that had to wait goes on with the newest version.
            (Conflict::None, _) if self.scope == Scope::Statement => {
                return Ok(self.versions.read(cx.db, txn, found.key, self.versions.committed()));
            }
            (Conflict::None, _) => {}
            // Writing the row back unchanged makes it conflict with any concurrent writer.
            (_, Intent::ForUpdate) => self.versions.write(txn, found),
            (Conflict::FirstCommitter, Intent::ForShare) => {
                self.premises.insert((txn, Premise::Unwritten(found.key)))
            }
            _ => {}
        }
        Ok(found)
    }

    fn write(&mut self, cx: &mut Context, txn: TxnId, version: Version) -> Answer {
        self.lock_and_check(cx, txn, version.key, Mode::Exclusive)?;
        self.versions.write(txn, version);
        Ok(())
    }

    fn commit(&mut self, cx: &mut Context, txn: TxnId) -> Answer {
        self.validate(cx.db, txn)?;
        self.install(txn);
        Ok(())
    }

    fn rollback(&mut self, _: &mut Context, txn: TxnId) {
        self.versions.rollback(txn);
        self.end(txn);
    }

    fn contents(&self, _: &Database, out: &mut Vec<Version>) {
        self.versions.contents(out);
    }

    fn foresee(&mut self, txn: TxnId, rest: Rest) {
        if rest == Rest::Nothing && !self.has_premises(txn) {
            self.done.insert(txn);
        }
    }

    fn may_commit_early(&self, _: &Database, txn: TxnId) -> bool {
        let only_reads = || self.versions.drafts_of(txn).next().is_none() && !self.has_premises(txn);
        self.conflict == Conflict::FirstCommitter && (self.check_drafts(txn).is_err() || only_reads())
    }

    fn traits(&self) -> Traits {
        Traits {
            interference: match self.conflict {
                Conflict::FirstCommitter => Interference::Snapshots,
                _ => Interference::SharedKeys,
            },
            symmetric_keys: self.conflict == Conflict::FirstCommitter,
            wakes_waiters: true,
            recovers: true,
            ..Traits::default()
        }
    }

    fn collect(&mut self) {
        // A premise from an earlier statement reads a snapshot that is no longer listed.
        if self.scope == Scope::Transaction || self.premises.iter().next().is_none() {
            self.versions.collect(self.snapshots.txns(), |reader, stored| {
                self.snapshots[reader].contains(stored.writer)
            });
        }
    }

    fn old_versions(&self) -> usize {
        self.versions.old_versions()
    }

    fn settle(&mut self) -> bool {
        self.versions.settle()
    }

    fn crash(&mut self) {
        (self.snapshots, self.done) = Default::default();
        self.premises = Unordered::default();
        self.locks.crash();
        self.versions.crash();
    }

    fn describe(&self, view: &mut View) {
        self.snapshots.iter().for_each(|(txn, &snapshot)| view.add_snapshot(txn, snapshot));
        self.locks.describe(view);
        self.versions.describe(view);
    }
}
