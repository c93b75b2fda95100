//! The events that the plugin passes on.

use std::fs;

use serde_json::{Value, json};

use super::{VERIFY, await_states, await_view, replace_g2p, replace_g2p_with_script, start};
use crate::harness::rest::Rest;
use crate::harness::{Options, RealSite, patiently};
use crate::support::home::STATE;

fn inbox(real: &RealSite) -> Vec<Value> {
    let text = fs::read_to_string(real.site.home.path(STATE).join("inbox")).unwrap();
    text.lines().filter_map(|line| serde_json::from_str(line.split_once(' ')?.1).ok()).collect()
}

pub fn leaving_work_in_progress_starts_the_runs(real: &RealSite) {
    real.configure("[project \"*\"]\nskip_wip = true");
    let change = real.project("unready").push("%wip");
    await_view(&change, "the change waits", |view| view["waiting"]["reason"] == "work_in_progress");
    change.post("dev", "ready", json!({}));
    await_states(&change, VERIFY, &["running"]);
    real.configure("");
}

pub fn events_wait_in_the_inbox_while_g2p_is_missing(real: &RealSite) {
    // A wake that is under way would start a worker after the kill. They run in turn, so wait for a later one.
    replace_g2p_with_script(real, "last-wake", "touch \"$HOME/woken\"");
    real.project("last-wake").push("");
    patiently("the script is run", || real.site.home.path("woken").exists().then_some(()));
    replace_g2p(real, &real.site.home.path("nowhere"));
    real.site.kill_workers();
    let project = real.project("events");
    let (change, doomed) = (project.push(""), project.push(""));
    let nameless = Rest::nameless(&real.server.url);
    nameless.post(&change.path("/revisions/1/review"), json!({"message": "gha-run perf nic=é"}));
    for action in ["wip", "ready", "private", "private.delete", "abandon", "restore"] {
        change.post("dev", action, json!({}));
    }
    real.rest("dev").put(&change.path("/topic"), json!({"topic": "of no use to g2p"}));
    change.submit();
    real.rest("admin").delete(&doomed.path(""));

    let entries = patiently("the last event is written", || {
        let mut entries = inbox(real);
        entries.retain(|entry| entry["gerrit"]["change"]["project"] == "events");
        entries.iter().any(|entry| entry["gerrit"]["type"] == "change-deleted").then_some(entries)
    });
    let id = |user: &Rest| user.get("accounts/self")["_account_id"].clone();
    let (dev, admin, nameless) = (id(&real.rest("dev")), id(&real.rest("admin")), id(&nameless));
    let told: Vec<_> = entries.iter().map(|it| (it["gerrit"]["type"].as_str().unwrap(), &it["account"])).collect();
    let expected = [
        ("patchset-created", &dev),
        ("patchset-created", &dev),
        ("comment-added", &nameless),
        ("wip-state-changed", &dev),
        ("wip-state-changed", &dev),
        ("private-state-changed", &dev),
        ("private-state-changed", &dev),
        ("change-abandoned", &dev),
        ("change-restored", &dev),
        ("comment-added", &admin),
        ("change-merged", &admin),
        ("change-deleted", &admin),
    ];
    assert_eq!(told, expected);
    assert_eq!(entries[2]["gerrit"]["comment"], "Patch Set 1:\n\ngha-run perf nic=é");
    if real.server.has_real_plugins {
        let replicated = || inbox(real).into_iter().filter_map(|it| Some(it["gerrit"]["ref"].as_str()?.to_owned()));
        patiently("replication is told", || replicated().find(|name| *name == change.git_ref(1)));
        assert!(replicated().all(|name| !name.ends_with("/meta")));
    }

    // No further event is needed: the plugin keeps trying to wake the worker.
    assert!(change.runs().is_empty());
    replace_g2p(real, &crate::support::home::program("g2p"));
    patiently("the merge is built", || change.runs().into_iter().find(|run| run.file == "gerrit-merge.yaml"));
}

#[test]
fn with_hooks_too_everything_happens_once() {
    let real = start(Options::default());
    let change = real.project("tools/widget").push("");
    let finish = |place: usize, conclusion, vote| {
        change.await_run(place);
        real.settle();
        real.site.world.finish("verify", conclusion);
        change.await_vote(vote);
    };
    finish(1, "failure", -1);
    change.reply("rev", "recheck");
    finish(2, "success", 1);
    // The same words again are another event.
    change.reply("rev", "recheck");
    finish(3, "failure", -1);
    Rest::nameless(&real.server.url).post(&change.path("/revisions/1/review"), json!({"message": "gha-run perf"}));
    change.await_run(4);
    change.amend(&[], "");
    finish(5, "success", 1);
    change.submit();
    change.await_run(6);
    real.settle();

    let files: Vec<_> = change.runs().into_iter().map(|run| run.file).collect();
    assert_eq!(files, [VERIFY, VERIFY, VERIFY, "gerrit-comment-handler.yaml", VERIFY, "gerrit-merge.yaml"]);
    // A command that came twice would be refused the second time.
    assert!(change.messages().iter().all(|message| !message.contains("cooldown")), "{:#?}", change.messages());
    assert!(real.hook_calls().iter().any(|call| call.hook == "change-merged"));
    assert!(!real.server.log().contains("g2p missed an event"), "{}", real.server.log());
}
