//! Making Gerrit agree: the vote, and the comments.

use super::{Decision, Level};
use crate::domain::change::Policy;
use crate::domain::comments::{CommentId, Topic};
use crate::domain::event::EventId;
use crate::domain::lookup::{ChangeFacts, ChangeLookup, Look};
use crate::domain::request::{LONGEST_HOLD, next_look};
use crate::domain::vote::Ballot;
use crate::time::{MINUTE, spoken};

impl Decision {
    pub(super) fn looked_to_vote(&mut self, look: &Look) {
        // A vote needs a look that nothing newer contradicts.
        let is_stale = look.asked < self.state.known_at;
        self.observe(look);
        // What the look has shown may make runs pointless, and so change the vote.
        self.withdraw_unwanted();
        self.state.vote.may_send = false;
        let facts = match &look.found {
            ChangeLookup::Seen(facts) if !is_stale => facts,
            ChangeLookup::Hidden if !is_stale => return self.post_later(),
            _ => return,
        };
        let Some((ballot, _)) = self.state.owed_vote() else { return };
        let is_shown = self.is_shown(&ballot, facts);
        let vote = &mut self.state.vote;
        vote.is_unconfirmed = false;
        vote.refused = None;
        if is_shown {
            if vote.sending.take().is_some() {
                vote.cast = Some(ballot.clone());
            }
            vote.agreed = Some(ballot);
        } else {
            vote.agreed = None;
            vote.sending = Some(ballot);
            vote.may_send = true;
        }
    }

    /// Gerrit shows votes for the current patch set only. For any other, what we have cast must do.
    fn is_shown(&self, ballot: &Ballot, facts: &ChangeFacts) -> bool {
        let vote = &self.state.vote;
        if vote.is_unconfirmed && vote.cast.as_ref() == Some(ballot) {
            return true;
        }
        match (facts.our_vote.filter(|_| facts.current() == Some(ballot.patchset)), &vote.cast) {
            (Some(shown), _) => shown == ballot.value,
            _ if vote.sending.is_some() => false,
            (None, Some(cast)) => cast.value == 0 && ballot.value == 0,
            (None, None) => ballot.value == 0,
        }
    }

    pub(super) fn voted(&mut self, label: &str) {
        let vote = &mut self.state.vote;
        let Some(ballot) = vote.sending.take() else { return };
        vote.cast = Some(ballot.clone());
        // Between our look and our vote the change may have moved, and the vote would then stand on the new branch.
        vote.is_unconfirmed = std::mem::take(&mut vote.may_send);
        if let Some(index) = self.state.requests.iter().rposition(|it| it.notice.patchset == Some(ballot.patchset)) {
            let text = match ballot.value {
                0 => format!("cleared the vote on {label}"),
                value => format!("voted {label}{value:+}"),
            };
            self.info(index, text);
        }
    }

    /// Only what Gerrit shows at a new look counts, whatever is under way.
    pub(super) fn doubt_vote(&mut self) {
        self.state.known_at = self.now;
        let vote = &mut self.state.vote;
        vote.agreed = None;
        vote.may_send = false;
        vote.is_unconfirmed = false;
    }

    pub(super) fn commenting(&mut self, id: CommentId) {
        self.state.comments.iter_mut().filter(|comment| comment.id == id).for_each(|comment| comment.is_unsure = true);
    }

    pub(super) fn commented(&mut self, id: CommentId) {
        let Some(place) = self.state.comments.iter().position(|comment| comment.id == id) else { return };
        let posted = self.state.comments.remove(place);
        if posted.topic == Topic::Summary {
            // It says all that the request's refused comments would have.
            self.state.comments.retain(|comment| comment.event != posted.event || comment.failure.is_none());
        }
        if self.state.hidden_since.is_some() {
            self.state.post_after = self.now;
        }
    }

    pub(super) fn findings_done(&mut self, event: EventId) {
        if let Some(index) = self.index_of(event) {
            self.state.requests[index].reporting.has_findings = false;
        }
    }

    /// A hidden change may be private or deleted. Neither is a fault, and the first may pass.
    pub(super) fn post_later(&mut self) {
        let since = *self.state.hidden_since.get_or_insert(self.now);
        self.state.post_after = next_look(since, self.now, 5 * MINUTE);
        if self.now.since(since) >= LONGEST_HOLD {
            self.drop_posts();
            self.note_last(format!("nothing more is posted: the change has been hidden for {}", spoken(LONGEST_HOLD)));
        }
    }

    pub(super) fn drop_posts(&mut self) {
        self.state.comments.clear();
        self.state.vote.agreed = self.state.deserved_vote().map(|(ballot, _)| ballot);
        self.state.requests.iter_mut().for_each(|request| request.reporting.has_findings = false);
    }

    pub(super) fn reconfigure(&mut self, policy: Policy) {
        if policy == self.state.policy {
            return;
        }
        let before = std::mem::replace(&mut self.state.policy, policy);
        if policy.reports && !before.reports {
            let attempts = self.state.requests.iter_mut().flat_map(|request| &mut request.attempts);
            for attempt in attempts.filter(|attempt| attempt.is_running()) {
                attempt.is_followed = true;
                attempt.due = self.now;
            }
        }
        if policy.votes && !before.votes {
            self.state.vote.agreed = None;
        } else if before.reports && !policy.reports {
            self.drop_posts();
            for request in &mut self.state.requests {
                request.attempts.iter_mut().for_each(|attempt| attempt.is_followed &= attempt.pull.is_some());
            }
            self.note_last("nothing more is posted: the settings have no Gerrit account any more".into());
        } else if before.votes && !policy.votes {
            self.note_last("there is no vote: the settings name no label any more".into());
        }
    }

    fn note_last(&mut self, text: String) {
        if let Some(last) = self.state.requests.len().checked_sub(1) {
            self.note(last, Level::Warning, text);
        }
    }
}
