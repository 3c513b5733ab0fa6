//! Tables with their types and constraints.

mod constraint;
mod domain;
mod exclusion;
mod obstacle;
mod rebuild;
mod sequence;
mod setup;
mod table;

use std::sync::atomic::{AtomicBool, Ordering};

use exclusion::Exclusion;
pub(crate) use obstacle::{Obstacle, Write};
use rustc_hash::{FxHashMap, FxHashSet};
pub use setup::Setup;
use txplore_engine::{ColumnId, Key, Reference, Table, TableId, Value};

use crate::Dialect;
use crate::declare::only_match;
use crate::expr::Expr;
use crate::mistake::{Checked, Mistake};
use crate::syntax::Name;
use crate::value::Domain;

/// What the set-up has declared.
#[derive(Debug, Default)]
pub(crate) struct Schema {
    pub dialect: Dialect,
    pub phase: Phase,
    /// Those that clients can reach, by [`TableId`].
    pub tables: Vec<TableDef>,
    /// The other tables and the views, each with the reason if it could not be built.
    unbuilt: Vec<(String, Option<Mistake>)>,
    /// Enums, domains and other types that were declared.
    types: FxHashMap<String, Domain>,
    /// The column whose counter each sequence is.
    sequences: FxHashMap<String, (TableId, ColumnId)>,
    /// Those of which each session of PostgreSQL takes several numbers at a time.
    cached_sequences: Vec<String>,
    /// The functions that were declared, none of which can be run.
    pub functions: FxHashSet<String>,
    /// A sentence that counts what no client reaches.
    pub passed_over: Option<String>,
    /// Set once a statement has looked at too many rows, after which no result can be trusted.
    overrun: AtomicBool,
}

/// Whose statements are being compiled.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Phase {
    /// A dump's or a migration's.
    Loading,
    #[default]
    SettingUp,
    Running,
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
    pub obstacles: Vec<Obstacle>,
    pub exclusions: Vec<Exclusion>,
    /// If this is the hidden table of a sequence, the first number of that and its step.
    pub steps: Option<[i64; 2]>,
    /// The server would not check its foreign keys, nor those that point at it.
    pub ignores_foreign_keys: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct ColumnDef {
    pub name: String,
    pub domain: Domain,
    pub not_null: bool,
    /// An error is for the statement that would use it.
    pub default: Checked<Expr>,
    /// What a computed column holds. The slots are columns.
    pub computed: Option<Checked<Expr>>,
    /// What MariaDB sets it to when its row changes.
    pub on_update: Option<Expr>,
    /// For a serial or identity column, the highest number that the set-up used.
    pub last_generated: Option<i64>,
    /// As declared, in lower case.
    pub collation: Option<String>,
}

#[derive(Clone, Debug)]
pub(crate) struct PrimaryKey {
    pub name: String,
    pub columns: Vec<ColumnId>,
    /// It was declared after a unique constraint, which PostgreSQL may then check first.
    pub is_late: bool,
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
    /// `nulls not distinct`.
    pub equates_nulls: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct ForeignKey {
    pub name: String,
    pub columns: Vec<ColumnId>,
    pub parent: TableId,
    pub parent_columns: Vec<ColumnId>,
    pub on_delete: Reaction,
    pub on_update: Reaction,
    /// It is checked at the commit.
    pub is_deferred: bool,
    /// Whether it says `no action` for a delete, and for an update.
    pub has_no_action: [bool; 2],
    /// Whether a child shows that its parent is there: the key is validated and on, and the first rows keep it.
    pub vouches: bool,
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
        let known = || {
            self.user_tables()
                .map(|table| table.name.as_str())
                .chain(self.unbuilt.iter().map(|it| it.0.as_str()))
        };
        let full = known()
            .find(|&known| known == name.text)
            .or_else(|| only_match(&name.text, known(), self.dialect));
        self.user_tables().find(|table| Some(table.name.as_str()) == full).ok_or_else(|| {
            let refusal =
                self.unbuilt.iter().find(|it| Some(it.0.as_str()) == full).and_then(|it| it.1.clone());
            refusal.unwrap_or_else(|| Mistake::unknown(name.span.clone(), "table", &name.text, known()))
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

impl ColumnDef {
    fn new(name: String, domain: Domain) -> Self {
        ColumnDef {
            name,
            domain,
            not_null: false,
            default: Ok(Expr::NULL),
            computed: None,
            on_update: None,
            last_generated: None,
            collation: None,
        }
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
            obstacles: Vec::new(),
            exclusions: Vec::new(),
            steps: None,
            ignores_foreign_keys: false,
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
        table.nulls_first = schema.dialect == crate::Dialect::MariaDb;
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
