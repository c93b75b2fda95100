//! `g2p retry`

use super::change::ChangeArg;
use super::output;
use crate::clock;
use crate::config::paths::Paths;
use crate::delivery::wake;
use crate::domain::selection::Purpose;
use crate::domain::trigger::Trigger;
use crate::problem::{Exit, Problem};
use crate::store::{Outcome, Record, RunState, Stage, Status, Store, Stored, Task, Work};
use crate::time::{DAY, Time};

/// Try waiting, parked and failed work again now; what has started is never sent twice
#[derive(clap::Args)]
#[command(after_help = "Examples:
  g2p retry
  g2p retry 12345")]
pub struct Args {
    /// A change's number or link [default: all that waits, and what failed in the last day]
    change: Option<ChangeArg>,
}

pub fn run(args: Args, paths: &Paths) -> Result<Exit, Problem> {
    let (now, change) = (clock::now(), args.change.map(|change| change.number));
    let Some(store) = Store::open_existing(paths)? else {
        output::line("nothing to retry");
        return Ok(Exit::Done);
    };
    let mut count = 0;
    for task in store.unfinished(if change.is_some() { Time::default() } else { now - DAY })? {
        let record = store.event(task.event)?;
        if (change.is_none() || record.notice.number == change)
            && store.atomically(|| requeue(&store, &task, &record, now))?
        {
            output::line(format!("{}: trying {} again", record.notice, task.work.describe()));
            count += 1;
        }
    }
    store.flush()?;
    if count == 0 {
        output::line("nothing to retry");
    }
    if store.has_work()? {
        wake::summon(paths)?;
    }
    Ok(Exit::Done)
}

/// The task is read again here, since the worker may have moved it on.
fn requeue(store: &Store, task: &Task, record: &Record, now: Time) -> Stored<bool> {
    let mut task = store.task(task.id)?;
    let purpose = task.run().map(|run| run.choice.purpose).or(record.trigger.as_ref().map(Trigger::purpose));
    if task.status == Status::Failed && purpose == Some(Purpose::Verify) && store.is_verified_since(record)? {
        // A later recheck has done it all again, so this is no longer a failure.
        store.dismiss(task.id)?;
        return Ok(false);
    }
    match (&mut task.work, task.status) {
        (_, Status::Done | Status::Blocked) => return Ok(false),
        (Work::Run(run), Status::Failed) => {
            run.misses = 0;
            run.state = match run.state {
                RunState::Ended(Outcome::Lost) => RunState::Started,
                _ if run.sent.is_some() => RunState::Unsure,
                _ => RunState::Waiting,
            };
        }
        (work, Status::Waiting) if work.stage() == Stage::Follow => return Ok(false),
        _ => {}
    }
    store.requeue(&task, record, now)
}
