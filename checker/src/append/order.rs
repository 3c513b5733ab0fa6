//! The version order of each key: the longest list that was read, less what never committed.

use super::recording::{AppendId, Fate, KeyId, ListId, Recording};

/// The position of an append that is in no version order.
pub(super) const UNSEEN: u32 = u32::MAX;

/// What a list shows.
#[derive(Clone, Copy, Default)]
pub(super) struct Shown {
    /// The append of its last element.
    pub last: Option<AppendId>,
    /// How many of its elements may have committed.
    pub length: u32,
    /// Its shortest prefix that ends in an element which nobody appended.
    pub garbage: Option<ListId>,
    /// Its shortest prefix that ends in an element of an aborted transaction.
    pub aborted: Option<ListId>,
    /// Its shortest prefix that leaves the version order.
    pub astray: Option<ListId>,
}

pub(super) struct KeyOrder {
    pub appends: Vec<AppendId>,
    /// The list that it was taken from.
    pub longest: ListId,
    /// Some list contradicts it.
    pub is_contested: bool,
}

pub(super) struct Versions {
    /// By [`ListId`].
    pub shown: Vec<Shown>,
    /// By [`KeyId`].
    pub keys: Vec<KeyOrder>,
    /// By [`AppendId`]: its place in its key's order.
    pub position: Vec<u32>,
    /// By [`AppendId`]: the place of the next append of another transaction, or the end.
    next_writer: Vec<u32>,
    /// By `TxnId`. An indeterminate transaction has committed if any of its appends was read.
    pub committed: Vec<bool>,
}

impl Versions {
    pub fn infer(recording: &Recording) -> Versions {
        let order = |longest| KeyOrder { appends: Vec::new(), longest, is_contested: false };
        let mut versions = Versions {
            shown: Vec::with_capacity(recording.lists.len()),
            keys: recording.keys.iter().map(|key| order(key.empty)).collect(),
            position: vec![UNSEEN; recording.appends.len()],
            next_writer: vec![0; recording.appends.len()],
            committed: recording.txns.iter().map(|txn| txn.fate == Fate::Committed).collect(),
        };
        versions.trace_elements(recording);
        (0..recording.keys.len() as u32).for_each(|key| versions.order_key(recording, KeyId(key)));
        versions.mark_strays(recording);
        versions
    }

    /// The place in the version order of the first write that a read of `list` missed.
    #[inline]
    pub fn first_missed(&self, list: ListId) -> u32 {
        self.shown[list].last.map_or(0, |last| self.next_writer[last])
    }

    /// Whether `list` is a prefix of the version order, with nothing left out of it.
    #[inline]
    pub fn is_sound(&self, list: ListId) -> bool {
        let Shown { garbage, aborted, astray, .. } = self.shown[list];
        garbage.is_none() && aborted.is_none() && astray.is_none()
    }

    /// A parent is numbered before its children, so one pass does it.
    fn trace_elements(&mut self, recording: &Recording) {
        for (id, list) in (0..).map(ListId).zip(&recording.lists) {
            if list.parent == id {
                self.shown.push(Shown::default());
                continue;
            }
            let mut shown =
                Shown { last: recording.append_of(list.key, list.last), ..self.shown[list.parent] };
            match shown.last.map(|append| recording.appends[append].txn) {
                None => shown.garbage = shown.garbage.or(Some(id)),
                Some(txn) if recording.txns[txn].fate == Fate::Aborted => {
                    shown.aborted = shown.aborted.or(Some(id))
                }
                Some(txn) => (self.committed[txn], shown.length) = (true, shown.length + 1),
            }
            let longest = &mut self.keys[list.key].longest;
            if shown.length > self.shown[*longest].length {
                *longest = id;
            }
            self.shown.push(shown);
        }
    }

    fn order_key(&mut self, recording: &Recording, key: KeyId) {
        let longest = self.keys[key].longest;
        let mut order = Vec::with_capacity(self.shown[longest].length as usize);
        let appends = recording.prefixes(longest).filter_map(|list| self.shown[list].last);
        order.extend(appends.filter(|&append| self.committed[recording.appends[append].txn]));
        order.reverse();
        for at in 0..order.len() {
            if self.position[order[at]] != UNSEEN {
                order.truncate(at);
                break;
            }
            self.position[order[at]] = at as u32;
        }
        let mut end = 0;
        for run in order.chunk_by(|&a, &b| recording.appends[a].txn == recording.appends[b].txn) {
            end += run.len() as u32;
            run.iter().for_each(|&append| self.next_writer[append] = end);
        }
        self.keys[key].appends = order;
    }

    fn mark_strays(&mut self, recording: &Recording) {
        for (id, list) in (0..).map(ListId).zip(&recording.lists) {
            let (before, shown) = (self.shown[list.parent], &mut self.shown[id]);
            let is_misplaced = |append: AppendId| self.position[append] != before.length;
            let strays = shown.length > before.length && shown.last.is_some_and(is_misplaced);
            shown.astray = before.astray.or(strays.then_some(id));
            self.keys[list.key].is_contested |= strays;
        }
    }
}
