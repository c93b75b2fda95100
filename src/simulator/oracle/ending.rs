//! What must be true once faults have stopped and the worker has come to rest.

use super::MOST_REPEATS;
use crate::simulator::story::{Branch, Ending, File, Kind, Setting, Who, Words};
use crate::simulator::world::gerrit::{Event, Happening, Status, Subject};
use crate::simulator::world::platforms::{Cause, Run};
use crate::simulator::world::{MINUTE, Millis, World};

type Lack = (&'static str, String);

/// A job's longest pause, the longest pause of a hold, and a little more.
const LONGEST_RECOVERY: Millis = 11 * MINUTE;

/// What `g2p status` says.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shown {
    NoFailure,
    FailedComments,
    FailedWork,
}

impl World {
    /// Once all is calm, the vote follows the last voting run, whatever else still runs.
    pub fn judge_delay(&mut self, shown: impl FnOnce() -> Shown) {
        let Some(calm_since) = self.calm_since.filter(|since| self.now > since + LONGEST_RECOVERY) else { return };
        let ends = self.our_runs().filter(|run| run.order.file.votes()).map(|run| run.ends);
        let last = ends.chain([self.record.last_event_due, self.record.last_retry]).fold(calm_since, Millis::max);
        // It takes five polls to be sure that a run has vanished.
        if self.now > last + 3 * MINUTE
            && let Some((_, detail)) = self.lack_of_vote()
            && shown() != Shown::FailedWork
        {
            self.blame("the vote does not wait", detail);
        }
    }

    /// Before `g2p retry`, work may be missing, but never in silence.
    pub fn judge_silence(&mut self, shown: Shown) {
        if let Some((_, detail)) = self.lack_of_work().filter(|_| shown != Shown::FailedWork) {
            self.blame("nothing ends silently", format!("{detail}, and no failure says so"));
        } else if let Some((_, detail)) = self.lack_of_comment().filter(|_| shown == Shown::NoFailure) {
            self.blame("nothing ends silently", format!("{detail}, and no failure is shown"));
        } else if let Some((patchset, _)) = self.lack_of_runs()
            && self.reports()
            && !self.record.has_lost_comment
            && !self.gerrit.comments.iter().any(|comment| comment.patchset >= patchset)
        {
            self.blame("the author is told", format!("patch set {patchset} is not verified, and nothing says so"));
        }
    }

    /// After `g2p retry`, nothing is missing.
    pub fn judge_ending(&mut self, shown: Shown) {
        let shows_failure = shown != Shown::NoFailure;
        let has_vanished = self.our_runs().any(|run| run.has_vanished(self.now));
        let is_rejected = self.our_runs().any(|run| run.ending.is_none());
        if let Some((rule, detail)) =
            self.lack_of_work().or_else(|| self.lack_of_comment()).or_else(|| self.lack_of_cancel())
        {
            self.blame(rule, detail);
        } else if !self.branches.is_empty() || self.pulls.iter().any(|pull| pull.is_open) {
            self.blame("nothing is left behind", format!("the mirror still has {:?}", self.branches));
        } else if shows_failure && !has_vanished && !is_rejected && !self.has_stopped_pull() && !self.is_hidden() {
            self.blame("a retry leaves no failure", "one is still shown".into());
        } else if shows_failure && self.gerrit.status == Status::Deleted && self.hears_of_closing() {
            self.blame("a deleted change is no fault", "a failure is shown".into());
        }
    }

    fn lack_of_work(&self) -> Option<Lack> {
        let runs = self.lack_of_runs().map(|(_, lack)| lack);
        runs.or_else(|| self.lack_of_recheck()).or_else(|| self.lack_of_merge()).or_else(|| self.lack_of_vote())
    }

