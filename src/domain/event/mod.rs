//! What happened in Gerrit.

pub mod comment;
mod ids;
mod person;

use std::fmt;

pub use ids::{ChangeId, ChangeKey, ChangeNumber, ChangeUrl, Patchset, Revision, change_ref};
pub use person::Person;
use serde::{Deserialize, Serialize};

use crate::time::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Hook {
    PatchsetCreated,
    CommentAdded,
    ChangeMerged,
    ChangeAbandoned,
    ChangeRestored,
    #[value(skip)]
    ChangeDeleted,
}

impl Hook {
    pub const ALL: [Self; 6] = [
        Self::PatchsetCreated,
        Self::CommentAdded,
        Self::ChangeMerged,
        Self::ChangeAbandoned,
        Self::ChangeRestored,
        Self::ChangeDeleted,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::PatchsetCreated => "patchset-created",
            Self::CommentAdded => "comment-added",
            Self::ChangeMerged => "change-merged",
            Self::ChangeAbandoned => "change-abandoned",
            Self::ChangeRestored => "change-restored",
            Self::ChangeDeleted => "change-deleted",
        }
    }

    /// The name of the logger for its events.
    pub fn logger(self) -> String {
        self.name().replace('-', "_")
    }
}

impl fmt::Display for Hook {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// Rises with each event of a site.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct EventId(pub i64);

/// The way by which an event came.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Origin {
    /// One that Gerrit started.
    #[serde(rename = "gerrit")]
    Hook,
    Plugin,
    /// `gerrit stream-events`
    Stream,
    Broker,
    /// Gerrit's webhooks plugin.
    Webhook,
    /// `g2p ingest`
    Ingest,
    CatchUp,
    Shell,
}

impl Origin {
    /// It tells of something that happened in Gerrit, and so may also come by another way.
    pub fn is_gerrits(self) -> bool {
        self != Self::Shell
    }

    /// It brings Gerrit's event JSON, whose time is the same by every such way.
    pub fn brings_json(self) -> bool {
        matches!(self, Self::Plugin | Self::Stream | Self::Broker | Self::Webhook | Self::Ingest)
    }
}

/// All that a hook was told. Gerrit's REST API fills the gaps later, so that a hook needs no network.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Notice {
    pub hook: Hook,
    pub id: ChangeId,
    pub number: Option<ChangeNumber>,
    pub url: Option<String>,
    pub project: String,
    pub branch: String,
    pub revision: Revision,
    pub patchset: Option<Patchset>,
    /// How this patch set differs from the one before, such as `NO_CODE_CHANGE`.
    pub kind: Option<String>,
    /// Where the branch stood after a merge.
    pub branch_tip: Option<Revision>,
    /// Who uploaded, commented or pressed a button.
    #[serde(default)]
    pub actor: Person,
    /// Tells one owner from another.
    #[serde(default)]
    pub owner: String,
    /// Kept only until it is known what it asks for.
    pub comment: Option<String>,
    /// Tells one comment from another once its text is gone.
    #[serde(default)]
    pub digest: u32,
    /// On the wall clock: the time in the event's JSON, else that of its message on the change, else of its hook.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub happened: Option<Time>,
    /// The id of a comment's message on the change, once catching up has come across it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub message_id: Option<String>,
    /// A filter asked for outright, in place of a keyword.
    pub filter: Option<String>,
    /// From `g2p dispatch`, whose user holds the tokens and needs no permission.
    pub by_administrator: bool,
}

/// A notice with its gaps filled.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Event {
    pub hook: Hook,
    pub id: ChangeId,
    pub number: ChangeNumber,
    pub url: String,
    pub project: String,
    pub branch: String,
    pub revision: Revision,
    pub patchset: Patchset,
    pub branch_tip: Option<Revision>,
}

impl Notice {
    /// With only what every event has.
    pub fn new(hook: Hook, id: ChangeId, project: String, branch: String, revision: Revision) -> Self {
        Self {
            hook,
            number: id.number(),
            id,
            url: None,
            project,
            branch: branch.strip_prefix("refs/heads/").unwrap_or(&branch).to_owned(),
            revision,
            patchset: None,
            kind: None,
            branch_tip: None,
            actor: Person::default(),
            owner: String::new(),
            digest: 0,
            happened: None,
            message_id: None,
            comment: None,
            filter: None,
            by_administrator: false,
        }
    }

    pub fn link(&self) -> Option<ChangeUrl> {
        ChangeUrl::parse(self.url.as_deref()?, Some(&self.project)).ok()
    }

    /// The digest leaves out all but ASCII letters and digits, since a hook may get the rest as question marks.
    pub fn set_comment(&mut self, comment: Option<String>) {
        let said = self.actor.username.iter().chain(&comment).flat_map(|text| text.bytes());
        self.digest = crc32fast::hash(&said.filter(u8::is_ascii_alphanumeric).collect::<Vec<_>>());
        self.comment = comment;
    }

    /// `None` until Gerrit has told the change's number.
    pub fn key(&self) -> Option<ChangeKey> {
        Some(ChangeKey { project: self.project.clone(), number: self.number? })
    }

    /// The change's number, or failing that its id.
    pub fn short_name(&self) -> String {
        self.number.map_or_else(|| self.id.as_str().to_owned(), |number| number.to_string())
    }

    /// Who asked for it, in words.
    pub fn asker(&self) -> String {
        if self.by_administrator { "an administrator".into() } else { self.actor.to_string() }
    }

    /// `None` while there are gaps.
    pub fn event(&self) -> Option<Event> {
        Some(Event {
            hook: self.hook,
            id: self.id.clone(),
            number: self.number?,
            url: self.url.clone()?,
            project: self.project.clone(),
            branch: self.branch.clone(),
            revision: self.revision.clone(),
            patchset: self.patchset?,
            branch_tip: self.branch_tip.clone(),
        })
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let patchset = self.patchset.map(|patchset| format!("/{patchset}")).unwrap_or_default();
        write!(f, "{} {}{patchset} in {} on {}", self.hook, self.short_name(), self.project, self.branch)
    }
}

impl Event {
    pub fn branch_ref(&self) -> String {
        format!("refs/heads/{}", self.branch)
    }

    pub fn change_ref(&self) -> String {
        change_ref(self.number, self.patchset)
    }
}
