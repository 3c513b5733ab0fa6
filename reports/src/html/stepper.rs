//! A run that one can step through: a lane for each client, the engine's state, and the graph.

use maud::{Markup, html};
use txplore_checker::{Anomaly, Edge};
use txplore_sim::{Entry, Fact, Status, Trace, TraceStep};

use super::graph::graph;
use crate::printable;
use crate::run::shown_explanations;

pub fn run(trace: &Trace, focus: Option<Anomaly>) -> Markup {
    let explanations: Vec<_> = shown_explanations(trace, focus).collect();
    let cycle: &[Edge] = explanations.iter().find(|it| !it.cycle.is_empty()).map_or(&[], |it| &it.cycle);
    html! {
        div.run tabindex="0" role="group" aria-label="A run. The left and right arrow keys step through it." {
            div.controls hidden {
                button type="button" data-move="-1" { "← Back" }
                button type="button" data-move="1" { "Next →" }
                output aria-live="polite" {}
            }
            div.side-by-side {
                div.scroll { table.timeline {
                    thead { tr { th { "#" } @for client in &trace.clients { th scope="col" { (printable(client)) } } } }
                    @for (index, step) in trace.steps.iter().enumerate() { (step_rows(index, step, trace.clients.len())) }
                } }
                @if trace.steps.iter().any(|step| !step.engine.is_empty()) {
                    aside { @for (index, step) in trace.steps.iter().enumerate() { (engine_state(index, &step.engine)) } }
                }
            }
            div.side-by-side.verdict {
                div {
                    @for explanation in &explanations {
                        p { strong { (explanation.anomaly) ": " } (printable(&explanation.summary)) }
                        @if !explanation.cycle.is_empty() {
                            ol { @for edge in &explanation.cycle { li { code { (edge.kind.label()) } " " (printable(&edge.because)) } } }
                        }
                    }
                    @if let Some(order) = trace.serial_order.as_ref().filter(|order| order.len() > 1) {
                        p { "This run is the same as the serial order " (printable(&order.join(", "))) "." }
                    }
                    @let others: Vec<&Edge> = trace.graph.edges.iter().filter(|edge| !cycle.contains(edge)).collect();
                    @if !others.is_empty() {
                        details open[cycle.is_empty()] {
                            summary { @if cycle.is_empty() { "The edges of the graph" } @else { "The other edges" } }
                            ul { @for edge in others { li { code { (edge.kind.label()) } " " (printable(&edge.because)) } } }
                        }
                    }
                }
                @if !trace.graph.edges.is_empty() || !cycle.is_empty() { (graph(&trace.graph, cycle)) }
            }
        }
    }
}

fn step_rows(index: usize, step: &TraceStep, lanes: usize) -> Markup {
    html! {
        tbody.step {
            @for (line, entry) in step.entries.iter().enumerate() {
                tr {
                    th scope="row" { @if line == 0 { (index + 1) } }
                    @match entry.lane {
                        Some(own) => @for lane in 0..lanes { td { @if lane == own { (card(entry)) } } },
                        None => td colspan=(lanes) { (card(entry)) },
                    }
                }
            }
        }
    }
}

/// Each status has a border and a sign of its own, so that none relies on colour.
fn card(entry: &Entry) -> Markup {
    let (class, sign) = match entry.status {
        Status::Waits => ("waits", "… "),
        Status::Resumed => ("resumed", "↳ "),
        Status::Aborted | Status::Failed => ("fails", "✕ "),
        Status::Note => ("note", ""),
        _ => ("done", ""),
    };
    html! {
        div class={ "card " (class) } {
            (sign) code { (printable(&entry.request)) }
            @if !entry.result.is_empty() {
                " " span.result { @if !entry.request.is_empty() { "→ " } (printable(&entry.result)) }
            }
        }
    }
}

fn engine_state(index: usize, facts: &[Fact]) -> Markup {
    let mut topics: Vec<&str> = Vec::new();
    for fact in facts {
        if !topics.contains(&fact.topic.as_str()) {
            topics.push(&fact.topic);
        }
    }
    html! {
        div.state {
            h4 { "The engine after step " (index + 1) }
            @if facts.is_empty() { p { "No locks, waits or new versions." } }
            dl { @for topic in topics {
                dt { (printable(topic)) }
                @for fact in facts.iter().filter(|fact| fact.topic == topic) { dd { (printable(&fact.text)) } }
            } }
        }
    }
}
