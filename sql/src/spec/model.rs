//! Sessions on a simulated engine.

use std::time::Duration;

use txplore_engine::parts::deadlock::cycle_through;
use txplore_engine::{Abort, Access, Action, Begin, Cause, Context, EngineSpec, Stop, TxnId, TxnSet};
use txplore_sim::{Halt, PortBuffers, SqlError, Statement, World};

use super::dialect::Dialect;
use super::session::{Block, Effect, IN_FAILED_BLOCK, Session};
use super::{Reply, Script, SessionId, Sessions, Spec};
use crate::{Compiled, Control, Sql};

const DEADLOCK_TIMEOUT: Duration = Duration::from_secs(1);

/// A permutation has more transactions than an engine can tell apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a permutation has more than {} transactions; shorten it", TxnId::LIMIT)]
#[non_exhaustive]
pub struct TooManyTransactions;

/// See the module's documentation.
pub struct Model<'a> {
    spec: &'a Spec,
    engine: &'a EngineSpec,
    dialect: Dialect,
    world: World,
    cx: Context<'a>,
    buffers: PortBuffers,
    /// All that any step could touch, for engines that ask.
    footprint: Vec<Access>,
    sessions: Vec<Session>,
    /// The sessions that wait and for whom, longest first.
    waiting: Vec<(usize, TxnSet)>,
    /// The victim of a deadlock that lasts until time passes, as PostgreSQL's do.
    deadlocked: Option<TxnId>,
    transactions: usize,
}

impl<'a> Model<'a> {
    pub fn new(spec: &'a Spec, engine: &'a EngineSpec) -> Self {
        let (mut buffers, mut footprint) = (PortBuffers::default(), Vec::new());
        buffers.tracing = true;
        for action in spec.steps.iter().flat_map(|step| step.script.actions()) {
            if let (Compiled::Sql(sql), true) =
                (&action.compiled, engine.engine().traits().lookahead.footprint)
            {
                sql.footprint(&[], &mut footprint);
            }
        }
        Model {
            spec,
            engine,
            dialect: Dialect::of_engine(engine.name()),
            world: World::new(engine.engine().boxed(), false),
            cx: Context::new(spec.catalog.db()),
            buffers,
            footprint,
            sessions: Vec::new(),
            waiting: Vec::new(),
            deadlocked: None,
            transactions: 0,
        }
    }

    fn statement(&mut self, at: usize, sql: &Sql, text: &str) -> Result<Reply, Halt> {
        let session = &mut self.sessions[at];
        if session.block == Block::Failed {
            return Err(SqlError::new(IN_FAILED_BLOCK).into());
        }
        if session.block == Block::None {
            (session.block, session.options.autocommit) = (Block::Implicit, true);
        }
        if session.options.read_only && sql.writes() {
            let verb = text.split(|c: char| !c.is_alphabetic()).next().unwrap_or_default().to_uppercase();
            let clause = if verb != "SELECT" {
                ""
            } else if text.to_lowercase().contains("share") {
                " FOR SHARE"
            } else {
                " FOR UPDATE"
            };
            return Err(
                SqlError::new(format!("cannot execute {verb}{clause} in a read-only transaction")).into()
            );
        }
        let (txn, has_begun) = session.txn.get_or_insert_with(|| {
            self.transactions += 1;
            (TxnId(self.transactions as u8 - 1), false)
        });
        if !*has_begun {
            let mut begin = Begin::default();
            (begin.options, begin.footprint, begin.statements) = (session.options, &self.footprint, u16::MAX);
            self.world.begin(&mut self.cx, *txn, &begin)?;
            *has_begun = true;
        }
        self.world.run(&mut self.cx, &mut self.buffers, (*txn, 0), sql, &mut [])?;
        Ok(self.dialect.reply(self.buffers.output.take().unwrap_or_default(), sql.columns()))
    }

    fn commit(&mut self, at: usize) -> Result<(), Halt> {
        if let Some((txn, _)) = self.sessions[at].txn {
            self.world.commit(&mut self.cx, txn)?;
            while self.world.engine.settle() {}
            self.sessions[at].txn = None;
        }
        Ok(())
    }

