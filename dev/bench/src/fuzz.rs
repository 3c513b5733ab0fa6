//! Campaigns: checked schedules a second, and memory over ten minutes.

use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use txplore_checker::Level;
use txplore_engine::EngineSpec;
use txplore_sim::fuzz::{Hunt, Target as FuzzTarget, claimed_level};
use txplore_sim::generate::RandomShape;

use crate::harness::Target::{AtLeast, AtMost};
use crate::harness::{Measured, first_release, measure, median_by, report, txplore};

const RUNS: u64 = 100_000;

/// Each schedule is drawn, run and judged for snapshot isolation, by the code that `fuzz` runs.
pub fn rate() -> Result<()> {
    let shape = RandomShape { min_ops: 3, ..RandomShape::new(3, 3) };
    let subject = FuzzTarget::engine_with_shape("si".parse()?, shape);
    let per_second = |seed| -> Result<f64> {
        let start = Instant::now();
        let sampled = subject.sample(Hunt::of(Level::SnapshotIsolation), seed, RUNS)?;
        ensure!(sampled.finding.is_none() && sampled.undecided == 0, "si does not keep its level");
        Ok(sampled.schedules as f64 / start.elapsed().as_secs_f64())
    };
    report("3 x 3 workloads on si, one thread", per_second(0)?, "/s", AtLeast(200_000.0));
    let (first, second) = rayon::join(|| per_second(1), || per_second(2));
    report("  the slower of two threads", first?.min(second?), "/s", AtLeast(200_000.0));
    let ssi = |mut command: Command| -> Result<f64> {
        command.args(["fuzz", "--threads", "1", "--seed", "1"]);
        let (run, schedules) = campaign(command, &["ssi".parse()?], "2s")?;
        Ok(schedules as f64 / run.seconds)
    };
    let pair = || Ok([ssi(first_release()?)?, ssi(txplore()?)?]);
    let [first, now] = median_by(9, pair, |[first, now]| now / first)?;
    println!("`fuzz --engine ssi` on one core: {now:.0} schedules a second; the first release {first:.0}");
    report("  speed against the first release", now / first, "times", AtLeast(2.0));
    Ok(())
}

pub fn soak() -> Result<()> {
    let mut engines = EngineSpec::all();
    engines.retain(|spec| claimed_level(spec) == Some(Level::Serializable));
    let lasting = |time| {
        let mut command = txplore()?;
        command.arg("fuzz");
        campaign(command, &engines, time)
    };
    let ((short, _), (long, schedules)) = (lasting("1m")?, lasting("10m")?);
    println!(
        "{} engines that claim serializability, 10 minutes: nothing in {schedules} schedules",
        engines.len()
    );
    let what = format!("peak memory against that of 1 minute ({:.0} MiB)", short.peak_mib);
    report(&what, long.peak_mib / short.peak_mib, "times", AtMost(1.25));
    Ok(())
}

/// A campaign that must find nothing, and how many schedules it checked.
fn campaign(mut command: Command, engines: &[EngineSpec], time: &str) -> Result<(Measured, u64)> {
    let out = tempfile::tempdir()?;
    command.args(["--format", "json", "--for", time, "--out"]).arg(out.path());
    let run = measure(command.args(engines.iter().flat_map(|spec| ["--engine", spec.name()])))?;
    ensure!(run.code == Some(0), "the campaign did not pass; see {}", out.keep().display());
    let summary: serde_json::Value = serde_json::from_str(&run.stdout)?;
    let results = summary["results"].as_array().context("the summary has results")?;
    Ok((run, results.iter().filter_map(|results| results["schedules"].as_u64()).sum()))
}
