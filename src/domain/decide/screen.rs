//! Who may ask for what, and how often. What is refused is answered, and taken out of the request.

use super::{Admission, Decision};
use crate::domain::attempt::Attempt;
use crate::domain::change::{ChangeState, ChangeStatus};
use crate::domain::comments::{Answer, Topic};
use crate::domain::event::Hook;
use crate::domain::names::MERGE;
use crate::domain::request::{Phase, Request};
use crate::domain::selection::Purpose;
use crate::domain::trigger::{Action, Target, Trigger};
use crate::time::{Time, spoken};

/// How often one keyword counts on one change within `cooldown`.
const MAX_REPEATS: usize = 3;

impl ChangeState {
    /// Merge workflows run beside the project's secrets, and are for reviewed code.
    pub(super) fn may_merge(&self, request: &Request) -> bool {
        self.is_merged_code(request)
            || self.policy.merges_open_changes
            || request.notice.by_administrator
            || !request.is_asked_for()
    }

    /// The earlier patch sets of a merged change are as unreviewed as they ever were.
    fn is_merged_code(&self, request: &Request) -> bool {
        // A merge without a number is of a patch set that we have not heard of.
        let is_of_another = |other: &Request| {
            let its = &other.notice;
            its.hook == Hook::ChangeMerged && its.patchset.is_none() && its.revision != request.notice.revision
        };
        self.status == ChangeStatus::Merged
            && request.notice.patchset >= self.newest_patchset()
            && !self.requests.iter().any(is_of_another)
    }

    /// What to answer, and to log, when a request may not start merge workflows.
    pub(super) fn merge_refusal(&self) -> (Answer, String) {
        match self.newest_patchset().filter(|_| self.status == ChangeStatus::Merged) {
            Some(current) => (Answer::Outdated { current }, format!("what was merged is patch set {current}")),
            None => (Answer::NotMerged, "the change is not merged, and `merge_open_changes` is off".into()),
        }
    }
}

impl Decision {
    /// Whether anything is left to start.
    pub(super) fn passes_screening(&mut self, index: usize, admission: &Admission) -> bool {
        let request = &self.state.requests[index];
        if request.admitted.is_some() {
            return true;
        }
        if !request.is_asked_for() {
            return self.passes_as_upload(index, admission);
        }
        let mut trigger = request.trigger.clone().unwrap_or_default();
        let awaiting = |state: &ChangeState| state.requests.iter().filter(|it| it.phase == Phase::AwaitsTrust).count();
        let awaited_before = awaiting(&self.state);
        let refusal = self.screen(index, &mut trigger, admission);
        let action = trigger.action.clone();
        let is_empty = trigger.filters.is_empty();
        self.state.requests[index].trigger = Some(trigger);
        match (refusal, action) {
            (Some(why), _) if is_empty => self.skip(index, &why),
            (_, Some(Action::Cancel(target))) => self.cancel_on_request(index, &target),
            (_, Some(Action::Rerun(_))) if awaiting(&self.state) < awaited_before => {
                self.state.requests[index].phase = Phase::Admitted;
                self.info(index, "that is the trusted word for which the patch set was waiting");
            }
            (Some(why), _) => self.info(index, format!("part of it is not started: {why}")),
            (None, _) => {}
        }
        self.state.requests[index].is_waiting()
    }

    fn is_trusted_code(&self, request: &Request, admission: &Admission) -> bool {
        admission.trust.uploader
            || request.notice.by_administrator
            || self.state.is_merged_code(request)
            || request.notice.patchset.is_some_and(|patchset| self.state.approved.contains(&patchset))
    }

    fn passes_as_upload(&mut self, index: usize, admission: &Admission) -> bool {
        let request = &self.state.requests[index];
        if !request.verifies_all() || self.is_trusted_code(request, admission) {
            self.approve(index, admission);
            return true;
        }
        let is_untold = |other: &Request| other.notice.patchset != request.notice.patchset || !other.told_untrusted;
        let is_news = self.state.requests.iter().all(is_untold);
        let request = &mut self.state.requests[index];
        request.phase = Phase::AwaitsTrust;
        request.supersedes = true;
        request.told_untrusted = true;
        self.info(index, "the uploader is not among `trusted_uploaders`; it waits for a trusted person's keyword");
        if is_news {
            self.answer(index, Answer::Untrusted);
        }
        false
    }

