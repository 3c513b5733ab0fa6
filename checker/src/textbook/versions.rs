//! A textbook history as Adya's: who read which version, and the anomalies that follow.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Action, Schedule};
use crate::{
    Anomalies, Anomaly, Explanation, History, Install, Judge, Names, Read, ReadKind, RowId, Source,
    Transaction, Txn, Txns,
};

impl Schedule {
    /// All of them, those that only snapshot isolation or strict serializability forbid included.
    pub fn anomalies(&self) -> Anomalies {
        let (history, missed) = self.versions();
        Judge::default().anomalies(&history) | missed.iter().map(|_| Anomaly::MissedOwnWrite).collect()
    }

    /// Returns `None` if the history does not have `anomaly`.
    pub fn explain(&self, anomaly: Anomaly) -> Option<Explanation> {
        let (history, missed) = self.versions();
        if anomaly == Anomaly::MissedOwnWrite {
            let (txn, item) = missed.map(|(txn, item)| (self.name(txn), self.item(item)))?;
            let summary = format!("{txn} wrote {item}, and then read another transaction's write of it.");
            return Some(Explanation::plain(anomaly, summary));
        }
        let txns = self.transactions().map(|txn| self.name(txn)).collect();
        Explanation::of(anomaly, &history, &Names { txns, rows: self.items.clone(), predicates: Vec::new() })
    }

    /// The history, and the first committed transaction that did not see its own write of an item.
    fn versions(&self) -> (History, Option<(Txn, RowId)>) {
        let committed = self.committed();
        let mut last_writes = FxHashMap::default();
        for (at, operation) in self.operations.iter().enumerate() {
            if let Action::Write(item) = operation.action {
                last_writes.insert((operation.txn, item), at);
            }
        }
        let source = |item, at: usize| match self.operations[at].txn {
            writer if !committed.has(writer) => Source::Aborted(writer, at as u16),
            writer if last_writes[&(writer, item)] != at => Source::Intermediate(writer, at as u16),
            writer => Source::Installed(writer),
        };
        let (mut history, mut missed) = (History { timed: true, ..History::default() }, None);
        let (mut began_after, mut committed_so_far) = (vec![None; self.numbers.len()], Txns::default());
        let mut seen = vec![Txns::default(); self.numbers.len()];
        let (mut writes_so_far, mut distinct) = (FxHashMap::default(), FxHashSet::default());
        for (at, (operation, write)) in self.operations.iter().zip(self.standing_writes()).enumerate() {
            let txn = operation.txn;
            began_after[txn.index()].get_or_insert(committed_so_far);
            match operation.action {
                Action::Commit => committed_so_far = committed_so_far.with(txn),
                Action::Abort => {}
                Action::Write(row) => {
                    *writes_so_far.entry((txn, row)).or_insert(0) += 1;
                    if source(row, at) == Source::Installed(txn) {
                        history.installs.push(Install { row, writer: txn });
                    }
                }
                Action::Read(row) => {
                    let source = write.map_or(Source::Initial, |write| source(row, write));
                    if source.writer() == Some(txn) {
                        continue;
                    }
                    let own_writes = writes_so_far.get(&(txn, row)).copied().unwrap_or(0);
                    // After the reader's last write this is a cycle. Before it, the graph cannot tell.
                    if own_writes > 0 && committed.has(txn) && last_writes[&(txn, row)] > at {
                        missed.get_or_insert((txn, row));
                    }
                    let seen_before = seen[txn.index()];
                    let read =
                        Read { reader: txn, row, source, kind: ReadKind::Item, seen_before, own_writes };
                    history.reads.extend(distinct.insert(read).then_some(read));
                    seen[txn.index()] =
                        source.writer().map_or(seen_before, |writer| seen_before.with(writer));
                }
            }
        }
        history.installs.sort_by_key(|install| install.row);
        history.transactions.extend(self.transactions().map(|txn| Transaction {
            committed: committed.has(txn),
            began_after: began_after[txn.index()].unwrap_or_default(),
        }));
        (history, missed)
    }
}
