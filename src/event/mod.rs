//! What happened in Gerrit.

pub mod args;
pub mod comment;
mod ids;

use std::fmt;

pub use ids::{ChangeId, ChangeNumber, ChangeUrl, Patchset, Revision, change_ref};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Hook {
    PatchsetCreated,
    CommentAdded,
    ChangeMerged,
    ChangeAbandoned,
}

impl Hook {
    pub const ALL: [Self; 4] = [Self::PatchsetCreated, Self::CommentAdded, Self::ChangeMerged, Self::ChangeAbandoned];

    pub fn name(self) -> &'static str {
        match self {
            Self::PatchsetCreated => "patchset-created",
            Self::CommentAdded => "comment-added",
            Self::ChangeMerged => "change-merged",
            Self::ChangeAbandoned => "change-abandoned",
        }
    }
}

impl fmt::Display for Hook {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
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
    /// The commenter's username.
    pub author: Option<String>,
    pub comment: Option<String>,
    /// A filter asked for outright, in place of a keyword.
    pub filter: Option<String>,
    /// From `g2p dispatch`, whose user holds the tokens and needs no permission.
    pub by_administrator: bool,
}

/// A notice with its gaps filled.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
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
    pub fn complete(&self, number: ChangeNumber, url: String, patchset: Patchset) -> Event {
        Event {
            hook: self.hook,
            id: self.id.clone(),
            number,
            url,
            project: self.project.clone(),
            branch: self.branch.clone(),
            revision: self.revision.clone(),
            patchset,
            branch_tip: self.branch_tip.clone(),
        }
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