    fn roll_back(&mut self, at: usize) {
        if let Some((txn, _)) = self.sessions[at].txn.take() {
            self.world.rollback(&mut self.cx, txn);
        }
    }

    fn control(&mut self, at: usize, control: &Control, is_alone: bool) -> Result<Reply, Halt> {
        match self.sessions[at].control(self.dialect, control, is_alone) {
            Effect::None => {}
            Effect::Commit => self.commit(at)?,
            Effect::Rollback => self.roll_back(at),
            Effect::Error(message) => return Err(SqlError::new(message).into()),
        }
        Ok(Reply::Done)
    }

    /// Goes on with the session's script. PostgreSQL makes one transaction of a script's statements
    /// outside `begin`, and MariaDB one of each.
    fn go_on(&mut self, at: usize) -> Result<(), Halt> {
        while let Some((script, done)) = self.sessions[at].running.clone() {
            let action = script.actions().get(done);
            let is_between = done > 0 && self.dialect == Dialect::MariaDb && !self.is_waiting(at);
            if self.sessions[at].block == Block::Implicit && (action.is_none() || is_between) {
                self.commit(at)?;
                self.sessions[at].leave_block();
            }
            if let Some(action) = action {
                let reply = match &action.compiled {
                    Compiled::Sql(sql) => self.statement(at, sql, &action.text)?,
                    Compiled::Control(control) => self.control(at, control, script.actions().len() == 1)?,
                };
                let session = &mut self.sessions[at];
                session.replies.push(reply);
                session.deadlock_timeout = action.deadlock_timeout.or(session.deadlock_timeout);
            }
            self.sessions[at].running = action.is_some().then(|| (script.clone(), done + 1));
            self.waiting.retain(|&(waiter, _)| waiter != at);
        }
        Ok(())
    }

    fn is_waiting(&self, at: usize) -> bool {
        self.waiting.iter().any(|&(waiter, _)| waiter == at)
    }

    /// Returns false if the session waits where it did before.
    fn advance(&mut self, at: usize) -> Result<bool, TooManyTransactions> {
        if let Some((script, done)) = &self.sessions[at].running {
            let starts_one = |action: &&super::Action| matches!(action.compiled, Compiled::Sql(_));
            if self.transactions + script.actions()[*done..].iter().filter(starts_one).count() > TxnId::LIMIT
            {
                return Err(TooManyTransactions);
            }
        }
        match self.go_on(at) {
            Ok(()) => {}
            Err(Halt::Engine(Stop::Wait(blockers))) => match self.waiting.iter_mut().find(|it| it.0 == at) {
                Some(wait) => {
                    wait.1 = blockers;
                    return Ok(false);
                }
                None => self.waiting.push((at, blockers)),
            },
            Err(Halt::Engine(Stop::Abort(abort))) => self.fail(at, self.dialect.abort(abort.cause), false),
            Err(Halt::Error(error)) => self.fail(at, self.dialect.error(&error.message), true),
            Err(_) => self.fail(at, self.dialect.error("could not obtain lock on row"), true),
        }
        Ok(true)
    }

    /// Ends the session's script with an error. With `may_go_on` the engine can keep the transaction.
    fn fail(&mut self, at: usize, error: Reply, may_go_on: bool) {
        self.waiting.retain(|&(waiter, _)| waiter != at);
        let session = &mut self.sessions[at];
        session.running = None;
        session.replies.push(error);
        let (block, is_mariadb) = (session.block, self.dialect == Dialect::MariaDb);
        let mut undo = |(txn, _)| self.world.undo_statement(&mut self.cx, txn);
        if may_go_on && block == Block::Explicit && session.txn.map_or(is_mariadb, &mut undo) {
            return;
        }
        match block {
            Block::Explicit | Block::Failed if !is_mariadb => session.block = Block::Failed,
            // The level of a transaction that MariaDB has aborted lasts for one more statement.
            Block::Explicit => session.block = Block::None,
            _ => session.leave_block(),
        }
        self.roll_back(at);
    }

