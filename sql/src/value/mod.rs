//! Types, and what PostgreSQL's operators and functions make of values.

mod arithmetic;
mod cast;
mod function;
mod types;

pub(crate) use arithmetic::{Arithmetic, decimal};
pub(crate) use cast::{cast, parse, plain_text};
pub(crate) use function::Function;
pub use types::Type;
pub(crate) use types::{Domain, Limit};

pub(crate) type Computed<T = txplore_engine::Value> = Result<T, txplore_sim::SqlError>;

/// For values that type checking should have ruled out.
pub(crate) fn wrong_type() -> txplore_sim::SqlError {
    txplore_sim::SqlError::new("a value has the wrong type")
}
