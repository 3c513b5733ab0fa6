//! The classes of textbook histories against their definitions, taken literally.

use std::collections::{BTreeMap, BTreeSet};

use rand::RngExt;
use txplore_checker::textbook::{Action, Schedule, ViewOrder};
use txplore_checker::{Level, RowId, Txn};

pub fn random_history(seed: u64) -> Schedule {
    let mut rng = crate::rng(seed);
    let (mut live, mut text): (Vec<u8>, _) =
        ((1..=rng.random_range(2..=5)).collect(), String::from("r1[x] "));
    let (items, reads) = (rng.random_range(1..=3), rng.random_range(1..=6));
    for _ in 0..rng.random_range(2..14) {
        let (at, item) = (rng.random_range(0..live.len()), ["x", "y", "z"][rng.random_range(0..items)]);
        text += &match rng.random_range(0..13) {
            0 | 1 if live.len() > 1 => format!("c{} ", live.remove(at)),
            2 if live.len() > 1 => format!("a{} ", live.remove(at)),
            roll if roll < 3 + reads => format!("r{}[{item}] ", live[at]),
            _ => format!("w{}[{item}] ", live[at]),
        };
    }
    text.parse().unwrap()
}

/// An operation with its position in the history, which identifies it.
type Op = (usize, Txn, Action);

fn item(action: Action) -> Option<RowId> {
    if let Action::Read(item) | Action::Write(item) = action { Some(item) } else { None }
}

fn orders(txns: &[Txn]) -> Vec<Vec<Txn>> {
    let starting_with = |&first: &Txn| {
        let rest: Vec<Txn> = txns.iter().copied().filter(|&txn| txn != first).collect();
        orders(&rest).into_iter().map(move |order| [vec![first], order].concat())
    };
    if txns.is_empty() { vec![Vec::new()] } else { txns.iter().flat_map(starting_with).collect() }
}

fn conflicts(ops: &[Op]) -> BTreeSet<(usize, usize)> {
    let pairs = ops.iter().enumerate().flat_map(|(at, a)| ops[at + 1..].iter().map(move |b| (a, b)));
    let writes = |op: &Op| matches!(op.2, Action::Write(_));
    pairs
        .filter(|(a, b)| item(a.2) == item(b.2) && (writes(a) || writes(b)))
        .map(|(a, b)| (a.0, b.0))
        .collect()
}

/// The write that each read sees, and the last write of each item.
fn view(ops: &[Op]) -> (BTreeMap<usize, Option<usize>>, BTreeMap<RowId, usize>) {
    let (mut reads, mut last) = (BTreeMap::new(), BTreeMap::new());
    for &(id, _, action) in ops {
        match action {
            Action::Read(item) => drop(reads.insert(id, last.get(&item).copied())),
            Action::Write(item) => drop(last.insert(item, id)),
            Action::Commit | Action::Abort => {}
        }
    }
    (reads, last)
}

/// Recoverable, cascadeless and strict.
fn recovery(ops: &[Op]) -> [bool; 3] {
    let does = |txn, end, before: usize| ops[..before].iter().any(|op| (op.1, op.2) == (txn, end));
    let mut holds = [true; 3];
    for (&(write, writer, written), &(at, txn, action)) in
        ops.iter().flat_map(|a| ops[a.0..].iter().map(move |b| (a, b)))
    {
        if writer == txn || item(action).is_none_or(|item| written != Action::Write(item)) {
            continue;
        }
        holds[2] &= does(writer, Action::Commit, at) || does(writer, Action::Abort, at);
        let is_undone = |op: &Op| op.2 != written || does(op.1, Action::Abort, at);
        if action != written && !does(writer, Action::Abort, at) && ops[write + 1..at].iter().all(is_undone) {
            holds[1] &= does(writer, Action::Commit, at);
            let commit = ops.iter().find(|op| (op.1, op.2) == (txn, Action::Commit));
            holds[0] &= commit.is_none_or(|commit| does(writer, Action::Commit, commit.0));
        }
    }
    holds
}

