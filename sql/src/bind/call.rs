//! Arithmetic, functions and aggregates.

use sqlparser::ast::{
    self, BinaryOperator as Sign, DateTimeField, Expr as Tree, FunctionArg, FunctionArgExpr,
};
use txplore_engine::Value;

use super::{Binder, Typed};
use crate::expr::{Comparison, Expr, Op};
use crate::mistake::{Checked, Mistake, refuse};
use crate::plan::{Aggregate, Fold};
use crate::syntax::Name;
use crate::value::{Arithmetic, Function, Type};

const AGGREGATES: [&str; 8] = ["count", "sum", "avg", "min", "max", "bool_and", "bool_or", "every"];

const FUNCTIONS: [&str; 21] = [
    "abs",
    "ceil",
    "ceiling",
    "char_length",
    "coalesce",
    "concat",
    "floor",
    "greatest",
    "ifnull",
    "least",
    "length",
    "lower",
    "mod",
    "nullif",
    "round",
    "substr",
    "substring",
    "trim",
    "trunc",
    "upper",
    "values",
];

const UNREPEATABLE: [&str; 13] = [
    "now",
    "current_timestamp",
    "current_date",
    "current_time",
    "localtimestamp",
    "clock_timestamp",
    "curdate",
    "random",
    "rand",
    "gen_random_uuid",
    "uuid_generate_v4",
    "uuid",
    "nextval",
];

