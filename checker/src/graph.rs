//! The multiversion serialization graph with its labels, for serial orders and explanations.

use petgraph::Direction;
use petgraph::algo::astar;
use petgraph::graph::{DiGraph, NodeIndex};

use crate::cycles::Shape;
use crate::dependency::{dependencies, real_time_order};
use crate::{Anomaly, Dependency, History, Txn, Txns};

/// Adya's graph over the committed transactions of one history.
#[derive(Clone, Debug)]
pub struct SerializationGraph {
    /// Node `i` is `Txn(i)`. Transactions that did not commit have no edges.
    graph: DiGraph<Txn, Dependency>,
    committed: Txns,
    updaters: Txns,
}

fn node(txn: Txn) -> NodeIndex {
    NodeIndex::new(txn.index())
}

impl SerializationGraph {
    pub fn new(history: &History) -> Self {
        let mut edges = Vec::new();
        dependencies(history, |edge| edges.push(edge));
        Self::from_edges(history, edges)
    }

    /// The graph that also orders transactions which did not overlap.
    pub fn with_real_time(history: &History) -> Self {
        let mut edges = Vec::new();
        dependencies(history, |edge| edges.push(edge));
        real_time_order(history, |edge| edges.push(edge));
        Self::from_edges(history, edges)
    }

    fn from_edges(history: &History, mut edges: Vec<Dependency>) -> Self {
        edges.sort();
        edges.dedup_by_key(|edge| (edge.from, edge.to, edge.kind, edge.row));
        let mut graph = DiGraph::new();
        for index in 0..history.transactions.len() {
            graph.add_node(Txn(index as u8));
        }
        for edge in edges {
            graph.add_edge(node(edge.from), node(edge.to), edge);
        }
        SerializationGraph { graph, committed: history.committed(), updaters: history.updaters() }
    }

    pub fn transactions(&self) -> Txns {
        self.committed
    }

    /// Sorted by their ends, kind and row.
    pub fn edges(&self) -> impl Iterator<Item = &Dependency> {
        self.graph.edge_weights()
    }

    /// The serial order that takes lower numbers first, or `None` if there is a cycle.
    pub fn serial_order(&self) -> Option<Vec<Txn>> {
        let (mut order, mut placed) = (Vec::new(), Txns::default());
        while placed != self.committed {
            let next = self.committed.iter().filter(|&txn| !placed.has(txn)).find(|&txn| {
                let mut before = self.graph.neighbors_directed(node(txn), Direction::Incoming);
                before.all(|earlier| placed.has(self.graph[earlier]))
            })?;
            placed = placed.with(next);
            order.push(next);
        }
        Some(order)
    }

    /// A shortest cycle of the class `anomaly`, or for [`Anomaly::RealTime`] of any class.
    pub fn cycle(&self, anomaly: Anomaly) -> Option<Vec<Dependency>> {
        if anomaly == Anomaly::RealTime {
            return self.shortest_cycle_through(|_| true);
        }
        let mut shape = Shape::default();
        shape.reset(self.graph.node_count(), self.updaters);
        self.edges().for_each(|edge| shape.add(edge.from, edge.to, edge.kind));
        let (_, cycle) = shape.classify().into_iter().find(|&(class, _)| class == anomaly)?;
        let successors = cycle.iter().cycle().skip(1);
        let labelled = cycle.iter().zip(successors).map(|(&(from, kind), &(to, _))| {
            self.edges().copied().find(|edge| (edge.from, edge.to, edge.kind) == (from, to, kind))
        });
        labelled.collect()
    }

    /// A shortest cycle that starts with an edge that `wanted` accepts.
    pub fn shortest_cycle_through(&self, wanted: impl Fn(&Dependency) -> bool) -> Option<Vec<Dependency>> {
        let close = |first: &Dependency| {
            let (_, way_back) =
                astar(&self.graph, node(first.to), |at| at == node(first.from), |_| 1, |_| 0)?;
            let rest = way_back.windows(2).filter_map(|pair| {
                self.graph.edges_connecting(pair[0], pair[1]).map(|edge| *edge.weight()).min()
            });
            Some(std::iter::once(*first).chain(rest).collect::<Vec<_>>())
        };
        self.edges().filter(|edge| wanted(edge)).filter_map(close).min_by_key(Vec::len)
    }
}
