//! The branches that are made through either stand-in platform, and what CI reports on a pull request's commit.

use serde_json::Value;

use super::pulls::{OUR_LOGIN, Pull};
use super::world::{State, World};

#[derive(Default)]
pub struct PullCi {
    pub branches: Vec<Branch>,
    pub runs: Vec<PullRun>,
    pub reports: Vec<Report>,
    last_id: usize,
}

#[derive(Clone, Debug)]
pub struct Branch {
    pub repo: String,
    pub name: String,
    pub commit: String,
}

/// A run of the platform's own CI: a check suite, or a pipeline.
#[derive(Clone, Debug, Default)]
pub struct PullRun {
    pub id: usize,
    pub pull: usize,
    pub commit: String,
    pub branch: String,
    /// Jobs are to come that are not listed yet.
    pub has_more: bool,
    /// The platform rejects its file.
    pub is_broken: bool,
    pub is_cancelled: bool,
    /// Making the branch started it.
    pub is_of_push: bool,
    /// The trigger job that started it on GitLab.
    pub trigger: Option<usize>,
}

/// A job of a run, or another service's commit status.
#[derive(Clone, Debug)]
pub struct Report {
    pub id: usize,
    pub commit: String,
    pub run: Option<usize>,
    pub name: String,
    /// In GitHub's words: `pending`, or a conclusion. GitLab's `manual` goes here too.
    pub state: &'static str,
    pub url: String,
    pub may_fail: bool,
    /// The ref that GitLab has given a status.
    pub git_ref: Option<String>,
    pub annotations: Vec<Value>,
}

impl PullCi {
    /// Apart from the ids of dispatched runs and their jobs.
    fn next_id(&mut self) -> usize {
        self.last_id += 1;
        900_000_000 + self.last_id
    }

    pub fn add_run(&mut self, pull: &Pull) -> &mut PullRun {
        let (id, commit, branch) = (self.next_id(), pull.head.clone(), pull.head_branch.clone());
        self.runs.push_mut(PullRun { id, pull: pull.number, commit, branch, ..PullRun::default() })
    }

    /// A commit status. Each pull request's build has a link of its own.
    pub fn status(&mut self, pull: &Pull, name: &str, state: &'static str) -> &mut Report {
        let (id, url) = (self.next_id(), format!("https://ci.example/builds/{}", pull.number));
        let (commit, name) = (pull.head.clone(), name.to_owned());
        self.reports.push_mut(Report {
            id,
            commit,
            run: None,
            name,
            state,
            url,
            may_fail: false,
            git_ref: None,
            annotations: Vec::new(),
        })
    }

    /// Adds or updates a job of the pull request's last run, which is made if there is none.
    pub fn job(&mut self, pull: &Pull, name: &str, state: &'static str) -> &mut Report {
        let known = self.runs.iter().rfind(|run| run.pull == pull.number).map(|run| run.id);
        let run = Some(known.unwrap_or_else(|| self.add_run(pull).id));
        let job = match self.reports.iter().position(|report| report.run == run && report.name == name) {
            Some(index) => &mut self.reports[index],
            None => self.status(pull, name, state),
        };
        (job.run, job.state, job.url) = (run, state, format!("https://platform.example/jobs/{}", job.id));
        job
    }

    pub fn jobs_of(&self, run: usize) -> impl Iterator<Item = &Report> {
        self.reports.iter().filter(move |report| report.run == Some(run))
    }

    /// The last status under each name.
    pub fn statuses_of(&self, commit: &str) -> Vec<&Report> {
        let mut latest: Vec<&Report> = Vec::new();
        for report in self.reports.iter().filter(|report| report.commit == commit && report.run.is_none()) {
            latest.retain(|earlier| earlier.name != report.name);
            latest.push(report);
        }
        latest
    }

