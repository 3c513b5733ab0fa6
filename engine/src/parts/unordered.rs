//! A small set that hashes alike whatever order it was filled in, so that such states merge.

use std::hash::{Hash, Hasher};

/// Equal sets may iterate in different orders: take a minimum or a union, never a first.
///
/// Each item is reduced to 128 bits when it is inserted, and the set hashes as their sum.
#[derive(Debug)]
pub struct Unordered<T>(Vec<(T, [u64; 2])>);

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

impl<T> Hash for Unordered<T> {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        let add = |sum: u128, &(_, [low, high]): &(T, [u64; 2])| {
            sum.wrapping_add(u128::from(high) << 64 | u128::from(low))
        };
        state.write_u128(self.0.iter().fold(0, add));
    }
}

impl<T: Eq + Hash> Unordered<T> {
    #[inline]
    pub fn insert(&mut self, item: T) {
        if !self.0.iter().any(|(other, _)| *other == item) {
            let mut bytes = ItemBytes { bytes: [0; _], len: 0 };
            item.hash(&mut bytes);
            let hash = xxhash_rust::xxh3::xxh3_128(&bytes.bytes[..bytes.len]);
            self.0.push((item, [hash as u64, (hash >> 64) as u64]));
        }
    }

    #[inline]
    pub fn retain(&mut self, mut keep: impl FnMut(&T) -> bool) {
        self.0.retain(|(item, _)| keep(item));
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = &T> + Clone {
        self.0.iter().map(|(item, _)| item)
    }
}

/// One item's fields, on the stack.
struct ItemBytes {
    bytes: [u8; 128],
    len: usize,
}

impl Hasher for ItemBytes {
    #[inline]
    fn write(&mut self, bytes: &[u8]) {
        self.bytes[self.len..self.len + bytes.len()].copy_from_slice(bytes);
        self.len += bytes.len();
    }

    fn finish(&self) -> u64 {
        xxhash_rust::xxh3::xxh3_64(&self.bytes[..self.len])
    }
}
