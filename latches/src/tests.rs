//! The reductions lose nothing, and the checks can fail.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use rayon::prelude::*;
use txplore_engine::Fingerprinter;
use txplore_sim::explorer::{Explorer, SearchOptions, System};

use crate::model::{Actor, Model, Progress, State};
use crate::node::{Key, Value};
use crate::{FanOut, Protocol, Scenario, Suite, Tree, linearizable};

/// A model in which every step is interleaved.
struct EveryStep<'a>(&'a Model);

impl System for EveryStep<'_> {
    type State = State;
    type Step = Actor;
    type Scratch = ();

    fn initial(&self) -> State {
        self.0.initial()
    }

    fn steps(&self, state: &State, out: &mut Vec<Actor>) {
        self.0.steps(state, out);
    }

    fn apply(&self, state: &mut State, step: Actor, scratch: &mut ()) {
        self.0.apply(state, step, scratch);
    }

    fn fingerprint(&self, state: &State, into: &mut Fingerprinter) {
        self.0.fingerprint(state, into);
    }
}

/// The harms of all runs, and the answers and last trees of those without one.
fn outcomes(model: &Model, system: &impl System<State = State>, reduce: bool) -> BTreeSet<String> {
    let (mut options, mut outcomes) = (SearchOptions::default(), BTreeSet::new());
    options.reduce = reduce;
    let coverage = Explorer::default().run(system, &options, |state, _| {
        let answers: Vec<_> = state.operations.iter().map(|progress| &progress.answer).collect();
        outcomes.insert(match model.judge(state) {
            Some((harm, _)) => harm.name().to_owned(),
            None => format!("{answers:?} {}", crate::drawing::draw(model, state)),
        });
        ControlFlow::Continue(())
    });
    assert!(coverage.complete);
    outcomes
}

fn scenario(tree: &str, operations: &str) -> Scenario {
    Scenario::parse(Tree::parse(tree, FanOut::THREE).unwrap(), operations).unwrap()
}

#[test]
fn private_steps_lose_no_outcome() {
    let trees = ["((10 20) (30))", "sparse"].map(|text| Tree::parse(text, FanOut::THREE).unwrap());
    let pairs = Suite::every_choice(&trees, 2).unwrap().stages.concat().into_iter().step_by(5);
    for scenario in pairs.chain([scenario("((10 20) (30))", "insert 15, delete 30, scan")]) {
        for protocol in Protocol::all() {
            let model = Model { protocol, scenario: scenario.clone() };
            assert_eq!(
                outcomes(&model, &model, true),
                outcomes(&model, &EveryStep(&model), true),
                "{protocol} {scenario:?}"
            );
        }
    }
}

#[test]
fn merging_states_loses_no_outcome() {
    for operations in ["insert 15, lookup 20", "insert 30, insert 30"] {
        Protocol::all().collect::<Vec<_>>().into_par_iter().for_each(|protocol| {
            let model = Model { protocol, scenario: scenario("((10 20) (30))", operations) };
            assert_eq!(
                outcomes(&model, &model, true),
                outcomes(&model, &model, false),
                "{protocol} {operations}"
            );
        });
    }
}

/// Each result is the keys found, and the set of operations that had ended before it began.
fn is_linearizable(operations: &str, results: &[(&[u16], u8)], last: &[u16]) -> bool {
    let pairs = |keys: &[u16]| keys.iter().map(|&key| (Key(key), Value(0))).collect();
    let run = |&(found, ended): &(&[u16], u8)| {
        let mut run = Progress::default();
        (run.answer, run.began_after) = (pairs(found), Some(ended));
        run
    };
    let runs: Vec<Progress> = results.iter().map(run).collect();
    linearizable::check(&scenario("(10 20)", operations), &runs, &pairs(last)).is_ok()
}

#[test]
fn results_must_respect_real_time_and_the_last_state() {
    assert!(is_linearizable("delete 10, lookup 10", &[(&[10], 0), (&[10], 0)], &[20]));
    assert!(!is_linearizable("delete 10, lookup 10", &[(&[10], 0), (&[10], 0b01)], &[20]));
    assert!(!is_linearizable("delete 10, delete 10", &[(&[10], 0), (&[10], 0)], &[20]));
    assert!(!is_linearizable("delete 10", &[(&[10], 0)], &[]));
    assert!(!is_linearizable("insert 15", &[(&[], 0)], &[10, 20]));
}

#[test]
fn a_scan_sees_each_lasting_key_once_and_in_order() {
    let scan_may_find = |keys| is_linearizable("delete 10, scan", &[(&[10], 0), (keys, 0)], &[20]);
    assert!(scan_may_find(&[10, 20]) && scan_may_find(&[20]));
    for wrong in [&[10][..], &[20, 10], &[10, 20, 20], &[15, 20]] {
        assert!(!scan_may_find(wrong), "{wrong:?}");
    }
}
