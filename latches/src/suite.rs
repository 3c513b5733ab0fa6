//! The scenarios to search: every choice of some operations on some trees.

use std::sync::Arc;

use crate::node::Key;
use crate::scenario::{MAX_OPERATIONS, Operation};
use crate::{BadParameter, Scenario, Tree};

/// The most scenarios in one suite.
const MAX_SCENARIOS: usize = 5_000_000;

/// How many leaves, from the left, the standard choices of three operations are about.
const FOCUS_LEAVES: usize = 5;

/// Scenarios in stages, those with fewer operations first.
#[derive(Clone, Debug)]
pub struct Suite {
    pub(crate) stages: Vec<Vec<Scenario>>,
    description: String,
}

impl Suite {
    pub fn of(scenario: Scenario) -> Suite {
        let operations: Vec<String> = scenario.operations.iter().map(Operation::to_string).collect();
        let (tree, fan_out) = (&scenario.tree, scenario.tree.fan_out);
        let description = format!("{} on the tree {tree} at fan-out {fan_out}", operations.join(", "));
        Suite { stages: vec![vec![scenario]], description }
    }

    /// Every choice of `size` operations on each tree. They are the lookup, insert and delete of
    /// each key and of one in each gap, a scan across each border between leaves, and a scan of all.
    pub fn every_choice(trees: &[Tree], size: usize) -> Result<Suite, BadParameter> {
        if !(1..=MAX_OPERATIONS).contains(&size) {
            return Err(BadParameter(format!("a scenario has 1 to {MAX_OPERATIONS} operations, not {size}")));
        }
        let count = |tree: &Tree| {
            let operations = all_operations(tree).len();
            (0..size).fold(1, |choices, taken| choices * (operations + taken) / (taken + 1))
        };
        let total: usize = trees.iter().map(count).sum();
        if total > MAX_SCENARIOS {
            return Err(BadParameter(format!(
                "that makes {total} scenarios, past the limit of {MAX_SCENARIOS}; take fewer operations or smaller trees"
            )));
        }
        let description = format!("every choice of {size} operations on {}", counted(trees));
        Ok(Suite { stages: vec![choices(trees, size, all_operations)], description })
    }

    /// Every choice of two operations, and every choice of three among these: for each of the first
    /// five leaves an insert, the delete of its first key and the lookup of its last; a scan of them.
    pub fn standard(trees: &[Tree]) -> Result<Suite, BadParameter> {
        let mut suite = Suite::every_choice(trees, 2)?;
        suite.stages.push(choices(trees, 3, focused_operations));
        suite.description += &format!(
            ", and of 3 among an insert, a delete and a lookup in each of the first {FOCUS_LEAVES} leaves and a scan"
        );
        Ok(suite)
    }

    pub fn scenarios(&self) -> usize {
        self.stages.iter().map(Vec::len).sum()
    }

    /// The bound of the search, in words.
    pub fn description(&self) -> &str {
        &self.description
    }
}

fn counted(trees: &[Tree]) -> String {
    match trees {
        [tree] => format!("the tree {tree} at fan-out {}", tree.fan_out),
        _ => format!("{} trees", trees.len()),
    }
}

fn choices(trees: &[Tree], size: usize, operations: fn(&Tree) -> Vec<Operation>) -> Vec<Scenario> {
    let mut scenarios = Vec::new();
    for tree in trees {
        let (operations, tree) = (operations(tree), Arc::new(tree.clone()));
        let mut chosen = vec![0; size];
        loop {
            let picked = chosen.iter().map(|&at| operations[at]).collect();
            scenarios.push(Scenario { tree: Arc::clone(&tree), operations: picked });
            let Some(at) = chosen.iter().rposition(|&choice| choice + 1 < operations.len()) else { break };
            let next = chosen[at] + 1;
            chosen[at..].fill(next);
        }
    }
    scenarios
}

/// A key halfway into each gap, those before the first key and after the last included.
fn absent_keys(tree: &Tree) -> Vec<Key> {
    let mut bounds: Vec<u16> = [0].into_iter().chain(tree.keys().map(|key| key.0)).collect();
    bounds.push((bounds[bounds.len() - 1] + 10).min(Key::LAST.0));
    let halfway = bounds.windows(2).map(|gap| Key(gap[0].midpoint(gap[1])));
    halfway.filter(|&key| tree.keys().all(|present| present != key)).collect()
}

fn all_operations(tree: &Tree) -> Vec<Operation> {
    let keys: Vec<Key> = tree.keys().chain(absent_keys(tree)).collect();
    let kinds = [Operation::Insert, Operation::Delete, Operation::Lookup];
    let points = kinds.into_iter().flat_map(|kind| keys.iter().copied().map(kind));
    let leaves: Vec<_> = tree.leaves().collect();
    let borders = leaves
        .windows(2)
        .filter_map(|two| Some(Operation::Scan(two[0].entries.first()?.key, two[1].entries.last()?.key)));
    points.chain(borders).chain([Operation::Scan(Key::FIRST, Key::LAST)]).collect()
}

fn focused_operations(tree: &Tree) -> Vec<Operation> {
    let (mut operations, absent, mut last) = (Vec::new(), absent_keys(tree), Key::FIRST);
    for leaf in tree.leaves().take(FOCUS_LEAVES) {
        let (Some(first), Some(end)) = (leaf.entries.first(), leaf.entries.last()) else { continue };
        let gap = absent.iter().find(|&&key| (first.key..leaf.high).contains(&key));
        operations.extend(gap.copied().map(Operation::Insert));
        operations.extend([Operation::Delete(first.key), Operation::Lookup(end.key)]);
        last = end.key;
    }
    operations.push(Operation::Scan(Key::FIRST, last));
    operations
}
