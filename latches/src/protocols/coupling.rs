//! Latch coupling: two-phase latching, crabbing and optimistic crabbing.
//!
//! A child is latched while its parent is still held, so nobody meets a split or merge that is half
//! done. Latches are taken downwards, and among leaves from left to right, as scans go; that order
//! rules out deadlock.

use super::{Change, Protocol, Siblings, merge_of};
use crate::node::{Key, Node, NodeId, Target};
use crate::pager::Mode::{self, Exclusive, Shared};
use crate::pager::{Event, Pager, Stop};
use crate::scenario::Answer;

pub(super) struct Coupling<'a, 'p> {
    pub protocol: Protocol,
    pub pager: &'a mut Pager<'p>,
}

impl Coupling<'_, '_> {
    /// A lookup or a scan.
    pub fn search(&mut self, from: Key, to: Key) -> Result<Answer, Stop> {
        let (mut id, mut leaf) = self.descend(from, Shared)?;
        let mut found: Answer = leaf.pairs(from, to).collect();
        while let Some(right) = leaf.right.filter(|_| from < to && leaf.high <= to) {
            self.pager.acquire(right, Shared);
            self.release(id);
            (id, leaf) = (right, self.pager.read(right)?);
            found.extend(leaf.pairs(from, to));
        }
        Ok(found)
    }

    pub fn update(&mut self, change: Change) -> Result<Answer, Stop> {
        if matches!(self.protocol, Protocol::OptimisticCrabbing | Protocol::UpgradeInPlace) {
            if let Some(answer) = self.update_leaf_alone(change)? {
                return Ok(answer);
            }
            self.pager.note(Event::Restart);
            self.pager.release_all();
        }
        let (mut id, mut path) = (NodeId::ROOT, Vec::new());
        let leaf = loop {
            self.pager.acquire(id, Exclusive);
            let node = self.pager.read(id)?;
            if self.is_safe(id, &node, change) {
                path.iter().for_each(|&(ancestor, _)| self.release(ancestor));
            }
            if node.is_leaf() {
                break node;
            }
            path.push((id, node));
            id = node.child_for(change.key).ok_or(Stop::Lost)?;
        };
        if change.applied_to(leaf) != leaf {
            self.store(id, change.applied_to(leaf), path, change.key)?;
        }
        Ok(change.answer(&leaf))
    }

    /// The optimistic attempt. Returns `None` if the leaf would split or merge.
    fn update_leaf_alone(&mut self, change: Change) -> Result<Option<Answer>, Stop> {
        let upgrades = self.protocol == Protocol::UpgradeInPlace;
        let (id, leaf) = self.descend(change.key, if upgrades { Shared } else { Exclusive })?;
        let (changed, fan_out) = (change.applied_to(leaf), self.pager.fan_out);
        // That the root is a leaf is only known once it is latched, and then the latch is shared.
        if id == NodeId::ROOT || fan_out.overflows(&changed) || fan_out.underflows(id, &changed) {
            return Ok(None);
        }
        if changed != leaf {
            if upgrades {
                self.pager.acquire(id, Exclusive);
            }
            self.pager.write(id, changed);
        }
        Ok(Some(change.answer(&leaf)))
    }

    /// Goes down to the leaf for `key` with shared latches, and takes the leaf's in `leaf_mode`.
    fn descend(&mut self, key: Key, leaf_mode: Mode) -> Result<(NodeId, Node), Stop> {
        self.pager.acquire(NodeId::ROOT, Shared);
        let (mut id, mut node) = (NodeId::ROOT, self.pager.read(NodeId::ROOT)?);
        while !node.is_leaf() {
            let child = node.child_for(key).ok_or(Stop::Lost)?;
            if self.protocol == Protocol::EarlyRelease {
                self.release(id);
            }
            self.pager.acquire(child, if node.level == 1 { leaf_mode } else { Shared });
            self.release(id);
            (id, node) = (child, self.pager.read(child)?);
        }
        Ok((id, node))
    }

    /// Whether nothing that `change` does below `node` can reach above it.
    fn is_safe(&self, id: NodeId, node: &Node, change: Change) -> bool {
        let (entries, fan_out) = (node.entries.len(), self.pager.fan_out);
        match change.target {
            Some(_) if self.protocol == Protocol::UnsafeAsSafe => entries <= fan_out.most(node.level),
            Some(_) => entries < fan_out.most(node.level),
            None => id == NodeId::ROOT || entries > fan_out.fewest(node.level),
        }
    }

    /// Writes a changed node, and splits or merges upwards along `path` as far as it takes.
    fn store(
        &mut self,
        mut id: NodeId,
        mut node: Node,
        mut path: Vec<(NodeId, Node)>,
        key: Key,
    ) -> Result<(), Stop> {
        loop {
            if self.pager.fan_out.overflows(&node) {
                let Some(entry) = self.pager.split(id, node)? else { return Ok(()) };
                self.release(id);
                let (parent_id, parent) = path.pop().ok_or(Stop::Lost)?;
                (id, node) = (parent_id, parent.with(entry.key, Some(entry.target)));
                continue;
            }
            self.pager.write(id, node);
            if !self.pager.fan_out.underflows(id, &node) {
                return Ok(());
            }
            let (parent_id, parent) = path.pop().ok_or(Stop::Lost)?;
            let siblings = Siblings::around(&parent, key).ok_or(Stop::Lost)?;
            // A scan may hold the left leaf and want this one. The parent's latch keeps writers out.
            if node.is_leaf() && id == siblings.right {
                self.release(id);
            }
            (id, node) = (parent_id, self.rebalance(parent_id, parent, siblings)?);
        }
    }

    /// Evens out two siblings, or merges them if they have too few entries. Returns the new parent.
    fn rebalance(&mut self, parent_id: NodeId, parent: Node, siblings: Siblings) -> Result<Node, Stop> {
        let Siblings { left, right, separator } = siblings;
        for sibling in [left, right] {
            if !self.pager.holds(sibling) {
                self.pager.acquire(sibling, Exclusive);
            }
        }
        let joined = self.pager.read(left)?.joined(self.pager.read(right)?);
        let mut parent = parent.with(separator, None);
        if joined.entries.len() >= 2 * self.pager.fan_out.fewest(joined.level) {
            let (lower, upper) = joined.halves(right);
            self.pager.note(Event::Borrow);
            self.pager.write(left, lower);
            self.pager.write(right, upper);
            parent = parent.with(lower.high, Some(Target::Child(right)));
        } else if parent_id == NodeId::ROOT && parent.entries.len() == 1 {
            self.pager.note(Event::RootMerge);
            self.pager.free(left);
            self.pager.free(right);
            parent = joined;
        } else {
            self.pager.note(merge_of(&joined));
            self.pager.write(left, joined);
            self.pager.free(right);
        }
        // Waiting further up with these held could deadlock through a scan that wants one of them.
        self.release(left);
        self.release(right);
        Ok(parent)
    }

    fn release(&mut self, id: NodeId) {
        if self.protocol != Protocol::TwoPhase {
            self.pager.release(id);
        }
    }
}
