//! Code-quality reports, from the artifacts of a pipeline's jobs and of its child pipelines' jobs.

use super::{Reading, is_forbidden};
use crate::findings::read::{self, Format};
use crate::http::{Class, RequestError, unless_missing};
use crate::platform::gitlab::url;
use crate::platform::pipelines::{self, Job};
use crate::platform::{Ask, Client};
use crate::problem::Problem;

/// GitLab stores every report under this name, and does not tell what the job called it.
const REPORT: &str = "gl-code-quality-report.json";
const MAX_PIPELINES: usize = 20;
/// A GitLab that does not know `file_type` sends the job's whole archive instead.
const MAX_ARCHIVE_BYTES: u64 = 1 << 20;

/// One job's bad report does not cost the others theirs. It is an error only if no report could be read.
pub async fn findings(client: &Client, ask: Ask<'_>, run: u64, reading: &mut Reading) -> Result<(), RequestError> {
    let mut jobs = jobs_with_reports(client, ask, run).await?;
    jobs.sort_by_key(|job| job.status == "success");
    let (mut has_read_one, mut errors) = (false, Vec::new());
    for job in &jobs {
        if !reading.may_read() {
            break;
        }
        match read_report(client, ask, job, reading).await {
            Ok(()) => has_read_one = true,
            Err(error) if error.class == Class::Permanent => errors.push(error),
            Err(error) => return Err(error),
        }
    }
    let failure = if has_read_one { None } else { errors.pop() };
    for error in errors {
        tracing::warn!("pipeline {run} of {}: {error}", ask.repo);
    }
    failure.map_or(Ok(()), Err)
}

pub async fn findings_of_check(
    client: &Client,
    ask: Ask<'_>,
    job: u64,
    reading: &mut Reading,
) -> Result<(), RequestError> {
    let job =
        client.get_afresh(ask, url(client, ask.repo, &format!("/jobs/{job}"), &[]), None).await.map_err(explain)?;
    read_report(client, ask, &job.json("GitLab")?, reading).await
}

async fn jobs_with_reports(client: &Client, ask: Ask<'_>, run: u64) -> Result<Vec<Job>, RequestError> {
    let children = pipelines::children(client, ask, run).await.map_err(explain)?;
    let all = std::iter::once(run).chain(children.iter().map(|child| child.pipeline.id));
    let mut jobs = Vec::new();
    for pipeline in all.take(MAX_PIPELINES) {
        let list = url(client, ask.repo, &format!("/pipelines/{pipeline}/jobs"), &[]);
        let own = client.pages_afresh(ask, list, |reply| {
            let page: Vec<Job> = reply.json("GitLab")?;
            Ok(page.into_iter().filter(|job| job.artifact("codequality").is_some()).collect())
        });
        jobs.extend(own.await.map_err(explain)?);
    }
    Ok(jobs)
}

async fn read_report(client: &Client, ask: Ask<'_>, job: &Job, reading: &mut Reading) -> Result<(), RequestError> {
    let name = format!("the code-quality report of job `{}`", job.name);
    let permanent = |problem: Problem| RequestError::new(Class::Permanent, problem.message, problem.hint);
    let publish = format!("name the report {REPORT}, keep it under 8 MiB, and list it under `artifacts:paths` too");
    let bytes = match download(client, ask, job).await {
        Ok(Some(bytes)) => bytes,
        Ok(None) => return Err(permanent(Problem::failed(format!("GitLab does not serve {name}"), publish))),
        // It is too large, or lies on a host of object storage, to which no request with a credential is followed.
        Err(error) if error.class == Class::Permanent && error.status.is_none() => {
            return Err(permanent(Problem::failed(format!("cannot fetch {name}: {}", error.problem.message), publish)));
        }
        Err(error) => return Err(explain(error)),
    };
    let findings = read::report(&bytes, &name, Some(Format::CodeQuality))
        .map_err(|problem| permanent(problem).cured_by("correct the job that writes the report"))?;
    for finding in findings {
        reading.found.add(finding);
    }
    Ok(())
}

/// From the job's archive, which every GitLab can do; failing that by its type, which only the newest can.
async fn download(client: &Client, ask: Ask<'_>, job: &Job) -> Result<Option<Vec<u8>>, RequestError> {
    let get = async |rest: &str, query: &[(&str, &str)]| {
        let url = url(client, ask.repo, &format!("/jobs/{}/artifacts{rest}", job.id), query);
        unless_missing(client.get_afresh(ask, url, None).await.map(|reply| reply.body))
    };
    if let Some(archive) = job.artifact("archive") {
        let report = get(&format!("/{REPORT}"), &[]).await?;
        if report.is_some() || archive.size.is_none_or(|size| size > MAX_ARCHIVE_BYTES) {
            return Ok(report);
        }
    }
    Ok(get("", &[("file_type", "codequality")]).await?.filter(|bytes| !read::is_archive(bytes)))
}

pub async fn try_reading(client: &Client, ask: Ask<'_>) -> Result<(), RequestError> {
    let jobs = client.get_afresh(ask, url(client, ask.repo, "/jobs", &[("per_page", "1")]), None).await;
    unless_missing(jobs).map(drop).map_err(explain)
}

fn explain(error: RequestError) -> RequestError {
    if !is_forbidden(&error) {
        return error;
    }
    error.cured_by("give the token at least the Developer role, and let that role in under `artifacts:access`")
}
