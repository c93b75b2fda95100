//! GitHub Actions, on github.com, `*.ghe.com` and Enterprise Server.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use url::Url;

use super::{Ask, CLOCK_MARGIN, Client, Conclusion, Listed, Listing, Progress, RunLink, Start, Turn};
use crate::http::{Class, Fault, Trouble, segment, segments, unless_missing};
use crate::plan::inputs::Inputs;
use crate::plan::names::GITHUB_FOLDER;
use crate::plan::route::Awaited;
use crate::plan::selection::{Choice, Workflow};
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

fn url(client: &Client, repo: &str, rest: &str, query: &[(&str, &str)]) -> Url {
    client.url(&format!("repos/{}{rest}", segments(repo)), query)
}

fn workflow_path(choice: &Choice) -> String {
    format!("/actions/workflows/{}", choice.id.map_or_else(|| segment(&choice.file), |id| id.to_string()))
}

#[derive(Serialize, Deserialize)]
struct Repository {
    default_branch: String,
}

pub async fn workflows(client: &Client, ask: Ask<'_>, branch: Option<&str>) -> Result<Option<Listing>, Fault> {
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
    let found = unless_missing(both.await).map_err(|fault| fault.cured_by_table(&[NO_PERMISSION]))?;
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

pub async fn file(client: &Client, ask: Ask<'_>, name: &str) -> Result<Vec<u8>, Fault> {
    let url = url(client, ask.repo, &format!("/contents/{GITHUB_FOLDER}/{}", segment(name)), &[]);
    let file: Value = client.get_afresh(ask, url, None).await?.json("GitHub")?;
    let bytes = file["content"].as_str().and_then(|text| STANDARD.decode(text.replace('\n', "")).ok());
    bytes.ok_or_else(|| Fault::new(Class::Permanent, "GitHub sent no content", "keep the file under 1 MB"))
}

pub async fn has(client: &Client, ask: Ask<'_>, awaited: &Awaited) -> Result<bool, Fault> {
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
                Err(fault) if fault.is(409) => Ok(false),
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

pub async fn start(client: &Client, turn: &Turn, choice: &Choice, inputs: &Inputs) -> Result<Start, Fault> {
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
            Err(fault) if asks && (fault.is(422) || fault.is(400)) && fault.says(RUN_ID_KEY) => {
                client.asks_for_run_id.set(false)
            }
            Err(fault) => return Err(fault.cured_by_table(&CURES)),
            Ok(reply) => {
                let details = reply.json::<Details>("GitHub").ok();
                return Ok(Start::Started(details.map(|run| RunLink { id: run.workflow_run_id, url: run.html_url })));
            }
        }
    }
}

pub async fn runs_since(client: &Client, ask: Ask<'_>, choice: &Choice, since: Time) -> Result<Vec<Listed>, Fault> {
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

pub async fn progress(client: &Client, ask: Ask<'_>, run: u64) -> Result<Progress, Fault> {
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

pub async fn failed_jobs(client: &Client, ask: Ask<'_>, run: u64) -> Result<Vec<String>, Fault> {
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

pub async fn cancel(client: &Client, turn: &Turn, run: u64) -> Result<(), Fault> {
    let url = url(client, &turn.repo, &format!("/actions/runs/{run}/cancel"), &[]);
    match client.send(turn, url, Some(json!({})), None).await {
        // It has just ended.
        Err(fault) if fault.is(409) => Ok(()),
        sent => sent.map(drop),
    }
}

pub async fn try_credential(client: &Client, ask: Ask<'_>) -> Result<Option<Time>, Fault> {
    let reply = match client.app_claim()? {
        Some(claim) => client.success(client.exchange(&claim, client.url("app", &[]), None, None).await?)?,
        None => client.get_afresh(ask, client.url("user", &[]), None).await?,
    };
    Ok(reply.header("github-authentication-token-expiration").and_then(Time::parse))
}

pub async fn obstacle(client: &Client, ask: Ask<'_>) -> Result<Option<Trouble>, Fault> {
    let reply = client.get_afresh(ask, url(client, ask.repo, "", &[]), None).await?;
    let repository: Value = reply.json("GitHub")?;
    // Only classic tokens tell their scopes.
    let scopes = reply.header("x-oauth-scopes").map(|scopes| scopes.split(',').map(str::trim).collect::<Vec<_>>());
    let is_enough = |scope: &&str| *scope == "repo" || (*scope == "public_repo" && repository["private"] == false);
    Ok(if scopes.is_some_and(|scopes| !scopes.iter().any(is_enough)) {
        Some(Trouble::new("the token lacks the `repo` scope", "add it, or use a fine-grained token"))
    } else if !client.is_app() && repository["permissions"]["push"] == false {
        Some(Trouble::new("the token's user may only read this repository", "give that user write access"))
    } else {
        (repository["archived"] == true).then(|| Trouble::new("the repository is archived", "unarchive it"))
    })
}
