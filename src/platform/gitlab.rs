//! GitLab CI. A workflow is a file in `.gitlab/workflows/`, which the project's root file includes by name.

use std::convert::identity;

use reqwest::Method;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use url::Url;

use super::{Ask, Client, REPOSITORY_GONE, Turn, listed, pipelines, short_name};
use crate::config::host::PassAs;
use crate::domain::inputs::Inputs;
use crate::domain::lookup::{Dispatch, FailedJob, ListedRun, Listing, Progress, RunLink, RunStatus};
use crate::domain::names::{GITLAB_FOLDER, is_yaml};
use crate::domain::route::Awaited;
use crate::domain::selection::{Choice, Workflow};
use crate::http::{Class, Reply, RequestError, segment, unless_missing};
use crate::problem::Problem;
use crate::time::Time;

/// The lowest access level that may push, and run pipelines.
pub(super) const DEVELOPER: u64 = 30;
/// Each release has its own words for a pipeline that its rules left empty.
const NOTHING_TO_RUN: [&str; 6] = [
    "would have been empty",
    "will not run for the selected trigger",
    "no stages / jobs",
    "pipeline did not run",
    "filtered out by",
    "no jobs",
];
pub(super) const VARIABLES_FORBIDDEN: &str =
    "set `pass_as = inputs` in the host's section, or let the token's role use pipeline variables in this project";
/// A 400 that says one of these is not about the workflow's file, but about the credential, the project's settings
/// or its root file.
const SITE_FAULTS: [&str; 12] = [
    "sufficient permission",
    "commit not found",
    "ref is ambiguous",
    "pipelines are disabled",
    "missing ci config",
    "unknown input",
    "inputs not defined",
    "pass_as",
    "at least one visible job",
    "identity verification",
    "compute minutes",
    "credit card",
];
const CURES: [(&str, &str); 10] = [
    ("pass_as", "have .gitlab-ci.yml include this file, and `pass_as` agree with it"),
    ("at least one visible job", "have .gitlab-ci.yml include this file when GERRIT_WORKFLOW names it"),
    ("set pipeline variables", VARIABLES_FORBIDDEN),
    ("unknown input", "declare these inputs under `spec:inputs` in .gitlab-ci.yml"),
    ("inputs not defined", "declare the inputs under `spec:inputs` in .gitlab-ci.yml"),
    ("ref is ambiguous", "remove the tag that has the branch's name"),
    ("missing ci config", "add a .gitlab-ci.yml that includes the file named by GERRIT_WORKFLOW"),
    ("pipelines are disabled", "turn CI/CD on in the project's settings"),
    ("sufficient permission", "let the token's user merge to this branch, which running a pipeline on it requires"),
    ("answered 403", "give the token the `api` scope and at least the Developer role"),
];

pub(super) fn url(client: &Client, project: &str, rest: &str, query: &[(&str, &str)]) -> Url {
    client.url(&format!("projects/{}{rest}", segment(project)), query)
}

#[derive(Serialize, Deserialize)]
struct Project {
    id: u64,
    /// An empty project has none.
    default_branch: Option<String>,
}

