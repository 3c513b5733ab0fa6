//! The spellings of one operation: `r1[x]`, `W_2(X, 5)`, `c₁`, `read(T1, x)`, `T1: commit`.

use std::ops::Range;

use crate::Mistake;

const SPELLING: &str = "operations are written like r1[x], w2[x], c1 and a2";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verb {
    Read,
    Write,
    Commit,
    Abort,
    Begin,
    End,
}

/// An operation as it stands in the text.
#[derive(Clone, Debug)]
pub(super) struct Written {
    pub verb: Verb,
    pub number: Option<u16>,
    /// Empty unless it reads or writes.
    pub item: String,
    pub value: Option<String>,
    pub span: Range<usize>,
}

pub(super) enum Token {
    Operation(Written),
    /// `T1:`, which says whose the operations after it are.
    Owner(u16),
    /// A computation that touches no item, such as `A := A - 50`.
    Local,
}

/// Reads tokens from one line, or one cell of a table.
#[derive(Clone)]
pub(super) struct Scanner<'a> {
    text: &'a str,
    pub at: usize,
    end: usize,
}

pub(super) fn is_blank(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}')
}

fn is_separator(c: char) -> bool {
    is_blank(c) || ",;.…→⟶<>⟨⟩()[]{}$\"`-–—".contains(c)
}

fn digit(c: char) -> Option<u32> {
    c.to_digit(10).or_else(|| ('₀'..='₉').contains(&c).then(|| c as u32 - '₀' as u32))
}

fn verb(word: &str) -> Option<Verb> {
    Some(match word.to_ascii_lowercase().as_str() {
        "r" | "read" | "read_item" => Verb::Read,
        "w" | "write" | "write_item" => Verb::Write,
        "c" | "com" | "commit" => Verb::Commit,
        "a" | "abort" | "rollback" => Verb::Abort,
        "b" | "begin" | "start" | "bot" => Verb::Begin,
        "e" | "end" | "eot" => Verb::End,
        _ => return None,
    })
}

impl<'a> Scanner<'a> {
    pub fn new(text: &'a str, range: Range<usize>) -> Self {
        Scanner { text, at: range.start, end: range.end }
    }

