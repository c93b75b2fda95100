//! gerrit_to_platform.ini as typed values.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use url::Url;

use super::events::EventSettings;
use super::host::HostSettings;
use super::import::ImportRules;
use super::ini::{Entry, Ini};
use super::keys;
use super::rules::ProjectRules;
use super::secret_source::{SecretKind, SecretSource};
use super::store::StoreSettings;
use super::value::{self, boolean, positive_span, typed};
use super::webhooks::WebhookSettings;
use crate::domain::change::Policy;
use crate::domain::keywords::Keywords;
use crate::problem::Problem;
use crate::time::{DAY, MINUTE, SECOND, parse_span};

#[derive(Debug)]
pub struct Settings {
    /// A broken pattern stops comments only, not patch sets and merges.
    pub keywords: Result<Keywords, Problem>,
    pub hosts: BTreeMap<String, HostSettings>,
    pub gerrit: GerritSettings,
    pub chatops: ChatOps,
    pub dispatch: DispatchSettings,
    pub report: ReportSettings,
    pub projects: ProjectRules,
    pub imports: ImportRules,
    pub store: Option<StoreSettings>,
    pub events: Option<EventSettings>,
    pub webhooks: Option<WebhookSettings>,
    /// Lines that have no effect, or perhaps not the one that was meant.
    pub ignored: Vec<Problem>,
}

#[derive(Debug)]
pub struct GerritSettings {
    pub visibility_check: bool,
    pub url: Option<Url>,
    pub account: Option<Account>,
}

#[derive(Debug)]
pub struct Account {
    pub username: String,
    pub password: SecretSource,
}

#[derive(Debug)]
pub struct ChatOps {
    pub cooldown: Duration,
    pub allow_users: Vec<String>,
    pub allow_groups: Vec<String>,
    /// A mistyped allow-list. Until it is mended, no comment starts anything.
    pub broken_guard: Option<Problem>,
    pub merge_open_changes: bool,
}

#[derive(Debug)]
pub struct DispatchSettings {
    pub replication_wait: Duration,
    pub give_up_after: Duration,
    pub cancel_outdated: bool,
}

#[derive(Debug)]
pub struct ReportSettings {
    /// The label to vote on.
    pub vote: Option<String>,
    pub poll_interval: Duration,
    /// How long a run is followed.
    pub deadline: Duration,
    pub templates: Option<PathBuf>,
    pub findings: bool,
}

impl Settings {
    pub fn read(ini: &Ini) -> Result<Self, Problem> {
        if let Some(problem) = keys::broken_guard(ini, "project", &["trusted_uploaders"], "trust") {
            return Err(problem);
        }
        let mut ignored = keys::unknown(ini);
        ignored.extend(keys::ambiguous(ini));
        let mut hosts = BTreeMap::new();
        for name in ini.sections.iter().map(|section| &section.name).filter(|name| keys::is_host(name)) {
            if !hosts.contains_key(name) {
                hosts.insert(name.clone(), HostSettings::read(ini, name)?);
            }
        }
        // As in the Python package, only a clear "no" turns the check off.
        let visibility_check = match typed(ini.get("gerrit", "visibility_check"), boolean) {
            Ok(value) => value.unwrap_or(true),
            Err(fault) => {
                ignored.push(fault);
                true
            }
        };
        let list = |key| ini.get("chatops", key).map(Entry::list).unwrap_or_default();
        Ok(Self {
            keywords: Keywords::read(ini),
            hosts,
            gerrit: GerritSettings {
                visibility_check,
                url: typed(ini.get("gerrit", "url"), value::web_address)?,
                account: account(ini)?,
            },
            chatops: ChatOps {
                cooldown: typed(ini.get("chatops", "cooldown"), parse_span)?.unwrap_or(5 * MINUTE),
                allow_users: list("allow_users"),
                allow_groups: list("allow_groups"),
                broken_guard: keys::broken_guard(ini, "chatops", &["allow_users", "allow_groups"], "allow"),
                merge_open_changes: typed(ini.get("chatops", "merge_open_changes"), boolean)?.unwrap_or(false),
            },
            dispatch: DispatchSettings {
                replication_wait: typed(ini.get("dispatch", "replication_wait"), parse_span)?.unwrap_or(2 * MINUTE),
                give_up_after: typed(ini.get("dispatch", "give_up_after"), parse_span)?.unwrap_or(DAY),
                cancel_outdated: typed(ini.get("dispatch", "cancel_outdated"), boolean)?.unwrap_or(true),
            },
            report: ReportSettings {
                vote: typed(ini.get("report", "vote"), label)?,
                poll_interval: typed(ini.get("report", "poll_interval"), positive_span)?.unwrap_or(30 * SECOND),
                deadline: typed(ini.get("report", "deadline"), positive_span)?.unwrap_or(DAY),
                templates: value::path(ini.get("report", "templates")),
                findings: typed(ini.get("report", "findings"), boolean)?.unwrap_or(false),
            },
            projects: ProjectRules::read(ini)?,
            imports: ImportRules::read(ini)?,
            store: StoreSettings::read(ini)?,
            events: EventSettings::read(ini)?,
            webhooks: WebhookSettings::read(ini)?,
            ignored,
        })
    }

    pub fn policy(&self) -> Policy {
        let reports = self.gerrit.account.is_some();
        Policy {
            reports,
            votes: reports && self.report.vote.is_some(),
            posts_findings: reports && self.report.findings,
            holds_private: self.gerrit.visibility_check,
            cancels_outdated: self.dispatch.cancel_outdated,
            merges_open_changes: self.chatops.merge_open_changes,
            cooldown: self.chatops.cooldown,
        }
    }

    /// The files that hold a secret of their own.
    pub fn secret_files(&self) -> Vec<PathBuf> {
        let tokens = self.hosts.values().filter_map(|host| host.credential.as_ref()?.file());
        let password = self.gerrit.account.as_ref().and_then(|account| account.password.file());
        let events = self.events.iter().flat_map(EventSettings::secret_files);
        let webhooks = self.webhooks.iter().flat_map(WebhookSettings::secret_files);
        let store = self.store.as_ref().and_then(|store| store.url_file.as_deref());
        tokens.chain(password).chain(store).chain(events).chain(webhooks).map(PathBuf::from).collect()
    }

    pub fn username(&self) -> Option<&str> {
        self.gerrit.account.as_ref().map(|account| account.username.as_str())
    }
}

/// The Gerrit account's name alone, for hooks, which read no more than they must.
pub fn username(ini: &Ini) -> Option<String> {
    ini.get("gerrit", "username").map(Entry::word).filter(|name| !name.is_empty())
}

fn account(ini: &Ini) -> Result<Option<Account>, Problem> {
    let password = value::free_text(ini.get("gerrit", "password"));
    let password = SecretSource::choose(password, ini.get("gerrit", "password_file"), SecretKind::Password)?;
    match (username(ini), password, ini.get("gerrit", "username")) {
        (Some(username), Some(password), _) => Ok(Some(Account { username, password })),
        (Some(username), None, Some(entry)) => Err(entry.place.problem(
            format!("the account `{username}` has no password"),
            "set `password` or `password_file` to its HTTP password or token",
        )),
        _ => Ok(None),
    }
}

fn label(word: &str) -> Result<String, String> {
    let sound = word.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
    sound.then(|| word.to_owned()).ok_or_else(|| "write a label's name alone, such as Verified".into())
}
