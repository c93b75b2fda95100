//! The time now, on two clocks.
//!
//! Waits and deadlines go by a steady clock, so that a step of the wall clock changes no result. It is the time since
//! the machine started, plus an offset that is taken from the wall clock once per start and shared through the store.
//! With PostgreSQL, the offset follows the server's clock instead.

use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use chrono::Utc;
use nix::time::{ClockId, clock_gettime};
use serde::{Deserialize, Serialize};

use crate::time::Time;

#[cfg(target_os = "linux")]
const STEADY: ClockId = ClockId::CLOCK_BOOTTIME;
#[cfg(not(target_os = "linux"))]
const STEADY: ClockId = ClockId::CLOCK_MONOTONIC;
const UNSET: i64 = i64::MIN;
/// The two clocks are read one after the other, and so never agree exactly.
const NOISE_MILLIS: i64 = 500;
const GRAIN: Duration = Duration::from_millis(1);

static OFFSET: AtomicI64 = AtomicI64::new(UNSET);

/// The steady clock's offset, which holds until the machine is started again.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Anchor {
    boot: String,
    offset: i64,
}

/// For measuring waits and deadlines.
pub fn now() -> Time {
    let uptime = uptime();
    if OFFSET.load(Ordering::Relaxed) == UNSET {
        OFFSET.store(wall().0 - uptime, Ordering::Relaxed);
    }
    Time(uptime + OFFSET.load(Ordering::Relaxed))
}

/// For what people read, and what is compared with another machine's clock.
pub fn wall() -> Time {
    Time(Utc::now().timestamp_millis())
}

pub fn to_wall(steady: Time) -> Time {
    Time(steady.0.saturating_add(wall_ahead()))
}

pub fn from_wall(wall: Time) -> Time {
    Time(wall.0.saturating_sub(wall_ahead()))
}

/// Has [`now`] go by a clock that read `theirs` at some moment of the last `span`, unless it does so already.
pub fn follow(theirs: Time, span: Duration) {
    let (own, earliest, latest) = (now(), theirs - GRAIN, theirs + span + GRAIN);
    if !(earliest..=latest).contains(&own) {
        OFFSET.fetch_add(own.clamp(theirs, theirs + span).0 - own.0, Ordering::Relaxed);
    }
}

fn wall_ahead() -> i64 {
    Some(wall().0 - now().0).filter(|ahead| ahead.abs() > NOISE_MILLIS).unwrap_or(0)
}

fn uptime() -> i64 {
    let since_boot = clock_gettime(STEADY).map(Duration::from);
    since_boot.map_or_else(|_| wall().0, |span| span.as_millis() as i64)
}

impl Anchor {
    /// The stored anchor if it still holds, else a new one. The clock never reads less than `latest_use`.
    pub fn renew(stored: Option<Self>, latest_use: Time) -> Self {
        let boot = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
        Self::choose(stored, boot.trim(), uptime(), wall(), latest_use)
    }

    fn choose(stored: Option<Self>, boot: &str, uptime: i64, wall: Time, latest_use: Time) -> Self {
        let holds = |anchor: &Self| !boot.is_empty() && anchor.boot == boot && uptime + anchor.offset >= latest_use.0;
        stored.filter(holds).unwrap_or_else(|| Self { boot: boot.to_owned(), offset: wall.max(latest_use).0 - uptime })
    }

    /// Has [`now`] go by it.
    pub fn adopt(&self) {
        OFFSET.store(self.offset, Ordering::Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_new_start_of_the_machine_asks_the_wall_clock_and_time_never_runs_backwards() {
        let first = Anchor::choose(None, "a", 10, Time(5000), Time(0));
        assert_eq!(first.offset, 4990);
        for stepped in [Time(0), Time(90_000_000)] {
            assert_eq!(Anchor::choose(Some(first.clone()), "a", 20, stepped, Time(5005)), first);
        }
        assert_eq!(Anchor::choose(Some(first.clone()), "b", 1, Time(9000), Time(5005)).offset, 8999);
        assert_eq!(Anchor::choose(Some(first), "b", 1, Time(100), Time(5005)).offset, 5004);
    }
}
