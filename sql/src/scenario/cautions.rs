//! What a verdict on a scenario does not cover, though its author would take it to.

use txplore_engine::{EngineSpec, Intent};
use txplore_sim::explorer::System;
use txplore_sim::survey::serial_machine;
use txplore_sim::{Event, Response, Scratch, Settings, Workload};

use super::{Chosen, Piece, Scenario};
use crate::Sql;
use crate::plan::{Action, Change};

/// How many choices of calls are run to look for statements that always fail.
const CHOICES_TRIED: usize = 200;

impl Chosen {
    /// A sentence for each. `engine` is `None` for a live server.
    pub fn cautions(&self, engine: Option<&EngineSpec>, settings: Settings) -> Vec<String> {
        let (scenario, family) = (&self.scenario, engine.map(EngineSpec::family));
        let mut cautions = Vec::new();
        if !settings.row_steps {
            cautions.extend(scenario.caution(
                |sql, is_lone| is_lone && reads_before_it_writes(sql),
                "a statement outside any transaction reads and then writes. That is one step here, but a \
                 server can run another client in between. Put it between `begin` and `commit` to search that too",
            ));
        }
        cautions.extend(match family.as_deref() {
            Some("si") => scenario.caution(
                |sql, _| sql.plan().scans.iter().any(|scan| scan.intent == Intent::ForUpdate),
                "si takes `for update` as a write of the rows, which is stronger than PostgreSQL's lock. \
                 For that server use postgres:level=repeatable-read",
            ),
            Some("postgres") => scenario.caution(
                |sql, _| scenario.moves_rows(sql),
                "an update changes a primary key. At read committed, a statement that waits for such a row \
                 follows it on the server, and misses it in the model",
            ),
            _ => None,
        });
        cautions
    }

    /// More cautions, the same on every engine: a transaction that always fails takes part in no
    /// race, and so makes any scenario look safe.
    pub fn failures_alone(&self) -> Vec<String> {
        let mut failures: Vec<(String, String)> = Vec::new();
        for calls in self.choices.iter().take(CHOICES_TRIED) {
            let Workload { db, clients } = self.scenario.workload(calls);
            for (client, (_, definition, _)) in clients.into_iter().zip(self.scenario.cast(calls)) {
                if failures.iter().all(|(name, _)| *name != definition.name) {
                    let failure = first_failure(&Workload { db: db.clone(), clients: vec![client] });
                    failures.extend(failure.map(|failure| (definition.name.clone(), failure)));
                }
            }
        }
        failures.iter().map(|(name, failure)| format!("Even when {name} runs alone, {failure}.")).collect()
    }
}

fn first_failure(workload: &Workload) -> Option<String> {
    let machine = serial_machine(workload)?;
    let (mut state, mut scratch, mut steps) = (machine.initial(), Scratch::tracing(), Vec::new());
    loop {
        steps.clear();
        machine.steps(&state, &mut steps);
        machine.apply(&mut state, *steps.first()?, &mut scratch);
        for event in scratch.take_events() {
            match event {
                Event::Answered { request, reply: Response::Failed(error), .. } => {
                    return Some(format!("`{request}` fails: {error}"));
                }
                Event::Failed { error, .. } => return Some(format!("an `if` fails: {error}")),
                _ => {}
            }
        }
    }
}

/// Whether it writes, and searches more than the rows that it changes.
fn reads_before_it_writes(sql: &Sql) -> bool {
    match &sql.plan().action {
        Action::Query(_) => false,
        Action::Insert(_) => !sql.plan().scans.is_empty(),
        Action::Change(_) => sql.plan().scans.len() > 1,
    }
}

impl Scenario {
    /// `text` after the lines of the statements that it `concerns`, which is told if one has no `begin`.
    fn caution(&self, concerns: impl Fn(&Sql, bool) -> bool, text: &str) -> Option<String> {
        let mut lines = Vec::new();
        for piece in self.clients.iter().flat_map(|client| &client.program).flat_map(Piece::flattened) {
            let Piece::Transaction { options, body, .. } = piece else { continue };
            for piece in body.iter().flat_map(Piece::flattened) {
                if let Piece::Statement(sql) = piece
                    && concerns(sql, options.autocommit)
                {
                    lines.push((self.text[..sql.span().start].matches('\n').count() + 1).to_string());
                }
            }
        }
        lines.dedup();
        let plural = if lines.len() > 1 { "s" } else { "" };
        (!lines.is_empty()).then(|| format!("Line{plural} {}: {text}.", lines.join(", ")))
    }

    fn moves_rows(&self, sql: &Sql) -> bool {
        let Action::Change(Change { target, assignments: Some(assignments), .. }) = &sql.plan().action else {
            return false;
        };
        let table = self.catalog.schema.table(sql.plan().scans[*target].probe.table);
        assignments.iter().any(|(column, _)| table.key_columns().contains(column))
    }
}
