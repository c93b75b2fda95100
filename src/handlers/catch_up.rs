//! Finding in Gerrit the events that never reached us.

use std::collections::HashMap;

use super::sweep;
use crate::clock;
use crate::config::settings::Settings;
use crate::domain::change::ChangeState;
use crate::domain::decide::{Input, decide};
use crate::domain::event::{ChangeKey, EventId, Hook, Notice, Origin};
use crate::domain::trigger::Trigger;
use crate::gerrit::{Change, Gerrit, Status};
use crate::http::{Class, RequestError};
use crate::sources;
use crate::store::{ReceivedEvent, Store, StoreError, Stored};
use crate::time::Time;

pub struct CatchUp<'a> {
    pub store: &'a Store,
    pub gerrit: &'a Gerrit<'a>,
    pub settings: &'a Settings,
    /// On the wall clock.
    pub since: Time,
    pub with_comments: bool,
    /// Nothing is queued.
    pub is_dry: bool,
}

impl CatchUp<'_> {
    /// Queues each missing event, and tells `found` of it. Repeating it is safe.
    pub async fn run(&self, mut found: impl FnMut(&Notice)) -> Result<(), RequestError> {
        let changes = self.gerrit.updated_since(self.since).await?;
        if !self.is_dry {
            sweep::correct(self.store, self.gerrit, &changes).await?;
        }
        let mut events: Vec<_> = changes.iter().filter_map(|change| self.last_event(change)).collect();
        events.sort_by_key(|notice| (notice.happened, notice.number));
        let mut rehearsal = HashMap::new();
        for notice in events {
            if self.queue(&notice, None, &mut rehearsal)? {
                found(&notice);
            }
        }
        // Gerrit lists the most recently updated first.
        for change in changes.iter().rev().filter(|_| self.with_comments) {
            for (notice, trigger) in self.comments(change).await? {
                if self.queue(&notice, trigger, &mut rehearsal)? {
                    found(&notice);
                }
            }
        }
        Ok(())
    }

    /// The one upload or merge of a change that still matters.
    fn last_event(&self, change: &Change) -> Option<Notice> {
        let current = change.current()?;
        let (hook, at) = match change.status {
            Status::Open => (Hook::PatchsetCreated, &current.1.created),
            Status::Merged => (Hook::ChangeMerged, &change.submitted),
            Status::Abandoned => return None,
        };
        let happened = Time::parse(at.as_deref()?).filter(|at| *at >= self.since)?;
        let notice = change.notice(hook, current, self.gerrit.link(&change.project, change.number));
        Some(Notice { happened: Some(happened), ..notice })
    }

    /// Those that ask for something. The trigger is `None` while a broken pattern keeps them from being read.
    async fn comments(&self, change: &Change) -> Result<Vec<(Notice, Option<Trigger>)>, RequestError> {
        let account = self.settings.username();
        let remarks = match self.gerrit.remarks_since(&change.key(), self.since, account).await {
            Err(error) if error.class == Class::Permanent => {
                tracing::warn!(logger = "gerrit", "cannot read the comments on change {}: {error}", change.number);
                return Ok(Vec::new());
            }
            remarks => remarks?,
        };
        let merged = change.submitted.as_deref().and_then(Time::parse);
        let asking = remarks.into_iter().filter_map(|notice| {
            let trigger = match sources::trigger_with(&notice, account, || self.settings.keywords.clone()) {
                Ok(trigger) => Some(trigger?),
                Err(_) => None,
            };
            // Said of the open change, it would now pass for a wish to run the merge's workflows again.
            let is_overtaken = trigger.as_ref().is_some_and(Trigger::merges) && notice.happened < merged;
            (!is_overtaken).then_some((notice, trigger))
        });
        Ok(asking.collect())
    }

    /// Whether it was missing. A dry run keeps in `rehearsal` what it would have stored.
    fn queue(
        &self,
        notice: &Notice,
        trigger: Option<Trigger>,
        rehearsal: &mut HashMap<ChangeKey, ChangeState>,
    ) -> Stored<bool> {
        let Some(key) = notice.key() else { return Ok(false) };
        self.store.atomically(|| {
            let state = rehearsal.remove(&key).or(self.store.change(&key)?);
            let state = state.unwrap_or_else(|| ChangeState::new(key.clone()));
            let is_on_record = match (notice.hook, notice.patchset) {
                (Hook::PatchsetCreated, Some(patchset)) => state.has_upload(patchset),
                (Hook::ChangeMerged, _) => state.has_merge(),
                _ => false,
            };
            if is_on_record {
                return Ok::<_, StoreError>(false);
            }
            if !self.is_dry {
                return self.store.receive(&mut ReceivedEvent::new(notice.clone(), trigger, Origin::CatchUp), None);
            }
            let id = EventId(state.requests.iter().map(|request| request.id.0).max().unwrap_or(0) + 1);
            let arrived = Input::Arrived { id, origin: Origin::CatchUp, notice: Box::new(notice.clone()), trigger };
            let (next, _) = decide(&state, arrived, clock::now());
            Ok(rehearsal.entry(key).or_insert(next).request(id).is_some())
        })
    }
}
