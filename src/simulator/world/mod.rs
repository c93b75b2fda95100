//! What is really so: Gerrit, the platforms, the people, and the faults. It uses nothing of the core.

pub mod gerrit;
pub mod platforms;
pub mod pulls;

use std::collections::{BTreeSet, VecDeque};

use gerrit::{Comment, Event, Gerrit, Happening, Status, Subject};
use platforms::{Run, Source};

use super::oracle::Record;
use super::story::{Call, Ending, Fault, Kind, Likeness, Outage, Setting, Step, Who, Words};

/// True time since the story began.
pub type Millis = i64;
pub const SECOND: Millis = 1000;
pub const MINUTE: Millis = 60 * SECOND;
pub const COOLDOWN: Millis = 5 * MINUTE;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Way {
    Hook,
    Plugin,
    CatchUp,
}

pub struct Delivery {
    pub due: Millis,
    pub way: Way,
    pub event: Event,
}

pub struct World {
    pub now: Millis,
    site: Vec<Setting>,
    pub sources: Vec<Source>,
    pub gerrit: Gerrit,
    /// All that people, and the bot, have done.
    pub events: Vec<Event>,
    pub deliveries: Vec<Delivery>,
    event_delays: VecDeque<Millis>,
    pub runs: Vec<Run>,
    /// Those that we have made.
    pub branches: BTreeSet<String>,
    pub pulls: Vec<pulls::Pull>,
    fates: VecDeque<(Ending, i64)>,
    decoys: VecDeque<(Likeness, Ending)>,
    are_files_fixed: bool,
    faults: Vec<(Call, Fault)>,
    outages: Vec<(Outage, Millis)>,
    /// Since when there has been no fault, and the bot has been quiet.
    pub calm_since: Option<Millis>,
    pub record: Record,
}

impl World {
    pub fn new(site: &[Setting]) -> Self {
        let mut world = Self {
            now: 0,
            site: site.to_vec(),
            sources: Vec::new(),
            gerrit: Gerrit::new(),
            events: Vec::new(),
            deliveries: Vec::new(),
            event_delays: VecDeque::new(),
            runs: Vec::new(),
            branches: BTreeSet::new(),
            pulls: Vec::new(),
            fates: VecDeque::new(),
            decoys: VecDeque::new(),
            are_files_fixed: false,
            faults: Vec::new(),
            outages: Vec::new(),
            calm_since: None,
            record: Record::default(),
        };
        world.sources = world.find_sources();
        world
    }

    pub fn has(&self, setting: Setting) -> bool {
        self.site.contains(&setting)
    }

    pub fn reports(&self) -> bool {
        !self.has(Setting::NoAccount)
    }

    pub fn votes(&self) -> bool {
        self.reports() && !self.has(Setting::NoVoting)
    }

    pub fn trusts(&self, who: Who) -> bool {
        who == Who::Member || !self.has(Setting::TrustedUploaders)
    }

    /// Gerrit answers 404.
    pub fn is_hidden(&self) -> bool {
        let sees_private = self.reports() && self.has(Setting::SeesPrivate);
        self.gerrit.status == Status::Deleted || (self.gerrit.private_since.is_some() && !sees_private)
    }

    pub fn outage_since(&self, outage: Outage) -> Option<Millis> {
        self.outages.iter().find(|(known, _)| *known == outage).map(|(_, since)| *since)
    }

    pub fn suffers(&self, outage: Outage) -> bool {
        self.outage_since(outage).is_some()
    }

    pub fn take_fault(&mut self, call: Call) -> Option<Fault> {
        let at = self.faults.iter().position(|(wanted, _)| *wanted == call)?;
        Some(self.faults.remove(at).1)
    }

    fn can_poll(&self) -> bool {
        self.outages.is_empty() && self.faults.iter().all(|(call, _)| *call != Call::Poll)
    }

    pub fn stop_faults(&mut self) {
        self.faults.clear();
        self.outages.clear();
        self.calm_since = Some(self.now);
    }

