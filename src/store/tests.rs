//! One suite for both databases. `.ci/cluster` starts PostgreSQL, and names it in `G2P_TEST_POSTGRES`.

use std::collections::BTreeSet;

use super::sql::params;
use super::*;
use crate::clock;
use crate::config::paths::Paths;
use crate::config::store::StoreSettings;
use crate::domain::decide::{Input, Level};
use crate::domain::event::{ChangeId, ChangeKey, Hook, Notice, Origin, Patchset};
use crate::queue::{Kind, Status, Ticket, Tries};
use crate::time::{DAY, MINUTE, SECOND, Time};

/// One store, which can be opened any number of times.
struct Place {
    folder: tempfile::TempDir,
    database: Option<StoreSettings>,
}

impl Place {
    fn sqlite() -> Self {
        Self { folder: tempfile::tempdir().unwrap(), database: None }
    }

    fn postgres() -> Self {
        let server = std::env::var("G2P_TEST_POSTGRES").expect("run .ci/cluster");
        let settings = |name: &str| StoreSettings::parse(&format!("{server}/{name}")).unwrap();
        let name = format!("test_{}", fastrand::u64(..));
        Store::connect(settings("postgres")).unwrap().batch(&format!("CREATE DATABASE {name}")).unwrap();
        Self { database: Some(settings(&name)), ..Self::sqlite() }
    }

    fn paths(&self, node: &str) -> Paths {
        let node = if self.database.is_some() { node } else { "only" };
        Paths { config: self.folder.path().into(), state: self.folder.path().join(node), site: None }
    }

    fn open(&self) -> Store {
        self.database.clone().map_or_else(|| Store::open_local(&self.paths("")), Store::connect).unwrap()
    }

    /// Runs `body` in four threads, each with a connection of its own.
    fn race<T: Send>(&self, body: impl Fn(&Store, u32) -> T + Sync) -> Vec<T> {
        let body = &body;
        std::thread::scope(|scope| {
            let threads: Vec<_> = (0..4).map(|thread| scope.spawn(move || body(&self.open(), thread))).collect();
            threads.into_iter().map(|thread| thread.join().unwrap()).collect()
        })
    }
}

fn key(number: u32) -> ChangeKey {
    ChangeKey { project: "p".into(), number: number.to_string().parse().unwrap() }
}

fn receive(store: &Store, hook: Hook, number: u32) -> ReceivedEvent {
    let (id, revision) = (ChangeId::of("p", key(number).number), format!("{:040x}", fastrand::u128(..)));
    let notice = Notice::new(hook, id, "p".into(), "main".into(), revision.parse().unwrap());
    let mut event = ReceivedEvent::new(Notice { patchset: Some(Patchset::FIRST), ..notice }, None, Origin::Hook);
    assert!(store.receive(&mut event, None).unwrap());
    event
}

/// The clock of this process is shared with the other tests, which may set it a little back.
fn soon() -> Time {
    clock::now() + SECOND
}

fn claim(store: &Store, holder: Holder) -> Vec<Ticket> {
    store.claim(holder, &Kind::ALL, &[], soon()).unwrap()
}

fn racing_writers_on_a_new_store_lose_no_event_of_one_change(place: &Place) {
    let ids = place.race(|store, _| (0..10).map(|_| receive(store, Hook::PatchsetCreated, 1).id).collect::<Vec<_>>());
    let store = place.open();
    let stored: BTreeSet<_> = store.change(&key(1)).unwrap().unwrap().requests.iter().map(|it| it.id).collect();
    assert_eq!((stored.len(), &stored), (40, &ids.into_iter().flatten().collect()));
    assert_eq!(store.census().unwrap().iter().map(|row| row.count).sum::<u32>(), 40);
    assert_eq!(store.latest(None, 7).unwrap().len(), 7);
}

fn a_job_is_claimed_once_and_a_key_taken_once(place: &Place) {
    let store = place.open();
    for number in 1..=100 {
        receive(&store, Hook::PatchsetCreated, number);
    }
    let taken = place.race(|store, thread| {
        let batches = std::iter::repeat_with(|| claim(store, Holder::Worker(i64::from(thread) + 1)));
        let jobs: Vec<_> = batches.take_while(|batch| !batch.is_empty()).flatten().map(|ticket| ticket.id).collect();
        (jobs, (0..20).filter(|key| store.take_inbox_key(&key.to_string()).unwrap()).count())
    });
    let jobs: Vec<_> = taken.iter().flat_map(|(jobs, _)| jobs).collect();
    assert_eq!((jobs.len(), jobs.iter().collect::<BTreeSet<_>>().len()), (100, 100));
    assert_eq!(taken.iter().map(|(_, keys)| keys).sum::<usize>(), 20);
}