pub async fn workflows(client: &Client, ask: Ask<'_>, branch: Option<&str>) -> Result<Listing, RequestError> {
    #[derive(Serialize, Deserialize)]
    struct Entry {
        name: String,
        r#type: String,
    }
    #[derive(Serialize, Deserialize)]
    struct Branch {}
    let branch = match branch {
        Some(branch) => branch.to_owned(),
        None => match unless_missing(client.get::<Project>(ask, url(client, ask.repo, "", &[])).await)? {
            Some(project) => project.default_branch.unwrap_or_default(),
            None => return Ok(Listing::NoRepository),
        },
    };
    let tree = url(client, ask.repo, "/repository/tree", &[("path", GITLAB_FOLDER), ("ref", &branch)]);
    let entries: Vec<Entry> = match client.list(ask, tree, identity).await {
        Err(error) if error.is(404) && error.says("project not found") => return Ok(Listing::NoRepository),
        // That is said of a missing folder and of a missing branch alike.
        Err(error) if error.is(404) => {
            let url = url(client, ask.repo, &format!("/repository/branches/{}", segment(&branch)), &[]);
            if unless_missing(client.get::<Branch>(ask, url).await)?.is_none() {
                return Ok(Listing::NoBranch);
            }
            Vec::new()
        }
        listed => listed?,
    };
    let files = entries.into_iter().filter(|entry| entry.r#type == "blob" && is_yaml(&entry.name));
    Ok(Listing::Found {
        workflows: files.map(|entry| Workflow { file: entry.name, id: None, inactive: None }).collect(),
        branch,
    })
}

pub async fn has(client: &Client, ask: Ask<'_>, awaited: &Awaited) -> Result<bool, RequestError> {
    #[derive(Serialize, Deserialize)]
    struct Commit {
        id: String,
    }
    #[derive(Serialize, Deserialize)]
    struct Ref {
        name: String,
    }
    match awaited {
        // The API shows no refs but branches and tags. A push brings the commit and its ref together.
        Awaited::Ref { commit, .. } => {
            let url = url(client, ask.repo, &format!("/repository/commits/{}", commit.as_str()), &[("stats", "false")]);
            Ok(unless_missing(client.get::<Commit>(ask, url).await)?.is_some())
        }
        Awaited::InBranch { branch, commit } => {
            let url =
                url(client, ask.repo, &format!("/repository/commits/{}/refs", commit.as_str()), &[("type", "branch")]);
            let refs: Option<Vec<Ref>> = unless_missing(client.list(ask, url, identity).await)?;
            Ok(refs.into_iter().flatten().any(|found| found.name == *branch))
        }
    }
}

pub async fn start(client: &Client, turn: &Turn, choice: &Choice, inputs: &Inputs) -> Result<Dispatch, RequestError> {
    #[derive(Deserialize)]
    struct Pipeline {
        id: u64,
        web_url: Option<String>,
    }
    if let Some(name) = inputs.iter().find(|(_, value)| names_a_variable(value)).map(|(name, _)| name)
        && client.pass_as() == PassAs::Variables
    {
        let message = format!("{name} holds a word between two `%`, which GitLab would replace with a CI variable");
        return Ok(Dispatch::Unpassable(Problem::failed(
            message,
            "write it another way, or have the site set `pass_as = inputs`",
        )));
    }
    // GitLab expands `$NAME` in a variable, which would let a comment read the project's secrets.
    let variable = |(key, value): (&&str, &String)| json!({"key": key, "value": value.replace('$', "$$")});
    let body = match client.pass_as() {
        PassAs::Variables => {
            json!({"ref": choice.branch, "variables": inputs.iter().map(variable).collect::<Vec<_>>()})
        }
        PassAs::Inputs => json!({"ref": choice.branch, "inputs": inputs}),
    };
    match post(client, turn, "/pipeline", body).await {
        Ok(reply) => {
            let pipeline = reply.json::<Pipeline>("GitLab").ok();
            Ok(Dispatch::Started(pipeline.map(|pipeline| RunLink { id: pipeline.id, url: pipeline.web_url })))
        }
        Err(error) if error.class != Class::Permanent => Err(error),
        Err(error) if error.is(404) && error.says("project not found") => {
            Err(error.classed(Class::Setup).cured_by(REPOSITORY_GONE))
        }
        Err(error) if NOTHING_TO_RUN.iter().any(|words| error.says(words)) => Ok(Dispatch::NothingToRun),
        Err(error) if error.is(400) && !SITE_FAULTS.iter().any(|words| error.says(words)) => {
            Ok(Dispatch::Rejected(error.cured_by("correct the project's CI files").problem))
        }
        Err(error) => Err(error.cured_by_table(&CURES)),
    }
}

/// `%NAME%`, which unlike `$NAME` cannot be escaped: `%%` stays doubled.
fn names_a_variable(text: &str) -> bool {
    let is_name = |part: &&str| {
        part.starts_with(|first: char| first.is_ascii_alphabetic() || first == '_')
            && part.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_')
    };
    let parts: Vec<&str> = text.split('%').collect();
    parts.get(1..parts.len() - 1).is_some_and(|between| between.iter().any(is_name))
}

async fn post(client: &Client, turn: &Turn, rest: &str, body: Value) -> Result<Reply, RequestError> {
    write(client, Method::POST, turn, rest, Some(body)).await
}

/// A moved project redirects reads but refuses writes, which then go by its number.
pub(super) async fn write(
    client: &Client,
    method: Method,
    turn: &Turn,
    rest: &str,
    body: Option<Value>,
) -> Result<Reply, RequestError> {
    match client.send_as(method.clone(), turn, url(client, &turn.repo, rest, &[]), body.clone(), None).await {
        Err(error) if error.is(405) => {
            let project: Project =
                client.send(turn, url(client, &turn.repo, "", &[]), None, None).await?.json("GitLab")?;
            client.send_as(method, turn, url(client, &project.id.to_string(), rest, &[]), body, None).await
        }
        sent => sent,
    }
}

pub async fn runs_since(
    client: &Client,
    ask: Ask<'_>,
    choice: &Choice,
    since: Time,
) -> Result<Vec<ListedRun>, RequestError> {
    #[derive(Deserialize)]
    struct Row {
        id: u64,
        name: Option<String>,
        r#ref: Option<String>,
        created_at: String,
        web_url: Option<String>,
    }
    let after = since.to_string();
    let query = [("ref", choice.branch.as_str()), ("source", "api"), ("updated_after", &after)];
    let pages = client.pages_afresh(ask, url(client, ask.repo, "/pipelines", &query), |reply| {
        let run =
            |row: Row| listed(reply, RunLink { id: row.id, url: row.web_url }, row.name, row.r#ref, &row.created_at);
        Ok(reply.json::<Vec<Row>>("GitLab")?.into_iter().filter_map(run).collect())
    });
    pages.await
}

pub async fn progress(client: &Client, ask: Ask<'_>, run: u64) -> Result<Progress, RequestError> {
    #[derive(Serialize, Deserialize)]
    struct Pipeline {
        status: String,
        started_at: Option<String>,
        finished_at: Option<String>,
        updated_at: Option<String>,
    }
    let pipeline: Pipeline = client.get(ask, url(client, ask.repo, &format!("/pipelines/{run}"), &[])).await?;
    let mut took = super::span(pipeline.started_at.as_deref(), pipeline.finished_at.as_deref());
    let mut status = run_status(&pipeline.status);
    // GitLab does not count a pipeline's rounds, but each ends later than the one before.
    let moment = if status.outcome().is_some() { pipeline.finished_at } else { pipeline.updated_at };
    let round = moment.as_deref().and_then(Time::parse).map(|moment| moment.0);
    if status == RunStatus::Passed {
        let children = voting_children(client, ask, run).await?;
        status = status_with_children(client, ask, run, &children).await?;
        // The parent's time leaves theirs out.
        took = took.filter(|_| children.is_empty());
    }
    Ok(Progress { status, round, took, failed_jobs: Vec::new() })
}

/// For a pipeline that GitLab shows as passed.
async fn status_with_children(
    client: &Client,
    ask: Ask<'_>,
    run: u64,
    children: &[pipelines::Pipeline],
) -> Result<RunStatus, RequestError> {
    let any = |status: &RunStatus| children.iter().any(|child| run_status(&child.status) == *status);
    let worst_first = [RunStatus::Running, RunStatus::Failed, RunStatus::Manual, RunStatus::Cancelled];
    if let Some(worst) = worst_first.into_iter().find(any) {
        return Ok(worst);
    }
    if !any(&RunStatus::Skipped) {
        return Ok(RunStatus::Passed);
    }
    // A trigger job's own success tests nothing.
    let is_real_pass = |job: &pipelines::Job| run_status(&job.status) == RunStatus::Passed && job.child().is_none();
    for pipeline in std::iter::once(run).chain(children.iter().map(|child| child.id)) {
        if pipelines::jobs(client, ask, pipeline).await?.iter().any(is_real_pass) {
            return Ok(RunStatus::Passed);
        }
    }
    Ok(RunStatus::Skipped)
}

async fn voting_children(client: &Client, ask: Ask<'_>, run: u64) -> Result<Vec<pipelines::Pipeline>, RequestError> {
    let children = pipelines::children(client, ask, run).await?;
    Ok(children.into_iter().filter(|child| !child.may_fail).map(|child| child.pipeline).collect())
}

pub(super) fn run_status(word: &str) -> RunStatus {
    match word {
        "success" => RunStatus::Passed,
        "failed" => RunStatus::Failed,
        "canceled" => RunStatus::Cancelled,
        "skipped" => RunStatus::Skipped,
        "manual" => RunStatus::Manual,
        _ => RunStatus::Running,
    }
}

pub async fn failed_jobs(
    client: &Client,
    ask: Ask<'_>,
    run: u64,
    status: RunStatus,
) -> Result<Vec<FailedJob>, RequestError> {
    let mut jobs = pipelines::jobs(client, ask, run).await?;
    for child in voting_children(client, ask, run).await? {
        if run_status(&child.status) != RunStatus::Passed {
            jobs.extend(pipelines::jobs(client, ask, child.id).await?);
        }
    }
    jobs.retain(|job| [RunStatus::Failed, status].contains(&run_status(&job.status)) && !job.allow_failure);
    Ok(jobs
        .into_iter()
        .map(|job| FailedJob { name: short_name(&job.name), url: job.web_url, steps: Vec::new() })
        .collect())
}

pub async fn cancel(client: &Client, turn: &Turn, run: u64) -> Result<(), RequestError> {
    post(client, turn, &format!("/pipelines/{run}/cancel"), json!({})).await.map(drop)
}
