//! A +1 needs every source to be known, and every expected check to have passed.

use super::{VOTE, summary};
use crate::reports::reporting;
use crate::support::server::Answer;
use crate::support::site::{GITLAB_REMOTE, GITLAB_REPO, REMOTE, REPO, Site};
use crate::support::world::refusal;

/// Uploads a new change, lets the runs that start pass, and returns its summary.
fn pass(site: &Site, runs: usize) -> (u32, String) {
    let (change, before) = (site.change(), site.world.runs().len());
    let summaries = site.world.messages().iter().filter(|message| message.starts_with("CI results")).count();
    site.created(change).by_gerrit();
    site.world.await_runs(before + runs);
    site.world.finish("", "success");
    (change, summary(site, summaries + 1))
}

#[test]
fn a_required_repository_that_was_once_seen_is_missed_and_its_runs_are_made_up_for() {
    let site = reporting(&["gerrit-verify.yaml"], VOTE);
    site.world.repo("acme/.github", ["gerrit-required-verify.yaml"]);
    let (first, _) = pass(&site, 2);
    let required = site.world.state().repos.remove("acme/.github").unwrap();
    let (second, told) = pass(&site, 1);
    assert!(told.contains("No vote"), "{told}");
    assert_eq!([first, second].map(|change| site.world.vote(change)), [1, 0]);
    site.g2p(&["status"]).exits(1).says("acme/.github answers 404");

    site.world.state().repos.insert("acme/.github".into(), required);
    site.world.await_runs(4);
    site.world.finish("", "success");
    site.await_vote(second, 1);
    site.g2p(&["status"]).exits(0);
}

#[test]
fn a_second_mirror_that_cannot_be_read_forbids_a_plus() {
    let malformed = |site: &Site| site.configure(&format!("{}{VOTE}[gitlab.com]\ntoken = a b", super::ACCOUNT));
    let refused = |site: &Site| site.world.fail("/gitlab", 401);
    let without_branch = |site: &Site| site.world.edit_repo(GITLAB_REPO, |repo| repo.missing_branches = vec!["main"]);
    let stale =
        |site: &Site| site.world.edit_repo(GITLAB_REPO, |repo| (repo.is_behind, repo.workflows) = (true, vec![]));
    for spoil in [malformed as fn(&Site), refused, without_branch, stale] {
        let site = reporting(&["gerrit-verify.yaml"], &format!("{VOTE}[dispatch]\nreplication_wait = 1s"));
        site.replicate(&format!("{REMOTE}{GITLAB_REMOTE}"));
        site.world.repo(GITLAB_REPO, ["gerrit-verify.yml"]);
        spoil(&site);
        let (_, told) = pass(&site, 1);
        assert!(told.contains("No vote") && site.world.votes().is_empty(), "{told}");
        site.g2p(&["status"]).exits(1).says("parked");
    }
}

#[test]
fn no_mix_of_keywords_takes_a_verify_workflow_out_of_the_vote() {
    let extra = format!("{VOTE}[chatops]\nmerge_open_changes = true");
    let site = reporting(&["gerrit-verify.yaml", "gerrit-merge-conflict-verify.yaml"], &extra);
    let change = site.change();
    site.comment(change, "recheck remerge").by_gerrit();
    site.world.await_runs(2);
    site.world.finish("conflict", "failure");
    site.world.finish("", "success");
    summary(&site, 1);
    assert_eq!(site.world.votes(), [-1]);
}

#[test]
fn a_keyword_for_one_workflow_earns_no_plus_for_the_others() {
    let extra = format!("{VOTE}[mapping \"comment-added\"]\nrelint = lint");
    let site = reporting(&["gerrit-unit-verify.yaml", "gerrit-lint-verify.yaml"], &extra);
    site.comment(site.change(), "relint").by_gerrit();
    site.world.await_runs(1);
    site.world.finish("", "success");
    assert!(summary(&site, 1).contains("only some verify workflows have run") && site.world.votes().is_empty());
}

#[test]
fn after_an_unanswered_start_the_run_of_a_lookalike_is_not_taken() {
    let site = reporting(&["gerrit-verify.yaml"], VOTE);
    let (change, lookalike) = (site.change(), site.twin_in("tools/widget", 1101));
    site.world.misbehave("dispatches", 1, Answer::With(refusal(502, "Bad Gateway")), false);
    site.created(change).by_gerrit();
    site.world.await_requests("dispatches", 1);
    site.created(lookalike).by_gerrit();
    site.world.await_runs(1);
    site.world.finish("", "success");
    assert_eq!(site.world.await_runs(2)[1].input("CHANGE_NUMBER"), "101");
    site.world.finish("", "failure");
    site.await_vote(change, -1);
    site.await_vote(lookalike, 1);
}

#[test]
fn a_copied_vote_is_cleared_when_verifying_starts() {
    let site = reporting(&["gerrit-verify.yaml"], VOTE);
    let (change, _) = pass(&site, 1);
    let hook = site.upload_as(change, "NO_CODE_CHANGE");
    assert_eq!(site.world.vote(change), 1);
    hook.by_gerrit();
    site.await_vote(change, 0);
}