    pub fn rest(&self) -> &'a str {
        &self.text[self.at..self.end]
    }

    pub fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let taken = &rest[..rest.find(|c| !wanted(c)).unwrap_or(rest.len())];
        self.at += taken.len();
        taken
    }

    /// Takes the next character that is not blank if it is one of `choices`.
    fn eat(&mut self, choices: &str) -> Option<char> {
        let rest = self.rest().trim_start_matches(is_blank);
        let next = rest.chars().next().filter(|&c| choices.contains(c))?;
        self.at = self.end - rest.len() + next.len_utf8();
        Some(next)
    }

    /// Runs `read`, and goes back if it finds nothing.
    fn attempt<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let mut ahead = self.clone();
        read(&mut ahead).inspect(|_| *self = ahead)
    }

    /// `1`, `_1`, `_{1}`, `₁` or `T1`. One that is too large comes back as `u32::MAX`.
    fn subscript(&mut self) -> Option<u32> {
        self.attempt(|it| {
            it.eat("_");
            let braced = it.eat("{").is_some();
            if it.eat("Tt").is_some() {
                it.eat("_");
            }
            it.take_while(|c| c == ' ');
            let digits = it.take_while(|c| digit(c).is_some());
            let number =
                digits.chars().filter_map(digit).fold(0u32, |n, d| n.saturating_mul(10).saturating_add(d));
            (!digits.is_empty() && (!braced || it.eat("}").is_some())).then_some(number)
        })
    }

    /// `T1`, `T_1` or `Transaction 1`.
    pub fn transaction(&mut self) -> Option<u16> {
        self.attempt(|it| {
            let word = it.take_while(|c| c.is_ascii_alphabetic()).to_ascii_lowercase();
            ["t", "tx", "txn", "transaction"].contains(&word.as_str()).then_some(())?;
            it.subscript()?.try_into().ok()
        })
    }

    /// `T1:`.
    pub fn owner(&mut self) -> Option<u16> {
        self.attempt(|it| {
            it.take_while(is_separator);
            it.transaction().filter(|_| it.eat(":").is_some() && !it.rest().starts_with('='))
        })
    }

    /// Passes over a name for the whole history, such as `H1 =` or `Schedule A:`.
    pub fn title(&mut self) {
        if self.clone().owner().is_none() {
            self.attempt(|it| {
                let name = it.take_while(|c| c.is_alphanumeric() || is_blank(c) || "_{}$'′".contains(c));
                let first = name.split(is_blank).find(|word| !word.is_empty())?.to_lowercase();
                let is_heading = ["schedule", "history"].contains(&first.as_str()) && it.rest().is_empty();
                (is_heading || it.eat(":=").is_some() && !it.rest().starts_with('=')).then_some(())
            });
        }
    }

    /// Passes over the number of a step, such as `3`, `3.`, `(3)` or `t3`.
    pub fn step_number(&mut self) {
        self.attempt(|it| {
            it.take_while(is_blank);
            it.eat("(");
            it.subscript()?;
            it.eat(".):");
            Some(())
        });
    }

    pub fn next(&mut self) -> Result<Option<Token>, Mistake> {
        self.take_while(is_separator);
        while self.attempt(Self::latex_gap).is_some() {
            self.take_while(is_separator);
        }
        if self.rest().is_empty() {
            return Ok(None);
        }
        if let Some(number) = self.owner() {
            return Ok(Some(Token::Owner(number)));
        }
        if self.attempt(Self::local).is_some() {
            return Ok(Some(Token::Local));
        }
        self.operation().map(|written| Some(Token::Operation(written)))
    }

    /// A space or an arrow in LaTeX, such as `\;` or `\to`.
    fn latex_gap(&mut self) -> Option<()> {
        const GAPS: [&str; 9] =
            ["", "quad", "qquad", "to", "rightarrow", "dots", "ldots", "langle", "rangle"];
        self.eat("\\")?;
        GAPS.contains(&self.take_while(|c| c.is_ascii_alphabetic()).to_ascii_lowercase().as_str())
            .then_some(())
    }

    /// An assignment of arithmetic, up to the end of its cell. One that calls anything is none.
    fn local(&mut self) -> Option<()> {
        // Looking only this far keeps a long text without blanks linear.
        self.rest().chars().take(64).find(|c| "=←".contains(*c))?;
        let name = self.take_while(|c| c.is_alphanumeric() || c == '_');
        self.eat(":");
        self.eat("=←").filter(|_| !name.is_empty())?;
        let rest = self.rest();
        let ends_cell = |&(at, c): &(usize, char)| ";,\t".contains(c) || rest[at..].starts_with("  ");
        let length = rest.char_indices().find(ends_cell).map(|(at, _)| at);
        let formula = &rest[..length.unwrap_or(rest.len())];
        let is_operation = |word: &str| {
            let stem = word.trim_end_matches(|c| digit(c).is_some() || c == '_');
            verb(stem).is_some() && (stem.len() > 1 || stem.len() < word.len())
        };
        let mut calls = formula.match_indices('(').map(|(at, _)| formula[..at].trim_end());
        let hides_one = formula.contains('[')
            || calls.any(|before| before.ends_with(char::is_alphanumeric))
            || formula.split(|c: char| !c.is_alphanumeric() && c != '_').any(is_operation);
        self.at += formula.len();
        (!hides_one).then_some(())
    }

    /// The verb at this place, if a number, a bracket or the end of the word follows it.
    fn verb(&mut self) -> Option<Verb> {
        let rest = self.rest();
        let word = &rest[..rest.find(|c: char| !c.is_ascii_alphabetic() && c != '_').unwrap_or(rest.len())];
        let word = word.trim_end_matches('_');
        let before_t =
            word.strip_suffix(['T', 't']).filter(|_| rest[word.len()..].starts_with(char::is_numeric));
        let mut spellings =
            [Some(word), before_t.map(|word| word.trim_end_matches('_'))].into_iter().flatten();
        let (length, found) = spellings.find_map(|word| Some((word.len(), verb(word)?)))?;
        self.at += length;
        Some(found)
    }

    fn operation(&mut self) -> Result<Written, Mistake> {
        let start = self.at;
        let Some(verb) = self.verb() else { return Err(self.unknown()) };
        let touches_item = matches!(verb, Verb::Read | Verb::Write);
        // In `commit T2: r(x)` the T2 belongs to what follows.
        let mut number = if self.clone().owner().is_some() { None } else { self.subscript() };
        let (mut item, mut value) = (String::new(), None);
        if let Some(mut inside) = self.brackets(start)? {
            if number.is_none() {
                number =
                    inside.attempt(|it| it.subscript().filter(|_| !touches_item || it.eat(",").is_some()));
            }
            if touches_item {
                inside.take_while(is_blank);
                let name = inside.take_while(|c| c.is_alphanumeric() || "_.'′{}".contains(c));
                let plain = |c| digit(c).and_then(|digit| char::from_digit(digit, 10)).unwrap_or(c);
                item = name.chars().filter(|c| !"{}".contains(*c)).map(plain).collect();
                if inside.eat(",=:←").is_some() {
                    inside.eat("=");
                    value = Some(inside.take_while(|c| c != ',').trim_matches(is_blank).replace('−', "-"));
                }
            }
            inside.take_while(is_blank);
            if !inside.rest().is_empty() || value.as_deref() == Some("") {
                let hint = "an operation names one item and at most one value, as in w1[x] or w1[x=5]; \
                            searches by predicate need an SQL scenario";
                return Err(Mistake::new(start..self.at, "cannot read what is in the brackets").hint(hint));
            }
        }
        let span = start..self.at;
        if touches_item && item.is_empty() {
            return Err(Mistake::new(span, "this operation names no item").hint(SPELLING));
        }
        let too_large = |_| Mistake::new(span.clone(), format!("transaction numbers end at {}", u16::MAX));
        let number = number.map(u16::try_from).transpose().map_err(too_large)?;
        Ok(Written { verb, number, item, value, span })
    }

    /// What stands between the brackets at this place, if there are any.
    fn brackets(&mut self, start: usize) -> Result<Option<Scanner<'a>>, Mistake> {
        let Some(open) = self.eat("([") else { return Ok(None) };
        let (from, close) = (self.at, if open == '(' { ")" } else { "]" });
        self.take_while(|c| !"()[]".contains(c));
        let inside = Scanner::new(self.text, from..self.at);
        match self.eat(close) {
            Some(_) => Ok(Some(inside)),
            None => Err(Mistake::new(start..from, format!("this `{open}` is not closed"))
                .hint(format!("add `{close}` after the item"))),
        }
    }

    fn unknown(&mut self) -> Mistake {
        let start = self.at;
        let word = self.clone().take_while(|c| c.is_ascii_alphabetic()).to_ascii_lowercase();
        let shown: String = self.take_while(|c| !is_blank(c)).chars().take(40).collect();
        let locks = ["l", "u", "sl", "xl", "rl", "wl", "ru", "wu", "ul", "lock", "unlock"];
        let hint = match locks.contains(&word.as_str()) {
            true => "leave locks out: `txplore run --engine 2pl` shows which ones are taken",
            false => SPELLING,
        };
        Mistake::new(start..start + shown.len(), format!("`{shown}` is no operation")).hint(hint)
    }
}
