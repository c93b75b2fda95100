//! Taking the steps that the plan gives, and then bringing our comment up to date.

use super::Import;
use super::cache::Slot;
use super::comment::Comment;
use super::known::{DROPPED, Known};
use super::look::Look;
use super::obstacle::{Obstacle, Wait};
use super::outcome::{ImportedChange, Notes, Outcome, State};
use super::plan::{Step, next_step};
use super::record::Record;
use super::repository::Stop;
use crate::clock;
use crate::domain::decide::Level;
use crate::domain::event::ChangeNumber;
use crate::gerrit::Status;
use crate::http::{Class, RequestError};
use crate::platform::pulls::{PullRequest, PullState};
use crate::time::{HOUR, MINUTE};

/// Our comments get this part of the platform's allowance for writes. Strangers must not use up what starts runs.
const SHARE_DIVISOR: u32 = 4;

impl Import<'_> {
    pub(super) async fn run(&self, slot: &Slot, notes: &mut Notes) -> Result<Outcome, RequestError> {
        let pull = self.client.pull_request(self.ask(), self.number).await?;
        if pull.is_temporary() {
            return Ok(self.outcome(&pull, &[], State::Ignored));
        }
        // Only the pull request's own 404 means that there is nothing to try again.
        self.bring_in_step(pull, slot, notes).await.map_err(|error| RequestError { status: None, ..error })
    }

    async fn bring_in_step(&self, pull: PullRequest, slot: &Slot, notes: &mut Notes) -> Result<Outcome, RequestError> {
        let mut look = self.look(pull).await?;
        let mut taken = Vec::new();
        let obstacle = loop {
            let step = next_step(&look.facts());
            if step == Step::Rest {
                let is_deleted = look.is_open() && (look.changes.is_empty() || look.has_deleted);
                break is_deleted.then_some(Obstacle::Deleted);
            }
            if taken.contains(&step) {
                let cause = "Gerrit does not show what we have just done";
                return Err(RequestError::new(
                    Class::Temporary,
                    cause,
                    "try again; if it stays so, reindex its changes",
                ));
            }
            match self.take(&step, &mut look, slot, notes).await {
                Ok(()) if self.is_dry() => return Ok(self.outcome(&look.pull, &look.changes, State::Planned)),
                Ok(()) => self.read_changes(&mut look).await?,
                Err(Stop::Obstacle(obstacle)) => break Some(obstacle),
                Err(Stop::Error(error)) => return Err(error),
            }
            taken.push(step);
        };
        self.add_reviewers(&look, notes).await?;
        // A pull request that was closed before we ever dealt with it is left in peace.
        let has_ours = look.record.is_some() || look.changes.iter().any(|change| change.imported.stamp.is_some());
        if look.is_open() || has_ours || !taken.is_empty() {
            self.comment(&look, obstacle.as_ref(), notes).await?;
        }
        let is_merged = !look.changes.is_empty() && look.changes.iter().all(|change| change.status == Status::Merged);
        let state = match (look.is_open(), is_merged) {
            (true, _) => State::Imported,
            (false, true) => State::Merged,
            (false, false) => State::Closed,
        };
        let outcome = self.outcome(&look.pull, &look.changes, state);
        Ok(match obstacle {
            Some(obstacle) => outcome.stopped_by(&obstacle),
            None => outcome,
        })
    }

    async fn take(&self, step: &Step, look: &mut Look, slot: &Slot, notes: &mut Notes) -> Result<(), Stop> {
        let url = look.pull.url.clone();
        match step {
            Step::Upload => self.upload(look, slot, notes).await,
            Step::Abandon(numbers) => {
                let how = if look.pull.state == PullState::Merged { "merged on the mirror" } else { "closed" };
                self.act(look, numbers, "abandon", &format!("{url} was {how}."), notes).await
            }
            Step::Restore(numbers) => {
                let overrules =
                    look.changes.iter().any(|it| numbers.contains(&it.number) && it.is_abandoned_by_another());
                self.require_trust(look, Some(if overrules { Wait::Abandoned } else { Wait::Reopened })).await?;
                self.act(look, numbers, "restore", &format!("{url} was reopened."), notes).await
            }
            Step::Drop(numbers) => self.act(look, numbers, "abandon", &format!("{DROPPED} {url}"), notes).await,
            Step::SetWip(numbers, is_wip) => {
                look.record.get_or_insert_default().draft = *is_wip;
                match self.act(look, numbers, if *is_wip { "wip" } else { "ready" }, "", notes).await {
                    Err(Stop::Obstacle(obstacle)) => notes.push((Level::Warning, obstacle.explain().0)),
                    other => other?,
                }
                Ok(())
            }
            Step::ClosePull => self.set_open(look, false, notes).await,
            Step::ReopenPull => self.set_open(look, true, notes).await,
            Step::Rest => Ok(()),
        }
    }

    async fn act(
        &self,
        look: &Look,
        numbers: &[ChangeNumber],
        action: &str,
        message: &str,
        notes: &mut Notes,
    ) -> Result<(), Stop> {
        for change in look.changes.iter().filter(|change| numbers.contains(&change.number)) {
            let what = match action {
                "wip" => format!("mark change {} as work in progress", change.number),
                "ready" => format!("mark change {} as ready", change.number),
                _ => format!("{action} change {}", change.number),
            };
            if !self.is_dry() {
                self.gerrit.act(&change.rest_id, action, message).await.map_err(|error| refusal(error, &what))?;
            }
            notes.push((Level::Info, what));
        }
        Ok(())
    }

    async fn set_open(&self, look: &mut Look, is_open: bool, notes: &mut Notes) -> Result<(), Stop> {
        let what = format!("{} the {}", if is_open { "reopen" } else { "close" }, self.noun());
        if !self.is_dry() {
            match self.client.set_open(&self.repo.path, self.number, is_open).await {
                Err(error) if is_open && error.is(422) => return Err(Obstacle::CannotReopen.into()),
                other => other.map_err(|error| refusal(error, &what))?,
            }
            look.pull.state = if is_open { PullState::Open } else { PullState::Closed };
        }
        notes.push((Level::Info, what));
        Ok(())
    }

    /// To each change that our comment does not list yet. A wrong name must not stop the import, as it would a push.
    async fn add_reviewers(&self, look: &Look, notes: &mut Notes) -> Result<(), RequestError> {
        let listed = look.record.as_ref().map_or(&[][..], |record| &record.changes);
        let is_new = |change: &&Known| change.is_open() && look.is_open() && !listed.contains(&change.number);
        for change in look.changes.iter().filter(is_new).filter(|_| !self.is_dry()) {
            for reviewer in &self.settings.reviewers {
                match self.gerrit.add_reviewer(&change.rest_id, reviewer).await {
                    Err(error) if error.class == Class::Permanent => {
                        let text =
                            format!("`{reviewer}` in `import_reviewers` is not added: {}", error.problem.message);
                        notes.push((Level::Warning, text));
                    }
                    other => other?,
                }
            }
        }
        Ok(())
    }

    async fn comment(&self, look: &Look, obstacle: Option<&Obstacle>, notes: &mut Notes) -> Result<(), RequestError> {
        let changes = look.changes.iter().map(|change| (change, self.gerrit.link(self.project, change.number)));
        let record = &Record::after(&look.facts(), obstacle, look.cutoffs.clone());
        let text = Comment {
            noun: self.noun(),
            is_open: look.is_open(),
            changes: changes.collect(),
            has_private: look.has_private,
            is_merged_without_head: look.pull.head.is_some() && look.facts().is_merged_without_head(),
            obstacle,
            record,
        }
        .write();
        let old = look.our_comment.as_ref();
        if old.is_some_and(|old| old.body.trim() == text) {
            return Ok(());
        }
        if !self.is_dry() {
            self.take_turn()?;
            match old {
                Some(old) => self.client.edit_comment(&self.repo.path, self.number, old.id, &text).await?,
                None => self.client.add_comment(&self.repo.path, self.number, &text).await?,
            }
        }
        notes.push((Level::Info, format!("{} our comment", if old.is_some() { "update" } else { "write" })));
        Ok(())
    }

    fn take_turn(&self) -> Result<(), RequestError> {
        let share = |most: u32| most.div_ceil(SHARE_DIVISOR);
        let windows = [(share(self.pace.per_minute), MINUTE), (share(self.pace.per_hour), HOUR)];
        let section = &self.repo.host.section;
        let Some(until) = self.store.take_turn(&format!("imports {section}"), &windows, clock::now())? else {
            return Ok(());
        };
        let cause = format!("our comment waits until {}, to stay under the limits of {section}", clock::to_wall(until));
        Err(RequestError::new(Class::Paced(until), cause, "see `starts_per_minute` and `starts_per_hour`"))
    }

    fn outcome(&self, pull: &PullRequest, changes: &[Known], state: State) -> Outcome {
        let shown = |change: &Known| ImportedChange::of(change, self.gerrit.link(self.project, change.number));
        Outcome {
            pull_request: pull.url.clone(),
            head: pull.head.clone(),
            is_open: pull.state == PullState::Open,
            state,
            changes: changes.iter().map(shown).collect(),
            why: None,
            is_sites_fault: false,
            may_pass: false,
        }
    }
}

fn refusal(error: RequestError, action: &str) -> Stop {
    match error.class {
        Class::Permanent => Obstacle::Forbidden { action: action.into(), said: error.problem.message }.into(),
        _ => error.into(),
    }
}
