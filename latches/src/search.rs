//! Searching every run of every scenario of a suite.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use rayon::prelude::*;
use serde::Serialize;
use txplore_sim::explorer::{Explorer, SearchOptions};

use crate::contention::Counts;
use crate::model::{Actor, Model};
use crate::{BadParameter, Contention, Event, Harm, Protocol, Run, Scenario, Suite, Violation};

/// What a search found out about one protocol.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Checked {
    pub protocol: Protocol,
    /// False if the search of a scenario ran out of its budget.
    pub complete: bool,
    /// A minimal one of each kind.
    pub violations: Vec<Violation>,
    /// How many were searched. Those with more operations are left out after a violation.
    pub scenarios: u64,
    pub states: u64,
    pub contention: Contention,
    /// In how many scenarios some run has each event.
    pub events: BTreeMap<Event, u64>,
}

#[derive(Default)]
struct Tally {
    scenarios: u64,
    states: u64,
    gave_up: bool,
    most_held: u8,
    counts: Counts,
    events: [u64; Event::ALL.len()],
    /// The first scenario with each harm.
    harms: BTreeMap<Harm, usize>,
}

impl Tally {
    fn of(model: &Model, position: usize, explorer: &mut Explorer<Model>, options: &SearchOptions) -> Tally {
        let counts = Counts::of_random_run(model, position as u64);
        let mut tally = Tally { scenarios: 1, counts, ..Tally::default() };
        let mut events = 0;
        let coverage = explorer.run(model, options, |state, _| {
            events |= state.events;
            tally.most_held = tally.most_held.max(state.most_held);
            tally.harms.extend(model.judge(state).map(|(harm, _)| (harm, position)));
            ControlFlow::Continue(())
        });
        let events = Event::ALL.map(|event| u64::from(events & event.bit() != 0));
        Tally { states: coverage.states, gave_up: !coverage.complete, events, ..tally }
    }

    fn plus(mut self, later: Tally) -> Tally {
        self.scenarios += later.scenarios;
        self.states += later.states;
        self.gave_up |= later.gave_up;
        self.most_held = self.most_held.max(later.most_held);
        self.counts += later.counts;
        self.events.iter_mut().zip(later.events).for_each(|(count, more)| *count += more);
        for (harm, position) in later.harms {
            self.harms.entry(harm).or_insert(position);
        }
        self
    }
}

/// Searches on the current rayon pool, with the same result on any number of threads. `options`
/// hold for each scenario, and `on_scenarios` is told how many more are done.
pub fn check(
    protocol: Protocol,
    suite: &Suite,
    options: &SearchOptions,
    on_scenarios: &(dyn Fn(u64) + Sync),
) -> Checked {
    let (mut tally, mut violations) = (Tally::default(), Vec::new());
    for stage in &suite.stages {
        if !violations.is_empty() {
            on_scenarios(stage.len() as u64);
            continue;
        }
        let model = |position: usize| Model { protocol, scenario: stage[position].clone() };
        let search = |explorer: &mut Explorer<Model>, position| {
            on_scenarios(1);
            Tally::of(&model(position), position, explorer, options)
        };
        let positions = (0..stage.len()).into_par_iter().with_max_len(16);
        tally = tally.plus(positions.map_init(Explorer::default, search).reduce(Tally::default, Tally::plus));
        violations.extend(
            tally.harms.iter().map(|(&harm, &first)| Violation::minimal(model(first), harm, options)),
        );
    }
    Checked {
        protocol,
        complete: !tally.gave_up,
        violations,
        scenarios: tally.scenarios,
        states: tally.states,
        contention: tally.counts.averages(tally.most_held),
        events: Event::ALL.into_iter().zip(tally.events).collect(),
    }
}

/// Runs one schedule, such as `1 1 2`, and then the first operation that can go on until the end.
pub fn replay(protocol: Protocol, scenario: Scenario, schedule: &str) -> Result<Run, BadParameter> {
    let count = scenario.operations.len();
    let step = |word: &str| {
        let number = word.parse().ok().filter(|number| (1..=count).contains(number));
        let unknown =
            || BadParameter(format!("`{word}` in the schedule is no operation's number, 1 to {count}"));
        number.map(|number: usize| Actor(number - 1)).ok_or_else(unknown)
    };
    let steps: Vec<Actor> =
        schedule.replace(',', " ").split_whitespace().map(step).collect::<Result<_, _>>()?;
    let model = Model { protocol, scenario };
    txplore_sim::explorer::replay(&model, &steps, &mut ())
        .map_err(|error| BadParameter(format!("{error}: that operation waits or has ended")))?;
    Ok(Run::record(&model, &steps))
}
