//! On GitHub, results are commit statuses and check runs. Check suites tell of the check runs that are yet to come.

use std::collections::{BTreeMap, HashSet};
use std::convert::identity;

use reqwest::Method;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{LACKS_COMMIT, reported};
use crate::domain::event::Revision;
use crate::domain::lookup::RunStatus;
use crate::domain::pull_request::{Activity, Reported, Results, TemporaryPull};
use crate::http::{Class, RequestError, segments, unless_missing};
use crate::platform::github::{conclusion, url};
use crate::platform::pulls::{self, PullRequest};
use crate::platform::{Ask, Client, span};

const MAY_NOT_PUSH: &str = "give the credential write access to Contents, and to Workflows if changes edit those";
const MAY_NOT_READ: &str =
    "give the credential read access to Commit statuses and Checks; a fine-grained token cannot have the latter";

#[derive(Serialize, Deserialize)]
struct Statuses {
    statuses: Vec<Status>,
}

#[derive(Serialize, Deserialize)]
struct Status {
    id: u64,
    context: String,
    state: String,
    target_url: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct CheckRuns {
    check_runs: Vec<CheckRun>,
}

#[derive(Serialize, Deserialize)]
struct CheckRun {
    id: u64,
    name: String,
    status: String,
    conclusion: Option<String>,
    html_url: Option<String>,
    started_at: Option<String>,
    completed_at: Option<String>,
    check_suite: Option<SuiteId>,
    output: Option<Output>,
}

#[derive(Serialize, Deserialize)]
struct SuiteId {
    id: u64,
}

#[derive(Serialize, Deserialize)]
struct Output {
    annotations_count: Option<u64>,
}

#[derive(Serialize, Deserialize)]
struct Suites {
    check_suites: Vec<Suite>,
}

#[derive(Serialize, Deserialize)]
struct Suite {
    id: u64,
    head_branch: Option<String>,
    status: Option<String>,
    conclusion: Option<String>,
    latest_check_runs_count: Option<u64>,
    app: Option<App>,
}

#[derive(Serialize, Deserialize)]
struct App {
    slug: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct Runs {
    workflow_runs: Vec<Run>,
}

#[derive(Serialize, Deserialize)]
struct Run {
    id: u64,
    name: Option<String>,
    workflow_id: Option<u64>,
    event: Option<String>,
    status: Option<String>,
    head_branch: Option<String>,
    html_url: Option<String>,
    check_suite_id: Option<u64>,
}

impl Suite {
    /// Actions makes a suite for each run. Any other app has one for the commit, whatever branches that is on.
    fn is_of_actions(&self) -> bool {
        self.app.as_ref().is_some_and(|app| app.slug.as_deref() == Some("github-actions"))
    }

    fn has_ended(&self) -> bool {
        self.status.as_deref() == Some("completed")
    }

    fn has_passed(&self) -> bool {
        self.is_of_actions() && self.conclusion.as_deref() == Some("success")
    }

    fn has(&self, job: &CheckRun) -> bool {
        job.suite() == Some(self.id)
    }

