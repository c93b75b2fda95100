//! Admission: whether an event starts anything, and in which sources its workflows are looked for.

use super::Decision;
use crate::domain::change::{ChangeState, ChangeStatus, Policy};
use crate::domain::comments::Answer;
use crate::domain::event::{EventId, Hook, Notice, Origin, Patchset};
use crate::domain::lookup::Look;
use crate::domain::request::{Discovery, Hold, LONGEST_HOLD, Phase, Request, next_look};
use crate::domain::route::Route;
use crate::domain::rules::Ruling;
use crate::domain::selection::Purpose;
use crate::domain::trigger::Trigger;
use crate::time::{MINUTE, SECOND, spoken};

/// All that admission needs to know of the settings and of Gerrit.
#[derive(Clone, Debug)]
pub struct Admission {
    pub event: EventId,
    /// `None` for a comment that turns out to ask for nothing.
    pub trigger: Option<Trigger>,
    pub look: Look,
    /// From [`ChangeState::notice_now`]. The ruling and the routes are for this.
    pub notice: Notice,
    pub ruling: Ruling,
    pub routes: Vec<Route>,
    pub policy: Policy,
    /// The commenter passes `allow_users` and `allow_groups`.
    pub is_allowed: bool,
    pub trust: Trust,
}

/// Who is among `trusted_uploaders`. Without that rule, everyone is.
#[derive(Clone, Copy, Debug)]
pub struct Trust {
    pub uploader: bool,
    pub commenter: bool,
}

impl ChangeState {
    /// A request's notice with its gaps filled as far as Gerrit can, and with the branch that is now targeted.
    pub fn notice_now(&self, request: &Request, look: &Look) -> Notice {
        let mut notice = request.notice.clone();
        let facts = look.found.facts();
        if notice.patchset.is_none() {
            notice.patchset = facts.and_then(|facts| facts.patchset_of(&notice.revision)).map(|found| found.number);
        }
        if matches!(notice.hook, Hook::ChangeMerged | Hook::ChangeAbandoned) {
            // Only the newest can have been merged, and merge workflows check out the one that is named.
            notice.patchset.get_or_insert(self.newest_patchset().unwrap_or(Patchset::FIRST));
        }
        if follows_moves(request) {
            match facts {
                Some(facts) => notice.branch.clone_from(&facts.branch),
                None if self.known_at > request.arrived => notice.branch.clone_from(&self.branch),
                None => {}
            }
        }
        notice
    }
}

/// A merge happened where it happened, and an administrator may name any branch.
fn follows_moves(request: &Request) -> bool {
    request.notice.hook != Hook::ChangeMerged && !request.notice.by_administrator
}

impl Decision {
    pub(super) fn admit(&mut self, admission: Admission) {
        let is_due = |request: &Request| matches!(request.phase, Phase::New { .. } | Phase::Held { .. });
        let Some(index) = self.index_of(admission.event).filter(|index| is_due(&self.state.requests[*index])) else {
            return;
        };
        self.state.policy = admission.policy;
        self.observe(&admission.look);
        let request = &self.state.requests[index];
        let is_newest_word = self.state.known_at <= request.arrived && request.admitted.is_none();
        if follows_moves(request) && admission.look.found.facts().is_none() && is_newest_word {
            self.state.known_at = request.arrived;
            self.move_to(&admission.notice.branch);
        }

        let request = &mut self.state.requests[index];
        if !is_due(request) {
            return;
        }
        let has_moved = follows_moves(request) && admission.notice.branch != self.state.branch;
        // Nobody was screened if the change looked private.
        let is_public = !self.state.is_private && self.state.hidden_since.is_none();
        if has_moved || (admission.look.found.is_private() && is_public) {
            // A newer look has overtaken this one.
            request.phase = Phase::New { due: self.now };
            return;
        }
        request.notice = Notice { comment: None, ..admission.notice.clone() };
        request.trigger = Some(admission.trigger.clone().unwrap_or_default());
        request.wip_rule.clone_from(&admission.ruling.wip_rule);
        request.stalled = None;
        if admission.trigger.is_none() {
            self.skip(index, "the comment asks for nothing");
        } else if request.notice.hook == Hook::ChangeAbandoned {
            request.phase = Phase::Admitted;
            self.info(index, "the change's waiting work is dropped, and its runs are cancelled");
        } else if self.passes_rules(index, &admission) && self.passes_screening(index, &admission) {
            self.let_in(index, admission.routes);
        }
    }

    fn passes_rules(&mut self, index: usize, admission: &Admission) -> bool {
        let (request, ruling) = (&self.state.requests[index], &admission.ruling);
        let can_answer = request.is_asked_for() && self.state.hidden_since.is_none();
        let hold = self.state.hold_on(request);
        if let Some(why) = self.why_pointless(request) {
            self.skip(index, &why);
        } else if let Some(why) = &ruling.off {
            self.skip(index, why);
            if can_answer {
                self.answer(index, Answer::Disabled);
            }
        } else if let Some(why) = ruling.same_code.as_ref()
            && self.inherits_result(request)
            && !self.is_partly_verified(request)
        {
            self.skip(index, why);
            self.state.requests[index].phase = Phase::Skipped { why: why.clone(), inherits: true };
        } else if admission.routes.is_empty() && request.notice.patchset.is_some() {
            let is_command = request.command().is_some();
            self.skip(index, &format!("project `{}` has no mirror on GitHub or GitLab", self.state.key.project));
            if can_answer && is_command {
                self.answer(index, Answer::NoHandler);
            }
        } else if hold == Some(Hold::Private) {
            self.hold(index, Hold::Private);
        } else if let Some(why) = &ruling.skip {
            self.skip(index, why);
        } else if let Some(hold) = hold {
            self.hold(index, hold);
        } else {
            return true;
        }
        false
    }