fn a_lost_claim_commits_nothing(place: &Place) {
    let (store, old) = (place.open(), Holder::Worker(9));
    receive(&store, Hook::PatchsetCreated, 1);
    let job = store.job(claim(&store, old)[0].id).unwrap();
    store.release(old).unwrap();
    assert_eq!(claim(&store, Holder::Worker(10)).len(), 1);
    let before = store.change(&key(1)).unwrap();
    let late = store.atomically(|| store.update(&key(1), Input::Deleted).and_then(|_| store.finish(&job, old, None)));
    assert!(late.is_err() && !store.is_held_by(job.id, old).unwrap());
    assert_eq!(store.change(&key(1)).unwrap(), before);
}

fn a_transaction_whose_error_was_ignored_does_not_seem_to_commit_what_it_has_lost(place: &Place) {
    let store = place.open();
    let outcome = store.atomically(|| {
        store.take_inbox_key("key")?;
        assert!(store.run("INSERT INTO inbox_keys VALUES ('key', 0)", params![]).is_err());
        Ok::<_, StoreError>(())
    });
    assert_eq!(store.take_inbox_key("key").unwrap(), outcome.is_err());
}

fn news_during_an_import_is_not_lost_and_one_machine_holds_its_lease(place: &Place) {
    let (store, key) = (place.open(), ImportKey { repository: "h/a/b".into(), number: 7, project: "p".into() });
    let finish = |was_due, is_open| {
        let looked = Looked { was_due: Some(Time(was_due)), due: None, is_open: Some(is_open), is_kept: false };
        store.finish_import(&key, &looked, &"journal", Time(0)).unwrap();
        (store.due_imports(Time(9)).unwrap().len(), store.listed_imports("h/a/b").unwrap().len())
    };
    store.set_import_listed(&key, Some("as listed"), Time(1)).unwrap();
    store.want_import(&key, Time(2)).unwrap();
    assert_eq!([finish(1, true), finish(2, true), finish(2, false)], [(1, 1), (0, 1), (0, 0)]);
    assert_eq!(store.latest_imports::<String>(5).unwrap()[0].journal, "journal");
    store.prune(clock::now()).unwrap();
    assert!(store.import::<String>(&key).unwrap().is_none());

    let hold = |node, span| store.hold(&place.paths(node), "import p", span).unwrap();
    assert_eq!([hold("a", MINUTE), hold("b", MINUTE)], [true, !store.is_shared()]);
    assert!(hold("a", std::time::Duration::ZERO) && hold("b", MINUTE));
}

fn merges_wait_for_each_other_and_the_last_is_woken(place: &Place) {
    let (store, holder) = (place.open(), Holder::Worker(1));
    let events = [1, 2].map(|number| receive(&store, Hook::ChangeMerged, number));
    let jobs: Vec<_> = claim(&store, holder).iter().map(|ticket| store.job(ticket.id).unwrap()).collect();
    assert_eq!(store.job_ahead(jobs[1].id).unwrap().map(|ahead| ahead.event), Some(events[0].id));
    let tries = Tries { status: Status::Blocked, due: None, ..jobs[1].tries.clone() };
    store.put_off(&QueuedJob { tries, ..jobs[1].clone() }, holder).unwrap();
    assert!(store.is_about_to_move(events[1].id).unwrap() && claim(&store, holder).is_empty());
    store.finish(&jobs[0], holder, None).unwrap();
    assert_eq!(claim(&store, holder)[0].id, jobs[1].id);
}

fn a_leased_event_is_left_to_its_process_until_the_lease_ends(place: &Place) {
    let store = place.open();
    let (event, until) = (receive(&store, Hook::PatchsetCreated, 1).id, clock::now() + MINUTE);
    store.lease(event, until).unwrap();
    assert!(claim(&store, Holder::Worker(1)).is_empty());
    assert_eq!((store.next_due().unwrap(), claim(&store, Holder::Foreground(event)).len()), (Some(until), 1));
    store.end_expired_leases(until).unwrap();
    assert_eq!(claim(&store, Holder::Worker(1)).len(), 1);
}

