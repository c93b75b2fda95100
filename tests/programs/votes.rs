//! The vote, and cancelling.

mod earned;
mod faults;
mod present;

use crate::reports::reporting;
use crate::support::eventually;
use crate::support::site::{ACCOUNT, GITLAB_REMOTE, GITLAB_REPO, REMOTE, REPO, Site};

pub const VOTE: &str = "vote = Verified\n";

pub fn summary(site: &Site, count: usize) -> String {
    let summaries = || site.world.messages().into_iter().filter(|message| message.starts_with("CI results"));
    eventually("a summary", || summaries().nth(count - 1))
}

fn conclusions(site: &Site) -> Vec<String> {
    let mut all: Vec<_> = site
        .world
        .runs()
        .iter()
        .map(|run| format!("{} {}", run.name.trim(), run.conclusion.unwrap_or("live")))
        .collect();
    all.sort();
    all
}

#[test]
fn the_vote_follows_from_every_verify_run() {
    let site = reporting(&["gerrit-a-verify.yaml", "gerrit-b-verify.yaml", "gerrit-novote-verify.yaml"], VOTE);
    let cases = [
        ("success", "success", Some(1)),
        ("success", "skipped", Some(1)),
        ("success", "failure", Some(-1)),
        ("cancelled", "startup_failure", Some(-1)),
        ("success", "cancelled", None),
        ("success", "action_required", None),
        ("skipped", "skipped", None),
    ];
    for (index, (a, b, vote)) in cases.into_iter().enumerate() {
        let before = site.world.votes().len();
        site.created(site.change()).by_gerrit();
        site.world.await_runs(3 * (index + 1));
        [("-a-", a), ("-b-", b), ("novote", "failure")].iter().for_each(|(word, end)| site.world.finish(word, end));
        assert_eq!(summary(&site, index + 1).contains("No vote: "), vote.is_none());
        assert_eq!(site.world.votes()[before..], Vec::from_iter(vote), "{a} {b}");
    }
}

#[test]
fn an_unread_mirror_forbids_a_plus() {
    let site = reporting(&["gerrit-verify.yaml"], VOTE);
    site.replicate(&format!("{REMOTE}{GITLAB_REMOTE}"));
    site.created(site.change()).by_gerrit();
    site.world.await_runs(1);
    site.world.finish(".yaml", "success");
    assert!(summary(&site, 1).ends_with("No vote: the workflows of a mirror could not be read."));
    assert!(site.world.votes().is_empty());
}

#[test]
fn the_vote_waits_for_every_mirror() {
    let site = reporting(&["gerrit-verify.yaml"], VOTE);
    site.replicate(&format!("{REMOTE}{GITLAB_REMOTE}"));
    site.world.repo(GITLAB_REPO, ["gerrit-verify.yml"]);
    site.created(site.change()).by_gerrit();
    site.world.await_runs(2);
    site.world.finish(".yaml", "success");
    site.await_log("ended: passed");
    assert!(site.world.votes().is_empty());
    site.world.finish(".yml", "success");
    assert!(summary(&site, 1).contains("in `gitlab.com/acme/mirrors/tools/widget`"));
    assert_eq!(site.world.votes(), [1]);
}

#[test]
fn a_recheck_clears_the_vote_and_only_the_latest_runs_count() {
    let site = reporting(
        &["gerrit-unit-verify.yaml", "gerrit-lint-verify.yaml"],
        &format!("{VOTE}[mapping \"comment-added\"]\nrelint = lint"),
    );
    let change = site.change();
    site.created(change).by_gerrit();
    site.world.await_runs(2);
    site.comment(change, "recheck").by_gerrit();
    site.world.await_runs(4);
    site.world.state().runs[..2].iter_mut().for_each(|run| run.conclusion = Some("success"));
    summary(&site, 1);
    assert!(site.world.votes().is_empty());

    site.world.finish("unit", "success");
    site.world.finish("lint", "failure");
    summary(&site, 2);
    site.comment(change, "relint").by_gerrit();
    site.world.await_runs(5);
    site.world.finish("lint", "success");
    summary(&site, 3);
    assert_eq!(site.world.votes(), [-1, 0, 1]);
}

