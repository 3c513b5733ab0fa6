//! Running a command under measurement, and printing a figure beside its target.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::OnceLock;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use wait4::Wait4;

/// The root of the repository.
pub fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

/// A command that runs `$TXPLORE`, or else a fresh release build.
pub fn txplore() -> Result<Command> {
    static BUILT: OnceLock<bool> = OnceLock::new();
    if let Some(path) = std::env::var_os("TXPLORE") {
        return Ok(Command::new(path));
    }
    let build = || Command::new("cargo").args(["build", "--release", "--quiet"]).current_dir(root()).status();
    ensure!(*BUILT.get_or_init(|| build().is_ok_and(|status| status.success())), "the release build failed");
    Ok(Command::new(root().join("target/release/txplore")))
}

const FIRST_RELEASE: &str = "afa9478";

/// A command that runs `$TXPLORE_FIRST`, or else a build of the first release, which is kept.
pub fn first_release() -> Result<Command> {
    if let Some(path) = std::env::var_os("TXPLORE_FIRST") {
        return Ok(Command::new(path));
    }
    let folder = root().join("target").join(FIRST_RELEASE);
    let binary = folder.join("target/release/txplore");
    if !binary.exists() {
        std::fs::create_dir_all(&folder)?;
        let archive = folder.join("sources.tar");
        succeed(
            Command::new("git").args(["archive", FIRST_RELEASE, "-o"]).arg(&archive).current_dir(root()),
        )?;
        succeed(Command::new("tar").arg("xf").arg(&archive).current_dir(&folder))?;
        let build = ["build", "--release", "--quiet", "--target-dir", "target"];
        succeed(Command::new("cargo").args(build).current_dir(&folder))?;
    }
    Ok(Command::new(binary))
}

fn succeed(command: &mut Command) -> Result<()> {
    ensure!(command.status()?.success(), "{command:?} failed");
    Ok(())
}

/// Reports how many times as fast as the first release a command is. Both must exit with `code`.
pub fn against_first_release(runs: usize, arguments: &str, code: i32, target: f64) -> Result<()> {
    let run = |mut command: Command| measure(command.args(arguments.split(' ')));
    let pair = || Ok([run(first_release()?)?, run(txplore()?)?]);
    let [first, now] = median_by(runs, pair, |[first, now]| first.seconds / now.seconds)?;
    ensure!(first.code == Some(code) && now.code == Some(code), "`{arguments}` did not finish");
    println!(
        "`{arguments}`: {:.1} s and {:.0} MiB; the first release {:.1} s",
        now.seconds, now.peak_mib, first.seconds
    );
    report(
        "  speed against the first release",
        first.seconds / now.seconds,
        "times",
        Target::AtLeast(target),
    );
    Ok(())
}

/// The one of `runs` with the median `figure`. The speed of a shared host drifts, so two that are compared
/// take turns within each run.
pub fn median_by<T>(
    runs: usize,
    mut run: impl FnMut() -> Result<T>,
    figure: impl Fn(&T) -> f64,
) -> Result<T> {
    let mut all = (0..runs).map(|_| run()).collect::<Result<Vec<_>>>()?;
    all.sort_by(|a, b| figure(a).total_cmp(&figure(b)));
    Ok(all.swap_remove(runs / 2))
}

/// One run of a whole process.
#[derive(Clone, Debug)]
pub struct Measured {
    pub seconds: f64,
    pub peak_mib: f64,
    pub code: Option<i32>,
    pub stdout: String,
}

pub fn measure(command: &mut Command) -> Result<Measured> {
    let start = Instant::now();
    let mut child =
        command.stdout(Stdio::piped()).spawn().with_context(|| format!("cannot start {command:?}"))?;
    let mut stdout = String::new();
    child.stdout.take().context("the output is piped")?.read_to_string(&mut stdout)?;
    let usage = child.wait4()?;
    let peak_mib = usage.rusage.maxrss as f64 / f64::from(1 << 20);
    Ok(Measured { seconds: start.elapsed().as_secs_f64(), peak_mib, code: usage.status.code(), stdout })
}

/// The run with the median time among `runs`.
pub fn median(runs: usize, command: &mut Command) -> Result<Measured> {
    median_by(runs, || measure(command), |run| run.seconds)
}

#[derive(Clone, Copy, Debug)]
pub enum Target {
    AtMost(f64),
    AtLeast(f64),
}

/// Prints one line. A missed target is marked, and is no error.
pub fn report(what: &str, measured: f64, unit: &str, target: Target) {
    let (words, limit, met) = match target {
        Target::AtMost(limit) => ("at most", limit, measured <= limit),
        Target::AtLeast(limit) => ("at least", limit, measured >= limit),
    };
    println!(
        "{what:<60} {measured:>10.3} {unit:<6} target {words} {limit}{}",
        if met { "" } else { "  MISSED" }
    );
}
