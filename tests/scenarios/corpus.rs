//! Holds each worked example to its `-- expect [run] ENGINE... [FLAGS] => CLAIM; CLAIM` lines.
//! docs/scenarios.md lists the claims.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::txplore;

fn list(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

fn words(value: &Value) -> BTreeSet<&str> {
    list(value).filter_map(Value::as_str).collect()
}

/// The final states that pass `wanted`, each as the last column of `table`.
fn states(result: &Value, table: &str, wanted: fn(&Value) -> bool) -> BTreeSet<String> {
    let spell = |row: &Value| match list(row).last().unwrap() {
        Value::Number(number) => number.as_f64().unwrap().to_string(),
        other => other.to_string().replace('"', ""),
    };
    let state = |(state, _): (&Value, _)| {
        Some(list(&state[table]).map(spell).collect::<Vec<_>>().join(" ")).filter(|it| !it.is_empty())
    };
    let all = list(&result["final_states"]).zip(list(&result["serial"]));
    all.filter(|(_, is_serial)| wanted(is_serial)).map(|it| state(it).unwrap_or("none".to_owned())).collect()
}

fn holds(claim: &str, result: &Value) -> bool {
    let (verb, rest) = claim.split_once(' ').unwrap_or((claim, ""));
    let (table, listed) = rest.split_once(": ").unwrap_or_default();
    let (names, listed): (BTreeSet<&str>, BTreeSet<String>) =
        (rest.split_whitespace().collect(), listed.split(" | ").map(str::to_owned).collect());
    let mut entries = list(&result["steps"]).flat_map(|step| list(&step["entries"]));
    let mut says = || {
        entries.any(|entry| {
            format!("{} → {}", entry["request"].as_str().unwrap(), entry["result"].as_str().unwrap())
                .contains(rest)
        })
    };
    match verb {
        "clean" => {
            holds("holds", result)
                && result["anomalies"] == json!([])
                && list(&result["serial"]).all(|it| it == true)
        }
        "holds" | "breaks" => words(&result["violated"]) == names,
        "shows" => words(&result["anomalies"]).is_superset(&names),
        "ends" => states(result, table, |_| true) == listed,
        "reaches" => states(result, table, |_| true).is_superset(&listed),
        "strange" => states(result, table, |is_serial| is_serial == false) == listed,
        "witness" => list(&result["witnesses"]).any(|witness| words(&witness["clients"]) == names),
        "says" => says(),
        "omits" => result["steps"].is_array() && !says(),
        _ => panic!("unknown claim `{claim}`"),
    }
}

fn results(name: &str, how: &str) -> Vec<Value> {
    let (engines, flags) = how.split_at(how.find(" --").unwrap_or(how.len()));
    if let Some(engine) = engines.strip_prefix("run ") {
        let mut run = txplore(&format!("run {name} --engine {engine}{flags} --format json")).json();
        (run["final_states"], run["serial"]) =
            (json!([run["final_state"]]), json!([run["serial_order"].is_array()]));
        return vec![run];
    }
    let report = txplore(&format!(
        "explore {name} --engine {}{flags} --format json",
        engines.replace(' ', " --engine ")
    ))
    .json();
    assert!(list(&report["results"]).all(|result| result["complete"] == true), "{name}: {how}");
    list(&report["results"]).cloned().collect()
}

fn check(is_included: fn(&str) -> bool) {
    let mut wrong = Vec::new();
    for entry in txplore_corpus::ENTRIES.iter().filter(|entry| is_included(entry.name())) {
        let expectations: Vec<&str> =
            entry.text.lines().filter_map(|line| line.strip_prefix("-- expect ")).collect();
        assert!(!expectations.is_empty(), "{} expects nothing", entry.file);
        for (how, claims) in expectations.iter().map(|line| line.split_once(" => ").unwrap()) {
            for result in results(entry.name(), how) {
                let broken = claims.split("; ").filter(|claim| !holds(claim, &result));
                wrong.extend(
                    broken.map(|claim| format!("{} on {}: not `{claim}`", entry.file, result["engine"])),
                );
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

fn is_application(name: &str) -> bool {
    name.starts_with("smallbank") || name == "tpcc"
}

#[test]
fn the_worked_examples_give_their_verdicts() {
    check(|name| !is_application(name));
}

#[test]
fn the_applications_give_their_published_results() {
    check(is_application);
}
