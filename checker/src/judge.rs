//! Which anomalies a history has, fast enough to ask at the end of every run.

use rustc_hash::FxHashMap;

use crate::cycles::Shape;
use crate::dependency::{dependencies, real_time_order};
use crate::incident::incidents;
use crate::{Anomalies, Anomaly, History};

/// Graphs remembered before the memory is cleared, which keeps long campaigns flat.
const REMEMBERED_GRAPHS: usize = 1 << 16;

/// Judges histories. Keep one for many: it classifies each distinct graph once.
#[derive(Debug, Default)]
pub struct Judge {
    shape: Shape,
    classified: FxHashMap<Shape, Anomalies>,
}

impl Judge {
    pub fn anomalies(&mut self, history: &History) -> Anomalies {
        let mut found = Anomalies::NONE;
        incidents(history, |incident| found.insert(incident.anomaly));
        let shape = &mut self.shape;
        shape.reset(history.transactions.len(), history.updaters());
        dependencies(history, |edge| shape.add(edge.from, edge.to, edge.kind));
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
