//! What `g2p log` shows of a pull request.

use serde_json::{Value, json};

use super::change::ChangeArg;
use super::output::{self, BAD, GOOD, WARN};
use crate::clock;
use crate::domain::decide::Level;
use crate::import::journal::{Entry, Journal};
use crate::store::{ImportRow, Store, Stored};

pub struct ImportReport(ImportRow<Journal>);

impl ImportReport {
    /// The latest ones, or that of one change. Oldest first.
    pub fn read(store: &Store, change: Option<&ChangeArg>, limit: u32) -> Stored<Vec<Self>> {
        let mut rows = store.latest_imports::<Journal>(if change.is_some() { u32::MAX } else { limit })?;
        rows.retain(|row| {
            let mut own = row.journal.outcome.iter().flat_map(|outcome| &outcome.changes);
            let is_meant = |meant: &ChangeArg| meant.is_in(&row.key.project) && own.any(|it| it.number == meant.number);
            !row.journal.entries.is_empty() && change.is_none_or(is_meant)
        });
        Ok(rows.into_iter().rev().map(Self).collect())
    }

    /// With the main keys of an event.
    pub fn json(&self) -> Value {
        let ImportRow { key, due, journal } = &self.0;
        let outcome = journal.outcome.as_ref();
        let note = |entry: &Entry| json!({"time": entry.at.to_string(), "level": entry.level, "message": entry.text});
        json!({
            "event": "import",
            "received": journal.entries.first().map(|entry| entry.at.to_string()),
            "project": key.project,
            "change": outcome.and_then(|it| it.changes.last()).map(|change| change.number),
            "repository": key.repository,
            "number": key.number,
            "pull_request": outcome.map(|it| &it.pull_request),
            "state": if journal.failure.is_some() { json!("failed") } else { json!(outcome.map(|it| it.state)) },
            "changes": outcome.map_or(&[][..], |it| &it.changes),
            "next": due.map(|due| clock::to_wall(due).to_string()),
            "notes": journal.entries.iter().map(note).collect::<Vec<_>>(),
            "workflows": [],
            "pending": [],
        })
    }

    pub fn print(&self) {
        let ImportRow { key, due, journal } = &self.0;
        let began = journal.entries.first().map(|entry| entry.at.to_string()).unwrap_or_default();
        output::tagged(GOOD, &began, format!("import of {}#{} into {}", key.repository, key.number, key.project));
        for Entry { at, level, text } in &journal.entries {
            match level {
                Level::Info => output::line(format!("  {at} {text}")),
                Level::Warning => output::tagged(WARN, &format!("  {at} warning:"), text),
                Level::Error => output::tagged(BAD, &format!("  {at} error:"), text),
            }
        }
        let mut now = match (&journal.failure, &journal.outcome) {
            (None, Some(outcome)) => outcome.state.words().to_owned(),
            _ => "failing".to_owned(),
        };
        now.extend(journal.outcome.iter().flat_map(|it| &it.changes).map(|change| format!(", {}", change.url)));
        now.extend(due.map(|due| format!(", next look at {}", clock::to_wall(due))));
        output::tagged(WARN, "  now:", now);
    }
}
