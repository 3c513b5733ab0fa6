//! Fitting types together, as PostgreSQL's implicit and assignment casts do.

use sqlparser::ast;
use txplore_engine::Value;

use super::Binder;
use crate::eval::Values;
use crate::expr::{Comparison, Expr, Op};
use crate::mistake::{Checked, Mistake};
use crate::schema::ColumnDef;
use crate::value::{Domain, Function, TimeFunction, Type, cast};

#[derive(Clone, Debug)]
pub struct Typed {
    pub expr: Expr,
    pub ty: Type,
}

impl Typed {
    pub fn bool(expr: Expr) -> Typed {
        Typed { expr, ty: Type::Bool }
    }

    pub fn call(function: Function, arguments: impl Into<Vec<Expr>>, ty: Type) -> Typed {
        Typed { expr: folded(Op::Call(function), arguments.into()), ty }
    }

    pub fn cast(self, to: impl Into<Domain>) -> Typed {
        let to = to.into();
        if to == self.ty.into() {
            self
        } else {
            Typed { expr: folded(Op::Cast(to), vec![self.expr]), ty: to.ty }
        }
    }

    /// An interval as columns and results hold it. Any other value stays as it is.
    pub fn storable(self) -> Typed {
        match self.ty {
            Type::Interval => {
                Typed::call(Function::Time(TimeFunction::IntervalText), [self.expr], Type::stored_interval())
            }
            _ => self,
        }
    }

    /// The reverse of [`storable`](Self::storable).
    pub fn computable(self) -> Typed {
        if self.ty == Type::stored_interval() { self.cast(Type::Interval) } else { self }
    }
}

/// Computes an operation on constants now, unless it fails: that must wait until it is reached. Nor
/// is a reading of the clock turned into something else, since its uses are followed later.
pub fn folded(op: Op, arguments: Vec<Expr>) -> Expr {
    let is_constant = arguments.iter().all(|argument| matches!(argument, Expr::Const(_)));
    let reads_clock = arguments.iter().any(Expr::is_clock);
    let expr = Expr::Apply(op, arguments);
    match is_constant.then(|| expr.eval(&mut Values::default())) {
        Some(Ok(value)) if !reads_clock || Expr::Const(value).is_clock() => Expr::Const(value),
        _ => expr,
    }
}

