//! `txplore latches`.

use txplore_latches::{FanOut, Protocol, Scenario, Suite, Tree, check, replay};
use txplore_reports::{LatchReport, LatchRun};

use crate::exit::{Failure, Outcome};
use crate::flags::{Output, Search};
use crate::progress::Progress;

/// Check B+ tree latching protocols over all interleavings
#[derive(clap::Args)]
#[command(after_help = after_help())]
pub struct Args {
    /// One of the protocols below; may be repeated [default: the four sound ones]
    #[arg(long)]
    protocol: Vec<Protocol>,
    /// The flawed protocols too
    #[arg(long, conflicts_with = "protocol")]
    all: bool,
    /// The most children of a node, 3 or 4 [default: both for named trees, 3 with --operations or lists]
    #[arg(long, value_name = "N")]
    fan_out: Option<FanOut>,
    /// leaf, short, sparse, mixed, full, or lists such as '((10 20) (30))'; may be repeated [default: all five]
    #[arg(long)]
    tree: Vec<String>,
    /// Search every choice of N operations, 1 to 4 [default: of 2, and some of 3]
    #[arg(long, value_name = "N", conflicts_with = "operations")]
    size: Option<usize>,
    /// Search only these, such as 'insert 15, delete 20, lookup 10, scan 10..30'
    #[arg(long, value_name = "LIST", requires = "tree")]
    operations: Option<String>,
    /// Show one run instead: the number of the operation that takes each step, such as '1 1 2'
    #[arg(long, value_name = "STEPS", requires_all = ["operations", "protocol"])]
    schedule: Option<String>,
    #[command(flatten)]
    search: Search,
    #[command(flatten)]
    output: Output,
}

fn after_help() -> String {
    let protocols: String = Protocol::all().map(|it| format!("  {it:<21}{}\n", it.summary())).collect();
    format!(
        "Protocols:\n{protocols}\nExample:\n  txplore latches --protocol crabbing --protocol b-link --tree sparse"
    )
}

impl Args {
    fn protocols(&self) -> Vec<Protocol> {
        match (self.all, &self.protocol[..]) {
            (true, _) => Protocol::all().collect(),
            (false, []) => Protocol::SOUND.to_vec(),
            (false, chosen) => chosen.to_vec(),
        }
    }

    fn trees(&self) -> Result<Vec<Tree>, Failure> {
        let texts: Vec<&str> = if self.tree.is_empty() {
            Tree::names().collect()
        } else {
            self.tree.iter().map(String::as_str).collect()
        };
        let mut trees = Vec::new();
        for text in texts {
            trees.push(Tree::parse(text, self.fan_out.unwrap_or(FanOut::THREE))?);
            if self.fan_out.is_none() && self.operations.is_none() && !text.contains(['(', '[']) {
                trees.push(Tree::parse(text, FanOut::FOUR)?);
            }
        }
        Ok(trees)
    }
}

pub fn run(args: Args) -> Result<Outcome, Failure> {
    let (protocols, trees) = (args.protocols(), args.trees()?);
    let suite = match (&args.operations, &trees[..], args.size) {
        (None, _, None) => Suite::standard(&trees)?,
        (None, _, Some(size)) => Suite::every_choice(&trees, size)?,
        (Some(operations), [tree], _) => {
            let scenario = Scenario::parse(tree.clone(), operations)?;
            if let Some(schedule) = &args.schedule {
                let [protocol] = protocols[..] else {
                    return Err(Failure::new("--schedule takes one --protocol"));
                };
                let report = LatchRun { run: replay(protocol, scenario, schedule)? };
                args.output.show(&report)?;
                return Ok(Outcome::of(report.run.harm.is_some(), true));
            }
            Suite::of(scenario)
        }
        (Some(_), ..) => return Err(Failure::new("--operations takes one --tree")),
    };
    let options = args.search.start()?;
    let progress = Progress::new((suite.scenarios() * protocols.len()) as u64, "scenarios");
    let results: Vec<_> = protocols
        .iter()
        .map(|&protocol| check(protocol, &suite, &options, &|done| progress.add_parts(done)))
        .collect();
    drop(progress);
    let outcome =
        Outcome::of(results.iter().any(|it| !it.violations.is_empty()), results.iter().all(|it| it.complete));
    args.output.show(&LatchReport { bound: suite.description().to_owned(), results })?;
    Ok(outcome)
}