fn a_new_worker_frees_what_the_last_one_of_its_folder_held(place: &Place) {
    let store = place.open();
    receive(&store, Hook::PatchsetCreated, 1);
    for _ in 0..2 {
        let holder = store.enlist(&place.paths("a"), 1).unwrap();
        assert_eq!(store.beat(holder, 1).unwrap(), 1);
        assert_eq!(claim(&store, holder).len(), 1);
    }
}

fn pacing_holds_across_processes(place: &Place) {
    let now = clock::now();
    let is_let = |store: &Store| store.take_turn("token", &[(25, MINUTE)], now).unwrap().is_none();
    assert_eq!(place.race(|store, _| (0..20).filter(|_| is_let(store)).count()).iter().sum::<usize>(), 25);
}

fn odd_text_is_kept_and_replaced(place: &Place) {
    let store = place.open();
    for value in ["?1 $2 '", "é \\ 🙂"] {
        store.set_cached("url?", Some(&Cached { etag: "\0".into(), next: None, value: value.into() }), soon()).unwrap();
        assert_eq!(store.cached("url?").unwrap().unwrap().value, value);
    }
}

fn pruning_forgets_a_quiet_change_whole_and_keeps_one_with_work(place: &Place) {
    let store = place.open();
    let [done, open] = [1, 2].map(|number| receive(&store, Hook::PatchsetCreated, number).id);
    store.note(done, Level::Info, "note").unwrap();
    store.update(&key(1), Input::Deleted).unwrap();
    assert!(!store.prune(clock::now() + 31 * DAY).unwrap());
    assert!(store.change(&key(1)).unwrap().is_none() && store.notes(done).unwrap().is_empty());
    assert!(store.event(done).is_err() && store.event(open).is_ok());
}

fn taking_a_store_over_twice_moves_each_change_once_with_its_work(place: &Place) {
    let (store, local) = (place.open(), Place::sqlite());
    let local = local.open();
    receive(&store, Hook::PatchsetCreated, 2);
    for number in [1, 2] {
        local.note(receive(&local, Hook::PatchsetCreated, number).id, Level::Info, "from there").unwrap();
    }
    let pull = ImportKey { repository: "github.com/acme/widget".into(), number: 7, project: "widget".into() };
    let looked = Looked { was_due: Some(Time(1)), due: Some(Time(2)), is_open: Some(true), is_kept: true };
    local.want_import(&pull, Time(1)).unwrap();
    local.finish_import(&pull, &looked, &"its journal", Time(1)).unwrap();
    let done = [0, 1].map(|_| store.take_over(&local, "node").unwrap()).map(|done| (done.changes, done.merged));
    assert_eq!(done, [(2, 1), (0, 0)]);
    let moved = store.change(&key(1)).unwrap().unwrap().requests[0].id;
    assert_eq!((store.notes(moved).unwrap().len(), store.jobs_of(moved).unwrap().len()), (1, 1));
    assert_eq!(store.change(&key(2)).unwrap().unwrap().requests.len(), 2);
    let import = store.import::<String>(&pull).unwrap().unwrap();
    assert_eq!((import.due, import.journal.as_str()), (Some(Time(2)), "its journal"));
}

macro_rules! on_both {
    ($($case:ident),* $(,)?) => {
        mod on_sqlite {
            $(#[test]
            fn $case() {
                super::$case(&super::Place::sqlite());
            })*
        }
        mod on_postgres {
            $(#[test]
            #[ignore = "needs PostgreSQL, which .ci/cluster starts"]
            fn $case() {
                super::$case(&super::Place::postgres());
            })*
        }
    };
}

on_both![
    racing_writers_on_a_new_store_lose_no_event_of_one_change,
    a_job_is_claimed_once_and_a_key_taken_once,
    a_lost_claim_commits_nothing,
    news_during_an_import_is_not_lost_and_one_machine_holds_its_lease,
    a_transaction_whose_error_was_ignored_does_not_seem_to_commit_what_it_has_lost,
    merges_wait_for_each_other_and_the_last_is_woken,
    a_leased_event_is_left_to_its_process_until_the_lease_ends,
    a_new_worker_frees_what_the_last_one_of_its_folder_held,
    pacing_holds_across_processes,
    odd_text_is_kept_and_replaced,
    pruning_forgets_a_quiet_change_whole_and_keeps_one_with_work,
    taking_a_store_over_twice_moves_each_change_once_with_its_work,
];
