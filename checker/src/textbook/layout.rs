//! How operations are laid out: in a row, in a table with a column for each transaction, or with a
//! line for each transaction and time running to the right.

use std::ops::Range;

use super::MAX_OPERATIONS;
use super::scanner::{Scanner, Token, Written, is_blank};
use crate::Mistake;

const TAB_STOP: usize = 8;

/// The longest text, in bytes.
const MAX_TEXT: usize = 1 << 20;

/// The operations of a text in the order of time, each with the number of its transaction.
#[derive(Default)]
pub(super) struct Sequence {
    pub operations: Vec<(u16, Written)>,
    pub notes: Vec<String>,
}

impl Sequence {
    fn note(&mut self, note: &str) {
        if !self.notes.iter().any(|known| known == note) {
            self.notes.push(note.to_owned());
        }
    }

    /// Adds what `scanner` finds. `place` tells whose an operation is from where it stands.
    fn scan(
        &mut self,
        mut scanner: Scanner,
        place: impl Fn(&Written) -> Result<Option<u16>, Mistake>,
    ) -> Result<(), Mistake> {
        let mut owner = None;
        while let Some(token) = scanner.next()? {
            match token {
                Token::Owner(number) => owner = Some(number),
                Token::Local => self.note("Assignments to local variables play no part."),
                Token::Operation(written) => self.push(place(&written)?.or(owner), written)?,
            }
        }
        Ok(())
    }

    fn push(&mut self, owner: Option<u16>, written: Written) -> Result<(), Mistake> {
        let mistake = |message: String| Mistake::new(written.span.clone(), message);
        let number = match (written.number, owner) {
            (Some(own), Some(owner)) if own != owner => {
                return Err(mistake(format!("this operation of T{own} stands among those of T{owner}")));
            }
            (Some(number), _) | (None, Some(number)) => number,
            (None, None) => {
                let hint = "give it a number, as in r1[x], or begin a table with a line such as `T1 | T2`";
                return Err(mistake("this operation belongs to no transaction".to_owned()).hint(hint));
            }
        };
        if self.operations.len() == MAX_OPERATIONS {
            return Err(mistake(format!("the history has more than {MAX_OPERATIONS} operations")));
        }
        self.operations.push((number, written));
        Ok(())
    }
}

/// Whether `text` begins like textbook notation. It may still have mistakes.
pub fn is_textbook(text: &str) -> bool {
    let Some(first) = lines(text).next() else { return false };
    let mut scanner = Scanner::new(text, first.clone());
    scanner.step_number();
    let starts_with_operation = match scanner.next() {
        Ok(Some(Token::Operation(written))) => written.number.is_some() || !written.item.is_empty(),
        Ok(_) => false,
        // No statement of SQL starts with a letter and a digit, so `r1[x` is a slip in this notation.
        Err(slip) => matches!(text[slip.span].as_bytes(), [b'A'..=b'z', b'0'..=b'9', ..]),
    };
    starts_with_operation
        || Table::from_header(text, first.clone()).is_some()
        || Scanner::new(text, first).owner().is_some()
}

pub(super) fn read(text: &str) -> Result<Sequence, Mistake> {
    if text.len() > MAX_TEXT {
        return Err(Mistake::new(0..0, "a history in textbook notation may have at most 1 MiB"));
    }
    let lines: Vec<Range<usize>> = lines(text).collect();
    let mut sequence = Sequence::default();
    if let Some(table) = lines.first().and_then(|header| Table::from_header(text, header.clone())) {
        lines[1..].iter().try_for_each(|row| table.read_row(row.clone(), &mut sequence))?;
    } else {
        for line in &lines {
            let mut scanner = Scanner::new(text, line.clone());
            if scanner.clone().owner().is_none() {
                scanner.step_number();
            }
            sequence.scan(scanner, |_| Ok(None))?;
        }
        order_lanes(text, &lines, &mut sequence)?;
    }
    Ok(sequence)
}

/// The lines that say something, without their comments and the history's title.
fn lines(text: &str) -> impl Iterator<Item = Range<usize>> {
    let (mut next, mut in_comment, mut is_first) = (0, false, true);
    text.split_inclusive(['\n', '\r']).filter_map(move |whole| {
        let (mut start, end) = (next, next + whole.trim_end_matches(['\n', '\r']).len());
        next += whole.len();
        if in_comment || whole.trim_start_matches(is_blank).starts_with("/*") {
            let close = text[start..end].find("*/");
            in_comment = close.is_none();
            start += close? + 2;
        }
        let line = &text[start..end];
        // A `#` alone in a cell heads a column of step numbers.
        let heads_column = |at: usize| line[at + 1..].trim_start().starts_with(['|', '│']);
        let hash = line.find('#').filter(|&at| !heads_column(at));
        let comment = [line.find("--"), line.find("//"), hash].into_iter().flatten().min();
        let mut scanner = Scanner::new(text, start..comment.map_or(end, |at| start + at));
        if is_first {
            scanner.title();
        }
        let is_rule =
            |c: char| is_blank(c) || "|+=-_:`".contains(c) || ('\u{2500}'..='\u{257f}').contains(&c);
        let says_something = !scanner.rest().chars().all(is_rule);
        is_first &= !says_something;
        says_something.then(|| scanner.at..scanner.at + scanner.rest().len())
    })
}

/// Where the byte `at` appears on a screen.
fn screen_column(text: &str, at: usize) -> usize {
    let line = text[..at].rsplit(['\n', '\r']).next().unwrap_or_default();
    line.chars().fold(0, |column, c| match c {
        '\t' => (column / TAB_STOP + 1) * TAB_STOP,
        '\u{feff}' => column,
        _ => column + 1,
    })
}

