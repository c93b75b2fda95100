//! The stand-in GitLab's branches, new merge requests, their pipelines, and commit statuses.

use serde_json::{Value, json};

use super::gitlab_pulls::request_json;
use super::pull_ci::{PullCi, PullRun, Refusal, Report};
use super::server::{Request, Response};
use super::world::{State, page, refusal};

pub fn answer(state: &mut State, request: &Request, repo: &str, path: &[&str]) -> Option<Response> {
    let text = |name: &str| request.body[name].as_str().unwrap_or_default();
    Some(match (request.method.as_str(), path) {
        ("POST", ["repository", "branches"]) => match state.make_branch(repo, text("branch"), text("ref")) {
            Ok(()) => Response::new(201, json!({"name": text("branch")})),
            Err(Refusal::Exists) => refusal(400, "Branch already exists"),
            Err(_) => refusal(400, &format!("Failed to create branch: invalid reference name '{}'", text("ref"))),
        },
        ("DELETE", ["repository", "branches", name]) if state.delete_branch(repo, name) => Response::new(204, ""),
        ("DELETE", ["repository", "branches", _]) => refusal(404, "404 Branch Not Found"),
        ("POST", ["merge_requests"]) => {
            match state.open_pull(
                repo,
                text("source_branch"),
                text("target_branch"),
                ["title", "description"].map(text),
            ) {
                Ok(pull) => Response::new(201, request_json(pull)),
                Err(Refusal::Exists) => {
                    refusal(409, "Another open merge request already exists for this source branch")
                }
                Err(_) => refusal(422, "The branch does not exist"),
            }
        }
        ("POST", ["pipelines", id, "cancel"]) if state.pull_ci.cancel(id) => Response::new(200, "{}"),
        ("GET", _) => read(&state.pull_ci, request, path)?,
        _ => return None,
    })
}

fn read(ci: &PullCi, request: &Request, path: &[&str]) -> Option<Response> {
    let job = |id: &str| ci.reports.iter().find(|job| job.id.to_string() == id);
    let rows: Vec<Value> = match path {
        ["merge_requests", number, "pipelines"] => {
            let is_listed = |run: &&PullRun| run.pull.to_string() == *number && run.trigger.is_none();
            ci.runs.iter().rev().filter(is_listed).map(|run| pipeline_json(ci, run)).collect()
        }
        ["pipelines", id, list] => {
            let run = ci.runs.iter().find(|run| run.id.to_string() == *id)?;
            let is_listed = |job: &&Report| child_of(ci, job).is_some() == (*list == "bridges");
            ci.jobs_of(run.id).filter(is_listed).map(|job| job_json(ci, job)).collect()
        }
        // The jobs of every pipeline but the children are among them.
        ["repository", "commits", commit, "statuses"] => {
            let runs = ci.runs.iter().filter(|run| run.commit == *commit && run.trigger.is_none());
            let jobs = runs.flat_map(|run| ci.jobs_of(run.id));
            jobs.chain(ci.statuses_of(commit)).map(|report| job_json(ci, report)).collect()
        }
        ["jobs", id] => return Some(Response::new(200, job_json(ci, job(id)?))),
        ["jobs", id, "artifacts"] => {
            let issue = |it: &Value| json!({"description": it["message"], "location": {"path": it["path"], "lines": {"begin": it["start_line"]}}});
            return Some(Response::new(200, job(id)?.annotations.iter().map(issue).collect::<Value>()));
        }
        _ => return None,
    };
    Some(page(request, rows, Value::Array))
}

fn word(state: &str) -> &str {
    match state {
        "pending" => "running",
        "failure" => "failed",
        "cancelled" => "canceled",
        same => same,
    }
}

fn ref_of(run: &PullRun) -> String {
    format!("refs/merge-requests/{}/head", run.pull)
}

fn pipeline_json(ci: &PullCi, run: &PullRun) -> Value {
    json!({
        "id": run.id,
        "project_id": 9,
        "ref": ref_of(run),
        "source": if run.trigger.is_some() { "parent_pipeline" } else { "merge_request_event" },
        "status": word(ci.state_of(run)),
        "web_url": format!("https://gitlab.example/pipelines/{}", run.id),
    })
}

fn child_of<'a>(ci: &'a PullCi, job: &Report) -> Option<&'a PullRun> {
    ci.runs.iter().find(|run| run.trigger == Some(job.id))
}

fn job_json(ci: &PullCi, job: &Report) -> Value {
    let run = ci.runs.iter().find(|run| Some(run.id) == job.run);
    let artifacts: Vec<Value> = job.annotations.iter().take(1).map(|_| json!({"file_type": "codequality"})).collect();
    json!({
        "id": job.id,
        "name": job.name,
        "status": word(job.state),
        "ref": run.map(ref_of).or(job.git_ref.clone()),
        "pipeline": run.map(|run| pipeline_json(ci, run)),
        "downstream_pipeline": child_of(ci, job).map(|run| pipeline_json(ci, run)),
        "allow_failure": job.may_fail,
        if run.is_some() { "web_url" } else { "target_url" }: job.url,
        "artifacts": artifacts,
    })
}
