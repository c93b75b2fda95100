//! Our values and placeholders, in PostgreSQL's terms.

use std::error::Error;

use bytes::BytesMut;
use tokio_postgres::types::{IsNull, ToSql, Type, to_sql_checked};

use crate::store::sql::{Row, ToValue, Value};

impl ToSql for Value {
    fn to_sql(&self, kind: &Type, out: &mut BytesMut) -> Result<IsNull, Box<dyn Error + Sync + Send>> {
        match self {
            Self::Null => Ok(IsNull::Yes),
            Self::Integer(number) if *kind == Type::BOOL => (*number != 0).to_sql(kind, out),
            Self::Integer(number) => number.to_sql_checked(kind, out),
            // PostgreSQL would refuse the text, at every try.
            Self::Text(text) => text.replace('\0', "\u{FFFD}").to_sql_checked(kind, out),
        }
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}

pub fn read_row(row: &tokio_postgres::Row) -> Result<Row, tokio_postgres::Error> {
    let mut values = Vec::new();
    for (index, column) in row.columns().iter().enumerate() {
        values.push(match *column.type_() {
            Type::BOOL => row.try_get::<_, Option<bool>>(index)?.to_value(),
            Type::INT4 => row.try_get::<_, Option<i32>>(index)?.map(i64::from).to_value(),
            Type::INT8 => row.try_get::<_, Option<i64>>(index)?.to_value(),
            _ => row.try_get::<_, Option<&str>>(index)?.to_value(),
        });
    }
    Ok(Row(values))
}

/// `?` and `?N` become `$N`. No statement of ours mixes the two, or has a `?` in a string.
pub fn numbered(sql: &str) -> String {
    let mut parts = sql.split('?');
    let mut result = parts.next().unwrap_or_default().to_owned();
    for (number, part) in (1..).zip(parts) {
        let has_number = part.starts_with(|first: char| first.is_ascii_digit());
        result += &if has_number { format!("${part}") } else { format!("${number}{part}") };
    }
    result
}
