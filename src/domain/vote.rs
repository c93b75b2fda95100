//! The vote that a change deserves. It is derived from the state each time, never accumulated.

use serde::{Deserialize, Serialize};

use super::attempt::{Attempt, Outcome};
use super::change::{ChangeState, ChangeStatus, Failure};
use super::event::{EventId, Patchset, Revision};
use super::request::{Discovery, Knowledge, Request};
use super::verification::Verification;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Pass,
    Fail,
    /// A result is on its way.
    Pending,
    /// With the reason.
    NoVote(&'static str),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ballot {
    pub patchset: Patchset,
    pub revision: Revision,
    /// Zero takes a vote away.
    pub value: i8,
}

/// What Gerrit has been told.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct VoteRecord {
    /// What Gerrit is known to show. `None` calls for a look.
    pub agreed: Option<Ballot>,
    /// The last one that Gerrit took.
    pub cast: Option<Ballot>,
    /// It is being sent, or was, and may or may not have arrived.
    pub sending: Option<Ballot>,
    /// The last look has cleared `sending` to be sent.
    pub may_send: bool,
    /// `cast` has just arrived, and it remains to see that the change did not move under it.
    pub is_unconfirmed: bool,
    pub refused: Option<(Ballot, Failure)>,
}

impl Verification<'_> {
    pub fn verdict(&self) -> Verdict {
        let voting: Vec<Option<&Attempt>> =
            self.checks.iter().filter(|check| check.votes()).map(|check| check.latest).collect();
        let attempts = || voting.iter().flatten();
        // A run without its commit tested something else, or failed for the lack of it.
        let result = |attempt: &Attempt| attempt.outcome().filter(|_| !attempt.lacks_commit);
        let any = |wanted: Outcome| attempts().any(|attempt| result(attempt) == Some(wanted));
        let passed_or_skipped =
            |attempt: &&Attempt| matches!(result(attempt), Some(Outcome::Passed | Outcome::Skipped));
        let is_choosing =
            |request: &&Request| request.is_waiting() || request.discoveries.iter().any(Discovery::is_under_way);
        // A request that could not list a source owes new runs there, whatever a later one has listed.
        let looks = self.requests.iter().flat_map(|request| &request.discoveries);
        let owes_runs = looks.clone().any(|discovery| discovery.stalled.is_some() && discovery.problem().is_some());

        if self.requests.iter().any(is_choosing) || attempts().any(|attempt| attempt.is_live()) {
            Verdict::Pending
        } else if any(Outcome::Failed) || any(Outcome::Refused) {
            Verdict::Fail
        } else if self.sources.iter().any(|source| source.knowledge == Knowledge::Withdrawn) {
            Verdict::NoVote("the verification was stopped before its workflows were known")
        } else if owes_runs || !self.sources.iter().all(|source| source.is_known()) {
            Verdict::NoVote("the workflows of a mirror could not be read")
        } else if self.has_lost_source() {
            Verdict::NoVote("a mirror on which this patch set has not passed is gone from the settings")
        } else if attempts().any(|attempt| attempt.lacks_commit) {
            Verdict::NoVote("a mirror did not have the patch set when its runs started")
        } else if !attempts().all(passed_or_skipped) {
            Verdict::NoVote("a verify workflow has no result")
        } else if voting.iter().any(Option::is_none) {
            Verdict::NoVote("only some verify workflows have run")
        } else if any(Outcome::Passed) {
            Verdict::Pass
        } else {
            Verdict::NoVote("no verify workflow had anything to run")
        }
    }
}

impl Verdict {
    pub fn value(self) -> i8 {
        match self {
            Self::Pass => 1,
            Self::Fail => -1,
            Self::Pending | Self::NoVote(_) => 0,
        }
    }

    /// Why there is no vote.
    pub fn reason(self) -> Option<&'static str> {
        match self {
            Self::Pass | Self::Fail => None,
            Self::Pending => Some("other verify workflows have not ended"),
            Self::NoVote(why) => Some(why),
        }
    }
}

impl ChangeState {
    pub fn verdict(&self, patchset: Patchset) -> Option<Verdict> {
        self.verification(patchset).map(|verification| verification.verdict())
    }

    /// What Gerrit should show, and the event to which that is due. `None` leaves Gerrit as it is.
    pub fn deserved_vote(&self) -> Option<(Ballot, EventId)> {
        if !self.policy.votes || self.status != ChangeStatus::Open {
            return None;
        }
        let patchset = self.patchset_under_review()?;
        let Some(verification) = self.verification(patchset) else { return self.stray_vote(patchset) };
        let request = verification.requests.last()?;
        let value = verification.verdict().value();
        Some((Ballot { patchset, revision: request.notice.revision.clone(), value }, request.id))
    }

    /// A vote of ours for another branch must go, even if nothing is verified on this one.
    fn stray_vote(&self, patchset: Patchset) -> Option<(Ballot, EventId)> {
        let last = self.vote.sending.as_ref().or(self.vote.cast.as_ref()).filter(|last| last.patchset == patchset)?;
        let request = self.requests.iter().rfind(|request| request.notice.patchset == Some(patchset))?;
        Some((Ballot { value: 0, ..last.clone() }, request.id))
    }

    /// The deserved vote, unless Gerrit shows it or has refused it.
    pub fn owed_vote(&self) -> Option<(Ballot, EventId)> {
        self.deserved_vote().filter(|(ballot, _)| self.vote.agreed.as_ref() != Some(ballot) && !self.is_refused(ballot))
    }

    pub fn is_refused(&self, ballot: &Ballot) -> bool {
        self.vote.refused.as_ref().is_some_and(|(refused, _)| refused == ballot)
    }

    /// What a report on this request says of the vote. `None` if none of its runs counts any more, or ever did.
    pub fn verdict_told_by(&self, request: &Request) -> Option<Verdict> {
        let patchset = request.notice.patchset.filter(|_| self.policy.votes)?;
        let verification = self.verification(patchset)?;
        let latest = verification.checks.iter().filter(|check| check.votes()).filter_map(|check| check.latest);
        let counts = latest.into_iter().any(|latest| request.attempts.iter().any(|own| own.id == latest.id));
        let blocks = verification.requests.iter().any(|other| other.id == request.id)
            && request.discoveries.iter().any(|discovery| discovery.problem().is_some());
        if !counts && !blocks {
            return None;
        }
        let verdict = verification.verdict();
        Some(if self.status != ChangeStatus::Open {
            Verdict::NoVote("the change is closed")
        } else if self.patchset_under_review() > Some(patchset) {
            Verdict::NoVote("this patch set is outdated")
        } else if verdict.value() != 0 && self.deserved_vote().is_some_and(|(ballot, _)| self.is_refused(&ballot)) {
            Verdict::NoVote("Gerrit refused it")
        } else {
            verdict
        })
    }
}
