//! What a cell needs of a workload: more than plain reads and writes, or more than the bound has.

use std::collections::BTreeSet;
use std::fmt;

use serde::{Deserialize, Serialize};
use txplore_checker::{Anomalies, Anomaly};

use super::{MatrixRow, Outcomes, Surveyor, Verdict};
use crate::generate::{Alphabet, Op, Shape};
use crate::{Witness, WorkloadError};

/// A kind of operation other than the plain read or write of one row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Need {
    Delete,
    Insert,
    Scan,
    ReadForUpdate,
    Restore,
    WriteByValue,
}

impl Need {
    fn of(op: Op) -> Option<Need> {
        match op {
            Op::Read(_) | Op::Write(_) => None,
            Op::Delete(_) => Some(Need::Delete),
            Op::Insert(_) => Some(Need::Insert),
            Op::Scan | Op::ScanWritten | Op::ScanUnwritten | Op::ScanRange(..) => Some(Need::Scan),
            Op::ReadForUpdate(_) => Some(Need::ReadForUpdate),
            Op::Restore(_) => Some(Need::Restore),
            Op::WriteUnwritten => Some(Need::WriteByValue),
        }
    }

    fn all_of(witness: &Witness) -> BTreeSet<Need> {
        witness.workload.txns.iter().flat_map(|txn| &txn.ops).filter_map(|&op| Need::of(op)).collect()
    }
}

impl fmt::Display for Need {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Need::Delete => "a delete",
            Need::Insert => "an insert",
            Need::Scan => "a scan",
            Need::ReadForUpdate => "a read for update",
            Need::Restore => "a write of the old value",
            Need::WriteByValue => "a write by value",
        })
    }
}

/// Whether any engine could show `anomaly` on `shape`. Two rw edges that are apart take a cycle of four.
pub(super) fn can_show(shape: &Shape, anomaly: Anomaly) -> bool {
    anomaly != Anomaly::GNonadjacent || shape.txns >= 4
}

impl Surveyor<'_> {
    /// Says what each cell of `row` needs. `surveys` are those of `shapes`, which the row rests on.
    pub(super) fn with_needs(
        &self,
        mut row: MatrixRow,
        shapes: &[Shape],
        surveys: &[Outcomes],
    ) -> Result<MatrixRow, WorkloadError> {
        let witnesses = row.cells.values().filter_map(|cell| cell.witness.as_ref());
        let witnesses = witnesses.filter(|witness| witness.anomaly != Anomaly::FalseHint);
        let mut needy: Anomalies =
            witnesses.filter(|it| !Need::all_of(it).is_empty()).map(|it| it.anomaly).collect();
        for (shape, survey) in shapes.iter().zip(surveys) {
            let plain = Shape { alphabet: Alphabet::ReadsAndWrites, ..*shape };
            if survey.complete && (needy & survey.anomalies).is_empty() {
                continue;
            }
            let surveyor = if survey.false_hint.is_some() { self.wary() } else { *self };
            let plain = if plain == *shape { survey.clone() } else { surveyor.search(&plain)? };
            needy = if plain.complete { needy - plain.anomalies } else { Anomalies::NONE };
        }
        for (&anomaly, cell) in &mut row.cells {
            cell.needs.extend(cell.witness.iter().filter(|_| needy.contains(anomaly)).flat_map(Need::all_of));
            cell.beyond_bound =
                cell.verdict == Verdict::NotFound && !shapes.iter().any(|shape| can_show(shape, anomaly));
        }
        Ok(row)
    }
}
