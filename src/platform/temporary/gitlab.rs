//! On GitLab, results are the jobs of the merge request's pipelines, and other services' commit statuses.

use std::collections::HashSet;
use std::convert::identity;

use reqwest::Method;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{LACKS_COMMIT, reported};
use crate::domain::event::Revision;
use crate::domain::lookup::RunStatus;
use crate::domain::pull_request::{Activity, BRANCH_PREFIX, Reported, Results, TemporaryPull};
use crate::http::{Class, RequestError, segment, unless_missing};
use crate::platform::gitlab::{run_status, url};
use crate::platform::pulls::{self, PullRequest};
use crate::platform::{Ask, Client, span};

const MAY_NOT_PUSH: &str = "give the token the `api` scope and the Developer role, and leave gerrit-ci/* unprotected";

#[derive(Serialize, Deserialize)]
struct Pipeline {
    id: u64,
    r#ref: Option<String>,
    source: Option<String>,
    status: String,
    web_url: Option<String>,
}

/// A job, a trigger job or a commit status. They share one series of ids.
#[derive(Serialize, Deserialize)]
struct Job {
    id: u64,
    name: String,
    status: String,
    r#ref: Option<String>,
    web_url: Option<String>,
    target_url: Option<String>,
    #[serde(default)]
    allow_failure: bool,
    started_at: Option<String>,
    finished_at: Option<String>,
    artifacts: Option<Vec<Artifact>>,
}

#[derive(Serialize, Deserialize)]
struct Artifact {
    file_type: String,
}

pub async fn make_branch(client: &Client, pull: &TemporaryPull, commit: &Revision) -> Result<(), RequestError> {
    let body = json!({"branch": pull.branch, "ref": commit.as_str()});
    let made = client.write(Method::POST, &pull.plan.repo.path, "/repository/branches", Some(body)).await;
    made.map(drop).map_err(|error| match error.class {
        Class::Permanent if error.says("invalid reference") => error.classed(Class::Temporary).cured_by(LACKS_COMMIT),
        Class::Permanent if error.is(403) => error.cured_by(MAY_NOT_PUSH),
        _ => error,
    })
}

pub async fn open(client: &Client, pull: &TemporaryPull, base: &str, body: &str) -> Result<PullRequest, RequestError> {
    let body =
        json!({"title": pull.plan.title, "description": body, "source_branch": pull.branch, "target_branch": base});
    let opened = client.write(Method::POST, &pull.plan.repo.path, "/merge_requests", Some(body)).await;
    let cures = [("answered 403", "turn merge requests on in the project, and give the token the Developer role")];
    pulls::gitlab::read(&opened.map_err(|error| error.cured_by_table(&cures))?)
}

/// The newest of each kind: one for the branch, one for the merge request, and one that holds other services' statuses.
async fn pipelines(client: &Client, ask: Ask<'_>, pull: &TemporaryPull) -> Result<Vec<Pipeline>, RequestError> {
    let Some(number) = pull.number else { return Ok(Vec::new()) };
    let list = url(client, ask.repo, &format!("/merge_requests/{number}/pipelines"), &[]);
    let mut pipelines: Vec<Pipeline> = client.list(ask, list, identity).await?;
    pipelines.sort_by_key(|pipeline| std::cmp::Reverse(pipeline.id));
    let mut seen = HashSet::new();
    pipelines.retain(|pipeline| seen.insert((pipeline.r#ref.clone(), pipeline.source.clone())));
    Ok(pipelines)
}

pub async fn results(
    client: &Client,
    ask: Ask<'_>,
    pull: &TemporaryPull,
    commit: &Revision,
) -> Result<Results, RequestError> {
    let mut results = Results::default();
    for pipeline in pipelines(client, ask, pull).await? {
        let mut jobs: Vec<Job> = Vec::new();
        for list in ["jobs", "bridges"] {
            let url = url(client, ask.repo, &format!("/pipelines/{}/{list}", pipeline.id), &[]);
            jobs.extend(unless_missing(client.list(ask, url, identity::<Vec<Job>>).await)?.into_iter().flatten());
        }
        let status = run_status(&pipeline.status);
        let is_own = pipeline.source.as_deref() != Some("external");
        results.activity = results.activity.max(match status {
            RunStatus::Running if is_own && pipeline.status != "scheduled" => Activity::Running,
            RunStatus::Running | RunStatus::Manual => Activity::Open,
            _ => Activity::None,
        });
        // GitLab rejects the change's CI file.
        if status == RunStatus::Failed && jobs.is_empty() && is_own {
            let whole = reported("pipeline", format!("run {}", pipeline.id), pipeline.id, status, pipeline.web_url);
            results.reported.push(Reported { is_whole_run: true, ..whole });
        }
        results.reported.extend(jobs.into_iter().map(of_job));
    }

    let statuses = url(client, ask.repo, &format!("/repository/commits/{}/statuses", commit.as_str()), &[]);
    let statuses: Vec<Job> = client.list(ask, statuses, identity).await.map_err(|error| {
        if error.says("commit not found") { error.classed(Class::Temporary).cured_by(LACKS_COMMIT) } else { error }
    })?;
    let listed: HashSet<u64> = results.reported.iter().filter(|it| !it.is_whole_run).map(|it| it.id).collect();
    let is_ours = |job: &Job| !listed.contains(&job.id) && !job.r#ref.as_ref().is_some_and(|it| is_elsewhere(it, pull));
    results.reported.extend(statuses.into_iter().filter(is_ours).map(of_job));
    Ok(results)
}

/// Whether a ref is another merge request's, or the branch that we made for one.
fn is_elsewhere(name: &str, pull: &TemporaryPull) -> bool {
    match name.strip_prefix("refs/merge-requests/") {
        Some(rest) => rest.split('/').next().and_then(|number| number.parse().ok()) != pull.number,
        None => name.starts_with(BRANCH_PREFIX) && name != pull.branch,
    }
}

fn of_job(job: Job) -> Reported {
    // Nobody has to start a manual job that may fail.
    let status = if job.status == "manual" && job.allow_failure { RunStatus::Skipped } else { run_status(&job.status) };
    let has_report = job.artifacts.iter().flatten().any(|artifact| artifact.file_type == "codequality");
    Reported {
        took: span(job.started_at.as_deref(), job.finished_at.as_deref()),
        may_fail: job.allow_failure,
        findings: has_report.then_some(job.id),
        ..reported(&job.name, job.r#ref.unwrap_or_default(), job.id, status, job.web_url.or(job.target_url))
    }
}

pub async fn live_runs(
    client: &Client,
    ask: Ask<'_>,
    pull: &TemporaryPull,
    _: &Revision,
) -> Result<Vec<u64>, RequestError> {
    let is_live =
        |it: &&Pipeline| run_status(&it.status).outcome().is_none() && it.source.as_deref() != Some("external");
    Ok(pipelines(client, ask, pull).await?.iter().filter(is_live).map(|pipeline| pipeline.id).collect())
}

pub async fn delete_branch(client: &Client, pull: &TemporaryPull) -> Result<(), RequestError> {
    let path = format!("/repository/branches/{}", segment(&pull.branch));
    let deleted = client.write(Method::DELETE, &pull.plan.repo.path, &path, None).await;
    deleted.map(drop).map_err(|error| error.cured_by_table(&[("answered 403", MAY_NOT_PUSH)]))
}