    fn activity(&self) -> Activity {
        match self.status.as_deref() {
            Some("completed") => Activity::None,
            // For a person's approval.
            Some("waiting") => Activity::Open,
            _ if self.is_of_actions() => Activity::Running,
            // An app that has nothing to do leaves its suite empty and queued for ever.
            _ if self.latest_check_runs_count == Some(0) => Activity::None,
            _ => Activity::Open,
        }
    }
}

pub async fn make_branch(client: &Client, pull: &TemporaryPull, commit: &Revision) -> Result<(), RequestError> {
    let body = json!({"ref": format!("refs/heads/{}", pull.branch), "sha": commit.as_str()});
    let made = client.write(Method::POST, &pull.plan.repo.path, "/git/refs", Some(body)).await;
    made.map(drop).map_err(|error| match error.class {
        Class::Permanent if error.says("does not exist") => error.classed(Class::Temporary).cured_by(LACKS_COMMIT),
        // It answers 404 to a token that may only read.
        Class::Permanent if error.is(403) || error.is(404) => error.classed(Class::Setup).cured_by(MAY_NOT_PUSH),
        _ => error,
    })
}

pub async fn open(client: &Client, pull: &TemporaryPull, base: &str, body: &str) -> Result<PullRequest, RequestError> {
    let body = json!({"title": pull.plan.title, "body": body, "head": pull.branch, "base": base});
    let opened = client.write(Method::POST, &pull.plan.repo.path, "/pulls", Some(body)).await;
    let reply = opened.map_err(|error| match error.class {
        Class::Permanent if error.is(403) => error.cured_by("give the credential write access to Pull requests"),
        Class::Permanent if error.says("base invalid") => error.cured_by("replicate the branch to this repository"),
        Class::Permanent if error.says("head invalid") => error.classed(Class::Temporary).cured_by(LACKS_COMMIT),
        _ => error,
    })?;
    pulls::github::read(&reply)
}

pub async fn results(
    client: &Client,
    ask: Ask<'_>,
    pull: &TemporaryPull,
    commit: &Revision,
) -> Result<Results, RequestError> {
    let list = |what: &str| url(client, ask.repo, &format!("/commits/{}/{what}", commit.as_str()), &[]);
    let explain = |error: RequestError| match error.class {
        Class::Permanent if error.is(403) => error.cured_by(MAY_NOT_READ),
        Class::Permanent if error.says("no commit found") => error.classed(Class::Temporary).cured_by(LACKS_COMMIT),
        _ => error,
    };
    // The suites come first: once one has ended, all its check runs are there.
    let suites = client.list(ask, list("check-suites"), |page: Suites| page.check_suites).await.map_err(explain)?;
    let (check_runs, mut statuses) = tokio::try_join!(
        client.list(ask, list("check-runs"), |page: CheckRuns| page.check_runs),
        client.list(ask, list("status"), |page: Statuses| page.statuses),
    )
    .map_err(explain)?;

    // Those are only the last under each name, and an older build can hide a newer one.
    let may_hide =
        if pull.number.is_some() { pull.older.iter().any(|older| !older.has_ended()) } else { !statuses.is_empty() };
    if may_hide {
        statuses.extend(unless_missing(client.list(ask, list("statuses"), identity).await)?.unwrap_or_default());
    }

    let is_elsewhere =
        |suite: &Suite| suite.is_of_actions() && suite.head_branch.as_ref().is_some_and(|it| *it != pull.branch);
    let (elsewhere, suites): (Vec<_>, Vec<_>) = suites.into_iter().partition(is_elsewhere);
    let is_amiss = |suite: &&Suite| {
        suite.is_of_actions() && suite.has_ended() && !passed_or_skipped(ending(suite.conclusion.as_deref()))
    };
    let amiss: Vec<&Suite> = suites.iter().filter(is_amiss).collect();
    let runs = if amiss.is_empty() { Vec::new() } else { runs_of(client, ask, pull, commit).await? };
    let (replaced, amiss): (Vec<_>, Vec<_>) = amiss.into_iter().partition(|suite| is_replaced(suite, &runs));

    let mut reported: Vec<Reported> = statuses.into_iter().map(of_status).collect();
    reported.extend(amiss.iter().filter_map(|suite| unexplained(suite, &check_runs, &runs)));
    let (mut of_bad_runs, mut of_other_runs) = (Vec::new(), Vec::new());
    for job in check_runs.into_iter().filter(|job| !elsewhere.iter().any(|suite| suite.has(job))) {
        let is_void = job.status() == RunStatus::Cancelled && replaced.iter().any(|suite| suite.has(&job));
        let status = if is_void { RunStatus::Skipped } else { job.status() };
        // Only `continue-on-error` lets a run pass with a job that failed.
        let may_fail = status == RunStatus::Failed && suites.iter().any(|suite| suite.has(&job) && suite.has_passed());
        let is_in_bad_run = amiss.iter().any(|suite| suite.has(&job));
        let job = Reported { status, may_fail, ..of_check_run(job) };
        if is_in_bad_run { of_bad_runs.push(job) } else { of_other_runs.push(job) }
    }
    reported.extend(worst_of_each_name(of_bad_runs));
    reported.extend(apart_from_tolerated_failures(of_other_runs));
    Ok(Results { reported, activity: suites.iter().map(Suite::activity).max().unwrap_or_default() })
}

/// A matrix can give several jobs of a run one name, and under one name the highest id counts. So that id gets the worst.
fn worst_of_each_name(jobs: Vec<Reported>) -> Vec<Reported> {
    let badness = |job: &Reported| (job.status == RunStatus::Failed, !passed_or_skipped(job.status));
    let mut worst = BTreeMap::new();
    for job in jobs {
        let known = worst.entry((job.origin.clone(), job.name.clone())).or_insert_with(|| job.clone());
        let id = known.id.max(job.id);
        if badness(&job) > badness(known) {
            *known = job;
        }
        known.id = id;
    }
    worst.into_values().collect()
}

/// A job that may fail and a namesake that passed must not hide each other, since `expect` decides which one counts.
fn apart_from_tolerated_failures(mut jobs: Vec<Reported>) -> Vec<Reported> {
    let check = |job: &Reported| (job.origin.clone(), job.name.clone());
    let tolerated: HashSet<_> = jobs.iter().filter(|job| job.may_fail).map(check).collect();
    let mut seen = HashSet::new();
    jobs.sort_by_key(|job| std::cmp::Reverse(job.id));
    for job in &mut jobs {
        if tolerated.contains(&check(job)) && !seen.insert(check(job)) {
            job.origin = format!("job {}", job.id);
        }
    }
    jobs
}

async fn runs_of(
    client: &Client,
    ask: Ask<'_>,
    pull: &TemporaryPull,
    commit: &Revision,
) -> Result<Vec<Run>, RequestError> {
    let url = url(client, ask.repo, "/actions/runs", &[("branch", &pull.branch), ("head_sha", commit.as_str())]);
    let mut runs = client.list(ask, url, |page: Runs| page.workflow_runs).await?;
    runs.retain(|run| run.head_branch.as_ref() == Some(&pull.branch));
    Ok(runs)
}

fn run_of<'a>(suite: &Suite, runs: &'a [Run]) -> Option<&'a Run> {
    runs.iter().find(|run| run.check_suite_id == Some(suite.id))
}

