//! 128 bits for a value of a few words.
//!
//! XXH3 wants its input in a buffer, which for so short a value costs three times as much as mixing each
//! field as it comes. Here two lanes with constants of their own each fold in every word. Whole states
//! gain nothing from that, and keep XXH3.

use std::hash::{Hash, Hasher};

/// The first bits after the point of pi and e, and of the roots of 2 and 3, made odd.
const SEEDS: [u64; 2] = [0x243F_6A88_85A3_08D3, 0xB7E1_5162_8AED_2A6B];
const FACTORS: [u64; 2] = [0x6A09_E667_F3BC_C909, 0xBB67_AE85_84CA_A73B];

#[inline(always)]
pub fn digest(value: &impl Hash) -> [u64; 2] {
    let mut lanes = Lanes(SEEDS);
    value.hash(&mut lanes);
    // One round leaves the last word too near to linear for digests that are added up.
    lanes.write_u64(0);
    lanes.0
}

struct Lanes([u64; 2]);

impl Hasher for Lanes {
    #[inline]
    fn write(&mut self, bytes: &[u8]) {
        for chunk in bytes.chunks(size_of::<u64>()) {
            // Padding with its length tells a short chunk from one that ends in zeros.
            let mut word = [chunk.len() as u8; size_of::<u64>()];
            word[..chunk.len()].copy_from_slice(chunk);
            self.write_u64(u64::from_ne_bytes(word));
        }
    }

    #[inline]
    fn write_u64(&mut self, word: u64) {
        let fold = |lane: usize| {
            let product = u128::from(self.0[lane] ^ word) * u128::from(FACTORS[lane]);
            product as u64 ^ (product >> 64) as u64
        };
        self.0 = [fold(0), fold(1)];
    }

    fn finish(&self) -> u64 {
        self.0[0]
    }
}

#[cfg(test)]
mod tests {
    use super::digest;

    /// Sets are compared by the sums of their items' digests, and items differ in a few low bits.
    #[test]
    fn sums_for_similar_items_collide_no_more_than_random_numbers() {
        let items = (0..8u8)
            .flat_map(|txn| (0..16u64).flat_map(move |key| (0..8u8).map(move |mode| (txn, key, mode))));
        let digests: Vec<_> =
            items.map(|(txn, key, mode)| digest(&(txn, 0x5555_0000_0000 + 32 * key, mode))).collect();
        for (lane, shift) in [(0, 0), (0, 32), (1, 0), (1, 32)] {
            let pairs = (0..digests.len()).flat_map(|a| (0..a).map(move |b| (a, b)));
            let mut sums: Vec<u32> = pairs
                .map(|(a, b)| (digests[a][lane].wrapping_add(digests[b][lane]) >> shift) as u32)
                .collect();
            sums.sort_unstable();
            let collisions = sums.windows(2).filter(|pair| pair[0] == pair[1]).count();
            let expected = (sums.len() as f64).powi(2) / 2f64.powi(33);
            assert!(
                (collisions as f64) < 2.0 * expected,
                "{collisions} collisions, and {expected:.0} by chance"
            );
        }
    }
}
