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
    let mut enabled = Vec::with_capacity(16);
    let mut priorities: Vec<i64> = Vec::new();
    for taken in 0..MAX_RUN_STEPS as i64 {
        enabled.clear();
        system.steps(state, &mut enabled);
        let Some(last_actor) = enabled.iter().map(|&step| system.actor(step)).max() else { return true };
        if let Strategy::Priority { patience } = strategy {
            while priorities.len() <= last_actor {
                priorities.push(i64::from(rng.random::<u32>()));
            }
            let actors = enabled.iter().map(|&step| system.actor(step));
            let favourite = actors.max_by_key(|&actor| priorities[actor]).unwrap_or(last_actor);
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
