//! Finding what is to be imported: the projects, the pull requests with news, and the changes with news.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Watched;
use super::journal::Journal;
use super::link::{hash, topic_prefix};
use crate::clock;
use crate::config::Config;
use crate::gerrit::Gerrit;
use crate::http::RequestError;
use crate::platform::pulls::PullRequest;
use crate::platform::{Ask, Client, Urgency};
use crate::problem::Problem;
use crate::store::{KEPT_FOR, Store, Stored};
use crate::time::Time;

const POLLED: &str = "imports polled";
const SWEPT: &str = "imports swept";
/// For Gerrit's clock and its index.
const OVERLAP: Duration = Duration::from_mins(2);

/// How the latest round went.
#[derive(Default, Serialize, Deserialize)]
pub struct Round {
    /// On the wall clock.
    pub ended: Time,
    pub repositories: usize,
    /// By repository, or `Gerrit`.
    pub problems: BTreeMap<String, Problem>,
    /// Repositories that the platform does not show. A pattern often matches projects that have none.
    pub missing: BTreeSet<String>,
}

impl Round {
    pub fn read(store: &Store) -> Stored<Option<Self>> {
        store.fact(POLLED)
    }

    pub fn record(&self, store: &Store) -> Stored<()> {
        store.set_fact(POLLED, self)
    }
}

/// The mirrors of one project, whether or not `import` is on for it.
pub fn mirrors_of(config: &Config, project: &str) -> Result<Vec<Watched>, Problem> {
    let settings = config.settings.imports.of(project)?;
    let watched = |repo| Watched { project: project.to_owned(), repo, settings: settings.clone() };
    Ok(config.routes(project)?.mirrors.into_iter().map(|mirror| watched(mirror.repo)).collect())
}

/// The mirrors of every project for which `import` is on. A mirror that two projects share is the first one's.
pub async fn watched(config: &Config, gerrit: &Gerrit<'_>) -> Result<Vec<Watched>, RequestError> {
    let projects: BTreeSet<String> = match config.settings.imports.named_projects() {
        Some(named) => named.into_iter().collect(),
        None => gerrit.project_names().await?.into_iter().filter(|name| name != "All-Users").collect(),
    };
    let (mut all, mut seen) = (Vec::new(), BTreeSet::new());
    for project in projects {
        if config.settings.imports.of(&project)?.is_on {
            all.extend(mirrors_of(config, &project)?.into_iter().filter(|mirror| seen.insert(mirror.name())));
        }
    }
    Ok(all)
}

/// Makes a look due for each pull request that is new, has changed, or is no longer open. The read is conditional.
pub async fn list(store: &Store, client: &Client, watched: &Watched) -> Result<(), RequestError> {
    let ask = Ask { repo: &watched.repo.path, since: clock::now(), urgency: Urgency::Background };
    let open = client.open_pull_requests(ask).await?;
    let mut known: HashMap<u64, String> = store.listed_imports(&watched.name())?.into_iter().collect();
    for pull in open.iter().filter(|pull| !pull.is_temporary()) {
        let listed = fingerprint(pull, watched);
        if known.remove(&pull.number).as_ref() != Some(&listed) {
            store.set_import_listed(&watched.key(pull.number), Some(&listed), clock::now())?;
        }
    }
    for number in known.into_keys() {
        store.set_import_listed(&watched.key(number), None, clock::now())?;
    }
    Ok(())
}

/// A comment or a review changes `updated`, and new settings may let in what was kept out.
fn fingerprint(pull: &PullRequest, watched: &Watched) -> String {
    let PullRequest { updated, head, base_branch, is_draft, title, body, .. } = pull;
    hash(&format!("{:?}", (updated, head, base_branch, is_draft, title, body, &watched.settings)), 16)
}

/// Makes a look due for each pull request whose change has been updated, by one query for the whole site.
pub async fn sweep(store: &Store, gerrit: &Gerrit<'_>, watched: &[Watched]) -> Result<(), RequestError> {
    let now = clock::wall();
    let since = store.fact(SWEPT)?.unwrap_or(now).clamp(now - KEPT_FOR, now) - OVERLAP;
    let updated = gerrit.updated_since(since).await?;
    let projects: BTreeSet<&String> = updated.iter().map(|change| &change.project).collect();
    for project in projects.into_iter().filter(|project| watched.iter().any(|it| it.project == **project)) {
        let in_project = updated.iter().filter(|change| change.project == *project);
        let versions: HashMap<_, _> = in_project.map(|change| (change.number, &change.meta_rev_id)).collect();
        for row in store.imports_of::<Journal>(project)?.into_iter().filter(|row| row.journal.failure.is_none()) {
            let mut changes = row.journal.outcome.iter().flat_map(|outcome| &outcome.changes);
            if changes.any(|change| versions.get(&change.number).is_some_and(|version| **version != change.version)) {
                store.want_import(&row.key, clock::now())?;
            }
        }
    }
    Ok(store.set_fact(SWEPT, &now)?)
}

/// Without a store: the open pull requests, and those that have an open change of ours.
pub async fn all_numbers(
    client: &Client,
    gerrit: &Gerrit<'_>,
    watched: &Watched,
) -> Result<BTreeSet<u64>, RequestError> {
    let ask = Ask { repo: &watched.repo.path, since: clock::now(), urgency: Urgency::Dispatch };
    let open = client.open_pull_requests(ask).await?;
    let mut numbers: BTreeSet<u64> = open.iter().filter(|it| !it.is_temporary()).map(|it| it.number).collect();
    let prefix = topic_prefix(watched.repo.host.platform, &watched.project);
    let ours = gerrit.search(&watched.project, "status:open owner:self").await?;
    numbers.extend(ours.iter().filter_map(|change| change.topic.as_ref()?.strip_prefix(&prefix)?.parse::<u64>().ok()));
    Ok(numbers)
}
