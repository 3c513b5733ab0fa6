//! Reads our own JSON, in which transactions read and write single values, as lists of versions.

use std::collections::BTreeMap;
use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};
use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;

use super::atom::Atom;
use super::recording::{Append, AppendId, Fate, KeyId, ListId, Op, Recording, TxnId};
use super::schema::{FORMAT, File, Header, Operation, Status, Time, Transaction};
use super::syntax::Lexer;
use crate::Mistake;

/// Whether a text that begins with `head` is in this format rather than Jepsen's.
pub fn is_item_json(head: &[u8]) -> bool {
    let mut lexer = Lexer::new(head, 1);
    let is_ours = |name: &[u8]| matches!(name, b"format" | b"transactions" | b"initial" | b"versions");
    lexer.eat(b'{').is_ok_and(|opened| opened) && lexer.field().is_ok_and(is_ours)
}

struct Reader<'a> {
    text: &'a str,
    recording: Recording,
    initial: FxHashMap<KeyId, Atom>,
    /// The transactions in the order of the file.
    listed: Vec<TxnId>,
    /// Each with its place among the operations.
    reads: Vec<(usize, KeyId, Atom)>,
    /// By [`AppendId`].
    writes: Vec<&'a str>,
}

impl Recording {
    /// Reads a history of item reads and writes in txplore's JSON format.
    pub fn from_item_json(text: &str) -> Result<Recording, Mistake> {
        let (recording, initial) = Default::default();
        let mut reader =
            Reader { text, recording, initial, listed: Vec::new(), reads: Vec::new(), writes: Vec::new() };
        reader.recording.has_registers = true;
        // Comments before it and a code fence around it are passed over, as in Jepsen histories.
        let mut lexer = Lexer::new(text.as_bytes(), 1);
        let start = lexer.peek().map_or(0, |_| lexer.at);
        let text = text.get(start..).unwrap_or(text).trim_end().trim_end_matches('`');
        let format = reader.parse::<Header>(text)?.format.get();
        if format.parse() != Ok(f64::from(FORMAT)) {
            return Err(reader.mistake(format, format!("this version of txplore reads only format {FORMAT}")));
        }
        let file: File = reader.parse(text)?;
        for (item, value) in &file.initial {
            let (key, value) = (reader.key(item), reader.value(value));
            reader.initial.insert(key, value);
        }
        reader.transactions(&file.transactions)?;
        let order = reader.version_order(&file.versions)?;
        Ok(reader.resolve_reads(&order))
    }
}

impl<'a> Reader<'a> {
    /// `part` is a slice of the text.
    fn span(&self, part: &str) -> Range<usize> {
        let start = part.as_ptr().addr() - self.text.as_ptr().addr();
        start..start + part.lines().next().map_or(0, str::len)
    }

    fn mistake(&self, part: &str, message: impl Into<String>) -> Mistake {
        Mistake::new(self.span(part), message)
    }

