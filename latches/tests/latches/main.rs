//! The sound protocols hold, the flawed ones fail, and the search is what it claims to be.

use txplore_latches::{Checked, Event, FanOut, Harm, Protocol, Scenario, Suite, Tree, check, replay};
use txplore_sim::explorer::SearchOptions;

fn tree(text: &str) -> Tree {
    Tree::parse(text, FanOut::THREE).unwrap()
}

fn search(protocol: Protocol, suite: &Suite) -> Checked {
    check(protocol, suite, &SearchOptions::default(), &|_| ())
}

fn harms(checked: &Checked) -> Vec<Harm> {
    checked.violations.iter().map(|violation| violation.kind).collect()
}

#[test]
fn sound_protocols_hold_through_every_kind_of_split_and_merge() {
    use Event::*;
    let trees = [tree("leaf"), tree("sparse"), tree("full"), Tree::parse("sparse", FanOut::FOUR).unwrap()];
    let suite = Suite::every_choice(&trees, 2).unwrap();
    let results: Vec<Checked> = Protocol::SOUND.iter().map(|&protocol| search(protocol, &suite)).collect();
    for checked in &results {
        assert!(checked.complete && checked.violations.is_empty(), "{checked:#?}");
        assert_eq!(checked.scenarios, suite.scenarios() as u64);
        let own: &[Event] = match checked.protocol {
            Protocol::BLink => &[MoveRight, Forward],
            Protocol::OptimisticCrabbing => &[Borrow, Restart],
            _ => &[Borrow],
        };
        for event in [LeafSplit, InnerSplit, RootSplit, LeafMerge, InnerMerge, RootMerge].iter().chain(own) {
            assert!(checked.events[event] > 0, "{} never has {event:?}", checked.protocol);
        }
    }
    for pair in results.windows(2) {
        let (before, after) = (pair[0].contention, pair[1].contention);
        assert!(
            after.mean_latches < before.mean_latches && after.steps_waited < before.steps_waited,
            "{pair:#?}"
        );
    }
}

#[test]
fn three_operations_that_merge_split_and_scan_at_once() {
    let scenarios = [
        ("sparse", "delete 20, delete 30, scan"),
        ("sparse", "delete 10, delete 40, insert 25"),
        ("full", "insert 15, insert 35, delete 90"),
        ("((10 20) (30))", "insert 15, delete 30, delete 10, scan"),
    ];
    for (start, operations) in scenarios {
        let suite = Suite::of(Scenario::parse(tree(start), operations).unwrap());
        for &protocol in Protocol::SOUND {
            let checked = search(protocol, &suite);
            assert!(checked.complete && checked.violations.is_empty(), "{checked:#?}");
        }
    }
}

#[test]
fn a_b_link_search_holds_one_latch_and_two_phase_the_whole_path() {
    let most = |protocol, operations| {
        search(protocol, &Suite::of(Scenario::parse(tree("full"), operations).unwrap()))
            .contention
            .most_latches
    };
    assert_eq!(most(Protocol::BLink, "insert 15, scan"), 1);
    assert_eq!(most(Protocol::Crabbing, "lookup 10, scan"), 2);
    assert_eq!(most(Protocol::TwoPhase, "lookup 10"), 3);
}

#[test]
fn each_flaw_gives_a_minimal_witness_that_replays() {
    let suite = Suite::every_choice(&[tree("short"), tree("sparse")], 2).unwrap();
    let expected = [
        (Protocol::EarlyRelease, Harm::NotLinearizable),
        (Protocol::UnsafeAsSafe, Harm::Malformed),
        (Protocol::UpgradeInPlace, Harm::Deadlock),
        (Protocol::NoMoveRight, Harm::NotLinearizable),
        (Protocol::EagerFree, Harm::FreedNode),
    ];
    assert_eq!(expected.map(|(protocol, _)| protocol), Protocol::FLAWED);
    for (protocol, harm) in expected {
        let checked = search(protocol, &suite);
        let witness = &checked.violations.iter().find(|it| it.kind == harm).unwrap().witness;
        assert_eq!((witness.operations.len(), witness.harm), (2, Some(harm)));
        assert!(witness.tree.matches('(').count() <= 3, "{} is not the smallest", witness.tree);
        assert!(witness.steps.last().unwrap().drawing.as_ref().unwrap().starts_with("root"));
        let scenario = Scenario::parse(tree(&witness.tree), &witness.operations.join(",")).unwrap();
        assert_eq!(&replay(protocol, scenario.clone(), &witness.schedule).unwrap(), witness);
        for &sound in Protocol::SOUND {
            assert_eq!(harms(&search(sound, &Suite::of(scenario.clone()))), []);
        }
    }
}

#[test]
fn the_result_does_not_depend_on_the_threads() {
    let suite = Suite::every_choice(&[tree("sparse")], 2).unwrap();
    let on = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| search(Protocol::EagerFree, &suite))
    };
    assert_eq!(on(1), on(3));
}

#[test]
fn a_search_past_its_budget_is_incomplete() {
    let mut options = SearchOptions::default();
    options.max_states = 3;
    let suite = Suite::of(Scenario::parse(tree("full"), "insert 15, scan").unwrap());
    assert!(!check(Protocol::BLink, &suite, &options, &|_| ()).complete);
}

#[test]
fn bad_parameters_are_named() {
    let bad_trees = [
        ("bushy", "is unknown"),
        ("((10) (20)", "lacks a `)`"),
        ("(10))", "too many"),
        ("(10) (20)", "more than one root"),
        ("((20) (10))", "must ascend"),
        ("((10) 20)", "different depths"),
        ("(10 20 30)", "needs 0 to 2 keys"),
        ("((10))", "needs 2 to 3 children"),
        ("((10) ())", "needs 1 to 2 keys"),
        ("(ten)", "`ten` is no key"),
        ("((((((((", "levels"),
    ];
    for (text, cause) in bad_trees {
        let error = Tree::parse(text, FanOut::THREE).unwrap_err().to_string();
        assert!(error.contains(cause), "{text}: {error}");
    }
    for (text, cause) in
        [("", "1 to 4"), ("upsert 1", "no operation"), ("scan 5..1", "before"), ("insert -1", "no key")]
    {
        assert!(Scenario::parse(tree("leaf"), text).unwrap_err().to_string().contains(cause), "{text}");
    }
    let scenario = Scenario::parse(tree("leaf"), "insert 1, insert 2").unwrap();
    for (schedule, cause) in [("1 3", "`3`"), ("1 2", "step 2")] {
        assert!(
            replay(Protocol::Crabbing, scenario.clone(), schedule).unwrap_err().to_string().contains(cause)
        );
    }
    assert!(Suite::every_choice(&[Tree::parse("full", FanOut::FOUR).unwrap()], 4).is_err());
    assert!("B_Link".parse::<Protocol>().is_ok() && "crab".parse::<Protocol>().is_err());
}
