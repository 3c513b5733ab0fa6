//! Stores whose calls wait for locks, whose transactions borrow them, or that are async.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Condvar, Mutex, MutexGuard};
use std::task::Poll;
use std::time::Duration;

use txplore::finding::Status;
use txplore::store::{Error, KeyRange, Options, Pair, Result, Store, block_on};
use txplore::{Anomaly, Level, Test};

use crate::finding;
use crate::toy::{SNAPSHOTS, Toy, Txn};

type Data = BTreeMap<Vec<u8>, Vec<u8>>;

/// One transaction at a time. It holds the guard of a mutex, so it borrows the store and is not `Send`.
struct Serial(Mutex<Data>);

impl Store for Serial {
    type Txn<'a> = (MutexGuard<'a, Data>, Data);

    fn open(_: &Path) -> Result<Self> {
        Ok(Serial(Mutex::default()))
    }

    fn begin(&self) -> Result<Self::Txn<'_>> {
        let guard = self.0.lock()?;
        let copy = guard.clone();
        Ok((guard, copy))
    }

    fn get(&self, txn: &mut Self::Txn<'_>, key: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(txn.1.get(key).cloned())
    }

    fn put(&self, txn: &mut Self::Txn<'_>, key: &[u8], value: &[u8]) -> Result {
        txn.1.insert(key.to_vec(), value.to_vec());
        Ok(())
    }

    fn delete(&self, txn: &mut Self::Txn<'_>, key: &[u8]) -> Result {
        txn.1.remove(key);
        Ok(())
    }

    fn scan(&self, txn: &mut Self::Txn<'_>, range: KeyRange) -> Result<Vec<Pair>> {
        Ok(txn.1.range::<[u8], _>(range).map(|(key, value)| (key.clone(), value.clone())).collect())
    }

    /// It is async, and another thread wakes it.
    fn commit(&self, (mut guard, copy): Self::Txn<'_>) -> Result {
        let mut waker = None;
        block_on(std::future::poll_fn(|cx| match waker.replace(cx.waker().clone()) {
            Some(_) => Poll::Ready(()),
            None => {
                let waker = cx.waker().clone();
                std::thread::spawn(move || waker.wake());
                Poll::Pending
            }
        }));
        *guard = copy;
        Ok(())
    }

    fn configure(options: &mut Options<Self>) {
        options.maintenance("flush", |store| Ok(store.0.lock().map(drop)?));
    }
}

/// Snapshot isolation in which a writer waits for the key's lock. Unless it is `ORDERLY`, it can deadlock.
struct Locking<const ORDERLY: bool> {
    inner: Toy<SNAPSHOTS>,
    locked: Mutex<Vec<Vec<u8>>>,
    released: Condvar,
}

struct Holder<'a, const ORDERLY: bool> {
    store: &'a Locking<ORDERLY>,
    held: Vec<Vec<u8>>,
}

impl<const ORDERLY: bool> Holder<'_, ORDERLY> {
    fn lock(&mut self, key: &[u8]) -> Result {
        let key = key.to_vec();
        if self.held.contains(&key) {
            return Ok(());
        }
        if ORDERLY && self.held.iter().any(|held| *held > key) {
            return Err(Error::Conflict);
        }
        self.store
            .released
            .wait_while(self.store.locked.lock()?, |all| all.contains(&key))?
            .push(key.clone());
        self.held.push(key);
        Ok(())
    }
}

impl<const ORDERLY: bool> Drop for Holder<'_, ORDERLY> {
    fn drop(&mut self) {
        self.store.locked.lock().unwrap().retain(|key| !self.held.contains(key));
        self.store.released.notify_all();
    }
}

impl<const ORDERLY: bool> Store for Locking<ORDERLY> {
    type Txn<'a> = (Txn, Holder<'a, ORDERLY>);

    fn open(dir: &Path) -> Result<Self> {
        Ok(Locking { inner: Toy::open(dir)?, locked: Mutex::default(), released: Condvar::new() })
    }

    fn begin(&self) -> Result<Self::Txn<'_>> {
        Ok((self.inner.begin()?, Holder { store: self, held: Vec::new() }))
    }

    fn get(&self, txn: &mut Self::Txn<'_>, key: &[u8]) -> Result<Option<Vec<u8>>> {
        self.inner.get(&mut txn.0, key)
    }

    fn put(&self, txn: &mut Self::Txn<'_>, key: &[u8], value: &[u8]) -> Result {
        txn.1.lock(key).and_then(|()| self.inner.put(&mut txn.0, key, value))
    }

    fn delete(&self, txn: &mut Self::Txn<'_>, key: &[u8]) -> Result {
        txn.1.lock(key).and_then(|()| self.inner.delete(&mut txn.0, key))
    }

    fn scan(&self, txn: &mut Self::Txn<'_>, range: KeyRange) -> Result<Vec<Pair>> {
        self.inner.scan(&mut txn.0, range)
    }

    fn commit(&self, (txn, _locks): Self::Txn<'_>) -> Result {
        self.inner.commit(txn)
    }

    fn configure(options: &mut Options<Self>) {
        if !ORDERLY {
            options.hang_after(Duration::from_secs(1));
        }
    }
}

#[test]
fn a_store_that_blocks_in_begin_keeps_every_level() {
    Test::store::<Serial>().runs(100).assert(Level::StrictSerializable);
    Test::store::<Serial>().runs(100).seed(1).assert(Level::SnapshotIsolation);
}

#[test]
fn a_store_with_write_locks_keeps_snapshot_isolation_and_no_more() {
    Test::store::<Locking<true>>().runs(300).assert(Level::SnapshotIsolation);
    assert_eq!(
        finding(Test::store::<Locking<true>>().only(Anomaly::G2), Level::Serializable).case.operations(),
        4
    );
}

#[test]
fn a_deadlock_is_a_hang_with_its_schedule() {
    let finding = finding(Test::store::<Locking<false>>(), Level::SnapshotIsolation);
    assert_eq!((finding.anomaly, finding.case.operations()), (Anomaly::Hang, 4));
    let entries = finding.trace.steps.iter().flat_map(|step| &step.entries);
    assert_eq!(entries.filter(|entry| entry.status == Status::Waits).count(), 2);
}
