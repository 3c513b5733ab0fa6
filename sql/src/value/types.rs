//! The types of columns and expressions.

use std::fmt;

use txplore_engine::Value;
use txplore_sim::SqlError;

use super::{Computed, cast, decimal};

/// A type, as PostgreSQL would infer it. Of two types of one family, the later holds the earlier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Type {
    /// `null` or a quoted literal, which takes the type that its place needs.
    Unknown,
    Bool,
    SmallInt,
    Int,
    BigInt,
    Numeric,
    Text,
    Date,
    Timestamp,
    /// Held in UTC.
    TimestampTz,
    /// Held in microseconds. It exists only inside expressions.
    Interval,
}

impl Type {
    pub fn is_number(self) -> bool {
        (Type::SmallInt..=Type::Numeric).contains(&self)
    }

    /// Reads a value as a server prints it.
    pub fn read(self, text: &str) -> Option<Value> {
        super::parse(text, self).ok()
    }

    pub(crate) fn is_integer(self) -> bool {
        (Type::SmallInt..=Type::BigInt).contains(&self)
    }

    pub(crate) fn is_time(self) -> bool {
        (Type::Date..=Type::TimestampTz).contains(&self)
    }

    /// The type that values of both can take.
    pub(crate) fn common(self, other: Type) -> Option<Type> {
        let is_related = self == other
            || self.min(other) == Type::Unknown
            || (self.is_number() && other.is_number())
            || (self.is_time() && other.is_time());
        is_related.then(|| self.max(other))
    }

    /// What a value is taken for when nothing else decides.
    pub(crate) fn or_text(self) -> Type {
        if self == Type::Unknown { Type::Text } else { self }
    }

    /// `number` as a value of this integer type. `None` stands for an overflow.
    #[inline]
    pub(crate) fn integer(self, number: Option<i64>) -> Computed {
        let fits = |&number: &i64| match self {
            Type::SmallInt => i16::try_from(number).is_ok(),
            Type::Int => i32::try_from(number).is_ok(),
            _ => true,
        };
        number.filter(fits).map(Value::Int).ok_or_else(|| SqlError::new(format!("{self} out of range")))
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Type::Unknown => "unknown",
            Type::Bool => "boolean",
            Type::SmallInt => "smallint",
            Type::Int => "integer",
            Type::BigInt => "bigint",
            Type::Numeric => "numeric",
            Type::Text => "text",
            Type::Date => "date",
            Type::Timestamp => "timestamp",
            Type::TimestampTz => "timestamp with time zone",
            Type::Interval => "interval",
        })
    }
}

/// A type with its modifier, as in `numeric(10, 2)`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Domain {
    pub ty: Type,
    pub limit: Limit,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Limit {
    None,
    Digits {
        precision: u32,
        scale: u32,
    },
    /// `varchar(n)`.
    Chars(usize),
    /// `char(n)`, held without its padding.
    PaddedChars(usize),
}

impl From<Type> for Domain {
    fn from(ty: Type) -> Domain {
        Domain { ty, limit: Limit::None }
    }
}

impl Domain {
    /// Converts `value` as storing it in a column does.
    pub fn store(self, value: Value) -> Computed {
        match (cast(value, self.ty)?, self.limit) {
            (value @ Value::Numeric(_), Limit::Digits { precision, scale }) => {
                let mut number = decimal(value)?;
                number.rescale(scale);
                let digits =
                    number.trunc().mantissa().unsigned_abs().checked_ilog10().map_or(0, |log| log + 1);
                if digits + scale > precision {
                    return Err(SqlError::new("numeric field overflow"));
                }
                number.set_sign_positive(number.is_sign_positive() || number.is_zero());
                Ok(Value::numeric(number))
            }
            (Value::Text(text), Limit::Chars(most) | Limit::PaddedChars(most))
                if text.as_str().trim_end_matches(' ').chars().count() > most =>
            {
                let kind = if self.limit == Limit::Chars(most) { "character varying" } else { "character" };
                Err(SqlError::new(format!("value too long for type {kind}({most})")))
            }
            (value, _) => Ok(self.cut(value)),
        }
    }

    /// Converts `value` as `cast` does, which cuts a text that is too long.
    pub fn convert(self, value: Value) -> Computed {
        self.store(self.cut(cast(value, self.ty)?))
    }

    fn cut(self, value: Value) -> Value {
        let (Value::Text(text), Limit::Chars(most) | Limit::PaddedChars(most)) = (value, self.limit) else {
            return value;
        };
        let whole = text.as_str();
        let kept = whole.char_indices().nth(most).map_or(whole, |(end, _)| &whole[..end]);
        let kept = if self.limit == Limit::Chars(most) { kept } else { kept.trim_end_matches(' ') };
        if kept.len() == whole.len() { value } else { Value::text(kept) }
    }
}
