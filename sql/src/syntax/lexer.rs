//! Cutting a text into tokens, and those into statements.

use sqlparser::dialect::Dialect;
use sqlparser::tokenizer::{self, Location, Token, TokenWithSpan, Tokenizer};

use super::{Sentence, bytes};
use crate::limits;
use crate::mistake::{Checked, Mistake, Span};

/// PostgreSQL's tokens and MySQL's backticks. Unlike in PostgreSQL, no kind of space is a letter.
#[derive(Debug)]
struct Spelling;

impl Dialect for Spelling {
    fn is_identifier_start(&self, c: char) -> bool {
        c.is_alphabetic() || c == '_'
    }

    fn is_identifier_part(&self, c: char) -> bool {
        c.is_alphanumeric() || matches!(c, '_' | '$' | '\u{300}'..='\u{36f}')
    }

    fn supports_nested_comments(&self) -> bool {
        true
    }

    fn supports_string_escape_constant(&self) -> bool {
        true
    }
}

/// The statements of `text`, which end at semicolons.
pub fn sentences(text: &str) -> Checked<Vec<Sentence<'_>>> {
    let mut sentences = vec![Vec::<TokenWithSpan>::new()];
    let mut places = Places { text, line: 1, column: 1, byte: 0 };
    let tokens = Tokenizer::new(&Spelling, text).tokenize_with_location().map_err(|error| {
        let start = places.byte_of(error.location);
        let hint = "a quote or a comment may be open; write a quote inside a text as two: 'it''s'";
        Mistake::new(start..start, error.message.to_lowercase(), hint)
    })?;
    for TokenWithSpan { token, span } in tokens {
        let span = places.byte_of(span.start)..places.byte_of(span.end);
        let Some(current) = sentences.last_mut() else { break };
        check(&token, &span)?;
        match token {
            Token::Whitespace(_) | Token::Char('\u{200b}' | '\u{2060}' | '\u{feff}') => {}
            Token::SemiColon => sentences.push(Vec::new()),
            Token::Word(word)
                if current
                    .last()
                    .is_some_and(|last| last.token == Token::Colon && bytes(last.span).end == span.start) =>
            {
                current.pop();
                current.push(located(
                    Token::Placeholder(format!(":{}", word.value.to_lowercase())),
                    span.start - 1..span.end,
                ));
            }
            token => current.push(located(token, span)),
        }
    }
    sentences.retain(|tokens| !tokens.is_empty());
    sentences.into_iter().map(|tokens| check_depth(&tokens).map(|()| Sentence { text, tokens })).collect()
}

pub(super) fn located(token: Token, span: Span) -> TokenWithSpan {
    let [start, end] = [span.start, span.end].map(|byte| Location::new(1, byte as u64 + 1));
    TokenWithSpan::new(token, tokenizer::Span::new(start, end))
}

/// Turns lines and columns that come in order into byte positions.
struct Places<'a> {
    text: &'a str,
    line: u64,
    column: u64,
    byte: usize,
}

impl Places<'_> {
    fn byte_of(&mut self, place: Location) -> usize {
        while (self.line, self.column) < (place.line, place.column)
            && let Some(c) = self.text[self.byte..].chars().next()
        {
            self.byte += c.len_utf8();
            (self.line, self.column) =
                if c == '\n' { (self.line + 1, 1) } else { (self.line, self.column + 1) };
        }
        self.byte
    }
}

fn check(token: &Token, span: &Span) -> Checked<()> {
    let typographic = |hint| Err(Mistake::new(span.clone(), format!("`{token}` is no SQL"), hint));
    match token {
        Token::Char('‘' | '’' | '“' | '”') => {
            typographic("a word processor has curled this quote; put texts in straight ones: 'alice'")
        }
        Token::Char('–' | '—' | '−') => {
            typographic("a word processor has replaced `-` or `--` with this dash")
        }
        Token::Sharp => typographic("a comment starts with `--`"),
        Token::Word(word) if word.value.chars().count() > limits::NAME_CHARS => {
            Err(Mistake::past_limit(span.clone(), limits::NAME_CHARS, "characters in this name"))
        }
        Token::SingleQuotedString(_) | Token::EscapedStringLiteral(_) | Token::Number(..)
            if span.len() > limits::TEXT_BYTES =>
        {
            Err(Mistake::past_limit(span.start..span.start, limits::TEXT_BYTES, "bytes in this value"))
        }
        _ => Ok(()),
    }
}

/// Bounds the depth of the tree before it is built: every walk of it recurses, even dropping it.
fn check_depth(tokens: &[TokenWithSpan]) -> Checked<()> {
    /// One pair of parentheses: its tokens since the last comma, and the most that an item had.
    #[derive(Default)]
    struct Level {
        item: usize,
        longest: usize,
    }
    let (mut level, mut outer) = (Level::default(), Vec::new());
    let (mut queries, mut cases) = (0, 0usize);
    for TokenWithSpan { token, span } in tokens {
        let is = |words: &[&str]| words.iter().any(|word| super::sentence::is_word(token, word));
        match token {
            Token::LParen | Token::LBracket => outer.push(std::mem::take(&mut level)),
            Token::RParen | Token::RBracket => {
                let inner = std::mem::replace(&mut level, outer.pop().unwrap_or_default());
                level.item += inner.item.max(inner.longest) + 1;
            }
            Token::Comma => level = Level { item: 0, longest: level.item.max(level.longest) },
            _ => level.item += 1,
        }
        queries += usize::from(is(&["union", "intersect", "except", "minus", "join"]));
        cases = (cases + usize::from(is(&["case"]))).saturating_sub(usize::from(is(&["end"])));
        for (count, limit, what) in [
            (outer.len() + cases, limits::NESTING, "levels of nesting"),
            (level.item, limits::EXPRESSION_TOKENS, "words and signs in one expression"),
            (queries, limits::SOURCES, "tables and subqueries in one statement"),
        ] {
            if count > limit {
                return Err(Mistake::past_limit(bytes(*span), limit, what));
            }
        }
    }
    Ok(())
}
