//! Serializable snapshot isolation (Cahill, Röhm and Fekete; Ports and Grittner).
//!
//! ```text
//! r1[x] r2[y] w1[y] w2[x]  T1 -rw-> T2 and T2 -rw-> T1
//! c1 c2                    T2 would complete two consecutive rw edges, so it aborts
//! ```
//!
//! Every cycle under snapshot isolation has a pivot: `in -rw-> pivot -rw-> out`, between concurrent
//! transactions, where `out` is the first of the three to commit. If `in` only reads, `out` even
//! committed before `in` began. `commit-order` aborts the last member of such a structure when it
//! tries to commit, which is as late as is safe. `basic` keeps Cahill's two flags, set as reads and
//! writes happen, and aborts whatever the order of commits.
//!
//! Read marks are the exact conditions searched, never pages or tables.

use super::snapshot::Snapshot;
use crate::parts::per_txn::PerTxn;
use crate::parts::resource::Change;
use crate::parts::unordered::Unordered;
use crate::{
    Abort, Answer, Begin, Built, Cause, Choice, Context, Database, Engine, Family, Interference, Isolation,
    Options, Predicate, Search, Strength, Traits, TxnId, TxnSet, Version, View, choices, clone_in_place,
};

pub const FAMILY: Family = Family {
    name: "ssi",
    summary: "Serializable snapshot isolation: snapshot isolation that aborts on two consecutive rw edges.",
    options: &[Rule::OPTION],
    build,
};

choices! {
    enum Rule as "rule" {
        CommitOrder "commit-order" "Abort only if the out-neighbour commits first, with the read-only refinement.",
        Basic "basic" "Cahill's two flags: any two consecutive rw edges abort.",
    }
}

fn build(options: &Options) -> Built {
    Ok((
        Box::new(Serializable { rule: options.get(), ..Serializable::default() }),
        Some(Isolation::Serializable),
    ))
}

/// A committed transaction that a running one overlaps.
#[derive(Clone, Copy, Debug, Hash)]
struct Committed {
    /// Its rw successors that committed before it.
    outs: TxnSet,
    /// Those that can be the `out` of a structure in which it is the `in`.
    dangerous_outs: TxnSet,
}

#[derive(Debug, Default, Hash)]
struct Serializable {
    rule: Rule,
    si: Snapshot,
    /// The searches of the running transactions and of those in `committed`.
    marks: Unordered<(TxnId, Predicate)>,
    /// The writes of those in `committed`.
    changes: Unordered<(TxnId, Change)>,
    committed: PerTxn<Committed>,
    /// The two flags of the basic rule.
    has_in: TxnSet,
    has_out: TxnSet,
}

clone_in_place!(Serializable { rule, si, marks, changes, committed, has_in, has_out });

fn dangerous(rival: Option<TxnId>) -> Answer {
    Err(Abort::new(Cause::DangerousStructure, rival, None).into())
}

impl Serializable {
    fn concurrent_with(&self, txn: TxnId) -> TxnSet {
        (self.si.snapshots.txns() | self.committed.txns()) - self.si.snapshots[txn] - TxnSet::of(txn)
    }

    fn drafted_changes(&self, db: &Database, txn: TxnId) -> impl Iterator<Item = Change> {
        self.si.versions.changes(db, txn, self.si.snapshots[txn])
    }

    /// Those among `others` that searched for something that the running `txn` writes.
    fn ins(&self, db: &Database, txn: TxnId, others: TxnSet) -> TxnSet {
        let readers_of = |change: Change| {
            self.marks
                .iter()
                .filter(move |(reader, search)| others.contains(*reader) && change.affects(*search))
        };
        self.drafted_changes(db, txn).flat_map(readers_of).map(|&(reader, _)| reader).collect()
    }

    /// Those among `others` that write something that the running `txn` searched for.
    fn outs(&self, db: &Database, txn: TxnId, others: TxnSet) -> TxnSet {
        let missed = |change: &Change| {
            self.marks.iter().any(|&(reader, search)| reader == txn && change.affects(search))
        };
        let committed =
            self.changes.iter().filter(|(writer, change)| others.contains(*writer) && missed(change));
        let running = (others & self.si.snapshots.txns()).iter();
        let running =
            running.filter(|&writer| self.drafted_changes(db, writer).any(|change| missed(&change)));
        committed.map(|&(writer, _)| writer).chain(running).collect()
    }

    /// The basic rule, after a read or a write. A pivot that is another running transaction aborts
    /// at its own next request.
    fn raise_flags(&mut self, db: &Database, txn: TxnId) -> Answer {
        if self.rule != Rule::Basic {
            return Ok(());
        }
        let others = self.concurrent_with(txn);
        let (ins, outs) = (self.ins(db, txn, others), self.outs(db, txn, others));
        let own_flag = |neighbours: TxnSet| if neighbours.is_empty() { neighbours } else { TxnSet::of(txn) };
        let (has_in, has_out) = (self.has_in | outs | own_flag(ins), self.has_out | ins | own_flag(outs));
        let beyond_help = TxnSet::of(txn) | ((ins | outs) & self.committed.txns());
        if !(has_in & has_out & beyond_help).is_empty() {
            return dangerous((ins | outs).first());
        }
        (self.has_in, self.has_out) = (has_in, has_out);
        Ok(())
    }