#[test]
fn a_refused_dispatch_is_a_minus_and_no_run_no_vote() {
    let site = reporting(&["gerrit-verify.yaml"], VOTE);
    site.world.edit_repo(REPO, |repo| repo.workflows[0].refusal = Some("No"));
    site.created(site.change()).in_shell().exits(1);
    site.world.repo(REPO, [""; 0]);
    site.created(site.change()).in_shell().exits(0);
    assert_eq!((site.world.votes(), site.world.messages().len()), (vec![-1], 1));
}

#[test]
fn merges_commands_and_closed_changes_get_the_message_without_a_vote() {
    let site = reporting(&["gerrit-verify.yaml", "gerrit-merge.yaml", "gerrit-comment-handler.yaml"], VOTE);
    let change = site.change();
    site.created(change).in_shell();
    site.comment(change, "gha-run perf").in_shell();
    site.merge(change).in_shell();
    site.world.finish("", "success");
    summary(&site, 3);
    site.world.await_review("No vote: the change is closed");
    assert!(site.world.votes().is_empty());
}

#[test]
fn a_dropped_or_forbidden_vote_is_an_error_for_the_administrator() {
    for (label, is_forbidden, words) in
        [("Verifed", false, "Gerrit dropped the vote Verifed+1"), ("Verified", true, "let the account vote")]
    {
        let site = reporting(&["gerrit-verify.yaml"], &format!("vote = {label}"));
        site.world.state().gerrit.forbids_votes = is_forbidden;
        site.created(site.change()).in_shell();
        site.world.finish("", "success");
        summary(&site, 1);
        site.settle();
        site.g2p(&["status"]).exits(1).says(words);

        site.world.state().gerrit.forbids_votes = false;
        site.configure(&format!("{ACCOUNT}{VOTE}"));
        site.g2p(&["retry"]).exits(0);
        site.settle();
        site.g2p(&["status"]).exits(0);
        assert_eq!((site.world.votes(), site.world.messages().len()), (vec![1], 2));
    }
}

#[test]
fn without_run_ids_runs_are_matched_by_name_or_else_not_voted_on() {
    let site = reporting(&["gerrit-verify.yaml"], &format!("{VOTE}[github.com]\napi_url = @URL@/ghes"));
    site.created(site.change()).by_gerrit();
    site.world.await_review("started https://github.example/acme/tools-widget/actions/runs/1");
    site.world.edit_repo(REPO, |repo| repo.workflows[0].is_unnamed = true);
    site.created(site.change()).by_gerrit();
    site.world.await_runs(2);
    site.world.finish("", "success");
    assert!(summary(&site, 2).contains("no run has a name that tells"));
    assert_eq!((site.world.votes(), site.world.seen("dispatches").len()), (vec![1], 3));
}

#[test]
fn a_run_that_vanishes_or_passes_the_deadline_is_lost() {
    let site = reporting(&["gerrit-a-verify.yaml", "gerrit-b-verify.yaml"], &format!("{VOTE}deadline = 1s"));
    site.world.fail("/runs/1$", 404);
    site.created(site.change()).by_gerrit();
    let summary = summary(&site, 1);
    assert!(
        ["is gone", "has not ended after 1s", "No vote: a verify workflow has no result"]
            .iter()
            .all(|it| summary.contains(it)),
        "{summary}"
    );

    site.world.recover();
    site.world.finish("", "success");
    site.g2p(&["retry"]).exits(0);
    eventually("the vote comes after all", || (site.world.votes() == [1]).then_some(()));
}

