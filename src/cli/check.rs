//! `txplore check`.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use txplore_checker::append::{JepsenError, Recording, is_item_json, is_jepsen};
use txplore_checker::textbook::is_textbook;
use txplore_checker::{Level, Mistake};
use txplore_reports::CheckReport;

use crate::exit::{Failure, Outcome};
use crate::flags::Output;
use crate::input::{Input, unreadable};

/// The largest text that is held in memory. Jepsen histories in UTF-8 are streamed instead.
const MAX_MIB: u64 = 1024;

/// How many bytes are looked at to tell the notation.
const HEAD: u64 = 1 << 16;

/// Judge a history: textbook notation, Jepsen list-append, or txplore's JSON
#[derive(clap::Args)]
#[command(after_help = "Example:\n  txplore check --history 'r1[x] w2[x] c2 w1[y] c1'")]
pub struct Args {
    /// The file with the history, or `-` for standard input
    #[arg(required_unless_present = "history")]
    file: Option<PathBuf>,
    /// The history itself, instead of a file
    #[arg(long, value_name = "TEXT", conflicts_with = "file")]
    history: Option<String>,
    /// Exit with 1 if the history has an anomaly that this level forbids
    #[arg(long, value_name = "LEVEL", default_value = "serializable")]
    expect: Level,
    /// Print the conflict graph, or the cycles of a recorded history, for Graphviz
    #[arg(long, conflicts_with = "format")]
    dot: bool,
    #[command(flatten)]
    output: Output,
}

pub fn run(args: Args) -> Result<Outcome, Failure> {
    let report = match (&args.file, args.history) {
        (Some(path), _) => check_file(path, args.expect)?,
        (None, text) => {
            check_text(&Input { name: "--history".to_owned(), text: text.unwrap_or_default() }, args.expect)?
        }
    };
    if args.dot {
        args.output.write(&report.dot())?
    } else {
        args.output.show(&report)?
    }
    Ok(Outcome::of(report.is_violated(), report.is_complete()))
}

fn check_file(path: &Path, expect: Level) -> Result<CheckReport, Failure> {
    let is_stdin = path == Path::new("-");
    let name = if is_stdin { "standard input".to_owned() } else { path.display().to_string() };
    let unreadable = |error| unreadable(&name, &error);
    if !is_stdin && !path.exists() && is_textbook(&name) {
        return Err(Failure::new(format!("there is no file {name}; give a history itself with --history")));
    }
    let mut source: Box<dyn Read> =
        if is_stdin { Box::new(io::stdin().lock()) } else { Box::new(File::open(path).map_err(unreadable)?) };
    let mut head = Vec::new();
    source.by_ref().take(HEAD).read_to_end(&mut head).map_err(unreadable)?;
    // UTF-16 has zero bytes, and is decoded as a whole.
    if !head.contains(&0) && !is_item_json(&head) && is_jepsen(&head) {
        return check_jepsen(&name, head.chain(source), expect);
    }
    check_text(&Input::from_reader(name, head.chain(source), MAX_MIB)?, expect)
}

fn check_text(input: &Input, expect: Level) -> Result<CheckReport, Failure> {
    let marked = |it: Mistake| input.mistake(it.span, &it.message, it.hint.as_deref());
    let bytes = input.text.as_bytes();
    if is_item_json(bytes) {
        let recording = Recording::from_item_json(&input.text).map_err(marked)?;
        Ok(CheckReport::recorded(recording.judge(expect), expect))
    } else if is_jepsen(bytes) {
        check_jepsen(&input.name, bytes, expect)
    } else {
        Ok(CheckReport::textbook(&input.text.parse().map_err(marked)?, expect))
    }
}

fn check_jepsen(name: &str, source: impl Read, expect: Level) -> Result<CheckReport, Failure> {
    match Recording::from_jepsen(source) {
        Ok(recording) => Ok(CheckReport::recorded(recording.judge(expect), expect)),
        Err(JepsenError::Io(error)) => Err(unreadable(name, &error)),
        Err(malformed) => Err(Failure::new(format!("{name}, {malformed}"))),
    }
}
