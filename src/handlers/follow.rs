//! A started run: finding it, polling it, and cancelling it once it is no longer wanted.

use super::Setup;
use super::task::{Task, incomplete};
use crate::domain::attempt::{AttemptId, AttemptState};
use crate::domain::decide::Input;
use crate::domain::jobs::Job;
use crate::domain::lookup::{ListedRun, RunStatus};
use crate::http::{RequestError, unless_missing};
use crate::platform::{Client, Urgency};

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
    let ask = task.ask(&repo.path, if cancels { Urgency::Dispatch } else { Urgency::Background });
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
    let polled = Input::Polled { attempt: id, progress, timing };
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

/// The runs among which an attempt's own may be.
pub async fn search(task: &Task<'_>, client: &Client, id: AttemptId) -> Result<Vec<ListedRun>, RequestError> {
    let attempt = task.attempt(id).ok_or_else(incomplete)?;
    let (repo, sent) = (attempt.choice.source.repo(), attempt.sent.first().copied().unwrap_or(attempt.queued));
    client.runs_since(task.ask(&repo.path, Urgency::Dispatch), &attempt.choice, sent).await
}
