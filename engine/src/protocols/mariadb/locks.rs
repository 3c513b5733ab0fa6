//! InnoDB's locks on index records and on the gaps before them.
//!
//! A request waits for conflicting locks, held or asked for earlier, even if it is an upgrade. Gap
//! locks conflict with nothing but inserts. A request that closes a cycle aborts the member of least
//! weight, which is the number of its row changes and of its lock structures; a tie goes against the
//! one that asks.

use crate::parts::deadlock::cycle_through;
use crate::parts::per_txn::PerTxn;
use crate::parts::sorted::{Keyed, Sorted};
use crate::{Abort, Answer, Cause, Context, Key, Stop, TableId, TxnId, TxnSet, View, clone_in_place};

use super::records::Record;

/// What a lock covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Reach {
    Record,
    Gap,
    /// The record and the gap before it.
    NextKey,
    /// An insert's wish to enter the gap. It blocks nobody.
    InsertIntention,
}

impl Reach {
    fn has_record(self) -> bool {
        matches!(self, Reach::Record | Reach::NextKey)
    }

    fn has_gap(self) -> bool {
        matches!(self, Reach::Gap | Reach::NextKey)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Lock {
    pub record: Record,
    pub txn: TxnId,
    pub reach: Reach,
    pub exclusive: bool,
    /// It is only the writer's mark in the record, until somebody else asks for that.
    pub implicit: bool,
}

impl Keyed for Lock {
    type Key = Record;

    #[inline]
    fn sort_key(&self) -> Self::Key {
        self.record
    }
}

impl Lock {
    pub fn new(txn: TxnId, record: Record, reach: Reach, exclusive: bool) -> Lock {
        let reach = if record.is_end() && reach == Reach::NextKey { Reach::Gap } else { reach };
        Lock { record, txn, reach, exclusive, implicit: false }
    }

    /// Both are on one record.
    #[inline]
    fn blocks(&self, request: &Lock) -> bool {
        self.txn != request.txn
            && match request.reach {
                Reach::InsertIntention => self.reach.has_gap(),
                reach => {
                    reach.has_record() && self.reach.has_record() && (self.exclusive || request.exclusive)
                }
            }
    }

    /// Both are on one record.
    #[inline]
    fn includes(&self, request: &Lock) -> bool {
        self.txn == request.txn
            && self.exclusive >= request.exclusive
            && request.reach != Reach::InsertIntention
            && (self.reach == request.reach || self.reach == Reach::NextKey)
    }

    fn structure(&self) -> Structure {
        let reach =
            if self.record.is_end() && self.reach == Reach::Gap { Reach::NextKey } else { self.reach };
        let page = Some((self.record.secondary, reach));
        Structure { txn: self.txn, table: self.record.table, page, exclusive: self.exclusive }
    }

    fn name(&self, view: &View) -> String {
        let (mode, record) = (if self.exclusive { "X" } else { "S" }, self.record.name(view.db));
        match self.reach {
            Reach::Record => format!("{mode} on {record}"),
            Reach::Gap => format!("{mode} on the gap before {record}"),
            Reach::NextKey => format!("{mode} on {record} and the gap before it"),
            Reach::InsertIntention => format!("to insert before {record}"),
        }
    }
}

/// One structure holds a table's intention lock, or all of a transaction's like locks on one index.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Structure {
    txn: TxnId,
    table: TableId,
    page: Option<(Option<u8>, Reach)>,
    exclusive: bool,
}

#[derive(Debug, Default, Hash)]
pub struct Locks {
    held: Sorted<Lock>,
    /// Oldest first.
    waiting: Vec<Lock>,
    /// Sorted.
    structures: Vec<Structure>,
    /// The weight of each transaction, less its distinct structures.
    burdens: PerTxn<u16>,
}

clone_in_place!(Locks { held, waiting, structures, burdens });

fn insert_sorted<T: Ord>(items: &mut Vec<T>, item: T) -> bool {
    items.binary_search(&item).map_err(|at| items.insert(at, item)).is_err()
}

impl Locks {
    #[inline]
    fn on(&self, record: Record) -> &[Lock] {
        self.held.of(record)
    }

