//! A started run: finding it, polling it, and cancelling it once it is no longer wanted.

use std::time::Duration;

use super::Setup;
use super::task::{Task, ask_now, incomplete};
use crate::clock;
use crate::domain::attempt::{Attempt, AttemptId, AttemptState};
use crate::domain::decide::{Input, Timing};
use crate::domain::jobs::Job;
use crate::domain::lookup::{ListedRun, Progress, RunStatus};
use crate::http::{RequestError, unless_missing};
use crate::platform::{Ask, Client, Urgency};
use crate::store::Stored;
use crate::time::Time;

/// Up to so many runs of a repository, its lists could cost more than they save.
const FEW_RUNS: u32 = 8;

pub async fn follow(mut task: Task<'_>, setup: &Setup, id: AttemptId) -> Result<(), RequestError> {
    let (attempt, timing) = (task.attempt(id).ok_or_else(incomplete)?.clone(), setup.timing());
    let repo = attempt.choice.source.repo();
    let client = setup.client(&repo.host)?;
    if attempt.link.is_none() {
        let runs = Some(search(&task, &client, id).await?);
        task.apply(Input::Searched { attempt: id, runs, timing })?;
    }
    let Some(run) = task.attempt(id).and_then(|attempt| attempt.link.as_ref()).map(|link| link.id) else {
        return task.finish(None);
    };

    let cancels = matches!(task.job.job, Job::Cancel(_));
    let urgency = if cancels { Urgency::Dispatch } else { Urgency::Background };
    let hints = attempt.hints.count;
    if !cancels && may_use_list(&task, &attempt, timing)? {
        let tick = |at| last_tick(&task.job.repository, at, timing.poll_interval);
        let ask = Ask { repo: &repo.path, since: tick(task.fresh_since()), urgency };
        if let Some(status) = client.listed_as_live(ask, run).await {
            let now = clock::now();
            let timing = Timing { poll_interval: (tick(now) + timing.poll_interval).since(now), ..timing };
            let progress = Some(Progress { status, round: None, took: None, failed_jobs: Vec::new() });
            return task.finish(Some(Input::Polled { attempt: id, progress, hints, timing }));
        }
    }

    let ask = ask_now(&repo, urgency);
    let mut progress = unless_missing(client.progress(ask, run).await)?;
    if let Some(progress) = &mut progress {
        let is_to_blame = progress.status == RunStatus::Failed
            || (progress.status == RunStatus::Cancelled && attempt.unwanted.is_none());
        if is_to_blame && attempt.is_followed {
            // The names are a courtesy, and never hold the verdict back.
            progress.failed_jobs = client.failed_jobs(ask, run, progress.status).await.unwrap_or_default();
        }
    }
    let is_there = progress.is_some();
    let polled = Input::Polled { attempt: id, progress, hints, timing };
    if attempt.hints.may_run_again {
        return finish_second_look(task, &attempt, polled);
    }
    if !cancels {
        return task.finish(Some(polled));
    }
    task.apply(polled)?;
    if !is_there || task.attempt(id).is_none_or(|attempt| attempt.state != AttemptState::Started) {
        return task.finish(None);
    }
    client.cancel(&client.turn(&repo.path).await?, run).await?;
    task.finish(Some(Input::CancelSent(id, timing)))
}

/// A run is asked for alone if it has few neighbours, is said to have ended, or is about to be given up.
fn may_use_list(task: &Task, attempt: &Attempt, timing: Timing) -> Stored<bool> {
    let is_hinted = attempt.hints.ended.is_some() || attempt.hints.may_run_again;
    let is_late = attempt.age(clock::now() + timing.poll_interval).is_some_and(|age| age >= timing.deadline);
    Ok(!is_hinted && !is_late && task.store.follows_more_than(&task.job.repository, FEW_RUNS)?)
}

/// A repository's lists are read once between two ticks, and its runs fall due together at the next. Each repository
/// has ticks of its own, so that not all are asked at once.
fn last_tick(repository: &str, at: Time, interval: Duration) -> Time {
    let offset = i64::from(crc32fast::hash(repository.as_bytes()));
    let interval = i64::try_from(interval.as_millis()).unwrap_or(i64::MAX).max(1);
    Time(at.0 - (at.0 + offset).rem_euclid(interval))
}

/// If the run has been run again, the findings of the round before are no longer its own.
fn finish_second_look(mut task: Task, before: &Attempt, polled: Input) -> Result<(), RequestError> {
    let (store, event) = (task.store, task.job.event);
    store.atomically(|| {
        task.apply(polled)?;
        let has_run_again = task.attempt(before.id).is_some_and(|after| after.ran_again != before.ran_again);
        if has_run_again && store.findings(event, before.id)?.is_some() {
            store.set_findings(event, before.id, &[])?;
        }
        task.finish(None)
    })
}

/// The runs among which an attempt's own may be.
pub async fn search(task: &Task<'_>, client: &Client, id: AttemptId) -> Result<Vec<ListedRun>, RequestError> {
    let attempt = task.attempt(id).ok_or_else(incomplete)?;
    let (repo, sent) = (attempt.choice.source.repo(), attempt.sent.first().copied().unwrap_or(attempt.queued));
    client.runs_since(task.ask(&repo.path, Urgency::Dispatch), &attempt.choice, sent).await
}
