//! A stand-in for GitHub's REST API.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use chrono::{TimeDelta, Utc};
use ring::signature::{RSA_PKCS1_2048_8192_SHA256, UnparsedPublicKey};
use serde_json::{Value, json};

use super::server::{Request, Response};
use super::world::{Run, State, TOKEN, describe, page, refusal};

#[derive(Default)]
pub struct App {
    pub public_key: Vec<u8>,
    pub token_minutes: i64,
    /// An installation's id is its place here.
    pub owners: Vec<&'static str>,
    /// Each token, with its owner.
    pub issued: Vec<(String, &'static str)>,
}

pub fn answer(state: &mut State, request: &Request, server: &str, path: &[&str]) -> Response {
    let token = request.header("authorization").rsplit(' ').next().unwrap();
    if request.header("user-agent").is_empty() {
        return refusal(403, "Please make sure your request has a User-Agent header");
    }
    if let (Some(app), ["app", ..] | ["repos", _, _, "installation"]) = (&mut state.app, path) {
        return as_app(app, token, path);
    }
    let is_installed = |(known, owner): &(String, &str)| known == token && path.get(1) == Some(owner);
    if token != TOKEN && !state.app.iter().flat_map(|app| &app.issued).any(is_installed) {
        return refusal(401, "Bad credentials");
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
            Response::new(201, json!({"token": token, "expires_at": expiry.to_rfc3339()}))
        }
        _ => Response::new(200, json!({"id": 77})),
    }
}

fn in_repo(state: &mut State, request: &Request, server: &str, name: &str, path: &[&str]) -> Response {
    let Some(repo) = state.repos.get(name) else { return refusal(404, "Not Found") };
    if let Some(new) = repo.moved_to {
        let status = if request.method == "GET" { 301 } else { 307 };
        return refusal(status, "Moved Permanently").header("location", request.path.replace(name, new));
    }
    let workflow = |id: &str| repo.workflows.get(id.parse::<usize>().ok()?).cloned();
    let found = match path {
        [] => Some(describe(repo, json!({"full_name": name}))),
        ["actions", "workflows"] => {
            let rows = repo.workflows.iter().enumerate().map(|(id, workflow)| {
                let path =
                    if workflow.file.contains('/') { "" } else { ".github/workflows/" }.to_owned() + &workflow.file;
                let state = if workflow.is_disabled { "disabled_manually" } else { "active" };
                // The Python package needs each of these fields.
                json!({"id": id, "name": workflow.file, "path": path, "state": state,
                       "node_id": "", "created_at": "", "updated_at": "", "url": "", "html_url": "", "badge_url": ""})
            });
            Some(page(request, rows.collect(), |rows| json!({"total_count": repo.workflows.len(), "workflows": rows})))
        }
        ["actions", "workflows", id, "dispatches"] => workflow(id).map(|workflow| {
            let asks_for_id = request.body.get("return_run_details").is_some();
            if server == "ghes" && asks_for_id {
                return refusal(422, "Invalid request.\n\n\"return_run_details\" is not a permitted key.");
            }
            if let Some(why) = workflow.refusal {
                return refusal(422, why);
            }
            let inputs = serde_json::from_value(request.body["inputs"].clone()).unwrap();
            let run = state.start(name, &workflow, request.body["ref"].as_str().unwrap(), inputs);
            let details = json!({"workflow_run_id": run.id, "html_url": run_json(run)["html_url"]});
            if asks_for_id { Response::new(200, details) } else { Response::new(204, "") }
        }),
        ["actions", "workflows", id, "runs"] => workflow(id).map(|workflow| {
            let runs = state.runs.iter().rev().filter(|run| run.repo == name && run.file == workflow.file);
            page(request, runs.take(1000).map(run_json).collect(), |rows| json!({"workflow_runs": rows}))
        }),
        ["actions", "runs", id, rest @ ..] => state.run(id).map(|run| match rest {
            ["cancel"] if run.conclusion.is_some() => refusal(409, "Cannot cancel a workflow run that is completed."),
            ["cancel"] => {
                run.conclusion = Some("cancelled");
                Response::new(202, "{}")
            }
            ["jobs"] => {
                let failed = run.failed_jobs.iter().map(|name| json!({"name": name, "conclusion": "failure"}));
                let jobs = failed.chain([json!({"name": "sound job", "conclusion": "success"})]);
                page(request, jobs.collect(), |rows| json!({"jobs": rows}))
            }
            _ => Response::new(200, run_json(run)),
        }),
        // The match is by prefix, so patch set 1 also finds 10.
        ["git", "matching-refs", rest @ ..] => {
            let suffix = if repo.is_behind { "0" } else { "" };
            Some(Response::new(200, json!([{"ref": format!("refs/{}{suffix}", rest.join("/"))}])))
        }
        // A change's commit is in the mirror long before it is on the branch.
        ["compare", ..] => Some(Response::new(200, json!({"status": if repo.is_behind { "ahead" } else { "behind" }}))),
        ["contents", ".github", "workflows", file] => {
            let workflow = repo.workflows.iter().find(|workflow| workflow.file == *file);
            workflow.map(|workflow| Response::new(200, json!({"content": STANDARD.encode(&workflow.text) + "\n"})))
        }
        _ => None,
    };
    found.unwrap_or_else(|| refusal(404, "Not Found"))
}

fn run_json(run: &Run) -> Value {
    let at = |seconds| (run.created + TimeDelta::seconds(seconds)).format("%FT%TZ").to_string();
    json!({
        "id": run.id,
        "display_title": run.name,
        "status": if run.conclusion.is_some() { "completed" } else { "in_progress" },
        "conclusion": run.conclusion,
        "created_at": at(0),
        "run_started_at": at(0),
        "updated_at": at(250),
        "html_url": format!("https://github.example/{}/actions/runs/{}", run.repo, run.id),
    })
}
