//! Where it matters that the model's clock stands still.
//!
//! All readings of it are equal, and a server's are not. So this follows them through columns and
//! variables, and finds the comparisons, orders and keys that take two readings for the same.

use std::any::Any;
use std::ops::{BitOr, Range};

use rustc_hash::FxHashMap;
use txplore_engine::{TableId, Value};

use super::language::Formula;
use super::{ClientDef, Scenario, Test};
use crate::expr::{Comparison, Expr, Op};
use crate::mistake::Span;
use crate::plan::{Action, Change, Fold, Insert, Plan, Rows, Source};
use crate::program::Piece;
use crate::schema::{Schema, TableDef};
use crate::statement::Sql;
use crate::value::Function::{Greatest, Least, StrictGreatest, StrictLeast, Time};
use crate::value::TimeFunction::{Part, Truncate};
use crate::value::{Type, Unit, now};

const COMPARED: &str = "two readings of the clock are compared, and the model's clock stands still; \
                        pass the times as parameters, or use a live server";
const SORTED: &str = "rows are picked in the order of readings of the clock, and the model's clock stands \
                      still; order by a generated key, pass the times as parameters, or use a live server";
const KEYED: &str = "a reading of the clock is part of a key, and the model's clock stands still; \
                     pass the time as a parameter, or use a live server";

/// When the readings that a value may hold were taken.
#[derive(Clone, Copy, Default, PartialEq)]
struct Readings {
    in_setup: bool,
    /// By the client that inserted its row.
    by_insert: bool,
    by_update: bool,
    /// By the client that has the value.
    own: bool,
    /// It is no reading, but computed from one of a client, and finer than a day.
    is_computed: bool,
}

impl BitOr for Readings {
    type Output = Readings;

    fn bitor(self, other: Readings) -> Readings {
        Readings {
            in_setup: self.in_setup | other.in_setup,
            by_insert: self.by_insert | other.by_insert,
            by_update: self.by_update | other.by_update,
            own: self.own | other.own,
            is_computed: self.is_computed | other.is_computed,
        }
    }
}

impl Readings {
    fn is_of_clients(self) -> bool {
        self.by_insert || self.by_update || self.own
    }

    fn is_stored(self) -> bool {
        self.in_setup || self.by_insert || self.by_update
    }

    /// Whether the two could be different readings. Those that no update replaces are taken for copies of one.
    fn may_differ_from(self, other: Readings) -> bool {
        let is_later = |one: Readings, other: Readings| (one.own || one.by_update) && other.is_stored();
        is_later(self, other) || is_later(other, self)
    }

    /// Whether a server's reading could be the earlier of the two. A new row from after a client's own
    /// reading does not count: that is like a row which it does not see yet.
    fn may_precede(self, other: Readings) -> bool {
        (self.is_stored() && other.is_of_clients()) || (self.own && other.by_update)
    }
}

#[derive(Default)]
struct Flow {
    /// By table and column.
    columns: FxHashMap<(TableId, usize), Readings>,
    /// Those of the client, and of the plan, that is being followed.
    variables: FxHashMap<usize, Readings>,
    slots: FxHashMap<usize, Readings>,
    /// The rows that the parts of the statement have returned.
    results: FxHashMap<usize, Vec<Readings>>,
    has_grown: bool,
}

impl Flow {
    fn of(&self, expr: &Expr) -> Readings {
        let any = |exprs: &[Expr]| exprs.iter().fold(Readings::default(), |all, it| all | self.of(it));
        match expr {
            Expr::Const(_) => Readings { own: expr.is_clock(), ..Readings::default() },
            Expr::Variable(at) => self.variables.get(at).copied().unwrap_or_default(),
            Expr::Slot(at) => self.slots.get(at).copied().unwrap_or_default(),
            Expr::Apply(Op::Scalar(subquery), _) => any(&subquery.select.outputs),
            Expr::Apply(Op::Case | Op::Coalesce, parts) => any(parts),
            Expr::Apply(Op::Call(Least | Greatest | StrictLeast | StrictGreatest), parts) => any(parts),
            Expr::Apply(Op::Cast(domain) | Op::Store(domain), parts) if domain.ty != Type::Date => any(parts),
            Expr::Apply(Op::Call(Time(Part(unit) | Truncate(unit))), _) if *unit >= Unit::Day => {
                Readings::default()
            }
            Expr::Apply(Op::Call(_) | Op::Arithmetic(..) | Op::Decimal(_), parts) => {
                let from = any(parts);
                Readings { is_computed: from.own || from.is_computed, ..Readings::default() }
            }
            _ => Readings::default(),
        }
    }

