//! An engine with the log of what was done to it. Whoever drives it decides who goes next.

use std::hash::Hash;

use txplore_engine::{
    Answer, Begin, Context, Engine, Fingerprinter, Traits, TxnId, TxnSet, Value, VersionOrder, clone_in_place,
};

use crate::log::Log;
use crate::port::{Manner, Port, PortBuffers, Reply};
use crate::{Halt, Statement};

/// The shared part of a run: the engine, the log, and the statements that are under way.
pub struct World {
    pub engine: Box<dyn Engine>,
    pub(crate) log: Log,
    /// The journals of statements that wait or pause, by transaction.
    journals: Vec<(TxnId, Reply)>,
    manner: Manner,
    version_order: VersionOrder,
}

clone_in_place!(World { engine, log, journals, manner, version_order });

impl World {
    /// With `row_steps`, a statement pauses before each further row.
    pub fn new(engine: Box<dyn Engine>, row_steps: bool) -> Self {
        let Traits { version_order, unordered_scans, .. } = engine.traits();
        let log = Log { in_place: version_order == VersionOrder::Writes, ..Log::default() };
        World {
            engine,
            log,
            journals: Vec::new(),
            manner: Manner { row_steps, unordered_scans },
            version_order,
        }
    }

    /// Also records which transactions had committed when each began.
    pub(crate) fn keep_timing(&mut self, transactions: usize) {
        self.log.began_after = vec![TxnSet::EMPTY; transactions];
    }

    #[inline]
    pub fn begin(&mut self, cx: &mut Context, txn: TxnId, begin: &Begin) -> Answer {
        self.engine.begin(cx, txn, begin)?;
        if let Some(began_after) = self.log.began_after.get_mut(txn.index()) {
            *began_after = self.log.committed;
        }
        Ok(())
    }

    /// Runs `statement`, or goes on with it if it waited or paused the last time.
    #[inline]
    pub fn run(
        &mut self,
        cx: &mut Context,
        buffers: &mut PortBuffers,
        (txn, restarts): (TxnId, u8),
        statement: &dyn Statement,
        variables: &mut [Value],
    ) -> Result<(), Halt> {
        buffers.journal.clear();
        let at = self.journals.partition_point(|&(owner, _)| owner < txn);
        if at < self.journals.len() {
            let end = self.journals.partition_point(|&(owner, _)| owner <= txn);
            buffers.journal.extend(self.journals.drain(at..end).map(|(_, reply)| reply));
        }
        let known = buffers.journal.len();
        let World { engine, log, manner, .. } = self;
        let (engine, manner) = (engine.as_mut(), *manner);
        let mut port = Port { engine, cx, log, buffers, manner, txn, restarts, replayed: 0, step_row: None };
        let result =
            port.start().and_then(|()| statement.run(&mut port, variables)).and_then(|()| port.finish());
        if let Err(Halt::Pause | Halt::Engine(txplore_engine::Stop::Wait(_))) = result {
            self.journals.splice(at..at, buffers.journal.iter().map(|&reply| (txn, reply)));
            if known > 0 && buffers.journal.len() > known {
                cx.wake_waiters();
            }
        }
        result
    }

    #[inline]
    pub fn commit(&mut self, cx: &mut Context, txn: TxnId) -> Answer {
        let timed = self.version_order == VersionOrder::Timestamps;
        let timestamp = if timed { self.engine.timestamp(txn) } else { 0 };
        self.engine.commit(cx, txn)?;
        self.log.commit(txn, self.version_order, timestamp);
        Ok(())
    }

    pub fn rollback(&mut self, cx: &mut Context, txn: TxnId) {
        self.engine.rollback(cx, txn);
        self.forget(txn);
    }

    /// Takes back a statement that failed, if the engine lets its transaction go on.
    pub fn undo_statement(&mut self, cx: &mut Context, txn: TxnId) -> bool {
        let goes_on = self.engine.undo_statement(cx, txn);
        if goes_on {
            self.log.writes.retain(|write| !write.unfinished || write.stamp.writer() != Some(txn));
        }
        goes_on
    }

    /// Ends a transaction that the engine no longer knows.
    pub(crate) fn forget(&mut self, txn: TxnId) {
        self.log.roll_back(txn);
        self.journals.retain(|&(owner, _)| owner != txn);
    }

    #[inline]
    pub(crate) fn fingerprint(&self, into: &mut Fingerprinter) {
        self.engine.fingerprint(into);
        self.log.hash(into);
        self.journals.hash(into);
    }
}
