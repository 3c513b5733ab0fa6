//! A set that hashes alike whatever order it was filled in, so that such states merge.

use std::hash::{Hash, Hasher};

use super::digest::digest;
use super::sorted::{Keyed, Sorted};

/// Up to this many items are tested one by one.
const LOOSE: usize = 48;

/// Equal sets may iterate in different orders: take a minimum or a union, never a first.
///
/// Each item is reduced to 128 bits when it is inserted, and the set hashes as their sum.
#[derive(Debug)]
pub struct Unordered<T> {
    /// The first few items, and all that have no key.
    loose: Vec<Hashed<T>>,
    by_key: Option<Box<Sorted<Hashed<T>>>>,
}

#[derive(Clone, Copy, Debug)]
struct Hashed<T>(T, [u64; 2]);

impl<T: Keyed> Keyed for Hashed<T> {
    type Key = T::Key;

    #[inline]
    fn sort_key(&self) -> T::Key {
        self.0.sort_key()
    }
}

impl<T> Default for Unordered<T> {
    fn default() -> Self {
        Unordered { loose: Vec::new(), by_key: None }
    }
}

impl<T: Copy> Clone for Unordered<T> {
    fn clone(&self) -> Self {
        Unordered { loose: self.loose.clone(), by_key: self.by_key.clone() }
    }

    #[inline]
    fn clone_from(&mut self, source: &Self) {
        self.loose.clone_from(&source.loose);
        if self.by_key.is_some() || source.by_key.is_some() {
            self.by_key.clone_from(&source.by_key);
        }
    }
}

impl<T> Hash for Unordered<T> {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        let is_empty = self.loose.is_empty() && self.by_key.as_ref().is_none_or(|more| more.is_empty());
        state.write_u8(is_empty.into());
        if !is_empty {
            state.write_u128(self.digest());
        }
    }
}

impl<T> Unordered<T> {
    /// The same for equal sets, and for no others but by a chance of one in 2^128.
    #[inline]
    pub fn digest(&self) -> u128 {
        let add = |sum: u128, &Hashed(_, [low, high]): &Hashed<T>| {
            sum.wrapping_add(u128::from(high) << 64 | u128::from(low))
        };
        let sum = self.loose.iter().fold(0, add);
        self.by_key.as_ref().map_or(sum, |more| more.iter().fold(sum, add))
    }
}

impl<K: Copy + Ord, T: Copy + Eq + Hash + Keyed<Key = Option<K>>> Unordered<T> {
    #[inline]
    pub fn insert(&mut self, item: T) {
        let item = Hashed(item, digest(&item));
        let is_same = |other: &Hashed<T>| other.1[0] == item.1[0] && other.0 == item.0;
        let is_keyed = |more: &Sorted<_>| more.of(item.sort_key()).iter().any(is_same);
        if self.loose.iter().any(is_same) || self.by_key.as_deref().is_some_and(is_keyed) {
            return;
        }
        if self.loose.len() < LOOSE || item.sort_key().is_none() {
            self.loose.push(item);
        } else {
            self.by_key.get_or_insert_default().push(item);
        }
    }

    #[inline]
    pub fn retain(&mut self, mut keep: impl FnMut(&T) -> bool) {
        self.loose.retain(|it| keep(&it.0));
        if let Some(more) = &mut self.by_key {
            more.retain(|it| keep(&it.0));
            self.by_key.take_if(|more| more.is_empty());
        }
    }

    /// Like [`retain`](Self::retain), for the items [`around`](Self::around) `key` alone.
    #[inline]
    pub fn retain_around(&mut self, key: Option<K>, mut keep: impl FnMut(&T) -> bool) {
        self.loose.retain(|it| keep(&it.0));
        if let Some(more) = &mut self.by_key {
            more.retain_of(key, |it| keep(&it.0));
        }
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = &T> + Clone {
        let more = self.by_key.as_ref().map(|more| more.iter()).unwrap_or_default();
        self.loose.iter().chain(more).map(|it| &it.0)
    }

    /// The items with `key`, those without any, and a few others.
    #[inline]
    pub fn around(&self, key: Option<K>) -> impl Iterator<Item = &T> + Clone {
        let more = self.by_key.as_ref().map_or(&[][..], |more| more.of(key));
        self.loose.iter().chain(more).map(|it| &it.0)
    }

    /// Whether one of the items [`around`](Self::around) a key passes `test`. Few sets need the key.
    #[inline(always)]
    pub fn any_around(&self, key: impl FnOnce() -> Option<K>, test: impl Fn(&T) -> bool) -> bool {
        for Hashed(item, _) in &self.loose {
            if test(item) {
                return true;
            }
        }
        self.by_key.as_ref().is_some_and(|more| more.of(key()).iter().any(|it| test(&it.0)))
    }
}
