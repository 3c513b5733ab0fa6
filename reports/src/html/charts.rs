//! Costs as small bar charts: an engine to a row, a measure to a column, a bar for each number of clients.

use maud::{Markup, html};
use txplore_sim::costs::{Cost, Profile};
use txplore_sim::matrix::{Matrix, MatrixRow};

use crate::costs::{MEASURES, Measure, method, of_profile, table};
use crate::{grouped, printable};

const BAR_WIDTH: usize = 11;
const HEIGHT: u64 = 26;

pub fn costs(matrix: &Matrix, rows: &[&MatrixRow]) -> Markup {
    let [sizes @ .., largest] = Cost::CLIENTS.map(|clients| clients.to_string());
    html! {
        h2 #costs { "What each engine costs" }
        p { (method()) }
        p { "The bars are for " (sizes.join(", ")) " and " (largest) " clients, on one scale in each column. The number is for " (largest) "." }
        @for profile in Profile::ALL {
            details open[profile == Profile::HighContention] {
                summary { strong { (profile.name()) } " " (profile.description()) }
                div.scroll { table.charts {
                    thead { tr { th { "engine" } @for (name, _) in MEASURES { th scope="col" { (name) } } } }
                    tbody { @for row in rows { tr {
                        th scope="row" { (printable(&row.engine)) }
                        @for (_, measure) in MEASURES { td { (bars(rows, row, profile, measure)) } }
                    } } }
                } }
                details { summary { "All the numbers, with the causes of aborts" } (super::table(&table(matrix, profile))) }
            }
        }
    }
}

fn bars(rows: &[&MatrixRow], row: &MatrixRow, profile: Profile, measure: Measure) -> Markup {
    let scale = rows.iter().flat_map(|row| of_profile(row, profile)).map(measure).max().unwrap_or(0).max(1);
    let values: Vec<u64> = of_profile(row, profile).map(measure).collect();
    let label = values.iter().map(u64::to_string).collect::<Vec<_>>().join(", ");
    html! {
        svg width=(values.len() * BAR_WIDTH) height=(HEIGHT) role="img" aria-label=(label) {
            title { (label) }
            @for (index, value) in values.iter().enumerate() {
                @let height = (value * HEIGHT).div_ceil(scale);
                rect x=(index * BAR_WIDTH) y=(HEIGHT - height) width=(BAR_WIDTH - 2) height=(height) {}
            }
        }
        " " (grouped(values.last().copied().unwrap_or(0)))
    }
}
