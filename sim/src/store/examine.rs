//! The verdict on one run of a store.

use txplore_checker::{Anomalies, Anomaly, Explanation, History, Judge, Level, Names, Txn, Txns};

use super::Script;
use super::evidence::{Evidence, Seen};
use super::journal::{Record, Reply};
use super::narrate::show_request;
use super::search::{Guide, Search, set_of, subsets};

/// The choices that each guide may try before the full search.
const GUIDED_BUDGET: u32 = 100;

/// The combinations of unknown commits that each guide tries.
const GUIDED_OUTCOMES: usize = 16;

#[derive(Clone, Debug)]
pub(super) enum Verdict {
    /// Something is wrong whatever the history.
    Fault(Explanation),
    /// A history that keeps the level or, if none was found, the likeliest one.
    History {
        history: History,
        names: Names,
        anomalies: Anomalies,
        /// False if the budget ran out before one that keeps the level was found or ruled out.
        is_decided: bool,
    },
}

impl Verdict {
    pub fn of(script: &Script, records: &[Record], level: Level, judge: &mut Judge, budget: u32) -> Verdict {
        let evidence = failure(script, records).map_or_else(|| Evidence::gather(script, records), Err);
        evidence.map_or_else(Verdict::Fault, |evidence| weigh(evidence, level, judge, budget))
    }

    pub fn anomalies(&self) -> Anomalies {
        match self {
            Verdict::Fault(fault) => Anomalies::of(&[fault.anomaly]),
            Verdict::History { anomalies, .. } => *anomalies,
        }
    }

    pub fn is_decided(&self) -> bool {
        !matches!(self, Verdict::History { is_decided: false, .. })
    }
}

/// Why the run did not reach its end, if it did not.
fn failure(script: &Script, records: &[Record]) -> Option<Explanation> {
    let call = |record: &Record| show_request(script, record.request, true);
    let fault = records.iter().find_map(|record| match &record.reply {
        Some(Reply::Panicked(message)) => {
            Some((Anomaly::Panic, format!("{} panicked: {message}", call(record))))
        }
        Some(Reply::Failed(message)) => {
            Some((Anomaly::UnexpectedError, format!("{} failed: {message}", call(record))))
        }
        _ => None,
    });
    let pending: Vec<String> = records.iter().filter(|record| record.reply.is_none()).map(call).collect();
    let hang =
        (!pending.is_empty()).then(|| (Anomaly::Hang, format!("{} never returned.", pending.join(" and "))));
    fault.or(hang).map(|(anomaly, summary)| Explanation::plain(anomaly, summary))
}

/// Each set of transactions that may have committed, the likeliest first.
fn outcomes(evidence: &Evidence) -> impl Iterator<Item = Txns> + use<> {
    let commits = || (0..).map(Txn).zip(&evidence.txns).filter_map(|(txn, it)| Some((txn, it.commit?.until)));
    let unknown = set_of(commits().filter(|&(_, until)| until == usize::MAX).map(|(txn, _)| txn));
    let seen =
        evidence.keys.iter().flat_map(|facts| facts.sightings.iter().map(|it| it.seen).chain([facts.at_end]));
    let seen = set_of(
        seen.filter_map(|seen| if let Seen::Value(write) = seen { write.map(|it| it.txn) } else { None }),
    );
    let likeliest = set_of(commits().map(|(txn, _)| txn).filter(|&txn| !unknown.has(txn) || seen.has(txn)));
    subsets(unknown).map(move |flipped| Txns(likeliest.0 ^ flipped.0))
}

fn weigh(evidence: Evidence, level: Level, judge: &mut Judge, budget: u32) -> Verdict {
    let (forbidden, history) = (level.forbids(), History::default());
    let mut search =
        Search { evidence: &evidence, judge, level, forbidden, guide: Guide::Snapshots, budget, history };
    let guesses = || {
        outcomes(&evidence)
            .take(GUIDED_OUTCOMES)
            .flat_map(|committed| Guide::ALL.map(|guide| (committed, guide)))
    };
    let attempt = |search: &mut Search, (committed, guide), budget| {
        (search.guide, search.budget) = (guide, budget);
        search.finds(committed)
    };
    let exhaust = |search: &mut Search| {
        (search.guide, search.budget) = (Guide::Snapshots, budget);
        outcomes(&evidence).any(|committed| search.budget > 0 && search.finds(committed))
    };
    let judged = |search: &mut Search| (search.judge.anomalies(&search.history), search.history.clone());
    if guesses().any(|guess| attempt(&mut search, guess, GUIDED_BUDGET)) || exhaust(&mut search) {
        let (anomalies, history) = judged(&mut search);
        return Verdict::History { history, names: evidence.names, anomalies, is_decided: true };
    }
    let is_decided = search.budget > 0;
    search.forbidden = Anomalies::NONE;
    let likely =
        guesses().filter_map(|guess| attempt(&mut search, guess, GUIDED_BUDGET).then(|| judged(&mut search)));
    let mildest = likely.min_by_key(|(anomalies, _)| (*anomalies & forbidden).iter().count());
    match mildest.or_else(|| exhaust(&mut search).then(|| judged(&mut search))) {
        Some((anomalies, history)) => {
            Verdict::History { history, names: evidence.names, anomalies, is_decided }
        }
        None if search.budget == 0 => {
            let (history, anomalies) = Default::default();
            Verdict::History { history, names: evidence.names, anomalies, is_decided: false }
        }
        None => {
            let summary = "The final state holds only a part of some transaction's writes, whichever commits took effect.";
            Verdict::Fault(Explanation::plain(Anomaly::NotAtomic, summary.to_owned()))
        }
    }
}
