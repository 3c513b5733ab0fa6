//! What clients do. The generator and the readers of SQL and textbook notation all produce this.

use std::any::Any;
use std::fmt::{self, Debug};
use std::sync::Arc;

use txplore_engine::{Access, Database, Stop, TableId, TxnOptions, Value};

use crate::session::SavepointCommand;
use crate::{ColumnUse, ErrorClass, PlanChoice, SqlError, StatementContext};

/// A database and the clients that run against it.
#[derive(Clone, Debug)]
pub struct Workload {
    pub db: Arc<Database>,
    pub clients: Vec<Client>,
}

/// One connection, which runs its program in order.
#[derive(Clone, Debug)]
pub struct Client {
    pub name: String,
    /// The first value of each of its variables.
    pub variables: Vec<Value>,
    pub program: Vec<Item>,
}

/// A line of the user's file, counted from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
pub struct Line(pub u32);

impl fmt::Display for Line {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.0)
    }
}

/// A piece of a client's program. Statements, savepoints, commits and rollbacks are steps; the rest takes no time.
#[derive(Clone, Debug)]
pub enum Item {
    /// It commits at the end of `body`, unless something ends it earlier. Transactions do not nest.
    Transaction {
        options: TxnOptions,
        body: Vec<Item>,
    },
    /// Outside a transaction it is one of its own, which commits in the same step.
    Statement(Arc<dyn Statement>),
    If {
        condition: Arc<dyn Condition>,
        then: Vec<Item>,
        otherwise: Vec<Item>,
    },
    /// Broken unless `condition` is true. In a transaction it counts only if that commits.
    Assert {
        name: String,
        condition: Arc<dyn Condition>,
    },
    Assign(Arc<dyn Assignment>),
    /// Repeats `body` until an [`Exit`](Item::Exit). The variable at `turns` counts the turns of it
    /// and of all loops inside it.
    Loop {
        turns: usize,
        body: Vec<Item>,
    },
    /// Leaves the innermost loop.
    Exit,
    /// After an error in `body` the first catch that names it runs. The transaction is then as the
    /// server has left it.
    Try {
        body: Vec<Item>,
        catches: Vec<Catch<Item>>,
        /// Whether a new transaction follows one that MariaDB has aborted, as with `autocommit` off.
        reopens: bool,
    },
    Savepoint(SavepointCommand),
    /// It and a rollback skip the rest of their transaction's body.
    Commit,
    Rollback,
    /// Stands right after a commit or rollback, and runs before the rest is skipped.
    Afterwards(Vec<Item>),
    /// What follows stands in this line, up to the next such item.
    Line(Line),
}

/// What a client does about some errors.
#[derive(Clone, Debug)]
pub struct Catch<T> {
    pub errors: Vec<ErrorClass>,
    pub body: Vec<T>,
}

impl Item {
    /// It and all inside it, in the order of the text.
    pub fn flattened(&self) -> Vec<&Item> {
        let mut all = Vec::new();
        Item::visit(std::slice::from_ref(self), &mut |item| all.push(item));
        all
    }

    /// Meets `items` and all inside them, in the order of the text.
    pub(crate) fn visit<'a>(items: &'a [Item], meet: &mut impl FnMut(&'a Item)) {
        for item in items {
            meet(item);
            match item {
                Item::Transaction { body, .. } | Item::Loop { body, .. } | Item::Afterwards(body) => {
                    Item::visit(body, meet)
                }
                Item::If { then, otherwise, .. } => {
                    [then, otherwise].into_iter().for_each(|it| Item::visit(it, meet))
                }
                Item::Try { body, catches, .. } => {
                    Item::visit(body, meet);
                    catches.iter().for_each(|catch| Item::visit(&catch.body, meet));
                }
                _ => {}
            }
        }
    }

    /// The lists of items right inside it.
    pub fn insides(&mut self) -> Vec<&mut Vec<Item>> {
        match self {
            Item::Transaction { body, .. } | Item::Loop { body, .. } | Item::Afterwards(body) => vec![body],
            Item::If { then, otherwise, .. } => vec![then, otherwise],
            Item::Try { body, catches, .. } => {
                [body].into_iter().chain(catches.iter_mut().map(|it| &mut it.body)).collect()
            }
            _ => Vec::new(),
        }
    }
}

