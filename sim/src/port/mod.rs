//! A running statement's way to the engine.
//!
//! The port stamps writes, notes what searches saw, checks the engine's answers, and keeps a journal
//! of them. A statement that had to wait is run again from its start against that journal, so
//! statements are straight-line code and a waiting one is plain data.

mod outside;
mod pauses;
mod reads;
mod seen;

use std::cell::Cell;

pub(crate) use pauses::{Pace, Passing, Progress, Rivals, Touch};
pub use pauses::{PlanChoice, Planned, Topic};
use rustc_hash::FxHashMap;
use seen::Seen;
use txplore_checker::Anomaly;
use txplore_engine::{
    ColumnRange, Context, Database, Engine, Key, Purpose, Row, Search, Server, Stamp, Stop, Strength,
    TableId, TxnId, Value, Version,
};

use crate::log::{Log, ObservedVersion};
use crate::session::locks::LockMode;
use crate::world::Extras;
use crate::{ClientId, Halt, Output, Statement};

/// An answer of the engine to a statement that is not finished.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Reply {
    Done,
    Row(Version),
    Busy(Key),
    Replaced(Stamp),
    /// A named lock was not free, or not held.
    Refused,
    Number(i64),
    /// No answer, but the last entry of a statement that pauses before a request.
    PausedBefore(Touch),
    /// No answer, but the last entry of a statement that stopped in mid-step for the choice of a plan.
    Interrupted(Progress),
}

/// An open search.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cursor(usize);

/// A row that matches a search.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Found {
    /// Which row.
    pub key: Key,
    /// Its contents.
    pub row: Row,
    version: Version,
}

/// What a statement learns from the rows that its search finds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Use {
    /// Their values: it returns them or computes with them.
    Values,
    /// Only that they match, as in a delete or an update to constants.
    Existence,
}

/// Which of the rows that match a search the statement's result depends on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extent {
    /// All of them.
    All,
    /// None after this key, as with a `limit` in key order.
    UpTo(Key),
    /// None outside this range, as with a `limit` in the order of its column.
    Within(ColumnRange),
}

#[derive(Clone, Copy, Debug)]
struct OpenSearch {
    search: Search,
    usage: Use,
    last: Option<Version>,
    exhausted: bool,
    extent: Option<Extent>,
    /// It finds the rows of this many of the statement's writes, and passes over the others.
    writes_before: usize,
}

/// The keys that a statement has written, in order.
#[derive(Debug, Default)]
struct Written {
    keys: Vec<Key>,
    /// The last place of each key, once there are too many to search.
    places: FxHashMap<Key, usize>,
    /// The last answer of `writes_to`: its table, how many keys there were, and the count.
    counted: Cell<Option<(TableId, usize, usize)>>,
}

impl Written {
    const FEW: usize = 16;

    #[inline]
    fn push(&mut self, key: Key) {
        if self.keys.len() >= Written::FEW {
            self.places.insert(key, self.keys.len());
        }
        self.keys.push(key);
    }

    #[inline]
    fn has_since(&self, first: usize, key: Key) -> bool {
        first < self.keys.len()
            && (self.keys.iter().take(Written::FEW).skip(first).any(|&written| written == key)
                || (self.keys.len() > Written::FEW && self.places.get(&key).is_some_and(|&at| at >= first)))
    }

    #[inline]
    fn clear(&mut self) {
        if self.keys.len() > Written::FEW {
            self.places.clear();
        }
        self.keys.clear();
        self.counted.set(None);
    }
}

/// A port's buffers, kept between statements.
#[derive(Debug, Default)]
pub struct StatementBuffers {
    pub(crate) journal: Vec<Reply>,
    searches: Vec<OpenSearch>,
    /// For each of `searches`. Those past the last are kept for their allocations.
    seen: Vec<Seen>,
    observed: Vec<ObservedVersion>,
    written: Written,
    /// The numbers that the statement has taken from a sequence and not used yet.
    reserved: std::ops::Range<i64>,
    /// The tables that some client locks as a whole, each with the mode that the statement has taken.
    guarded: Vec<(TableId, Option<LockMode>)>,
    /// Set for a step that goes past pauses. It counts them.
    pub(crate) passing: Option<(Passing, u32)>,
    /// The rows written since they were last weighed, if the search does that.
    pub(crate) new_rows: Option<Vec<Row>>,
    /// Whether to keep `output`, `faults` and `plans`, which only people need.
    pub tracing: bool,
    /// The result of the last statement.
    pub output: Option<Output>,
    /// A sentence for each fault of the engine that was noticed.
    pub faults: Vec<(Anomaly, String)>,
    /// What each option means, if the statement has stopped for the choice of a plan.
    pub(crate) plans: Vec<String>,
    /// What the step did, if the statement has paused.
    progress: Progress,
    /// Whether `was_private` is wanted of a statement that runs in one step.
    pub(crate) is_watched: bool,
    /// Whether the last statement came to its end in a step that nobody else could notice or affect.
    pub(crate) was_private: bool,
    /// Why the model cannot vouch for the last statement.
    pub(crate) uncovered: Option<&'static str>,
}

