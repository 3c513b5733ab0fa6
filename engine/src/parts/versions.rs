//! The version store: a chain of committed versions for each key, and each transaction's drafts.
//!
//! A snapshot is the set of transactions that had committed, not a counter's value. The two say the
//! same, but sets let states merge that differ only in the order of unrelated commits.
//!
//! Drafts are a redo log. A commit is one durable mark, after which its drafts are installed one by
//! one. Recovery drops the unmarked drafts and installs the rest.

use std::hash::{Hash, Hasher};

use super::index::Index;
use super::orders::Orders;
use super::resource::Change;
use super::sorted::{FEW, Keyed, Shortcut, Sorted, merge};
use crate::{Database, Key, Predicate, Route, Stamp, TxnId, TxnSet, Version, View, clone_in_place};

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

impl Keyed for Stored {
    type Key = Key;

    #[inline]
    fn sort_key(&self) -> Self::Key {
        self.version.key
    }
}

#[derive(Debug, Default, Hash)]
pub struct Versions {
    /// By key, and for each key oldest first. The set-up's version comes before them.
    chains: Sorted<Stored>,
    /// By key and writer.
    drafts: Sorted<Stored>,
    committed: TxnSet,
    /// The keys whose version from the set-up has been collected, in order.
    buried: Vec<Key>,
    /// No draft that is due to be installed has a lower key.
    settled_to: Shortcut<Option<Key>>,
    /// Set once there are many versions and a search reads an index.
    orders: Shortcut<Option<Box<Orders>>>,
}

clone_in_place!(Versions { chains, drafts, committed, buried, settled_to, orders });

impl Versions {
    /// A snapshot as of now.
    #[inline]
    pub fn committed(&self) -> TxnSet {
        self.committed
    }

    #[inline]
    pub fn chain(&self, key: Key) -> impl DoubleEndedIterator<Item = &Stored> {
        self.chains.of(key).iter()
    }

    /// The committed versions, then the drafts.
    #[inline]
    pub fn stored(&self) -> impl Iterator<Item = &Stored> {
        self.chains.iter().chain(self.drafts.iter())
    }

    /// The drafts of all transactions.
    #[inline]
    pub fn drafts(&self) -> &Sorted<Stored> {
        &self.drafts
    }

    #[inline]
    pub fn drafts_of(&self, txn: TxnId) -> impl Iterator<Item = &Version> {
        self.drafts.iter().filter(move |draft| draft.writer == txn).map(|draft| &draft.version)
    }

    #[inline]
    pub fn draft(&self, txn: TxnId, key: Key) -> Option<Version> {
        let mut near = self.drafts.near(key).iter();
        near.find(|draft| draft.version.key == key && draft.writer == txn).map(|draft| draft.version)
    }

    /// The version that the set-up made. If it was collected the row is gone, and a reader that
    /// still needed it shows up as a fault.
    #[inline]
    pub fn initial(&self, db: &Database, key: Key) -> Version {
        if self.buried.binary_search(&key).is_ok() {
            Version { key, row: None, stamp: Stamp::INITIAL }
        } else {
            db.initial(key)
        }
    }

