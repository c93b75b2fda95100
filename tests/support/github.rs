//! A stand-in for GitHub's REST API.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use chrono::{TimeDelta, Utc};
use ring::signature::{RSA_PKCS1_2048_8192_SHA256, UnparsedPublicKey};
use serde_json::{Value, json};

use super::repo::{Repo, Workflow, branch_of};
use super::run::{JOBS_PER_RUN, Job, Run};
use super::server::{Request, Response};
use super::world::{State, TOKEN, has_wanted_status, page, refusal};
use super::{github_pull_ci, github_pulls};

/// The first is the default.
const API_VERSIONS: [&str; 2] = ["2022-11-28", "2026-03-10"];

#[derive(Default)]
pub struct Rules {
    pub retired_api_versions: Vec<&'static str>,
    /// New runs begin with `is_unqueued`.
    pub is_slow_to_queue: bool,
    /// As for a fine-grained token.
    pub forbids_annotations: bool,
}

#[derive(Default)]
pub struct App {
    pub public_key: Vec<u8>,
    pub token_minutes: i64,
    /// An installation's id is its place here.
    pub owners: Vec<&'static str>,
    /// Each token, with its owner.
    pub issued: Vec<(String, &'static str)>,
    /// Its tokens may read Actions, but not start or cancel a run.
    pub is_read_only: bool,
}

fn api_version(request: &Request) -> &str {
    Some(request.header("x-github-api-version")).filter(|version| !version.is_empty()).unwrap_or(API_VERSIONS[0])
}

pub fn answer(state: &mut State, request: &Request, server: &str, path: &[&str]) -> Response {
    let token = request.header("authorization").rsplit(' ').next().unwrap();
    if request.header("user-agent").is_empty() {
        return refusal(403, "Please make sure your request has a User-Agent header");
    }
    let version = api_version(request);
    if state.github.retired_api_versions.contains(&version) {
        return refusal(410, &format!("API version {version} is no longer supported"));
    } else if !API_VERSIONS.contains(&version) {
        return refusal(400, &format!("API version {version} is not supported"));
    }
    if let (Some(app), ["app", ..] | ["repos", _, _, "installation"]) = (&mut state.app, path) {
        return as_app(app, token, path);
    }
    let is_installed = |(known, owner): &(String, &str)| known == token && path.get(1) == Some(owner);
    if token != TOKEN && !state.app.iter().flat_map(|app| &app.issued).any(is_installed) {
        return refusal(401, "Bad credentials");
    }
    if token != TOKEN && request.method == "POST" && state.app.as_ref().is_some_and(|app| app.is_read_only) {
        return refusal(403, "Resource not accessible by integration");
    }
    if let Some(response) = super::imports::on_github(state, request, path) {
        return response;
    }
    match path {
        ["user"] => Response::new(200, json!({"login": "ci"})),
        ["repos", owner, name, rest @ ..] => in_repo(state, request, server, &format!("{owner}/{name}"), rest),
        _ => refusal(404, "Not Found"),
    }
}

fn as_app(app: &mut App, token: &str, path: &[&str]) -> Response {
    let is_sound = || {
        let (signed, signature) = token.rsplit_once('.')?;
        let key = UnparsedPublicKey::new(&RSA_PKCS1_2048_8192_SHA256, &app.public_key);
        key.verify(signed.as_bytes(), &URL_SAFE_NO_PAD.decode(signature).ok()?).ok()?;
        let claims: Value = serde_json::from_slice(&URL_SAFE_NO_PAD.decode(signed.split_once('.')?.1).ok()?).ok()?;
        let now = Utc::now().timestamp();
        (claims["iss"] == "77"
            && claims["iat"].as_i64()? <= now
            && (now..=now + 600).contains(&claims["exp"].as_i64()?))
        .then_some(())
    };
    match path {
        _ if is_sound().is_none() => refusal(401, "A JSON web token could not be decoded"),
        ["repos", owner, ..] => match app.owners.iter().position(|known| known == owner) {
            Some(id) => Response::new(200, json!({"id": id})),
            None => refusal(404, "Not Found"),
        },
        ["app", "installations", id, "access_tokens"] => {
            let token = format!("installation-token-{}", app.issued.len());
            app.issued.push((token.clone(), app.owners[id.parse::<usize>().unwrap()]));
            let expiry = Utc::now() + TimeDelta::minutes(app.token_minutes);
            let actions = if app.is_read_only { "read" } else { "write" };
            let permissions = json!({"actions": actions, "checks": "read", "contents": "read", "metadata": "read"});
            Response::new(201, json!({"token": token, "expires_at": expiry.to_rfc3339(), "permissions": permissions}))
        }
        _ => Response::new(200, json!({"id": 77, "slug": "ci"})),
    }
}

fn in_repo(state: &mut State, request: &Request, server: &str, name: &str, path: &[&str]) -> Response {
    let Some(repo) = state.repos.get(name) else { return refusal(404, "Not Found") };
    if let Some(new) = repo.moved_to {
        let status = if request.method == "GET" { 301 } else { 307 };
        return refusal(status, "Moved Permanently").header("location", request.path.replace(name, new));
    }
    if let Some(response) = github_pull_ci::answer(state, request, name, path) {
        return response;
    }
    if let Some(response) = github_pulls::answer(state, request, name, path) {
        return response;
    }
    let repo = &state.repos[name];
    let workflow = |id: &str| match id.parse::<usize>() {
        Ok(id) => repo.workflows.get(id).cloned(),
        Err(_) => repo.workflows.iter().find(|workflow| workflow.file == id).cloned(),
    };
    let found = match path {
        [] => Some(Response::new(200, repo.describe(json!({"full_name": name})))),
        ["actions", "workflows"] => Some(list_workflows(repo, request)),
        ["actions", "workflows", id, "dispatches"] => {
            workflow(id).map(|workflow| dispatch(state, request, server, name, &workflow))
        }
        ["actions", "workflows", id, "runs"] => workflow(id).map(|workflow| {
            let is_wanted = |run: &&Run| {
                let is_on_branch = ["", branch_of(&run.git_ref)].contains(&request.param("branch"));
                run.repo == name && run.file == workflow.file && is_on_branch
            };
            let runs = state.runs.iter().rev().filter(is_wanted);
            page(request, runs.take(1000).map(run_json).collect(), |rows| json!({"workflow_runs": rows}))
        }),
        ["actions", "runs"] => {
            let runs = state.runs.iter().rev().filter(|run| run.repo == name).map(run_json);
            let rows: Vec<_> = runs.filter(|row| has_wanted_status(request, row)).take(1000).collect();
            let count = rows.len();
            Some(page(request, rows, |rows| json!({"total_count": count, "workflow_runs": rows})))
        }
        ["actions", "runs", id, rest @ ..] => state.run(id).and_then(|run| match rest {
            [] => Some(Response::new(200, run_json(run))),
            ["cancel"] => Some(cancel(run)),
            ["jobs"] => Some(list_jobs(run, request)),
            _ => None,
        }),
        ["check-runs", _, "annotations"] if state.github.forbids_annotations => {
            Some(refusal(403, "Resource not accessible by personal access token"))
        }
        ["check-runs", id, rest @ ..] => find_job(state, id).map(|job| match rest {
            ["annotations"] => page(request, job.annotations, Value::Array),
            _ => Response::new(200, json!({"name": job.name, "output": {"annotations_count": job.annotations.len()}})),
        }),
        _ => look_in_git(repo, request, path),
    };
    found.unwrap_or_else(|| refusal(404, "Not Found"))
}

fn look_in_git(repo: &Repo, request: &Request, path: &[&str]) -> Option<Response> {
    let found = match path {
        ["git", "matching-refs", rest @ ..] => {
            let refs = repo.refs_starting_with(&format!("refs/{}", rest.join("/")));
            refs.iter().map(|name| json!({"ref": name})).collect()
        }
        ["git", "ref", rest @ ..] => {
            let name = format!("refs/{}", rest.join("/"));
            repo.refs_starting_with(&name).contains(&name).then(|| json!({"ref": name}))?
        }
        ["branches", rest @ ..] if repo.has_branch(&rest.join("/")) => json!({"name": rest.join("/")}),
        ["branches", ..] => return Some(refusal(404, "Branch not found")),
        ["commits", sha] if repo.has_commit(sha) => json!({"sha": sha}),
        ["commits", sha] => return Some(refusal(422, &format!("No commit found for SHA: {sha}"))),
        // A change's commit is in the mirror long before it is on the branch.
        ["compare", rest @ ..] => {
            let range = rest.join("/");
            let (branch, commit) = range.split_once("...")?;
            if !repo.has_branch(branch) || (repo.git_dir.is_some() && !repo.has_commit(commit)) {
                return None;
            }
            json!({"status": if repo.branch_holds(branch, commit) { "behind" } else { "ahead" }})
        }
        ["contents", ..] if request.has_param("ref") && !repo.has_branch(branch_of(request.param("ref"))) => {
            return Some(refusal(404, &format!("No commit found for the ref {}", request.param("ref"))));
        }
        ["contents", ".github", "workflows"] => {
            let entry = |it: &&Workflow| json!({"name": it.file, "path": path_of(&it.file), "type": "file"});
            let workflows = repo.workflows_on(request.param("ref"));
            (!workflows.is_empty()).then(|| workflows.iter().map(entry).collect())?
        }
        ["contents", ".github", "workflows", file] => {
            let text = &repo.workflow_on(request.param("ref"), file)?.text;
            json!({"name": file, "path": path_of(file), "type": "file", "content": STANDARD.encode(text) + "\n"})
        }
        _ => return None,
    };
    Some(Response::new(200, found))
}

fn path_of(file: &str) -> String {
    if file.contains('/') { file.to_owned() } else { format!(".github/workflows/{file}") }
}

fn list_workflows(repo: &Repo, request: &Request) -> Response {
    let rows = repo.workflows.iter().enumerate().map(|(id, workflow)| {
        let state = workflow.disabled.unwrap_or("active");
        // The Python package needs each of these fields.
        json!({"id": id, "name": workflow.file, "path": path_of(&workflow.file), "state": state,
               "node_id": "", "created_at": "", "updated_at": "", "url": "", "html_url": "", "badge_url": ""})
    });
    page(request, rows.collect(), |rows| json!({"total_count": repo.workflows.len(), "workflows": rows}))
}

fn dispatch(state: &mut State, request: &Request, server: &str, name: &str, workflow: &Workflow) -> Response {
    let git_ref = request.body["ref"].as_str().unwrap();
    let asks_for_id = request.body.get("return_run_details").is_some();
    let always_gives_id = api_version(request) != API_VERSIONS[0];
    if asks_for_id && (server == "ghes" || always_gives_id) {
        return refusal(422, "Invalid request.\n\n\"return_run_details\" is not a permitted key.");
    } else if !state.repos[name].has_branch(branch_of(git_ref)) {
        return refusal(422, &format!("No ref found for: {git_ref}"));
    } else if workflow.absent_on.contains(&branch_of(git_ref)) {
        return refusal(422, "Workflow does not have 'workflow_dispatch' trigger");
    } else if workflow.disabled.is_some() {
        return refusal(422, "Cannot trigger a 'workflow_dispatch' on a disabled workflow");
    } else if let Some(why) = workflow.refusal {
        return refusal(422, why);
    }
    let inputs = serde_json::from_value(request.body["inputs"].clone()).unwrap();
    let run = state.start(name, workflow, git_ref, inputs);
    let details = json!({"workflow_run_id": run.id, "html_url": run_url(run)});
    if asks_for_id || always_gives_id { Response::new(200, details) } else { Response::new(204, "") }
}

fn cancel(run: &mut Run) -> Response {
    if run.conclusion.is_some() {
        return refusal(409, "Cannot cancel a workflow run that is completed.");
    } else if run.is_unqueued {
        return refusal(409, "Cannot cancel a workflow run that has not been queued yet.");
    }
    run.conclusion = Some("cancelled");
    Response::new(202, "{}")
}

fn jobs(run: &Run) -> Vec<(usize, Job)> {
    run.all_jobs("failure", Job::new("sound job", "success"))
}

fn find_job(state: &State, id: &str) -> Option<Job> {
    let id: usize = id.parse().ok()?;
    let run = state.runs.iter().find(|run| run.id == id / JOBS_PER_RUN)?;
    jobs(run).into_iter().find_map(|(known, job)| (known == id).then_some(job))
}

fn list_jobs(run: &Run, request: &Request) -> Response {
    let (repo_path, _) = request.path.rsplit_once("/actions/runs/").unwrap();
    let row = |(id, job): (usize, Job)| {
        json!({
            "id": id,
            "run_id": run.id,
            "name": job.name,
            "status": "completed",
            "conclusion": job.conclusion,
            "html_url": format!("{}/job/{id}", run_url(run)),
            "check_run_url": format!("http://{}{repo_path}/check-runs/{id}", request.header("host")),
            "steps": [
                {"number": 1, "name": "Set up job", "status": "completed", "conclusion": "success"},
                {"number": 2, "name": "Run make test", "status": "completed", "conclusion": job.conclusion},
            ],
        })
    };
    let rows: Vec<_> = jobs(run).into_iter().map(row).collect();
    let count = rows.len();
    page(request, rows, |rows| json!({"total_count": count, "jobs": rows}))
}

fn run_url(run: &Run) -> String {
    format!("https://github.example/{}/actions/runs/{}", run.repo, run.id)
}

pub(super) fn run_json(run: &Run) -> Value {
    let at = |seconds| (run.created + TimeDelta::seconds(seconds)).format("%FT%TZ").to_string();
    let status = match run.conclusion {
        Some(_) => "completed",
        None if run.is_unqueued => "requested",
        None => "in_progress",
    };
    json!({
        "id": run.id,
        "display_title": run.name,
        "path": path_of(&run.file),
        "head_branch": branch_of(&run.git_ref),
        "event": "workflow_dispatch",
        "run_attempt": run.reruns + 1,
        "status": status,
        "conclusion": run.conclusion,
        "created_at": at(0),
        "run_started_at": at(0),
        "updated_at": at(250),
        "html_url": run_url(run),
    })
}
