//! The fields of our own JSON histories, which docs/histories.md describes.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;
use serde_json::{Number, Value};

pub(super) const FORMAT: u32 = 1;

#[derive(Deserialize)]
pub(super) struct Header<'a> {
    #[serde(borrow)]
    pub format: &'a RawValue,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct File<'a> {
    #[serde(rename = "format")]
    _format: IgnoredAny,
    #[serde(default)]
    pub initial: BTreeMap<String, Value>,
    #[serde(borrow)]
    pub transactions: Vec<&'a RawValue>,
    #[serde(borrow, default)]
    pub versions: BTreeMap<String, &'a RawValue>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Transaction<'a> {
    pub id: Option<Value>,
    #[serde(default)]
    pub status: Status,
    pub start: Option<Time>,
    pub end: Option<Time>,
    #[serde(borrow)]
    pub operations: Vec<&'a RawValue>,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub(super) enum Status {
    #[default]
    Committed,
    Aborted,
}

impl TryFrom<String> for Status {
    type Error = String;

    fn try_from(word: String) -> Result<Status, String> {
        match word.trim().to_lowercase().as_str() {
            "committed" => Ok(Status::Committed),
            "aborted" => Ok(Status::Aborted),
            _ => Err(format!("unknown status `{word}`; the valid ones are committed, aborted")),
        }
    }
}

/// In billionths of the file's unit, which keeps both large integers and fractions apart.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(from = "Number")]
pub(super) struct Time(pub i128);

impl From<Number> for Time {
    fn from(number: Number) -> Time {
        let fraction = number.as_f64().unwrap_or_default();
        let (whole, rest) =
            number.as_i128().map_or((fraction as i128, fraction.fract()), |whole| (whole, 0.0));
        Time(whole.saturating_mul(1_000_000_000).saturating_add((rest * 1e9) as i128))
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Operation {
    pub read: Option<String>,
    pub write: Option<String>,
    #[serde(deserialize_with = "Value::deserialize")]
    pub value: Value,
}
