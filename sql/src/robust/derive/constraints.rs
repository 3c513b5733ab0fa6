//! Writes, with the reads and writes that their unique and foreign keys add.
//!
//! A unique constraint is a table of its own, as it is for the engines. An update of a primary key is
//! a delete and an insert.

use txplore_engine::{ColumnId, Strength, TableId};
use txplore_sim::Columns;

use super::search::Found;
use super::statement::Reader;
use crate::expr::{Expr, Slot};
use crate::plan::OnConflict;
use crate::probe::Probe;
use crate::robust::access::{Access, Cells, Certainty, Held, Kind, Sight, Term, cell};
use crate::schema::{ForeignKey, Reaction, TableDef, Unique};

/// The reactions of children that one write has set off, since foreign keys can form a circle.
type Cascaded = Vec<(TableId, String, bool)>;

impl Reader<'_, '_> {
    /// Updates the rows of `found`, or without `assignments` deletes them.
    pub(super) fn write(
        &mut self,
        found: Found,
        probe: &Probe,
        assignments: Option<&[(ColumnId, Expr)]>,
        written: Columns,
    ) {
        let mut row = found.read;
        if !found.claims_all {
            self.add(row.clone());
        }
        // An update may take the stronger lock too, but only if it changes the value of a key.
        row.effect.lock = Some(if assignments.is_some() { Strength::NoKeyUpdate } else { Strength::Update });
        row.effect.writes = written;
        match assignments {
            Some(assignments) => {
                self.assign(&mut row, assignments, probe.slots.start);
                self.update_row(row, &mut Cascaded::new());
            }
            None => self.delete_row(row, None, &mut Cascaded::new()),
        }
    }

    fn assign(&mut self, row: &mut Access, assignments: &[(ColumnId, Expr)], first: Slot) {
        for (column, value) in assignments {
            if *value != Expr::Slot(first + column.index()) {
                row.effect.changes |= Columns::of(*column);
                row.assigned.extend(self.walk.term(value).map(|term| (*column, term)));
            }
        }
    }

    /// `insert ... on conflict`: it either inserts `row`, or meets the one that has its key.
    pub(super) fn upsert(&mut self, mut row: Access, on_conflict: &OnConflict, first: Slot) {
        let table = self.table(&row);
        let key_of = |arbiter: &TableId| match table.uniques.iter().find(|unique| unique.hidden == *arbiter) {
            Some(unique) => unique.columns(),
            None => Some(table.key_columns().to_vec()),
        };
        let is_sure = std::mem::replace(&mut row.certainty, Certainty::Maybe) == Certainty::Always;
        row.is_lookup = is_sure && on_conflict.arbiters == [table.id];
        for arbiter in &on_conflict.arbiters {
            let key = key_of(arbiter).unwrap_or_default();
            let mut met = row.clone();
            met.cells.retain(|(column, _)| key.contains(column));
            met.hints.clear();
            met.effect.kind = Kind::Read;
            met.effect.reads = Columns::EXISTENCE;
            // PostgreSQL finds the duplicate in the index, and takes no predicate lock for that.
            met.effect.is_tracked = !self.deriver.protocol.is_postgres;
            if let Some(unique) = table.uniques.iter().find(|unique| unique.hidden == *arbiter) {
                let mut entry = self.entry(unique, &met, Kind::Read, &met.cells);
                (entry.effect.reads, entry.effect.is_tracked) = (Columns::ALL, met.effect.is_tracked);
                // While the row is locked, nobody can take its entry away.
                entry.effect.held = if on_conflict.update.is_some() { Held::Yes } else { Held::No };
                self.add(entry);
            }
            let Some(update) = &on_conflict.update else {
                if *arbiter == table.id {
                    self.add(met);
                }
                continue;
            };
            (met.effect.reads, met.effect.uses_values) = (Columns::ALL, true);
            (met.effect.lock, met.effect.held) = (Some(Strength::NoKeyUpdate), Held::Yes);
            if !update.conditions.is_empty() {
                self.add(met.clone());
            } else if is_sure && on_conflict.arbiters.len() == 1 {
                // One way or the other, it writes the row that has this key.
                met.certainty = Certainty::Always;
            }
            met.effect.writes = Columns::ALL;
            self.assign(&mut met, &update.assignments, first);
            self.update_row(met, &mut Cascaded::new());
        }
        self.insert_row(row);
    }

