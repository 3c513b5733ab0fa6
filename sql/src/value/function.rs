//! The functions of single values.

use chrono::Datelike;
use rust_decimal::{Decimal, RoundingStrategy};
use txplore_engine::Value;
use txplore_sim::SqlError;

use super::{Computed, Type, decimal, plain_text, wrong_type};
use crate::limits;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Function {
    Abs(Type),
    Round,
    Trunc,
    Floor,
    Ceil,
    Lower,
    Upper,
    Trim,
    Length,
    Substring,
    /// `||`, which is null if either side is.
    Append,
    /// `concat`, which leaves nulls out.
    Concat,
    Like,
    Least,
    Greatest,
    Year,
    Month,
    Day,
}

impl Function {
    pub fn name(self) -> &'static str {
        match self {
            Function::Abs(_) => "abs",
            Function::Round => "round",
            Function::Trunc => "trunc",
            Function::Floor => "floor",
            Function::Ceil => "ceil",
            Function::Lower => "lower",
            Function::Upper => "upper",
            Function::Trim => "trim",
            Function::Length => "length",
            Function::Substring => "substring",
            Function::Append => "||",
            Function::Concat => "concat",
            Function::Like => "like",
            Function::Least => "least",
            Function::Greatest => "greatest",
            Function::Year => "year",
            Function::Month => "month",
            Function::Day => "day",
        }
    }

    pub fn apply(self, arguments: &[Value]) -> Computed {
        let present = || arguments.iter().copied().filter(|&value| value != Value::Null);
        let whole = |number: i64| Value::numeric(number.into());
        Ok(match (self, arguments) {
            (Function::Least, _) => present().min_by(Value::index_order).unwrap_or(Value::Null),
            (Function::Greatest, _) => present().max_by(Value::index_order).unwrap_or(Value::Null),
            _ if self != Function::Concat && arguments.contains(&Value::Null) => Value::Null,
            (Function::Append | Function::Concat, _) => {
                let part = |value| match (self, value) {
                    (Function::Concat, Value::Bool(flag)) => if flag { "t" } else { "f" }.into(),
                    _ => plain_text(value),
                };
                if present().map(|value| part(value).len()).sum::<usize>() > limits::TEXT_BYTES {
                    return Err(SqlError::new(format!("a text is longer than {} bytes", limits::TEXT_BYTES)));
                }
                Value::text(&present().map(part).collect::<String>())
            }
            (Function::Abs(ty), &[Value::Int(number)]) => ty.integer(number.checked_abs())?,
            (Function::Abs(_), &[number]) => Value::numeric(decimal(number)?.abs()),
            (Function::Round | Function::Trunc | Function::Floor | Function::Ceil, &[number]) => {
                self.round(decimal(number)?, 0)?
            }
            (Function::Round | Function::Trunc, &[number, Value::Int(places)]) => {
                self.round(decimal(number)?, places)?
            }
            (Function::Lower, [Value::Text(text)]) => Value::text(&text.as_str().to_lowercase()),
            (Function::Upper, [Value::Text(text)]) => Value::text(&text.as_str().to_uppercase()),
            (Function::Trim, [Value::Text(text)]) => Value::text(text.as_str().trim_matches(' ')),
            (Function::Length, [Value::Text(text)]) => Value::Int(text.as_str().chars().count() as i64),
            (Function::Substring, [_, _, Value::Int(..0)]) => {
                return Err(SqlError::new("negative substring length not allowed"));
            }
            (Function::Substring, [Value::Text(text), Value::Int(from), length @ ..]) => {
                let end =
                    if let [Value::Int(length)] = length { from.saturating_add(*length) } else { i64::MAX };
                let kept = text.as_str().chars().zip(1..).filter(|(_, place)| (*from..end).contains(place));
                Value::text(&kept.map(|(c, _)| c).collect::<String>())
            }
            (Function::Like, [Value::Text(text), Value::Text(pattern)]) => {
                Value::Bool(is_like(text.as_str(), pattern.as_str())?)
            }
            (Function::Year, [Value::Date(date)]) => whole(date.year().into()),
            (Function::Month, [Value::Date(date)]) => whole(date.month().into()),
            (Function::Day, [Value::Date(date)]) => whole(date.day().into()),
            _ => return Err(wrong_type()),
        })
    }

    fn round(self, number: Decimal, places: i64) -> Computed {
        let strategy = match self {
            Function::Trunc => RoundingStrategy::ToZero,
            Function::Floor => RoundingStrategy::ToNegativeInfinity,
            Function::Ceil => RoundingStrategy::ToPositiveInfinity,
            _ => RoundingStrategy::MidpointAwayFromZero,
        };
        let most = i64::from(Decimal::MAX_SCALE);
        let unit = Decimal::from_i128_with_scale(10i128.pow(places.clamp(-most, 0).unsigned_abs() as u32), 0);
        let scale = places.clamp(0, most) as u32;
        let rounded = number
            .checked_div(unit)
            .and_then(|units| units.round_dp_with_strategy(scale, strategy).checked_mul(unit));
        let mut rounded = rounded.ok_or_else(|| SqlError::new("value overflows numeric format"))?;
        rounded.rescale(scale);
        rounded.set_sign_positive(rounded.is_sign_positive() || rounded.is_zero());
        Ok(Value::numeric(rounded))
    }
}

fn is_like(text: &str, pattern: &str) -> Computed<bool> {
    let (mut text, mut pattern) = (text.chars(), pattern.chars());
    // Only the last `%` ever needs to take more characters.
    let mut last_percent = None;
    loop {
        let agrees = match pattern.next() {
            Some('%') => {
                last_percent = Some((text.clone(), pattern.clone()));
                continue;
            }
            Some('_') => text.next().is_some(),
            Some('\\') => match pattern.next() {
                None => return Err(SqlError::new("LIKE pattern must not end with escape character")),
                escaped => text.next() == escaped,
            },
            None if text.as_str().is_empty() => return Ok(true),
            wanted => text.next() == wanted,
        };
        if !agrees {
            let Some((from, after)) = &mut last_percent else { return Ok(false) };
            if from.next().is_none() {
                return Ok(false);
            }
            (text, pattern) = (from.clone(), after.clone());
        }
    }
}