/// How statements are run.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Manner {
    pub pace: Pace,
    pub unordered_scans: bool,
    pub server: Option<Server>,
    /// Whose rules for errors and transaction blocks hold.
    pub sessions: Option<Server>,
    /// See [`Settings::merges_numbers`](crate::Settings::merges_numbers).
    pub merges_numbers: bool,
}

/// See the module's documentation.
pub struct StatementContext<'a, 'db> {
    pub(crate) engine: &'a mut dyn Engine,
    pub(crate) cx: &'a mut Context<'db>,
    pub(crate) log: &'a mut Log,
    pub(crate) extras: &'a mut Option<Box<Extras>>,
    pub(crate) buffers: &'a mut StatementBuffers,
    pub(crate) manner: Manner,
    pub(crate) client: ClientId,
    pub(crate) txn: TxnId,
    pub(crate) restarts: u8,
    /// How much of the journal this run of the statement has used.
    pub(crate) replayed: usize,
    pub(crate) progress: Progress,
}

/// What a statement asks for, as far as its pauses depend on it.
#[derive(Clone, Copy)]
enum Request<'s> {
    Start,
    Next {
        search: &'s Search,
        is_first: bool,
    },
    Claim(Key, Strength),
    Write(Key),
    /// It uses the sequence of this table.
    Number(TableId),
    NamedLock,
}