    pub(super) fn insert_row(&mut self, row: Access) {
        // A check looks at its own row alone, and an obstacle keeps the statement from being compiled.
        let TableDef {
            id: _,
            name: _,
            columns: _,
            primary_key: _,
            uniques,
            checks: _,
            foreign_keys,
            indexes: _,
            unique_for: _,
            obstacles: _,
            exclusions: _,
            steps: _,
            ignores_foreign_keys: _,
        } = self.table(&row);
        for unique @ Unique { name: _, hidden: _, parts: _, only_if, equates_nulls: _ } in uniques {
            let entry = self.entry(unique, &row, Kind::Insert, &row.cells);
            let certainty = if only_if.is_none() { row.certainty } else { Certainty::Maybe };
            self.add_whole(Kind::Insert, Access { certainty, ..entry });
        }
        foreign_keys.iter().for_each(|key| self.check_parent(key, &row, row.certainty));
        self.add_whole(Kind::Insert, row);
    }

    fn update_row(&mut self, mut row: Access, cascaded: &mut Cascaded) {
        let (table, changes) = (self.table(&row), row.effect.changes);
        let changes_any = |columns: &[ColumnId]| columns.iter().any(|column| changes.has(*column));
        row.effect.kind = Kind::Update;
        let after: Cells = row.cells_after().collect();
        if changes_any(table.key_columns()) {
            let moved = self.access(Kind::Insert, table, after);
            self.insert_row(moved);
            // The key may also stay as it is.
            self.add_update(Access { certainty: Certainty::Maybe, is_exhaustive: false, ..row.clone() });
            return self.delete_row(row, Some(changes), cascaded);
        }
        for unique in table.uniques.iter().filter(|unique| unique.deciding_columns().meets(changes)) {
            for (kind, cells) in [(Kind::Delete, &row.cells), (Kind::Insert, &after)] {
                let entry = self.entry(unique, &row, kind, cells);
                self.add_whole(kind, entry);
            }
        }
        for key in table.foreign_keys.iter().filter(|key| changes_any(&key.columns)) {
            self.check_parent(key, &row, Certainty::Maybe);
        }
        self.see_to_children(&row, Some(changes), cascaded);
        self.add_update(row);
    }

    /// With `changes`, the row lives on under another key.
    fn delete_row(&mut self, row: Access, changes: Option<Columns>, cascaded: &mut Cascaded) {
        for unique in &self.table(&row).uniques {
            let entry = self.entry(unique, &row, Kind::Delete, &row.cells);
            self.add_whole(Kind::Delete, entry);
        }
        self.see_to_children(&row, changes, cascaded);
        self.add_whole(Kind::Delete, Access { assigned: Cells::new(), ..row });
    }

    fn add_update(&mut self, mut row: Access) {
        row.effect.writes = self.deriver.conflicts.widen(row.effect.writes);
        (row.effect.held, row.effect.sight) = (Held::Yes, Sight::Statement);
        self.add(row);
    }

    /// Adds an insert or a delete, which writes every column.
    fn add_whole(&mut self, kind: Kind, mut row: Access) {
        let effect = &mut row.effect;
        (effect.kind, effect.writes, effect.changes, effect.held) =
            (kind, Columns::ALL, Columns::ALL, Held::Yes);
        effect.lock = effect.lock.or(Some(Strength::Update));
        let is_outside = kind == Kind::Insert && self.deriver.protocol.is_postgres;
        effect.sight = if is_outside { Sight::Everything } else { Sight::Statement };
        self.add(row);
    }

