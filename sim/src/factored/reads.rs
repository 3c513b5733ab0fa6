//! The reads of a log as one number, and what a step does to it.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;
use txplore_engine::{Database, Key, Stamp, TxnId, TxnSet};

use super::GaveUp;
use super::numbering::{Id, List};
use crate::Machine;
use crate::log::{Log, Read, Reads, ScanRecord};

/// For each transaction, in an equal share of the bits, the number of what it has read.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Seen(pub [u64; 2]);

/// Where the number of one transaction lies in a [`Seen`].
#[derive(Clone, Copy)]
pub(super) struct Share {
    is_second: bool,
    shift: u32,
    mask: u32,
}

impl Share {
    #[inline]
    pub fn number(self, seen: &Seen) -> usize {
        ((seen.0[usize::from(self.is_second)] >> self.shift) as u32 & self.mask) as usize
    }

    #[inline]
    fn flip(self, seen: &mut Seen, bits: u32) {
        seen.0[usize::from(self.is_second)] ^= u64::from(bits) << self.shift;
    }
}

/// What one step has done to the reads of the log.
pub(super) struct Effect {
    /// The bits of those that it has rolled back.
    lost: Seen,
    statements: Vec<Id<Statement>>,
}

/// What one transaction has read in one step.
struct Statement {
    reader: TxnId,
    reads: Reads,
    /// By the number of what the reader had read before: the number afterwards, or 0 if not known yet.
    after: Vec<u32>,
}

/// The distinct things that one transaction has read. Number 0 is nothing.
struct Reader {
    sets: Vec<Reads>,
    numbers: FxHashMap<u128, u32>,
}

pub(super) struct ReadSets<'a> {
    db: &'a Database,
    /// The share of each transaction in a [`Seen`].
    bits: u32,
    readers: Vec<Reader>,
    statements: List<Statement>,
    statement_ids: FxHashMap<u128, Id<Statement>>,
    effects: List<Effect>,
    effect_ids: FxHashMap<(u128, TxnSet), Id<Effect>>,
}

/// Gives the `reads` of one transaction what [`Log::searched`] would have, had the step that entered
/// `later` into a log without reads come after them.
fn enter_after(reads: &mut Reads, db: &Database, later: &Reads) {
    let seen: TxnSet =
        reads.iter().filter(|read| read.returned).filter_map(|read| read.stamp.writer()).collect();
    let moved = |read: &Read| Read {
        scan: ScanRecord { seen_before: seen | read.scan.seen_before, ..read.scan },
        ..*read
    };
    let listed = |reads: &Reads, scan| -> BTreeSet<Key> {
        reads.iter().filter(|read| read.scan == scan).filter_map(|read| read.key).collect()
    };
    for first in later.iter().filter(|read| read.key.is_none() || read.scan.predicate.key().is_some()) {
        let scan = moved(first).scan;
        if first.key.is_none() && reads.iter().any(|read| read.key.is_none() && read.scan == scan) {
            // The two scans share their entries, so what only one of them saw must be spelt out.
            for &key in listed(reads, scan).symmetric_difference(&listed(later, first.scan)) {
                let returned = scan.returns && scan.predicate.matches(&db.initial(key));
                reads.insert(Read { scan, key: Some(key), stamp: Stamp::INITIAL, returned, own_writes: 0 });
            }
        }
        later.iter().filter(|read| read.scan == first.scan).for_each(|read| reads.insert(moved(read)));
    }
}

impl<'a> ReadSets<'a> {
    pub fn new(machine: &'a Machine) -> Self {
        let reader = |_| Reader { sets: vec![Reads::default()], numbers: FxHashMap::default() };
        let readers: Vec<Reader> = machine.txn_names().iter().map(reader).collect();
        let (statements, statement_ids, effects, effect_ids) = Default::default();
        let bits = (u128::BITS / readers.len().next_power_of_two() as u32).min(u32::BITS);
        ReadSets { db: machine.db(), bits, readers, statements, statement_ids, effects, effect_ids }
    }

    #[inline]
    pub fn share(&self, txn: TxnId) -> Share {
        let start = self.bits * u32::from(txn.0);
        Share {
            is_second: start >= u64::BITS,
            shift: start % u64::BITS,
            mask: u32::MAX >> (u32::BITS - self.bits),
        }
    }

    pub fn of(&self, txn: TxnId) -> &[Reads] {
        &self.readers[txn.index()].sets
    }

    /// Takes out of `log` what one step has entered. It had no reads before, and knew of the rollbacks of `earlier`.
    #[inline]
    pub fn take_effect(&mut self, log: &mut Log, earlier: TxnSet) -> Option<Id<Effect>> {
        let rolled_back = log.rolled_back - earlier;
        if rolled_back.is_empty() && log.reads.iter().next().is_none() {
            return None;
        }
        let key = (log.reads.digest(), rolled_back);
        let effect = self.effect_ids.get(&key).copied().unwrap_or_else(|| {
            let effect = self.new_effect(&log.reads, rolled_back);
            self.effect_ids.insert(key, effect);
            effect
        });
        log.reads.retain(|_| false);
        Some(effect)
    }

    #[cold]
    fn new_effect(&mut self, all: &Reads, rolled_back: TxnSet) -> Id<Effect> {
        let readers: TxnSet = all.iter().map(|read| read.scan.reader).collect();
        let statement = |reader| {
            let mut reads = all.clone();
            reads.retain(|read| read.scan.reader == reader);
            let known = self.statement_ids.entry(reads.digest());
            *known.or_insert_with(|| self.statements.add(Statement { reader, reads, after: Vec::new() }))
        };
        let statements = readers.iter().map(statement).collect();
        let mut lost = Seen::default();
        rolled_back.iter().map(|txn| self.share(txn)).for_each(|share| share.flip(&mut lost, share.mask));
        self.effects.add(Effect { lost, statements })
    }

    /// Gives up if a transaction's share of the bits runs out.
    #[inline]
    pub fn apply(&mut self, effect: Id<Effect>, all: &mut [Seen]) -> Result<(), GaveUp> {
        let Seen([first, second]) = self.effects[effect].lost;
        if first | second != 0 {
            all.iter_mut().for_each(|seen| seen.0 = [seen.0[0] & !first, seen.0[1] & !second]);
        }
        for at in 0..self.effects[effect].statements.len() {
            let statement = self.effects[effect].statements[at];
            let share = self.share(self.statements[statement].reader);
            for seen in all.iter_mut() {
                let before = share.number(seen);
                let after = match self.statements[statement].after.get(before) {
                    None | Some(0) => self.extend(statement, before)?,
                    Some(&known) => known,
                };
                share.flip(seen, before as u32 ^ after);
            }
        }
        Ok(())
    }

    #[cold]
    fn extend(&mut self, statement: Id<Statement>, before: usize) -> Result<u32, GaveUp> {
        let most = self.share(self.statements[statement].reader).mask;
        let Statement { reader, reads, after } = &mut self.statements[statement];
        let Reader { sets, numbers } = &mut self.readers[reader.index()];
        let mut extended = sets[before].clone();
        enter_after(&mut extended, self.db, reads);
        let number = *numbers.entry(extended.digest()).or_insert_with(|| {
            sets.push(extended);
            sets.len() as u32 - 1
        });
        after.resize(after.len().max(before + 1), 0);
        after[before] = number;
        if number <= most { Ok(number) } else { Err(GaveUp) }
    }
}
