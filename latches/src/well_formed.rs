//! Whether the nodes form a B+ tree once all operations have ended.

use crate::model::{Model, State};
use crate::node::{Key, NodeId};
use crate::scenario::Answer;

/// A node and the range of keys that its parent gives it.
#[derive(Clone, Copy)]
struct Slot {
    id: NodeId,
    low: Key,
    high: Key,
}

/// The keys and values of the tree, or else its first defect. It is walked level by level.
pub(crate) fn contents(model: &Model, state: &State) -> Result<Answer, String> {
    let fan_out = model.scenario.tree.fan_out;
    let (mut slots, mut contents) =
        (vec![Slot { id: NodeId::ROOT, low: Key::FIRST, high: Key::END }], Answer::new());
    let (mut level, mut reached) = (model.node(state, NodeId::ROOT).map_or(0, |root| root.level), 0);
    while !slots.is_empty() {
        let mut below = Vec::new();
        for (at, &Slot { id, low, high }) in slots.iter().enumerate() {
            let Some(node) = model.node(state, id).filter(|node| node.forward.is_none()) else {
                return Err(format!("the tree still points to {id}, which has been given up"));
            };
            let keys = node.entries.iter().map(|entry| entry.key);
            let defect =
                if node.level != level || node.entries.iter().any(|it| it.child().is_some() != (level > 0)) {
                    "is at the wrong level"
                } else if node.right != slots.get(at + 1).map(|next| next.id) {
                    "does not link to the next node that the level above knows"
                } else if node.high != high || level > 0 && keys.clone().next() != Some(low) {
                    "disagrees with its parent on its range of keys"
                } else if !keys.clone().is_sorted_by(|a, b| a < b)
                    || keys.clone().any(|key| key < low || key >= high)
                {
                    "has a key out of order or outside its range"
                } else if fan_out.overflows(node) {
                    "is overfull"
                } else if fan_out.underflows(id, node) && model.protocol.keeps_nodes_half_full() {
                    "is less than half full"
                } else {
                    reached |= id.bit();
                    contents.extend(node.pairs(low, high));
                    let highs = keys.skip(1).chain([high]);
                    let children = node.entries.iter().zip(highs);
                    below.extend(
                        children.filter_map(|(it, high)| Some(Slot { id: it.child()?, low: it.key, high })),
                    );
                    continue;
                };
            return Err(format!("{id} {node} {defect}"));
        }
        (slots, level) = (below, level.saturating_sub(1));
    }
    let is_live = |id| model.node(state, id).is_some_and(|node| node.forward.is_none());
    match model.node_ids(state).find(|&id| reached & id.bit() == 0 && is_live(id)) {
        Some(lost) => Err(format!("{lost} is neither part of the tree nor freed")),
        None => Ok(contents),
    }
}
