//! A workflow run on the stand-in GitHub, or a pipeline on the stand-in GitLab.

use std::collections::BTreeMap;
use std::time::Instant;

use chrono::{DateTime, Utc};
use serde_json::Value;

/// A job's id is its run's id times this, plus its place in the run.
pub const JOBS_PER_RUN: usize = 1000;

#[derive(Clone, Debug)]
pub struct Run {
    pub id: usize,
    pub repo: String,
    pub file: String,
    pub git_ref: String,
    pub inputs: BTreeMap<String, String>,
    pub name: String,
    pub created: DateTime<Utc>,
    pub at: Instant,
    /// In the platform's own words. GitLab's `manual` goes here too, though the pipeline has not ended.
    pub conclusion: Option<&'static str>,
    /// How often it has been run again on the platform's own page.
    pub reruns: i64,
    /// Short for jobs that failed.
    pub failed_jobs: Vec<String>,
    pub jobs: Vec<Job>,
    /// The client was not told that it started.
    pub is_unconfirmed: bool,
    /// GitHub has not queued it yet, and so will not cancel it.
    pub is_unqueued: bool,
    /// The repository had the patch set when the run started; for a merge, on the branch.
    pub had_commit: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Job {
    pub name: String,
    /// In the platform's own words.
    pub conclusion: &'static str,
    /// GitHub's, as its API gives them.
    pub annotations: Vec<Value>,
    /// A trigger job, which GitLab lists apart.
    pub is_bridge: bool,
    /// The pipeline that a trigger job has started.
    pub child: Option<usize>,
    /// GitLab's `allow_failure`.
    pub may_fail: bool,
}

impl Job {
    pub fn new(name: &str, conclusion: &'static str) -> Self {
        Self { name: name.to_owned(), conclusion, ..Self::default() }
    }
}

impl Run {
    pub fn input(&self, name: &str) -> &str {
        self.inputs.get(&format!("GERRIT_{name}")).map_or("", String::as_str)
    }

    /// As the platform's own page does.
    pub fn run_again(&mut self) {
        self.reruns += 1;
        self.conclusion = None;
        self.failed_jobs.clear();
    }

    /// Every job with its id. `failed` is the platform's word, and `harmless` a job that no report should name.
    pub(super) fn all_jobs(&self, failed: &'static str, harmless: Job) -> Vec<(usize, Job)> {
        let failed = self.failed_jobs.iter().map(|name| Job::new(name, failed));
        (self.id * JOBS_PER_RUN..).zip(failed.chain(self.jobs.clone()).chain([harmless])).collect()
    }
}
