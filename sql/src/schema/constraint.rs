//! Declaring constraints and indexes. Unnamed ones get the names that PostgreSQL gives.

use sqlparser::ast::{self, ReferentialAction, TableConstraint};
use txplore_engine::{ColumnId, TableId, Value};

use super::{ColumnDef, ForeignKey, PrimaryKey, Reaction, Setup, Unique};
use crate::bind;
use crate::expr::Expr;
use crate::mistake::{Checked, Mistake, Span, refuse};
use crate::syntax::Name;
use crate::value::Type;

impl Setup {
    pub(super) fn add_constraint(
        &mut self,
        table: TableId,
        constraint: &TableConstraint,
        span: &Span,
    ) -> Checked<()> {
        let immediate = |how: &Option<ast::ConstraintCharacteristics>| {
            let is_lax = how.is_some_and(|how| {
                how.deferrable == Some(true)
                    || how.initially == Some(ast::DeferrableInitial::Deferred)
                    || how.enforced == Some(false)
            });
            refuse(span, &[(is_lax, "a constraint that is deferrable or not enforced")])
        };
        match constraint {
            TableConstraint::PrimaryKey(key) => {
                immediate(&key.characteristics)?;
                self.add_primary_key(table, key, span)
            }
            TableConstraint::Unique(key) => {
                immediate(&key.characteristics)?;
                refuse(
                    span,
                    &[(key.nulls_distinct == ast::NullsDistinctOption::NotDistinct, "`nulls not distinct`")],
                )?;
                let name = key.name.as_ref().or(key.index_name.as_ref()).map(Name::of);
                self.add_unique(table, name, &key.columns, None, span)
            }
            TableConstraint::ForeignKey(key) => {
                immediate(&key.characteristics)?;
                self.add_foreign_key(table, key, span)
            }
            TableConstraint::Check(check) => {
                refuse(span, &[(check.enforced == Some(false), "a constraint that is not enforced")])?;
                let condition = bind::on_row(&self.schema, table, &check.expr, Some(Type::Bool), span)?;
                let columns = columns_in(std::slice::from_ref(&condition));
                let name = check.name.as_ref().map(Name::of);
                let name = self.constraint_name(
                    table,
                    name,
                    if columns.len() == 1 { &columns } else { &[] },
                    "check",
                );
                let checks = &mut self.table_mut(table).checks;
                checks.push((name, condition));
                checks.sort_by(|a, b| a.0.cmp(&b.0));
                Ok(())
            }
            TableConstraint::Index(index) => self.add_index(table, &index.columns, span),
            _ => Err(Mistake::unsupported(span.clone(), &format!("the constraint `{constraint}`"))),
        }
    }

    pub(super) fn create_index(&mut self, create: &ast::CreateIndex, span: &Span) -> Checked<()> {
        let table = self.schema.named(&Name::of_table(&create.table_name)?)?.id;
        let has_options =
            !create.with.is_empty() || !create.index_options.is_empty() || !create.alter_options.is_empty();
        refuse(
            span,
            &[
                (create.nulls_distinct == Some(false), "`nulls not distinct`"),
                (has_options, "an index with options"),
                (!matches!(create.using, None | Some(ast::IndexType::BTree)), "an index that is no B-tree"),
            ],
        )?;
        for included in &create.include {
            self.schema.table(table).column(&Name::of(included))?;
        }
        let condition = |tree| bind::on_row(&self.schema, table, tree, Some(Type::Bool), span);
        let only_if = create.predicate.as_ref().map(condition).transpose()?;
        if !create.unique {
            return self.add_index(table, &create.columns, span);
        }
        let name = create.name.as_ref().map(Name::of_table).transpose()?;
        self.add_unique(table, name, &create.columns, only_if, span)?;
        self.revalidate(table, span)
    }

    fn parts(&self, table: TableId, columns: &[ast::IndexColumn], span: &Span) -> Checked<Vec<Expr>> {
        columns.iter().map(|part| bind::on_row(&self.schema, table, &part.column.expr, None, span)).collect()
    }

    /// Engines know indexes of columns only, so one with an expression ends before it.
    fn add_index(&mut self, table: TableId, columns: &[ast::IndexColumn], span: &Span) -> Checked<()> {
        let mut parts = self.parts(table, columns, span)?;
        parts.truncate(parts.iter().take_while(|part| matches!(part, Expr::Slot(_))).count());
        if !parts.is_empty() {
            self.table_mut(table).indexes.push(columns_in(&parts));
        }
        Ok(())
    }

