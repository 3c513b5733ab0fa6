//! A store as the subject of tests and campaigns: random runs, shrinking and replay.

use std::sync::Arc;
use std::time::Duration;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use txplore_checker::{Anomalies, Anomaly, Explanation, Judge, Level};

use super::director::{self, Pace};
use super::examine::Verdict;
use super::journal::Record;
use super::narrate::{show_reply, show_request, trace};
use super::trial::Trial;
use super::{Options, Store, draw};
use crate::Trace;
use crate::campaign::{Case, Error, Hunt, Outcome, Subject, Worker};

/// The choices that a verdict may try while searching, and for a witness.
const QUICK_BUDGET: u32 = 2_000;
const FULL_BUDGET: u32 = 500_000;

/// A smaller workload with up to this many schedules is run in all of them.
const FEW_SCHEDULES: usize = 40;

/// How often a run is repeated to see whether the store answers alike.
const REPEATS: usize = 6;

pub(crate) struct Adapter<S: Store>(Arc<Options<S>>);

impl<S: Store> Adapter<S> {
    pub fn new() -> Self {
        Adapter(Arc::new(Options::of_store()))
    }

    fn tester(&self, hunt: Hunt) -> Tester<'_, S> {
        Tester { options: &self.0, hunt, judge: Judge::default() }
    }
}

impl<S: Store> Subject for Adapter<S> {
    fn worker(&self, hunt: Hunt) -> Box<dyn Worker + '_> {
        Box::new(self.tester(hunt))
    }

    fn replay(&self, case: &Case, schedule: &str, level: Level) -> Result<Trace, Error> {
        let Case::Store { workload } = case else {
            return Err(Error::replay("it is an engine's finding, and this is a store"));
        };
        let trial = Trial::parse(&self.0, workload, schedule).map_err(Error::Replay)?;
        let run = self.tester(Hunt::of(level)).observe(&trial, Care::Witness, REPEATS)?;
        run.verdict
            .is_decided()
            .then(|| run.trace(level))
            .ok_or(Error::replay("it has too many readings to judge"))
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Care {
    Search,
    /// Shrinking a hang, where each success costs a timeout.
    Haste,
    Witness,
}

/// A judged run.
#[derive(Clone)]
struct Run {
    /// With the steps that were really taken.
    trial: Trial,
    records: Vec<Record>,
    verdict: Verdict,
    /// How another run of the trial differed.
    difference: Option<String>,
}

impl Run {
    fn anomalies(&self) -> Anomalies {
        self.verdict.anomalies() | self.difference.iter().map(|_| Anomaly::Nondeterministic).collect()
    }

    /// Calls that overlap may race, so only runs without any must agree.
    fn difference_from(&self, other: &Run) -> Option<String> {
        let replies = |run: &Run| -> Option<Vec<_>> {
            let alone =
                |(time, record): (usize, &Record)| record.reply.clone().filter(|_| record.until == time);
            run.records.iter().enumerate().map(alone).collect()
        };
        let (here, there) = (replies(self)?, replies(other)?);
        // A message may name the folder, which is never the same.
        let at = here.iter().zip(&there).position(|(a, b)| a != b && !(a.is_fault() && b.is_fault()))?;
        let [here, there] =
            [&here[at], &there[at]].map(show_reply).map(|it| if it.is_empty() { "done".into() } else { it });
        let call = show_request(&self.trial.script, self.records[at].request, true);
        Some(format!("{call} gave \"{here}\" in this run, and \"{there}\" in another of the same schedule."))
    }

    fn trace(&self, level: Level) -> Trace {
        let mut trace = trace(&self.trial.script, &self.records, &self.verdict, level.reported());
        if let Some(difference) = &self.difference {
            trace.anomalies.insert(Anomaly::Nondeterministic);
            trace.explanations.push(Explanation::plain(Anomaly::Nondeterministic, difference.clone()));
        }
        trace
    }
}

struct Tester<'a, S: Store> {
    options: &'a Arc<Options<S>>,
    hunt: Hunt,
    judge: Judge,
}

