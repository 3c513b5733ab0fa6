//! A workload on an engine, as a [`System`] for the explorers.
//!
//! A step is one statement, commit or rollback of one client, or a part of a statement. A request that waits is sent again
//! within whichever later step frees it, as a server would go on with it at once.

pub(crate) mod code;
mod compile;
mod event;
mod incident;
mod leap;
mod persistent;
mod plans;
mod recovery;
mod reduction;
mod settings;
mod state;
pub(crate) mod straight;
mod turn;
mod unseen;
mod weight;

use std::sync::{Arc, OnceLock};

use txplore_checker::Anomaly;
use txplore_engine::{Action, Database, Engine, Fingerprinter, Traits, TxnId, TxnSet};

pub use code::WorkloadError;
use code::{Code, Instruction, Pc, at_most};
pub use event::{Event, Request, Response};
pub use incident::Incident;
pub use settings::{Overlap, Settings};
pub(crate) use state::ClientState;
use state::OpenChoice;
pub use state::State;
use turn::Turn;

use crate::audit::Hint;
use crate::explorer::System;
use crate::port::{Pace, StatementBuffers};
use crate::sequences::Sequences;
use crate::{Draw, Workload, World};

/// A position in [`Workload::clients`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClientId(pub u8);

impl ClientId {
    #[inline]
    pub fn index(self) -> usize {
        usize::from(self.0)
    }
}

/// What the scheduler can choose.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Step {
    /// The client sends its next request.
    Client(ClientId),
    /// The client sends one of several requests, when a search chooses the programs too.
    Choice(ClientId, u16),
    /// The client gives up its transaction. Only with [`Overlap::SerialWithAborts`].
    Cancel(ClientId),
    /// The client's wait for a lock times out.
    Timeout(ClientId),
    /// The client takes this many steps in a row inside one statement. Only a reduction takes it.
    Onward(ClientId, u32),
    /// The planner picks this option for the statement that has just been sent.
    Plan(u8),
    /// This member of the deadlock that has just formed is aborted.
    Victim(TxnId),
    Engine(Action),
    Collect,
    Crash,
    /// The engine makes one more durable write of a commit or of recovery.
    Settle,
}

impl Step {
    /// Whether it settles something that a server is free to choose.
    pub fn is_servers_choice(self) -> bool {
        matches!(self, Step::Plan(_) | Step::Victim(_) | Step::Engine(Action::Purge))
    }
}

/// One thread's buffers.
#[derive(Default)]
pub struct Scratch {
    buffers: StatementBuffers,
    events: Vec<Event>,
    /// A copy to go back to when a step turns out not to be private.
    spare: Option<State>,
    /// What each option of the open choice of a plan means, when tracing.
    plans: Vec<String>,
    /// How many pauses the last step has gone past unnoticed.
    passed: u32,
}

impl Scratch {
    /// Buffers that also record [`Event`]s.
    pub fn tracing() -> Self {
        let mut scratch = Scratch::default();
        scratch.buffers.tracing = true;
        scratch
    }

    /// The events since the last call.
    pub fn take_events(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.events)
    }
}

/// See the module's documentation.
#[derive(Clone)]
pub struct Machine {
    db: Arc<Database>,
    pub(crate) code: Code,
    engine: Box<dyn Engine>,
    pub(crate) traits: Traits,
    settings: Settings,
    /// A statement shows its time in a way that the engine's hints know nothing of.
    bypasses_engine: bool,
    /// A statement can wait, or end a wait, for a reason that the engine knows nothing of.
    waits_outside_engine: bool,
    /// The scheduler also picks what clients send.
    has_choices: bool,
    /// See [`with_numbers`](Self::with_numbers).
    numbers: Vec<Draw>,
    /// For each instruction, a bit for each other client that conflicts with it. Sampling never asks.
    rivals: OnceLock<Vec<u64>>,
    neighbours: OnceLock<Vec<persistent::Neighbours>>,
    topics: OnceLock<Vec<plans::Use>>,
}

impl Machine {
    pub fn new(workload: &Workload, engine: &dyn Engine, settings: Settings) -> Result<Self, WorkloadError> {
        let code = Code::compile(&workload.clients, engine.traits().lookahead)?;
        Machine::from_code(Arc::clone(&workload.db), code, engine, settings)
    }

