//! Running the set-up: its definitions build the schema, and its other statements the first rows.

use std::sync::Arc;

use sqlparser::ast;
use txplore_engine::{Database, TableId, Value};
use txplore_sim::Output;

use super::Schema;
use crate::bind::{self, Variables};
use crate::eval::own_error;
use crate::limits;
use crate::mistake::{Checked, Mistake, Span};
use crate::run::{Plain, Run};
use crate::statement::Catalog;
use crate::syntax::{Command, Control, Sentence, sentences};

/// A database under construction.
#[derive(Debug, Default)]
pub struct Setup {
    pub(super) schema: Schema,
    pub(super) rows: Plain<'static>,
}

impl Setup {
    /// Runs the statements of `text`, and returns what the last one gave.
    pub fn run(&mut self, text: &str) -> Result<Output, Mistake> {
        sentences(text)?.into_iter().try_fold(Output::default(), |_, sentence| self.run_one(sentence))
    }

    pub(crate) fn run_one(&mut self, sentence: Sentence) -> Checked<Output> {
        let span = sentence.span();
        let misplaced = |what: &str| {
            let hint = "the set-up is all that comes before the first `client NAME;`";
            Err(Mistake::new(span.clone(), format!("{what} does not belong in the set-up"), hint))
        };
        let sql = match sentence.command()? {
            Command::Sql(sql) if sql.into.is_empty() => sql,
            Command::Sql(_) => return misplaced("`into`"),
            Command::Control(Control::Begin(_) | Control::Commit) => return Ok(Output::default()),
            Command::Control(_) => return misplaced("this statement"),
        };
        match &sql.tree {
            ast::Statement::CreateTable(create) => self.create_table(create, &span)?,
            ast::Statement::CreateIndex(create) => self.create_index(create, &span)?,
            ast::Statement::AlterTable(alter) => self.alter_table(alter, &span)?,
            // Scripts start this way, and it has nothing to do as long as the tables do not exist.
            ast::Statement::Drop { object_type: ast::ObjectType::Table, if_exists: true, names, .. }
                if !names.iter().any(|name| self.has_table(name)) => {}
            tree => return self.change_rows(tree, &span),
        }
        Ok(Output::default())
    }

    fn change_rows(&mut self, tree: &ast::Statement, span: &Span) -> Checked<Output> {
        let bound = bind::statement(&self.schema, &Variables::default(), tree, span)?;
        let mut run = Run::new(&self.schema, &bound.plan, &mut self.rows, &[]);
        let mut output = run.statement(usize::MAX).map_err(|halt| failed(span, halt))?;
        if self.rows.len() > limits::ROWS {
            return Err(Mistake::past_limit(span.clone(), limits::ROWS, "rows in the set-up"));
        }
        output.columns = bound.columns.into_iter().map(|column| column.name).collect();
        Ok(output)
    }

    /// Inserts the rows of `table` again, after it has gained a constraint.
    pub(super) fn revalidate(&mut self, table: TableId, span: &Span) -> Checked<()> {
        let rows = self.rows.take_rows(Some(table));
        for unique in &self.schema.table(table).uniques {
            self.rows.take_rows(Some(unique.hidden));
        }
        Run::insert_rows(&self.schema, &mut self.rows, table, &rows).map_err(|halt| failed(span, halt))
    }

    pub fn finish(mut self) -> Catalog {
        for table in &mut self.schema.tables {
            for (at, column) in table.columns.iter_mut().enumerate() {
                let Some(last) = &mut column.last_generated else { continue };
                if let Some(Value::Int(highest)) = self.rows.highest(table.id, at) {
                    *last = highest.max(*last);
                }
            }
        }
        let tables = self.schema.tables.iter().map(|table| table.for_engines(&self.schema)).collect();
        Catalog::new(self.schema, Arc::new(Database::new(tables, self.rows.take_rows(None))))
    }
}

fn failed(span: &Span, halt: txplore_sim::Halt) -> Mistake {
    let hint = "the set-up runs once, before any client, and must succeed";
    Mistake::new(span.clone(), format!("the set-up fails: {}", own_error(halt)), hint)
}
