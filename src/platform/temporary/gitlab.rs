//! On GitLab, results are the jobs of the merge request's pipelines, and other services' commit statuses.

use std::collections::HashSet;
use std::convert::identity;

use reqwest::Method;
use serde_json::json;

use super::{LACKS_COMMIT, reported};
use crate::domain::event::Revision;
use crate::domain::lookup::RunStatus;
use crate::domain::pull_request::{Activity, BRANCH_PREFIX, Reported, Results, TemporaryPull};
use crate::http::{Class, RequestError, segment};
use crate::platform::gitlab::{run_status, url};
use crate::platform::pipelines::{self, Job, Pipeline};
use crate::platform::pulls::{self, PullRequest};
use crate::platform::{Ask, Client, span};

const MAY_NOT_PUSH: &str = "give the token the `api` scope and the Developer role, and leave gerrit-ci/* unprotected";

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
async fn pipelines_of(client: &Client, ask: Ask<'_>, pull: &TemporaryPull) -> Result<Vec<Pipeline>, RequestError> {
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
    for pipeline in pipelines_of(client, ask, pull).await? {
        results.activity = results.activity.max(activity(&pipeline));
        results.reported.extend(reports(client, ask, &pipeline).await?);
        for child in pipelines::children(client, ask, pipeline.id).await? {
            results.activity = results.activity.max(activity(&child.pipeline));
            for report in reports(client, ask, &child.pipeline).await? {
                // A child has its parent's ref, and its jobs may be named like the parent's.
                let origin = format!("{}{}", report.origin, child.path);
                results.reported.push(Reported { origin, may_fail: report.may_fail || child.may_fail, ..report });
            }
        }
    }

    let statuses = url(client, ask.repo, &format!("/repository/commits/{}/statuses", commit.as_str()), &[]);
    let statuses: Vec<Job> = client.list(ask, statuses, identity).await.map_err(|error| {
        if error.says("commit not found") { error.classed(Class::Temporary).cured_by(LACKS_COMMIT) } else { error }
    })?;
    let listed: HashSet<u64> = results.reported.iter().filter(|it| !it.is_whole_run).map(|it| it.id).collect();
    let is_ours = |job: &Job| !listed.contains(&job.id) && !is_of_another(job, pull);
    for mut status in statuses.into_iter().filter(is_ours) {
        // Cancelling the last merge request's pipeline marks a service's status too, though its build goes on.
        if pull.number.is_none() && status.target_url.is_some() && status.status == "canceled" {
            status.status = "running".into();
        }
        results.reported.push(of_job(status));
    }
    Ok(results)
}

fn is_gitlabs_own(pipeline: &Pipeline) -> bool {
    pipeline.source.as_deref() != Some("external")
}

fn activity(pipeline: &Pipeline) -> Activity {
    match run_status(&pipeline.status) {
        RunStatus::Running if is_gitlabs_own(pipeline) && pipeline.status != "scheduled" => Activity::Running,
        RunStatus::Running | RunStatus::Manual => Activity::Open,
        _ => Activity::None,
    }
}

async fn reports(client: &Client, ask: Ask<'_>, pipeline: &Pipeline) -> Result<Vec<Reported>, RequestError> {
    let jobs = pipelines::jobs(client, ask, pipeline.id).await?;
    let status = run_status(&pipeline.status);
    // GitLab rejects the change's CI file.
    if status == RunStatus::Failed && jobs.is_empty() && is_gitlabs_own(pipeline) {
        let whole = reported("pipeline", format!("run {}", pipeline.id), pipeline.id, status, pipeline.web_url.clone());
        return Ok(vec![Reported { is_whole_run: true, ..whole }]);
    }
    Ok(jobs.into_iter().map(of_job).collect())
}

/// A service that names no ref is given that of the commit's newest pipeline, which may be an older merge request's.
/// So its ref tells nothing. After a move it is believed all the same, lest a build for the old branch should count.
fn is_of_another(status: &Job, pull: &TemporaryPull) -> bool {
    let believes_ref = status.target_url.is_none() || pull.follows_move;
    believes_ref && status.r#ref.as_ref().is_some_and(|name| is_elsewhere(name, pull))
}

/// Whether a ref is another merge request's, or the branch that we made for one.
fn is_elsewhere(name: &str, pull: &TemporaryPull) -> bool {
    match name.strip_prefix("refs/merge-requests/") {
        Some(rest) => rest.split('/').next().and_then(|number| number.parse().ok()) != pull.number,
        None => name.starts_with(BRANCH_PREFIX) && name != pull.branch,
    }
}

fn of_job(job: Job) -> Reported {
    let status = match (run_status(&job.status), job.child()) {
        // Nobody has to start a manual job that may fail.
        (RunStatus::Manual, _) if job.allow_failure => RunStatus::Skipped,
        // A trigger job's own success tests nothing.
        (RunStatus::Passed, Some(child)) => run_status(&child.status),
        (status, _) => status,
    };
    let has_report = job.artifact("codequality").is_some();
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
    let mut all = Vec::new();
    for pipeline in pipelines_of(client, ask, pull).await? {
        all.extend(pipelines::children(client, ask, pipeline.id).await?.into_iter().map(|child| child.pipeline));
        all.push(pipeline);
    }
    let is_live = |it: &&Pipeline| run_status(&it.status).outcome().is_none() && is_gitlabs_own(it);
    Ok(all.iter().filter(is_live).map(|pipeline| pipeline.id).collect())
}

pub async fn delete_branch(client: &Client, pull: &TemporaryPull) -> Result<(), RequestError> {
    let path = format!("/repository/branches/{}", segment(&pull.branch));
    let deleted = client.write(Method::DELETE, &pull.plan.repo.path, &path, None).await;
    deleted.map(drop).map_err(|error| error.cured_by_table(&[("answered 403", MAY_NOT_PUSH)]))
}
