//! Judges what the worker does by what is really so. It uses nothing of the core.
//!
//! This file holds what must be true at every moment, and [`ending`] what must be true once faults have stopped.

mod ending;

use std::collections::BTreeMap;

pub use ending::Shown;

use super::story::{Branch, Button, Call, Ending, File, Flaw, Setting, Who, Words};
use super::world::gerrit::{Comment, Event, Happening, Status, Subject};
use super::world::platforms::{Cause, Order, Run, Source};
use super::world::{COOLDOWN, MINUTE, Millis, SECOND, World};

/// How long a vote may outlast its grounds while Gerrit answers promptly: a few round trips.
const VOTE_LAG: Millis = 2 * SECOND;
/// How old the look may be on which a run is started.
const START_LAG: Millis = 6 * SECOND;
/// How long it may take to notice that a hidden or closed change is back, when no event says so.
const RETURN_LAG: Millis = 5 * MINUTE;
const MOST_REPEATS: usize = 3;

#[derive(Clone, Debug)]
pub struct Violation {
    pub rule: &'static str,
    pub detail: String,
}

/// What the oracle remembers.
#[derive(Default)]
pub struct Record {
    pub violation: Option<Violation>,
    /// When each source last showed its workflows.
    pub listed: BTreeMap<Source, Millis>,
    /// When Gerrit last served the look that precedes a vote.
    pub looked_to_vote: Millis,
    /// Until when a fault keeps the worker from mending a vote.
    vote_excused_until: Millis,
    /// Until when a slow call, or a look that failed, leaves the worker with old facts.
    start_excused_until: Millis,
    pub last_event_due: Millis,
    /// A call that follows or cancels a run was given up.
    pub has_lost_track: bool,
    /// A run was polled while its repository answered 404.
    pub has_missed_run: bool,
    /// A comment was given up.
    pub has_lost_comment: bool,
    /// A mirror has been seen without a commit.
    pub has_seen_lack: bool,
    pub is_vote_given_up: bool,
    pub failed_searches: usize,
    pub refused_searches: usize,
    pub crashes: usize,
    pub late_starts: usize,
    pub unanswered_starts: usize,
    pub retries: usize,
    pub last_retry: Millis,
    pub moves: usize,
    restores_without_result: usize,
    /// A late word of abandoning or restoring is believed until Gerrit has been asked.
    pub late_status_events: usize,
    /// When each vote on each patch set was last earned.
    earned: BTreeMap<(usize, i8), Millis>,
    /// Since when Gerrit has shown a vote that is not earned.
    unearned_since: Option<Millis>,
}

impl Record {
    fn abandoned_searches(&self) -> usize {
        self.failed_searches / 4 + self.refused_searches
    }
}

impl World {
    pub fn blame(&mut self, rule: &'static str, detail: String) {
        self.record.violation.get_or_insert(Violation { rule, detail });
    }

    /// The worker cannot be quicker than the calls that it waits for.
    pub fn excuse_slow(&mut self, call: Call, span: Millis) {
        if call.is_gerrits() {
            self.excuse_vote(span);
        }
        if matches!(call, Call::Look | Call::LookToVote | Call::MakeBranch | Call::Dispatch) {
            self.record.start_excused_until = self.record.start_excused_until.max(self.now + span);
        }
    }

    pub fn excuse_vote(&mut self, span: Millis) {
        self.record.vote_excused_until = self.record.vote_excused_until.max(self.now + span);
    }

    /// When Gerrit cannot be asked, work goes on by what was last known.
    pub fn excuse_failed_look(&mut self) {
        self.record.start_excused_until = self.record.start_excused_until.max(self.now);
    }

    fn our_runs(&self) -> impl DoubleEndedIterator<Item = &Run> {
        self.runs.iter().filter(|run| run.decoy.is_none())
    }

    /// The workflows that have something to run for a change on this branch.
    fn workflows(&self, target: Branch, is_wanted: fn(File) -> bool) -> Vec<(Source, File)> {
        let mut workflows = Vec::new();
        for &source in &self.sources {
            let branch = Self::branch_to_run_on(source.repo, target);
            let has_jobs = |file| !matches!(self.flaw(source.repo, file, branch), Some(Flaw::Absent | Flaw::NoJobs));
            let files = self.files(source.repo).filter(|file| is_wanted(*file) && has_jobs(*file));
            workflows.extend(files.map(|file| (source, file)));
        }
        workflows
    }

