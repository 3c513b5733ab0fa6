//! Partial-order reduction: finding a step that nobody else can tell was taken early.
//!
//! Such a step is a persistent set of one. The choice depends on the state alone, so it combines
//! safely with merging and with any number of threads, and runs end, so no step is put off for ever.

use txplore_checker::Anomaly;
use txplore_engine::{Intent, Interference, Purpose, Search};

use super::code::{Instruction, Pc};
use super::{ClientId, ClientState, Machine, Overlap, Scratch, Settings, State, Step};
use crate::audit::Hint;
use crate::explorer::System;
use crate::port::{Pace, Passing, Rivals};

impl Machine {
    /// Crashes, collection, timeouts and named locks can come between any two steps, and interact with all of them.
    #[inline]
    pub(super) fn has_only_client_steps(&self) -> bool {
        let Settings { crashes, collect, overlap, .. } = self.settings;
        crashes == 0 && !collect && overlap == Overlap::Any && !self.waits_outside_engine
    }

    #[inline]
    pub(crate) fn interference(&self) -> Interference {
        if self.has_only_client_steps() && !self.bypasses_engine {
            self.traits.interference
        } else {
            Interference::Anything
        }
    }

    /// Of the clients that are due to commit, those of whom neither the engine nor the verdict shows when they do.
    #[inline]
    pub(crate) fn early_committers(
        &self,
        state: &State,
        is_due: impl Fn(&ClientState) -> bool,
    ) -> impl Iterator<Item = ClientId> {
        let time_shows = !self.has_only_client_steps()
            || self.settings.timing
            || !self.settings.trusts(Hint::MayCommitEarly)
            || (self.bypasses_engine && state.world.extras.as_ref().is_some_and(|it| it.locks.is_in_use()))
            || state.world.log.faults.contains(Anomaly::Panic);
        let clients = if time_shows { &[] } else { &state.clients[..] };
        clients.iter().zip((0..).map(ClientId)).filter_map(move |(client, id)| {
            let is_next = client.has_begun() && is_due(client) && !state.is_waiting(id);
            (is_next && state.engine().may_commit_early(self.db(), client.session.txn)).then_some(id)
        })
    }

    #[inline]
    pub(super) fn private_step(&self, state: &mut State, scratch: &mut Scratch) -> Option<Step> {
        if state.flags.choice.is_some() {
            return None;
        }
        let is_due = |client: &ClientState| matches!(self.code.at(client.pc), Instruction::Commit);
        let commit = self.early_committers(state, is_due).next().map(Step::Client);
        if let Some(commit) = commit {
            self.apply(state, commit, scratch);
            return Some(commit);
        }
        if !self.settings.trusts(Hint::Interference) {
            return None;
        }
        if self.pace() == Pace::Row
            && let Some(leap) = self.leap(state, scratch)
        {
            return Some(leap);
        }
        if self.pace() == Pace::Request {
            return self
                .go_on_unnoticed(state, scratch)
                .or_else(|| self.read_in_snapshot(state, scratch))
                .or_else(|| self.leap(state, scratch));
        }
        if self.pace() == Pace::Statement && self.traits.server.is_some() {
            return self.read_in_snapshot(state, scratch);
        }
        let interference = self.interference();
        if interference == Interference::Anything || state.world.log.faults.contains(Anomaly::Panic) {
            return None;
        }
        for index in 0..state.clients.len() {
            let (id, client) = (ClientId(index as u8), state.clients[index]);
            let within_txn = client.has_begun()
                && matches!(self.code.at(client.pc), Instruction::Run(_))
                && client.plan.is_some_and(|plan| !self.code.plan(plan).options.autocommit);
            if !within_txn || state.is_waiting(id) {
                continue;
            }
            if interference != Interference::SharedKeys {
                self.apply(state, Step::Client(id), scratch);
                return Some(Step::Client(id));
            }
            if self.rivals_have_finished(state, client.pc) && self.try_step(state, id, scratch, |_| true) {
                return Some(Step::Client(id));
            }
        }
        None
    }

