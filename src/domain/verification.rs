//! Which checks are expected of a patch set, and the latest attempt at each.

use std::collections::HashMap;

use super::attempt::Attempt;
use super::change::ChangeState;
use super::event::Patchset;
use super::names;
use super::request::{Discovery, Next, Request};
use super::route::Source;
use super::selection::{Choice, Purpose};
use super::trigger::Trigger;

/// One patch set, on the branch that the change now targets.
pub struct Verification<'a> {
    /// The last request for every verify workflow, and the later ones for some.
    pub requests: Vec<&'a Request>,
    /// The latest look at each source.
    pub sources: Vec<&'a Discovery>,
    pub checks: Vec<Check<'a>>,
    /// The latest attempt at each workflow, be it expected or not.
    latest: HashMap<(&'a Source, &'a str), &'a Attempt>,
}

/// A verify workflow of one source.
pub struct Check<'a> {
    pub source: &'a Source,
    pub file: &'a str,
    pub latest: Option<&'a Attempt>,
}

impl Check<'_> {
    pub fn votes(&self) -> bool {
        !names::is_novote(self.file)
    }
}

impl Verification<'_> {
    /// Whether an attempt is the latest at a check, or may turn out to be once its source is known again.
    pub fn rests_on(&self, attempt: &Attempt) -> bool {
        let Choice { source, file, .. } = &attempt.choice;
        let may_expect = |it: &&Discovery| it.route.source == *source && (!it.is_known() || it.expected.contains(file));
        // A request that is held has no sources until it goes on.
        let will_list_again = self.requests.iter().any(|request| request.is_waiting());
        self.latest.get(&(source, file.as_str())).is_some_and(|latest| latest.id == attempt.id)
            && (will_list_again || self.sources.iter().any(may_expect))
    }

    /// Whether a source that the settings no longer have has a voting run of this patch set that did not pass.
    pub fn has_lost_source(&self) -> bool {
        let is_gone = |attempt: &Attempt| self.sources.iter().all(|it| it.route.source != attempt.choice.source);
        let has_passed = |attempt: &Attempt| attempt.needs_no_rerun() && attempt.outcome().is_some();
        self.latest.values().any(|attempt| attempt.choice.votes() && is_gone(attempt) && !has_passed(attempt))
    }

    /// Whether a voting check was withdrawn or cancelled, so that what is still under way cannot bring a pass.
    pub fn has_dropped_work(&self) -> bool {
        let full = self.requests[0];
        let is_dropped = |check: &Check| check.votes() && check.latest.is_none_or(Attempt::was_dropped);
        full.discoveries.iter().any(|discovery| {
            let is_settled = discovery.is_known() && discovery.lacks_commit.is_none();
            let mut checks = self.checks.iter().filter(|check| *check.source == discovery.route.source);
            (!is_settled && discovery.next == Next::Nothing) || (discovery.is_known() && checks.any(is_dropped))
        })
    }
}

impl ChangeState {
    /// `None` if nothing has been admitted that verifies this patch set here.
    pub fn verification(&self, patchset: Patchset) -> Option<Verification<'_>> {
        let of_patchset = self.requests.iter().filter(|request| request.notice.patchset == Some(patchset));
        let mut requests: Vec<&Request> =
            of_patchset.clone().filter(|request| request.notice.branch == self.branch && has_a_say(request)).collect();
        let last_full = requests.iter().rposition(|request| request.verifies_all());
        requests.drain(..last_full.unwrap_or(0));
        if requests.is_empty() {
            return None;
        }

        let mut sources: Vec<&Discovery> = Vec::new();
        for discovery in requests.iter().flat_map(|request| &request.discoveries) {
            sources.retain(|earlier| earlier.route.source != discovery.route.source);
            sources.push(discovery);
        }

        let mut latest = HashMap::<_, &Attempt>::new();
        for attempt in of_patchset.flat_map(|request| &request.attempts) {
            if attempt.choice.purpose == Purpose::Verify && attempt.target == self.branch && !attempt.is_void {
                let known = latest.entry((&attempt.choice.source, attempt.choice.file.as_str())).or_insert(attempt);
                if attempt.id > known.id {
                    *known = attempt;
                }
            }
        }

        let mut checks = Vec::new();
        for discovery in &sources {
            let source = &discovery.route.source;
            for file in &discovery.expected {
                checks.push(Check { source, file, latest: latest.get(&(source, file.as_str())).copied() });
            }
        }
        Some(Verification { requests, sources, checks, latest })
    }
}

/// A keyword for some workflows has a say once it turns out to reach a verify workflow.
fn has_a_say(request: &Request) -> bool {
    let reaches_one = request.attempts.iter().any(|attempt| attempt.choice.purpose == Purpose::Verify);
    let asks = request.verifies_all() || request.trigger.as_ref().is_some_and(Trigger::reruns_failures);
    request.admitted.is_some() && (asks || reaches_one)
}
