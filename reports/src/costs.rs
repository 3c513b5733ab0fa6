//! The costs of engines as tables.

use std::collections::BTreeMap;

use txplore_sim::costs::{Cost, Profile};
use txplore_sim::matrix::{Matrix, MatrixRow};

use crate::{Document, Table};

pub type Measure = fn(&Cost) -> u64;

pub const MEASURES: [(&str, Measure); 7] = [
    ("commits", |cost| cost.commits),
    ("waits", |cost| cost.waits),
    ("steps waited", |cost| cost.steps_waited),
    ("deadlocks", |cost| cost.deadlocks),
    ("aborts", Cost::total_aborts),
    ("needless aborts", |cost| cost.needless_aborts),
    ("most old versions", |cost| cost.most_old_versions as u64),
];

pub fn method() -> String {
    format!(
        "Counts in simulated steps, summed over the same {} seeded workloads for every engine. Each client has one \
         transaction, which is retried up to {} times. An abort is needless if its transaction would have been on \
         no cycle of conflicts had every request so far been done in the order sent.",
        Cost::WORKLOADS,
        Cost::RETRIES
    )
}

pub fn of_profile(row: &MatrixRow, profile: Profile) -> impl Iterator<Item = &Cost> {
    row.costs.iter().filter(move |cost| cost.profile == profile)
}

pub fn add_costs(matrix: &Matrix, document: &mut Document) {
    document.heading("Costs");
    document.paragraph(method());
    let clients = Cost::CLIENTS.map(|clients| clients.to_string()).join("/");
    for profile in Profile::ALL {
        document.heading(format!("Costs: {}", profile.name()));
        document.paragraph(format!("{} Each cell is for {clients} clients.", profile.description()));
        document.table(table(matrix, profile));
    }
}

pub fn table(matrix: &Matrix, profile: Profile) -> Table {
    let row = |row: &MatrixRow| {
        let series = |measure: &dyn Fn(&Cost) -> u64| {
            of_profile(row, profile).map(|cost| measure(cost).to_string()).collect::<Vec<_>>().join("/")
        };
        let causes = of_profile(row, profile).flat_map(|cost| cost.aborts.keys());
        let by_cause: BTreeMap<_, _> = causes
            .map(|cause| (cause, series(&|cost| cost.aborts.get(cause).copied().unwrap_or(0))))
            .collect();
        let by_cause: Vec<String> =
            by_cause.iter().map(|(cause, counts)| format!("{cause} {counts}")).collect();
        let measures = MEASURES.iter().map(|(_, measure)| series(measure));
        [row.engine.clone()].into_iter().chain(measures).chain([by_cause.join("; ")]).collect()
    };
    let header = ["engine"].into_iter().chain(MEASURES.map(|(name, _)| name)).chain(["aborts by cause"]);
    Table::new(header, matrix.engines.iter().map(row))
}
