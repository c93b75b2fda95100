//! Delivering while the store is unusable. An event is worth more than its record.

use std::rc::Rc;

use super::foreground;
use crate::config::Config;
use crate::config::paths::Paths;
use crate::domain::attempt::Attempt;
use crate::handlers::Mode;
use crate::problem::Problem;
use crate::sources::inbox::Reader;
use crate::sources::ingest::{self, Incoming, Pass};
use crate::store::{ReceivedEvent, Store, StoreError};

/// Tries each event of the inbox once. One that starts nothing stays there for when the store is mended.
pub async fn deliver_inbox(paths: &Paths) -> Result<(), Problem> {
    let (mut pass, mut reader) = (Pass::new(paths), Reader::default());
    while let Some(batch) = pass.next_batch(&mut reader).map_err(StoreError::from)? {
        for (key, incoming) in batch {
            if let Incoming::Event(event) = incoming
                && deliver(paths, *event).await?
            {
                ingest::mark_delivered(paths, &key).map_err(StoreError::from)?;
            }
        }
    }
    Ok(())
}

/// Whether it started anything.
async fn deliver(paths: &Paths, mut event: ReceivedEvent) -> Result<bool, Problem> {
    let store = Rc::new(Store::in_memory()?);
    foreground::enter(&store, &mut event)?;
    foreground::deliver(&store, event.id, Config::load(paths)?, Mode::Foreground).await?;
    let state = store.event(event.id)?.notice.key().map(|key| store.change(&key)).transpose()?.flatten();
    Ok(state.is_some_and(|state| state.attempts().any(|(_, attempt)| Attempt::has_started(attempt))))
}
