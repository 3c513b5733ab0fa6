//! One of several disjoint parts of a campaign.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// `K/N`: the runs whose number leaves the remainder K when divided by N.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Shard {
    index: u16,
    count: u16,
}

impl Shard {
    /// The only shard of a campaign that is not split.
    pub const WHOLE: Shard = Shard { index: 0, count: 1 };

    /// Shard `index` of `count`, if `index` is less than `count`.
    pub fn new(index: u16, count: u16) -> Option<Shard> {
        (index < count).then_some(Shard { index, count })
    }

    pub(super) fn count(self) -> u16 {
        self.count
    }

    /// All the shards of its campaign.
    pub(super) fn siblings(self) -> impl Iterator<Item = Shard> {
        (0..self.count).map(move |index| Shard { index, ..self })
    }

    /// The number of its run at `position`.
    pub(super) fn run(self, position: u64) -> u64 {
        position.wrapping_mul(self.count.into()).wrapping_add(self.index.into())
    }

    /// How many of the first `runs` runs are its own.
    pub(super) fn share(self, runs: u64) -> u64 {
        runs.saturating_sub(self.index.into()).div_ceil(self.count.into())
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.index, self.count)
    }
}

impl FromStr for Shard {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parse =
            |(index, count): (&str, &str)| Shard::new(index.trim().parse().ok()?, count.trim().parse().ok()?);
        text.split_once('/').and_then(parse).ok_or_else(|| {
            format!("`{text}` is no shard; write K/N with N up to 65535 and K from 0 to N - 1, as in 0/4")
        })
    }
}

impl TryFrom<String> for Shard {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Shard> for String {
    fn from(shard: Shard) -> String {
        shard.to_string()
    }
}
