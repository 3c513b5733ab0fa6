//! The version store: a chain of committed versions for each key, and each transaction's drafts.
//!
//! A snapshot is the set of transactions that had committed, not a counter's value. The two say the
//! same, but sets let states merge that differ only in the order of unrelated commits.
//!
//! Drafts are a redo log. A commit is one durable mark, after which its drafts are installed one by
//! one. Recovery drops the unmarked drafts and installs the rest.

use std::hash::{Hash, Hasher};

use super::resource::Change;
use crate::{Database, Key, Predicate, Stamp, TxnId, TxnSet, Version, View, clone_in_place};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stored {
    pub version: Version,
    /// Not always the writer in the stamp: locking a row can store it again unchanged.
    pub writer: TxnId,
    /// Its place in the chain under timestamp ordering. With 0 it goes to the end.
    pub timestamp: u16,
}

impl Hash for Stored {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        let Stored { version, writer, timestamp } = self;
        version.hash_with(u32::from(writer.0) << 16 | u32::from(*timestamp), state);
    }
}

#[derive(Debug, Default, Hash)]
pub struct Versions {
    /// By key, and for each key oldest first. The set-up's version comes before them.
    chains: Vec<Stored>,
    /// By key and writer.
    drafts: Vec<Stored>,
    committed: TxnSet,
    /// The keys whose version from the set-up has been collected, in order.
    buried: Vec<Key>,
}

clone_in_place!(Versions { chains, drafts, committed, buried });

impl Versions {
    /// A snapshot as of now.
    #[inline]
    pub fn committed(&self) -> TxnSet {
        self.committed
    }

    #[inline]
    pub fn chain(&self, key: Key) -> impl DoubleEndedIterator<Item = &Stored> {
        self.chains.iter().filter(move |stored| stored.version.key == key)
    }

    /// The committed versions, then the drafts.
    #[inline]
    pub fn stored(&self) -> impl Iterator<Item = &Stored> {
        self.chains.iter().chain(&self.drafts)
    }

    /// The drafts of all transactions.
    #[inline]
    pub fn drafts(&self) -> &[Stored] {
        &self.drafts
    }

    #[inline]
    pub fn drafts_of(&self, txn: TxnId) -> impl Iterator<Item = &Version> {
        self.drafts.iter().filter(move |draft| draft.writer == txn).map(|draft| &draft.version)
    }

    #[inline]
    pub fn draft(&self, txn: TxnId, key: Key) -> Option<Version> {
        self.drafts_of(txn).find(|draft| draft.key == key).copied()
    }

    /// The version that the set-up made. If it was collected the row is gone, and a reader that
    /// still needed it shows up as a fault.
    #[inline]
    pub fn initial(&self, db: &Database, key: Key) -> Version {
        if self.buried.contains(&key) {
            Version { key, row: None, stamp: Stamp::INITIAL }
        } else {
            db.initial(key)
        }
    }

    /// The newest version that a member of `snapshot` committed.
    #[inline]
    pub fn as_of(&self, db: &Database, key: Key, snapshot: TxnSet) -> Version {
        let visible = self.chain(key).rfind(|stored| snapshot.contains(stored.writer));
        visible.map_or_else(|| self.initial(db, key), |stored| stored.version)
    }

    #[inline]
    pub fn newest(&self, db: &Database, key: Key) -> Version {
        self.as_of(db, key, self.committed)
    }

    /// What `txn` sees: its own draft, or else the version in `snapshot`.
    #[inline]
    pub fn read(&self, db: &Database, txn: TxnId, key: Key, snapshot: TxnSet) -> Version {
        self.draft(txn, key).unwrap_or_else(|| self.as_of(db, key, snapshot))
    }

    /// Who committed the newest version of `key`, if that is not in `snapshot`.
    #[inline]
    pub fn writer_since(&self, key: Key, snapshot: TxnSet) -> Option<TxnId> {
        self.chain(key).next_back().map(|newest| newest.writer).filter(|&writer| !snapshot.contains(writer))
    }

    /// The keys with a committed version, in order, some of them more than once.
    #[inline]
    pub fn written_keys(&self) -> impl Iterator<Item = Key> {
        self.chains.iter().map(|stored| stored.version.key)
    }

    /// The next key that a search has to consider if it sees the writes of `visible`.
    #[inline]
    pub fn next_key(
        &self,
        db: &Database,
        predicate: Predicate,
        last: Option<&Version>,
        visible: TxnSet,
    ) -> Option<Key> {
        let written = self.stored().filter(|stored| visible.contains(stored.writer));
        db.next_key(predicate, last.map(|last| last.key), written.map(|stored| stored.version.key))
    }

