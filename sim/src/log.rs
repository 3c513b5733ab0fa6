//! What a run has read and written so far: all that its verdict will depend on, and no more.
//!
//! The log is part of the state, so it is kept as sets, without the order of steps. Runs that
//! differ only in ways that no anomaly can show then merge.

use std::hash::{Hash, Hasher};

use txplore_checker::{Anomalies, Anomaly};
use txplore_engine::parts::sorted::{Keyed, Sorted};
use txplore_engine::parts::unordered::Unordered;
use txplore_engine::{
    Database, Key, Predicate, Row, Stamp, TxnId, TxnSet, Version, VersionOrder, clone_in_place,
};

use crate::columns::log::ColumnLog;

/// Stamps tell the attempts of a transaction apart by counting from multiples of this.
pub(crate) const WRITES_PER_ATTEMPT: u16 = 1 << 10;

pub(crate) type Reads = Unordered<Read>;

#[derive(Debug, Default)]
pub(crate) struct Log {
    /// The writes that were not rolled back, by key and stamp.
    pub writes: Sorted<Write>,
    /// The reads of transactions that were not rolled back.
    pub reads: Reads,
    /// For each transaction, those that had committed when it began. Empty unless a level needs it.
    pub began_after: Vec<TxnSet>,
    pub committed: TxnSet,
    /// Those with an attempt that was rolled back.
    pub rolled_back: TxnSet,
    pub faults: Anomalies,
    /// Whether a write takes its place in the version order at once.
    pub in_place: bool,
    /// Set when conflicts are judged on columns.
    pub columns: Option<Box<ColumnLog>>,
    pub suspects: Suspects,
}

/// Who may have entries of some kind, which saves looking for those of the rest. No part of the hash.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Suspects {
    writes: TxnSet,
    unfinished_writes: TxnSet,
    /// Reads that have returned a write of another.
    others_rows: TxnSet,
}

clone_in_place!(Log {
    writes,
    reads,
    began_after,
    committed,
    rolled_back,
    faults,
    in_place,
    columns,
    suspects
});

impl Hash for Log {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u32(self.writes.len() as u32);
        for &Write { key, row, stamp, rank, unfinished } in self.writes.iter() {
            Version { key, row, stamp }.hash_with(u32::from(rank) << 1 | u32::from(unfinished), state);
        }
        TxnSet::hash_slice(&self.began_after, state);
        (&self.reads, self.committed, self.rolled_back, self.faults).hash(state);
        self.columns.iter().for_each(|columns| columns.hash(state));
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Write {
    pub key: Key,
    pub row: Option<Row>,
    pub stamp: Stamp,
    /// Its place in the version order of its key, or 0 while it has none.
    pub rank: u16,
    /// Its statement is still running.
    pub unfinished: bool,
}

impl Keyed for Write {
    type Key = Key;

    #[inline]
    fn sort_key(&self) -> Self::Key {
        self.key
    }
}

impl Keyed for Read {
    type Key = Option<Key>;

    #[inline]
    fn sort_key(&self) -> Self::Key {
        self.key
    }
}

/// One search, as far as it went.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ScanRecord {
    pub reader: TxnId,
    pub predicate: Predicate,
    /// The rows that match are returned to the reader.
    pub returns: bool,
    pub until: Option<Key>,
    pub seen_before: TxnSet,
}

impl ScanRecord {
    pub fn covers(&self, key: Key) -> bool {
        self.predicate.covers(key) && self.until.is_none_or(|until| key <= until)
    }
}

/// One version that a search considered.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ObservedVersion {
    pub key: Key,
    pub row: Option<Row>,
    /// `None` if the row was skipped.
    pub stamp: Option<Stamp>,
    pub matches: bool,
    pub returned: bool,
}

impl ObservedVersion {
    pub fn skipped(key: Key) -> Self {
        ObservedVersion { key, row: None, stamp: None, matches: false, returned: false }
    }
}

/// A version that a scan saw or, without a key, the fact that it saw the initial version of every
/// key for which it has no other entry. A scan of many untouched rows thus takes one entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Read {
    pub scan: ScanRecord,
    pub key: Option<Key>,
    /// The reader's own stamp stands for a row that tells nothing about others.
    pub stamp: Stamp,
    pub returned: bool,
    pub own_writes: u16,
}

