//! The mirrors, the required repository, and all that ever ran there.

use super::{Millis, SECOND, World};
use crate::simulator::story::{Branch, Ending, File, Flaw, Likeness, Outage, Repo, Server, Setting};

pub const CHANGE_NUMBER: u32 = 12;
/// How long a new run takes to show in the list.
const LISTED_AFTER: Millis = 2 * SECOND;
/// How long a new run takes no notice of being cancelled.
const QUEUED_AFTER: Millis = 2 * SECOND;

/// A repository whose workflows serve a mirror.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Source {
    pub repo: Repo,
    pub mirror: Repo,
}

/// What a workflow is told of why it runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    Upload,
    Comment,
    Merge,
}

/// A request to start a workflow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Order {
    pub source: Source,
    pub file: File,
    pub patchset: usize,
    /// The branch that the workflow is told that the change targets.
    pub target: Branch,
    /// The branch whose copy of the workflow runs.
    pub runs_on: Branch,
    pub cause: Cause,
}

#[derive(Clone, Debug)]
pub struct Run {
    pub order: Order,
    pub created: Millis,
    pub ends: Millis,
    /// `None` if the platform rejected the file, and so made no run.
    pub ending: Option<Ending>,
    pub had_commit: bool,
    pub is_cancelled_by_us: bool,
    /// Rises when it is run again.
    pub round: i64,
    /// How and when a round ends that the platform shows, but that must not count.
    pub revival: Option<(Ending, Millis)>,
    /// It is another change's.
    pub decoy: Option<Likeness>,
}

#[derive(Clone, Copy, Debug)]
pub enum Reply {
    Started(usize),
    Flawed(Flaw),
}

impl Run {
    /// The name and the branch that the list shows.
    pub fn listed_as(&self) -> (String, Branch) {
        let Order { file, patchset, mut runs_on, source, .. } = self.order;
        let mut workflow = file.name(source.repo);
        let mut numbers = format!("{CHANGE_NUMBER}/{patchset}");
        match self.decoy {
            Some(Likeness::LongerNumber) => numbers.insert(0, '1'),
            Some(Likeness::LongerPatchset) => numbers.push('0'),
            Some(Likeness::OtherBranch) => runs_on = Branch::MetaConfig,
            Some(Likeness::OtherWorkflow) => workflow.insert_str(0, "old-"),
            None => {}
        }
        let command = if file == File::Handler { " gha-run perftest" } else { "" };
        (format!("{workflow} {numbers}{command}"), runs_on)
    }

    pub fn has_vanished(&self, now: Millis) -> bool {
        self.ending == Some(Ending::Vanishes) && self.ends <= now && !self.is_cancelled_by_us
    }
}

impl World {
    pub fn server(&self, repo: Repo) -> Server {
        if repo == Repo::Second && !self.has(Setting::SameOwner) {
            return Server::GitLab;
        }
        let mut servers = [Server::OldGitHub, Server::GitLab].into_iter();
        servers.find(|server| self.has(Setting::Hosted(*server))).unwrap_or(Server::GitHub)
    }

    /// On any branch.
    pub fn files(&self, repo: Repo) -> impl Iterator<Item = File> {
        let is_usual = move |file| repo == Repo::First && matches!(file, File::Verify | File::Merge);
        File::ALL.into_iter().filter(move |file| is_usual(*file) || self.has(Setting::Has(repo, *file)))
    }

    pub fn exists(&self, repo: Repo) -> bool {
        self.files(repo).next().is_some()
    }

    /// Where the site looks for workflows.
    pub fn find_sources(&self) -> Vec<Source> {
        let has_required = self.exists(Repo::Required) || self.has(Setting::NoRequiredRepo);
        let mut sources = Vec::new();
        for mirror in [Repo::First, Repo::Second].into_iter().filter(|mirror| self.exists(*mirror)) {
            sources.push(Source { repo: mirror, mirror });
            if has_required && (mirror == Repo::First || self.has(Setting::SameOwner)) {
                sources.push(Source { repo: Repo::Required, mirror });
            }
        }
        sources
    }

    /// Required workflows run on their repository's default branch.
    pub fn branch_to_run_on(repo: Repo, target: Branch) -> Branch {
        if repo == Repo::Required { Branch::Main } else { target }
    }