    pub fn state_of(&self, run: &PullRun) -> &'static str {
        let any = |state| self.jobs_of(run.id).any(|job| job.state == state && !job.may_fail);
        if run.is_cancelled {
            "cancelled"
        } else if run.has_more || any("pending") {
            "pending"
        } else if any("manual") {
            "manual"
        } else if run.is_broken || any("failure") {
            "failure"
        } else {
            "success"
        }
    }

    /// False if there is no such run.
    pub fn cancel(&mut self, id: &str) -> bool {
        let Some(run) = self.runs.iter_mut().find(|run| run.id.to_string() == id) else { return false };
        run.is_cancelled = true;
        let live = self.reports.iter_mut().filter(|job| job.run == Some(run.id) && job.state == "pending");
        live.for_each(|job| job.state = "cancelled");
        true
    }
}

pub enum Refusal {
    NoCommit,
    NoHead,
    NoBase,
    Exists,
}

impl State {
    fn branch(&self, repo: &str, name: &str) -> Option<usize> {
        self.pull_ci.branches.iter().position(|branch| branch.repo == repo && branch.name == name)
    }

    pub fn make_branch(&mut self, repo: &str, name: &str, commit: &str) -> Result<(), Refusal> {
        if self.branch(repo, name).is_some() {
            return Err(Refusal::Exists);
        } else if !self.repos[repo].has_commit(commit) {
            return Err(Refusal::NoCommit);
        }
        self.repos[repo].git(&["branch", name, commit]);
        self.pull_ci.branches.push(Branch { repo: repo.into(), name: name.into(), commit: commit.into() });
        Ok(())
    }

    /// That closes its pull requests. False if there is no such branch.
    pub fn delete_branch(&mut self, repo: &str, name: &str) -> bool {
        let Some(index) = self.branch(repo, name) else { return false };
        self.pull_ci.branches.remove(index);
        self.repos[repo].git(&["branch", "--delete", "--force", name]);
        let from_it = self.pulls.all.iter_mut().filter(|pull| pull.repo == repo && pull.head_branch == name);
        from_it.for_each(|pull| pull.is_closed = true);
        true
    }

    /// `text` is the title and the body.
    pub(super) fn open_pull(
        &mut self,
        repo: &str,
        head: &str,
        base: &str,
        text: [&str; 2],
    ) -> Result<&mut Pull, Refusal> {
        let commit = self.pull_ci.branches[self.branch(repo, head).ok_or(Refusal::NoHead)?].commit.clone();
        let is_same = |pull: &Pull| (&*pull.repo, &*pull.head_branch, &*pull.base_branch) == (repo, head, base);
        if !self.repos[repo].has_branch(base) {
            return Err(Refusal::NoBase);
        } else if self.pulls.all.iter().any(|pull| !pull.is_closed && is_same(pull)) {
            return Err(Refusal::Exists);
        }
        let mirror = &self.repos[repo];
        let has_conflict =
            mirror.git_dir.is_some() && mirror.git(&["merge-tree", "--write-tree", base, head]).is_none();
        let [title, body] = text.map(String::from);
        Ok(self.pulls.add(Pull {
            repo: repo.into(),
            title,
            body,
            author: OUR_LOGIN.into(),
            head: commit,
            head_branch: head.into(),
            base_branch: base.into(),
            has_conflict,
            ..Pull::default()
        }))
    }
}

impl World {
    pub fn report_status(&self, pull: &Pull, name: &str, state: &'static str) {
        self.state().pull_ci.status(pull, name, state);
    }

    pub fn report_job(&self, pull: &Pull, name: &str, state: &'static str) {
        self.state().pull_ci.job(pull, name, state);
    }

    /// No pull request is open, and no branch of ours is left.
    pub fn is_tidy(&self) -> bool {
        let state = self.state();
        let has_branch = state.pull_ci.branches.iter().any(|branch| branch.name.starts_with("gerrit-ci/"));
        !has_branch && state.pulls.all.iter().all(|pull| pull.is_closed || pull.author != OUR_LOGIN)
    }
}
