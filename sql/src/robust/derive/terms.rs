//! Expressions as terms. Two that get the same term have the same value; nothing else is known.

use txplore_engine::Value;

use super::Walk;
use crate::eval::Values;
use crate::expr::{Expr, Op};
use crate::robust::access::{Origin, Term};
use crate::value::{Domain, Function, Limit, Type};

/// The widest type that holds values like this one unchanged.
pub fn type_of(value: Value) -> Type {
    match value {
        Value::Int(_) => Type::BigInt,
        Value::Text(_) => Type::Text,
        _ => Type::Unknown,
    }
}

/// Whether its result depends on its arguments alone. One whose result depends on what other
/// transactions are doing must also be an obstacle, as `skip locked` is.
fn is_pure(op: &Op) -> bool {
    match op {
        Op::And
        | Op::Or
        | Op::Not
        | Op::IsNull
        | Op::Same
        | Op::Compare(_)
        | Op::Case
        | Op::Coalesce
        | Op::Arithmetic(..)
        | Op::Decimal(_)
        | Op::AnyElement(..)
        | Op::Cast(_)
        | Op::Store(_) => true,
        Op::Call(function) => match function {
            Function::Abs(_)
            | Function::Sign
            | Function::Power
            | Function::Round
            | Function::Trunc
            | Function::Floor
            | Function::Ceil
            | Function::Least
            | Function::Greatest
            | Function::StrictLeast
            | Function::StrictGreatest
            | Function::BitAnd
            | Function::BitOr
            | Function::NonZero
            | Function::Number { .. }
            | Function::Text(_)
            | Function::Time(_)
            | Function::Json(_)
            | Function::Array(..)
            | Function::Range(..) => true,
        },
        Op::Scalar(_) | Op::Exists(_) | Op::Any(..) | Op::NewUuid(..) | Op::NextValue(..) | Op::Lock(_) => {
            false
        }
    }
}

impl Walk {
    /// The term of an expression of variables and constants.
    pub(super) fn term(&mut self, expr: &Expr) -> Option<Term> {
        let closed = self.closed(expr, &|_| None)?;
        self.term_of_closed(closed)
    }

    pub(super) fn term_of_closed(&mut self, closed: Expr) -> Option<Term> {
        if let Expr::Variable(unknown) = closed {
            return Some(Term::Unknown(unknown));
        }
        if closed.has(&mut |part| matches!(part, Expr::Variable(_) | Expr::Slot(_))) {
            return Some(self.path.add_unknown(Origin::Computed(closed), Type::Unknown));
        }
        closed.eval(&mut Values::default()).ok().filter(|value| *value != Value::Null).map(Term::Const)
    }

    /// `expr` with unknowns for its variables, and with the slots that `slot` allows.
    pub(super) fn closed(&self, expr: &Expr, slot: &dyn Fn(usize) -> Option<usize>) -> Option<Expr> {
        match expr {
            Expr::Const(_) => (!expr.is_clock()).then(|| expr.clone()),
            Expr::Variable(variable) => Some(match self.variables[*variable] {
                Term::Const(value) => Expr::Const(value),
                Term::Unknown(unknown) => Expr::Variable(unknown),
            }),
            Expr::Slot(at) => slot(*at).map(Expr::Slot),
            Expr::Error(..) => None,
            Expr::Apply(op, arguments) => {
                let closed = |argument| self.closed(argument, slot).filter(|_| is_pure(op));
                let mut arguments: Vec<Expr> = arguments.iter().map(closed).collect::<Option<_>>()?;
                if let (Op::Store(domain) | Op::Cast(domain), [Expr::Variable(unknown)]) =
                    (op, &arguments[..])
                    && keeps(*domain, self.path.unknowns[*unknown].ty, matches!(op, Op::Store(_)))
                {
                    return arguments.pop();
                }
                if let Op::Store(domain @ Domain { limit: Limit::None, .. }) = op {
                    return Some(Expr::Apply(Op::Cast(*domain), arguments));
                }
                is_pure(op).then(|| Expr::Apply(op.clone(), arguments))
            }
        }
    }
}

/// Whether a value of type `from` is either refused by `domain` or equal to what that makes of it.
fn keeps(domain: Domain, from: Type, is_stored: bool) -> bool {
    let is_uncut = domain.limit == Limit::None || (is_stored && matches!(domain.limit, Limit::Chars(_)));
    (from.is_integer() && (domain.ty.is_integer() || domain.ty == Type::Numeric))
        || (from == domain.ty && is_uncut)
}