    /// A recheck is followed by a new run of each check, unless abandoning the change came between.
    fn lack_of_recheck(&self) -> Option<Lack> {
        let patchset = self.gerrit.current();
        let is_plain = self.heeds_all() && !self.was_abandoned() && !self.was_cancel_pressed(patchset);
        if !self.is_in_view() || !is_plain || self.record.moves > 0 {
            return None;
        }
        let rechecks = |ask: &&Event| matches!(ask.what, Happening::Said(words) if words.rechecks());
        let asked = self.asks(patchset).filter(rechecks).filter(|ask| self.trusts(ask.who)).last()?.at;
        let is_new = |run: &Option<&Run>| run.is_some_and(|run| run.created >= asked);
        (!self.latest_runs(patchset).iter().all(is_new))
            .then(|| ("a recheck is heeded", format!("a check of patch set {patchset} has not run since")))
    }

    fn was_abandoned(&self) -> bool {
        self.events.iter().any(|event| event.what == Happening::Abandoned)
    }

    fn hears_of_closing(&self) -> bool {
        !self.has(Setting::FewHooks) || self.has(Setting::Plugin)
    }

    fn is_in_view(&self) -> bool {
        let gerrit = &self.gerrit;
        gerrit.current() > 0
            && gerrit.status == Status::Open
            && gerrit.private_since.is_none()
            && gerrit.branch != Branch::MetaConfig
    }

    fn is_approved(&self, patchset: usize) -> bool {
        let rechecks = |what| matches!(what, Happening::Said(words) if Words::rechecks(words));
        let vouches = |ask: &Event| rechecks(ask.what) && self.trusts(ask.who) && ask.branch != Branch::MetaConfig;
        // A keyword that abandoning or a move has overtaken vouches for nothing, unless it had started a run.
        let is_undisturbed = !self.was_abandoned() && self.record.moves == 0;
        let was_heeded =
            is_undisturbed || self.our_runs().any(|run| run.order.patchset == patchset && run.order.file.verifies());
        self.trusts(self.gerrit.patchset(patchset).uploader)
            || (self.asks(patchset).any(vouches) && self.heeds_all() && was_heeded)
    }

    /// No keyword can have been turned down for being said too often.
    fn heeds_all(&self) -> bool {
        let asks = self.events.iter().filter(|event| matches!(event.what, Happening::Said(_) | Happening::Pressed(_)));
        asks.count() <= MOST_REPEATS
    }

    /// The patch set whose runs stand for the current one's code, if that has to be verified.
    fn patchset_to_verify(&self) -> Option<usize> {
        let gerrit = &self.gerrit;
        let mut patchset = gerrit.current();
        let was_restored = self.events.iter().any(|event| event.what == Happening::Restored);
        // Without voting there is no sweep, so what fires no hook goes unseen.
        let is_unseen = !self.votes() && (self.record.moves > 0 || (was_restored && !self.hears_of_closing()));
        let is_held = self.has(Setting::SkipWip) && gerrit.wip_since.is_some();
        if !self.is_in_view() || is_unseen || is_held || !self.is_approved(patchset) {
            return None;
        }
        if gerrit.patchset(patchset).kind == Kind::Skipped {
            return None;
        }
        while self.has(Setting::SkipKinds)
            && gerrit.patchset(patchset).kind == Kind::SameCode
            && self.latest_runs(patchset).iter().any(Option::is_none)
        {
            patchset -= 1;
        }
        let is_cancelled = (patchset..=gerrit.current()).any(|patchset| self.was_cancel_pressed(patchset));
        (!is_cancelled).then_some(patchset)
    }

    fn lack_of_runs(&self) -> Option<(usize, Lack)> {
        let patchset = self.patchset_to_verify()?;
        let is_whole = |run: &Option<&Run>| {
            run.is_some_and(|run| run.ending.is_none() || (run.had_commit && !run.is_cancelled_by_us))
        };
        // One failure is a result, so restoring the change need not bring back the runs that were cancelled.
        if self.was_abandoned() && self.earned_vote(patchset) < 0 {
            return None;
        }
        let detail = format!("patch set {patchset} lacks a whole run of a voting check");
        (!self.latest_runs(patchset).iter().all(is_whole))
            .then_some((patchset, ("every patch set is verified", detail)))
    }

