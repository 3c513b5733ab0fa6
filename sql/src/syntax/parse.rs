//! Handing a statement to the parser, without what that does not know.

use sqlparser::ast;
use sqlparser::dialect::{Dialect, MySqlDialect, PostgreSqlDialect};
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::sentence::is_word;
use super::{Control, Name, Sentence, bytes};
use crate::limits;
use crate::mistake::{Checked, Mistake, Span};

/// The parser knows neither `for no key update` nor `for key share`. Each is handed to it as the
/// stronger clause, after one more clause that names this as its table.
pub const WEAKER_LOCK: &str = "\0weaker";

const STATEMENTS: [&str; 16] = [
    "select",
    "insert",
    "update",
    "delete",
    "with",
    "values",
    "create",
    "alter",
    "drop",
    "begin",
    "commit",
    "rollback",
    "client",
    "if",
    "assert",
    "invariant",
];

pub enum Command {
    Control(Control),
    Sql(Box<ParsedSql>),
}

pub struct ParsedSql {
    pub tree: ast::Statement,
    /// The variables after `into`, with their colons.
    pub into: Vec<Name>,
    pub shown: Vec<Shown>,
    pub span: Span,
}

/// A part of a statement's text, on one line and without comments.
#[derive(Clone, Debug)]
pub enum Shown {
    Text(String),
    Variable(String),
    /// The whole `into` clause.
    Into(String),
}