#[test]
fn a_newer_patch_set_cancels_only_verify_runs_and_abandoning_all_but_merges() {
    let site = Site::with(&["gerrit-verify.yaml", "gerrit-merge.yaml", "gerrit-comment-handler.yaml"]);
    site.configure("[chatops]\nmerge_open_changes = true");
    let change = site.change();
    site.created(change).in_shell();
    site.comment(change, "gha-run perf").in_shell();
    site.comment(change, "remerge").in_shell();
    site.upload(change).in_shell().exits(0);
    let expected = |handler: &str, second: &str| {
        [
            format!("gerrit-comment-handler.yaml 101/1 gha-run perf {handler}"),
            "gerrit-merge.yaml 101/1 live".into(),
            "gerrit-verify.yaml 101/1 cancelled".into(),
            format!("gerrit-verify.yaml 101/2 {second}"),
        ]
    };
    assert_eq!(conclusions(&site), expected("live", "live"));

    site.world.fail("dispatches", 503);
    site.comment(change, "gha-run docs").in_shell().exits(1);
    site.abandon(change).in_shell().exits(0);
    site.await_log("is not started: the change was abandoned");
    eventually("both are cancelled", || (conclusions(&site) == expected("cancelled", "cancelled")).then_some(()));
}

#[test]
fn cancelling_can_be_turned_off_and_a_skipped_patch_set_cancels_nothing() {
    for (extra, runs) in
        [("[dispatch]\ncancel_outdated = false", 2), ("[project \"*\"]\nskip_kinds = no_code_change", 1)]
    {
        let site = Site::with(&["gerrit-verify.yaml"]);
        site.configure(extra);
        let change = site.change();
        site.created(change).in_shell();
        site.upload(change).set("kind", "NO_CODE_CHANGE").in_shell().exits(0);
        assert_eq!((site.world.runs().len(), site.world.seen("cancel").len(), site.workers().len()), (runs, 0, 0));
    }
}

#[test]
fn a_required_repository_that_was_named_and_cannot_be_read_forbids_a_plus() {
    let site = reporting(&["gerrit-verify.yaml"], &format!("{VOTE}[github.com]\nrequired_repo = typo"));
    site.created(site.change()).in_shell().says("github.com/acme/typo answers 404");
    site.world.finish("", "success");
    assert!(summary(&site, 1).contains("No vote"));
}

#[test]
fn retry_leaves_alone_what_a_recheck_has_replaced() {
    let site = reporting(&["gerrit-verify.yaml"], VOTE);
    let change = site.change();
    site.world.fail("dispatches", 403);
    site.created(change).in_shell().exits(1).says("write access to Actions");
    site.g2p(&["status"]).exits(1).says("failed in the last day");
    site.world.recover();
    site.comment(change, "recheck").in_shell().exits(0);
    site.g2p(&["retry"]).says("nothing to retry");
    site.g2p(&["status"]).exits(0);
    assert_eq!(site.world.runs().len(), 1);
}

#[test]
fn a_recheck_that_is_admitted_late_has_the_last_word() {
    let site = reporting(&["gerrit-verify.yaml"], &format!("{VOTE}[chatops]\nallow_users = boss\nallow_groups = core"));
    let change = site.change();
    site.comment(change, "recheck").by_gerrit();
    site.world.await_requests("/groups/core", 1);
    site.comment(change, "recheck").set("author-username", "boss").by_gerrit();
    site.world.await_runs(1);
    site.world.finish("", "success");
    summary(&site, 1);
    site.world.state().gerrit.groups.insert("core", vec!["dev"]);
    site.world.await_runs(2);
    site.world.finish("", "failure");
    summary(&site, 2);
    assert_eq!(site.world.votes(), [1, 0, -1]);
}

#[test]
fn a_run_that_is_overtaken_while_in_doubt_is_found_and_cancelled() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.world.misbehave("dispatches", 1, crate::support::server::Answer::Reset, true);
    let change = site.change();
    site.created(change).in_shell().exits(1);
    site.upload(change).by_gerrit();
    let expected = ["gerrit-verify.yaml 101/1 cancelled", "gerrit-verify.yaml 101/2 live"];
    eventually("only the newer one runs", || (conclusions(&site) == expected).then_some(()));
}
