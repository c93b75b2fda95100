//! From a push to a vote and a merge, as people on the change see it.

use serde_json::{Value, json};

use crate::harness::{NEWEST, OLDEST, Options, RealSite, patiently};
use crate::support::run::Run;
use crate::support::server::Answer;

fn facts(run: &Run) -> [&str; 3] {
    [&run.file, run.input("REFSPEC"), run.input("PATCHSET_NUMBER")]
}

fn from_push_to_merge(real: &RealSite) {
    let world = &real.site.world;
    let change = real.project("tools/widget").push("");
    let run = change.await_run(1);
    assert_eq!(facts(&run), ["gerrit-verify.yaml", &change.git_ref(1), "1"]);
    assert_eq!(run.input("PATCHSET_REVISION"), change.commit());
    change.await_message(&format!("/actions/runs/{}", run.id));
    world.finish("verify", "failure");
    change.await_vote(-1);

    change.amend(&[], "");
    assert_eq!(facts(&change.await_run(2)), ["gerrit-verify.yaml", &change.git_ref(2), "2"]);
    world.finish("verify", "failure");
    change.await_vote(-1);
    change.review("rev", json!({"message": "recheck", "labels": {"Code-Review": -1}}));
    assert_eq!(facts(&change.await_run(3)), ["gerrit-verify.yaml", &change.git_ref(2), "2"]);
    world.finish("verify", "success");
    change.await_vote(1);

    change.reply("rev", "gha-run perf nic=é");
    let run = change.await_run(4);
    assert_eq!([&run.file, run.input("COMMENT")], ["gerrit-comment-handler.yaml", "gha-run perf nic=é"]);

    change.submit();
    assert_eq!(facts(&change.await_run(5)), ["gerrit-merge.yaml", "refs/heads/master", "2"]);
    real.settle();
    assert_eq!((world.runs().len(), change.vote()), (5, 1));
}

#[test]
fn from_push_to_merge_on_the_usual_version() {
    from_push_to_merge(&RealSite::shared());
}

#[test]
fn from_push_to_merge_on_the_oldest_version() {
    from_push_to_merge(&RealSite::start(Options { version: OLDEST, ..Options::default() }));
}

#[test]
fn from_push_to_merge_on_the_newest_version() {
    from_push_to_merge(&RealSite::start(Options { version: NEWEST, ..Options::default() }));
}

#[test]
fn a_patch_set_and_a_merge_wait_for_the_mirror() {
    let real = RealSite::shared();
    let project = real.project("flow/slow-mirror");
    project.await_mirror("master");
    real.mirror.pause();
    let change = project.push("");
    real.site.world.await_requests("/matching-refs/changes/", 2);
    assert!(change.runs().is_empty());
    real.mirror.resume();
    change.await_run(1);

    real.mirror.pause();
    change.submit();
    real.site.world.await_requests("/compare/", 2);
    assert_eq!(change.runs().len(), 1);
    real.mirror.resume();
    assert_eq!(change.await_run(2).file, "gerrit-merge.yaml");
}

#[test]
#[should_panic(expected = "started before the mirror had the commit")]
fn a_run_that_starts_too_early_fails_its_test() {
    let real = RealSite::shared();
    real.configure("[dispatch]\nreplication_wait = 0");
    let project = real.project("flow/too-early");
    project.await_mirror("master");
    real.mirror.pause();
    project.push("").await_run(1);
}

#[test]
fn private_changes_and_work_in_progress_start_once_they_are_open() {
    let real = RealSite::shared();
    real.configure("[project \"*\"]\nskip_wip = true");
    let project = real.project("flow/held");
    let (private, unready, open) = (project.push("%private"), project.push("%wip"), project.push(""));
    // The mirror has all three by now.
    open.await_run(1);
    real.site.world.finish("verify", "success");
    open.await_vote(1);
    assert_eq!(real.site.world.runs().len(), 1);

    private.post("dev", "private.delete", json!({}));
    unready.post("dev", "ready", json!({}));
    assert_eq!(facts(&private.await_run(1)), ["gerrit-verify.yaml", &private.git_ref(1), "1"]);
    assert_eq!(facts(&unready.await_run(1)), ["gerrit-verify.yaml", &unready.git_ref(1), "1"]);
}