    fn check_parent(&mut self, key: &ForeignKey, child: &Access, certainty: Certainty) {
        // The check is made at the end of the statement.
        let ForeignKey {
            name: _,
            columns,
            parent,
            parent_columns,
            on_delete: _,
            on_update: _,
            is_deferred: _,
            has_no_action: _,
            vouches: _,
        } = key;
        let (parent, after) = (self.deriver.schema.table(*parent), child.cells_after().collect::<Cells>());
        let mut read = self.access(Kind::Read, parent, mapped(&after, columns, parent_columns));
        read.hints = mapped(&child.hints, columns, parent_columns);
        read.effect.reads = with_existence(parent_columns);
        read.certainty = certainty;
        // The other engines look again at the commit, by when the parent may have gone and come back.
        if self.deriver.protocol.is_postgres {
            (read.effect.lock, read.effect.held) = (Some(Strength::KeyShare), Held::Yes);
        }
        self.add(read);
    }

    /// What the children of `parent` undergo when it is deleted, or when these columns of it change.
    fn see_to_children(&mut self, parent: &Access, changes: Option<Columns>, cascaded: &mut Cascaded) {
        for (child, key) in self.deriver.schema.children(parent.effect.table) {
            if changes.is_some_and(|changes| !key.parent_columns.iter().any(|column| changes.has(*column))) {
                continue;
            }
            let mut miss =
                self.access(Kind::Miss, child, mapped(&parent.cells, &key.parent_columns, &key.columns));
            miss.effect.reads = with_existence(&key.columns);
            if self.deriver.protocol.is_postgres {
                // A new child needs a lock on the parent, which this transaction has.
                (miss.effect.held, miss.effect.sight) = (Held::Yes, Sight::Everything);
            }
            let step = (child.id, key.name.clone(), changes.is_some());
            let repeats = cascaded.iter().filter(|earlier| **earlier == step).count();
            if repeats > 0 {
                // The second round stands for all later ones, whose parents are other rows.
                miss.cells.clear();
            }
            if repeats > 1 {
                continue;
            }
            cascaded.push(step);
            self.add(miss.clone());
            let mut row = miss;
            (row.effect.reads, row.effect.uses_values, row.effect.lock) =
                (Columns::ALL, true, Some(Strength::NoKeyUpdate));
            match (if changes.is_some() { key.on_update } else { key.on_delete }, changes) {
                (Reaction::Refuse, _) => {}
                (Reaction::Cascade, None) => self.delete_row(row, None, cascaded),
                (Reaction::Cascade, Some(_)) | (Reaction::SetNull, _) => {
                    (row.effect.writes, row.effect.changes) =
                        (Columns::ALL, key.columns.iter().copied().collect());
                    self.update_row(row, cascaded);
                }
            }
        }
    }

    /// The access to the entry that a row with `cells` has in the table of a unique constraint.
    fn entry(&mut self, unique: &Unique, row: &Access, kind: Kind, cells: &[(ColumnId, Term)]) -> Access {
        let parts = |cells: &[(ColumnId, Term)]| {
            let part = |(to, part): (ColumnId, &Expr)| {
                let Expr::Slot(from) = part else { return None };
                Some((to, cell(cells, ColumnId(*from as u16))?))
            };
            (0..).map(ColumnId).zip(&unique.parts).filter_map(part).collect()
        };
        let entry = self.access(kind, self.deriver.schema.table(unique.hidden), parts(cells));
        Access { hints: parts(&row.hints), ..entry }
    }
}

impl<'d> Reader<'_, 'd> {
    fn table(&self, access: &Access) -> &'d TableDef {
        self.deriver.schema.table(access.effect.table)
    }
}

/// The values that `cells` has in the columns `from`, as those of the columns `to`.
fn mapped(cells: &[(ColumnId, Term)], from: &[ColumnId], to: &[ColumnId]) -> Cells {
    from.iter().zip(to).filter_map(|(from, to)| Some((*to, cell(cells, *from)?))).collect()
}

fn with_existence(columns: &[ColumnId]) -> Columns {
    columns.iter().copied().collect::<Columns>() | Columns::EXISTENCE
}
