//! Delivering while the store is unusable. An event is worth more than its record.

use std::rc::Rc;

use super::foreground;
use crate::config::Config;
use crate::config::paths::Paths;
use crate::domain::change::ChangeState;
use crate::domain::jobs::Job;
use crate::handlers::Mode;
use crate::problem::Problem;
use crate::sources::inbox::Reader;
use crate::sources::ingest::{self, Incoming, Pass};
use crate::store::{ReceivedEvent, Store, StoreError};

/// Tries each event of the inbox once. One that does not start all its workflows stays there for when the store is mended.
pub async fn deliver_inbox(paths: &Paths) -> Result<(), Problem> {
    let (mut pass, mut reader) = (Pass::direct(paths), Reader::default());
    while let Some(batch) = pass.next_batch(&mut reader).map_err(StoreError::from)? {
        for (key, incoming) in batch {
            let Incoming::Event(event) = incoming else { continue };
            let Some(state) = deliver(paths, *event).await? else { continue };
            let started: Vec<_> = state.attempts().filter(|(_, attempt)| attempt.has_started()).collect();
            if !started.is_empty() {
                // Nobody follows these runs, and older ones must not be voted on in their place.
                let is_voted_on = state.policy.votes && started.iter().any(|(_, attempt)| attempt.choice.votes());
                let has_more = state.jobs().iter().any(|it| matches!(it.job, Job::Discover(..) | Job::Start(_)));
                ingest::mark_delivered(paths, &key, is_voted_on || has_more).map_err(StoreError::from)?;
            }
        }
    }
    Ok(())
}

/// Returns what became of its change.
async fn deliver(paths: &Paths, mut event: ReceivedEvent) -> Result<Option<ChangeState>, Problem> {
    let store = Rc::new(Store::in_memory()?);
    foreground::enter(&store, &mut event)?;
    foreground::deliver(&store, event.id, Config::load(paths)?, Mode::Foreground).await?;
    Ok(store.event(event.id)?.notice.key().map(|key| store.change(&key)).transpose()?.flatten())
}
