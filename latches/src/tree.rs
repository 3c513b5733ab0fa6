//! The tree that a run starts from, written as nested lists: `((10 20) (30))` has two leaves.

use std::fmt;

use crate::node::{Entry, Key, Node, NodeId, Target};
use crate::{BadParameter, FanOut};

/// The most nodes at the start. The ids above are for those that operations create.
pub(crate) const MAX_NODES: usize = 64;

const MAX_LEVELS: usize = 6;

/// The trees that have names: a digit is a leaf that is full (`1`) or as empty as it may be (`0`).
const NAMED: [(&str, [&str; 2]); 5] = [
    ("leaf", ["1", "1"]),
    ("short", ["(111)", "(1111)"]),
    ("sparse", ["((00)(00))", "((00)(00))"]),
    ("mixed", ["((01)(010))", "((01)(0101))"]),
    ("full", ["((111)(10)(00))", "((1111)(10)(00)(00))"]),
];

#[derive(Clone, Debug, PartialEq, Eq)]
enum Shape {
    Key(Key),
    Node(Vec<Shape>),
}

/// A well-formed B+ tree.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tree {
    shape: Shape,
    pub(crate) fan_out: FanOut,
    /// By [`NodeId`], each before its children.
    pub(crate) nodes: Vec<Node>,
}

impl Tree {
    pub fn names() -> impl Iterator<Item = &'static str> {
        NAMED.iter().map(|&(name, _)| name)
    }

    /// Reads nested lists, or one of the [`names`](Tree::names).
    pub fn parse(text: &str, fan_out: FanOut) -> Result<Tree, BadParameter> {
        if let Some((_, patterns)) = NAMED.iter().find(|(name, _)| name.eq_ignore_ascii_case(text.trim())) {
            return Tree::parse(&filled(patterns[usize::from(fan_out == FanOut::FOUR)], fan_out), fan_out);
        }
        let bad = |why: &str| BadParameter(format!("the tree {why}"));
        if !text.trim_start().starts_with(['(', '[']) {
            let names = Tree::names().collect::<Vec<_>>().join(", ");
            return Err(bad(&format!(
                "`{text}` is unknown; give one of {names}, or lists such as '((10 20) (30))'"
            )));
        }
        let spaced = text.replace(['(', '['], " ( ").replace([')', ']'], " ) ").replace(',', " ");
        let mut open: Vec<Vec<Shape>> = vec![Vec::new()];
        for word in spaced.split_whitespace() {
            let shape = match word {
                "(" if open.len() > MAX_LEVELS => {
                    return Err(bad(&format!("has more than {MAX_LEVELS} levels")));
                }
                "(" => {
                    open.push(Vec::new());
                    continue;
                }
                ")" => Shape::Node(open.pop().unwrap_or_default()),
                key => Shape::Key(key.parse()?),
            };
            open.last_mut().ok_or_else(|| bad("has a `)` too many"))?.push(shape);
        }
        match &open[..] {
            [top] if top.len() == 1 => Tree::build(top[0].clone(), fan_out).map_err(|why| bad(&why)),
            [_] => Err(bad("has more than one root")),
            _ => Err(bad("lacks a `)`")),
        }
    }

    fn build(shape: Shape, fan_out: FanOut) -> Result<Tree, String> {
        let mut tree = Tree { shape: shape.clone(), fan_out, nodes: Vec::new() };
        tree.add(&shape, Key::FIRST, Key::END)?;
        for id in 0..tree.nodes.len() {
            let next =
                (id + 1..tree.nodes.len()).find(|&next| tree.nodes[next].level == tree.nodes[id].level);
            tree.nodes[id].right = next.map(|next| NodeId(next as u8));
        }
        match tree.keys().collect::<Vec<_>>().windows(2).find(|pair| pair[0] >= pair[1]) {
            Some(pair) => Err(format!("has {} after {}, but keys must ascend", pair[1], pair[0])),
            None => Ok(tree),
        }
    }

    /// Adds the node for the keys from `low` and below `high`, and all below it.
    fn add(&mut self, shape: &Shape, low: Key, high: Key) -> Result<NodeId, String> {
        let (id, parts, level) = (self.nodes.len(), shape.parts(), shape.height().saturating_sub(1));
        let fewest = if id > 0 { self.fan_out.fewest(level) } else { 2 * usize::from(level > 0) };
        let most = self.fan_out.most(level);
        if id == MAX_NODES {
            return Err(format!("has more than {MAX_NODES} nodes"));
        } else if parts.iter().any(|part| part.height() != level) {
            return Err(format!("has keys at different depths in {shape}"));
        } else if !(fewest..=most).contains(&parts.len()) {
            let (what, fan_out) = (if level == 0 { "keys" } else { "children" }, self.fan_out);
            return Err(format!(
                "has the node {shape}, which at fan-out {fan_out} needs {fewest} to {most} {what}"
            ));
        }
        self.nodes.push(Node { high, ..Node::new(level, []) });
        for (at, part) in parts.iter().enumerate() {
            let key = if at == 0 && level > 0 { low } else { part.first_key() };
            let target = match part {
                Shape::Key(_) => Target::default(),
                Shape::Node(_) => {
                    Target::Child(self.add(part, key, parts.get(at + 1).map_or(high, Shape::first_key))?)
                }
            };
            self.nodes[id].entries.push(Entry { key, target });
        }
        Ok(NodeId(id as u8))
    }

    pub(crate) fn leaves(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter().filter(|node| node.is_leaf())
    }

    pub(crate) fn keys(&self) -> impl Iterator<Item = Key> {
        self.leaves().flat_map(|leaf| &leaf.entries).map(|entry| entry.key)
    }

    /// Each subtree of the root, then the well-formed trees with one node or key fewer.
    pub(crate) fn smaller(&self) -> Vec<Tree> {
        let subtrees = self.shape.parts().iter().filter(|part| part.height() > 0).cloned();
        subtrees
            .chain(self.shape.pruned())
            .filter_map(|shape| Tree::build(shape, self.fan_out).ok())
            .collect()
    }
}

