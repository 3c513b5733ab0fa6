//! The edges that follow from the reads, and the anomalies that need no cycle.

use super::evidence::Evidence;
use super::graph::{Edges, Kind, Node};
use super::order::{UNSEEN, Versions};
use super::recording::{AppendId, KeyId, ListId, Op, Recording, TxnId};
use crate::Anomaly;

/// What one transaction has done to one key so far.
#[derive(Clone, Copy, Default)]
struct Touch {
    txn: Option<TxnId>,
    last_append: Option<AppendId>,
    /// Its read since its last append.
    last_read: Option<ListId>,
    /// The place of the first write that its reads missed, until it appends.
    first_missed: Option<u32>,
}

/// What comes after the longest list of a key: committed appends in an order that nobody saw.
#[derive(Clone, Default)]
struct Tail {
    writers: Vec<TxnId>,
    /// Those that read the longest list, if there are writers.
    readers: Vec<TxnId>,
}

struct Pass<'a, 'e> {
    recording: &'a Recording,
    versions: &'a Versions,
    evidence: &'a mut Evidence<'e>,
    edges: Edges,
    touches: Vec<Touch>,
    tails: Vec<Tail>,
}

pub(super) fn dependencies(recording: &Recording, versions: &Versions, evidence: &mut Evidence) -> Edges {
    let (touches, tails) =
        (vec![Touch::default(); recording.keys.len()], vec![Tail::default(); recording.keys.len()]);
    let mut pass =
        Pass { recording, versions, evidence, edges: Edges::new(recording.txns.len()), touches, tails };
    for (append, &position) in recording.appends.iter().zip(&versions.position) {
        let is_unseen = position == UNSEEN && !versions.keys[append.key].is_contested;
        if is_unseen && append.is_last && versions.committed[append.txn] {
            pass.tails[append.key].writers.push(append.txn);
        }
    }
    for txn in recording.txn_ids().filter(|&txn| versions.committed[txn]) {
        for &op in recording.ops_of(txn) {
            match op {
                Op::Append(append) => pass.append(txn, append),
                Op::Read(list) => pass.read(txn, list),
            }
        }
    }
    (0..recording.keys.len() as u32).for_each(|key| pass.order_tail(KeyId(key)));
    pass.edges
}

impl Pass<'_, '_> {
    #[inline]
    fn touch(&mut self, txn: TxnId, key: KeyId) -> &mut Touch {
        let touch = &mut self.touches[key];
        if touch.txn != Some(txn) {
            *touch = Touch { txn: Some(txn), ..Touch::default() };
        }
        touch
    }

    #[inline]
    fn writer_at(&self, key: KeyId, position: u32) -> Option<TxnId> {
        let append = self.versions.keys[key].appends.get(position as usize)?;
        Some(self.recording.appends[*append].txn)
    }

    fn append(&mut self, txn: TxnId, append: AppendId) {
        let (key, position) = (self.recording.appends[append].key, self.versions.position[append]);
        let now = Touch { txn: Some(txn), last_append: Some(append), ..Touch::default() };
        let before = std::mem::replace(self.touch(txn, key), now);
        if let Some(previous) = self.writer_at(key, position.wrapping_sub(1)) {
            self.edges.add(previous, txn, Kind::WriteWrite, key);
        }
        if let Some(earlier) =
            before.last_append.filter(|&earlier| self.versions.position[earlier] > position)
        {
            self.evidence.appends_reordered(earlier, append);
        }
        let overwritten = before.first_missed.filter(|&missed| missed < position);
        if let Some(other) =
            overwritten.and_then(|missed| self.writer_at(key, missed)).filter(|&other| other != txn)
        {
            self.evidence.lost_update(txn, other, key);
        }
    }

    fn read(&mut self, txn: TxnId, list: ListId) {
        let (recording, versions) = (self.recording, self.versions);
        let (key, shown) = (recording.lists[list].key, versions.shown[list]);
        let before = *self.touch(txn, key);
        self.touches[key].last_read = Some(list);
        if let Some(earlier) = before.last_read.filter(|&earlier| earlier != list) {
            self.evidence.fuzzy_read(txn, earlier, list);
        }
        let source = shown.last.map(|append| recording.appends[append]);
        if source.is_some_and(|source| source.txn != txn && !source.is_last && versions.committed[source.txn])
        {
            self.evidence.bad_element(Anomaly::G1b, txn, list);
        }
        if !versions.is_sound(list) {
            return self.unsound_read(txn, list);
        }
        if let Some(own) = before.last_append.filter(|&own| versions.position[own] >= shown.length) {
            return self.evidence.missed_own_write(own, list);
        }
        match source {
            Some(source) if source.txn != txn => self.edges.add(source.txn, txn, Kind::WriteRead, key),
            Some(_) if shown.last > before.last_append => return self.evidence.future_read(txn, list),
            Some(_) => return,
            None => {}
        }
        let missed = versions.first_missed(list);
        self.touches[key].first_missed = Some(before.first_missed.map_or(missed, |first| first.min(missed)));
        match self.writer_at(key, missed) {
            Some(writer) => self.edges.add(txn, writer, Kind::ReadWrite, key),
            None if self.tails[key].writers.is_empty() => {}
            None => self.tails[key].readers.push(txn),
        }
    }

    #[cold]
    fn unsound_read(&mut self, txn: TxnId, list: ListId) {
        let shown = self.versions.shown[list];
        for (anomaly, prefix) in [(Anomaly::GarbageRead, shown.garbage), (Anomaly::G1a, shown.aborted)] {
            prefix.into_iter().for_each(|prefix| self.evidence.bad_element(anomaly, txn, prefix));
        }
        let Some(astray) = shown.astray else { return };
        let stray = self.versions.shown[astray];
        if stray.last.is_some_and(|append| self.versions.position[append] < stray.length) {
            self.evidence.bad_element(Anomaly::DuplicateRow, txn, astray);
        } else {
            let longest = self.versions.keys[self.recording.lists[list].key].longest;
            self.evidence.incompatible_order(txn, astray, longest, stray.length);
        }
    }

    /// Lists only grow, so each writer of the tail follows the last writer that was seen, and all
    /// who read the longest list.
    fn order_tail(&mut self, key: KeyId) {
        let Tail { mut writers, mut readers } = std::mem::take(&mut self.tails[key]);
        if let Some(last) =
            self.writer_at(key, (self.versions.keys[key].appends.len() as u32).wrapping_sub(1))
        {
            writers.retain(|&writer| writer != last);
            writers.iter().for_each(|&writer| self.edges.add(last, writer, Kind::WriteWrite, key));
        }
        readers.dedup();
        let (updaters, readers): (Vec<TxnId>, Vec<TxnId>) =
            readers.into_iter().partition(|reader| writers.binary_search(reader).is_ok());
        match updaters[..] {
            [] => {}
            [updater] => {
                writers.iter().for_each(|&writer| self.edges.add(updater, writer, Kind::Update, key))
            }
            [first, second, ..] => self.evidence.rival_updates(first, second, key),
        }
        // A junction keeps the edges linear in the readers and writers.
        let target = match writers[..] {
            [] => return,
            _ if readers.is_empty() => return,
            [writer] => Node::from(writer),
            _ => {
                let junction = self.edges.junction();
                writers.iter().for_each(|&writer| self.edges.add(junction, writer, Kind::Onward, key));
                junction
            }
        };
        readers.into_iter().for_each(|reader| self.edges.add(reader, target, Kind::ReadWrite, key));
    }
}
