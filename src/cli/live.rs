//! Live servers as engines.

use clap::ValueEnum;
use txplore_engine::Isolation;
use txplore_servers::{Address, LiveRun, Order, Server, clean_up_on_interrupt, scenario_of};
use txplore_sim::explorer::SearchOptions;
use txplore_sim::generate::Sketch;
use txplore_sim::matrix::Matrix;
use txplore_sim::{Settings, Trace};

use crate::exit::Failure;

#[derive(Clone, Copy, ValueEnum)]
enum Level {
    #[value(alias = "read uncommitted", alias = "read_uncommitted")]
    ReadUncommitted,
    #[value(alias = "read committed", alias = "read_committed")]
    ReadCommitted,
    #[value(alias = "repeatable read", alias = "repeatable_read")]
    RepeatableRead,
    Serializable,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Live servers (--engine postgres://... or mysql://...)")]
pub struct Live {
    /// The level of transactions that name none [default: the server's]
    #[arg(long, value_enum, ignore_case = true)]
    level: Option<Level>,
}

impl Live {
    /// Fails if an address is not valid, or if `--level` would be ignored.
    pub fn check<'a>(&self, engines: impl IntoIterator<Item = &'a String>) -> Result<(), Failure> {
        let addresses = engines.into_iter().filter(|name| Address::is_meant(name)).map(|name| name.parse());
        if addresses.collect::<Result<Vec<Address>, _>>()?.is_empty() && self.level.is_some() {
            let hint = "a simulated engine has its level in its name, as in postgres:level=serializable";
            return Err(Failure::new(format!("--level is for live servers; {hint}")));
        }
        Ok(())
    }

    /// `None` if `engine` is no address.
    pub fn connect(&self, engine: &str) -> Result<Option<Server>, Failure> {
        if !Address::is_meant(engine) {
            return Ok(None);
        }
        let level = self.level.map(|level| match level {
            Level::ReadUncommitted => Isolation::ReadUncommitted,
            Level::ReadCommitted => Isolation::ReadCommitted,
            Level::RepeatableRead => Isolation::RepeatableRead,
            Level::Serializable => Isolation::Serializable,
        });
        clean_up_on_interrupt();
        Ok(Some(Server::connect(&engine.parse()?, level)?))
    }

    /// Like [`connect`](Self::connect), for a command that has one engine.
    pub fn connect_only(&self, engine: &String) -> Result<Option<Server>, Failure> {
        self.check([engine])?;
        self.connect(engine)
    }
}

/// How `matrix` measures a server.
#[derive(clap::Args)]
pub struct Measuring {
    #[command(flatten)]
    live: Live,
    /// How many random workloads a server runs, besides the models' witnesses
    #[arg(long, value_name = "N", default_value_t = 300)]
    sample: u64,
    /// The seed of the sample
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,
}

impl Measuring {
    pub fn check(&self, engines: &[String]) -> Result<(), Failure> {
        self.live.check(engines)
    }

    /// Adds a row for each server among `engines` to the `matrix` of the others.
    pub fn with_rows(
        &self,
        mut matrix: Matrix,
        engines: &[String],
        options: SearchOptions,
    ) -> Result<Matrix, Failure> {
        for (place, name) in engines.iter().enumerate() {
            if let Some(mut server) = self.live.connect(name)? {
                let row = server.measure(matrix.bound, matrix.settings, options, (self.sample, self.seed))?;
                matrix.engines.insert(place, row);
            }
        }
        Ok(matrix)
    }
}

/// Runs a generated workload as nearly in the order of `schedule` as the server's waits allow.
pub fn replay(
    server: &mut Server,
    workload: &Sketch,
    settings: Settings,
    schedule: &str,
) -> Result<Trace, Failure> {
    let scenario = scenario_of(workload)?;
    let workload = scenario.workload(&[]);
    let steps = Server::parse_schedule(&workload, schedule)?;
    match server.run(&scenario, &workload, settings, Order::Roughly(&steps))? {
        LiveRun { unexplained: Some(answer), .. } => {
            Err(Failure::new(format!("cannot tell what the server read: {answer}")))
        }
        LiveRun { trace, .. } => Ok(trace),
    }
}