    pub(crate) fn from_code(
        db: Arc<Database>,
        code: Code,
        engine: &dyn Engine,
        settings: Settings,
    ) -> Result<Self, WorkloadError> {
        let traits = settings.traits_of(engine);
        at_most(settings.retries.into(), Settings::MAX_RETRIES.into(), "retries")?;
        if settings.crashes > 0 && !traits.recovers {
            return Err(WorkloadError::CannotCrash);
        }
        // The hints speak of transactions that an error ends, and that keep what they have done.
        let bypasses = |it: &Instruction| match it {
            Instruction::Run(statement) => statement.bypasses_engine(settings.merges_numbers),
            _ => matches!(it, Instruction::Savepoint(_) | Instruction::Open(_)),
        };
        let waits = |it: &Instruction| matches!(it, Instruction::Run(it) if it.waits_outside_engine());
        Ok(Machine {
            bypasses_engine: code.instructions.iter().any(bypasses),
            waits_outside_engine: code.instructions.iter().any(waits),
            has_choices: code.instructions.iter().any(|it| matches!(it, Instruction::Choose(_))),
            numbers: Vec::new(),
            db,
            code,
            engine: engine.boxed(),
            traits,
            settings,
            rivals: OnceLock::new(),
            neighbours: OnceLock::new(),
            topics: OnceLock::new(),
        })
    }

    /// The same, with each transaction getting the generated numbers that it got in another run.
    pub fn with_numbers(self, draws: &[Draw]) -> Self {
        Machine { numbers: draws.to_vec(), ..self }
    }

    /// The same, for a search that does not use these hints.
    pub(crate) fn distrusting(&self, hints: &[Hint]) -> Self {
        let settings = self.settings.distrusting(hints);
        Machine { traits: settings.traits_of(self.engine.as_ref()), settings, ..self.clone() }
    }

    #[inline]
    fn pace(&self) -> Pace {
        match self.settings {
            Settings { row_steps: true, .. } => Pace::Row,
            Settings { inner_steps: true, .. } if self.traits.server.is_some() => Pace::Request,
            _ => Pace::Statement,
        }
    }

    #[inline]
    pub fn db(&self) -> &Database {
        &self.db
    }

    pub fn settings(&self) -> Settings {
        self.settings
    }

    /// By [`TxnId`]: the client's name, numbered as in `alice#2` if it has several transactions.
    pub fn txn_names(&self) -> &[String] {
        &self.code.txn_names
    }

    /// By [`ClientId`].
    pub fn client_names(&self) -> impl Iterator<Item = &str> {
        self.code.clients.iter().map(|client| client.name.as_str())
    }

    pub fn owner(&self, txn: TxnId) -> ClientId {
        self.code.owners[txn.index()]
    }

    /// `txns`, with the first id of a client in place of any that it has taken from a pool. Which of
    /// those commit depends on how often it had to try.
    pub fn without_turns(&self, txns: TxnSet) -> TxnSet {
        let first = |txn| self.code.pool_of(self.owner(txn)).map_or(txn, |pool| TxnId(pool.ids.start));
        txns.iter().map(first).collect()
    }

    /// The names of the asserts that committed transactions have broken.
    pub fn broken_asserts(&self, state: &State) -> impl Iterator<Item = &str> {
        let broken = state.flags.broken;
        let names = self.code.asserts.iter().enumerate();
        names.filter(move |(bit, _)| broken >> bit & 1 == 1).map(|(_, name)| name.as_str())
    }

    fn may_time_out(&self, state: &State, id: ClientId) -> bool {
        let has_limit =
            matches!(self.code.at(state.clients[id.index()].pc), Instruction::Run(it) if it.may_time_out());
        state.is_waiting(id) && (has_limit || state.world.waits_for_a_while(id))
    }

    #[inline]
    fn client_steps(&self, state: &State, out: &mut Vec<Step>) {
        if self.settings.overlap != Overlap::Any || self.waits_outside_engine {
            return self.restricted_client_steps(state, out);
        }
        let unfinished =
            state.clients.iter().rfold(0, |bits, client| bits << 1 | u64::from(client.pc != Pc::END));
        let mut ready =
            state.world.waiting.iter().fold(unfinished, |bits, wait| bits & !(1 << wait.client.0));
        while ready != 0 {
            out.push(self.next_request(state, ClientId(ready.trailing_zeros() as u8)));
            ready &= ready - 1;
        }
    }

    #[inline]
    fn next_request(&self, state: &State, id: ClientId) -> Step {
        // It stands for every choice. A `Space` knows which of them are open.
        let chooses = || matches!(self.code.at(state.clients[id.index()].pc), Instruction::Choose(_));
        if self.has_choices && chooses() { Step::Choice(id, 0) } else { Step::Client(id) }
    }