    /// Returns whether it is new.
    fn hold(&mut self, lock: Lock) -> bool {
        let is_new = !self.on(lock.record).contains(&lock);
        if is_new {
            self.held.insert(lock, |other| *other < lock);
        }
        is_new
    }

    pub fn has_any(&self, txn: TxnId) -> bool {
        self.held.iter().any(|lock| lock.txn == txn)
    }

    pub fn add_weight(&mut self, txn: TxnId, weight: i16) {
        let burden = self.burdens.remove(txn).unwrap_or(0).saturating_add_signed(weight);
        if burden > 0 {
            self.burdens.insert(txn, burden);
        }
    }

    fn weight(&self, txn: TxnId) -> usize {
        let structures = self.structures.iter().filter(|structure| structure.txn == txn).count();
        structures + usize::from(self.burdens.get(txn).copied().unwrap_or(0))
    }

    /// Takes the table's intention lock, which only adds weight.
    pub fn announce(&mut self, txn: TxnId, table: TableId, exclusive: bool) {
        let structure = Structure { txn, table, page: None, exclusive };
        if !self.structures.contains(&Structure { exclusive: true, ..structure }) {
            insert_sorted(&mut self.structures, structure);
        }
    }

    fn blockers(&self, request: &Lock) -> TxnSet {
        let held = self.on(request.record);
        let ahead = self.waiting.iter().take_while(|waiting| waiting.txn != request.txn);
        let ahead = ahead.filter(|waiting| waiting.record == request.record);
        held.iter().chain(ahead).filter(|lock| lock.blocks(request)).map(|lock| lock.txn).collect()
    }

    fn grant(&mut self, lock: Lock) {
        let has_waiters = self.waiting.iter().any(|waiting| waiting.record == lock.record);
        if self.hold(lock)
            && !lock.implicit
            && !insert_sorted(&mut self.structures, lock.structure())
            && has_waiters
        {
            self.add_weight(lock.txn, 1);
        }
    }

    /// Takes a lock, and returns it if it is new and needed no wait. Without `may_wait` a conflict is
    /// answered with [`Stop::Busy`].
    pub fn acquire(&mut self, cx: &mut Context, mut request: Lock, may_wait: bool) -> Answer<Option<Lock>> {
        let held = self.on(request.record);
        if request.reach != Reach::InsertIntention {
            let is_foreign = |lock: &Lock| lock.implicit && lock.txn != request.txn;
            if let Some(at) = held.iter().position(is_foreign) {
                let lock = self.held.remove(request.record, at);
                self.grant(Lock { implicit: false, ..lock });
                return self.acquire(cx, request, may_wait);
            }
        }
        let record_alone = Lock { reach: Reach::Record, ..request };
        if request.reach == Reach::NextKey && held.iter().any(|it| !it.implicit && it.includes(&record_alone))
        {
            request.reach = Reach::Gap;
        }
        if held.iter().any(|lock| lock.includes(&request)) {
            return Ok(None);
        }
        let blockers = self.blockers(&request);
        if blockers.is_empty() {
            if request.reach != Reach::InsertIntention {
                self.grant(request);
            }
            return Ok(Some(request));
        }
        if let Some(key) = request.record.key.filter(|_| !may_wait) {
            return Err(Stop::Busy(key));
        }
        self.waiting.push(Lock { implicit: false, ..request });
        // A request that waits has a structure to itself.
        self.add_weight(request.txn, 1);
        self.keep_waiting(cx, request.txn).map(|()| None)
    }

    /// Fails for as long as a request of `txn` is neither granted nor gone with its record.
    #[inline]
    pub fn keep_waiting(&self, cx: &mut Context, txn: TxnId) -> Answer {
        let Some(request) = self.waiting.iter().find(|waiting| waiting.txn == txn) else { return Ok(()) };
        let blockers = self.blockers(request);
        self.break_cycle(cx, txn, blockers, request.record.key)?;
        Err(Stop::Wait(blockers))
    }