#[test]
fn classes_agree_with_brute_force() {
    let mut combinations = BTreeSet::new();
    for history in (0..6000).map(random_history) {
        let all: Vec<Op> =
            history.operations().iter().enumerate().map(|(at, op)| (at, op.txn, op.action)).collect();
        let committed: Vec<Txn> = all.iter().filter(|op| op.2 == Action::Commit).map(|op| op.1).collect();
        let ops: Vec<Op> = all.iter().copied().filter(|op| committed.contains(&op.1)).collect();
        let serial = |order: &[Txn]| -> Vec<Op> {
            order.iter().flat_map(|&txn| ops.iter().copied().filter(move |op| op.1 == txn)).collect()
        };
        let (orders, conflicts_here, view_here) = (orders(&committed), conflicts(&ops), view(&ops));
        let same_conflicts = |order: &Vec<Txn>| conflicts(&serial(order)) == conflicts_here;
        let same_view = |order: &Vec<Txn>| view(&serial(order)) == view_here;

        let conflict_order = history.conflict_graph().serial_order();
        match &conflict_order {
            Ok(order) => assert!(orders.contains(order) && same_conflicts(order), "{history}"),
            Err(cycle) => {
                assert!(!orders.iter().any(same_conflicts), "{history}");
                assert!(
                    cycle.len() >= 2
                        && cycle.iter().zip(cycle.iter().cycle().skip(1)).all(|(a, b)| a.to == b.from)
                );
            }
        }
        let view_order = history.view_order();
        match &view_order {
            ViewOrder::Found(order) => assert!(orders.contains(order) && same_view(order), "{history}"),
            ViewOrder::Impossible => assert!(!orders.iter().any(same_view), "{history}"),
            ViewOrder::Unsettled => panic!("{history}"),
        }
        let found = history.recovery();
        let found = [found.not_recoverable, found.not_cascadeless, found.not_strict].map(|why| why.is_none());
        assert_eq!(found, recovery(&all), "{history}");

        let is_clean = (history.anomalies() & Level::Serializable.forbids()).is_empty();
        assert!(!is_clean || view_order != ViewOrder::Impossible, "{history} passes");
        assert!(
            is_clean || conflict_order.is_err() || committed.len() < history.transactions().count(),
            "{history}"
        );
        combinations.insert((conflict_order.is_ok(), view_order != ViewOrder::Impossible, found));
    }
    assert_eq!(combinations.len(), 3 * 4, "each class must be met with and without the stronger one");
}

#[test]
fn the_classic_histories_have_their_anomalies() {
    let classics = [
        ("r1[x] w1[x] c1 r2[x] w2[x] c2", "none"),
        ("w1[x] w2[x] w2[y] c2 w1[y] c1", "G0"),
        ("w1[x] r2[x] a1 c2", "G1a"),
        ("w1[x] r2[x] w1[x] c1 c2", "G1b"),
        ("w1[x] w2[y] r1[y] r2[x] c1 c2", "G1c"),
        ("w1[x] w1[y] c1 w2[x] r3[x] r3[y] w2[y] c2 c3", "OTV, G-single"),
        ("r1[x] w2[x] c2 r1[x] c1", "fuzzy-read, G-single"),
        ("r1[x] r2[x] w2[x] c2 w1[x] c1", "P4, G-single"),
        ("r1[x] r2[y] w1[y] w2[x] c1 c2", "G2-item"),
        ("r2[x] r2[y] w1[y] c1 r3[x] r3[y] c3 w2[x] c2", "G2-item, read-only"),
        ("w1[x] w2[x] r1[x] w1[x]", "missed-own-write"),
    ];
    for (text, expected) in classics {
        let anomalies = text.parse::<Schedule>().unwrap().anomalies() & Level::Serializable.reported();
        assert_eq!(anomalies.to_string(), expected, "{text}");
    }
}

#[test]
fn view_serializability_of_many_blind_writers_is_settled() {
    let writers: String =
        (3..=64).map(|txn| format!("w{txn}[x] r{txn}[y{}] w{txn}[y{}] ", txn % 7, txn % 5)).collect();
    let history: Schedule = format!("r1[x] w2[x] w1[x] {writers}").parse().unwrap();
    assert!(history.conflict_graph().serial_order().is_err());
    assert!(
        matches!(history.view_order(), ViewOrder::Found(order) if order[0] == Txn(0) && order.len() == 64)
    );
}