impl<S: Store> Worker for Tester<'_, S> {
    fn run(&mut self, rng: &mut ChaCha8Rng) -> Result<Outcome, Error> {
        let trial = draw::draw(self.options, rng);
        let repeats = if rng.random_ratio(1, 8) && self.options.deterministic { 2 } else { 1 };
        let first = self.observe(&trial, Care::Search, repeats)?;
        let mut outcome = Outcome { schedules: 1, ..Outcome::default() };
        let Some(anomaly) = self.hunt.pick(first.anomalies(), rng) else {
            let is_settled = first.verdict.is_decided() || {
                let verdict = self.judge_fully(first).verdict;
                verdict.is_decided() && (verdict.anomalies() & self.hunt.wanted).is_empty()
            };
            return Ok(Outcome { undecided: !is_settled, ..outcome });
        };
        let smallest = self.shrink(first.clone(), anomaly)?;
        let again =
            self.observe(&smallest.trial, Care::Witness, if anomaly == Anomaly::Hang { 1 } else { REPEATS })?;
        // What was seen once is reported even if it does not repeat. Only a hasty timeout is not believed.
        let run = match anomaly {
            _ if again.anomalies().contains(anomaly) => again,
            Anomaly::Hang => first,
            _ => {
                let difference = self.compare(&smallest, &again).or(smallest.difference.clone());
                self.judge_fully(Run { difference, ..smallest })
            }
        };
        if run.anomalies().contains(anomaly)
            && (run.verdict.is_decided() || anomaly == Anomaly::Nondeterministic)
        {
            let trace = run.trace(self.hunt.level);
            outcome.violation = Some(Arc::new((anomaly, Case::Store { workload: run.trial.script }, trace)));
        } else {
            // Shrinking followed a guess, so the run as it was drawn is still to be judged.
            let verdict = self.observe(&trial, Care::Witness, 1)?.verdict;
            outcome.undecided = !verdict.is_decided() || !(verdict.anomalies() & self.hunt.wanted).is_empty();
        }
        Ok(outcome)
    }
}

impl<S: Store> Tester<'_, S> {
    fn run_once(&mut self, trial: &Trial, care: Care) -> Result<Run, Error> {
        let (patience, budget) = match care {
            Care::Search | Care::Haste => (Duration::from_micros(300), QUICK_BUDGET),
            Care::Witness => (Duration::from_millis(10), FULL_BUDGET),
        };
        let hang = if care == Care::Haste { self.options.hang / 25 } else { self.options.hang };
        let records = director::run(self.options, trial, Pace { patience, hang }).map_err(Error::Harness)?;
        let verdict = Verdict::of(&trial.script, &records, self.hunt.level, &mut self.judge, budget);
        let schedule = records.iter().filter_map(|record| record.request.step()).collect();
        Ok(Run {
            trial: Trial { script: trial.script.clone(), schedule },
            records,
            verdict,
            difference: None,
        })
    }

    fn judge_fully(&mut self, run: Run) -> Run {
        let verdict =
            Verdict::of(&run.trial.script, &run.records, self.hunt.level, &mut self.judge, FULL_BUDGET);
        Run { verdict, ..run }
    }

    fn compare(&self, run: &Run, other: &Run) -> Option<String> {
        run.difference_from(other).filter(|_| self.options.deterministic)
    }

    /// Runs `trial` up to `repeats` times, and returns a run that breaks the level if there is one.
    fn observe(&mut self, trial: &Trial, care: Care, repeats: usize) -> Result<Run, Error> {
        let mut kept = self.run_once(trial, care)?;
        for _ in 1..repeats {
            if kept.difference.is_some() || kept.anomalies().contains(Anomaly::Hang) {
                break;
            }
            let mut other = self.run_once(trial, care)?;
            if (kept.anomalies() & self.hunt.wanted).is_empty() {
                std::mem::swap(&mut kept, &mut other);
            }
            kept.difference = self.compare(&kept, &other);
        }
        Ok(kept)
    }

    /// First drops parts from workload and schedule together. When none can go, it tries the smaller
    /// workloads that have few schedules in all of them.
    fn shrink(&mut self, mut run: Run, anomaly: Anomaly) -> Result<Run, Error> {
        let care = if anomaly == Anomaly::Hang { Care::Haste } else { Care::Search };
        let is_chancy = anomaly == Anomaly::Nondeterministic || !self.options.deterministic;
        let mut failing = |trial: &Trial, repeats| -> Result<Option<Run>, Error> {
            Ok(Some(self.observe(trial, care, repeats)?).filter(|run| run.anomalies().contains(anomaly)))
        };
        // A cut that failed is likely to fail again, so each round starts where the last one succeeded.
        let mut start = 0;
        'smaller: loop {
            let smaller = run.trial.smaller();
            for at in (start.min(smaller.len())..smaller.len()).chain(0..start.min(smaller.len())) {
                if let Some(found) = failing(&smaller[at], if is_chancy { REPEATS } else { 1 })? {
                    (run, start) = (found, at);
                    continue 'smaller;
                }
            }
            let has_few = |trial: &&Trial| !is_chancy && trial.interleavings().nth(FEW_SCHEDULES).is_none();
            for trial in smaller.iter().filter(has_few).flat_map(Trial::interleavings) {
                if let Some(found) = failing(&trial, 1)? {
                    run = found;
                    continue 'smaller;
                }
            }
            return Ok(run);
        }
    }
}
