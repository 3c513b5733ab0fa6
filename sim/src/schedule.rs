//! Schedules as text: `alice bob alice`, with the scheduler's own steps written as `@crash`.

use txplore_engine::{Action, TxnId};

use crate::explorer::{MAX_RUN_STEPS, System};
use crate::{ClientId, Event, Machine, Scratch, Step};

/// A word that names no step.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "word {position} of the schedule, `{word}`, is no step; the valid ones are {clients}, \
     @collect, @crash, @settle, @timeout:TRANSACTION and @deliver:TRANSACTION"
)]
pub struct UnknownStep {
    position: usize,
    word: String,
    clients: String,
}

impl Machine {
    pub fn name_step(&self, step: Step) -> String {
        let client = |id: ClientId| &self.code.clients[id.index()].name;
        let txn = |txn: TxnId| &self.txn_names()[txn.index()];
        match step {
            Step::Client(id) | Step::Choice(id, _) => client(id).clone(),
            Step::Cancel(id) => format!("@cancel:{}", client(id)),
            Step::Engine(Action::Timeout(id)) => format!("@timeout:{}", txn(id)),
            Step::Engine(Action::Deliver(id)) => format!("@deliver:{}", txn(id)),
            Step::Engine(other) => format!("@{other:?}"),
            Step::Collect => "@collect".to_owned(),
            Step::Crash => "@crash".to_owned(),
            Step::Settle => "@settle".to_owned(),
        }
    }

    pub fn name_schedule(&self, schedule: &[Step]) -> String {
        schedule.iter().map(|&step| self.name_step(step)).collect::<Vec<_>>().join(" ")
    }

    /// The steps that come closest to sending requests in the order of `pending`.
    ///
    /// A request of a transaction that waits is put off until it can go on, and one of a transaction
    /// that was aborted is skipped. Retries are not part of it: they come after the last step.
    pub fn follow(&self, mut pending: Vec<ClientId>) -> Vec<Step> {
        let (mut state, mut scratch) = (self.initial(), Scratch::tracing());
        let (mut steps, mut enabled) = (Vec::new(), Vec::new());
        while !pending.is_empty() && steps.len() < MAX_RUN_STEPS {
            enabled.clear();
            self.steps(&state, &mut enabled);
            let step = match pending.iter().position(|&client| enabled.contains(&Step::Client(client))) {
                Some(at) => Step::Client(pending.remove(at)),
                None => match enabled.first() {
                    Some(&unasked) => unasked,
                    None => break,
                },
            };
            self.apply(&mut state, step, &mut scratch);
            steps.push(step);
            for event in scratch.take_events() {
                if let Event::Restarted { txn } = event {
                    pending.retain(|&client| client != self.owner(txn));
                }
            }
        }
        steps
    }

    /// Reads words separated by spaces or commas, in any letter case.
    pub fn parse_schedule(&self, text: &str) -> Result<Vec<Step>, UnknownStep> {
        let clients = (0..self.code.clients.len()).map(|index| Step::Client(ClientId(index as u8)));
        let txns = (0..self.txn_names().len()).map(|index| TxnId(index as u8));
        let actions = txns.flat_map(|txn| [Action::Timeout(txn), Action::Deliver(txn)]).map(Step::Engine);
        let steps = clients.chain(actions).chain([Step::Collect, Step::Crash, Step::Settle]);
        let named: Vec<(String, Step)> = steps.map(|step| (self.name_step(step), step)).collect();
        let words = text.split(|c: char| c.is_whitespace() || c == ',').filter(|word| !word.is_empty());
        let parse = |(index, word): (usize, &str)| {
            let exact = named.iter().find(|(name, _)| name == word);
            let found =
                exact.or_else(|| named.iter().find(|(name, _)| name.to_lowercase() == word.to_lowercase()));
            found.map(|&(_, step)| step).ok_or_else(|| UnknownStep {
                position: index + 1,
                word: word.to_owned(),
                clients: self.client_names().collect::<Vec<_>>().join(", "),
            })
        };
        words.enumerate().map(parse).collect()
    }
}
