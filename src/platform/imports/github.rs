//! What importing asks GitHub.

use std::convert::identity;

use serde::{Deserialize, Serialize};

use super::{Review, Verdict};
use crate::http::{Class, RequestError, segment, unless_missing};
use crate::platform::access::content_of;
use crate::platform::github::url;
use crate::platform::pulls::PullRequest;
use crate::platform::pulls::github::Pull;
use crate::platform::{Ask, Client};
use crate::time::Time;

#[derive(Serialize, Deserialize)]
struct User {
    login: String,
}

pub async fn open_pull_requests(client: &Client, ask: Ask<'_>) -> Result<Vec<PullRequest>, RequestError> {
    // Oldest first, so that a new one shifts no other to another page.
    let url = url(client, ask.repo, "/pulls", &[("state", "open"), ("direction", "asc")]);
    let pulls: Vec<Pull> = client.list(ask, url, identity).await?;
    Ok(pulls.into_iter().map(PullRequest::from).collect())
}

pub async fn own_login(client: &Client, ask: Ask<'_>) -> Result<Option<String>, RequestError> {
    if let Some(claim) = client.app_claim()? {
        return client.installations.login(client, &claim).await.map(Some);
    }
    match client.get::<User>(ask, client.url("user", &[])).await {
        Err(error) if error.is(403) && error.class == Class::Permanent => Ok(None),
        user => Ok(Some(user?.login)),
    }
}

pub async fn may_write(client: &Client, ask: Ask<'_>, login: &str) -> Result<bool, RequestError> {
    /// Any other role is given as the one of these that it is based on.
    #[derive(Serialize, Deserialize)]
    struct Access {
        permission: String,
    }
    let url = url(client, ask.repo, &format!("/collaborators/{}/permission", segment(login)), &[]);
    let access = unless_missing(client.get::<Access>(ask, url).await)?;
    Ok(access.is_some_and(|access| matches!(access.permission.as_str(), "admin" | "maintain" | "write")))
}

pub async fn reviews(client: &Client, ask: Ask<'_>, number: u64) -> Result<Vec<Review>, RequestError> {
    #[derive(Serialize, Deserialize)]
    struct Row {
        user: Option<User>,
        state: String,
        body: Option<String>,
        commit_id: Option<String>,
        submitted_at: Option<String>,
    }
    let rows: Vec<Row> =
        client.list(ask, url(client, ask.repo, &format!("/pulls/{number}/reviews"), &[]), identity).await?;
    let review = |row: Row| {
        let verdict = match row.state.as_str() {
            "APPROVED" => Verdict::Approved,
            "CHANGES_REQUESTED" => Verdict::ChangesRequested,
            "DISMISSED" => Verdict::Dismissed,
            "COMMENTED" => Verdict::Commented,
            _ => return None,
        };
        let submitted = row.submitted_at.as_deref().and_then(Time::parse);
        Some(Review {
            author: row.user?.login,
            verdict,
            body: row.body.unwrap_or_default(),
            commit: row.commit_id,
            submitted,
        })
    };
    Ok(rows.into_iter().filter_map(review).collect())
}

pub async fn last_force_push(client: &Client, ask: Ask<'_>, number: u64) -> Result<Option<Time>, RequestError> {
    #[derive(Serialize, Deserialize)]
    struct Event {
        event: String,
        created_at: String,
    }
    let url = url(client, ask.repo, &format!("/issues/{number}/events"), &[]);
    let events: Vec<Event> = unless_missing(client.list(ask, url, identity).await)?.unwrap_or_default();
    let pushes = events.iter().filter(|event| event.event == "head_ref_force_pushed");
    Ok(pushes.map(|event| Time::parse(&event.created_at).unwrap_or(Time(i64::MAX))).max())
}

pub async fn file(client: &Client, ask: Ask<'_>, name: &str) -> Result<Option<Vec<u8>>, RequestError> {
    let url = url(client, ask.repo, &format!("/contents/{}", segment(name)), &[]);
    let reply = unless_missing(client.get_afresh(ask, url, None).await)?;
    reply.map(|reply| content_of(&reply.json("GitHub")?)).transpose()
}
