//! What admission asks Gerrit.

use super::{Mode, Setup};
use crate::config::settings::ChatOps;
use crate::domain::event::{Hook, Notice, Patchset, Person};
use crate::gerrit::{Change, Detail, Membership};
use crate::http::{Class, RequestError};

/// What Gerrit showed of a change.
pub enum Sight {
    Seen(Box<Change>),
    /// Private, restricted, or deleted.
    Hidden,
    /// Gerrit could not tell.
    Failed(RequestError),
    NotAsked,
}

impl Sight {
    pub fn change(&self) -> Option<&Change> {
        match self {
            Self::Seen(change) => Some(change),
            _ => None,
        }
    }

    pub fn is_private(&self) -> bool {
        matches!(self, Self::Hidden) || self.change().is_some_and(|change| change.is_private)
    }
}

pub async fn look(setup: &Setup, notice: &Notice) -> Sight {
    let gerrit = match setup.gerrit(notice) {
        Ok(gerrit) => gerrit,
        Err(problem) => return Sight::Failed(problem.into()),
    };
    let detail = if notice.patchset.is_some() { Detail::CurrentRevision } else { Detail::AllRevisions };
    let mut found = gerrit.change(&notice.key(), detail).await;
    // A rejected account must not open the door to private changes.
    if found.as_ref().is_err_and(|fault| fault.class == Class::Setup || fault.is(403))
        && setup.settings().username().is_some()
    {
        found = gerrit.anonymously().change(&notice.key(), detail).await;
    }
    match found {
        Ok(Some(change)) => Sight::Seen(Box::new(change)),
        Ok(None) => Sight::Hidden,
        Err(fault) => Sight::Failed(fault),
    }
}

/// Supplies what the hook was not told, as far as Gerrit can.
pub fn fill_gaps(setup: &Setup, notice: &mut Notice, sight: &Sight) -> Result<(), RequestError> {
    if let Some(change) = sight.change() {
        notice.number = Some(change.number);
        notice.patchset = notice.patchset.or_else(|| change.patchset_of(&notice.revision));
    }
    if matches!(notice.hook, Hook::ChangeMerged | Hook::ChangeAbandoned) {
        notice.patchset.get_or_insert(Patchset::FIRST);
    }
    if let (None, Some(number)) = (&notice.url, notice.number) {
        notice.url = Some(setup.gerrit(notice)?.link(&notice.project, number));
    }
    Ok(())
}

/// Why an event still has gaps.
pub fn gap(notice: &Notice, sight: Sight) -> RequestError {
    let (what, flag) = if notice.number.is_none() { ("change", "--change-url") } else { ("patch set", "--patchset") };
    match sight {
        Sight::Failed(fault) => fault,
        _ => RequestError::new(
            Class::Permanent,
            format!("Gerrit does not tell the number of the {what}"),
            format!("give `{flag}`"),
        ),
    }
}

/// Whether a commenter may start workflows. A lookup that fails is an error, never a yes and never a no.
pub async fn is_allowed(setup: &Setup, notice: &Notice) -> Result<bool, RequestError> {
    let ChatOps { allow_users, allow_groups, .. } = &setup.settings().chatops;
    if notice.hook != Hook::CommentAdded
        || notice.by_administrator
        || (allow_users.is_empty() && allow_groups.is_empty())
    {
        return Ok(true);
    }
    let Some(author) = notice.author.as_deref() else { return Ok(false) };
    if allow_users.iter().any(|user| user.eq_ignore_ascii_case(author)) {
        return Ok(true);
    }
    let mut verdict = Ok(false);
    for group in allow_groups {
        if matches!(setup.mode, Mode::Offline(_)) {
            return Err(RequestError::new(
                Class::Permanent,
                "only Gerrit knows `allow_groups`",
                "leave out `--workflows`",
            ));
        }
        let person = Person { username: Some(author.to_owned()), ..Person::default() };
        let is_member = setup.gerrit(notice)?.membership(&person, group).await.and_then(|found| match found {
            Membership::NoSuchGroup => Err(RequestError::new(
                Class::Permanent,
                "Gerrit shows us no such group",
                "make the group in `allow_groups` visible to the account",
            )),
            _ => Ok(found == Membership::Member),
        });
        match is_member {
            Ok(true) => return Ok(true),
            Ok(false) => {}
            Err(fault) => {
                let class = if fault.class == Class::Permanent { Class::Temporary } else { fault.class };
                let cause = format!("cannot tell whether {author} is in group `{group}`: {}", fault.problem.message);
                verdict =
                    Err(RequestError { status: fault.status, ..RequestError::new(class, cause, fault.problem.hint) });
            }
        }
    }
    verdict
}
