//! Where it matters that the model's clock stands still.
//!
//! All readings of it are equal, and a server's are not. So this follows them through columns and
//! variables, and finds the comparisons, checks, orders, groups and keys that take two readings for the same.

mod readings;
mod stamps;

use std::any::Any;
use std::ops::Range;

use rustc_hash::FxHashMap;
use txplore_engine::TableId;

use self::readings::{Readings, Taken};
use self::stamps::SteadyStamps;
use super::language::Formula;
use super::{ClientDef, Scenario, Test};
use crate::expr::{Comparison, Expr, Op};
use crate::mistake::Span;
use crate::plan::{Action, Change, Fold, Insert, Plan, Rows, Select, Source};
use crate::program::Piece;
use crate::schema::{Schema, TableDef};
use crate::statement::Sql;
use crate::value::Function::{Greatest, Least, StrictGreatest, StrictLeast, Time};
use crate::value::TimeFunction::{Part, Truncate};
use crate::value::{Type, Unit};

const COMPARED: &str = "two readings of the clock are compared, and the model's clock stands still; \
                        pass the times as parameters, or use a live server";
const SORTED: &str = "rows are picked in the order of readings of the clock, and the model's clock stands \
                      still; order by a generated key, pass the times as parameters, or use a live server";
const KEYED: &str = "a reading of the clock is part of a key, and the model's clock stands still; \
                     pass the time as a parameter, or use a live server";

#[derive(Default)]
struct Flow {
    /// By table and column.
    columns: FxHashMap<(TableId, usize), Readings>,
    /// Those of the client, and of the plan, that is being followed.
    variables: FxHashMap<usize, Readings>,
    slots: FxHashMap<usize, Readings>,
    /// The rows that the parts of the statement have returned.
    results: FxHashMap<usize, Vec<Readings>>,
    stamps: SteadyStamps,
    has_grown: bool,
}

impl Flow {
    fn of(&self, expr: &Expr) -> Readings {
        match expr {
            Expr::Const(_) if expr.is_clock() => Readings::own(),
            Expr::Variable(at) => self.variables.get(at).cloned().unwrap_or_default(),
            Expr::Slot(at) => self.slots.get(at).cloned().unwrap_or_default(),
            Expr::Apply(Op::Scalar(subquery), _) => self.of_any(&subquery.select.outputs),
            Expr::Apply(Op::Case, parts) => self.of_any(parts.chunks(2).filter_map(<[Expr]>::last)),
            Expr::Apply(Op::Coalesce | Op::Call(Least | Greatest | StrictLeast | StrictGreatest), parts) => {
                self.of_any(parts)
            }
            Expr::Apply(Op::Cast(domain) | Op::Store(domain), _) if domain.ty == Type::Date => {
                Readings::default()
            }
            Expr::Apply(Op::Call(Time(Part(unit) | Truncate(unit))), _) if *unit >= Unit::Day => {
                Readings::default()
            }
            Expr::Apply(
                op @ (Op::Cast(_) | Op::Store(_) | Op::Call(_) | Op::Arithmetic(..) | Op::Decimal(_)),
                parts,
            ) => Readings::computed(op, &parts.iter().map(|it| (it, self.of(it))).collect::<Vec<_>>()),
            _ => Readings::default(),
        }
    }