/// In few words, since each costs the same.
impl Hash for Read {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        let Read {
            scan: ScanRecord { reader, predicate, returns, until, seen_before },
            key,
            stamp,
            returned,
            own_writes,
        } = *self;
        let flags = [returns, returned, key.is_some(), until.is_some()]
            .iter()
            .fold(0, |bits, &it| bits << 1 | u64::from(it));
        let writer = stamp.writer().map_or(0, |writer| u64::from(writer.0) + 1);
        let small = [writer << 8 | u64::from(reader.0), stamp.serial().into(), own_writes.into(), flags];
        (small.iter().fold(0, |word, part| word << 16 | part), predicate, seen_before).hash(state);
        key.iter().chain(&until).for_each(|key| key.hash(state));
    }
}

fn next_rank(writes: &[Write]) -> u16 {
    writes.iter().map(|write| write.rank).max().unwrap_or(0) + 1
}

impl Log {
    #[inline]
    pub fn writes_of(&self, txn: TxnId) -> impl Iterator<Item = &Write> {
        self.writes.iter().filter(move |write| write.stamp.is_by(txn))
    }

    /// The writes of one key, by stamp.
    #[inline]
    pub fn writes_to(&self, key: Key) -> &[Write] {
        self.writes.of(key)
    }

    #[inline]
    pub fn own_writes(&self, txn: TxnId, key: Key) -> impl DoubleEndedIterator<Item = &Write> {
        let near = if self.suspects.writes.contains(txn) { self.writes.near(key) } else { &[] };
        near.iter().filter(move |write| write.key == key && write.stamp.is_by(txn))
    }

    #[inline]
    pub fn next_stamp(&self, txn: TxnId, restarts: u8, key: Key) -> Stamp {
        let first = u16::from(restarts) * WRITES_PER_ATTEMPT;
        Stamp::new(txn, first.saturating_add(self.own_writes(txn, key).count() as u16))
    }

    pub fn wrote(&mut self, Version { key, row, stamp }: Version) {
        let rank = if self.in_place { next_rank(self.writes_to(key)) } else { 0 };
        let write = Write { key, row, stamp, rank, unfinished: true };
        self.writes
            .insert(write, |other| if other.key == key { other.stamp < stamp } else { other.key < key });
        let writer: TxnSet = stamp.writer().into_iter().collect();
        self.suspects.writes |= writer;
        self.suspects.unfinished_writes |= writer;
    }

    /// Forgets the last write of `key` by `txn`.
    pub fn retract(&mut self, txn: TxnId, key: Key) {
        if let Some(at) = self.writes_to(key).iter().rposition(|write| write.stamp.is_by(txn)) {
            self.writes.remove(key, at);
        }
    }

    /// The last write of `key` by `txn`.
    pub fn last_write(&self, txn: TxnId, key: Key) -> Option<&Write> {
        self.own_writes(txn, key).next_back()
    }

    /// The first version of `key`, then what committed transactions wrote, in order.
    pub fn committed_versions(&self, db: &Database, key: Key) -> Vec<Version> {
        let is_committed =
            |write: &&Write| write.stamp.writer().is_some_and(|txn| self.committed.contains(txn));
        let last_writes = self.writes_to(key).chunk_by(|a, b| a.stamp.writer() == b.stamp.writer());
        let mut writes: Vec<&Write> = last_writes.filter_map(<[_]>::last).filter(is_committed).collect();
        writes.sort_by_key(|write| write.rank);
        let written = writes.iter().map(|write| Version { key, row: write.row, stamp: write.stamp });
        [db.initial(key)].into_iter().chain(written).collect()
    }

    #[inline]
    pub fn finish_statement(&mut self, txn: TxnId) {
        if self.suspects.unfinished_writes.contains(txn) {
            self.suspects.unfinished_writes.remove(txn);
            self.writes.iter_mut().for_each(|write| write.unfinished &= !write.stamp.is_by(txn));
        }
    }

