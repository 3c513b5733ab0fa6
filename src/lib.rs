//! A deterministic simulator and model checker for transaction isolation.

pub use txplore_checker::{Anomalies, Anomaly, Level};
