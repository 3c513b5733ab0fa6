//! Where a statement stops to let others run, and where it stops for the choice of a plan.
//!
//! A server runs a statement as many small actions, and others can come between any two. Most of
//! them commute with everything, such as a read in a snapshot. So a step goes on until it is about
//! to make a second request that others could notice or affect.

use std::hash::{BuildHasher, Hash};

use rustc_hash::FxBuildHasher;
use txplore_engine::{Database, Key, Purpose, Server, TableId};

use super::{Reply, Request, StatementBuffers, StatementContext};
use crate::Halt;

/// How much of a statement is one step.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Pace {
    #[default]
    Statement,
    /// Its work on one row.
    Row,
    /// One request that others can notice or affect. Only for the server models.
    Request,
}

/// What a step has done so far that others can notice or affect.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) enum Progress {
    #[default]
    Nothing,
    Row(Key),
    /// It has a shared lock on the row at most. Another statement can get one too before either upgrades.
    SharedRow(Key),
    Other,
}

/// Who can notice or affect a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Touch {
    Anyone,
    /// Those who write the table.
    Reads(TableId),
    /// Those who use the table, or write one that it refers to.
    Writes(TableId),
}

/// The tables that other clients may use, each with whether it may be written or locked.
#[derive(Debug, Default)]
pub(crate) struct Rivals(pub Vec<(TableId, bool)>);

impl Rivals {
    pub fn can_tell(&self, db: &Database, touch: Touch) -> bool {
        // A unique constraint is locked and changed together with its table.
        let whole = |table: TableId| db.table(table).unique_for.unwrap_or(table);
        self.0.iter().any(|&(other, writes)| match touch {
            Touch::Anyone => true,
            Touch::Reads(table) => writes && whole(other) == whole(table),
            Touch::Writes(table) => {
                let mut parents = db.table(whole(table)).references.iter().map(|it| whole(it.parent));
                whole(other) == whole(table) || (writes && parents.any(|parent| parent == whole(other)))
            }
        })
    }
}

/// Which pauses a statement goes past.
#[derive(Debug)]
pub(crate) enum Passing {
    /// Those that none of them can tell.
    UnnoticedBy(Rivals),
    /// The next so many, unless somebody is to be woken or aborted first.
    Count(u32),
}

/// What a choice is about, as far as the text of a statement shows it. Once no statement that is still
/// to run has the topic, the choice is forgotten, so that runs which differ only in past plans merge.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Topic(u64);

impl Topic {
    /// Of a choice that holds to the end of the run.
    pub const LASTING: Topic = Topic(0);

    pub fn of(what: impl Hash) -> Topic {
        Topic(FxBuildHasher.hash_one(what) | 1)
    }

    /// One question on this topic. A planner gives the same answer each time that it is asked the same.
    pub fn asking(self, question: impl Hash) -> Planned {
        Planned { topic: self, question: FxBuildHasher.hash_one(question) }
    }
}

/// Stands for what is planned.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Planned {
    pub(crate) topic: Topic,
    question: u64,
}

/// A choice among the plans that a server could have for a search or a statement.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PlanChoice {
    pub(crate) subject: Planned,
    pub(crate) options: u8,
}

impl Request<'_> {
    fn shares(self) -> bool {
        match self {
            Request::Next { search, .. } => !search.intent.is_exclusive(),
            Request::Claim(_, strength) => !strength.is_exclusive(),
            _ => false,
        }
    }

    fn key(self) -> Option<Key> {
        match self {
            Request::Next { search, .. } => search.predicate.key(),
            Request::Claim(key, _) | Request::Write(key) => Some(key),
            Request::Start | Request::Number(_) | Request::NamedLock => None,
        }
    }
}

impl StatementContext<'_, '_> {
    /// Whether the search tries each plan that the server could have.
    pub fn tries_plans(&self) -> bool {
        self.cx.tries_choices
    }

    /// Picks one of `options` plans for `subject`, the likeliest being 0. `name` describes one for people.
    pub fn choose_plan(
        &mut self,
        subject: Planned,
        options: usize,
        name: &dyn Fn(usize) -> String,
    ) -> Result<usize, Halt> {
        if options <= 1 || !self.tries_plans() {
            return Ok(0);
        }
        let choice = PlanChoice { subject, options: options.min(u8::MAX.into()) as u8 };
        if let Some(&(_, chosen)) = self.extras.iter().flat_map(|it| &it.plans).find(|it| it.0 == choice) {
            return Ok(chosen.into());
        }
        if self.buffers.tracing {
            self.buffers.plans = (0..options).map(name).collect();
        }
        self.buffers.journal.push(Reply::Interrupted(self.progress));
        Err(Halt::Choose(choice))
    }

    /// Tells the engine how large tables are, which is one choice for a whole run.
    #[cold]
    pub(super) fn choose_size(&mut self) -> Result<(), Halt> {
        self.cx.asks_for_size = false;
        let names = ["has tables of one page", "has tables so large that these rows share no page"];
        let chosen =
            self.choose_plan(Topic::LASTING.asking("size"), names.len(), &|at| names[at].to_owned())?;
        self.engine.assume_large_tables(chosen == 1);
        Ok(())
    }

