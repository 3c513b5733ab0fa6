//! Expressions whose names are resolved and whose types are checked.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::ops::Range;
use std::sync::Arc;

use txplore_engine::{ColumnId, TableId, Value};
use txplore_sim::SqlState;

use crate::locks::LockCall;
use crate::plan::Select;
use crate::value::{Arithmetic, Domain, Function, Type, now};

/// A position in a statement's frame, which has room for one row of each table that it reads.
pub type Slot = usize;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Expr {
    Const(Value),
    /// A position among the client's variables.
    Variable(usize),
    Slot(Slot),
    /// A part that was computed early and failed. It only counts if it is reached.
    Error(SqlState, String),
    Apply(Op, Vec<Expr>),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    And,
    Or,
    Not,
    IsNull,
    /// `is not distinct from`.
    Same,
    /// Whether the first argument compares like this to any of the others. With one other it is a
    /// plain comparison, and with `=` it is `in`.
    Compare(Comparison),
    /// Pairs of a condition and a result, then the result if none holds.
    Case,
    Coalesce,
    Arithmetic(Arithmetic, Type),
    /// MariaDB's arithmetic on exact numbers, which rounds only the result of a chain of these.
    Decimal(Arithmetic),
    Cast(Domain),
    /// The conversion of a value for its column.
    Store(Domain),
    Call(Function),
    Scalar(Subquery),
    Exists(Subquery),
    /// Like `Compare`, with the others from a subquery.
    Any(Comparison, Subquery),
    /// Like `Compare`, with the others from an array of this type of elements.
    AnyElement(Comparison, Type),
    /// A uuid that nothing else has. The number tells the calls in a text apart, and the table is the
    /// one that the statement writes.
    NewUuid(usize, TableId),
    /// `nextval` of the sequence that is this column's counter.
    NextValue(TableId, ColumnId),
    Lock(LockCall),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    AtMost,
    Greater,
    AtLeast,
}

impl Comparison {
    #[inline]
    pub fn holds(self, order: Ordering) -> bool {
        match self {
            Comparison::Equal => order.is_eq(),
            Comparison::NotEqual => order.is_ne(),
            Comparison::Less => order.is_lt(),
            Comparison::AtMost => order.is_le(),
            Comparison::Greater => order.is_gt(),
            Comparison::AtLeast => order.is_ge(),
        }
    }

    /// The same test with its sides swapped.
    pub fn mirrored(self) -> Comparison {
        match self {
            Comparison::Less => Comparison::Greater,
            Comparison::AtMost => Comparison::AtLeast,
            Comparison::Greater => Comparison::Less,
            Comparison::AtLeast => Comparison::AtMost,
            symmetric => symmetric,
        }
    }

    pub fn negated(self) -> Comparison {
        match self {
            Comparison::Equal => Comparison::NotEqual,
            Comparison::NotEqual => Comparison::Equal,
            Comparison::Less => Comparison::AtLeast,
            Comparison::AtMost => Comparison::Greater,
            Comparison::Greater => Comparison::AtMost,
            Comparison::AtLeast => Comparison::Less,
        }
    }

    pub fn sign(self) -> &'static str {
        match self {
            Comparison::Equal => "=",
            Comparison::NotEqual => "<>",
            Comparison::Less => "<",
            Comparison::AtMost => "<=",
            Comparison::Greater => ">",
            Comparison::AtLeast => ">=",
        }
    }
}

#[derive(Clone, Debug)]
pub struct Subquery {
    /// Its number within the statement.
    pub id: usize,
    pub select: Arc<Select>,
    /// The slots of enclosing queries that it reads. Without any it runs once for the statement.
    pub outer: Vec<Slot>,
}

impl PartialEq for Subquery {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
    }
}

impl Eq for Subquery {}

impl Hash for Subquery {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.id.hash(state);
    }
}

impl Expr {
    pub const NULL: Expr = Expr::Const(Value::Null);

    pub fn of(op: Op, arguments: impl Into<Vec<Expr>>) -> Expr {
        Expr::Apply(op, arguments.into())
    }

    /// Whether it is what the clock shows. A server's clock moves on, so this is no true constant.
    pub fn is_clock(&self) -> bool {
        matches!(self, Expr::Const(Value::Timestamp(moment)) if *moment == now())
    }

    pub fn negated_if(self, negated: bool) -> Expr {
        if negated { Expr::of(Op::Not, [self]) } else { self }
    }

    pub fn arguments(&self) -> &[Expr] {
        if let Expr::Apply(_, arguments) = self { arguments } else { &[] }
    }

    pub fn subquery(&self) -> Option<&Subquery> {
        match self {
            Expr::Apply(Op::Scalar(subquery) | Op::Exists(subquery) | Op::Any(_, subquery), _) => {
                Some(subquery)
            }
            _ => None,
        }
    }

    /// Whether it is an `in` or `exists` of a subquery, or the opposite of one, which a server can run as a join.
    pub fn is_semi_join(&self) -> bool {
        match self {
            Expr::Apply(Op::Not, negated) => negated[0].is_semi_join(),
            _ => matches!(self, Expr::Apply(Op::Exists(_) | Op::Any(..), _)),
        }
    }

    /// Whether it or a part of it passes `test`. The insides of subqueries are no parts.
    pub fn has(&self, test: &mut impl FnMut(&Expr) -> bool) -> bool {
        test(self) || self.arguments().iter().any(|argument| argument.has(test))
    }

    pub fn for_each_part(&self, mut visit: impl FnMut(&Expr)) {
        self.has(&mut |part| {
            visit(part);
            false
        });
    }

    /// The slots that this node reads itself, or through its subquery.
    pub fn own_slots(&self) -> &[Slot] {
        match self {
            Expr::Slot(slot) => std::slice::from_ref(slot),
            _ => self.subquery().map_or(&[], |subquery| &subquery.outer),
        }
    }

    pub fn reads(&self, slots: &Range<Slot>) -> bool {
        self.has(&mut |part| part.own_slots().iter().any(|slot| slots.contains(slot)))
    }

    /// Appends the conditions that must all be true for it to be.
    pub fn split_into(self, conjuncts: &mut Vec<Expr>) {
        match self {
            Expr::Apply(Op::And, parts) => parts.into_iter().for_each(|part| part.split_into(conjuncts)),
            other => conjuncts.push(other),
        }
    }
}
