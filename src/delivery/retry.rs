//! When to try again after a fault, and when to stop. The clock and the dice come from the caller.

use std::time::Duration;

use crate::config::settings::Settings;
use crate::http::{Class, RequestError};
use crate::problem::Problem;
use crate::store::{Stage, Status, Task};
use crate::time::{DAY, MINUTE, SECOND, Time, spoken};

/// How long an event waits for a change to be published, or a setting to be mended.
pub const LONGEST_HOLD: Duration = Duration::from_hours(14 * 24);
const LONGEST_PAUSE: Duration = Duration::from_mins(5);

/// How long temporary faults are put up with.
#[derive(Clone, Copy)]
pub struct Patience(Duration);

impl Patience {
    pub fn of(settings: Option<&Settings>, stage: Stage) -> Self {
        Self(match (settings, stage) {
            (Some(settings), Stage::Identify | Stage::Follow) => settings.report.deadline,
            (Some(settings), _) => settings.dispatch.give_up_after,
            (None, _) => DAY,
        })
    }
}

/// Makes the task wait, and says until when; `None` is the end. `dice` is between 0 and 1.
pub fn again(
    fault: &RequestError,
    task: &mut Task,
    Patience(patience): Patience,
    now: Time,
    dice: f64,
) -> Option<Time> {
    // Time spent parked, held or behind our own pacing does not count against the patience.
    let was_excused = matches!(task.status, Status::Parked | Status::Held) && fault.class != Class::Setup;
    if was_excused || matches!(fault.class, Class::Paced(_)) {
        task.since = now;
    }
    let deadline = task.since + if fault.class == Class::Setup { LONGEST_HOLD } else { patience };
    let backoff = now + pause(task.attempts).mul_f64(0.75 + dice / 2.0);
    let due = match fault.class {
        Class::Permanent => return None,
        // Spread out, or all would come back for each free turn.
        Class::Paced(until) if task.work.stage() == Stage::Follow => until + MINUTE.mul_f64(dice),
        Class::Paced(until) => until,
        _ if now >= deadline => return None,
        Class::RateLimited(until) => until.max(now + SECOND / 2),
        // The worker sees by itself when a file is mended.
        Class::Setup if fault.status.is_none() => now + LONGEST_PAUSE,
        Class::Unknown => backoff.min(deadline).max(task.run().and_then(|run| run.listed_by).unwrap_or_default()),
        _ => backoff.min(deadline),
    };
    task.attempts += u32::from(!matches!(fault.class, Class::Paced(_) | Class::RateLimited(_)));
    task.status = if fault.class == Class::Setup { Status::Parked } else { Status::Waiting };
    (task.due, task.trouble) = (Some(due), Some(fault.problem.clone()));
    Some(due)
}

fn pause(failures: u32) -> Duration {
    (SECOND * (1 << failures.min(9))).min(LONGEST_PAUSE)
}

/// The trouble with which a task ends.
pub fn last_word(fault: &RequestError, task: &Task, now: Time) -> Problem {
    if fault.class == Class::Permanent {
        return fault.problem.clone();
    }
    let cause = format!("gave up after {}: {}", spoken(now.since(task.since)), fault.problem.message);
    Problem::quoting(cause, "once that is mended, an administrator can run `g2p retry`")
}

/// When to look at a held change again: soon at first, and then every few minutes.
pub fn next_look(held_since: Time, now: Time) -> Time {
    now + (now.since(held_since) / 4).clamp(2 * SECOND, 5 * MINUTE)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::{EventId, TaskId, Work};

    fn waits(class: Class, dice: f64) -> Vec<u64> {
        let (mut now, fault) = (Time(0), RequestError::new(class, "cause", "cure"));
        let (id, event, status) = (TaskId(1), EventId(1), Status::Waiting);
        let mut task = Task { id, event, work: Work::Admit, status, due: None, since: now, attempts: 0, trouble: None };
        let next = || {
            let due = again(&fault, &mut task, Patience(20 * MINUTE), now, dice)?;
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
        assert_eq!(Duration::from_millis(waits(Class::Setup, 0.5).iter().sum()), LONGEST_HOLD);
    }
}
