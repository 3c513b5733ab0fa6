//! An engine with the log of what was done to it. Whoever drives it decides who goes next.

use std::hash::{Hash, Hasher};

use txplore_engine::parts::sorted::FEW;
use txplore_engine::{
    Answer, Begin, Context, Database, Engine, Fingerprinter, Server, Stop, Traits, TxnId, TxnSet, Value,
    VersionOrder, clone_in_place,
};

use crate::log::Log;
use crate::port::{Manner, Pace, PlanChoice, Progress, Reply, StatementBuffers, StatementContext, Touch};
use crate::sequences::Sequences;
use crate::session::locks::NamedLocks;
use crate::session::{Savepoints, Wait};
use crate::{ClientId, Halt, Incident, Statement};

/// The shared part of a run: the engine, the log, and the statements that are under way.
pub struct World {
    /// It holds the rows, and decides who may read and write them.
    pub engine: Box<dyn Engine>,
    pub(crate) log: Log,
    /// The sessions that wait, longest first.
    pub(crate) waiting: Vec<Wait>,
    /// The journals of statements that wait or pause, by transaction.
    journals: Vec<(TxnId, Reply)>,
    pub(crate) extras: Option<Box<Extras>>,
    pub(crate) manner: Manner,
    version_order: VersionOrder,
}

clone_in_place!(World { engine, log, waiting, journals, extras, manner, version_order });

/// What only SQL needs. It is kept apart so that the states of generated workloads stay small.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Extras {
    pub savepoints: Savepoints,
    pub locks: NamedLocks,
    pub sequences: Sequences,
    /// The option taken for each choice so far. Sorted by subject.
    pub plans: Vec<(PlanChoice, u8)>,
    /// Sorted.
    pub incidents: Vec<Incident>,
}

impl World {
    /// With `row_steps`, a statement pauses before each further row.
    pub fn new(engine: Box<dyn Engine>, row_steps: bool) -> Self {
        let Traits { version_order, unordered_scans, server, .. } = engine.traits();
        let log = Log { in_place: version_order == VersionOrder::Writes, ..Log::default() };
        let pace = if row_steps { Pace::Row } else { Pace::Statement };
        World {
            engine,
            log,
            waiting: Vec::new(),
            journals: Vec::new(),
            extras: None,
            manner: Manner { pace, unordered_scans, server, sessions: server, merges_numbers: false },
            version_order,
        }
    }

    /// The server that the engine models, if any.
    #[inline]
    pub fn server(&self) -> Option<Server> {
        self.manner.server
    }

    /// The sessions that wait, longest first.
    pub fn waiting(&self) -> &[Wait] {
        &self.waiting
    }

    /// Whether the last request of `client` is still to be done.
    #[inline]
    pub fn is_waiting(&self, client: ClientId) -> bool {
        self.waiting.iter().any(|wait| wait.client == client)
    }

    /// Whether `client` waits for a named lock that it may do without.
    pub fn waits_for_a_while(&self, client: ClientId) -> bool {
        self.extras.as_ref().is_some_and(|extras| extras.locks.waits_for_a_while(client))
    }

    /// If so, has its statement go on without the lock when it is next run.
    pub fn refuse_named_lock(&mut self, client: ClientId, txn: TxnId) -> bool {
        let Some(extras) = self.extras.as_mut().filter(|it| it.locks.waits_for_a_while(client)) else {
            return false;
        };
        extras.locks.leave_queue(client);
        self.journals
            .insert(self.journals.partition_point(|&(owner, _)| owner <= txn), (txn, Reply::Refused));
        true
    }

    /// Frees the locks of `client` that outlive transactions. Returns whether it had any.
    #[inline]
    pub fn close_session(&mut self, client: ClientId) -> bool {
        self.extras.as_mut().is_some_and(|extras| extras.locks.release_session(client, |_| true) > 0)
    }

