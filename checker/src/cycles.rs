//! Finding a shortest simple cycle of each class.
//!
//! Whether a simple cycle has two rw edges is NP-hard in general, so this walks simple paths. It
//! enters each combination of end, visited set and tally of edges once, which bounds the work by
//! 2^n rather than n!, and it stays inside one strongly connected component.

use std::collections::VecDeque;

use rustc_hash::{FxBuildHasher, FxHashSet};

use crate::cycle_class::{Tally, is_read_only_anomaly};
use crate::{Anomalies, Anomaly, EdgeKind, Txn, Txns};

const KINDS: [EdgeKind; 4] =
    [EdgeKind::WriteWrite, EdgeKind::WriteRead, EdgeKind::ReadWrite, EdgeKind::PredicateReadWrite];

/// The most paths walked in one graph. Past it, rarer classes of a graph that is known to have a
/// cycle may go unnamed; the classes that decide a level are settled by reachability instead.
const PATH_BUDGET: usize = 200_000;

/// Room that saves growing the buffers for a graph of a few transactions.
const USUAL_PATHS: usize = 100;

/// A graph without its labels: for each transaction and each kind of edge, the successors.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Shape {
    pub successors: Vec<[Txns; 4]>,
    pub updaters: Txns,
}

/// A cycle: each transaction with the kind of the edge that leaves it.
pub(crate) type Cycle = Vec<(Txn, EdgeKind)>;

impl Shape {
    #[inline]
    pub fn reset(&mut self, transactions: usize, updaters: Txns) {
        self.successors.clear();
        self.successors.resize(transactions, Default::default());
        self.updaters = updaters;
    }

    /// A real-time edge is kept as a write-write edge; only `has_cycle` is asked of such a graph.
    #[inline]
    pub fn add(&mut self, from: Txn, to: Txn, kind: EdgeKind) {
        let successors = &mut self.successors[from.index()][kind as usize % KINDS.len()];
        *successors = successors.with(to);
    }

    pub fn everyone(&self) -> Txns {
        Txns(u64::MAX.checked_shr((Txn::LIMIT - self.successors.len()) as u32).unwrap_or(0))
    }

    #[inline]
    fn next(&self, txn: Txn, kinds: &[EdgeKind]) -> u64 {
        kinds.iter().fold(0, |all, &kind| all | self.successors[txn.index()][kind as usize].0)
    }

    /// Whether there is a cycle among `txns`: peel off those without a successor until none is left.
    #[inline]
    pub fn has_cycle(&self, mut txns: Txns) -> bool {
        loop {
            let before = txns;
            for txn in before.iter() {
                if self.next(txn, &KINDS) & txns.0 == 0 {
                    txns.0 &= !(1 << txn.0);
                }
            }
            if txns == before {
                return txns.0 != 0;
            }
        }
    }

    /// Drops the transactions that no cycle leads to, and those that lead to none. Many graphs then look alike.
    pub fn trim(&mut self) {
        let mut kept = self.everyone().0;
        loop {
            let (mut sources, mut targets) = (0, 0);
            for txn in Txns(kept).iter() {
                let next = self.next(txn, &KINDS) & kept;
                sources |= u64::from(next != 0) << txn.0;
                targets |= next;
            }
            if sources & targets == kept {
                break;
            }
            kept = sources & targets;
        }
        for (txn, successors) in self.successors.iter_mut().enumerate() {
            let mask = if kept >> txn & 1 == 1 { kept } else { 0 };
            successors.iter_mut().for_each(|next| next.0 &= mask);
        }
        self.updaters.0 &= kept;
    }

    /// A shortest cycle of each class that there is, in the order found.
    pub fn classify(&self) -> Vec<(Anomaly, Cycle)> {
        let (mut found, has_walked_all) = self.walk_simple_paths();
        if has_walked_all {
            return found;
        }
        for cycle in self.cycles_by_reachability() {
            let tally = Tally::of(cycle.iter().map(|&(_, kind)| kind));
            let members = cycle.iter().fold(Txns::default(), |set, &(txn, _)| set.with(txn));
            let known: Anomalies = found.iter().map(|&(class, _)| class).collect();
            found.extend((self.classes(tally, members) - known).iter().map(|class| (class, cycle.clone())));
        }
        found
    }