    /// The latest run of each voting check of a patch set, on the branch that the change now targets.
    fn latest_runs(&self, patchset: usize) -> Vec<Option<&Run>> {
        let target = self.gerrit.branch;
        let latest = |(source, file): (Source, File)| {
            self.our_runs().rfind(|Run { order, .. }| {
                (order.source, order.file, order.patchset, order.target) == (source, file, patchset, target)
                    && order.runs_on == Self::branch_to_run_on(source.repo, target)
                    && order.cause != Cause::Merge
            })
        };
        self.workflows(target, File::votes).into_iter().map(latest).collect()
    }

    /// The vote that a patch set has earned by now.
    fn earned_vote(&self, patchset: usize) -> i8 {
        let ended_so = |run: &Option<&Run>, endings: &[Ending]| {
            run.is_some_and(|run| {
                let counts = run.had_commit && run.ends <= self.now && !run.is_cancelled_by_us;
                counts && run.ending.is_some_and(|ending| endings.contains(&ending))
            })
        };
        let runs = self.latest_runs(patchset);
        let is_rejected = |run: &Option<&Run>| run.is_some_and(|run| run.ending.is_none());
        if runs.iter().any(|run| is_rejected(run) || ended_so(run, &[Ending::Fails])) {
            return -1;
        }
        let uploaded = self.gerrit.patchset(patchset).uploaded;
        let is_known = |source: &Source| {
            !self.exists(source.repo) || self.record.listed.get(source).is_some_and(|listed| *listed >= uploaded)
        };
        let has_passed = self.sources.iter().all(is_known)
            && runs.iter().all(|run| ended_so(run, &[Ending::Passes, Ending::Manual, Ending::SkipsAll]))
            && runs.iter().any(|run| ended_so(run, &[Ending::Passes, Ending::Manual]));
        i8::from(has_passed)
    }

    /// To be called just before anything that can take a vote's grounds away.
    pub fn note_earned_votes(&mut self) {
        for patchset in 1..=self.gerrit.current() {
            self.record.earned.insert((patchset, self.earned_vote(patchset)), self.now);
        }
    }

    /// Whether a new round of this run is sure to take the place of the old one.
    pub fn heeds_running_again(&self, run: &Run) -> bool {
        let is_current = run.order.patchset == self.gerrit.current() && self.gerrit.status == Status::Open;
        let was_abandoned = self.events.iter().any(|event| event.what == Happening::Abandoned);
        is_current && self.record.moves == 0 && !was_abandoned && !self.was_cancel_pressed(run.order.patchset)
    }

    /// The webhook is not believed, so the old result stands until the platform has been asked.
    pub fn note_running_again(&mut self) {
        let current = self.gerrit.current();
        self.record.earned.insert((current, self.earned_vote(current)), self.now + SECOND / 2);
    }

    /// Restoring is a reason to verify, unless our vote stands and nobody has asked for more.
    pub fn note_restore(&mut self) {
        let current = self.gerrit.current();
        let patchset = self.gerrit.patchset(current);
        let has_result = patchset.is_own_vote && patchset.vote != 0 && self.asks(current).next().is_none();
        self.record.restores_without_result += usize::from(!has_result);
    }

    /// Gerrit cannot make a vote conditional. So a vote may rest on what was so when the worker looked just before.
    pub fn judge_vote(&mut self, patchset: usize, value: i8) {
        self.note_earned_votes();
        let was_earned = self.record.earned.get(&(patchset, value)).is_some_and(|at| *at >= self.record.looked_to_vote);
        if !self.votes() {
            self.blame("no vote where voting is off", format!("{value:+} on patch set {patchset}"));
        } else if value != 0 && !was_earned {
            let rule = if value > 0 { "no unearned +1" } else { "no unearned -1" };
            self.blame(rule, format!("patch set {patchset} has earned {}", self.earned_vote(patchset)));
        }
    }