    pub fn flaw(&self, repo: Repo, file: File, branch: Branch) -> Option<Flaw> {
        let mut flaws = [Flaw::Absent, Flaw::NoJobs, Flaw::Rejected].into_iter();
        let flaw = flaws.find(|flaw| self.has(Setting::Flawed(repo, file, branch, *flaw)))?;
        (flaw != Flaw::Rejected || !self.are_files_fixed).then_some(flaw)
    }

    /// GitHub lists the files of all branches.
    pub fn list(&mut self, source: Source, branch: Branch) -> Vec<File> {
        self.record.listed.insert(source, self.now);
        let is_listed = |file: &File| {
            self.server(source.repo) != Server::GitLab || self.flaw(source.repo, *file, branch) != Some(Flaw::Absent)
        };
        self.files(source.repo).filter(is_listed).collect()
    }

    pub fn has_commit(&self, mirror: Repo, patchset: usize, cause: Cause) -> bool {
        let made =
            if cause == Cause::Merge { self.gerrit.status_since } else { self.gerrit.patchset(patchset).uploaded };
        let pushed = made + self.replication_delay();
        pushed <= self.now && self.outage_since(Outage::NoReplication(mirror)).is_none_or(|since| pushed < since)
    }

    pub fn replication_delay(&self) -> Millis {
        if self.has(Setting::SlowReplication) { 15 * SECOND } else { 0 }
    }

    pub fn dispatch(&mut self, order: Order) -> Reply {
        let had_commit = self.has_commit(order.source.mirror, order.patchset, order.cause);
        let now = self.now;
        let run = Run {
            order,
            created: now,
            ends: now,
            ending: None,
            had_commit,
            is_cancelled_by_us: false,
            round: 1,
            revival: None,
            decoy: None,
        };
        if let Some(flaw) = self.flaw(order.source.repo, order.file, order.runs_on) {
            self.runs.extend((flaw == Flaw::Rejected).then_some(run));
            return Reply::Flawed(flaw);
        }
        self.judge_start(order);
        if let Some((likeness, ending)) = self.decoys.pop_front() {
            self.runs.push(Run { ending: Some(ending), decoy: Some(likeness), ends: now + 10 * SECOND, ..run.clone() });
        }
        let (ending, seconds) = self.fates.pop_front().unwrap_or((Ending::Passes, 20));
        self.runs.push(Run { ending: Some(ending), ends: now + seconds * SECOND, ..run });
        Reply::Started(self.runs.len() - 1)
    }

    /// Each with its id. GitLab lists all of a project's pipelines together.
    pub fn search(&self, repo: Repo, file: File) -> Vec<(usize, Run)> {
        let is_of_file = |run: &Run| run.order.file == file && run.decoy != Some(Likeness::OtherWorkflow);
        let is_shown = |run: &Run| {
            run.order.source.repo == repo
                && run.ending.is_some()
                && run.created + LISTED_AFTER <= self.now
                && (self.server(repo) == Server::GitLab || is_of_file(run))
        };
        self.runs.iter().cloned().enumerate().filter(|(_, run)| is_shown(run)).collect()
    }

    /// The id of our last run but so many.
    pub fn recent_run(&self, back: usize) -> Option<usize> {
        (0..self.runs.len())
            .rev()
            .filter(|id| self.runs[*id].decoy.is_none() && self.runs[*id].ending.is_some())
            .nth(back)
    }

    /// Says whether it did. Where the old result may stand or not, as the worker happens to look, it does not.
    pub fn run_again(&mut self, id: usize, ending: Ending, seconds: i64) -> bool {
        let (run, ends) = (self.runs[id].clone(), self.now + seconds * SECOND);
        let has_ended = run.revival.map_or(run.ends, |(_, ends)| ends) <= self.now && !run.has_vanished(self.now);
        if !has_ended || !run.order.file.verifies() || run.order.cause == Cause::Merge {
            return false;
        }
        if run.is_cancelled_by_us || run.order.target != self.gerrit.branch {
            self.runs[id].revival = Some((ending, ends));
        } else if self.heeds_running_again(&run) && self.can_poll() {
            self.note_running_again();
            (self.runs[id].ending, self.runs[id].ends) = (Some(ending), ends);
        } else {
            return false;
        }
        self.runs[id].round += 1;
        true
    }

    pub fn cancel(&mut self, id: usize) {
        self.judge_cancel(id);
        let (now, run) = (self.now, &mut self.runs[id]);
        run.revival.take_if(|(_, ends)| now < *ends);
        if run.created + QUEUED_AFTER <= now && now < run.ends {
            (run.ends, run.is_cancelled_by_us) = (now, true);
        }
    }
}
