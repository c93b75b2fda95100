//! Retries, limits, order, and waiting for replication.

use std::time::Duration;

use crate::support::server::Answer;
use crate::support::site::{GITLAB_REMOTE, GITLAB_REPO, REMOTE, REPO, Site};
use crate::support::world::refusal;

const DAY: Duration = Duration::from_hours(24);

fn order(site: &Site) -> Vec<String> {
    site.world
        .runs()
        .iter()
        .map(|run| format!("{}/{}", run.input("CHANGE_NUMBER"), run.input("PATCHSET_NUMBER")))
        .collect()
}

#[test]
fn an_outage_is_outlived_and_what_succeeded_is_not_sent_again() {
    let site = Site::with(&["gerrit-a-verify.yaml", "gerrit-b-verify.yaml"]);
    site.world.misbehave("GET .*widget/actions/workflows$", 1, Answer::Reset, false);
    site.world.misbehave("POST .*/1/dispatches", 2, Answer::With(refusal(503, "Later")), false);
    site.created(site.change()).by_gerrit();
    site.settle();
    assert_eq!(site.world.started(), ["a", "b"].map(|name| format!("{REPO}:gerrit-{name}-verify.yaml")));
    site.g2p(&["log", "101"]).says("answered 503: Later (attempt 2").says("started gerrit-b-verify.yaml");
}

#[test]
fn after_giving_up_only_retry_sends_again() {
    let site = Site::with(&["gerrit-a-verify.yaml", "gerrit-b-verify.yaml"]);
    site.configure("[dispatch]\ngive_up_after = 1s");
    site.world.fail("POST .*/1/dispatches", 503);
    site.created(site.change()).by_gerrit();
    site.await_log("gave up after");
    site.g2p(&["status"]).exits(1).says("run `g2p retry`");
    site.world.recover();
    site.g2p(&["retry", "999"]).exits(0).says("nothing to retry");
    site.g2p(&["retry", "101"]).exits(0).says("trying gerrit-b-verify.yaml").never_says("gerrit-a");
    site.settle();
    assert_eq!(site.world.runs().len(), 2);
    site.g2p(&["status"]).exits(0);
}

#[test]
fn after_an_unknown_outcome_only_a_run_that_is_provably_there_is_not_resent() {
    let site = Site::with(&["gerrit-named-verify.yaml", "gerrit-unnamed-verify.yaml", "gerrit-absent-verify.yaml"]);
    site.world.edit_repo(REPO, |repo| repo.workflows[1].is_unnamed = true);
    let change = site.change();
    site.created(change).in_shell().exits(0);
    site.world.misbehave("POST .*/0/dispatches", 1, Answer::Reset, true);
    site.world.misbehave(
        "POST .*/1/dispatches",
        1,
        Answer::With(refusal(500, "Failed to run workflow dispatch")),
        true,
    );
    // The first event's run has the right name, and proves nothing.
    site.world.misbehave("POST .*/2/dispatches", 1, Answer::With(refusal(502, "Bad Gateway")), false);
    site.comment(change, "recheck").by_gerrit();
    site.settle();
    let count = |word: &str| site.world.runs().iter().filter(|run| run.file.contains(word)).count();
    assert_eq!([count("-named"), count("unnamed"), count("absent")], [2, 3, 2]);
}

#[test]
fn a_rate_limit_holds_its_credential_across_restarts_and_no_other() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.replicate(&format!("{REMOTE}{GITLAB_REMOTE}"));
    site.world.repo(GITLAB_REPO, ["gerrit-verify.yml"]);
    site.world.misbehave(
        "POST /github",
        1,
        Answer::With(refusal(403, "Secondary rate limit").header("retry-after", 3600)),
        false,
    );
    site.created(site.change()).by_gerrit();
    site.await_log("Secondary rate limit");
    site.await_log("started gerrit-verify.yml");
    site.kill_workers();
    site.world.state().seen.clear();

    site.created(site.change()).by_gerrit();
    site.world.await_runs(2);
    site.await_log("asked us to wait until");
    assert!(site.world.seen("/github").is_empty());
    site.g2p(&["status", "--prometheus"]).says("g2p_rate_limit_blocked{credential=\"github.com\"} 1");
}

