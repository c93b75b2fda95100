//! What `g2p account` will do. No I/O, so a dry run shows exactly that.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use super::Wanted;
use crate::gerrit::admin::{AccountInfo, BRANCHES, Label, Server};
use crate::problem::Problem;
use crate::time::spoken;

/// Gerrit knows this group by its name, and keeps its members out of attention sets.
pub const SERVICE_USERS: &str = "Service Users";
pub const ADMINISTRATORS: &str = "Administrators";
/// By this, a later run knows an account that an earlier one created.
pub const FULL_NAME: &str = "Gerrit to Platform";

/// What Gerrit has now. Groups are given by UUID.
pub struct Found {
    pub admin: String,
    pub server: Server,
    pub account: Option<AccountInfo>,
    /// Those that the account is in, or will be in just by existing.
    pub groups: Vec<String>,
    pub password_works: bool,
    pub service_users: Option<String>,
    pub voters: Option<String>,
    pub label: Option<Label>,
    pub voting_groups: Vec<String>,
}

pub enum Step {
    /// Says what is right already.
    Keep(String),
    CreateAccount(String),
    SetEmail(String),
    /// With the account in it.
    CreateGroup(String),
    Join(String),
    CreateLabel {
        label: String,
        project: String,
    },
    AllowVotes {
        label: String,
        project: String,
        group: String,
    },
    NewPassword {
        file: PathBuf,
        is_token: bool,
        lifetime: Option<Duration>,
    },
    EditIni {
        file: PathBuf,
        keys: Vec<&'static str>,
        bytes: Vec<u8>,
    },
}

/// The ini file comes last, so that the worker never uses an account that is only half there.
pub fn plan(wanted: &Wanted, found: &Found) -> Result<Vec<Step>, Problem> {
    let mut steps = vec![account(wanted, found)?, join(SERVICE_USERS, found.service_users.as_ref(), found)];
    steps.extend(wanted.email.as_deref().map(|wanted| email(wanted, found)));
    steps.extend(voting(wanted, found)?);
    steps.push(password(wanted, found)?);
    let (keys, bytes) = wanted.edited_ini(!found.password_works)?;
    steps.push(if keys.is_empty() {
        Step::Keep(format!("{}: it names the account and the label", wanted.ini_file.display()))
    } else {
        Step::EditIni { file: wanted.ini_file.clone(), keys, bytes }
    });
    Ok(steps)
}

fn account(wanted: &Wanted, found: &Found) -> Result<Step, Problem> {
    let username = &wanted.username;
    let Some(account) = &found.account else { return Ok(Step::CreateAccount(username.clone())) };
    let (message, hint) = if account.username.eq_ignore_ascii_case(&found.admin) {
        (format!("`{username}` is the administrator's own account"), "choose another `username` for g2p".into())
    } else if account.username != *username {
        (format!("Gerrit spells the account `{}`, not `{username}`", account.username), "write it that way".into())
    } else if account.inactive {
        (format!("the account `{username}` is inactive"), "activate it, or choose another `username`".into())
    } else if !wanted.is_configured && account.name != FULL_NAME {
        (
            format!("an account `{username}` exists, and may be someone else's"),
            format!(
                "choose another with `--username`, or take this one by setting `username = {username}` under [gerrit]"
            ),
        )
    } else {
        return Ok(Step::Keep(format!("the account `{username}`")));
    };
    Err(Problem::usage(message, hint))
}

fn email(wanted: &str, found: &Found) -> Step {
    match found.account.as_ref().and_then(|account| account.email.as_deref()) {
        Some(own) if own.eq_ignore_ascii_case(wanted) => Step::Keep(format!("its address {own}")),
        _ => Step::SetEmail(wanted.to_owned()),
    }
}

fn join(name: &str, uuid: Option<&String>, found: &Found) -> Step {
    match uuid {
        Some(uuid) if found.groups.contains(uuid) => Step::Keep(format!("its place in `{name}`")),
        Some(_) => Step::Join(name.into()),
        None => Step::CreateGroup(name.into()),
    }
}

fn voting(wanted: &Wanted, found: &Found) -> Result<Vec<Step>, Problem> {
    let project = found.server.root_project.clone();
    let label = found.label.as_ref().map_or(&wanted.label, |label| &label.name).clone();
    let mut steps = vec![match &found.label {
        None => Step::CreateLabel { label: label.clone(), project: project.clone() },
        Some(it) if it.has_value(-1) && it.has_value(1) => Step::Keep(format!("the label {label} in {project}")),
        Some(_) => {
            let message = format!("the label {label} in {project} lacks the value -1 or +1");
            return Err(Problem::usage(message, "add it, or name another label with `--label`"));
        }
    }];
    let may_vote = |group: &String| found.voting_groups.contains(group);
    if found.groups.iter().chain(&found.service_users).any(may_vote) {
        steps.push(Step::Keep(format!("its right to vote {label} -1 to +1 on {BRANCHES}")));
        return Ok(steps);
    }
    let group = wanted.voters_group();
    steps.push(join(&group, found.voters.as_ref(), found));
    if !found.voters.as_ref().is_some_and(may_vote) {
        steps.push(Step::AllowVotes { label, project, group });
    }
    Ok(steps)
}

fn password(wanted: &Wanted, found: &Found) -> Result<Step, Problem> {
    let Server { has_tokens, max_token_minutes, foreign_passwords, .. } = &found.server;
    match foreign_passwords {
        _ if found.password_works => Ok(Step::Keep("its password or token, which works".into())),
        Some(policy) => Err(Problem::usage(
            format!("`auth.gitBasicAuthPolicy` is {policy}, so no password from Gerrit itself can sign in"),
            "set `username` and `password` under [gerrit] to an account from there, then run this again",
        )),
        None => Ok(Step::NewPassword {
            file: wanted.password_file.clone(),
            is_token: *has_tokens,
            lifetime: max_token_minutes.map(|minutes| Duration::from_secs(minutes.saturating_mul(60))),
        }),
    }
}

impl Step {
    pub fn changes_anything(&self) -> bool {
        !matches!(self, Self::Keep(_))
    }

    pub fn verb(&self) -> &'static str {
        match self {
            Self::Keep(_) => "keep",
            Self::CreateAccount(_) | Self::CreateGroup(_) | Self::CreateLabel { .. } | Self::NewPassword { .. } => {
                "create"
            }
            Self::Join(_) => "add",
            Self::AllowVotes { .. } => "allow",
            Self::EditIni { .. } | Self::SetEmail(_) => "set",
        }
    }
}

/// Follows the verb.
impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Keep(what) => f.write_str(what),
            Self::CreateAccount(username) => write!(f, "the account `{username}`"),
            Self::SetEmail(address) => write!(f, "the account's address to {address}"),
            Self::CreateGroup(group) => write!(f, "the group `{group}`, with the account in it"),
            Self::Join(group) => write!(f, "the account to `{group}`"),
            Self::CreateLabel { label, project } => write!(f, "the label {label} in {project}; it blocks no submit"),
            Self::AllowVotes { label, project, group } => {
                write!(f, "`{group}` to vote {label} -1 to +1 on {BRANCHES} in {project}")
            }
            Self::NewPassword { file, is_token, lifetime } => {
                write!(f, "{}, kept in {}", if *is_token { "a token" } else { "an HTTP password" }, file.display())?;
                lifetime
                    .map_or(Ok(()), |span| write!(f, "; Gerrit ends it after {}, so run this again then", spoken(span)))
            }
            Self::EditIni { file, keys, .. } => write!(f, "`{}` in {}", keys.join("`, `"), file.display()),
        }
    }
}
