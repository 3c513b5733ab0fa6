//! Some engines merge states by what their snapshots can still show. On a server model, reads of one are taken at once.

use std::collections::BTreeSet;
use std::hash::Hash;
use std::ops::{ControlFlow, Range};

use rayon::prelude::*;
use txplore_engine::{Fingerprinter, Isolation, TxnSet};
use txplore_sim::explorer::{Explorer, SearchOptions, System};
use txplore_sim::generate::{KvWorkload, RandomShape, rng};
use txplore_sim::{Machine, RunChecker, Scratch, Settings, State, Step};

use crate::{engine, machine, settings};

/// Takes no step early, and keeps runs apart by who had committed at each request of each client.
struct Remembering<'a>(&'a Machine);

impl System for Remembering<'_> {
    type State = (State, [Vec<TxnSet>; 4]);
    type Step = Step;
    type Scratch = Scratch;

    fn initial(&self) -> Self::State {
        (self.0.initial(), Default::default())
    }

    fn steps(&self, (state, _): &Self::State, out: &mut Vec<Step>) {
        self.0.steps(state, out);
    }

    fn apply(&self, (state, moments): &mut Self::State, step: Step, scratch: &mut Scratch) {
        if let Step::Client(client) = step {
            moments[client.index()].push(state.committed());
        }
        self.0.apply(state, step, scratch);
        state.committed().iter().for_each(|txn| moments[txn.index()].clear());
    }

    fn fingerprint(&self, (state, moments): &Self::State, into: &mut Fingerprinter) {
        self.0.fingerprint(state, into);
        moments.hash(into);
    }
}

fn outcomes<S: System>(
    system: &S,
    machine: &Machine,
    state: fn(&S::State) -> &State,
) -> (BTreeSet<u128>, u64) {
    let (mut outcomes, mut checker) = (BTreeSet::new(), RunChecker::default());
    let coverage = Explorer::default().run(system, &SearchOptions::default(), |end, _| {
        outcomes.insert(checker.outcome(machine, state(end)));
        ControlFlow::Continue(())
    });
    assert!(coverage.complete);
    (outcomes, coverage.states)
}

fn hold_to_remembering(cases: Range<u64>) {
    const LEVELS: &[Isolation] =
        &[Isolation::ReadCommitted, Isolation::RepeatableRead, Isolation::Serializable];
    cases.into_par_iter().for_each(|index| {
        let names = [
            "mariadb",
            "mariadb",
            "mariadb",
            "mariadb:snapshot-check=on",
            "postgres:level=repeatable-read",
            "si",
            "si",
            "si",
            "si:conflict=first-updater",
            "si:conflict=none",
            "ssi",
        ];
        let name = names[index as usize % names.len()];
        let shape = if index % 8 == 0 { RandomShape::new(4, 2) } else { RandomShape::new(3, 3) };
        let levels = if index % 7 == 0 { LEVELS } else { &[] };
        let kv = RandomShape { levels, ..shape }.draw(&mut rng(23, index));
        // The choices bring the purge, which a spent view still holds back.
        let machine = machine(&engine(name), &kv, settings(|it| it.server_choices = index % 3 > 0));
        let (all, _) = outcomes(&Remembering(&machine), &machine, |end| &end.0);
        assert!(outcomes(&machine, &machine, |end| end).0 == all, "{name}: {kv}, case {index}");
    });
}

#[test]
fn forgetting_views_keeps_every_outcome() {
    hold_to_remembering(0..220);
}

#[test]
#[ignore = "slow: .ci/steps/shapes runs it"]
fn forgetting_views_keeps_every_outcome_of_many_more_workloads() {
    hold_to_remembering(220..8000);
}

#[test]
fn a_ring_on_mariadb_takes_few_of_its_states() {
    let machine = machine(&engine("mariadb"), &KvWorkload::ring(4, 4), Settings::default());
    let ((all, many), (found, few)) =
        (outcomes(&Remembering(&machine), &machine, |end| &end.0), outcomes(&machine, &machine, |end| end));
    assert!(found == all && few * 10 < many, "{few} states against {many}");
}
