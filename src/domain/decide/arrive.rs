//! An event arrives. This needs no settings and no network, so nothing can keep it from being recorded.

use std::time::Duration;

use super::Decision;
use crate::domain::change::ChangeStatus;
use crate::domain::event::{EventId, Hook, Notice, Origin};
use crate::domain::request::{Knowledge, Next, Phase, Request};
use crate::domain::trigger::Trigger;

const OUTDATED_KEPT_FOR: Duration = Duration::from_hours(30 * 24);
const REFUSALS_KEPT: usize = 50;

impl Decision {
    pub(super) fn arrive(&mut self, id: EventId, origin: Origin, mut notice: Notice, trigger: Option<Trigger>) {
        if self.index_of(id).is_some() {
            return;
        }
        if let Some(twin) = self.twin(origin, &notice) {
            return self.pair(twin, origin, notice);
        }
        if origin == Origin::CatchUp && self.may_have_forgotten(&notice) {
            return;
        }
        // A merge's hook does not tell the patch set's number, and Gerrit may be unable to when it is asked.
        let upload = self.state.requests.iter().rfind(|request| request.notice.revision == notice.revision);
        notice.patchset = notice.patchset.or(upload.and_then(|upload| upload.notice.patchset));
        self.forget_old();
        if self.state.branch.is_empty() {
            self.state.branch.clone_from(&notice.branch);
        }
        if self.state.owner.is_empty() {
            self.state.owner.clone_from(&notice.owner);
        }
        // Anyone with a shell can type a hook's arguments, so only Gerrit's word changes the status.
        let status = match notice.hook {
            Hook::ChangeMerged => Some(ChangeStatus::Merged),
            Hook::ChangeAbandoned => Some(ChangeStatus::Abandoned),
            Hook::ChangeRestored => Some(ChangeStatus::Open),
            _ => None,
        };
        if let Some(status) = status.filter(|_| origin != Origin::Shell && !self.is_final()) {
            self.state.status = status;
            self.state.known_at = self.now;
            if status == ChangeStatus::Merged {
                // A look that is under way may have found a move, and is now too old to count.
                self.move_to(&notice.branch);
            }
        }
        if notice.hook == Hook::ChangeAbandoned {
            self.drop_work("the change was abandoned", |_| true);
        }
        self.state.requests.push(Request::new(id, origin, notice, trigger, self.now));
        self.wake_held();
    }

    /// Whether a comment is older than all the refusals that are kept, and so may be one of those that are not.
    fn may_have_forgotten(&self, notice: &Notice) -> bool {
        let kept: Vec<_> = self.state.requests.iter().filter(|request| is_refusal(request)).collect();
        notice.hook == Hook::CommentAdded
            && kept.len() >= REFUSALS_KEPT
            && kept.iter().filter(|it| it.attempts.is_empty()).all(|it| it.notice.happened >= notice.happened)
    }

    pub(super) fn is_final(&self) -> bool {
        matches!(self.state.status, ChangeStatus::Merged | ChangeStatus::Deleted)
    }

    pub(super) fn delete(&mut self) {
        if self.state.status == ChangeStatus::Deleted {
            return;
        }
        self.state.status = ChangeStatus::Deleted;
        self.drop_work("the change was deleted", |_| true);
        if let Some(last) = self.state.requests.len().checked_sub(1) {
            self.info(last, "the change was deleted");
        }
    }

    pub(super) fn hint(&mut self) {
        self.state.hinted_at = self.now;
        self.wake_held();
        for discovery in self.state.requests.iter_mut().flat_map(|request| &mut request.discoveries) {
            let is_waiting = discovery.is_replicating || discovery.knowledge != Knowledge::Pending;
            if is_waiting && matches!(discovery.next, Next::LookAt(_)) {
                discovery.next = Next::LookAt(self.now);
            }
        }
    }

    fn wake_held(&mut self) {
        self.state.post_after = self.now;
        for request in &mut self.state.requests {
            if let Phase::Held { due, .. } = &mut request.phase {
                *due = self.now;
            }
        }
    }

    /// Keeps the state small however long a change lives, and however often it is commented on.
    fn forget_old(&mut self) {
        let (now, verified) = (self.now, self.state.patchset_under_review());
        let busy: Vec<EventId> =
            self.state.jobs().iter().filter(|job| job.due().is_some()).map(|job| job.event).collect();
        let mut surplus = self.state.requests.iter().filter(|it| is_refusal(it)).count().saturating_sub(REFUSALS_KEPT);
        let comments = &self.state.comments;
        self.state.requests.retain(|request| {
            if busy.contains(&request.id) || comments.iter().any(|comment| comment.event == request.id) {
                return true;
            }
            if surplus > 0 && is_refusal(request) && request.attempts.is_empty() {
                surplus -= 1;
                return false;
            }
            request.notice.patchset >= verified || now.since(request.arrived) < OUTDATED_KEPT_FOR
        });
        self.state.answered.retain(|_, until| *until > now);
    }
}

fn is_refusal(request: &Request) -> bool {
    request.is_asked_for() && matches!(request.phase, Phase::Skipped { .. })
}
