//! Seeded random SQL, from a grammar given as patterns.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Each rule has a letter and its alternatives, in which `$x` stands for rule `x`.
pub type Grammar = [(char, &'static [&'static str])];

pub struct Random(ChaCha8Rng);

impl Random {
    pub fn new(seed: u64) -> Self {
        Random(ChaCha8Rng::seed_from_u64(seed))
    }

    pub fn below(&mut self, limit: usize) -> usize {
        self.0.random_range(0..limit as u32) as usize
    }

    /// Past `depth`, a rule takes one of its first alternatives that use no rule at all, if it has such.
    pub fn expand(&mut self, grammar: &Grammar, pattern: &str, depth: usize) -> String {
        let mut parts = pattern.split('$');
        let mut text = parts.next().unwrap().to_owned();
        for part in parts {
            let (_, all) = grammar.iter().find(|(letter, _)| part.starts_with(*letter)).unwrap();
            let plain = all.iter().take_while(|alternative| !alternative.contains('$')).count();
            let alternative = all[self.below(if depth == 0 && plain > 0 { plain } else { all.len() })];
            text += &self.expand(grammar, alternative, depth.saturating_sub(1));
            text += &part[1..];
        }
        text
    }
}

/// `usual`, or what `TXPLORE_SEEDS` says, for a longer search.
pub fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("TXPLORE_SEEDS").map_or(usual, |count| count.parse().unwrap())
}
