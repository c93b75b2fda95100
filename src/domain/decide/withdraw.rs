//! Work that is no longer wanted: withdrawn if it has not started, and cancelled if it has.

use std::collections::HashMap;
use std::time::Duration;

use super::Decision;
use crate::domain::attempt::{Attempt, AttemptId, AttemptState, Outcome};
use crate::domain::change::ChangeStatus;
use crate::domain::event::{Hook, Patchset};
use crate::domain::pull_request::Tidying;
use crate::domain::request::{Knowledge, Next, Phase, Request};
use crate::domain::route::Source;
use crate::domain::selection::Purpose;
use crate::domain::trigger::Trigger;

/// A run that nobody follows is taken to have ended by then.
const LONGEST_RUN: Duration = Duration::from_hours(24);

impl Decision {
    /// Drops all that the chosen requests have not finished, apart from merges.
    pub(super) fn drop_work(&mut self, why: &str, is_chosen: impl Fn(&Request) -> bool) {
        for index in 0..self.state.requests.len() {
            let request = &mut self.state.requests[index];
            if !is_chosen(request) || request.notice.hook == Hook::ChangeMerged {
                continue;
            }
            for attempt in request.attempts.iter_mut().filter(|attempt| attempt.choice.purpose != Purpose::Merge) {
                if attempt.outcome().is_none() || attempt.failure.is_some() {
                    attempt.unwant(why, self.now);
                }
            }
            let may_merge = request.admitted.is_some() && request.trigger.as_ref().is_some_and(Trigger::merges);
            let is_about_status = matches!(request.notice.hook, Hook::ChangeAbandoned);
            if !may_merge && !is_about_status {
                self.drop_request(index, why);
            }
        }
    }

    fn drop_request(&mut self, index: usize, why: &str) {
        let request = &mut self.state.requests[index];
        if request.is_waiting() || matches!(request.phase, Phase::Failed(_)) {
            return self.skip(index, why);
        }
        let mut sources = Vec::new();
        for discovery in request.discoveries.iter_mut().filter(|discovery| discovery.next != Next::Nothing) {
            if discovery.knowledge == Knowledge::Pending {
                sources.push(discovery.route.source.to_string());
            }
            discovery.withdraw();
        }
        for source in sources {
            self.info(index, format!("nothing is started in {source}: {why}"));
        }
    }

    /// Runs after every input, so that the order in which things happened does not matter.
    pub(super) fn withdraw_unwanted(&mut self) {
        let verified = self.state.patchset_under_review();
        for index in 0..self.state.requests.len() {
            if let Some(why) = self.why_replaced(index, verified) {
                self.drop_request(index, &why);
            }
        }

        let mut newest = HashMap::new();
        for (request, attempt) in self.state.attempts().filter(|(request, _)| request.command().is_none()) {
            let id = newest.entry(check_of(request, attempt)).or_insert(attempt.id);
            *id = attempt.id.max(*id);
        }
        let mut unwanted: Vec<(AttemptId, String)> = Vec::new();
        for (request, attempt) in self.state.attempts() {
            if attempt.outcome().is_none() && attempt.unwanted.is_none() {
                let is_replaced = newest.get(&check_of(request, attempt)).is_some_and(|id| *id > attempt.id);
                let is_replaced = is_replaced && request.command().is_none();
                unwanted
                    .extend(self.why_unwanted(request, attempt, verified, is_replaced).map(|why| (attempt.id, why)));
            }
        }
        for (id, why) in unwanted {
            let (Some(position), now) = (self.position_of(id), self.now) else { continue };
            self.attempt(position).unwant(&why, now);
        }
        (0..self.state.requests.len()).for_each(|index| self.withdraw_unsent(index));
    }

