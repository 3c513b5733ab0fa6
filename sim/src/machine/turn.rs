//! Carrying out one step, with all that it sets off: aborts and woken waiters.

use std::sync::Arc;

use txplore_engine::{Abort, Begin, Cause, Context, Rest, Stop, TxnId, Value};

use super::code::{Instruction, Pc, Plan};
use super::recovery::error_of;
use super::state::OpenChoice;
use super::{
    ClientId, ClientState, Event, Incident, Machine, Overlap, Request, Response, Scratch, State, Step,
};
use crate::port::Pace;
use crate::session::{Connection, Driver};
use crate::{Halt, World};

pub(super) struct Turn<'a> {
    pub machine: &'a Machine,
    pub state: &'a mut State,
    pub scratch: &'a mut Scratch,
    pub cx: Context<'a>,
}

impl<'a> Turn<'a> {
    #[inline]
    pub fn new(machine: &'a Machine, state: &'a mut State, scratch: &'a mut Scratch) -> Self {
        let mut cx = Context::new(machine.db());
        cx.tries_choices = machine.settings.server_choices && machine.traits.server.is_some();
        Turn { machine, state, scratch, cx }
    }

    #[inline]
    pub fn take(&mut self, step: Step) {
        match step {
            Step::Client(client) => {
                if self.machine.settings.overlap == Overlap::SerialClients {
                    self.state.flags.alone = Some(client);
                }
                self.send(client);
            }
            Step::Onward(client, steps) => return (0..steps).for_each(|_| self.take(Step::Client(client))),
            Step::Plan(_) | Step::Victim(_) => self.choose(step),
            Step::Choice(client, choice) => {
                if let Instruction::Choose(targets) = self.machine.code.at(self.client(client).pc) {
                    self.client(client).pc = targets[usize::from(choice)];
                }
                self.run_to_request(client);
                self.send(client);
            }
            Step::Cancel(client) => self.give_up(client),
            Step::Timeout(client) => self.time_out(client),
            Step::Engine(action) => {
                self.record(|| Event::Acted(action));
                self.state.world.engine.act(&mut self.cx, action);
            }
            Step::Collect => {
                self.record(|| Event::Collected);
                self.state.flags.collectable = false;
                self.state.world.engine.collect();
            }
            Step::Crash => self.crash(),
            Step::Settle => {
                let wrote = self.state.world.engine.settle();
                self.record(|| Event::Settled(wrote));
                self.state.flags.settling = wrote;
                self.cx.wake_waiters();
            }
        }
        self.abort_victims();
        if self.cx.take_woken() || !self.machine.traits.wakes_waiters {
            self.wake_waiters();
        }
        if self.cx.tries_choices {
            self.machine.forget_plans(self.state);
        }
        if let Some((members, likeliest)) = self.cx.deadlock.take() {
            // If a plan is open too, the deadlock is found again when its members are next sent.
            self.state.flags.choice.get_or_insert(OpenChoice::Victim { members, likeliest });
        }
    }

    #[cold]
    fn choose(&mut self, step: Step) {
        match (self.state.flags.choice.take(), step) {
            (Some(OpenChoice::Plan(client, choice)), Step::Plan(option)) => {
                let plan = self.scratch.plans.get(usize::from(option)).cloned().unwrap_or_default();
                self.record(|| Event::Planned { client, plan });
                self.state.world.fix_plan(choice, option);
                self.send(client);
            }
            (Some(OpenChoice::Victim { members, .. }), Step::Victim(victim)) => {
                let wait = self.state.world.waiting.iter().find(|wait| wait.txn == victim);
                let rival = wait.and_then(|wait| (wait.blockers & members).first());
                self.cx.abort(victim, Abort::new(Cause::Deadlock, rival, None));
            }
            _ => {}
        }
        self.cx.wake_waiters();
    }

    /// The client's connection, and its variables.
    #[inline]
    pub fn connect(&mut self, client: ClientId) -> (Connection<'_, 'a>, &mut [Value]) {
        let State { world, clients, variables, .. } = &mut *self.state;
        let (session, buffers) = (&mut clients[client.index()].session, &mut self.scratch.buffers);
        let variables = &mut variables[self.machine.code.clients[client.index()].variables.clone()];
        (Connection { client, session, world, cx: &mut self.cx, buffers }, variables)
    }

