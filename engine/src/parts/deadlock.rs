//! What becomes of a lock request that cannot be granted.
//!
//! Wait-die and wound-wait (Rosenkrantz, Stearns and Lewis, 1978) let waits go only one way between
//! older and younger transactions, so that no cycle can form. Detection lets it form and breaks it.

use std::cmp::Reverse;

use super::per_txn::PerTxn;
use crate::{Abort, Begin, Cause, Context, Database, Key, Stop, TxnId, TxnSet, choices, clone_in_place};

choices! {
    /// How deadlocks are ended or avoided.
    pub enum Policy as "deadlock" {
        Detect "detect" "A cycle in the wait-for graph aborts one of its members.",
        Timeout "timeout" "Any wait may time out, deadlocked or not.",
        NoWait "no-wait" "A transaction aborts rather than wait.",
        WaitDie "wait-die" "An older transaction waits for a younger; a younger one aborts.",
        WoundWait "wound-wait" "An older transaction aborts a younger holder; a younger one waits.",
        Conservative "conservative" "All locks that the program could need are taken first, at once.",
    }
}

choices! {
    /// Which member of a cycle is aborted. A tie goes against the one that began to wait last.
    pub enum Victim as "victim" {
        LeastWork "least-work" "The deadlock's victim has read and written the fewest rows.",
        MostRemaining "most-remaining" "The deadlock's victim has the most statements still to run.",
        FewestRestarts "fewest-restarts" "The deadlock's victim has been restarted least often.",
    }
}

/// A request that cannot be granted.
#[derive(Clone, Copy, Debug)]
pub struct Wait {
    pub txn: TxnId,
    pub blockers: TxnSet,
    pub key: Option<Key>,
}

/// The wait-for graph, as a lock manager knows it.
pub trait WaitsFor {
    /// Each waiting transaction with those that it waits for, longest waiting first.
    fn waits(&self, db: &Database) -> impl Iterator<Item = (TxnId, TxnSet)>;

    /// Whether `txn` is among those that `blockers` wait for, directly or not.
    fn leads_back(&self, db: &Database, txn: TxnId, blockers: TxnSet) -> bool;

    /// How much `txn` has done: a row counts once if it was read and twice if it was written.
    fn work(&self, txn: TxnId) -> usize;
}

/// Applies a policy. It keeps only what its policy needs, since anything more would keep states apart.
#[derive(Debug, Default, Hash)]
pub struct Arbiter {
    pub policy: Policy,
    victim: Victim,
    /// Oldest first. An aborted transaction keeps its place, so that it cannot starve.
    ages: Vec<(Option<u16>, TxnId)>,
    /// Statements remaining, or restarts, as the victim rule needs.
    counts: PerTxn<u16>,
}

clone_in_place!(Arbiter { policy, victim, ages, counts });

impl Arbiter {
    pub fn new(policy: Policy, victim: Victim) -> Self {
        Arbiter { policy, victim, ..Arbiter::default() }
    }

    pub fn needs_statement_count(&self) -> bool {
        self.victim == Victim::MostRemaining
    }

    pub fn begin(&mut self, txn: TxnId, begin: &Begin) {
        if matches!(self.policy, Policy::WaitDie | Policy::WoundWait) && self.age(txn).is_none() {
            let timestamp = begin.options.timestamp;
            self.ages.insert(self.ages.partition_point(|&(older, _)| older <= timestamp), (timestamp, txn));
        }
        match self.victim {
            Victim::LeastWork => {}
            Victim::MostRemaining => self.counts.insert(txn, begin.statements),
            Victim::FewestRestarts => self.counts.insert(txn, begin.restarts.into()),
        }
    }

    pub fn end_statement(&mut self, txn: TxnId) {
        if self.victim == Victim::MostRemaining {
            self.counts[txn] -= 1;
        }
    }

    pub fn end(&mut self, txn: TxnId, committed: bool) {
        self.counts.remove(txn);
        if committed {
            self.ages.retain(|&(_, other)| other != txn);
        }
    }

    fn age(&self, txn: TxnId) -> Option<usize> {
        self.ages.iter().position(|&(_, other)| other == txn)
    }

    pub fn decide(&self, cx: &mut Context, wait: Wait, locks: &impl WaitsFor) -> Stop {
        let abort = |cause, rival| Abort::new(cause, rival, wait.key);
        let is_older = |&other: &TxnId| self.age(other) < self.age(wait.txn);
        match self.policy {
            Policy::NoWait => return abort(Cause::NoWait, wait.blockers.first()).into(),
            Policy::WaitDie => {
                if let Some(older) = wait.blockers.iter().find(is_older) {
                    return abort(Cause::Died, Some(older)).into();
                }
            }
            Policy::WoundWait => {
                for younger in wait.blockers.iter().filter(|other| !is_older(other)) {
                    cx.abort(younger, abort(Cause::Wounded, Some(wait.txn)));
                }
            }
            Policy::Detect => match self.victim_of_cycle(cx, wait, locks) {
                Some((victim, rival)) if victim == wait.txn => return abort(Cause::Deadlock, rival).into(),
                Some((victim, rival)) => cx.abort(victim, Abort::new(Cause::Deadlock, rival, None)),
                None => {}
            },
            Policy::Timeout | Policy::Conservative => {}
        }
        Stop::Wait(wait.blockers)
    }

    /// The victim if `wait` closes a cycle, with a member that it waits for.
    fn victim_of_cycle(
        &self,
        cx: &Context,
        wait: Wait,
        locks: &impl WaitsFor,
    ) -> Option<(TxnId, Option<TxnId>)> {
        // Most waits are no deadlock, and listing all waits costs more than finding that out.
        if !locks.leads_back(cx.db, wait.txn, wait.blockers) {
            return None;
        }
        let waits: Vec<(TxnId, TxnSet)> = locks.waits(cx.db).collect();
        let cycle = cycle_through(wait.txn, &waits);
        let members = waits.iter().rev().filter(|(txn, _)| cycle.contains(*txn));
        let &(victim, blockers) = match self.victim {
            Victim::LeastWork => members.min_by_key(|(txn, _)| locks.work(*txn)),
            Victim::MostRemaining => members.min_by_key(|(txn, _)| Reverse(self.counts[*txn])),
            Victim::FewestRestarts => members.min_by_key(|(txn, _)| self.counts[*txn]),
        }?;
        Some((victim, (blockers & cycle).first()))
    }
}

/// The transactions that are deadlocked with `txn`, itself included, or none.
pub fn cycle_through(txn: TxnId, waits: &[(TxnId, TxnSet)]) -> TxnSet {
    let members = waited_for(txn, waits);
    let members: TxnSet = members.iter().filter(|&other| waited_for(other, waits).contains(txn)).collect();
    if members.len() > 1 { members } else { TxnSet::EMPTY }
}

/// Those that `txn` waits for, directly or not.
fn waited_for(txn: TxnId, waits: &[(TxnId, TxnSet)]) -> TxnSet {
    let mut reached = TxnSet::EMPTY;
    loop {
        let followed = waits.iter().filter(|&&(waiter, _)| waiter == txn || reached.contains(waiter));
        let further = followed.fold(reached, |all, &(_, blockers)| all | blockers);
        if further == reached {
            return reached;
        }
        reached = further;
    }
}