    /// Why what has happened since makes the event pointless.
    fn why_pointless(&self, request: &Request) -> Option<String> {
        let (state, hook) = (&self.state, request.notice.hook);
        if hook == Hook::ChangeMerged {
            return None;
        }
        let was_held = matches!(request.phase, Phase::Held { .. });
        let is_unasked = !request.is_asked_for() && !request.notice.by_administrator;
        let merges = request.trigger.as_ref().is_some_and(Trigger::merges);
        let is_closed = match state.status {
            ChangeStatus::Open => false,
            ChangeStatus::Deleted => true,
            ChangeStatus::Abandoned => is_unasked || was_held,
            ChangeStatus::Merged => was_held && !merges,
        };
        if is_closed {
            return Some(
                if was_held { "the change was closed while it was held" } else { "the change is closed" }.into(),
            );
        }
        // A new comment on an outdated patch set goes on, to be answered.
        let newer =
            state.patchset_under_review().filter(|newest| request.notice.patchset.is_some_and(|own| own < *newest));
        if let Some(newer) = newer.filter(|_| request.verifies_only() && (was_held || !request.is_asked_for())) {
            return Some(format!("patch set {newer} replaces it"));
        }
        let is_late = request.released > request.arrived || was_held || request.origins[0] == Origin::CatchUp;
        let may_be_covered = is_unasked && (is_late || hook == Hook::ChangeRestored);
        let verification = request.notice.patchset.and_then(|patchset| state.verification(patchset));
        let by_another =
            verification.is_some_and(|it| it.requests[0].id != request.id && it.requests[0].verifies_all());
        (may_be_covered && by_another && state.is_covered(request))
            .then(|| "this patch set has its result, or is being verified".into())
    }

    /// `skip_kinds` holds only for code that is verified: that of the patch set before, or of the one before that.
    fn inherits_result(&self, request: &Request) -> bool {
        let Some(previous) = request.notice.patchset.and_then(Patchset::previous) else {
            return request.notice.patchset.is_some();
        };
        let earlier = self.state.requests.iter().filter(|earlier| earlier.notice.patchset == Some(previous));
        earlier.into_iter().any(|earlier| match earlier.phase {
            Phase::Skipped { inherits: true, .. } => self.inherits_result(earlier),
            _ => earlier.has_verified_all() && self.state.is_covered(earlier),
        })
    }

    /// A keyword for some workflows takes the place of the result that a patch set inherits, and earns no vote alone.
    fn is_partly_verified(&self, request: &Request) -> bool {
        let mut others = self.state.requests.iter().filter(|other| other.notice.patchset == request.notice.patchset);
        others.clone().flat_map(|other| &other.attempts).any(|attempt| attempt.choice.purpose == Purpose::Verify)
            && !others.any(Request::has_verified_all)
    }

    pub(super) fn verify_disinherited(&mut self) {
        let is_disinherited = |request: &Request| {
            matches!(request.phase, Phase::Skipped { inherits: true, .. }) && self.is_partly_verified(request)
        };
        if let Some(index) = self.state.requests.iter().position(is_disinherited) {
            self.admit_again(index);
        }
    }

    pub(super) fn skip(&mut self, index: usize, why: &str) {
        let request = &mut self.state.requests[index];
        request.phase = Phase::Skipped { why: why.to_owned(), inherits: false };
        request.discoveries.clear();
        self.info(index, format!("nothing is started: {why}"));
    }

    pub(super) fn hold(&mut self, index: usize, hold: Hold) {
        let request = &mut self.state.requests[index];
        let (since, is_news) = match &request.phase {
            Phase::Held { since, hold: known, .. } => (*since, *known != hold),
            _ => (self.now, true),
        };
        let problem = hold.problem();
        if self.now.since(since) >= LONGEST_HOLD {
            return self.skip(index, &format!("{} after {}", problem.message, spoken(LONGEST_HOLD)));
        }
        // A hint that came after the last answer was asked for may be about a later moment.
        let was_hinted = self.state.hinted_at > self.state.known_at && self.now.since(self.state.hinted_at) < MINUTE;
        let due = if was_hinted { self.now + SECOND } else { next_look(since, self.now, 5 * MINUTE) };
        request.phase = Phase::Held { hold, since, due };
        request.supersedes |= !request.is_asked_for() && request.verifies_all();
        request.discoveries.clear();
        if is_news {
            self.info(index, format!("held: {problem}"));
        }
    }

    fn let_in(&mut self, index: usize, routes: Vec<Route>) {
        let mut request = self.state.requests.remove(index);
        if matches!(request.phase, Phase::Held { .. }) {
            request.released = self.now;
        }
        request.phase = Phase::Admitted;
        request.admitted.get_or_insert(self.now);
        request.discoveries = routes.into_iter().map(|route| Discovery::new(route, self.now)).collect();
        request.reporting.has_starts = true;
        request.repeats_merge =
            self.state.status == ChangeStatus::Merged && request.trigger.as_ref().is_some_and(Trigger::merges);
        if request.verifies_all() {
            request.supersedes = true;
            // Gerrit may have copied a vote to this patch set, or kept one that we have forgotten.
            self.state.vote.agreed = None;
        }
        self.state.requests.push(request);
    }
}