    fn lack_of_merge(&self) -> Option<Lack> {
        if self.gerrit.status != Status::Merged || self.gerrit.branch == Branch::MetaConfig {
            return None;
        }
        let has_run = |workflow: &_| {
            self.our_runs().any(|run| {
                let is_of_merge = run.order.cause == Cause::Merge && (run.had_commit || run.ending.is_none());
                (run.order.source, run.order.file) == *workflow && is_of_merge
            })
        };
        let missing = self.workflows(self.gerrit.branch, File::merges).into_iter().find(|it| !has_run(it))?;
        let is_cancelled = self.was_cancel_pressed(self.gerrit.current());
        (!is_cancelled).then(|| ("every merge is started", format!("{missing:?} has not run with the merged commit")))
    }

    fn lack_of_vote(&self) -> Option<Lack> {
        let patchset = self.patchset_to_verify().filter(|_| self.votes())?;
        let (shown, earned) = (self.gerrit.patchset(patchset).vote, self.earned_vote(patchset));
        let detail = format!("patch set {patchset} shows {shown} and has earned {earned}");
        (shown != earned).then_some(("the deserved vote comes", detail))
    }

    fn lack_of_comment(&self) -> Option<Lack> {
        if !self.reports() || !self.is_in_view() {
            return None;
        }
        let (current, comments) = (self.gerrit.current(), &self.gerrit.comments);
        let has = |subject, since| comments.iter().any(|comment| comment.subject == subject && comment.at >= since);
        if let Some(patchset) = self.patchset_to_verify() {
            let runs = self.latest_runs(patchset).into_iter().flatten();
            let waits_long = |run: &Run| {
                let is_long = self.calm_since.is_some_and(|since| run.ends > since.max(run.created) + LONGEST_RECOVERY);
                run.ending == Some(Ending::Manual) && is_long
            };
            if runs.clone().any(waits_long)
                && !self.record.has_lost_track
                && !self.record.has_lost_comment
                && !has(Subject::Manual, 0)
            {
                return Some(("a manual job is told", format!("a run of patch set {patchset} waited in silence")));
            }
            let last = runs
                .filter(|run| run.ending != Some(Ending::SkipsAll))
                .filter_map(|run| run.ending.and(Some(run.ends)));
            if last.max().is_some_and(|ended| !has(Subject::Results, ended)) {
                return Some(("results are told", format!("no comment follows the last run of patch set {patchset}")));
            }
        }
        let uploaded = self.gerrit.patchset(current);
        let is_plain = self.record.moves == 0 && !self.was_abandoned() && self.gerrit.wip_since.is_none();
        let waits = !self.trusts(uploaded.uploader) && !self.asks(current).any(|ask| self.trusts(ask.who));
        if is_plain && waits && uploaded.kind == Kind::Rework && !has(Subject::AwaitsTrust, uploaded.uploaded) {
            return Some(("a wait for trust is told", format!("patch set {current} waits in silence")));
        }
        let remerges =
            self.asks(current).any(|ask| ask.what == Happening::Said(Words::Remerge) && ask.who == Who::Member);
        (is_plain && remerges && !self.has(Setting::MergeOpenChanges) && !has(Subject::NotMerged, 0))
            .then(|| ("a refused remerge is answered", "no comment says that the change is not merged".into()))
    }

    /// A verify run that is of no more use does not go on for long.
    fn lack_of_cancel(&self) -> Option<Lack> {
        let gerrit = &self.gerrit;
        let is_closed = matches!(gerrit.status, Status::Abandoned | Status::Deleted) && self.hears_of_closing();
        let is_replaced = |run: &Run| self.patchset_to_verify().is_some_and(|newer| newer > run.order.patchset);
        let can_cancel = self.reports()
            && !self.has(Setting::KeepsOutdated)
            && !self.record.has_lost_track
            && !self.record.has_missed_run
            && self.record.abandoned_searches() == 0;
        let too_late = self.calm_since?.max(self.record.last_event_due) + 10 * MINUTE;
        let is_useless = |run: &&Run| {
            run.order.file.verifies()
                && (is_replaced(run) || (is_closed && run.order.cause == Cause::Upload))
                && run.ends > too_late
                && self.second_tries(run.order) == 0
        };
        let run = self.our_runs().find(is_useless).filter(|_| can_cancel)?;
        Some(("a useless run is cancelled", format!("{:?} ran on", run.order)))
    }
}
