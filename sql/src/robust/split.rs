//! The transaction that is split, and what it does not let the others of a cycle do.
//!
//! Take a shortest cycle of any run, and in it the first transaction to commit. Its predecessor has
//! read something before that commit and commits after it: that one is split at the read. No other
//! member can have touched a row that the split one keeps from it. That would come before the first
//! commit, or after the split one's, and then give a shorter cycle.

use txplore_engine::{ColumnId, Strength, TableId};

use super::access::{Access, Certainty, Effect, Held, Kind, Path, Sight, Term, cell};
use super::chain::Search;
use super::conflict::{columns_conflict, locks_conflict};
use super::engines::Level;
use super::equalities::{Forbidden, RowSymbols, Symbol};

/// A transaction in a cycle, as far as its accesses to its neighbours are chosen.
pub struct Member<'a> {
    pub path: &'a Path,
    pub level: Level,
    /// The accesses that depend on its predecessor and that its successor depends on, with their rows.
    pub ends: [Option<(&'a Access, RowSymbols)>; 2],
    symbol: fn(usize) -> Symbol,
}

pub const ENTRY: usize = 0;
pub const EXIT: usize = 1;

/// Where in the chain a transaction stands.
#[derive(Clone, Copy)]
pub struct Role {
    pub is_first: bool,
    pub is_last: bool,
}

/// An access that happens, at least if its row is present.
struct Sure<'a> {
    access: &'a Access,
    row: RowSymbols,
    needs_row: bool,
}

impl<'a> Member<'a> {
    pub fn new(path: &'a Path, level: Level, symbol: fn(usize) -> Symbol) -> Self {
        Member { path, level, ends: [None, None], symbol }
    }

    pub fn symbols(&self, cells: &[(ColumnId, Term)]) -> RowSymbols {
        let symbol = |term| match term {
            Term::Const(value) => Symbol::Const(value),
            Term::Unknown(unknown) => (self.symbol)(unknown),
        };
        cells.iter().map(|&(column, term)| (column, symbol(term))).collect()
    }

    /// `cells` as the row at one end. It is one particular row, so it gets a whole `key`.
    pub fn row_at(&self, end: usize, cells: &[(ColumnId, Term)], key: &[ColumnId]) -> RowSymbols {
        let mut row = self.symbols(cells);
        let open = key.iter().enumerate().filter(|(_, column)| cell(cells, **column).is_none());
        row.extend(
            open.map(|(at, &column)| (column, (self.symbol)(self.path.unknowns.len() + 2 * at + end))),
        );
        row.sort_unstable();
        row
    }

    pub fn end(&self, end: usize) -> Option<&'a Access> {
        self.ends[end].as_ref().map(|(access, _)| *access)
    }

    /// Its accesses that pass `wanted` and can be counted on.
    fn sure(&self, wanted: impl Fn(&Access) -> bool, least: Certainty) -> Vec<Sure<'a>> {
        let ends = self
            .ends
            .iter()
            .flatten()
            .filter(|(access, _)| access.effect.kind != Kind::Miss && wanted(access));
        let ends = ends.map(|(access, row)| Sure { access, row: row.clone(), needs_row: false });
        let own =
            self.path.accesses.iter().filter(|access| access.certainty > Certainty::Maybe && wanted(access));
        ends.chain(own.map(|access| Sure {
            access,
            row: self.symbols(&access.cells),
            needs_row: access.certainty < least,
        }))
        .collect()
    }
}

