//! One workload under the [factored](crate::factored) search. Each client must be one transaction that
//! sends the same requests whatever it reads, so that what it has read shows in the log alone.

use std::hash::Hash;

use txplore_engine::{Fingerprinter, Interference, Purpose, TxnId, TxnSet};

use super::code::{Instruction, Pc, Plan};
use super::{ClientId, ClientState, Machine, Scratch, State, Step};
use crate::explorer::System;
use crate::factored::Director;
use crate::port::Pace;

/// With fewer clients a search is too short to gain, and with more it cannot be finished.
const FEWEST_CLIENTS: usize = 4;
const MOST_CLIENTS: usize = 16;

pub(crate) struct Straight<'a> {
    machine: &'a Machine,
    stride: Stride,
}

enum Stride {
    /// A step goes on for as long as there is no choice, as in the plain search.
    ToNextChoice,
    /// A step is one request. A core leaves out how far the running clients have come, so that a
    /// read which leaves no trace in the engine leads to no new one.
    OneRequest {
        /// For each client that ends in a commit, how many statements it sends first.
        commits_after: Vec<Option<u8>>,
    },
}

/// How many requests each unfinished client has sent, with [`Stride::OneRequest`].
type Sent = [u8; MOST_CLIENTS];

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(crate) struct Standing {
    finished: TxnSet,
    may_commit_early: TxnSet,
}

impl Machine {
    fn is_straight(&self) -> bool {
        use Instruction::{Begin, Commit, End, Jump, Rollback, Run};
        let code = &self.code;
        (FEWEST_CLIENTS..=MOST_CLIENTS).contains(&code.clients.len())
            && code.owners.iter().map(|client| client.index()).eq(0..code.clients.len())
            && code.plans.iter().map(|plan| plan.txn.index()).eq(0..code.clients.len())
            && code.plans.iter().all(|it| !it.options.autocommit && it.end.0 - it.start.0 < u8::MAX.into())
            && code
                .instructions
                .iter()
                .all(|it| matches!(it, Begin(_) | Run(_) | Commit | Rollback | Jump(_) | End))
            && code.variables.is_empty()
            && self.pace() == Pace::Statement
            && self.has_only_client_steps()
            && !self.bypasses_engine
    }

    /// Whether the first transaction's plain reads leave nothing in a server model.
    fn reads_without_trace(&self) -> bool {
        let mut state = self.initial();
        self.apply(&mut state, Step::Client(ClientId(0)), &mut Scratch::default());
        state.clients[0].has_begun() && !state.engine().guards_reads(TxnId(0), Purpose::Plain)
    }

    /// Whether some client, running alone, comes to a query that is a private step.
    fn reads_in_snapshots(&self) -> bool {
        let (mut scratch, mut steps) = (Scratch::default(), Vec::new());
        (0..self.code.clients.len() as u8).map(|client| Step::Client(ClientId(client))).any(|own| {
            let mut state = self.initial();
            while self.read_in_snapshot(&mut state, &mut scratch).is_none() {
                steps.clear();
                self.steps(&state, &mut steps);
                let Some(&step) = steps.iter().find(|&&it| it == own || matches!(it, Step::Plan(_))) else {
                    return false;
                };
                self.apply(&mut state, step, &mut scratch);
            }
            true
        })
    }

    /// Whether the abort of a running client is noted with the line at which it stands.
    fn failures_show_lines(&self) -> bool {
        let mut lines = (0..self.code.instructions.len() as u32).map(|pc| self.code.line_of(Pc(pc)));
        self.settings.keeps_failures && lines.any(|line| line != self.code.line_of(Pc::END))
    }

    fn statements_before_commit(&self, plan: &Plan) -> Option<u8> {
        let all = (plan.start.0..plan.end.0).map(|pc| self.code.at(Pc(pc)));
        let before_rollback = all.take_while(|it| !matches!(it, Instruction::Rollback));
        let mut requests =
            before_rollback.filter(|it| matches!(it, Instruction::Run(_) | Instruction::Commit));
        requests.position(|it| matches!(it, Instruction::Commit)).map(|statements| statements as u8)
    }
}

