//! An engine's state in words.

use crate::{Database, Key, TxnId, TxnSet, Version};

/// Collects the lines with which an engine describes itself, and names things for it.
#[derive(Debug)]
pub struct View<'a> {
    /// The schema, and the rows that exist at first.
    pub db: &'a Database,
    txn_names: &'a [String],
    lines: Vec<(&'static str, String)>,
}

impl<'a> View<'a> {
    #[doc(hidden)]
    pub fn new(db: &'a Database, txn_names: &'a [String]) -> Self {
        View { db, txn_names, lines: Vec::new() }
    }

    /// Adds a line under a topic such as `locks`, `waits`, `versions` or `timestamps`.
    pub fn add(&mut self, topic: &'static str, line: String) {
        self.lines.push((topic, line));
    }

    /// Adds lines that were gathered in no fixed order.
    pub fn add_sorted(&mut self, topic: &'static str, mut lines: Vec<String>) {
        lines.sort();
        lines.dedup();
        self.lines.extend(lines.into_iter().map(|line| (topic, line)));
    }

    /// Adds a line that says whose commits `reader` sees.
    pub fn add_snapshot(&mut self, reader: TxnId, snapshot: TxnSet) {
        let sees = if snapshot.is_empty() {
            "only the set-up".to_owned()
        } else {
            format!("the commits of {}", self.txns(snapshot))
        };
        self.add("snapshots", format!("{} sees {sees}", self.txn(reader)));
    }

    /// Its name.
    pub fn txn(&self, txn: TxnId) -> &'a str {
        &self.txn_names[txn.index()]
    }

    /// Their names, or `nobody`.
    pub fn txns(&self, txns: TxnSet) -> String {
        let names: Vec<&str> = txns.iter().map(|txn| self.txn(txn)).collect();
        if names.is_empty() { "nobody".to_owned() } else { names.join(", ") }
    }

    /// `accounts(1)`.
    pub fn key(&self, key: Key) -> String {
        self.db.name_key(key)
    }

    /// `(1, 11) by T1`, or `absent at first`.
    pub fn version(&self, version: &Version) -> String {
        let row = version.row.map_or_else(|| "absent".to_owned(), |row| row.to_string());
        match version.stamp.writer() {
            Some(writer) => format!("{row} by {}", self.txn(writer)),
            None => format!("{row} at first"),
        }
    }

    #[doc(hidden)]
    pub fn into_lines(self) -> Vec<(&'static str, String)> {
        self.lines
    }
}
