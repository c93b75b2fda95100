//! The readers against a scripted server on loopback.

#[path = "../../../tests/support/server.rs"]
#[allow(dead_code, reason = "these tests use a part of it")]
mod server;

use std::rc::Rc;
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};
use server::{Answer, Request, Response, Server};

use super::*;
use crate::config::host::HostSettings;
use crate::config::ini::Ini;
use crate::domain::finding::Level;
use crate::domain::repo::Host;
use crate::findings::example;
use crate::platform::Urgency;
use crate::store::Store;
use crate::time::Time;

const ASK: Ask = Ask { repo: "o/r", since: Time(0), urgency: Urgency::Background };

struct Scripted {
    client: Client,
    paths: Arc<Mutex<Vec<String>>>,
    _server: Server,
}

impl Scripted {
    /// `script` gets the path below the repository. Without an answer, the reply is 404.
    fn new(platform: Platform, script: impl Fn(&str, &Request) -> Option<Response> + Send + Sync + 'static) -> Self {
        let paths = Arc::new(Mutex::new(Vec::new()));
        let seen = paths.clone();
        let server = Server::start(None, move |request| {
            let path = request.path.trim_start_matches("/repos/o/r").trim_start_matches("/projects/o%2Fr");
            seen.lock().unwrap().push(path.to_owned());
            Answer::With(script(path, &request).unwrap_or(Response::new(404, "{}")))
        });
        let ini = format!("[h.example]\ntoken = scripted-token\napi_url = http://127.0.0.1:{}", server.port);
        let settings = HostSettings::read(&Ini::parse(&ini, "ini".as_ref()).unwrap(), "h.example").unwrap();
        let host = Host { section: "h.example".into(), platform, port: None };
        let client = Client::new(Rc::default(), Rc::new(Store::in_memory().unwrap()), &host, &settings).unwrap();
        Self { client, paths, _server: server }
    }

    fn asked(&self, part: &str) -> usize {
        self.paths.lock().unwrap().iter().filter(|path| path.contains(part)).count()
    }
}

fn ok(body: Value) -> Option<Response> {
    Some(Response::new(200, body))
}

fn with_next(body: Value) -> Option<Response> {
    Some(Response::new(200, body).header("link", "<?page=2>; rel=\"next\""))
}

fn check_job(id: u64, conclusion: &str) -> Value {
    json!({"conclusion": conclusion, "check_run_url": format!("http://127.0.0.1:1/repos/o/r/check-runs/{id}")})
}

fn annotation(line: u32) -> Value {
    json!({"path": "a.c", "start_line": line, "end_line": line, "annotation_level": "warning", "title": null, "message": "x"})
}

fn report_job(id: u64, kinds: &[&str]) -> Value {
    let artifacts: Vec<Value> = kinds.iter().map(|kind| json!({"file_type": kind, "size": 10})).collect();
    json!({"id": id, "name": format!("lint {id}"), "status": "success", "artifacts": artifacts})
}

fn report(line: u32) -> Option<Response> {
    ok(json!([{"description": "x", "severity": "minor", "location": {"path": "a.c", "lines": {"begin": line}}}]))
}

#[tokio::test]
async fn every_page_of_every_job_with_annotations_is_read() {
    let github = Scripted::new(Platform::GitHub, |path, request| match (path, request.param("page")) {
        ("/actions/runs/9/jobs", "") => with_next(json!({"jobs": [check_job(1, "success"), check_job(2, "success")]})),
        ("/actions/runs/9/jobs", _) => {
            ok(json!({"jobs": [check_job(3, "failure"), check_job(4, "success"), check_job(5, "skipped")]}))
        }
        ("/actions/runs/9", _) => ok(json!({"check_suite_id": 7})),
        ("/check-suites/7/check-runs", _) => {
            let row = |(id, count)| json!({"id": id, "output": {"annotations_count": count}});
            ok(json!({"check_runs": ([(1, 2), (2, 0), (4, 0)].map(row))}))
        }
        ("/check-runs/1/annotations", "1") => with_next(json!([annotation(1)])),
        ("/check-runs/1/annotations", "2") => ok(json!([annotation(2)])),
        ("/check-runs/3/annotations", _) => ok(json!([
            annotation(1),
            {"path": "a.c", "start_line": 0, "annotation_level": "failure", "title": "a.c#L0", "message": "y"},
        ])),
        _ => None,
    });
    let on_file = Finding { line: None, level: Level::Error, ..example("a.c", 0, "y") };
    let expected = [on_file, example("a.c", 1, "x"), example("a.c", 2, "x")];
    assert_eq!(github.client.findings(ASK, 9).await.unwrap(), expected);
    assert_eq!(github.asked("/annotations"), 3);
}

