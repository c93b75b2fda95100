//! A change in the stand-in Gerrit.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};

#[derive(Clone, Default)]
pub struct Change {
    /// What tests know it by. It differs from the number only where two projects share a number.
    pub key: u32,
    pub number: u32,
    pub project: String,
    pub branch: String,
    pub subject: String,
    pub status: &'static str,
    pub owner: &'static str,
    pub is_private: bool,
    pub is_wip: bool,
    pub is_deleted: bool,
    /// The index has lost it, as after a crash: only `project~number` finds it.
    pub is_unindexed: bool,
    /// When each patch set was uploaded.
    pub uploads: Vec<DateTime<Utc>>,
    /// By patch set, where it is not `REWORK`.
    pub kinds: BTreeMap<usize, &'static str>,
    /// By patch set, where it is not `dev`.
    pub uploaders: BTreeMap<usize, &'static str>,
    /// Who rebased it in the uploader's name.
    pub real_uploader: Option<&'static str>,
    /// The Verified votes that our account gave, by patch set. Copies are not among them.
    pub votes: BTreeMap<usize, i64>,
    pub submitted: Option<DateTime<Utc>>,
    /// A renamed file is `new <- old`. For a merge commit, what differs from the automatic merge.
    pub files: Vec<&'static str>,
    /// What a merge commit brings to its first parent, besides `files`.
    pub merged_files: Vec<&'static str>,
}

pub fn commit(key: u32, patchset: usize) -> String {
    format!("{key:020x}{patchset:020x}")
}

impl Change {
    pub fn current_patchset(&self) -> usize {
        self.uploads.len()
    }

    pub fn kind(&self, patchset: usize) -> &'static str {
        self.kinds.get(&patchset).unwrap_or(&"REWORK")
    }

    pub fn uploader(&self, patchset: usize) -> &'static str {
        self.uploaders.get(&patchset).unwrap_or(&"dev")
    }

    /// The vote that people see on the change.
    pub fn vote(&self) -> i64 {
        self.vote_on(self.current_patchset())
    }

    /// A patch set with the code of the one before has that one's vote, until it gets a vote of its own.
    pub fn vote_on(&self, patchset: usize) -> i64 {
        match self.votes.get(&patchset) {
            Some(vote) => *vote,
            None if matches!(self.kind(patchset), "NO_CHANGE" | "NO_CODE_CHANGE") => self.vote_on(patchset - 1),
            None => 0,
        }
    }

    /// Gerrit resets the votes, and fires no hook.
    pub fn move_to(&mut self, branch: &str) {
        self.branch = branch.to_owned();
        self.votes.insert(self.current_patchset(), 0);
    }

    pub fn change_id(&self) -> String {
        format!("I{:040x}", self.key)
    }

    /// `project~number`
    pub fn id(&self) -> String {
        format!("{}~{}", form_encode(&self.project), self.number)
    }

    /// `project~branch~Change-Id`
    pub fn triplet(&self) -> String {
        format!("{}~{}~{}", form_encode(&self.project), form_encode(&self.branch), self.change_id())
    }

    /// The patch set that a URL names by number, by commit or as `current`.
    pub fn patchset_named(&self, name: &str) -> Option<usize> {
        if name == "current" {
            return Some(self.current_patchset());
        }
        (1..=self.current_patchset())
            .find(|&patchset| name == patchset.to_string() || name == commit(self.key, patchset))
    }
}

/// As Gerrit writes each part of an id.
pub fn form_encode(text: &str) -> String {
    url::form_urlencoded::byte_serialize(text.as_bytes()).collect()
}
