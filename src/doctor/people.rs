//! Whether the users and groups that the settings name can be recognised.

use super::Listener;
use crate::domain::rules::EVERYONE;
use crate::gerrit::Gerrit;
use crate::http::RequestError;

pub async fn check_groups(gerrit: &Gerrit<'_>, groups: &[String], out: &mut dyn Listener) {
    for group in groups {
        if !is_group(gerrit, group, out).await {
            out.on("groups").fail(
                format!("group `{group}` does not exist, or is hidden from the account"),
                "name a group that is visible to all; Project Owners and Change Owner have no fixed members",
            );
        }
    }
}

/// Gerrit may hide accounts from ours, so a miss is only a warning.
pub async fn check_users(gerrit: &Gerrit<'_>, names: &[String], out: &mut dyn Listener) {
    for name in names {
        if gerrit.has_username(name).await == Ok(false) {
            let message = format!("Gerrit shows no account with the username `{name}`");
            out.on("groups").warn(message, "`allow_users` takes usernames, with commas between them");
        }
    }
}

/// Each name is `everyone`, or a group if Gerrit has one of that name, or else a username.
pub async fn check_users_and_groups(
    gerrit: &Gerrit<'_>,
    names: impl IntoIterator<Item = &String>,
    out: &mut dyn Listener,
) {
    for name in names {
        if name.eq_ignore_ascii_case(EVERYONE) || is_group(gerrit, name, out).await {
            continue;
        }
        match gerrit.has_username(name).await {
            Ok(true) => out.on("groups").ok(format!("`{name}` is a username")),
            Ok(false) => out.on("groups").fail(
                format!("`{name}` is neither a username nor a group that the account can see"),
                "correct the name, or make the group visible to all",
            ),
            Err(error) => failed_lookup(name, error, out),
        }
    }
}

/// Reports on the group, unless Gerrit says that there is none.
async fn is_group(gerrit: &Gerrit<'_>, name: &str, out: &mut dyn Listener) -> bool {
    match gerrit.has_usable_group(name).await {
        Ok(false) => return false,
        Ok(true) => out.on("groups").ok(format!("the members of `{name}` can be looked up")),
        Err(error) => failed_lookup(name, error, out),
    }
    true
}

fn failed_lookup(name: &str, error: RequestError, out: &mut dyn Listener) {
    let needs_account = error.is(403) && error.says("authentication required");
    let error =
        if needs_account { error.cured_by("groups need an account: run `g2p account --admin USER`") } else { error };
    out.on("groups").trouble(format!("`{name}`"), error.problem);
}