impl Binder<'_> {
    pub(super) fn mismatch(&self, message: String, a: Type, b: Type, at: &impl ast::Spanned) -> Mistake {
        let hint = match (a.min(b), a.max(b)) {
            (Type::Bool, number) if number.is_number() => {
                "a number is no truth value: write true or false, or compare it as in `n <> 0`"
            }
            (_, Type::Opaque(_)) => "a value of this type can only be stored, copied and returned",
            (Type::Bool, _) => "a condition is a comparison, a boolean column, true or false",
            _ => "convert one side with `cast(x as type)`",
        };
        Mistake::new(self.place(at), format!("type mismatch: {message}"), hint)
    }

    pub(super) fn condition(&mut self, tree: &ast::Expr) -> Checked<Expr> {
        self.expr_as(tree, Type::Bool)
    }

    pub(super) fn conditions(&mut self, tree: Option<&ast::Expr>) -> Checked<Vec<Expr>> {
        let mut conjuncts = Vec::new();
        if let Some(tree) = tree {
            self.condition(tree)?.split_into(&mut conjuncts);
        }
        Ok(conjuncts)
    }

    pub(super) fn expr_as(&mut self, tree: &ast::Expr, ty: Type) -> Checked<Expr> {
        let typed = self.expr(tree)?;
        self.coerced(typed, ty, tree)
    }

    /// Converts to a type that holds its own.
    pub(super) fn coerced(&self, typed: Typed, to: Type, at: &impl ast::Spanned) -> Checked<Expr> {
        let Typed { expr, ty } = if self.is_mariadb() { self.loosened(typed, to) } else { typed };
        if ty.common(to) != Some(to) {
            return Err(self.mismatch(format!("{to} is needed here, and this is {ty}"), ty, to, at));
        }
        let is_held_alike = ty == to
            || to.is_integer() && ty.is_integer()
            || ty == Type::Timestamp
            || (ty, to) == (Type::Uuid, Type::Text);
        let convert = |value: Value| {
            let hint = match to {
                _ if to.is_time() => "write a date as '2024-12-31', and a time as '2024-12-31 23:59:00'",
                Type::Interval => {
                    "write it like '1 day 2 hours'; add months and years on their own, as `interval '1 month'`"
                }
                _ => "a quoted value must spell a value of the type that it meets",
            };
            cast(value, to)
                .map_err(|error| Mistake::new(self.place(at), format!("type mismatch: {error}"), hint))
        };
        match expr {
            _ if is_held_alike => Ok(expr),
            Expr::Const(value) => convert(value).map(Expr::Const),
            _ => {
                if let Expr::Variable(variable) = expr {
                    self.variables.0[variable]
                        .choices
                        .iter()
                        .try_for_each(|&choice| convert(choice).map(drop))?;
                }
                Ok(Expr::of(Op::Cast(to.into()), [expr]))
            }
        }
    }

    pub(super) fn common_type(
        &self,
        types: impl IntoIterator<Item = Type>,
        at: &impl ast::Spanned,
    ) -> Checked<Type> {
        let widen = |a: Type, b| {
            let common = if self.is_mariadb() { Some(super::loose::common(a, b)) } else { a.common(b) };
            common.ok_or_else(|| self.mismatch(format!("{a} does not go with {b}"), a, b, at))
        };
        types.into_iter().try_fold(Type::Unknown, widen).map(Type::or_text)
    }

    /// Gives all values one type.
    pub(super) fn unified(
        &self,
        mut values: Vec<Typed>,
        at: &impl ast::Spanned,
    ) -> Checked<(Vec<Expr>, Type)> {
        if self.is_mariadb() {
            super::loose::adopt_literals(&mut values);
        }
        let ty = self.common_type(values.iter().map(|value| value.ty), at)?;
        Ok((values.into_iter().map(|value| self.coerced(value, ty, at)).collect::<Checked<_>>()?, ty))
    }

    /// Like `unified`, but numbers stay as they are, so that a column is still one that an index can find.
    pub(super) fn comparable(
        &self,
        values: Vec<Typed>,
        how: Comparison,
        at: &ast::Expr,
    ) -> Checked<Vec<Expr>> {
        let is_ordered = !matches!(how, Comparison::Equal | Comparison::NotEqual);
        let mut values: Vec<Typed> = values.into_iter().map(Typed::computable).collect();
        if self.is_mariadb() {
            values = self.loosely_comparable(values, is_ordered);
        }
        let ty = self.common_type(values.iter().map(|value| value.ty), at)?;
        self.ensure_compares(ty, is_ordered, at)?;
        let convert = |value: Typed| {
            if value.ty.is_number() && ty.is_number() { Ok(value.expr) } else { self.coerced(value, ty, at) }
        };
        values.into_iter().map(convert).collect()
    }

    pub(super) fn ensure_compares(&self, ty: Type, is_ordered: bool, at: &ast::Expr) -> Checked<()> {
        if if is_ordered { ty.has_order() } else { ty.has_equality() } {
            return Ok(());
        }
        let what = format!("{} values of type {ty}", if is_ordered { "ordering" } else { "comparing" });
        Err(Mistake::unsupported(self.place(at), &what)
            .with_hint("they can be stored, copied and returned, or cast to text"))
    }

    pub(super) fn compared(
        &self,
        comparison: Comparison,
        values: Vec<Typed>,
        at: &ast::Expr,
    ) -> Checked<Expr> {
        Ok(Expr::Apply(Op::Compare(comparison), self.comparable(values, comparison, at)?))
    }

    /// Converts a value for `column`.
    pub(super) fn stored(&self, value: Typed, column: &ColumnDef, at: &impl ast::Spanned) -> Checked<Expr> {
        let to = column.domain.ty;
        let value =
            if self.is_mariadb() { self.loosely_stored(value.storable(), to) } else { value.storable() };
        let from = value.ty;
        let is_json = |ty| matches!(ty, Type::Json | Type::Jsonb);
        let is_assignable = from.common(to).is_some()
            || (to.is_text() && !from.is_interval())
            || (is_json(from) && is_json(to))
            || (self.is_mariadb() && !from.is_interval());
        let expr = match from {
            Type::Unknown => self.coerced(value, to, at)?,
            _ if is_assignable => value.expr,
            _ => {
                let message = format!("column `{}` is {to}, and this is {from}", column.name);
                return Err(self.mismatch(message, from, to, at));
            }
        };
        Ok(if column.domain == from.into() { expr } else { folded(Op::Store(column.domain), vec![expr]) })
    }
}