    fn session_of(&self, txn: TxnId) -> Option<usize> {
        self.sessions.iter().position(|session| session.txn.is_some_and(|(own, _)| own == txn))
    }

    /// A session that is idle learns of it with its next script.
    fn abort(&mut self, txn: TxnId, cause: Cause) -> bool {
        self.session_of(txn).inspect(|&at| self.fail(at, self.dialect.abort(cause), false)).is_some()
    }

    fn abort_victims(&mut self) -> bool {
        let mut any = false;
        while let Some((txn, Abort { cause, .. })) = self.cx.take_victim() {
            match (cause, self.dialect) {
                (Cause::Deadlock, Dialect::Postgres) => _ = self.deadlocked.get_or_insert(txn),
                _ => any |= self.abort(txn, cause),
            }
        }
        any
    }

    /// Lets the waiting sessions go on, longest waiting first, until none gets further.
    fn settle(&mut self) -> Result<(), TooManyTransactions> {
        self.abort_victims();
        self.deadlocked = None;
        let mut place = 0;
        while let Some(&(waiter, _)) = self.waiting.get(place) {
            let went_on = self.advance(waiter)? | self.abort_victims() | self.cx.take_woken();
            (place, self.deadlocked) = if went_on { (0, None) } else { (place + 1, self.deadlocked) };
        }
        while let Some(action) = self.action(|action| !matches!(action, Action::Timeout(_))) {
            self.world.engine.act(&mut self.cx, action);
        }
        Ok(())
    }

    fn action(&self, wanted: impl Fn(&Action) -> bool) -> Option<Action> {
        let mut actions = Vec::new();
        self.world.engine.actions(&mut actions);
        actions.into_iter().find(wanted)
    }

    /// The member of `victim`'s cycle whose `deadlock_timeout` runs out first.
    fn least_patient(&self, victim: TxnId) -> TxnId {
        let edge = |&(at, blockers): &(usize, TxnSet)| Some((self.sessions[at].txn?.0, blockers));
        let cycle = cycle_through(victim, &self.waiting.iter().filter_map(edge).collect::<Vec<_>>());
        let timeout = |txn| self.session_of(txn).and_then(|at| self.sessions[at].deadlock_timeout);
        cycle
            .iter()
            .min_by_key(|&txn| (timeout(txn).unwrap_or(DEADLOCK_TIMEOUT), txn != victim))
            .unwrap_or(victim)
    }
}

impl Sessions for Model<'_> {
    type Error = TooManyTransactions;

    fn reset(&mut self) -> Result<(), Self::Error> {
        self.world = World::new(self.engine.engine().boxed(), false);
        self.sessions.clear();
        self.sessions.resize_with(self.spec.sessions.len() + 1, Session::default);
        self.waiting.clear();
        self.buffers.faults.clear();
        (self.deadlocked, self.transactions) = (None, 0);
        Ok(())
    }

    fn send(&mut self, SessionId(at): SessionId, script: &Script) -> Result<(), Self::Error> {
        let session = &mut self.sessions[at];
        if session.replies.is_empty() {
            session.running = Some((script.clone(), 0));
            self.advance(at)?;
        } else if script
            .actions()
            .iter()
            .any(|it| matches!(it.compiled, Compiled::Control(Control::Commit | Control::Rollback)))
        {
            session.leave_block();
        }
        self.settle()
    }

    fn take(&mut self, SessionId(at): SessionId) -> Option<Vec<Reply>> {
        let session = &mut self.sessions[at];
        session.running.is_none().then(|| std::mem::take(&mut session.replies))
    }

    fn wait(&mut self) -> Result<bool, Self::Error> {
        match (self.deadlocked, self.action(|_| true)) {
            (Some(victim), _) => _ = self.abort(self.least_patient(victim), Cause::Deadlock),
            (None, Some(timeout)) => self.world.engine.act(&mut self.cx, timeout),
            (None, None) => return Ok(false),
        }
        self.settle().map(|()| true)
    }

    fn cancel(&mut self, SessionId(at): SessionId) -> Result<(), Self::Error> {
        self.fail(at, self.dialect.error("canceling statement due to user request"), true);
        self.settle()
    }
}