    /// Also records which transactions had committed when each began.
    pub(crate) fn keep_timing(&mut self, transactions: usize) {
        self.log.began_after = vec![TxnSet::EMPTY; transactions];
    }

    /// Asks the engine to begin `txn`.
    #[inline]
    pub fn begin(&mut self, cx: &mut Context, txn: TxnId, begin: &Begin) -> Answer {
        self.engine.begin(cx, txn, begin)?;
        if let Some(began_after) = self.log.began_after.get_mut(txn.index()) {
            *began_after = self.log.committed;
        }
        Ok(())
    }

    /// Runs `statement` as if its transaction, given with its restarts, had a session to itself.
    pub fn run(
        &mut self,
        cx: &mut Context,
        buffers: &mut StatementBuffers,
        attempt: (TxnId, u8),
        statement: &dyn Statement,
        variables: &mut [Value],
    ) -> Result<(), Halt> {
        self.run_for(ClientId(attempt.0.0), cx, buffers, attempt, statement, variables)
    }

    /// Runs `statement`, or goes on with it if it waited or paused the last time.
    #[inline]
    pub fn run_for(
        &mut self,
        client: ClientId,
        cx: &mut Context,
        buffers: &mut StatementBuffers,
        (txn, restarts): (TxnId, u8),
        statement: &dyn Statement,
        variables: &mut [Value],
    ) -> Result<(), Halt> {
        buffers.journal.clear();
        let at = self.journals.partition_point(|&(owner, _)| owner < txn);
        if self.journals.get(at).is_some_and(|&(owner, _)| owner == txn) {
            let end = self.journals.partition_point(|&(owner, _)| owner <= txn);
            buffers.journal.extend(self.journals.drain(at..end).map(|(_, reply)| reply));
        }
        let note =
            buffers.journal.pop_if(|last| matches!(last, Reply::PausedBefore(_) | Reply::Interrupted(_)));
        let progress =
            if let Some(Reply::Interrupted(progress)) = note { progress } else { Progress::Nothing };
        let known = buffers.journal.len();
        let World { engine, log, extras, manner, .. } = self;
        let (engine, manner) = (engine.as_mut(), *manner);
        let mut port = StatementContext {
            engine,
            cx,
            log,
            extras,
            buffers,
            manner,
            client,
            txn,
            restarts,
            replayed: 0,
            progress,
        };
        let mut result = port
            .start(statement.reaches_engine())
            .and_then(|()| statement.run(&mut port, variables))
            .and_then(|()| port.finish(statement));
        if let Err(Halt::Error(_)) = result {
            result = port.pause_before_error().and(result);
        }
        if let Err(Halt::Pause | Halt::Choose(_) | Halt::Engine(Stop::Wait(_))) = result {
            self.journals.splice(at..at, buffers.journal.iter().map(|&reply| (txn, reply)));
            if known > 0 && buffers.journal.len() > known {
                cx.wake_waiters();
            }
        }
        result
    }

    /// Who can tell when the statement of `txn` goes on, if it pauses before a request.
    pub(crate) fn paused_before(&self, txn: TxnId) -> Option<Touch> {
        match self.journals.iter().rfind(|&&(owner, _)| owner == txn)? {
            &(_, Reply::PausedBefore(touch)) => Some(touch),
            _ => None,
        }
    }

    #[inline]
    fn journal_of(&self, txn: TxnId) -> &[(TxnId, Reply)] {
        let from = &self.journals[self.journals.partition_point(|&(owner, _)| owner < txn)..];
        &from[..from.partition_point(|&(owner, _)| owner == txn)]
    }

    /// Whether a statement of `txn` has started and not ended.
    pub(crate) fn is_under_way(&self, txn: TxnId) -> bool {
        !self.journal_of(txn).is_empty()
    }

