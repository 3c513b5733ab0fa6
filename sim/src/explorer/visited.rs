//! The set of visited states.

/// 128-bit fingerprints in an open-addressed table. They are random already, and a look-up touches
/// one cache line where a general hash set touches two, which is most of its cost in a large search.
#[derive(Default)]
pub(super) struct Visited {
    /// A power of two long, or empty. Zero marks a free slot.
    slots: Vec<u128>,
    len: usize,
}

impl Visited {
    const FIRST_SLOTS: usize = 64;

    /// Returns whether it is new.
    #[inline]
    pub fn insert(&mut self, fingerprint: u128) -> bool {
        if self.len * 5 >= self.slots.len() * 4 {
            self.grow();
        }
        let is_new = place(&mut self.slots, fingerprint.max(1));
        self.len += usize::from(is_new);
        is_new
    }

    #[cold]
    fn grow(&mut self) {
        let mut larger = vec![0; (self.slots.len() * 2).max(Self::FIRST_SLOTS)];
        for &fingerprint in self.slots.iter().filter(|&&slot| slot != 0) {
            place(&mut larger, fingerprint);
        }
        self.slots = larger;
    }

    /// Keeps a table as large as the last search needed, so that clearing costs no more than it did.
    pub fn clear(&mut self) {
        self.slots.truncate((self.len * 2).next_power_of_two().max(Self::FIRST_SLOTS));
        self.slots.fill(0);
        self.len = 0;
    }
}

#[inline]
fn place(slots: &mut [u128], fingerprint: u128) -> bool {
    let mask = slots.len() - 1;
    let mut at = fingerprint as usize & mask;
    while slots[at] != 0 {
        if slots[at] == fingerprint {
            return false;
        }
        at = (at + 1) & mask;
    }
    slots[at] = fingerprint;
    true
}

/// Threads share this many tables, so that they seldom want the same one.
pub(super) const SHARDS: usize = 1 << 8;

#[inline]
pub(super) fn shard_of(fingerprint: u128) -> usize {
    (fingerprint >> 64) as usize % SHARDS
}
