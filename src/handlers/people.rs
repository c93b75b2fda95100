//! Who may ask, and whose code may run. A lookup that fails is an error, never a yes and never a no.

use super::{Mode, Setup};
use crate::config::settings::ChatOps;
use crate::domain::event::{Notice, Person};
use crate::gerrit::Membership;
use crate::http::{Class, RequestError};

/// Whether a commenter passes `allow_users` and `allow_groups`.
pub async fn is_allowed(setup: &Setup, notice: &Notice) -> Result<bool, RequestError> {
    let ChatOps { allow_users, allow_groups, broken_guard, .. } = &setup.settings().chatops;
    if let Some(problem) = broken_guard {
        return Err(problem.clone().into());
    }
    let person = &notice.actor;
    if (allow_users.is_empty() && allow_groups.is_empty()) || allow_users.iter().any(|user| person.is_named(user)) {
        return Ok(true);
    }
    let mut verdict = Ok(false);
    for group in allow_groups {
        match membership(setup, notice, person, group).await {
            Ok(Membership::Member) => return Ok(true),
            Ok(Membership::Outsider) => {}
            Ok(Membership::NoSuchGroup) => {
                let message = format!("cannot tell whether {person} is in group `{group}`: Gerrit shows no such group");
                let hint = "correct its name in `allow_groups`, or make it visible to the account";
                verdict = Err(RequestError::new(Class::Temporary, message, hint));
            }
            Err(error) => verdict = Err(error),
        }
    }
    verdict
}

/// A name is a group if Gerrit has one, so that nobody gains trust by taking a group's name as their username.
pub async fn is_trusted(
    setup: &Setup,
    notice: &Notice,
    person: &Person,
    names: &[String],
) -> Result<bool, RequestError> {
    let can_ask = setup.settings().username().is_some() && !matches!(setup.mode, Mode::Offline(_));
    let mut verdict = Ok(false);
    for name in names {
        let found = if can_ask { membership(setup, notice, person, name).await } else { Ok(Membership::NoSuchGroup) };
        match found {
            Ok(Membership::Member) => return Ok(true),
            Ok(Membership::NoSuchGroup) if person.is_named(name) => return Ok(true),
            Ok(_) => {}
            Err(error) => verdict = Err(error),
        }
    }
    verdict
}

async fn membership(setup: &Setup, notice: &Notice, person: &Person, group: &str) -> Result<Membership, RequestError> {
    if matches!(setup.mode, Mode::Offline(_)) {
        return Err(RequestError::new(Class::Permanent, "only Gerrit knows `allow_groups`", "leave out `--workflows`"));
    }
    setup.gerrit(notice)?.membership(person, group).await.map_err(|error| {
        let class = if error.class == Class::Permanent { Class::Temporary } else { error.class };
        let message = format!("cannot tell whether {person} is in group `{group}`: {}", error.problem.message);
        RequestError { status: error.status, ..RequestError::new(class, message, error.problem.hint) }
    })
}
