use std::collections::BTreeMap;

use txplore_checker::{Anomalies, Anomaly};
use txplore_engine::EngineSpec;
use txplore_sim::explorer::SearchOptions;
use txplore_sim::generate::{Alphabet, Bound, Shape};
use txplore_sim::matrix::{Matrix, Need, Surveyor, Verdict};
use txplore_sim::{RunChecker, Settings, Trace, find_schedule};

use crate::{engine, machine};

/// For each engine, the anomalies under `allowed` and under `not-found`.
fn literature() -> BTreeMap<String, BTreeMap<String, Anomalies>> {
    serde_json::from_str(include_str!("expected-matrix.json")).unwrap()
}

fn quick(engines: &[EngineSpec], options: SearchOptions) -> Matrix {
    Matrix::search(engines, Bound::Quick, Settings::default(), options, || ()).unwrap()
}

#[test]
fn every_row_agrees_with_the_literature_and_has_minimal_witnesses() {
    let expected = literature();
    let engines: Vec<EngineSpec> = expected.keys().map(|name| engine(name)).collect();
    for (spec, row) in engines.iter().zip(quick(&engines, SearchOptions::default()).engines) {
        let cells = &expected[&row.engine];
        assert!(row.complete);
        assert_eq!(cells["allowed"] - row.allowed(), Anomalies::NONE, "{spec:?} should allow these");
        assert_eq!(cells["not-found"] & row.allowed(), Anomalies::NONE, "{spec:?} should not allow these");
        for anomaly in row.allowed().iter() {
            let witness = row.cells[&anomaly].witness.as_ref().unwrap();
            let replay = machine(spec, &witness.workload, witness.settings);
            let schedule = replay.parse_schedule(&witness.trace.schedule).unwrap();
            assert_eq!(Trace::record(&replay, &schedule).unwrap(), witness.trace);
            assert!(witness.trace.explanation(anomaly).is_some());
            for (txn, program) in witness.workload.txns.iter().enumerate() {
                for smaller in (0..program.ops.len()).map(|op| witness.workload.without_op(txn, op)) {
                    let (machine, mut checker) =
                        (machine(spec, &smaller, witness.settings), RunChecker::default());
                    let mut naive = SearchOptions::default();
                    naive.reduce = false;
                    let found = find_schedule(&machine, &naive, |end| {
                        checker.anomalies(&machine, end).contains(anomaly)
                    });
                    assert_eq!(found, None, "{spec:?} shows {anomaly} on {smaller} too");
                }
            }
        }
    }
}

/// CI checks that the committed report is what the default bound gives today.
#[test]
fn the_committed_matrix_agrees_with_the_literature() {
    let report =
        std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../reports/matrix.md")).unwrap();
    let table =
        report.lines().skip_while(|line| !line.starts_with('|')).take_while(|line| line.starts_with('|'));
    let rows: Vec<Vec<&str>> = table.map(|line| line.split('|').map(str::trim).skip(1).collect()).collect();
    for (name, cells) in literature() {
        let row = rows.iter().find(|row| row[0] == name).unwrap_or_else(|| panic!("no row for {name}"));
        for (verdict, word) in [("allowed", "yes"), ("not-found", "no")] {
            for anomaly in cells[verdict].iter() {
                let column = rows[0].iter().position(|&title| title == anomaly.name()).unwrap();
                assert_eq!(row[column].trim_end_matches("\\*"), word, "{name}, {anomaly}");
            }
        }
    }
}

#[test]
fn a_search_that_runs_out_of_budget_is_incomplete_and_repeatable() {
    let mut options = SearchOptions::default();
    options.max_states = 5000;
    let with_threads = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| quick(&[engine("occ")], options))
    };
    let matrix = with_threads(2);
    assert_eq!(matrix.engines[0].cells[&Anomaly::G0].verdict, Verdict::Incomplete);
    assert_eq!(matrix, with_threads(1));
}

#[test]
fn a_long_fork_takes_four_transactions() {
    let spec = engine("si:snapshot=statement");
    let surveyor =
        Surveyor { engine: spec.engine(), settings: Settings::default(), options: SearchOptions::default() };
    let shapes = [3, 4].map(|txns| Shape::new(txns, 2, Alphabet::ReadsAndWrites, false));
    let witnesses = surveyor.witnesses(&shapes, Anomalies::of(&[Anomaly::GNonadjacent]));
    assert_eq!(witnesses[0].workload.txns.len(), 4);
}

#[test]
fn a_cell_is_beyond_the_bound_just_if_the_control_cannot_show_it() {
    let matrix = quick(&[engine("none"), engine("ssi")], SearchOptions::default());
    for anomaly in Anomalies::CLASSIC.iter() {
        let [control, strong] = [0, 1].map(|row| &matrix.engines[row].cells[&anomaly]);
        assert_eq!(strong.beyond_bound, control.verdict != Verdict::Allowed, "{anomaly}");
    }
    assert!(matrix.engines[1].cells[&Anomaly::GNonadjacent].beyond_bound);
}

#[test]
fn a_cell_is_marked_just_if_plain_reads_and_writes_cannot_show_it() {
    let shapes = [Shape::new(2, 2, Alphabet::EveryKey, false)];
    for name in ["postgres:level=repeatable-read", "si:conflict=none", "lww"] {
        let (spec, (settings, options)) = (engine(name), Default::default());
        let surveyor = Surveyor { engine: spec.engine(), settings, options };
        let row = surveyor.row(name, &shapes).unwrap();
        let needs: &[Need] = if name.starts_with("postgres") { &[Need::Delete, Need::Insert] } else { &[] };
        assert_eq!(row.cells[&Anomaly::P4].needs, needs, "{name}");
        let plain = surveyor.survey(&Shape { alphabet: Alphabet::ReadsAndWrites, ..shapes[0] }).unwrap();
        let marked = row.cells.iter().filter(|(_, cell)| !cell.needs.is_empty()).map(|(&anomaly, _)| anomaly);
        assert_eq!(marked.collect::<Anomalies>(), row.allowed() - plain.anomalies, "{name}");
    }
}

#[test]
fn a_shape_within_a_later_one_is_searched_only_if_that_falls_short() {
    let (small, large) =
        (Shape::new(2, 2, Alphabet::ReadsAndWrites, false), Shape::new(2, 2, Alphabet::Wide, true));
    assert!(large.includes(&small) && !small.includes(&large));
    assert!(!Shape::sharing(4, 6).includes(&Shape::new(4, 2, Alphabet::ReadsAndWrites, false)));
    assert!(!Shape::new(2, 3, Alphabet::EveryKey, true).includes(&large));
    let spec = engine("si");
    let row = |shapes: &[Shape], max_states| {
        let mut options = SearchOptions::default();
        options.max_states = max_states;
        Surveyor { engine: spec.engine(), settings: Settings::default(), options }.row("si", shapes).unwrap()
    };
    let (both, alone) = (row(&[small, large], u64::MAX), row(&[large], u64::MAX));
    assert_eq!((both.states, both.complete, both.cells), (alone.states, true, alone.cells));
    let (both, alone) = (row(&[small, large], 2_000), row(&[large], 2_000));
    assert!(!both.complete && both.allowed().contains(Anomaly::G2Item));
    assert_eq!(both.states, alone.states + row(&[small], u64::MAX).states);
}
