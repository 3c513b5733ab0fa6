//! The classes of a cycle, and the shortest cycle known of each class.

use std::collections::BTreeMap;

use petgraph::algo::toposort;
use petgraph::graphmap::DiGraphMap;
use rustc_hash::FxHashSet;

use super::graph::{Graph, Kind, Link, Node};
use super::recording::{Op, Recording, TxnId};
use crate::{Anomalies, Anomaly};

pub(super) struct Found<'a> {
    graph: &'a Graph,
    recording: &'a Recording,
    shortest: BTreeMap<Anomaly, Vec<Link>>,
    pub unsettled: Anomalies,
}

impl<'a> Found<'a> {
    pub fn new(graph: &'a Graph, recording: &'a Recording) -> Self {
        Found { graph, recording, shortest: BTreeMap::new(), unsettled: Anomalies::NONE }
    }

    pub fn has(&self, class: Anomaly) -> bool {
        self.shortest.contains_key(&class)
    }

    pub fn cycles(&self) -> impl Iterator<Item = (Anomaly, &[Link])> {
        self.shortest.iter().map(|(&class, cycle)| (class, &cycle[..]))
    }

    /// Takes note of a simple cycle, and returns the steps that it took.
    pub fn add(&mut self, cycle: &[Link]) -> usize {
        let kinds = cycle.iter().map(|link| link.kind).filter(|&kind| kind != Kind::Onward);
        let is_rw = |kind: Kind| kind == Kind::ReadWrite;
        let class = match (kinds.clone().filter(|&kind| is_rw(kind)).count(), kinds.clone().max()) {
            (0, Some(Kind::WriteWrite)) => Anomaly::G0,
            (0, Some(Kind::WriteRead)) => Anomaly::G1c,
            (0 | 1, _) => Anomaly::GSingle,
            _ => Anomaly::G2Item,
        };
        self.keep(class, cycle);
        if class == Anomaly::G2Item
            && !kinds.clone().zip(kinds.cycle().skip(1)).any(|(a, b)| is_rw(a) && is_rw(b))
        {
            self.keep(Anomaly::GNonadjacent, cycle);
        }
        let mut steps = cycle.len();
        if !self.has(Anomaly::ReadOnly) && self.needs_its_readers(cycle, &mut steps) {
            self.keep(Anomaly::ReadOnly, cycle);
        }
        steps
    }

    fn keep(&mut self, class: Anomaly, cycle: &[Link]) {
        if self.shortest.get(&class).is_none_or(|known| cycle.len() < known.len()) {
            self.shortest.insert(class, cycle.to_vec());
        }
    }

    pub fn is_read_only(&self, node: Node) -> bool {
        node.index() < self.graph.txns
            && self.recording.ops_of(TxnId(node.0)).iter().all(|op| matches!(op, Op::Read(_)))
    }

    /// Whether it has a read-only transaction, and two or more updaters that alone have no cycle.
    fn needs_its_readers(&self, cycle: &[Link], steps: &mut usize) -> bool {
        let is_txn = |node: &Node| node.index() < self.graph.txns;
        let members = cycle.iter().map(|link| link.from).filter(is_txn);
        let readers = members.clone().filter(|&node| self.is_read_only(node)).count();
        if readers == 0 || members.clone().count() < readers + 2 {
            return false;
        }
        let mut unexplored: Vec<Node> = members.filter(|&node| !self.is_read_only(node)).collect();
        let mut inside: FxHashSet<Node> = unexplored.iter().copied().collect();
        let mut among: DiGraphMap<Node, ()> = DiGraphMap::new();
        while let Some(node) = unexplored.pop() {
            *steps += 8 + self.graph.leaving(node).len();
            for link in self.graph.leaving(node) {
                if !is_txn(&link.to) && inside.insert(link.to) {
                    unexplored.push(link.to);
                }
                if inside.contains(&link.to) {
                    among.add_edge(node, link.to, ());
                }
            }
        }
        toposort(&among, None).is_ok()
    }
}
