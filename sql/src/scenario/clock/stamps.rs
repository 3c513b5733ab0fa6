//! MariaDB's `on update current_timestamp`, which compares a row's new values with its old ones.

use rustc_hash::FxHashSet;
use txplore_engine::{TableId, Value};

use super::written_rows;
use crate::expr::{Expr, Op};
use crate::plan::Plan;
use crate::scenario::Scenario;
use crate::value::now;

/// The stamped columns that never hold anything but the clock, whichever way those comparisons come out.
#[derive(Default)]
pub struct SteadyStamps(FxHashSet<(TableId, usize)>);

impl SteadyStamps {
    pub fn of(scenario: &Scenario) -> SteadyStamps {
        let mut steady = FxHashSet::default();
        for table in scenario.catalog.schema.user_tables() {
            for (at, _) in table.columns.iter().enumerate().filter(|(_, it)| it.on_update.is_some()) {
                let rows = scenario.catalog.db().rows(table.id);
                if rows.iter().filter_map(|it| it.row).all(|row| row[at] == Value::Timestamp(now())) {
                    steady.insert((table.id, at));
                }
            }
        }
        for plan in scenario.statements().flat_map(|sql| sql.plan().with_parts()) {
            let Some(table) = plan.target() else { continue };
            for (at, value) in written_rows(plan).flat_map(|row| row.values) {
                if !value.is_clock() && test_of_stamp(value, at, plan).is_none() {
                    steady.remove(&(table, at));
                }
            }
        }
        SteadyStamps(steady)
    }

    /// The comparisons in `plan` that decide nothing but such a stamp.
    pub fn idle_tests<'a>(&self, plan: &'a Plan) -> Vec<&'a Expr> {
        let is_steady = |at: usize| plan.target().is_some_and(|table| self.0.contains(&(table, at)));
        let stamps = plan.assignments().into_iter().filter(|(column, _)| is_steady(column.index()));
        let tests = stamps.filter_map(|(column, value)| test_of_stamp(value, column.index(), plan));
        tests.flat_map(Expr::arguments).collect()
    }
}

/// The condition of `value`, if that either keeps `column` or writes the clock.
fn test_of_stamp<'a>(value: &'a Expr, column: usize, plan: &Plan) -> Option<&'a Expr> {
    let Expr::Apply(Op::Case, parts) = value else { return None };
    let [test, Expr::Slot(kept), stamp] = &parts[..] else { return None };
    let scanned =
        plan.scans.iter().filter(|it| Some(it.probe.table) == plan.target()).map(|it| &it.probe.slots);
    let mut rows = scanned.chain(plan.inserts().into_iter().map(|it| &it.slots));
    (stamp.is_clock() && rows.any(|slots| slots.start + column == *kept)).then_some(test)
}