    /// Whether `part` is a comparison of two readings that can come out otherwise on a server.
    fn is_tie(&self, part: &Expr) -> bool {
        let (how, left, others) = match part {
            Expr::Apply(Op::Compare(how), sides) => (how, &sides[0], &sides[1..]),
            Expr::Apply(Op::Same, sides) => (&Comparison::Equal, &sides[0], &sides[1..]),
            Expr::Apply(Op::Any(how, subquery), left) => (how, &left[0], &subquery.select.outputs[..]),
            _ => return false,
        };
        others.iter().any(|right| match how {
            Comparison::Less | Comparison::AtLeast => self.of(left).may_precede(self.of(right)),
            Comparison::Greater | Comparison::AtMost => self.of(right).may_precede(self.of(left)),
            Comparison::Equal | Comparison::NotEqual => self.of(left).may_differ_from(self.of(right)),
        })
    }

    /// Whether a running clock could make `plan` keep other rows. A statement with `into` keeps its first.
    fn picks_by_time(&self, plan: &Plan, has_targets: bool) -> bool {
        let (mut picks, mut sorts) = (has_targets, false);
        let mut is_stamped = |part: &Expr| {
            let held = self.of(part);
            held.by_insert || held.by_update || held.is_computed
        };
        plan.for_each_select(&mut |select| {
            picks |= select.limit.is_some() || select.offset.is_some() || select.distinct.is_some();
            sorts |= select.order.iter().any(|key| key.expr.has(&mut is_stamped));
        });
        picks && sorts
    }

    fn load(&mut self, first: usize, row: impl IntoIterator<Item = Readings>) {
        for (slot, readings) in (first..).zip(row) {
            let known = self.slots.entry(slot).or_default();
            *known = *known | readings;
        }
    }

    fn load_outputs(&mut self, first: usize, outputs: &[Expr]) {
        self.load(first, outputs.iter().map(|it| self.of(it)).collect::<Vec<_>>());
    }

    fn load_table(&mut self, slots: &Range<usize>, table: TableId) {
        let row = (0..slots.len()).map(|at| self.columns.get(&(table, at)).copied().unwrap_or_default());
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
                    let of = self.of(&extreme.argument);
                    self.load(extreme.slot, [Readings { by_update: of.by_update || of.by_insert, ..of }]);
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
        let known = self.variables.entry(variable).or_default();
        *known = *known | readings;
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
            plan.for_each_part(&mut |part| used.compares |= self.is_tie(part));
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
                used.hands_on |= readings.own || readings.is_stored();
                self.assign(variable, readings);
            }
        }
        used
    }

    fn write(&mut self, plan: &Plan, table: &TableDef, used: &mut Use) {
        let rows = plan.inserts().into_iter().flat_map(|it| &it.rows);
        let inserted = rows.flat_map(|row| row.iter().enumerate()).map(|(at, value)| (at, value, true));
        let updated = plan.assignments().into_iter().map(|(column, value)| (column.index(), value, false));
        for (at, value, is_insert) in inserted.chain(updated) {
            let given = self.of(value);
            used.makes_key |= (given.own || given.is_computed) && tells_rows_apart(table, at);
            let (by_insert, by_update) = (given.own && is_insert, given.own && !is_insert);
            let stored =
                Readings { own: false, ..given } | Readings { by_insert, by_update, ..Readings::default() };
            let known = self.columns.entry((table.id, at)).or_default();
            self.has_grown |= *known | stored != *known;
            *known = *known | stored;
            used.hands_on |= given.own || given.is_stored();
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

/// Whether a key has the column or something computed from it, and no generated number that would differ anyway.
fn tells_rows_apart(table: &TableDef, column: usize) -> bool {
    let primary: Vec<Expr> = table.key_columns().iter().map(|it| Expr::Slot(it.index())).collect();
    let is_generated =
        |part: &Expr| matches!(part, &Expr::Slot(at) if table.columns[at].last_generated.is_some());
    let mut row = Flow::default();
    row.load(column, [Readings { own: true, ..Readings::default() }]);
    let has_column = |part: &Expr| {
        let held = row.of(part);
        held.own || held.is_computed
    };
    let mut keys = table.uniques.iter().map(|it| &it.parts).chain([&primary]);
    keys.any(|parts| parts.iter().any(has_column) && !parts.iter().any(is_generated))
}

impl Scenario {
    pub(super) fn doubts_of_clock(&self) -> Vec<(Span, &'static str)> {
        let (schema, mut flow) = (&self.catalog.schema, Flow::default());
        for table in schema.user_tables() {
            for row in self.catalog.db().rows(table.id).iter().filter_map(|it| it.row) {
                for (at, _) in row.iter().enumerate().filter(|(_, value)| **value == Value::Timestamp(now()))
                {
                    flow.columns.insert((table.id, at), Readings { in_setup: true, ..Readings::default() });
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