    /// Takes out of the trigger what it may not have, and returns the last reason for doing so.
    fn screen(&mut self, index: usize, trigger: &mut Trigger, admission: &Admission) -> Option<String> {
        let request = self.state.requests[index].clone();
        let mut refusal = None;
        let mut refuse = |decision: &mut Self, answer: Answer, why: String| {
            decision.answer(index, answer);
            refusal = Some(why);
        };
        if let Some(malformed) = trigger.malformed.clone() {
            let why = format!("`{}` is no command: {}", malformed.line, malformed.why);
            refuse(self, Answer::Malformed(malformed), why);
        }
        let who = &request.notice.actor;
        if !trigger.filters.is_empty() && !admission.is_allowed {
            trigger.filters.clear();
            refuse(self, Answer::NotAllowed, format!("{who} is in neither `allow_users` nor `allow_groups`"));
        }
        if !trigger.filters.is_empty() && !admission.trust.commenter && !self.is_trusted_code(&request, admission) {
            trigger.filters.clear();
            refuse(self, Answer::Untrusted, format!("neither {who} nor the uploader is among `trusted_uploaders`"));
        }
        if matches!(trigger.action, Some(Action::Cancel(_))) {
            return refusal;
        }
        if trigger.merges() && !self.state.may_merge(&request) {
            trigger.filters.retain(|filter| filter != MERGE);
            let (answer, why) = self.state.merge_refusal();
            refuse(self, answer, why);
        }

        let newest = self.state.current.max(self.state.patchset_under_review());
        let newer = newest.filter(|newest| request.notice.patchset.is_some_and(|own| own < *newest));
        self.state.requests[index].newer = newer;
        if let (Some(current), Some(own)) = (newer, request.notice.patchset)
            && (trigger.verifies() || (trigger.action.is_some() && !trigger.filters.is_empty()))
        {
            trigger.stop_verifying();
            let why = format!("patch set {own} is outdated and is not verified; the current one is {current}");
            refuse(self, Answer::Outdated { current }, why);
        }

        if let Some(command) = trigger.command.clone().filter(|_| !trigger.filters.is_empty()) {
            if let Some(until) = self.cooldown_of(&command.name) {
                trigger.filters.clear();
                let why = format!("`{}` is in cooldown for another {}", command.name, spoken(until.since(self.now)));
                refuse(self, Answer::Cooldown { until }, why);
            }
        } else if !request.notice.by_administrator {
            for filter in trigger.filters.clone() {
                if let Some(until) = self.limit_on(&filter) {
                    trigger.filters.retain(|kept| *kept != filter);
                    let left = spoken(until.since(self.now));
                    let why = format!("`{filter}` has been asked for {MAX_REPEATS} times; it can be again in {left}");
                    refuse(self, Answer::TooOften { until }, why);
                }
            }
        }
        if trigger.command.is_none() && !trigger.filters.is_empty() {
            self.approve(index, admission);
        }
        refusal
    }

    /// A trusted person's keyword lets this patch set, and no other, run from now on.
    fn approve(&mut self, index: usize, admission: &Admission) {
        let request = &self.state.requests[index];
        let vouches = request.notice.by_administrator || (request.is_asked_for() && admission.trust.commenter);
        let Some(patchset) = request.notice.patchset.filter(|_| vouches && !admission.trust.uploader) else { return };
        self.state.approved.insert(patchset);
        for waiting in 0..self.state.requests.len() {
            let request = &self.state.requests[waiting];
            if request.phase == Phase::AwaitsTrust && request.notice.patchset == Some(patchset) {
                let (event, told) = (request.id, Topic::Answer(Answer::Untrusted));
                self.state.comments.retain(|it| it.event != event || it.topic != told || it.is_unsure);
                self.admit_again(waiting);
            }
        }
    }

    /// When a command's cooldown ends, if it is running. Only a command that starts something spends it.
    fn cooldown_of(&self, name: &str) -> Option<Time> {
        let spends = |request: &&Request| {
            request.command().is_some_and(|command| command.name == name)
                && (request.is_waiting()
                    || request.has_undelivered()
                    || request.attempts.iter().any(Attempt::has_started))
        };
        let latest = self.state.requests.iter().filter(spends).filter_map(|request| request.admitted).max()?;
        Some(latest + self.state.policy.cooldown).filter(|until| *until > self.now)
    }

    /// When a keyword that has been said too often counts again.
    fn limit_on(&self, filter: &str) -> Option<Time> {
        let counts = |request: &&Request| {
            let asked = |trigger: &Trigger| trigger.command.is_none() && trigger.filters.iter().any(|it| it == filter);
            request.is_asked_for() && !request.notice.by_administrator && request.trigger.as_ref().is_some_and(asked)
        };
        let admitted = self.state.requests.iter().filter(counts).filter_map(|request| request.admitted);
        let mut ends: Vec<Time> = admitted.map(|at| at + self.state.policy.cooldown).collect();
        ends.sort();
        ends.into_iter().rev().nth(MAX_REPEATS - 1).filter(|until| *until > self.now)
    }

    /// Merge runs are never cancelled: they may be halfway through publishing.
    fn cancel_on_request(&mut self, index: usize, target: &Target) {
        let notice = self.state.requests[index].notice.clone();
        let why = format!("{} asked for that", notice.asker());
        let mut count = 0;
        for request in self.state.requests.iter_mut().filter(|request| request.notice.patchset == notice.patchset) {
            if target.workflow.is_none() && request.verifies_only() {
                for discovery in request.discoveries.iter_mut().filter(|it| target.covers(&it.route.source)) {
                    count += usize::from(!discovery.is_known());
                    discovery.withdraw();
                }
            }
            for attempt in &mut request.attempts {
                let is_open = attempt.outcome().is_none() && attempt.unwanted.is_none();
                if is_open && attempt.choice.purpose != Purpose::Merge && target.matches(&attempt.choice) {
                    attempt.unwant(&why, self.now);
                    count += 1;
                }
            }
        }
        if count == 0 {
            return self.skip(index, "there is no such run to cancel");
        }
        self.state.requests[index].phase = Phase::Admitted;
        self.info(index, format!("{} cancels what has not ended", notice.asker()));
    }
}
