//! Results belong to the commit, and those of its other pull requests must not count.

use super::{PLATFORMS, await_polls, opened};
use crate::checks::{checks, states};
use crate::support::site::{GITLAB_REPO, REPO};

#[test]
fn a_recheck_ignores_older_results_and_awaits_what_had_failed() {
    for repo in PLATFORMS {
        let (site, change, first) = opened(repo, "quiet_period = 100ms");
        site.world.report_status(&first, "travis", "pending");
        site.world.report_job(&first, "build", "success");
        site.world.report_status(&first, "travis", "failure");
        site.await_vote(change, -1);

        site.comment(change, "recheck").by_gerrit();
        let second = site.world.await_pull(2);
        await_polls(&site);
        site.world.report_job(&second, "build", "success");
        await_polls(&site);
        assert_eq!(site.world.vote(change), 0);
        site.world.report_status(&second, "travis", "success");
        site.await_vote(change, 1);
        assert!(states(&checks(&site, change)).contains(&"travis: failed passed".into()));
    }
}

#[test]
fn a_status_that_gitlab_files_under_the_older_branch_counts_after_a_recheck() {
    let (site, change, first) = opened(GITLAB_REPO, "expect = docs");
    let report =
        |pull, state| site.world.state().pull_ci.status(pull, "docs", state).git_ref = Some(first.head_branch.clone());
    report(&first, "failure");
    site.await_vote(change, -1);
    site.comment(change, "recheck").by_gerrit();
    let second = site.world.await_pull(2);
    await_polls(&site);
    assert_eq!(site.world.vote(change), 0);
    report(&second, "success");
    site.await_vote(change, 1);
}

#[test]
fn an_older_build_is_known_though_gitlab_has_cancelled_its_status_and_changed_its_ref() {
    let (site, change, first) = opened(GITLAB_REPO, "expect = docs, build");
    site.world.state().pull_ci.status(&first, "docs", "cancelled").git_ref = Some("refs/merge-requests/1/head".into());
    site.g2p(&["rerun", "101", "docs"]).exits(0);
    let second = site.world.await_pull(2);
    site.world.report_job(&second, "build", "success");
    site.world.state().pull_ci.status(&first, "docs", "success").git_ref = Some("refs/merge-requests/2/head".into());
    await_polls(&site);
    site.world.report_status(&second, "docs", "failure");
    site.await_vote(change, -1);
    assert_eq!(site.world.votes(), [-1]);
}

#[test]
fn a_build_that_was_going_at_the_recheck_does_not_count_when_it_ends() {
    for repo in PLATFORMS {
        let (site, change, first) = opened(repo, "expect = travis");
        site.world.report_status(&first, "travis", "pending");
        site.g2p(&["rerun", "101", "travis"]).exits(0);
        let second = site.world.await_pull(2);
        site.world.report_status(&first, "travis", "success");
        await_polls(&site);
        site.world.report_status(&second, "travis", "failure");
        site.await_vote(change, -1);
        assert_eq!(site.world.votes(), [-1]);
    }
}

#[test]
fn an_older_build_that_ends_last_does_not_hide_the_newer_one() {
    let (site, change, first) = opened(REPO, "expect = travis");
    site.world.report_status(&first, "travis", "pending");
    site.comment(change, "recheck").by_gerrit();
    let second = site.world.await_pull(2);
    {
        let ci = &mut site.world.state().pull_ci;
        ci.status(&second, "travis", "failure");
        ci.status(&first, "travis", "success");
    }
    site.await_vote(change, -1);
}

#[test]
fn after_a_move_the_old_branchs_builds_must_end_first_whatever_their_links() {
    for repo in PLATFORMS {
        let (site, change, first) = opened(repo, "expect = jenkins\nquiet_period = 100ms");
        site.world.state().pull_ci.status(&first, "jenkins", "pending").url = "https://ci.example/queue".into();
        site.world.edit_change(change, |change| change.branch = "stable".into());
        site.comment(change, "recheck").by_gerrit();
        site.world.await_review("jenkins is still building this commit for another branch");
        site.world.report_status(&first, "jenkins", "success");
        let second = site.world.await_pull(2);
        await_polls(&site);
        site.world.report_status(&second, "jenkins", "failure");
        site.await_vote(change, -1);
        assert_eq!((&*second.base_branch, site.world.votes()), ("stable", vec![-1]));
    }
}

#[test]
fn two_changes_with_one_commit_take_turns() {
    let (site, change, first) = opened(REPO, "expect = travis");
    let other = site.change();
    site.world.edit_change(other, |change| change.branch = "stable".into());
    site.created(other).set("commit", &first.head).by_gerrit();
    site.await_log("change 101 has the same commit");
    site.world.report_status(&first, "travis", "success");
    site.await_vote(change, 1);
    assert_eq!(site.world.await_pull(2).head, first.head);
    await_polls(&site);
    assert_eq!(states(&checks(&site, other)), ["pull request: running", "travis: waiting"]);
}
