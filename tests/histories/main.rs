//! `check` and `latches` as a user runs them.
#![cfg(feature = "cli")]

use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

struct Ran {
    code: i32,
    stdout: String,
    stderr: String,
}

impl Ran {
    fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap()
    }
}

fn txplore(args: &[&str], stdin: &[u8]) -> Ran {
    let mut command = Command::new(env!("CARGO_BIN_EXE_txplore"));
    let mut child = command
        .args(args)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(stdin).unwrap();
    let output = child.wait_with_output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Ran { code: output.status.code().unwrap(), stdout, stderr }
}

fn check(history: impl AsRef<[u8]>, level: &str) -> Ran {
    txplore(&["check", "-", "--format", "json", "--expect", level], history.as_ref())
}

const WRITE_SKEW: [&str; 3] = [
    "r1[x] r2[y] w1[y] w2[x] c1 c2",
    "{:type :ok :value [[:r :x []] [:append :y 1]]}\n{:type :ok :value [[:r :y []] [:append :x 1]]}",
    r#"{"format": 1, "transactions": [
        {"operations": [{"read": "x", "value": null}, {"write": "y", "value": 1}]},
        {"operations": [{"read": "y", "value": null}, {"write": "x", "value": 1}]}]}"#,
];

#[test]
fn every_notation_and_encoding_is_recognized() {
    for history in WRITE_SKEW {
        let ran = check(history, "serializable");
        let report = ran.json();
        assert_eq!((ran.code, &report["format"], &report["serializable"]), (1, &json!(1), &json!(false)));
        assert_eq!(report["anomalies"], json!(["G2-item"]));
        assert_eq!(check(history, "snapshot-isolation").code, 0);
        let marked = format!("\u{feff}{}", history.replace('\n', "\r\n"));
        let utf16: Vec<u8> = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [utf16, marked.into_bytes()] {
            assert_eq!(check(bytes, "serializable").stdout, ran.stdout);
        }
        let dot = txplore(&["check", "--history", history, "--dot"], b"").stdout;
        assert_eq!(dot.matches("style=bold").count(), 2, "{dot}");
    }
}

#[test]
fn a_textbook_history_has_its_classes() {
    let report = check("r1[x] w2[x] w1[x] w3[x] c1 c2 c3", "serializable").json();
    let classes = ["conflict_serializable", "view_serializable", "recoverable", "cascadeless", "strict"];
    assert_eq!(classes.map(|class| report[class].as_bool().unwrap()), [false, true, true, true, false]);
    assert_eq!(report["view_order"], json!(["T1", "T2", "T3"]));
}

#[test]
fn mistakes_exit_with_2_and_a_history_that_shows_nothing_with_3() {
    let twice = "{:type :ok :value [[:append 1 1]]}\n".repeat(2);
    for (history, place) in [
        ("r1[x]\nq2[x]", "input:2:1"),
        (&twice, "line 2"),
        ("{\"format\": 7}", "input:1:12"),
        ("", "no read"),
    ] {
        let ran = check(history, "serializable");
        assert!(ran.code == 2 && ran.stdout.is_empty() && ran.stderr.contains(place), "{}", ran.stderr);
    }
    let ran = check("{:type :ok :value [[:append 1 1]]}", "serializable");
    assert_eq!((ran.code, &ran.json()["serializable"]), (3, &Value::Null));
}

#[test]
fn the_manual_s_json_example_has_a_lost_update() {
    let example =
        include_str!("../../docs/histories.md").split("```").nth(1).unwrap().trim_start_matches("json");
    assert_eq!(check(example, "serializable").json()["anomalies"], json!(["P4", "G-single"]));
}

#[test]
fn a_latching_witness_ends_with_the_command_that_replays_it() {
    let found = txplore(&["latches", "--protocol", "eager-free", "--tree", "((10) (20))"], b"");
    let command = found.stdout.lines().last().unwrap();
    let words = |(at, part): (usize, &'_ str)| -> Vec<String> {
        if at % 2 == 1 { vec![part.to_owned()] } else { part.split_whitespace().map(str::to_owned).collect() }
    };
    let words: Vec<String> = command.split('\'').enumerate().flat_map(words).collect();
    let replayed = txplore(&words[1..].iter().map(String::as_str).collect::<Vec<_>>(), b"");
    assert_eq!((found.code, replayed.code), (1, 1));
    let (_, run) = replayed.stdout.split_once("\n\n").unwrap();
    assert!(run.contains("which has been freed") && found.stdout.ends_with(run), "{run}");
}

#[test]
fn latches_exit_codes() {
    let sound = txplore(&["latches", "--protocol", "b-link", "--tree", "leaf", "--format", "json"], b"");
    let result = &sound.json()["results"][0];
    assert_eq!((sound.code, &result["protocol"]), (0, &json!("b-link")));
    assert_eq!((&result["complete"], &result["violations"]), (&json!(true), &json!([])));
    assert_eq!(txplore(&["latches", "--tree", "leaf", "--max-states", "2"], b"").code, 3);
    for bad in
        [["--protocol", "crab"], ["--fan-out", "2"], ["--size", "0"], ["--size", "9"], ["--tree", "(2 1)"]]
    {
        let ran = txplore(&["latches", bad[0], bad[1]], b"");
        assert!(ran.code == 2 && ran.stderr.starts_with("error"), "{bad:?}");
    }
}
