//! Values and rows, as both databases take and give them.
//!
//! Statements are written once, with `?` and `?N` for values. Each database drops the few words that only the other
//! knows.

use serde::de::DeserializeOwned;

use super::{StoreError, Stored};

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Null,
    /// Also a truth value, as 0 or 1.
    Integer(i64),
    Text(String),
}

macro_rules! params {
    ($($value:expr),* $(,)?) => { &[$($crate::store::sql::ToValue::to_value(&$value)),*] };
}
pub(super) use params;

pub trait ToValue {
    fn to_value(&self) -> Value;
}

impl ToValue for i64 {
    fn to_value(&self) -> Value {
        Value::Integer(*self)
    }
}

impl ToValue for u32 {
    fn to_value(&self) -> Value {
        Value::Integer((*self).into())
    }
}

impl ToValue for bool {
    fn to_value(&self) -> Value {
        Value::Integer((*self).into())
    }
}

impl ToValue for str {
    fn to_value(&self) -> Value {
        Value::Text(self.to_owned())
    }
}

impl ToValue for String {
    fn to_value(&self) -> Value {
        Value::Text(self.clone())
    }
}

impl<T: ToValue> ToValue for Option<T> {
    fn to_value(&self) -> Value {
        self.as_ref().map_or(Value::Null, T::to_value)
    }
}

impl<T: ToValue + ?Sized> ToValue for &T {
    fn to_value(&self) -> Value {
        T::to_value(self)
    }
}

pub trait FromValue: Sized {
    fn from_value(value: &Value) -> Option<Self>;
}

impl FromValue for i64 {
    fn from_value(value: &Value) -> Option<Self> {
        if let Value::Integer(number) = value { Some(*number) } else { None }
    }
}

impl FromValue for u32 {
    fn from_value(value: &Value) -> Option<Self> {
        i64::from_value(value)?.try_into().ok()
    }
}

impl FromValue for std::num::NonZeroU32 {
    fn from_value(value: &Value) -> Option<Self> {
        Self::new(u32::from_value(value)?)
    }
}

impl FromValue for bool {
    fn from_value(value: &Value) -> Option<Self> {
        i64::from_value(value).map(|number| number != 0)
    }
}

impl FromValue for String {
    fn from_value(value: &Value) -> Option<Self> {
        if let Value::Text(text) = value { Some(text.clone()) } else { None }
    }
}

impl<T: FromValue> FromValue for Option<T> {
    fn from_value(value: &Value) -> Option<Self> {
        if *value == Value::Null { Some(None) } else { T::from_value(value).map(Some) }
    }
}

pub struct Row(pub Vec<Value>);

impl Row {
    pub fn get<T: FromValue>(&self, column: usize) -> Stored<T> {
        self.0.get(column).and_then(T::from_value).ok_or_else(|| damaged(column, "it has the wrong type"))
    }

    pub fn json<T: DeserializeOwned>(&self, column: usize) -> Stored<T> {
        let text = if let Some(Value::Text(text)) = self.0.get(column) { text } else { "null" };
        serde_json::from_str(text).map_err(|error| damaged(column, error))
    }

    /// A plain enum, from the name under which it is stored.
    pub fn word<T: DeserializeOwned>(&self, column: usize) -> Stored<T> {
        serde_json::from_value(self.get::<String>(column)?.into()).map_err(|error| damaged(column, error))
    }
}

fn damaged(column: usize, why: impl std::fmt::Display) -> StoreError {
    StoreError::new(format!("column {column} of a row is damaged: {why}"))
}

pub fn to_json(value: &impl serde::Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default()
}

/// The name under which a plain enum is stored.
pub fn to_word(value: &impl serde::Serialize) -> String {
    to_json(value).trim_matches('"').to_owned()
}
