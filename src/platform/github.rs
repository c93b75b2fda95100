//! GitHub Actions, on github.com, `*.ghe.com` and Enterprise Server.

use serde::{Deserialize, Serialize};
use serde_json::json;
use url::Url;

use super::{Ask, CLOCK_MARGIN, Client, Conclusion, Listed, Listing, Progress, RunLink, Start, Turn};
use crate::domain::inputs::Inputs;
use crate::domain::route::Awaited;
use crate::domain::selection::{Choice, Workflow};
use crate::http::{RequestError, segment, segments, unless_missing};
use crate::time::Time;

const RUN_ID_KEY: &str = "return_run_details";
const NO_PERMISSION: (&str, &str) = ("answered 403", "give the credential write access to Actions in this repository");
const CURES: [(&str, &str); 9] = [
    ("unexpected inputs", "declare these inputs under `workflow_dispatch` in the workflow"),
    ("required input", "give that input a default or make it optional, for it is not sent"),
    ("'workflow_dispatch' trigger", "add the workflow, with `on: workflow_dispatch`, to the change's target branch"),
    ("no ref found", "replicate the branch to the mirror"),
    ("disabled workflow", "enable the workflow in the repository's Actions tab"),
    ("too large", "shorten the comment"),
    ("failed to parse", "correct the workflow file; `g2p lint` and actionlint find most faults"),
    NO_PERMISSION,
    ("answered 404", "check that the workflow is on the default branch and that the credential may write to Actions"),
];

pub(super) fn url(client: &Client, repo: &str, rest: &str, query: &[(&str, &str)]) -> Url {
    client.url(&format!("repos/{}{rest}", segments(repo)), query)
}

fn workflow_path(choice: &Choice) -> String {
    format!("/actions/workflows/{}", choice.id.map_or_else(|| segment(&choice.file), |id| id.to_string()))
}

#[derive(Serialize, Deserialize)]
struct Repository {
    default_branch: String,
}

pub async fn workflows(client: &Client, ask: Ask<'_>, branch: Option<&str>) -> Result<Option<Listing>, RequestError> {
    #[derive(Serialize, Deserialize)]
    struct Page {
        workflows: Vec<Row>,
    }
    #[derive(Serialize, Deserialize)]
    struct Row {
        id: u64,
        path: String,
        state: String,
    }
    let list = client.list(ask, url(client, ask.repo, "/actions/workflows", &[]), |page: Page| page.workflows);
    let repository = url(client, ask.repo, "", &[]);
    let is_known = branch.is_some() || client.has_read(&repository);
    let branch = async {
        match branch {
            Some(branch) => Ok(branch.to_owned()),
            None => Ok(client.get::<Repository>(ask, repository).await?.default_branch),
        }
    };
    // Side by side saves a round trip, but each 404 for a repository that does not exist counts against the limit.
    let both = async { if is_known { tokio::try_join!(list, branch) } else { Ok((list.await?, branch.await?)) } };
    let found = unless_missing(both.await).map_err(|error| error.cured_by_table(&[NO_PERMISSION]))?;
    Ok(found.map(|(rows, branch)| {
        // GitHub's own dynamic workflows have no file.
        let with_file = rows.into_iter().filter(|row| !row.path.is_empty() && !row.path.starts_with("dynamic/"));
        let workflow = |row: Row| Workflow {
            file: row.path.rsplit('/').next().unwrap_or_default().to_owned(),
            id: Some(row.id),
            inactive: Some(row.state).filter(|state| state != "active"),
        };
        Listing { workflows: with_file.map(workflow).collect(), branch }
    }))
}

