//! Programs flattened to instructions, so that a client's place is one number.

use std::ops::Range;
use std::sync::Arc;

use txplore_engine::{Access, Lookahead, TxnId, TxnOptions, Value};

use super::ClientId;
use crate::session::SavepointCommand;
use crate::{Assignment, Condition, ErrorClass, Line, SqlState, Statement};

/// A position in [`Code::instructions`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Pc(pub u32);

impl Pc {
    /// Every client ends here.
    pub const END: Pc = Pc(0);

    #[inline]
    pub fn next(self) -> Pc {
        Pc(self.0 + 1)
    }
}

/// A position in [`Code::plans`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct PlanId(pub u16);

#[derive(Clone, Debug)]
pub(crate) enum Instruction {
    End,
    Begin(PlanId),
    Run(Arc<dyn Statement>),
    Commit,
    Rollback,
    Jump(Pc),
    /// Falls through if the condition holds. An error outside a transaction goes on at `end`.
    Branch {
        condition: Arc<dyn Condition>,
        otherwise: Pc,
        end: Pc,
    },
    /// `name` is a position in [`Code::asserts`].
    Assert {
        name: u8,
        condition: Arc<dyn Condition>,
    },
    /// The scheduler picks where to go on.
    Choose(Vec<Pc>),
    Savepoint(SavepointCommand),
    Assign(Arc<dyn Assignment>),
    /// Counts a turn of a loop in the variable `turns`, and starts the next.
    Repeat {
        turns: usize,
        start: Pc,
    },
    /// Sets a variable to null.
    Clear(usize),
    /// Begins a transaction with the next id of the client's [`Pool`], unless one is open.
    Open(PlanId),
    /// Jumps unless the client's connection is in this state.
    Unless(Guard, Pc),
}

/// What only shows in a run, for a client with a [`Pool`].
#[derive(Clone, Copy, Debug)]
pub(crate) enum Guard {
    InTransaction,
    /// In the transaction of a single statement.
    OnItsOwn,
    /// In a transaction that a `begin` commits, as MariaDB's does.
    BeginCommits,
}

/// The ids of a client whose text does not tell which transactions it runs: it repeats them, or goes
/// on after errors. Its plans leave `txn` and `end` unused.
#[derive(Clone, Debug)]
pub(crate) struct Pool {
    pub client: ClientId,
    pub ids: Range<u8>,
    /// Its outermost transactions, loops and tries. An error that nobody catches leaves the whole.
    pub outermost: Vec<Range<u32>>,
    /// Innermost first.
    pub handlers: Vec<Handler>,
}

/// One catch of a try.
#[derive(Clone, Debug)]
pub(crate) struct Handler {
    pub guarded: Range<u32>,
    pub errors: Vec<ErrorClass>,
    pub start: Pc,
    pub reopens: bool,
}

impl Pool {
    pub fn handler(&self, pc: Pc, state: SqlState) -> Option<&Handler> {
        let catches = |it: &&Handler| it.errors.iter().any(|class| class.includes(state));
        self.handlers.iter().filter(|it| it.guarded.contains(&pc.0)).find(catches)
    }

    /// Where the client goes on after an error at `pc` that it does not catch.
    pub fn way_out(&self, pc: Pc) -> Option<Pc> {
        self.outermost.iter().find(|it| it.contains(&pc.0)).map(|it| Pc(it.end))
    }
}

/// One transaction of a program, with what the engine asked to know about it.
#[derive(Clone, Debug)]
pub(crate) struct Plan {
    pub txn: TxnId,
    pub options: TxnOptions,
    /// Where a retry starts.
    pub start: Pc,
    /// Where the client goes on when the transaction has ended.
    pub end: Pc,
    pub declared: Declared,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Declared {
    pub never_writes: bool,
    pub footprint: Vec<Access>,
    pub statements: u16,
}

impl Declared {
    pub fn new(statements: &[&dyn Statement], constants: &[Option<Value>], wanted: Lookahead) -> Self {
        let mut declared = Declared {
            never_writes: wanted.never_writes && !statements.iter().any(|statement| statement.writes()),
            footprint: Vec::new(),
            statements: if wanted.statements { statements.len() as u16 } else { 0 },
        };
        if wanted.footprint {
            statements.iter().for_each(|statement| statement.footprint(constants, &mut declared.footprint));
        }
        declared
    }

    /// A footprint is a set: its order and repetitions mean nothing.
    pub fn says_the_same_as(&self, other: &Declared) -> bool {
        let within =
            |a: &Declared, b: &Declared| a.footprint.iter().all(|access| b.footprint.contains(access));
        (self.never_writes, self.statements) == (other.never_writes, other.statements)
            && within(self, other)
            && within(other, self)
    }
}

/// A workload that cannot be run.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum WorkloadError {
    #[error("the workload has more than {limit} {what}")]
    TooLarge { what: &'static str, limit: usize },
    #[error("client {0} begins a transaction inside another")]
    Nested(String),
    #[error("client {0} has a commit or rollback outside any transaction")]
    NoTransaction(String),
    #[error("this engine does not model recovery, so it cannot be crashed")]
    CannotCrash,
    #[error("a retry repeats a program, so retries need one workload at a time")]
    NeedsPrograms,
    #[error("a statement looks at more than {rows} rows; cut its tables down to the rows that matter")]
    Overrun { rows: usize },
}

#[derive(Clone, Debug)]
pub(crate) struct ClientCode {
    pub name: String,
    pub entry: Pc,
    /// Its part of the state's variables.
    pub variables: Range<usize>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Code {
    pub instructions: Vec<Instruction>,
    /// The first instruction of each run of them that stands in one line.
    pub(super) lines: Vec<(Pc, Line)>,
    pub plans: Vec<Plan>,
    pub clients: Vec<ClientCode>,
    pub variables: Vec<Value>,
    pub asserts: Vec<String>,
    pub txn_names: Vec<String>,
    pub owners: Vec<ClientId>,
    /// What each statement may touch, with its place and its client.
    pub footprints: Vec<(Pc, ClientId, Access)>,
    pub pools: Vec<Pool>,
}

pub(crate) fn at_most(count: usize, limit: usize, what: &'static str) -> Result<(), WorkloadError> {
    if count <= limit { Ok(()) } else { Err(WorkloadError::TooLarge { what, limit }) }
}

impl Code {
    pub fn empty() -> Self {
        Code { instructions: vec![Instruction::End], ..Code::default() }
    }

    pub fn here(&self) -> Pc {
        Pc(self.instructions.len() as u32)
    }

    pub fn push(&mut self, instruction: Instruction) -> Pc {
        self.instructions.push(instruction);
        Pc(self.here().0 - 1)
    }

    #[inline]
    pub fn at(&self, pc: Pc) -> &Instruction {
        &self.instructions[pc.0 as usize]
    }

    pub fn line_of(&self, pc: Pc) -> Option<Line> {
        self.lines[..self.lines.partition_point(|(first, _)| first.0 <= pc.0)].last().map(|&(_, line)| line)
    }

    /// Something that the statement at `pc` may touch.
    #[inline]
    pub fn first_access(&self, pc: Pc) -> Option<&Access> {
        let (at, _, access) = self.footprints.get(self.footprints.partition_point(|it| it.0.0 < pc.0))?;
        (*at == pc).then_some(access)
    }

    #[inline]
    pub fn pool_of(&self, client: ClientId) -> Option<&Pool> {
        self.pools.iter().find(|pool| pool.client == client)
    }

    #[inline]
    pub fn plan(&self, plan: PlanId) -> &Plan {
        &self.plans[usize::from(plan.0)]
    }
}
