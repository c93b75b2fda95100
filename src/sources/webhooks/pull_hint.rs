//! Which pull request a platform's webhook is about: one that was updated, reviewed or commented on.

use serde::Deserialize;
use serde::de::IgnoredAny;

use crate::domain::repo::Platform;

pub struct PullHint {
    pub platform: Platform,
    pub repo: String,
    pub number: u64,
}

/// The fields of both platforms' events.
#[derive(Deserialize)]
struct Event {
    repository: Option<Repository>,
    pull_request: Option<Item>,
    issue: Option<Item>,
    object_kind: Option<String>,
    project: Option<Repository>,
    object_attributes: Option<Item>,
    merge_request: Option<Item>,
}

#[derive(Deserialize)]
struct Repository {
    #[serde(alias = "path_with_namespace")]
    full_name: Option<String>,
}

#[derive(Deserialize)]
struct Item {
    #[serde(alias = "iid")]
    number: Option<u32>,
    /// GitHub tells of a comment on a pull request as of one on an issue that has this.
    pull_request: Option<IgnoredAny>,
}

/// `None` for any other event, and for what cannot be read.
pub fn of(platform: Platform, body: &[u8]) -> Option<PullHint> {
    let form = body.starts_with(b"payload=").then(|| url::form_urlencoded::parse(body).next()).flatten();
    let event: Event = serde_json::from_slice(form.as_ref().map_or(body, |(_, json)| json.as_bytes())).ok()?;
    let (repository, item) = match (platform, event.object_kind.as_deref()) {
        (Platform::GitHub, _) => {
            (event.repository, event.pull_request.or(event.issue.filter(|issue| issue.pull_request.is_some())))
        }
        (Platform::GitLab, Some("merge_request")) => (event.project, event.object_attributes),
        (Platform::GitLab, Some("note")) => (event.project, event.merge_request),
        (Platform::GitLab, _) => return None,
    };
    Some(PullHint { platform, repo: repository?.full_name?, number: item?.number?.into() })
}
