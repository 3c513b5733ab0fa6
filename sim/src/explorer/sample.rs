//! One random run.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use super::{MAX_RUN_STEPS, System};

/// How a random run picks among the enabled steps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Strategy {
    #[default]
    Uniform,
    /// The actor with the highest random priority runs, and after each step falls to the lowest
    /// with a chance of one in `patience`. This finds the orders in which one actor pauses for long.
    Priority { patience: u32 },
}

/// Runs `state` to an end, appending the steps to `schedule`. Returns false if it never ends.
pub fn sample<S: System>(
    system: &S,
    state: &mut S::State,
    strategy: Strategy,
    rng: &mut ChaCha8Rng,
    scratch: &mut S::Scratch,
    schedule: &mut Vec<S::Step>,
) -> bool {
    let (mut enabled, mut priorities) = (Vec::with_capacity(32), Vec::new());
    for taken in 0..MAX_RUN_STEPS as i64 {
        enabled.clear();
        system.steps(state, &mut enabled);
        if enabled.is_empty() {
            return true;
        }
        if let Strategy::Priority { patience } = strategy {
            let (mut favourite, mut highest) = (0, i64::MIN);
            for actor in enabled.iter().map(|&step| system.actor(step)) {
                if actor >= priorities.len() {
                    priorities.reserve(32);
                    priorities.resize_with(actor + 1, || i64::from(rng.random::<u32>()));
                }
                if priorities[actor] >= highest {
                    (favourite, highest) = (actor, priorities[actor]);
                }
            }
            enabled.retain(|&step| system.actor(step) == favourite);
            if rng.random_ratio(1, patience.max(1)) {
                priorities[favourite] = -1 - taken;
            }
        }
        let step = enabled[rng.random_range(0..enabled.len() as u32) as usize];
        system.apply(state, step, scratch);
        schedule.push(step);
    }
    false
}
