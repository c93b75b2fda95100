//! Annotations. Each job of a run is also a check run, which holds them.

use std::collections::HashSet;

use serde::Deserialize;

use super::{Reading, is_forbidden};
use crate::domain::finding::{Finding, Level};
use crate::http::{Reply, RequestError, unless_missing};
use crate::platform::github::url;
use crate::platform::{Ask, Client};

/// Learning which jobs have no annotations takes two requests, so with this many it is no quicker than asking each.
const FEW_JOBS: usize = 3;

#[derive(Deserialize)]
struct Jobs {
    jobs: Vec<Job>,
}

#[derive(Deserialize)]
struct Job {
    conclusion: Option<String>,
    check_run_url: Option<String>,
}

#[derive(Deserialize)]
struct CheckRuns {
    check_runs: Vec<CheckRun>,
}

#[derive(Deserialize)]
struct CheckRun {
    id: u64,
    output: Option<Output>,
}

#[derive(Deserialize)]
struct Output {
    annotations_count: Option<u64>,
}

#[derive(Deserialize)]
struct Annotation {
    path: Option<String>,
    start_line: Option<i64>,
    end_line: Option<i64>,
    annotation_level: Option<String>,
    title: Option<String>,
    message: Option<String>,
}

pub async fn findings(client: &Client, ask: Ask<'_>, run: u64, reading: &mut Reading) -> Result<(), RequestError> {
    let list = url(client, ask.repo, &format!("/actions/runs/{run}/jobs"), &[]);
    let mut jobs = client.pages_afresh(ask, list, |reply| Ok(reply.json::<Jobs>("GitHub")?.jobs)).await?;
    jobs.retain(|job| job.conclusion.as_deref() != Some("skipped"));
    jobs.sort_by_key(|job| job.conclusion.as_deref() == Some("success"));
    let empty = if jobs.len() > FEW_JOBS { without_annotations(client, ask, run).await? } else { HashSet::new() };
    for check_run in jobs.iter().filter_map(Job::check_run).filter(|id| !empty.contains(id)) {
        findings_of_check(client, ask, check_run, reading).await?;
    }
    Ok(())
}

pub async fn findings_of_check(
    client: &Client,
    ask: Ask<'_>,
    check_run: u64,
    reading: &mut Reading,
) -> Result<(), RequestError> {
    for page in 1.. {
        if !reading.may_read() {
            break;
        }
        let reply = annotations(client, ask, check_run, page).await?;
        for annotation in reply.json::<Vec<Annotation>>("GitHub")? {
            reading.found.add(annotation.into());
        }
        if reply.next_page().is_none() {
            break;
        }
    }
    Ok(())
}

/// The check runs of this run that are known to have no annotations.
async fn without_annotations(client: &Client, ask: Ask<'_>, run: u64) -> Result<HashSet<u64>, RequestError> {
    #[derive(Deserialize)]
    struct Run {
        check_suite_id: Option<u64>,
    }
    let reply = client.get_afresh(ask, url(client, ask.repo, &format!("/actions/runs/{run}"), &[]), None).await?;
    let Some(suite) = reply.json::<Run>("GitHub")?.check_suite_id else { return Ok(HashSet::new()) };
    let list = url(client, ask.repo, &format!("/check-suites/{suite}/check-runs"), &[]);
    let listed = client.pages_afresh(ask, list, |reply| Ok(reply.json::<CheckRuns>("GitHub")?.check_runs)).await;
    let check_runs = unless_missing(listed).map_err(|error| explain(client, error))?.unwrap_or_default();
    let is_empty = |check_run: &&CheckRun| matches!(check_run.output, Some(Output { annotations_count: Some(0) }));
    Ok(check_runs.iter().filter(is_empty).map(|check_run| check_run.id).collect())
}

async fn annotations(client: &Client, ask: Ask<'_>, check_run: u64, page: u32) -> Result<Reply, RequestError> {
    let query = [("per_page", "100"), ("page", &page.to_string())];
    let url = url(client, ask.repo, &format!("/check-runs/{check_run}/annotations"), &query);
    client.get_afresh(ask, url, None).await.map_err(|error| explain(client, error))
}

/// Lists the default branch's check runs, which takes the same permission, and reads the annotations of one.
pub async fn try_reading(client: &Client, ask: Ask<'_>) -> Result<(), RequestError> {
    let list = url(client, ask.repo, "/commits/HEAD/check-runs", &[("per_page", "1")]);
    let check_runs = match client.get_afresh(ask, list, None).await {
        // The repository has no commit yet.
        Err(error) if error.is(404) || error.is(409) || error.is(422) => Vec::new(),
        reply => reply.map_err(|error| explain(client, error))?.json::<CheckRuns>("GitHub")?.check_runs,
    };
    // Even for a check run that does not exist, a refusal tells something.
    let check_run = check_runs.first().map_or(1, |check_run| check_run.id);
    unless_missing(annotations(client, ask, check_run, 1).await).map(drop)
}

fn explain(client: &Client, error: RequestError) -> RequestError {
    if !is_forbidden(&error) {
        error
    } else if client.is_app() {
        error.cured_by("give the App read access to Checks, and accept that in its installation")
    } else {
        error.cured_by("use a GitHub App or a classic token: a fine-grained token cannot read annotations")
    }
}

impl Job {
    /// Only the number is taken, so the credential goes nowhere but to our own address for the API.
    fn check_run(&self) -> Option<u64> {
        self.check_run_url.as_ref()?.rsplit('/').next()?.parse().ok()
    }
}

impl From<Annotation> for Finding {
    fn from(annotation: Annotation) -> Self {
        let line = |number: Option<i64>| u32::try_from(number?).ok();
        let path = annotation.path.unwrap_or_default();
        // A title such as `src/a.c#L7` only repeats the place.
        let title = annotation.title.filter(|title| !title.starts_with(&format!("{path}#L")));
        Self {
            path,
            line: line(annotation.start_line),
            end_line: line(annotation.end_line),
            level: match annotation.annotation_level.as_deref() {
                Some("failure") => Level::Error,
                Some("notice") => Level::Notice,
                _ => Level::Warning,
            },
            title,
            message: annotation.message.unwrap_or_default(),
        }
    }
}
