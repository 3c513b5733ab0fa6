//! What a write locks in each index, and what its rollback leaves behind.

use super::locks::{Lock, Reach};
use super::records::{Record, indexes_of, unique_keys};
use super::{Level, MariaDb};
use crate::{
    Answer, ColumnId, Context, Database, Intent, Key, Predicate, Purpose, Search, TableId, TxnId, Value,
    Version,
};

/// The key in `table` that `columns` of `new` make, if they have changed and none is null.
fn new_key(table: TableId, columns: &[ColumnId], old: &Version, new: &Version) -> Option<Key> {
    let key =
        |version: &Version| version.row.map(|row| Key::new(table, columns.iter().map(|it| row[it.index()])));
    key(new).filter(|&it| Some(it) != key(old) && !it.values().contains(&Value::Null))
}

impl MariaDb {
    /// The duplicate check of an insert, which makes the record if there is none.
    pub(super) fn check_key(
        &mut self,
        cx: &mut Context,
        txn: TxnId,
        key: Key,
        purpose: Purpose,
    ) -> Answer<Version> {
        let record = Record::clustered(key);
        let unique_for = cx.db.table(key.table()).unique_for;
        self.locks.announce(txn, unique_for.unwrap_or(key.table()), true);
        if self.records.exists(cx.db, record) {
            let reach = match unique_for {
                Some(_) => Reach::NextKey,
                None => self.ensure_unchanged(txn, key).map(|()| Reach::Record)?,
            };
            self.locks.acquire(
                cx,
                Lock::new(txn, record, reach, purpose == Purpose::UpdateDuplicate),
                true,
            )?;
        }
        let current = self.current(cx.db, txn, key);
        if current.row.is_none() {
            self.take_record(cx, txn, record)?;
        }
        Ok(current)
    }

    /// Gets ready to write `record`, making it first if need be.
    pub(super) fn take_record(&mut self, cx: &mut Context, txn: TxnId, record: Record) -> Answer {
        if !self.records.exists(cx.db, record) {
            let next = self.records.after(cx.db, record);
            self.locks.acquire(cx, Lock::new(txn, next, Reach::InsertIntention, true), true)?;
            self.records.add(txn, record);
            self.locks.split_gap(record, next);
        }
        let lock = Lock { implicit: true, ..Lock::new(txn, record, Reach::Record, true) };
        self.locks.acquire(cx, lock, true).map(drop)
    }

    /// Removes the records that `txn` has added.
    pub(super) fn take_back(&mut self, db: &Database, txn: TxnId, statement_only: bool) {
        while let Some(record) = self.records.take_back(txn, statement_only) {
            // Below repeatable read only the shared locks of constraint checks guard gaps.
            let survives = |lock: &Lock| {
                !lock.exclusive
                    || matches!(self.txns[lock.txn].level, Level::RepeatableRead | Level::Serializable)
            };
            self.locks.merge_gap(record, self.records.after(db, record), survives);
        }
    }

    /// Moves a row's records in the secondary indexes. The server checks unique and foreign keys
    /// first, so a row that its statement is about to refuse gets no records.
    pub(super) fn update_indexes(
        &mut self,
        cx: &mut Context,
        txn: TxnId,
        old: Version,
        new: Version,
    ) -> Answer {
        let (db, table) = (cx.db, new.key.table());
        for entry in
            unique_keys(db, table).filter_map(|(hidden, columns)| new_key(hidden, columns, &old, &new))
        {
            if self.records.exists(db, Record::clustered(entry)) {
                self.locks.acquire(
                    cx,
                    Lock::new(txn, Record::clustered(entry), Reach::NextKey, false),
                    true,
                )?;
            }
            // An owner that is gone is this row, which is moving to another key.
            let owner = db.owner_of(&self.current(db, txn, entry));
            if owner.is_some_and(|owner| self.current(db, txn, owner).row.is_some()) {
                return Ok(());
            }
        }
        for reference in &db.table(table).references {
            let Some(parent) = new_key(reference.parent, &reference.columns, &old, &new) else { continue };
            let search = Search::new(Predicate::lookup(parent, None), Intent::Constraint);
            let found = self.walk(txn, &search).map(|walk| self.locking_next(cx, walk, None)).transpose()?;
            // A row of the same table can get its parent from the same statement.
            let is_own = db.table(reference.parent).unique_for.unwrap_or(reference.parent) == table;
            if found.flatten().is_none_or(|parent| parent.row.is_none()) && !is_own {
                return Ok(());
            }
        }
        for index in indexes_of(db, table).skip(1) {
            let [from, to] = [old, new].map(|version| Record::of(db, index, &version));
            if from != to {
                from.into_iter().chain(to).try_for_each(|record| self.take_record(cx, txn, record))?;
            }
        }
        Ok(())
    }
}
