//! Whether pull requests are getting through, as `g2p status` tells it.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use super::health::STUCK_AFTER;
use crate::clock;
use crate::config::import::ImportRules;
use crate::import::journal::Journal;
use crate::import::outcome::State;
use crate::import::poll::Round;
use crate::problem::Problem;
use crate::store::{ImportRow, Store, Stored};
use crate::time::Time;

const PROBLEMS_SHOWN: usize = 10;

/// What the store has, whatever the settings now say.
#[derive(Default)]
pub struct Recorded {
    round: Option<Round>,
    rows: Vec<ImportRow<Journal>>,
}

#[derive(Default, Serialize)]
pub struct ImportHealth {
    pub last_poll: Option<String>,
    pub repositories: usize,
    /// Those that the platform does not show.
    pub missing_repositories: Vec<String>,
    /// Open pull requests.
    pub states: BTreeMap<State, u32>,
    /// Those whose latest look has failed.
    pub failing: u32,
}

impl Recorded {
    pub fn read(store: &Store) -> Stored<Self> {
        Ok(Self { round: Round::read(store)?, rows: store.live_imports()? })
    }

    /// `None` if `import` is on for no project.
    pub fn judge(self, rules: &ImportRules, has_worker: bool) -> Option<(ImportHealth, Vec<Problem>)> {
        if !rules.is_on_anywhere() {
            return None;
        }
        let is_old = |time: Time| clock::wall().since(time) > STUCK_AFTER;
        let last_poll = self.round.as_ref().map(|round| round.ended.to_string());
        let Round { ended, repositories, problems: unlisted, missing } = self.round.unwrap_or_default();
        let mut health = ImportHealth {
            last_poll,
            repositories,
            missing_repositories: missing.into_iter().collect(),
            ..ImportHealth::default()
        };
        let mut problems = Vec::new();
        if !has_worker && is_old(ended) {
            problems.push(Problem::failed(
                "`import` is on, but no worker looks for pull requests",
                "run `g2p retry` to start one",
            ));
        }
        let about = |name: &str, problem: &Problem| {
            Problem::failed(format!("importing from {name}: {}", problem.message), problem.hint.clone())
        };
        problems.extend(unlisted.iter().map(|(name, problem)| about(name, problem)));
        for row in self.rows.iter().filter(|row| rules.of(&row.key.project).is_ok_and(|settings| settings.is_on)) {
            let (name, Journal { outcome, failure, .. }) =
                (format!("{}#{}", row.key.repository, row.key.number), &row.journal);
            if let Some(failure) = failure {
                health.failing += 1;
                problems.extend((failure.is_lasting || is_old(failure.since)).then(|| about(&name, &failure.problem)));
            } else if let Some(outcome) = outcome {
                *health.states.entry(outcome.state).or_default() += 1;
                problems.extend(outcome.why.iter().filter(|_| outcome.is_sites_fault).map(|why| about(&name, why)));
            }
        }
        problems.truncate(PROBLEMS_SHOWN);
        Some((health, problems))
    }
}

impl fmt::Display for ImportHealth {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.last_poll {
            Some(time) => write!(f, "{} mirrors, last listed at {time}", self.repositories)?,
            None => f.write_str("no mirror has been listed yet")?,
        }
        self.states.iter().try_for_each(|(state, count)| write!(f, ", {count} {}", state.words()))?;
        if self.failing > 0 {
            write!(f, ", {} failing", self.failing)?;
        }
        if !self.missing_repositories.is_empty() {
            let shown = &self.missing_repositories[..self.missing_repositories.len().min(PROBLEMS_SHOWN)];
            write!(f, "; {} not found, such as {}", self.missing_repositories.len(), shown.join(", "))?;
        }
        Ok(())
    }
}
