//! `fuzz`, `merge` and `replay` as processes: exit codes, signals and damaged files.

use std::fs;
use std::path::Path;
use std::process::{Child, Command, Output, Stdio};

use serde_json::Value;
use tempfile::tempdir;

use crate::campaigns::files;
use crate::formats::{ENGINE_FINDING, sample};

const TXPLORE: &str = env!("CARGO_BIN_EXE_txplore");
const SKEWED: &str = "fuzz --engine si --expect serializable --seed 4";

fn start(dir: &Path, line: &str) -> Child {
    let mut command = Command::new(TXPLORE);
    command
        .args(line.split(' '))
        .current_dir(dir)
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap()
}

/// The exit code, and all that was printed.
fn ending(output: Output) -> (Option<i32>, String) {
    (output.status.code(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

#[track_caller]
fn run(dir: &Path, line: &str, code: i32) -> String {
    let (exit, printed) = ending(start(dir, line).wait_with_output().unwrap());
    assert_eq!(exit, Some(code), "{line}: {printed}");
    printed
}

fn saved_runs(folder: &Path) -> u64 {
    let state = fs::read_to_string(folder.join("campaign.json"));
    state.map_or(0, |text| serde_json::from_str::<Value>(&text).unwrap()["runs"].as_u64().unwrap())
}

/// Starts a campaign without end in `out`, and signals it once it has saved something.
fn interrupt(dir: &Path, line: &str, signal: &str) -> (Option<i32>, String) {
    let mut child = start(dir, &format!("{line} --for 1h --threads 1 --out out"));
    while saved_runs(&dir.join("out")) == 0 && child.try_wait().unwrap().is_none() {
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    Command::new("sh").args(["-c", &format!("kill -{signal} {}", child.id())]).status().unwrap();
    ending(child.wait_with_output().unwrap())
}

#[test]
fn exit_codes_tell_clean_from_violation_from_bad_usage() {
    let dir = tempdir().unwrap();
    let json: Value =
        serde_json::from_str(&run(dir.path(), "fuzz --engine si --runs 30 --out a --format json", 0))
            .unwrap();
    assert_eq!((&json["format"], &json["results"][0]["expect"]), (&1.into(), &"snapshot-isolation".into()));
    run(dir.path(), "fuzz --engine ssi --for 50ms --out b", 0);
    run(dir.path(), &format!("{SKEWED} --runs 50 --out c"), 1);
    run(dir.path(), "merge c --out d", 1);
    run(dir.path(), "replay d/findings/si_G2-item-rw-rw.json", 1);
    assert!(run(dir.path(), "replay d/findings/si_G2-item-rw-rw.json --engine 2pl", 0).contains("waits for"));
    let refused = [
        ("fuzz --engine none --runs 1 --out e", "--expect"),
        ("fuzz --engine si --out e", "--runs"),
        ("fuzz --engine si --runs 1 --shard 2/2 --out e", "K from 0 to N - 1"),
        ("fuzz --engine si --for 10 --out e", "90s, 10m or 2h"),
        ("fuzz --engine si --engine SI --runs 1 --out e", "named twice"),
        ("fuzz --engine ssi --runs 30 --out a", "holds another campaign"),
        ("merge a nowhere --out e", "nowhere/campaign.json"),
    ];
    for (line, message) in refused {
        assert!(run(dir.path(), line, 2).contains(message), "{line}");
    }
}

#[test]
fn ctrl_c_ends_it_cleanly_as_incomplete() {
    let dir = tempdir().unwrap();
    let (code, printed) = interrupt(dir.path(), "fuzz --engine ssi", "INT");
    assert!(code == Some(3) && printed.contains("The same command resumes it"), "{printed}");
    assert!(fs::read_to_string(dir.path().join("out/summary.json")).unwrap().contains("\"complete\": false"));
}

#[test]
fn after_kill_9_it_resumes_to_the_same_files() {
    let dir = tempdir().unwrap();
    assert_eq!(interrupt(dir.path(), SKEWED, "KILL").0, None);
    let runs = saved_runs(&dir.path().join("out")) + 50;
    let printed =
        ["out", "whole"].map(|out| run(dir.path(), &format!("{SKEWED} --runs {runs} --out {out}"), 1));
    assert_eq!(printed[0], printed[1]);
    assert_eq!(files(&dir.path().join("out")), files(&dir.path().join("whole")));
}

#[test]
fn a_full_disk_leaves_nothing_half_written() {
    let (dir, line) = (tempdir().unwrap(), format!("{SKEWED} --runs 50"));
    // The state fits in two blocks, and a finding does not.
    let limited = ["-c", &format!("ulimit -f 2; exec \"$0\" {line} --out out"), TXPLORE];
    let (code, printed) = ending(Command::new("sh").args(limited).current_dir(&dir).output().unwrap());
    assert!(code == Some(2) && printed.contains("Not yet saved"), "{printed}");
    assert_eq!(
        files(&dir.path().join("out")).into_keys().collect::<Vec<_>>(),
        [".lock", "campaign.json"].map(Path::new)
    );
    ["out", "whole"].iter().for_each(|out| drop(run(dir.path(), &format!("{line} --out {out}"), 1)));
    assert_eq!(files(&dir.path().join("out")), files(&dir.path().join("whole")));
}

#[test]
fn a_damaged_or_newer_finding_is_named() {
    let (dir, good) = (tempdir().unwrap(), fs::read_to_string(sample(ENGINE_FINDING)).unwrap());
    let cases = [
        (String::new(), "is damaged"),
        ("[1]".to_owned(), "is damaged"),
        (good[..good.len() / 2].to_owned(), "is damaged"),
        (fs::read_to_string(sample("campaign-1/campaign.json")).unwrap(), "is no finding"),
        (good.replace("\"format\": 1", "\"format\": 2"), "has format 2"),
        (good.replace("\"workload\": \"", "\"workload\": \"x9 "), "`x9`"),
        (good.replace("\"schedule\": \"T", "\"schedule\": \"X"), "`X"),
        (good.replace("\"schedule\": \"", "\"schedule\": \"T1 "), "is damaged"),
        (good.replace("\"schedule\": \"T", "\"schedule\": \"\", \"was\": \"T"), "is damaged"),
        (good.replace("\"engine\": \"si\"", "\"engine\": \"mine\""), "unknown engine `mine`"),
        (fs::read_to_string(sample("store-finding-1.json")).unwrap(), ".replay(\""),
    ];
    for (text, message) in cases {
        fs::write(dir.path().join("f.json"), text).unwrap();
        let printed = run(dir.path(), "replay f.json", 2);
        assert!(printed.contains(message) && printed.contains("f.json"), "{message}: {printed}");
    }
}
