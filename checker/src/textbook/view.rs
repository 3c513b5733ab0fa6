//! View serializability: a serial order of the committed transactions in which every read sees the
//! same write, and every item ends with the same write.
//!
//! The question is NP-complete. Each read leaves every other writer of its item a choice: before the
//! write that was read, or after the reader. The search makes the forced choices and tries the rest.

use std::collections::BTreeSet;

use super::{Action, Schedule, lowest_first};
use crate::{Txn, Txns};

/// How many choices the search may look at.
const BUDGET: usize = 200_000_000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ViewOrder {
    Found(Vec<Txn>),
    Impossible,
    /// The search ran out of its budget.
    Unsettled,
}

/// `other` comes before `writer` or after `reader`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Choice {
    writer: Txn,
    reader: Txn,
    other: Txn,
}

/// For each transaction, all that must come before it.
#[derive(Clone)]
struct Precedence(Vec<Txns>);

impl Precedence {
    fn has(&self, first: Txn, second: Txn) -> bool {
        self.0[second.index()].has(first)
    }

    /// Returns `None` if that closes a cycle.
    fn add(&mut self, first: Txn, second: Txn) -> Option<()> {
        let earlier = self.0[first.index()].with(first);
        for (index, before) in self.0.iter_mut().enumerate() {
            if index == second.index() || before.has(second) {
                before.0 |= earlier.0;
            }
        }
        (!earlier.has(second)).then_some(())
    }

    /// Makes the choices that have one way left, and keeps in `open` those that have two.
    fn force(&mut self, open: &mut Vec<Choice>, budget: &mut usize) -> Option<()> {
        loop {
            *budget = budget.saturating_sub(open.len());
            let before = open.len();
            for choice @ Choice { writer, reader, other } in std::mem::take(open) {
                if self.has(other, writer) || self.has(reader, other) {
                    continue;
                } else if self.has(writer, other) {
                    self.add(reader, other)?;
                } else if self.has(other, reader) {
                    self.add(other, writer)?;
                } else {
                    open.push(choice);
                }
            }
            if open.len() == before {
                return Some(());
            }
        }
    }
}

impl Schedule {
    pub fn view_order(&self) -> ViewOrder {
        if let Ok(order) = self.conflict_graph().serial_order() {
            return ViewOrder::Found(order);
        }
        let Some((forced, choices)) = self.polygraph() else { return ViewOrder::Impossible };
        let (mut untried, mut budget) = (vec![forced], BUDGET);
        while let Some(mut order) = untried.pop() {
            if budget == 0 {
                return ViewOrder::Unsettled;
            }
            let mut open = choices.clone();
            if order.force(&mut open, &mut budget).is_none() {
                continue;
            }
            let Some(&Choice { writer, reader, other }) = open.first() else {
                let order = lowest_first(self.committed(), |txn| order.0[txn.index()]);
                return order.map_or(ViewOrder::Impossible, ViewOrder::Found);
            };
            for (first, second) in [(reader, other), (other, writer)] {
                let mut chosen = order.clone();
                untried.extend(chosen.add(first, second).map(|()| chosen));
            }
        }
        ViewOrder::Impossible
    }

    /// What every view-equivalent serial order must do, or `None` if that is already too much.
    fn polygraph(&self) -> Option<(Precedence, Vec<Choice>)> {
        let mut writes: Vec<Vec<Txn>> = vec![Vec::new(); self.items.len()];
        let mut reads = Vec::new();
        for operation in self.committed_projection() {
            match operation.action {
                Action::Read(item) => reads.push((operation.txn, item, writes[item.0 as usize].len())),
                Action::Write(item) => writes[item.0 as usize].push(operation.txn),
                Action::Commit | Action::Abort => {}
            }
        }
        let set = |txns: &[Txn]| txns.iter().copied().fold(Txns::default(), Txns::with);
        let (mut order, mut choices) =
            (Precedence(vec![Txns::default(); self.numbers.len()]), BTreeSet::new());
        for (&last, earlier) in writes.iter().filter_map(|writers| writers.split_last()) {
            set(earlier).iter().filter(|&txn| txn != last).try_for_each(|txn| order.add(txn, last))?;
        }
        for (reader, item, writes_before) in reads {
            let writers = &writes[item.0 as usize];
            let (earlier, later) = writers.split_at(writes_before);
            let mut others = set(writers).iter().filter(|&txn| txn != reader);
            match earlier.last().copied() {
                None => others.try_for_each(|other| order.add(reader, other))?,
                Some(writer) if writer == reader => {}
                // Serially, a reader sees its own write if there is one, and else a writer's last.
                Some(writer) if earlier.contains(&reader) || later.contains(&writer) => return None,
                Some(writer) => {
                    order.add(writer, reader)?;
                    choices.extend(others.filter(|&txn| txn != writer).map(|other| Choice {
                        writer,
                        reader,
                        other,
                    }));
                }
            }
        }
        Some((order, choices.into_iter().collect()))
    }
}
