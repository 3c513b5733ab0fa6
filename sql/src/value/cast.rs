//! Conversions between types, and the reading of quoted literals.

use std::borrow::Cow;

use chrono::{NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};
use rust_decimal::prelude::ToPrimitive;
use rust_decimal::{Decimal, RoundingStrategy};
use txplore_engine::Value;
use txplore_sim::SqlError;

use super::{Computed, Type, wrong_type};

#[inline]
pub fn cast(value: Value, to: Type) -> Computed {
    Ok(match (value, to) {
        (Value::Null, _)
        | (_, Type::Unknown)
        | (Value::Bool(_), Type::Bool)
        | (Value::Int(_), Type::Interval)
        | (Value::Numeric(_), Type::Numeric)
        | (Value::Text(_), Type::Text)
        | (Value::Date(_), Type::Date)
        | (Value::Timestamp(_), Type::Timestamp | Type::TimestampTz) => value,
        (Value::Int(number), _) if to.is_integer() => to.integer(Some(number))?,
        (Value::Int(number), Type::Numeric) => Value::numeric(number.into()),
        (Value::Int(number), Type::Bool) => Value::Bool(number != 0),
        (Value::Bool(flag), Type::Int) => Value::Int(flag.into()),
        (Value::Numeric(number), _) if to.is_integer() => {
            to.integer(number.0.round_dp_with_strategy(0, RoundingStrategy::MidpointAwayFromZero).to_i64())?
        }
        (Value::Date(date), Type::Timestamp | Type::TimestampTz) => Value::Timestamp(date.into()),
        (Value::Timestamp(moment), Type::Date) => Value::Date(moment.date()),
        (Value::Text(text), _) => parse(text.as_str(), to)?,
        (_, Type::Text) => Value::text(&plain_text(value)),
        _ => return Err(wrong_type()),
    })
}

/// A value without the quotes of a literal.
pub fn plain_text(value: Value) -> Cow<'static, str> {
    match value {
        Value::Text(text) => text.as_str().into(),
        Value::Date(date) => date.to_string().into(),
        Value::Timestamp(moment) => match moment.to_string() {
            fractional if fractional.contains('.') => fractional.trim_end_matches('0').to_owned().into(),
            whole => whole.into(),
        },
        other => other.to_string().into(),
    }
}

pub fn parse(text: &str, to: Type) -> Computed {
    let word = text.trim();
    let value = match to {
        Type::Unknown | Type::Text => Some(Value::text(text)),
        Type::Bool => match word.to_lowercase().as_str() {
            "t" | "true" | "y" | "yes" | "on" | "1" => Some(Value::Bool(true)),
            "f" | "false" | "n" | "no" | "off" | "0" => Some(Value::Bool(false)),
            _ => None,
        },
        Type::SmallInt | Type::Int | Type::BigInt => match word.parse::<i128>() {
            Ok(number) => Some(to.integer(number.try_into().ok())?),
            Err(_) => None,
        },
        Type::Numeric => number(word).map(Value::numeric),
        Type::Date => moment(word).map(|(local, _)| Value::Date(local.date())),
        Type::Timestamp => moment(word).map(|(local, _)| Value::Timestamp(local)),
        Type::TimestampTz => {
            moment(word).and_then(|(local, offset)| local.checked_sub_signed(offset)).map(Value::Timestamp)
        }
        Type::Interval => interval(&word.to_lowercase()).map(Value::Int),
    };
    value.ok_or_else(|| SqlError::new(format!("invalid input syntax for type {to}: \"{text}\"")))
}

fn number(word: &str) -> Option<Decimal> {
    if !word.bytes().all(|byte| byte.is_ascii_digit() || b"+-.eE".contains(&byte)) {
        return None;
    }
    let (digits, exponent) = word.split_once(['e', 'E']).unwrap_or((word, "0"));
    let digits = Decimal::from_str_exact(digits).ok()?;
    let scale = i64::from(digits.scale()) - i64::from(exponent.parse::<i16>().ok()?);
    let mantissa = digits.mantissa().checked_mul(10i128.checked_pow((-scale).max(0) as u32)?)?;
    Decimal::try_from_i128_with_scale(mantissa, scale.max(0) as u32).ok()
}

/// An ISO date with an optional time, and its offset from UTC.
fn moment(word: &str) -> Option<(NaiveDateTime, TimeDelta)> {
    // Without four digits the year could be any of the three numbers.
    word.get(..4)?.parse::<u16>().ok()?;
    let (date, rest) = NaiveDate::parse_and_remainder(word, "%Y-%m-%d").ok()?;
    let rest = rest.trim_start_matches([' ', 'T', 't']);
    let mut times =
        ["%H:%M:%S%.f", "%H:%M"].iter().filter_map(|form| NaiveTime::parse_and_remainder(rest, form).ok());
    let (time, zone) = times.next().unwrap_or((NaiveTime::MIN, rest));
    let minutes = match zone.trim().to_lowercase().as_str() {
        "" | "z" | "utc" | "gmt" => 0,
        zone => {
            let digits = zone.strip_prefix(['+', '-'])?.replace(':', "");
            let number = i64::from(digits.parse::<u16>().ok()?);
            let minutes = if digits.len() <= 2 { number * 60 } else { number / 100 * 60 + number % 100 };
            if zone.starts_with('-') { -minutes } else { minutes }
        }
    };
    Some((date.and_time(time), TimeDelta::minutes(minutes)))
}

/// Microseconds. Months and years have no fixed length, and are not read.
fn interval(words: &str) -> Option<i64> {
    const SECOND: i64 = 1_000_000;
    let (mut rest, mut total) = (words, Decimal::ZERO);
    loop {
        let (amount, after) = rest.split_at(rest.find(|c: char| c.is_alphabetic())?);
        let (unit, after) = after.split_at(after.find(|c: char| !c.is_alphabetic()).unwrap_or(after.len()));
        let length = match unit {
            "s" | "sec" | "secs" | "second" | "seconds" => SECOND,
            "m" | "min" | "mins" | "minute" | "minutes" => 60 * SECOND,
            "h" | "hr" | "hrs" | "hour" | "hours" => 3600 * SECOND,
            "d" | "day" | "days" => 86_400 * SECOND,
            "w" | "week" | "weeks" => 7 * 86_400 * SECOND,
            _ => return None,
        };
        total = total.checked_add(number(amount.trim())?.checked_mul(length.into())?)?;
        rest = after;
        if rest.is_empty() {
            return total.round().to_i64();
        }
    }
}
