//! Judging the end of a run: the log becomes a [`History`], and the final state is checked against it.

use std::hash::Hash;

use rustc_hash::FxHashMap;
use txplore_checker::{
    Anomalies, Anomaly, History, Install, Judge, Names, PredicateId, Read, ReadKind, ReaderPart, RowId,
    Source, Transaction, Txn, Txns,
};
use txplore_engine::parts::sorted::{FEW, near};
use txplore_engine::{Database, Fingerprinter, Key, Predicate, Stamp, TxnId, Version};

use crate::columns::history::{Part, RowHistory};
use crate::log::{self, Log, Reads, Write};
use crate::{Machine, State};

/// Judges end states. Keep one for many, since it reuses its buffers and remembers graphs.
#[derive(Debug, Default)]
pub struct RunChecker {
    judge: Judge,
    history: History,
    /// The key of each `RowId`, and the predicate of each `PredicateId`.
    keys: Vec<Key>,
    predicates: Vec<Predicate>,
    /// The places of `predicates` past the first few.
    later_predicates: FxHashMap<Predicate, usize>,
    /// With conflicts on columns, `history` is about these instead of `keys`.
    parts: Option<Vec<Part>>,
    /// The write behind each of `history.installs`.
    installed: Vec<Write>,
    contents: Vec<Version>,
    /// A key whose final version is wrong.
    misplaced: Option<Key>,
}

impl RunChecker {
    /// Everything that is wrong with a run that has ended.
    pub fn anomalies(&mut self, machine: &Machine, state: &State) -> Anomalies {
        let (db, log) = (machine.db(), &state.world.log);
        self.record(db, log, machine.txn_names().len());
        self.parts = log.columns.as_ref().map(|columns| {
            let RunChecker { history, keys, predicates, installed, .. } = &*self;
            let (history, parts) = RowHistory { db, history, keys, predicates, installed }.by_column(columns);
            self.history = history;
            parts
        });
        self.contents.clear();
        self.misplaced = None;
        if log.faults.contains(Anomaly::Panic) {
            return log.faults;
        }
        if !state.is_finished() {
            return log.faults | Anomalies::of(&[Anomaly::Stuck]);
        }
        let contents = std::panic::AssertUnwindSafe(|| state.world.engine.contents(db, &mut self.contents));
        if std::panic::catch_unwind(contents).is_err() {
            return log.faults | Anomalies::of(&[Anomaly::Panic]);
        }
        log.faults | self.check_final_state(db, log) | self.judge.anomalies(&self.history)
    }

    /// All that a report can show of a run that has ended, as a number to compare within this process.
    pub fn outcome(&mut self, machine: &Machine, state: &State) -> u128 {
        let anomalies = self.anomalies(machine, state);
        // How far the others had come when an engine panicked is chance.
        if anomalies.contains(Anomaly::Panic) {
            return 0;
        }
        let mut hasher = Fingerprinter::default();
        let reads = self.history.reads.iter().map(|read| {
            let kind = match read.kind {
                ReadKind::Item => None,
                ReadKind::Predicate { initial_matches, matching, .. } => Some((initial_matches, matching)),
            };
            (read.reader, read.row, read.source, kind, read.seen_before).hash(&mut hasher);
            hasher.take()
        });
        let mut reads: Vec<u128> = reads.collect();
        reads.sort_unstable();
        reads.dedup();
        self.contents.sort_unstable_by_key(|version| version.key);
        let History { transactions, installs, .. } = &self.history;
        (anomalies, transactions, installs, reads, &self.contents, state.starved()).hash(&mut hasher);
        hasher.take()
    }

    /// Whether a run with these anomalies has come far enough for its reads to count.
    pub(crate) fn has_judged_history(anomalies: Anomalies) -> bool {
        !anomalies.contains(Anomaly::Panic) && !anomalies.contains(Anomaly::Stuck)
    }

    /// What the `reads` of one transaction would add to `state`, which was judged last and has none.
    pub(crate) fn part_of(&mut self, machine: &Machine, state: &State, reads: &Reads) -> ReaderPart {
        let written = self.keys.len();
        self.record_reads(machine.db(), &state.world.log, reads);
        let part = ReaderPart::of(&self.history);
        self.keys.truncate(written);
        self.history.reads.clear();
        part
    }

    /// The anomalies of the history last judged, with further reads.
    #[inline]
    pub(crate) fn anomalies_with(&mut self, parts: &[ReaderPart]) -> Anomalies {
        self.judge.anomalies_with(&self.history, parts)
    }

    /// The history of the run last judged.
    pub fn history(&self) -> &History {
        &self.history
    }

    /// The final version of each key that the run last judged has written, in no order.
    pub fn contents(&self) -> &[Version] {
        &self.contents
    }

    /// The names for [`history`](Self::history).
    pub fn names(&self, machine: &Machine) -> Names {
        Names {
            txns: machine.txn_names().to_vec(),
            rows: match &self.parts {
                Some(parts) => parts.iter().map(|part| part.name(machine.db())).collect(),
                None => self.keys.iter().map(|&key| machine.db().name_key(key)).collect(),
            },
            predicates: self.predicates.iter().map(|&search| machine.db().name_predicate(search)).collect(),
        }
    }

    pub(crate) fn misplaced(&self) -> Option<Key> {
        self.misplaced
    }

