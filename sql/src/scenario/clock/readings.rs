//! The readings of the clock that a value may hold, and which of them a still clock takes for the same.

use std::ops::BitOr;

use rust_decimal::prelude::ToPrimitive;
use txplore_engine::Value;

use crate::eval::Values;
use crate::expr::{Comparison, Expr, Op};
use crate::value::{decimal, now};

/// Further ones count as unknown, so that `at = at + interval '1 day'` is not followed for ever.
const MOST_VALUES: usize = 16;

/// When readings were taken.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Taken {
    pub in_setup: bool,
    /// By the client that inserted its row.
    pub by_insert: bool,
    pub by_update: bool,
    /// By the client that has the value.
    pub own: bool,
    /// The value is computed from two that can differ, as the time between them is.
    pub at_two_times: bool,
}

impl BitOr for Taken {
    type Output = Taken;

    fn bitor(self, other: Taken) -> Taken {
        Taken {
            in_setup: self.in_setup | other.in_setup,
            by_insert: self.by_insert | other.by_insert,
            by_update: self.by_update | other.by_update,
            own: self.own | other.own,
            at_two_times: self.at_two_times | other.at_two_times,
        }
    }
}

impl Taken {
    pub fn is_stored_by_clients(self) -> bool {
        self.by_insert || self.by_update
    }

    pub fn is_of_clients(self) -> bool {
        self.is_stored_by_clients() || self.own
    }

    /// For where a reading in a new row matters as much as one that an update wrote.
    pub fn replaced(self) -> Taken {
        Taken { by_update: self.is_stored_by_clients(), ..self }
    }

    fn is_stored(self) -> bool {
        self.in_setup || self.is_stored_by_clients()
    }

    /// Whether the two could be different readings. The set-up counts as one moment.
    fn may_differ_from(self, other: Taken) -> bool {
        (self.is_of_clients() && other.is_stored()) || (other.is_of_clients() && self.is_stored())
    }

    /// Whether a server's reading could be the earlier of the two. A new row from after a client's own
    /// reading does not count: that is like a row which it does not see yet.
    fn may_precede(self, other: Taken) -> bool {
        (self.is_stored() && other.is_of_clients()) || (self.own && other.by_update)
    }
}

/// What a value is while the clock stands still.
#[derive(Clone, Copy, PartialEq)]
enum Shown {
    /// The reading itself.
    Now,
    Computed(Value),
    /// Computed with something that is no constant, and taken to differ from the reading itself.
    Unknown,
}

impl Shown {
    fn of(value: Value) -> Shown {
        if value == Value::Timestamp(now()) { Shown::Now } else { Shown::Computed(value) }
    }

    fn value(self) -> Option<Value> {
        match self {
            Shown::Now => Some(Value::Timestamp(now())),
            Shown::Computed(value) => Some(value),
            Shown::Unknown => None,
        }
    }

    fn is(self, other: Value) -> bool {
        self.value().is_some_and(|value| value.index_order(&other).is_eq())
    }
}

/// A number counts as seconds, milliseconds or microseconds since 1970.
fn is_near_the_clock(value: Value) -> bool {
    const TWO_YEARS: u64 = 2 * 366 * 24 * 60 * 60;
    let is_near = |seconds: i64| seconds.abs_diff(now().and_utc().timestamp()) <= TWO_YEARS;
    let number = match value {
        Value::Timestamp(at) => return is_near(at.and_utc().timestamp()),
        Value::Float(float) => float.number.to_i64(),
        _ => decimal(value).ok().and_then(|it| it.to_i64()),
    };
    number.is_some_and(|it| [1, 1_000, 1_000_000].into_iter().any(|unit| is_near(it / unit)))
}

#[derive(Clone, Default, PartialEq)]
pub struct Readings(Vec<(Shown, Taken)>);

impl Readings {
    pub fn own() -> Readings {
        Readings(vec![(Shown::Now, Taken { own: true, ..Taken::default() })])
    }

