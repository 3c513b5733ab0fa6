//! The names of types.

use sqlparser::ast::{CharacterLength, DataType as D, ExactNumberInfo, TimezoneInfo};

use crate::mistake::{Checked, Mistake, Span};
use crate::value::{Domain, Limit, Type};

const TYPES: &str = "the types are smallint, integer, bigint, numeric, text, varchar, char, uuid, boolean, date and timestamp";

pub fn domain_of(name: &D, span: &Span) -> Checked<Domain> {
    let refuse = |hint: &str| Mistake::unsupported(span.clone(), &format!("the type {name}")).with_hint(hint);
    let length = |given: &Option<CharacterLength>| match given {
        Some(CharacterLength::IntegerLength { length, .. }) => Some(*length as usize),
        _ => None,
    };
    let (ty, limit) = match name {
        D::Bool | D::Boolean => (Type::Bool, None),
        D::TinyInt(_) | D::SmallInt(_) | D::Int2(_) => (Type::SmallInt, None),
        D::Int(_) | D::Int4(_) | D::Integer(_) | D::MediumInt(_) => (Type::Int, None),
        D::BigInt(_) | D::Int8(_) => (Type::BigInt, None),
        D::Numeric(digits) | D::Decimal(digits) | D::Dec(digits) => {
            let (precision, scale) = match *digits {
                ExactNumberInfo::None => return Ok(Type::Numeric.into()),
                ExactNumberInfo::Precision(precision) => (precision, 0),
                ExactNumberInfo::PrecisionAndScale(precision, scale) => (precision, scale),
            };
            if !(1..=1000).contains(&precision) || !(0..=precision.min(28) as i64).contains(&scale) {
                return Err(refuse(
                    "the precision must be 1 to 1000, and the scale 0 to 28 and within the precision",
                ));
            }
            (Type::Numeric, Some(Limit::Digits { precision: precision as u32, scale: scale as u32 }))
        }
        D::Text | D::TinyText | D::MediumText | D::LongText | D::Uuid => (Type::Text, None),
        D::Varchar(most) | D::CharacterVarying(most) | D::CharVarying(most) | D::Nvarchar(most) => {
            (Type::Text, length(most).map(Limit::Chars))
        }
        D::Char(most) | D::Character(most) => {
            (Type::Text, Some(Limit::PaddedChars(length(most).unwrap_or(1))))
        }
        D::Date => (Type::Date, None),
        D::Timestamp(_, TimezoneInfo::WithTimeZone | TimezoneInfo::Tz) => (Type::TimestampTz, None),
        D::Timestamp(..) | D::Datetime(_) => (Type::Timestamp, None),
        D::Interval { fields: None, precision: None } => (Type::Interval, None),
        D::Float(_) | D::Float4 | D::Float8 | D::Real | D::Double(_) | D::DoublePrecision => {
            return Err(refuse("use numeric, which is exact"));
        }
        D::IntUnsigned(_)
        | D::IntegerUnsigned(_)
        | D::BigIntUnsigned(_)
        | D::SmallIntUnsigned(_)
        | D::TinyIntUnsigned(_) => {
            return Err(refuse("leave out `unsigned`, and add `check (column >= 0)` if that matters"));
        }
        _ => return Err(refuse(TYPES)),
    };
    Ok(Domain { ty, limit: limit.unwrap_or(Limit::None) })
}
