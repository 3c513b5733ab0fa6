//! A small optimistic store, serializable but for one planted flaw.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::ops::Bound::{self, Excluded, Included};
use std::ops::RangeBounds;
use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use txplore::store::{Error, KeyRange, Options, Pair, Result, Store};

/// A const generic cannot be an enum.
pub type Flaw = u8;

pub const SOUND: Flaw = 0;
/// Checks writes against writes only, which is snapshot isolation.
pub const SNAPSHOTS: Flaw = 1;
pub const CHECKS_NOTHING: Flaw = 2;
pub const FORGETS_EMPTY_SCANS: Flaw = 3;
pub const FORGETS_EXISTS: Flaw = 4;
pub const FORGETS_SIZE: Flaw = 5;
pub const FORGETS_COUNT: Flaw = 6;
pub const FORGETS_REVERSE: Flaw = 7;
pub const FORGETS_FIRST: Flaw = 8;
pub const FORGETS_LAST: Flaw = 9;
pub const HIDES_OWN_DELETES: Flaw = 10;
pub const SCANS_PAST_THE_END: Flaw = 11;
pub const COMPACTS_LIVE_VERSIONS: Flaw = 12;
pub const REOPENS_EMPTY: Flaw = 13;
pub const PANICS_ON_CONFLICT: Flaw = 14;
pub const FAILS_ON_CONFLICT: Flaw = 15;
/// No flaw: some commits, done or not, say that their outcome is unknown.
pub const UNSURE: Flaw = 16;
pub const UNSURE_AND_PARTIAL: Flaw = 17;
pub const ABORTS_AT_RANDOM: Flaw = 18;
/// No flaw: it says so.
pub const ADMITS_RANDOM_ABORTS: Flaw = 19;
pub const KEEPS_ROLLED_BACK_WRITES: Flaw = 20;
pub const COMMITS_ONCE: Flaw = 21;
pub const COMMITS_ONCE_AND_ADMITS_IT: Flaw = 22;
pub const REFUSES_DELETES: Flaw = 23;
/// One validation in four checks nothing.
pub const CHECKS_MOSTLY: Flaw = 24;
/// It validates under one lock, sleeps for 2 ms, and writes under another.
pub const PAUSES_IN_COMMIT: Flaw = 25;
pub const CHECKS_NOTHING_AND_HIDES_OWN_DELETES: Flaw = 26;
pub const PANICS_ALOUD: Flaw = 27;
pub const REOPENS_WITHOUT_LAST_COMMIT: Flaw = 28;

pub const MESSAGE: &str = "<b>\"x\" & ]]> \u{1b}[31m\0";

/// A coin that outlasts a store, so that replays differ, and falls alike in each run of the tests.
fn toss(flaw: Flaw) -> bool {
    static TOSSES: [AtomicU64; 64] = [const { AtomicU64::new(0) }; _];
    let number = TOSSES[usize::from(flaw)].fetch_add(1, Relaxed);
    BuildHasherDefault::<DefaultHasher>::default().hash_one(number).is_multiple_of(2)
}

type Writes = BTreeMap<Vec<u8>, Option<Vec<u8>>>;
type OwnedRange = (Bound<Vec<u8>>, Bound<Vec<u8>>);

/// The writes of each commit.
pub struct Toy<const FLAW: Flaw>(Mutex<Vec<Writes>>);

pub struct Txn {
    snapshot: usize,
    reads: Vec<OwnedRange>,
    writes: Writes,
}

fn only(key: &[u8]) -> KeyRange<'_> {
    (Included(key), Included(key))
}

impl<const FLAW: Flaw> Toy<FLAW> {
    /// Scans, and notes the range unless the store's flaw is `forgetful`.
    fn read(&self, txn: &mut Txn, (start, end): KeyRange, forgetful: Option<Flaw>) -> Result<Vec<Pair>> {
        let range: OwnedRange = (start.map(Vec::from), end.map(Vec::from));
        let own = txn.writes.clone().into_iter().filter(|(_, value)| {
            value.is_some() || !matches!(FLAW, HIDES_OWN_DELETES | CHECKS_NOTHING_AND_HIDES_OWN_DELETES)
        });
        let seen: Writes = self.0.lock()?[..txn.snapshot].iter().flat_map(Writes::clone).chain(own).collect();
        let rows: Vec<Pair> = seen
            .range(range.clone())
            .filter_map(|(key, value)| Some((key.clone(), value.clone()?)))
            .collect();
        if forgetful != Some(FLAW) || FLAW == FORGETS_EMPTY_SCANS && !rows.is_empty() {
            txn.reads.push(range);
        }
        Ok(rows)
    }

    fn compact(&self) -> Result {
        let mut commits = self.0.lock()?;
        if let Some((newest, older)) = commits.split_last_mut().filter(|_| FLAW == COMPACTS_LIVE_VERSIONS) {
            older.iter_mut().for_each(|writes| writes.retain(|key, _| !newest.contains_key(key)));
        }
        Ok(())
    }
}

impl<const FLAW: Flaw> Store for Toy<FLAW> {
    type Txn<'a> = Txn;

