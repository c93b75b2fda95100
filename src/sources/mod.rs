//! Where events come from, and their way into the store.

mod accept;
mod gerrit_json;
pub mod hook_args;
pub mod inbox;
pub mod ingest;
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
    let trigger = Trigger::of(notice, account.as_deref(), || Keywords::read(ini.as_ref().map_err(Clone::clone)?))?;
    if let Err(problem) = ini
        && notice.hook == Hook::CommentAdded
        && trigger.is_some()
    {
        // It may be a comment of our own.
        return Err(problem.clone());
    }
    // Without an account, a malformed command can get no answer.
    Ok(trigger.filter(|trigger| account.is_some() || trigger.malformed.is_none() || !trigger.filters.is_empty()))
}
