//! Acting on the change as it is now: moved, abandoned, restored, made private or work in progress.

use super::Decision;
use crate::domain::change::{ChangeState, ChangeStatus};
use crate::domain::comments::Topic;
use crate::domain::event::Hook;
use crate::domain::lookup::{ChangeLookup, Look};
use crate::domain::request::{Hold, Phase, Reporting, Request};
use crate::domain::selection::Purpose;
use crate::domain::vote::Verdict;
use crate::time::{SECOND, Time};

impl ChangeState {
    /// Whether Gerrit should be asked again before one of this request's runs is started.
    pub fn needs_look(&self, request: &Request, now: Time) -> bool {
        let cares = self.policy.holds_private || self.policy.reports || request.wip_rule.is_some();
        cares && request.notice.hook != Hook::ChangeMerged && now.since(self.asked_at) > SECOND
    }

    /// Why a request may not start anything for now.
    pub(super) fn hold_on(&self, request: &Request) -> Option<Hold> {
        if request.notice.hook == Hook::ChangeMerged || self.status == ChangeStatus::Merged {
            return None;
        }
        if self.policy.holds_private && (self.is_private || self.hidden_since.is_some()) {
            return Some(Hold::Private);
        }
        request.wip_rule.clone().filter(|_| self.is_wip).map(|rule| Hold::WorkInProgress { rule })
    }

    /// Whether a patch set has its result on this branch, or is about to get one.
    pub(super) fn is_covered(&self, request: &Request) -> bool {
        let verification = request.notice.patchset.and_then(|patchset| self.verification(patchset));
        verification.is_some_and(|verification| match verification.verdict() {
            Verdict::Pass | Verdict::Fail => true,
            Verdict::Pending => !verification.has_dropped_work(),
            Verdict::NoVote(_) => false,
        })
    }
}

impl Decision {
    pub(super) fn observe(&mut self, look: &Look) {
        if !matches!(look.found, ChangeLookup::NotAsked) {
            self.state.asked_at = self.now;
        }
        if look.asked < self.state.known_at {
            return;
        }
        match &look.found {
            ChangeLookup::Seen(facts) => {
                self.state.hidden_since = None;
                self.state.is_private = facts.is_private;
                self.state.is_wip = facts.is_wip;
                self.state.current = self.state.current.max(facts.current());
                self.move_to(&facts.branch);
                self.set_status(facts.status);
            }
            ChangeLookup::Hidden => {
                self.state.hidden_since.get_or_insert(self.now);
            }
            ChangeLookup::Failed | ChangeLookup::NotAsked => return,
        }
        self.state.known_at = look.asked;
        for index in 0..self.state.requests.len() {
            let request = &self.state.requests[index];
            if let Some(hold) = self.state.hold_on(request).filter(|_| request.has_undelivered()) {
                self.hold(index, hold);
            }
        }
    }

    /// For a site without the hooks that tell of it, and for hooks that came out of order.
    fn set_status(&mut self, status: ChangeStatus) {
        if self.is_final() || self.state.status == status {
            return;
        }
        self.state.status = status;
        if status == ChangeStatus::Abandoned {
            // A keyword on an abandoned change does run, and may be why we are looking.
            self.drop_work("the change was abandoned", |request| request.admitted.is_some() || !request.is_asked_for());
        } else if let Some(index) = self.last_verifying().filter(|_| status == ChangeStatus::Open)
            && !self.state.is_covered(&self.state.requests[index])
        {
            self.info(index, "the change has been restored");
            self.admit_again(index);
        }
    }

    /// Gerrit fires no hook for a move. What ran for the old branch says nothing about the new one.
    pub(super) fn move_to(&mut self, branch: &str) {
        if self.state.branch == branch {
            return;
        }
        branch.clone_into(&mut self.state.branch);
        self.state.vote.agreed = None;
        self.state.vote.is_unconfirmed = false;
        let last = self.last_verifying().filter(|_| self.state.status == ChangeStatus::Open);
        for index in 0..self.state.requests.len() {
            let request = &mut self.state.requests[index];
            // One that is new to us finds its branch when it is admitted.
            let is_new = request.is_waiting() && request.admitted.is_none();
            if is_new || request.notice.hook == Hook::ChangeMerged {
                continue;
            }
            let goes_on = last == Some(index) || (request.has_undelivered() && !request.verifies_only());
            for attempt in request.attempts.iter_mut().filter(|attempt| attempt.choice.purpose == Purpose::Verify) {
                attempt.is_void = true;
            }
            if goes_on || request.is_waiting() {
                branch.clone_into(&mut request.notice.branch);
                if request.verifies_only() {
                    // They would be about the runs for the old branch, and worded from those for the new one.
                    request.reporting = Reporting::default();
                    let (event, comments) = (request.id, &mut self.state.comments);
                    comments.retain(|it| it.event != event || !matches!(it.topic, Topic::Started | Topic::Summary));
                }
                self.info(index, format!("the change has moved to {branch}"));
                self.admit_again(index);
            } else {
                request.discoveries.iter_mut().for_each(|discovery| discovery.withdraw());
            }
        }
    }

    /// The request that speaks for the newest patch set, be it only to be skipped by a rule.
    fn last_verifying(&self) -> Option<usize> {
        let asks =
            |request: &Request| request.has_verified_all() || (request.verifies_all() && !request.is_asked_for());
        let candidates = self.state.requests.iter().enumerate().filter(|(_, request)| asks(request));
        let last = candidates.max_by_key(|(_, request)| (request.notice.patchset, request.admitted.is_some()));
        last.map(|(index, _)| index)
    }

    /// The rules are applied anew, and every source is listed anew. Runs that still stand are not started twice.
    pub(super) fn admit_again(&mut self, index: usize) {
        let request = &mut self.state.requests[index];
        request.phase = Phase::New { due: self.now };
        request.released = self.now;
        request.discoveries.clear();
    }
}
