//! Building constraints and indexes from their declarations.

use txplore_engine::{ColumnId, TableId};

use super::{ColumnDef, ForeignKey, Obstacle, PrimaryKey, Schema, TableDef, Unique};
use crate::bind::{self, Typed};
use crate::declare::{ConstraintDecl, ForeignKeyDecl, Rule, TableDecl, Timing};
use crate::expr::{Expr, Op};
use crate::mistake::{Checked, Mistake, refuse};
use crate::syntax::{Name, Phrase};
use crate::value::{Function, TextFunction, Type};

impl Schema {
    /// All but a foreign key, which needs its parent.
    pub(super) fn add_constraint(
        &mut self,
        table: TableId,
        declared: &TableDecl,
        constraint: &ConstraintDecl,
    ) -> Checked<()> {
        let ConstraintDecl { name, span, is_trusted, .. } = constraint;
        let columns = self.columns_named(table, constraint.rule.columns(declared));
        let immediate =
            || refuse(span, &[(constraint.timing != Timing::Immediate, "a key that is deferrable")]);
        let result = match &constraint.rule {
            Rule::Primary(parts) => self.add_primary_key(table, constraint, parts).map(|()| immediate())?,
            Rule::Unique { parts, only_if, equates_nulls } => self
                .add_unique(table, constraint, parts, only_if.as_ref(), *equates_nulls)
                .and_then(|()| immediate()),
            Rule::Check(condition) => return self.add_check(table, name, condition, columns, *is_trusted),
            Rule::Index(parts) => return self.add_index(table, parts, *is_trusted),
            Rule::Exclusion { parts, only_if } => {
                self.add_exclusion(table, constraint, columns.clone(), parts, only_if.as_ref())
            }
            Rule::Foreign(_) => Ok(()),
        };
        self.keep_for_writes(table, name, columns, *is_trusted, result)
    }

    pub(super) fn columns_named(
        &self,
        table: TableId,
        names: impl IntoIterator<Item = String>,
    ) -> Vec<ColumnId> {
        names
            .into_iter()
            .filter_map(|text| self.table(table).column(&Name { text, span: 0..0 }).ok())
            .collect()
    }

    /// A constraint that cannot be built stops only the statements that write its columns.
    pub(super) fn keep_for_writes(
        &mut self,
        table: TableId,
        name: &str,
        columns: Vec<ColumnId>,
        is_trusted: bool,
        result: Checked<()>,
    ) -> Checked<()> {
        match result {
            Err(cause) if is_trusted || cause.is_unsupported => {
                let refusal = self.refusal_of(table, name, cause);
                self.table_mut(table).obstacles.push(Obstacle::constraint(refusal, columns));
                Ok(())
            }
            other => other,
        }
    }

    pub(super) fn refusal_of(&self, table: TableId, constraint: &str, cause: Mistake) -> Mistake {
        let table = &self.table(table).name;
        let what = format!("the constraint `{constraint}` on `{table}`: {}", cause.message);
        Mistake::cannot_run(
            cause.span,
            &what,
            &format!("write `alter table {table} drop constraint {constraint};`"),
        )
    }

    pub(super) fn on_row(&self, table: TableId, phrase: &Phrase, wanted: Option<Type>) -> Checked<Typed> {
        let span = phrase.span();
        bind::on_row(self, table, &phrase.clone().expression(&span)?, wanted, &span)
    }

    pub(super) fn add_check(
        &mut self,
        table: TableId,
        name: &str,
        condition: &Phrase,
        columns: Vec<ColumnId>,
        is_trusted: bool,
    ) -> Checked<()> {
        let result = self.on_row(table, condition, Some(Type::Bool)).map(|condition| {
            let checks = &mut self.table_mut(table).checks;
            checks.push((name.to_owned(), condition.expr));
            checks.sort_by(|a, b| a.0.cmp(&b.0));
        });
        self.keep_for_writes(table, name, columns, is_trusted, result)
    }