    fn of_any<'a>(&self, exprs: impl IntoIterator<Item = &'a Expr>) -> Readings {
        let mut all = Readings::default();
        for expr in exprs {
            all.add(&self.of(expr));
        }
        all
    }

    /// Whether `part` is a comparison of two readings that can come out otherwise on a server.
    fn is_tie(&self, part: &Expr) -> bool {
        let (how, left, others) = match part {
            Expr::Apply(Op::Compare(how), sides) => (*how, &sides[0], &sides[1..]),
            Expr::Apply(Op::Same, sides) => (Comparison::Equal, &sides[0], &sides[1..]),
            Expr::Apply(Op::Any(how, subquery), left) => (*how, &left[0], &subquery.select.outputs[..]),
            _ => return false,
        };
        let of_left = self.of(left);
        others.iter().any(|right| {
            let of_right = self.of(right);
            of_left.tie_with(how, &of_right) || of_left.last_exactly(right) || of_right.last_exactly(left)
        })
    }

    fn is_stamped(&self, expr: &Expr) -> bool {
        self.of(expr).taken().is_stored_by_clients()
    }

    /// Whether a running clock could make `plan` keep other rows. A statement with `into` keeps its first.
    fn picks_by_time(&self, plan: &Plan, has_targets: bool) -> bool {
        let (mut picks, mut sorts) = (has_targets, false);
        plan.for_each_select(&mut |select| {
            picks |= select.limit.is_some() || select.offset.is_some() || select.distinct.is_some();
            sorts |= select.order.iter().any(|key| key.expr.has(&mut |part| self.is_stamped(part)));
        });
        picks && sorts
    }

    /// Whether `select` takes rows for the same that a running clock would tell apart.
    fn groups_by_time(&self, select: &Select, plan: &Plan, schema: &Schema) -> bool {
        let follows_key = |stamp: &Expr, keys: &[Expr]| {
            plan.scans.iter().map(|scan| &scan.probe).any(|probe| {
                let key = schema.table(probe.table).key_columns();
                matches!(stamp, Expr::Slot(at) if probe.slots.contains(at))
                    && !key.is_empty()
                    && key.iter().all(|column| keys.contains(&Expr::Slot(probe.slots.start + column.index())))
            })
        };
        let mut groups = select.grouping.iter().map(|it| &it.keys).chain(&select.distinct);
        let mut aggregates = select.grouping.iter().flat_map(|it| &it.aggregates);
        groups.any(|keys| keys.iter().any(|key| self.is_stamped(key) && !follows_key(key, keys)))
            || aggregates.any(|it| it.is_distinct && self.is_stamped(&it.argument))
    }

    fn load(&mut self, first: usize, row: impl IntoIterator<Item = Readings>) {
        for (slot, readings) in (first..).zip(row) {
            self.slots.entry(slot).or_default().add(&readings);
        }
    }

    fn load_outputs(&mut self, first: usize, outputs: &[Expr]) {
        self.load(first, outputs.iter().map(|it| self.of(it)).collect::<Vec<_>>());
    }

    fn load_table(&mut self, slots: &Range<usize>, table: TableId) {
        let row = (0..slots.len()).map(|at| self.columns.get(&(table, at)).cloned().unwrap_or_default());
        self.load(slots.start, row.collect::<Vec<_>>());
    }

    /// Fills the slots of `plan`.
    fn enter(&mut self, plan: &Plan) {
        self.slots.clear();
        plan.scans.iter().for_each(|scan| self.load_table(&scan.probe.slots, scan.probe.table));
        loop {
            let before = self.slots.clone();
            plan.for_each_select(&mut |select| {
                for Source { rows, slots, .. } in &select.sources {
                    rows.queries().iter().for_each(|it| self.load_outputs(slots.start, &it.outputs));
                    match rows {
                        Rows::Values(rows) => rows.iter().for_each(|row| self.load_outputs(slots.start, row)),
                        Rows::Returned(at) => {
                            self.load(slots.start, self.results.get(at).cloned().unwrap_or_default())
                        }
                        _ => {}
                    }
                }
                let aggregates = select.grouping.iter().flat_map(|it| &it.aggregates);
                for extreme in aggregates.filter(|it| matches!(it.fold, Fold::Min | Fold::Max)) {
                    // Each new row can replace the extreme, as an update would.
                    self.load(extreme.slot, [self.of(&extreme.argument).map(Taken::replaced)]);
                }
            });
            for insert in plan.inserts() {
                self.load_table(&insert.slots, insert.table);
                insert
                    .query
                    .iter()
                    .for_each(|(select, slots)| self.load_outputs(slots.start, &select.outputs));
                for update in insert.on_conflict.iter().flat_map(|it| &it.update) {
                    insert.rows.iter().for_each(|row| self.load_outputs(update.excluded.start, row));
                }
            }
            if before == self.slots {
                return;
            }
        }
    }

    fn assign(&mut self, variable: usize, readings: Readings) {
        self.variables.entry(variable).or_default().add(&readings);
    }

    /// Follows one statement, and says what it does with readings.
    fn run(&mut self, sql: &Sql, schema: &Schema) -> Use {
        let mut used = Use::default();
        let parts = match &sql.plan().action {
            Action::Parts(parts) => parts.iter().map(|part| (&part.plan, part.result)).collect(),
            _ => vec![(sql.plan(), None)],
        };
        for (plan, result) in parts {
            self.enter(plan);
            let idle = self.stamps.idle_tests(plan);
            let is_idle = |part: &Expr| idle.iter().any(|it| std::ptr::eq(*it, part));
            plan.for_each_part(&mut |part| used.compares |= self.is_tie(part) && !is_idle(part));
            plan.for_each_select(&mut |select| used.compares |= self.groups_by_time(select, plan, schema));
            used.sorts |= self.picks_by_time(plan, !sql.targets().is_empty());
            plan.target().into_iter().for_each(|table| self.write(plan, schema.table(table), &mut used));
            let outputs = match &plan.action {
                Action::Query(select) => &select.outputs[..],
                Action::Insert(Insert { returning, .. }) | Action::Change(Change { returning, .. }) => {
                    returning
                }
                _ => &[],
            };
            let row: Vec<Readings> = outputs.iter().map(|it| self.of(it)).collect();
            if let Some(result) = result {
                self.results.insert(result, row);
                continue;
            }
            for (&variable, readings) in sql.targets().iter().zip(row) {
                used.hands_on |= !readings.is_empty();
                self.assign(variable, readings);
            }
        }
        used
    }

    /// Whether a `check` of `table` compares a reading that `plan` has `given` a row with another one of it.
    fn ties_in_checks(&self, plan: &Plan, table: &TableDef, given: &[(usize, Readings)]) -> bool {
        if table.checks.is_empty() {
            return false;
        }
        let mut row = Flow::default();
        given.iter().for_each(|(at, readings)| row.load(*at, [readings.clone()]));
        // What one clause of a `merge` writes, another may keep.
        let may_stay =
            |at: &usize| given.iter().all(|it| it.0 != *at) || matches!(plan.action, Action::Merge(_));
        for at in (0..table.columns.len()).filter(may_stay) {
            row.load(at, self.columns.get(&(table.id, at)).map(|it| it.clone().map(Taken::replaced)));
        }
        let is_new = |part: &Expr| given.iter().any(|&(at, _)| part.reads(&(at..at + 1)));
        table.checks.iter().any(|(_, check)| check.has(&mut |part| row.is_tie(part) && is_new(part)))
    }

    fn write(&mut self, plan: &Plan, table: &TableDef, used: &mut Use) {
        for WrittenRow { values, is_insert } in written_rows(plan) {
            let row: Vec<_> = values.into_iter().map(|(at, value)| (at, self.of(value))).collect();
            used.compares |= self.ties_in_checks(plan, table, &row);
            for (at, given) in row {
                used.makes_key |= given.taken().is_of_clients() && tells_rows_apart(table, at);
                used.hands_on |= !given.is_empty();
                let stored = given.map(|it| {
                    let (by_insert, by_update) = (it.own && is_insert, it.own && !is_insert);
                    Taken { own: false, ..it } | Taken { by_insert, by_update, ..Taken::default() }
                });
                self.has_grown |= self.columns.entry((table.id, at)).or_default().add(&stored);
            }
        }
    }

    /// Adds the client's statements to `uses`, and says whether a condition between them is a tie.
    fn follow(&mut self, client: &ClientDef, schema: &Schema, uses: &mut Vec<(Span, Use)>) -> bool {
        let mut has_tie = false;
        self.variables.clear();
        // A loop can carry a variable back to an earlier statement.
        loop {
            let before = self.variables.clone();
            for piece in client.program.iter().flat_map(Piece::flattened) {
                match piece {
                    Piece::Statement(sql) => uses.push((sql.span(), self.run(sql, schema))),
                    Piece::If { condition, .. } | Piece::Assert { condition, .. } => {
                        let test = (&**condition as &dyn Any).downcast_ref::<Test>();
                        has_tie |= test.is_some_and(|it| it.0.has(&mut |part| self.is_tie(part)));
                    }
                    Piece::Assign(assignment, _) => {
                        if let Some(Formula { target, value }) = (&**assignment as &dyn Any).downcast_ref() {
                            has_tie |= value.has(&mut |part| self.is_tie(part));
                            self.assign(*target, self.of(value));
                        }
                    }
                    _ => {}
                }
            }
            if before == self.variables {
                return has_tie;
            }
        }
    }
}

