//! Which anomalies a history has, fast enough to ask at the end of every run.

use rustc_hash::FxHashMap;

use crate::cycles::Shape;
use crate::dependency::{dependencies, real_time_order};
use crate::incident::incidents;
use crate::{Anomalies, Anomaly, EdgeKind, History, Txn, Txns};

/// Graphs remembered before the memory is cleared, which keeps long campaigns flat.
const REMEMBERED_GRAPHS: usize = 1 << 16;

/// Judges histories. Keep one for many: it classifies each distinct graph once.
#[derive(Debug, Default)]
pub struct Judge {
    /// The graph and the incidents of the history last judged.
    last: (Shape, Anomalies),
    shape: Shape,
    classified: FxHashMap<Shape, Anomalies>,
}

/// All that the reads of one transaction add to a verdict, whatever the others have read.
#[derive(Clone, Copy, Debug, Default)]
pub struct ReaderPart {
    reader: u8,
    incidents: Anomalies,
    /// The other ends of its wr edges, and of its rw edges on items and on predicates.
    sources: Txns,
    missed: Txns,
    missed_by_predicate: Txns,
}

impl ReaderPart {
    /// All reads of `history` must be of one transaction.
    pub fn of(history: &History) -> Self {
        let Some(first) = history.reads.first() else { return ReaderPart::default() };
        let mut part = ReaderPart { reader: first.reader.0, ..ReaderPart::default() };
        incidents(history, |incident| part.incidents.insert(incident.anomaly));
        dependencies(history, |edge| match edge.kind {
            EdgeKind::WriteRead => part.sources = part.sources.with(edge.from),
            EdgeKind::ReadWrite => part.missed = part.missed.with(edge.to),
            EdgeKind::PredicateReadWrite => part.missed_by_predicate = part.missed_by_predicate.with(edge.to),
            EdgeKind::WriteWrite | EdgeKind::RealTime => {}
        });
        part
    }
}

impl Judge {
    pub fn anomalies(&mut self, history: &History) -> Anomalies {
        let (shape, found) = &mut self.last;
        *found = Anomalies::NONE;
        incidents(history, |incident| found.insert(incident.anomaly));
        shape.reset(history.transactions.len(), history.updaters());
        dependencies(history, |edge| shape.add(edge.from, edge.to, edge.kind));
        self.anomalies_with(history, &[])
    }

    /// The anomalies of `history`, which was judged last, with the reads of further transactions.
    pub fn anomalies_with(&mut self, history: &History, parts: &[ReaderPart]) -> Anomalies {
        let (shape, mut found) = (&mut self.shape, self.last.1);
        shape.successors.clone_from(&self.last.0.successors);
        shape.updaters = self.last.0.updaters;
        for part in parts {
            let reader = Txn(part.reader);
            found |= part.incidents;
            part.sources.iter().for_each(|from| shape.add(from, reader, EdgeKind::WriteRead));
            part.missed.iter().for_each(|to| shape.add(reader, to, EdgeKind::ReadWrite));
            part.missed_by_predicate
                .iter()
                .for_each(|to| shape.add(reader, to, EdgeKind::PredicateReadWrite));
        }
        if shape.has_cycle(shape.everyone()) {
            return found | self.cycle_classes();
        }
        if history.timed {
            real_time_order(history, |edge| shape.add(edge.from, edge.to, edge.kind));
            if shape.has_cycle(shape.everyone()) {
                found.insert(Anomaly::RealTime);
            }
        }
        found
    }

    fn cycle_classes(&mut self) -> Anomalies {
        self.shape.trim();
        if let Some(&classes) = self.classified.get(&self.shape) {
            return classes;
        }
        if self.classified.len() == REMEMBERED_GRAPHS {
            self.classified.clear();
        }
        let classes = self.shape.classify().into_iter().map(|(class, _)| class).collect();
        self.classified.insert(self.shape.clone(), classes);
        classes
    }
}
