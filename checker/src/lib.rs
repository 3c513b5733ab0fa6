//! Histories, their serialization graphs, and the anomalies in them.

mod anomaly;
pub mod append;
mod cycles;
mod dependency;
mod explanation;
mod graph;
mod history;
mod incident;
mod judge;
mod level;
mod mistake;
pub mod textbook;

pub use anomaly::{Anomalies, Anomaly, UnknownName};
pub use dependency::{Dependency, EdgeKind};
pub use explanation::{Diagram, Edge, Explanation};
pub use graph::SerializationGraph;
pub use history::{
    History, Install, Names, PredicateId, Read, ReadKind, RowId, Source, Transaction, Txn, Txns,
};
pub use judge::Judge;
pub use level::Level;
pub use mistake::Mistake;
