//! A change as the REST API describes it. Gerrit leaves out whatever is false or empty.

use std::collections::HashMap;

use serde::Deserialize;

use crate::domain::change::ChangeStatus;
use crate::domain::event::{ChangeId, ChangeKey, ChangeNumber, Hook, Notice, Patchset, Person, Revision};
use crate::domain::lookup::{ChangeFacts, PatchsetFacts};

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
    /// The escaped id under which it was found.
    #[serde(skip)]
    pub rest_id: String,
    #[serde(default)]
    pub owner: Person,
    #[serde(default)]
    labels: HashMap<String, Label>,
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
    /// It changes with every update.
    #[serde(default)]
    pub meta_rev_id: String,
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
    pub uploader: Option<Person>,
    pub real_uploader: Option<Person>,
}

#[derive(Clone, Debug, Deserialize)]
struct Label {
    /// One for each reviewer.
    #[serde(default)]
    all: Vec<Approval>,
}

#[derive(Clone, Debug, Deserialize)]
struct Approval {
    username: Option<String>,
    value: Option<i8>,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Message {
    pub tag: Option<String>,
    pub(super) id: Option<String>,
    pub(super) author: Option<Person>,
    #[serde(default)]
    pub(super) date: String,
    #[serde(default)]
    pub(super) message: String,
    #[serde(default, rename = "_revision_number")]
    pub(super) patchset: u32,
}

impl Change {
    pub fn current(&self) -> Option<(&Revision, &RevisionInfo)> {
        self.revisions.iter().max_by_key(|(_, info)| info.patchset)
    }

    pub(super) fn found_as(self, rest_id: String) -> Self {
        Self { rest_id, ..self }
    }

    pub fn key(&self) -> ChangeKey {
        ChangeKey { project: self.project.clone(), number: self.number }
    }

    /// `voter` is the label and our username, if the votes were asked for.
    pub fn facts(&self, voter: Option<(&str, &str)>) -> ChangeFacts {
        let patchset = |(revision, info): (&Revision, &RevisionInfo)| PatchsetFacts {
            number: info.patchset,
            revision: revision.clone(),
            uploader: info.uploader.clone(),
            real_uploader: info.real_uploader.clone(),
        };
        ChangeFacts {
            status: match self.status {
                Status::Open => ChangeStatus::Open,
                Status::Merged => ChangeStatus::Merged,
                Status::Abandoned => ChangeStatus::Abandoned,
            },
            branch: self.branch.strip_prefix("refs/heads/").unwrap_or(&self.branch).to_owned(),
            subject: self.subject.clone(),
            is_private: self.is_private,
            is_wip: self.work_in_progress,
            patchsets: self.revisions.iter().map(patchset).collect(),
            our_vote: voter.and_then(|(label, username)| self.vote_of(label, username)),
        }
    }

    fn vote_of(&self, label: &str, username: &str) -> Option<i8> {
        let (_, label) = self.labels.iter().find(|(name, _)| name.eq_ignore_ascii_case(label))?;
        let is_ours =
            |approval: &&Approval| approval.username.as_ref().is_some_and(|it| it.eq_ignore_ascii_case(username));
        Some(label.all.iter().find(is_ours).and_then(|approval| approval.value).unwrap_or(0))
    }

    /// What `hook` would have been told about one patch set.
    pub fn notice(&self, hook: Hook, (revision, info): (&Revision, &RevisionInfo), url: String) -> Notice {
        Notice {
            number: Some(self.number),
            url: Some(url),
            patchset: Some(info.patchset),
            kind: info.kind.clone(),
            owner: self.owner.to_string(),
            ..Notice::new(hook, self.id.clone(), self.project.clone(), self.branch.clone(), revision.clone())
        }
    }
}