    /// To be called whenever time has passed, or something has happened.
    pub fn judge_standing_vote(&mut self) {
        let current = self.gerrit.current();
        if self.is_hidden() || self.gerrit.status != Status::Open {
            self.excuse_vote(RETURN_LAG);
        } else if self.record.is_vote_given_up {
            self.excuse_vote(0);
        }
        let Some(patchset) = self.gerrit.patchsets.last() else { return };
        // A copied vote is Gerrit's business until we start verifying.
        let is_ours = || patchset.is_own_vote || self.latest_runs(current).iter().any(Option::is_some);
        if patchset.vote == 0 || !is_ours() || patchset.vote == self.earned_vote(current) {
            self.record.unearned_since = None;
            return;
        }
        let (vote, since) = (patchset.vote, *self.record.unearned_since.get_or_insert(self.now));
        if self.now > since.max(self.record.vote_excused_until) + VOTE_LAG {
            self.blame("no vote outlasts its grounds", format!("patch set {current} still shows {vote:+}"));
        }
    }

    /// What people have asked for on a patch set.
    fn asks(&self, patchset: usize) -> impl Iterator<Item = &Event> {
        self.events.iter().filter(move |event| {
            let asks = match event.what {
                Happening::Said(words) => words != Words::Malformed,
                Happening::Pressed(button) => matches!(button, Button::RerunFailed | Button::Rerun(_)),
                _ => false,
            };
            asks && event.patchset == patchset && event.who != Who::Banned
        })
    }

    pub fn judge_start(&mut self, order: Order) {
        self.note_earned_votes();
        if let Some(rule) = self.objection_to(order).or_else(|| self.excess_of(order)) {
            self.blame(rule, format!("{order:?} was started"));
        }
    }

    /// A branch alone can start workflows.
    pub fn judge_branch(&mut self, order: Order) {
        if let Some(rule) = self.objection_to(order) {
            self.blame(rule, format!("a branch was made for {order:?}"));
        }
    }

