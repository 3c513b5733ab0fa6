//! Shrinking a large failing run on an engine.
//!
//! First parts are dropped from workload and schedule together, at one run for each try. What is left
//! is small enough to ask of every smaller workload whether any of its schedules fails.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use txplore_checker::Anomaly;
use txplore_engine::{Action, Engine, TxnId};

use super::{Case, follow};
use crate::explorer::{SearchOptions, shrink};
use crate::generate::{Id, Op, Sketch};
use crate::{ClientId, Machine, Referee, Scratch, Settings, State, Step, Trace, find_schedule};

/// The most states in the search of one smaller workload.
const SEARCH_STATES: u64 = 5_000;

/// Results remembered before the memory is cleared.
const REMEMBERED: usize = 1 << 9;

/// A run that may fail.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Suspect {
    pub workload: Sketch,
    pub settings: Settings,
    pub schedule: Vec<Step>,
}

type Violation = Arc<(Anomaly, Case, Trace)>;

pub(super) struct Minimizer<'a> {
    engine: &'a dyn Engine,
    referee: Referee,
    scratch: Scratch,
    /// Many runs come down to the same few.
    finished: FxHashMap<(Suspect, Anomaly), Violation>,
}

impl<'a> Minimizer<'a> {
    pub fn new(engine: &'a dyn Engine) -> Self {
        let (referee, scratch, finished) = Default::default();
        Minimizer { engine, referee, scratch, finished }
    }

    pub fn minimize(&mut self, mut suspect: Suspect, anomaly: Anomaly) -> Option<Violation> {
        for cut in [
            Suspect::plainer,
            Suspect::without_txn,
            Suspect::plainer,
            Suspect::without_op,
            Suspect::without_row,
        ] {
            let mut position = 0;
            while let Some(smaller) = cut(&suspect, position) {
                let failing = smaller.and_then(|smaller| self.confirm(smaller, anomaly));
                position += usize::from(failing.is_none());
                suspect = failing.unwrap_or(suspect);
            }
        }
        let key = (suspect, anomaly);
        if let Some(known) = self.finished.get(&key) {
            return Some(Arc::clone(known));
        }
        let violation = self.finish(key.0.clone(), anomaly)?;
        if self.finished.len() == REMEMBERED {
            self.finished.clear();
        }
        self.finished.insert(key, Arc::clone(&violation));
        Some(violation)
    }

    fn machine(&self, suspect: &Suspect) -> Option<Machine> {
        Machine::new(&suspect.workload.workload(), self.engine, suspect.settings).ok()
    }

    /// The suspect with the steps that it really took, if it fails.
    fn confirm(&mut self, suspect: Suspect, anomaly: Anomaly) -> Option<Suspect> {
        let machine = self.machine(&suspect)?;
        let (end, schedule) = follow(&machine, &suspect.schedule, &mut self.scratch)?;
        self.referee.anomalies(&machine, &end).contains(anomaly).then_some(Suspect { schedule, ..suspect })
    }

    /// The suspect with the first of its schedules that fails, if one does.
    fn search(&mut self, suspect: &Suspect, anomaly: Anomaly) -> Option<Suspect> {
        let machine = self.machine(suspect)?;
        let options = SearchOptions { max_states: SEARCH_STATES, ..SearchOptions::default() };
        let shows = |end: &State| self.referee.anomalies(&machine, end).contains(anomaly);
        match find_schedule(&machine, &options, shows) {
            Some(schedule) => Some(Suspect { schedule, ..suspect.clone() }),
            None => self.confirm(suspect.clone(), anomaly),
        }
    }

