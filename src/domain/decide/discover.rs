//! What a source lists, and which of that is started once the mirror has the commit.

use std::time::Duration;

use super::{Decision, Effect, Level};
use crate::domain::attempt::{Attempt, AttemptId};
use crate::domain::change::ChangeStatus;
use crate::domain::comments::Answer;
use crate::domain::event::{EventId, Hook};
use crate::domain::lookup::{Listing, Replication};
use crate::domain::pull_request::{Plan, TemporaryPull};
use crate::domain::repo::Platform;
use crate::domain::request::{Discovery, Knowledge, Next, Phase, next_look};
use crate::domain::route::Route;
use crate::domain::selection::{Choice, Purpose, Selection, opens_pull_request, select};
use crate::domain::trigger::Action;
use crate::problem::Problem;
use crate::time::{HOUR, MINUTE, SECOND, Time, spoken};

/// What a push takes at most, roughly.
const PUSH_TIME: Duration = Duration::from_secs(5);

#[derive(Clone, Debug)]
pub struct Discovered {
    pub event: EventId,
    pub route: Route,
    pub asked: Time,
    /// `None` if it was left out, because the mirror still lacks the commit.
    pub listing: Option<Listing>,
    pub replication: Replication,
    /// The settings name this repository, or it has been listed before.
    pub is_expected: bool,
    pub waiting: Waiting,
}

#[derive(Clone, Copy, Debug)]
pub struct Waiting {
    /// Zero if someone is waiting for us.
    pub for_replication: Duration,
    pub give_up_after: Duration,
}

impl Discovery {
    /// Whether the next look needs the list even if the mirror still lacks the commit.
    pub fn needs_listing(&self, released: Time, waiting: Waiting, now: Time) -> bool {
        self.lacks_commit.is_none() && (!self.is_replicating || now >= released + waiting.for_replication)
    }
}

impl Decision {
    pub(super) fn discover(&mut self, found: Discovered) {
        let Some(index) = self.index_of(found.event) else { return };
        let request = &self.state.requests[index];
        let is_open = |it: &Discovery| it.route == found.route && matches!(it.next, Next::LookAt(_));
        let own = request.discoveries.iter().position(is_open).filter(|_| request.phase == Phase::Admitted);
        let Some(own) = own else { return };
        let mut discovery = request.discoveries[own].clone();
        discovery.stalled = None;
        let trigger = request.trigger.clone().unwrap_or_default();
        let needs_commit = opens_pull_request(&found.route, &trigger);
        match &found.listing {
            // Unlike a workflow, it cannot fetch the commit from Gerrit.
            Some(Listing::Found { .. }) if needs_commit && found.replication == Replication::Lacking => {
                if !self.waits(index, &mut discovery, &found) {
                    let message = format!("the mirror {} still lacks the patch set", found.route.source.mirror);
                    let hint = "check Gerrit's replication log; CI starts once the patch set is there";
                    self.unknown(index, &mut discovery, Problem::quoting(message, hint), found.waiting);
                }
            }
            Some(Listing::Found { workflows, .. }) if workflows.is_empty() && self.may_be_stale(index, &found) => {
                if !self.waits(index, &mut discovery, &found) {
                    let (repo, branch) = (found.route.source.repo(), &found.route.branch);
                    let message =
                        format!("{repo} lacks the patch set, and shows no workflows on the branch `{branch}`");
                    let problem = Problem::quoting(message, "check Gerrit's replication log");
                    self.unknown(index, &mut discovery, problem, found.waiting);
                }
            }
            Some(Listing::Found { workflows, branch }) => {
                let is_merged = self.state.status == ChangeStatus::Merged;
                let selection = select(workflows, &found.route, branch, request.notice.hook, &trigger, is_merged);
                self.listed(index, &mut discovery, selection, &found);
            }
            Some(Listing::NoRepository) => self.no_repository(index, &mut discovery, &found),
            Some(Listing::NoBranch) if self.waits(index, &mut discovery, &found) => {}
            Some(Listing::NoBranch) => {
                let message = format!("{} lacks the branch `{}`", found.route.source.repo(), found.route.branch);
                let problem = Problem::quoting(message, "replicate the branch to the mirror");
                self.unknown(index, &mut discovery, problem, found.waiting);
            }
            None if discovery.lacks_commit.is_some() => {
                discovery.next = self.keep_trying(index, found.waiting, 5 * MINUTE)
            }
            None if self.waits(index, &mut discovery, &found) => {}
            None => discovery.next = Next::LookAt(self.now),
        }
        self.state.requests[index].discoveries[own] = discovery;
    }

