//! Testing a real store, which can be neither cloned nor inspected.
//!
//! Each schedule runs on a newly opened store, and every call goes into a journal. Written values
//! are unique, so most reads name their writer. What the calls leave open is searched: a run breaks
//! a level only if no reading of it keeps that level.

mod adapter;
mod director;
mod draw;
mod evidence;
mod examine;
mod gather;
mod journal;
mod lane;
mod narrate;
mod options;
mod script;
mod search;
mod subject;
#[cfg(test)]
mod tests;
mod trial;

pub use adapter::{Error, KeyRange, Pair, Result, Store};
pub use options::Options;
pub use script::{Script, ScriptError};
pub(crate) use subject::Adapter;