impl<'a> Straight<'a> {
    /// `None` also for an engine that remembers reads itself, and so has nearly as many cores as states.
    pub fn of(machine: &'a Machine) -> Option<Self> {
        let stride = if !machine.is_straight() {
            return None;
        } else if machine.interference() == Interference::Snapshots {
            Stride::ToNextChoice
        } else if machine.traits.server.is_none() || !machine.reads_without_trace() {
            return None;
        } else if machine.reads_in_snapshots() {
            Stride::ToNextChoice
        } else if !machine.failures_show_lines() {
            let commits_after = machine.code.plans.iter().map(|plan| machine.statements_before_commit(plan));
            Stride::OneRequest { commits_after: commits_after.collect() }
        } else {
            return None;
        };
        Some(Straight { machine, stride })
    }

    /// Under `Snapshots` that is a private step, and this spares looking at all other clients for one.
    #[inline]
    fn has_statement_next(&self, state: &State, id: ClientId) -> bool {
        let client = &state.clients[id.index()];
        self.machine.traits.interference == Interference::Snapshots
            && client.has_begun()
            && matches!(self.machine.code.at(client.pc), Instruction::Run(_))
            && state.world.waiting.is_empty()
            && state.world.log.faults.is_empty()
    }
}

impl Director for Straight<'_> {
    type Leeway = Sent;
    type Standing = Standing;

    fn machine(&self) -> &Machine {
        self.machine
    }

    #[inline]
    fn advance(&self, state: &mut State, step: Step, scratch: &mut Scratch, steps: &mut Vec<Step>) {
        let mut step = if let Step::Choice(client, _) = step { Step::Client(client) } else { step };
        self.machine.apply(state, step, scratch);
        // No program has a loop, so these steps come to an end.
        while let Stride::ToNextChoice = self.stride {
            if let Step::Client(id) = step
                && self.has_statement_next(state, id)
            {
                self.machine.apply(state, step, scratch);
            } else if self.machine.take_private_step(state, scratch).is_none() {
                steps.clear();
                self.machine.sufficient_steps(state, steps);
                let [only @ Step::Client(_)] = steps[..] else { return };
                step = only;
                self.machine.apply(state, step, scratch);
            }
        }
    }

    #[inline]
    fn fingerprint(&self, state: &State, into: &mut Fingerprinter) {
        // The choice of a plan interrupts a statement that does not wait.
        let is_whole = matches!(self.stride, Stride::ToNextChoice) || state.flags.choice.is_some();
        state.world.fingerprint(into);
        for (client, id) in state.clients.iter().zip((0..).map(ClientId)) {
            let is_running = !is_whole && client.has_begun() && !state.is_waiting(id);
            ClientState { pc: if is_running { Pc::END } else { client.pc }, ..*client }.hash(into);
        }
        (state.flags != Default::default()).then_some(state.flags).hash(into);
    }

    fn first_leeway(&self) -> Sent {
        [0; _]
    }

    #[inline]
    fn standing(&self, state: &State, offered: &mut Vec<Step>) -> Standing {
        self.machine.sufficient_steps(state, offered);
        if let Stride::ToNextChoice = self.stride {
            return Standing::default();
        }
        let clients = state.clients.iter().zip((0..).map(TxnId));
        let early = self.machine.early_committers(state, |_| state.flags.choice.is_none());
        Standing {
            finished: clients.filter(|(client, _)| client.pc == Pc::END).map(|(_, txn)| txn).collect(),
            may_commit_early: early.map(|client| TxnId(client.0)).collect(),
        }
    }

    fn choose(&self, sent: &Sent, standing: &Standing, offered: &[Step], out: &mut Vec<Step>) {
        let Stride::OneRequest { commits_after } = &self.stride else { return out.extend(offered) };
        let is_due = |txn: &TxnId| commits_after[txn.index()] == Some(sent[txn.index()]);
        match standing.may_commit_early.iter().find(is_due) {
            Some(txn) => out.push(Step::Client(ClientId(txn.0))),
            None => out.extend(offered),
        }
    }

    fn spend(&self, sent: &mut Sent, _: &Standing, step: Step) -> Step {
        let (Stride::OneRequest { .. }, Step::Client(client)) = (&self.stride, step) else { return step };
        sent[client.index()] += 1;
        Step::Choice(client, sent[client.index()].into())
    }

    fn tidy(&self, sent: &mut Sent, standing: &Standing) {
        standing.finished.iter().for_each(|txn| sent[txn.index()] = 0);
    }
}