#[test]
fn work_goes_on_once_a_limit_resets_and_not_before() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.world.misbehave("POST", 1, Answer::With(refusal(429, "Slow down").header("retry-after", 2)), false);
    site.created(site.change()).by_gerrit();
    let posts = site.world.await_requests("POST", 2);
    assert!(posts[1].at - posts[0].at >= Duration::from_millis(1990));
}

#[test]
fn starts_are_paced_and_requests_bounded() {
    let site = Site::with(&[]);
    site.world.repo(REPO, (0..90).map(|n| format!("gerrit-{n}-verify.yaml")));
    site.configure("[github.com]\nconcurrency = 3");
    site.world.state().round_trip = Duration::from_millis(200);
    site.created(site.change()).in_shell().exits(1).says("to stay under the limits of github.com");
    assert_eq!((site.world.runs().len(), site.world.state().most_under_way), (80, 3));
}

#[test]
fn a_repository_that_hangs_delays_no_other() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.world.repo("acme/other", ["gerrit-verify.yaml"]);
    site.configure("[github.com]\ntimeout = 1h\nconcurrency = 2");
    site.world.misbehave("tools-widget", usize::MAX, Answer::Hang, false);
    for _ in 0..40 {
        site.created(site.change()).by_gerrit();
    }
    site.created(site.change_in("other")).by_gerrit();
    assert_eq!(site.world.await_runs(1)[0].repo, "acme/other");
}

#[test]
fn a_newer_patch_set_replaces_a_waiting_one_and_an_older_never_follows() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.world.fail("POST", 503);
    let (change, cherry_pick) = (site.change(), site.change());
    let first = site.created(change);
    first.by_gerrit();
    site.created(cherry_pick).set("change", &first.flags[0].1).by_gerrit();
    site.world.await_requests("POST", 2);
    site.upload(change).by_gerrit();
    site.await_log("patch set 2 replaces it");
    site.world.recover();
    site.settle();
    first.by_gerrit();
    site.comment_on(change, 1, "recheck").by_gerrit();
    site.await_log("patch set 1 is outdated");
    site.settle();
    let mut started = order(&site);
    started.sort();
    assert_eq!(started, ["101/2", "102/1"]);
}

#[test]
fn merges_on_one_branch_keep_their_order_and_hold_no_other_branch() {
    let site = Site::with(&["gerrit-merge.yaml"]);
    site.world.fail("POST", 503);
    site.merge(site.change()).by_gerrit();
    site.world.await_requests("POST", 1);
    site.world.recover();
    site.world.fail("GET .*/runs$", 503);
    site.merge(site.change()).by_gerrit();
    site.merge(site.change()).in_shell().exits(1).says("waits for an earlier event");
    site.merge(site.change()).set("branch", "stable").by_gerrit();
    site.world.await_runs(1);
    site.world.recover();
    site.settle();
    assert_eq!(order(&site), ["104/1", "101/1", "102/1", "103/1"]);
}

#[test]
fn dispatch_waits_for_the_renamed_ref_and_for_the_merge() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.replicate(&format!("{REMOTE}push = +refs/changes/*:refs/review/*\npush = refs/heads/main:refs/heads/trunk"));
    site.world.edit_repo(REPO, |repo| repo.is_behind = true);
    site.created(site.change()).by_gerrit();
    site.merge(site.change()).by_gerrit();
    site.world.await_requests("matching-refs/review/01/101/1$", 2);
    site.world.await_requests("compare/trunk\\.\\.\\.0+66", 2);
    site.g2p(&["log"]).says("waiting for github.com/acme/tools-widget to have refs/review/01/101/1");
    assert!(site.world.runs().is_empty());

    site.world.repo(REPO, ["gerrit-verify.yaml", "gerrit-merge.yaml"]);
    assert!(site.world.await_runs(2).iter().all(|run| run.git_ref == "refs/heads/trunk"));
}

#[test]
fn the_wait_for_replication_ends_with_a_warning_and_is_skipped_where_pointless() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.world.edit_repo(REPO, |repo| repo.is_behind = true);
    site.created(site.change()).in_shell().exits(0);
    site.replicate(&format!("{REMOTE}push = +refs/heads/*:refs/heads/*"));
    site.created(site.change()).by_gerrit();
    site.world.await_runs(2);
    assert!(site.world.seen("matching-refs").is_empty());

    site.replicate(&format!("{REMOTE}replicationDelay = 600"));
    site.configure("[dispatch]\nreplication_wait = 2s");
    site.created(site.change()).by_gerrit();
    site.await_log("started gerrit-verify.yaml in github.com/acme/tools-widget on refs/heads/main: https://github.example/acme/tools-widget/actions/runs/3")
        .says("still lacks refs/changes/03/103/1 after 2s");
    let billed = site.world.seen("matching-refs").into_iter().filter(|seen| seen.status != 304);
    assert_eq!(billed.count(), 1);
}

