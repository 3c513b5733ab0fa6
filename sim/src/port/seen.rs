//! The versions that one search has met.

use rustc_hash::FxHashMap;
use txplore_engine::Key;

use crate::log::ObservedVersion;

#[derive(Debug, Default)]
pub(super) struct Seen {
    versions: Vec<ObservedVersion>,
    /// For a key, how many of `versions` came before it was last forgotten. A statement that has
    /// waited can forget every row, so they are not looked for each time.
    forgotten: FxHashMap<Key, usize>,
}

impl Seen {
    #[inline]
    pub fn push(&mut self, version: ObservedVersion) {
        self.versions.push(version);
    }

    /// Drops the versions of `key` that were met so far.
    pub fn forget(&mut self, key: Key) {
        self.forgotten.insert(key, self.versions.len());
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = ObservedVersion> {
        let stands = |at: usize, key: &Key| self.forgotten.get(key).is_none_or(|&since| since <= at);
        self.versions.iter().enumerate().filter(move |(at, it)| stands(*at, &it.key)).map(|(_, &it)| it)
    }

    /// The version, if there is just one.
    #[inline]
    pub fn only(&self) -> Option<&ObservedVersion> {
        if let ([only], true) = (&self.versions[..], self.forgotten.is_empty()) { Some(only) } else { None }
    }

    #[inline]
    pub fn clear(&mut self) {
        self.versions.clear();
        if !self.forgotten.is_empty() {
            self.forgotten.clear();
        }
    }
}
