//! The readers of histories, and their verdicts against brute force.

mod classes;
mod item_json;
mod jepsen;
mod notation;
mod recorded;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

fn rng(seed: u64) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed)
}

/// `text` with a few characters dropped, or replaced by ones that mean something to a reader.
fn damaged(text: &str, rng: &mut ChaCha8Rng) -> String {
    let marks: Vec<char> = "()[]{}:;,|#_\"\\=-/*Tt019rwca₁é\u{a0} \t\n\r".chars().collect();
    let mut chars: Vec<char> = text.chars().collect();
    for _ in 0..rng.random_range(1..4) {
        let (at, mark) = (rng.random_range(0..=chars.len()), marks[rng.random_range(0..marks.len())]);
        let end = (at + rng.random_range(0..3)).min(chars.len());
        chars.splice(at..end, rng.random_bool(0.7).then_some(mark));
    }
    chars.into_iter().collect()
}
