//! The protocols by name, the sound ones and those with one flaw each.

mod b_link;
mod coupling;

use std::fmt;
use std::str::FromStr;

use serde::{Serialize, Serializer};

use crate::BadParameter;
use crate::node::{Key, Node, NodeId, Target, Value};
use crate::pager::{Event, Pager, Stop};
use crate::scenario::{Answer, Operation};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Protocol {
    TwoPhase,
    Crabbing,
    OptimisticCrabbing,
    BLink,
    EarlyRelease,
    UnsafeAsSafe,
    UpgradeInPlace,
    NoMoveRight,
    EagerFree,
}

impl Protocol {
    pub const SOUND: &[Protocol] =
        &[Protocol::TwoPhase, Protocol::Crabbing, Protocol::OptimisticCrabbing, Protocol::BLink];

    pub const FLAWED: &[Protocol] = &[
        Protocol::EarlyRelease,
        Protocol::UnsafeAsSafe,
        Protocol::UpgradeInPlace,
        Protocol::NoMoveRight,
        Protocol::EagerFree,
    ];

    pub fn all() -> impl Iterator<Item = Protocol> {
        Protocol::SOUND.iter().chain(Protocol::FLAWED).copied()
    }

    pub fn name(self) -> &'static str {
        self.words().0
    }

    pub fn summary(self) -> &'static str {
        self.words().1
    }

    fn words(self) -> (&'static str, &'static str) {
        match self {
            Protocol::TwoPhase => ("two-phase", "every latch is held to the end"),
            Protocol::Crabbing => {
                ("crabbing", "ancestors are released once the child can neither split nor merge")
            }
            Protocol::OptimisticCrabbing => {
                ("optimistic-crabbing", "shared latches down to the leaf; a split or merge starts again")
            }
            Protocol::BLink => {
                ("b-link", "one latch at a time; a merged node forwards until all operations end")
            }
            Protocol::EarlyRelease => {
                ("early-release", "flawed crabbing: a search releases the parent first")
            }
            Protocol::UnsafeAsSafe => ("unsafe-as-safe", "flawed crabbing: a full node is taken as safe"),
            Protocol::UpgradeInPlace => {
                ("upgrade-in-place", "flawed optimistic crabbing: the leaf's shared latch is upgraded")
            }
            Protocol::NoMoveRight => ("no-move-right", "flawed B-link: a search ignores the high key"),
            Protocol::EagerFree => ("eager-free", "flawed B-link: a merge frees the emptied node at once"),
        }
    }

    fn is_b_link(self) -> bool {
        matches!(self, Protocol::BLink | Protocol::NoMoveRight | Protocol::EagerFree)
    }

    /// Whether nodes are at least half full between operations.
    pub(crate) fn keeps_nodes_half_full(self) -> bool {
        !self.is_b_link()
    }

    /// Whether it claims to read and write only under a latch. The model holds it to that.
    pub(crate) fn latches_every_access(self) -> bool {
        self != Protocol::UnsafeAsSafe
    }

    /// An insert stores `value`.
    pub(crate) fn run(self, pager: &mut Pager, operation: Operation, value: Value) -> Result<Answer, Stop> {
        let (from, to) = operation.range();
        let change = match operation {
            Operation::Lookup(_) | Operation::Scan(..) => None,
            Operation::Insert(key) => Some(Change { key, target: Some(Target::Value(value)) }),
            Operation::Delete(key) => Some(Change { key, target: None }),
        };
        let answer = match (self.is_b_link(), change) {
            (true, None) => b_link::BLink::new(self, pager).search(from, to),
            (true, Some(change)) => b_link::BLink::new(self, pager).update(change),
            (false, None) => coupling::Coupling { protocol: self, pager }.search(from, to),
            (false, Some(change)) => coupling::Coupling { protocol: self, pager }.update(change),
        }?;
        pager.release_all();
        Ok(answer)
    }
}

/// An insert, or without a target a delete.
#[derive(Clone, Copy)]
struct Change {
    key: Key,
    target: Option<Target>,
}

impl Change {
    fn applied_to(self, leaf: Node) -> Node {
        leaf.with(self.key, self.target)
    }

    fn answer(self, leaf: &Node) -> Answer {
        leaf.pairs(self.key, self.key).collect()
    }
}

/// Two neighbours under one parent.
struct Siblings {
    left: NodeId,
    right: NodeId,
    /// The key of the right one's entry in the parent.
    separator: Key,
}

impl Siblings {
    /// The child for `key` and the next one, or if it is the last, the one before.
    fn around(parent: &Node, key: Key) -> Option<Siblings> {
        let at = parent.position_for(key).min(parent.entries.len().checked_sub(2)?);
        let (left, right) = (parent.entries[at], parent.entries[at + 1]);
        Some(Siblings { left: left.child()?, right: right.child()?, separator: right.key })
    }
}

fn merge_of(node: &Node) -> Event {
    if node.is_leaf() { Event::LeafMerge } else { Event::InnerMerge }
}

impl FromStr for Protocol {
    type Err = BadParameter;

    fn from_str(name: &str) -> Result<Self, BadParameter> {
        let bare = |name: &str| name.replace(['-', '_', ' '], "").to_lowercase();
        Protocol::all().find(|protocol| bare(protocol.name()) == bare(name)).ok_or_else(|| {
            let valid = Protocol::all().map(Protocol::name).collect::<Vec<_>>().join(", ");
            BadParameter(format!("unknown protocol `{name}`; the valid ones are {valid}"))
        })
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl Serialize for Protocol {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}
