//! All that can come of a user's own workload on an engine: anomalies, broken invariants and final
//! states, each with a short witness.

mod ending;
mod final_state;
mod findings;
mod recorded;
mod shortest;

use std::collections::BTreeMap;
use std::sync::OnceLock;

pub use ending::Ending;
use ending::Endings;
pub use final_state::{Changes, FinalState};
pub use findings::{Example, Finding, Findings, Reached};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
pub use recorded::{OnServer, Recorder};
use rustc_hash::FxHashSet;
use txplore_checker::Level;
use txplore_engine::{EngineSpec, TxnSet};

use crate::explorer::SearchOptions;
use crate::{Item, Machine, Settings, Workload, WorkloadError};

/// A sample is for workloads too large to exhaust, whose serial runs may be too many as well.
const SERIAL_STATES_IN_A_SAMPLE: u64 = 200_000;

/// What is explored: one workload, or several over one database.
pub trait Subject: Sync {
    fn variants(&self) -> usize {
        1
    }

    fn workload(&self, variant: usize) -> Workload;

    /// What tells `variant` from the others, such as the calls of templates.
    fn calls(&self, _variant: usize) -> Vec<String> {
        Vec::new()
    }

    /// The names of the invariants that fail once `changes` are made to the first rows.
    fn broken_invariants(&self, _changes: &Changes) -> Vec<String> {
        Vec::new()
    }
}

impl Subject for Workload {
    fn workload(&self, _: usize) -> Workload {
        self.clone()
    }
}

/// Random runs in place of all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
pub struct Sample {
    pub runs: u64,
    pub seed: u64,
}

/// One subject, ready to be explored on any number of engines.
pub struct Survey<'a> {
    subject: &'a dyn Subject,
    settings: Settings,
    options: SearchOptions<'a>,
    sample: Option<Sample>,
    level: Level,
    /// How many runs of the sample each variant gets.
    shares: Vec<u64>,
    serial: Vec<OnceLock<Serial>>,
}

/// What comes of one variant when its transactions run one at a time, and any of them may abort.
#[derive(Default)]
struct Serial {
    ends: FxHashSet<(TxnSet, FinalState)>,
    broken: Vec<String>,
    is_complete: bool,
}

impl<'a> Survey<'a> {
    /// The budget in `options` holds for each variant on each engine.
    pub fn new(
        subject: &'a dyn Subject,
        mut settings: Settings,
        options: SearchOptions<'a>,
        sample: Option<Sample>,
        level: Level,
    ) -> Self {
        settings.timing = level.needs_timing();
        let mut shares = vec![0; subject.variants()];
        match (sample, &mut shares[..]) {
            (None, _) | (_, []) => {}
            (Some(sample), shares) => {
                // Evenly, from a random start, so that no variant is left out of a large sample.
                let count = shares.len() as u64;
                let start = ChaCha8Rng::seed_from_u64(sample.seed).random_range(0..count);
                let upto = |at: u64| {
                    ((u128::from(at) * u128::from(sample.runs) + u128::from(start)) / u128::from(count))
                        as u64
                };
                (0..).zip(shares).for_each(|(at, share)| *share = upto(at + 1) - upto(at));
            }
        }
        let serial = shares.iter().map(|_| OnceLock::new()).collect();
        Survey { subject, settings, options, sample, level, shares, serial }
    }

    /// `on_variant` is called as each is done.
    pub fn explore(
        &self,
        engine: &EngineSpec,
        on_variant: impl Fn() + Sync,
    ) -> Result<Findings, WorkloadError> {
        let parts = (0..self.subject.variants()).into_par_iter().map(|variant| {
            let findings = self.explore_variant(engine, variant);
            on_variant();
            findings
        });
        let (mut all, mut seen_in) = (Findings::new(engine.name()), BTreeMap::<Finding, Vec<usize>>::new());
        for (variant, part) in parts.collect::<Vec<_>>().into_iter().enumerate() {
            let part = part?;
            part.problems().into_iter().for_each(|finding| seen_in.entry(finding).or_default().push(variant));
            all.merge(part);
        }
        all.examples = self.examples(engine, &seen_in);
        Ok(all)
    }

