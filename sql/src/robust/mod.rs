//! Robustness: whether every interleaving of any number of calls, with any arguments and any rows, is
//! serializable.
//!
//! `derive` turns programs into accesses, and `chain` looks for a split schedule among them. If
//! there is none, that is the proof. If there is one, `witness` tries to run it on the engine.

mod access;
mod allocate;
mod chain;
mod conflict;
mod cycle;
mod derive;
mod engines;
mod equalities;
mod explain;
mod promote;
mod split;
mod templates;
mod witness;

use std::ops::ControlFlow;

use chain::Search;
pub use cycle::Reason;
use cycle::{Cycle, Rules};
use engines::Protocol;
pub use engines::{Level, Uncovered};
pub use explain::{Graph, Suspect};
pub(crate) use promote::{Promotable, Promotions};
use rustc_hash::FxHashSet;
use serde::Serialize;
pub(crate) use templates::Promotion;
use templates::{Templates, Variant};
use txplore_engine::EngineSpec;
use txplore_sim::{Conflicts, Line, Settings};
use witness::Confirmer;
pub use witness::Witness;

use crate::Scenario;

/// Under each set of rules, so many cycles are gathered for each transaction, and so many of all are tried.
const CYCLES_GATHERED: usize = 24;
const CYCLES_TRIED: usize = 48;

/// The answer for one scenario on one engine.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Robustness {
    pub verdict: Decision,
    /// Each transaction with its level.
    pub levels: Vec<(String, Level)>,
    /// The scenario names isolation levels, and the engine has none.
    pub ignores_levels: bool,
    /// See [`Scenario::cautions`].
    pub cautions: Vec<String>,
    pub graph: Graph,
}

#[derive(Clone, Debug)]
pub enum Decision {
    Robust {
        /// By transaction: why no cycle can start at it.
        reasons: Vec<Reason>,
        /// The set-up's rows that statements name by constants and none deletes. They count as present.
        assumed_rows: Vec<String>,
    },
    NotRobust(Box<Witness>),
    Unknown {
        /// A cycle that may be possible, if one was found.
        cycle: Vec<Suspect>,
        obstacles: Vec<Obstacle>,
    },
}

/// Something that no proof can cover.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Obstacle {
    pub line: Line,
    pub reason: String,
}

impl Decision {
    /// `None` if that is unknown.
    pub fn is_robust(&self) -> Option<bool> {
        match self {
            Decision::Robust { .. } => Some(true),
            Decision::NotRobust(_) => Some(false),
            Decision::Unknown { .. } => None,
        }
    }
}

/// Fails for an engine that the theory does not cover.
pub fn ensure_covered(engine: &EngineSpec) -> Result<(), Uncovered> {
    Protocol::of(engine).map(drop)
}

/// Settles whether `scenario` is robust on `engine`. A plain client counts as a template without parameters.
pub fn examine(
    scenario: &Scenario,
    engine: &EngineSpec,
    settings: Settings,
) -> Result<Robustness, Uncovered> {
    let prover = Prover::new(scenario, Protocol::of(engine)?, settings.conflicts, Variant::default());
    let (templates, levels) = (prover.templates(), prover.templates().levels());
    let verdict = match prover.proof(&levels, 0) {
        Some(reasons) => Decision::Robust { reasons, assumed_rows: templates.assumed_rows() },
        None => refute(templates, &levels, engine, settings),
    };
    let graph = Search::new(templates, &levels, Rules::SOUND[0]).graph();
    let levels = templates.transactions.iter().map(|it| it.name.clone()).zip(levels).collect();
    let ignores_levels =
        !templates.protocol.is_postgres && templates.transactions.iter().any(|it| it.level.is_some());
    Ok(Robustness { verdict, levels, ignores_levels, cautions: scenario.cautions(engine), graph })
}

/// The lowest level on PostgreSQL for each transaction, in the order of the text, if any levels are
/// proved robust.
pub fn allocate(scenario: &Scenario, conflicts: Conflicts) -> Option<Vec<(String, Level)>> {
    let protocol = Protocol { is_postgres: true, level: Level::ReadCommitted };
    let prover = Prover::new(scenario, protocol, conflicts, Variant::default());
    let names = prover.templates().transactions.iter().map(|it| it.name.clone());
    prover.allocation().map(|levels| names.zip(levels).collect())
}

/// The level of each transaction on `engine`, in the order of the text.
pub(crate) fn levels(scenario: &Scenario, engine: &EngineSpec) -> Result<Vec<Level>, Uncovered> {
    Ok(Templates::new(scenario, Protocol::of(engine)?, Conflicts::Row, Variant::default()).levels())
}

