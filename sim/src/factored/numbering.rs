//! Small numbers for values that come again and again.

use std::hash::Hash;
use std::marker::PhantomData;
use std::ops::{Index, IndexMut};

/// A position in a [`List`] of `T`.
pub(super) struct Id<T>(std::num::NonZeroU32, PhantomData<fn() -> T>);

impl<T> Id<T> {
    #[inline]
    pub fn index(self) -> usize {
        self.0.get() as usize - 1
    }
}

impl<T> Clone for Id<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Id<T> {}

impl<T> PartialEq for Id<T> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<T> Eq for Id<T> {}

impl<T> Hash for Id<T> {
    #[inline]
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

/// The most that `table` takes, at the moment when it grows.
pub(super) fn table_bytes<K, V>(table: &rustc_hash::FxHashMap<K, V>) -> usize {
    3 * table.capacity() * size_of::<(K, V)>()
}

/// Values that are only ever added. A search gives up long before it has 2^32.
pub(super) struct List<T>(Vec<T>);

impl<T> Default for List<T> {
    fn default() -> Self {
        List(Vec::new())
    }
}

impl<T> List<T> {
    #[inline]
    pub fn add(&mut self, value: T) -> Id<T> {
        let id = Id(std::num::NonZeroU32::MIN.saturating_add(self.0.len() as u32), PhantomData);
        self.0.push(value);
        id
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.0[..])
    }
}

impl<T> Index<Id<T>> for List<T> {
    type Output = T;

    #[inline]
    fn index(&self, id: Id<T>) -> &T {
        &self.0[id.index()]
    }
}

impl<T> IndexMut<Id<T>> for List<T> {
    #[inline]
    fn index_mut(&mut self, id: Id<T>) -> &mut T {
        &mut self.0[id.index()]
    }
}

/// Where one of the lists of some [`Runs`] lies.
#[derive(Clone, Copy, Default)]
pub(super) struct Run {
    start: u32,
    len: u16,
    room: u16,
}

/// Many short lists in one allocation, each in one piece.
pub(super) struct Runs<T> {
    slots: Vec<T>,
    len: usize,
}

impl<T> Default for Runs<T> {
    fn default() -> Self {
        Runs { slots: Vec::new(), len: 0 }
    }
}

impl<T: Copy> Runs<T> {
    #[inline]
    pub fn of(&self, run: Run) -> &[T] {
        &self.slots[run.start as usize..][..run.len.into()]
    }

    /// If the list has to move, it gets room for `more` values beyond this one.
    #[inline]
    pub fn push(&mut self, run: &mut Run, value: T, more: usize) {
        let len = usize::from(run.len);
        if run.len == run.room {
            let (start, room) = (self.slots.len(), len + 1 + more.max(len / 2));
            self.slots.extend_from_within(run.start as usize..run.start as usize + len);
            self.slots.resize(start + room, value);
            (run.start, run.room) = (start as u32, u16::try_from(room).expect("a core has few steps"));
        }
        self.slots[run.start as usize + len] = value;
        run.len += 1;
        self.len += 1;
    }

    /// The values of all lists.
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.slots[..])
    }
}
