//! What a query does with the rows that join: sorting, locking, `distinct` and `limit`, in that order.

use std::cmp::Ordering;
use std::ops::ControlFlow;

use rustc_hash::FxHashSet;
use txplore_engine::Value;
use txplore_sim::{Halt, SqlError};

use super::{Flow, MORE, Run, Sink};
use crate::eval::{all_true, eval_all};
use crate::expr::Expr;
use crate::plan::{Rows, Select, SortKey, Source, identity};

impl<'a> Run<'a> {
    pub(super) fn select(&mut self, select: &Select, sink: Sink<'_, 'a>) -> Result<(), Halt> {
        let mut to_skip = self.count(select.offset.as_ref(), "OFFSET")?.unwrap_or(0);
        let mut room = self.count(select.limit.as_ref(), "LIMIT")?.unwrap_or(u64::MAX);
        if room == 0 {
            return Ok(());
        }
        let mut seen = FxHashSet::default();
        let mut emit = |run: &mut Self| {
            if !run.claim_rows(select)? {
                return MORE;
            }
            if let Some(keys) = &select.distinct
                && !seen.insert(identity(eval_all(keys, run)?))
            {
                return MORE;
            }
            if to_skip > 0 {
                to_skip -= 1;
                return MORE;
            }
            room -= 1;
            sink(run).map(|flow| if room == 0 { ControlFlow::Break(()) } else { flow })
        };
        if select.order.is_empty() || (select.is_in_key_order && self.storage.scans_in_key_order()) {
            return self.unsorted(select, &mut emit).map(drop);
        }
        let mut rows = Vec::new();
        let _ = self.unsorted(select, &mut |run| {
            // A kept frame costs its size, which may be that of many rows.
            run.examine(run.frame.slots.len() / 4)?;
            rows.push((eval_all(select.order.iter().map(|key| &key.expr), run)?, run.frame.clone()));
            MORE
        })?;
        rows.sort_by(|(a, _), (b, _)| compare(&select.order, a, b));
        for (_, frame) in rows {
            self.frame = frame;
            if emit(self)?.is_break() {
                self.ignore_later_keys(select);
                break;
            }
        }
        Ok(())
    }

    fn unsorted(&mut self, select: &Select, sink: Sink<'_, 'a>) -> Flow {
        match &select.grouping {
            Some(grouping) => self.group(select, grouping, sink),
            None => self.join(select, sink),
        }
    }

    fn ignore_later_keys(&mut self, select: &Select) {
        if let ([Source { rows: Rows::Scan(scan), .. }], true) = (&select.sources[..], select.is_in_key_order)
            && let Some(last) = self.frame.hits[*scan]
        {
            self.storage.limit_to(last);
        }
    }

    fn count(&mut self, expr: Option<&Expr>, clause: &str) -> Result<Option<u64>, Halt> {
        match expr.map(|expr| expr.eval(self)).transpose()? {
            Some(Value::Int(..0)) => Err(SqlError::new(format!("{clause} must not be negative")).into()),
            Some(Value::Int(count)) => Ok(Some(count as u64)),
            _ => Ok(None),
        }
    }

    /// Takes hold of the current rows of the locked tables. False if they are no longer in the result.
    fn claim_rows(&mut self, select: &Select) -> Result<bool, Halt> {
        let mut has_changed = false;
        for source in &select.sources {
            let Rows::Scan(at) = source.rows else { continue };
            let scan = &self.plan.scans[at];
            let (Some(lock), Some(seen)) = (scan.lock, self.frame.hits[at]) else { continue };
            match self.storage.claim(seen, lock.strength) {
                Ok(Some(claimed)) => {
                    has_changed |= claimed.row != seen.row;
                    self.hold(at, claimed);
                }
                Ok(None) => return Ok(false),
                Err(halt) => return self.pass_over(scan, halt).map(|()| false),
            }
        }
        if has_changed { self.still_joins(select) } else { Ok(true) }
    }

    /// PostgreSQL's second look at a row that changed while the statement waited for it. The rows
    /// of the other tables stay the ones that it was joined with.
    fn still_joins(&mut self, select: &Select) -> Result<bool, Halt> {
        for source in &select.sources {
            let searched = if let Rows::Scan(at) = source.rows {
                &self.plan.scans[at].probe.conditions[..]
            } else {
                &[]
            };
            let joins = all_true(searched, self)? && all_true(&source.conditions, self)?;
            if !joins && source.optional.is_some() {
                self.frame.slots[source.slots.clone()].fill(Value::Null);
            }
            if !source.optional.as_ref().map_or(Ok(joins), |afterwards| all_true(afterwards, self))? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

fn compare(keys: &[SortKey], a: &[Value], b: &[Value]) -> Ordering {
    let by_key = |((key, a), b): ((&SortKey, &Value), &Value)| {
        let is_reversed =
            if *a == Value::Null || *b == Value::Null { key.nulls_first } else { key.is_descending };
        if is_reversed { b.index_order(a) } else { a.index_order(b) }
    };
    keys.iter().zip(a).zip(b).map(by_key).find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
}
