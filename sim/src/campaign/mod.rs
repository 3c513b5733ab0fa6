//! Campaigns: many random runs on engines or stores, with the findings saved in a folder.
//!
//! Run `i` depends only on the seed and `i`. What is kept of the runs is sums and, for each shape of
//! finding, its first run. Threads, shards and resumed runs can therefore be added up in any order.

pub(crate) mod draw;
mod engine;
mod error;
mod finding;
mod folder;
mod ledger;
mod merge;
mod minimize;
mod run;
mod shard;
mod summary;
mod target;

pub use engine::{claimed_level, follow, replay_on_engine};
pub use error::Error;
pub use finding::{Case, Finding, Origin};
pub use folder::Folder;
pub use ledger::{Claim, Limit};
pub use merge::{Merged, merge};
pub use run::{Campaign, Progress};
pub use shard::Shard;
pub use summary::{Group, Results, Summary};
pub use target::{Hunt, Sampled, Target};
pub(crate) use target::{Outcome, Subject, Worker};
