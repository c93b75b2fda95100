//! Asking a source for its workflows, and its mirror for the commit.

use std::time::Duration;

use super::task::{Task, incomplete};
use super::{Mode, Setup};
use crate::clock;
use crate::domain::decide::{Discovered, Input, Waiting};
use crate::domain::lookup::{Listing, Replication};
use crate::domain::names::is_required;
use crate::domain::request::Discovery;
use crate::domain::route::{Route, Source};
use crate::domain::selection::verify_files;
use crate::http::{Class, RequestError};
use crate::platform::{Client, Urgency};
use crate::time::SECOND;

pub async fn discover(task: Task<'_>, setup: &Setup, source: &Source) -> Result<(), RequestError> {
    let request = task.request()?;
    let discovery = request.discoveries.iter().find(|it| it.route.source == *source).ok_or_else(incomplete)?;
    let (route, repo, dispatch) = (discovery.route.clone(), source.repo(), &setup.settings().dispatch);
    let waiting = Waiting {
        for_replication: if matches!(setup.mode, Mode::Worker) { dispatch.replication_wait } else { Duration::ZERO },
        give_up_after: dispatch.give_up_after,
    };
    let asked = task.fresh_since();
    let (listing, replication) = match &setup.mode {
        Mode::Offline(workflows) => {
            // One folder stands in for both repositories.
            let is_own = source.required.is_none();
            let workflows = workflows.iter().filter(|it| is_own || is_required(&it.file)).cloned().collect();
            let branch = if is_own { route.branch.clone() } else { "<default>".into() };
            (Some(Listing::Found { workflows, branch }), Replication::NotAsked)
        }
        _ => ask_platform(&task, setup, discovery, waiting).await?,
    };
    if let Some(Listing::Found { workflows, .. }) = &listing {
        task.store.set_listed(&repo, &verify_files(workflows, &route))?;
    }
    let is_named = source.required.is_some() && setup.settings().host(&repo.host)?.names_required_repo();
    let is_expected = is_named || task.store.last_listed(&repo)?.is_some();
    let event = request.id;
    let discovered = Discovered { event, route, asked, listing, replication, is_expected, waiting };
    task.finish(Some(Input::Discovered(Box::new(discovered))))
}

async fn ask_platform(
    task: &Task<'_>,
    setup: &Setup,
    discovery: &Discovery,
    waiting: Waiting,
) -> Result<(Option<Listing>, Replication), RequestError> {
    let (route, repo) = (&discovery.route, discovery.route.source.repo());
    let client = setup.client(&repo.host)?;
    let _share = client.share(&repo.path, &task.state.owner).await;
    let branch = Some(route.branch.as_str()).filter(|_| route.source.required.is_none());
    let list = client.workflows(task.ask(&repo.path, Urgency::Dispatch), branch);
    let replication = replication(task, setup, &client, route);
    if !discovery.needs_listing(task.request()?.released, waiting, clock::now()) {
        let replication = replication.await?;
        let listing = if replication == Replication::Lacking { None } else { Some(list.await?) };
        return Ok((listing, replication));
    }
    // Side by side saves a round trip. Where there is no repository, the commit does not matter.
    match tokio::join!(list, replication) {
        (Ok(Listing::NoRepository), _) => Ok((Some(Listing::NoRepository), Replication::NotAsked)),
        (listing, replication) => Ok((Some(listing?), replication?)),
    }
}

/// From a shell nobody waits for the answer, but a vote must still know it.
async fn replication(
    task: &Task<'_>,
    setup: &Setup,
    client: &Client,
    route: &Route,
) -> Result<Replication, RequestError> {
    let matters = match setup.mode {
        Mode::Worker => true,
        Mode::Foreground => task.state.policy.votes,
        _ => false,
    };
    let limit = setup.settings().dispatch.replication_wait;
    let Some(awaited) = route.awaited.as_ref().filter(|_| matters && !limit.is_zero()) else {
        return Ok(Replication::NotAsked);
    };
    let (now, released) = (clock::now(), task.request()?.released);
    // The last look of a wait decides whether the runs count, so it is a real one.
    let must_ask = now.since(task.state.hinted_at) < SECOND || now >= released + limit;
    match client.has(task.ask(&route.source.mirror.path, Urgency::Dispatch), awaited, must_ask).await {
        Ok(true) => Ok(Replication::Done),
        Ok(false) => Ok(Replication::Lacking),
        Err(error) if error.class == Class::Permanent => Ok(Replication::CannotTell(error.problem)),
        Err(error) => Err(error),
    }
}