    /// The next version of a search by `txn` in `snapshot`.
    #[inline]
    pub fn next(
        &self,
        db: &Database,
        txn: TxnId,
        predicate: Predicate,
        last: Option<&Version>,
        snapshot: TxnSet,
    ) -> Option<Version> {
        let key = self.next_key(db, predicate, last, snapshot | TxnSet::of(txn))?;
        Some(self.read(db, txn, key, snapshot))
    }

    /// What the drafts of `txn` change, compared with `snapshot`.
    #[inline]
    pub fn changes(&self, db: &Database, txn: TxnId, snapshot: TxnSet) -> impl Iterator<Item = Change> {
        let real = self.drafts_of(txn).filter(move |draft| draft.stamp.writer() == Some(txn));
        real.map(move |draft| Change::between(&self.as_of(db, draft.key, snapshot), draft))
    }

    pub fn write(&mut self, writer: TxnId, version: Version) {
        self.write_at(writer, version, 0);
    }

    pub fn write_at(&mut self, writer: TxnId, version: Version, timestamp: u16) {
        let draft = Stored { version, writer, timestamp };
        match self
            .drafts
            .binary_search_by_key(&(version.key, writer), |draft| (draft.version.key, draft.writer))
        {
            Ok(at) => self.drafts[at] = draft,
            Err(at) => self.drafts.insert(at, draft),
        }
    }

    pub fn commit(&mut self, txn: TxnId) {
        self.committed.insert(txn);
    }

    pub fn rollback(&mut self, txn: TxnId) {
        self.drafts.retain(|draft| draft.writer != txn);
    }

    /// Drops one draft.
    pub fn retract(&mut self, txn: TxnId, key: Key) {
        self.drafts.retain(|draft| (draft.writer, draft.version.key) != (txn, key));
    }

    pub fn crash(&mut self) {
        self.drafts.retain(|draft| self.committed.contains(draft.writer));
    }

    /// See [`Engine::settle`](crate::Engine::settle).
    pub fn settle(&mut self) -> bool {
        let Some(due) = self.drafts.iter().position(|draft| self.committed.contains(draft.writer)) else {
            return false;
        };
        let draft = self.drafts.remove(due);
        let place = (draft.version.key, draft.timestamp);
        self.chains.insert(
            self.chains.partition_point(|stored| (stored.version.key, stored.timestamp) <= place),
            draft,
        );
        true
    }

    /// Keeps the newest version of each key, and for each of `readers` the newest that it sees.
    pub fn collect(&mut self, readers: TxnSet, sees: impl Fn(TxnId, &Stored) -> bool) {
        let mut kept = Vec::with_capacity(self.chains.len());
        for chain in self.chains.chunk_by(|a, b| a.version.key == b.version.key) {
            let read_by = |reader| chain.iter().rposition(|stored| sees(reader, stored));
            let is_needed =
                |at: usize| at + 1 == chain.len() || readers.iter().any(|reader| read_by(reader) == Some(at));
            kept.extend((0..chain.len()).filter(|&at| is_needed(at)).map(|at| chain[at]));
            let key = chain[0].version.key;
            if let (true, Err(at)) =
                (readers.iter().all(|reader| read_by(reader).is_some()), self.buried.binary_search(&key))
            {
                self.buried.insert(at, key);
            }
        }
        self.chains = kept;
    }

    /// The versions, the set-up's among them, that a newer one has replaced and that are still kept.
    pub fn old_versions(&self) -> usize {
        self.chains.len() - self.buried.len()
    }

    pub fn contents(&self, out: &mut Vec<Version>) {
        let chains = self.chains.chunk_by(|a, b| a.version.key == b.version.key);
        out.extend(chains.filter_map(<[_]>::last).map(|newest| newest.version));
    }

    pub fn describe(&self, view: &mut View) {
        for chain in self.chains.chunk_by(|a, b| a.version.key == b.version.key) {
            let key = chain[0].version.key;
            let initial = (!self.buried.contains(&key)).then(|| view.db.initial(key));
            let versions = initial.iter().chain(chain.iter().map(|stored| &stored.version));
            let versions: Vec<String> = versions.map(|version| view.version(version)).collect();
            view.add("versions", format!("{}: {}", view.key(key), versions.join(", then ")));
        }
        for Stored { version, writer, .. } in &self.drafts {
            let line = if version.stamp.writer() == Some(*writer) {
                format!("{}: uncommitted {}", view.key(version.key), view.version(version))
            } else {
                format!("{}: claimed by {}", view.key(version.key), view.txn(*writer))
            };
            view.add("versions", line);
        }
    }
}
