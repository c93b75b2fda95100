//! When to try again after an error, and when to stop. The clock and the dice come from the caller.

use std::time::Duration;

use super::{Kind, Status, Tries};
use crate::http::{Class, RequestError};
use crate::problem::Problem;
use crate::time::{MINUTE, SECOND, Time, spoken};

const LONGEST_PAUSE: Duration = Duration::from_mins(5);

/// How long errors are put up with.
#[derive(Clone, Copy)]
pub struct Patience {
    pub temporary: Duration,
    pub parked: Duration,
}

impl Tries {
    /// Makes the job wait, and says until when; `None` is the end. `dice` is between 0 and 1.
    pub fn again(
        &mut self,
        error: &RequestError,
        kind: Kind,
        patience: Patience,
        now: Time,
        dice: f64,
    ) -> Option<Time> {
        // Time spent parked, held or behind our own pacing does not count against the patience.
        let was_excused = matches!(self.status, Status::Parked | Status::Held) && error.class != Class::Setup;
        if was_excused || matches!(error.class, Class::Paced(_)) {
            self.since = now;
        }
        let deadline = self.since + if error.class == Class::Setup { patience.parked } else { patience.temporary };
        let due = match error.class {
            Class::Permanent => return None,
            // Spread out, or all would come back for each free turn.
            Class::Paced(until) if kind == Kind::Poll => until + MINUTE.mul_f64(dice),
            Class::Paced(until) => until,
            _ if now >= deadline => return None,
            Class::RateLimited(until) => until.max(now + SECOND / 2),
            // The worker sees by itself when a file is mended.
            Class::Setup if error.status.is_none() => now + LONGEST_PAUSE,
            _ => deadline.min(now + pause(self.failures).mul_f64(0.75 + dice / 2.0)),
        };
        self.is_limited = matches!(error.class, Class::Paced(_) | Class::RateLimited(_));
        self.failures += u32::from(!self.is_limited);
        self.status = if error.class == Class::Setup { Status::Parked } else { Status::Waiting };
        self.due = Some(due);
        self.problem = Some(error.problem.clone());
        Some(due)
    }

    /// The problem with which a job ends.
    pub fn last_word(&self, error: &RequestError, now: Time) -> Problem {
        if error.class == Class::Permanent {
            return error.problem.clone();
        }
        let message = format!("gave up after {}: {}", spoken(now.since(self.since)), error.problem.message);
        Problem::quoting(message, "once that is mended, an administrator can run `g2p retry`")
    }
}

fn pause(failures: u32) -> Duration {
    (SECOND * (1 << failures.min(9))).min(LONGEST_PAUSE)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::DAY;

    fn waits(class: Class, dice: f64) -> Vec<u64> {
        let (mut now, error) = (Time(0), RequestError::new(class, "cause", "cure"));
        let mut tries =
            Tries { status: Status::Waiting, due: None, since: now, failures: 0, problem: None, is_limited: false };
        let patience = Patience { temporary: 20 * MINUTE, parked: DAY };
        let next = || {
            let due = tries.again(&error, Kind::Admit, patience, now, dice)?;
            Some(due.since(std::mem::replace(&mut now, due)).as_millis() as u64)
        };
        std::iter::from_fn(next).collect()
    }

    #[test]
    fn pauses_double_from_a_second_and_end_with_the_patience() {
        let seconds: Vec<_> = waits(Class::Temporary, 0.5).iter().map(|millis| millis / 1000).collect();
        assert_eq!(seconds, [1, 2, 4, 8, 16, 32, 64, 128, 256, 300, 300, 89]);
        assert_eq!((waits(Class::Temporary, 0.0)[0], waits(Class::Temporary, 1.0)[0]), (750, 1250));
        assert!(waits(Class::Permanent, 0.5).is_empty());
    }

    #[test]
    fn parked_work_outlasts_the_patience() {
        assert_eq!(Duration::from_millis(waits(Class::Setup, 0.5).iter().sum()), DAY);
    }
}
