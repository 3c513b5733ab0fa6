//! A sorted list that is a plain vector while it is short.
//!
//! Most states have a handful of items, and a search copies and hashes millions of them. But one
//! statement can also write every row of a table, so a long list is cut into chunks: an insert then
//! moves a few hundred items at most, and a look-up is a binary search.

use std::hash::{Hash, Hasher};
use std::ops::Range;
use std::slice;

use crate::{Predicate, TxnId};

/// A chunk that grows past this is split.
const CHUNK: usize = 256;

/// Up to this many items are tested one by one. Keys are far cheaper to compare for equality than to order.
pub const FEW: usize = 16;

/// An item that is looked up by one of its parts.
pub trait Keyed {
    type Key: Copy + PartialEq;

    fn sort_key(&self) -> Self::Key;
}

impl<T: Keyed> Keyed for (TxnId, T) {
    type Key = T::Key;

    #[inline]
    fn sort_key(&self) -> T::Key {
        self.1.sort_key()
    }
}

impl Keyed for Predicate {
    type Key = Option<crate::Key>;

    #[inline]
    fn sort_key(&self) -> Self::Key {
        self.key()
    }
}

impl Keyed for crate::Version {
    type Key = crate::Key;

    #[inline]
    fn sort_key(&self) -> Self::Key {
        self.key
    }
}

/// Neighbours with one key are never split between chunks. It hashes alike wherever it was cut.
#[derive(Debug)]
pub struct Sorted<T> {
    first: Vec<T>,
    /// None of them is empty.
    later: Vec<Vec<T>>,
}

impl<T> Default for Sorted<T> {
    fn default() -> Self {
        Sorted { first: Vec::new(), later: Vec::new() }
    }
}

impl<T: Clone> Clone for Sorted<T> {
    fn clone(&self) -> Self {
        Sorted { first: self.first.clone(), later: self.later.clone() }
    }

    #[inline]
    fn clone_from(&mut self, source: &Self) {
        self.first.clone_from(&source.first);
        if !(self.later.is_empty() && source.later.is_empty()) {
            self.later.clone_from(&source.later);
        }
    }
}

impl<T: Hash> Hash for Sorted<T> {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_usize(self.len());
        T::hash_slice(&self.first, state);
        self.later.iter().for_each(|chunk| T::hash_slice(chunk, state));
    }
}

impl<T> Sorted<T> {
    #[inline]
    pub fn len(&self) -> usize {
        self.later.iter().fold(self.first.len(), |sum, chunk| sum + chunk.len())
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.first.is_empty() && self.later.is_empty()
    }

    #[inline]
    fn is_short(&self) -> bool {
        self.first.len() <= FEW && self.later.is_empty()
    }

