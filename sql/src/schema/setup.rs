//! Running the set-up: its definitions build the schema, and its other statements the first rows.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rustc_hash::FxHashSet;
use txplore_engine::{ColumnId, Database, TableId, Value};
use txplore_sim::Output;

use super::rebuild::Built;
use super::table::sequence_of;
use super::{Phase, Schema};
use crate::bind::{self, Variables};
use crate::declare::{Declared, RowChange, TableNo};
use crate::eval::own_error;
use crate::mistake::{Checked, Mistake, Span};
use crate::run::{Plain, Run};
use crate::script::Step;
use crate::statement::Catalog;
use crate::syntax::{Command, Control, Phrase};
use crate::{Dialect, limits};

/// A database under construction.
#[derive(Debug, Default)]
pub struct Setup {
    pub(super) declared: Declared,
    /// The tables to build. `None` is all.
    pub(super) wanted: Option<BTreeSet<TableNo>>,
    /// The sequences that clients name. `None` is all.
    pub(super) wanted_sequences: Option<BTreeSet<String>>,
    pub(super) built: BTreeMap<TableNo, Built>,
    pub(super) schema: Schema,
    pub(super) rows: Plain<'static>,
    /// Tables that had rows when the scenario's author changed them, and where that was.
    unchecked: Vec<(TableNo, Span)>,
}

impl Setup {
    pub fn new(dialect: Dialect) -> Self {
        Setup {
            declared: Declared::new(dialect),
            schema: Schema { dialect, ..Schema::default() },
            ..Setup::default()
        }
    }

    /// One that builds only these tables, and passes over the rows of all others.
    pub(crate) fn of_tables(
        dialect: Dialect,
        wanted: BTreeSet<TableNo>,
        sequences: BTreeSet<String>,
    ) -> Self {
        Setup { wanted: Some(wanted), wanted_sequences: Some(sequences), ..Setup::new(dialect) }
    }

    /// Runs the statements of `text`, and returns what the last one gave.
    pub fn run(&mut self, text: &str) -> Result<Output, Mistake> {
        let steps = Step::all_of(text, self.schema.dialect)?;
        let output = steps.iter().try_fold(Output::default(), |_, step| self.run_step(step))?;
        self.settle(true).map(|()| output)
    }

    pub(crate) fn run_step(&mut self, step: &Step) -> Checked<Output> {
        self.declared.is_trusted = step.is_trusted;
        let before = self.declared.changed.len();
        let Some(change) = self.declared.apply(&step.outline)? else {
            if !step.is_trusted && step.outline.starts_with("alter") && step.outline.has("add") {
                let changed = self.declared.changed[before..]
                    .iter()
                    .filter(|&&table| self.declared.table(table).has_rows);
                self.unchecked.extend(changed.map(|&table| (table, step.outline.span())));
                self.unchecked.dedup();
            }
            return Ok(Output::default());
        };
        let is_unwanted =
            |table: TableNo| self.wanted.as_ref().is_some_and(|wanted| !wanted.contains(&table));
        if change.table.is_some_and(is_unwanted) {
            return Ok(Output::default());
        }
        self.settle(false)?;
        let result = step
            .statements()
            .try_fold(Output::default(), |_, statement| self.change_rows(statement?, &change));
        if self.rows.len() > limits::ROWS {
            return Err(Mistake::past_limit(step.outline.span(), limits::ROWS, "rows in the set-up"));
        }
        match (result, change.table) {
            (Err(mistake), Some(table))
                if self.wanted.is_some() && (step.is_trusted || mistake.is_unsupported) =>
            {
                let name = &self.declared.table(table).name.text;
                let hint = format!(
                    "this keeps the rows of `{name}` from being known; if it is a migration, include a dump of the migrated database"
                );
                let is_about_statement =
                    step.outline.span().contains(&mistake.span.start) && !mistake.is_unsupported;
                self.declared.refuse(
                    table,
                    if step.is_trusted && !is_about_statement { mistake.with_hint(hint) } else { mistake },
                );
                Ok(Output::default())
            }
            (result, _) => result,
        }
    }

    /// Builds what has been declared, and checks the rows against the constraints that the author has added.
    pub(crate) fn settle(&mut self, is_last: bool) -> Checked<()> {
        self.rebuild(is_last)?;
        for (table, span) in std::mem::take(&mut self.unchecked) {
            let Some(id) = self.built.get(&table).map(|built| built.id) else { continue };
            let rows = self.rows.take_rows(Some(id));
            for unique in &self.schema.table(id).uniques {
                self.rows.take_rows(Some(unique.hidden));
            }
            Run::insert_rows(&self.schema, &mut self.rows, id, &rows).map_err(|halt| failed(&span, halt))?;
        }
        Ok(())
    }

