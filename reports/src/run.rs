//! A run as a table with a column for each client, for formats that cannot step through it.

use txplore_checker::{Anomaly, Explanation};
use txplore_sim::{Entry, Status, Trace};

use crate::{Block, Table};

/// The timeline, then for each explanation its summary, its cycle and a sentence for each edge.
pub fn blocks(trace: &Trace, focus: Option<Anomaly>, with_engine_state: bool) -> Vec<Block> {
    let mut blocks = vec![Block::Table(timeline(trace, with_engine_state))];
    for explanation in shown_explanations(trace, focus) {
        blocks.push(Block::Paragraph(format!("{}: {}", explanation.anomaly, explanation.summary)));
        if let Some(first) = explanation.cycle.first() {
            let edges: String = explanation
                .cycle
                .iter()
                .map(|edge| [" -", edge.kind.label(), "-> ", &edge.to].concat())
                .collect();
            blocks.push(Block::Code(format!("{}{edges}", first.from)));
            blocks.push(Block::List(explanation.cycle.iter().map(|edge| edge.because.clone()).collect()));
        }
    }
    blocks
}

pub fn shown_explanations(trace: &Trace, focus: Option<Anomaly>) -> impl Iterator<Item = &Explanation> {
    trace
        .explanations
        .iter()
        .filter(move |explanation| focus.is_none_or(|focus| explanation.anomaly == focus))
}

fn timeline(trace: &Trace, with_engine_state: bool) -> Table {
    let entries = || trace.steps.iter().flat_map(|step| &step.entries);
    let has_system_lane = entries().any(|entry| entry.lane.is_none());
    let lanes = trace.clients.iter().map(String::as_str).chain(has_system_lane.then_some("engine"));
    let mut table = Table::new(["#"].into_iter().chain(lanes), []);
    let (width, system_lane) = (table.header.len(), trace.clients.len());
    for (index, step) in trace.steps.iter().enumerate() {
        let entries = step.entries.iter().map(|entry| (entry.lane.unwrap_or(system_lane), entry_text(entry)));
        for (line, (lane, text)) in entries.enumerate() {
            let mut row = vec![String::new(); width];
            row[0] = if line == 0 { (index + 1).to_string() } else { String::new() };
            row[lane + 1] = text;
            table.rows.push(row);
        }
        for facts in step.engine.chunk_by(|a, b| a.topic == b.topic).filter(|_| with_engine_state) {
            let texts: Vec<&str> = facts.iter().map(|fact| fact.text.as_str()).collect();
            table.asides.push((
                table.rows.len().saturating_sub(1),
                format!("{}: {}", facts[0].topic, texts.join("; ")),
            ));
        }
    }
    table
}

fn entry_text(entry: &Entry) -> String {
    let resumed = if entry.status == Status::Resumed { "(goes on) " } else { "" };
    let arrow = if entry.request.is_empty() || entry.result.is_empty() { "" } else { " → " };
    format!("{resumed}{}{arrow}{}", entry.request, entry.result)
}
