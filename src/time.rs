//! Points and spans of time, and how they are written.

use std::fmt;
use std::ops::{Add, Sub};
use std::time::Duration;

use chrono::{DateTime, NaiveDateTime, SecondsFormat};
use serde::{Deserialize, Serialize};

pub const SECOND: Duration = Duration::from_secs(1);
pub const MINUTE: Duration = Duration::from_mins(1);
pub const HOUR: Duration = Duration::from_hours(1);
pub const DAY: Duration = Duration::from_hours(24);

/// Milliseconds since 1970.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Time(pub i64);

impl Time {
    /// Reads the forms that GitHub, GitLab and Gerrit use, and HTTP dates.
    pub fn parse(text: &str) -> Option<Self> {
        let zoned = DateTime::parse_from_rfc3339(text)
            .or_else(|_| DateTime::parse_from_rfc2822(text))
            .or_else(|_| DateTime::parse_from_str(text, "%F %T %z"));
        let utc = |text: &str| NaiveDateTime::parse_from_str(text, "%F %T%.f").ok().map(|time| time.and_utc());
        let time = zoned.ok().map(|time| time.to_utc());
        let time = time.or_else(|| utc(text.trim_end_matches(" UTC"))).or_else(|| utc(&format!("{text} 00:00:00")))?;
        Some(Self(time.timestamp_millis()))
    }

    /// Zero if `earlier` is in fact later.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0).try_into().unwrap_or(0))
    }
}

fn millis(span: Duration) -> i64 {
    span.as_millis().try_into().unwrap_or(i64::MAX)
}

impl Add<Duration> for Time {
    type Output = Self;
    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(millis(span)))
    }
}

impl Sub<Duration> for Time {
    type Output = Self;
    fn sub(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(millis(span)))
    }
}

/// `2026-01-31T12:00:00Z`
impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = DateTime::from_timestamp_millis(self.0).unwrap_or_default();
        f.write_str(&time.to_rfc3339_opts(SecondsFormat::Secs, true))
    }
}

/// A span in its two largest units: `4m 10s`.
pub fn spoken(span: Duration) -> String {
    let seconds = span.as_secs();
    let (days, hours, minutes) = (seconds / 86_400, seconds / 3600 % 24, seconds / 60 % 60);
    let parts = [(days, 'd'), (hours, 'h'), (minutes, 'm'), (seconds % 60, 's')];
    let largest = parts.iter().skip_while(|(count, _)| *count == 0).take(2);
    let words: Vec<_> = largest.filter(|(count, _)| *count > 0).map(|(count, unit)| format!("{count}{unit}")).collect();
    if words.is_empty() { "0s".into() } else { words.join(" ") }
}

/// `90s`, `5m`, `1h 30m`, or a bare number of seconds.
pub fn parse_span(text: &str) -> Result<Duration, String> {
    let span = match text.parse() {
        Ok(seconds) => Ok(Duration::from_secs(seconds)),
        Err(_) => humantime::parse_duration(&text.to_lowercase()),
    };
    span.ok().filter(|span| *span <= 3650 * DAY).ok_or_else(|| "write a duration such as 30s, 5m or 24h".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_services_timestamp_is_read() {
        for text in [
            "2027-01-01T00:00:00Z",
            "2027-01-01T01:00:00.000+01:00",
            "2027-01-01 00:00:00.000000000",
            "2027-01-01 00:00:00 UTC",
            "2027-01-01 01:00:00 +0100",
            "Fri, 01 Jan 2027 00:00:00 GMT",
            "2027-01-01",
        ] {
            assert_eq!(
                Time::parse(text).map(|time| time.to_string()).as_deref(),
                Some("2027-01-01T00:00:00Z"),
                "{text}"
            );
        }
    }

    #[test]
    fn spans_are_read_and_spoken() {
        for (text, said) in [("0", "0s"), ("250", "4m 10s"), ("5M", "5m"), ("1h 5s", "1h"), ("49h", "2d 1h")] {
            assert_eq!(parse_span(text).map(spoken).as_deref(), Ok(said));
        }
        assert!(parse_span("soon").is_err());
    }
}