/// What a statement does with readings.
#[derive(Clone, Copy, Default)]
struct Use {
    compares: bool,
    sorts: bool,
    makes_key: bool,
    /// It stores one in a column or a variable.
    hands_on: bool,
}

struct WrittenRow<'a> {
    /// By column.
    values: Vec<(usize, &'a Expr)>,
    is_insert: bool,
}

/// The rows that `plan` inserts, and one with all that it sets in rows that exist.
fn written_rows(plan: &Plan) -> impl Iterator<Item = WrittenRow<'_>> {
    let rows = plan.inserts().into_iter().flat_map(|it| &it.rows);
    let inserted = rows.map(|row| WrittenRow { values: row.iter().enumerate().collect(), is_insert: true });
    let values = plan.assignments().into_iter().map(|(column, value)| (column.index(), value)).collect();
    inserted.chain([WrittenRow { values, is_insert: false }])
}

/// Whether a key has the column or something computed from it, and no generated number that would differ anyway.
fn tells_rows_apart(table: &TableDef, column: usize) -> bool {
    let primary: Vec<Expr> = table.key_columns().iter().map(|it| Expr::Slot(it.index())).collect();
    let is_generated =
        |part: &Expr| matches!(part, &Expr::Slot(at) if table.columns[at].last_generated.is_some());
    let mut row = Flow::default();
    row.load(column, [Readings::own()]);
    let has_column = |part: &Expr| !row.of(part).is_empty();
    let mut keys = table.uniques.iter().map(|it| &it.parts).chain([&primary]);
    keys.any(|parts| parts.iter().any(has_column) && !parts.iter().any(is_generated))
}