    fn finish(&mut self, suspect: Suspect, anomaly: Anomaly) -> Option<Violation> {
        let smaller = |suspect: &Suspect| -> Vec<Suspect> {
            let cuts = [Suspect::plainer, Suspect::without_txn, Suspect::without_op, Suspect::without_row];
            let all = |cut: Cut| (0..).map_while(move |position| cut(suspect, position)).flatten();
            cuts.into_iter().flat_map(all).collect()
        };
        let suspect = self.search(&suspect, anomaly)?;
        let (_, found) = shrink(suspect.clone(), suspect, smaller, |next, _| self.search(next, anomaly));
        let trace = Trace::record(&self.machine(&found)?, &found.schedule).ok()?;
        Some(Arc::new((anomaly, Case::Engine { workload: found.workload, settings: found.settings }, trace)))
    }
}

/// The cut at a position: `None` past the last position, and `Some(None)` if it does not apply there.
type Cut = fn(&Suspect, usize) -> Option<Option<Suspect>>;

impl Suspect {
    /// With less of one setting, or with one rollback made a commit.
    fn plainer(&self, position: usize) -> Option<Option<Suspect>> {
        let mut plainer = self.clone();
        let settings = &mut plainer.settings;
        match position {
            0 => settings.crashes = settings.crashes.saturating_sub(1),
            1 => settings.retries = settings.retries.saturating_sub(1),
            2 => settings.collect = false,
            3 => settings.row_steps = false,
            _ => plainer.workload.txns.get_mut(position - 4)?.rolls_back = false,
        }
        Some((plainer != *self).then_some(plainer))
    }

    fn without_txn(&self, txn: usize) -> Option<Option<Suspect>> {
        self.workload.txns.get(txn)?;
        let renumber =
            |other: u8| (usize::from(other) != txn).then(|| other - u8::from(usize::from(other) > txn));
        let step = |&step: &Step| {
            Some(match step {
                Step::Client(ClientId(client)) => Step::Client(ClientId(renumber(client)?)),
                Step::Engine(Action::Timeout(TxnId(id))) => {
                    Step::Engine(Action::Timeout(TxnId(renumber(id)?)))
                }
                Step::Engine(Action::Deliver(TxnId(id))) => {
                    Step::Engine(Action::Deliver(TxnId(renumber(id)?)))
                }
                other => other,
            })
        };
        Some((self.workload.txns.len() > 1).then(|| Suspect {
            workload: self.workload.without_txn(txn),
            settings: self.settings,
            schedule: self.schedule.iter().filter_map(step).collect(),
        }))
    }

    fn without_op(&self, position: usize) -> Option<Option<Suspect>> {
        let txns = self.workload.txns.iter().enumerate();
        let (txn, op) =
            txns.flat_map(|(at, txn)| (0..txn.ops.len()).map(move |op| (at, op))).nth(position)?;
        if self.workload.txns[txn].ops.len() == 1 {
            return Some(None);
        }
        let (mut schedule, own) = (self.schedule.clone(), Step::Client(ClientId(txn as u8)));
        if let Some(at) = (0..schedule.len()).filter(|&at| schedule[at] == own).nth(op) {
            schedule.remove(at);
        }
        Some(Some(Suspect { workload: self.workload.without_op(txn, op), settings: self.settings, schedule }))
    }

    /// Without a row that no operation names, and with the ids above it moved down.
    fn without_row(&self, row: usize) -> Option<Option<Suspect>> {
        if row >= self.workload.rows.into() || self.workload.rows <= Sketch::USUAL_ROWS {
            return None;
        }
        let first = Id::of_row(row as u8).number();
        let is_here = |id: Id| (first..=first + 1).contains(&id.number());
        let names_it = |op: &Op| match *op {
            Op::ScanRange(from, to) => is_here(from) || is_here(to),
            _ => op.id().is_some_and(is_here),
        };
        if self.workload.txns.iter().flat_map(|txn| &txn.ops).any(names_it) {
            return Some(None);
        }
        let mut smaller = self.clone();
        smaller.workload.rows -= 1;
        for op in smaller.workload.txns.iter_mut().flat_map(|txn| &mut txn.ops) {
            *op = op
                .with_ids(|id| if id.number() > first { Id::new(id.number() - 2).unwrap_or(id) } else { id });
        }
        Some(Some(smaller))
    }
}
