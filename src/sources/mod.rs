//! Where events come from, and their way into the store.

pub mod accept;
pub mod amqp;
mod gerrit_json;
pub mod hook_args;
pub mod inbox;
pub mod ingest;
mod lines;
mod link;
pub mod rejected;
pub mod saved;
pub mod ssh;
pub mod webhooks;

pub use accept::{Accepted, MAX_MESSAGE_BYTES, accept, accept_all};

use crate::config::ini::Ini;
use crate::config::settings;
use crate::domain::event::{Hook, Notice};
use crate::domain::keywords::Keywords;
use crate::domain::trigger::Trigger;
use crate::problem::Problem;

/// What an event asks for, from the ini file alone. `None` means that it can be dropped, and an error that the ini
/// file must be mended before anyone can tell.
pub fn trigger(notice: &Notice, ini: &Result<Ini, Problem>) -> Result<Option<Trigger>, Problem> {
    let account = ini.as_ref().ok().and_then(settings::username);
    if let Err(problem) = ini
        && notice.hook == Hook::CommentAdded
        && Trigger::of(notice, None, || Err(problem.clone()))?.is_some()
    {
        // It may be a comment of our own.
        return Err(problem.clone());
    }
    trigger_with(notice, account.as_deref(), || Keywords::read(ini.as_ref().map_err(Clone::clone)?))
}

/// The same from settings that have been read.
pub fn trigger_with(
    notice: &Notice,
    account: Option<&str>,
    keywords: impl FnOnce() -> Result<Keywords, Problem>,
) -> Result<Option<Trigger>, Problem> {
    // Without an account, a malformed command can get no answer.
    let is_useful = |trigger: &Trigger| account.is_some() || trigger.malformed.is_none() || !trigger.filters.is_empty();
    Ok(Trigger::of(notice, account, keywords)?.filter(is_useful))
}
