//! The ways to make a workload and its schedule smaller together.

use super::script::LABEL;
use super::{Call, GET, SCAN, Step, Trial};

impl Trial {
    /// Every trial with one part less or plainer, the larger cuts first. If it `is_wide`, a
    /// transaction can also give way to one more commit of the spare key.
    pub fn with_fewer_parts(&self, is_wide: bool) -> Vec<Trial> {
        let txns = || 0..self.script.txns.len();
        let calls =
            || txns().flat_map(|txn| (0..self.script.txns[txn].calls.len()).map(move |call| (txn, call)));
        let other_steps = (0..self.schedule.len()).filter(|&at| !matches!(self.schedule[at], Step::Txn(_)));
        let mut smaller: Vec<Trial> = txns().map(|txn| self.edited(|it| it.drop_txn(txn))).collect();
        smaller.extend(other_steps.map(|at| self.edited(|it| _ = it.schedule.remove(at))));
        let widths = self.script.layout.widths.keys();
        smaller.extend(widths.map(|key| self.edited(|it| _ = it.script.layout.widths.remove(key))));
        smaller.push(self.edited(|it| it.script.sizes_mut().for_each(|(_, size)| *size = None)));
        smaller.push(self.edited(|it| it.script.layout.prefix = 0));
        smaller.push(self.edited(|it| it.script.layout.nesting = None));
        smaller.extend(calls().map(|(txn, call)| self.edited(|it| it.drop_call(txn, call))));
        smaller.extend(self.script.keys.keys().map(|key| self.edited(|it| _ = it.script.keys.remove(key))));
        smaller.extend(txns().map(|txn| self.edited(|it| it.script.txns[txn].rolls_back = false)));
        smaller.extend(txns().map(|txn| self.edited(|it| it.script.txns[txn].is_read_only = false)));
        smaller.extend(calls().map(|(txn, call)| self.edited(|it| it.make_plain(txn, call))));
        smaller.extend(
            self.script.keys.keys().map(|&key| self.edited(|it| _ = it.script.keys.insert(key, None))),
        );
        let many = txns().filter(|_| is_wide && self.script.txns.len() > 2);
        smaller.extend(many.map(|txn| self.edited(|it| it.replace_by_commit(txn))));
        smaller.extend(txns().map(|txn| self.edited(|it| it.replace_by_first_values(txn))));
        smaller.retain(|trial| {
            let txns = &trial.script.txns;
            trial != self && !txns.is_empty() && txns.iter().all(|txn| txn.misplaced().is_none())
        });
        smaller
    }

    /// Every trial with one number lower, by half, by a quarter and so on down to one.
    pub fn with_lower_sizes(&self) -> Vec<Trial> {
        let mut smaller = Vec::new();
        let mut copy = self.clone();
        // A value may have to fit where another was, so they are also lowered together.
        let largest = copy.script.sizes_mut().filter_map(|(_, size)| *size).max();
        for cap in lower(largest.unwrap_or(0), LABEL) {
            smaller.push(
                self.edited(|it| {
                    it.script.sizes_mut().for_each(|(_, size)| *size = size.map(|it| it.min(cap)))
                }),
            );
        }
        for (at, (number, least)) in copy.numbers().into_iter().enumerate() {
            smaller.extend(lower(*number, least).map(|lower| self.edited(|it| *it.numbers()[at].0 = lower)));
        }
        smaller
    }

    /// Each of its sizes and counts, with the least that it can be.
    fn numbers(&mut self) -> Vec<(&mut u32, u32)> {
        let (layout, mut numbers) = (&mut self.script.layout, Vec::new());
        for step in &mut self.schedule {
            if let Step::Commits(count) = step {
                numbers.push((count, 1));
            }
        }
        numbers.extend(layout.widths.values_mut().map(|width| (width, 2)));
        numbers.push((&mut layout.prefix, 1));
        numbers.extend(self.script.keys.values_mut().flatten().map(|size| (size, LABEL)));
        for call in self.script.txns.iter_mut().flat_map(|txn| &mut txn.calls) {
            match call {
                Call::Put(_, Some(size)) => numbers.push((size, LABEL)),
                Call::Fetch(_, Some(rows)) => numbers.push((rows, 1)),
                _ => {}
            }
        }
        numbers
    }

    fn edited(&self, edit: impl FnOnce(&mut Trial)) -> Trial {
        let mut trial = self.clone();
        edit(&mut trial);
        trial
    }

    pub fn drop_txn(&mut self, txn: usize) {
        self.script.txns.remove(txn);
        self.schedule.retain(|step| *step != Step::of_txn(txn));
        for step in &mut self.schedule {
            if let Step::Txn(later) = step {
                later.0 -= u8::from(later.index() > txn);
            }
        }
    }

    /// A transaction that only puts may be there only so that its keys exist.
    fn replace_by_first_values(&mut self, txn: usize) {
        let put = |call: &Call| if let Call::Put(key, size) = call { Some((*key, *size)) } else { None };
        let puts: Option<Vec<_>> = self.script.txns[txn].calls.iter().map(put).collect();
        if let Some(puts) =
            puts.filter(|puts| puts.iter().any(|(key, _)| !self.script.keys.contains_key(key)))
        {
            self.script.keys.extend(puts);
            self.drop_txn(txn);
        }
    }

    fn replace_by_commit(&mut self, txn: usize) {
        let Some(end) = self.turns_of(txn).next_back() else { return };
        self.schedule[end] = Step::Commits(1);
        self.drop_txn(txn);
        self.schedule.dedup_by(|later, earlier| match (later, earlier) {
            (Step::Commits(more), Step::Commits(count)) => {
                *count += *more;
                true
            }
            _ => false,
        });
    }

    pub(super) fn drop_call(&mut self, txn: usize, call: usize) {
        if self.script.txns[txn].calls.len() > 1 {
            self.script.txns[txn].calls.remove(call);
            let turn = self.turns_of(txn).nth(call);
            turn.map(|at| self.schedule.remove(at));
        }
    }

    fn make_plain(&mut self, txn: usize, position: usize) {
        let call = &mut self.script.txns[txn].calls[position];
        match call {
            Call::Read(name, _) => GET.clone_into(name),
            Call::ReadRange(name, _) => SCAN.clone_into(name),
            Call::Delete(key) | Call::Put(key, _) => *call = Call::Put(*key, None),
            Call::OpenCursor(_, span) => {
                *call = Call::ReadRange(SCAN.to_owned(), *span);
                while let Some(Call::Fetch(..)) = self.script.txns[txn].calls.get(position + 1) {
                    self.drop_call(txn, position + 1);
                }
            }
            _ => {}
        }
    }
}

/// The numbers below `number` to try, from halfway to `least` upwards.
fn lower(number: u32, least: u32) -> impl Iterator<Item = u32> {
    let steps = std::iter::successors(Some(number.saturating_sub(least).div_ceil(2)), |step| Some(step / 2));
    steps.take_while(|&step| step > 0).map(move |step| number - step)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_transaction_that_only_makes_keys_exist_can_become_first_values() {
        let trial = |text: &str| Trial { script: text.parse().unwrap(), schedule: Vec::new() };
        let cuts = trial("put:2 | put:2 | scan:2.. put:2").with_fewer_parts(false);
        assert!(cuts.contains(&trial("keys=2 put:2 | scan:2.. put:2")));
        assert!(!cuts.contains(&trial("keys=2 put:2 | put:2")));
    }
}
