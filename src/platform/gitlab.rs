//! GitLab CI. A workflow is a file in `.gitlab/workflows/`, which the project's root file includes by name.

use std::convert::identity;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use url::Url;

use super::{Ask, CLOCK_MARGIN, Client, Conclusion, Listed, Listing, Progress, RunLink, Start, Turn};
use crate::config::host::PassAs;
use crate::domain::inputs::Inputs;
use crate::domain::names::{GITLAB_FOLDER, is_yaml};
use crate::domain::route::Awaited;
use crate::domain::selection::{Choice, Workflow};
use crate::http::{Class, RequestError, segment, unless_missing};
use crate::time::Time;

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
const CURES: [(&str, &str); 9] = [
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

pub async fn workflows(client: &Client, ask: Ask<'_>, branch: Option<&str>) -> Result<Option<Listing>, RequestError> {
    #[derive(Serialize, Deserialize)]
    struct Entry {
        name: String,
        r#type: String,
    }
    let branch = match branch {
        Some(branch) => branch.to_owned(),
        None => match unless_missing(client.get::<Project>(ask, url(client, ask.repo, "", &[])).await)? {
            Some(project) => project.default_branch.unwrap_or_default(),
            None => return Ok(None),
        },
    };
    let tree = url(client, ask.repo, "/repository/tree", &[("path", GITLAB_FOLDER), ("ref", &branch)]);
    let entries: Vec<Entry> = match client.list(ask, tree, identity).await {
        Err(error) if error.is(404) && error.says("project not found") => return Ok(None),
        listed => unless_missing(listed)?.unwrap_or_default(),
    };
    let files = entries.into_iter().filter(|entry| entry.r#type == "blob" && is_yaml(&entry.name));
    Ok(Some(Listing {
        workflows: files.map(|entry| Workflow { file: entry.name, id: None, inactive: None }).collect(),
        branch,
    }))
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

pub async fn start(client: &Client, turn: &Turn, choice: &Choice, inputs: &Inputs) -> Result<Start, RequestError> {
    #[derive(Deserialize)]
    struct Pipeline {
        id: u64,
        web_url: Option<String>,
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
            Ok(Start::Started(pipeline.map(|pipeline| RunLink { id: pipeline.id, url: pipeline.web_url })))
        }
        Err(error) if error.class != Class::Permanent => Err(error),
        Err(error) if NOTHING_TO_RUN.iter().any(|words| error.says(words)) => Ok(Start::NothingToRun),
        Err(error) if error.is(400) => Err(error.cured_by("correct the project's CI files").cured_by_table(&CURES)),
        Err(error) => Err(error.cured_by_table(&CURES)),
    }
}

/// A moved project redirects reads but refuses writes, which then go by its number.
async fn post(client: &Client, turn: &Turn, rest: &str, body: Value) -> Result<crate::http::Reply, RequestError> {
    match client.send(turn, url(client, &turn.repo, rest, &[]), Some(body.clone()), None).await {
        Err(error) if error.is(405) => {
            let project: Project =
                client.send(turn, url(client, &turn.repo, "", &[]), None, None).await?.json("GitLab")?;
            client.send(turn, url(client, &project.id.to_string(), rest, &[]), Some(body), None).await
        }
        sent => sent,
    }
}

pub async fn runs_since(
    client: &Client,
    ask: Ask<'_>,
    choice: &Choice,
    since: Time,
) -> Result<Vec<Listed>, RequestError> {
    #[derive(Deserialize)]
    struct Row {
        id: u64,
        name: Option<String>,
        created_at: String,
        web_url: Option<String>,
    }
    let after = (since - CLOCK_MARGIN).to_string();
    let query = [("ref", choice.branch.as_str()), ("source", "api"), ("updated_after", &after)];
    let pages = client.pages_afresh(ask, url(client, ask.repo, "/pipelines", &query), |reply| {
        let listed = |row: Row| Listed::of(reply, RunLink { id: row.id, url: row.web_url }, row.name, &row.created_at);
        Ok(reply.json::<Vec<Row>>("GitLab")?.into_iter().filter_map(listed).collect())
    });
    pages.await
}

pub async fn progress(client: &Client, ask: Ask<'_>, run: u64) -> Result<Progress, RequestError> {
    #[derive(Serialize, Deserialize)]
    struct Pipeline {
        status: String,
        started_at: Option<String>,
        finished_at: Option<String>,
    }
    let pipeline: Pipeline = client.get(ask, url(client, ask.repo, &format!("/pipelines/{run}"), &[])).await?;
    let conclusion = match pipeline.status.as_str() {
        "success" => Some(Conclusion::Passed),
        "failed" => Some(Conclusion::Failed),
        "canceled" => Some(Conclusion::Cancelled),
        "skipped" => Some(Conclusion::Skipped),
        _ => None,
    };
    Ok(Progress { conclusion, took: super::span(pipeline.started_at.as_deref(), pipeline.finished_at.as_deref()) })
}

pub async fn failed_jobs(client: &Client, ask: Ask<'_>, run: u64) -> Result<Vec<String>, RequestError> {
    #[derive(Serialize, Deserialize)]
    struct Job {
        name: String,
        status: String,
        #[serde(default)]
        allow_failure: bool,
    }
    let jobs: Vec<Job> =
        client.list(ask, url(client, ask.repo, &format!("/pipelines/{run}/jobs"), &[]), identity).await?;
    Ok(jobs.into_iter().filter(|job| job.status == "failed" && !job.allow_failure).map(|job| job.name).collect())
}

pub async fn cancel(client: &Client, turn: &Turn, run: u64) -> Result<(), RequestError> {
    post(client, turn, &format!("/pipelines/{run}/cancel"), json!({})).await.map(drop)
}