#[test]
fn a_token_that_cannot_read_refs_waits_out_the_plugins_delay() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.world.fail("matching-refs", 403);
    site.created(site.change()).by_gerrit();
    site.await_log("started gerrit-verify.yaml").says("cannot tell whether");
}

#[test]
fn a_private_change_is_held_through_an_outage_until_it_is_public_and_no_longer_than_two_weeks() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    let (change, forgotten) = (site.change(), site.change());
    for change in [change, forgotten] {
        site.world.edit_change(change, |change| change.is_private = true);
        site.created(change).by_gerrit();
    }
    site.upload(change).by_gerrit();
    site.await_log("patch set 2 replaces it");
    site.settle();
    site.world.fail("/gerrit", 503);
    site.world.state().seen.clear();
    site.g2p(&["retry"]).exits(0);
    site.world.await_requests("/gerrit/changes/.*101", 2);
    site.g2p(&["status"]).exits(0).says("2 held");
    assert!(site.world.seen("/github").is_empty());

    site.world.recover();
    site.world.edit_change(change, |change| change.is_private = false);
    site.world.await_runs(1);
    site.pass_time(14 * DAY);
    site.g2p(&["worker", "--drain"]);
    site.await_log("hidden from us after 14d");
    assert_eq!(order(&site), ["101/2"]);
}

#[test]
fn catch_up_queues_only_what_is_missing_since_the_first_record() {
    let site = Site::with(&["gerrit-verify.yaml", "gerrit-merge.yaml"]);
    let catch_up = |extra: &[&str]| site.g2p(&[&["catch-up", "--since", "2h"], extra].concat());
    catch_up(&[]).exits(0).says("no event is on record");
    let before_our_time = site.change();
    site.world.edit_change(before_our_time, |change| change.uploads[0] -= Duration::from_secs(60));
    let known = site.change();
    site.created(known).by_gerrit();
    site.comment(site.change(), "recheck").by_gerrit();
    site.settle();
    let (late_hook, merged) = (site.upload(known), site.change());
    site.merge(merged);
    site.abandon(site.change());

    catch_up(&["--dry-run"])
        .exits(0)
        .says("would queue patchset-created 102/2")
        .says("would queue change-merged 104/1")
        .says("2 missing");
    catch_up(&[]).exits(0).says("2 missing");
    catch_up(&[]).exits(0).says("0 missing");
    late_hook.by_gerrit();
    site.settle();
    let mut started = order(&site);
    started.sort();
    assert_eq!(started, ["102/1", "102/2", "103/1", "104/1"]);
}

#[test]
fn history_is_pruned_after_thirty_days_but_open_work_never() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    let [old, held, recent] = [site.change(), site.change(), site.change()];
    site.world.edit_change(held, |change| change.is_private = true);
    site.created(old).in_shell();
    site.pass_time(2 * DAY);
    site.created(recent).in_shell();
    site.pass_time(28 * DAY - Duration::from_hours(1));
    site.created(held).in_shell();
    site.pass_time(DAY);
    site.g2p(&["worker", "--drain"]).exits(0);
    let kept: Vec<_> =
        site.g2p(&["log", "--json"]).json().as_array().unwrap().iter().map(|event| event["change"].clone()).collect();
    assert_eq!(kept, [recent, held]);
    site.g2p(&["log", "101"]).exits(0).says("no event of change 101");
}

#[test]
fn a_released_change_waits_for_replication_and_is_not_stuck() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    let change = site.change();
    site.world.edit_change(change, |change| change.is_private = true);
    site.world.edit_repo(REPO, |repo| repo.is_behind = true);
    site.created(change).in_shell().says("held");
    site.pass_time(Duration::from_hours(1));
    site.world.edit_change(change, |change| change.is_private = false);
    site.g2p(&["retry"]).exits(0);
    site.await_log("waiting for github.com");
    site.g2p(&["status"]).exits(0);
}
