//! Documents as plain text for a terminal.

use textwrap::core::display_width;

use crate::{Block, Document, Screen, Table, run};

const GUTTER: &str = "  ";

/// No column is squeezed below this, however narrow the screen.
const NARROWEST_COLUMN: usize = 12;

/// `text` with the characters that could drive a terminal, or reorder its line, spelt as escapes.
pub fn printable(text: &str) -> String {
    let spell = |c: char| match c {
        '\n' | '\t' => " ".to_owned(),
        '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => c.escape_unicode().to_string(),
        _ if c.is_control() => c.escape_unicode().to_string(),
        _ => c.to_string(),
    };
    text.chars().map(spell).collect()
}

/// Like [`printable`], keeping line ends and tabs.
pub fn printable_lines(text: &str) -> impl Iterator<Item = String> {
    text.lines().map(|line| line.split('\t').map(printable).collect::<Vec<_>>().join("\t"))
}

pub fn render(document: &Document, screen: Screen) -> String {
    let title = (!document.title.is_empty()).then(|| underlined(&document.title, "=", screen));
    let blocks = document.blocks.iter().map(|each| block(each, screen));
    title.into_iter().chain(blocks).filter(|text| !text.is_empty()).collect::<Vec<_>>().join("\n")
}

fn block(content: &Block, screen: Screen) -> String {
    let options = textwrap::Options::new(screen.width).word_splitter(textwrap::WordSplitter::NoHyphenation);
    match content {
        Block::Heading(text) => underlined(text, "-", screen),
        Block::Paragraph(text) => textwrap::fill(&printable(text), options) + "\n",
        Block::List(items) => {
            let options = options.initial_indent("- ").subsequent_indent("  ");
            items.iter().map(|item| textwrap::fill(&printable(item), &options) + "\n").collect()
        }
        Block::Table(content) => table(content, screen),
        Block::Code(text) => {
            printable_lines(text).map(|line| ["    ", &line].concat().trim_end().to_owned() + "\n").collect()
        }
        Block::Run { trace, focus, with_engine_state } => {
            let parts = run::blocks(trace, *focus, *with_engine_state);
            parts.iter().map(|part| block(part, screen)).collect::<Vec<_>>().join("\n")
        }
    }
}

fn underlined(text: &str, rule: &str, screen: Screen) -> String {
    let text = textwrap::fill(&printable(text), screen.width);
    format!("{text}\n{}\n", rule.repeat(text.lines().map(display_width).max().unwrap_or(0)))
}

/// Wraps the widest columns to fit. If that is not enough, the table goes on below with its first
/// column repeated.
fn table(table: &Table, screen: Screen) -> String {
    let rows: Vec<Vec<String>> = [&table.header]
        .into_iter()
        .chain(&table.rows)
        .map(|row| row.iter().map(|cell| printable(cell)).collect())
        .collect();
    let cells = |column: usize| rows.iter().filter_map(move |row| row.get(column));
    let columns = 0..table.header.len();
    let mut widths: Vec<usize> =
        columns.clone().map(|at| cells(at).map(|cell| display_width(cell)).max().unwrap_or(0)).collect();
    let longest_word = |at| cells(at).flat_map(|cell| cell.split(' ')).map(display_width).max().unwrap_or(0);
    let floors: Vec<usize> =
        columns.clone().map(|at| longest_word(at).min(screen.width / 2).max(NARROWEST_COLUMN)).collect();
    let total =
        |widths: &[usize], shown: &[usize]| shown.iter().map(|&at| widths[at] + GUTTER.len()).sum::<usize>();
    let all: Vec<usize> = columns.collect();
    widths.iter_mut().for_each(|width| *width = (*width).min(screen.width));
    while total(&widths, &all) > screen.width + GUTTER.len()
        && let Some(widest) =
            all.iter().copied().filter(|&at| widths[at] > floors[at]).max_by_key(|&at| widths[at])
    {
        widths[widest] -= 1;
    }
    let mut parts: Vec<Vec<usize>> = vec![vec![0]];
    for &column in all.iter().skip(1) {
        match parts.last_mut() {
            Some(part) if part.len() == 1 || total(&widths, part) + widths[column] <= screen.width => {
                part.push(column)
            }
            _ => parts.push(vec![0, column]),
        }
    }
    let rule: Vec<String> = widths.iter().map(|&width| "-".repeat(width)).collect();
    let part = |shown: &Vec<usize>| -> String {
        [&rows[0], &rule].into_iter().chain(&rows[1..]).map(|row| table_row(row, shown, &widths)).collect()
    };
    parts.iter().map(part).collect::<Vec<_>>().join("\n")
}

fn table_row(row: &[String], shown: &[usize], widths: &[usize]) -> String {
    let wrap = |&at: &usize| {
        let options =
            textwrap::Options::new(widths[at].max(1)).word_splitter(textwrap::WordSplitter::NoHyphenation);
        textwrap::wrap(row.get(at).map_or("", String::as_str), options.subsequent_indent(" "))
    };
    let wrapped: Vec<_> = shown.iter().map(wrap).collect();
    let line = |number: usize| {
        let pad = |(lines, &at): (&Vec<std::borrow::Cow<str>>, &usize)| {
            let text = lines.get(number).map_or("", AsRef::as_ref);
            text.to_owned() + &" ".repeat(widths[at].saturating_sub(display_width(text)))
        };
        wrapped.iter().zip(shown).map(pad).collect::<Vec<_>>().join(GUTTER).trim_end().to_owned() + "\n"
    };
    (0..wrapped.iter().map(Vec::len).max().unwrap_or(0)).map(line).collect()
}
