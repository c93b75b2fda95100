//! A repository's live runs, in a few requests however many they are.
//!
//! A list can lag behind, and its rows shift between pages. So it only ever says that a run goes on: a result comes
//! from asking for the run alone.

use serde::{Deserialize, Serialize};

use super::reads::PAGE_SIZE;
use super::{Ask, Client, github, gitlab};
use crate::domain::lookup::RunStatus;
use crate::domain::repo::Platform;
use crate::http::RequestError;

/// Each platform filters by one status at a time. The likeliest come first, and the rarest are left out.
const GITHUB_STATUSES: [&str; 4] = ["in_progress", "queued", "pending", "waiting"];
const GITLAB_STATUSES: [&str; 5] = ["running", "pending", "manual", "waiting_for_resource", "created"];
/// GitHub gives no more of a filtered list.
const MAX_PAGES: usize = 10;

#[derive(Serialize, Deserialize)]
struct Row {
    id: u64,
    status: Option<String>,
}

impl Client {
    /// `Running` or `Manual` if the lists show the run so. `None` says nothing: the server may even lack the lists.
    pub async fn listed_as_live(&self, ask: Ask<'_>, run: u64) -> Option<RunStatus> {
        let statuses: &[&str] = match self.platform() {
            Platform::GitHub => &GITHUB_STATUSES,
            Platform::GitLab => &GITLAB_STATUSES,
        };
        for status in statuses {
            for page in 1..=MAX_PAGES {
                let rows = self.live_page(ask, status, page).await.ok()?;
                if let Some(row) = rows.iter().find(|row| row.id == run) {
                    // The filter is not trusted either.
                    let word = row.status.as_deref().filter(|word| statuses.contains(word))?;
                    return Some(if word == "manual" { RunStatus::Manual } else { RunStatus::Running });
                }
                // The newest come first.
                if rows.len() < PAGE_SIZE || rows.iter().all(|row| row.id < run) {
                    break;
                }
            }
        }
        None
    }

    /// By number, since a page that has not changed does not tell of a new one after it.
    async fn live_page(&self, ask: Ask<'_>, status: &str, page: usize) -> Result<Vec<Row>, RequestError> {
        #[derive(Serialize, Deserialize)]
        struct Page {
            workflow_runs: Vec<Row>,
        }
        let (size, page) = (PAGE_SIZE.to_string(), page.to_string());
        let query = |ours| [ours, ("status", status), ("per_page", size.as_str()), ("page", page.as_str())];
        match self.platform() {
            Platform::GitHub => {
                let url = github::url(self, ask.repo, "/actions/runs", &query(("event", "workflow_dispatch")));
                Ok(self.get_kept::<Page>(ask, url).await?.workflow_runs)
            }
            Platform::GitLab => {
                self.get_kept(ask, gitlab::url(self, ask.repo, "/pipelines", &query(("source", "api")))).await
            }
        }
    }
}
