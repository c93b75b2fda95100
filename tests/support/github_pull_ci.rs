//! The stand-in GitHub's branches, new pull requests, commit statuses, check runs and check suites.

use serde_json::{Value, json};

use super::github_pulls::pull_json;
use super::pull_ci::{PullCi, PullRun, Refusal, Report};
use super::server::{Request, Response};
use super::world::{State, page, refusal};

pub fn answer(state: &mut State, request: &Request, repo: &str, path: &[&str]) -> Option<Response> {
    let text = |name: &str| request.body[name].as_str().unwrap_or_default();
    let invalid = |error: Value| Response::new(422, json!({"message": "Validation Failed", "errors": [error]}));
    Some(match (request.method.as_str(), path) {
        ("POST", ["git", "refs"]) => {
            match state.make_branch(repo, text("ref").strip_prefix("refs/heads/")?, text("sha")) {
                Ok(()) => Response::new(201, json!({"ref": text("ref")})),
                Err(Refusal::Exists) => refusal(422, "Reference already exists"),
                Err(_) => refusal(422, "Object does not exist"),
            }
        }
        ("DELETE", ["git", "refs", "heads", name @ ..]) if state.delete_branch(repo, &name.join("/")) => {
            Response::new(204, "")
        }
        ("DELETE", ["git", "refs", ..]) => refusal(422, "Reference does not exist"),
        ("POST", ["pulls"]) => match state.open_pull(repo, text("head"), text("base"), ["title", "body"].map(text)) {
            Ok(pull) => Response::new(201, pull_json(pull)),
            Err(Refusal::Exists) => invalid(json!({"code": "custom", "message": "A pull request already exists."})),
            Err(Refusal::NoBase) => invalid(json!({"field": "base", "code": "invalid"})),
            Err(_) => invalid(json!({"field": "head", "code": "invalid"})),
        },
        ("GET", ["commits", _, "check-runs" | "check-suites"]) if state.github.forbids_annotations => {
            refusal(403, "Resource not accessible by personal access token")
        }
        ("GET", ["commits", commit, list]) => list_results(&state.pull_ci, request, commit, list)?,
        ("GET", ["check-runs", id, "annotations"]) => {
            let job = state.pull_ci.reports.iter().find(|job| job.id.to_string() == *id)?;
            page(request, job.annotations.clone(), Value::Array)
        }
        ("GET", ["actions", "runs"]) if request.has_param("head_sha") => {
            let is_wanted =
                |run: &&PullRun| run.commit == request.param("head_sha") && run.branch == request.param("branch");
            let rows = state.pull_ci.runs.iter().filter(is_wanted).map(|run| run_json(&state.pull_ci, run));
            page(request, rows.collect(), |rows| json!({"workflow_runs": rows}))
        }
        ("POST", ["actions", "runs", id, "cancel"]) if state.pull_ci.cancel(id) => Response::new(202, "{}"),
        _ => return None,
    })
}

fn list_results(ci: &PullCi, request: &Request, commit: &str, list: &str) -> Option<Response> {
    let runs = ci.runs.iter().filter(|run| run.commit == commit);
    let status = |it: &Report| json!({"id": it.id, "context": it.name, "state": it.state, "target_url": it.url});
    let (key, rows): (_, Vec<Value>) = match list {
        "status" => ("statuses", ci.statuses_of(commit).into_iter().map(status).collect()),
        "statuses" => {
            let all = ci.reports.iter().rev().filter(|report| report.commit == commit && report.run.is_none());
            return Some(page(request, all.map(status).collect(), Value::Array));
        }
        "check-runs" => ("check_runs", runs.flat_map(|run| ci.jobs_of(run.id)).map(check_run_json).collect()),
        "check-suites" => {
            let idle = json!({"id": 1, "status": "queued", "latest_check_runs_count": 0, "app": {"slug": "idle"}});
            ("check_suites", runs.map(|run| run_json(ci, run)).chain([idle]).collect())
        }
        _ => return None,
    };
    Some(page(request, rows, |rows| json!({key: rows})))
}

fn with_state(mut row: Value, state: &str) -> Value {
    let has_ended = !matches!(state, "pending" | "manual");
    row["status"] = match state {
        "pending" => "in_progress",
        "manual" => "waiting",
        _ => "completed",
    }
    .into();
    row["conclusion"] = json!(has_ended.then_some(state));
    row
}

/// As a workflow run, and as its check suite.
fn run_json(ci: &PullCi, run: &PullRun) -> Value {
    let row = json!({
        "id": run.id,
        "check_suite_id": run.id,
        "name": ".github/workflows/ci.yml",
        "workflow_id": 1,
        "event": if run.is_of_push { "push" } else { "pull_request" },
        "head_branch": run.branch,
        "html_url": format!("https://github.example/runs/{}", run.id),
        "latest_check_runs_count": ci.jobs_of(run.id).count(),
        "app": {"slug": "github-actions"},
    });
    with_state(row, ci.state_of(run))
}

fn check_run_json(job: &Report) -> Value {
    let row = json!({
        "id": job.id,
        "name": job.name,
        "html_url": job.url,
        "started_at": "2026-01-01T00:00:00Z",
        "completed_at": (job.state != "pending").then_some("2026-01-01T00:01:10Z"),
        "check_suite": {"id": job.run},
        "output": {"annotations_count": job.annotations.len()},
    });
    with_state(row, job.state)
}
