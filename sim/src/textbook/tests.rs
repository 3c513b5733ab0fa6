//! What engines make of a requested order.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use txplore_checker::textbook::Schedule;
use txplore_checker::{Anomalies, Anomaly};
use txplore_engine::EngineSpec;

use crate::{Machine, Settings, Textbook, Trace};

fn run(engine: &str, history: &str) -> Trace {
    let textbook = Textbook::new(&history.parse().unwrap());
    let engine: EngineSpec = engine.parse().unwrap();
    let machine = Machine::new(&textbook.workload, engine.engine(), Settings::default()).unwrap();
    Trace::record(&machine, &textbook.schedule(&machine)).unwrap()
}

fn lines(trace: &Trace) -> Vec<String> {
    let entries = trace.steps.iter().flat_map(|step| &step.entries);
    entries.map(|it| format!("{} {} {}", trace.clients[it.lane.unwrap()], it.request, it.result)).collect()
}

#[test]
fn timestamp_ordering_aborts_the_late_writer_and_its_reader() {
    let history = "r5[X] r2[Y] r1[Y] w3[Y] w3[Z] r5[Z] r2[Z] r1[X] r4[W] w3[W]";
    for (engine, committed) in
        [("mvto", &["T1", "T2", "T4"][..]), ("mvto:recovery=none", &["T1", "T2", "T4", "T5"])]
    {
        let trace = run(engine, history);
        let lines = lines(&trace);
        assert_eq!(lines[5..7], ["T5 r5[Z] 'Z3'", "T2 r2[Z] 'Z0'"]);
        assert!(
            lines[9].starts_with("T3 w3[W] aborted") && lines[9].contains("on W (rival: T4)"),
            "{lines:?}"
        );
        assert_eq!(trace.graph.transactions, committed);
    }
}

#[test]
fn a_waiting_transaction_is_put_off_and_an_aborted_one_skipped() {
    assert_eq!(run("2pl", "w1[x] r2[x] w2[y] r3[z] c1 r3[x] c2 c3").schedule, "T1 T2 T3 T1 T2 T3 T2 T3");
    assert_eq!(run("si:conflict=first-updater-abort", "w1[x] w2[x] w2[y] c2 c1").schedule, "T1 T2 T1");
}

#[test]
fn stated_values_are_the_first_and_the_written_ones() {
    assert_eq!(
        lines(&run("si", "r1[x=50] w1[x=10] r1[x] r2[x=10] a1"))[2..4],
        ["T1 r1[x] 10", "T2 r2[x] 50"]
    );
}

#[test]
fn without_concurrency_control_a_run_has_the_anomalies_of_its_history() {
    let (mut rng, mut met) = (ChaCha8Rng::seed_from_u64(1), Anomalies::NONE);
    for _ in 0..500 {
        let mut pick = |choices: &[char]| choices[rng.random_range(0..choices.len())];
        let operation =
            |_| format!("{}{}[{}] ", pick(&['r', 'w']), pick(&['1', '2', '3']), pick(&['x', 'y']));
        let text: String = (0..7).map(operation).collect();
        let expected = text.parse::<Schedule>().unwrap().anomalies() & Anomalies::CLASSIC;
        assert_eq!(run("none", &text).anomalies & Anomalies::CLASSIC, expected, "{text}");
        met |= expected;
        for engine in ["2pl", "mvto", "mv2pl", "ssi", "occ:validate=all"] {
            assert_eq!(run(engine, &text).anomalies, Anomalies::NONE, "{engine} {text}");
        }
    }
    assert!(met.contains(Anomaly::G0) && met.contains(Anomaly::P4) && met.contains(Anomaly::G2Item));
}
