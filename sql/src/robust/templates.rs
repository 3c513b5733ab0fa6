//! All transactions of a scenario as paths, and what is true of each table whichever of them run.

use txplore_engine::{ColumnId, Isolation, Key, Strength, TableId};
use txplore_sim::{Columns, Conflicts};

use super::access::{Access, Certainty, Held, Kind, Path, Sight, Term, cell};
use super::derive::{Deriver, loose_ends};
use super::engines::{Level, Protocol};
use crate::schema::{Schema, TableDef, Unique};
use crate::{Piece, Scenario, Span};

/// The stand-in for the key of a table that has none.
pub const ROW_NUMBER: ColumnId = ColumnId(u16::MAX);

/// A change to a read that keeps what it returns.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Promotion {
    /// `for update`.
    Lock,
    /// An update that sets this column of the same rows to itself, just before the read.
    Write(ColumnId),
}

/// How templates differ from the scenario's text.
#[derive(Clone, Copy, Default)]
pub struct Variant<'a> {
    /// Reads to take as changed, by the start of their statements.
    pub promotions: &'a [(usize, Promotion)],
    /// The transactions that run, unless all do.
    pub only: Option<&'a [usize]>,
}

pub struct Transaction {
    /// As reports name it.
    pub name: String,
    /// A position among the scenario's clients.
    pub client: usize,
    /// How many transactions stand before it in the client's program.
    pub earlier: usize,
    pub level: Option<Isolation>,
}

/// A position in [`Templates::paths`], and one among that path's accesses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct AccessId {
    pub path: usize,
    pub access: usize,
}

#[derive(Default)]
pub struct TableFacts {
    pub has_inserts: bool,
    pub has_deletes: bool,
    /// The columns that updates change.
    pub changed: Columns,
    /// The columns that tell its rows apart for good. The primary key is first.
    pub keys: Vec<Vec<ColumnId>>,
    /// The columns that searches test.
    pub tested: Columns,
    pub accesses: Vec<AccessId>,
}

impl TableFacts {
    /// Whether all versions of a row agree in `column`.
    pub fn is_stable(&self, column: ColumnId) -> bool {
        self.keys[0].contains(&column)
            || !(self.changed.has(column) || (self.has_inserts && self.has_deletes))
    }
}

pub struct Templates<'a> {
    pub scenario: &'a Scenario,
    pub protocol: Protocol,
    pub conflicts: Conflicts,
    pub transactions: Vec<Transaction>,
    pub paths: Vec<Path>,
    tables: Vec<TableFacts>,
    pub obstacles: Vec<(Span, &'static str)>,
}

impl<'a> Templates<'a> {
    pub fn new(scenario: &'a Scenario, protocol: Protocol, conflicts: Conflicts, variant: Variant) -> Self {
        let Variant { promotions, only } = variant;
        let schema = &*scenario.catalog().schema;
        let mut deriver = Deriver {
            schema,
            protocol,
            conflicts,
            promotions,
            obstacles: scenario.doubts_of_proofs().collect(),
        };
        let (mut transactions, mut paths) = (Vec::new(), Vec::new());
        for (at, client) in scenario.clients().iter().enumerate() {
            let own = transactions_of(&client.program);
            deriver.obstacles.extend(loose_ends(&client.program));
            for (earlier, &(level, body)) in own.iter().enumerate() {
                let transaction = transactions.len();
                if only.is_none_or(|only| only.contains(&transaction)) {
                    paths.extend(
                        deriver.paths(client, body).into_iter().map(|path| Path { transaction, ..path }),
                    );
                }
                let number = if own.len() == 1 { String::new() } else { format!("#{}", earlier + 1) };
                transactions.push(Transaction {
                    name: client.name.clone() + &number,
                    client: at,
                    earlier,
                    level,
                });
            }
        }
        if protocol.is_postgres {
            add_replaced_rows(&mut paths);
        }
        let tables = schema.tables.iter().map(|table| facts(table, &paths)).collect();
        let mut templates = Templates {
            scenario,
            protocol,
            conflicts,
            transactions,
            paths,
            tables,
            obstacles: deriver.obstacles,
        };
        templates.assume_named_rows();
        templates.hold_covered_reads();
        templates
    }

