//! The isolation matrix, as a whole process.

use anyhow::{Result, ensure};

use crate::harness::Target::{AtLeast, AtMost};
use crate::harness::{Measured, against_first_release, median, report, txplore};

fn matrix(runs: usize, flags: &str) -> Result<Measured> {
    let run = median(runs, txplore()?.arg("matrix").args(flags.split(' ')))?;
    ensure!(run.code == Some(0), "`matrix {flags}` did not finish");
    Ok(run)
}

const SIX: &str = "--engine 2pl --engine mvto --engine mv2pl --engine si --engine ssi --engine occ";

pub fn default() -> Result<()> {
    let (two, one) = (matrix(3, "--threads 2")?, matrix(3, "--threads 1")?);
    ensure!(one.stdout == two.stdout, "the output depends on the number of threads");
    against_first_release(7, "matrix --threads 2", 0, 3.0)?;
    report("  peak memory", two.peak_mib, "MiB", AtMost(1024.0));
    report("  2 threads against 1", one.seconds / two.seconds, "times", AtLeast(1.8));
    report(
        "default matrix, the six engines",
        matrix(3, &format!("--threads 2 {SIX}"))?.seconds,
        "s",
        AtMost(5.0),
    );
    Ok(())
}

pub fn all() -> Result<()> {
    against_first_release(3, "matrix --threads 2 --all", 0, 3.0)
}

pub fn deep() -> Result<()> {
    against_first_release(3, &format!("matrix --threads 2 --bound deep {SIX}"), 0, 3.0)
}

pub fn first_witness() -> Result<()> {
    for anomaly in ["G2-item", "read-only"] {
        let run = matrix(5, &format!("--engine si --explain {anomaly}"))?;
        ensure!(run.stdout.contains(&format!("si allows {anomaly}")), "{anomaly} was not found");
        report(&format!("{anomaly} under si, from generated workloads"), run.seconds, "s", AtMost(1.0));
    }
    Ok(())
}