impl Sentence<'_> {
    pub fn expression(self, whole: &Span) -> Checked<ast::Expr> {
        if self.is_empty() {
            return Err(self.expected("an expression", whole, "for example `:balance >= 0`"));
        }
        self.parse(&PostgreSqlDialect {}, |parser| parser.parse_expr())
    }

    pub fn command(mut self) -> Checked<Command> {
        let span = self.span();
        if let Some(control) = Control::read(&mut self, &span)? {
            return Ok(Command::Control(control));
        }
        if let Some(TokenWithSpan { token: Token::Word(word), span }) = self.tokens.first()
            && !STATEMENTS[..9].iter().any(|known| self.starts_with(known))
        {
            let unknown = Mistake::unknown(bytes(*span), "statement", &word.value.to_lowercase(), STATEMENTS);
            let message = format!("`{word}` starts no statement that is supported here");
            let is_misplaced = STATEMENTS.iter().any(|known| self.starts_with(known));
            let hint =
                if is_misplaced { "it belongs to a client of a scenario".to_owned() } else { unknown.hint };
            return Err(Mistake::new(unknown.span, message, hint));
        }
        let into = self.find_into();
        let shown = self.shown(&into);
        let variable = |token: TokenWithSpan| match token.token {
            Token::Placeholder(text) => Some(Name { text, span: bytes(token.span) }),
            _ => None,
        };
        let into = self.tokens.drain(into).filter_map(variable).collect();
        self.rewrite_locks();
        let is_mysql = |next: &TokenWithSpan| match &next.token {
            Token::Word(word) => {
                word.quote_style == Some('`')
                    || is_word(&next.token, "auto_increment")
                    || is_word(&next.token, "innodb")
            }
            _ => false,
        };
        let is_mysql = self.starts_with("create") && self.tokens.iter().any(is_mysql);
        let dialect: &dyn Dialect = if is_mysql { &MySqlDialect {} } else { &PostgreSqlDialect {} };
        let tree = self.parse(dialect, |parser| parser.parse_statement())?;
        Ok(Command::Sql(Box::new(ParsedSql { tree, into, shown, span })))
    }

    /// The tokens of `into :a, :b`.
    fn find_into(&self) -> std::ops::Range<usize> {
        let token = |at: usize| self.tokens.get(at).map(|next| &next.token);
        let is_variable = |at| matches!(token(at), Some(Token::Placeholder(name)) if name.starts_with(':'));
        let mut depth = 0;
        let start = (0..self.tokens.len()).find(|&at| {
            depth +=
                i32::from(token(at) == Some(&Token::LParen)) - i32::from(token(at) == Some(&Token::RParen));
            depth == 0 && self.has_at(at, "into") && is_variable(at + 1)
        });
        let Some(start) = start else { return 0..0 };
        let more = (1..)
            .take_while(|n| token(start + 2 * n) == Some(&Token::Comma) && is_variable(start + 2 * n + 1));
        start..start + 2 + 2 * more.count()
    }

    fn shown(&self, into: &std::ops::Range<usize>) -> Vec<Shown> {
        let (mut parts, mut last_end) = (Vec::new(), self.span().start);
        for (at, token) in self.tokens.iter().enumerate() {
            let span = bytes(token.span);
            let space = if span.start > last_end { " " } else { "" };
            let text = if span.is_empty() {
                format!("{} ", token.token)
            } else {
                format!("{space}{}", &self.text[span.clone()])
            };
            last_end = span.end;
            match (&token.token, parts.last_mut()) {
                (_, Some(Shown::Into(clause))) if into.contains(&at) => clause.push_str(&text),
                _ if into.contains(&at) => parts.push(Shown::Into(text)),
                (Token::Placeholder(name), _) => {
                    parts.extend([Shown::Text(space.to_owned()), Shown::Variable(name.clone())])
                }
                (_, Some(Shown::Text(before))) => before.push_str(&text),
                _ => parts.push(Shown::Text(text)),
            }
        }
        parts
    }

    fn rewrite_locks(&mut self) {
        for at in (0..self.tokens.len()).rev() {
            for (written, strength, is_weaker) in [
                ("for no key update", "update", true),
                ("for key share", "share", true),
                ("lock in share mode", "share", false),
            ] {
                if self.has_at(at, written) {
                    let marker = ["for", "share", "of", WEAKER_LOCK].into_iter().filter(|_| is_weaker);
                    let span = self.tokens[at].span;
                    let words = marker
                        .chain(["for", strength])
                        .map(|word| TokenWithSpan::new(Token::make_keyword(word), span));
                    self.tokens.splice(at..at + written.split(' ').count(), words);
                }
            }
        }
    }

    fn parse<T>(
        self,
        dialect: &dyn Dialect,
        read: impl FnOnce(&mut Parser) -> Result<T, ParserError>,
    ) -> Checked<T> {
        let whole = self.span();
        let spans: Vec<Span> = self.tokens.iter().map(|token| bytes(token.span)).collect();
        let mut parser = Parser::new(dialect)
            .with_recursion_limit(4 * limits::NESTING)
            .with_tokens_with_locations(self.tokens);
        let error = match read(&mut parser) {
            Ok(tree) if parser.peek_token_ref().token == Token::EOF => return Ok(tree),
            Ok(_) => format!(
                "Expected: `;`, found: {}{}",
                parser.peek_token_ref().token,
                parser.peek_token_ref().span.start
            ),
            Err(ParserError::RecursionLimitExceeded) => {
                return Err(Mistake::past_limit(whole, limits::NESTING, "levels of nesting"));
            }
            Err(ParserError::ParserError(message) | ParserError::TokenizerError(message)) => message,
        };
        let (message, column) = error.rsplit_once(" at Line: 1, Column: ").unwrap_or((&error, ""));
        let at = column
            .parse::<usize>()
            .ok()
            .and_then(|column| spans.iter().position(|span| span.start + 1 == column));
        let span = at.map_or(whole.end..whole.end, |at| spans[at].clone());
        // The parser takes the first word of a next statement for an alias, and stumbles on the second.
        let mut suspects = at.into_iter().flat_map(|at| &spans[at.saturating_sub(1).max(1)..at + 1]);
        let is_statement = |word: &str| {
            STATEMENTS.iter().chain(&["end", "else"]).any(|known| known.eq_ignore_ascii_case(word))
        };
        let follows_for =
            |suspect: &Span| self.text[..suspect.start].trim_end().to_lowercase().ends_with("for");
        let hint = match suspects
            .find(|&suspect| is_statement(&self.text[suspect.clone()]) && !follows_for(suspect))
        {
            Some(suspect) => format!("is a `;` missing before `{}`?", &self.text[suspect.clone()]),
            None => {
                "the syntax is PostgreSQL's; look for a missing comma, parenthesis or semicolon before this"
                    .to_owned()
            }
        };
        let message =
            message.replace("Expected:", "expected").replace("found: EOF", "found the end of the statement");
        Err(Mistake::new(span, format!("syntax error: {}", message.replace("found:", "found")), hint))
    }
}
