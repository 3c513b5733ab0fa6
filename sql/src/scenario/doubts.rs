//! Statements for which the model's simplifications could decide the verdict. A search that runs one is incomplete.

use txplore_engine::{TableId, Value};

use super::Scenario;
use crate::expr::{Expr, Op};
use crate::mistake::Span;
use crate::plan::Plan;
use crate::schema::TableDef;
use crate::statement::Sql;

const CACHED: &str = "its sequence has a `cache`, so a server's sessions get their numbers out of order; \
                      if no verdict can depend on that, write `alter sequence ... cache 1` in the set-up";
const UNCHECKED: &str = "`disable trigger all` has turned off foreign keys that the model still checks; \
                         drop them in the set-up, or write `disable trigger user`";
const COLLATED: &str =
    "the model lacks the collation of a column here, and has a text that this may compare differently";

impl Scenario {
    /// `unobserved` has the tables whose generated numbers nothing observes.
    pub(super) fn doubts(&self, unobserved: &[TableId]) -> Vec<(Span, &'static str)> {
        let doubt = |plan: &Plan| {
            let tests = [
                (self.skips_foreign_keys(plan), UNCHECKED),
                (self.meets_unknown_collation(plan), COLLATED),
                (self.draws_cached_numbers(plan, unobserved), CACHED),
            ];
            tests.into_iter().find_map(|(applies, reason)| applies.then_some(reason))
        };
        let placed = |sql: &Sql| {
            Vec::from_iter(sql.plan().with_parts().into_iter().filter_map(doubt).map(|it| (sql.span(), it)))
        };
        self.statements().flat_map(placed).chain(self.doubts_of_clock()).collect()
    }

    /// The doubts that stand in the way of a proof too. That assumes nothing of clocks and generated numbers.
    pub(crate) fn doubts_of_proofs(&self) -> impl Iterator<Item = (Span, &'static str)> {
        self.derived().doubts.iter().filter(|(_, reason)| [UNCHECKED, COLLATED].contains(reason)).cloned()
    }

    fn draws_cached_numbers(&self, plan: &Plan, unobserved: &[TableId]) -> bool {
        let inserts = plan.inserts().into_iter().filter(|insert| !insert.generated.is_empty());
        let mut counters: Vec<TableId> =
            inserts.map(|it| it.table).filter(|it| !unobserved.contains(it)).collect();
        plan.for_each_part(&mut |part| {
            if let Expr::Apply(Op::NextValue(table, _), _) = part {
                counters.push(*table);
            }
        });
        counters.into_iter().any(|table| self.catalog.schema.caches_numbers(table))
    }

    fn skips_foreign_keys(&self, plan: &Plan) -> bool {
        let schema = &self.catalog.schema;
        plan.target().map(|table| schema.table(table)).is_some_and(|table| {
            let has_keys = !table.foreign_keys.is_empty() || schema.children(table.id).next().is_some();
            table.ignores_foreign_keys && has_keys
        })
    }

    fn meets_unknown_collation(&self, plan: &Plan) -> bool {
        let schema = &self.catalog.schema;
        let read =
            plan.scans.iter().flat_map(|scan| scan.used.iter().map(|it| (scan.probe.table, it.index())));
        let keyed = plan.target().into_iter().flat_map(|table| {
            let columns = 0..schema.table(table).columns.len();
            columns.filter(move |&at| is_in_key(schema.table(table), at)).map(move |at| (table, at))
        });
        read.chain(keyed).any(|(table, at)| {
            let column = &schema.table(table).columns[at];
            let is_odd = |value: Value| matches!(value, Value::Text(text) if schema.may_misjudge(column, text.as_str()));
            let mut stored = self.catalog.db().rows(table).iter().filter_map(|it| Some(it.row?[at]));
            // Most collations are exact, and need no look at the texts.
            schema.may_misjudge(column, "é ") && (stored.any(is_odd) || self.constants().into_iter().any(is_odd))
        })
    }

    /// The values of the clients' parameters and statements.
    fn constants(&self) -> Vec<Value> {
        let parameters = self.clients.iter().flat_map(|client| &client.parameters);
        let mut values: Vec<Value> = parameters.flatten().flatten().copied().collect();
        for plan in self.statements().flat_map(|sql| sql.plan().with_parts()) {
            plan.for_each_part(&mut |part| {
                values.extend(if let Expr::Const(value) = part { Some(*value) } else { None })
            });
        }
        values
    }
}

fn is_in_key(table: &TableDef, column: usize) -> bool {
    table.key_columns().iter().any(|it| it.index() == column)
        || table.uniques.iter().flat_map(|it| &it.parts).any(|part| part.reads(&(column..column + 1)))
}