    #[inline]
    pub fn iter(&self) -> Iter<'_, T> {
        Iter { items: self.first.iter(), later: self.later.iter() }
    }

    #[inline]
    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.first.iter_mut().chain(self.later.iter_mut().flatten())
    }

    /// From the last item to the first.
    #[inline]
    pub fn backwards(&self) -> impl Iterator<Item = &T> {
        self.first.iter().chain(self.later.iter().flatten()).rev()
    }

    /// The items from the first that is not `before`, which must hold for a prefix of them.
    #[inline]
    pub fn seek(&self, before: impl Fn(&T) -> bool) -> Iter<'_, T> {
        let at = self.last_chunk_with(&before);
        let chunk = self.chunk(at);
        Iter { items: chunk[chunk.partition_point(before)..].iter(), later: self.later[at..].iter() }
    }

    /// The prefix of the items that are `before`, last first.
    pub fn seek_back(&self, before: impl Fn(&T) -> bool) -> impl Iterator<Item = &T> {
        let at = self.last_chunk_with(&before);
        let chunk = self.chunk(at);
        (0..at).flat_map(|earlier| self.chunk(earlier)).chain(&chunk[..chunk.partition_point(before)]).rev()
    }

    #[inline]
    pub fn retain(&mut self, mut keep: impl FnMut(&T) -> bool) {
        self.retain_mut(|item| keep(item));
    }

    #[inline]
    pub fn retain_mut(&mut self, mut keep: impl FnMut(&mut T) -> bool) {
        self.first.retain_mut(&mut keep);
        if !self.later.is_empty() {
            self.later.iter_mut().for_each(|chunk| chunk.retain_mut(&mut keep));
            self.later.retain(|chunk| !chunk.is_empty());
        }
    }

    /// Removes the first item that is `wanted`.
    pub fn take(&mut self, wanted: impl Fn(&T) -> bool) -> Option<T> {
        self.take_after(|_| false, wanted)
    }

    /// Like [`take`](Self::take), if no item of the prefix that is `before` is `wanted`.
    #[inline]
    pub fn take_after(&mut self, before: impl Fn(&T) -> bool, wanted: impl Fn(&T) -> bool) -> Option<T> {
        if self.is_short() {
            return self.first.iter().position(wanted).map(|place| self.first.remove(place));
        }
        let (at, place) = (self.last_chunk_with(&before)..=self.later.len()).find_map(|at| {
            let start = self.chunk(at).partition_point(&before);
            Some((at, start + self.chunk(at)[start..].iter().position(&wanted)?))
        })?;
        let item = self.chunk_mut(at).remove(place);
        self.drop_if_empty(at);
        Some(item)
    }

    /// Removes the first item that is not `before`.
    pub fn remove_first(&mut self, before: impl Fn(&T) -> bool) -> Option<T> {
        let at = self.last_chunk_with(&before);
        let place = self.chunk(at).partition_point(before);
        let (at, place) = if place < self.chunk(at).len() { (at, place) } else { (at + 1, 0) };
        let item = (at <= self.later.len()).then(|| self.chunk_mut(at).remove(place))?;
        self.drop_if_empty(at);
        Some(item)
    }

    /// The last chunk that starts with an item that is `before`, or else the first.
    #[inline]
    fn last_chunk_with(&self, before: impl Fn(&T) -> bool) -> usize {
        if self.later.is_empty() { 0 } else { self.later.partition_point(|chunk| before(&chunk[0])) }
    }

    #[inline]
    fn chunk(&self, at: usize) -> &[T] {
        if at == 0 { &self.first } else { &self.later[at - 1] }
    }

    #[inline]
    fn chunk_mut(&mut self, at: usize) -> &mut Vec<T> {
        if at == 0 { &mut self.first } else { &mut self.later[at - 1] }
    }

    #[inline]
    fn drop_if_empty(&mut self, at: usize) {
        if at > 0 && self.later[at - 1].is_empty() {
            self.later.remove(at - 1);
        }
    }
}

impl<T: Keyed> Sorted<T> {
    /// Puts `item` after those that are `before`, which must hold for a prefix of them.
    #[inline]
    pub fn insert(&mut self, item: T, before: impl Fn(&T) -> bool) {
        let mut at = self.last_chunk_with(&before);
        at += usize::from(self.later.get(at).is_some_and(|next| next[0].sort_key() == item.sort_key()));
        let chunk = self.chunk_mut(at);
        chunk.insert(chunk.partition_point(before), item);
        if chunk.len() > CHUNK {
            self.split(at);
        }
    }

    /// Cuts a chunk where the key in its middle starts or ends, unless it has no other.
    #[cold]
    fn split(&mut self, at: usize) {
        let chunk = self.chunk_mut(at);
        let (head, tail) = chunk.split_at(chunk.len() / 2);
        let is_middle = |item: &T| item.sort_key() == tail[0].sort_key();
        let (start, end) =
            (head.partition_point(|it| !is_middle(it)), head.len() + tail.partition_point(is_middle));
        if let Some(cut) = [start, end].into_iter().find(|&cut| 0 < cut && cut < chunk.len()) {
            let rest = chunk.split_off(cut);
            self.later.insert(at, rest);
        }
    }

    /// The runs of items with one key.
    #[inline]
    pub fn groups(&self) -> impl Iterator<Item = &[T]> {
        let chunks = [&self.first].into_iter().chain(&self.later);
        chunks.flat_map(|chunk| chunk.chunk_by(|a, b| a.sort_key() == b.sort_key()))
    }

    #[inline]
    pub fn groups_mut(&mut self) -> impl Iterator<Item = &mut [T]> {
        let chunks = [&mut self.first].into_iter().chain(&mut self.later);
        chunks.flat_map(|chunk| chunk.chunk_by_mut(|a, b| a.sort_key() == b.sort_key()))
    }
}

/// For a list that is in the order of its keys.
impl<T: Keyed<Key: Ord>> Sorted<T> {
    /// Puts `item` last among those with its key.
    #[inline]
    pub fn push(&mut self, item: T) {
        let key = item.sort_key();
        self.insert(item, |other| other.sort_key() <= key);
    }

    /// The items with `key`.
    #[inline]
    pub fn of(&self, key: T::Key) -> &[T] {
        if !self.is_short() {
            return self.of_many(key);
        }
        let Some(start) = self.first.iter().position(|item| item.sort_key() == key) else { return &[] };
        let from = &self.first[start..];
        &from[..1 + from[1..].iter().take_while(|item| item.sort_key() == key).count()]
    }

