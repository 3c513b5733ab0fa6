//! The list of engines.

use serde::Serialize;
use txplore_engine::{EngineSpec, Family};

use crate::{Document, Report, Table};

#[derive(Debug, Serialize)]
pub struct EngineList {
    engines: Vec<FamilyEntry>,
}

#[derive(Debug, Serialize)]
struct FamilyEntry {
    engine: &'static str,
    summary: &'static str,
    options: Vec<ValueEntry>,
}

#[derive(Debug, Serialize)]
struct ValueEntry {
    option: &'static str,
    value: &'static str,
    default: bool,
    summary: &'static str,
}

impl EngineList {
    pub fn built_in() -> Self {
        let entry = |family: &Family| {
            let options = family.options.iter().flat_map(|option| {
                let values = option.values.iter().enumerate();
                values.map(|(at, &(value, summary))| ValueEntry {
                    option: option.name,
                    value,
                    default: at == 0,
                    summary,
                })
            });
            FamilyEntry { engine: family.name, summary: family.summary, options: options.collect() }
        };
        EngineList { engines: EngineSpec::families().iter().map(entry).collect() }
    }
}

impl Report for EngineList {
    fn document(&self) -> Document {
        let mut document = Document::new("Engines");
        document.paragraph(
            "An engine is FAMILY or FAMILY:OPTION=VALUE,OPTION=VALUE, as in 2pl:level=read-committed.",
        );
        for family in &self.engines {
            document.heading(family.engine);
            document.paragraph(family.summary);
            let row = |it: &ValueEntry| {
                let default = if it.default { " (default)" } else { "" };
                vec![format!("{}={}{default}", it.option, it.value), it.summary.to_owned()]
            };
            if !family.options.is_empty() {
                document.table(Table::new(["option", "effect"], family.options.iter().map(row)));
            }
        }
        document
    }
}