    fn open(_: &Path) -> Result<Self> {
        Ok(Toy(Mutex::default()))
    }

    fn begin(&self) -> Result<Txn> {
        Ok(Txn { snapshot: self.0.lock()?.len(), reads: Vec::new(), writes: Writes::new() })
    }

    fn get(&self, txn: &mut Txn, key: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(self.read(txn, only(key), None)?.pop().map(|(_, value)| value))
    }

    fn put(&self, txn: &mut Txn, key: &[u8], value: &[u8]) -> Result {
        txn.writes.insert(key.to_vec(), Some(value.to_vec()));
        Ok(())
    }

    fn delete(&self, txn: &mut Txn, key: &[u8]) -> Result {
        txn.writes.insert(key.to_vec(), None);
        if FLAW == REFUSES_DELETES { Err(Error::Conflict) } else { Ok(()) }
    }

    fn scan(&self, txn: &mut Txn, range: KeyRange) -> Result<Vec<Pair>> {
        match range {
            (start, Excluded(end)) if FLAW == SCANS_PAST_THE_END => {
                self.read(txn, (start, Included(end)), None)
            }
            _ => self.read(txn, range, Some(FORGETS_EMPTY_SCANS)),
        }
    }

    fn commit(&self, mut txn: Txn) -> Result {
        let mut commits = self.0.lock()?;
        let mut clashes = commits[txn.snapshot..].iter().flat_map(Writes::keys).any(|key| match FLAW {
            CHECKS_NOTHING | CHECKS_NOTHING_AND_HIDES_OWN_DELETES => false,
            SNAPSHOTS => txn.writes.contains_key(key),
            _ => txn.reads.iter().any(|range| range.contains(key)),
        });
        let is_unsure = matches!(FLAW, UNSURE | UNSURE_AND_PARTIAL) && !commits.is_empty();
        let is_unlucky = || toss(FLAW);
        match FLAW {
            PANICS_ON_CONFLICT if clashes => std::panic::resume_unwind(Box::new(MESSAGE)),
            FAILS_ON_CONFLICT if clashes => return Err(Error::Unexpected(MESSAGE.to_owned())),
            ABORTS_AT_RANDOM | ADMITS_RANDOM_ABORTS if is_unlucky() => return Err(Error::Conflict),
            PANICS_ALOUD if clashes => panic!("a planted panic"),
            COMMITS_ONCE | COMMITS_ONCE_AND_ADMITS_IT => {
                clashes = !txn.writes.is_empty() && commits.iter().any(|writes| !writes.is_empty());
            }
            CHECKS_MOSTLY => clashes = clashes && !(is_unlucky() && is_unlucky()),
            PAUSES_IN_COMMIT if !clashes => {
                drop(commits);
                std::thread::sleep(Duration::from_millis(2));
                commits = self.0.lock()?;
            }
            UNSURE_AND_PARTIAL if is_unsure && txn.writes.len() > 1 => drop(txn.writes.pop_last()),
            _ => {}
        }
        if !clashes {
            commits.push(txn.writes);
        }
        match (is_unsure, clashes) {
            (true, _) => Err(Error::Unknown),
            (false, true) => Err(Error::Conflict),
            (false, false) => Ok(()),
        }
    }

    fn rollback(&self, txn: Txn) -> Result {
        self.0.lock()?.extend((FLAW == KEEPS_ROLLED_BACK_WRITES).then_some(txn.writes));
        Ok(())
    }

    fn configure(options: &mut Options<Self>) {
        if FLAW != PAUSES_IN_COMMIT {
            options.never_blocks();
        }
        options
            .on_ram_disk()
            .exists("exists", |toy, txn, key| Ok(!toy.read(txn, only(key), Some(FORGETS_EXISTS))?.is_empty()))
            .size("size", |toy, txn, key| {
                Ok(toy.read(txn, only(key), Some(FORGETS_SIZE))?.pop().map(|row| row.1.len()))
            })
            .count("count", |toy, txn, range| Ok(toy.read(txn, range, Some(FORGETS_COUNT))?.len()))
            .reverse("reverse", |toy, txn, range| {
                Ok(toy.read(txn, range, Some(FORGETS_REVERSE))?.into_iter().rev().collect())
            })
            .first("first", |toy, txn, range| {
                Ok(toy.read(txn, range, Some(FORGETS_FIRST))?.into_iter().next())
            })
            .last("last", |toy, txn, range| Ok(toy.read(txn, range, Some(FORGETS_LAST))?.pop()))
            .maintenance("compact", Toy::compact);
        match FLAW {
            REOPENS_EMPTY => options.reopen(),
            REOPENS_WITHOUT_LAST_COMMIT => options.exclusive("reopen", |toy, _| {
                toy.0.lock()?.pop();
                Ok(toy)
            }),
            ADMITS_RANDOM_ABORTS | COMMITS_ONCE_AND_ADMITS_IT => options.nondeterministic(),
            _ => options.exclusive("reopen", |toy, _| Ok(toy)),
        };
    }
}
