//! Delivering one event while its caller waits.

use std::rc::Rc;
use std::time::Duration;

use super::pump::Pump;
use super::{Mode, Setup};
use crate::clock;
use crate::config::Config;
use crate::problem::Problem;
use crate::store::{Holder, Record, Store, Stored};
use crate::time::SECOND;

/// If this process dies, the worker takes the event over this much later.
const LEASE: Duration = Duration::from_secs(15);
/// How long to stand in line behind another process.
const LONGEST_WAIT: Duration = Duration::from_secs(30);
const POLL: Duration = Duration::from_millis(10);

/// Stores an event so that the worker leaves it to this process.
pub fn enter(store: &Store, record: &mut Record) -> Stored<()> {
    store.record(record, Some(clock::now() + LEASE))
}

/// Takes every step of an entered event that is due, and leaves the rest in the store.
pub async fn deliver(store: &Rc<Store>, record: &Record, config: Config, mode: Mode) -> Result<(), Problem> {
    let setup = Ok(Rc::new(Setup::new(config, mode, Rc::default(), store.clone())));
    let mut pump = Pump::new(store.clone(), Holder::Foreground(record.id));
    let mut renewal = tokio::time::interval(3 * SECOND);
    let work = async {
        loop {
            // Asked first: what frees us between the two questions is then found by the claim.
            let will_move = !pump.is_busy() && store.is_about_to_move(record.id)?;
            pump.claim()?;
            pump.fill(&setup);
            if !pump.is_busy() && (!will_move || clock::now() > record.received + LONGEST_WAIT) {
                return Ok(());
            }
            let is_idle = !pump.is_busy();
            tokio::select! {
                stepped = pump.progress() => stepped?,
                _ = renewal.tick() => store.lease(record.id, clock::now() + LEASE)?,
                () = tokio::time::sleep(POLL), if is_idle => {}
            }
        }
    };
    let outcome: Result<(), Problem> = work.await;
    pump.stop().await?;
    outcome
}