/// A workflow that reacts to the push and to the pull request may cancel its first run by its concurrency group.
fn is_replaced(suite: &Suite, runs: &[Run]) -> bool {
    let replaces = |own: &Run, other: &Run| {
        other.id > own.id && other.workflow_id == own.workflow_id && other.event.as_deref() == Some("pull_request")
    };
    let own = run_of(suite, runs).filter(|run| run.event.as_deref() == Some("push"));
    suite.conclusion.as_deref() == Some("cancelled")
        && own.is_some_and(|own| runs.iter().any(|other| replaces(own, other)))
}

/// A run that did not pass though none of its jobs says so, as when the change breaks the workflow's file.
fn unexplained(suite: &Suite, check_runs: &[CheckRun], runs: &[Run]) -> Option<Reported> {
    if check_runs.iter().any(|job| suite.has(job) && !passed_or_skipped(job.status())) {
        return None;
    }
    let run = run_of(suite, runs);
    let name = run.and_then(|run| run.name.as_deref()).unwrap_or("GitHub Actions");
    let (status, url) = (ending(suite.conclusion.as_deref()), run.and_then(|run| run.html_url.clone()));
    Some(Reported { is_whole_run: true, ..reported(name, format!("run {}", suite.id), suite.id, status, url) })
}

fn passed_or_skipped(status: RunStatus) -> bool {
    matches!(status, RunStatus::Passed | RunStatus::Skipped)
}

/// As on GitHub's own pages, `neutral` is no obstacle. Nor is it a pass.
fn ending(word: Option<&str>) -> RunStatus {
    if word == Some("neutral") { RunStatus::Skipped } else { conclusion(word) }
}

impl CheckRun {
    fn suite(&self) -> Option<u64> {
        self.check_suite.as_ref().map(|suite| suite.id)
    }

    fn status(&self) -> RunStatus {
        match self.status.as_str() {
            "completed" => ending(self.conclusion.as_deref()),
            "waiting" => RunStatus::Manual,
            _ => RunStatus::Running,
        }
    }
}

fn of_check_run(run: CheckRun) -> Reported {
    let has_none = run.output.as_ref().is_some_and(|output| output.annotations_count == Some(0));
    let origin = format!("suite {}", run.suite().unwrap_or_default());
    Reported {
        took: span(run.started_at.as_deref(), run.completed_at.as_deref()),
        findings: (!has_none).then_some(run.id),
        ..reported(&run.name, origin, run.id, run.status(), run.html_url.clone())
    }
}

fn of_status(status: Status) -> Reported {
    let state = match status.state.as_str() {
        "success" => RunStatus::Passed,
        "failure" | "error" => RunStatus::Failed,
        _ => RunStatus::Running,
    };
    reported(&status.context, "status".into(), status.id, state, status.target_url)
}

pub async fn live_runs(
    client: &Client,
    ask: Ask<'_>,
    pull: &TemporaryPull,
    commit: &Revision,
) -> Result<Vec<u64>, RequestError> {
    let runs = runs_of(client, ask, pull, commit).await?;
    Ok(runs.iter().filter(|run| run.status.as_deref() != Some("completed")).map(|run| run.id).collect())
}

pub async fn delete_branch(client: &Client, pull: &TemporaryPull) -> Result<(), RequestError> {
    let path = format!("/git/refs/heads/{}", segments(&pull.branch));
    let deleted = client.write(Method::DELETE, &pull.plan.repo.path, &path, None).await;
    deleted.map(drop).map_err(|error| error.cured_by_table(&[("answered 403", MAY_NOT_PUSH)]))
}