    /// The set-up keeps no trace of how it came by a time, so those near the clock's count as computed from it.
    pub fn of_setup(value: Value) -> Option<Readings> {
        is_near_the_clock(value)
            .then(|| Readings(vec![(Shown::of(value), Taken { in_setup: true, ..Taken::default() })]))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn taken(&self) -> Taken {
        self.0.iter().fold(Taken::default(), |all, (_, taken)| all | *taken)
    }

    pub fn map(mut self, change: impl Fn(Taken) -> Taken) -> Readings {
        self.0.iter_mut().for_each(|(_, taken)| *taken = change(*taken));
        self
    }

    /// Says whether any of `others` was new.
    pub fn add(&mut self, others: &Readings) -> bool {
        others.0.iter().fold(false, |has_grown, &(shown, taken)| self.insert(shown, taken) | has_grown)
    }

    fn insert(&mut self, shown: Shown, taken: Taken) -> bool {
        if let Some((_, known)) = self.0.iter_mut().find(|it| it.0 == shown) {
            let all = *known | taken;
            return std::mem::replace(known, all) != all;
        }
        if self.0.len() >= MOST_VALUES && matches!(shown, Shown::Computed(_)) {
            return self.insert(Shown::Unknown, taken);
        }
        self.0.push((shown, taken));
        true
    }

    /// What `op` makes of `arguments`, each with the readings that it may hold.
    pub fn computed(op: &Op, arguments: &[(&Expr, Readings)]) -> Readings {
        let mut results = Readings::default();
        if arguments.iter().all(|(_, held)| held.is_empty()) {
            return results;
        }
        let mut calls = vec![(Some(Vec::new()), Taken::default())];
        for (argument, held) in arguments {
            let choices: Vec<(Option<Value>, Taken)> = match argument {
                Expr::Const(value) => vec![(Some(*value), held.taken())],
                _ if held.is_empty() || calls.len() > 2 * MOST_VALUES => vec![(None, held.taken())],
                _ => held.0.iter().map(|&(shown, taken)| (shown.value(), taken)).collect(),
            };
            let longer = |(values, before): &(Option<Vec<Expr>>, Taken),
                          (value, taken): (Option<Value>, _)| {
                let values =
                    values.clone().zip(value).map(|(it, last)| [it, vec![Expr::Const(last)]].concat());
                (values, *before | taken | Taken { at_two_times: before.may_differ_from(taken), ..taken })
            };
            calls = calls.iter().flat_map(|call| choices.iter().map(move |&it| longer(call, it))).collect();
        }
        for (values, taken) in calls {
            let value = values.and_then(|it| Expr::of(op.clone(), it).eval(&mut Values::default()).ok());
            results.insert(value.map_or(Shown::Unknown, Shown::of), taken);
        }
        results
    }

    /// Whether `how` can meet two that are equal here, and that a running clock would order otherwise.
    pub fn tie_with(&self, how: Comparison, others: &Readings) -> bool {
        let is_tie = |&(shown, left): &(Shown, Taken), &(other, right): &(Shown, Taken)| match (shown, other)
        {
            (Shown::Now, Shown::Now) => match how {
                Comparison::Less | Comparison::AtLeast => left.may_precede(right),
                Comparison::Greater | Comparison::AtMost => right.may_precede(left),
                Comparison::Equal | Comparison::NotEqual => left.may_differ_from(right),
            },
            (Shown::Now, _) | (_, Shown::Now) => false,
            (Shown::Computed(value), Shown::Computed(_)) if !other.is(value) => false,
            // A computation need not keep the order of its readings.
            _ => left.may_differ_from(right),
        };
        self.0.iter().any(|left| others.0.iter().any(|right| is_tie(left, right)))
    }

    /// Whether it can be the time between two readings, and is just `bound` while the clock stands still.
    pub fn last_exactly(&self, bound: &Expr) -> bool {
        let &Expr::Const(bound) = bound else { return false };
        self.0.iter().any(|(shown, taken)| taken.at_two_times && shown.is(bound))
    }
}