    pub fn schema(&self) -> &'a Schema {
        &self.scenario.catalog().schema
    }

    pub fn table(&self, table: TableId) -> &TableFacts {
        &self.tables[usize::from(table.0)]
    }

    pub fn access(&self, id: AccessId) -> &Access {
        &self.paths[id.path].accesses[id.access]
    }

    /// The level of each transaction, as the scenario has it.
    pub fn levels(&self) -> Vec<Level> {
        self.transactions.iter().map(|transaction| self.protocol.level_of(transaction.level)).collect()
    }

    /// Whether two transactions can wait for each other's lock without a conflict.
    pub fn has_mere_locks(&self) -> bool {
        let mut accesses = self.paths.iter().flat_map(|path| &path.accesses);
        !self.conflicts.is_row() || accesses.any(|it| it.effect.lock.is_some() && !it.effect.kind.is_write())
    }

    /// The row of the set-up that `access` names by constants.
    pub fn named_row(&self, access: &Access) -> Option<Key> {
        let table = self.schema().table(access.effect.table);
        let constant = |column: &ColumnId| match cell(&access.cells, *column)? {
            Term::Const(value) => Some(value),
            Term::Unknown(_) => None,
        };
        let key = Key::new(table.id, table.key_columns().iter().map(constant).collect::<Option<Vec<_>>>()?);
        self.scenario.catalog().db().initial(key).row.map(|_| key)
    }

    fn assume_named_rows(&mut self) {
        let all = self.tables.iter().filter(|table| !table.has_deletes).flat_map(|table| &table.accesses);
        let is_named = |id: &&AccessId| {
            let access = self.access(**id);
            access.certainty == Certainty::IfPresent && access.is_lookup && self.named_row(access).is_some()
        };
        for id in all.filter(is_named).copied().collect::<Vec<_>>() {
            let accesses = &mut self.paths[id.path].accesses;
            accesses[id.access].certainty = Certainty::Assumed;
            let search = accesses[id.access].search;
            let misses = accesses.iter_mut().filter(|it| it.search == search && it.effect.kind == Kind::Miss);
            misses.for_each(|miss| miss.effect.reads = Columns::NONE);
        }
    }

    /// A read is as good as locked if its transaction locks all rows that meet the same condition.
    fn hold_covered_reads(&mut self) {
        for path in &mut self.paths {
            for at in 0..path.accesses.len() {
                let read = &path.accesses[at];
                if (read.effect.kind, read.effect.held) != (Kind::Read, Held::No) || read.condition.is_none()
                {
                    continue;
                }
                let table = &self.tables[usize::from(read.effect.table.0)];
                let of_table =
                    || path.accesses.iter().filter(|other| other.effect.table == read.effect.table);
                let covers = |other: &&Access| {
                    other.condition == read.condition
                        && other.is_exhaustive
                        && other.effect.lock >= Some(Strength::Share)
                };
                let Some(locker) = of_table().find(covers) else { continue };
                let tested = of_table().filter(|it| it.search == read.search && it.effect.kind == Kind::Miss);
                let can_grow =
                    table.has_inserts || tested.into_iter().any(|it| it.effect.reads.meets(table.changed));
                // A search that is known to have found its row has no misses to tell what it tests.
                let is_plain = read.certainty != Certainty::Always;
                let is_held = locker.statement < read.statement && is_plain && !can_grow;
                path.accesses[at].effect.held = if is_held { Held::Yes } else { Held::WithSnapshot };
            }
        }
    }
}

/// The level and the body of each transaction, in the order of the text.
fn transactions_of(program: &[Piece]) -> Vec<(Option<Isolation>, &[Piece])> {
    let pieces = program.iter().flat_map(Piece::flattened);
    pieces
        .filter_map(|it| {
            if let Piece::Transaction { options, body, .. } = it {
                Some((options.level, &body[..]))
            } else {
                None
            }
        })
        .collect()
}

/// At read committed, a statement that waits for a row which its holder deletes and inserts again
/// passes over both. That is a read of the old row which no lock protects.
fn add_replaced_rows(paths: &mut [Path]) {
    let mut replaced: Vec<TableId> = Vec::new();
    for group in paths.chunk_by(|a, b| a.transaction == b.transaction) {
        let tables = |kind| {
            let accesses = group.iter().flat_map(|path| &path.accesses);
            accesses.filter(move |it| it.effect.kind == kind).map(|it| it.effect.table)
        };
        replaced
            .extend(tables(Kind::Delete).filter(|table| tables(Kind::Insert).any(|other| other == *table)));
    }
    for path in paths {
        let waits = |it: &&Access| {
            it.effect.kind == Kind::Miss
                && it.effect.sight != Sight::Snapshot
                && replaced.contains(&it.effect.table)
        };
        let passed = |miss: &Access| {
            let mut read = Access { is_lookup: false, ..miss.clone() };
            (read.effect.kind, read.effect.reads, read.effect.uses_values) = (Kind::Read, Columns::ALL, true);
            (read.effect.held, read.effect.sight) = (Held::WithSnapshot, Sight::Statement);
            read
        };
        let added: Vec<Access> = path.accesses.iter().filter(waits).map(passed).collect();
        path.accesses.extend(added);
    }
}

fn facts(table: &TableDef, paths: &[Path]) -> TableFacts {
    let mut facts = TableFacts::default();
    for (path, accesses) in paths.iter().map(|path| &path.accesses).enumerate() {
        for (access, Access { effect, .. }) in
            accesses.iter().enumerate().filter(|(_, it)| it.effect.table == table.id)
        {
            facts.accesses.push(AccessId { path, access });
            match effect.kind {
                Kind::Read if effect.uses_values => {}
                Kind::Miss | Kind::Read => facts.tested |= effect.reads,
                Kind::Insert => facts.has_inserts = true,
                Kind::Update => facts.changed |= effect.changes,
                Kind::Delete => facts.has_deletes = true,
            }
        }
    }
    facts.keys.push(if table.key_columns().is_empty() {
        vec![ROW_NUMBER]
    } else {
        table.key_columns().to_vec()
    });
    let uniques = table.uniques.iter().filter_map(Unique::columns);
    let stable: Vec<_> = uniques.filter(|key| key.iter().all(|column| facts.is_stable(*column))).collect();
    facts.keys.extend(stable);
    facts
}