    /// Ends the step if it is used up. Otherwise says whether `request` counts towards it.
    pub(super) fn pause_before(&mut self, request: Request) -> Result<bool, Halt> {
        let is_same_row = request.key().is_some_and(|key| {
            self.progress == Progress::Row(key)
                || (self.progress == Progress::SharedRow(key) && request.shares())
        });
        if self.manner.pace == Pace::Row {
            return if self.progress == Progress::Nothing || is_same_row || self.passes(Touch::Anyone) {
                Ok(true)
            } else {
                Err(Halt::Pause)
            };
        }
        if self.is_private(request) {
            return Ok(false);
        }
        if self.manner.pace == Pace::Statement {
            return Ok(true);
        }
        let db = self.cx.db;
        let touch = match request {
            // InnoDB has the row before it changes the other indexes, and a search through one of them
            // takes its locks in the opposite order.
            Request::Write(key)
                if self.server() == Some(Server::MariaDb) && has_other_indexes(db, key.table()) =>
            {
                Touch::Writes(key.table())
            }
            _ if is_same_row => return Ok(true),
            Request::Next { search, .. } if search.intent != txplore_engine::Intent::Read => {
                Touch::Writes(search.predicate.table())
            }
            // It may be the read that makes the view, which every commit affects.
            Request::Next { search, .. } if self.guards_reads(search.purpose) => {
                Touch::Reads(search.predicate.table())
            }
            Request::Claim(key, _) | Request::Write(key) => Touch::Writes(key.table()),
            Request::Number(table) => Touch::Writes(table),
            Request::Start | Request::Next { .. } | Request::NamedLock => Touch::Anyone,
        };
        self.pause_if_used(touch).map(|()| true)
    }

    /// Whether `request` would do the same at any later time, and nobody else notices it.
    fn is_private(&self, request: Request) -> bool {
        match request {
            Request::Start => self.engine.starts_privately(self.txn),
            Request::Next { search, is_first } => {
                self.engine.reads_privately(self.cx.db, self.txn, search, is_first)
            }
            _ => false,
        }
    }

    /// Others can still meet the locks of a statement that is about to fail.
    pub(crate) fn pause_before_error(&mut self) -> Result<(), Halt> {
        if self.manner.pace == Pace::Request { self.pause_if_used(Touch::Anyone) } else { Ok(()) }
    }

    fn pause_if_used(&mut self, touch: Touch) -> Result<(), Halt> {
        if self.progress == Progress::Nothing || self.passes(touch) {
            return Ok(());
        }
        self.buffers.journal.push(Reply::PausedBefore(touch));
        self.buffers.progress = self.progress;
        Err(Halt::Pause)
    }

    /// Whether the statement goes past a pause here, as if its next step began.
    fn passes(&mut self, touch: Touch) -> bool {
        let Some((passing, passed)) = &mut self.buffers.passing else { return false };
        let goes_on = match passing {
            Passing::UnnoticedBy(rivals) => !rivals.can_tell(self.cx.db, touch),
            Passing::Count(most) => passed < most && !self.cx.concerns_others(),
        };
        if goes_on {
            (*passed, self.progress) = (*passed + 1, Progress::Nothing);
        }
        goes_on
    }

    pub(super) fn note_progress(&mut self, request: Request, reply: Reply) {
        let is_shared = self.manner.pace == Pace::Request && request.shares();
        let at_row = |key| {
            if is_shared && self.progress != Progress::Row(key) {
                Progress::SharedRow(key)
            } else {
                Progress::Row(key)
            }
        };
        let is_unlocked = self.server() == Some(Server::Postgres)
            && match request {
                // `on conflict do nothing` takes no lock on the row that it finds.
                Request::Next { search, .. } if search.intent == txplore_engine::Intent::Insert => {
                    search.purpose == Purpose::SkipDuplicate
                        && matches!(reply, Reply::Row(found) if found.row.is_some())
                }
                // A serializable read is noted first, and its row is locked later.
                Request::Next { search, .. } => self.guards_reads(search.purpose),
                _ => false,
            };
        self.progress = match (reply, request.key(), self.manner.pace) {
            (.., Pace::Request) if is_unlocked => Progress::Other,
            (Reply::Row(version), ..) => at_row(version.key),
            (_, Some(key), _) => at_row(key),
            (_, None, Pace::Row) => Progress::Nothing,
            (_, None, _) => Progress::Other,
        };
    }
}

impl StatementBuffers {
    /// How far the statement that has just paused has come.
    pub(crate) fn progress_in_words(&self, db: &Database) -> String {
        match (self.progress, self.written.keys.last()) {
            (Progress::Row(key), Some(&written)) if key == written => {
                format!("has written {}", db.name_key(key))
            }
            (Progress::Row(key) | Progress::SharedRow(key), _) => format!("has come to {}", db.name_key(key)),
            _ if self.journal.iter().any(|reply| matches!(reply, Reply::Row(_) | Reply::Number(_))) => {
                "is under way".to_owned()
            }
            _ => "has started".to_owned(),
        }
    }
}

fn has_other_indexes(db: &Database, table: TableId) -> bool {
    !db.table(table).indexes.is_empty() || !db.table(table).references.is_empty()
}