    /// GitLab's workflows are read from the branch. Where replication is not getting through, finding none there
    /// is no ground for a vote.
    fn may_be_stale(&self, index: usize, found: &Discovered) -> bool {
        let source = &found.route.source;
        let is_on_branch = source.required.is_none() && source.mirror.host.platform == Platform::GitLab;
        let bears_on_vote = self.state.policy.votes && self.state.requests[index].verifies_all();
        is_on_branch && bears_on_vote && found.replication == Replication::Lacking
    }

    /// Most owners have no `.github`, and nobody misses it. Any other 404 hides checks that may be expected.
    fn no_repository(&mut self, index: usize, discovery: &mut Discovery, found: &Discovered) {
        let source = &found.route.source;
        if source.required.is_some() && !found.is_expected {
            discovery.knowledge = Knowledge::Absent;
            discovery.next = Next::Nothing;
            return;
        }
        let message =
            format!("{} answers 404: either it does not exist, or the credential has no access to it", source.repo());
        let hint = match source.required {
            Some(_) => "give the credential access to it, or set `required_repo = none` if it is gone for good",
            None => "create it or give the credential access to it, or leave the project out of that remote",
        };
        let problem = Problem::quoting(message, hint);
        let is_merge = self.state.requests[index].notice.hook == Hook::ChangeMerged;
        if found.is_expected || is_merge || self.state.policy.reports {
            return self.unknown(index, discovery, problem, found.waiting);
        }
        // No vote hangs on it, and the next patch set asks again.
        self.note(index, Level::Warning, problem.message.clone());
        discovery.knowledge = Knowledge::Unknown(problem);
        discovery.next = Next::Nothing;
    }

    fn unknown(&mut self, index: usize, discovery: &mut Discovery, problem: Problem, waiting: Waiting) {
        if discovery.knowledge != Knowledge::Unknown(problem.clone()) {
            self.note(index, Level::Error, format!("{problem} (parked until that is mended)"));
            self.state.requests[index].reporting.has_starts = true;
        }
        discovery.knowledge = Knowledge::Unknown(problem);
        discovery.expected.clear();
        discovery.is_replicating = false;
        discovery.lacks_commit = None;
        discovery.next = self.keep_trying(index, waiting, HOUR);
    }

    fn keep_trying(&self, index: usize, waiting: Waiting, longest_pause: Duration) -> Next {
        let since = self.state.requests[index].released;
        if self.now.since(since) >= waiting.for_replication + waiting.give_up_after {
            return Next::GaveUpAt(self.now);
        }
        Next::LookAt(next_look(since, self.now, longest_pause))
    }

    /// Schedules the next look at the mirror, unless it is time to go on.
    fn waits(&mut self, index: usize, discovery: &mut Discovery, found: &Discovered) -> bool {
        let (route, pushed) = (&found.route, self.state.requests[index].released);
        let limit = pushed + found.waiting.for_replication;
        let lacks_branch = matches!(found.listing, Some(Listing::NoBranch));
        let next = match found.replication {
            // We will never be told, so the plugin's own delay is all there is to go by.
            Replication::CannotTell(_) => limit.min(pushed + route.delay + PUSH_TIME),
            Replication::Done | Replication::NotAsked if !lacks_branch => return false,
            // On the event's own beat, so that its sources share each answer.
            _ => limit.min(pushed + Duration::from_secs(self.now.since(pushed).as_secs()) + SECOND),
        };
        if self.now >= next || discovery.knowledge != Knowledge::Pending {
            return false;
        }
        if let Some(awaited) =
            route.awaited.as_ref().filter(|_| !discovery.is_replicating && route.source.required.is_none())
        {
            self.info(index, format!("waiting for {} to have {awaited}", route.source.mirror));
        }
        discovery.is_replicating = true;
        // A hint that came while the mirror was being asked may be about a later moment.
        discovery.next = Next::LookAt(if self.state.hinted_at > found.asked { self.now } else { next });
        true
    }

    fn listed(&mut self, index: usize, discovery: &mut Discovery, selection: Selection, found: &Discovered) {
        let Selection { mut chosen, passed_over, verify_files } = selection;
        let (source, request) = (&found.route.source, &self.state.requests[index]);
        let (event, is_merge) = (request.id, request.notice.hook == Hook::ChangeMerged);
        let filters = request.trigger.as_ref().map(|trigger| trigger.filters.join("` or `")).unwrap_or_default();
        if let Knowledge::Unknown(_) = discovery.knowledge {
            discovery.knowledge = Knowledge::Pending;
        }
        discovery.expected = verify_files;
        // A merge may itself bring the first workflow, and GitLab's are on a branch that may still be on its way.
        let may_gain = source.required.is_none() && (is_merge || source.mirror.host.platform == Platform::GitLab);
        if (may_gain || !chosen.is_empty()) && self.waits(index, discovery, found) {
            return;
        }
        if discovery.knowledge == Knowledge::Pending {
            if chosen.is_empty() && source.required.is_none() {
                self.info(index, format!("{source} has no workflow for `{filters}`"));
            }
            self.effects.push(Effect::PassedOver { event, place: source.repo().to_string(), files: passed_over });
        }
        let is_needed = !chosen.is_empty() || (may_gain && is_merge);
        self.note_replication(index, discovery, found, is_needed);
        discovery.knowledge = Knowledge::Listed;
        discovery.is_replicating = false;

        let lacks_commit = discovery.lacks_commit.is_some();
        chosen.retain(|choice| self.is_wanted(index, choice, lacks_commit));
        for choice in chosen {
            let plan = found.route.pull_request.as_deref().filter(|_| choice.purpose == Purpose::Verify).cloned();
            self.add_attempt(index, choice, plan).lacks_commit = lacks_commit;
        }
    }

