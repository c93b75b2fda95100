//! A stand-in for GitLab's REST API.

use regex::{Captures, Regex};
use serde_json::{Value, json};

use super::server::{Request, Response};
use super::world::{Repo, Run, State, TOKEN, describe, page, refusal};

/// The number of whichever project has been moved.
const MOVED_ID: &str = "9";

pub fn answer(state: &mut State, request: &Request, path: &[&str]) -> Response {
    if request.header("authorization") != format!("Bearer {TOKEN}") {
        return refusal(401, "401 Unauthorized");
    }
    let ["projects", name, rest @ ..] = path else { return refusal(404, "404 Not Found") };
    let name = if *name == MOVED_ID { state.repos.values().find_map(|repo| repo.moved_to).unwrap() } else { name };
    let Some(repo) = state.repos.get(name).cloned() else { return refusal(404, "404 Project Not Found") };
    let found = match (request.method.as_str(), rest) {
        ("GET", _) if repo.moved_to.is_some() => {
            let query = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(&request.query).finish();
            Some(
                refusal(301, "Moved")
                    .header("location", format!("/gitlab/api/v4/projects/{MOVED_ID}/{}?{query}", rest.join("/"))),
            )
        }
        _ if repo.moved_to.is_some() => Some(refusal(405, "Non GET methods are not allowed for moved projects")),
        ("GET", []) => Some(describe(&repo, json!({"id": 9}))),
        ("GET", ["repository", "tree"])
            if request.param("path") == ".gitlab/workflows" && !repo.workflows.is_empty() =>
        {
            let entry =
                |file: &str| json!({"name": file, "type": if file.starts_with("folder") { "tree" } else { "blob" }});
            Some(page(request, repo.workflows.iter().map(|workflow| entry(&workflow.file)).collect(), Value::Array))
        }
        ("GET", ["repository", "commits", sha]) => (!repo.is_behind).then(|| Response::new(200, json!({"id": sha}))),
        ("GET", ["repository", "commits", _, "refs"]) => {
            Some(Response::new(200, json!([{"type": "branch", "name": if repo.is_behind { "other" } else { "main" }}])))
        }
        ("POST", ["pipeline"]) => Some(start(state, request, name, &repo)),
        ("GET", ["pipelines"]) => {
            let runs = state.runs.iter().rev().filter(|run| run.repo == name);
            Some(page(request, runs.take(1000).map(pipeline_json).collect(), Value::Array))
        }
        (_, ["pipelines", id, rest @ ..]) => state.run(id).map(|run| {
            if rest == ["cancel"] {
                run.conclusion.get_or_insert("canceled");
            }
            let failed = run.failed_jobs.iter().map(|name| json!({"name": name, "status": "failed"}));
            let jobs: Value =
                failed.chain([json!({"name": "may fail", "status": "failed", "allow_failure": true})]).collect();
            Response::new(200, if rest == ["jobs"] { jobs } else { pipeline_json(run) })
        }),
        _ => None,
    };
    found.unwrap_or_else(|| refusal(404, "404 Not Found"))
}

fn start(state: &mut State, request: &Request, name: &str, repo: &Repo) -> Response {
    let reference = Regex::new(r"\$\$|\$\{?\w+\}?").unwrap();
    let expand = |text: &str| {
        reference.replace_all(text, |it: &Captures| if &it[0] == "$$" { "$" } else { "SECRET" }).into_owned()
    };
    let variable = |pair: &Value| (pair["key"].as_str().unwrap().to_owned(), expand(pair["value"].as_str().unwrap()));
    let variables = request.body["variables"].as_array();
    let values: std::collections::BTreeMap<_, _> = match variables {
        Some(variables) => variables.iter().map(variable).collect(),
        None => serde_json::from_value(request.body["inputs"].clone()).unwrap(),
    };
    let workflow = repo.workflows.iter().find(|workflow| workflow.file == values["GERRIT_WORKFLOW"]).unwrap();
    let is_forbidden =
        variables.is_some() && repo.facts["ci_pipeline_variables_minimum_override_role"] == "no_one_allowed";
    match workflow.refusal.or(is_forbidden.then_some("Insufficient permissions to set pipeline variables")) {
        Some(why) => Response::new(400, json!({"message": {"base": [why]}})),
        None => Response::new(
            201,
            pipeline_json(state.start(name, workflow, request.body["ref"].as_str().unwrap(), values)),
        ),
    }
}

fn pipeline_json(run: &Run) -> Value {
    json!({
        "id": run.id,
        "name": run.name,
        "status": run.conclusion.unwrap_or("running"),
        "created_at": run.created.to_rfc3339(),
        "web_url": format!("https://gitlab.example/{}/-/pipelines/{}", run.repo, run.id),
    })
}