    fn objection_to(&self, order: Order) -> Option<&'static str> {
        let gerrit = &self.gerrit;
        let is_old = |since: Millis| self.now > since.max(self.record.start_excused_until) + START_LAG;
        let is_merged = gerrit.status == Status::Merged && order.patchset == gerrit.current();
        let is_trusted = is_merged
            || self.trusts(gerrit.patchset(order.patchset).uploader)
            || self.asks(order.patchset).any(|ask| self.trusts(ask.who));
        let is_asked_for = self.asks(order.patchset).next().is_some();
        if order.target == Branch::MetaConfig {
            Some("a non-branch starts nothing")
        } else if !is_trusted {
            Some("no untrusted code runs")
        } else if !order.file.verifies() && order.file.merges() && !is_merged && !self.has(Setting::MergeOpenChanges) {
            Some("no unmerged code reaches a merge workflow")
        } else if gerrit.private_since.is_some_and(is_old) {
            Some("no private code runs")
        } else if self.has(Setting::SkipWip) && gerrit.wip_since.is_some_and(is_old) && !is_asked_for {
            Some("work in progress waits")
        } else if order.target != gerrit.branch && order.file.verifies() && is_old(gerrit.branch_since) {
            Some("nothing is verified on a branch that the change has left")
        } else if gerrit.status == Status::Deleted && is_old(gerrit.status_since) {
            Some("nothing starts for a deleted change")
        } else if order.cause == Cause::Comment && !is_asked_for {
            Some("only those who are allowed start runs")
        } else {
            None
        }
    }

    /// Each run has a reason of its own, but one that may have lacked its commit is started again.
    fn excess_of(&self, order: Order) -> Option<&'static str> {
        let is_same_workflow = |run: &&Run| (run.order.source, run.order.file) == (order.source, order.file);
        let earlier = self.our_runs().filter(is_same_workflow).filter(|run| run.had_commit && run.ending.is_some());
        let earlier: Vec<&Run> = earlier.collect();
        let is_alike = |run: &&&Run| {
            run.order.patchset == order.patchset && (run.order.cause == Cause::Merge) == (order.cause == Cause::Merge)
        };
        let restores = self.record.restores_without_result + self.record.late_status_events;
        // A move starts the verification anew, and each request for some workflows that was under way.
        let is_partial = |ask: &&Event| ask.what != Happening::Said(Words::Recheck);
        let after_moves = self.record.moves * (1 + self.asks(order.patchset).filter(is_partial).count());
        let reasons = match order.cause {
            Cause::Merge => 1,
            _ => 1 + self.asks(order.patchset).count() + restores + after_moves,
        };
        let was_reopened = self.events.iter().any(|event| event.what == Happening::Opened);
        let reasons = reasons + usize::from(was_reopened && self.was_cancel_pressed(order.patchset));
        let second_tries = self.second_tries(order);
        if earlier.iter().filter(is_alike).count()
            >= reasons * (1 + usize::from(self.record.has_seen_lack)) + second_tries
        {
            return Some("nothing starts twice for one reason");
        }
        // Runs that were held up may bunch, so only those that followed their keyword at once are counted.
        let is_prompt = |at: Millis| {
            let is_keyword = |event: &&Event| matches!(event.what, Happening::Said(_));
            self.events.iter().filter(is_keyword).any(|event| (0..SECOND).contains(&(at - event.at)))
        };
        let is_repeat = |run: &&&Run| {
            run.order.cause == Cause::Comment && self.now - run.created < COOLDOWN - MINUTE && is_prompt(run.created)
        };
        let has_other_ways = self.events.iter().any(|event| match event.what {
            Happening::Said(words) => words != Words::Recheck,
            what => matches!(what, Happening::Pressed(_)),
        });
        let is_limited = order.cause == Cause::Comment && !has_other_ways && self.record.moves == 0 && !was_reopened;
        (is_limited && is_prompt(self.now) && earlier.iter().filter(is_repeat).count() >= MOST_REPEATS)
            .then_some("a keyword works three times in a cooldown")
    }

    /// Where nobody can tell whether a request started a run, a duplicate is the lesser evil.
    fn second_tries(&self, order: Order) -> usize {
        let record = &self.record;
        let shares_name = self.sources.iter().filter(|source| source.repo == order.source.repo).count() > 1;
        record.retries * usize::from(record.has_lost_track || self.has_stopped_pull())
            + record.abandoned_searches()
            // The run is not listed yet when the worker is back.
            + record.crashes.min(1) * record.late_starts
            + usize::from(shares_name) * (record.crashes + record.unanswered_starts)
    }

    pub fn judge_cancel(&mut self, id: usize) {
        let run = &self.runs[id];
        if run.decoy.is_some() {
            self.blame("another change's run is left alone", format!("run {id} was cancelled"));
        } else if run.order.cause == Cause::Merge && !self.was_cancel_pressed(run.order.patchset) {
            self.blame("a merge's run is left alone", format!("run {id} was cancelled"));
        }
    }

    fn was_cancel_pressed(&self, patchset: usize) -> bool {
        self.events.iter().any(|event| {
            let cancels = matches!(event.what, Happening::Pressed(Button::CancelAll | Button::Cancel(_)));
            cancels && event.patchset == patchset && event.who != Who::Banned
        })
    }

    pub fn judge_comment(&mut self, comment: &Comment) {
        let earlier = &self.gerrit.comments;
        let repeats_wait = |other: &Comment| {
            (other.subject, comment.subject, other.patchset) == (Subject::AwaitsTrust, other.subject, comment.patchset)
        };
        let has_asks = self.events.iter().any(|event| matches!(event.what, Happening::Said(_) | Happening::Pressed(_)));
        let recent = earlier.iter().filter(|other| self.now - other.at < MINUTE).count();
        let by_people = self.events.iter().filter(|event| event.who != Who::Stranger || !self.has(Setting::Bot));
        let rule = if !self.reports() {
            "no comment without an account"
        } else if earlier.iter().any(|other| other.tag == comment.tag) {
            "no comment is posted twice"
        } else if !has_asks && earlier.iter().any(repeats_wait) {
            "one comment says that a patch set waits for trust"
        } else if recent > 20 + 4 * by_people.count() {
            "no loop of comments"
        } else {
            return;
        };
        self.blame(rule, format!("{comment:?}"));
    }
}
