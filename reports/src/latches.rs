//! What the search of latching protocols found.

use serde::Serialize;
use txplore_latches::{Checked, Event, Run};

use crate::{Document, Report, Table, grouped, shell_quoted};

#[derive(Debug, Serialize)]
pub struct LatchReport {
    /// What was searched, in words.
    pub bound: String,
    pub results: Vec<Checked>,
}

/// One schedule that the user asked for.
#[derive(Debug, Serialize)]
pub struct LatchRun {
    pub run: Run,
}

impl Report for LatchReport {
    fn document(&self) -> Document {
        let mut document = Document::new("B+ tree latching");
        document.paragraph(format!("Searched: all interleavings of {}.", self.bound));
        let summary = |it: &Checked| {
            let harms: Vec<&str> = it.violations.iter().map(|violation| violation.kind.name()).collect();
            let verdict = match (&harms[..], it.complete) {
                ([], true) => "none found".to_owned(),
                ([], false) => "incomplete: the budget of states ran out".to_owned(),
                _ => harms.join(", "),
            };
            vec![it.protocol.to_string(), verdict, grouped(it.scenarios), grouped(it.states)]
        };
        let header = ["protocol", "violations", "scenarios", "states"];
        document.table(Table::new(header, self.results.iter().map(summary)));

        document.heading("Latches and waits of one operation");
        document.paragraph(
            "The most latches are over all runs. The rest are means over one random run of each scenario.",
        );
        let contention = |Checked { protocol, contention: it, .. }: &Checked| {
            let means = [it.mean_latches, it.waits, it.steps_waited].map(|mean| format!("{mean:.2}"));
            [protocol.to_string(), it.most_latches.to_string()].into_iter().chain(means).collect()
        };
        let header = ["protocol", "most latches at once", "mean latches", "waits", "steps spent waiting"];
        document.table(Table::new(header, self.results.iter().map(contention)));

        document.heading("Scenarios in which some run has each event");
        let header = ["event"].into_iter().chain(self.results.iter().map(|it| it.protocol.name()));
        let counts = |event: Event| {
            let counts = self.results.iter().map(|it| grouped(it.events.get(&event).copied().unwrap_or(0)));
            [event.name().to_owned()].into_iter().chain(counts).collect()
        };
        document.table(Table::new(header, Event::ALL.map(counts)));

        for violation in self.results.iter().flat_map(|it| &it.violations) {
            document.heading(format!("{}: {}", violation.witness.protocol, violation.kind.name()));
            add_run(&mut document, &violation.witness);
        }
        document
    }
}

impl Report for LatchRun {
    fn document(&self) -> Document {
        let mut document = Document::new(format!("One run under {}", self.run.protocol));
        add_run(&mut document, &self.run);
        document
    }
}

fn add_run(document: &mut Document, run: &Run) {
    let name = |number: usize| format!("{number} ({})", run.operations[number - 1]);
    let names: Vec<String> = (1..=run.operations.len()).map(name).collect();
    document.paragraph(format!("Protocol: {}. Operations: {}.", run.protocol.summary(), names.join(", ")));
    document.paragraph(
        "In the drawings, 30→n2 after a node says that the keys from 30 on are in its right neighbour n2.",
    );
    document.code(&run.drawing);
    let mut numbers = 1..;
    for turn in run.steps.split_inclusive(|step| step.drawing.is_some()) {
        let rows =
            turn.iter().zip(&mut numbers).map(|(step, number)| vec![number.to_string(), step.action.clone()]);
        document.table(Table::new(["#".to_owned(), format!("operation {}", name(turn[0].operation))], rows));
        turn.iter().filter_map(|step| step.drawing.as_ref()).for_each(|drawing| document.code(drawing));
    }
    document.paragraph(run.summary.as_deref().unwrap_or("Nothing is wrong with this run."));
    let [tree, operations, schedule] =
        [&run.tree, &run.operations.join(", "), &run.schedule].map(|it| shell_quoted(it));
    let (protocol, fan_out) = (run.protocol, run.fan_out);
    document.code(format!(
        "txplore latches --protocol {protocol} --fan-out {fan_out} --tree {tree} --operations {operations} --schedule {schedule}"
    ));
}
