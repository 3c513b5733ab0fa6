//! Bounds: which workloads an exhaustive search covers.

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

use super::{Id, KvTxn, KvWorkload, Op};

/// The two rows, and the absent key between them.
const FIRST: Id = Id::of_row(0);
const SECOND: Id = Id::of_row(1);
const ABSENT: Id = Id::new(2).expect("2 is an id");

/// The operations that a transaction can have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Alphabet {
    /// Read and write of either row.
    ReadsAndWrites,
    /// Also delete of either row, read and insert of the absent key, and a scan.
    Basic,
    /// Read, write, insert and delete of each of the three keys, and a scan.
    EveryKey,
    /// Also read for update and restore of each key, scans by value, and a write of many rows.
    Wide,
}

impl Alphabet {
    pub fn ops(self) -> Vec<Op> {
        let on = |ids: &[Id], ops: &[fn(Id) -> Op]| -> Vec<Op> {
            ops.iter().flat_map(|op| ids.iter().map(move |&id| op(id))).collect()
        };
        let (rows, keys) = ([FIRST, SECOND], [FIRST, SECOND, ABSENT]);
        match self {
            Alphabet::ReadsAndWrites => on(&rows, &[Op::Read, Op::Write]),
            Alphabet::Basic => [
                on(&rows, &[Op::Read, Op::Write, Op::Delete]),
                on(&[ABSENT], &[Op::Read, Op::Insert]),
                vec![Op::Scan],
            ]
            .concat(),
            Alphabet::EveryKey => {
                [on(&keys, &[Op::Read, Op::Write, Op::Insert, Op::Delete]), vec![Op::Scan]].concat()
            }
            Alphabet::Wide => {
                let by_value = vec![Op::ScanWritten, Op::ScanUnwritten, Op::WriteUnwritten];
                [Alphabet::EveryKey.ops(), on(&keys, &[Op::ReadForUpdate, Op::Restore]), by_value].concat()
            }
        }
    }
}

impl fmt::Display for Alphabet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Alphabet::ReadsAndWrites => "read and write of 2 rows",
            Alphabet::Basic => "read, write and delete of 2 rows, read and insert of an absent key, scan",
            Alphabet::EveryKey => "read, write, insert and delete of 2 rows and an absent key, scan",
            Alphabet::Wide => {
                "read, read for update, write, restore, insert and delete of 2 rows and an absent key, \
                 scan, scan by value, write by value"
            }
        })
    }
}

/// Every workload of exactly `txns` transactions with 1 to `ops` operations each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shape {
    pub txns: u8,
    pub ops: u8,
    pub alphabet: Alphabet,
    /// Whether a transaction may also end in a rollback.
    pub rollbacks: bool,
    /// The most operations of all transactions together, if `txns` and `ops` are not the only limits.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub total_ops: Option<u8>,
}

/// The same program on the other row.
fn mirrored(txn: &KvTxn) -> KvTxn {
    KvTxn { ops: txn.ops.iter().map(|op| op.with_ids(Shape::other_row)).collect(), ..*txn }
}

impl KvWorkload {
    /// The same with the first two rows swapped.
    pub fn mirrored(&self) -> KvWorkload {
        KvWorkload { rows: self.rows, txns: self.txns.iter().map(mirrored).collect() }
    }
}

impl Shape {
    pub const fn new(txns: u8, ops: u8, alphabet: Alphabet, rollbacks: bool) -> Self {
        Shape { txns, ops, alphabet, rollbacks, total_ops: None }
    }

    /// `txns` transactions that commit, and share up to `total_ops` reads and writes in any way.
    pub const fn sharing(txns: u8, total_ops: u8) -> Self {
        let longest = Shape::new(txns, total_ops - (txns - 1), Alphabet::ReadsAndWrites, false);
        Shape { total_ops: Some(total_ops), ..longest }
    }