#[test]
fn a_run_without_its_commit_proves_nothing_and_is_repeated_when_that_arrives() {
    for conclusion in ["success", "failure"] {
        let site = reporting(&["gerrit-verify.yaml"], &format!("{VOTE}[dispatch]\nreplication_wait = 1s"));
        site.world.edit_repo(REPO, |repo| repo.is_behind = true);
        let change = site.change();
        site.created(change).by_gerrit();
        site.world.await_runs(1);
        site.world.finish("", conclusion);
        assert!(summary(&site, 1).contains("a mirror did not have the patch set") && site.world.votes().is_empty());
        site.g2p(&["status"]).exits(1).says("still lacks");

        site.world.edit_repo(REPO, |repo| repo.is_behind = false);
        assert!(site.world.await_runs(2)[1].had_commit);
        site.world.finish("", "success");
        site.await_vote(change, 1);
    }
}

#[test]
fn pruning_keeps_the_failure_of_an_open_change() {
    let extra = format!("{VOTE}[mapping \"comment-added\"]\nrelint = lint");
    let site = reporting(&["gerrit-unit-verify.yaml", "gerrit-lint-verify.yaml"], &extra);
    let change = site.change();
    site.created(change).by_gerrit();
    site.world.await_runs(2);
    site.world.finish("", "failure");
    summary(&site, 1);
    site.settle();
    site.pass_time(std::time::Duration::from_hours(90 * 24));
    site.g2p(&["worker", "--drain"]).exits(0);

    site.comment(change, "relint").by_gerrit();
    site.world.await_runs(3);
    site.world.finish("", "success");
    summary(&site, 2);
    assert_eq!(site.world.vote(change), -1);
}

#[test]
fn skip_kinds_skips_only_code_that_has_been_verified() {
    let site = reporting(&["gerrit-verify.yaml"], &format!("{VOTE}[project \"*\"]\nskip_kinds = no_code_change"));
    let unheard_of = site.change();
    site.upload_as(unheard_of, "NO_CODE_CHANGE").in_shell().says("started gerrit-verify.yaml");
    site.upload_as(unheard_of, "NO_CODE_CHANGE").in_shell().says("`skip_kinds`");
    assert_eq!(site.world.runs().len(), 1);
}

#[test]
fn skip_if_only_sees_what_a_merge_commit_brings() {
    let site = reporting(&["gerrit-verify.yaml"], "[project \"*\"]\nskip_if_only = *.md");
    let change = site.change();
    site.world.edit_change(change, |change| change.files = vec!["NEWS.md"]);
    site.created(change).dry_run().says("`skip_if_only`");
    site.world.edit_change(change, |change| change.merged_files = vec!["src/main.c"]);
    site.created(change).dry_run().says("would start");
}

#[test]
fn a_mirror_that_drops_out_of_the_settings_takes_no_failure_with_it() {
    let blank_token = |site: &Site| site.configure(&format!("{}{VOTE}[gitlab.com]\ntoken =", super::ACCOUNT));
    for drop_out in [blank_token as fn(&Site), |site| site.replicate(REMOTE)] {
        let site = reporting(&["gerrit-verify.yaml"], VOTE);
        site.replicate(&format!("{REMOTE}{GITLAB_REMOTE}"));
        site.world.repo(GITLAB_REPO, ["gerrit-verify.yml"]);
        let change = site.change();
        site.created(change).in_shell();
        site.world.finish(".yml", "failed");
        site.world.finish("", "success");
        summary(&site, 1);
        drop_out(&site);
        site.comment(change, "recheck").by_gerrit();
        site.world.await_runs(3);
        site.world.finish("", "success");
        assert!(summary(&site, 2).contains("No vote") && site.world.vote(change) == 0);
    }
}

#[test]
fn a_recheck_while_the_account_or_the_label_is_out_of_the_settings_is_voted_on_afterwards() {
    for lapse in ["", super::ACCOUNT] {
        let site = reporting(&["gerrit-verify.yaml"], VOTE);
        let (change, _) = pass(&site, 1);
        site.configure(lapse);
        site.comment(change, "recheck").by_gerrit();
        site.world.await_runs(2);
        site.settle();
        site.world.finish("", "failure");
        site.configure(&format!("{}{VOTE}", super::ACCOUNT));
        site.g2p(&["wake"]);
        site.await_vote(change, -1);
    }
}

#[test]
fn a_hook_typed_with_another_patch_sets_commit_is_refused() {
    let site = crate::reports::reporting(&["gerrit-verify.yaml"], super::VOTE);
    let change = site.change();
    let first = crate::support::change::commit(change, 1);
    site.upload(change).set("commit", &first).in_shell().exits(2).says("is patch set 1 of change 101, not 2");
    site.created(change).set("commit", "3f2a9c1").in_shell().exits(2).says("is no patch set of change 101");
    assert!(site.world.runs().is_empty());
}
