//! Noticing what Gerrit has no hook for, above all a move to another branch, by one query for the whole site.

use std::time::Duration;

use crate::clock;
use crate::domain::change::ChangeStatus;
use crate::domain::decide::Input;
use crate::domain::lookup::{ChangeLookup, Look};
use crate::gerrit::{Change, Detail, Gerrit};
use crate::http::RequestError;
use crate::store::Store;
use crate::time::DAY;

/// For Gerrit's clock and its index.
const OVERLAP: Duration = Duration::from_mins(2);

/// Looks through what was updated since the last sweep.
pub async fn sweep(store: &Store, gerrit: &Gerrit<'_>) -> Result<(), RequestError> {
    let now = clock::wall();
    let since = store.swept()?.unwrap_or(now).clamp(now - 7 * DAY, now) - OVERLAP;
    correct(store, gerrit, &gerrit.updated_since(since).await?).await?;
    Ok(store.set_swept(now)?)
}

/// Has each of these changes looked at whose branch or status is not what we think.
pub async fn correct(store: &Store, gerrit: &Gerrit<'_>, listed: &[Change]) -> Result<(), RequestError> {
    for change in listed {
        let (key, facts) = (change.key(), change.facts(None));
        let Some(state) = store.change(&key)?.filter(|state| state.status != ChangeStatus::Merged) else { continue };
        if (&state.branch, state.status) == (&facts.branch, facts.status) {
            continue;
        }
        // The index may be behind what we know.
        let asked = clock::now();
        if let Some(change) = gerrit.change(&key, &[Detail::CurrentRevision]).await? {
            store
                .update(&key, Input::Looked(Look { asked, found: ChangeLookup::Seen(Box::new(change.facts(None))) }))?;
        }
    }
    Ok(())
}
