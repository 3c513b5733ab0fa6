//! Findings from runs that were made elsewhere, as on a live server.

use std::collections::BTreeMap;

use txplore_engine::TxnSet;

use super::{Changes, Example, FinalState, Finding, Findings, Reached, Survey};
use crate::{Settings, Trace};

/// What sets a live server's findings apart. Their states are whole runs.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct OnServer {
    /// The level of transactions that name none, as `--level` spells it.
    pub level: String,
    /// The first answer for which it is unknown what the statement read.
    pub unexplained: Option<String>,
}

/// Gathers runs, and keeps the shortest that shows each finding.
pub struct Recorder<'a> {
    survey: &'a Survey<'a>,
    findings: Findings,
    shortest: BTreeMap<Finding, Example>,
}

impl<'a> Survey<'a> {
    pub fn recorder(&'a self, engine: &str) -> Recorder<'a> {
        Recorder { survey: self, findings: Findings::new(engine), shortest: BTreeMap::new() }
    }

    pub fn settings(&self) -> Settings {
        self.settings
    }

    /// For a sample, its seed and how many of its runs `variant` gets.
    pub fn share(&self, variant: usize) -> Option<(u64, u64)> {
        self.sample.map(|sample| (sample.seed, self.shares[variant]))
    }
}

impl Recorder<'_> {
    pub fn add(&mut self, variant: usize, trace: &Trace, committed: TxnSet, changes: &Changes) {
        let (subject, mut run) = (self.survey.subject, Findings::new(""));
        let state = FinalState::new(&subject.workload(variant).db, changes);
        let (broken, serial) = (subject.broken_invariants(changes), self.survey.serial(variant));
        (run.states, run.anomalies) = (1, trace.anomalies & self.survey.level.reported());
        run.violated.extend(broken.iter().chain(&trace.broken_asserts).cloned());
        run.violated_serially
            .extend(serial.broken.iter().filter(|name| run.violated.contains(*name)).cloned());
        run.starved.extend(trace.starved.iter().cloned());
        run.reach(state.clone(), Reached::new(serial.gives(committed, &state), broken));
        let length = |it: &Trace| {
            (it.steps.len(), it.schedule.split(' ').collect::<Vec<_>>().chunk_by(|a, b| a == b).count())
        };
        for finding in run.problems() {
            if self.shortest.get(&finding).is_none_or(|known| length(trace) < length(&known.trace)) {
                let (shows, calls) = (vec![finding.clone()], subject.calls(variant));
                self.shortest.insert(
                    finding,
                    Example { shows, calls, trace: trace.clone(), final_state: Some(state.clone()) },
                );
            }
        }
        self.findings.merge(run);
    }

    pub fn finish(mut self, complete: bool, server: OnServer) -> Findings {
        let examples = &mut self.findings.examples;
        for example in self.shortest.into_values() {
            let is_same_run =
                |known: &&mut Example| known.calls == example.calls && known.trace == example.trace;
            match examples.iter_mut().find(is_same_run) {
                Some(known) => known.shows.extend(example.shows),
                None => examples.push(example),
            }
        }
        Findings { complete: complete && server.unexplained.is_none(), server: Some(server), ..self.findings }
    }
}
