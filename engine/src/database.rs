//! The schema and the rows that exist before any client starts.
//!
//! Engines keep only their changes to it, so a step costs the same over three rows or a thousand.

use std::ops::Bound;
use std::sync::RwLock;

use internment::Intern;
use rustc_hash::FxHashMap;

use crate::{ColumnRange, Key, Predicate, Row, Stamp, Value, Version};

/// A table's position in [`Database::tables`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TableId(pub u16);

/// A column's position in its table's rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ColumnId(pub u16);

impl ColumnId {
    /// The position as an index into a [`Row`].
    #[inline]
    pub fn index(self) -> usize {
        usize::from(self.0)
    }
}

/// What engines know of a table. Types and constraints belong to the statements.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Table {
    /// As in SQL.
    pub name: String,
    /// Their names.
    pub columns: Vec<String>,
    /// Empty if it has none. Its keys are then row numbers that no column shows.
    pub primary_key: Vec<ColumnId>,
    /// The columns of each secondary index.
    pub indexes: Vec<Vec<ColumnId>>,
    /// Set if this is no table of the user's but a unique constraint on that table, with a row for
    /// each value in use. Every engine thus guards it the way that it guards a primary key.
    pub unique_for: Option<TableId>,
    /// The columns of that table that the constraint is on, unless it is partial or has expressions.
    pub unique_columns: Vec<ColumnId>,
    /// Its foreign keys.
    pub references: Vec<Reference>,
    /// Its indexes have their nulls first, as InnoDB's do.
    #[doc(hidden)]
    pub nulls_first: bool,
}

/// A foreign key. Statements check it; an engine needs it only to lock as a certain server does.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Reference {
    /// In the order of the parent's key.
    pub columns: Vec<ColumnId>,
    /// The table whose primary key they refer to, which may be that of a unique constraint.
    pub parent: TableId,
}

impl Reference {
    #[doc(hidden)]
    pub fn new(columns: Vec<ColumnId>, parent: TableId) -> Self {
        Reference { columns, parent }
    }
}

impl Table {
    #[doc(hidden)]
    pub fn new(name: &str, columns: &[&str], primary_key: &[ColumnId]) -> Self {
        Table {
            name: name.to_owned(),
            columns: columns.iter().map(|&column| column.to_owned()).collect(),
            primary_key: primary_key.to_vec(),
            ..Table::default()
        }
    }
}

/// The tables and their first rows.
#[derive(Debug)]
pub struct Database {
    tables: Vec<Table>,
    /// Sorted by key.
    rows: Vec<Version>,
    /// The rows in the order in which they were given, or none if that is the order of their keys.
    loaded: Vec<Version>,
    /// The place of each key in `loaded`.
    loaded_at: FxHashMap<Key, usize>,
    by_key: FxHashMap<Key, Row>,
    remembered: RwLock<FxHashMap<Selection, &'static [Version]>>,
}

/// Some of the first rows, in some order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Selection {
    MatchesByKey(Predicate),
    MatchesAsLoaded(Predicate),
    InOrderOf(TableId, Option<u8>),
}

/// Up to this many rows, testing each is faster than looking up a remembered answer.
const FEW_ROWS: usize = 8;

impl Database {
    #[doc(hidden)]
    pub fn new(tables: Vec<Table>, rows: impl IntoIterator<Item = (Key, Row)>) -> Self {
        let given: Vec<(Key, Row)> = rows.into_iter().collect();
        let by_key: FxHashMap<Key, Row> = given.iter().copied().collect();
        let initial = |(&key, &row)| Version { key, row: Some(row), stamp: Stamp::INITIAL };
        let mut rows: Vec<Version> = by_key.iter().map(initial).collect();
        rows.sort_by_key(|version| version.key);
        let mut loaded: Vec<Version> = given.iter().map(|(key, row)| initial((key, row))).collect();
        loaded.sort_by_key(|version| version.key.table());
        if loaded == rows || loaded.len() != rows.len() {
            loaded = Vec::new();
        }
        let loaded_at = loaded.iter().map(|version| version.key).zip(0..).collect();
        Database { tables, rows, loaded, loaded_at, by_key, remembered: RwLock::default() }
    }

    /// By [`TableId`].
    pub fn tables(&self) -> &[Table] {
        &self.tables
    }

    /// One of its [`tables`](Self::tables).
    pub fn table(&self, table: TableId) -> &Table {
        &self.tables[usize::from(table.0)]
    }

    /// The version that `key` has before anyone writes it.
    #[inline]
    pub fn initial(&self, key: Key) -> Version {
        Version { key, row: self.by_key.get(&key).copied(), stamp: Stamp::INITIAL }
    }

    /// The first rows of `table`, by key.
    pub fn rows(&self, table: TableId) -> &[Version] {
        if self.tables.len() == 1 {
            return &self.rows;
        }
        let start = self.rows.partition_point(|version| version.key.table() < table);
        let end = self.rows.partition_point(|version| version.key.table() <= table);
        &self.rows[start..end]
    }