/// If each transaction has one line and blanks leave room for the others, time runs to the right.
fn order_lanes(text: &str, lines: &[Range<usize>], sequence: &mut Sequence) -> Result<(), Mistake> {
    let mut owners = Vec::new();
    for line in lines {
        match Scanner::new(text, line.clone()).owner() {
            Some(owner) if !owners.contains(&owner) => owners.push(owner),
            _ => return Ok(()),
        }
    }
    let starts = sequence.operations.iter().map(|(_, written)| screen_column(text, written.span.start));
    let mut placed: Vec<(usize, usize)> = starts.zip(0..).collect();
    let first_of = |&owner: &u16| sequence.operations.iter().position(|(number, _)| *number == owner);
    let firsts: Vec<usize> = owners.iter().filter_map(first_of).map(|at| placed[at].0).collect();
    // Lines that all start at about the same place are programs, one after the other.
    if firsts.iter().all(|first| first.abs_diff(firsts[0]) <= 1) {
        return Ok(());
    }
    placed.sort();
    if let Some(pair) = placed.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        let span = sequence.operations[pair[1].1].1.span.clone();
        return Err(Mistake::new(span, "this operation stands right under another, so their order is open")
            .hint("with a line for each transaction, time runs to the right"));
    }
    sequence.operations = placed.iter().map(|&(_, at)| sequence.operations[at].clone()).collect();
    Ok(())
}

struct Table<'a> {
    text: &'a str,
    /// `None` if only blanks part the columns.
    delimiter: Option<char>,
    columns: Vec<Column>,
}

struct Column {
    number: u16,
    /// How many delimiters come before it.
    cell: usize,
    on_screen: usize,
}

impl<'a> Table<'a> {
    fn from_header(text: &'a str, header: Range<usize>) -> Option<Self> {
        let delimiter = ['|', '│', '\t', ';', ','].into_iter().find(|&c| text[header.clone()].contains(c));
        let is_gap = |c: char| is_blank(c) || Some(c) == delimiter || "\"*$".contains(c);
        let (mut scanner, mut columns) = (Scanner::new(text, header.clone()), Vec::<Column>::new());
        scanner.take_while(is_gap);
        let mut after_label = scanner.clone();
        let label = after_label.take_while(|c| !is_gap(c)).to_lowercase();
        if ["time", "step", "t", "#", "no", "no."].contains(&label.as_str()) {
            scanner = after_label;
        }
        loop {
            scanner.take_while(is_gap);
            if scanner.rest().is_empty() {
                return (!columns.is_empty()).then_some(Table { text, delimiter, columns });
            }
            let start = scanner.at;
            let number = scanner.transaction().filter(|_| columns.len() <= crate::Txn::LIMIT)?;
            let cell = text[header.start..start].matches(|c| Some(c) == delimiter).count();
            columns.push(Column { number, cell, on_screen: screen_column(text, start) });
        }
    }

    fn read_row(&self, row: Range<usize>, sequence: &mut Sequence) -> Result<(), Mistake> {
        let before = sequence.operations.len();
        let cells = self.cells(row.clone());
        for (cell, range) in cells.iter().enumerate() {
            let mut scanner = Scanner::new(self.text, range.clone());
            if cell <= self.columns[0].cell {
                scanner.step_number();
            }
            let from = scanner.at;
            sequence.scan(scanner, |written| {
                let column = match cells.len() {
                    1 => self.column_above(from, written.span.start),
                    _ => self.columns.iter().find(|column| column.cell == cell),
                };
                let astray = || {
                    Mistake::new(written.span.clone(), "this operation stands under no one transaction")
                        .hint("put it right under the transaction's name, or part the columns with `|`")
                };
                column.map(|column| Some(column.number)).ok_or_else(astray)
            })?;
        }
        if sequence.operations[before..].windows(2).any(|pair| pair[0].0 != pair[1].0) {
            sequence.note("Operations in one row of the table are taken from left to right.");
        }
        Ok(())
    }

    /// Splits at the delimiters outside brackets.
    fn cells(&self, row: Range<usize>) -> Vec<Range<usize>> {
        let (mut cells, mut start, mut in_brackets) = (Vec::new(), row.start, false);
        for (offset, c) in self.text[row.clone()].char_indices() {
            match c {
                '(' | '[' => in_brackets = true,
                ')' | ']' => in_brackets = false,
                _ if Some(c) == self.delimiter && !in_brackets => {
                    cells.push(start..row.start + offset);
                    start = row.start + offset + c.len_utf8();
                }
                _ => {}
            }
        }
        cells.push(start..row.end);
        cells
    }

    /// The column of the operation at `at`, in a row whose operations start at `from`: the one
    /// nearest to the start of its group of words, unless it has reached a later one.
    fn column_above(&self, from: usize, at: usize) -> Option<&Column> {
        let before = &self.text[from..at];
        let gap = before.rfind("  ").max(before.rfind('\t')).unwrap_or(0);
        let group = screen_column(self.text, at - before[gap..].trim_start_matches(is_blank).len());
        let distance = |column: &&Column| column.on_screen.abs_diff(group);
        let nearest = self.columns.iter().min_by_key(distance)?;
        let is_tied = self.columns.iter().filter(|other| distance(other) == distance(&nearest)).count() > 1;
        let start = screen_column(self.text, at);
        let reached = self.columns.iter().rfind(|column| column.on_screen <= start);
        reached.filter(|reached| reached.on_screen > nearest.on_screen).or((!is_tied).then_some(nearest))
    }
}
