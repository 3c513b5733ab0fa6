//! What can be locked, how, and which locks conflict.

use std::mem::discriminant;

use internment::Intern;

use super::index::{Entry, Index, Span};
use super::sorted::Keyed;
use crate::{Database, Key, Predicate, Row, TableId, Version};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Resource {
    /// One of the parts in which a serial engine runs one transaction at a time.
    Partition(u8),
    Table(TableId),
    /// Which rows a table has, apart from their contents.
    Membership(TableId),
    Leaf(Index, u32),
    /// A key, whether or not it has a row.
    Row(Key),
    /// All rows, present or future, that match.
    Predicate(Predicate),
    Span(Intern<Span>),
    /// Held by a writer. It meets the predicates and spans that its old or new row falls in.
    Change(Change),
}

/// A write, with the row that it replaces.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Change {
    pub key: Key,
    pub old: Option<Row>,
    pub new: Option<Row>,
}

impl Change {
    pub fn between(old: &Version, new: &Version) -> Self {
        Change { key: new.key, old: old.row, new: new.row }
    }

    /// Whether a search for `predicate` could tell if it happened.
    #[inline]
    pub fn affects(&self, predicate: Predicate) -> bool {
        predicate.matches_row(self.key, self.old) || predicate.matches_row(self.key, self.new)
    }

    pub fn entries(&self) -> impl Iterator<Item = Entry> {
        [self.old, self.new].into_iter().flatten().map(|row| Entry { key: self.key, row })
    }
}

impl Keyed for Change {
    type Key = Option<Key>;

    #[inline]
    fn sort_key(&self) -> Self::Key {
        Some(self.key)
    }
}

/// Where locks are kept, of which a statement can take one for each row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Site {
    Row(Key),
    Leaf(u32),
}

impl Resource {
    /// Resources at different sites never overlap.
    #[inline]
    pub fn site(&self) -> Option<Site> {
        match *self {
            Resource::Row(key) | Resource::Change(Change { key, .. }) => Some(Site::Row(key)),
            Resource::Predicate(predicate) => predicate.key().map(Site::Row),
            Resource::Leaf(_, number) => Some(Site::Leaf(number)),
            _ => None,
        }
    }

    /// Whether it can overlap a resource at any site.
    #[inline]
    pub fn is_range(&self) -> bool {
        matches!(self, Resource::Predicate(_) | Resource::Span(_)) && self.site().is_none()
    }

    /// The same as `==`, but for the two kinds that most locks have it takes no jump by kind.
    #[inline(always)]
    pub fn is(&self, other: &Resource) -> bool {
        match *other {
            Resource::Row(key) => matches!(*self, Resource::Row(own) if own == key),
            Resource::Table(table) => matches!(*self, Resource::Table(own) if own == table),
            _ => discriminant(self) == discriminant(other) && self == other,
        }
    }

    #[inline(always)]
    pub fn overlaps(&self, db: &Database, other: &Resource) -> bool {
        let is_simple = |it: &Resource| matches!(it, Resource::Row(_) | Resource::Table(_));
        if is_simple(other) || is_simple(self) { self.is(other) } else { self.meets(db, other) }
    }

    fn meets(&self, db: &Database, other: &Resource) -> bool {
        use Resource::{Change, Predicate, Span};
        match (self, other) {
            (Predicate(predicate), Change(change)) | (Change(change), Predicate(predicate)) => {
                change.affects(*predicate)
            }
            (Span(span), Change(change)) | (Change(change), Span(span)) => {
                change.entries().any(|entry| span.contains(db, entry))
            }
            _ => self == other,
        }
    }

    pub fn name(&self, db: &Database) -> String {
        let row = |row: Option<Row>| row.map_or_else(|| "absent".to_owned(), |row| row.to_string());
        match self {
            Resource::Partition(number) => format!("partition {number}"),
            Resource::Table(table) => format!("table {}", db.table(*table).name).trim_end().to_owned(),
            Resource::Membership(table) => format!("the set of rows of {}", db.table(*table).name),
            Resource::Leaf(index, number) => format!("leaf {number} of index {}", index.name(db)),
            Resource::Row(key) => db.name_key(*key),
            Resource::Predicate(predicate) => format!("predicate {}", db.name_predicate(*predicate)),
            Resource::Span(span) => {
                let end = |entry: Option<Entry>, open: &str| {
                    entry.map_or(open.to_owned(), |at| span.index.name_entry(db, at))
                };
                format!(
                    "index {} after {} through {}",
                    span.index.name(db),
                    end(span.after, "its start"),
                    end(span.through, "its end")
                )
            }
            Resource::Change(change) => format!("change {} to {}", row(change.old), row(change.new)),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Mode {
    IntentionShared,
    IntentionExclusive,
    Shared,
    Exclusive,
}

impl Mode {
    pub fn exclusive_if(exclusive: bool) -> Mode {
        if exclusive { Mode::Exclusive } else { Mode::Shared }
    }

    #[inline]
    pub fn conflicts_with(self, other: Mode) -> bool {
        use Mode::*;
        matches!(
            (self, other),
            (Exclusive, _) | (_, Exclusive) | (Shared, IntentionExclusive) | (IntentionExclusive, Shared)
        )
    }

    /// Whether holding this mode makes `other` needless.
    #[inline]
    pub fn includes(self, other: Mode) -> bool {
        self == other || self == Mode::Exclusive || other == Mode::IntentionShared
    }

    /// The mode in which the table is locked before one of its rows is locked in this one.
    pub fn intention(self) -> Mode {
        if self == Mode::Shared { Mode::IntentionShared } else { Mode::IntentionExclusive }
    }

    pub fn name(self) -> &'static str {
        match self {
            Mode::IntentionShared => "IS",
            Mode::IntentionExclusive => "IX",
            Mode::Shared => "S",
            Mode::Exclusive => "X",
        }
    }
}

/// How long a lock is held, shortest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Duration {
    Statement,
    /// Until the transaction reads another row.
    Cursor,
    Transaction,
}