impl Binder<'_> {
    pub(super) fn operator(&mut self, left: &Tree, sign: &Sign, right: &Tree, at: &Tree) -> Checked<Typed> {
        let (left, right) = (self.expr(left)?, self.expr(right)?);
        let operator = match sign {
            Sign::Plus => Arithmetic::Add,
            Sign::Minus => Arithmetic::Subtract,
            Sign::Multiply => Arithmetic::Multiply,
            Sign::Divide => Arithmetic::Divide,
            Sign::Modulo => Arithmetic::Remainder,
            Sign::StringConcat => {
                let (a, b) = (left.ty.or_text(), right.ty.or_text());
                if ![a, b].contains(&Type::Text) || [a, b].contains(&Type::Interval) {
                    return Err(self.mismatch(format!("there is no operator {a} || {b}"), a, b, at));
                }
                return Ok(Typed {
                    expr: Expr::of(Op::Call(Function::Append), [left.expr, right.expr]),
                    ty: Type::Text,
                });
            }
            _ => return Err(Mistake::unsupported(self.place(at), &format!("the operator `{sign}`"))),
        };
        self.arithmetic(left, operator, right, at)
    }

    pub(super) fn arithmetic(
        &mut self,
        left: Typed,
        operator: Arithmetic,
        right: Typed,
        at: &Tree,
    ) -> Checked<Typed> {
        let settled = |own: Type, other: Type| match own {
            Type::Unknown if other.is_time() && operator == Arithmetic::Add => Type::Interval,
            Type::Unknown => other,
            known => known,
        };
        let (a, b) = (settled(left.ty, right.ty), settled(right.ty, left.ty));
        let Some(ty) = operator.result(a, b) else {
            return Err(self.mismatch(format!("there is no operator {a} {} {b}", operator.sign()), a, b, at));
        };
        let sides = [self.coerced(left, a, at)?, self.coerced(right, b, at)?];
        Ok(Typed { expr: Expr::of(Op::Arithmetic(operator, ty), sides), ty })
    }

    /// Functions, those with a syntax of their own included.
    pub(super) fn call(&mut self, tree: &Tree) -> Checked<Typed> {
        let plain = ast::CeilFloorKind::DateTimeField(DateTimeField::NoDateTime);
        match tree {
            Tree::Function(function) => self.named_call(function, tree),
            Tree::Floor { expr, field } if *field == plain => self.function("floor", &[expr], tree),
            Tree::Ceil { expr, field } if *field == plain => self.function("ceil", &[expr], tree),
            Tree::Trim { expr, trim_where: None, trim_what: None, trim_characters: None } => {
                self.function("trim", &[expr], tree)
            }
            Tree::Substring { expr, substring_from: Some(from), substring_for, .. } => {
                let arguments: Vec<&Tree> =
                    [&**expr, from].into_iter().chain(substring_for.as_deref()).collect();
                self.function("substring", &arguments, tree)
            }
            Tree::Extract { field, expr, .. } => {
                let function = match field {
                    DateTimeField::Year => Function::Year,
                    DateTimeField::Month => Function::Month,
                    DateTimeField::Day => Function::Day,
                    _ => return Err(self.unsupported(tree)),
                };
                let date = Expr::of(Op::Cast(Type::Date.into()), [self.expr_as(expr, Type::TimestampTz)?]);
                Ok(Typed { expr: Expr::of(Op::Call(function), [date]), ty: Type::Numeric })
            }
            _ => Err(self.unsupported(tree)),
        }
    }

    fn named_call(&mut self, call: &ast::Function, at: &Tree) -> Checked<Typed> {
        let name = Name::of_table(&call.name)?;
        if UNREPEATABLE.contains(&name.text.as_str()) {
            let hint =
                "every run must be repeatable, so write a fixed value here, such as '2024-12-31 12:00'";
            return Err(Mistake::unsupported(name.span, &format!("`{}`", name.text)).with_hint(hint));
        }
        let known = AGGREGATES.iter().chain(&FUNCTIONS).copied();
        if !known.clone().any(|known| known == name.text) {
            return Err(Mistake::unknown(name.span, "function", &name.text, known));
        }
        refuse(&name.span, &[(call.over.is_some(), "a window function")])?;
        let (ast::FunctionArguments::List(list), ast::FunctionArguments::None) =
            (&call.args, &call.parameters)
        else {
            return Err(self.unsupported(at));
        };
        let is_distinct = list.duplicate_treatment == Some(ast::DuplicateTreatment::Distinct);
        let is_aggregate = AGGREGATES.contains(&name.text.as_str());
        let is_decorated =
            !list.clauses.is_empty() || !call.within_group.is_empty() || call.null_treatment.is_some();
        if is_decorated || (!is_aggregate && (is_distinct || call.filter.is_some())) {
            return Err(self.unsupported(at));
        }
        let one = Tree::value(ast::Value::Boolean(true));
        let arguments = list.args.iter().map(|argument| match argument {
            FunctionArg::Unnamed(FunctionArgExpr::Expr(argument)) => Ok(argument),
            FunctionArg::Unnamed(FunctionArgExpr::Wildcard) if name.text == "count" && !is_distinct => {
                Ok(&one)
            }
            _ => Err(self.unsupported(at)),
        });
        match (&arguments.collect::<Checked<Vec<&Tree>>>()?[..], is_aggregate) {
            ([argument], true) => self.aggregate(&name, argument, is_distinct, call.filter.as_deref(), at),
            (arguments, _) => self.function(&name.text, arguments, at),
        }
    }

    fn function(&mut self, name: &str, trees: &[&Tree], at: &Tree) -> Checked<Typed> {
        if let ("values", [Tree::Identifier(column)]) = (name, trees) {
            return self
                .column(Some(Name { text: "excluded".to_owned(), span: self.place(at) }), Name::of(column));
        }
        let mut values = self.exprs(trees.iter().copied())?;
        let (function, parameters, ty): (Function, &[Type], Type) = match (name, &values[..]) {
            ("coalesce" | "least" | "greatest", [_, ..]) | ("ifnull", [_, _]) => {
                let op = match name {
                    "least" => Op::Call(Function::Least),
                    "greatest" => Op::Call(Function::Greatest),
                    _ => Op::Coalesce,
                };
                return self
                    .unified(values, at)
                    .map(|(arguments, ty)| Typed { expr: Expr::Apply(op, arguments), ty });
            }
            ("nullif", [first, _]) => {
                let ty = if first.ty == Type::Unknown { values[1].ty.or_text() } else { first.ty };
                let kept = Typed { expr: self.copy(&first.expr)?, ty: first.ty };
                let branches =
                    [self.compared(Comparison::Equal, values, at)?, Expr::NULL, self.coerced(kept, ty, at)?];
                return Ok(Typed { expr: Expr::of(Op::Case, branches), ty });
            }
            ("mod", [_, _]) => {
                return self.arithmetic(values.remove(0), Arithmetic::Remainder, values.remove(0), at);
            }
            ("concat", [_, ..]) if values.iter().all(|value| value.ty != Type::Interval) => {
                let parts = values.into_iter().map(|value| value.expr).collect();
                return Ok(Typed { expr: Expr::Apply(Op::Call(Function::Concat), parts), ty: Type::Text });
            }
            ("abs", [number]) if number.ty.is_integer() => {
                (Function::Abs(number.ty), &[Type::BigInt], number.ty)
            }
            ("abs", [_]) => (Function::Abs(Type::Numeric), &[Type::Numeric], Type::Numeric),
            ("round", [_] | [_, _]) => (Function::Round, &[Type::Numeric, Type::BigInt], Type::Numeric),
            ("trunc", [_] | [_, _]) => (Function::Trunc, &[Type::Numeric, Type::BigInt], Type::Numeric),
            ("floor", [_]) => (Function::Floor, &[Type::Numeric], Type::Numeric),
            ("ceil" | "ceiling", [_]) => (Function::Ceil, &[Type::Numeric], Type::Numeric),
            ("lower", [_]) => (Function::Lower, &[Type::Text], Type::Text),
            ("upper", [_]) => (Function::Upper, &[Type::Text], Type::Text),
            ("trim", [_]) => (Function::Trim, &[Type::Text], Type::Text),
            ("length" | "char_length", [_]) => (Function::Length, &[Type::Text], Type::Int),
            ("substr" | "substring", [_, _] | [_, _, _]) => {
                (Function::Substring, &[Type::Text, Type::BigInt, Type::BigInt], Type::Text)
            }
            _ => {
                let message = format!("`{name}` does not take these {} arguments", values.len());
                return Err(Mistake::new(
                    self.place(at),
                    message,
                    "functions take what they take in PostgreSQL",
                ));
            }
        };
        let arguments = values
            .into_iter()
            .zip(parameters)
            .zip(trees)
            .map(|((value, &ty), &tree)| self.coerced(value, ty, tree));
        Ok(Typed { expr: Expr::Apply(Op::Call(function), arguments.collect::<Checked<_>>()?), ty })
    }

    fn aggregate(
        &mut self,
        name: &Name,
        tree: &Tree,
        is_distinct: bool,
        filter: Option<&Tree>,
        at: &Tree,
    ) -> Checked<Typed> {
        let Some(mut aggregates) = self.level().aggregates.take() else {
            let hint = "an aggregate goes in the select list, `having` or `order by`; elsewhere put it in a subquery";
            return Err(Mistake::new(
                name.span.clone(),
                format!("`{}` is not allowed here", name.text),
                hint,
            ));
        };
        let Typed { expr: mut argument, ty: of } = self.expr(tree)?;
        let own = self.level().columns.iter().map(|column| column.slot).min().unwrap_or(usize::MAX);
        let is_of_outer_query = argument.reads(&(0..own)) && !argument.reads(&(own..usize::MAX));
        refuse(&name.span, &[(is_of_outer_query, "an aggregate of an outer query's columns alone")])?;
        if let Some(filter) = filter {
            argument = Expr::of(Op::Case, [self.condition(filter)?, argument, Expr::Const(Value::Null)]);
        }
        let (fold, ty) = match (name.text.as_str(), of) {
            ("count", _) => (Fold::Count, Type::BigInt),
            ("sum", Type::SmallInt | Type::Int) => (Fold::Sum(Type::BigInt), Type::BigInt),
            ("sum", Type::BigInt | Type::Numeric) => (Fold::Sum(Type::Numeric), Type::Numeric),
            ("sum", Type::Interval) => (Fold::Sum(of), of),
            ("avg", _) if of.is_number() => (Fold::Average, Type::Numeric),
            ("bool_and" | "every", Type::Bool) => (Fold::Min, of),
            ("bool_or", Type::Bool) => (Fold::Max, of),
            ("min", _) if of != Type::Bool => (Fold::Min, of.or_text()),
            ("max", _) if of != Type::Bool => (Fold::Max, of.or_text()),
            _ => return Err(self.mismatch(format!("there is no {} of {of}", name.text), of, of, at)),
        };
        let is_same = |known: &&Aggregate| {
            (known.fold, &known.argument, known.is_distinct) == (fold, &argument, is_distinct)
        };
        let slot = match aggregates.iter().find(is_same) {
            Some(known) => known.slot,
            None => {
                let slot = self.allocate(1)?.start;
                aggregates.push(Aggregate { fold, argument, is_distinct, slot });
                slot
            }
        };
        self.level().aggregates = Some(aggregates);
        Ok(Typed { expr: Expr::Slot(slot), ty })
    }
}
