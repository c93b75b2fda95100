//! An event that names its change by Change-Id alone. Gerrit tells its number, and so which state it belongs to.

use super::{Mode, Setup};
use crate::gerrit::Detail;
use crate::http::{Class, RequestError};
use crate::store::{Holder, QueuedJob, Store};

pub async fn identify(store: &Store, setup: &Setup, holder: Holder, job: &QueuedJob) -> Result<(), RequestError> {
    let untold =
        |class| RequestError::new(class, "Gerrit does not tell the number of the change", "give `--change-url`");
    if matches!(setup.mode, Mode::Offline(_)) {
        return Err(untold(Class::Permanent));
    }
    let mut event = store.event(job.event)?;
    let found = setup.gerrit(&event.notice)?.change_by_id(event.notice.id.as_str(), &[Detail::CurrentRevision]).await?;
    // It may be private for now.
    event.notice.number = Some(found.ok_or_else(|| untold(Class::Temporary))?.number);
    Ok(store.atomically(|| {
        store.finish(job, holder, None)?;
        store.receive_numbered(&event)
    })?)
}