#[tokio::test]
async fn endless_annotations_end_at_the_limit_with_the_failed_job_read_first() {
    let github = Scripted::new(Platform::GitHub, |path, request| match path {
        "/actions/runs/9/jobs" => ok(json!({"jobs": [check_job(1, "success"), check_job(2, "failure")]})),
        _ => with_next(json!([annotation(request.param("page").parse().unwrap())])),
    });
    assert_eq!(github.client.findings(ASK, 9).await.unwrap().len(), MAX_READS);
    assert_eq!((github.asked("/check-runs/2/"), github.asked("/check-runs/1/")), (MAX_READS, 0));
}

#[tokio::test]
async fn a_refusal_names_the_cure_and_a_rate_limit_is_none() {
    let refusing = |platform, message: &'static str| {
        Scripted::new(platform, move |path, _| match path {
            "/actions/runs/9/jobs" => ok(json!({"jobs": [check_job(1, "failure")]})),
            _ => Some(Response::new(403, json!({"message": message}))),
        })
    };
    for (platform, cure) in [(Platform::GitHub, "fine-grained token"), (Platform::GitLab, "Developer role")] {
        let scripted = refusing(platform, "Resource not accessible");
        assert!(scripted.client.findings(ASK, 9).await.unwrap_err().problem.hint.contains(cure));
        assert!(scripted.client.can_read_findings(ASK).await.unwrap().unwrap().hint.contains(cure));
        assert!(refusing(platform, "API rate limit exceeded").client.can_read_findings(ASK).await.is_err());
        let allowing = Scripted::new(platform, |_, _| ok(json!({"check_runs": [{"id": 4}]})));
        assert_eq!(allowing.client.can_read_findings(ASK).await, Ok(None));
    }
}

#[tokio::test]
async fn reports_come_from_archives_by_type_and_from_child_pipelines() {
    let gitlab = Scripted::new(Platform::GitLab, |path, request| match path {
        "/pipelines/9/jobs" => ok(json!([
            report_job(1, &["archive", "codequality"]),
            report_job(2, &["codequality"]),
            report_job(3, &["archive", "trace"]),
            report_job(4, &["archive", "codequality"]),
        ])),
        "/pipelines/9/bridges" => {
            let bridge = |(id, project)| json!({"pipeline": {"id": 9, "project_id": 1}, "downstream_pipeline": {"id": id, "project_id": project}});
            ok(json!([(10, 1), (11, 2)].map(bridge)))
        }
        "/pipelines/10/jobs" => ok(json!([report_job(5, &["archive", "codequality"])])),
        "/jobs/1/artifacts/gl-code-quality-report.json" => report(1),
        "/jobs/2/artifacts" if request.param("file_type") == "codequality" => report(2),
        "/jobs/4/artifacts/gl-code-quality-report.json" => Some(Response::new(200, "[{")),
        "/jobs/5/artifacts/gl-code-quality-report.json" => report(5),
        _ => None,
    });
    assert_eq!(gitlab.client.findings(ASK, 9).await.unwrap(), [1, 2, 5].map(|line| example("a.c", line, "x")));
    assert_eq!((gitlab.asked("/jobs/3/"), gitlab.asked("/pipelines/11/")), (0, 0));
}

#[tokio::test]
async fn a_report_that_cannot_be_fetched_says_how_to_publish_it() {
    let storage = Scripted::new(Platform::GitLab, |_, _| report(1));
    let redirect = Response::new(302, "").header("location", storage.client.url("report", &[]));
    for reply in [redirect, Response::new(200, "PK\x03\x04"), Response::new(404, "{}")] {
        let gitlab = Scripted::new(Platform::GitLab, move |path, _| match path {
            "/pipelines/9/jobs" => ok(json!([report_job(1, &["archive", "codequality"])])),
            "/jobs/1/artifacts" => Some(reply.clone()),
            _ => None,
        });
        let error = gitlab.client.findings(ASK, 9).await.unwrap_err();
        assert_eq!(error.class, Class::Permanent);
        assert!(
            error.problem.message.contains("`lint 1`") && error.problem.hint.contains("artifacts:paths"),
            "{error}"
        );
    }
    assert_eq!(storage.asked(""), 0);
}
