//! One file per job, and what they share. A job fetches what is needed, gives it to [`crate::domain::decide`], and commits the result.

mod admit;
pub mod catch_up;
mod comment;
mod discover;
mod failure;
mod findings;
mod follow;
pub mod lapse;
mod look;
mod numberless;
mod people;
mod pull_request;
mod setup;
mod start;
pub mod sweep;
mod task;
mod tidy;
mod vote;

use std::rc::Rc;

pub use setup::{Mode, Setup};
use task::Task;
use tracing::Instrument;

use crate::domain::jobs::Job;
use crate::http::RequestError;
use crate::problem::Problem;
use crate::queue::JobId;
use crate::queue::executor::JobResult;
use crate::store::{Holder, QueuedJob, Store};

/// Takes one turn at a claimed job.
pub async fn run(store: Rc<Store>, setup: Result<Rc<Setup>, Problem>, holder: Holder, id: JobId) -> JobResult {
    let job = store.job(id)?;
    let span = store.event(job.event)?.span();
    let turn = async {
        let setup = setup.as_deref();
        match try_job(&store, setup, holder, &job).await {
            Ok(()) => Ok(None),
            Err(error) => Ok(failure::handle(&store, setup.ok(), holder, job.clone(), &error)?),
        }
    };
    turn.instrument(span).await
}

/// On success the job has been let go of.
async fn try_job(
    store: &Store,
    setup: Result<&Setup, &Problem>,
    holder: Holder,
    job: &QueuedJob,
) -> Result<(), RequestError> {
    let Some(key) = &job.change else {
        return numberless::identify(store, setup.map_err(Clone::clone)?, holder, job).await;
    };
    let mut task = Task::open(store, holder, job, key)?;
    if !task.is_wanted() {
        return task.finish(None);
    }
    if task.wait_in_line(setup.ok())? {
        return Ok(());
    }
    let setup = setup.map_err(Clone::clone)?;
    let is_pull = |id| task.attempt(id).is_some_and(|attempt| attempt.pull.is_some());
    match &job.job {
        Job::Start(attempt) if is_pull(*attempt) => pull_request::open(task, setup, *attempt).await,
        Job::Poll(attempt) if is_pull(*attempt) => pull_request::poll(task, setup, *attempt).await,
        Job::Tidy(attempt) => tidy::tidy(task, setup, *attempt).await,
        Job::Admit(_) => admit::admit(task, setup).await,
        Job::Discover(_, source) => discover::discover(task, setup, source).await,
        Job::Start(attempt) => start::start(task, setup, *attempt).await,
        Job::Poll(attempt) | Job::Cancel(attempt) => follow::follow(task, setup, *attempt).await,
        Job::Vote => vote::vote(task, setup).await,
        Job::Comment(comment) => comment::comment(task, setup, *comment).await,
        Job::Findings(_) => findings::post_findings(task, setup).await,
    }
}
