//! How many latches operations hold and how long they wait, under a seeded random scheduler.
//!
//! The exhaustive search skips equivalent orders, so its states say little about
//! waiting. A scheduler that picks evenly among the operations that can go on treats all alike.

use std::ops::AddAssign;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use serde::Serialize;
use txplore_sim::explorer::{Strategy, System, sample};

use crate::model::Model;

/// Averages over one random run of each scenario, but for `most_latches`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Contention {
    /// The most that one operation holds at once, in any run.
    pub most_latches: u8,
    /// What an operation holds after a step of its own.
    pub mean_latches: f64,
    /// How often an operation has to wait.
    pub waits: f64,
    /// The steps that others take while an operation waits.
    pub steps_waited: f64,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Counts {
    operations: u64,
    steps: u64,
    latches: u64,
    waits: u64,
    steps_waited: u64,
}

impl Counts {
    pub fn of_random_run(model: &Model, seed: u64) -> Counts {
        let (mut state, mut schedule) = (model.initial(), Vec::new());
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        sample(model, &mut state.clone(), Strategy::Uniform, &mut rng, &mut (), &mut schedule);
        let mut counts = Counts { operations: state.operations.len() as u64, ..Counts::default() };
        let mut waiting = 0u8;
        for actor in schedule {
            let blocked = state.actors().filter(|&other| state.blockers(other).next().is_some());
            let blocked = blocked.fold(0u8, |set, other| set | 1 << other.0);
            counts.waits += u64::from((blocked & !waiting).count_ones());
            counts.steps_waited += u64::from(blocked.count_ones());
            waiting = (waiting | blocked) & !(1 << actor.0);
            model.apply(&mut state, actor, &mut ());
            counts.steps += 1;
            counts.latches += u64::from(state.operations[actor.0].held.count_ones());
        }
        counts
    }

    pub fn averages(self, most_latches: u8) -> Contention {
        let mean = |total: u64, count: u64| (total as f64 * 100.0 / count.max(1) as f64).round() / 100.0;
        Contention {
            most_latches,
            mean_latches: mean(self.latches, self.steps),
            waits: mean(self.waits, self.operations),
            steps_waited: mean(self.steps_waited, self.operations),
        }
    }
}

impl AddAssign for Counts {
    fn add_assign(&mut self, other: Counts) {
        self.operations += other.operations;
        self.steps += other.steps;
        self.latches += other.latches;
        self.waits += other.waits;
        self.steps_waited += other.steps_waited;
    }
}