    fn parse<T: Deserialize<'a>>(&self, part: &'a str) -> Result<T, Mistake> {
        serde_json::from_str(part).map_err(|error| {
            let lines_before = part.split_inclusive('\n').take(error.line().saturating_sub(1));
            let offset = lines_before.map(str::len).sum::<usize>() + error.column().saturating_sub(1);
            let at = (0..=offset).rfind(|&at| part.is_char_boundary(at)).unwrap_or(0) + self.span(part).start;
            let message = error.to_string();
            Mistake::new(at..at, message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause))
        })
    }

    fn key(&mut self, item: &str) -> KeyId {
        let name = self.recording.atoms.intern(item);
        self.recording.key(name)
    }

    fn value(&mut self, value: &Value) -> Atom {
        match value.as_f64().filter(|number| number.fract() == 0.0 && number.abs() < 1e15) {
            Some(whole) => Atom::small(whole as i64),
            None => self.recording.atoms.intern(&value.to_string()),
        }
    }

    fn initial(&mut self, key: KeyId) -> Atom {
        self.initial.get(&key).copied().unwrap_or_else(|| self.recording.atoms.intern("null"))
    }

    fn transactions(&mut self, texts: &[&'a RawValue]) -> Result<(), Mistake> {
        let (mut txns, mut names, mut line, mut counted) = (Vec::new(), FxHashSet::default(), 1, 0);
        for (position, text) in texts.iter().map(|raw| raw.get()).enumerate() {
            let (txn, start): (Transaction, _) = (self.parse(text)?, self.span(text).start);
            line += self.text[std::mem::replace(&mut counted, start)..start].matches('\n').count() as u32;
            let name = match &txn.id {
                None => format!("T{}", position + 1),
                Some(Value::String(name)) => name.clone(),
                Some(number) => format!("T{number}"),
            };
            let name = self.recording.atoms.intern(&name);
            if !names.insert(name) {
                return Err(self.mistake(text, "an earlier transaction has the same id"));
            }
            match (txn.start, txn.end) {
                (Some(start), Some(end)) if start > end => {
                    return Err(self.mistake(text, "this transaction ends before it starts"));
                }
                (Some(_), Some(_)) => {}
                _ if txn.status == Status::Aborted => {}
                _ => self.recording.untimed = Some("some committed transactions have no `start` or no `end`"),
            }
            txns.push((txn.end.unwrap_or(Time(i128::MAX)), position, name, line, txn));
        }
        txns.sort_by_key(|&(end, position, ..)| (end, position));
        self.listed = vec![TxnId(0); txns.len()];
        for (_, position, name, line, txn) in &txns {
            let began_after = txns.partition_point(|&(end, ..)| Some(end) < txn.start) as u32;
            let fate = if txn.status == Status::Committed { Fate::Committed } else { Fate::Aborted };
            self.listed[*position] = TxnId(self.recording.txns.len() as u32);
            self.recording.begin(*name, *line, fate, began_after);
            txn.operations.iter().try_for_each(|text| self.operation(text.get()))?;
        }
        self.recording.index_appends().map_err(|[first, again]| {
            let is_again = |append: &Append| (append.key, append.element) == (again.key, again.element);
            let write = self.recording.appends.iter().rposition(is_again).unwrap_or(0);
            let message =
                format!("{} writes the same value of this item", self.recording.txn_name(first.txn));
            self.mistake(self.writes[write], message).hint(UNIQUE)
        })
    }

    fn operation(&mut self, text: &'a str) -> Result<(), Mistake> {
        let operation: Operation = self.parse(text)?;
        let value = self.value(&operation.value);
        match (&operation.read, &operation.write) {
            (Some(item), None) => {
                let key = self.key(item);
                self.reads.push((self.recording.ops.len(), key, value));
                self.recording.ops.push(Op::Read(self.recording.keys[key].empty));
            }
            (None, Some(item)) => {
                let key = self.key(item);
                if value == self.initial(key) {
                    return Err(self
                        .mistake(text, "this writes the value that the item starts with")
                        .hint(UNIQUE));
                }
                self.recording.append(key, value);
                self.writes.push(text);
            }
            _ => return Err(self.mistake(text, "an operation has either `read` or `write`")),
        }
        Ok(())
    }

    /// The writes of committed transactions, so that those of each key are in version order.
    fn version_order(&mut self, stated: &BTreeMap<String, &'a RawValue>) -> Result<Vec<AppendId>, Mistake> {
        let mut ranks: FxHashMap<(KeyId, TxnId), usize> = FxHashMap::default();
        for (item, text) in stated.iter().map(|(item, raw)| (item, raw.get())) {
            let key = self.key(item);
            for (rank, text) in self.parse::<Vec<&RawValue>>(text)?.iter().map(|raw| raw.get()).enumerate() {
                let value = self.value(&self.parse(text)?);
                if rank == 0 && value == self.initial(key) {
                    continue;
                }
                let write = self.recording.append_of(key, value).filter(|&write| self.is_installed(write));
                if write.is_none_or(|write| {
                    ranks.insert((key, self.recording.appends[write].txn), rank).is_some()
                }) {
                    return Err(self
                        .mistake(text, format!("this is no further version of {item}"))
                        .hint(VERSIONS));
                }
            }
            let is_missing = |&&write: &&AppendId| {
                self.is_installed(write) && !ranks.contains_key(&(key, self.recording.appends[write].txn))
            };
            if let Some(&write) = self.recording.keys[key].appends.iter().find(is_missing) {
                return Err(self
                    .mistake(self.writes[write], "this write is missing from `versions`")
                    .hint(VERSIONS));
            }
        }
        let recording = &self.recording;
        let committed = self.listed.iter().filter(|&&txn| recording.txns[txn].fate == Fate::Committed);
        let writes = committed.flat_map(|&txn| recording.ops_of(txn)).filter_map(|op| match op {
            Op::Append(write) => Some(*write),
            Op::Read(_) => None,
        });
        let mut order: Vec<AppendId> = writes.collect();
        order.sort_by_key(|&write| ranks.get(&(recording.appends[write].key, recording.appends[write].txn)));
        Ok(order)
    }

    fn is_installed(&self, write: AppendId) -> bool {
        let write = self.recording.appends[write];
        write.is_last && self.recording.txns[write.txn].fate == Fate::Committed
    }

    /// Makes each read one of the list of versions up to its value.
    fn resolve_reads(mut self, order: &[AppendId]) -> Recording {
        let mut newest: Vec<ListId> = self.recording.keys.iter().map(|key| key.empty).collect();
        let mut lists: Vec<Option<ListId>> = vec![None; self.recording.appends.len()];
        for &id in order {
            let write = self.recording.appends[id];
            newest[write.key] = self.recording.extended(newest[write.key], write.element);
            lists[id] = Some(newest[write.key]);
        }
        for (at, key, value) in std::mem::take(&mut self.reads) {
            if value != self.initial(key) {
                let committed = self.recording.append_of(key, value).and_then(|write| lists[write]);
                let empty = self.recording.keys[key].empty;
                self.recording.ops[at] =
                    Op::Read(committed.unwrap_or_else(|| self.recording.extended(empty, value)));
            }
        }
        self.recording
    }
}

const UNIQUE: &str = "a value tells which write was read, so all the values of an item must differ";
const VERSIONS: &str =
    "`versions` has the last value that each committed transaction wrote to the item, once";