    fn record(&mut self, db: &Database, log: &Log, transactions: usize) {
        self.history.clear();
        self.history.timed = !log.began_after.is_empty();
        self.history.transactions.extend((0..transactions).map(|index| Transaction {
            committed: log.committed.contains(TxnId(index as u8)),
            began_after: Txns(log.began_after.get(index).map_or(0, |txns| txns.bits())),
        }));
        self.keys.clear();
        if self.predicates.len() > FEW {
            self.later_predicates.clear();
        }
        self.predicates.clear();
        self.installed.clear();
        for writes in log.writes.groups() {
            let (row, start) = (RowId(self.keys.len() as u32), self.installed.len());
            self.keys.push(writes[0].key);
            let last_writes =
                writes.chunk_by(|a, b| a.stamp.writer() == b.stamp.writer()).filter_map(<[_]>::last);
            let is_committed =
                |write: &&Write| write.stamp.writer().is_some_and(|txn| log.committed.contains(txn));
            self.installed.extend(last_writes.filter(is_committed));
            self.installed[start..].sort_unstable_by_key(|write| write.rank);
            let writers = self.installed[start..].iter().filter_map(|write| write.stamp.writer());
            self.history.installs.extend(writers.map(|writer| Install { row, writer: Txn(writer.0) }));
        }
        self.record_reads(db, log, &log.reads);
    }

    fn record_reads(&mut self, db: &Database, log: &Log, reads: &Reads) {
        // Rows that only a rolled-back write touched.
        let dirty = reads.iter().filter(|read| read.stamp != Stamp::INITIAL).filter_map(|read| read.key);
        let written = self.keys.len();
        self.keys.extend(dirty.filter(|&key| log.writes_to(key).is_empty()));
        self.keys[written..].sort_unstable();
        self.keys.dedup();

        for read in reads.iter() {
            if let Some(key) = read.key {
                let row = position(&self.keys[..written], key);
                if let Some(row) = row.or_else(|| Some(written + position(&self.keys[written..], key)?)) {
                    self.record_read(db, log, read, RowId(row as u32));
                }
                continue;
            }
            for row in 0..self.keys.len() {
                let key = self.keys[row];
                let is_listed =
                    || reads.around(Some(key)).any(|other| other.key == Some(key) && other.scan == read.scan);
                if read.scan.covers(key) && !is_listed() {
                    let returned = read.scan.returns && read.scan.predicate.matches(&db.initial(key));
                    self.record_read(db, log, &log::Read { returned, ..*read }, RowId(row as u32));
                }
            }
        }
    }

    #[inline]
    fn record_read(&mut self, db: &Database, log: &Log, read: &log::Read, row: RowId) {
        let (scan, key) = (read.scan, self.keys[row.0 as usize]);
        if !read.stamp.is_by(scan.reader) {
            let kind =
                if read.returned { ReadKind::Item } else { self.predicate_read(db, scan.predicate, key) };
            self.history.reads.push(Read {
                reader: Txn(scan.reader.0),
                row,
                source: source(log, key, read.stamp),
                kind,
                seen_before: Txns(scan.seen_before.bits()),
                own_writes: read.own_writes,
            });
        }
    }

    fn predicate_read(&mut self, db: &Database, predicate: Predicate, key: Key) -> ReadKind {
        let matching = near(&self.installed, key)
            .iter()
            .filter(|write| write.key == key && predicate.matches_row(key, write.row));
        let matching = matching.filter_map(|write| write.stamp.writer());
        ReadKind::Predicate {
            matching: matching.fold(Txns::default(), |set, writer| set.with(Txn(writer.0))),
            initial_matches: predicate.matches(&db.initial(key)),
            id: self.number(predicate),
        }
    }

    #[inline]
    fn number(&mut self, predicate: Predicate) -> PredicateId {
        let count = self.predicates.len();
        let place = match self.predicates.iter().take(FEW).position(|&other| other == predicate) {
            None if count >= FEW => *self.later_predicates.entry(predicate).or_insert(count),
            place => place.unwrap_or(count),
        };
        if place == count {
            self.predicates.push(predicate);
        }
        PredicateId(place as u32)
    }

    fn check_final_state(&mut self, db: &Database, log: &Log) -> Anomalies {
        let mut faults = Anomalies::NONE;
        if self.contents.len() > FEW {
            self.contents.sort_by_key(|version| version.key);
        }
        let written = self.installed.iter().map(|write| write.key);
        for key in written.chain(self.contents.iter().map(|version| version.key)) {
            let stored = near(&self.contents, key).iter().find(|version| version.key == key);
            let stored = stored.copied().unwrap_or_else(|| db.initial(key));
            let due = near(&self.installed, key).iter().rfind(|write| write.key == key);
            let due = due
                .map_or_else(|| db.initial(key), |write| Version { key, row: write.row, stamp: write.stamp });
            if stored != due {
                self.misplaced = Some(key);
                faults.insert(match source(log, key, stored.stamp) {
                    Source::Aborted(..) | Source::Intermediate(..) => Anomaly::NotAtomic,
                    Source::Initial | Source::Installed(_) => Anomaly::LostWrite,
                });
            }
        }
        faults
    }
}

#[inline]
fn source(log: &Log, key: Key, stamp: Stamp) -> Source {
    let Some(writer) = stamp.writer() else { return Source::Initial };
    let mut later = log.writes_to(key).iter().skip_while(|write| write.stamp != stamp);
    if later.next().is_none() || !log.committed.contains(writer) {
        Source::Aborted(Txn(writer.0), stamp.serial())
    } else if later.next().is_some_and(|next| next.stamp.is_by(writer)) {
        Source::Intermediate(Txn(writer.0), stamp.serial())
    } else {
        Source::Installed(Txn(writer.0))
    }
}

#[inline]
fn position(sorted: &[Key], key: Key) -> Option<usize> {
    if sorted.len() > FEW { sorted.binary_search(&key).ok() } else { sorted.iter().position(|&it| it == key) }
}