    /// Whether it has every workload of `other`.
    pub fn includes(&self, other: &Shape) -> bool {
        let ops = self.alphabet.ops();
        self.txns == other.txns
            && self.ops >= other.ops
            && self.most_ops() >= other.most_ops()
            && self.rollbacks >= other.rollbacks
            && other.alphabet.ops().iter().all(|op| ops.contains(op))
    }

    fn most_ops(&self) -> usize {
        self.total_ops.map_or(usize::from(self.txns) * usize::from(self.ops), usize::from)
    }

    pub(super) fn other_row(id: Id) -> Id {
        match id {
            FIRST => SECOND,
            SECOND => FIRST,
            _ => id,
        }
    }

    /// Whether `op` names the row that renaming may take to be the first one named.
    pub(super) fn names_row(op: Op) -> Option<bool> {
        op.id().filter(|&id| id != ABSENT).map(|id| id == FIRST)
    }

    /// Every transaction of this shape, shortest first.
    pub fn programs(&self) -> Vec<KvTxn> {
        let alphabet = self.alphabet.ops();
        let longer = |programs: &Vec<Vec<Op>>| {
            Some(
                programs
                    .iter()
                    .flat_map(|ops| alphabet.iter().map(move |&op| [&ops[..], &[op]].concat()))
                    .collect(),
            )
        };
        let lengths =
            std::iter::successors(Some(vec![Vec::new()]), longer).take(usize::from(self.ops) + 1).skip(1);
        let endings = &[false, true][..=usize::from(self.rollbacks)];
        let ended =
            |ops: Vec<Op>| endings.iter().map(move |&rolls_back| KvTxn { rolls_back, ..ops.clone().into() });
        lengths.flatten().flat_map(ended).collect()
    }

    /// One workload from each class that renaming transactions and the two rows makes equal.
    pub fn workloads(&self) -> impl Iterator<Item = KvWorkload> + use<> {
        let programs = self.programs();
        let positions: rustc_hash::FxHashMap<&KvTxn, usize> = programs.iter().zip(0..).collect();
        let mirror: Vec<usize> = programs.iter().map(|program| positions[&mirrored(program)]).collect();
        let last = programs.len() - 1;
        // Non-decreasing choices of programs, so that the order of transactions does not count.
        let choices = std::iter::successors(Some(vec![0; self.txns.into()]), move |choice: &Vec<usize>| {
            let (mut next, raised) = (choice.clone(), choice.iter().rposition(|&program| program < last)?);
            next[raised..].fill(choice[raised] + 1);
            Some(next)
        });
        let is_first_of_class = move |choice: &Vec<usize>| {
            let mut image: Vec<usize> = choice.iter().map(|&program| mirror[program]).collect();
            image.sort_unstable();
            *choice <= image
        };
        let (lengths, most): (Vec<usize>, _) =
            (programs.iter().map(|it| it.ops.len()).collect(), self.most_ops());
        let fits = move |choice: &Vec<usize>| choice.iter().map(|&at| lengths[at]).sum::<usize>() <= most;
        choices.filter(fits).filter(is_first_of_class).map(move |choice| KvWorkload {
            rows: KvWorkload::USUAL_ROWS,
            txns: choice.iter().map(|&program| programs[program].clone()).collect(),
        })
    }

    /// Workloads of this shape at random, without end.
    pub fn sample(&self, mut rng: ChaCha8Rng) -> impl Iterator<Item = KvWorkload> + use<> {
        let (txns, most) = (self.txns, self.most_ops());
        let programs = self.programs();
        // Most programs are of the greatest length, so where operations are scarce each length is as likely.
        let lengths: Vec<Vec<KvTxn>> = match self.total_ops {
            Some(_) => programs.chunk_by(|a, b| a.ops.len() == b.ops.len()).map(<[_]>::to_vec).collect(),
            None => vec![programs],
        };
        let mut program = move || match &lengths[..] {
            [all] => all.choose(&mut rng).cloned(),
            _ => lengths.choose(&mut rng)?.choose(&mut rng).cloned(),
        };
        let drawn = std::iter::repeat_with(move || KvWorkload {
            rows: KvWorkload::USUAL_ROWS,
            txns: (0..txns).filter_map(|_| program()).collect(),
        });
        drawn.filter(move |kv| kv.operations() <= most)
    }

