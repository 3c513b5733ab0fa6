//! `txplore matrix`.

use txplore_checker::Anomaly;
use txplore_engine::EngineSpec;
use txplore_reports::Explained;
use txplore_sim::generate::Bound;
use txplore_sim::matrix::Matrix;

use crate::exit::{Failure, Outcome};
use crate::flags::{Output, Search, Simulation};
use crate::progress::Progress;

/// Find which anomalies each engine allows, from generated workloads
#[derive(clap::Args)]
#[command(after_help = "Example:\n  txplore matrix --engine si --explain G2-item")]
pub struct Args {
    /// An engine such as `si` or `2pl:level=read-committed`; may be repeated [default: the main six and `none`]
    #[arg(long)]
    engine: Vec<String>,
    /// Every engine and option
    #[arg(long, conflicts_with = "engine")]
    all: bool,
    /// Which workloads to exhaust: quick, default or deep
    #[arg(long, default_value = "default")]
    bound: Bound,
    /// Show the witness of one anomaly step by step
    #[arg(long, value_name = "ANOMALY")]
    explain: Option<Anomaly>,
    /// Also count waits, aborts and old versions on seeded workloads
    #[arg(long, conflicts_with = "explain")]
    costs: bool,
    #[command(flatten)]
    simulation: Simulation,
    #[command(flatten)]
    search: Search,
    #[command(flatten)]
    output: Output,
}

pub fn run(args: Args) -> Result<Outcome, Failure> {
    let engines = match (args.all, &args.engine[..]) {
        (true, _) => EngineSpec::all(),
        (false, []) => [EngineSpec::main_six(), vec!["none".parse()?]].concat(),
        (false, names) => names.iter().map(|name| name.parse()).collect::<Result<_, _>>()?,
    };
    let progress = Progress::new(engines.len() as u64, "engines");
    let (settings, mut options) = (args.simulation.settings(), args.search.start()?);
    let on_states = |states| progress.add_states(states);
    options.progress = Some(&on_states);
    if let Some(anomaly) = args.explain {
        let matrix = Matrix::search_for(anomaly, &engines, args.bound, settings, options)?;
        drop(progress);
        let is_settled = matrix.engines.iter().all(|row| row.complete || row.allowed().contains(anomaly));
        args.output.show(&Explained { anomaly, matrix })?;
        return Ok(Outcome::of(false, is_settled));
    }
    let mut matrix = Matrix::search(&engines, args.bound, settings, options, || progress.add_parts(1))?;
    if args.costs {
        matrix.add_costs(&engines)?;
    }
    drop(progress);
    args.output.show(&matrix)?;
    Ok(Outcome::of(false, matrix.is_complete()))
}
