//! Literals, casts, `case` and subqueries.

use std::sync::Arc;

use sqlparser::ast::{self, Expr as Tree, UnaryOperator};
use txplore_engine::Value;

use super::{Binder, Typed};
use crate::expr::{Comparison, Expr, Op, Subquery};
use crate::limits;
use crate::mistake::{Checked, Mistake};
use crate::plan::Select;
use crate::schema::domain_of;
use crate::syntax::Name;
use crate::value::{Arithmetic, Type, parse};

impl Binder<'_> {
    pub(super) fn expr(&mut self, tree: &Tree) -> Checked<Typed> {
        self.depth += 1;
        self.within(self.depth, limits::EXPRESSION_DEPTH, "operators on top of one another")?;
        self.spend(1)?;
        let typed = match self.test(tree)? {
            Some(test) => Typed::bool(test),
            None => self.value(tree)?,
        };
        self.depth -= 1;
        Ok(typed)
    }

    pub(super) fn exprs<'t>(&mut self, trees: impl IntoIterator<Item = &'t Tree>) -> Checked<Vec<Typed>> {
        trees.into_iter().map(|tree| self.expr(tree)).collect()
    }

    fn value(&mut self, tree: &Tree) -> Checked<Typed> {
        match tree {
            Tree::Nested(inner) => self.expr(inner),
            Tree::Identifier(name) => self.column(None, Name::of(name)),
            Tree::CompoundIdentifier(parts) if parts.len() == 2 => {
                self.column(Some(Name::of(&parts[0])), Name::of(&parts[1]))
            }
            Tree::Value(literal) => self.literal(&literal.value, "", tree),
            Tree::UnaryOp { op: op @ (UnaryOperator::Minus | UnaryOperator::Plus), expr } => match &**expr {
                Tree::Value(ast::ValueWithSpan { value: number @ ast::Value::Number(..), .. }) => {
                    self.literal(number, &op.to_string(), tree)
                }
                _ => {
                    let sign = Expr::Const(Value::Int(if *op == UnaryOperator::Minus { -1 } else { 1 }));
                    let operand = self.expr(expr)?;
                    self.arithmetic(
                        Typed { expr: sign, ty: Type::SmallInt },
                        Arithmetic::Multiply,
                        operand,
                        tree,
                    )
                }
            },
            Tree::BinaryOp { left, op, right } => self.operator(left, op, right, tree),
            Tree::Cast {
                kind: ast::CastKind::Cast | ast::CastKind::DoubleColon,
                expr,
                data_type,
                format: None,
            } => {
                let value = self.expr(expr)?;
                self.cast(value, data_type, tree)
            }
            Tree::TypedString(typed) => {
                let value = self.literal(&typed.value.value, "", tree)?;
                self.cast(value, &typed.data_type, tree)
            }
            Tree::Interval(ast::Interval { value, leading_field, last_field: None, .. }) => {
                let Typed { expr: Expr::Const(amount), .. } = self.expr(value)? else {
                    return Err(self.unsupported(tree));
                };
                let unit = leading_field.as_ref().map(ToString::to_string).unwrap_or_default();
                let text = Value::text(&format!("{} {unit}", crate::value::plain_text(amount)));
                let expr =
                    self.coerced(Typed { expr: Expr::Const(text), ty: Type::Unknown }, Type::Interval, tree)?;
                Ok(Typed { expr, ty: Type::Interval })
            }
            Tree::Case { operand, conditions, else_result, .. } => {
                self.case(operand.as_deref(), conditions, else_result.as_deref(), tree)
            }
            Tree::Subquery(query) => {
                let (subquery, ty) = self.column_subquery(query, Type::Unknown)?;
                Ok(Typed { expr: Expr::of(Op::Scalar(subquery), []), ty })
            }
            _ => self.call(tree),
        }
    }

    pub(super) fn unsupported(&self, tree: &Tree) -> Mistake {
        Mistake::unsupported(self.place(tree), &format!("the expression `{tree}`"))
    }

    fn literal(&self, literal: &ast::Value, sign: &str, tree: &Tree) -> Checked<Typed> {
        let (value, ty) = match literal {
            ast::Value::Null => (Value::Null, Type::Unknown),
            ast::Value::Boolean(flag) => (Value::Bool(*flag), Type::Bool),
            ast::Value::SingleQuotedString(text)
            | ast::Value::EscapedStringLiteral(text)
            | ast::Value::NationalStringLiteral(text) => (Value::text(text), Type::Unknown),
            ast::Value::DollarQuotedString(text) => (Value::text(&text.value), Type::Unknown),
            ast::Value::Number(digits, false) => {
                let read = |ty| parse(&format!("{sign}{digits}"), ty).ok().map(|value| (value, ty));
                let too_long = || {
                    Mistake::new(
                        self.place(tree),
                        "this number is out of range",
                        "a number has at most 28 digits",
                    )
                };
                [Type::Int, Type::BigInt, Type::Numeric].into_iter().find_map(read).ok_or_else(too_long)?
            }
            ast::Value::Placeholder(name) => {
                return self.variable(&Name { text: name.clone(), span: self.place(tree) });
            }
            _ => return Err(self.unsupported(tree)),
        };
        Ok(Typed { expr: Expr::Const(value), ty })
    }

    fn case(
        &mut self,
        operand: Option<&Tree>,
        branches: &[ast::CaseWhen],
        otherwise: Option<&Tree>,
        at: &Tree,
    ) -> Checked<Typed> {
        let test = |branch: &ast::CaseWhen| match operand {
            Some(operand) => {
                self.comparison(operand, Comparison::Equal, std::slice::from_ref(&branch.condition), at)
            }
            None => self.condition(&branch.condition),
        };
        let tests: Vec<Expr> = branches.iter().map(test).collect::<Checked<_>>()?;
        let results = self.exprs(branches.iter().map(|branch| &branch.result).chain(otherwise))?;
        let (mut results, ty) = self.unified(results, at)?;
        let otherwise = otherwise.and_then(|_| results.pop()).unwrap_or(Expr::NULL);
        let arguments = tests.into_iter().zip(results).flat_map(<[Expr; 2]>::from).chain([otherwise]);
        Ok(Typed { expr: Expr::Apply(Op::Case, arguments.collect()), ty })
    }

    fn cast(&mut self, value: Typed, to: &ast::DataType, at: &Tree) -> Checked<Typed> {
        let domain = domain_of(to, &self.place(at))?;
        let expr = match (value.ty, domain.ty) {
            (Type::Unknown, ty) => self.coerced(value, ty, at)?,
            (Type::Text, _) | (Type::Int, Type::Bool) | (Type::Bool, Type::Int) => value.expr,
            (from, to) if from.common(to).is_some() || (to == Type::Text && from != Type::Interval) => {
                value.expr
            }
            (from, to) => return Err(self.mismatch(format!("{from} cannot be cast to {to}"), from, to, at)),
        };
        Ok(Typed { expr: Expr::of(Op::Cast(domain), [expr]), ty: domain.ty })
    }

    /// A subquery of one column. If that will meet a value of a later date type, it is converted.
    pub(super) fn column_subquery(&mut self, query: &ast::Query, meets: Type) -> Checked<(Subquery, Type)> {
        let mut ty = Type::Unknown;
        let subquery = self.subquery(|binder| {
            let (mut select, columns) = binder.query(query)?;
            let ([column], Some(output)) = (&columns[..], select.outputs.pop()) else {
                let message = format!("this subquery has {} columns", columns.len());
                return Err(Mistake::new(
                    binder.place(query),
                    message,
                    "a subquery in an expression selects one",
                ));
            };
            ty = column.ty.common(meets).filter(|_| column.ty.is_time()).unwrap_or(column.ty.or_text());
            select.outputs.push(binder.coerced(Typed { expr: output, ty: column.ty }, ty, query)?);
            Ok(select)
        })?;
        Ok((subquery, ty))
    }

    pub(super) fn subquery(
        &mut self,
        compile: impl FnOnce(&mut Self) -> Checked<Select>,
    ) -> Checked<Subquery> {
        let (id, first_slot, first_mention) = (self.count_source()?, self.slots, self.mentions.len());
        let select = Arc::new(compile(self)?);
        let outer =
            self.mentions[first_mention..].iter().map(|(slot, _)| *slot).filter(|&slot| slot < first_slot);
        Ok(Subquery { id, select, outer: outer.collect() })
    }
}