    /// Whether the statement of `txn` has made many requests, or is going through a large table.
    #[inline]
    pub(crate) fn is_in_long_statement(&self, db: &Database, txn: TxnId) -> bool {
        let journal = self.journal_of(txn);
        let mut found = journal.iter().rev().filter_map(|(_, reply)| match reply {
            Reply::Row(version) => Some(version.key),
            _ => None,
        });
        journal.len() > 2 * FEW
            || found.next().is_some_and(|last| {
                found.any(|key| key != last && key.table() == last.table())
                    && db.rows(last.table()).len() > FEW
            })
    }

    /// Has the planner answer `choice` with `option` from now on.
    pub(crate) fn fix_plan(&mut self, choice: PlanChoice, option: u8) {
        let plans = &mut self.extras.get_or_insert_default().plans;
        plans.insert(plans.partition_point(|(other, _)| other.subject < choice.subject), (choice, option));
    }

    pub(crate) fn add_incident(&mut self, incident: Incident) {
        let incidents = &mut self.extras.get_or_insert_default().incidents;
        if let Err(at) = incidents.binary_search(&incident) {
            incidents.insert(at, incident);
        }
    }

    /// Asks the engine to commit `txn`.
    #[inline]
    pub fn commit(&mut self, cx: &mut Context, txn: TxnId) -> Answer {
        let timed = self.version_order == VersionOrder::Timestamps;
        let timestamp = if timed { self.engine.timestamp(txn) } else { 0 };
        self.engine.commit(cx, txn)?;
        self.log.commit(txn, self.version_order, timestamp);
        self.end_extras(txn);
        Ok(())
    }

    /// Has the engine roll `txn` back.
    pub fn rollback(&mut self, cx: &mut Context, txn: TxnId) {
        self.engine.rollback(cx, txn);
        self.forget(txn);
    }

    /// Forgets how far the statement of `txn` has come, which has failed.
    pub(crate) fn drop_statement(&mut self, txn: TxnId) {
        self.journals.retain(|&(owner, _)| owner != txn);
        self.extras.iter_mut().for_each(|extras| _ = extras.locks.end_statement(txn));
    }

    /// Takes back a statement that failed, if the engine lets its transaction go on.
    pub fn undo_statement(&mut self, cx: &mut Context, txn: TxnId) -> bool {
        let goes_on = self.engine.undo_statement(cx, txn);
        if goes_on {
            let before = self.log.writes.len();
            self.log.writes.retain(|write| !(write.unfinished && write.stamp.is_by(txn)));
            let undone = before - self.log.writes.len();
            self.extras.iter_mut().for_each(|extras| extras.savepoints.forget_writes(txn, undone));
        }
        goes_on
    }

    /// Ends a transaction that the engine no longer knows.
    pub(crate) fn forget(&mut self, txn: TxnId) {
        self.log.roll_back(txn);
        self.journals.retain(|&(owner, _)| owner != txn);
        self.extras.iter_mut().for_each(|extras| extras.sequences.roll_back(txn));
        self.end_extras(txn);
    }

    #[inline]
    fn end_extras(&mut self, txn: TxnId) {
        if let Some(extras) = &mut self.extras {
            extras.savepoints.end(txn);
            extras.locks.release_since(txn, 0);
        }
    }

    #[inline]
    pub(crate) fn fingerprint(&self, into: &mut Fingerprinter) {
        self.engine.fingerprint(into);
        self.log.hash(into);
        self.journals.hash(into);
        let extras = self.extras.as_deref().filter(|extras| **extras != Extras::default());
        into.write_u8((self.waiting.len() as u8) << 1 | u8::from(extras.is_some()));
        self.waiting.iter().for_each(|wait| wait.client.hash(into));
        if let Some(extras) = extras {
            extras.hash(into);
            // Blockers only matter to a cycle that passes through a named lock.
            self.waiting
                .iter()
                .filter(|_| extras.locks.has_waiters())
                .for_each(|wait| wait.blockers.hash(into));
        }
    }
}
