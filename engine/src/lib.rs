//! The [`Engine`] trait, its vocabulary, and the concurrency-control protocols.

#![deny(missing_docs)]

mod catalog;
mod database;
mod interface;
mod options;
#[doc(hidden)]
pub mod parts;
mod predicate;
mod protocols;
mod request;
mod route;
mod row;
mod state;
mod txn;
mod value;
mod view;

pub use catalog::{EngineSpec, SpecError};
pub use database::{ColumnId, Database, Reference, Table, TableId};
pub use interface::{
    Action, Engine, Interference, Lookahead, MOST_SAVEPOINTS, Rest, Server, Traits, VersionOrder,
};
pub use options::{Built, Choice, Family, FamilyOption, Options};
pub use predicate::{ColumnRange, Filter, Predicate};
pub use request::{Abort, Answer, Cause, Context, Intent, Purpose, Search, Stop, Strength};
#[doc(hidden)]
pub use route::{Path, Route, Unwanted};
pub use row::{Key, Row, Stamp, Version};
pub use state::{EngineState, Fingerprinter};
pub use txn::{Access, Begin, Isolation, TxnId, TxnOptions, TxnSet};
pub use value::{Float, Numeric, Text, Value};
pub use view::View;