    pub fn commit(&mut self, txn: TxnId, order: VersionOrder, timestamp: u32) {
        self.committed.insert(txn);
        if order == VersionOrder::Writes || !self.suspects.writes.contains(txn) {
            return;
        }
        self.writes.groups_mut().for_each(|writes| {
            for at in 0..writes.len() {
                if writes[at].stamp.is_by(txn) {
                    writes[at].rank =
                        if order == VersionOrder::Timestamps { timestamp as u16 } else { next_rank(writes) };
                }
            }
        });
    }

    pub fn roll_back(&mut self, txn: TxnId) {
        self.rolled_back.insert(txn);
        self.writes.retain(|write| !write.stamp.is_by(txn));
        self.reads.retain(|read| read.scan.reader != txn);
        self.columns.iter_mut().for_each(|columns| columns.roll_back(txn));
        if let Some(began_after) = self.began_after.get_mut(txn.index()) {
            *began_after = TxnSet::EMPTY;
        }
    }

    /// What is wrong with `version` as an answer to `txn`, if anything.
    #[inline]
    pub fn audit(&self, db: &Database, txn: TxnId, version: &Version) -> Option<Anomaly> {
        let near = if version.stamp == Stamp::INITIAL { &[] } else { self.writes.near(version.key) };
        let write = near.iter().find(|write| write.stamp == version.stamp && write.key == version.key);
        let genuine = match (version.stamp.writer(), write) {
            (None, _) => db.initial(version.key).row == version.row,
            (_, Some(write)) => write.row == version.row,
            (Some(writer), None) => self.rolled_back.contains(writer),
        };
        if !genuine {
            return Some(Anomaly::GarbageRead);
        }
        let own = self.own_writes(txn, version.key).next_back()?;
        let overwritten = self.in_place && write.is_some_and(|write| write.rank > own.rank);
        (own.stamp != version.stamp && !own.unfinished && !overwritten).then_some(Anomaly::MissedOwnWrite)
    }

    /// Whether `txn` could tell that another has overwritten its write, which no serial run allows.
    pub fn hides_own_write(&self, txn: TxnId, predicate: Predicate, seen: &ObservedVersion) -> bool {
        let own = self.own_writes(txn, seen.key).rfind(|write| !write.unfinished);
        own.is_some_and(|own| {
            seen.stamp.and_then(Stamp::writer) != Some(txn)
                && (seen.returned || predicate.matches_row(own.key, own.row) != seen.matches)
        })
    }

    /// The other transactions whose rows were returned to `txn`.
    #[inline]
    pub fn writers_seen_by(&self, txn: TxnId) -> TxnSet {
        if !self.suspects.others_rows.contains(txn) {
            return TxnSet::EMPTY;
        }
        let returned = self.reads.iter().filter(|read| read.scan.reader == txn && read.returned);
        returned.filter_map(|read| read.stamp.writer()).collect()
    }

