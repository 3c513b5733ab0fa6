//! Live servers as engines.

use std::borrow::Cow;
use std::ops::ControlFlow;

use clap::ValueEnum;
use txplore_engine::Isolation;
use txplore_reports::RunReport;
use txplore_servers::{Address, LiveRun, Order, Server, clean_up_on_interrupt, scenario_of};
use txplore_sim::explorer::SearchOptions;
use txplore_sim::generate::Sketch;
use txplore_sim::matrix::Matrix;
use txplore_sim::survey::{FinalState, Findings, OnServer, Survey};
use txplore_sim::{Settings, Trace, Workload};
use txplore_sql::Scenario;

use crate::exit::Failure;
use crate::progress::Progress;
use crate::source::{Content, Loaded};

/// The most runs of one workload that `explore` makes unless `--max-states` is given.
const USUAL_RUNS: u64 = 20_000;

const USUAL_SAMPLE: u64 = 300;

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
    /// How many random workloads a server runs, besides the models' witnesses [default: 300]
    #[arg(long, value_name = "N")]
    sample: Option<u64>,
    /// The seed of the sample [default: 0]
    #[arg(long, value_name = "S")]
    seed: Option<u64>,
}

impl Measuring {
    pub fn check(&self, engines: &[String]) -> Result<(), Failure> {
        if self.sample.or(self.seed).is_some() && !engines.iter().any(|name| Address::is_meant(name)) {
            return Err(Failure::new(
                "--sample and --seed are for live servers; a simulated engine is exhausted",
            ));
        }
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
                let sample = (self.sample.unwrap_or(USUAL_SAMPLE), self.seed.unwrap_or(0));
                let row = server.measure(matrix.bound, matrix.settings, options, sample)?;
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

/// The SQL of one variant of what was loaded.
fn as_sql(loaded: &Loaded, variant: usize) -> Result<(Cow<'_, Scenario>, Workload), Failure> {
    match &loaded.content {
        Content::Sql(chosen) => Ok((Cow::Borrowed(&chosen.scenario), loaded.subject().workload(variant))),
        Content::Generated(_, sketch) => {
            let scenario = scenario_of(sketch)?;
            let workload = scenario.workload(&[]);
            Ok((Cow::Owned(scenario), workload))
        }
        _ => Err(Failure::new("a live server runs SQL, not textbook notation")),
    }
}

/// One run, and whether its anomalies are known.
pub fn run(
    server: &mut Server,
    loaded: &Loaded,
    mut settings: Settings,
    schedule: Option<&str>,
    expect: txplore_checker::Level,
) -> Result<(RunReport, bool), Failure> {
    settings.timing = expect.needs_timing();
    let (scenario, workload) = as_sql(loaded, 0)?;
    let steps = schedule.map(|words| Server::parse_schedule(&workload, words)).transpose()?;
    let run =
        server.run(&scenario, &workload, settings, steps.as_deref().map_or(Order::InTurn, Order::Roughly))?;
    let mut notes = vec![format!("Transactions that name no level ran at {}.", server.level())];
    if steps.is_some_and(|steps| !run.steps().take(steps.len()).eq(steps)) {
        notes.push(
            "The server did not allow the schedule as given: a client waited or had finished.".to_owned(),
        );
    }
    notes.extend(
        run.unexplained
            .iter()
            .map(|answer| format!("The anomalies are unknown, since no versions explain this: {answer}.")),
    );
    let mut trace = run.trace;
    trace.keep_only(expect.reported());
    let report = RunReport {
        name: loaded.name.clone(),
        engine: server.name(),
        violated: [trace.broken_asserts.clone(), loaded.subject().broken_invariants(&run.changes)].concat(),
        final_state: Some(FinalState::new(&workload.db, &run.changes)),
        db: workload.db,
        trace,
        with_engine_state: false,
        notes,
    };
    Ok((report, run.unexplained.is_none()))
}

pub fn explore(
    server: &mut Server,
    loaded: &Loaded,
    survey: &Survey,
    max_states: u64,
    progress: &Progress,
) -> Result<Findings, Failure> {
    let most_runs = if max_states == SearchOptions::default().max_states { USUAL_RUNS } else { max_states };
    let (mut recorder, mut facts, mut complete) =
        (survey.recorder(&server.name()), OnServer::default(), true);
    facts.level = server.level().to_string().replace(' ', "-");
    for variant in 0..loaded.subject().variants() {
        let ((scenario, workload), mut runs) = (as_sql(loaded, variant)?, 0);
        let mut visit = |run: LiveRun| {
            recorder.add(variant, &run.trace, run.committed, &run.changes);
            facts.unexplained = facts.unexplained.take().or(run.unexplained);
            progress.add_states(1);
            runs += 1;
            if runs < most_runs { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        match survey.share(variant) {
            None => complete &= server.explore(&scenario, &workload, survey.settings(), visit)?,
            Some((seed, share)) => {
                for index in (0..share).map(|run| run ^ (variant as u64) << 40) {
                    let _ = visit(server.run(
                        &scenario,
                        &workload,
                        survey.settings(),
                        Order::Random { seed, index },
                    )?);
                }
                complete = false;
            }
        }
        progress.add_parts(1);
    }
    Ok(recorder.finish(complete, facts))
}
