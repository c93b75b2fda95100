//! Delivering one event while its caller waits.

use std::rc::Rc;
use std::time::Duration;

use crate::clock;
use crate::config::Config;
use crate::domain::event::EventId;
use crate::handlers::{self, Mode, Setup};
use crate::problem::Problem;
use crate::queue::executor::Executor;
use crate::store::{Holder, ReceivedEvent, Store, Stored};
use crate::time::SECOND;

/// If this process dies, the worker takes the event over this much later.
const LEASE: Duration = Duration::from_secs(15);
/// How long to stand in line behind another process.
const LONGEST_WAIT: Duration = Duration::from_secs(30);
/// Gerrit's plugin waits 15 seconds for the answer to a button.
const LONGEST_WAIT_TO_ADMIT: Duration = Duration::from_secs(3);
const POLL: Duration = Duration::from_millis(10);

/// Stores an event so that the worker leaves it to this process. False if it had come by another way already.
pub fn enter(store: &Store, event: &mut ReceivedEvent) -> Stored<bool> {
    event.span().in_scope(|| store.receive(event, Some(clock::now() + LEASE)))
}

/// Does every job of an entered event that is due, and leaves the rest in the store.
pub async fn deliver(store: &Rc<Store>, event: EventId, config: Config, mode: Mode) -> Result<(), Problem> {
    let (holder, kinds, began) = (Holder::Foreground(event), mode.kinds(), clock::now());
    let longest_wait = if matches!(mode, Mode::Admitting) { LONGEST_WAIT_TO_ADMIT } else { LONGEST_WAIT };
    let setup = Ok(Rc::new(Setup::new(config, mode, Rc::default(), store.clone())));
    let mut executor = Executor::default();
    let mut renewal = tokio::time::interval(3 * SECOND);
    let work = async {
        loop {
            // Asked first: what frees us between the two questions is then found by the claim.
            let will_move = !executor.is_busy() && store.is_about_to_move(event)?;
            store.claim(holder, kinds, &[], clock::now())?.into_iter().for_each(|ticket| executor.turns.push(ticket));
            executor.fill(|ticket| handlers::run(store.clone(), setup.clone(), holder, ticket.id));
            let is_idle = !executor.is_busy();
            if is_idle && (!will_move || clock::now() > began + longest_wait) {
                return Ok(());
            }
            tokio::select! {
                progress = executor.progress() => progress?,
                _ = renewal.tick() => store.lease(event, clock::now() + LEASE)?,
                () = tokio::time::sleep(POLL), if is_idle => {}
            }
        }
    };
    let outcome: Result<(), Problem> = work.await;
    executor.stop().await;
    store.release(holder)?;
    store.flush()?;
    outcome
}