impl Scenario {
    pub(super) fn doubts_of_clock(&self) -> Vec<(Span, &'static str)> {
        let schema = &self.catalog.schema;
        let mut flow = Flow { stamps: SteadyStamps::of(self), ..Flow::default() };
        for table in schema.user_tables() {
            for row in self.catalog.db().rows(table.id).iter().filter_map(|it| it.row) {
                for (at, readings) in
                    row.iter().enumerate().filter_map(|(at, it)| Some((at, Readings::of_setup(*it)?)))
                {
                    flow.columns.entry((table.id, at)).or_default().add(&readings);
                }
            }
        }
        let (mut uses, mut has_other_tie) = (Vec::new(), false);
        flow.has_grown = true;
        while std::mem::take(&mut flow.has_grown) {
            uses.clear();
            self.clients.iter().for_each(|client| has_other_tie |= flow.follow(client, schema, &mut uses));
        }
        let mut of_invariants = self.invariants.iter().map(|it| flow.run(&it.query, schema));
        has_other_tie |= of_invariants.any(|used| used.compares || used.sorts);
        // A condition or an invariant is no step, so its tie counts where the readings come from.
        let has_source = uses.iter().any(|it| it.1.hands_on);
        let doubt = |(span, used): (Span, Use)| {
            let is_compared = used.compares || (has_other_tie && (used.hands_on || !has_source));
            let reasons = [(is_compared, COMPARED), (used.sorts, SORTED), (used.makes_key, KEYED)];
            reasons.into_iter().find(|(holds, _)| *holds).map(|(_, reason)| (span, reason))
        };
        uses.into_iter().filter_map(doubt).collect()
    }
}