    /// One part of an index, without its direction and operator class, and the length of MariaDB's `name(10)`.
    pub fn part(&self, table: TableId, part: &Phrase) -> Checked<(Typed, Option<i64>)> {
        let mut words = part.clone();
        if let Some(name) = words.take_path() {
            let (column, arguments) = (self.table(table).column(&name), words.take_group());
            let length = arguments
                .as_ref()
                .filter(|it| it.names().next().is_none())
                .and_then(|it| it.literal()?.parse().ok());
            if arguments.is_none() || length.is_some() {
                let at = column?.index();
                return Ok((
                    Typed { expr: Expr::Slot(at), ty: self.table(table).columns[at].domain.ty },
                    length,
                ));
            }
        } else {
            words.take_one();
        }
        Ok((self.on_row(table, &part.without_end(&words), None)?, None))
    }

    /// Engines know indexes of columns only, so one with an expression ends before it.
    fn add_index(&mut self, table: TableId, parts: &[Phrase], is_trusted: bool) -> Checked<()> {
        let mut columns = Vec::new();
        for part in parts {
            match self.part(table, part) {
                Ok((Typed { expr: Expr::Slot(at), .. }, _)) => columns.push(ColumnId(at as u16)),
                Err(mistake) if !is_trusted && !mistake.is_unsupported => return Err(mistake),
                _ => break,
            }
        }
        self.table_mut(table).indexes.extend((!columns.is_empty()).then_some(columns));
        Ok(())
    }

    fn add_primary_key(&mut self, table: TableId, key: &ConstraintDecl, parts: &[Phrase]) -> Checked<()> {
        let parts: Vec<Expr> =
            parts.iter().map(|part| Ok(self.part(table, part)?.0.expr)).collect::<Checked<_>>()?;
        let columns = columns_in(&parts);
        if columns.is_empty()
            || columns.len() != parts.len()
            || !parts.iter().all(|part| matches!(part, Expr::Slot(_)))
        {
            return Err(Mistake::new(
                key.span.clone(),
                "this primary key is no list of columns",
                "name each column once",
            ));
        }
        let table = self.table_mut(table);
        columns.iter().for_each(|column| table.columns[column.index()].not_null = true);
        table.primary_key =
            Some(PrimaryKey { name: key.name.clone(), columns, is_late: !table.uniques.is_empty() });
        Ok(())
    }

    fn add_unique(
        &mut self,
        table: TableId,
        key: &ConstraintDecl,
        phrases: &[Phrase],
        only_if: Option<&Phrase>,
        equates_nulls: bool,
    ) -> Checked<()> {
        let (name, span) = (key.name.clone(), &key.span);
        refuse(
            span,
            &[(phrases.is_empty() || phrases.len() > 32, "a unique constraint of no or over 32 columns")],
        )?;
        let only_if = only_if
            .map(|condition| self.on_row(table, condition, Some(Type::Bool)))
            .transpose()?
            .map(|it| it.expr);
        let (mut parts, mut columns) = (Vec::new(), Vec::new());
        for phrase in phrases {
            let (Typed { expr, ty }, length) = self.part(table, phrase)?;
            refuse(span, &[(!ty.has_equality(), &format!("comparing values of type {ty}"))])?;
            let label = if let Expr::Slot(at) = expr {
                self.table(table).columns[at].name.clone()
            } else {
                phrase.spelling().to_lowercase()
            };
            columns.push(ColumnDef { not_null: true, ..ColumnDef::new(label, Type::Unknown.into()) });
            parts.push(length.map_or(expr.clone(), |length| {
                let start = [expr, Expr::Const(txplore_engine::Value::Int(length))];
                Expr::of(Op::Cast(ty.into()), [Expr::of(Op::Call(Function::Text(TextFunction::Left)), start)])
            }));
        }
        let hidden = self.add_table(name.clone(), span)?;
        (hidden.unique_for, hidden.columns) = (Some(table), columns);
        let columns = (0..parts.len() as u16).map(ColumnId).collect();
        hidden.primary_key = Some(PrimaryKey { name: name.clone(), columns, is_late: false });
        let (hidden, is_mariadb) = (hidden.id, self.dialect == crate::Dialect::MariaDb);
        let TableDef { uniques, columns, .. } = self.table_mut(table);
        uniques.push(Unique { name, hidden, parts, only_if, equates_nulls });
        if is_mariadb {
            // It checks the keys that cannot be null first.
            uniques.sort_by_key(|it| columns_in(&it.parts).iter().any(|at| !columns[at.index()].not_null));
        }
        Ok(())
    }