    #[inline]
    pub fn client(&mut self, client: ClientId) -> &mut ClientState {
        &mut self.state.clients[client.index()]
    }

    #[inline]
    pub fn plan(&self, client: ClientId) -> Option<&'a Plan> {
        self.state.clients[client.index()].plan.map(|plan| self.machine.code.plan(plan))
    }

    #[inline]
    pub fn record(&mut self, event: impl FnOnce() -> Event) {
        if self.scratch.buffers.tracing {
            self.scratch.events.push(event());
        }
    }

    /// Sends the client's request, for the first time or again. Returns false if it waits.
    pub fn send(&mut self, id: ClientId) -> bool {
        let Some(plan) = self.plan(id) else { return true };
        let instruction = self.machine.code.at(self.client(id).pc);
        let is_resumed = self.scratch.buffers.tracing && self.state.is_waiting(id);
        let had_failed = self.client(id).session.has_failed();
        let result = self.request(id, plan, instruction);
        if let Some((_, passed)) = self.scratch.buffers.passing.take() {
            self.scratch.passed = passed;
        }
        if let Some(reason) = self.scratch.buffers.uncovered.take() {
            let line = self.machine.code.line_of(self.client(id).pc);
            self.state.world.add_incident(Incident::uncovered(id, line, reason));
        }
        if self.scratch.buffers.tracing {
            self.record_answer(id, instruction, is_resumed, &result);
        }
        match (result, instruction) {
            (Err(Halt::Engine(Stop::Wait(_))), _) => return false,
            (Ok(()), Instruction::Commit) if !had_failed => self.committed(id, plan),
            (Ok(()), Instruction::Run(_) | Instruction::Savepoint(_)) => {
                let txn = self.client(id).session.txn;
                self.client(id).pc = self.client(id).pc.next();
                self.run_to_request(id);
                self.tell_rest(id);
                // On a server, others can run between a statement's last row and its own commit.
                let is_apart = self.machine.pace() != Pace::Statement
                    && matches!(instruction, Instruction::Run(statement) if statement.writes());
                if plan.options.autocommit && !is_apart && !self.cx.is_victim(txn) {
                    self.send(id);
                }
            }
            (Ok(()), _) => {
                if matches!(instruction, Instruction::Commit) {
                    self.record(|| Event::Discarded { client: id });
                }
                self.connect(id).0.rollback();
                self.go_past_end(id, plan);
            }
            (Err(Halt::Pause), _) => {}
            (Err(Halt::Choose(choice)), _) => self.state.flags.choice = Some(OpenChoice::Plan(id, choice)),
            (Err(Halt::Engine(Stop::Abort(abort))), _) => self.aborted(id, plan, abort.cause),
            (Err(halt), _) => self.failed(id, &halt),
        }
        true
    }

    /// Tells the engine if the client's transaction will read no more, so that states can merge whatever it
    /// would have seen. A catch could lead to another read, and collection asks every reader.
    #[inline]
    fn tell_rest(&mut self, id: ClientId) {
        let (code, client) = (&self.machine.code, *self.client(id));
        let ends = |it: &Instruction| matches!(it, Instruction::Commit | Instruction::Rollback);
        let locks = |it: &&Instruction| matches!(it, Instruction::Run(it) if it.locks_all_it_reads());
        let ahead = &code.instructions[client.pc.0 as usize..];
        let rest = if ends(&ahead[0]) {
            Rest::Nothing
        } else if self.machine.traits.server.is_some() && ahead.iter().find(|it| !locks(it)).is_some_and(ends)
        {
            Rest::NoPlainReads
        } else {
            return;
        };
        if client.has_begun() && code.pool_of(id).is_none() && !self.machine.settings.collect {
            self.state.world.engine.foresee(client.session.txn, rest);
        }
    }

    #[inline]
    fn request(&mut self, id: ClientId, plan: &Plan, instruction: &Instruction) -> Result<(), Halt> {
        let (mut connection, variables) = self.connect(id);
        let mut begin = Begin::default();
        begin.options = plan.options;
        begin.restarts = connection.session.restarts;
        begin.never_writes = plan.declared.never_writes;
        begin.footprint = &plan.declared.footprint;
        begin.statements = plan.declared.statements;
        match instruction {
            Instruction::Run(it) if connection.session.has_failed() && it.is_part_of_commit() => Ok(()),
            Instruction::Savepoint(command) => connection.savepoint(&begin, command),
            Instruction::Run(statement) => connection.run(&begin, statement.as_ref(), variables),
            Instruction::Commit => connection.commit(&begin).map(drop),
            _ => Ok(()),
        }
    }

    #[cold]
    pub fn record_answer(
        &mut self,
        id: ClientId,
        instruction: &Instruction,
        resumed: bool,
        result: &Result<(), Halt>,
    ) {
        let (txn, line) = (self.client(id).session.txn, self.machine.code.line_of(self.client(id).pc));
        let Scratch { buffers, events, plans, .. } = &mut *self.scratch;
        let output = buffers.output.take();
        let reply = match result {
            Ok(()) => Response::Done(output),
            Err(Halt::Pause) if self.machine.pace() == Pace::Row => {
                Response::Paused("one row further".to_owned())
            }
            Err(Halt::Pause) => Response::Paused(buffers.progress_in_words(self.cx.db)),
            Err(Halt::Choose(_)) => return *plans = std::mem::take(&mut buffers.plans),
            Err(Halt::Engine(Stop::Wait(holders))) => Response::Waits(*holders),
            Err(Halt::Engine(Stop::Abort(abort))) => Response::Aborted(*abort),
            Err(halt) => Response::Failed(error_of(halt)),
        };
        let request = match instruction {
            Instruction::Run(statement) => Request::Statement(Arc::clone(statement)),
            Instruction::Savepoint(command) => Request::Savepoint(command.clone()),
            Instruction::Commit => Request::Commit,
            _ => Request::Rollback,
        };
        if !(resumed && matches!(reply, Response::Waits(_))) {
            events.push(Event::Answered { txn, request, line, resumed, reply });
        }
        events.extend(buffers.faults.drain(..).map(|(fault, sentence)| Event::Fault(fault, sentence)));
    }

    fn committed(&mut self, id: ClientId, plan: &Plan) {
        self.state.flags.broken |= self.client(id).broken;
        self.start_settling();
        self.go_past_end(id, plan);
    }

    /// Goes on after the commit or rollback that the client has sent.
    #[inline]
    fn go_past_end(&mut self, id: ClientId, plan: &Plan) {
        let next = self.client(id).pc.next();
        self.go_to(id, self.machine.code.pool_of(id).map_or(plan.end, |_| next));
    }

    /// Without a crash to come, nothing can tell the durable writes apart, so they are made at once.
    #[inline]
    pub fn start_settling(&mut self) {
        self.state.flags.settling = self.state.flags.crashes_left > 0;
        while !self.state.flags.settling && self.state.world.engine.settle() {}
    }

    /// Goes on at `pc`, outside any transaction.
    #[inline]
    pub fn go_to(&mut self, id: ClientId, pc: Pc) {
        *self.client(id) = ClientState::at(pc);
        self.state.flags.collectable = self.machine.settings.collect;
        self.run_to_request(id);
    }
}

impl<'a> Driver<'a> for Turn<'a> {
    #[inline]
    fn shared(&mut self) -> (&World, &mut Context<'a>) {
        (&self.state.world, &mut self.cx)
    }

    #[inline]
    fn send_again(&mut self, client: ClientId) -> bool {
        self.send(client)
    }

    fn abort(&mut self, txn: TxnId, abort: Abort) -> bool {
        let id = self.machine.owner(txn);
        let session = self.client(id).session;
        let Some(plan) = self.plan(id).filter(|_| session.txn == txn && session.is_in_engine()) else {
            return false;
        };
        self.record(|| Event::Aborted { txn, abort });
        self.aborted(id, plan, abort.cause);
        true
    }

    #[inline]
    fn is_held_up(&mut self) -> bool {
        self.state.flags.settling || self.state.flags.choice.is_some() || self.cx.deadlock.is_some()
    }
}
