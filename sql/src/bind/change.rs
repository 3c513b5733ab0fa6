//! `update` and `delete`. Each is a locking query whose rows are then written.

use std::ops::Range;

use sqlparser::ast::{self, AssignmentTarget, Expr as Tree};
use txplore_engine::{ColumnId, Intent, Strength};

use super::Binder;
use super::from::Joined;
use super::loops::Origin;
use crate::expr::{Expr, Slot};
use crate::mistake::{Checked, Mistake};
use crate::plan::{Action, Change, IfBusy, Lock};
use crate::schema::TableDef;
use crate::statement::Column;
use crate::syntax::Name;

/// What an update and a delete have in common.
struct Clauses<'t> {
    target: &'t ast::TableWithJoins,
    others: &'t [ast::TableWithJoins],
    assignments: Option<&'t [ast::Assignment]>,
    condition: Option<&'t Tree>,
    order: &'t [ast::OrderByExpr],
    limit: Option<&'t Tree>,
    returning: Option<&'t [ast::SelectItem]>,
}

impl Binder<'_> {
    pub(super) fn update(&mut self, tree: &ast::Update) -> Checked<(Action, Vec<Column>)> {
        use ast::UpdateTableFromKind::{AfterSet, BeforeSet};
        let is_exotic = tree.on_cluster.is_some()
            || tree.output.is_some()
            || tree.or.is_some()
            || tree.settings.is_some();
        self.refuse(&[(is_exotic, "this form of `update`")])?;
        self.change(Clauses {
            target: &tree.table,
            others: tree.from.as_ref().map_or(&[], |(BeforeSet(tables) | AfterSet(tables))| tables),
            assignments: Some(&tree.assignments),
            condition: tree.selection.as_ref(),
            order: &tree.order_by,
            limit: tree.limit.as_ref(),
            returning: tree.returning.as_deref(),
        })
    }

    pub(super) fn delete(&mut self, tree: &ast::Delete) -> Checked<(Action, Vec<Column>)> {
        let (ast::FromTable::WithFromKeyword(from) | ast::FromTable::WithoutKeyword(from)) = &tree.from;
        let is_exotic = !tree.tables.is_empty()
            || tree.on_cluster.is_some()
            || tree.output.is_some()
            || tree.settings.is_some();
        self.refuse(&[(is_exotic || from.len() != 1, "this form of `delete`")])?;
        self.change(Clauses {
            target: &from[0],
            others: tree.using.as_deref().unwrap_or_default(),
            assignments: None,
            condition: tree.selection.as_ref(),
            order: &tree.order_by,
            limit: tree.limit.as_ref(),
            returning: tree.returning.as_deref(),
        })
    }

    fn change(&mut self, clauses: Clauses) -> Checked<(Action, Vec<Column>)> {
        self.refuse(&[(!clauses.target.joins.is_empty(), "a join outside `from` or `using`")])?;
        let target = self.input(&clauses.target.relation)?;
        let (Origin::Table(table), slots) = (&target.origin, target.slots.clone()) else {
            return Err(Mistake::new(target.alias.span, "only a table can be changed", "name a table here"));
        };
        let table = self.schema.table(*table);
        let mut joined = Joined { inputs: vec![target], conditions: Vec::new() };
        self.add_from(clauses.others, &mut joined)?;
        joined.conditions.extend(self.conditions(clauses.condition)?);
        let assignments = clauses.assignments.map(|trees| self.assignments(trees, table)).transpose()?;
        let strength = assignments.as_ref().map_or(Strength::Update, |it| strength_of(it, table, &slots));
        joined.inputs[0].intent = if assignments.is_some() { Intent::Update } else { Intent::Delete };
        joined.inputs[0].lock = Some(Lock { strength, if_busy: IfBusy::Wait });
        let mut select = self.loops(joined);
        select.order = self.order(clauses.order, &[], &[])?;
        select.limit = self.count(clauses.limit)?;
        select.is_in_key_order = self.is_in_key_order(&select);
        let (returning, columns) = self.outputs(clauses.returning.unwrap_or_default())?;

        let target = self.scans.iter().position(|scan| scan.probe.slots == slots).unwrap_or(0);
        let is_alone = select.sources.len() == 1;
        let is_row_by_row =
            is_alone && self.scans.iter().filter(|scan| scan.probe.table == table.id).count() == 1;
        // A column that an update leaves alone is carried into the new version, which is a use of it.
        let overwrites_all = |assignments: &Vec<(ColumnId, Expr)>| {
            let is_known = |column| {
                table.key_columns().contains(&column) || assignments.iter().any(|(to, _)| *to == column)
            };
            (0..table.columns.len() as u16).map(ColumnId).all(is_known)
                && !assignments.iter().any(|(_, value)| value.reads(&slots))
        };
        let is_blind = is_alone
            && select.sources[0].conditions.is_empty()
            && select.order.is_empty()
            && returning.is_empty();
        self.scans[target].uses_values =
            !(is_blind && table.uniques.is_empty() && assignments.as_ref().is_none_or(overwrites_all));
        Ok((Action::Change(Change { select, target, assignments, returning, is_row_by_row }), columns))
    }

    pub(super) fn assignments(
        &mut self,
        trees: &[ast::Assignment],
        table: &TableDef,
    ) -> Checked<Vec<(ColumnId, Expr)>> {
        let mut assignments: Vec<(ColumnId, Expr)> = Vec::new();
        for assignment in trees {
            let (names, values) = match (&assignment.target, &assignment.value) {
                (AssignmentTarget::ColumnName(name), value) => {
                    (std::slice::from_ref(name), std::slice::from_ref(value))
                }
                (AssignmentTarget::Tuple(names), Tree::Tuple(values)) if names.len() == values.len() => {
                    (&names[..], &values[..])
                }
                _ => return Err(Mistake::unsupported(self.place(assignment), "this form of assignment")),
            };
            for (name, tree) in names.iter().zip(values) {
                let name = Name::of_table(name)?;
                let id = table.column(&name)?;
                let column = &table.columns[id.index()];
                if assignments.iter().any(|(known, _)| *known == id) {
                    return Err(Mistake::new(
                        name.span,
                        format!("`{}` is assigned twice", name.text),
                        "keep one",
                    ));
                }
                self.refuse(&[(
                    is_default(tree) && column.last_generated.is_some(),
                    "updating a generated column to its default",
                )])?;
                let value = match is_default(tree) {
                    true => Expr::Const(column.default),
                    false => self.expr(tree).and_then(|value| self.stored(value, column, tree))?,
                };
                assignments.push((id, value));
            }
        }
        Ok(assignments)
    }
}

pub fn is_default(tree: &Tree) -> bool {
    matches!(tree, Tree::Identifier(word) if word.quote_style.is_none() && word.value.eq_ignore_ascii_case("default"))
}

/// How firmly an update must hold the row in `slots`.
pub fn strength_of(assignments: &[(ColumnId, Expr)], table: &TableDef, slots: &Range<Slot>) -> Strength {
    let changes_key = |(column, value): &(ColumnId, Expr)| {
        table.is_key_column(*column) && *value != Expr::Slot(slots.start + column.index())
    };
    if assignments.iter().any(changes_key) { Strength::Update } else { Strength::NoKeyUpdate }
}
