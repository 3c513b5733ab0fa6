//! Histories that can be read, but likely mean something else, and would then pass wrongly.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::{Action, Operation, Schedule};
use crate::{Mistake, RowId};

const ONE_VERSION: &str = "in this notation a read sees the last write; give a history with several \
                           versions of an item as JSON, or name different items by different letters";

/// A read or write, with its item split as in `x`, `2` and `.1` for `x2.1`.
struct Access {
    at: usize,
    item: RowId,
    writes: bool,
    stem: String,
    number: Option<u16>,
    is_dotted: bool,
    /// Its number is that of its transaction.
    is_own: bool,
}

fn accesses(schedule: &Schedule) -> Vec<Access> {
    let access = |(at, operation): (usize, &Operation)| {
        let (Action::Read(item) | Action::Write(item)) = operation.action else { return None };
        let name = schedule.item(item);
        let stem = name.trim_end_matches(|c: char| c.is_ascii_digit() || c == '.');
        let suffix = &name[stem.len()..];
        let number = suffix.split('.').next().and_then(|it| it.parse().ok()).filter(|_| !stem.is_empty());
        Some(Access {
            at,
            item,
            writes: operation.action == Action::Write(item),
            stem: if number.is_some() { stem.trim_end_matches('_') } else { name }.to_lowercase(),
            number,
            is_dotted: suffix.contains('.'),
            is_own: number == Some(schedule.number(operation.txn)),
        })
    };
    schedule.operations.iter().enumerate().filter_map(access).collect()
}

/// In `r1[x0] w2[x2]` both mean `x`. Taken as two items they would never conflict.
pub(super) fn check_versions(schedule: &mut Schedule, spans: &[Range<usize>]) -> Result<(), Mistake> {
    let accesses = accesses(schedule);
    let writes: Vec<&Access> = accesses.iter().filter(|access| access.writes).collect();
    let written: FxHashMap<&str, &Access> =
        writes.iter().map(|&write| (write.stem.as_str(), write)).collect();
    let namesake =
        |access: &Access| written.get(access.stem.as_str()).filter(|write| write.item != access.item);
    let all_are_own = writes.iter().all(|write| write.is_own);
    let is_version = |access: &&Access| {
        namesake(access).is_some_and(|write| match access.writes {
            true => all_are_own && (writes.len() > 2 || access.is_dotted),
            false => access.number == Some(0) && (all_are_own || write.number.is_none()),
        })
    };
    if let Some(access) = accesses.iter().find(is_version) {
        return Err(
            Mistake::new(spans[access.at].clone(), "this looks like a version of an item").hint(ONE_VERSION)
        );
    }
    if let Some((access, write)) =
        accesses.iter().find_map(|it| Some((it, namesake(it).filter(|_| all_are_own)?)))
    {
        let [a, b] = [access.item, write.item].map(|item| schedule.item(item));
        schedule.notes.push(format!("{a} and {b} are taken as different items, not as versions of one."));
    }
    Ok(())
}

/// `r1(x, y)` is a read of `x` that returns `y`, and no read of two items.
pub(super) fn check_lists(schedule: &mut Schedule, spans: &[Range<usize>]) -> Result<(), Mistake> {
    let items: FxHashMap<String, RowId> =
        schedule.items.iter().zip(0..).map(|(name, at)| (name.to_lowercase(), RowId(at))).collect();
    let mut note = None;
    for (operation, span) in schedule.operations.iter().zip(spans) {
        let value = operation.value.as_ref().filter(|value| value.starts_with(char::is_alphabetic));
        match (operation.action, value.and_then(|value| items.get(&value.to_lowercase()))) {
            (Action::Read(item), Some(&other)) if other != item => {
                return Err(Mistake::new(span.clone(), "the value of this read is the name of another item")
                    .hint("an operation names one item; write two reads as r1[x] r1[y]"));
            }
            (Action::Write(item), Some(&other)) if other != item => {
                let [operation, other] = [&schedule.spell(operation), schedule.item(other)];
                note = Some(format!(
                    "In {operation}, {other} is only a value, and is neither read nor written."
                ));
            }
            _ => {}
        }
    }
    schedule.notes.extend(note);
    Ok(())
}

/// A read that states a number must state the one that the item has.
pub(super) fn check_values(schedule: &Schedule, spans: &[Range<usize>]) -> Result<(), Mistake> {
    let mut known: FxHashMap<(RowId, Option<usize>), f64> = FxHashMap::default();
    for (at, (operation, write)) in schedule.operations.iter().zip(schedule.standing_writes()).enumerate() {
        let stated = operation.value.as_ref().and_then(|value| value.parse::<f64>().ok());
        match (operation.action, stated.filter(|number| number.is_finite())) {
            (Action::Write(item), Some(stated)) => drop(known.insert((item, Some(at)), stated)),
            (Action::Read(item), Some(stated)) => {
                let actual = *known.entry((item, write)).or_insert(stated);
                if actual != stated {
                    let message = format!("{} is {actual} here, not {stated}", schedule.item(item));
                    return Err(Mistake::new(spans[at].clone(), message).hint(ONE_VERSION));
                }
            }
            _ => {}
        }
    }
    Ok(())
}
