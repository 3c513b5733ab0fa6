//! Random runs on an engine: one workload from the seed, under several schedules.

use rand_chacha::ChaCha8Rng;
use txplore_checker::{Anomaly, Level};
use txplore_engine::{Engine, EngineSpec, Isolation};

use super::draw::{draw_settings, draw_shape, draw_strategy};
use super::minimize::{Minimizer, Suspect};
use super::{Activity, Case, Error, Fuzzer, Harness, Hunt, Outcome, Replay, Worker};
use crate::audit::Auditor;
use crate::explorer::{System, sample};
use crate::generate::{KvWorkload, RandomShape};
use crate::{Machine, OnRetry, RunChecker, Scratch, Settings, State, Step, Trace};

/// Compiling a workload costs about as much as running it, so each is run several times.
const SCHEDULES_PER_RUN: u64 = 8;

/// The level that `spec` claims, if any.
pub fn claimed_level(spec: &EngineSpec) -> Option<Level> {
    match spec.claim()? {
        Isolation::ReadUncommitted => Some(Level::ReadUncommitted),
        Isolation::ReadCommitted => Some(Level::ReadCommitted),
        Isolation::RepeatableRead => Some(Level::RepeatableRead),
        Isolation::Snapshot => Some(Level::SnapshotIsolation),
        Isolation::Serializable => Some(Level::Serializable),
        _ => None,
    }
}

/// Runs `workload` as closely to `schedule` as `engine` allows.
fn replay_on_engine(
    engine: &dyn Engine,
    workload: &KvWorkload,
    settings: Settings,
    schedule: &str,
    hunt: Hunt,
) -> Result<Trace, Error> {
    let machine = Machine::new(&workload.workload(), engine, settings).map_err(Error::replay)?;
    let wishes = machine.parse_schedule(schedule).map_err(Error::replay)?;
    let run = machine.follow(&wishes, OnRetry::Keep, &mut Scratch::default());
    if run.is_endless() {
        return Err(Error::replay("the run never ends"));
    }
    let mut trace = Trace::record(&machine, &run.steps).map_err(Error::replay)?;
    if hunt.wanted.contains(Anomaly::FalseHint) && (trace.anomalies & hunt.wanted).is_empty() {
        Auditor::new(engine, settings, true).of_run(workload, &run.steps, &mut trace);
    }
    Ok(trace)
}

/// An engine as the target of random runs.
pub(super) struct Model {
    pub spec: EngineSpec,
    /// Without one, the shape and the settings vary from run to run.
    pub shape: Option<RandomShape>,
}

impl Harness for Model {
    fn worker(&self, hunt: Hunt) -> Box<dyn Worker + '_> {
        let (engine, shape) = (self.spec.engine(), self.shape);
        let (checker, scratch, schedule) = Default::default();
        Box::new(Sampler {
            engine,
            shape,
            hunt,
            checker,
            scratch,
            schedule,
            state: None,
            minimizer: Minimizer::new(engine),
        })
    }

    fn replay(&self, case: &Case, schedule: &str, hunt: Hunt, _: u32) -> Result<Replay, Error> {
        let Case::Engine { workload, settings } = case else {
            return Err(Error::replay("it is a store's finding, which needs that store's adapter in a test"));
        };
        let settings = Settings { timing: settings.timing || hunt.level.needs_timing(), ..*settings };
        let trace = replay_on_engine(self.spec.engine(), workload, settings, schedule, hunt)?;
        let anomaly = Hunt::foremost(trace.anomalies & hunt.wanted);
        Ok(Replay { trace, anomaly, reproduced: None, activity: Activity::default() })
    }
}

struct Sampler<'a> {
    engine: &'a dyn Engine,
    shape: Option<RandomShape>,
    hunt: Hunt,
    checker: RunChecker,
    scratch: Scratch,
    schedule: Vec<Step>,
    /// Kept for its allocations.
    state: Option<State>,
    minimizer: Minimizer<'a>,
}

impl Fuzzer for Sampler<'_> {
    type Input = (KvWorkload, Settings);
    type Suspect = (Suspect, Anomaly);

    fn draw(&mut self, rng: &mut ChaCha8Rng) -> Self::Input {
        let workload = self.shape.unwrap_or_else(|| draw_shape(rng)).draw(rng);
        let mut settings = if self.shape.is_some() { Settings::default() } else { draw_settings(rng) };
        settings.crashes *= u8::from(self.engine.traits().recovers);
        settings.timing = self.hunt.level.needs_timing();
        (workload, settings)
    }

    fn run(
        &mut self,
        (workload, settings): Self::Input,
        rng: &mut ChaCha8Rng,
        outcome: &mut Outcome,
    ) -> Result<Option<Self::Suspect>, Error> {
        let machine = Machine::new(&workload.workload(), self.engine, settings).map_err(Error::replay)?;
        let initial = machine.initial();
        let state = self.state.get_or_insert_with(|| initial.clone());
        while outcome.schedules < SCHEDULES_PER_RUN {
            outcome.schedules += 1;
            self.schedule.clear();
            state.clone_from(&initial);
            if !sample(&machine, state, draw_strategy(rng), rng, &mut self.scratch, &mut self.schedule) {
                outcome.undecided = true;
                break;
            }
            outcome.seen = self.checker.anomalies(&machine, state) & self.hunt.wanted;
            if let Some(anomaly) = self.hunt.pick(outcome.seen, rng) {
                return Ok(Some((Suspect { workload, settings, schedule: self.schedule.clone() }, anomaly)));
            }
        }
        Ok(None)
    }

    fn shrink(&mut self, (suspect, anomaly): Self::Suspect, outcome: &mut Outcome) -> Result<(), Error> {
        outcome.violation = self.minimizer.minimize(suspect, anomaly);
        // Only an engine that is no pure state machine fails to repeat a run.
        outcome.undecided = outcome.violation.is_none();
        Ok(())
    }
}
