//! Becoming the one worker of a state folder.

use std::fs::File;
use std::time::{Duration, Instant};

use super::Style;
use crate::config::paths::Paths;
use crate::problem::Problem;
use crate::time::SECOND;
use crate::wake::{self, Call, HANDOVER, SUCCESSOR_LOCK, WORKER_LOCK};

const LOCK_POLL: Duration = Duration::from_millis(10);

/// The lock, and whether a worker had to make room for us. `None` if another is on the job.
pub async fn take(paths: &Paths, style: Style) -> Result<Option<(File, bool)>, Problem> {
    let (began, mut displaced, mut unmoved, mut place) = (Instant::now(), false, Duration::ZERO, None);
    loop {
        if let Some(lock) = wake::try_lock(paths, WORKER_LOCK)? {
            return Ok(Some((lock, displaced)));
        }
        let has_earlier = wake::retire_earlier_release(paths);
        displaced |= has_earlier;
        if style == Style::Background {
            if place.is_none() {
                place = wake::try_lock(paths, SUCCESSOR_LOCK)?;
            }
            // Our place must be free before the call, or a hook could count on us after we have decided to go.
            if place.is_none() || (wake::is_listening(paths) && place.take().is_some() && wake::call(paths, Call::Work))
            {
                return Ok(None);
            }
        } else {
            let is_heard = wake::call(paths, Call::GiveWay) || has_earlier;
            displaced |= is_heard;
            unmoved = if is_heard { unmoved + LOCK_POLL } else { Duration::ZERO };
            // One that gives way stops listening at once. One that goes on listening is an administrator's too.
            if began.elapsed() > HANDOVER || unmoved > 2 * SECOND {
                return Ok(None);
            }
        }
        // An earlier release's service may stay until someone restarts it.
        let is_long_wait = has_earlier && began.elapsed() > HANDOVER;
        tokio::time::sleep(if is_long_wait { SECOND } else { LOCK_POLL }).await;
    }
}
