//! What the protocols are built from: one lock manager, one version store, and one in-place store.

pub mod deadlock;
mod digest;
pub mod heap;
pub mod index;
pub mod locks;
mod orders;
pub mod per_txn;
pub mod resource;
pub mod sorted;
pub mod unordered;
pub mod versions;