#[test]
fn a_newer_patch_set_and_abandoning_cancel_the_run() {
    let real = RealSite::shared();
    let change = real.project("flow/cancelled").push("");
    let await_cancel = |place| patiently("the run is cancelled", || change.await_run(place).conclusion);
    change.await_run(1);
    change.amend(&[], "");
    assert_eq!(await_cancel(1), "cancelled");
    change.await_run(2);
    change.post("dev", "abandon", json!({}));
    assert_eq!(await_cancel(2), "cancelled");
    real.settle();
    assert_eq!(change.vote(), 0);
}

#[test]
fn only_the_group_may_ask_and_our_own_comments_start_nothing() {
    let real = RealSite::shared();
    real.rest("admin").put("groups/Core", json!({"visible_to_all": true, "members": ["ci", "rev"]}));
    real.configure("templates = ~/templates\n[chatops]\nallow_groups = Core");
    // Our own comment now holds a keyword, and our account may use keywords.
    real.site.home.write("templates/summary.md", "Ended; say recheck to run it again");
    let change = real.project("flow/groups").push("");
    change.await_run(1);
    real.site.world.finish("verify", "success");
    change.await_message("say recheck");
    change.reply("dev", "gha-run perf");
    change.await_message("you are not allowed");
    real.settle();
    assert_eq!(change.runs().len(), 1);

    change.reply("rev", "gha-run perf");
    assert_eq!(change.await_run(2).file, "gerrit-comment-handler.yaml");
}

#[test]
fn a_platform_that_hangs_does_not_hold_the_hook_queue() {
    let real = RealSite::shared();
    real.configure("[127.0.0.1]\ntimeout = 10m");
    real.site.world.misbehave("/github", usize::MAX, Answer::Hang, false);
    let project = real.project("flow/hanging");
    project.push("");
    real.site.world.await_requests("/github", 1);
    project.push("");
    project.push("");
    assert_eq!(real.hook_calls().iter().filter(|call| call.hook == "patchset-created").count(), 3);
    assert!(real.site.world.runs().is_empty());
}

#[test]
fn a_sound_site_passes_doctor_and_carries_on_after_gerrit_is_killed() {
    let mut real = RealSite::start(Options::default());
    let number = {
        let change = real.project("widget").push("");
        change.await_run(1);
        real.site.world.finish("verify", "success");
        change.await_vote(1);
        change.number
    };
    let report = real.site.g2p(&["doctor", "--json"]).json();
    // With the relay, the site really does lack the two plugins.
    let is_missing_plugin = |check: &Value| check["check"] == "plugin" && !real.server.has_real_plugins;
    let is_fine = |check: &&Value| check["status"] == "ok" || check["check"] == "init" || is_missing_plugin(check);
    let faults: Vec<_> = report["checks"].as_array().unwrap().iter().filter(|check| !is_fine(check)).collect();
    assert!(faults.is_empty(), "{faults:#?}");

    real.crash_and_restart();
    let change = real.project("gadget").push("");
    assert!(change.number > number);
    change.await_run(1);
    real.site.world.finish("verify", "failure");
    change.await_vote(-1);
}

#[test]
fn without_hooks_a_change_is_dispatched_by_hand() {
    let real = RealSite::start(Options { has_hooks: false, ..Options::default() });
    real.site.replicate(&real.site.home.read("site/etc/replication.config"));
    real.configure(&format!("[gerrit]\nurl = {}", real.server.url));
    let change = real.project("widget").push("");
    let repo = real.site.world.state().repos[&change.project.repo].clone();
    patiently("the patch set is replicated", || repo.has_commit(&change.commit()).then_some(()));
    assert!(change.runs().is_empty());

    real.site.g2p(&["dispatch", &change.number.to_string()]).exits(0);
    change.await_run(1);
    real.site.world.finish("verify", "success");
    change.await_vote(1);
}