/// Something that reads and writes rows through a [`StatementContext`]. It prints as the user wrote it.
pub trait Statement: Any + fmt::Display + Debug + Send + Sync {
    /// Runs it from the start. After a wait it is run from the start again and gets the same
    /// answers up to there, so it must be deterministic and assign `variables` only at its end.
    fn run(&self, port: &mut StatementContext, variables: &mut [Value]) -> Result<(), Halt>;

    /// Appends all rows that it could touch in any run. `constants` has the value of each variable
    /// that no statement of its client assigns. Missing a row here makes searches unsound.
    fn footprint(&self, constants: &[Option<Value>], out: &mut Vec<Access>);

    /// Whether it is an insert, update or delete, or locks what it reads.
    fn writes(&self) -> bool;

    /// Whether it is sure to make no plain read. Claiming that wrongly makes searches unsound.
    fn locks_all_it_reads(&self) -> bool {
        false
    }

    /// Whether others can tell when it runs by something that the engine never sees, such as the
    /// order of generated numbers. Missing that makes searches unsound.
    fn bypasses_engine(&self, _merges_numbers: bool) -> bool {
        false
    }

    /// Whether it uses named locks, or a wait of it can time out. Missing that makes searches unsound.
    fn waits_outside_engine(&self) -> bool {
        self.may_time_out()
    }

    /// Whether it fails once it has waited too long for any lock.
    fn may_time_out(&self) -> bool {
        false
    }

    /// Whether the engine hears of it. A lock of tables comes before a transaction's snapshot.
    fn reaches_engine(&self) -> bool {
        true
    }

    /// Whether a server does this as part of the commit that follows, so that its error ends the transaction.
    fn is_part_of_commit(&self) -> bool {
        false
    }

    /// Appends the topic of each plan that it may choose, apart from [`Topic::LASTING`](crate::Topic::LASTING).
    #[doc(hidden)]
    fn topics(&self, _out: &mut Vec<crate::Topic>) {}

    /// What it does with the columns of `table`. Missing one makes conflicts on columns unsound.
    fn columns_of(&self, table: TableId) -> ColumnUse {
        ColumnUse::whole(table)
    }

    /// Whether it may assign the variable at this position.
    fn assigns(&self, _variable: usize) -> bool {
        false
    }
}

/// A test of a client's variables.
pub trait Condition: Any + Debug + Send + Sync {
    /// Null counts as false.
    fn holds(&self, variables: &[Value]) -> Result<bool, SqlError>;
}

/// A change to a client's variables.
pub trait Assignment: Any + Debug + Send + Sync {
    fn apply(&self, variables: &mut [Value]) -> Result<(), SqlError>;

    /// Whether it may assign the variable at this position.
    fn assigns(&self, variable: usize) -> bool;
}

/// Why a statement did not reach its end.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Halt {
    Engine(Stop),
    /// Its step is used up, when steps are less than statements.
    Pause,
    /// The scheduler has to pick its plan.
    Choose(PlanChoice),
    Error(Box<SqlError>),
}

impl From<Stop> for Halt {
    fn from(stop: Stop) -> Halt {
        Halt::Engine(stop)
    }
}

impl From<SqlError> for Halt {
    fn from(error: SqlError) -> Halt {
        Halt::Error(Box::new(error))
    }
}

/// What a statement gave back to its client.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Output {
    /// Empty if it is no query and has no `returning`.
    pub columns: Vec<String>,
    pub rows: Vec<Vec<Value>>,
    /// The rows inserted, updated or deleted, if it is such a statement.
    pub changed: Option<usize>,
}

/// Prints the rows on one line, or how many changed.
impl fmt::Display for Output {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 6;
        let row = |values: &Vec<Value>| {
            let literals: Vec<String> = values.iter().map(Value::to_string).collect();
            if let [only] = &literals[..] { only.clone() } else { format!("({})", literals.join(", ")) }
        };
        let shown = self.rows.iter().take(SHOWN).map(row).collect::<Vec<_>>().join(", ");
        match (self.rows.len(), self.changed) {
            (0, Some(1)) => f.write_str("1 row"),
            (0, Some(count @ 2..)) => write!(f, "{count} rows"),
            (0, _) => f.write_str("no row"),
            (..=SHOWN, _) => f.write_str(&shown),
            (count, _) => write!(f, "{shown} and {} more", count - SHOWN),
        }
    }
}
