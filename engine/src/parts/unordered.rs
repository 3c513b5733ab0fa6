//! A small set that hashes alike whatever order it was filled in, so that such states merge.

use std::hash::{BuildHasher, Hash};

use rustc_hash::FxBuildHasher;

/// It iterates in an order that differs between processes: take a minimum or a union, never a first.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Unordered<T>(Vec<T>);

impl<T> Default for Unordered<T> {
    fn default() -> Self {
        Unordered(Vec::new())
    }
}

impl<T: Copy> Clone for Unordered<T> {
    fn clone(&self) -> Self {
        Unordered(self.0.clone())
    }

    #[inline]
    fn clone_from(&mut self, source: &Self) {
        self.0.clone_from(&source.0);
    }
}

impl<T: Eq + Hash> Unordered<T> {
    #[inline]
    pub fn insert(&mut self, item: T) {
        if !self.0.contains(&item) {
            let place = FxBuildHasher.hash_one(&item);
            let at = self.0.partition_point(|other| FxBuildHasher.hash_one(other) < place);
            self.0.insert(at, item);
        }
    }

    #[inline]
    pub fn retain(&mut self, keep: impl FnMut(&T) -> bool) {
        self.0.retain(keep);
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = &T> + Clone {
        self.0.iter()
    }
}
