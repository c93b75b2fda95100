//! Which run a platform's webhook is about. Any other kind of event gives `None`.
//!
//! What we have not dispatched may be a check of a temporary pull request, which is known by its commit.

use serde::Deserialize;

use crate::domain::decide::RunHint;
use crate::domain::pull_request::hint_key;
use crate::domain::repo::Platform;

/// A workflow run, a check run or a pipeline.
#[derive(Deserialize)]
struct Run {
    id: u64,
    status: Option<String>,
    #[serde(alias = "source")]
    event: Option<String>,
    #[serde(alias = "sha")]
    head_sha: Option<String>,
}

/// A `workflow_run`, `check_run` or `status` event, as JSON or as the form that GitHub sends by default.
pub fn of_github(body: &[u8]) -> serde_json::Result<Option<RunHint>> {
    #[derive(Deserialize)]
    struct Event {
        workflow_run: Option<Run>,
        check_run: Option<Run>,
        sha: Option<String>,
        state: Option<String>,
    }
    let form = body.starts_with(b"payload=").then(|| url::form_urlencoded::parse(body).next()).flatten();
    let event: Event = serde_json::from_slice(form.as_ref().map_or(body, |(_, json)| json.as_bytes()))?;
    let (platform, ends) = (Platform::GitHub, ["completed"]);
    Ok(match event {
        Event { workflow_run: Some(run), .. } => of_run(platform, &run, "workflow_dispatch", &ends),
        Event { check_run: Some(run), .. } => of_commit(platform, run.head_sha.as_deref(), run.has_ended(&ends)),
        Event { state: Some(state), sha, .. } => of_commit(platform, sha.as_deref(), state != "pending"),
        _ => None,
    })
}

/// A pipeline event.
pub fn of_gitlab(body: &[u8]) -> serde_json::Result<Option<RunHint>> {
    #[derive(Deserialize)]
    struct Kind {
        object_kind: Option<String>,
    }
    #[derive(Deserialize)]
    struct Event {
        object_attributes: Run,
    }
    if serde_json::from_slice::<Kind>(body)?.object_kind.as_deref() != Some("pipeline") {
        return Ok(None);
    }
    let run = serde_json::from_slice::<Event>(body)?.object_attributes;
    Ok(of_run(Platform::GitLab, &run, "api", &["success", "failed", "canceled", "skipped", "manual"]))
}

impl Run {
    fn has_ended(&self, ends: &[&str]) -> bool {
        self.status.as_deref().is_some_and(|status| ends.contains(&status))
    }
}

/// `dispatch` is the platform's word for how we start a run.
fn of_run(platform: Platform, run: &Run, dispatch: &str, ends: &[&str]) -> Option<RunHint> {
    if run.event.as_ref().is_some_and(|event| event != dispatch) {
        return of_commit(platform, run.head_sha.as_deref(), run.has_ended(ends));
    }
    Some(RunHint { platform, run: run.id, has_ended: run.has_ended(ends) })
}

fn of_commit(platform: Platform, commit: Option<&str>, has_ended: bool) -> Option<RunHint> {
    let commit = commit.filter(|_| has_ended)?.parse().ok()?;
    Some(RunHint { platform, run: hint_key(&commit), has_ended })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_form_gives_what_its_json_gives_however_that_is_damaged() {
        let mut random = fastrand::Rng::with_seed(11);
        let (mut read, mut refused) = (0, 0);
        for _ in 0..2000 {
            let (id, status) = (random.u64(..), random.choice(["completed", "queued", "failed"]).unwrap());
            let run = json!({"id": id, "status": status, "name": "a+b & c=%é"});
            let mut body =
                json!({"workflow_run": run, "object_kind": "pipeline", "object_attributes": run}).to_string();
            let told = |hint: Option<RunHint>| hint.map(|hint| (hint.run, hint.has_ended));
            assert_eq!(told(of_github(body.as_bytes()).unwrap()), Some((id, status == "completed")));
            assert_eq!(told(of_gitlab(body.as_bytes()).unwrap()), Some((id, status == "failed")));

            let place = body.floor_char_boundary(random.usize(..body.len()));
            body.insert_str(place, random.choice(["&", "%", "+", "\"", "{", "-", "99", "\0", " "]).unwrap());
            let form = url::form_urlencoded::Serializer::new(String::new()).append_pair("payload", &body).finish();
            let hint = of_github(body.as_bytes()).ok().map(told);
            assert_eq!(of_github(form.as_bytes()).ok().map(told), hint, "{body}");
            read += usize::from(hint.is_some());
            refused += usize::from(hint.is_none());
        }
        assert!(read > 200 && refused > 200, "{read} read, {refused} refused");
    }
}
