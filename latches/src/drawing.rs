//! A picture of the tree in the middle of a run, with who holds and who wants each latch.

use crate::model::{Model, State};
use crate::node::{Key, NodeId};
use crate::pager::Request;

pub(crate) fn draw(model: &Model, state: &State) -> String {
    let mut drawing = Drawing { model, state, lines: Vec::new(), drawn: 0 };
    drawing.subtree(NodeId::ROOT, "", "");
    for id in model.node_ids(state) {
        if drawing.drawn & id.bit() == 0 {
            drawing.subtree(id, "no parent: ", "           ");
        }
    }
    let width = drawing.lines.iter().map(|(line, _)| line.chars().count()).max().unwrap_or(0);
    let line =
        |(node, remarks): &(String, String)| format!("{node:width$}   {remarks}").trim_end().to_owned();
    drawing.lines.iter().map(line).collect::<Vec<_>>().join("\n")
}

struct Drawing<'a> {
    model: &'a Model,
    state: &'a State,
    /// Each a node and the remarks on it.
    lines: Vec<(String, String)>,
    drawn: u128,
}

impl Drawing<'_> {
    fn subtree(&mut self, id: NodeId, branch: &str, indent: &str) {
        let is_new = self.drawn & id.bit() == 0;
        self.drawn |= id.bit();
        let node = self.model.node(self.state, id);
        let shown = match node {
            None => "(freed)".to_owned(),
            Some(node) => match node.right.filter(|_| node.high != Key::END) {
                Some(right) => format!("{node} {}→{right}", node.high),
                None => node.to_string(),
            },
        };
        self.lines.push((format!("{branch}{id} {shown}"), self.remarks(id)));
        let children: Vec<NodeId> =
            node.iter().flat_map(|node| &node.entries).filter_map(|it| it.child()).collect();
        for (at, &child) in children.iter().enumerate().filter(|_| is_new) {
            let (branch, below) =
                if at + 1 == children.len() { ("└─ ", "   ") } else { ("├─ ", "│  ") };
            self.subtree(child, &format!("{indent}{branch}"), &format!("{indent}{below}"));
        }
    }

    fn remarks(&self, id: NodeId) -> String {
        let mut remarks = Vec::new();
        for (number, progress) in (1..).zip(&self.state.operations) {
            if progress.held & id.bit() != 0 {
                let mode = if progress.exclusive & id.bit() != 0 { "exclusively" } else { "shared" };
                remarks.push(format!("{number} holds it {mode}"));
            }
            if progress.began_after.is_some()
                && matches!(progress.next(), Some(Request::Acquire(next, _)) if *next == id)
            {
                remarks.push(format!("{number} wants it next"));
            }
        }
        remarks.join(", ")
    }
}