    fn change_rows(&mut self, statement: Phrase, change: &RowChange) -> Checked<Output> {
        let span = statement.span();
        let misplaced = |what: &str| {
            let hint = "the set-up is all that comes before the first `client NAME;`";
            Err(Mistake::new(span.clone(), format!("{what} does not belong in the set-up"), hint))
        };
        let sql = match statement.command()? {
            Command::Sql(sql) if sql.into.is_empty() => sql,
            Command::Sql(_) => return misplaced("`into`"),
            Command::Control(Control::Begin(_) | Control::Commit) => return Ok(Output::default()),
            _ => return misplaced("this statement"),
        };
        self.schema.phase = if self.declared.is_trusted { Phase::Loading } else { Phase::SettingUp };
        let table = change.table.and_then(|table| Some((table, self.built.get(&table)?.id)));
        table.into_iter().for_each(|(table, id)| self.catch_up_with_sequences(table, id));
        let bound = bind::statement(&self.schema, &Variables::default(), &sql.tree, &span)?;
        // A dump gives its tables in the order of their names, so a row can come before its parent.
        let is_unchecked = change.is_insert && (self.declared.is_trusted || self.declared.skips_key_checks);
        let unchecked = table.map(|(_, id)| id).filter(|_| is_unchecked);
        let keys = unchecked.map(|id| (id, std::mem::take(&mut self.schema.table_mut(id).foreign_keys)));
        let output = Run::new(&self.schema, &bound.plan, &mut self.rows, &[]).statement(usize::MAX);
        keys.into_iter().for_each(|(id, keys)| self.schema.table_mut(id).foreign_keys = keys);
        let columns = bound.columns.into_iter().map(|column| column.name).collect();
        Ok(Output { columns, ..output.map_err(|halt| failed(&span, halt))? })
    }

    /// `setval` moves a sequence without a word on its table.
    fn catch_up_with_sequences(&mut self, table: TableNo, id: TableId) {
        for (declared, column) in
            self.declared.table(table).columns.iter().zip(&mut self.schema.table_mut(id).columns)
        {
            if let Some(last) = &mut column.last_generated
                && let Some(sequence) = sequence_of(&self.declared, declared)
            {
                *last = self.declared.sequences[sequence].last.max(*last);
            }
        }
    }

    pub fn finish(mut self) -> Catalog {
        for (table, id) in self.built.iter().map(|(&table, built)| (table, built.id)).collect::<Vec<_>>() {
            self.catch_up_with_sequences(table, id);
        }
        for table in &mut self.schema.tables {
            for (at, column) in table.columns.iter_mut().enumerate() {
                let Some(last) = &mut column.last_generated else { continue };
                *last = self
                    .rows
                    .last_number(table.id, ColumnId(at as u16))
                    .map_or(*last, |drawn| drawn.max(*last));
                if let Some(Value::Int(highest)) = self.rows.highest(table.id, at) {
                    *last = highest.max(*last);
                }
            }
        }
        self.schema.phase = Phase::Running;
        self.schema.passed_over = self.declared.passed_over(|table| self.built.contains_key(&table));
        let tables = self.schema.tables.iter().map(|table| table.for_engines(&self.schema)).collect();
        let db = Database::new(tables, self.rows.take_rows(None));
        distrust_broken_keys(&mut self.schema, &db);
        Catalog::new(self.schema, Arc::new(db))
    }
}

/// Rows that were loaded unchecked can lack their parents, and so can those of a table without its triggers.
fn distrust_broken_keys(schema: &mut Schema, db: &Database) {
    let is_off: Vec<bool> = schema.tables.iter().map(|table| table.ignores_foreign_keys).collect();
    let values = |table: TableId, columns: &[ColumnId]| -> FxHashSet<Vec<Value>> {
        let rows = db.rows(table).iter().filter_map(|version| version.row);
        rows.map(|row| columns.iter().map(|column| row[column.index()].normalized()).collect()).collect()
    };
    for table in &mut schema.tables {
        for key in &mut table.foreign_keys {
            let mut wanted = values(table.id, &key.columns);
            wanted.retain(|parent| !parent.contains(&Value::Null));
            key.vouches &= !table.ignores_foreign_keys
                && !is_off[usize::from(key.parent.0)]
                && (wanted.is_empty() || wanted.is_subset(&values(key.parent, &key.parent_columns)));
        }
    }
}

pub(super) fn failed(span: &Span, halt: txplore_sim::Halt) -> Mistake {
    let hint = "the set-up runs once, before any client, and must succeed";
    Mistake::new(span.clone(), format!("the set-up fails: {}", own_error(halt)), hint)
}
