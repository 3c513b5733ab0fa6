//! What can be tested: an engine or a real store, behind one face.

use std::fmt;
use std::sync::Arc;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use txplore_checker::{Anomalies, Anomaly, Level};
use txplore_engine::EngineSpec;

use super::engine::Model;
use super::{Case, Error, Finding, Origin};
use crate::Trace;
use crate::generate::{RandomShape, rng};
use crate::store::{Adapter, Store};

/// What to look for.
#[derive(Clone, Copy, Debug)]
pub struct Hunt {
    pub level: Level,
    /// The breaches of `level` that count.
    pub wanted: Anomalies,
}

impl Hunt {
    /// Every breach of `level`.
    pub fn of(level: Level) -> Hunt {
        Hunt { level, wanted: level.forbids() }
    }

    /// One of `found` to shrink: a fault if there is one, which may be the cause of the rest, or
    /// else any, so that a common anomaly does not hide a rare one.
    pub(crate) fn pick(self, found: Anomalies, rng: &mut ChaCha8Rng) -> Option<Anomaly> {
        let found = found & self.wanted;
        if found.is_empty() {
            return None;
        }
        let any = found.iter().nth(rng.random_range(0..found.iter().count() as u32) as usize);
        (found & Anomalies::FAULTS).iter().next().or(any)
    }
}

/// The end of one random run.
#[derive(Debug, Default)]
pub(crate) struct Outcome {
    pub schedules: u64,
    /// A budget ran out before there was a verdict.
    pub undecided: bool,
    /// Shrunk.
    pub violation: Option<Arc<(Anomaly, Case, Trace)>>,
}

pub(crate) trait Subject: Send + Sync {
    fn worker(&self, hunt: Hunt) -> Box<dyn Worker + '_>;

    fn replay(&self, case: &Case, schedule: &str, level: Level) -> Result<Trace, Error>;
}

/// One thread's tools. Nothing in them may influence a later outcome.
pub(crate) trait Worker: Send {
    fn run(&mut self, rng: &mut ChaCha8Rng) -> Result<Outcome, Error>;
}

/// An engine or a store, with its name.
#[derive(Clone)]
pub struct Target {
    pub name: String,
    pub(super) subject: Arc<dyn Subject>,
}

/// What random runs saw, up to their first finding.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Sampled {
    pub schedules: u64,
    /// The runs in which a budget ran out before there was a verdict.
    pub undecided: u64,
    pub finding: Option<Finding>,
}

impl Target {
    pub fn engine(spec: EngineSpec) -> Target {
        Target { name: spec.name().to_owned(), subject: Arc::new(Model { spec, shape: None }) }
    }

    /// An engine whose runs all have one shape, and nothing but the clients' steps.
    pub fn engine_with_shape(spec: EngineSpec, shape: RandomShape) -> Target {
        Target { name: spec.name().to_owned(), subject: Arc::new(Model { spec, shape: Some(shape) }) }
    }

    pub fn store<S: Store>(name: &str) -> Target {
        Target { name: name.to_owned(), subject: Arc::new(Adapter::<S>::new()) }
    }

    /// Runs `case` as closely to `schedule` as this target allows, and judges it for `level`.
    pub fn replay(&self, case: &Case, schedule: &str, level: Level) -> Result<Trace, Error> {
        self.subject.replay(case, schedule, level)
    }

    /// Does the first `runs` runs of a campaign on this thread, until one has a finding.
    pub fn sample(&self, hunt: Hunt, seed: u64, runs: u64) -> Result<Sampled, Error> {
        let (mut worker, mut sampled) = (self.subject.worker(hunt), Sampled::default());
        for run in 0..runs {
            let outcome = worker.run(&mut rng(seed, run))?;
            sampled.schedules += outcome.schedules;
            sampled.undecided += u64::from(outcome.undecided);
            sampled.finding = self.finding(hunt.level, Origin { seed, run }, outcome);
            if sampled.finding.is_some() {
                break;
            }
        }
        Ok(sampled)
    }

    pub(super) fn finding(&self, expect: Level, origin: Origin, outcome: Outcome) -> Option<Finding> {
        let (anomaly, case, trace) = Arc::unwrap_or_clone(outcome.violation?);
        Some(Finding { engine: self.name.clone(), expect, anomaly, origin: Some(origin), case, trace })
    }
}

impl fmt::Debug for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}