pub async fn has(client: &Client, ask: Ask<'_>, awaited: &Awaited) -> Result<bool, RequestError> {
    #[derive(Serialize, Deserialize)]
    struct Ref {
        r#ref: String,
    }
    #[derive(Serialize, Deserialize)]
    struct Comparison {
        status: String,
    }
    match awaited {
        // Unlike `git/ref`, this is documented for every namespace, and asking again is free while it says no.
        Awaited::Ref { name, .. } => {
            let path = format!("/git/matching-refs/{}", segments(name.strip_prefix("refs/").unwrap_or(name)));
            match client.get::<Vec<Ref>>(ask, url(client, ask.repo, &path, &[])).await {
                // The repository is still empty.
                Err(error) if error.is(409) => Ok(false),
                refs => Ok(refs?.iter().any(|found| found.r#ref == *name)),
            }
        }
        // In this direction the reply has no diff once the branch holds the commit.
        Awaited::InBranch { branch, commit } => {
            let path = format!("/compare/{}...{}", segments(branch), commit.as_str());
            let url = url(client, ask.repo, &path, &[("per_page", "1")]);
            let comparison = unless_missing(client.get::<Comparison>(ask, url).await)?;
            Ok(comparison.is_some_and(|found| matches!(found.status.as_str(), "identical" | "behind")))
        }
    }
}

pub async fn start(client: &Client, turn: &Turn, choice: &Choice, inputs: &Inputs) -> Result<Start, RequestError> {
    #[derive(Deserialize)]
    struct Details {
        workflow_run_id: u64,
        html_url: Option<String>,
    }
    let url = url(client, &turn.repo, &format!("{}/dispatches", workflow_path(choice)), &[]);
    loop {
        let (mut body, asks) = (json!({"ref": choice.git_ref(), "inputs": inputs}), client.asks_for_run_id.get());
        if asks {
            body[RUN_ID_KEY] = true.into();
        }
        match client.send(turn, url.clone(), Some(body), None).await {
            Err(error) if asks && (error.is(422) || error.is(400)) && error.says(RUN_ID_KEY) => {
                client.asks_for_run_id.set(false)
            }
            Err(error) => return Err(error.cured_by_table(&CURES)),
            Ok(reply) => {
                let details = reply.json::<Details>("GitHub").ok();
                return Ok(Start::Started(details.map(|run| RunLink { id: run.workflow_run_id, url: run.html_url })));
            }
        }
    }
}

pub async fn runs_since(
    client: &Client,
    ask: Ask<'_>,
    choice: &Choice,
    since: Time,
) -> Result<Vec<Listed>, RequestError> {
    #[derive(Deserialize)]
    struct Page {
        workflow_runs: Vec<Row>,
    }
    #[derive(Deserialize)]
    struct Row {
        id: u64,
        display_title: Option<String>,
        created_at: String,
        html_url: Option<String>,
    }
    let created = format!(">={}", since - CLOCK_MARGIN);
    let query = [("event", "workflow_dispatch"), ("created", &created)];
    let pages =
        client.pages_afresh(ask, url(client, ask.repo, &format!("{}/runs", workflow_path(choice)), &query), |reply| {
            let listed = |row: Row| {
                Listed::of(reply, RunLink { id: row.id, url: row.html_url }, row.display_title, &row.created_at)
            };
            Ok(reply.json::<Page>("GitHub")?.workflow_runs.into_iter().filter_map(listed).collect())
        });
    pages.await
}

pub async fn progress(client: &Client, ask: Ask<'_>, run: u64) -> Result<Progress, RequestError> {
    #[derive(Serialize, Deserialize)]
    struct Run {
        status: Option<String>,
        conclusion: Option<String>,
        run_started_at: Option<String>,
        updated_at: Option<String>,
    }
    let run: Run = client.get(ask, url(client, ask.repo, &format!("/actions/runs/{run}"), &[])).await?;
    Ok(Progress {
        conclusion: (run.status.as_deref() == Some("completed")).then(|| conclusion(run.conclusion.as_deref())),
        took: super::span(run.run_started_at.as_deref(), run.updated_at.as_deref()),
    })
}

fn conclusion(word: Option<&str>) -> Conclusion {
    match word {
        Some("success") => Conclusion::Passed,
        Some("failure" | "timed_out" | "startup_failure") => Conclusion::Failed,
        Some("cancelled") => Conclusion::Cancelled,
        Some("skipped") => Conclusion::Skipped,
        _ => Conclusion::Unclear,
    }
}

pub async fn failed_jobs(client: &Client, ask: Ask<'_>, run: u64) -> Result<Vec<String>, RequestError> {
    #[derive(Serialize, Deserialize)]
    struct Page {
        jobs: Vec<Job>,
    }
    #[derive(Serialize, Deserialize)]
    struct Job {
        name: String,
        conclusion: Option<String>,
    }
    let jobs =
        client.list(ask, url(client, ask.repo, &format!("/actions/runs/{run}/jobs"), &[]), |page: Page| page.jobs);
    let failed = jobs.await?.into_iter().filter(|job| conclusion(job.conclusion.as_deref()) == Conclusion::Failed);
    Ok(failed.map(|job| job.name).collect())
}

pub async fn cancel(client: &Client, turn: &Turn, run: u64) -> Result<(), RequestError> {
    let url = url(client, &turn.repo, &format!("/actions/runs/{run}/cancel"), &[]);
    match client.send(turn, url, Some(json!({})), None).await {
        // It has just ended.
        Err(error) if error.is(409) => Ok(()),
        sent => sent.map(drop),
    }
}
