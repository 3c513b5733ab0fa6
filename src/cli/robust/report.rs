//! The answers for any number of clients, for people and as JSON.

use std::collections::BTreeMap;

use serde::{Serialize, Serializer};
use txplore_checker::{Anomalies, Diagram, Edge};
use txplore_reports::{Block, Document, Report, Table, describe_state, settings_flags, shell_quoted};
use txplore_sim::{Settings, Trace};
use txplore_sql::Scenario;
use txplore_sql::robust::{Decision, Level, Obstacle, Reason, Robustness, Suspect, Witness};

use crate::source::Loaded;

/// One scenario on several engines.
pub struct Proofs<'a> {
    pub loaded: &'a Loaded,
    pub scenario: &'a Scenario,
    pub settings: Settings,
    pub answers: Vec<Answer>,
}

pub struct Answer {
    pub engine: String,
    pub found: Robustness,
}

impl Answer {
    /// A line for each reason, with the transactions that it holds for.
    fn reasons(&self) -> Vec<String> {
        let Decision::Robust { reasons, .. } = &self.found.verdict else { return Vec::new() };
        let mut names = BTreeMap::<Reason, Vec<&str>>::new();
        reasons
            .iter()
            .zip(&self.found.levels)
            .for_each(|(reason, (name, _))| names.entry(*reason).or_default().push(name));
        names.iter().map(|(reason, names)| format!("{}: {}.", names.join(", "), reason.sentence())).collect()
    }
}

impl Proofs<'_> {
    fn command(&self, engine: &str, witness: &Witness) -> String {
        let calls: String =
            witness.calls.iter().map(|call| format!(" --call {}", shell_quoted(&call.to_string()))).collect();
        let clients = if witness.is_listed { "" } else { " --clients any" };
        let rows: String =
            witness.rows.iter().map(|statement| format!(" --rows {}", shell_quoted(statement))).collect();
        let [engine, schedule] = [engine, &witness.trace.schedule].map(shell_quoted);
        let (arguments, flags) = (&self.loaded.arguments, settings_flags(witness.settings));
        format!(
            "txplore run {arguments}{clients}{calls}{rows} --engine {engine} --schedule {schedule}{flags}"
        )
    }

    /// What a reader might wrongly take the verdict to say.
    fn notes(&self, answer: &Answer) -> Vec<String> {
        let (clients, levels) = (self.scenario.clients(), &answer.found.levels);
        let mut notes = Vec::from_iter(self.loaded.passed_over());
        if clients.iter().any(|client| client.parameters.is_none()) {
            notes.push("A plain client counts as a template: any number of them can run.".to_owned());
        }
        if answer.found.ignores_levels {
            notes.push(txplore_reports::ignored_levels_note(&answer.engine));
        }
        notes.extend(answer.found.cautions.iter().cloned());
        let Decision::Robust { assumed_rows, .. } = &answer.found.verdict else { return notes };
        notes.push(
            "What is proved is serializability, and no invariant or assert itself. One that holds in every serial order of the \
             transactions holds always."
                .to_owned(),
        );
        let mut divided: Vec<&str> =
            levels.iter().filter_map(|(name, _)| Some(name.split_once('#')?.0)).collect();
        divided.dedup();
        if !divided.is_empty() {
            notes.push(format!(
                "Others can run between the transactions of one call of {}.",
                divided.join(", ")
            ));
        }
        if !assumed_rows.is_empty() {
            notes.push(format!(
                "These rows of the set-up are named by constants and never deleted, so they are taken to exist: {}.",
                assumed_rows.join(", ")
            ));
        }
        notes
    }

    fn add_answer(&self, answer: &Answer, document: &mut Document) {
        let Answer { engine, found } = answer;
        match &found.verdict {
            Decision::Robust { .. } => {
                document.heading(format!("On {engine}: robust"));
                document.paragraph(
                    "Every cycle has a transaction whose read is overwritten while it runs, by the first of the cycle to \
                     commit. None can be that one:",
                );
                document.list(answer.reasons());
            }
            Decision::NotRobust(witness) => {
                let shows: Vec<String> =
                    witness.trace.anomalies.iter().map(|it| format!("{it} ({})", it.alias())).collect();
                document.heading(format!("On {engine}: {}", shows.join("; ")));
                let calls: Vec<String> = witness.calls.iter().map(ToString::to_string).collect();
                document.paragraph(format!("Calls: {}", calls.join(", ")));
                if !witness.rows.is_empty() {
                    document
                        .paragraph("It needs other rows than the set-up has. These statements make them:");
                    document.code(
                        witness.rows.iter().map(|statement| format!("{statement};\n")).collect::<String>(),
                    );
                }
                document.run(&witness.trace, None);
                if let Some(state) = &witness.final_state {
                    document.paragraph(format!("Final state: {}", describe_state(&witness.db, state)));
                }
                if !witness.violated.is_empty() {
                    document.paragraph(format!("It breaks {}.", witness.violated.join(", ")));
                }
                document.code(self.command(engine, witness));
            }
            Decision::Unknown { cycle, obstacles } => {
                document.heading(format!("On {engine}: unknown"));
                if !obstacles.is_empty() {
                    document.list(obstacles.iter().map(|it| format!("Line {}: {}.", it.line, it.reason)));
                }
                if !cycle.is_empty() {
                    document.paragraph(
                        "These statements may form a cycle, but no run confirmed it. It may need values that were not tried, \
                         or be ruled out by something that the proof does not know.",
                    );
                    document.table(Table::new(
                        ["transaction", "line", "statement", "edge", "to"],
                        cycle.iter().map(suspect_row),
                    ));
                }
            }
        }
        let caption = "An arrow means “can conflict with and come before”. A thick one is a read that can be overwritten while its \
                       transaction runs.";
        let (diagram, marked) = (Box::new(found.graph.diagram.clone()), found.graph.vulnerable.clone());
        document.blocks.push(Block::Graph { diagram, marked, caption: caption.to_owned() });
    }
}

