//! Fitting types together, as PostgreSQL's implicit and assignment casts do.

use sqlparser::ast;
use txplore_engine::Value;

use super::Binder;
use crate::expr::{Comparison, Expr, Op};
use crate::mistake::{Checked, Mistake};
use crate::schema::ColumnDef;
use crate::value::{Type, cast};

#[derive(Clone, Debug)]
pub struct Typed {
    pub expr: Expr,
    pub ty: Type,
}

impl Typed {
    pub fn bool(expr: Expr) -> Typed {
        Typed { expr, ty: Type::Bool }
    }
}

impl Binder<'_> {
    pub(super) fn mismatch(&self, message: String, a: Type, b: Type, at: &impl ast::Spanned) -> Mistake {
        let hint = match (a.min(b), a.max(b)) {
            (Type::Bool, number) if number.is_number() => {
                "a number is no truth value: write true or false, or compare it as in `n <> 0`"
            }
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
        let Typed { expr, ty } = typed;
        if ty.common(to) != Some(to) {
            return Err(self.mismatch(format!("{to} is needed here, and this is {ty}"), ty, to, at));
        }
        let is_held_alike = ty == to || to.is_integer() && ty.is_integer() || ty == Type::Timestamp;
        let convert = |value: Value| {
            let hint = match to {
                _ if to.is_time() => "write a date as '2024-12-31', and a time as '2024-12-31 23:59:00'",
                Type::Interval => "write it like '1 day 2 hours'; months and years are not supported",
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
            a.common(b).ok_or_else(|| self.mismatch(format!("{a} does not go with {b}"), a, b, at))
        };
        types.into_iter().try_fold(Type::Unknown, widen).map(Type::or_text)
    }

    /// Gives all values one type.
    pub(super) fn unified(&self, values: Vec<Typed>, at: &impl ast::Spanned) -> Checked<(Vec<Expr>, Type)> {
        let ty = self.common_type(values.iter().map(|value| value.ty), at)?;
        Ok((values.into_iter().map(|value| self.coerced(value, ty, at)).collect::<Checked<_>>()?, ty))
    }

    /// Like `unified`, but numbers stay as they are, so that a column is still one that an index can find.
    pub(super) fn comparable(&self, values: Vec<Typed>, at: &ast::Expr) -> Checked<Vec<Expr>> {
        let ty = self.common_type(values.iter().map(|value| value.ty), at)?;
        let convert =
            |value: Typed| if value.ty.is_number() { Ok(value.expr) } else { self.coerced(value, ty, at) };
        values.into_iter().map(convert).collect()
    }

    pub(super) fn compared(
        &self,
        comparison: Comparison,
        values: Vec<Typed>,
        at: &ast::Expr,
    ) -> Checked<Expr> {
        Ok(Expr::Apply(Op::Compare(comparison), self.comparable(values, at)?))
    }

    /// Converts a value for `column`.
    pub(super) fn stored(&self, value: Typed, column: &ColumnDef, at: &impl ast::Spanned) -> Checked<Expr> {
        let (from, to) = (value.ty, column.domain.ty);
        let expr = match from {
            Type::Unknown => self.coerced(value, to, at)?,
            _ if from.common(to).is_some() || (to == Type::Text && from != Type::Interval) => value.expr,
            _ => {
                return Err(self.mismatch(
                    format!("column `{}` is {to}, and this is {from}", column.name),
                    from,
                    to,
                    at,
                ));
            }
        };
        Ok(match expr {
            Expr::Const(value) if column.domain.store(value) == Ok(value) => expr,
            _ if column.domain == from.into() => expr,
            _ => Expr::of(Op::Store(column.domain), [expr]),
        })
    }
}
