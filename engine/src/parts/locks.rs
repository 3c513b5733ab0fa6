//! The lock manager.
//!
//! A request waits for the holders that it conflicts with, and for conflicting requests that came
//! earlier. It passes those that are waiting for its own transaction anyway, as an upgrade does.
//! What happens to a request that cannot be granted is up to the [`Arbiter`].

use super::deadlock::{Arbiter, Wait, WaitsFor};
use super::resource::{Change, Duration, Mode, Resource, Site};
use super::sorted::Keyed;
use super::unordered::Unordered;
use crate::{Answer, Context, Database, Key, Stop, TxnId, TxnSet, View, clone_in_place};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Lock {
    pub txn: TxnId,
    pub resource: Resource,
    pub mode: Mode,
    pub duration: Duration,
}

impl Lock {
    /// A lock that is held to the end of the transaction.
    #[inline]
    pub fn long(txn: TxnId, resource: Resource, mode: Mode) -> Lock {
        Lock { txn, resource, mode, duration: Duration::Transaction }
    }

    #[inline(always)]
    fn blocks(&self, db: &Database, other: &Lock) -> bool {
        self.txn != other.txn
            && self.resource.overlaps(db, &other.resource)
            && self.mode.conflicts_with(other.mode)
    }

    #[inline(always)]
    fn includes(&self, other: &Lock) -> bool {
        self.txn == other.txn
            && self.resource.is(&other.resource)
            && self.mode.includes(other.mode)
            && self.duration >= other.duration
    }
}

/// The lock of a cursor has no site, since each further read has to find it.
impl Keyed for Lock {
    type Key = Option<Site>;

    #[inline]
    fn sort_key(&self) -> Self::Key {
        self.resource.site().filter(|_| self.duration != Duration::Cursor)
    }
}

#[derive(Debug, Default, Hash)]
pub struct Locks {
    held: Unordered<Lock>,
    /// The requests that wait, oldest first. A transaction has at most one.
    queue: Vec<Lock>,
    pub arbiter: Arbiter,
}

clone_in_place!(Locks { held, queue, arbiter });

impl Locks {
    pub fn new(arbiter: Arbiter) -> Self {
        Locks { arbiter, ..Locks::default() }
    }

    pub fn acquire(&mut self, cx: &mut Context, request: Lock) -> Answer {
        if self.holds(&request) {
            return Ok(());
        }
        if self.queue.iter().any(|waiting| waiting.txn == request.txn && *waiting != request) {
            self.stop_waiting(cx, request.txn);
        }
        let blockers = self.blockers(cx.db, &request);
        if blockers.is_empty() {
            self.stop_waiting(cx, request.txn);
            let is_newly_blocked = |waiting: &Lock| {
                request.blocks(cx.db, waiting) && !self.holds_up(cx.db, request.txn, waiting)
            };
            if self.queue.iter().any(is_newly_blocked) {
                // It has passed a waiter, whom the policy must judge again.
                cx.wake_waiters();
            }
            self.grant(request);
            return Ok(());
        }
        if !self.queue.contains(&request) {
            self.queue.push(request);
        }
        let key = if let Resource::Row(key) = request.resource { Some(key) } else { None };
        Err(self.arbiter.decide(cx, Wait { txn: request.txn, blockers, key }, self))
    }

    /// Locks a row, after announcing that on its table for the rest of the transaction.
    pub fn acquire_row(
        &mut self,
        cx: &mut Context,
        txn: TxnId,
        key: Key,
        mode: Mode,
        duration: Duration,
    ) -> Answer {
        self.acquire(cx, Lock::long(txn, Resource::Table(key.table()), mode.intention()))?;
        self.acquire(cx, Lock { txn, resource: Resource::Row(key), mode, duration })
    }

    /// Waits for the searches whose result a write would change. Its row is locked already.
    pub fn acquire_change(
        &mut self,
        cx: &mut Context,
        txn: TxnId,
        change: Change,
        duration: Duration,
    ) -> Answer {
        self.acquire(cx, Lock { txn, resource: Resource::Change(change), mode: Mode::Exclusive, duration })
    }

    /// Grants all of `requests` or none. A transaction that holds nothing else is on no cycle of waits.
    pub fn acquire_all(&mut self, db: &Database, requests: impl Iterator<Item = Lock> + Clone) -> Answer {
        let blockers = requests.clone().fold(TxnSet::EMPTY, |all, request| all | self.blockers(db, &request));
        if !blockers.is_empty() {
            return Err(Stop::Wait(blockers));
        }
        for request in requests {
            if !self.holds(&request) {
                self.grant(request);
            }
        }
        Ok(())
    }

    /// Answers [`Stop::Busy`] if a lock on the row would have to wait.
    pub fn ensure_free(&self, db: &Database, txn: TxnId, key: Key, mode: Mode) -> Answer {
        let request = Lock::long(txn, Resource::Row(key), mode);
        let is_free = self.holds(&request) || self.blockers(db, &request).is_empty();
        if is_free { Ok(()) } else { Err(Stop::Busy(key)) }
    }

    /// Whether `txn` waits for this row, and a holder of the row is still in its way.
    #[inline]
    pub fn is_held_up_at(&self, db: &Database, txn: TxnId, key: Key) -> bool {
        let mut requests = self.queue.iter();
        let request = requests.find(|waiting| waiting.txn == txn && waiting.resource == Resource::Row(key));
        request.is_some_and(|request| self.held.iter().any(|lock| lock.blocks(db, request)))
    }