    /// How many [`workloads`](Self::workloads) there are, by Burnside's lemma.
    pub fn workload_count(&self) -> u64 {
        let programs = self.programs();
        let all = programs.iter().map(|program| (1, program.ops.len()));
        // A workload is its own mirror image if each program comes with its image.
        let to_image =
            |ops: &[Op]| ops.iter().map(|op| op.with_ids(Shape::other_row)).cmp(ops.iter().copied());
        let with_image = programs.iter().filter_map(|program| match to_image(&program.ops) {
            Ordering::Equal => Some((1, program.ops.len())),
            Ordering::Less => Some((2, 2 * program.ops.len())),
            Ordering::Greater => None,
        });
        (self.multisets(all) + self.multisets(with_image)) / 2
    }

    /// The ways to fill the shape with `parts`, each of so many transactions and operations.
    fn multisets(&self, parts: impl Iterator<Item = (usize, usize)>) -> u64 {
        let (txns, ops) = (usize::from(self.txns), self.most_ops());
        let mut ways = vec![vec![0; ops + 1]; txns + 1];
        ways[0][0] = 1;
        for (its_txns, its_ops) in parts {
            for (txn, op) in (its_txns..=txns).flat_map(|txn| (its_ops..=ops).map(move |op| (txn, op))) {
                ways[txn][op] += ways[txn - its_txns][op - its_ops];
            }
        }
        ways[txns].iter().sum()
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let endings = if self.rollbacks { "commit or rollback" } else { "commit" };
        let (ops, in_all) = self.total_ops.map_or((self.ops, ""), |total| (total, " in all"));
        let Shape { txns, alphabet, .. } = self;
        write!(f, "{txns} transactions of up to {ops} operations{in_all} ({alphabet}), ending in {endings}")
    }
}

/// A named list of shapes.
#[deny(missing_docs)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Bound {
    /// Few kinds of operation, for a first look.
    Quick,
    /// Two to four transactions.
    #[default]
    Default,
    /// The default, and longer and more transactions.
    Deep,
}

#[deny(missing_docs)]
impl Bound {
    /// Cheapest first.
    pub fn shapes(self) -> Vec<Shape> {
        use Alphabet::*;
        match self {
            Bound::Quick => vec![
                Shape::new(2, 2, Basic, true),
                Shape::new(2, 3, ReadsAndWrites, false),
                Shape::new(3, 2, ReadsAndWrites, false),
            ],
            Bound::Default => {
                vec![
                    Shape::new(2, 2, Wide, true),
                    Shape::new(2, 3, EveryKey, true),
                    Shape::new(3, 2, Basic, false),
                    Shape::sharing(4, 6),
                ]
            }
            Bound::Deep => {
                let more = [
                    Shape::new(3, 3, ReadsAndWrites, false),
                    Shape::new(4, 2, ReadsAndWrites, false),
                    Shape::new(3, 2, EveryKey, true),
                ];
                [&Bound::Default.shapes()[..], &more].concat()
            }
        }
    }
}

impl fmt::Display for Bound {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Bound::Quick => "quick",
            Bound::Default => "default",
            Bound::Deep => "deep",
        })
    }
}

impl FromStr for Bound {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let found = [Bound::Quick, Bound::Default, Bound::Deep]
            .into_iter()
            .find(|bound| bound.to_string().eq_ignore_ascii_case(name));
        found.ok_or_else(|| format!("unknown bound `{name}`; the valid ones are quick, default, deep"))
    }
}