    /// The commit-order rule. Only committed neighbours count; a running one is checked at its own commit.
    fn check_structures(&self, db: &Database, txn: TxnId) -> Result<Committed, crate::Stop> {
        let others = self.concurrent_with(txn) & self.committed.txns();
        let (ins, outs) = (self.ins(db, txn, others), self.outs(db, txn, others));
        let only_reads = self.drafted_changes(db, txn).next().is_none();
        let dangerous_outs =
            if only_reads { self.si.snapshots[txn] } else { self.si.versions.committed() | TxnSet::of(txn) };
        let as_pivot = ins.iter().find(|&before| !(self.committed[before].dangerous_outs & outs).is_empty());
        let as_in = outs.iter().find(|&pivot| !(self.committed[pivot].outs & dangerous_outs).is_empty());
        if let Some(rival) = as_pivot.or(as_in) {
            dangerous(Some(rival))?;
        }
        Ok(Committed { outs, dangerous_outs })
    }

    /// Forgets every transaction that has ended and that no running one overlaps.
    fn forget_the_past(&mut self) {
        for past in self.committed.txns().iter() {
            if self.si.snapshots.iter().all(|(_, snapshot)| snapshot.contains(past)) {
                self.committed.remove(past);
            }
        }
        let remembered = self.si.snapshots.txns() | self.committed.txns();
        self.marks.retain(|(reader, _)| remembered.contains(*reader));
        self.changes.retain(|(writer, _)| remembered.contains(*writer));
        (self.has_in, self.has_out) = (self.has_in & remembered, self.has_out & remembered);
    }
}

impl Engine for Serializable {
    fn begin(&mut self, cx: &mut Context, txn: TxnId, begin: &Begin) -> Answer {
        self.si.begin(cx, txn, begin)
    }

    fn next(
        &mut self,
        cx: &mut Context,
        txn: TxnId,
        search: &Search,
        last: Option<&Version>,
    ) -> Answer<Option<Version>> {
        if last.is_none() {
            self.marks.insert((txn, search.predicate));
            self.raise_flags(cx.db, txn)?;
        }
        self.si.next(cx, txn, search, last)
    }

    fn claim(
        &mut self,
        cx: &mut Context,
        txn: TxnId,
        search: &Search,
        found: Version,
        strength: Strength,
    ) -> Answer<Version> {
        self.si.claim(cx, txn, search, found, strength)
    }

    fn write(&mut self, cx: &mut Context, txn: TxnId, version: Version) -> Answer {
        self.si.write(cx, txn, version)?;
        self.raise_flags(cx.db, txn)
    }

    fn commit(&mut self, cx: &mut Context, txn: TxnId) -> Answer {
        self.si.validate(cx.db, txn)?;
        self.raise_flags(cx.db, txn)?;
        let record = match self.rule {
            Rule::CommitOrder => self.check_structures(cx.db, txn)?,
            Rule::Basic => Committed { outs: TxnSet::EMPTY, dangerous_outs: TxnSet::EMPTY },
        };
        for change in self.si.versions.changes(cx.db, txn, self.si.snapshots[txn]) {
            self.changes.insert((txn, change));
        }
        self.committed.insert(txn, record);
        self.si.install(txn);
        self.forget_the_past();
        Ok(())
    }

    fn rollback(&mut self, cx: &mut Context, txn: TxnId) {
        self.si.rollback(cx, txn);
        self.forget_the_past();
    }

    fn contents(&self, db: &Database, out: &mut Vec<Version>) {
        self.si.contents(db, out);
    }

    fn may_commit_early(&self, db: &Database, txn: TxnId) -> bool {
        // Under the basic rule, even a transaction that is sure to abort raises the flags of others.
        self.rule == Rule::CommitOrder
            && (self.si.check_drafts(txn).is_err() || self.check_structures(db, txn).is_err())
    }

    fn traits(&self) -> Traits {
        let interference = match self.rule {
            Rule::CommitOrder => Interference::Nothing,
            Rule::Basic => Interference::Anything,
        };
        Traits { interference, ..self.si.traits() }
    }

    fn collect(&mut self) {
        self.si.collect();
    }

    fn old_versions(&self) -> usize {
        self.si.old_versions()
    }

    fn settle(&mut self) -> bool {
        self.si.settle()
    }

    fn crash(&mut self) {
        self.si.crash();
        self.forget_the_past();
    }

    fn describe(&self, view: &mut View) {
        self.si.describe(view);
        let marks = self
            .marks
            .iter()
            .map(|&(reader, search)| format!("{} read {}", view.txn(reader), view.db.name_predicate(search)));
        view.add_sorted("read marks", marks.collect());
        for txn in self.si.snapshots.txns().iter() {
            let outs = self.outs(view.db, txn, self.concurrent_with(txn));
            if !outs.is_empty() {
                view.add("rw edges", format!("{} missed a write of {}", view.txn(txn), view.txns(outs)));
            }
        }
    }
}
