//! Temporary pull requests in the first mirror, and the checks that report on their commits.
//!
//! To the oracle a pull request is a run of `File::Verify`. Three checks report on it: `licence` passes at once, the job
//! `build` shows only after a while, and the service `travis` goes on after the pull request is closed. One of the last
//! two ends as the run does.

use super::platforms::{Order, Reply, Run};
use super::{Millis, SECOND, World};
use crate::simulator::story::Ending;

/// How long a job takes to show. The quiet period is longer.
const JOB_SHOWS_AFTER: Millis = 45 * SECOND;

pub struct Pull {
    pub branch: String,
    pub run: usize,
    /// When its checks end, be it closed or not.
    ends: Millis,
    pub is_open: bool,
}

pub struct Report {
    pub name: &'static str,
    pub at: Millis,
    /// The pull request that it is for.
    pub pull: usize,
    /// `None` while it is pending.
    pub ending: Option<Ending>,
}

impl World {
    /// False if the mirror lacks the commit.
    pub fn make_branch(&mut self, name: &str, order: Order) -> bool {
        let has_commit = self.has_commit(order.source.mirror, order.patchset, order.cause);
        if has_commit {
            self.judge_branch(order);
            self.branches.insert(name.to_owned());
        }
        has_commit
    }

    /// Its number, unless the branch is gone.
    pub fn open_pull(&mut self, branch: &str, order: Order) -> Option<usize> {
        if !self.branches.contains(branch) {
            return None;
        }
        let Reply::Started(run) = self.dispatch(order) else { return None };
        self.pulls.push(Pull { branch: branch.to_owned(), run, ends: self.runs[run].ends, is_open: true });
        Some(self.pulls.len() - 1)
    }

    pub fn find_pull(&self, branch: &str) -> Option<usize> {
        self.pulls.iter().position(|pull| pull.branch == branch)
    }

    pub fn tidy(&mut self, branch: &str) {
        self.branches.remove(branch);
        for pull in self.pulls.iter_mut().filter(|pull| pull.branch == branch && pull.is_open) {
            pull.is_open = false;
            let run = &mut self.runs[pull.run];
            if self.now < run.ends {
                (run.ends, run.is_cancelled_by_us) = (self.now, true);
            }
        }
    }

    pub fn run_of(&self, pull: usize) -> &Run {
        &self.runs[self.pulls[pull].run]
    }

    /// One has a conflict, or is closed by someone. That is a failure, and `g2p retry` opens another.
    pub fn has_stopped_pull(&self) -> bool {
        self.pulls.iter().any(|pull| matches!(self.runs[pull.run].ending, Some(Ending::Unclear | Ending::Vanishes)))
    }

    /// All that has been reported on a patch set's commit, oldest first. The platform tells jobs apart by their branch,
    /// so only those of the pull request `own` are there.
    pub fn reports_on(&self, patchset: usize, own: Option<usize>) -> Vec<Report> {
        let mut reports = Vec::new();
        for pull in (0..self.pulls.len()).filter(|pull| self.run_of(*pull).order.patchset == patchset) {
            let (run, ends) = (self.run_of(pull), self.pulls[pull].ends);
            let (Some(ending), opened) = (run.ending, run.created) else { continue };
            let usual = if ending == Ending::SkipsAll { ending } else { Ending::Passes };
            let (travis, build) = if pull % 2 == 0 {
                ((ends, ending), (opened + 1, usual))
            } else {
                ((opened + 1, usual), (ends, ending))
            };
            let mut add = |name, at, ending| reports.push(Report { name, at, pull, ending });
            add("licence", opened, Some(usual));
            add("travis", opened, None);
            add("travis", travis.0, Some(travis.1));
            if own == Some(pull) {
                add("build", build.0.min(opened + JOB_SHOWS_AFTER), None);
                add("build", build.0, Some(build.1));
            }
        }
        reports.retain(|report| report.at <= self.now);
        reports.sort_by_key(|report| report.at);
        reports
    }
}
