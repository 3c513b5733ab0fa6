//! One node of the tree. Leaves and inner nodes have the same form, so they split and join alike.

use std::fmt;
use std::str::FromStr;

use serde::Serialize;
use tinyvec::ArrayVec;

use crate::BadParameter;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Key(pub u16);

impl Key {
    pub const FIRST: Key = Key(0);
    pub const LAST: Key = Key(9999);
    /// The high key of the last node of a level.
    pub const END: Key = Key(u16::MAX);
}

impl FromStr for Key {
    type Err = BadParameter;

    fn from_str(word: &str) -> Result<Key, BadParameter> {
        let key = word.parse().ok().map(Key).filter(|&key| key <= Key::LAST);
        key.ok_or_else(|| {
            BadParameter(format!("`{word}` is no key; keys are numbers from 0 to {}", Key::LAST))
        })
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The number of the operation that stored it, or 0 if it was there at the start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Value(pub u8);

/// Below 128, so that a set of nodes is one number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct NodeId(pub u8);

impl NodeId {
    /// The root never moves: when it splits, both halves go to new nodes.
    pub const ROOT: NodeId = NodeId(0);

    #[inline]
    pub fn bit(self) -> u128 {
        1 << self.0
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if *self == NodeId::ROOT { f.write_str("root") } else { write!(f, "n{}", self.0) }
    }
}

/// A key with its value, or in an inner node a child with the lowest key that it may hold.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Entry {
    pub key: Key,
    pub target: Target,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Target {
    Value(Value),
    Child(NodeId),
}

impl Default for Target {
    fn default() -> Self {
        Target::Value(Value::default())
    }
}

impl Entry {
    pub fn child(self) -> Option<NodeId> {
        if let Target::Child(child) = self.target { Some(child) } else { None }
    }

    pub fn pair(self) -> Option<(Key, Value)> {
        if let Target::Value(value) = self.target { Some((self.key, value)) } else { None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Node {
    /// 0 for a leaf.
    pub level: u8,
    /// There is room for two full nodes, while they are joined.
    pub entries: ArrayVec<[Entry; 8]>,
    /// All its keys are below this.
    pub high: Key,
    pub right: Option<NodeId>,
    /// Set if a B-link merge has moved its entries to that node.
    pub forward: Option<NodeId>,
}

impl Node {
    pub fn new(level: u8, entries: impl IntoIterator<Item = Entry>) -> Node {
        Node { level, entries: entries.into_iter().collect(), high: Key::END, right: None, forward: None }
    }

    pub fn is_leaf(&self) -> bool {
        self.level == 0
    }

    /// The entry under which `key` belongs.
    pub fn position_for(&self, key: Key) -> usize {
        self.entries.partition_point(|entry| entry.key <= key).saturating_sub(1)
    }

    pub fn child_for(&self, key: Key) -> Option<NodeId> {
        self.entries.get(self.position_for(key))?.child()
    }

    /// The keys from `from` to `to` with their values.
    pub fn pairs(&self, from: Key, to: Key) -> impl Iterator<Item = (Key, Value)> {
        self.entries
            .iter()
            .filter(move |entry| (from..=to).contains(&entry.key))
            .filter_map(|entry| entry.pair())
    }

    /// Sets what `key` leads to, or with `None` removes it.
    pub fn with(mut self, key: Key, target: Option<Target>) -> Node {
        self.entries.retain(|entry| entry.key != key);
        if let Some(target) = target {
            let at = self.entries.partition_point(|entry| entry.key < key);
            self.entries.insert(at, Entry { key, target });
        }
        self
    }

    /// Its two halves, if the right one is to be stored at `right_id`.
    pub fn halves(self, right_id: NodeId) -> (Node, Node) {
        let mut left = self;
        let right = Node { entries: left.entries.split_off(self.entries.len().div_ceil(2)), ..self };
        (Node { high: right.entries[0].key, right: Some(right_id), ..left }, right)
    }

    pub fn joined(self, right: Node) -> Node {
        Node { entries: self.entries.into_iter().chain(right.entries).collect(), ..right }
    }
}

/// Prints a leaf as `[10 20]`, and an inner node as `[n1 30 n2]`.
impl fmt::Display for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let spell = |(at, entry): (usize, &Entry)| match entry.target {
            Target::Value(_) => entry.key.to_string(),
            Target::Child(child) if at == 0 => child.to_string(),
            Target::Child(child) => format!("{} {child}", entry.key),
        };
        match self.forward {
            Some(heir) => write!(f, "[merged into {heir}]"),
            None => {
                write!(f, "[{}]", self.entries.iter().enumerate().map(spell).collect::<Vec<_>>().join(" "))
            }
        }
    }
}

/// The most children of an inner node. A leaf holds one key fewer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct FanOut(u8);

impl FanOut {
    pub const THREE: FanOut = FanOut(3);
    pub const FOUR: FanOut = FanOut(4);

    /// The most entries of a node at `level`.
    pub(crate) fn most(self, level: u8) -> usize {
        usize::from(self.0) - usize::from(level == 0)
    }

    /// The fewest entries of a node at `level` that is not the root.
    pub(crate) fn fewest(self, level: u8) -> usize {
        self.most(level).div_ceil(2)
    }

    pub(crate) fn overflows(self, node: &Node) -> bool {
        node.entries.len() > self.most(node.level)
    }

    pub(crate) fn underflows(self, id: NodeId, node: &Node) -> bool {
        id != NodeId::ROOT && node.entries.len() < self.fewest(node.level)
    }
}

impl FromStr for FanOut {
    type Err = BadParameter;

    fn from_str(word: &str) -> Result<FanOut, BadParameter> {
        match word.trim() {
            "3" => Ok(FanOut::THREE),
            "4" => Ok(FanOut::FOUR),
            _ => Err(BadParameter("the fan-out is 3 or 4".to_owned())),
        }
    }
}

impl fmt::Display for FanOut {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
