//! `txplore corpus`.

use serde::Serialize;
use txplore_corpus::{ENTRIES, Entry};
use txplore_reports::{Document, Format, Report, Table};

use crate::exit::{Failure, Outcome};
use crate::flags::Output;

/// List the worked examples, or print one
#[derive(clap::Args)]
#[command(after_help = "Example:\n  txplore corpus doctors")]
pub struct Args {
    /// The example to print, as a start for a scenario of your own
    name: Option<String>,
    #[command(flatten)]
    output: Output,
}

#[derive(Serialize)]
struct Listing {
    scenarios: Vec<Listed>,
}

#[derive(Serialize)]
struct Listed {
    name: &'static str,
    summary: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    text: Option<&'static str>,
}

impl Report for Listing {
    fn document(&self) -> Document {
        let mut document = Document::new("Worked examples");
        let row = |entry: &Listed| vec![entry.name.to_owned(), entry.summary.to_owned()];
        document.table(Table::new(["name", "what happens"], self.scenarios.iter().map(row)));
        self.scenarios.iter().filter_map(|entry| entry.text).for_each(|text| document.code(text));
        document.paragraph("`txplore explore NAME` runs one, and `txplore corpus NAME` prints it.");
        document
    }
}

pub fn run(args: Args) -> Result<Outcome, Failure> {
    let listed = |entry: &Entry| Listed {
        name: entry.name(),
        summary: entry.summary(),
        text: args.name.as_ref().map(|_| entry.text),
    };
    match args
        .name
        .as_deref()
        .map(|name| txplore_corpus::find(name).ok_or_else(|| Failure::new(lacks(name))))
        .transpose()?
    {
        Some(entry) if args.output.format == Format::Text => args.output.write(entry.text)?,
        Some(entry) => args.output.show(&Listing { scenarios: vec![listed(entry)] })?,
        None => args.output.show(&Listing { scenarios: ENTRIES.iter().map(listed).collect() })?,
    }
    Ok(Outcome::Clean)
}

/// Says that no entry is called `name`, and which ones are near it.
pub fn lacks(name: &str) -> String {
    let is_near = |known: &&str| known.contains(name) || strsim::osa_distance(known, name) <= 2;
    let near: Vec<&str> = ENTRIES.iter().map(Entry::name).filter(is_near).take(5).collect();
    let hint = if near.is_empty() {
        "`txplore corpus` lists them".to_owned()
    } else {
        format!("did you mean {}?", near.join(" or "))
    };
    format!("no worked example is called `{name}`; {hint}")
}
