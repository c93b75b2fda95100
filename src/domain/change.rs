//! The unit of state: one change, with all that was asked for it and all that Gerrit has been told.
//!
//! These types are stored as JSON. A field added later needs a default.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::attempt::{Attempt, AttemptId};
use super::comments::Comment;
use super::event::{ChangeKey, EventId, Hook, Patchset};
use super::request::Request;
use super::selection::Purpose;
use super::vote::VoteRecord;
use crate::problem::Problem;
use crate::time::Time;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ChangeStatus {
    #[default]
    Open,
    Merged,
    Abandoned,
    Deleted,
}

/// The site's settings, as they were when an event of the change was last admitted. Work that is under way
/// goes by these, so that an ini file that is being rewritten cannot make it vanish.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Policy {
    /// There is a Gerrit account, so runs are followed and comments posted.
    pub reports: bool,
    pub votes: bool,
    pub posts_findings: bool,
    pub holds_private: bool,
    pub cancels_outdated: bool,
    pub merges_open_changes: bool,
    pub cooldown: Duration,
}

/// Something that was given up.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Failure {
    pub at: Time,
    pub problem: Problem,
    /// It is for the administrator to mend, not for the change's author.
    pub is_sites: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ChangeState {
    pub key: ChangeKey,
    /// Whose turn its work takes.
    pub owner: String,
    pub status: ChangeStatus,
    /// The branch that it now targets.
    pub branch: String,
    /// The newest patch set that Gerrit has shown.
    pub current: Option<Patchset>,
    pub is_private: bool,
    pub is_wip: bool,
    /// Since when Gerrit has answered 404.
    pub hidden_since: Option<Time>,
    /// The facts above are at least this new.
    pub known_at: Time,
    /// When Gerrit last answered, or failed to.
    pub asked_at: Time,
    /// When something last suggested that a wait may be over.
    pub hinted_at: Time,
    pub policy: Policy,
    /// The admitted ones are in the order of their admission.
    pub requests: Vec<Request>,
    /// The patch sets on which a trusted person has said a keyword.
    pub approved: BTreeSet<Patchset>,
    pub vote: VoteRecord,
    /// Not yet posted, oldest first.
    pub comments: Vec<Comment>,
    /// While the change is hidden, when to try posting again.
    pub post_after: Time,
    /// Answers that were given, each with the time until which it is not repeated.
    pub answered: BTreeMap<String, Time>,
    /// The last number given to an attempt or a comment.
    pub serial: u32,
}

impl ChangeState {
    pub fn new(key: ChangeKey) -> Self {
        Self {
            key,
            owner: String::new(),
            status: ChangeStatus::Open,
            branch: String::new(),
            current: None,
            is_private: false,
            is_wip: false,
            hidden_since: None,
            known_at: Time::default(),
            asked_at: Time::default(),
            hinted_at: Time::default(),
            policy: Policy::default(),
            requests: Vec::new(),
            approved: BTreeSet::new(),
            vote: VoteRecord::default(),
            comments: Vec::new(),
            post_after: Time::default(),
            answered: BTreeMap::new(),
            serial: 0,
        }
    }

    pub fn request(&self, id: EventId) -> Option<&Request> {
        self.requests.iter().find(|request| request.id == id)
    }

    pub fn attempts(&self) -> impl Iterator<Item = (&Request, &Attempt)> {
        self.requests.iter().flat_map(|request| request.attempts.iter().map(move |attempt| (request, attempt)))
    }

    pub fn attempt(&self, id: AttemptId) -> Option<(&Request, &Attempt)> {
        self.attempts().find(|(_, attempt)| attempt.id == id)
    }

    pub fn next_serial(&mut self) -> u32 {
        self.serial += 1;
        self.serial
    }

    /// The newest patch set whose verification has been taken up. It is the one that is voted on, and it makes the
    /// verification of older ones pointless. A patch set that the rules skip is not among them.
    pub fn patchset_under_review(&self) -> Option<Patchset> {
        let is_taken_up = |request: &&Request| {
            request.supersedes || request.attempts.iter().any(|attempt| attempt.choice.purpose == Purpose::Verify)
        };
        self.requests.iter().filter(is_taken_up).filter_map(|request| request.notice.patchset).max()
    }

    /// The newest patch set that we have heard of in any way.
    pub fn newest_patchset(&self) -> Option<Patchset> {
        self.requests.iter().filter_map(|request| request.notice.patchset).max().max(self.current)
    }

    /// Whether a patch set's verification has been asked for, on any branch.
    pub fn has_upload(&self, patchset: Patchset) -> bool {
        let asks = |request: &Request| request.notice.hook == Hook::PatchsetCreated || request.has_verified_all();
        self.requests.iter().any(|request| request.notice.patchset == Some(patchset) && asks(request))
    }

    /// Whether the merge workflows have been asked for since the change was merged.
    pub fn has_merge(&self) -> bool {
        self.requests.iter().any(|request| request.notice.hook == Hook::ChangeMerged || request.repeats_merge)
    }
}