    fn break_cycle(&self, cx: &mut Context, txn: TxnId, blockers: TxnSet, key: Option<Key>) -> Answer {
        if !self.waiting.iter().any(|waiting| blockers.contains(waiting.txn)) {
            return Ok(());
        }
        let waits: Vec<_> = self.waiting.iter().map(|it| (it.txn, self.blockers(it))).collect();
        let members = cycle_through(txn, &waits);
        let successor =
            |of: TxnId| waits.iter().find(|wait| wait.0 == of).and_then(|it| (it.1 & members).first());
        // The server follows one blocker from each waiter, so it sees one simple cycle.
        let path: Vec<TxnId> =
            std::iter::successors(Some(txn), |&at| successor(at)).take(2 * members.len()).collect();
        let cycle = &path[members.len()..];
        match cycle.iter().copied().min_by_key(|&member| (self.weight(member), member != txn)) {
            Some(victim) if victim == txn && !cx.tries_choices => {
                return Err(Abort::new(Cause::Deadlock, successor(txn), key).into());
            }
            Some(victim) => {
                cx.end_deadlock(members, victim, Abort::new(Cause::Deadlock, successor(victim), None))
            }
            None => {}
        }
        Ok(())
    }

    /// Grants what can be granted now, before any of the woken statements goes on.
    fn grant_waiting(&mut self) {
        while let Some(at) = self.waiting.iter().position(|request| self.blockers(request).is_empty()) {
            let lock = self.waiting.remove(at);
            if insert_sorted(&mut self.structures, lock.structure()) {
                self.add_weight(lock.txn, -1);
            }
            if lock.reach != Reach::InsertIntention {
                self.hold(lock);
            }
        }
    }

    pub fn release(&mut self, cx: &mut Context, lock: Lock) {
        self.held.retain_of(lock.record, |held| *held != lock);
        if self.waiting.iter().any(|waiting| waiting.record == lock.record) {
            self.grant_waiting();
            cx.wake_waiters();
        }
    }

    /// A writer's marks go with the write of their row.
    pub fn drop_marks(&mut self, txn: TxnId, is_undone: impl Fn(Key) -> bool) {
        self.held
            .retain(|lock| !(lock.implicit && lock.txn == txn && lock.record.key.is_some_and(&is_undone)));
    }

    pub fn withdraw(&mut self, txn: TxnId) {
        self.waiting.retain(|lock| lock.txn != txn);
        self.grant_waiting();
    }

    pub fn release_all(&mut self, txn: TxnId) {
        self.held.retain(|lock| lock.txn != txn);
        self.structures.retain(|structure| structure.txn != txn);
        self.burdens.remove(txn);
        self.withdraw(txn);
    }

    /// A new record splits a gap, and both halves stay locked.
    pub fn split_gap(&mut self, new: Record, next: Record) {
        let gaps: Vec<Lock> = self.on(next).iter().filter(|lock| lock.reach.has_gap()).copied().collect();
        gaps.into_iter().for_each(|lock| self.grant(Lock::new(lock.txn, new, Reach::Gap, lock.exclusive)));
    }

    /// A rollback or purge removes a record. Its locks that pass `survives`, held or not, go to the gap left.
    pub fn merge_gap(&mut self, gone: Record, next: Record, survives: impl Fn(&Lock) -> bool) {
        let mut locks = self.on(gone).to_vec();
        self.held.retain_of(gone, |_| false);
        locks.extend(self.waiting.extract_if(.., |waiting| waiting.record == gone));
        locks.retain(|lock| !lock.implicit && lock.reach != Reach::InsertIntention && survives(lock));
        locks.into_iter().for_each(|lock| self.grant(Lock::new(lock.txn, next, Reach::Gap, lock.exclusive)));
    }

    pub fn describe(&self, view: &mut View) {
        for lock in self.held.iter() {
            view.add("locks", format!("{} holds {}", view.txn(lock.txn), lock.name(view)));
        }
        for request in &self.waiting {
            let (txn, blockers) = (view.txn(request.txn), view.txns(self.blockers(request)));
            view.add("waits", format!("{txn} wants {} and waits for {blockers}", request.name(view)));
        }
    }
}
