//! A record for each of some transactions.

use std::ops::{Index, IndexMut};

use crate::{TxnId, TxnSet};

/// The set bits of each byte. A portable build has no instruction that counts them.
static ONES: [u8; 256] = {
    let (mut ones, mut byte) = ([0; 256], 0);
    while byte < ones.len() {
        ones[byte] = byte.count_ones() as u8;
        byte += 1;
    }
    ones
};

/// A map from transactions, in the order of their ids. Indexing a missing one panics.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct PerTxn<T> {
    txns: TxnSet,
    records: Vec<T>,
}

impl<T> Default for PerTxn<T> {
    fn default() -> Self {
        PerTxn { txns: TxnSet::EMPTY, records: Vec::new() }
    }
}

impl<T: Clone> Clone for PerTxn<T> {
    fn clone(&self) -> Self {
        PerTxn { txns: self.txns, records: self.records.clone() }
    }

    #[inline]
    fn clone_from(&mut self, source: &Self) {
        self.txns = source.txns;
        self.records.clone_from(&source.records);
    }
}

impl<T> PerTxn<T> {
    #[inline]
    fn place(&self, txn: TxnId) -> usize {
        let before = self.txns.bits() & ((1 << txn.0) - 1);
        u8::try_from(before)
            .map_or_else(|_| before.count_ones() as usize, |byte| ONES[usize::from(byte)].into())
    }

    #[inline]
    pub fn txns(&self) -> TxnSet {
        self.txns
    }

    #[inline]
    pub fn get(&self, txn: TxnId) -> Option<&T> {
        self.txns.contains(txn).then(|| &self.records[self.place(txn)])
    }

    #[inline]
    pub fn get_mut(&mut self, txn: TxnId) -> Option<&mut T> {
        let place = self.place(txn);
        self.txns.contains(txn).then(|| &mut self.records[place])
    }

    #[inline]
    pub fn insert(&mut self, txn: TxnId, record: T) {
        self.remove(txn);
        self.records.insert(self.place(txn), record);
        self.txns.insert(txn);
    }

    #[inline]
    pub fn remove(&mut self, txn: TxnId) -> Option<T> {
        let record = self.txns.contains(txn).then(|| self.records.remove(self.place(txn)));
        self.txns.remove(txn);
        record
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = (TxnId, &T)> {
        self.txns.iter().zip(&self.records)
    }

    /// The transactions whose record passes `test`.
    #[inline]
    pub fn select(&self, test: impl Fn(&T) -> bool) -> TxnSet {
        self.iter().filter(|(_, record)| test(record)).map(|(txn, _)| txn).collect()
    }
}

impl<T> Index<TxnId> for PerTxn<T> {
    type Output = T;

    #[inline]
    fn index(&self, txn: TxnId) -> &T {
        self.get(txn).expect("the transaction has begun")
    }
}

impl<T> IndexMut<TxnId> for PerTxn<T> {
    #[inline]
    fn index_mut(&mut self, txn: TxnId) -> &mut T {
        self.get_mut(txn).expect("the transaction has begun")
    }
}
