//! `txplore merge`.

use std::path::PathBuf;

use crate::exit::{Failure, Outcome};
use crate::fuzz::Destination;

/// Join the shards of a campaign
#[derive(clap::Args)]
#[command(after_help = "Example:
  txplore fuzz --engine ssi --runs 200 --shard 0/2 --out shard-0
  txplore fuzz --engine ssi --runs 200 --shard 1/2 --out shard-1
  txplore merge shard-0 shard-1 --out merged")]
pub struct Args {
    /// The folder of each shard, in any order
    #[arg(value_name = "DIR", required = true)]
    shards: Vec<PathBuf>,
    #[command(flatten)]
    destination: Destination,
}

pub fn run(args: Args) -> Result<Outcome, Failure> {
    args.destination.show(&txplore::campaign::merge(&args.shards, &args.destination.out)?)
}
