//! The time now.

use chrono::Utc;

use crate::time::Time;

/// For measuring waits and deadlines.
pub fn now() -> Time {
    wall()
}

/// For what people read, and what is compared with another machine's clock.
pub fn wall() -> Time {
    Time(Utc::now().timestamp_millis())
}
