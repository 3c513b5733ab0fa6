//! Exhausting one workload, beside Stateright and SPIN. Each search is a process of its own on two
//! threads (SPIN has one), and must give the same answer as ours.

mod packed;
mod same_engine;
mod spin;

use std::process::Command;

use anyhow::{Result, bail, ensure};
use txplore_checker::Anomalies;
use txplore_engine::EngineSpec;
use txplore_sim::explorer::{SearchOptions, explore_parallel};
use txplore_sim::factored::search_workload;
use txplore_sim::generate::KvWorkload;
use txplore_sim::{Machine, RunChecker, Settings};

use crate::harness::Target::{AtLeast, AtMost};
use crate::harness::{Measured, measure, median, report};

/// The hidden command under which this program runs one search.
pub const CONTESTANT: &str = "--contestant";

/// What every search must agree on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Answer {
    outcomes: u64,
    serializable: bool,
}

fn workloads() -> Result<Vec<(String, KvWorkload)>> {
    let others = [
        ("audits", "rows=3 s w1 | s w3 | r1 r3 w5 | r5 r1 w3 | s r1 | r3 w1 r5"),
        ("transfers", "rows=3 r1 w1 w3 | r3 w3 w5 | r5 w5 w1 | s s | r1 r5 w3 | s w5"),
        ("counters", "rows=4 r1 w1 s | r1 w1 r3 | r3 w3 s | r5 w5 r7 | r7 w7 r1 | s w7 r3"),
    ];
    let rings = (5..=7).map(|size| Ok((format!("ring of {size}"), KvWorkload::ring(size, 4))));
    rings.chain(others.map(|(name, text)| Ok((name.to_owned(), text.parse()?)))).collect()
}

/// As `explore` does it: factored where that pays, and otherwise on all threads.
fn ours(machine: &Machine) -> Result<Answer> {
    let mut serializable = true;
    let factored = search_workload(machine, &SearchOptions::default(), &mut |_, all| {
        serializable &= all.iter().all(|found| found.is_empty());
    });
    if let Some(coverage) = factored {
        return Ok(Answer { outcomes: coverage.ends, serializable });
    }
    let (coverage, tallies) = explore_parallel(
        machine,
        &SearchOptions::default(),
        |(checker, found): &mut (RunChecker, Anomalies), end| {
            *found |= checker.anomalies(machine, end);
        },
    );
    ensure!(coverage.complete, "the search ran out of budget");
    Ok(Answer { outcomes: coverage.ends, serializable: tallies.iter().all(|(_, found)| found.is_empty()) })
}

pub fn contestant(arguments: &[String]) -> Result<()> {
    let [who, engine, workload, threads] = arguments else {
        bail!("expected a contestant, an engine, a workload and threads")
    };
    let (workload, threads): (KvWorkload, usize) = (workload.parse()?, threads.parse()?);
    let machine =
        Machine::new(&workload.workload(), engine.parse::<EngineSpec>()?.engine(), Settings::default())?;
    let answer = match who.as_str() {
        "txplore" => {
            rayon::ThreadPoolBuilder::new().num_threads(threads).build()?.install(|| ours(&machine))?
        }
        "stateright" => same_engine::search(machine, threads),
        "packed" => packed::search(&workload, threads),
        _ => bail!("unknown contestant `{who}`"),
    };
    println!("{answer:?}");
    Ok(())
}

/// Short runs are repeated, since their times vary most.
fn timed(command: &mut Command) -> Result<Measured> {
    let first = measure(command)?;
    ensure!(first.code == Some(0), "{command:?} failed");
    if first.seconds < 2.0 { median(5, command) } else { Ok(first) }
}

fn run(who: &str, engine: &str, workload: &KvWorkload, threads: usize) -> Result<Measured> {
    timed(Command::new(std::env::current_exe()?).args([
        CONTESTANT,
        who,
        engine,
        &workload.to_string(),
        &threads.to_string(),
    ]))
}

/// The ratios of a peer's time and memory to ours.
#[derive(Default)]
struct Ratios(Vec<[f64; 2]>);

impl Ratios {
    fn add(&mut self, case: &str, ours: &Measured, peer: &Measured) -> Result<()> {
        ensure!(
            ours.stdout == peer.stdout,
            "{case}: we say {}, the peer {}",
            ours.stdout.trim(),
            peer.stdout.trim()
        );
        let ratios = [peer.seconds / ours.seconds, peer.peak_mib / ours.peak_mib];
        let figures = |run: &Measured| format!("{:8.3} s {:5.0} MiB", run.seconds, run.peak_mib);
        println!(
            "{case:<32} txplore {}   peer {}   {:6.1} times as fast",
            figures(ours),
            figures(peer),
            ratios[0]
        );
        self.0.push(ratios);
        Ok(())
    }

    fn geometric_means(&self) -> [f64; 2] {
        [0, 1]
            .map(|at| (self.0.iter().map(|ratios| ratios[at].ln()).sum::<f64>() / self.0.len() as f64).exp())
    }
}

/// The peer needs many minutes for some rings of 7, so each engine is a benchmark of its own.
pub fn against_stateright(engine: &str, target: f64) -> Result<()> {
    let mut ratios = Ratios::default();
    for (name, workload) in workloads()? {
        let [ours, peer] = ["txplore", "stateright"].map(|who| run(who, engine, &workload, 2));
        ratios.add(&format!("{name}, {engine}"), &ours?, &peer?)?;
    }
    let [speed, memory] = ratios.geometric_means();
    report(&format!("speed against Stateright on {engine}"), speed, "times", AtLeast(target));
    report("  its memory against ours", memory, "times", AtLeast(10.0));
    Ok(())
}

pub fn against_si_models() -> Result<()> {
    let (mut packed, mut promela) = (Ratios::default(), Ratios::default());
    for (name, workload) in workloads()? {
        let ours = run("txplore", "si", &workload, 2)?;
        packed.add(&format!("{name}, packed Stateright"), &ours, &run("packed", "si", &workload, 2)?)?;
        promela.add(&format!("{name}, SPIN"), &ours, &spin::search(&workload)?)?;
    }
    report(
        "speed against Stateright with a packed model of SI",
        packed.geometric_means()[0],
        "times",
        AtLeast(2.0),
    );
    report(
        "speed against SPIN, without its compile time",
        promela.geometric_means()[0],
        "times",
        AtLeast(2.0),
    );
    Ok(())
}

pub fn rings() -> Result<()> {
    report("ring of 6 under si", run("txplore", "si", &KvWorkload::ring(6, 4), 2)?.seconds, "s", AtMost(2.0));
    let [two, one] = [2, 1].map(|threads| run("txplore", "si", &KvWorkload::ring(8, 4), threads));
    let (two, one) = (two?, one?);
    ensure!(one.stdout == two.stdout, "the answer depends on the number of threads");
    report("ring of 8 under si", two.seconds, "s", AtMost(60.0));
    report("  peak memory", two.peak_mib, "MiB", AtMost(4096.0));
    report("  2 threads against 1", one.seconds / two.seconds, "times", AtLeast(1.8));
    Ok(())
}