    /// The first rows that match `predicate` and come after the key `after`, by key.
    pub fn matching(&self, predicate: Predicate, after: Option<Key>) -> impl Iterator<Item = &Version> {
        let mut rows = self.rows(predicate.table());
        if let Some(key) = predicate.key() {
            rows = rows.binary_search_by_key(&key, |version| version.key).map_or(&[], |at| &rows[at..=at]);
        } else if rows.len() > FEW_ROWS {
            rows = self.remembered(Selection::MatchesByKey(predicate), || matches_among(rows, predicate));
        }
        let start = after.map_or(0, |after| rows.partition_point(|version| version.key <= after));
        rows[start..].iter().filter(move |version| predicate.matches(version))
    }

    /// The first row that matches `predicate` and was given to [`new`](Self::new) later than `after`.
    #[inline]
    #[doc(hidden)]
    pub fn next_loaded(&self, predicate: Predicate, after: Option<Key>) -> Option<Version> {
        if self.loaded.is_empty() || predicate.key().is_some() {
            return self.matching(predicate, after).next().copied();
        }
        let rows =
            self.remembered(Selection::MatchesAsLoaded(predicate), || matches_among(&self.loaded, predicate));
        let passed = after.and_then(|key| self.loaded_at.get(&key));
        rows.get(rows.partition_point(|row| self.loaded_at.get(&row.key) <= passed)).copied()
    }

    /// The first rows in the order of an index. It calls `sort` only the first time.
    #[doc(hidden)]
    pub fn in_order_of(
        &self,
        table: TableId,
        index: Option<u8>,
        sort: impl FnOnce() -> Vec<Version>,
    ) -> &[Version] {
        self.remembered(Selection::InOrderOf(table, index), sort)
    }

    /// Calls `select` only the first time that it is asked for `selection`.
    fn remembered(&self, selection: Selection, select: impl FnOnce() -> Vec<Version>) -> &'static [Version] {
        if let Some(known) = self.remembered.read().ok().and_then(|known| known.get(&selection).copied()) {
            return known;
        }
        let found = Intern::new(select()).as_ref();
        if let Ok(mut known) = self.remembered.write() {
            known.insert(selection, found);
        }
        found
    }

    /// The next key that a search in key order must consider: one whose first row matches, or one
    /// of `written`, whose row may have come to match.
    #[inline]
    pub fn next_key(
        &self,
        predicate: Predicate,
        after: Option<Key>,
        written: impl Iterator<Item = Key>,
    ) -> Option<Key> {
        if let Some(key) = predicate.key() {
            return after.is_none().then_some(key);
        }
        let untouched = self.matching(predicate, after).next().map(|version| version.key);
        written.filter(|&key| predicate.covers(key) && Some(key) > after).chain(untouched).min()
    }

    /// The key of the row that an entry of a unique constraint stands for.
    #[inline]
    #[doc(hidden)]
    pub fn owner_of(&self, entry: &Version) -> Option<Key> {
        let table = self.table(entry.key.table()).unique_for?;
        Some(Key::new(table, entry.row?[entry.key.values().len()..].iter().copied()))
    }

    /// A key as people read it: `accounts(1)`, or just `x` in a table without a name.
    pub fn name_key(&self, key: Key) -> String {
        let table = self.table(key.table());
        let literals: Vec<String> = key.values().iter().map(Value::to_string).collect();
        match key.values() {
            [Value::Text(item)] if table.name.is_empty() => item.as_str().to_owned(),
            _ if table.primary_key.is_empty() => format!("{}(row {})", table.name, literals.join(".")),
            _ => format!("{}({})", table.name, literals.join(", ")),
        }
    }

    /// A predicate as people read it: `accounts where balance >= 10`.
    pub fn name_predicate(&self, predicate: Predicate) -> String {
        let table = self.table(predicate.table());
        let mut conditions: Vec<String> = predicate
            .ranges()
            .iter()
            .flat_map(|range| range_conditions(&table.columns[range.column.index()], range))
            .collect();
        conditions.extend(predicate.filter().map(|filter| filter.to_string()));
        let rows = predicate.key().map_or_else(|| table.name.clone(), |key| self.name_key(key));
        if conditions.is_empty() { rows } else { format!("{rows} where {}", conditions.join(" and ")) }
    }
}

fn matches_among(rows: &[Version], predicate: Predicate) -> Vec<Version> {
    rows.iter().copied().filter(|row| predicate.matches(row)).collect()
}

fn range_conditions(column: &str, range: &ColumnRange) -> Vec<String> {
    if let Some(value) = range.only_value() {
        return vec![format!("{column} {} {value}", if value == Value::Null { "is" } else { "=" })];
    }
    let condition = |(bound, sign)| match bound {
        Bound::Included(value) => Some(format!("{column} {sign}= {value}")),
        Bound::Excluded(value) => Some(format!("{column} {sign} {value}")),
        Bound::Unbounded => None,
    };
    [(range.low, '>'), (range.high, '<')].into_iter().filter_map(condition).collect()
}
