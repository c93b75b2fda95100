//! Claims what is due and keeps its steps running, on one thread.

use std::rc::Rc;

use tokio::task::JoinSet;

use super::lanes::Lanes;
use super::{Setup, step};
use crate::clock;
use crate::problem::Problem;
use crate::store::{Holder, Stage, Store, Stored, Ticket};
use crate::time::Time;

pub struct Pump {
    store: Rc<Store>,
    holder: Holder,
    pub lanes: Lanes,
    running: JoinSet<(Ticket, Stored<Option<Time>>)>,
}

/// Runs a future on this thread, with all that [`Pump`] needs around it.
pub fn block_on<T>(future: impl Future<Output = Result<T, Problem>>) -> Result<T, Problem> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let runtime =
        runtime.map_err(|error| Problem::failed(format!("cannot start: {error}"), "check the limit on open files"))?;
    let outcome = tokio::task::LocalSet::new().block_on(&runtime, future);
    // A name lookup that hangs must not keep the process alive.
    runtime.shutdown_background();
    outcome
}

impl Pump {
    pub fn new(store: Rc<Store>, holder: Holder) -> Self {
        Self { store, holder, lanes: Lanes::default(), running: JoinSet::new() }
    }

    /// Takes over one batch of due tasks, and returns the earliest stage among them.
    pub fn claim(&mut self) -> Stored<Option<Stage>> {
        let tickets = self.store.claim(self.holder, clock::now())?;
        let earliest = tickets.iter().map(|ticket| ticket.stage).min();
        tickets.into_iter().for_each(|ticket| self.lanes.push(ticket));
        Ok(earliest)
    }

    /// Starts as many of the claimed tasks as may run.
    pub fn fill(&mut self, setup: &Result<Rc<Setup>, Problem>) {
        while let Some(ticket) = self.lanes.pop(clock::now()) {
            let step = step::take(self.store.clone(), setup.clone(), self.holder, ticket.id);
            self.running.spawn_local(async move { (ticket, step.await) });
        }
    }

    pub fn is_busy(&self) -> bool {
        !self.running.is_empty()
    }

    /// Waits for at least one step to end; for ever, if none is running.
    pub async fn progress(&mut self) -> Result<(), Problem> {
        let Some(first) = self.running.join_next().await else { return std::future::pending().await };
        let mut outcome = Ok(());
        for ended in std::iter::once(first).chain(std::iter::from_fn(|| self.running.try_join_next())) {
            match ended {
                Ok((ticket, stepped)) => {
                    // In the foreground each task is tried once, so that each has its own say.
                    let pause = stepped.clone().ok().flatten().filter(|_| self.holder == Holder::Worker);
                    self.lanes.finish(&ticket, pause, clock::now());
                    outcome = outcome.and(stepped.map(drop).map_err(Problem::from));
                }
                Err(error) => {
                    outcome = Err(Problem::failed(format!("a step broke off: {error}"), "report this as a bug"))
                }
            }
        }
        outcome
    }

    /// Lets the steps under way end, and gives back everything else.
    pub async fn stop(&mut self) -> Stored<()> {
        while self.running.join_next().await.is_some() {}
        self.lanes = Lanes::default();
        self.store.release(self.holder)?;
        self.store.flush()
    }
}
