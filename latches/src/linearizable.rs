//! Whether an ordered map could have given the results of a run.
//!
//! Linearizability is local, so each key is checked by itself. A scan counts as a lookup of each key
//! in its range, at any time while it runs: it has to see every key that was there throughout, and
//! none that never was.

use crate::Scenario;
use crate::model::Progress;
use crate::node::{Key, Value};
use crate::scenario::{Answer, Operation};

pub(crate) fn check(scenario: &Scenario, runs: &[Progress], contents: &Answer) -> Result<(), String> {
    for (at, (operation, run)) in scenario.operations.iter().zip(runs).enumerate() {
        let (keys, (from, to)) = (run.answer.iter().map(|&(key, _)| key), operation.range());
        if !keys.clone().is_sorted_by(|a, b| a < b) || keys.clone().any(|key| key < from || key > to) {
            return Err(format!("Operation {} returns a key twice, or out of its place.", scenario.name(at)));
        }
    }
    let first: Answer = scenario.tree.keys().map(|key| (key, Value::default())).collect();
    let seen =
        first.iter().chain(contents).chain(runs.iter().flat_map(|run| &run.answer)).map(|&(key, _)| key);
    let mut keys: Vec<Key> =
        seen.chain(scenario.operations.iter().map(|operation| operation.range().0)).collect();
    keys.sort_unstable();
    keys.dedup();
    for key in keys {
        let covers = |&at: &usize| {
            (scenario.operations[at].range().0..=scenario.operations[at].range().1).contains(&key)
        };
        let involved = (0..runs.len()).filter(covers);
        let register = Register { scenario, runs, key, last: value_of(contents, key) };
        if !register.explains(involved.clone().fold(0, |set, at| set | 1 << at), value_of(&first, key)) {
            let finding = |at: usize| {
                format!("operation {} finds it {}", scenario.name(at), told(value_of(&runs[at].answer, key)))
            };
            let findings: String = involved.map(|at| finding(at) + ", ").collect();
            let (start, end) = (told(value_of(&first, key)), told(register.last));
            return Err(format!(
                "No order of the operations explains key {key}: it starts {start}, {findings}and it ends {end}."
            ));
        }
    }
    Ok(())
}

fn value_of(pairs: &Answer, key: Key) -> Option<Value> {
    pairs.binary_search_by_key(&key, |&(key, _)| key).ok().map(|at| pairs[at].1)
}

fn told(value: Option<Value>) -> String {
    match value {
        None => "absent".to_owned(),
        Some(Value(0)) => "present".to_owned(),
        Some(Value(writer)) => format!("as operation {writer} wrote it"),
    }
}

/// One key of the map.
struct Register<'a> {
    scenario: &'a Scenario,
    runs: &'a [Progress],
    key: Key,
    last: Option<Value>,
}

impl Register<'_> {
    /// Whether the operations in the set `left` can be put in order, from the value `now` on.
    fn explains(&self, left: u8, now: Option<Value>) -> bool {
        let can_be_next = |(at, run): (usize, &Progress)| {
            let after = match self.scenario.operations[at] {
                Operation::Lookup(_) | Operation::Scan(..) => now,
                Operation::Insert(_) => Some(Value(at as u8 + 1)),
                Operation::Delete(_) => None,
            };
            left & 1 << at != 0
                && left & run.began_after.unwrap_or(0) == 0
                && value_of(&run.answer, self.key) == now
                && self.explains(left & !(1 << at), after)
        };
        if left == 0 { now == self.last } else { self.runs.iter().enumerate().any(can_be_next) }
    }
}