    /// Why a request for verify workflows need not go on.
    fn why_replaced(&self, index: usize, verified: Option<Patchset>) -> Option<String> {
        let request = &self.state.requests[index];
        let is_open = match request.phase {
            // A new one is judged when it is admitted.
            Phase::New { .. } | Phase::Skipped { .. } => false,
            Phase::Admitted => request.discoveries.iter().any(|discovery| discovery.next != Next::Nothing),
            Phase::Held { .. } | Phase::AwaitsTrust | Phase::Failed(_) => true,
        };
        let patchset = request.notice.patchset.filter(|_| is_open && request.verifies_only())?;
        if let Some(newer) = verified.filter(|verified| *verified > patchset) {
            return Some(format!("patch set {newer} replaces it"));
        }
        let repeats = |(place, other): (usize, &Request)| {
            let is_later = if request.phase == Phase::Admitted { place > index } else { other.id > request.id };
            is_later
                && other.has_verified_all()
                && other.discoveries.iter().all(|discovery| discovery.knowledge != Knowledge::Withdrawn)
                && (other.notice.patchset, &other.notice.branch) == (Some(patchset), &request.notice.branch)
        };
        let mut others = self.state.requests.iter().enumerate();
        others.any(repeats).then(|| "a keyword has verified this patch set meanwhile".into())
    }

    fn why_unwanted(
        &self,
        request: &Request,
        attempt: &Attempt,
        verified: Option<Patchset>,
        is_replaced: bool,
    ) -> Option<String> {
        let (purpose, is_waiting) = (attempt.choice.purpose, attempt.state == AttemptState::Waiting);
        if purpose == Purpose::Merge {
            return None;
        }
        if self.state.status == ChangeStatus::Deleted {
            return Some("the change was deleted".into());
        }
        if attempt.pull.is_some() && self.state.status == ChangeStatus::Merged {
            return Some("the change is merged".into());
        }
        if attempt.pull.is_some() && self.is_no_longer_expected(request, attempt) {
            return Some("the project is verified by workflows now".into());
        }
        if !is_waiting && !self.state.policy.cancels_outdated && attempt.pull.is_none() {
            return None;
        }
        let newer = verified.filter(|verified| purpose == Purpose::Verify && request.notice.patchset < Some(*verified));
        if let Some(newer) = newer {
            Some(format!("patch set {newer} replaces it"))
        } else if attempt.is_void {
            Some(format!("the change has moved to {}", self.state.branch))
        } else {
            is_replaced.then(|| "a later run replaces it".into())
        }
    }

    /// A later look at its source has not listed it.
    fn is_no_longer_expected(&self, request: &Request, attempt: &Attempt) -> bool {
        let verification = request.notice.patchset.and_then(|patchset| self.state.verification(patchset));
        let mut sources = verification.into_iter().flat_map(|verification| verification.sources);
        sources.any(|it| it.route.source == attempt.choice.source && it.route.pull_request.is_none())
    }

    fn withdraw_unsent(&mut self, index: usize) {
        let (request, now) = (&mut self.state.requests[index], self.now);
        let mut withdrawn = Vec::new();
        for attempt in &mut request.attempts {
            // One whose branch may exist cannot just be forgotten, as the others are below.
            let has_traces = attempt.pull.as_ref().is_some_and(|pull| pull.tidying != Tidying::NotNeeded);
            if has_traces && attempt.state == AttemptState::Waiting && request.phase != Phase::Admitted {
                attempt.unwant("its event has to wait", now);
            }
            let Some(why) = attempt.unwanted.clone() else { continue };
            let is_forgotten = !attempt.is_followed && now.since(attempt.queued) > LONGEST_RUN;
            if attempt.state == AttemptState::Waiting {
                attempt.end(Outcome::Withdrawn, now);
                withdrawn.push(format!("{} is not started: {why}", attempt.choice));
            } else if attempt.state == AttemptState::Started && attempt.pull.is_some() {
                attempt.end(Outcome::Cancelled, now);
                request.reporting.has_results = true;
                withdrawn.push(format!("cancelled {}: {why}", attempt.choice));
            } else if attempt.state == AttemptState::Started && is_forgotten {
                attempt.end(Outcome::Lost, now);
            }
        }
        // What waits while its request is held is chosen anew afterwards.
        if request.phase != Phase::Admitted {
            request.attempts.retain(|attempt| attempt.state != AttemptState::Waiting);
        }
        withdrawn.into_iter().for_each(|text| self.info(index, text));
    }
}

/// A merge's run does not replace a verify run of the same file.
fn check_of<'a>(request: &Request, attempt: &'a Attempt) -> (Option<Patchset>, &'a str, &'a Source, &'a str, bool) {
    let choice = &attempt.choice;
    (request.notice.patchset, &attempt.target, &choice.source, &choice.file, choice.purpose == Purpose::Merge)
}
