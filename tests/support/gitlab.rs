//! A stand-in for GitLab's REST API.

use std::collections::BTreeMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chrono::TimeDelta;
use regex::{Captures, Regex};
use serde_json::{Value, json};

use super::repo::{Repo, Role, Workflow, branch_of};
use super::run::{Job, Run};
use super::server::{Request, Response};
use super::world::{State, TOKEN, has_wanted_status, page, refusal};
use super::{gitlab_pull_ci, gitlab_pulls};

/// The number of whichever project has been moved.
const MOVED_ID: &str = "9";
const VARIABLES_ROLE: &str = "ci_pipeline_variables_minimum_override_role";

pub fn answer(state: &mut State, request: &Request, path: &[&str]) -> Response {
    if request.header("authorization") != format!("Bearer {TOKEN}") {
        return refusal(401, "401 Unauthorized");
    }
    if let Some(response) = super::imports::on_gitlab(state, request, path) {
        return response;
    }
    let ["projects", name, rest @ ..] = path else { return refusal(404, "404 Not Found") };
    let name = if *name == MOVED_ID { state.repos.values().find_map(|repo| repo.moved_to).unwrap() } else { name };
    let Some(repo) = state.repos.get(name).cloned() else { return refusal(404, "404 Project Not Found") };
    if let Some(response) = gitlab_pull_ci::answer(state, request, name, rest) {
        return response;
    }
    if repo.moved_to.is_none()
        && let Some(response) = gitlab_pulls::answer(state, request, name, rest)
    {
        return response;
    }
    let found = match (request.method.as_str(), rest) {
        ("GET", _) if repo.moved_to.is_some() => {
            let query = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(&request.query).finish();
            Some(
                refusal(301, "Moved")
                    .header("location", format!("/gitlab/api/v4/projects/{MOVED_ID}/{}?{query}", rest.join("/"))),
            )
        }
        _ if repo.moved_to.is_some() => Some(refusal(405, "Non GET methods are not allowed for moved projects")),
        ("GET", []) => Some(describe(&repo)),
        ("GET", ["repository", rest @ ..]) => look_in_git(&repo, request, rest),
        ("POST", ["pipeline"]) => Some(start(state, request, name, &repo)),
        ("GET", ["pipelines"]) => {
            let is_wanted =
                |run: &&Run| run.repo == name && ["", branch_of(&run.git_ref)].contains(&request.param("ref"));
            let runs = state.runs.iter().rev().filter(is_wanted).map(pipeline_json);
            Some(page(request, runs.filter(|row| has_wanted_status(request, row)).take(1000).collect(), Value::Array))
        }
        ("GET", ["pipelines", id, "bridges"]) => {
            let run = state.runs.iter().find(|run| run.id.to_string() == *id);
            run.map(|run| page(request, jobs_json(run, true, &state.runs), Value::Array))
        }
        (_, ["pipelines", id, rest @ ..]) => state.run(id).and_then(|run| in_pipeline(run, request, rest)),
        _ => None,
    };
    found.unwrap_or_else(|| refusal(404, "404 Not Found"))
}

fn describe(repo: &Repo) -> Response {
    let permissions = json!({"project_access": {"access_level": repo.role as u8}, "group_access": null});
    let mut project = repo.describe(json!({"id": 9, "permissions": permissions}));
    if repo.role < Role::Maintainer {
        project.as_object_mut().unwrap().remove(VARIABLES_ROLE);
    }
    Response::new(200, project)
}

fn look_in_git(repo: &Repo, request: &Request, path: &[&str]) -> Option<Response> {
    let found = match path {
        ["tree"] => {
            let workflows = repo.workflows_on(request.param("ref"));
            if request.param("path") != ".gitlab/workflows" || workflows.is_empty() {
                return Some(refusal(404, "404 Tree Not Found"));
            }
            let entry = |it: &&Workflow| json!({"name": it.file, "type": if it.file.starts_with("folder") { "tree" } else { "blob" }});
            return Some(page(request, workflows.iter().map(entry).collect(), Value::Array));
        }
        ["files", path] => {
            let workflow = repo.workflow_on(request.param("ref"), path.strip_prefix(".gitlab/workflows/")?)?;
            json!({"file_path": path, "encoding": "base64", "content": STANDARD.encode(&workflow.text)})
        }
        ["branches", branch] if repo.has_branch(branch) => {
            let is_protected = repo.protected_branches.contains(branch);
            json!({
                "name": branch,
                "protected": is_protected,
                "can_push": repo.role >= if is_protected { Role::Maintainer } else { Role::Developer },
                "developers_can_merge": is_protected && repo.developers_can_merge,
            })
        }
        ["branches", _] => return Some(refusal(404, "404 Branch Not Found")),
        ["commits", sha] if repo.has_commit(sha) => json!({"id": sha}),
        ["commits", _] => return Some(refusal(404, "404 Commit Not Found")),
        ["commits", sha, "refs"] => {
            json!([{"type": "branch", "name": if repo.branch_holds("main", sha) { "main" } else { "other" }}])
        }
        _ => return None,
    };
    Some(Response::new(200, found))
}

