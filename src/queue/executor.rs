//! Keeps claimed jobs running, on one thread.

use tokio::task::JoinSet;

use super::Ticket;
use super::turns::Turns;
use crate::clock;
use crate::problem::Problem;
use crate::time::Time;

/// A time means that the job's neighbours need not try before then. An error means that the store is in trouble.
pub type JobResult = Result<Option<Time>, Problem>;

#[derive(Default)]
pub struct Executor {
    pub turns: Turns,
    running: JoinSet<(Ticket, JobResult)>,
}

/// Runs a future on this thread, with all that an [`Executor`] needs around it.
pub fn block_on<T>(future: impl Future<Output = Result<T, Problem>>) -> Result<T, Problem> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let runtime =
        runtime.map_err(|error| Problem::failed(format!("cannot start: {error}"), "check the limit on open files"))?;
    let outcome = tokio::task::LocalSet::new().block_on(&runtime, future);
    // A name lookup that hangs must not keep the process alive.
    runtime.shutdown_background();
    outcome
}

impl Executor {
    /// Starts as many of the claimed jobs as may run.
    pub fn fill<F: Future<Output = JobResult> + 'static>(&mut self, run: impl Fn(&Ticket) -> F) {
        while let Some(ticket) = self.turns.pop(clock::now()) {
            let job = run(&ticket);
            self.running.spawn_local(async move { (ticket, job.await) });
        }
    }

    pub fn is_busy(&self) -> bool {
        !self.running.is_empty()
    }

    /// Waits for at least one job to end; for ever, if none is running.
    pub async fn progress(&mut self) -> Result<(), Problem> {
        let Some(first) = self.running.join_next().await else { return std::future::pending().await };
        let mut outcome = Ok(());
        for ended in std::iter::once(first).chain(std::iter::from_fn(|| self.running.try_join_next())) {
            match ended {
                Ok((ticket, result)) => {
                    self.turns.finish(&ticket, result.clone().ok().flatten(), clock::now());
                    outcome = outcome.and(result.map(drop));
                }
                Err(error) => {
                    outcome = Err(Problem::failed(format!("a job broke off: {error}"), "report this as a bug"))
                }
            }
        }
        outcome
    }

    /// Lets the jobs under way end, and forgets the others.
    pub async fn stop(&mut self) {
        while self.running.join_next().await.is_some() {}
        self.turns = Turns::default();
    }
}
