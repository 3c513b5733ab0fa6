//! The [`Engine`] trait.

use crate::{
    Answer, Begin, ColumnId, Context, Database, EngineState, Key, Purpose, Search, Strength, TableId, TxnId,
    Version, View,
};

/// A concurrency-control protocol, as a pure state machine: no threads, clocks or I/O.
///
/// Derive `Clone` and `Hash`; the hash must cover everything that later answers depend on. Rows that
/// nobody has written are in [`Context::db`], so an engine stores only changes. The provided methods
/// assume nothing, so an engine that overrides none is explored soundly.
#[allow(unused_variables)]
pub trait Engine: EngineState {
    /// Starts a transaction, just before its first statement.
    fn begin(&mut self, cx: &mut Context, txn: TxnId, begin: &Begin) -> Answer;

    /// The next version that `search` considers after `last`, or `None` at the end.
    ///
    /// It must report every key whose first row matches and every key of which `txn` sees a later
    /// version, even a deleted or mismatching one: [`Database::next_key`] lists them.
    fn next(
        &mut self,
        cx: &mut Context,
        txn: TxnId,
        search: &Search,
        last: Option<&Version>,
    ) -> Answer<Option<Version>>;

    /// Stores an insert, update or delete. Only textbook notation writes without a search first.
    fn write(&mut self, cx: &mut Context, txn: TxnId, version: Version) -> Answer;

    /// Decides the commit. Work that is left can be done in [`settle`](Engine::settle).
    fn commit(&mut self, cx: &mut Context, txn: TxnId) -> Answer;

    /// Undoes and forgets a transaction, which may be waiting, even in its `begin`.
    fn rollback(&mut self, cx: &mut Context, txn: TxnId);

    /// Appends the committed version of each key that was written. No transaction is running.
    fn contents(&self, db: &Database, out: &mut Vec<Version>);

    /// Takes hold of a row that a search other than [`Intent::Read`](crate::Intent) found, before
    /// the statement uses it. If it answers with a newer version, the statement tests that again.
    fn claim(
        &mut self,
        cx: &mut Context,
        txn: TxnId,
        search: &Search,
        found: Version,
        strength: Strength,
    ) -> Answer<Version> {
        Ok(found)
    }

    /// Called once before each statement.
    fn start_statement(&mut self, cx: &mut Context, txn: TxnId) -> Answer {
        Ok(())
    }

    /// Called after each statement that succeeded.
    fn end_statement(&mut self, cx: &mut Context, txn: TxnId) {}

    /// Takes back the writes of a statement that failed, and says whether the transaction goes on.
    /// If not, a rollback follows.
    fn undo_statement(&mut self, cx: &mut Context, txn: TxnId) -> bool {
        false
    }

    /// Stores the delete of a row whose statement goes on to insert it at the key `to`.
    #[doc(hidden)]
    fn move_away(&mut self, cx: &mut Context, txn: TxnId, version: Version, to: Key) -> Answer {
        self.write(cx, txn, version)
    }

    /// For a server model: the answer to [`Context::asks_for_size`].
    #[doc(hidden)]
    fn assume_large_tables(&mut self, are_large: bool) {}

    /// For a server model: the statement has no use for the row at `key`, which its search has just found.
    #[doc(hidden)]
    fn reject(&mut self, cx: &mut Context, txn: TxnId, key: Key) {}

    /// Tells what is left of `txn`, so that the hash can leave out what only other requests would show.
    #[doc(hidden)]
    fn foresee(&mut self, txn: TxnId, rest: Rest) {}

    /// For a server model: whether the next [`start_statement`](Engine::start_statement) would do
    /// the same at any later time.
    #[doc(hidden)]
    fn starts_privately(&self, txn: TxnId) -> bool {
        false
    }

    /// For a server model: likewise for a call of [`next`](Engine::next), which nobody else notices either.
    #[doc(hidden)]
    fn reads_privately(&self, db: &Database, txn: TxnId, search: &Search, is_first: bool) -> bool {
        false
    }

    /// For a server model: whether the plain reads of `txn` with this purpose leave locks of any kind.
    #[doc(hidden)]
    fn guards_reads(&self, txn: TxnId, purpose: Purpose) -> bool {
        false
    }

    /// For a server model: whether [`next`](Engine::next) reports all that it must for this search. If
    /// not, the simulator asks for the rest with [`Purpose::Audit`] when the statement ends.
    #[doc(hidden)]
    fn reports_every_key(&self, db: &Database, txn: TxnId, search: &Search) -> bool {
        true
    }

    /// Sets one more savepoint, up to [`MOST_SAVEPOINTS`].
    #[doc(hidden)]
    fn savepoint(&mut self, txn: TxnId) {}

    /// Forgets all but the first `kept` savepoints, and keeps what was done since.
    #[doc(hidden)]
    fn release_savepoints(&mut self, txn: TxnId, kept: u8) {}

    /// Undoes all since savepoint number `kept`, counted from 1, and forgets the later ones. If it
    /// says that it cannot, the simulator writes the old rows back.
    #[doc(hidden)]
    fn roll_back_to(&mut self, cx: &mut Context, txn: TxnId, kept: u8) -> bool {
        false
    }

