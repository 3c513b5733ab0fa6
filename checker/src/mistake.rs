//! What is wrong with a history as it was written, as opposed to the run that it tells of.

use std::ops::Range;

/// A mistake at one place of a text.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct Mistake {
    pub message: String,
    /// The bytes of the text that it is about.
    pub span: Range<usize>,
    pub hint: Option<String>,
}

impl Mistake {
    pub(crate) fn new(span: Range<usize>, message: impl Into<String>) -> Self {
        Mistake { message: message.into(), span, hint: None }
    }

    pub(crate) fn hint(self, hint: impl Into<String>) -> Self {
        Mistake { hint: Some(hint.into()), ..self }
    }
}
