//! A tree and the operations that run on it at once.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use crate::node::{Key, Value};
use crate::{BadParameter, Tree};

pub(crate) const MAX_OPERATIONS: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operation {
    Lookup(Key),
    /// Stores the operation's own number under the key, whether or not that is there.
    Insert(Key),
    Delete(Key),
    /// Both ends are included.
    Scan(Key, Key),
}

/// What an operation found in its range. An insert or a delete finds what was there before.
pub(crate) type Answer = Vec<(Key, Value)>;

impl Operation {
    pub fn range(self) -> (Key, Key) {
        match self {
            Operation::Lookup(key) | Operation::Insert(key) | Operation::Delete(key) => (key, key),
            Operation::Scan(from, to) => (from, to),
        }
    }
}

impl FromStr for Operation {
    type Err = BadParameter;

    fn from_str(text: &str) -> Result<Self, BadParameter> {
        let spaced = text.to_lowercase().replace("..", " ").replace(['(', ')'], " ");
        match spaced.split_whitespace().collect::<Vec<_>>()[..] {
            ["lookup", key] => Ok(Operation::Lookup(key.parse()?)),
            ["insert", key] => Ok(Operation::Insert(key.parse()?)),
            ["delete", key] => Ok(Operation::Delete(key.parse()?)),
            ["scan"] => Ok(Operation::Scan(Key::FIRST, Key::LAST)),
            ["scan", from, to] => match (from.parse()?, to.parse()?) {
                (from, to) if from <= to => Ok(Operation::Scan(from, to)),
                _ => Err(BadParameter(format!("`{}` ends before it starts", text.trim()))),
            },
            _ => Err(BadParameter(format!(
                "`{}` is no operation; write lookup 10, insert 15, delete 20, scan 10..30 or scan",
                text.trim()
            ))),
        }
    }
}

impl fmt::Display for Operation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Operation::Lookup(key) => write!(f, "lookup {key}"),
            Operation::Insert(key) => write!(f, "insert {key}"),
            Operation::Delete(key) => write!(f, "delete {key}"),
            Operation::Scan(Key::FIRST, Key::LAST) => f.write_str("scan"),
            Operation::Scan(from, to) => write!(f, "scan {from}..{to}"),
        }
    }
}

/// See the module's documentation.
#[derive(Clone, Debug)]
pub struct Scenario {
    pub(crate) tree: Arc<Tree>,
    pub(crate) operations: Vec<Operation>,
}

impl Scenario {
    /// `operations` is a list such as `insert 15, delete 20, lookup 10, scan 10..30`.
    pub fn parse(tree: Tree, operations: &str) -> Result<Scenario, BadParameter> {
        let listed = operations.split([',', ';']).filter(|part| !part.trim().is_empty());
        let operations: Vec<Operation> = listed.map(str::parse).collect::<Result<_, _>>()?;
        if !(1..=MAX_OPERATIONS).contains(&operations.len()) {
            return Err(BadParameter(format!(
                "give 1 to {MAX_OPERATIONS} operations, not {}",
                operations.len()
            )));
        }
        Ok(Scenario { tree: Arc::new(tree), operations })
    }

    /// With one operation fewer, or on a smaller tree.
    pub(crate) fn smaller(&self) -> Vec<Scenario> {
        let without = |at: usize| Scenario {
            tree: Arc::clone(&self.tree),
            operations: [&self.operations[..at], &self.operations[at + 1..]].concat(),
        };
        let on = |tree| Scenario { tree: Arc::new(tree), operations: self.operations.clone() };
        (0..self.operations.len()).map(without).chain(self.tree.smaller().into_iter().map(on)).collect()
    }

    /// `2 (lookup 20)`.
    pub(crate) fn name(&self, operation: usize) -> String {
        format!("{} ({})", operation + 1, self.operations[operation])
    }
}
