//! Recoverable, cascadeless and strict, as Bernstein, Hadzilacos and Goodman define them.

use super::{Action, Schedule};

/// For each class, a sentence on the first operation that keeps the history out of it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Recovery {
    /// A transaction commits before one that it read from has committed.
    pub not_recoverable: Option<String>,
    /// A transaction reads from one that has not committed.
    pub not_cascadeless: Option<String>,
    /// A transaction reads or overwrites the write of one that has not ended.
    pub not_strict: Option<String>,
}

impl Schedule {
    pub fn recovery(&self) -> Recovery {
        let mut ends = vec![0; self.numbers.len()];
        for (at, operation) in self.operations.iter().enumerate() {
            ends[operation.txn.index()] = at;
        }
        let (committed, mut recovery) = (self.committed(), Recovery::default());
        for (at, (operation, write)) in self.operations.iter().zip(self.standing_writes()).enumerate() {
            let Some(write) = write.map(|write| &self.operations[write]) else { continue };
            let (txn, writer) = (operation.txn, write.txn);
            if txn == writer || ends[writer.index()] < at {
                continue;
            }
            let (name, writer_name) = (self.name(txn), self.name(writer));
            let (access, written) = (self.spell(operation), self.spell(write));
            recovery
                .not_strict
                .get_or_insert_with(|| format!("{access} follows {written} before {writer_name} has ended"));
            let Action::Read(item) = operation.action else { continue };
            recovery.not_cascadeless.get_or_insert_with(|| {
                format!("{access} reads {written} before {writer_name} has committed")
            });
            if committed.has(txn) && !(committed.has(writer) && ends[writer.index()] < ends[txn.index()]) {
                let fate =
                    if committed.has(writer) { "commits first" } else { "commits, though that aborts" };
                let item = self.item(item);
                recovery
                    .not_recoverable
                    .get_or_insert_with(|| format!("{name} reads {item} from {writer_name} and {fate}"));
            }
        }
        recovery
    }
}
