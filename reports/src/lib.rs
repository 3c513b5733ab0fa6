//! Renders results as text, Markdown, JSON and HTML.
//!
//! A result describes itself once, as a [`Document`] of headings, paragraphs, tables and runs. Each
//! format lays that out and escapes it, so users' text stays text without each report seeing to it.

mod campaign;
mod check;
mod costs;
mod document;
mod engines;
mod explore;
mod html;
mod junit;
mod latches;
mod markdown;
mod matrix;
mod one_run;
mod rows;
mod run;
mod text;

use std::str::FromStr;

pub use campaign::{Replayed, finding_document};
pub use check::CheckReport;
pub use document::{Block, Document, Table, grouped, shell_quoted};
pub use engines::EngineList;
pub use explore::{Exploration, ignored_levels_note};
pub use junit::junit;
pub use latches::{LatchReport, LatchRun};
pub use matrix::{Compared, Explained, add_witness, replay_command, settings_flags};
pub use one_run::RunReport;
use serde::Serialize;
pub use text::printable;

/// The version of every JSON document.
pub const JSON_FORMAT: u32 = 1;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Format {
    #[default]
    Text,
    Markdown,
    Json,
    Html,
}

impl FromStr for Format {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        match name.to_lowercase().as_str() {
            "text" => Ok(Format::Text),
            "md" | "markdown" => Ok(Format::Markdown),
            "json" => Ok(Format::Json),
            "html" => Ok(Format::Html),
            _ => Err(format!("unknown format `{name}`; the valid ones are text, md, json, html")),
        }
    }
}

/// Where text will be shown.
#[derive(Clone, Copy, Debug)]
pub struct Screen {
    pub width: usize,
}

impl Default for Screen {
    /// For files and pipes, whose bytes must not depend on anyone's terminal.
    fn default() -> Self {
        Screen { width: 120 }
    }
}

/// A result that can be shown. Its JSON is its serialization, with `"format"` added.
pub trait Report: Serialize {
    fn document(&self) -> Document;

    fn html(&self) -> String {
        html::render(&self.document())
    }

    fn render(&self, format: Format, screen: Screen) -> Result<String, serde_json::Error> {
        #[derive(Serialize)]
        struct Versioned<'a, T: ?Sized> {
            format: u32,
            #[serde(flatten)]
            report: &'a T,
        }
        Ok(match format {
            Format::Text => text::render(&self.document(), screen),
            Format::Markdown => markdown::render(&self.document()),
            Format::Html => self.html(),
            Format::Json => {
                serde_json::to_string_pretty(&Versioned { format: JSON_FORMAT, report: self })? + "\n"
            }
        })
    }
}
