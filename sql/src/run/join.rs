//! The nested loops of a query.

use std::ops::ControlFlow;
use std::rc::Rc;

use rustc_hash::FxHashSet;
use txplore_engine::{Purpose, Search, Stop, Value};
use txplore_sim::{Halt, SqlError, Use};

use super::storage::{Hit, Opened};
use super::{Flow, MORE, Run, Sink};
use crate::eval::{all_true, eval_all};
use crate::plan::{Action, Combination, IfBusy, Rows, Scan, Select, Source, identity};

/// The rows of a source that is no table. They do not depend on the loops around it.
type Computed = Option<Rc<Vec<Vec<Value>>>>;

impl<'a> Run<'a> {
    /// Calls `sink` for each combination of rows that passes the conditions.
    pub(super) fn join(&mut self, select: &Select, sink: Sink<'_, 'a>) -> Flow {
        if !all_true(&select.gates, self)? {
            return MORE;
        }
        self.nest(&select.sources, &mut Vec::new(), sink)
    }

    /// `computed` is indexed by the number of loops further in.
    fn nest(&mut self, sources: &[Source], computed: &mut Vec<Computed>, sink: Sink<'_, 'a>) -> Flow {
        let Some((source, inner)) = sources.split_first() else { return sink(self) };
        let rows = match source.rows {
            Rows::Scan(_) => None,
            _ => {
                computed.resize(computed.len().max(sources.len()), None);
                if computed[inner.len()].is_none() {
                    computed[inner.len()] = Some(Rc::new(self.compute(&source.rows)?));
                }
                computed[inner.len()].clone()
            }
        };
        let mut go_in = |run: &mut Self| match all_true(source.optional.as_deref().unwrap_or_default(), run)?
        {
            true => run.nest(inner, computed, sink),
            false => MORE,
        };
        let mut has_joined = false;
        let mut on_row = |run: &mut Self| {
            run.examine(1)?;
            if !all_true(&source.conditions, run)? {
                return MORE;
            }
            has_joined = true;
            go_in(run)
        };
        let flow = match (&source.rows, rows) {
            (Rows::Scan(scan), _) => self.scan(*scan, &mut on_row)?,
            (_, rows) => {
                let mut flows = rows.iter().flat_map(|rows| rows.iter()).map(|row| {
                    self.frame.load(source.slots.start, row);
                    on_row(self)
                });
                flows.find(|flow| *flow != MORE).unwrap_or(MORE)?
            }
        };
        if has_joined || source.optional.is_none() {
            return Ok(flow);
        }
        self.frame.slots[source.slots.clone()].fill(Value::Null);
        go_in(self)
    }

    fn scan(&mut self, at: usize, on_row: Sink<'_, 'a>) -> Flow {
        let scan = &self.plan.scans[at];
        let predicates = scan.probe.predicates(self.schema.table(scan.probe.table), self)?;
        let mut open = |&predicate| {
            let mut search = Search::new(predicate, scan.intent);
            search.may_wait = scan.lock.is_none_or(|lock| lock.if_busy == IfBusy::Wait);
            if scan.lock.is_none() && !matches!(self.plan.action, Action::Query(_)) {
                search.purpose = Purpose::Source;
            }
            self.storage.open(search, if scan.uses_values { Use::Values } else { Use::Existence })
        };
        // All are opened first, so that none finds a row which this statement has moved to its key.
        let first = predicates.first().map(&mut open);
        let others: Vec<Opened> = predicates.iter().skip(1).map(open).collect();
        for search in first.into_iter().chain(others) {
            loop {
                let hit = match self.storage.next(search) {
                    Ok(Some(hit)) => hit,
                    Ok(None) => break,
                    Err(halt) => {
                        self.pass_over(scan, halt)?;
                        continue;
                    }
                };
                self.hold(at, hit);
                if (!scan.probe.may_fail || all_true(&scan.probe.conditions, self)?)
                    && on_row(self)?.is_break()
                {
                    return Ok(ControlFlow::Break(()));
                }
            }
        }
        MORE
    }

    pub(super) fn hold(&mut self, scan: usize, hit: Hit) {
        self.frame.load(self.plan.scans[scan].probe.slots.start, &hit.row);
        self.frame.hits[scan] = Some(hit);
    }

    /// Succeeds if `halt` is a locked row that the scan skips.
    pub(super) fn pass_over(&self, scan: &Scan, halt: Halt) -> Result<(), Halt> {
        match (&halt, scan.lock.map(|lock| lock.if_busy)) {
            (Halt::Engine(Stop::Busy(_)), Some(IfBusy::Skip)) => Ok(()),
            (Halt::Engine(Stop::Busy(_)), _) => {
                let table = &self.schema.table(scan.probe.table).name;
                Err(SqlError::new(format!("could not obtain lock on row in relation \"{table}\"")).into())
            }
            _ => Err(halt),
        }
    }

    pub(super) fn rows_of(&mut self, select: &Select) -> Result<Vec<Vec<Value>>, Halt> {
        let mut rows = Vec::new();
        self.select(select, &mut |run| eval_all(&select.outputs, run).map(|row| rows.push(row)).and(MORE))?;
        Ok(rows)
    }

    fn compute(&mut self, rows: &Rows) -> Result<Vec<Vec<Value>>, Halt> {
        match rows {
            Rows::Scan(_) => Ok(Vec::new()),
            Rows::Query(select) => self.rows_of(select),
            Rows::Values(rows) => rows.iter().map(|row| eval_all(row, self)).collect(),
            Rows::Series(bounds) => match eval_all(bounds, self)?[..] {
                [_, _, Value::Int(0)] => Err(SqlError::new("step size cannot equal zero").into()),
                [Value::Int(first), Value::Int(last), Value::Int(step)] => {
                    let [first, last, step] = [first, last, step].map(i128::from);
                    let count = ((last - first + step) / step).clamp(0, u32::MAX.into());
                    self.examine(count as usize)?;
                    Ok((0..count).map(|at| vec![Value::Int((first + at * step) as i64)]).collect())
                }
                _ => Ok(Vec::new()),
            },
            Rows::Combined(combination, sides) => {
                let (mut left, right) = (self.rows_of(&sides[0])?, self.rows_of(&sides[1])?);
                if *combination == Combination::Union {
                    left.extend(right);
                } else {
                    let right: FxHashSet<Vec<Value>> = right.into_iter().map(identity).collect();
                    left.retain(|row| {
                        right.contains(&identity(row.iter().copied()))
                            == (*combination == Combination::Intersect)
                    });
                }
                Ok(left)
            }
        }
    }
}