    /// Enters a finished search, and returns its fault if it has one. `written` has the keys that
    /// its statement wrote before it opened the search.
    pub fn searched(
        &mut self,
        db: &Database,
        scan: ScanRecord,
        observed: &mut Vec<ObservedVersion>,
        written: &[Key],
    ) -> Option<(Anomaly, Key)> {
        if let (Some(key), [seen]) = (scan.predicate.key(), &observed[..])
            && seen.key == key
        {
            self.looked_up(scan, seen);
            return None;
        }
        observed.retain(|seen| scan.covers(seen.key));
        observed.sort_by_key(|seen| seen.key);
        let fault = self.fault_of_search(db, &scan, observed, written);
        let own = Stamp::new(scan.reader, 0);
        let initial = |key: Option<Key>| {
            let returned = scan.returns && key.is_some_and(|key| scan.predicate.matches(&db.initial(key)));
            Read { scan, key, stamp: Stamp::INITIAL, returned, own_writes: 0 }
        };
        let is_lookup = scan.predicate.key().is_some();
        let has_entry =
            |reads: &Unordered<Read>, key| reads.around(key).any(|read| read.scan == scan && read.key == key);
        let repeated = !is_lookup && has_entry(&self.reads, None);
        if repeated {
            // The two scans share their entries, so what only one of them saw must be spelt out.
            let listed = self.reads.iter().filter(|read| read.scan == scan).filter_map(|read| read.key);
            let now_initial = |&key: &Key| {
                let seen = observed
                    .get(observed.partition_point(|seen| seen.key < key))
                    .filter(|seen| seen.key == key);
                seen.is_none_or(|seen| seen.stamp == Some(Stamp::INITIAL))
            };
            for key in listed.filter(now_initial).collect::<Vec<Key>>() {
                self.reads.insert(initial(Some(key)));
            }
        } else if !is_lookup || observed.is_empty() {
            self.reads.insert(initial(scan.predicate.key()));
        }
        for seen in observed.iter() {
            let key = Some(seen.key);
            let read = match self.read_of_another(scan, seen) {
                None if is_lookup => continue,
                None => Read { scan, key, stamp: own, returned: false, own_writes: 0 },
                Some(read) if read.stamp == Stamp::INITIAL && !is_lookup => continue,
                Some(read) => read,
            };
            if repeated && !has_entry(&self.reads, key) {
                self.reads.insert(initial(key));
            }
            self.enter(read);
        }
        fault
    }

    /// Enters a lookup that has met just its own key.
    #[inline]
    pub fn looked_up(&mut self, scan: ScanRecord, seen: &ObservedVersion) {
        if let Some(read) = self.read_of_another(scan, seen) {
            self.enter(read);
        }
    }

    #[inline]
    fn enter(&mut self, read: Read) {
        if read.returned && read.stamp != Stamp::INITIAL {
            self.suspects.others_rows.insert(read.scan.reader);
        }
        self.reads.insert(read);
    }

    /// The entry for a version, unless that was skipped or of the reader's own write.
    #[inline]
    fn read_of_another(&self, scan: ScanRecord, seen: &ObservedVersion) -> Option<Read> {
        let stamp = seen.stamp.filter(|stamp| !stamp.is_by(scan.reader))?;
        let own_writes = self.own_writes(scan.reader, seen.key).filter(|write| !write.unfinished).count();
        Some(Read {
            scan,
            key: Some(seen.key),
            stamp,
            returned: seen.returned,
            own_writes: own_writes as u16,
        })
    }

    /// `observed` are sorted by key.
    fn fault_of_search(
        &self,
        db: &Database,
        scan: &ScanRecord,
        observed: &[ObservedVersion],
        written: &[Key],
    ) -> Option<(Anomaly, Key)> {
        let is_twice =
            |pair: &&[ObservedVersion]| pair[0].key == pair[1].key && pair[0].matches && pair[1].matches;
        if let Some(pair) = observed.windows(2).find(is_twice) {
            return Some((Anomaly::DuplicateRow, pair[0].key));
        }
        let is_missing =
            |key: Key| scan.covers(key) && observed.binary_search_by_key(&key, |seen| seen.key).is_err();
        // A row that this statement rewrote after opening the search is not shown to it again.
        let earlier = |write: &&Write| !write.unfinished || written.contains(&write.key);
        let is_before =
            |key| scan.predicate.key().map_or(scan.predicate.has_passed(None, key), |only| key < only);
        let covered =
            self.writes.seek(|write| is_before(write.key)).take_while(|write| scan.covers(write.key));
        let own = covered.filter(|write| write.stamp.is_by(scan.reader) && is_missing(write.key));
        let is_last = |write: &Write| self.own_writes(scan.reader, write.key).next_back() == Some(write);
        if let Some(write) = own
            .filter(|write| is_last(write) && scan.predicate.matches_row(write.key, write.row))
            .find(earlier)
        {
            return Some((Anomaly::MissedOwnWrite, write.key));
        }
        let untouched = |key: Key| self.own_writes(scan.reader, key).next().is_none();
        let mut due =
            db.matching(scan.predicate, None).map(|version| version.key).take_while(|&key| scan.covers(key));
        due.find(|&key| is_missing(key) && untouched(key)).map(|key| (Anomaly::OmittedRow, key))
    }
}
