//! Tables with their types and constraints.

mod constraint;
mod domain;
mod setup;
mod table;

use std::sync::atomic::{AtomicBool, Ordering};

pub(crate) use domain::domain_of;
pub use setup::Setup;
use txplore_engine::{ColumnId, Key, Reference, Table, TableId, Value};

use crate::expr::Expr;
use crate::mistake::{Checked, Mistake};
use crate::syntax::Name;
use crate::value::Domain;

/// What the set-up has declared.
#[derive(Debug, Default)]
pub(crate) struct Schema {
    /// By [`TableId`].
    pub tables: Vec<TableDef>,
    /// Set once a statement has looked at too many rows, after which no result can be trusted.
    overrun: AtomicBool,
}

#[derive(Clone, Debug)]
pub(crate) struct TableDef {
    pub id: TableId,
    pub name: String,
    pub columns: Vec<ColumnDef>,
    pub primary_key: Option<PrimaryKey>,
    pub uniques: Vec<Unique>,
    /// Their slots are columns.
    pub checks: Vec<(String, Expr)>,
    pub foreign_keys: Vec<ForeignKey>,
    pub indexes: Vec<Vec<ColumnId>>,
    /// Set if this is the hidden table of a unique constraint on that one.
    pub unique_for: Option<TableId>,
}

#[derive(Clone, Debug)]
pub(crate) struct ColumnDef {
    pub name: String,
    pub domain: Domain,
    pub not_null: bool,
    pub default: Value,
    /// For a serial or identity column, the highest number that the set-up used.
    pub last_generated: Option<i64>,
}

#[derive(Clone, Debug)]
pub(crate) struct PrimaryKey {
    pub name: String,
    pub columns: Vec<ColumnId>,
}

/// A unique constraint. Its hidden table has a row for each value in use: the value, then the key
/// of the row that has it.
#[derive(Clone, Debug)]
pub(crate) struct Unique {
    pub name: String,
    pub hidden: TableId,
    /// Their slots are columns.
    pub parts: Vec<Expr>,
    /// The `where` of a partial index.
    pub only_if: Option<Expr>,
}

#[derive(Clone, Debug)]
pub(crate) struct ForeignKey {
    pub name: String,
    pub columns: Vec<ColumnId>,
    pub parent: TableId,
    pub parent_columns: Vec<ColumnId>,
    pub on_delete: Reaction,
    pub on_update: Reaction,
}

/// What happens to the children of a parent that goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reaction {
    Refuse,
    Cascade,
    SetNull,
}

impl Schema {
    #[inline]
    pub fn table(&self, table: TableId) -> &TableDef {
        &self.tables[usize::from(table.0)]
    }

    pub fn user_tables(&self) -> impl Iterator<Item = &TableDef> {
        self.tables.iter().filter(|table| table.unique_for.is_none())
    }

    pub fn named(&self, name: &Name) -> Checked<&TableDef> {
        self.user_tables().find(|table| table.name == name.text).ok_or_else(|| {
            Mistake::unknown(
                name.span.clone(),
                "table",
                &name.text,
                self.user_tables().map(|table| table.name.as_str()),
            )
        })
    }

    /// The foreign keys that point at `parent`, each with its own table.
    pub fn children(&self, parent: TableId) -> impl Iterator<Item = (&TableDef, &ForeignKey)> {
        let all = self.tables.iter().flat_map(|table| table.foreign_keys.iter().map(move |key| (table, key)));
        all.filter(move |(_, key)| key.parent == parent)
    }

    pub fn is_overrun(&self) -> bool {
        self.overrun.load(Ordering::Relaxed)
    }

    pub fn mark_overrun(&self) {
        self.overrun.store(true, Ordering::Relaxed);
    }
}

impl TableDef {
    pub fn new(id: TableId, name: String) -> Self {
        TableDef {
            id,
            name,
            columns: Vec::new(),
            primary_key: None,
            uniques: Vec::new(),
            checks: Vec::new(),
            foreign_keys: Vec::new(),
            indexes: Vec::new(),
            unique_for: None,
        }
    }

    pub fn column(&self, name: &Name) -> Checked<ColumnId> {
        let names = || self.columns.iter().map(|column| column.name.as_str());
        match names().position(|known| known == name.text) {
            Some(at) => Ok(ColumnId(at as u16)),
            None => Err(Mistake::unknown(name.span.clone(), "column", &name.text, names())),
        }
    }

    /// Empty if it has no primary key.
    pub fn key_columns(&self) -> &[ColumnId] {
        self.primary_key.as_ref().map_or(&[], |key| &key.columns)
    }

    pub fn key_of(&self, row: &[Value]) -> Option<Key> {
        let key = self.primary_key.as_ref()?;
        Some(Key::new(self.id, key.columns.iter().map(|column| row[column.index()])))
    }

    /// Whether a foreign key could point at `column`.
    pub fn is_key_column(&self, column: ColumnId) -> bool {
        self.key_columns().contains(&column)
            || self.uniques.iter().filter_map(Unique::columns).any(|columns| columns.contains(&column))
    }

    fn for_engines(&self, schema: &Schema) -> Table {
        let columns: Vec<&str> = self.columns.iter().map(|column| column.name.as_str()).collect();
        let mut table = Table::new(&self.name, &columns, self.key_columns());
        table.indexes =
            self.indexes.iter().cloned().chain(self.uniques.iter().filter_map(Unique::columns)).collect();
        table.unique_for = self.unique_for;
        let unique =
            self.unique_for.and_then(|of| schema.table(of).uniques.iter().find(|it| it.hidden == self.id));
        table.unique_columns = unique.and_then(Unique::columns).unwrap_or_default();
        table.references = self.foreign_keys.iter().filter_map(|key| key.for_engines(schema)).collect();
        table
    }
}

impl ForeignKey {
    fn for_engines(&self, schema: &Schema) -> Option<Reference> {
        let parent = schema.table(self.parent);
        let uniques = parent.uniques.iter().filter_map(|unique| Some((unique.hidden, unique.columns()?)));
        let keys = [(parent.id, parent.key_columns().to_vec())].into_iter().chain(uniques);
        let own =
            |column: &ColumnId| Some(self.columns[self.parent_columns.iter().position(|it| it == column)?]);
        keys.filter(|(_, key)| key.len() == self.columns.len()).find_map(|(parent, key)| {
            Some(Reference::new(key.iter().map(own).collect::<Option<_>>()?, parent))
        })
    }
}

impl Unique {
    /// Its columns, unless it is partial or has expressions.
    pub fn columns(&self) -> Option<Vec<ColumnId>> {
        let column = |part: &Expr| if let Expr::Slot(at) = part { Some(ColumnId(*at as u16)) } else { None };
        self.parts.iter().map(column).collect::<Option<_>>().filter(|_| self.only_if.is_none())
    }
}
