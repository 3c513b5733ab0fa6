//! Passing the reads along the graph, and judging them where runs end.

use std::ops::Range;

use txplore_checker::{Anomalies, ReaderPart};
use txplore_engine::TxnId;

use super::graph::{Edge, Graph, Node};
use super::numbering::Id;
use super::reads::{ReadSets, Seen};
use super::{GaveUp, OnEnds};
use crate::explorer::{Coverage, SearchOptions};
use crate::{Machine, RunChecker, State};

pub(super) fn judge_ends(
    machine: &Machine,
    graph: &Graph,
    reads: &mut ReadSets,
    options: &SearchOptions,
    on_ends: OnEnds,
) -> Result<Coverage, GaveUp> {
    let mut flow =
        Flow { all: vec![Seen::default()], of_node: vec![0..0; graph.nodes.len()], ..Flow::default() };
    let room = options
        .max_states
        .saturating_mul(SearchOptions::BYTES_PER_STATE)
        .saturating_sub(graph.bytes() as u64);
    let most_kept = (room / (2 * size_of::<Seen>()) as u64).min(u64::from(u32::MAX / 2)) as usize;
    let mut coverage = Coverage { complete: true, ..Coverage::default() };
    let inbound = Inbound::of(graph);
    for &node in graph.order.iter().rev() {
        let here = flow.gather(inbound.edges_into(node), reads)?;
        coverage.states += if graph.nodes[node].is_forced { 0 } else { here.len() as u64 };
        flow.of_node[node.index()] = here;
        if coverage.states > options.max_states || flow.all.len() > most_kept {
            return Err(GaveUp);
        }
    }
    let mut verdicts = Verdicts::default();
    for (node, core) in &graph.ends {
        let all = flow.at(&flow.of_node[node.index()]);
        coverage.ends += all.len() as u64;
        on_ends(core, verdicts.judge(machine, core, reads, all));
    }
    options.progress.inspect(|progress| progress(coverage.states.saturating_sub(graph.reported)));
    Ok(coverage)
}

/// The edges, sorted by where they lead.
struct Inbound {
    edges: Vec<Edge>,
    /// Where those of each node start, and then their number.
    starts: Vec<u32>,
}

impl Inbound {
    fn of(graph: &Graph) -> Inbound {
        let (mut edges, mut starts) = (graph.edges.clone(), vec![0; graph.nodes.len() + 1]);
        graph.edges.iter().for_each(|edge| starts[edge.to.index()] += 1);
        (1..starts.len()).for_each(|node| starts[node] += starts[node - 1]);
        for edge in &graph.edges {
            starts[edge.to.index()] -= 1;
            edges[starts[edge.to.index()] as usize] = *edge;
        }
        Inbound { edges, starts }
    }

    #[inline]
    fn edges_into(&self, node: Id<Node>) -> &[Edge] {
        &self.edges[self.starts[node.index()] as usize..self.starts[node.index() + 1] as usize]
    }
}

#[derive(Default)]
struct Flow {
    all: Vec<Seen>,
    /// The part of `all` with which runs reach each node. It is empty until the node has had its turn.
    of_node: Vec<Range<u32>>,
    arriving: Vec<Seen>,
    /// An open-addressed table of positions in `all`. Those before the node's own mark a free slot.
    slots: Vec<u32>,
}

impl Flow {
    #[inline]
    fn at(&self, part: &Range<u32>) -> &[Seen] {
        &self.all[part.start as usize..part.end as usize]
    }

    /// The distinct reads that the `edges` into a node bring. Gives up if one of them closes a circle.
    #[inline]
    fn gather(&mut self, edges: &[Edge], reads: &mut ReadSets) -> Result<Range<u32>, GaveUp> {
        if edges.iter().any(|edge| self.of_node[edge.from.index()].is_empty()) {
            return Err(GaveUp);
        }
        let Some(first) = edges.first().map(|edge| &self.of_node[edge.from.index()]) else { return Ok(0..1) };
        if edges.iter().all(|edge| edge.effect.is_none() && self.of_node[edge.from.index()] == *first) {
            return Ok(first.clone());
        }
        self.arriving.clear();
        for edge in edges {
            let (first, Range { start, end }) =
                (self.arriving.len(), self.of_node[edge.from.index()].clone());
            self.arriving.extend_from_slice(&self.all[start as usize..end as usize]);
            edge.effect.map_or(Ok(()), |effect| reads.apply(effect, &mut self.arriving[first..]))?;
        }
        Ok(self.keep_distinct())
    }

    #[inline]
    fn keep_distinct(&mut self) -> Range<u32> {
        const ODD: u64 = 0x9E37_79B9_7F4A_7C15;
        let (start, size) = (self.all.len() as u32, (self.arriving.len() * 2).next_power_of_two());
        self.slots.resize(self.slots.len().max(size), 0);
        for &seen in &self.arriving {
            let mixed = (seen.0[0].wrapping_mul(ODD).rotate_left(32) ^ seen.0[1]).wrapping_mul(ODD);
            let mut at = (mixed >> (u64::BITS - size.ilog2())) as usize;
            while self.slots[at] >= start && self.all[self.slots[at] as usize] != seen {
                at = (at + 1) & (size - 1);
            }
            if self.slots[at] < start {
                self.slots[at] = self.all.len() as u32;
                self.all.push(seen);
            }
        }
        start..self.all.len() as u32
    }
}

/// Judges the ends that share a core. What a transaction has read is looked at once for all of them.
#[derive(Default)]
struct Verdicts {
    checker: RunChecker,
    /// By transaction and the number of its reads: its part, and for which core that holds.
    known: Vec<Vec<(usize, ReaderPart)>>,
    cores: usize,
    parts: Vec<ReaderPart>,
    found: Vec<Anomalies>,
}

impl Verdicts {
    fn judge(&mut self, machine: &Machine, core: &State, reads: &ReadSets, all: &[Seen]) -> &[Anomalies] {
        self.found.clear();
        let of_core = self.checker.anomalies(machine, core);
        if !RunChecker::has_judged_history(of_core) {
            self.found.resize(all.len(), of_core);
            return &self.found;
        }
        self.cores += 1;
        let txns = (0..machine.txn_names().len() as u8).map(TxnId);
        if self.known.is_empty() {
            self.known.extend(txns.map(|txn| vec![Default::default(); reads.of(txn).len()]));
        }
        for seen in all {
            self.parts.clear();
            for txn in core.committed().iter() {
                let number = reads.share(txn).number(seen);
                let known = &mut self.known[txn.index()][number];
                if known.0 != self.cores {
                    *known = (self.cores, self.checker.part_of(machine, core, &reads.of(txn)[number]));
                }
                self.parts.push(known.1);
            }
            self.found.push(of_core | self.checker.anomalies_with(&self.parts));
        }
        &self.found
    }
}