    /// A step that Gerrit would refuse does nothing, and so does one that is the worker's.
    pub fn take(&mut self, step: Step) {
        let (now, current) = (self.now, self.gerrit.current());
        let is_open = self.gerrit.status == Status::Open;
        let exists = current > 0 && self.gerrit.status != Status::Deleted;
        match step {
            Step::Upload(kind, who) if is_open => {
                let kind = if current == 0 && kind != Kind::Skipped { Kind::Rework } else { kind };
                self.gerrit.upload(kind, who, self.has(Setting::CopiesVotes), now);
                self.announce(Happening::Uploaded(kind), who, current + 1);
            }
            Step::Say(who, words) if exists => self.announce(Happening::Said(words), who, current),
            Step::SayOnOlder(who, words) if exists && current > 1 => {
                self.announce(Happening::Said(words), who, current - 1);
            }
            Step::Press(who, button) if exists => self.announce(Happening::Pressed(button), who, current),
            Step::Move(branch) if is_open && branch != self.gerrit.branch => self.gerrit.move_to(branch, now),
            Step::SetPrivate(true) if is_open => self.gerrit.private_since = self.gerrit.private_since.or(Some(now)),
            Step::SetWip(true) if is_open => self.gerrit.wip_since = self.gerrit.wip_since.or(Some(now)),
            Step::SetPrivate(false) if exists && self.gerrit.private_since.is_some() => {
                self.gerrit.private_since = None;
                self.announce(Happening::Opened, Who::Member, current);
            }
            Step::SetWip(false) if exists && self.gerrit.wip_since.is_some() => {
                self.gerrit.wip_since = None;
                self.announce(Happening::Opened, Who::Member, current);
            }
            Step::Abandon if exists && is_open => self.set_status(Status::Abandoned, Happening::Abandoned),
            Step::Restore if self.gerrit.status == Status::Abandoned => {
                self.note_restore();
                self.set_status(Status::Open, Happening::Restored);
            }
            Step::Delete if exists && self.gerrit.status != Status::Merged => {
                self.set_status(Status::Deleted, Happening::Deleted);
            }
            Step::Submit if exists && is_open => {
                (self.gerrit.private_since, self.gerrit.wip_since) = (None, None);
                self.set_status(Status::Merged, Happening::Merged);
            }
            Step::CatchUp if exists && !self.is_hidden() => self.catch_up(),
            Step::NextRun(ending, seconds) => self.fates.push_back((ending, seconds)),
            Step::FixFiles => self.are_files_fixed = true,
            Step::Decoy(likeness, ending) => self.decoys.push_back((likeness, ending)),
            Step::Fail(call, fault) => self.faults.push((call, fault)),
            Step::Break(outage) => self.outages.push((outage, now)),
            Step::Mend => self.outages.clear(),
            Step::DelayEvent(seconds) => self.event_delays.push_back(seconds * SECOND),
            _ => {}
        }
    }

    pub fn post_vote(&mut self, patchset: usize, value: i8) -> bool {
        let is_taken = self.gerrit.vote(patchset, value, self.has(Setting::CopiesVotes));
        if is_taken {
            self.judge_vote(patchset, value);
        }
        is_taken
    }

    pub fn post_comment(&mut self, subject: Subject, tag: &str, patchset: usize) {
        let comment = Comment { subject, tag: tag.to_owned(), patchset, at: self.now };
        self.judge_comment(&comment);
        self.gerrit.comments.push(comment);
        if self.has(Setting::Bot) && self.calm_since.is_none() {
            self.announce(Happening::Said(Words::Recheck), Who::Stranger, self.gerrit.current());
        }
    }

    fn set_status(&mut self, status: Status, what: Happening) {
        (self.gerrit.status, self.gerrit.status_since) = (status, self.now);
        self.announce(what, Who::Member, self.gerrit.current());
    }

    fn event(&self, what: Happening, who: Who, patchset: usize) -> Event {
        Event { what, who, patchset, branch: self.gerrit.branch, at: self.now }
    }

    fn announce(&mut self, what: Happening, who: Who, patchset: usize) {
        let event = self.event(what, who, patchset);
        self.events.push(event);
        let (has_hook, by_plugin) = match what {
            Happening::Pressed(_) => (false, true),
            Happening::Opened => (false, self.has(Setting::Plugin)),
            Happening::Abandoned | Happening::Restored | Happening::Deleted => {
                (!self.has(Setting::FewHooks), self.has(Setting::Plugin))
            }
            _ => (true, self.has(Setting::Plugin)),
        };
        for (way, _) in [(Way::Hook, has_hook), (Way::Plugin, by_plugin)].into_iter().filter(|(_, is_used)| *is_used) {
            let due = self.now + self.event_delays.pop_front().unwrap_or(0);
            self.record.last_event_due = self.record.last_event_due.max(due);
            let is_of_status = matches!(what, Happening::Abandoned | Happening::Restored);
            self.record.late_status_events += usize::from(is_of_status && due > self.now);
            self.deliveries.push(Delivery { due, way, event });
        }
    }

    fn catch_up(&mut self) {
        let current = self.gerrit.current();
        let patchset = self.gerrit.patchset(current);
        let what = match self.gerrit.status {
            Status::Open => Happening::Uploaded(patchset.kind),
            Status::Merged => Happening::Merged,
            Status::Abandoned | Status::Deleted => return,
        };
        let event = self.event(what, patchset.uploader, current);
        self.deliveries.push(Delivery { due: self.now, way: Way::CatchUp, event });
    }
}
