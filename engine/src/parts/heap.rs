//! Rows that are written in place, with a log of before-images to undo them.
//!
//! Rows and log are both durable. A commit is one durable mark, after which its before-images are
//! dropped one by one. Recovery undoes everything unmarked, last write first; it restores a row
//! before it drops the image, so a crash in between does no harm.

use super::index::Index;
use crate::{Database, Key, Predicate, Stamp, TxnId, TxnSet, Version, View, clone_in_place};

#[derive(Clone, Copy, Debug, Hash)]
struct BeforeImage {
    writer: TxnId,
    version: Version,
}

#[derive(Debug, Default, Hash)]
pub struct Heap {
    /// The rows that differ from the set-up, by key.
    rows: Vec<Version>,
    /// By key, and for each key oldest first.
    undo: Vec<BeforeImage>,
    /// Committed transactions that still have before-images.
    marked: TxnSet,
    recovering: bool,
}

clone_in_place!(Heap { rows, undo, marked, recovering });

impl Heap {
    /// The row as it is now, committed or not.
    #[inline]
    pub fn current(&self, db: &Database, key: Key) -> Version {
        self.rows.iter().find(|row| row.key == key).copied().unwrap_or_else(|| db.initial(key))
    }

    /// The row without the uncommitted writes of anyone but `txn`.
    #[inline]
    pub fn stable(&self, db: &Database, txn: TxnId, key: Key) -> Version {
        let image = self.undo.iter().find(|image| image.version.key == key && image.writer != txn);
        image.map_or_else(|| self.current(db, key), |image| image.version)
    }

    #[inline]
    pub fn next_key(&self, db: &Database, predicate: Predicate, last: Option<&Version>) -> Option<Key> {
        db.next_key(predicate, last.map(|last| last.key), self.rows.iter().map(|row| row.key))
    }

    /// Every version in the table of `predicate` that is current or that a rollback would bring back.
    /// With an index, untouched rows are left out beyond the nearest on each side of what it reads.
    pub fn possible_rows<'a>(
        &'a self,
        db: &'a Database,
        predicate: Predicate,
        index: Option<Index>,
    ) -> impl Iterator<Item = Version> {
        let first = index.map_or(db.rows(predicate.table()), |index| {
            let (rows, reach, margin) =
                (index.first_rows(db), index.reach(db, predicate), self.rows.len() + 1);
            &rows[reach.start.saturating_sub(margin)..rows.len().min(reach.end + margin)]
        });
        let untouched = first.iter().filter(|row| self.rows.iter().all(|new| new.key != row.key));
        let touched = self.rows.iter().chain(self.undo.iter().map(|image| &image.version));
        untouched.chain(touched.filter(move |row| row.key.table() == predicate.table())).copied()
    }

    pub fn write(&mut self, db: &Database, writer: TxnId, version: Version) {
        let at = self.undo.partition_point(|image| image.version.key <= version.key);
        self.undo.insert(at, BeforeImage { writer, version: self.current(db, version.key) });
        self.put(version);
    }

    fn put(&mut self, version: Version) {
        self.rows.retain(|row| row.key != version.key);
        if version.stamp != Stamp::INITIAL {
            self.rows.insert(self.rows.partition_point(|row| row.key < version.key), version);
        }
    }

    pub fn commit(&mut self, txn: TxnId) {
        self.marked.insert(txn);
    }

    pub fn rollback(&mut self, txn: TxnId) {
        while let Some(last) = self.undo.iter().rposition(|image| image.writer == txn) {
            let image = self.undo.remove(last);
            self.put(image.version);
        }
    }

    pub fn crash(&mut self) {
        self.recovering = true;
    }

    /// See [`Engine::settle`](crate::Engine::settle).
    pub fn settle(&mut self) -> bool {
        if let Some(needless) = self.undo.iter().position(|image| self.marked.contains(image.writer)) {
            self.undo.remove(needless);
            return true;
        }
        self.marked = TxnSet::EMPTY;
        let Some(&BeforeImage { version, .. }) = self.undo.last().filter(|_| self.recovering) else {
            self.recovering = false;
            return false;
        };
        let stored =
            self.rows.iter().find(|row| row.key == version.key).map_or(Stamp::INITIAL, |row| row.stamp);
        if stored == version.stamp {
            self.undo.pop();
        } else {
            self.put(version);
        }
        true
    }

    pub fn contents(&self, out: &mut Vec<Version>) {
        out.extend(&self.rows);
    }

    pub fn describe(&self, view: &mut View) {
        for row in &self.rows {
            view.add("versions", format!("{} is {}", view.key(row.key), view.version(row)));
        }
        for BeforeImage { writer, version } in &self.undo {
            view.add(
                "undo",
                format!(
                    "{} would restore {} to {}",
                    view.txn(*writer),
                    view.key(version.key),
                    view.version(version)
                ),
            );
        }
    }
}