    pub(super) fn add_attempt(&mut self, index: usize, choice: Choice, plan: Option<Plan>) -> &mut Attempt {
        let (id, now) = (AttemptId(self.state.next_serial()), self.now);
        let request = &mut self.state.requests[index];
        let pull = plan.map(|plan| Box::new(TemporaryPull::new(plan, &request.notice, id, now)));
        request.attempts.push_mut(Attempt { pull, ..Attempt::new(id, choice, request.notice.branch.clone(), now) })
    }

    /// Runs do start without their commit, since they may fetch it from Gerrit. They start again once it is there.
    fn note_replication(&mut self, index: usize, discovery: &mut Discovery, found: &Discovered, is_needed: bool) {
        let (repo, mirror) = (found.route.source.repo(), &found.route.source.mirror);
        discovery.next = Next::Nothing;
        let had_lacked = discovery.lacks_commit.take();
        let Some(awaited) = found.route.awaited.as_ref().filter(|_| is_needed) else { return };
        match (&found.replication, had_lacked) {
            (Replication::Done, Some(_)) => self.info(index, format!("{mirror} now has {awaited}")),
            (Replication::Done | Replication::NotAsked, None) => {}
            (Replication::CannotTell(problem), None) => {
                let text = format!("going on in {repo}: cannot tell whether {mirror} has {awaited}: {problem}");
                self.note(index, Level::Warning, text);
            }
            (_, had_lacked) => {
                let waited = spoken(found.waiting.for_replication);
                let message = format!("the mirror {mirror} still lacks {awaited} after {waited}");
                let problem =
                    Problem::quoting(message, "check Gerrit's replication log; it runs again once that is there");
                if had_lacked.is_none() {
                    self.note(index, Level::Warning, format!("going on in {repo}: {problem}"));
                }
                discovery.lacks_commit = Some(problem);
                discovery.next = self.keep_trying(index, found.waiting, 5 * MINUTE);
            }
        }
    }

    /// Only now does it show which kinds of workflow a keyword reaches.
    fn is_wanted(&mut self, index: usize, choice: &Choice, lacks_commit: bool) -> bool {
        let request = &self.state.requests[index];
        let stands = |attempt: &Attempt| {
            attempt.choice.is_same_check(choice) && !attempt.is_void && (lacks_commit || !attempt.lacks_commit)
        };
        if request.attempts.iter().any(stands) && !self.latest_attempt(index, choice).is_some_and(Attempt::was_dropped)
        {
            return false;
        }
        if let Some(Action::Rerun(target)) = request.trigger.as_ref().and_then(|trigger| trigger.action.as_ref()) {
            let may_rerun = choice.purpose == Purpose::Verify || request.notice.by_administrator;
            let needs_no_rerun = self.latest_attempt(index, choice).is_some_and(Attempt::needs_no_rerun);
            if !may_rerun || !target.matches(choice) || (target.workflow.is_none() && needs_no_rerun) {
                return false;
            }
        }
        let verified = self.state.patchset_under_review().filter(|newest| request.notice.patchset < Some(*newest));
        match (choice.purpose, request.newer.max(verified)) {
            (Purpose::Verify, Some(current)) => {
                self.info(index, format!("{choice} is not started: the current patch set is {current}"));
                self.answer(index, Answer::Outdated { current });
                false
            }
            (Purpose::Merge, _) if !self.state.may_merge(request) => {
                let (answer, why) = self.state.merge_refusal();
                self.info(index, format!("{choice} is not started: {why}"));
                self.answer(index, answer);
                false
            }
            _ => true,
        }
    }

    /// Whichever request made it.
    fn latest_attempt(&self, index: usize, choice: &Choice) -> Option<&Attempt> {
        let patchset = self.state.requests[index].notice.patchset;
        let attempts = self.state.attempts().filter(|(request, attempt)| {
            request.notice.patchset == patchset && attempt.choice.is_same_check(choice) && !attempt.is_void
        });
        attempts.map(|(_, attempt)| attempt).max_by_key(|attempt| attempt.id)
    }
}
