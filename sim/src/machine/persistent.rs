//! Partial-order reduction of begins and commits, for engines with [`Interference::Snapshots`].
//!
//! Once its private steps are taken, a transaction there is two events. Two begins always commute. A
//! begin and a commit do unless the committer writes what the beginner touches, and two commits do
//! unless one writes what a writing statement of the other touches. A set of clients is persistent
//! if no event still to come from the others fails to commute with the next event of a member.

use txplore_engine::{Access, Interference, TxnId, TxnSet};

use super::code::{Instruction, Pc};
use super::{Machine, State, Step};

/// For one transaction, the others whose events do not commute with its own.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Neighbours {
    /// Their commits change what it sees.
    writers: TxnSet,
    /// Its commit changes what they see.
    readers: TxnSet,
    /// Its commit and theirs can refuse each other.
    contenders: TxnSet,
}

impl Machine {
    /// Empty unless the reduction applies: each client is one transaction that runs once, and the
    /// verdict does not depend on who began after whom.
    fn find_neighbours(&self) -> Vec<Neighbours> {
        let code = &self.code;
        let one_each = code.owners.iter().map(|client| client.index()).eq(0..code.clients.len());
        let is_plain = one_each && code.plans.iter().all(|plan| !plan.options.autocommit);
        if !is_plain
            || self.interference() != Interference::Snapshots
            || self.settings.timing
            || self.settings.retries > 0
        {
            return Vec::new();
        }
        let is_in_writer = |pc: Pc| matches!(code.at(pc), Instruction::Run(statement) if statement.writes());
        let mut neighbours = vec![Neighbours::default(); code.clients.len()];
        for (_, writer, write) in code.footprints.iter().filter(|(_, _, access)| access.writes) {
            let meets = |access: &Access| access.conflicts_with(write);
            for (pc, other, _) in
                code.footprints.iter().filter(|(_, other, access)| other != writer && meets(access))
            {
                neighbours[other.index()].writers.insert(TxnId(writer.0));
                neighbours[writer.index()].readers.insert(TxnId(other.0));
                if is_in_writer(*pc) {
                    neighbours[other.index()].contenders.insert(TxnId(writer.0));
                    neighbours[writer.index()].contenders.insert(TxnId(other.0));
                }
            }
        }
        neighbours
    }

    /// Keeps, of the steps from `first` on, those of the smallest persistent set. No private step is left.
    #[inline]
    pub(super) fn keep_persistent(&self, state: &State, steps: &mut Vec<Step>, first: usize) {
        let neighbours = self.neighbours.get_or_init(|| self.find_neighbours());
        if neighbours.is_empty() || steps.len() < first + 2 {
            return;
        }
        let clients = || state.clients.iter().zip((0..).map(TxnId));
        let live: TxnSet = clients().filter(|(client, _)| client.pc != Pc::END).map(|(_, txn)| txn).collect();
        let begun: TxnSet = clients().filter(|(client, _)| client.has_begun()).map(|(_, txn)| txn).collect();
        let needed_by = |txn: TxnId| {
            let Neighbours { writers, readers, contenders } = neighbours[txn.index()];
            live & if begun.contains(txn) { (readers - begun) | contenders } else { writers }
        };
        // A set that takes in an earlier seed has all of that seed's set, and so is no smaller.
        let closure = |seed: TxnId| {
            let (mut members, mut expanded) = (TxnSet::of(seed), TxnSet::EMPTY);
            while let Some(next) = (members - expanded).first() {
                if next < seed {
                    return None;
                }
                expanded.insert(next);
                members |= needed_by(next);
            }
            Some(members)
        };
        if let Some(smallest) = live.iter().filter_map(closure).min_by_key(|members| members.len()) {
            steps.truncate(first);
            steps.extend(smallest.iter().map(|txn| Step::Client(super::ClientId(txn.0))));
        }
    }
}
