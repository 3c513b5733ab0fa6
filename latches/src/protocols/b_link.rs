//! The B-link tree: each node has a high key and a link to its right neighbour.
//!
//! A search holds one latch at a time. If the node that it enters has split meanwhile, the high key
//! tells it to move right. A split is complete in its own level first; the parent learns of it later.
//!
//! Lehman and Yao's tree never merges. Here an underfull node is merged with a neighbour under the
//! same parent if both fit in one, and is otherwise left as it is. The merge latches the parent,
//! the left node and the right node, in that order. Somebody may still be on the way to the emptied
//! node, so it stays as a forwarding address until all operations have ended.

use super::{Change, Protocol, Siblings, merge_of};
use crate::node::{Key, Node, NodeId};
use crate::pager::Mode::{self, Exclusive, Shared};
use crate::pager::{Event, Pager, Stop};
use crate::scenario::Answer;

pub(super) struct BLink<'a, 'p> {
    protocol: Protocol,
    pager: &'a mut Pager<'p>,
    /// The inner nodes that were passed on the way down, each with its level.
    trail: Vec<(u8, NodeId)>,
}

impl<'a, 'p> BLink<'a, 'p> {
    pub fn new(protocol: Protocol, pager: &'a mut Pager<'p>) -> Self {
        BLink { protocol, pager, trail: Vec::new() }
    }

    /// A lookup or a scan.
    pub fn search(&mut self, mut from: Key, to: Key) -> Result<Answer, Stop> {
        let (mut start, mut found) = (NodeId::ROOT, Answer::new());
        loop {
            let (id, leaf) = self.find(start, from, 0, Shared)?;
            self.pager.release(id);
            found.extend(leaf.pairs(from, to));
            match leaf.right {
                Some(right) if from < leaf.high && leaf.high <= to => (start, from) = (right, leaf.high),
                _ => return Ok(found),
            }
        }
    }

    pub fn update(&mut self, change: Change) -> Result<Answer, Stop> {
        let (mut id, leaf) = self.find(NodeId::ROOT, change.key, 0, Exclusive)?;
        let (answer, mut node) = (change.answer(&leaf), change.applied_to(leaf));
        if node == leaf {
            return Ok(answer);
        }
        while self.pager.fan_out.overflows(&node) {
            let Some(entry) = self.pager.split(id, node)? else { return Ok(answer) };
            self.pager.release(id);
            let (parent_id, parent) = self.find_parent(&node, entry.key)?;
            (id, node) = (parent_id, parent.with(entry.key, Some(entry.target)));
        }
        self.pager.write(id, node);
        while change.target.is_none() && self.pager.fan_out.underflows(id, &node) {
            self.pager.release_all();
            let Some(parent) = self.merge(&node, change.key)? else { break };
            (id, node) = parent;
        }
        Ok(answer)
    }

    /// Goes from `id` to the node for `key` at `level`, and returns with that one latched in `mode`.
    /// It ends at a lower level if the tree has shrunk below `level`.
    fn find(&mut self, mut id: NodeId, key: Key, level: u8, mode: Mode) -> Result<(NodeId, Node), Stop> {
        let mut latch = if id == NodeId::ROOT { Shared } else { mode };
        loop {
            self.pager.acquire(id, latch);
            let node = self.pager.read(id)?;
            let next = if node.forward.is_some() {
                self.pager.note(Event::Forward);
                node.forward
            } else if key >= node.high && self.protocol != Protocol::NoMoveRight {
                self.pager.note(Event::MoveRight);
                node.right
            } else if node.level > level {
                self.trail.push((node.level, id));
                latch = if node.level == level + 1 { mode } else { Shared };
                node.child_for(key)
            } else if latch != mode {
                // The root's level is only known once it is latched.
                latch = mode;
                Some(id)
            } else {
                return Ok((id, node));
            };
            self.pager.release(id);
            id = next.ok_or(Stop::Lost)?;
        }
    }

    fn find_parent(&mut self, child: &Node, key: Key) -> Result<(NodeId, Node), Stop> {
        let passed = self.trail.iter().rfind(|&&(level, _)| level == child.level + 1);
        self.find(passed.map_or(NodeId::ROOT, |&(_, id)| id), key, child.level + 1, Exclusive)
    }

    /// Merges the node for `key` at the level of `underfull`, if it can. Returns the new parent.
    fn merge(&mut self, underfull: &Node, key: Key) -> Result<Option<(NodeId, Node)>, Stop> {
        let (parent_id, parent) = self.find_parent(underfull, key)?;
        let siblings = Siblings::around(&parent, key).filter(|_| parent.level == underfull.level + 1);
        let Some(Siblings { left, right, separator }) = siblings else { return Ok(None) };
        self.pager.acquire(left, Exclusive);
        self.pager.acquire(right, Exclusive);
        let (lower, upper, fan_out) = (self.pager.read(left)?, self.pager.read(right)?, self.pager.fan_out);
        let joined = lower.joined(upper);
        let is_needed = fan_out.underflows(left, &lower) || fan_out.underflows(right, &upper);
        // A node may lie between the two, from a split that the parent has not heard of yet.
        if !is_needed || lower.right != Some(right) || fan_out.overflows(&joined) {
            return Ok(None);
        }
        let mut parent = parent.with(separator, None);
        if parent_id == NodeId::ROOT && parent.entries.len() == 1 && joined.right.is_none() {
            self.pager.note(Event::RootMerge);
            parent = joined;
            self.retire(left, NodeId::ROOT);
            self.retire(right, NodeId::ROOT);
        } else {
            self.pager.note(merge_of(&joined));
            self.pager.write(left, joined);
            self.retire(right, left);
        }
        self.pager.write(parent_id, parent);
        Ok(Some((parent_id, parent)))
    }

    fn retire(&mut self, id: NodeId, heir: NodeId) {
        match self.protocol {
            Protocol::EagerFree => self.pager.free(id),
            _ => self.pager.write(id, Node { forward: Some(heir), ..Node::new(0, []) }),
        }
    }
}
