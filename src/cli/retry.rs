//! `g2p retry`

use super::change::ChangeArg;
use super::output;
use crate::config::Config;
use crate::config::paths::Paths;
use crate::domain::decide::Input;
use crate::problem::{Exit, Problem};
use crate::queue::{Kind, Status};
use crate::sources::ingest;
use crate::store::{QueuedJob, Store, Stored};
use crate::time::{DAY, Time};
use crate::{clock, wake};

/// Try waiting, parked and failed work again now; what has started is never sent twice
#[derive(clap::Args)]
#[command(after_help = "Examples:
  g2p retry
  g2p retry 12345")]
pub struct Args {
    /// A change's number, PROJECT~NUMBER, or link [default: all that waits, and what failed in the last day]
    change: Option<ChangeArg>,
}

pub fn run(args: Args, paths: &Paths) -> Result<Exit, Problem> {
    let imports = Config::load(paths).is_ok_and(|config| config.settings.imports.is_on_anywhere());
    if imports && args.change.is_none() {
        retry_imports(paths)?;
    }
    let Some((store, _)) = ingest::current_store(paths)? else {
        output::line("nothing to retry");
        return Ok(Exit::Done);
    };
    let since = if args.change.is_some() { Time::default() } else { clock::now() - DAY };
    let mut count = 0;
    for job in store.unfinished(since)? {
        let notice = store.event(job.event)?.notice;
        let is_chosen = |change: &ChangeArg| notice.number == Some(change.number) && change.is_in(&notice.project);
        if !args.change.as_ref().is_none_or(is_chosen) {
            continue;
        }
        let what = store.describe(&job)?;
        if try_again(&store, &job, since)? {
            output::line(format!("{notice}: trying {what} again"));
            count += 1;
        }
    }
    store.flush()?;
    if count == 0 && !(imports && args.change.is_none()) {
        output::line("nothing to retry");
    }
    if store.has_work()? {
        wake::summon(paths)?;
    }
    Ok(Exit::Done)
}

fn try_again(store: &Store, job: &QueuedJob, since: Time) -> Stored<bool> {
    match (job.tries.status, &job.change) {
        (Status::Blocked, _) => Ok(false),
        (Status::Waiting, _) if job.kind == Kind::Poll => Ok(false),
        (Status::Failed, Some(key)) => store.update(key, Input::Retry { since }).map(|_| true),
        _ => store.hurry(job.id, clock::now()),
    }
}

fn retry_imports(paths: &Paths) -> Result<(), Problem> {
    let store = Store::open(paths)?;
    let waiting = store.due_imports(Time(i64::MAX))?;
    waiting.iter().try_for_each(|key| store.want_import(key, clock::now()))?;
    output::line(format!("the worker looks for pull requests; waiting ones that it tries again: {}", waiting.len()));
    wake::summon(paths)
}
