//! The values that rows hold.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};

use chrono::{NaiveDate, NaiveDateTime};
use internment::Intern;
use rust_decimal::Decimal;

/// One column of one row.
///
/// `Eq` and `Ord` are identity, not SQL comparison: null equals null and sorts last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names are those of SQL's types")]
pub enum Value {
    Bool(bool),
    Int(i64),
    Numeric(Numeric),
    Text(Text),
    Date(NaiveDate),
    Timestamp(NaiveDateTime),
    Null,
}

impl Value {
    /// A text value.
    pub fn text(text: &str) -> Self {
        Value::Text(Text(Intern::from_ref(text)))
    }

    #[doc(hidden)]
    pub fn numeric(number: Decimal) -> Self {
        Value::Numeric(Numeric(number))
    }

    /// The one spelling of all values that SQL calls equal: 1.50 becomes 1.5.
    #[doc(hidden)]
    pub fn normalized(self) -> Self {
        match self {
            Value::Numeric(Numeric(number)) => Value::numeric(number.normalize()),
            other => other,
        }
    }

    /// The order of an index: numbers by size whatever their type and scale, nulls last.
    pub fn index_order(&self, other: &Value) -> Ordering {
        match (self, other) {
            (Value::Numeric(a), Value::Numeric(b)) => a.0.cmp(&b.0),
            (Value::Numeric(a), Value::Int(b)) => a.0.cmp(&Decimal::from(*b)),
            (Value::Int(a), Value::Numeric(b)) => Decimal::from(*a).cmp(&b.0),
            _ => self.cmp(other),
        }
    }
}

/// Prints an SQL literal.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Value::Bool(value) => write!(f, "{value}"),
            Value::Int(value) => write!(f, "{value}"),
            Value::Numeric(value) => write!(f, "{}", value.0),
            Value::Text(value) => write!(f, "'{}'", value.as_str().replace('\'', "''")),
            Value::Date(value) => write!(f, "'{value}'"),
            Value::Timestamp(value) => write!(f, "'{value}'"),
            Value::Null => f.write_str("null"),
        }
    }
}

/// An exact number. Its scale is part of its identity, because 1.5 and 1.50 print differently.
#[derive(Clone, Copy, Debug)]
pub struct Numeric(#[doc(hidden)] pub Decimal);

impl Ord for Numeric {
    fn cmp(&self, other: &Self) -> Ordering {
        (self.0, self.0.scale()).cmp(&(other.0, other.0.scale()))
    }
}

impl PartialOrd for Numeric {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Numeric {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Numeric {}

impl Hash for Numeric {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.0.mantissa(), self.0.scale()).hash(state);
    }
}

/// An interned string, ordered by its bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Text(Intern<String>);

impl Text {
    /// Its characters.
    pub fn as_str(self) -> &'static str {
        self.0.as_ref()
    }
}

/// Prints values as `(1, 'a')`.
pub(crate) fn write_tuple(f: &mut fmt::Formatter<'_>, values: &[Value]) -> fmt::Result {
    let literals: Vec<String> = values.iter().map(Value::to_string).collect();
    write!(f, "({})", literals.join(", "))
}
