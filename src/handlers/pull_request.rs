//! Planning, opening and polling a temporary pull request. What is about to be made is on disk before it is sent.

use super::Setup;
use super::admit::Notes;
use super::start::{look_if_due, not_started};
use super::task::{Task, ask_now, incomplete};
use crate::clock;
use crate::config::mirrors::Mirror;
use crate::domain::attempt::{Attempt, AttemptId, AttemptState};
use crate::domain::decide::{Admission, Input, Level, Opening, PullLook, Rival};
use crate::domain::event::Revision;
use crate::domain::lookup::Dispatch;
use crate::domain::pull_request::{Plan, Standing, TemporaryPull, Tidying, hint_key};
use crate::domain::route::Awaited;
use crate::domain::rules::Rules;
use crate::domain::trigger::Trigger;
use crate::http::RequestError;
use crate::platform::pulls::{PullRequest, PullState};
use crate::platform::{Client, Urgency};
use crate::problem::Problem;
use crate::report;
use crate::store::Stored;

/// Adds a pull request to each route that is to have one.
pub fn plan(
    setup: &Setup,
    rules: &Rules,
    mirrors: &[Mirror],
    admission: &mut Admission,
    notes: &mut Notes,
) -> Result<(), Problem> {
    let never_verifies = |it: &Trigger| it.command.is_some() || (it.merges() && it.filters.len() == 1);
    if !admission.trigger.as_ref().is_some_and(never_verifies) {
        rules.require_trust_rule()?;
    }
    let subject = admission.look.found.facts().map_or("", |facts| &facts.subject);
    let mut wording = report::pull_request::Wording::new(&setup.settings().report, &admission.notice);
    let (title, body) = wording.title_and_body(subject);
    notes.extend(wording.complaints().map(|text| (Level::Warning, text)));
    for route in admission.routes.iter_mut().filter(|route| route.source.required.is_none()) {
        let Some(repo) = rules.pull_request_place(&route.source.mirror, mirrors) else { continue };
        let replicated_branch = match &route.awaited {
            Some(Awaited::Ref { name, .. }) if repo == route.source.mirror => name.strip_prefix("refs/heads/"),
            _ => None,
        };
        route.pull_request = Some(Box::new(Plan {
            repo,
            replicated_branch: replicated_branch.map(String::from),
            title: title.clone(),
            body: body.clone(),
            waiting: rules.waiting_rule(),
        }));
    }
    Ok(())
}

/// An attempt as it is now, with its pull request and its commit.
pub fn parts(task: &Task, id: AttemptId) -> Result<(Attempt, TemporaryPull, Revision), RequestError> {
    let attempt = task.attempt(id).ok_or_else(incomplete)?;
    let pull = attempt.pull.as_deref().ok_or_else(incomplete)?;
    Ok((attempt.clone(), pull.clone(), task.request()?.notice.revision.clone()))
}

/// Those that we have opened for this attempt, whatever we were told of them.
pub async fn find(client: &Client, pull: &TemporaryPull) -> Result<Vec<PullRequest>, RequestError> {
    let mut found = client.pull_requests_from(ask_now(&pull.plan.repo, Urgency::Dispatch), &pull.branch).await?;
    found.retain(|it| Some(it.number) == pull.number || it.body.contains(&pull.marker()));
    Ok(found)
}

/// One commit can be in changes on several branches.
fn rival(task: &Task, pull: &TemporaryPull, commit: &Revision) -> Stored<Option<Rival>> {
    let mut rivals = Vec::new();
    for key in task.store.changes_with_run(hint_key(commit))?.iter().filter(|key| **key != task.state.key) {
        rivals.extend(task.store.change(key)?.and_then(|other| other.as_rival(&pull.plan.repo, commit)));
    }
    Ok(rivals.into_iter().max_by_key(|rival| (rival.ended.is_none(), rival.ended)))
}

pub async fn open(mut task: Task<'_>, setup: &Setup, id: AttemptId) -> Result<(), RequestError> {
    let (attempt, pull, commit) = parts(&task, id)?;
    let client = setup.client(&pull.plan.repo.host)?;
    let opened =
        |it: PullRequest| Input::Opened { attempt: id, number: it.number, url: it.url, timing: setup.timing() };
    let _share = client.share(&pull.plan.repo.path, &task.state.owner).await;
    if attempt.state == AttemptState::Unsure {
        if clock::now() < attempt.due {
            return task.finish(None);
        }
        task.apply(find(&client, &pull).await?.pop().map_or(Input::NotOpened(id), opened))?;
    }
    let mut older = Vec::new();
    if pull.tidying == Tidying::NotNeeded {
        older = client.results(ask_now(&pull.plan.repo, Urgency::Dispatch), &pull, &commit).await?.reported;
    }
    look_if_due(&mut task, setup, id).await?;
    if !task.is_in(id, AttemptState::Waiting) {
        return task.finish(None);
    }
    let rival = rival(&task, &pull, &commit)?;
    task.apply(Input::Opening(Opening { attempt: id, older, rival, timing: setup.timing() }))?;
    if !task.is_in(id, AttemptState::Unsure) {
        return task.finish(None);
    }
    task.store.flush()?;
    let sent = async {
        if pull.has_own_branch() {
            task.confirm_claim()?;
            client.make_branch(&pull, &commit).await?;
        }
        task.confirm_claim()?;
        client.open_pull_request(&pull, &attempt.choice.branch).await
    };
    match sent.await {
        Ok(Some(new)) => task.finish(Some(opened(new))),
        Ok(None) => task.finish(Some(Input::Sent(id, Dispatch::NothingToRun, setup.timing()))),
        // It may be ours, from a request that was carried out after we had looked.
        Err(error) if error.says("already exists") => {
            task.apply(Input::Unanswered { attempt: id, listed_by: clock::now() })?;
            Err(error)
        }
        Err(error) => not_started(task, id, error),
    }
}

pub async fn poll(task: Task<'_>, setup: &Setup, id: AttemptId) -> Result<(), RequestError> {
    let (attempt, pull, commit) = parts(&task, id)?;
    let client = setup.client(&pull.plan.repo.host)?;
    let (asked, ask) = (clock::now(), ask_now(&pull.plan.repo, Urgency::Background));
    let results = client.results(ask, &pull, &commit).await?;
    // Afterwards, so that no result is newer than our knowledge of what it was for.
    let shown = client.pull_request(ask, pull.number.ok_or_else(incomplete)?).await?;
    let is_of_commit = shown.head.as_ref().is_none_or(|head| head.starts_with(commit.as_str()));
    let is_shared =
        rival(&task, &pull, &commit)?.is_some_and(|it| it.ended.is_none() || it.ended > attempt.sent.first().copied());
    let standing = match shown.has_conflict {
        _ if is_shared => Standing::Shared,
        _ if shown.state != PullState::Open => Standing::Closed,
        _ if !is_of_commit || shown.base_branch != attempt.choice.branch => Standing::Altered,
        Some(true) if shown.head.is_some() => Standing::Conflict,
        Some(false) if shown.head.is_some() => Standing::Mergeable,
        _ => Standing::Unchecked,
    };
    let (hints, timing) = (attempt.hints.count, setup.timing());
    let rules = setup.settings().projects.of(&task.state.key.project)?;
    let waiting = rules.opens_pull_requests().then(|| rules.waiting_rule());
    task.finish(Some(Input::PullPolled(PullLook { attempt: id, asked, standing, results, waiting, hints, timing })))
}
