//! Generated workloads over one table, `test(id, value)`.
//!
//! The odd ids hold rows at first and the even ids between them are absent. First values are below
//! 100 and every write is 100 or more, so a write moves its row from one value range to the other.

mod bound;
mod op;
mod random;
mod sketch;
mod space;

pub use bound::{Alphabet, Bound, Shape};
pub use op::{Id, Op};
pub use random::{Mix, RandomShape, rng};
pub use sketch::{Sketch, SketchError, TxnSketch};
pub use space::Space;
