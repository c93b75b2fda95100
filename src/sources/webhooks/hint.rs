//! Which run a platform's webhook is about. Any other kind of event gives `None`.

use serde::Deserialize;

use crate::domain::decide::RunHint;
use crate::domain::repo::Platform;

#[derive(Deserialize)]
struct Run {
    id: u64,
    status: Option<String>,
}

/// A `workflow_run` event, as JSON or as the form that GitHub sends by default.
pub fn of_github(body: &[u8]) -> serde_json::Result<Option<RunHint>> {
    #[derive(Deserialize)]
    struct Event {
        workflow_run: Option<Run>,
    }
    let form = body.starts_with(b"payload=").then(|| url::form_urlencoded::parse(body).next()).flatten();
    let event: Event = serde_json::from_slice(form.as_ref().map_or(body, |(_, json)| json.as_bytes()))?;
    Ok(event.workflow_run.map(|run| hint(Platform::GitHub, &run, &["completed"])))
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
    Ok(Some(hint(Platform::GitLab, &run, &["success", "failed", "canceled", "skipped", "manual"])))
}

fn hint(platform: Platform, run: &Run, ends: &[&str]) -> RunHint {
    RunHint { platform, run: run.id, has_ended: run.status.as_deref().is_some_and(|status| ends.contains(&status)) }
}
