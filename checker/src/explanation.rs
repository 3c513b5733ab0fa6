//! Findings as data, with a sentence for each edge.

use std::fmt::{self, Write};

use serde::{Deserialize, Serialize};

use crate::incident::{Incident, incidents};
use crate::{Anomaly, Dependency, EdgeKind, History, Names, SerializationGraph};

/// Why a history has one anomaly.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Explanation {
    /// Which one.
    pub anomaly: Anomaly,
    /// What happened, in a sentence.
    pub summary: String,
    /// Empty if the anomaly needs no cycle.
    pub cycle: Vec<Edge>,
}

/// An edge between two transactions, in the user's names.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Edge {
    /// The transaction that must come first.
    pub from: String,
    /// The one that must follow.
    pub to: String,
    /// The kind of dependency.
    pub kind: EdgeKind,
    /// The row that causes it, if one does.
    pub row: Option<String>,
    /// One sentence that says why `from` precedes `to`.
    pub because: String,
}

/// A whole graph in the user's names.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Diagram {
    /// The committed ones.
    pub transactions: Vec<String>,
    /// Their dependencies.
    pub edges: Vec<Edge>,
}

impl Explanation {
    /// An explanation that needs no cycle, such as that of a fault.
    #[doc(hidden)]
    pub fn plain(anomaly: Anomaly, summary: String) -> Self {
        Explanation { anomaly, summary, cycle: Vec::new() }
    }

    /// Explains `anomaly`, or returns `None` if the history does not have it.
    #[doc(hidden)]
    pub fn of(anomaly: Anomaly, history: &History, names: &Names) -> Option<Self> {
        let graph = match anomaly {
            Anomaly::RealTime => SerializationGraph::with_real_time(history),
            _ => SerializationGraph::new(history),
        };
        let mut found = Vec::new();
        incidents(history, |incident| found.extend((incident.anomaly == anomaly).then_some(incident)));
        let (summary, cycle) = match found.into_iter().min_by_key(|it| (it.txn, it.row, it.other)) {
            Some(incident) => {
                let missed = |edge: &Dependency| (edge.from, edge.row) == (incident.txn, Some(incident.row));
                (summarize(incident, names), graph.shortest_cycle_through(missed).unwrap_or_default())
            }
            None => (anomaly.meaning().to_owned(), graph.cycle(anomaly)?),
        };
        let cycle = cycle.iter().map(|edge| Edge::new(edge, names)).collect();
        Some(Explanation { anomaly, summary, cycle })
    }
}

/// Prints the summary, the cycle on one line, and a line for each edge.
impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.summary)?;
        if let Some(first) = self.cycle.first() {
            write!(f, "Cycle: {}", first.from)?;
            for edge in &self.cycle {
                write!(f, " -{}-> {}", edge.kind.label(), edge.to)?;
            }
            writeln!(f)?;
        }
        self.cycle.iter().try_for_each(|edge| writeln!(f, "  {}", edge.because))
    }
}

fn summarize(incident: Incident, names: &Names) -> String {
    let (txn, row) = (names.txn(incident.txn), names.row(incident.row));
    let other = incident.other.map_or("the set-up", |other| names.txn(other));
    match incident.anomaly {
        Anomaly::G1a => {
            format!("{txn} read {other}'s write of {row} and committed, but that write was rolled back.")
        }
        Anomaly::G1b => format!("{txn} read a write of {row} that {other} replaced before it committed."),
        Anomaly::FuzzyRead => format!("{txn} read {row} twice and got two versions, one of them {other}'s."),
        Anomaly::Otv => format!("{txn} saw a write of {other}, and later missed {other}'s write of {row}."),
        Anomaly::P4 => format!("{txn} read {row} and wrote it, so {other}'s write in between is lost."),
        Anomaly::SnapshotRead => {
            format!("{txn} read {row} as {other} left it, which is not its committed state when {txn} began.")
        }
        Anomaly::OverlappingWrites => {
            format!("{other} and {txn} overlap, and both committed a write of {row}.")
        }
        anomaly => anomaly.meaning().to_owned(),
    }
}

impl Edge {
    #[doc(hidden)]
    pub fn new(edge: &Dependency, names: &Names) -> Self {
        let search = edge.predicate.map(|id| names.predicates[id.0 as usize].as_str());
        let row = edge.row.map(|row| names.row(row));
        Edge::named(names.txn(edge.from), names.txn(edge.to), edge.kind, row, search)
    }

    /// `search` is the condition, if the reader learnt only whether `row` matches it.
    #[doc(hidden)]
    pub fn named(from: &str, to: &str, kind: EdgeKind, row: Option<&str>, search: Option<&str>) -> Self {
        let item = row.unwrap_or("a row");
        let reason = match (kind, search) {
            (EdgeKind::WriteWrite, _) => format!("{to} overwrote its write of {item}"),
            (EdgeKind::RealTime, _) => format!("it committed before {to} began"),
            (EdgeKind::WriteRead, None) => format!("{to} read its write of {item}"),
            (EdgeKind::WriteRead, Some(search)) => {
                format!("its write of {item} changed what {to}'s search of {search} found")
            }
            (_, None) => format!("it read {item} and did not see {to}'s write of it"),
            (_, Some(search)) => {
                format!("its search of {search} did not see {to}'s write of {item}, which changes the result")
            }
        };
        let because = format!("{from} precedes {to} because {reason}.");
        Edge { from: from.to_owned(), to: to.to_owned(), kind, row: row.map(str::to_owned), because }
    }
}

impl Diagram {
    #[doc(hidden)]
    pub fn new(graph: &SerializationGraph, names: &Names) -> Self {
        Diagram {
            transactions: graph.transactions().iter().map(|txn| names.txn(txn).to_owned()).collect(),
            edges: graph.edges().map(|edge| Edge::new(edge, names)).collect(),
        }
    }

    /// The graph in Graphviz's DOT language, with the edges of `cycle` in bold.
    pub fn to_dot(&self, cycle: &[Edge]) -> String {
        let mut dot = String::from("digraph {\n");
        for txn in &self.transactions {
            let _ = writeln!(dot, "  {};", quoted(txn));
        }
        for edge in self.edges.iter().chain(cycle.iter().filter(|edge| !self.edges.contains(edge))) {
            let label = format!("{} {}", edge.kind.label(), edge.row.as_deref().unwrap_or_default());
            let style = if cycle.contains(edge) { ", style=bold, color=red" } else { "" };
            let (from, to) = (quoted(&edge.from), quoted(&edge.to));
            let _ = writeln!(dot, "  {from} -> {to} [label={}{style}];", quoted(label.trim_end()));
        }
        dot + "}\n"
    }
}

/// Graphviz reads backslash escapes and HTML entities inside quoted strings.
fn quoted(text: &str) -> String {
    let reorders = |c| matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let escaped = text.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;");
    format!("\"{}\"", escaped.replace(|c: char| c.is_control() || reorders(c), " "))
}