/// Whether `scenario` is proved robust. It spends no time on a witness.
pub fn proves(scenario: &Scenario, engine: &EngineSpec, conflicts: Conflicts) -> Result<bool, Uncovered> {
    let prover = Prover::new(scenario, Protocol::of(engine)?, conflicts, Variant::default());
    Ok(prover.proves(&prover.templates().levels()))
}

/// The templates under the conflicts that were asked for, and then under any that have more edges.
struct Prover<'a>(Vec<Templates<'a>>);

impl<'a> Prover<'a> {
    fn new(scenario: &'a Scenario, protocol: Protocol, conflicts: Conflicts, variant: Variant) -> Self {
        let all =
            if conflicts.is_row() { &[Conflicts::Row][..] } else { &[Conflicts::Column, Conflicts::Row] };
        Prover(all.iter().map(|&it| Templates::new(scenario, protocol, it, variant)).collect())
    }

    fn templates(&self) -> &Templates<'a> {
        &self.0[0]
    }

    /// The ways to look for a proof, of which one is enough.
    fn views(&self) -> impl Iterator<Item = (&Templates<'a>, Rules)> {
        let covered = self.0.iter().filter(|templates| templates.obstacles.is_empty());
        covered.flat_map(|templates| {
            Rules::SOUND
                .into_iter()
                .take(1 + usize::from(templates.has_mere_locks()))
                .map(move |rules| (templates, rules))
        })
    }

    /// A reason for each transaction, starting with the one at `first`, where a cycle is likeliest.
    fn proof(&self, levels: &[Level], first: usize) -> Option<Vec<Reason>> {
        self.views().find_map(|(templates, rules)| {
            let search = Search::new(templates, levels, rules);
            (first..levels.len()).chain(0..first).map(|at| search.first_cycle(at).ok()?.err()).collect()
        })
    }

    fn proves_from(&self, levels: &[Level], first: usize) -> bool {
        self.proof(levels, first).is_some()
    }

    fn proves(&self, levels: &[Level]) -> bool {
        self.proves_from(levels, 0)
    }
}

fn refute(templates: &Templates, levels: &[Level], engine: &EngineSpec, settings: Settings) -> Decision {
    let (mut confirmer, mut tried) = (Confirmer::new(templates, engine, settings), Vec::new());
    // What was found before and not tried is no more promising under other rules.
    let mut seen = FxHashSet::default();
    let mut obstacles = templates.obstacles.clone();
    for rules in [Rules::PLAIN, Rules::UNBLOCKED, Rules::SOUND[0]] {
        let (search, mut cycles) = (Search::new(templates, levels, rules), Vec::<Cycle>::new());
        for transaction in 0..levels.len() {
            let enough = cycles.len() + CYCLES_GATHERED;
            let mut gather = |cycle: Cycle| {
                cycles.extend(seen.insert(cycle.clone()).then_some(cycle));
                if cycles.len() < enough { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            };
            if search.each_cycle(transaction, &mut gather).is_err() {
                let span = templates
                    .paths
                    .iter()
                    .filter(|it| it.transaction == transaction)
                    .flat_map(|it| &it.accesses)
                    .next();
                obstacles.extend(span.map(|it| {
                    (it.span.clone(), "the chains of conflicts from this transaction are too many to search")
                }));
                break;
            }
        }
        cycles = spread(cycles);
        let may_block = rules == Rules::SOUND[0];
        if let Some(witness) =
            confirmer.confirm(&cycles).or_else(|| may_block.then(|| confirmer.search(&cycles))?)
        {
            return Decision::NotRobust(Box::new(witness));
        }
        tried.extend(cycles);
    }

    obstacles.dedup();
    Decision::Unknown {
        cycle: tried.first().map(|cycle| templates.suspects(cycle)).unwrap_or_default(),
        obstacles: obstacles
            .iter()
            .map(|(span, why)| Obstacle { line: templates.scenario.line_of(span), reason: (*why).to_owned() })
            .collect(),
    }
}

/// The cycles to try, shortest first. Those that start with an edge of their own are kept before others.
fn spread(mut cycles: Vec<Cycle>) -> Vec<Cycle> {
    cycles.sort_by_key(Vec::len);
    let repeats = |at: usize| cycles[..at].iter().filter(|other| other[0].exit == cycles[at][0].exit).count();
    let mut order: Vec<usize> = (0..cycles.len()).collect();
    order.sort_by_cached_key(|&at| repeats(at));
    order.truncate(CYCLES_TRIED);
    order.sort_unstable();
    order.into_iter().map(|at| cycles[at].clone()).collect()
}
