//! A started run: finding it, polling it, and cancelling it once it is no longer wanted.

use super::Setup;
use super::step::{Next, Step};
use crate::clock;
use crate::domain::run_name;
use crate::http::{Class, RequestError, unless_missing};
use crate::platform::{Conclusion, Progress, RunLink, Urgency};
use crate::problem::Problem;
use crate::store::{Outcome, Run, RunState, Stage, Work};
use crate::time::{SECOND, spoken};

/// A new run can be missing from the API for a little while.
const MAX_MISSES: u32 = 4;

pub async fn follow(step: &mut Step, setup: &Setup, run: &mut Run) -> Result<Next, RequestError> {
    let unwanted = reason_to_cancel(step, setup, run)?;
    if unwanted.is_none() && !setup.reports() {
        return Ok(Next::Done);
    }
    let urgency = if unwanted.is_some() || run.link.is_none() { Urgency::Dispatch } else { Urgency::Background };
    if run.link.is_none() {
        run.link = find(step, setup, run, urgency).await?;
    }
    let Some(id) = run.link.as_ref().map(|link| link.id) else {
        let cure = "put the change and patch set numbers in the workflow's run name, as `g2p new` does";
        return Ok(miss(run, Problem::quoting("the server gave no run id, and no run has a name that tells", cure)));
    };
    let repo = run.choice.source.repo();
    let (client, ask) = (setup.client(&repo.host)?, step.ask(&repo.path, urgency));
    let progress = unless_missing(client.progress(ask, id).await);
    // A poll can be put off for an hour. A reason to cancel that came while it waited for its turn cannot.
    if progress.is_err() && unwanted.is_none() && reason_to_cancel(step, setup, run)?.is_some() {
        return Ok(Next::Done);
    }
    let Some(Progress { conclusion, took }) = progress? else {
        return Ok(miss(run, Problem::quoting("the run is gone from the platform", "start it again")));
    };
    let age = clock::now().since(run.sent.unwrap_or_default());
    run.misses = 0;
    match (conclusion, unwanted) {
        (Some(conclusion), _) => {
            if conclusion == Conclusion::Failed && setup.reports() {
                // The names are a courtesy, and never hold the verdict back.
                run.failed_jobs = client.failed_jobs(ask, id).await.unwrap_or_default();
            }
            (run.state, run.took) = (RunState::Ended(outcome(conclusion)), Some(took.unwrap_or(age)));
            step.info(format!("{} ended: {}", run.choice, run.state_name()));
        }
        (None, Some(why)) => {
            match client.cancel(&client.turn(&repo.path).await?, id).await {
                Ok(()) => step.info(format!("cancelled {}: {why}", run.choice)),
                Err(fault) if fault.class == Class::Permanent => {
                    step.warn(format!("cannot cancel {}: {fault}", run.choice))
                }
                Err(fault) => return Err(fault),
            }
            run.state = RunState::Cancelling;
        }
        (None, None) if age >= setup.settings().report.deadline => {
            run.state = RunState::Ended(Outcome::Lost);
            let cause = format!("the run has not ended after {}", spoken(setup.settings().report.deadline));
            return Ok(Next::Failed(Problem::quoting(cause, "start it again, or raise `deadline` under [report]")));
        }
        (None, None) => {}
    }
    Ok(Next::Done)
}

/// Turns a step's "done" into the next look, if the run still needs one. It runs in the step's transaction, so
/// a patch set that came while the request was under way is not missed.
pub fn schedule(step: &Step, setup: &Setup, run: &Run, next: Next) -> Result<Next, RequestError> {
    if !matches!(next, Next::Done) || !matches!(run.state, RunState::Started | RunState::Cancelling) {
        return Ok(next);
    }
    let (now, is_unwanted) = (clock::now(), reason_to_cancel(step, setup, run)?.is_some());
    Ok(match Work::Run(run.clone()).stage() {
        _ if !is_unwanted && !setup.reports() => Next::Done,
        Stage::Identify => Next::At(now + SECOND * (run.misses + 1)),
        _ if is_unwanted && run.misses == 0 => Next::At(now),
        _ => Next::At(now + setup.settings().report.poll_interval),
    })
}

fn reason_to_cancel(step: &Step, setup: &Setup, run: &Run) -> Result<Option<String>, RequestError> {
    let overtaken = step.overtaken(run.choice.purpose)?.filter(|_| run.state == RunState::Started);
    Ok(overtaken.filter(|it| it.by_abandoning || setup.settings().dispatch.cancel_outdated).map(|it| it.why))
}

fn miss(run: &mut Run, trouble: Problem) -> Next {
    run.misses += 1;
    if run.misses <= MAX_MISSES {
        return Next::Done;
    }
    run.state = RunState::Ended(Outcome::Lost);
    Next::Failed(trouble)
}

fn outcome(conclusion: Conclusion) -> Outcome {
    match conclusion {
        Conclusion::Passed => Outcome::Passed,
        Conclusion::Failed => Outcome::Failed,
        Conclusion::Cancelled => Outcome::Cancelled,
        Conclusion::Skipped => Outcome::Skipped,
        Conclusion::Unclear => Outcome::Lost,
    }
}

/// The run that our request started, by its name. A run that could be another request's proves nothing.
pub async fn find(step: &Step, setup: &Setup, run: &Run, urgency: Urgency) -> Result<Option<RunLink>, RequestError> {
    let (event, repo, sent) = (step.event()?, run.choice.source.repo(), run.sent.unwrap_or_default());
    // Both the server's clock and its timestamps come in whole seconds.
    let earliest = sent - 2 * SECOND;
    let mut found = setup.client(&repo.host)?.runs_since(step.ask(&repo.path, urgency), &run.choice, sent).await?;
    found.retain(|listed| {
        listed.created >= earliest && run_name::is_ours(&listed.name, &event, step.record.command(), &run.choice)
    });
    found.sort_by_key(|listed| listed.link.id);
    let mut unnamed = 0;
    for (record, tasks) in step.store.admitted(&event)? {
        let is_same_command = record.command().map(|it| &it.name) == step.record.command().map(|it| &it.name);
        for task in tasks.iter().filter(|task| task.id != step.task.id && is_same_command) {
            let Some(other) =
                task.run().filter(|other| other.choice.file == run.choice.file && other.choice.source.repo() == repo)
            else {
                continue;
            };
            match &other.link {
                Some(link) => found.retain(|listed| listed.link.id != link.id),
                None if other.has_started() && other.sent >= Some(earliest - 2 * SECOND) => {
                    // Two requests that are both looking take the runs in the order in which they were sent.
                    unnamed +=
                        usize::from(run.state == RunState::Unsure || (other.sent, task.id) < (run.sent, step.task.id));
                }
                None => {}
            }
        }
    }
    Ok(found.into_iter().nth(unnamed).map(|listed| listed.link))
}