    fn explore_variant(&self, engine: &EngineSpec, variant: usize) -> Result<Findings, WorkloadError> {
        let workload = self.subject.workload(variant);
        let machine = Machine::new(&workload, engine.engine(), self.settings)?;
        let endings = match self.sample {
            Some(sample) => {
                Endings::of_sample(&machine, sample.seed, variant, self.shares[variant], &self.options)
            }
            None => Endings::of_all(&machine, &self.options, self.subject.variants() == 1),
        };
        let mut findings = Findings::new(engine.name());
        (findings.complete, findings.states) = (endings.is_complete, endings.states);
        findings.ignores_levels = ignores_levels(engine, &workload);
        let mut broken_by_state = BTreeMap::new();
        for ending in &endings.distinct {
            findings.anomalies |= ending.anomalies & self.level.reported();
            findings.violated.extend(ending.broken_asserts.iter().cloned());
            findings
                .starved
                .extend(ending.starved.iter().map(|txn| machine.txn_names()[txn.index()].clone()));
            let Some(changes) = &ending.changes else { continue };
            let state = FinalState::new(&workload.db, changes);
            let broken = broken_by_state
                .entry(state.clone())
                .or_insert_with(|| self.subject.broken_invariants(changes));
            findings.violated.extend(broken.iter().cloned());
            let is_serial = self.serial(variant).gives(ending.committed, &state);
            findings.reach(state, Reached { is_serial, broken: broken.clone() });
        }
        if !findings.violated.is_empty() {
            findings.violated_serially.extend(
                self.serial(variant).broken.iter().filter(|name| findings.violated.contains(*name)).cloned(),
            );
        }
        if findings.complete && self.subject.variants() == 1 {
            let committed = endings.distinct.iter().fold(TxnSet::EMPTY, |all, ending| all | ending.committed);
            let never =
                machine.txn_names().iter().enumerate().filter(|(txn, _)| committed.bits() >> txn & 1 == 0);
            findings.never_commit = never.map(|(_, name)| name.clone()).collect();
        }
        Ok(findings)
    }

    fn serial(&self, variant: usize) -> &Serial {
        // It runs on this thread alone: waiting for others here could steal a task that needs it.
        self.serial[variant].get_or_init(|| {
            let mut options = SearchOptions { reduce: true, progress: None, ..self.options };
            if self.sample.is_some() {
                options.max_states = options.max_states.min(SERIAL_STATES_IN_A_SAMPLE);
            }
            let workload = self.subject.workload(variant);
            let Some(machine) = serial_machine(&workload) else { return Serial::default() };
            let endings = Endings::of_all(&machine, &options, false);
            let mut serial = Serial { is_complete: endings.is_complete, ..Serial::default() };
            for ending in endings.distinct {
                let Some(changes) = &ending.changes else { continue };
                if serial.ends.insert((ending.committed, FinalState::new(&workload.db, changes))) {
                    serial.broken.extend(self.subject.broken_invariants(changes));
                }
                serial.broken.extend(ending.broken_asserts);
            }
            serial.broken.sort();
            serial.broken.dedup();
            serial
        })
    }
}

impl Serial {
    /// `None` if its search ended too early to tell.
    fn gives(&self, committed: TxnSet, state: &FinalState) -> Option<bool> {
        let is_found = self.ends.contains(&(committed, state.clone()));
        (is_found || self.is_complete).then_some(is_found)
    }
}

/// A machine whose transactions never overlap, and may each be given up at any point.
pub fn serial_machine(workload: &Workload) -> Option<Machine> {
    let engine: EngineSpec = "serial".parse().ok()?;
    Machine::new(workload, engine.engine(), Settings { one_at_a_time: true, ..Settings::default() }).ok()
}

/// Whether a transaction of `workload` names an isolation level, and `engine` has none.
pub fn ignores_levels(engine: &EngineSpec, workload: &Workload) -> bool {
    !engine.engine().traits().has_levels
        && workload.clients.iter().any(|client| asks_for_level(&client.program))
}

fn asks_for_level(program: &[Item]) -> bool {
    program.iter().any(|item| match item {
        Item::Transaction { options, .. } => options.level.is_some(),
        Item::If { then, otherwise, .. } => asks_for_level(then) || asks_for_level(otherwise),
        _ => false,
    })
}