    /// The newest version that a member of `snapshot` committed.
    #[inline]
    pub fn as_of(&self, db: &Database, key: Key, snapshot: TxnSet) -> Version {
        let mut near = self.chains.near(key).iter();
        let visible = near.rfind(|stored| stored.version.key == key && snapshot.contains(stored.writer));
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

    /// Those of [`written_keys`](Self::written_keys) that `predicate` covers.
    pub fn written_keys_under(&self, predicate: Predicate) -> impl Iterator<Item = Key> {
        let is_before = |key| predicate.key().map_or(predicate.has_passed(None, key), |only| key < only);
        let keys = self.chains.seek(|stored| is_before(stored.version.key)).map(|stored| stored.version.key);
        keys.take_while(move |&key| predicate.covers(key))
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
        self.next_key_seeing(db, predicate, last, |stored| visible.contains(stored.writer))
    }

    /// The next key that a search has to consider if it `sees` some of the written versions.
    #[inline]
    pub fn next_key_seeing(
        &self,
        db: &Database,
        predicate: Predicate,
        last: Option<&Version>,
        sees: impl Fn(&Stored) -> bool,
    ) -> Option<Key> {
        let after = last.map(|last| last.key);
        let untouched = db.next_key(predicate, after, std::iter::empty());
        if predicate.key().is_some() {
            return untouched;
        }
        let is_passed = |stored: &Stored| predicate.has_passed(after, stored.version.key);
        let is_sooner = |key| predicate.covers(key) && untouched.is_none_or(|untouched| key < untouched);
        let ahead = merge(self.chains.seek(is_passed), self.drafts.seek(is_passed), |a, b| {
            a.version.key < b.version.key
        });
        let written = ahead.take_while(|stored| is_sooner(stored.version.key)).find(|stored| sees(stored));
        written.map(|stored| stored.version.key).or(untouched)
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
        let key = match predicate.key() {
            Some(key) => last.is_none().then_some(key),
            None => self.next_key(db, predicate, last, snapshot | TxnSet::of(txn)),
        }?;
        Some(self.read(db, txn, key, snapshot))
    }

    /// To be called before each [`next_visible`](Self::next_visible).
    #[inline]
    pub fn prepare_scan(&mut self, db: &Database, index: Index) {
        if self.orders.0.is_some() || self.stored().nth(FEW).is_some() {
            let written = self.chains.iter().chain(self.drafts.iter()).map(|stored| stored.version);
            self.orders.0.get_or_insert_default().prepare(db, index, written);
        }
    }

    /// The first row after `last` that matches and `is_visible`, as `route` reads `index`.
    pub fn next_visible(
        &self,
        db: &Database,
        (route, index, predicate): (Route, Index, Predicate),
        last: Option<&Version>,
        is_visible: impl Fn(&Version) -> bool,
    ) -> Option<Version> {
        match &self.orders.0 {
            Some(orders) => orders.next_visible(db, (route, index, predicate), last, is_visible),
            None => route.next_visible(
                db,
                (index, predicate),
                last,
                self.stored().map(|it| it.version),
                is_visible,
            ),
        }
    }

    /// What the drafts of `txn` change, compared with `snapshot`.
    #[inline]
    pub fn changes(&self, db: &Database, txn: TxnId, snapshot: TxnSet) -> impl Iterator<Item = Change> {
        let real = self.drafts_of(txn).filter(move |draft| draft.stamp.is_by(txn));
        real.map(move |draft| Change::between(&self.as_of(db, draft.key, snapshot), draft))
    }

    pub fn write(&mut self, writer: TxnId, version: Version) {
        self.write_at(writer, version, 0);
    }

    pub fn write_at(&mut self, writer: TxnId, version: Version, timestamp: u16) {
        let draft = Stored { version, writer, timestamp };
        if let Some(orders) = &mut self.orders.0 {
            orders.note(version);
        }
        match self.drafts.of_mut(version.key).iter_mut().find(|earlier| earlier.writer == writer) {
            Some(earlier) => *earlier = draft,
            None => self.drafts.insert(draft, |other| match other.version.key {
                key if key == version.key => other.writer < writer,
                key => key < version.key,
            }),
        }
    }

    pub fn commit(&mut self, txn: TxnId) {
        self.committed.insert(txn);
        self.settled_to.0 = None;
    }

    pub fn rollback(&mut self, txn: TxnId) {
        self.drafts.retain(|draft| draft.writer != txn);
    }

    /// Drops one draft.
    pub fn retract(&mut self, txn: TxnId, key: Key) {
        self.drafts.retain_of(key, |draft| draft.writer != txn);
    }

    pub fn crash(&mut self) {
        self.drafts.retain(|draft| self.committed.contains(draft.writer));
    }

    /// See [`Engine::settle`](crate::Engine::settle).
    pub fn settle(&mut self) -> bool {
        let is_settled = |draft: &Stored| self.settled_to.0.is_some_and(|to| draft.version.key < to);
        let due = self.drafts.take_after(is_settled, |draft| self.committed.contains(draft.writer));
        self.settled_to.0 = due.map(|draft| draft.version.key);
        let Some(draft) = due else { return false };
        self.chains.insert(draft, |stored| match stored.version.key {
            key if key == draft.version.key => stored.timestamp <= draft.timestamp,
            key => key < draft.version.key,
        });
        true
    }

    /// Keeps the newest version of each key, and for each of `readers` the newest that it sees.
    pub fn collect(&mut self, readers: TxnSet, sees: impl Fn(TxnId, &Stored) -> bool) {
        let mut kept = Sorted::default();
        for chain in self.chains.groups() {
            let read_by = |reader| chain.iter().rposition(|stored| sees(reader, stored));
            let is_needed =
                |at: usize| at + 1 == chain.len() || readers.iter().any(|reader| read_by(reader) == Some(at));
            (0..chain.len()).filter(|&at| is_needed(at)).for_each(|at| kept.push(chain[at]));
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
        let chains = self.chains.groups();
        out.extend(chains.filter_map(<[_]>::last).map(|newest| newest.version));
    }

    pub fn describe(&self, view: &mut View) {
        for chain in self.chains.groups() {
            let key = chain[0].version.key;
            let initial = self.buried.binary_search(&key).is_err().then(|| view.db.initial(key));
            let versions = initial.iter().chain(chain.iter().map(|stored| &stored.version));
            let versions: Vec<String> = versions.map(|version| view.version(version)).collect();
            view.add("versions", format!("{}: {}", view.key(key), versions.join(", then ")));
        }
        for Stored { version, writer, .. } in self.drafts.iter() {
            let line = if version.stamp.is_by(*writer) {
                format!("{}: uncommitted {}", view.key(version.key), view.version(version))
            } else {
                format!("{}: claimed by {}", view.key(version.key), view.txn(*writer))
            };
            view.add("versions", line);
        }
    }
}
