//! `advise --clients any`.

use std::collections::BTreeMap;

use serde::Serialize;
use txplore_reports::{Document, Report, Table, shell_quoted};
use txplore_sim::Settings;
use txplore_sql::advise::{RobustFix, advise_for_any};
use txplore_sql::robust::{Level, examine};

use crate::advise::Patcher;
use crate::exit::{Failure, Outcome};
use crate::flags::Output;
use crate::source::Loaded;

/// More changed reads than this are told by their diff alone.
const READS_IN_A_HEADING: usize = 6;

#[derive(Serialize)]
struct AdviceReport {
    name: String,
    engine: String,
    clients: &'static str,
    /// Of the scenario as it is.
    robust: Option<bool>,
    safe: bool,
    complete: bool,
    allocation: Option<BTreeMap<String, Level>>,
    /// The change of levels that gives `allocation`.
    allocated: Option<RobustFix>,
    fixes: Vec<RobustFix>,
    are_smallest: bool,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    notes: Vec<String>,
    #[serde(skip)]
    table: Table,
    #[serde(skip)]
    has_levels: bool,
    #[serde(skip)]
    needs_no_promotion: bool,
    #[serde(skip)]
    command: String,
}

pub fn run(loaded: &Loaded, name: &str, settings: Settings, output: &Output) -> Result<Outcome, Failure> {
    let (engine, scenario) = (super::engine(name)?, super::scenario_of(loaded, settings)?);
    let (found, mut advice) =
        (examine(scenario, &engine, settings)?, advise_for_any(scenario, &engine, settings.conflicts)?);
    loaded.subject().ensure_within_limits()?;
    let patcher = Patcher::new(&loaded.name, scenario.text())?;
    for fix in advice.allocated.iter_mut().chain(&mut advice.promotions) {
        fix.diff = patcher.diff(&mut fix.scenario);
    }
    let rows = advice.allocation.iter().flatten().map(|(name, level)| vec![name.clone(), level.to_string()]);
    let robust = found.verdict.is_robust();
    let complete = robust.is_some() || advice.allocated.is_some() || !advice.promotions.is_empty();
    let flags = if settings.conflicts.is_row() { "" } else { " --conflicts column" };
    output.show(&AdviceReport {
        name: loaded.name.clone(),
        engine: name.to_owned(),
        clients: "any",
        robust,
        safe: robust == Some(true),
        complete,
        table: Table::new(["transaction", "level"], rows),
        allocation: advice.allocation.map(BTreeMap::from_iter),
        allocated: advice.allocated,
        fixes: advice.promotions,
        are_smallest: advice.are_smallest,
        notes: found.cautions,
        has_levels: engine.engine().traits().has_levels,
        needs_no_promotion: advice.needs_no_promotion,
        command: format!(
            "txplore explore {} --clients any --engine {}{flags}",
            loaded.arguments,
            shell_quoted(name)
        ),
    })?;
    Ok(Outcome::of(false, complete))
}

impl Report for AdviceReport {
    fn document(&self) -> Document {
        let mut document =
            Document::new(format!("Advice for any number of clients of {} on {}", self.name, self.engine));
        document.paragraph(match self.robust {
            Some(true) => "As it is, it is robust. This says why:",
            Some(false) => "As it is, it is not robust. This shows it:",
            None => "As it is, it is neither proved robust nor refuted. This says why:",
        });
        document.code(&self.command);
        if !self.notes.is_empty() {
            document.list(self.notes.clone());
        }
        document.heading(if self.has_levels {
            "The lowest levels"
        } else {
            "The lowest levels on PostgreSQL"
        });
        if self.allocation.is_some() {
            document.table(self.table.clone());
            document.paragraph(
                "At these levels it is proved robust, and with any one lowered it is not. A transaction above read committed \
                 must be retried when it fails to serialize.",
            );
        } else {
            document.paragraph("No levels are proved robust, not even serializable for all.");
        }
        self.allocated.iter().for_each(|fix| document.code(&fix.diff));
        let goal =
            if self.has_levels { "at read committed".to_owned() } else { format!("on {}", self.engine) };
        document.heading(format!("To run everything {goal}"));
        document.paragraph(match (self.needs_no_promotion, &self.fixes[..], self.are_smallest) {
            (true, _, _) => "No read has to change.",
            (false, [], _) => {
                "No set of promoted or locked reads is proved to do. Neither keeps out a row that does not match yet, and a join \
                 or a `read only` transaction is left as it is."
            }
            (false, _, true) => {
                "Each of these is proved robust, and no smaller set of its kind is. Locks can deadlock, which takes a retry."
            }
            (false, _, false) => {
                "Each of these is proved robust, and needs all its changes. There are too many reads to rule out a smaller \
                 set. Locks can deadlock, which takes a retry."
            }
        });
        for (number, fix) in (1..).zip(&self.fixes) {
            if fix.reads <= READS_IN_A_HEADING {
                document.heading(format!("{number}. {}", fix.summary));
            } else {
                document.heading(format!("{number}. Change {} reads", fix.reads));
            }
            document.code(&fix.diff);
        }
        document
    }
}