/// Puts `SECRET` for each `$NAME`, `${NAME}` and `%NAME%`. `$$` gives one `$`, but `%%` stays as it is.
fn expand(text: &str) -> String {
    let reference = Regex::new(r"\$\$|%%|\$\{?\w+\}?|%[A-Za-z_]\w*%").unwrap();
    let replace = |found: &Captures| match &found[0] {
        "$$" => "$",
        "%%" => "%%",
        _ => "SECRET",
    };
    reference.replace_all(text, replace).into_owned()
}

fn start(state: &mut State, request: &Request, name: &str, repo: &Repo) -> Response {
    if repo.role < Role::Developer {
        return refusal(403, "403 Forbidden");
    }
    let git_ref = request.body["ref"].as_str().unwrap();
    let variable = |pair: &Value| (pair["key"].as_str().unwrap().to_owned(), expand(pair["value"].as_str().unwrap()));
    let variables = request.body["variables"].as_array();
    let values: BTreeMap<_, _> = match variables {
        Some(variables) => variables.iter().map(variable).collect(),
        None => serde_json::from_value(request.body["inputs"].clone()).unwrap(),
    };
    match admit(repo, branch_of(git_ref), &values["GERRIT_WORKFLOW"], variables.is_some()) {
        Ok(workflow) => {
            let run = state.start(name, workflow, git_ref, values);
            // An input is pasted into the name as it is, and the name is then expanded.
            if variables.is_none() {
                run.name = expand(&run.name);
            }
            Response::new(201, pipeline_json(run))
        }
        Err(why) => Response::new(400, json!({"message": {"base": [why]}})),
    }
}

/// The workflow to run, or the words of the refusal.
fn admit<'a>(repo: &'a Repo, branch: &str, file: &str, has_variables: bool) -> Result<&'a Workflow, String> {
    let may_set_variables = match repo.facts[VARIABLES_ROLE].as_str() {
        Some("no_one_allowed") => false,
        Some("owner") => repo.role >= Role::Owner,
        Some("maintainer") => repo.role >= Role::Maintainer,
        _ => true,
    };
    let may_merge = repo.role >= Role::Maintainer || repo.developers_can_merge;
    if has_variables && !may_set_variables {
        return Err("Insufficient permissions to set pipeline variables".into());
    } else if !repo.has_branch(branch) {
        return Err("Reference not found".into());
    } else if repo.protected_branches.contains(&branch) && !may_merge {
        return Err(format!("You do not have sufficient permission to run a pipeline on '{branch}'."));
    } else if repo.is_over_job_limit {
        return Err("Project exceeded the allowed number of jobs in active pipelines. Retry later.".into());
    }
    let workflow =
        repo.workflow_on(branch, file).ok_or(format!("Local file `.gitlab/workflows/{file}` does not exist!"))?;
    workflow.refusal.map_or(Ok(workflow), |why| Err(why.into()))
}

fn in_pipeline(run: &mut Run, request: &Request, path: &[&str]) -> Option<Response> {
    match path {
        [] => Some(Response::new(200, pipeline_json(run))),
        ["cancel"] => {
            if matches!(run.conclusion, None | Some("manual")) {
                run.conclusion = Some("canceled");
            }
            Some(Response::new(200, pipeline_json(run)))
        }
        ["jobs"] => Some(page(request, jobs_json(run, false, &[]), Value::Array)),
        _ => None,
    }
}

fn jobs_json(run: &Run, bridges: bool, pipelines: &[Run]) -> Vec<Value> {
    let row = |(id, job): &(usize, Job)| {
        json!({
            "id": id,
            "name": job.name,
            "status": job.conclusion,
            "allow_failure": job.may_fail,
            "web_url": format!("https://gitlab.example/{}/-/jobs/{id}", run.repo),
            "pipeline": pipeline_json(run),
            "downstream_pipeline": pipelines.iter().find(|it| Some(it.id) == job.child).map(pipeline_json),
        })
    };
    let jobs = run.all_jobs("failed", Job { may_fail: true, ..Job::new("may fail", "failed") });
    jobs.iter().filter(|(_, job)| job.is_bridge == bridges).map(row).collect()
}

pub(super) fn pipeline_json(run: &Run) -> Value {
    let at = |seconds| (run.created + TimeDelta::seconds(300 * run.reruns + seconds)).to_rfc3339();
    let finished = run.conclusion.filter(|status| *status != "manual").map(|_| at(250));
    json!({
        "id": run.id,
        "project_id": 9,
        "name": run.name,
        "ref": branch_of(&run.git_ref),
        "source": "api",
        "status": run.conclusion.unwrap_or("running"),
        "created_at": run.created.to_rfc3339(),
        "updated_at": finished.clone().unwrap_or(at(0)),
        "finished_at": finished,
        "web_url": format!("https://gitlab.example/{}/-/pipelines/{}", run.repo, run.id),
    })
}