    /// With serial clients, or waits that can time out.
    #[inline(never)]
    fn restricted_client_steps(&self, state: &State, out: &mut Vec<Step>) {
        let alone = match self.settings.overlap {
            Overlap::Any => None,
            Overlap::SerialClients => state.flags.alone.map(ClientId::index),
            _ => state.clients.iter().position(|client| client.session.is_in_engine()),
        };
        for (index, client) in state.clients.iter().enumerate() {
            let id = ClientId(index as u8);
            if self.waits_outside_engine && self.may_time_out(state, id) {
                out.push(Step::Timeout(id));
            }
            if client.pc == Pc::END || state.is_waiting(id) || alone.is_some_and(|only| only != index) {
                continue;
            }
            out.push(self.next_request(state, id));
            if self.settings.overlap == Overlap::SerialWithAborts {
                out.push(Step::Cancel(id));
            }
        }
    }
}

impl System for Machine {
    type State = State;
    type Step = Step;
    type Scratch = Scratch;

    fn initial(&self) -> State {
        let mut state = State {
            world: World::new(self.engine.clone(), self.settings.row_steps),
            clients: self.code.clients.iter().map(|client| ClientState::at(client.entry)).collect(),
            variables: self.code.variables.clone(),
            flags: state::Flags { crashes_left: self.settings.crashes, ..Default::default() },
        };
        state.world.manner.pace = self.pace();
        state.world.manner.sessions = self.settings.live.or(self.traits.server);
        state.world.manner.merges_numbers = self.settings.merges_numbers;
        if !self.numbers.is_empty() {
            state.world.extras.get_or_insert_default().sequences = Sequences::repeating(&self.numbers);
        }
        state.world.log.columns = (!self.settings.conflicts.is_row()).then(Box::default);
        if self.settings.timing {
            state.world.keep_timing(self.code.owners.len());
        }
        let mut scratch = Scratch::default();
        let mut turn = Turn::new(self, &mut state, &mut scratch);
        (0..self.code.clients.len()).for_each(|client| turn.run_to_request(ClientId(client as u8)));
        state
    }

    fn steps(&self, state: &State, out: &mut Vec<Step>) {
        if state.world.log.faults.contains(Anomaly::Panic) {
            return;
        }
        match state.flags.choice {
            Some(OpenChoice::Plan(_, choice)) => return out.extend((0..choice.options).map(Step::Plan)),
            Some(OpenChoice::Victim { members, likeliest }) => {
                let others = members.iter().filter(|&member| member != likeliest);
                return out.extend([likeliest].into_iter().chain(others).map(Step::Victim));
            }
            None => {}
        }
        let before = out.len();
        if state.flags.settling {
            out.push(Step::Settle);
        } else {
            self.client_steps(state, out);
            let mut actions = Vec::new();
            state.world.engine.actions(&mut actions);
            let has_client_step = out.len() > before;
            for &action in actions.iter().filter(|&&action| action != Action::Purge || has_client_step) {
                out.push(Step::Engine(action));
            }
            if state.flags.collectable && out.len() > before {
                out.push(Step::Collect);
            }
        }
        // A crash must not be what rescues a run that is stuck.
        if state.flags.crashes_left > 0 && out.len() > before {
            out.push(Step::Crash);
        }
    }

    fn apply(&self, state: &mut State, step: Step, scratch: &mut Scratch) {
        let turn = std::panic::AssertUnwindSafe(|| Turn::new(self, state, scratch).take(step));
        if let Err(panic) = std::panic::catch_unwind(turn) {
            state.world.log.faults.insert(Anomaly::Panic);
            let text =
                panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
            if scratch.buffers.tracing {
                let sentence = format!("The engine panicked: {}", text.unwrap_or("no message"));
                scratch.events.push(Event::Fault(Anomaly::Panic, sentence));
            }
        }
    }

    #[inline]
    fn fingerprint(&self, state: &State, into: &mut Fingerprinter) {
        state.fingerprint(into);
    }

    fn take_private_step(&self, state: &mut State, scratch: &mut Scratch) -> Option<Step> {
        self.private_step(state, scratch)
    }

    fn sufficient_steps(&self, state: &State, out: &mut Vec<Step>) {
        let first = out.len();
        self.steps(state, out);
        if self.settings.trusts(Hint::Interference) {
            self.keep_persistent(state, out, first);
        }
    }

    fn weigh(&self, state: &State, scratch: &mut Scratch, charge: &mut dyn FnMut(u64, u64) -> bool) {
        weight::weigh(state, scratch, charge);
    }

    #[inline]
    fn actor(&self, step: Step) -> usize {
        match step {
            Step::Client(client)
            | Step::Choice(client, _)
            | Step::Cancel(client)
            | Step::Timeout(client)
            | Step::Onward(client, _) => client.index(),
            _ => self.code.clients.len(),
        }
    }
}
