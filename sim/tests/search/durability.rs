//! Crashes and the collection of old versions.

use rayon::prelude::*;
use txplore_checker::Anomalies;
use txplore_engine::EngineSpec;
use txplore_sim::explorer::SearchOptions;
use txplore_sim::generate::{Alphabet, Shape};
use txplore_sim::matrix::Surveyor;
use txplore_sim::{Settings, Trace};

use crate::{run_with, settings};

fn anomalies(spec: &EngineSpec, shape: Shape, settings: Settings) -> Anomalies {
    Surveyor { engine: spec.engine(), settings, options: SearchOptions::default() }
        .survey(&shape)
        .unwrap()
        .anomalies
}

/// An abort is the only way in which a crash may show.
#[test]
fn crashes_add_nothing_to_what_rollbacks_can_cause() {
    EngineSpec::all().par_iter().for_each(|spec| {
        let shape = Shape::new(2, 2, Alphabet::ReadsAndWrites, true);
        let crashed = anomalies(spec, shape, settings(|it| it.crashes = 2));
        assert_eq!(crashed, anomalies(spec, shape, Settings::default()), "{spec:?}");
    });
}

#[test]
fn collection_changes_no_verdict() {
    let keeps_versions = |spec: &&EngineSpec| !["2pl", "none"].contains(&spec.family().as_str());
    EngineSpec::all().par_iter().filter(keeps_versions).for_each(|spec| {
        let shape = Shape::new(3, 2, Alphabet::ReadsAndWrites, false);
        let collected = anomalies(spec, shape, settings(|it| it.collect = true));
        assert_eq!(collected, anomalies(spec, shape, Settings::default()), "{spec:?}");
    });
}

fn facts(trace: &Trace, step: usize) -> Vec<&str> {
    trace.steps[step]
        .engine
        .iter()
        .filter(|fact| fact.topic == "versions")
        .map(|fact| fact.text.as_str())
        .collect()
}

#[test]
fn a_commit_that_is_half_installed_is_finished_by_recovery() {
    let trace = run_with("si", "w1 w3", "T1 T1 T1 @settle @crash", settings(|it| it.crashes = 1));
    assert_eq!(
        facts(&trace, 3),
        ["test(1): (1, 11) at first, then (1, 100) by T1", "test(3): uncommitted (3, 100) by T1"]
    );
    assert_eq!(facts(&trace, 4)[1], "test(3): (3, 13) at first, then (3, 100) by T1");
}

#[test]
fn recovery_that_is_interrupted_starts_again() {
    let trace = run_with("2pl", "w1 w3", "T1 T1 @crash @settle @crash", settings(|it| it.crashes = 2));
    assert_eq!(facts(&trace, 3), ["test(1) is (1, 100) by T1"]);
    assert!(facts(&trace, 4).is_empty() && trace.anomalies.is_empty());
}

#[test]
fn collection_keeps_exactly_the_versions_that_someone_can_read() {
    let trace =
        run_with("si", "r3 r1 | w1 | w1", "T1 T2 T2 T3 T3 @collect", settings(|it| it.collect = true));
    assert_eq!(facts(&trace, 5), ["test(1): (1, 11) at first, then (1, 300) by T3"]);
}