    pub(super) fn foreign_key(
        &self,
        table: TableId,
        parent: TableId,
        constraint: &ConstraintDecl,
        key: &ForeignKeyDecl,
        can_defer: bool,
    ) -> Checked<ForeignKey> {
        let (child, parent, place) = (self.table(table), self.table(parent), &key.parent.span);
        let columns: Vec<ColumnId> =
            key.columns.iter().map(|name| child.column(name)).collect::<Checked<_>>()?;
        let parent_columns: Vec<ColumnId> = match &key.parent_columns[..] {
            [] => parent.key_columns().to_vec(),
            names => names.iter().map(|name| parent.column(name)).collect::<Checked<_>>()?,
        };
        let is_referred = |key: &[ColumnId]| {
            !key.is_empty()
                && key.len() == parent_columns.len()
                && key.iter().all(|column| parent_columns.contains(column))
        };
        if !is_referred(parent.key_columns())
            && !parent.uniques.iter().filter_map(Unique::columns).any(|key| is_referred(&key))
        {
            let message = format!("the foreign key points at no key of `{}`", parent.name);
            return Err(Mistake::new(
                place.clone(),
                message,
                "give those columns a primary key or a unique constraint",
            ));
        }
        let agree = |(own, other): (&ColumnId, &ColumnId)| {
            let (own, other) =
                (child.columns[own.index()].domain.ty, parent.columns[other.index()].domain.ty);
            own == other || (own.is_number() && other.is_number()) || (own.is_text() && other.is_text())
        };
        if columns.len() != parent_columns.len() || !columns.iter().zip(&parent_columns).all(agree) {
            let message = format!("the foreign key does not fit the key of `{}`", parent.name);
            return Err(Mistake::new(
                place.clone(),
                message,
                "both need the same number of columns, of the same types",
            ));
        }
        let is_deferred = constraint.timing == Timing::Deferred;
        let is_nullable = |column: &ColumnId| !child.columns[column.index()].not_null;
        refuse(
            &constraint.span,
            &[
                (key.matches_fully && columns.len() > 1 && columns.iter().any(is_nullable), "`match full`"),
                (is_deferred && !can_defer, "in a spec or on MariaDB, a foreign key that is deferred"),
            ],
        )?;
        let [Some(on_delete), Some(on_update)] = key.reactions else {
            return Err(Mistake::unsupported(place.clone(), "`set default`, or `set null` of some columns,"));
        };
        Ok(ForeignKey {
            name: constraint.name.clone(),
            columns,
            parent: parent.id,
            parent_columns,
            on_delete,
            on_update,
            is_deferred,
            has_no_action: key.has_no_action,
            vouches: key.is_validated,
        })
    }
}

/// The columns that `exprs` read, each once.
fn columns_in(exprs: &[Expr]) -> Vec<ColumnId> {
    let mut columns = Vec::new();
    for expr in exprs {
        expr.for_each_part(|part| match part {
            Expr::Slot(at) if !columns.contains(&ColumnId(*at as u16)) => columns.push(ColumnId(*at as u16)),
            _ => {}
        });
    }
    columns
}