    /// The items with `key`, or all if they are few. Testing those costs less than cutting them out first.
    #[inline]
    pub fn near(&self, key: T::Key) -> &[T] {
        if self.is_short() { &self.first } else { self.of_many(key) }
    }

    #[inline(never)]
    fn of_many(&self, key: T::Key) -> &[T] {
        let (at, places) = self.locate_among_many(key);
        &self.chunk(at)[places]
    }

    #[inline]
    pub fn of_mut(&mut self, key: T::Key) -> &mut [T] {
        let (at, places) = self.locate(key);
        &mut self.chunk_mut(at)[places]
    }

    /// Removes the item at `place` among those with `key`.
    #[inline]
    pub fn remove(&mut self, key: T::Key, place: usize) -> T {
        let (at, places) = self.locate(key);
        let item = self.chunk_mut(at).remove(places.start + place);
        self.drop_if_empty(at);
        item
    }

    /// Like [`retain`](Self::retain), for the items with `key` alone.
    #[inline]
    pub fn retain_of(&mut self, key: T::Key, mut keep: impl FnMut(&T) -> bool) {
        let (at, places) = self.locate(key);
        self.chunk_mut(at).extract_if(places, |item| !keep(item)).for_each(drop);
        self.drop_if_empty(at);
    }

    #[inline]
    fn locate(&self, key: T::Key) -> (usize, Range<usize>) {
        if !self.is_short() {
            return self.locate_among_many(key);
        }
        let mut start = 0;
        while start < self.first.len() && self.first[start].sort_key() != key {
            start += 1;
        }
        let mut end = start;
        while end < self.first.len() && self.first[end].sort_key() == key {
            end += 1;
        }
        (0, start..end)
    }

    #[inline(never)]
    fn locate_among_many(&self, key: T::Key) -> (usize, Range<usize>) {
        let at = self.last_chunk_with(|item| item.sort_key() <= key);
        let start = self.chunk(at).partition_point(|item| item.sort_key() < key);
        (at, start..start + self.chunk(at)[start..].partition_point(|item| item.sort_key() == key))
    }
}

/// The items of a [`Sorted`], in order.
#[derive(Debug)]
pub struct Iter<'a, T> {
    items: slice::Iter<'a, T>,
    later: slice::Iter<'a, Vec<T>>,
}

impl<T> Default for Iter<'_, T> {
    #[inline]
    fn default() -> Self {
        Iter { items: [].iter(), later: [].iter() }
    }
}

impl<T> Clone for Iter<'_, T> {
    fn clone(&self) -> Self {
        Iter { items: self.items.clone(), later: self.later.clone() }
    }
}

impl<'a, T> Iterator for Iter<'a, T> {
    type Item = &'a T;

    #[inline]
    fn next(&mut self) -> Option<&'a T> {
        if self.items.len() == 0 {
            self.items = self.later.next()?.iter();
        }
        self.items.next()
    }

    #[inline]
    fn fold<B, F: FnMut(B, &'a T) -> B>(self, first: B, mut add: F) -> B {
        let sum = self.items.fold(first, &mut add);
        self.later.fold(sum, |sum, chunk| chunk.iter().fold(sum, &mut add))
    }
}

/// The `items` with `key`, or all if they are few. If they are not, they must be sorted.
#[inline]
pub fn near<T: Keyed<Key: Ord>>(items: &[T], key: T::Key) -> &[T] {
    if items.len() <= FEW {
        return items;
    }
    let from = &items[items.partition_point(|item| item.sort_key() < key)..];
    &from[..from.iter().take_while(|item| item.sort_key() == key).count()]
}

/// The items of two sorted sequences, in order.
#[inline]
pub fn merge<T>(
    left: impl Iterator<Item = T>,
    right: impl Iterator<Item = T>,
    is_less: impl Fn(&T, &T) -> bool,
) -> impl Iterator<Item = T> {
    let (mut left, mut right) = (left.peekable(), right.peekable());
    std::iter::from_fn(move || match (left.peek(), right.peek()) {
        (Some(a), Some(b)) if is_less(b, a) => right.next(),
        (Some(_), _) => left.next(),
        (None, _) => right.next(),
    })
}

/// What only speeds up look-ups, and so is no part of a state's hash.
#[derive(Debug, Default)]
pub struct Shortcut<T>(pub T);

impl<T: Clone> Clone for Shortcut<T> {
    fn clone(&self) -> Self {
        Shortcut(self.0.clone())
    }

    #[inline]
    fn clone_from(&mut self, source: &Self) {
        self.0.clone_from(&source.0);
    }
}

impl<T> Hash for Shortcut<T> {
    #[inline]
    fn hash<H: Hasher>(&self, _: &mut H) {}
}