    fn add_primary_key(
        &mut self,
        table: TableId,
        key: &ast::PrimaryKeyConstraint,
        span: &Span,
    ) -> Checked<()> {
        let parts = self.parts(table, &key.columns, span)?;
        let columns = columns_in(&parts);
        if columns.len() != parts.len() || !parts.iter().all(|part| matches!(part, Expr::Slot(_))) {
            return Err(Mistake::new(
                span.clone(),
                "this primary key is no list of columns",
                "name each column once",
            ));
        }
        let name = self.constraint_name(table, key.name.as_ref().map(Name::of), &[], "pkey");
        let table = self.table_mut(table);
        if table.primary_key.is_some() {
            let hint = "for a key of several columns write `primary key (a, b)`";
            return Err(Mistake::new(span.clone(), format!("`{}` has two primary keys", table.name), hint));
        }
        columns.iter().for_each(|column| table.columns[column.index()].not_null = true);
        table.primary_key = Some(PrimaryKey { name, columns });
        Ok(())
    }

    fn add_unique(
        &mut self,
        table: TableId,
        name: Option<Name>,
        columns: &[ast::IndexColumn],
        only_if: Option<Expr>,
        span: &Span,
    ) -> Checked<()> {
        let parts = self.parts(table, columns, span)?;
        refuse(
            span,
            &[(parts.is_empty() || parts.len() > 32, "a unique constraint of no or over 32 columns")],
        )?;
        let name = self.constraint_name(table, name, &columns_in(&parts), "key");
        let hidden = self.add_table(name.clone(), span)?;
        hidden.unique_for = Some(table);
        hidden.columns.extend(columns.iter().map(|part| ColumnDef {
            name: part.column.expr.to_string().to_lowercase(),
            domain: Type::Unknown.into(),
            not_null: true,
            default: Value::Null,
            last_generated: None,
        }));
        hidden.primary_key =
            Some(PrimaryKey { name: name.clone(), columns: (0..parts.len() as u16).map(ColumnId).collect() });
        let hidden = hidden.id;
        self.table_mut(table).uniques.push(Unique { name, hidden, parts, only_if });
        Ok(())
    }

    fn add_foreign_key(
        &mut self,
        table: TableId,
        key: &ast::ForeignKeyConstraint,
        span: &Span,
    ) -> Checked<()> {
        let parent_name = Name::of_table(&key.foreign_table)?;
        let (child, parent) = (self.schema.table(table), self.schema.named(&parent_name)?);
        let columns: Vec<ColumnId> =
            key.columns.iter().map(|name| child.column(&Name::of(name))).collect::<Checked<_>>()?;
        let parent_columns: Vec<ColumnId> = match &key.referred_columns[..] {
            [] => parent.key_columns().to_vec(),
            names => names.iter().map(|name| parent.column(&Name::of(name))).collect::<Checked<_>>()?,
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
                parent_name.span,
                message,
                "give those columns a primary key or a unique constraint",
            ));
        }
        let agree = |(own, other): (&ColumnId, &ColumnId)| {
            let (own, other) =
                (child.columns[own.index()].domain.ty, parent.columns[other.index()].domain.ty);
            own == other || (own.is_number() && other.is_number())
        };
        if columns.len() != parent_columns.len() || !columns.iter().zip(&parent_columns).all(agree) {
            let message = format!("the foreign key does not fit the key of `{}`", parent.name);
            return Err(Mistake::new(
                parent_name.span,
                message,
                "both need the same number of columns, of the same types",
            ));
        }
        let is_simple = matches!(key.match_kind, None | Some(ast::ConstraintReferenceMatchKind::Simple));
        refuse(span, &[(!is_simple, "`match full` or `match partial`")])?;
        let reaction = |action: Option<ReferentialAction>| match action {
            None | Some(ReferentialAction::NoAction | ReferentialAction::Restrict) => Ok(Reaction::Refuse),
            Some(ReferentialAction::Cascade) => Ok(Reaction::Cascade),
            Some(ReferentialAction::SetNull) => Ok(Reaction::SetNull),
            Some(ReferentialAction::SetDefault) => {
                Err(Mistake::unsupported(parent_name.span.clone(), "`set default`"))
            }
        };
        let (on_delete, on_update, parent) = (reaction(key.on_delete)?, reaction(key.on_update)?, parent.id);
        let name = self.constraint_name(table, key.name.as_ref().map(Name::of), &columns, "fkey");
        self.table_mut(table).foreign_keys.push(ForeignKey {
            name,
            columns,
            parent,
            parent_columns,
            on_delete,
            on_update,
        });
        Ok(())
    }

    fn constraint_name(
        &self,
        table: TableId,
        given: Option<Name>,
        columns: &[ColumnId],
        suffix: &str,
    ) -> String {
        if let Some(name) = given {
            return name.text;
        }
        let table = self.schema.table(table);
        let columns: String =
            columns.iter().map(|column| format!("{}_", table.columns[column.index()].name)).collect();
        let stem = format!("{}_{columns}{suffix}", table.name);
        let names =
            table.checks.iter().map(|(name, _)| name).chain(table.uniques.iter().map(|key| &key.name));
        match names
            .chain(table.foreign_keys.iter().map(|key| &key.name))
            .filter(|name| name.starts_with(&stem))
            .count()
        {
            0 => stem,
            taken => format!("{stem}{taken}"),
        }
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