    #[inline]
    fn holds(&self, request: &Lock) -> bool {
        self.held.any_around(
            || request.resource.site(),
            #[inline(always)]
            |lock| lock.includes(request),
        )
    }

    fn holds_up(&self, db: &Database, txn: TxnId, waiting: &Lock) -> bool {
        self.held.iter().any(|own| own.txn == txn && own.blocks(db, waiting))
    }

    #[inline]
    fn grant(&mut self, request: Lock) {
        if self.held.any_around(
            || request.resource.site(),
            #[inline(always)]
            |lock| request.includes(lock),
        ) {
            self.held.retain_around(request.resource.site(), |lock| !request.includes(lock));
        }
        self.held.insert(request);
    }

    #[inline]
    fn blockers(&self, db: &Database, request: &Lock) -> TxnSet {
        let holders = match request.resource {
            Resource::Row(key) => self.holders(request, |held| held.is(&Resource::Row(key))),
            Resource::Table(table) => self.holders(request, |held| held.is(&Resource::Table(table))),
            _ => self.holders(request, |held| held.overlaps(db, &request.resource)),
        };
        let ahead = self.queue.iter().take_while(|waiting| waiting.txn != request.txn);
        let ahead =
            ahead.filter(|waiting| waiting.blocks(db, request) && !self.holds_up(db, request.txn, waiting));
        holders | ahead.map(|lock| lock.txn).collect()
    }

    /// Those whose lock is in the way of `request`. It is compiled for each kind of `overlap`.
    #[inline(always)]
    fn holders(&self, request: &Lock, overlaps: impl Fn(&Resource) -> bool) -> TxnSet {
        let add = |all: TxnSet, lock: &Lock| {
            if overlaps(&lock.resource) && lock.mode.conflicts_with(request.mode) {
                all | TxnSet::of(lock.txn)
            } else {
                all
            }
        };
        let holders = match request.resource.is_range() {
            true => self.held.iter().fold(TxnSet::EMPTY, add),
            false => self.held.around(request.resource.site()).fold(TxnSet::EMPTY, add),
        };
        holders - TxnSet::of(request.txn)
    }

    pub fn waiters(&self) -> impl Iterator<Item = TxnId> {
        self.queue.iter().map(|request| request.txn)
    }

    /// Withdraws the waiting request of a transaction that went on without it, as when the row that
    /// it waited for no longer matches.
    #[inline]
    pub fn stop_waiting(&mut self, cx: &mut Context, txn: TxnId) {
        if let Some(place) = self.queue.iter().position(|waiting| waiting.txn == txn) {
            self.queue.remove(place);
            cx.wake_waiters();
        }
    }

    /// Releases the locks of `txn` that have this duration.
    pub fn release(&mut self, cx: &mut Context, txn: TxnId, duration: Duration) {
        let stays = |lock: &Lock| {
            let ends = (lock.txn, lock.duration) == (txn, duration);
            if ends {
                cx.wake_waiters();
            }
            !ends
        };
        if duration == Duration::Cursor {
            self.held.retain_around(None, stays)
        } else {
            self.held.retain(stays)
        }
    }

    pub fn release_all(&mut self, txn: TxnId) {
        self.held.retain(|lock| lock.txn != txn);
        self.queue.retain(|waiting| waiting.txn != txn);
    }

    /// Locks are not durable.
    pub fn crash(&mut self) {
        self.held = Unordered::default();
        self.queue.clear();
    }

    pub fn describe(&self, view: &mut View) {
        let db = view.db;
        let name = |lock: &Lock| format!("{} on {}", lock.mode.name(), lock.resource.name(db));
        // A change is implied by its row lock and the row's versions.
        let shown = self.held.iter().filter(|lock| !matches!(lock.resource, Resource::Change(_)));
        view.add_sorted(
            "locks",
            shown.map(|lock| format!("{} holds {}", view.txn(lock.txn), name(lock))).collect(),
        );
        for request in &self.queue {
            let blockers = view.txns(self.blockers(db, request));
            view.add(
                "waits",
                format!("{} wants {} and waits for {blockers}", view.txn(request.txn), name(request)),
            );
        }
    }
}

impl WaitsFor for Locks {
    fn waits(&self, db: &Database) -> impl Iterator<Item = (TxnId, TxnSet)> {
        self.queue.iter().map(move |request| (request.txn, self.blockers(db, request)))
    }

    fn leads_back(&self, db: &Database, txn: TxnId, blockers: TxnSet) -> bool {
        let (mut reached, mut expanded) = (blockers, TxnSet::EMPTY);
        while let Some(next) = self.queue.iter().find(|waiting| (reached - expanded).contains(waiting.txn)) {
            expanded.insert(next.txn);
            reached |= self.blockers(db, next);
            if reached.contains(txn) {
                return true;
            }
        }
        false
    }

    fn work(&self, txn: TxnId) -> usize {
        let is_work = |lock: &&Lock| matches!(lock.resource, Resource::Row(_) | Resource::Change(_));
        self.held.iter().filter(|lock| lock.txn == txn).filter(is_work).count()
    }
}
