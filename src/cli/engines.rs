//! `txplore engines`.

use txplore_reports::EngineList;

use crate::exit::{Failure, Outcome};
use crate::flags::Output;

/// List the engines and their options
#[derive(clap::Args)]
#[command(after_help = "Example:\n  txplore engines")]
pub struct Args {
    #[command(flatten)]
    output: Output,
}

pub fn run(args: Args) -> Result<Outcome, Failure> {
    args.output.show(&EngineList::built_in())?;
    Ok(Outcome::Clean)
}
