//! GitHub Actions, on github.com, `*.ghe.com` and Enterprise Server.

use serde::{Deserialize, Serialize};
use serde_json::json;
use url::Url;

use super::{Ask, Client, REPOSITORY_GONE, Turn, listed, short_name};
use crate::clock;
use crate::domain::inputs::Inputs;
use crate::domain::lookup::{Dispatch, FailedJob, FailedStep, ListedRun, Listing, Progress, RunLink, RunStatus};
use crate::domain::names::GITHUB_FOLDER;
use crate::domain::route::Awaited;
use crate::domain::selection::{Choice, Workflow};
use crate::http::{Class, RequestError, segment, segments, unless_missing};
use crate::time::Time;

const RUN_ID_KEY: &str = "return_run_details";
const NO_PERMISSION: (&str, &str) = ("answered 403", "give the credential write access to Actions in this repository");
const CANNOT_READ_FILES: &str =
    "give the credential read access to Contents, which tells a broken workflow from one that the branch lacks";
const CURES: [(&str, &str); 9] = [
    ("unexpected inputs", "declare these inputs under `workflow_dispatch` in the workflow"),
    ("required input", "give that input a default or make it optional, for it is not sent"),
    (
        "'workflow_dispatch' trigger",
        "add `on: workflow_dispatch` to the workflow, and merge that to the change's target branch",
    ),
    ("no ref found", "replicate the branch to the mirror"),
    ("disabled workflow", "enable the workflow in the repository's Actions tab, and start it again"),
    ("too large", "shorten the comment"),
    ("failed to parse", "correct the workflow file; `g2p lint` and actionlint find most faults"),
    NO_PERMISSION,
    ("answered 404", "check that the workflow is on the default branch and that the credential may write to Actions"),
];
/// A 422 that says one of these is not about the workflow's file.
const SITE_FAULTS: [&str; 9] = [
    "no ref found",
    "disabled",
    "permission",
    "not accessible",
    "archived",
    "billing",
    "spending limit",
    "spam",
    "too large",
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

pub async fn workflows(client: &Client, ask: Ask<'_>, branch: Option<&str>) -> Result<Listing, RequestError> {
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
    Ok(found.map_or(Listing::NoRepository, |(rows, branch)| {
        // GitHub's own dynamic workflows have no file.
        let with_file = rows.into_iter().filter(|row| !row.path.is_empty() && !row.path.starts_with("dynamic/"));
        let workflow = |row: Row| Workflow {
            file: row.path.rsplit('/').next().unwrap_or_default().to_owned(),
            id: Some(row.id),
            inactive: Some(row.state).filter(|state| state != "active"),
        };
        Listing::Found { workflows: with_file.map(workflow).collect(), branch }
    }))
}

pub async fn has(client: &Client, ask: Ask<'_>, awaited: &Awaited) -> Result<bool, RequestError> {
    #[derive(Serialize, Deserialize)]
    struct Comparison {
        status: String,
    }
    let (branch, commit) = match awaited {
        Awaited::Ref { name, .. } => return Ok(find_ref(client, ask, name).await?.is_some()),
        Awaited::InBranch { branch, commit } => (branch, commit.as_str()),
    };
    // Comparing with a commit that is not there is a 404, which is billed each time. An unchanged tip is free.
    let tip = unless_missing(find_ref(client, ask, &format!("refs/heads/{branch}")).await)?.flatten();
    let (tip, name) = (tip.and_then(|found| found.object).map(|object| object.sha), awaited.to_string());
    match &tip {
        Some(tip) if tip == commit => return Ok(true),
        Some(tip) if client.probes.is_ruled_out(ask.repo, &name, tip, clock::now()) => return Ok(false),
        _ => {}
    }
    // In this direction the reply has no diff once the branch holds the commit.
    let url = url(client, ask.repo, &format!("/compare/{}...{commit}", segments(branch)), &[("per_page", "1")]);
    let comparison = unless_missing(client.get::<Comparison>(Ask { since: clock::now(), ..ask }, url).await)?;
    let holds = comparison.is_some_and(|found| matches!(found.status.as_str(), "identical" | "behind"));
    if let Some(tip) = tip.filter(|_| !holds) {
        client.probes.rule_out(ask.repo, &name, tip, clock::now());
    }
    Ok(holds)
}

#[derive(Serialize, Deserialize)]
struct Ref {
    r#ref: String,
    object: Option<Object>,
}

#[derive(Serialize, Deserialize)]
struct Object {
    sha: String,
}

/// Unlike `git/ref`, this is documented for every namespace, and asking again is free while it says no.
async fn find_ref(client: &Client, ask: Ask<'_>, name: &str) -> Result<Option<Ref>, RequestError> {
    let path = format!("/git/matching-refs/{}", segments(name.strip_prefix("refs/").unwrap_or(name)));
    match client.get::<Vec<Ref>>(ask, url(client, ask.repo, &path, &[])).await {
        // The repository is still empty.
        Err(error) if error.is(409) => Ok(None),
        refs => Ok(refs?.into_iter().find(|found| found.r#ref == name)),
    }
}

pub async fn start(client: &Client, turn: &Turn, choice: &Choice, inputs: &Inputs) -> Result<Dispatch, RequestError> {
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
            Err(error) => return refusal(client, turn, choice, error.cured_by_table(&CURES)).await,
            Ok(reply) => {
                let details = reply.json::<Details>("GitHub").ok();
                return Ok(Dispatch::Started(
                    details.map(|run| RunLink { id: run.workflow_run_id, url: run.html_url }),
                ));
            }
        }
    }
}

/// Whose fault it is that a run did not start.
async fn refusal(client: &Client, turn: &Turn, choice: &Choice, error: RequestError) -> Result<Dispatch, RequestError> {
    if error.is(404) && unless_missing(client.send(turn, url(client, &turn.repo, "", &[]), None, None).await)?.is_none()
    {
        return Err(error.classed(Class::Setup).cured_by(REPOSITORY_GONE));
    }
    // An input may have any name.
    let is_sites = SITE_FAULTS.iter().any(|words| error.says(words)) && !error.says("required input");
    if !error.is(422) || is_sites {
        return Err(error);
    }
    if !error.says("'workflow_dispatch' trigger") {
        return Ok(Dispatch::Rejected(error.problem));
    }
    // GitHub says that of a broken file, and also of one that the branch does not have.
    let exists = async |path: String, query: &[(&str, &str)]| {
        let found = unless_missing(client.send(turn, url(client, &turn.repo, &path, query), None, None).await);
        found.map(|reply| reply.is_some()).map_err(|other| match other.class {
            Class::Permanent => error.clone().cured_by(CANNOT_READ_FILES),
            _ => other,
        })
    };
    if exists(format!("/contents/{GITHUB_FOLDER}/{}", segment(&choice.file)), &[("ref", &choice.branch)]).await? {
        Ok(Dispatch::Rejected(error.problem))
    } else if exists(format!("/branches/{}", segments(&choice.branch)), &[]).await? {
        Ok(Dispatch::NotOnBranch)
    } else {
        // The 404 was about the credential or the branch, not the file.
        Err(error.cured_by(CANNOT_READ_FILES))
    }
}

pub async fn runs_since(
    client: &Client,
    ask: Ask<'_>,
    choice: &Choice,
    since: Time,
) -> Result<Vec<ListedRun>, RequestError> {
    #[derive(Deserialize)]
    struct Page {
        workflow_runs: Vec<Row>,
    }
    #[derive(Deserialize)]
    struct Row {
        id: u64,
        path: Option<String>,
        head_branch: Option<String>,
        display_title: Option<String>,
        created_at: String,
        html_url: Option<String>,
    }
    let created = format!(">={since}");
    let query = [("event", "workflow_dispatch"), ("created", &created)];
    let url = url(client, ask.repo, &format!("{}/runs", workflow_path(choice)), &query);
    // A path may end in `@` and a ref.
    let is_of_workflow =
        |path: &String| path.split('@').next().and_then(|path| path.rsplit('/').next()) == Some(&choice.file);
    let pages = client.pages_afresh(ask, url, |reply| {
        let rows = reply.json::<Page>("GitHub")?.workflow_runs.into_iter();
        let own = rows.filter(|row| row.path.as_ref().is_none_or(is_of_workflow));
        let run = |row: Row| {
            listed(
                reply,
                RunLink { id: row.id, url: row.html_url },
                row.display_title,
                row.head_branch,
                &row.created_at,
            )
        };
        Ok(own.filter_map(run).collect())
    });
    pages.await
}

pub async fn progress(client: &Client, ask: Ask<'_>, run: u64) -> Result<Progress, RequestError> {
    #[derive(Serialize, Deserialize)]
    struct Run {
        status: Option<String>,
        conclusion: Option<String>,
        run_attempt: Option<i64>,
        run_started_at: Option<String>,
        updated_at: Option<String>,
    }
    let run: Run = client.get(ask, url(client, ask.repo, &format!("/actions/runs/{run}"), &[])).await?;
    let has_ended = run.status.as_deref() == Some("completed");
    Ok(Progress {
        status: if has_ended { conclusion(run.conclusion.as_deref()) } else { RunStatus::Running },
        round: run.run_attempt,
        took: super::span(run.run_started_at.as_deref(), run.updated_at.as_deref()),
        failed_jobs: Vec::new(),
    })
}

pub(super) fn conclusion(word: Option<&str>) -> RunStatus {
    match word {
        Some("success") => RunStatus::Passed,
        Some("failure" | "timed_out" | "startup_failure") => RunStatus::Failed,
        Some("cancelled") => RunStatus::Cancelled,
        Some("skipped") => RunStatus::Skipped,
        _ => RunStatus::Unclear,
    }
}

pub async fn failed_jobs(
    client: &Client,
    ask: Ask<'_>,
    run: u64,
    status: RunStatus,
) -> Result<Vec<FailedJob>, RequestError> {
    #[derive(Serialize, Deserialize)]
    struct Page {
        jobs: Vec<Job>,
    }
    #[derive(Serialize, Deserialize)]
    struct Job {
        name: String,
        conclusion: Option<String>,
        html_url: Option<String>,
        #[serde(default)]
        steps: Vec<Step>,
    }
    #[derive(Serialize, Deserialize)]
    struct Step {
        name: String,
        number: Option<u32>,
        conclusion: Option<String>,
    }
    let is_to_blame = |word: &Option<String>| [RunStatus::Failed, status].contains(&conclusion(word.as_deref()));
    let failed = |job: &Job| {
        let step = |step: &Step| FailedStep {
            name: short_name(&step.name),
            url: job.html_url.as_ref().zip(step.number).map(|(url, number)| format!("{url}#step:{number}:1")),
        };
        let steps = job.steps.iter().filter(|step| is_to_blame(&step.conclusion)).take(3).map(step).collect();
        FailedJob { name: short_name(&job.name), url: job.html_url.clone(), steps }
    };
    let url = url(client, ask.repo, &format!("/actions/runs/{run}/jobs"), &[]);
    let jobs = client.list(ask, url, |page: Page| page.jobs).await?;
    Ok(jobs.iter().filter(|job| is_to_blame(&job.conclusion)).map(failed).collect())
}

pub async fn cancel(client: &Client, turn: &Turn, run: u64) -> Result<(), RequestError> {
    let url = url(client, &turn.repo, &format!("/actions/runs/{run}/cancel"), &[]);
    match client.send(turn, url, Some(json!({})), None).await {
        // It has just ended, or it has not been queued yet. The look before the next try shows which.
        Err(error) if error.is(409) => Err(error.classed(Class::Temporary).cured_by("it is tried again")),
        sent => sent.map(drop),
    }
}