impl<'db> StatementContext<'_, 'db> {
    /// The schema, and the rows that exist at first.
    pub fn db(&self) -> &'db Database {
        self.cx.db
    }

    /// The transaction that the statement runs in.
    pub fn txn(&self) -> TxnId {
        self.txn
    }

    /// The server that the engine models, if any.
    pub fn server(&self) -> Option<Server> {
        self.manner.server
    }

    /// Whether searches find rows in key order, so that one may stop early.
    pub fn scans_in_key_order(&self) -> bool {
        !self.manner.unordered_scans
    }

    /// On a server model, whether a read without a locking clause leaves locks of any kind.
    pub fn guards_reads(&self, purpose: Purpose) -> bool {
        self.engine.guards_reads(self.txn, purpose)
    }

    /// Starts a search. It never finds what the statement writes after this call.
    #[inline]
    pub fn open(&mut self, search: Search, usage: Use) -> Cursor {
        let writes_before = self.buffers.written.keys.len();
        let open = OpenSearch { search, usage, last: None, exhausted: false, extent: None, writes_before };
        match self.buffers.seen.get_mut(self.buffers.searches.len()) {
            Some(spare) => spare.clear(),
            None => self.buffers.seen.push(Seen::default()),
        }
        self.buffers.searches.push(open);
        Cursor(self.buffers.searches.len() - 1)
    }

    /// Has a search pass over the rows that the statement wrote before it was opened, too.
    pub fn skip_own_writes(&mut self, cursor: Cursor) {
        self.buffers.searches[cursor.0].writes_before = 0;
    }

    /// The next row that matches. After [`Stop::Busy`] the search can go on with the row after.
    #[inline]
    pub fn next(&mut self, cursor: Cursor) -> Result<Option<Found>, Halt> {
        if self.buffers.searches[cursor.0].exhausted { Ok(None) } else { self.search_on(cursor) }
    }

    fn search_on(&mut self, cursor: Cursor) -> Result<Option<Found>, Halt> {
        loop {
            let OpenSearch { search, last, exhausted, writes_before, .. } = self.buffers.searches[cursor.0];
            if exhausted {
                return Ok(None);
            }
            if !self.buffers.guarded.is_empty() {
                self.use_table(search.predicate.table(), search.intent)?;
            }
            let reply = self.ask(Request::Next { search: &search, is_first: last.is_none() }, |port| {
                let next = port.engine.next(port.cx, port.txn, &search, last.as_ref())?;
                Ok(next.map_or(Reply::Done, Reply::Row))
            })?;
            let open = &mut self.buffers.searches[cursor.0];
            open.exhausted =
                reply == Reply::Done || (search.predicate.key().is_some() && !self.manner.unordered_scans);
            match reply {
                Reply::Busy(key) => {
                    open.last = Some(self.cx.db.initial(key));
                    return Err(self.pass_over(cursor, key));
                }
                Reply::Row(version) => {
                    open.last = Some(version);
                    if self.buffers.written.has_since(writes_before, version.key) {
                        continue;
                    }
                    let found = self.note(cursor, version);
                    if found.is_some() {
                        return Ok(found);
                    }
                }
                _ => return Ok(None),
            }
        }
    }

    /// Takes hold of a row before the statement writes it or returns it from a locking read. The
    /// row may have changed meanwhile, and even its key: use the one returned, or none if it no
    /// longer matches.
    pub fn claim(&mut self, cursor: Cursor, found: Found, strength: Strength) -> Result<Option<Found>, Halt> {
        let search = self.buffers.searches[cursor.0].search;
        let reply = self.ask(Request::Claim(found.key, strength), |port| {
            port.engine.claim(port.cx, port.txn, &search, found.version, strength).map(Reply::Row)
        })?;
        match reply {
            Reply::Row(version) if version == found.version => Ok(Some(found)),
            Reply::Row(version) if version.key != found.key => Ok(self.note_move(cursor, found.key, version)),
            Reply::Row(version) => {
                self.forget(cursor, version.key);
                Ok(self.note(cursor, version))
            }
            Reply::Replaced(stamp) => {
                self.forget(cursor, found.key);
                self.note_both_missed(cursor, found.key, [found.version.stamp, stamp]);
                Ok(None)
            }
            _ => Err(self.pass_over(cursor, found.key)),
        }
    }

    /// Tells a server model that the statement has no use for the row that it has just found.
    #[doc(hidden)]
    pub fn reject(&mut self, found: Found) -> Result<(), Halt> {
        let reject = |port: &mut Self| {
            port.engine.reject(port.cx, port.txn, found.key);
            Ok(Reply::Done)
        };
        self.ask(Request::Claim(found.key, Strength::Update), reject).map(drop)
    }

    /// Says what the statement's result depends on. For a search that is left before its end the
    /// default is the rows that it has come to.
    pub fn limit_to(&mut self, cursor: Cursor, extent: Extent) {
        self.buffers.searches[cursor.0].extent = Some(extent);
    }

    /// Inserts or updates the row at `key`, or with `None` deletes it.
    #[inline]
    pub fn write(&mut self, key: Key, row: Option<Row>) -> Result<(), Halt> {
        self.store(key, row, None)
    }

    /// Says that the writes which follow are a cascade that runs ahead of its row in `parent`, or no longer are.
    #[doc(hidden)]
    pub fn cascade_from(&mut self, parent: Option<TableId>) {
        self.cx.cascades_from = parent;
    }

    /// Deletes the row at `key`, which the statement goes on to insert at `to`.
    pub fn move_away(&mut self, key: Key, to: Key) -> Result<(), Halt> {
        self.store(key, None, Some(to))
    }

    fn store(&mut self, key: Key, row: Option<Row>, moves_to: Option<Key>) -> Result<(), Halt> {
        if !self.buffers.guarded.is_empty() {
            self.use_table(key.table(), txplore_engine::Intent::Update)?;
        }
        self.ask(Request::Write(key), |port| {
            let version = Version { key, row, stamp: port.log.next_stamp(port.txn, port.restarts, key) };
            match moves_to {
                None => port.engine.write(port.cx, port.txn, version)?,
                Some(to) => port.engine.move_away(port.cx, port.txn, version, to)?,
            }
            if let Some(extras) = port.extras {
                let seen = |reply: &Reply| match reply {
                    Reply::Row(seen) if seen.key == key => Some(seen.row),
                    _ => None,
                };
                extras.savepoints.note_write(port.txn, key, || {
                    let own = port.log.last_write(port.txn, key).map(|write| write.row);
                    own.or_else(|| port.buffers.journal.iter().rev().find_map(seen)).flatten()
                });
            }
            port.log.wrote(version);
            port.buffers.new_rows.iter_mut().for_each(|rows| rows.extend(row));
            Ok(Reply::Done)
        })?;
        self.buffers.written.push(key);
        Ok(())
    }

    /// The row that this transaction last wrote at `key`, unless it wrote none or deleted it.
    pub fn own_row(&self, key: Key) -> Option<Row> {
        self.log.last_write(self.txn, key).and_then(|write| write.row)
    }

    /// How often earlier statements of this transaction wrote `key`.
    pub fn earlier_writes(&self, key: Key) -> usize {
        self.log.own_writes(self.txn, key).filter(|write| !write.unfinished).count()
    }

    /// A key for a new row of a table without a primary key. It sorts after the set-up's rows, which
    /// are numbered `(0, n)`.
    pub fn fresh_key(&self, table: TableId) -> Key {
        Key::new(table, [Value::Int(i64::from(self.txn.0) + 1), Value::Int(self.writes_to(table) + 1)])
    }

    fn writes_to(&self, table: TableId) -> i64 {
        let Written { keys, counted, .. } = &self.buffers.written;
        let earlier =
            || self.log.writes_of(self.txn).filter(|it| !it.unfinished && it.key.table() == table).count();
        let (_, from, known) =
            counted.get().filter(|it| it.0 == table).unwrap_or_else(|| (table, 0, earlier()));
        let count = known + keys[from..].iter().filter(|key| key.table() == table).count();
        counted.set(Some((table, keys.len(), count)));
        count as i64
    }

    /// Gives the statement's result. `output` is called only when someone will look at it.
    #[inline]
    pub fn report(&mut self, output: impl FnOnce() -> Output) {
        if self.buffers.tracing {
            self.buffers.output = Some(output());
        }
    }

    /// Says that a server could do something with this statement that the search does not try.
    pub fn leave_uncovered(&mut self, reason: &'static str) {
        self.buffers.uncovered = Some(reason);
    }

    /// Whether anyone will read the statement's result or the text of its error.
    pub fn is_tracing(&self) -> bool {
        self.buffers.tracing
    }

    /// Answers from the journal if the statement came this far before, else from the engine.
    #[inline]
    fn ask(
        &mut self,
        request: Request,
        mut send: impl FnMut(&mut Self) -> Result<Reply, Stop>,
    ) -> Result<Reply, Halt> {
        let reply = if let Some(&known) = self.buffers.journal.get(self.replayed) {
            known
        } else {
            let is_followed = self.manner.pace != Pace::Statement || self.buffers.is_watched;
            let is_shared = is_followed && self.pause_before(request)?;
            let reply = loop {
                match send(self) {
                    Ok(reply) => break reply,
                    Err(Stop::Busy(key)) => break Reply::Busy(key),
                    Err(Stop::Replaced(stamp)) => break Reply::Replaced(stamp),
                    Err(_) if self.cx.asks_for_size => self.choose_size()?,
                    Err(stop) => return Err(stop.into()),
                }
            };
            if is_shared {
                self.note_progress(request, reply);
            }
            if let Reply::Row(version) = reply
                && let Some(fault) = self.log.audit(self.cx.db, self.txn, &version)
            {
                self.fault(fault, version.key);
            }
            self.buffers.journal.push(reply);
            reply
        };
        self.replayed += 1;
        Ok(reply)
    }

    #[cold]
    fn fault(&mut self, fault: Anomaly, key: Key) {
        self.log.faults.insert(fault);
        if self.buffers.tracing {
            let sentence = format!("{} The row is {}.", fault.meaning(), self.cx.db.name_key(key));
            self.buffers.faults.push((fault, sentence));
        }
    }

    #[inline]
    pub(crate) fn start(&mut self, reaches_engine: bool) -> Result<(), Halt> {
        self.buffers.forget_statement();
        self.buffers.written.clear();
        self.buffers.reserved = 0..0;
        self.buffers.guarded.clear();
        if !reaches_engine {
            return Ok(());
        }
        let start = |port: &mut Self| port.engine.start_statement(port.cx, port.txn).map(|()| Reply::Done);
        self.ask(Request::Start, start).map(drop)
    }

    #[inline]
    pub(crate) fn finish(&mut self, statement: &dyn Statement) -> Result<(), Halt> {
        self.log_reads()?;
        self.buffers.was_private = self.progress == Progress::Nothing;
        self.log_columns(statement);
        self.log.finish_statement(self.txn);
        self.engine.end_statement(self.cx, self.txn);
        if self.extras.as_mut().is_some_and(|extras| extras.locks.end_statement(self.txn)) {
            self.cx.wake_waiters();
        }
        Ok(())
    }
}
