//! What becomes of a job that met an error.

use std::time::Duration;

use super::Setup;
use super::task::Task;
use crate::clock;
use crate::domain::decide::{Input, Level};
use crate::domain::jobs::Job;
use crate::domain::request::LONGEST_HOLD;
use crate::http::{Class, RequestError};
use crate::queue::Kind;
use crate::queue::retry::Patience;
use crate::store::{Holder, QueuedJob, Store, Stored};
use crate::time::{DAY, Time};

/// After this long of failing, the change is told.
const STALLED_AFTER: Duration = Duration::from_mins(5);

/// Lets go of the job. A time means that its neighbours need not try before then.
pub fn handle(
    store: &Store,
    setup: Option<&Setup>,
    holder: Holder,
    mut job: QueuedJob,
    error: &RequestError,
) -> Stored<Option<Time>> {
    let now = clock::now();
    let is_news = job.tries.problem.as_ref().is_none_or(|known| known.hint != error.problem.hint);
    // A store in memory goes with this process, so there is no later to wait for.
    let can_wait = store.is_durable();
    let again = can_wait.then(|| job.tries.again(error, job.kind, patience(setup, &job.job), now, fastrand::f64()));
    let Some(mut due) = again.flatten() else {
        return give_up(store, setup, holder, &job, error).map(|()| None);
    };
    let project = job.project().to_owned();
    store.in_project(&project, || {
        let state = job.change.as_ref().map(|key| store.change(key)).transpose()?.flatten();
        if let Some(state) = &state {
            match state.job(&job.job).and_then(|planned| planned.due()) {
                Some(planned) if error.class == Class::Unknown => due = due.max(planned),
                Some(_) => {}
                // It stopped being wanted while it was under way.
                None => due = now,
            }
        }
        job.tries.due = Some(due);
        let what = state.as_ref().map_or("the event".into(), |state| state.describe(&job.job));
        if let Some((level, text)) = describe(error, &job, is_news, due) {
            store.note(job.event, level, &format!("{what}: {text}"))?;
        }
        let is_stalled =
            error.class == Class::Setup || (!job.tries.is_limited && now.since(job.tries.since) >= STALLED_AFTER);
        if let (Some(key), Some(setup), true) = (&job.change, setup, is_stalled) {
            let (problem, policy) = (error.problem.clone(), setup.settings().policy());
            store.update(key, Input::Stalled { job: job.job.clone(), problem, policy })?;
        }
        store.put_off(&job, holder)
    })?;
    // In the foreground each job is tried once, so that each has its own say. Polls are paced one by one.
    let is_shared = (job.tries.is_limited || error.is(401)) && job.kind != Kind::Poll && !job.repository.is_empty();
    Ok((is_shared && matches!(holder, Holder::Worker(_)) && due > now).then_some(due))
}

fn patience(setup: Option<&Setup>, job: &Job) -> Patience {
    let temporary = match (setup.map(Setup::settings), job) {
        (_, Job::Tidy(_)) => LONGEST_HOLD,
        (Some(settings), Job::Poll(_) | Job::Cancel(_)) => settings.report.deadline,
        (Some(settings), _) => settings.dispatch.give_up_after,
        (None, _) => DAY,
    };
    Patience { temporary, parked: LONGEST_HOLD }
}

fn describe(error: &RequestError, job: &QueuedJob, is_news: bool, due: Time) -> Option<(Level, String)> {
    match error.class {
        Class::Setup if is_news => Some((Level::Error, format!("{error} (parked until that is mended)"))),
        Class::Paced(_) | Class::RateLimited(_) if is_news => Some((Level::Warning, error.to_string())),
        Class::Temporary | Class::Unknown if job.kind.is_dispatch() || is_news => {
            let (message, count) = (&error.problem.message, job.tries.failures);
            Some((Level::Warning, format!("{message} (attempt {count}; the next is at {})", clock::to_wall(due))))
        }
        _ => None,
    }
}

fn give_up(store: &Store, setup: Option<&Setup>, holder: Holder, job: &QueuedJob, error: &RequestError) -> Stored<()> {
    let problem = if store.is_durable() { job.tries.last_word(error, clock::now()) } else { error.problem.clone() };
    let Some(key) = &job.change else {
        store.note(job.event, Level::Error, &format!("the event: {problem}"))?;
        return store.fail_numberless(job, holder, problem);
    };
    let policy = setup.map(|setup| setup.settings().policy());
    Task::open(store, holder, job, key)?.finish(Some(Input::GaveUp { job: job.job.clone(), problem, policy }))
}
