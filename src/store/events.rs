//! Events as they came, and taking them into their changes.

use serde::{Deserialize, Serialize};

use super::sql::{Row, params, to_json};
use super::{Store, StoreError, Stored};
use crate::clock;
use crate::domain::decide::Input;
use crate::domain::event::{ChangeNumber, EventId, Notice, Origin};
use crate::domain::trigger::Trigger;
use crate::time::Time;

/// Fields added later need a default, so that old rows and inbox entries still open.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ReceivedEvent {
    #[serde(skip)]
    pub id: EventId,
    /// On the wall clock.
    pub received: Time,
    /// The correlation id of its log lines.
    pub cid: String,
    pub origin: Origin,
    pub notice: Notice,
    /// `None` while a broken ini file keeps a comment from being read.
    pub trigger: Option<Trigger>,
}

impl ReceivedEvent {
    /// Of a comment that has been read, only what it asks for is kept.
    pub fn new(mut notice: Notice, trigger: Option<Trigger>, origin: Origin) -> Self {
        if trigger.is_some() {
            notice.comment = None;
        }
        let cid = crate::logging::correlation_id();
        Self { id: EventId::default(), received: clock::wall(), cid, origin, notice, trigger }
    }

    pub fn span(&self) -> tracing::Span {
        tracing::info_span!("event", cid = self.cid.as_str(), logger = self.notice.hook.logger())
    }

    fn read(row: &Row) -> Stored<Self> {
        Ok(Self { id: EventId(row.get(0)?), ..row.json(1)? })
    }
}

impl Store {
    /// Gives the event its id and queues it. False if it had come by another way already.
    /// With a lease, the worker leaves it to the caller until then.
    pub fn receive(&self, event: &mut ReceivedEvent, lease: Option<Time>) -> Stored<bool> {
        self.in_project(&event.notice.project.clone(), || {
            // A dry run's store holds a change's state without its events.
            let least = if self.is_durable() { EventId::default() } else { EventId(event.id.0 + 1) };
            event.id = self.next_event_id()?.max(least);
            self.insert_event(event, lease)?;
            if event.notice.number.is_none() {
                self.queue_numberless(event.id)?;
                return Ok(true);
            }
            self.take_into_change(event)
        })
    }

    pub(super) fn next_event_id(&self) -> Stored<EventId> {
        let sql = if self.is_shared() { "SELECT nextval('event_ids')" } else { "SELECT max(id) + 1 FROM events" };
        Ok(EventId(self.number(sql, params![])?.unwrap_or(1)))
    }

    pub(super) fn insert_event(&self, event: &ReceivedEvent, lease: Option<Time>) -> Stored<()> {
        let mut event = event.clone();
        // From here on the change's state holds the text, for as long as it is needed.
        event.notice.comment.take_if(|_| event.notice.number.is_some());
        let (id, notice) = (event.id.0, &event.notice);
        let number = notice.number.map(|number| number.0.get());
        self.run(
            "INSERT INTO events (id, received, number, project, leased_until, record) VALUES (?, ?, ?, ?, ?, ?)
             ON CONFLICT (id) DO UPDATE SET number = excluded.number, record = excluded.record",
            params![id, event.received.0, number, notice.project, lease.map(|until| until.0), to_json(&event)],
        )
        .map(drop)
    }

    /// For an event whose number Gerrit has just told.
    pub fn receive_numbered(&self, event: &ReceivedEvent) -> Stored<()> {
        self.in_project(&event.notice.project, || {
            self.insert_event(event, None)?;
            self.take_into_change(event).map(drop)
        })
    }

    fn take_into_change(&self, event: &ReceivedEvent) -> Stored<bool> {
        let Some(key) = event.notice.key() else { return Ok(false) };
        let (notice, trigger) = (Box::new(event.notice.clone()), event.trigger.clone());
        let state = self.update(&key, Input::Arrived { id: event.id, origin: event.origin, notice, trigger })?;
        let is_new = state.request(event.id).is_some();
        if !is_new {
            self.run("DELETE FROM events WHERE id = ?", params![event.id.0])?;
        }
        Ok(is_new)
    }

    /// True the first time only.
    pub fn take_inbox_key(&self, key: &str) -> Stored<bool> {
        Ok(self.run("INSERT INTO inbox_keys VALUES (?, ?) ON CONFLICT DO NOTHING", params![key, clock::now().0])? > 0)
    }

    pub fn event(&self, id: EventId) -> Stored<ReceivedEvent> {
        let found = self.row("SELECT id, record FROM events WHERE id = ?", params![id.0], ReceivedEvent::read)?;
        found.ok_or_else(|| StoreError::new(format!("event {} is gone", id.0)))
    }

    /// The latest events, of one change number or of all, oldest first.
    pub fn latest(&self, number: Option<ChangeNumber>, most: u32) -> Stored<Vec<ReceivedEvent>> {
        let filter = if number.is_some() { "number = ?1" } else { "CAST(?1 AS BIGINT) IS NULL" };
        let sql = format!("SELECT id, record FROM events WHERE {filter} ORDER BY id DESC LIMIT ?2");
        let mut events = self.rows(&sql, params![number.map(|number| number.0.get()), most], ReceivedEvent::read)?;
        events.reverse();
        Ok(events)
    }

    /// From when on, by the wall clock, every event that reached us is on record.
    pub fn first_record(&self) -> Stored<Option<Time>> {
        Ok(self.number("SELECT received FROM events ORDER BY id LIMIT 1", params![])?.map(Time))
    }
}
