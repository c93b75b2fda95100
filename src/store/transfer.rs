//! Moving a machine's own store into the shared one.

use std::collections::HashMap;
use std::path::PathBuf;
use std::time::Instant;

use super::open::node_id;
use super::sql::{Value, params, to_word};
use super::{ReceivedEvent, Store, StoreError, Stored};
use crate::config::paths::Paths;
use crate::domain::change::ChangeState;
use crate::domain::decide::Effect;
use crate::domain::event::{ChangeKey, ChangeNumber, EventId, Patchset};
use crate::domain::jobs::Job;
use crate::domain::request::Request;
use crate::time::{SECOND, Time};
use crate::wake::{self, Call};

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Transferred {
    pub changes: usize,
    /// Of those, the ones that another machine had a state for too.
    pub merged: usize,
    /// Where the old store now is.
    pub kept_as: PathBuf,
}

impl Store {
    /// Each change moves whole or not at all, and once. `None` if there is nothing left to move.
    pub fn transfer(paths: &Paths) -> Stored<Option<Transferred>> {
        let cure = "set `url` under [store] first";
        let settings = Self::named(paths)?.ok_or(StoreError { why: "no shared store is named".into(), cure })?;
        let (shared, file) = (Self::connect(settings)?, Self::file(paths));
        if !file.exists() {
            return Ok(None);
        }
        let local = Self::open_local(paths)?;
        let node = node_id(paths)?;
        wake::call(paths, Call::Work);
        // This folds the log into the file. It fails while any other process has the file open.
        let began = Instant::now();
        while local
            .batch("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT; PRAGMA journal_mode = DELETE")
            .is_err()
        {
            if began.elapsed() > wake::HANDOVER {
                let cure = "stop the process that has it open, and run this again";
                return Err(StoreError { why: format!("{} is still in use", file.display()), cure });
            }
            std::thread::sleep(SECOND / 10);
        }
        let mut done = shared.take_over(&local, &node)?;
        done.kept_as = file.with_extension("db.moved");
        std::fs::rename(&file, &done.kept_as)?;
        Ok(Some(done))
    }

    pub(super) fn take_over(&self, local: &Self, node: &str) -> Stored<Transferred> {
        let mut done = Transferred::default();
        let imports = ("imports", "?, ?, ?, ?, ?, ?, ?, ?");
        for (table, columns) in [("repositories", "?, ?"), ("inbox_keys", "?, ?"), ("quotas", "?, ?, ?"), imports] {
            for row in local.rows(&format!("SELECT * FROM {table}"), params![], |row| Ok(row.0.clone()))? {
                self.run(&format!("INSERT INTO {table} VALUES ({columns}) ON CONFLICT DO NOTHING"), &row)?;
            }
        }
        // Merges keep their order by the ids of their jobs.
        let sql = "SELECT project, number FROM changes c ORDER BY (SELECT min(id) FROM jobs WHERE change = c.id AND is_strict), id";
        let keys = local
            .rows(sql, params![], |row| Ok(ChangeKey { project: row.get(0)?, number: ChangeNumber(row.get(1)?) }))?;
        for key in keys {
            let Some(own) = local.versioned(&key)? else { continue };
            self.in_project(&key.project, || {
                if self.take_inbox_key(&format!("moved {node} {} {}", own.id, own.version))? {
                    done.changes += 1;
                    done.merged += usize::from(self.take_change(local, own.state)?);
                }
                Ok::<_, StoreError>(())
            })?;
        }
        for job in local.unfinished(Time::default())?.into_iter().filter(|job| job.change.is_none()) {
            let mut event = local.event(job.event)?;
            self.atomically(|| {
                let is_new = self.take_inbox_key(&format!("moved {node} event {}", event.id.0))?;
                if is_new { self.receive(&mut event, None) } else { Ok(false) }
            })?;
        }
        Ok(done)
    }

    /// Says whether the shared store knew the change already. Then the later state goes on, and what the other had yet
    /// to start is asked for again.
    fn take_change(&self, local: &Self, mut own: ChangeState) -> Stored<bool> {
        let ids = self.copy_history(local, &own.key)?;
        let renumber = |id: &mut EventId| *id = ids.get(id).copied().unwrap_or(*id);
        own.requests.iter_mut().for_each(|request| renumber(&mut request.id));
        own.comments.iter_mut().for_each(|comment| renumber(&mut comment.event));
        let schedule = |state: &ChangeState| state.jobs().into_iter().map(Effect::Schedule).collect::<Vec<_>>();
        let Some(theirs) = self.versioned(&own.key)? else {
            return self.commit(None, &own, schedule(&own)).map(|_| false);
        };
        let mut dropped = &own;
        if lateness(&own) > lateness(&theirs.state) {
            // Whoever is on one of their jobs must not finish it on this state.
            self.run("DELETE FROM jobs WHERE change = ?", params![theirs.id])?;
            own.vote.agreed = None;
            self.commit(Some(&theirs), &own, schedule(&own))?;
            dropped = &theirs.state;
        }
        let jobs = dropped.jobs();
        let is_owed = |request: &&Request| {
            jobs.iter().any(|job| {
                job.event == request.id && matches!(job.job, Job::Admit(_) | Job::Discover(..) | Job::Start(_))
            })
        };
        for request in dropped.requests.iter().filter(is_owed) {
            self.receive(
                &mut ReceivedEvent::new(request.notice.clone(), request.trigger.clone(), request.origins[0]),
                None,
            )?;
        }
        Ok(true)
    }

    /// Returns each event's new id.
    fn copy_history(&self, local: &Self, key: &ChangeKey) -> Stored<HashMap<EventId, EventId>> {
        let mut ids = HashMap::new();
        let events = local.latest(Some(key.number), u32::MAX)?;
        for mut event in events.into_iter().filter(|event| event.notice.project == key.project) {
            let (old, new) = (event.id, self.next_event_id()?);
            ids.insert(old, new);
            event.id = new;
            self.insert_event(&event, None)?;
            for note in local.notes(old)? {
                let sql = "INSERT INTO notes (event, at, level, text) VALUES (?, ?, ?, ?)";
                self.run(sql, params![new.0, note.at.0, to_word(&note.level), note.text])?;
            }
            for mut row in
                local.rows("SELECT * FROM findings WHERE event = ?", params![old.0], |row| Ok(row.0.clone()))?
            {
                row[0] = Value::Integer(new.0);
                self.run("INSERT INTO findings VALUES (?, ?, ?)", &row)?;
            }
        }
        Ok(ids)
    }
}

fn lateness(state: &ChangeState) -> (bool, Option<Patchset>, Option<Time>) {
    (state.has_merge(), state.patchset_under_review(), state.requests.iter().map(|request| request.arrived).max())
}
