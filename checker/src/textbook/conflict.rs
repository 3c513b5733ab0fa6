//! The conflict graph of the committed transactions.

use petgraph::Direction;
use petgraph::algo::astar;
use petgraph::graphmap::DiGraphMap;

use super::{Action, Schedule, lowest_first};
use crate::{Diagram, Edge, EdgeKind, RowId, Txn, Txns};

/// An edge from one transaction to another wherever an operation of the first comes before one of
/// the second on the same item, and one of the two is a write.
#[derive(Clone, Debug)]
pub struct ConflictGraph<'a> {
    schedule: &'a Schedule,
    /// Each edge has the first conflict of each kind that causes it.
    graph: DiGraphMap<Txn, Vec<(EdgeKind, RowId)>>,
}

impl Schedule {
    pub fn conflict_graph(&self) -> ConflictGraph<'_> {
        let mut graph: DiGraphMap<Txn, Vec<(EdgeKind, RowId)>> = DiGraphMap::new();
        for txn in self.committed().iter() {
            graph.add_node(txn);
        }
        let mut accesses = vec![(Txns::default(), Txns::default()); self.items.len()];
        for operation in self.committed_projection() {
            let (Action::Read(item) | Action::Write(item)) = operation.action else { continue };
            let (to, (readers, writers)) = (operation.txn, &mut accesses[item.0 as usize]);
            let mut follow = |earlier: Txns, kind| {
                for from in earlier.iter().filter(|&from| from != to) {
                    match graph.edge_weight_mut(from, to) {
                        Some(causes) if causes.iter().any(|&(known, _)| known == kind) => {}
                        Some(causes) => causes.push((kind, item)),
                        None => drop(graph.add_edge(from, to, vec![(kind, item)])),
                    }
                }
            };
            if operation.action == Action::Read(item) {
                follow(*writers, EdgeKind::WriteRead);
                *readers = readers.with(to);
            } else {
                follow(*readers, EdgeKind::ReadWrite);
                follow(*writers, EdgeKind::WriteWrite);
                *writers = writers.with(to);
            }
        }
        ConflictGraph { schedule: self, graph }
    }
}

impl ConflictGraph<'_> {
    /// The serial order that takes lower numbers first, or else a shortest cycle.
    pub fn serial_order(&self) -> Result<Vec<Txn>, Vec<Edge>> {
        let before =
            |txn| self.graph.neighbors_directed(txn, Direction::Incoming).fold(Txns::default(), Txns::with);
        lowest_first(self.schedule.committed(), before).ok_or_else(|| self.shortest_cycle())
    }

    pub fn diagram(&self) -> Diagram {
        let mut pairs: Vec<_> = self.graph.all_edges().collect();
        pairs.sort();
        let edges = pairs
            .into_iter()
            .flat_map(|(from, to, causes)| causes.iter().map(move |&cause| self.edge(from, to, cause)));
        let transactions = self.graph.nodes().map(|txn| self.schedule.name(txn)).collect();
        Diagram { transactions, edges: edges.collect() }
    }

    fn shortest_cycle(&self) -> Vec<Edge> {
        let through = |start: Txn| {
            let closes = |txn| self.graph.contains_edge(txn, start);
            astar(&self.graph, start, closes, |_| 1, |_| 0).map(|(_, path)| path)
        };
        let members = self.graph.nodes().filter_map(through).min_by_key(Vec::len).unwrap_or_default();
        let pairs = members.iter().zip(members.iter().cycle().skip(1));
        pairs.map(|(&from, &to)| self.edge(from, to, self.graph[(from, to)][0])).collect()
    }

    fn edge(&self, from: Txn, to: Txn, (kind, item): (EdgeKind, RowId)) -> Edge {
        let (first, second) = match kind {
            EdgeKind::WriteWrite => ('w', 'w'),
            EdgeKind::WriteRead => ('w', 'r'),
            _ => ('r', 'w'),
        };
        let (item, [i, j]) = (self.schedule.item(item), [from, to].map(|txn| self.schedule.number(txn)));
        let because =
            format!("T{i} precedes T{j} because {first}{i}[{item}] comes before {second}{j}[{item}].");
        let (from, to) = (self.schedule.name(from), self.schedule.name(to));
        Edge { from, to, kind, row: Some(item.to_owned()), because }
    }
}