impl Search<'_> {
    /// Whether another transaction can write what `read` saw, and commit first.
    pub fn can_split(read: &Effect, level: Level) -> bool {
        !read.kind.is_write()
            && (read.held == Held::No || (read.held, level) == (Held::WithSnapshot, Level::ReadCommitted))
    }

    /// Whether `entry` of the split transaction can depend on `last`, whose transaction commits after the first.
    pub fn can_close(&self, split: &Member, last: &Effect, entry: &Access) -> bool {
        let Some(read) = split.end(EXIT) else { return false };
        if !last.kind.is_write() && last.held != Held::Yes && entry.effect.kind.is_write() {
            return true;
        }
        // The last has committed before `entry` takes place.
        let sight = entry.effect.sight;
        match split.level {
            Level::ReadCommitted => {
                let is_one_look = std::ptr::eq(read, entry) && read.is_lookup;
                entry.statement > read.statement
                    || (entry.statement == read.statement && sight != Sight::Snapshot && !is_one_look)
            }
            Level::RepeatableRead | Level::Serializable => {
                sight == Sight::Everything || (!last.kind.is_write() && entry.effect.lock.is_some())
            }
        }
    }

    /// Whether the engine notices that `read` precedes `write`, if both transactions are serializable.
    ///
    /// PostgreSQL marks the version that was read. It misses the write if a weaker transaction, or
    /// one that makes no difference to the reader, has replaced that version in between.
    pub fn is_noticed(&self, read: &Effect, write: &Effect, is_split_read: bool) -> bool {
        let others =
            self.templates.table(read.table).accesses.iter().map(|&id| &self.templates.access(id).effect);
        let is_felt = |update: &Effect| read.uses_values && read.reads.meets(update.writes);
        read.is_tracked
            && (self.tracks_everything
                || write.kind == Kind::Insert
                || (is_split_read && self.has_only_serializable(read.table, Kind::is_write))
                || others.filter(|other| other.kind == Kind::Update).all(is_felt))
    }

    /// Like [`is_noticed`](Self::is_noticed), for the edge that closes a cycle.
    pub fn is_closing_noticed(&self, last: &Effect, entry: &Effect) -> bool {
        match (last.kind.is_write(), entry.kind) {
            (false, Kind::Insert | Kind::Update | Kind::Delete) => self.is_noticed(last, entry, false),
            // Whoever deleted the row has searched for it, and the insert runs into that search.
            (true, Kind::Insert) => self.has_only_serializable(last.table, |kind| kind == Kind::Delete),
            (true, Kind::Update | Kind::Delete) | (_, Kind::Miss | Kind::Read) => false,
        }
    }

    fn has_only_serializable(&self, table: TableId, wanted: fn(Kind) -> bool) -> bool {
        let mut accesses = self.templates.table(table).accesses.iter();
        accesses.all(|&id| {
            !wanted(self.templates.access(id).effect.kind) || self.level_of(id.path) == Level::Serializable
        })
    }

    /// Adds the equalities under which `other` would touch a row that `split` keeps from it.
    pub fn forbid_clashes(&self, split: &Member, other: &Member, role: Role, out: &mut Vec<Forbidden>) {
        let shares_table =
            |own: &Access| other.path.accesses.iter().any(|it| it.effect.table == own.effect.table);
        for guard in split.sure(shares_table, self.rules.least_certainty) {
            let table = guard.access.effect.table;
            let is_kept_out = |it: &Access| {
                it.effect.table == table && self.keeps_out(split, guard.access, other, it, role)
            };
            for touch in other.sure(is_kept_out, self.rules.least_certainty) {
                let facts = self.templates.table(table);
                let is_static = !facts.has_inserts && !facts.has_deletes;
                for key in &facts.keys {
                    let Some(same) = same_row(key, &guard.row, &touch.row) else { continue };
                    if is_static && guard.needs_row && touch.needs_row {
                        let present =
                            [split, other].into_iter().flat_map(|member| self.present_rows(member, table));
                        out.extend(present.filter_map(|row| {
                            Some([same.clone(), same_row(key, &guard.row, &row)?].concat())
                        }));
                    } else if is_static
                        || (self.finds_row(split, &guard, key, split.level)
                            && self.finds_row(other, &touch, key, Level::ReadCommitted))
                    {
                        out.push(same);
                    }
                }
            }
        }
    }

    /// Whether `touch` of `other` cannot be on the row of `guard` of `split`.
    fn keeps_out(&self, split: &Member, guard: &Access, other: &Member, touch: &Access, role: Role) -> bool {
        let (own, their, table) = (&guard.effect, &touch.effect, self.templates.table(guard.effect.table));
        if (own.kind, their.kind) == (Kind::Insert, Kind::Insert) && !table.has_deletes {
            return true;
        }
        let is_postgres = self.templates.protocol.is_postgres;
        let is_ordered = match split.level {
            Level::ReadCommitted => {
                split.end(EXIT).is_some_and(|read| guard.statement < read.statement)
                    && locks_conflict(own, their)
            }
            Level::RepeatableRead | Level::Serializable => {
                let writes =
                    their.kind.is_write() || (!is_postgres && their.lock.is_some_and(Strength::is_exclusive));
                // PostgreSQL lets a transaction insert a key that was deleted after its snapshot.
                let inserts = |id: &super::templates::AccessId| {
                    self.templates.paths[id.path].transaction == split.path.transaction
                        && self.templates.access(*id).effect.kind == Kind::Insert
                };
                own.lock >= Some(Strength::Share)
                    && writes
                    && !(is_postgres && table.has_deletes && table.accesses.iter().any(inserts))
            }
        };
        if is_ordered {
            return role.is_first || self.rules.locks_shorten || columns_conflict(own, their);
        }
        // Two serializable transactions cannot form a cycle of their own.
        let misses = |read: &Effect, write: &Effect| {
            read.kind == Kind::Read
                && read.is_tracked
                && write.kind.is_write()
                && columns_conflict(read, write)
        };
        let is_noticed = |end: usize, theirs: usize| match (split.end(end), other.end(theirs)) {
            (Some(own), Some(their)) if end == EXIT => self.is_noticed(&own.effect, &their.effect, true),
            (Some(own), Some(their)) => self.is_closing_noticed(&their.effect, &own.effect),
            (None, _) | (_, None) => false,
        };
        (split.level, other.level) == (Level::Serializable, Level::Serializable)
            && !table.has_deletes
            && ((role.is_first && misses(their, own) && is_noticed(EXIT, ENTRY))
                || (role.is_last && misses(own, their) && is_noticed(ENTRY, EXIT)))
            && self.has_only_serializable(own.table, Kind::is_write)
    }

    /// The rows of `table` that `member` is known to find, or that those refer to.
    fn present_rows(&self, member: &Member, table: TableId) -> Vec<RowSymbols> {
        let mut rows = Vec::new();
        for Sure { access, row, .. } in
            member.sure(|_| true, self.rules.least_certainty).into_iter().filter(|it| !it.needs_row)
        {
            let keys = &self.templates.schema().table(access.effect.table).foreign_keys;
            for key in keys.iter().filter(|key| key.vouches && key.parent == table) {
                let parent = key
                    .columns
                    .iter()
                    .zip(&key.parent_columns)
                    .map(|(own, to)| Some((*to, cell(&row, *own)?)));
                rows.extend(parent.collect::<Option<RowSymbols>>());
            }
            rows.extend((access.effect.table == table).then_some(row));
        }
        rows
    }

    /// Whether `sure` finds its row in a table where rows come or go, since another access of the
    /// same transaction does.
    fn finds_row(&self, member: &Member, sure: &Sure, key: &[ColumnId], level: Level) -> bool {
        let (access, table) = (sure.access, self.templates.table(sure.access.effect.table));
        let tells = |other: &Access| {
            let is_in_time = (level != Level::ReadCommitted && other.effect.sight != Sight::Everything)
                || (!table.has_deletes && other.statement < access.statement)
                || (!table.has_inserts && other.statement > access.statement);
            other.effect.table == access.effect.table && other.effect.kind != Kind::Insert && is_in_time
        };
        let is_same = |other: &Sure| {
            same_row(key, &sure.row, &other.row).is_some_and(|pairs| pairs.iter().all(|(a, b)| a == b))
        };
        !sure.needs_row
            || member
                .sure(tells, self.rules.least_certainty)
                .iter()
                .any(|other| !other.needs_row && is_same(other))
    }
}

/// What must be equal for two rows to be one, if both are known in all of `key`.
fn same_row(key: &[ColumnId], a: &RowSymbols, b: &RowSymbols) -> Option<Forbidden> {
    key.iter().map(|&column| Some((cell(a, column)?, cell(b, column)?))).collect()
}
