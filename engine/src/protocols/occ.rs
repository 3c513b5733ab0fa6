//! Optimistic concurrency control with version numbers (Kung and Robinson).
//!
//! ```text
//! r1[x]        T1 notes the version of x
//! w2[x] c2     x gets a new version
//! w1[x] c1     T1's note is out of date, so it aborts
//! ```
//!
//! Reads take the newest committed row, so there is no snapshot. Writes are buffered, and validation
//! and installation are one step. A deleted row keeps its version number. Locking reads and
//! foreign-key checks are validated whatever `validate` says.

use crate::parts::unordered::Unordered;
use crate::parts::versions::Versions;
use crate::{
    Abort, Answer, Begin, Built, Cause, Choice, Context, Database, Engine, Family, Intent, Interference,
    Isolation, Key, Options, Predicate, Search, Traits, TxnId, TxnSet, Version, View, choices,
    clone_in_place,
};

pub const FAMILY: Family = Family {
    name: "occ",
    summary: "Optimistic: note each row's version when it is read, and check the notes at the commit.",
    options: &[Validate::OPTION, Compare::OPTION],
    build,
};

choices! {
    enum Validate as "validate" {
        Writes "writes" "Check the rows written, as ORMs do: no lost update, but no single snapshot.",
        Reads "reads" "Check the rows read too.",
        All "all" "Check the rows that searches did not find too: serializable.",
    }
}

choices! {
    enum Compare as "compare" {
        Version "version" "A row has changed if its version number has.",
        Value "value" "A row has changed if its value has: compare-and-set, open to A-B-A.",
    }
}

fn build(options: &Options) -> Built {
    let (validate, compare) = (options.get(), options.get());
    let claim = match (validate, compare) {
        (Validate::All, Compare::Version) => Isolation::Serializable,
        (Validate::Reads, Compare::Version) => Isolation::RepeatableRead,
        _ => Isolation::ReadCommitted,
    };
    Ok((Box::new(Optimistic { validate, compare, ..Optimistic::default() }), Some(claim)))
}

/// The version that a row had when a transaction first met it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Note {
    txn: TxnId,
    version: Version,
    /// Whether the commit depends on it.
    binding: bool,
}

#[derive(Debug, Default, Hash)]
struct Optimistic {
    validate: Validate,
    compare: Compare,
    notes: Unordered<Note>,
    /// The searches whose whole result is validated.
    watched: Unordered<(TxnId, Predicate)>,
    versions: Versions,
}

clone_in_place!(Optimistic { validate, compare, notes, watched, versions });

impl Optimistic {
    fn note(&mut self, db: &Database, txn: TxnId, key: Key, binding: bool) {
        let first = self.notes.iter().find(|note| (note.txn, note.version.key) == (txn, key)).copied();
        let first = first.unwrap_or_else(|| Note { txn, version: self.versions.newest(db, key), binding });
        self.notes.retain(|note| *note != first);
        self.notes.insert(Note { binding: binding || first.binding, ..first });
    }

    fn is_out_of_date(&self, db: &Database, noted: &Version) -> bool {
        let newest = self.versions.newest(db, noted.key);
        match self.compare {
            Compare::Version => newest.stamp != noted.stamp,
            Compare::Value => newest.row != noted.row,
        }
    }

    fn end(&mut self, txn: TxnId) {
        self.notes.retain(|note| note.txn != txn);
        self.watched.retain(|(watcher, _)| *watcher != txn);
    }
}

impl Engine for Optimistic {
    fn begin(&mut self, _: &mut Context, _: TxnId, _: &Begin) -> Answer {
        Ok(())
    }

    fn next(
        &mut self,
        cx: &mut Context,
        txn: TxnId,
        search: &Search,
        last: Option<&Version>,
    ) -> Answer<Option<Version>> {
        if self.validate == Validate::All || search.intent == Intent::Constraint {
            self.watched.insert((txn, search.predicate));
        }
        let next = self.versions.next(cx.db, txn, search.predicate, last, self.versions.committed());
        if let Some(version) =
            next.filter(|version| search.predicate.matches(version) || search.intent == Intent::Insert)
        {
            self.note(
                cx.db,
                txn,
                version.key,
                self.validate != Validate::Writes || search.intent != Intent::Read,
            );
        }
        Ok(next)
    }

    fn write(&mut self, cx: &mut Context, txn: TxnId, version: Version) -> Answer {
        self.note(cx.db, txn, version.key, true);
        self.versions.write(txn, version);
        Ok(())
    }

    fn commit(&mut self, cx: &mut Context, txn: TxnId) -> Answer {
        let binding = self.notes.iter().filter(|note| note.txn == txn && note.binding);
        let stale = binding.filter(|note| self.is_out_of_date(cx.db, &note.version));
        if let Some(key) = stale.map(|note| note.version.key).min() {
            return Err(Abort::new(
                Cause::Validation,
                self.versions.writer_since(key, TxnSet::EMPTY),
                Some(key),
            )
            .into());
        }
        self.end(txn);
        // A search that missed a row which now matches has, in effect, read the version before.
        let entering = self.versions.drafts_of(txn).flat_map(|draft| {
            let watchers = self.watched.iter().filter(|(_, predicate)| predicate.matches(draft));
            watchers.map(|&(watcher, _)| (watcher, draft.key))
        });
        for (watcher, key) in entering.collect::<Vec<_>>() {
            self.note(cx.db, watcher, key, true);
        }
        self.versions.commit(txn);
        Ok(())
    }

    fn rollback(&mut self, _: &mut Context, txn: TxnId) {
        self.versions.rollback(txn);
        self.end(txn);
    }

    fn contents(&self, _: &Database, out: &mut Vec<Version>) {
        self.versions.contents(out);
    }

    fn may_commit_early(&self, db: &Database, txn: TxnId) -> bool {
        let mut binding = self.notes.iter().filter(|note| note.txn == txn && note.binding).peekable();
        if binding.peek().is_none() {
            return self.watched.iter().all(|(watcher, _)| *watcher != txn);
        }
        // A value can come back, and a version number cannot.
        self.compare == Compare::Version && binding.any(|note| self.is_out_of_date(db, &note.version))
    }

    fn traits(&self) -> Traits {
        Traits {
            interference: Interference::SharedKeys,
            symmetric_keys: true,
            recovers: true,
            ..Traits::default()
        }
    }

    fn collect(&mut self) {
        self.versions.collect(TxnSet::EMPTY, |_, _| false);
    }

    fn old_versions(&self) -> usize {
        self.versions.old_versions()
    }

    fn settle(&mut self) -> bool {
        self.versions.settle()
    }

    fn crash(&mut self) {
        self.notes = Unordered::default();
        self.watched = Unordered::default();
        self.versions.crash();
    }

    fn describe(&self, view: &mut View) {
        let line = |note: &Note| {
            format!(
                "{} noted {} as {}",
                view.txn(note.txn),
                view.key(note.version.key),
                view.version(&note.version)
            )
        };
        view.add_sorted("notes", self.notes.iter().map(line).collect());
        self.versions.describe(view);
    }
}
