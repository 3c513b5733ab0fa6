//! A server behind the simulator's interfaces, so that its [`Machine`](txplore_sim::Machine) runs
//! the clients' programs and judges the history. Each machine is good for one run from start to end.

use std::any::Any;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, Mutex};

use txplore_engine::{
    Access, Answer, Begin, ColumnId, Context, Database, Engine, Search, Strength, TableId, Traits, TxnId,
    Value, Version,
};
use txplore_sim::{Halt, Item, Port, Statement};
use txplore_sql::Sql;

use crate::conductor::Conductor;
use crate::scribe::Scribe;
use crate::{ServerError, lock};

/// Sends begins, commits and rollbacks, and reads as the conductor has found that the server did.
#[derive(Clone)]
pub struct Relay {
    pub conductor: Arc<Mutex<Conductor>>,
    pub scribe: Scribe,
}

impl Hash for Relay {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.scribe.hash(state);
    }
}

impl Engine for Relay {
    fn begin(&mut self, _: &mut Context, txn: TxnId, begin: &Begin) -> Answer {
        lock(&self.conductor).begin(txn, begin.options);
        Ok(())
    }

    fn next(
        &mut self,
        cx: &mut Context,
        txn: TxnId,
        search: &Search,
        last: Option<&Version>,
    ) -> Answer<Option<Version>> {
        self.scribe.sight = lock(&self.conductor).sight;
        self.scribe.next(cx, txn, search, last)
    }

    fn claim(
        &mut self,
        cx: &mut Context,
        txn: TxnId,
        search: &Search,
        found: Version,
        strength: Strength,
    ) -> Answer<Version> {
        self.scribe.claim(cx, txn, search, found, strength)
    }

    fn write(&mut self, cx: &mut Context, txn: TxnId, version: Version) -> Answer {
        self.scribe.write(cx, txn, version)
    }

    fn commit(&mut self, cx: &mut Context, txn: TxnId) -> Answer {
        lock(&self.conductor).commit(txn)?;
        self.scribe.commit(cx, txn)
    }

    fn rollback(&mut self, cx: &mut Context, txn: TxnId) {
        lock(&self.conductor).rollback(txn);
        self.scribe.rollback(cx, txn);
    }

    fn contents(&self, db: &Database, out: &mut Vec<Version>) {
        self.scribe.contents(db, out);
    }

    fn draw_number(&mut self, _: TableId, _: ColumnId) -> Option<i64> {
        lock(&self.conductor).numbers.next()
    }

    fn traits(&self) -> Traits {
        self.scribe.traits()
    }
}

/// A statement that the server runs first. Its client gets the server's values.
struct Relayed {
    sql: Sql,
    conductor: Arc<Mutex<Conductor>>,
}

impl Statement for Relayed {
    fn run(&self, port: &mut Port, variables: &mut [Value]) -> Result<(), Halt> {
        let (output, can_follow) = lock(&self.conductor).statement(port.txn(), &self.sql, variables)?;
        if can_follow {
            self.sql.run(port, variables)?;
        }
        for (column, &variable) in self.sql.targets().iter().enumerate() {
            variables[variable] = output.rows.first().map_or(Value::Null, |row| row[column]);
        }
        port.report(|| output);
        Ok(())
    }

    fn footprint(&self, constants: &[Option<Value>], out: &mut Vec<Access>) {
        self.sql.footprint(constants, out);
    }

    fn writes(&self) -> bool {
        self.sql.writes()
    }

    fn assigns(&self, variable: usize) -> bool {
        self.sql.assigns(variable)
    }
}

impl fmt::Display for Relayed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.sql.fmt(f)
    }
}

impl fmt::Debug for Relayed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.sql.fmt(f)
    }
}

/// Makes every statement of `items` go through `conductor`.
pub fn relay_all(items: &mut [Item], conductor: &Arc<Mutex<Conductor>>) -> Result<(), ServerError> {
    items.iter_mut().try_for_each(|item| match item {
        Item::Transaction { body, .. } => relay_all(body, conductor),
        Item::If { then, otherwise, .. } => {
            relay_all(then, conductor).and_then(|()| relay_all(otherwise, conductor))
        }
        Item::Statement(statement) => {
            let no_sql =
                || ServerError::Unsupported(format!("a server runs SQL, which `{statement}` is not"));
            let sql: &Sql = (statement.as_ref() as &dyn Any).downcast_ref().ok_or_else(no_sql)?;
            *statement = Arc::new(Relayed { sql: sql.clone(), conductor: Arc::clone(conductor) });
            Ok(())
        }
        Item::Assert { .. } | Item::Commit | Item::Rollback => Ok(()),
    })
}
