//! A change as the REST API describes it. Gerrit leaves out whatever is false or empty.

use std::collections::HashMap;

use serde::Deserialize;

use crate::domain::event::{ChangeId, ChangeNumber, Hook, Notice, Patchset, Revision};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum Status {
    Merged,
    Abandoned,
    #[serde(other)]
    Open,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Change {
    pub id: ChangeId,
    #[serde(rename = "_number")]
    pub number: ChangeNumber,
    pub project: String,
    pub branch: String,
    pub status: Status,
    #[serde(default)]
    pub subject: String,
    #[serde(default)]
    pub is_private: bool,
    #[serde(default)]
    pub work_in_progress: bool,
    pub submitted: Option<String>,
    #[serde(default)]
    pub revisions: HashMap<Revision, RevisionInfo>,
    #[serde(default)]
    pub messages: Vec<Message>,
    /// Set on the last row of a page that has a next one.
    #[serde(default, rename = "_more_changes")]
    pub more_changes: bool,
}

#[derive(Clone, Debug, Deserialize)]
pub struct RevisionInfo {
    #[serde(rename = "_number")]
    pub patchset: Patchset,
    pub kind: Option<String>,
    pub created: Option<String>,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Message {
    pub tag: Option<String>,
}

impl Change {
    pub fn current(&self) -> Option<(&Revision, &RevisionInfo)> {
        self.revisions.iter().max_by_key(|(_, info)| info.patchset)
    }

    pub fn patchset_of(&self, commit: &Revision) -> Option<Patchset> {
        self.revisions
            .iter()
            .find(|(full, _)| full.as_str().starts_with(commit.as_str()))
            .map(|(_, info)| info.patchset)
    }

    /// What `hook` would have been told about one patch set.
    pub fn notice(&self, hook: Hook, (revision, info): (&Revision, &RevisionInfo), url: String) -> Notice {
        Notice {
            number: Some(self.number),
            url: Some(url),
            patchset: Some(info.patchset),
            kind: info.kind.clone(),
            ..Notice::new(hook, self.id.clone(), self.project.clone(), self.branch.clone(), revision.clone())
        }
    }
}
