//! The inbox, as hooks and the Gerrit plugin write to it.

use std::fs::OpenOptions;
use std::io::Write;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::reports::reporting;
use crate::support::home::STATE;
use crate::support::site::{REPO, Site, run, signal, suspend};
use crate::support::world::commit;
use crate::support::{eventually, recorded};

fn append(site: &Site, bytes: &[u8]) {
    std::fs::create_dir_all(site.home.path(STATE)).unwrap();
    let inbox = OpenOptions::new().append(true).create(true).open(site.home.path(STATE).join("inbox"));
    inbox.unwrap().write_all(bytes).unwrap();
}

fn entry(id: &str, event: &Value) -> Vec<u8> {
    let json = json!({"id": id, "received": chrono::Utc::now().timestamp_millis(), "gerrit": event}).to_string();
    format!("\n{:08x} {json}\n", crc32fast::hash(json.as_bytes())).into_bytes()
}

/// As the plugin passes an event on.
fn by_plugin(site: &Site, event: &Value) {
    append(site, &entry(&fastrand::u64(..).to_string(), event));
    site.g2p(&["wake"]).exits(0);
}

fn event(site: &Site, kind: &str, change: u32) -> Value {
    json!({
        "type": kind,
        "change": {"project": "tools/widget", "branch": "main", "number": change, "url": site.link(change)},
        "patchSet": {"number": 1, "revision": commit(change, 1), "kind": "REWORK"},
        "author": {"username": "dev"},
        "comment": "Patch Set 1:\n\nrecheck",
    })
}

#[test]
fn log_and_status_see_an_event_as_soon_as_its_hook_has_returned() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.created(site.change()).by_gerrit();
    site.await_log("started gerrit-verify.yaml");
    // The worker is frozen between two transactions.
    let store = site.store();
    store.execute_batch("BEGIN IMMEDIATE").unwrap();
    site.workers().into_iter().for_each(suspend);
    store.execute_batch("COMMIT").unwrap();

    site.created(site.change()).by_gerrit();
    site.g2p(&["log", "102"]).says("patchset-created");
    assert_eq!(site.status()["queue"]["waiting"], 1);
    site.workers().into_iter().for_each(|worker| signal(worker, Signal::SIGCONT));
    site.settle();
    assert_eq!(site.world.runs().len(), 2);
}

#[test]
fn a_hook_does_not_wait_for_the_store() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.g2p(&["worker", "--drain"]).exits(0);
    let store = site.store();
    store.execute_batch("BEGIN IMMEDIATE").unwrap();
    assert_eq!(site.created(site.change()).by_gerrit().text(), "");
    store.execute_batch("COMMIT").unwrap();
    site.settle();
    assert_eq!(site.world.runs().len(), 1);
}

#[test]
fn a_damaged_entry_is_set_aside_and_reported_and_stops_nothing() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    let whole = entry("torn", &event(&site, "patchset-created", site.change()));
    append(&site, &whole[..whole.len() / 2]);
    append(&site, &entry("no event", &json!({"type": "comment-added", "change": 7})));
    append(&site, &[&b"\n"[..], &vec![0xff; 5 << 20]].concat());
    site.created(site.change()).by_gerrit();
    assert_eq!(site.world.await_runs(1)[0].input("CHANGE_NUMBER"), "102");
    site.g2p(&["status"]).exits(1).says("inbox.rejected").says("g2p catch-up");

    let inbox = site.home.path(STATE).join("inbox");
    eventually("the inbox is emptied", || (inbox.metadata().unwrap().len() == 0).then_some(()));
    let rejected = std::fs::read(inbox.with_extension("rejected")).unwrap();
    assert!(rejected.starts_with(&whole[1..whole.len() / 2]));
    std::fs::remove_file(inbox.with_extension("rejected")).unwrap();
    site.g2p(&["status"]).exits(0);
}

#[test]
fn an_inbox_full_of_rubbish_is_passed_in_bounded_memory_and_time() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    append(&site, &b"x\n".repeat(500_000));
    // As a file system may leave it after a crash.
    let inbox = OpenOptions::new().write(true).open(site.home.path(STATE).join("inbox")).unwrap();
    inbox.set_len(24 << 20).unwrap();
    append(&site, &entry("sound", &event(&site, "patchset-created", site.change())));
    let ran = run(site.capped_g2p().args(["worker", "--drain"]));
    assert!(ran.exits(0).says("more cannot be read either").text().lines().count() < 30);
    assert_eq!(site.world.runs().len(), 1);
    assert!(site.home.path(STATE).join("inbox.rejected").metadata().unwrap().len() <= 8 << 20);
}

#[test]
fn an_entry_that_is_read_twice_counts_once() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    let recheck = entry("same", &event(&site, "comment-added", site.change()));
    for _ in 0..2 {
        append(&site, &recheck);
        site.g2p(&["worker", "--drain"]).exits(0);
    }
    assert_eq!(site.world.runs().len(), 1);
}

#[test]
fn an_event_from_both_hook_and_plugin_counts_once_and_two_rechecks_stay_two() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    let change = site.change();
    site.created(change).by_gerrit();
    by_plugin(&site, &event(&site, "patchset-created", change));
    site.settle();
    for _ in 0..2 {
        by_plugin(&site, &event(&site, "comment-added", change));
        site.settle();
    }
    for _ in 0..2 {
        site.comment(change, "recheck").by_gerrit();
    }
    site.settle();
    assert_eq!(site.world.runs().len(), 3);
}

#[test]
fn word_of_replication_is_only_a_hint() {
    let site = reporting(&["gerrit-verify.yaml"], "");
    site.world.edit_repo(REPO, |repo| repo.is_behind = true);
    by_plugin(&site, &event(&site, "patchset-created", site.change()));
    site.await_log("waiting for github.com");
    let asked = site.world.seen("matching-refs").len();
    let replicated = json!({"type": "ref-replicated", "project": "tools/widget", "ref": "refs/changes/01/101/1", "status": "succeeded"});
    by_plugin(&site, &replicated);
    site.world.await_requests("matching-refs", asked + 2);
    assert!(site.world.runs().is_empty());
    site.world.edit_repo(REPO, |repo| repo.is_behind = false);
    assert!(site.world.await_runs(1)[0].had_commit);
}

#[test]
fn every_event_that_a_real_gerrit_sent_is_read() {
    let site = Site::with(&[]);
    site.replicate("[remote \"backup\"]\nurl = /srv/backup/${name}.git\n");
    let events: Vec<Value> = recorded::events().into_iter().map(|recorded| recorded.event).collect();
    events.iter().enumerate().for_each(|(id, event)| append(&site, &entry(&id.to_string(), event)));
    site.g2p(&["status"]).never_says("inbox");

    let count = |sql: &str| site.store().query_row(sql, [], |row| row.get::<_, u32>(0)).unwrap() as usize;
    for kind in ["patchset-created", "change-merged", "change-abandoned", "change-restored"] {
        let sent = events.iter().filter(|event| event["type"] == kind).count();
        let stored = count(&format!("SELECT count(*) FROM events WHERE record ->> '$.notice.hook' = '{kind}'"));
        assert!(sent > 0 && stored == sent, "{kind}: {stored} of {sent}");
    }
}
