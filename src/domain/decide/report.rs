//! When a change's readers are told something.

use std::time::Duration;

use super::Decision;
use crate::domain::attempt::Attempt;
use crate::domain::change::ChangeStatus;
use crate::domain::comments::{Answer, Comment, CommentId, Topic};
use crate::domain::request::{Phase, Request};

/// How long an answer is not repeated.
const QUIET_TIME: Duration = Duration::from_mins(5);

impl Decision {
    /// One comment once all of a request's runs have started, and one once all have ended.
    pub(super) fn queue_reports(&mut self) {
        for index in 0..self.state.requests.len() {
            let request = &mut self.state.requests[index];
            let is_undecided = request.is_waiting() && request.stalled.is_none();
            if is_undecided || request.is_dispatching() {
                continue;
            }
            if std::mem::take(&mut request.reporting.has_starts) {
                if has_something_to_tell(request) {
                    self.queue_comment(index, Topic::Started);
                } else if lacks_handler(request) {
                    self.answer(index, Answer::NoHandler);
                }
            }
            let request = &mut self.state.requests[index];
            let is_running = |attempt: &Attempt| attempt.is_running() && attempt.is_followed && !attempt.is_void;
            if !request.attempts.iter().any(is_running)
                && std::mem::take(&mut request.reporting.has_results)
                && request.attempts.iter().any(|attempt| attempt.has_started() && attempt.is_told())
            {
                self.queue_comment(index, Topic::Summary);
            }
        }
        if self.state.status == ChangeStatus::Deleted {
            self.drop_posts();
        }
    }

    pub(super) fn queue_comment(&mut self, index: usize, topic: Topic) {
        let event = self.state.requests[index].id;
        let is_same = |comment: &Comment| {
            comment.event == event && comment.topic == topic && !comment.is_unsure && comment.failure.is_none()
        };
        if !self.state.policy.reports || self.state.comments.iter().any(is_same) {
            return;
        }
        let id = CommentId(self.state.next_serial());
        let mark = format!("{}-{}", self.now.0, id.0);
        self.state.comments.push(Comment { id, event, topic, mark, is_unsure: false, failure: None });
    }

    /// Answers a comment, unless the same answer has just been given. A button gets its answer on the spot.
    pub(super) fn answer(&mut self, index: usize, answer: Answer) {
        let request = &self.state.requests[index];
        let is_button = request.trigger.as_ref().is_some_and(|trigger| trigger.action.is_some());
        if is_button || (!request.is_asked_for() && answer != Answer::Untrusted) {
            return;
        }
        let command = request.command().map_or("", |command| &command.name);
        let patchset = request.notice.patchset.map_or(0, |patchset| patchset.0.get());
        let quiet = self.now + QUIET_TIME;
        let (name, until) = match &answer {
            Answer::Cooldown { until } => (format!("cooldown {command}"), *until),
            Answer::TooOften { until } => ("too often".into(), *until),
            Answer::NotAllowed => (format!("refused {}", request.notice.actor), quiet),
            Answer::Malformed(malformed) => (format!("malformed {}", malformed.line), quiet),
            Answer::NoHandler | Answer::Disabled => (format!("unhandled {command}"), quiet),
            Answer::Outdated { current } => (format!("outdated {patchset} {current}"), quiet),
            Answer::NotMerged => ("not merged".into(), quiet),
            Answer::Untrusted => (format!("untrusted {patchset}"), quiet),
        };
        if self.state.answered.get(&name).is_none_or(|known| *known <= self.now) {
            self.state.answered.insert(name, until);
            self.queue_comment(index, Topic::Answer(answer));
        }
    }
}

fn has_something_to_tell(request: &Request) -> bool {
    request.problem().is_some()
        || request.attempts.iter().any(Attempt::is_told)
        || request.discoveries.iter().any(|discovery| discovery.problem().is_some())
}

fn lacks_handler(request: &Request) -> bool {
    request.command().is_some()
        && request.phase == Phase::Admitted
        && request.attempts.iter().all(|attempt| attempt.is_absent)
        && request.discoveries.iter().all(|discovery| discovery.is_known())
}