    /// For a live server: how far past the set-up's numbers the next value of a serial column lies.
    #[doc(hidden)]
    fn draw_number(&mut self, table: TableId, column: ColumnId) -> Option<i64> {
        None
    }

    /// What the simulator may assume. It asks once, before the first request.
    fn traits(&self) -> Traits {
        Traits::default()
    }

    /// Whether every transaction, `txn` too, would end the same if the commit that `txn` sends next
    /// came now rather than later, as when it is sure to be refused. Searches then try only now.
    fn may_commit_early(&self, db: &Database, txn: TxnId) -> bool {
        false
    }

    /// A transaction's place in the version order, with [`VersionOrder::Timestamps`].
    fn timestamp(&self, txn: TxnId) -> u32 {
        0
    }

    /// Appends what could happen now without any client asking. The scheduler chooses.
    fn actions(&self, out: &mut Vec<Action>) {}

    /// Does one of its [`actions`](Engine::actions).
    fn act(&mut self, cx: &mut Context, action: Action) {}

    /// Drops the versions that no transaction can read any more.
    fn collect(&mut self) {}

    /// How many written versions it stores beyond the newest of each key.
    fn old_versions(&self) -> usize {
        0
    }

    /// Makes one more durable write towards installing a commit or recovering, and says whether
    /// there was one to make. Only a crash can come between two calls.
    fn settle(&mut self) -> bool {
        false
    }

    /// Loses everything that is not durable, running transactions included. Needs
    /// [`Traits::recovers`]. Recovery follows, through [`settle`](Engine::settle).
    fn crash(&mut self) {}

    /// Describes its locks, versions and timestamps for people.
    fn describe(&self, view: &mut View) {}
}

/// The most savepoints that a transaction has at one time.
#[doc(hidden)]
pub const MOST_SAVEPOINTS: u8 = 250;

/// What a transaction will still send before its commit or rollback.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rest {
    /// Statements that lock all that they read.
    NoPlainReads,
    Nothing,
}

/// A server that a built-in engine models.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Server {
    Postgres,
    MariaDb,
}

/// Something that an engine does on its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Action {
    /// This transaction's wait times out.
    Timeout(TxnId),
    /// This transaction's writes reach the other replica.
    Deliver(TxnId),
    /// The records of deleted rows leave their indexes.
    #[doc(hidden)]
    Purge,
}

/// What an engine declares about itself. The default assumes nothing. Fields will be added, so end
/// a literal with `..Traits::default()`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Traits {
    /// The order of the committed versions of a row.
    pub version_order: VersionOrder,
    /// Which steps commute.
    pub interference: Interference,
    /// What it wants to know of a program in advance.
    pub lookahead: Lookahead,
    /// Swapping two keys, the order of scans included, changes nothing but their names.
    pub symmetric_keys: bool,
    /// Its state shows in which order transactions began. This only tunes the search.
    pub keeps_start_order: bool,
    /// Searches report rows in an order of the engine's own, not by key.
    pub unordered_scans: bool,
    /// A wait can end only when a transaction ends or [`Context::wake_waiters`] is called, so waiting
    /// requests need not be sent again after other steps.
    pub wakes_waiters: bool,
    /// It honours the level that a transaction asks for.
    pub has_levels: bool,
    /// It implements [`Engine::crash`].
    pub recovers: bool,
    /// Whose sessions and planner go with it.
    #[doc(hidden)]
    pub server: Option<Server>,
    /// Stands for the fields to come. `non_exhaustive` would rule out `..Default::default()`.
    #[doc(hidden)]
    pub _more: (),
}

/// The order that an engine proposes for the committed versions of a row. The final state is
/// checked against it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum VersionOrder {
    /// As the writers committed.
    #[default]
    Commits,
    /// As each transaction last wrote it, for engines that write in place.
    Writes,
    /// By [`Engine::timestamp`] just before the commit.
    Timestamps,
}

/// How a statement that is not the first of its transaction, and does not commit, can interact
/// with the steps of others. Partial-order reduction relies on it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Interference {
    /// In any way.
    #[default]
    Anything,
    /// Only with transactions that access one of its keys, one of the two writing. A transaction
    /// that is not waiting is never aborted by another.
    SharedKeys,
    /// Not at all: it sees nothing that others do meanwhile, and they see nothing of it.
    Nothing,
    /// As with `Nothing`, and besides nobody waits, begins do not affect each other, and a commit
    /// matters only to transactions that access a key it writes: to their begin, and to their commit
    /// if that access is part of a statement that writes or locks.
    Snapshots,
}

/// Which fields of [`Begin`] an engine wants filled in from the transaction's program. Each one
/// tells more programs apart, so searches merge fewer states. End a literal with `..Lookahead::default()`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Lookahead {
    /// [`Begin::never_writes`].
    pub never_writes: bool,
    /// [`Begin::footprint`].
    pub footprint: bool,
    /// [`Begin::statements`].
    pub statements: bool,
    /// Stands for the fields to come. `non_exhaustive` would rule out `..Default::default()`.
    #[doc(hidden)]
    pub _more: (),
}