    /// Lets a paused statement go on for as long as it uses no table that an unfinished client contends for.
    fn go_on_unnoticed(&self, state: &mut State, scratch: &mut Scratch) -> Option<Step> {
        if !self.has_only_client_steps() || state.world.log.faults.contains(Anomaly::Panic) {
            return None;
        }
        let (id, rivals) = state.clients.iter().zip((0..).map(ClientId)).find_map(|(client, id)| {
            let touch = state.world.paused_before(client.session.txn).filter(|_| client.has_begun())?;
            let others = self
                .code
                .footprints
                .iter()
                .filter(|(_, by, _)| *by != id && state.clients[by.index()].pc != Pc::END);
            let rivals = Rivals(others.map(|(.., access)| (access.rows.table(), access.writes)).collect());
            (!rivals.can_tell(self.db(), touch)).then_some((id, rivals))
        })?;
        scratch.buffers.passing = Some((Passing::UnnoticedBy(rivals), 0));
        scratch.passed = 0;
        self.apply(state, Step::Client(id), scratch);
        Some(Step::Onward(id, scratch.passed + 1))
    }

    /// Takes a query that only reads the snapshot which its transaction has already.
    pub(super) fn read_in_snapshot(&self, state: &mut State, scratch: &mut Scratch) -> Option<Step> {
        if !self.has_only_client_steps() || state.world.log.faults.contains(Anomaly::Panic) {
            return None;
        }
        (0..state.clients.len() as u8).map(ClientId).find_map(|id| {
            let (client, engine) = (state.clients[id.index()], state.engine());
            let is_query =
                matches!(self.code.at(client.pc), Instruction::Run(statement) if !statement.writes());
            let is_hopeful = is_query
                && client.has_begun()
                && !state.is_waiting(id)
                && engine.starts_privately(client.session.txn)
                && !engine.guards_reads(client.session.txn, Purpose::Plain)
                && self.code.first_access(client.pc).is_none_or(|access| {
                    let search = Search::new(access.rows, Intent::Read);
                    engine.reads_privately(self.db(), client.session.txn, &search, true)
                });
            (scratch.buffers.is_watched, scratch.buffers.was_private) = (true, false);
            let is_taken =
                is_hopeful && self.try_step(state, id, scratch, |scratch| scratch.buffers.was_private);
            scratch.buffers.is_watched = false;
            is_taken.then_some(Step::Client(id))
        })
    }

    pub(super) fn rivals_have_finished(&self, state: &State, pc: Pc) -> bool {
        let rivals = self.rivals.get_or_init(|| self.find_rivals())[pc.0 as usize];
        state
            .clients
            .iter()
            .enumerate()
            .all(|(index, client)| rivals >> index & 1 == 0 || client.pc == Pc::END)
    }

    fn find_rivals(&self) -> Vec<u64> {
        let mut rivals = vec![0; self.code.instructions.len()];
        for (pc, client, access) in &self.code.footprints {
            let conflicting = self
                .code
                .footprints
                .iter()
                .filter(|(_, by, other)| by != client && other.conflicts_with(access));
            rivals[pc.0 as usize] |= conflicting.fold(0, |bits, (_, rival, _)| bits | 1 << rival.0);
        }
        rivals
    }

    /// Takes the client's step if it `is_quiet`, and does not end the transaction, which frees keys that others use.
    fn try_step(
        &self,
        state: &mut State,
        id: ClientId,
        scratch: &mut Scratch,
        is_quiet: fn(&Scratch) -> bool,
    ) -> bool {
        match &mut scratch.spare {
            Some(spare) => spare.clone_from(state),
            None => scratch.spare = Some(state.clone()),
        }
        self.apply(state, Step::Client(id), scratch);
        let quiet = state.clients[id.index()].has_begun() && !state.is_waiting(id) && is_quiet(scratch);
        if !quiet && let Some(spare) = &mut scratch.spare {
            std::mem::swap(state, spare);
        }
        quiet
    }
}
