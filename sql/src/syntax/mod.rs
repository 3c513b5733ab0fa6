//! From text to syntax trees. `sqlparser` reads the SQL, and this module what a scenario adds to it.
//!
//! Every token's location is rewritten to line 1 and its byte position, so trees carry byte spans.

mod control;
mod lexer;
mod parse;
mod sentence;

pub use control::{Control, Modes};
pub use lexer::sentences;
pub use parse::{Command, ParsedSql, Shown, WEAKER_LOCK};
pub use sentence::Sentence;
use sqlparser::ast::{Ident, ObjectName, Spanned};
use sqlparser::tokenizer;

use crate::mistake::{Checked, Mistake, Span};

/// An identifier, in lower case unless it was in double quotes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Name {
    pub text: String,
    pub span: Span,
}

impl Name {
    pub fn of(ident: &Ident) -> Name {
        let text =
            if ident.quote_style == Some('"') { ident.value.clone() } else { ident.value.to_lowercase() };
        Name { text, span: bytes(ident.span) }
    }

    /// A name of one part, or of two if the first is the schema `public`.
    pub fn of_table(name: &ObjectName) -> Checked<Name> {
        let mut parts: Vec<Name> = name.0.iter().filter_map(|part| part.as_ident()).map(Name::of).collect();
        match (parts.pop(), &parts[..]) {
            (Some(last), []) => Ok(last),
            (Some(last), [schema]) if schema.text == "public" => Ok(last),
            _ => Err(Mistake::unsupported(bytes(name.span()), "a name of several parts")
                .with_hint("write its last part alone")),
        }
    }
}

fn bytes(span: tokenizer::Span) -> Span {
    (span.start.column as usize).saturating_sub(1)..(span.end.column as usize).saturating_sub(1)
}

/// Where `node` is, or `otherwise` if the parser kept no place for it.
pub fn span_of(node: &impl Spanned, otherwise: &Span) -> Span {
    Some(bytes(node.span())).filter(|span| !span.is_empty()).unwrap_or_else(|| otherwise.clone())
}
