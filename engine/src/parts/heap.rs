//! Rows that are written in place, with a log of before-images to undo them.
//!
//! Rows and log are both durable. A commit is one durable mark, after which its before-images are
//! dropped one by one. Recovery undoes everything unmarked, last write first; it restores a row
//! before it drops the image, so a crash in between does no harm.

use super::index::Index;
use super::sorted::{Keyed, Shortcut, Sorted};
use crate::{Database, Key, Predicate, Stamp, TxnId, TxnSet, Version, View, clone_in_place};

#[derive(Clone, Copy, Debug, Hash)]
struct BeforeImage {
    writer: TxnId,
    version: Version,
}

impl Keyed for BeforeImage {
    type Key = Key;

    #[inline]
    fn sort_key(&self) -> Self::Key {
        self.version.key
    }
}

#[derive(Debug, Default, Hash)]
pub struct Heap {
    /// The rows that differ from the set-up, by key.
    rows: Sorted<Version>,
    /// By key, and for each key oldest first.
    undo: Sorted<BeforeImage>,
    /// Committed transactions that still have before-images.
    marked: TxnSet,
    recovering: bool,
    /// No before-image of theirs has a lower key.
    settled_to: Shortcut<Option<Key>>,
}

clone_in_place!(Heap { rows, undo, marked, recovering, settled_to });

impl Heap {
    /// The row as it is now, committed or not.
    #[inline]
    pub fn current(&self, db: &Database, key: Key) -> Version {
        self.rows.near(key).iter().find(|row| row.key == key).copied().unwrap_or_else(|| db.initial(key))
    }

    /// The row without the uncommitted writes of anyone but `txn`.
    #[inline]
    pub fn stable(&self, db: &Database, txn: TxnId, key: Key) -> Version {
        let image = self.undo.near(key).iter().find(|image| image.version.key == key && image.writer != txn);
        image.map_or_else(|| self.current(db, key), |image| image.version)
    }

    #[inline]
    pub fn next_key(&self, db: &Database, predicate: Predicate, last: Option<&Version>) -> Option<Key> {
        let after = last.map(|last| last.key);
        if let Some(key) = predicate.key() {
            return after.is_none().then_some(key);
        }
        let written = self.rows.seek(|row| predicate.has_passed(after, row.key));
        db.next_key(predicate, after, written.take(1).map(|row| row.key))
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
        let untouched = first.iter().filter(|row| self.rows.of(row.key).is_empty());
        let touched = self.rows.iter().chain(self.undo.iter().map(|image| &image.version));
        untouched.chain(touched.filter(move |row| row.key.table() == predicate.table())).copied()
    }

    pub fn write(&mut self, db: &Database, writer: TxnId, version: Version) {
        self.undo.push(BeforeImage { writer, version: self.current(db, version.key) });
        put(&mut self.rows, version);
    }

    pub fn commit(&mut self, txn: TxnId) {
        self.marked.insert(txn);
        self.settled_to.0 = None;
    }

    pub fn rollback(&mut self, txn: TxnId) {
        for image in self.undo.backwards().filter(|image| image.writer == txn) {
            put(&mut self.rows, image.version);
        }
        self.undo.retain(|image| image.writer != txn);
    }

    pub fn crash(&mut self) {
        self.recovering = true;
    }

    /// See [`Engine::settle`](crate::Engine::settle).
    pub fn settle(&mut self) -> bool {
        let is_settled = |image: &BeforeImage| self.settled_to.0.is_some_and(|to| image.version.key < to);
        let needless = self.undo.take_after(is_settled, |image| self.marked.contains(image.writer));
        self.settled_to.0 = needless.map(|image| image.version.key);
        if needless.is_some() {
            return true;
        }
        self.marked = TxnSet::EMPTY;
        let last = self.recovering.then(|| self.undo.backwards().next()).flatten();
        let Some(&BeforeImage { version, .. }) = last else {
            self.recovering = false;
            return false;
        };
        if self.rows.of(version.key).first().map_or(Stamp::INITIAL, |row| row.stamp) == version.stamp {
            self.undo.remove(version.key, self.undo.of(version.key).len() - 1);
        } else {
            put(&mut self.rows, version);
        }
        true
    }

    pub fn contents(&self, out: &mut Vec<Version>) {
        out.extend(self.rows.iter());
    }

    pub fn describe(&self, view: &mut View) {
        for row in self.rows.iter() {
            view.add("versions", format!("{} is {}", view.key(row.key), view.version(row)));
        }
        for BeforeImage { writer, version } in self.undo.iter() {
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

fn put(rows: &mut Sorted<Version>, version: Version) {
    match rows.of_mut(version.key) {
        _ if version.stamp == Stamp::INITIAL => rows.retain_of(version.key, |_| false),
        [row] => *row = version,
        _ => rows.push(version),
    }
}