fn suspect_row(suspect: &Suspect) -> Vec<String> {
    let Suspect { transaction, line, statement, precedes, next_line, next_statement, kind, table, .. } =
        suspect;
    let (edge, to) =
        (format!("{} on {table}", kind.label()), format!("{precedes}, line {next_line}: {next_statement}"));
    vec![transaction.clone(), line.to_string(), statement.clone(), edge, to]
}

impl Report for Proofs<'_> {
    fn document(&self) -> Document {
        let on_columns = if self.settings.conflicts.is_row() { "" } else { ", with conflicts on columns" };
        let mut document =
            Document::new(format!("Any number of clients of {}{on_columns}", self.loaded.name));
        let row = |Answer { engine, found }: &Answer| {
            let (verdict, evidence) = match &found.verdict {
                Decision::Robust { .. } => ("robust", "proved".to_owned()),
                Decision::NotRobust(it) => {
                    ("not robust", format!("{} with {} clients", it.trace.anomalies, it.calls.len()))
                }
                Decision::Unknown { .. } => ("unknown", "neither proved nor refuted".to_owned()),
            };
            vec![engine.clone(), verdict.to_owned(), evidence]
        };
        document.table(Table::new(["engine", "verdict", "evidence"], self.answers.iter().map(row)));
        document.paragraph(
            "Robust means that every interleaving of any number of calls, with any arguments and any rows, is serializable.",
        );
        let mut notes = Vec::new();
        for note in self.answers.iter().flat_map(|answer| self.notes(answer)) {
            notes.extend((!notes.contains(&note)).then_some(note));
        }
        if !notes.is_empty() {
            document.list(notes);
        }
        self.answers.iter().for_each(|answer| self.add_answer(answer, &mut document));
        document
    }
}

#[derive(Serialize)]
struct ProofsJson<'a> {
    scenario: &'a str,
    clients: &'static str,
    settings: Settings,
    /// Of all results together.
    robust: Option<bool>,
    results: Vec<AnswerJson<'a>>,
}

#[derive(Serialize)]
struct AnswerJson<'a> {
    engine: &'a str,
    robust: Option<bool>,
    complete: bool,
    levels: BTreeMap<&'a str, Level>,
    reasons: Vec<String>,
    anomalies: Anomalies,
    violated: &'a [String],
    witnesses: Vec<WitnessJson<'a>>,
    cycle: &'a [Suspect],
    uncovered: &'a [Obstacle],
    notes: Vec<String>,
    conflicts: &'a Diagram,
    vulnerable: &'a [Edge],
}

#[derive(Serialize)]
struct WitnessJson<'a> {
    shows: Anomalies,
    calls: Vec<String>,
    rows: &'a [String],
    command: String,
    #[serde(flatten)]
    trace: &'a Trace,
}

impl Serialize for Proofs<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let results = self.answers.iter().map(|answer| {
            let Robustness { verdict, levels, graph, .. } = &answer.found;
            let (witness, cycle, uncovered) = match verdict {
                Decision::Robust { .. } => (None, &[][..], &[][..]),
                Decision::NotRobust(witness) => (Some(witness), &[][..], &[][..]),
                Decision::Unknown { cycle, obstacles } => (None, &cycle[..], &obstacles[..]),
            };
            let witnesses = witness.iter().map(|witness| WitnessJson {
                shows: witness.trace.anomalies,
                calls: witness.calls.iter().map(ToString::to_string).collect(),
                rows: &witness.rows,
                command: self.command(&answer.engine, witness),
                trace: &witness.trace,
            });
            AnswerJson {
                engine: &answer.engine,
                robust: verdict.is_robust(),
                complete: verdict.is_robust().is_some(),
                levels: levels.iter().map(|(name, level)| (name.as_str(), *level)).collect(),
                reasons: answer.reasons(),
                anomalies: witness.map_or(Anomalies::NONE, |witness| witness.trace.anomalies),
                violated: witness.map_or(&[], |witness| &witness.violated),
                witnesses: witnesses.collect(),
                cycle,
                uncovered,
                notes: self.notes(answer),
                conflicts: &graph.diagram,
                vulnerable: &graph.vulnerable,
            }
        });
        let results: Vec<AnswerJson> = results.collect();
        let has = |verdict| results.iter().any(|result| result.robust == verdict);
        let robust = if has(Some(false)) { Some(false) } else { (!has(None)).then_some(true) };
        ProofsJson { scenario: &self.loaded.name, clients: "any", settings: self.settings, robust, results }
            .serialize(serializer)
    }
}
