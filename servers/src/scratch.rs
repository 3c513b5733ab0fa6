//! A schema or database of our own on a server, which is dropped with this value.

use std::hash::{BuildHasher, RandomState};
use std::io::Write;

use crate::driver::{Answer, Connection, ConnectionId, TextRow, Wait, connect};
use crate::interrupt::Guard;
use crate::{Address, ServerError};

pub struct Scratch {
    pub address: Address,
    name: String,
    /// It never runs a transaction of the workload, so it is free to ask about them.
    control: Box<dyn Connection>,
    pub guard: Guard,
}

/// Runs statements that must succeed, and returns the rows of the last.
fn require(
    address: &Address,
    on: &mut dyn Connection,
    statements: &[String],
) -> Result<Vec<TextRow>, ServerError> {
    let server = || address.to_string();
    let mut answers = on.run(statements).map_err(|reason| ServerError::Lost { server: server(), reason })?;
    match answers.pop() {
        Some(Answer::Failed(_, reason)) => {
            Err(ServerError::Rejected { server: server(), statement: statements.join("; "), reason })
        }
        Some(Answer::Done { rows, .. }) => Ok(rows),
        _ => Ok(Vec::new()),
    }
}

impl Scratch {
    pub fn create(address: &Address) -> Result<Scratch, ServerError> {
        let name = format!("txplore_{:016x}", RandomState::new().hash_one(std::process::id()));
        let mut control = connect(address, &name)?;
        let guard = Guard::new();
        guard.check()?;
        require(address, control.as_mut(), &[address.kind.create(&name)])?;
        let mut scratch = Scratch { address: address.clone(), name, control, guard };
        scratch.run(&address.kind.enter(&scratch.name))?;
        Ok(scratch)
    }

    /// One more connection that works in it.
    pub fn connect(&self) -> Result<Box<dyn Connection>, ServerError> {
        let mut connection = connect(&self.address, &self.name)?;
        require(&self.address, connection.as_mut(), &self.address.kind.enter(&self.name))?;
        Ok(connection)
    }

    /// Runs statements that must succeed, and returns the rows of the last.
    pub fn run(&mut self, statements: &[String]) -> Result<Vec<TextRow>, ServerError> {
        self.guard.check()?;
        require(&self.address, self.control.as_mut(), statements)
    }

    pub fn waits(&mut self, connections: &[ConnectionId]) -> Result<Vec<Wait>, ServerError> {
        self.control.waits(connections).map_err(|reason| match self.run(&["select 1".to_owned()]) {
            Ok(_) => ServerError::Unsupported(format!(
                "{} does not tell which statements wait: {reason}",
                self.address
            )),
            Err(_) => self.lost(reason),
        })
    }

    pub fn lost(&self, reason: String) -> ServerError {
        ServerError::Lost { server: self.address.to_string(), reason }
    }

    fn remove(&mut self) -> Result<(), ServerError> {
        let (kind, control) = (self.address.kind, self.control.as_mut());
        let others = require(&self.address, control, &[kind.connections_of(&self.name)])?;
        for id in others.iter().filter_map(|row| row.first()?.as_ref()?.parse().ok()) {
            // It may have ended by itself meanwhile.
            let _ = control.run(&[kind.terminate(ConnectionId(id))]);
        }
        require(&self.address, control, &[kind.drop(&self.name)]).map(drop)
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let removed = self.remove().or_else(|_| {
            self.control = connect(&self.address, &self.name)?;
            self.remove()
        });
        if removed.is_err() {
            let statement = self.address.kind.drop(&self.name);
            let _ = writeln!(
                std::io::stderr(),
                "warning: could not clean up on {}; run `{statement}` there",
                self.address
            );
        }
    }
}