    fn walk_simple_paths(&self) -> (Vec<(Anomaly, Cycle)>, bool) {
        // Breadth first, so that the first cycle of a class is a shortest one. A cycle is walked
        // from its lowest member only.
        let mut paths: Vec<Path> = self.everyone().iter().map(Path::starting_at).collect();
        let returns: Vec<Txns> = self.everyone().iter().map(|start| self.reaching(start)).collect();
        let mut entered = FxHashSet::with_capacity_and_hasher(USUAL_PATHS, FxBuildHasher);
        paths.reserve(USUAL_PATHS);
        let (mut found, mut known) = (Vec::new(), Anomalies::NONE);
        let mut at = 0;
        while at < paths.len().min(PATH_BUDGET) {
            let path = paths[at];
            for kind in KINDS {
                let (next, tally) = (self.next(path.end, &[kind]), path.tally.after(kind));
                if Txns(next).has(path.start) {
                    for class in (self.classes(tally, path.members) - known).iter() {
                        known.insert(class);
                        found.push((class, trace(&paths, at, kind)));
                    }
                }
                for end in Txns(next & returns[path.start.index()].0 & !path.members.0).iter() {
                    let members = path.members.with(end);
                    if entered.insert((end, members, tally)) {
                        paths.push(Path { start: path.start, end, members, tally, from: Some((at, kind)) });
                    }
                }
            }
            at += 1;
        }
        (found, at == paths.len())
    }

    /// The transactions above `start` that lead back to it through each other.
    fn reaching(&self, start: Txn) -> Txns {
        let mut reaching = Txns::default().with(start);
        loop {
            let leads_in = |&txn: &Txn| txn > start && self.next(txn, &KINDS) & reaching.0 != 0;
            let grown = self.everyone().iter().filter(leads_in).fold(reaching, Txns::with);
            if grown == reaching {
                return reaching;
            }
            reaching = grown;
        }
    }

    /// For each edge, the shortest way back over ever more kinds of edges.
    fn cycles_by_reachability(&self) -> Vec<Cycle> {
        let mut cycles = Vec::new();
        for allowed in (1..=KINDS.len()).map(|count| &KINDS[..count]) {
            for (from, kind) in self.everyone().iter().flat_map(|from| KINDS.map(|kind| (from, kind))) {
                if let Some(mut cycle) = self.shortest_path(Txns(self.next(from, &[kind])), from, allowed) {
                    cycle.insert(0, (from, kind));
                    cycles.push(cycle);
                }
            }
        }
        cycles
    }

    fn shortest_path(&self, sources: Txns, goal: Txn, kinds: &[EdgeKind]) -> Option<Cycle> {
        let mut queue: VecDeque<(Txn, Cycle)> = sources.iter().map(|txn| (txn, Vec::new())).collect();
        let mut reached = sources;
        while let Some((txn, path)) = queue.pop_front() {
            if txn == goal {
                return Some(path);
            }
            for &kind in kinds {
                for next in Txns(self.next(txn, &[kind]) & !reached.0).iter() {
                    reached = reached.with(next);
                    queue.push_back((next, [&path[..], &[(txn, kind)]].concat()));
                }
            }
        }
        None
    }

    fn classes(&self, tally: Tally, members: Txns) -> Anomalies {
        let (mut classes, updaters) = (tally.classes(), Txns(members.0 & self.updaters.0));
        let count = |txns: Txns| txns.0.count_ones() as usize;
        if is_read_only_anomaly(count(members), count(updaters), || self.has_cycle(updaters)) {
            classes.insert(Anomaly::ReadOnly);
        }
        classes
    }
}

#[derive(Clone, Copy)]
struct Path {
    start: Txn,
    end: Txn,
    members: Txns,
    tally: Tally,
    /// The path that this one extends, and by which kind of edge.
    from: Option<(usize, EdgeKind)>,
}

impl Path {
    fn starting_at(start: Txn) -> Path {
        Path { start, end: start, members: Txns::default().with(start), tally: Tally::default(), from: None }
    }
}

fn trace(paths: &[Path], last: usize, closing: EdgeKind) -> Cycle {
    let steps = std::iter::successors(Some((last, closing)), |&(at, _)| paths[at].from);
    let mut cycle: Cycle = steps.map(|(at, kind)| (paths[at].end, kind)).collect();
    cycle.reverse();
    cycle
}