/// `pattern` with the keys 10, 20 and so on in its leaves.
fn filled(pattern: &str, fan_out: FanOut) -> String {
    let mut keys = (10..).step_by(10).map(|key| format!("{key} "));
    let mut leaf = |count| format!("({})", keys.by_ref().take(count).collect::<String>());
    let fill = |c| match c {
        '0' => leaf(fan_out.fewest(0)),
        '1' => leaf(fan_out.most(0)),
        bracket => bracket.to_string(),
    };
    pattern.chars().map(fill).collect()
}

impl Shape {
    fn parts(&self) -> &[Shape] {
        if let Shape::Node(parts) = self { parts } else { &[] }
    }

    fn height(&self) -> u8 {
        if let Shape::Node(parts) = self { 1 + parts.first().map_or(0, Shape::height) } else { 0 }
    }

    fn first_key(&self) -> Key {
        if let Shape::Key(key) = self {
            *key
        } else {
            self.parts().first().map_or(Key::FIRST, Shape::first_key)
        }
    }

    /// Every way to leave out one part, at any depth.
    fn pruned(&self) -> Vec<Shape> {
        let parts = self.parts();
        let with = |at: usize, part: &[Shape]| Shape::Node([&parts[..at], part, &parts[at + 1..]].concat());
        let deeper =
            (0..parts.len()).flat_map(|at| parts[at].pruned().into_iter().map(move |part| with(at, &[part])));
        (0..parts.len()).map(|at| with(at, &[])).chain(deeper).collect()
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Shape::Key(key) => key.fmt(f),
            Shape::Node(parts) => {
                write!(f, "({})", parts.iter().map(Shape::to_string).collect::<Vec<_>>().join(" "))
            }
        }
    }
}

/// Prints the lists that [`Tree::parse`] reads.
impl fmt::Display for Tree {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.shape.fmt(f)
    }
}
