//! From statuses and check runs to the summary, the Checks tab, findings and the vote.

use serde_json::json;

use super::{PLATFORMS, await_polls, await_tidiness, opened};
use crate::checks::{checks, states};
use crate::support::site::{GITLAB_REPO, REPO, Site};
use crate::support::webhook::{LISTEN, Listener, SECRET, signature};

fn summary(site: &Site) -> String {
    site.world.await_review("CI results")["message"].as_str().unwrap().to_owned()
}

#[test]
fn the_vote_waits_for_every_expected_check_on_every_page() {
    for repo in PLATFORMS {
        let (site, change, pull) = opened(repo, "expect = travis, lint");
        for number in 0..120 {
            site.world.report_status(&pull, &format!("service {number}"), "success");
            site.world.report_job(&pull, &format!("job {number}"), "success");
        }
        site.world.report_status(&pull, "travis", "success");
        site.world.report_status(&pull, "never ends", "pending");
        await_polls(&site);
        let shown = states(&checks(&site, change));
        assert!(["lint: waiting", "travis: passed"].iter().all(|line| shown.contains(&line.to_string())), "{shown:?}");
        assert!(site.world.votes().is_empty());

        site.world.report_job(&pull, "lint", "success");
        site.await_vote(change, 1);
        await_tidiness(&site);
        assert!(summary(&site).contains("`job 0`: passed"));
        let comments = site.world.await_pull(1).comments;
        assert!(comments.len() == 1 && comments[0].body.contains("passed"), "{comments:?}");
    }
}

#[test]
fn without_expect_it_waits_for_what_is_pending_and_for_jobs_that_are_not_listed_yet() {
    for repo in PLATFORMS {
        let (site, change, pull) = opened(repo, "quiet_period = 100ms");
        await_polls(&site);
        site.world.report_status(&pull, "travis", "pending");
        site.world.report_job(&pull, "build", "success");
        await_polls(&site);
        site.world.state().pull_ci.runs[0].has_more = true;
        await_polls(&site);
        site.world.report_status(&pull, "travis", "success");
        await_polls(&site);
        assert!(site.world.votes().is_empty());

        site.world.report_job(&pull, "test", "failure");
        site.world.state().pull_ci.runs[0].has_more = false;
        site.await_vote(change, -1);
        assert!(summary(&site).contains("`test`: failed"));
    }
}

#[test]
fn silence_never_passes() {
    for (repo, extra, words) in [(REPO, "", "no check reported"), (GITLAB_REPO, "expect = ci", "ci gave no result")] {
        let (site, _, _) = opened(repo, &format!("{extra}\nquiet_period = 100ms\n[report]\ndeadline = 2s"));
        assert!(summary(&site).contains(words));
        await_tidiness(&site);
        assert!(site.world.votes().is_empty());
        site.g2p(&["status"]).exits(0);
    }
}

#[test]
fn skipped_and_cancelled_checks_earn_nothing() {
    for (repo, state) in [(REPO, "skipped"), (REPO, "neutral"), (REPO, "action_required"), (GITLAB_REPO, "cancelled")] {
        let (site, _, pull) = opened(repo, "expect = build");
        site.world.report_status(&pull, "licence", "success");
        site.world.report_job(&pull, "build", state);
        assert!(summary(&site).contains("No vote"));
        assert!(site.world.votes().is_empty());
    }
}

#[test]
fn a_change_that_breaks_the_ci_file_fails_though_no_job_says_so() {
    for repo in PLATFORMS {
        let (site, change, pull) = opened(repo, "expect = build\nquiet_period = 100ms");
        site.world.state().pull_ci.add_run(&pull).is_broken = true;
        site.world.report_status(&pull, "licence", "success");
        site.await_vote(change, -1);
    }
}

#[test]
fn two_jobs_of_one_name_must_both_pass() {
    let (site, change, pull) = opened(REPO, "expect = build");
    site.world.report_job(&pull, "build", "pending");
    let first = site.world.state().pull_ci.reports.len() - 1;
    site.world.state().pull_ci.add_run(&pull);
    site.world.report_job(&pull, "build", "success");
    await_polls(&site);
    site.world.state().pull_ci.reports[first].state = "failure";
    site.await_vote(change, -1);
    assert_eq!(states(&checks(&site, change)), ["build (2): passed", "build: failed", "pull request: failed"]);
}

#[test]
fn gitlabs_optional_jobs_have_no_say_and_a_blocking_manual_one_is_told() {
    let (site, change, pull) = opened(GITLAB_REPO, "quiet_period = 100ms");
    site.world.report_job(&pull, "approve", "manual");
    site.world.state().pull_ci.job(&pull, "flaky", "pending").may_fail = true;
    site.world.state().pull_ci.job(&pull, "deploy", "manual").may_fail = true;
    site.world.report_job(&pull, "flaky", "failure");
    site.world.await_review("waits for a person");
    site.world.report_job(&pull, "approve", "success");
    site.await_vote(change, 1);
}

#[test]
fn a_conflict_is_told_to_the_author_and_nothing_passes_before_it_is_ruled_out() {
    for repo in PLATFORMS {
        let (site, _, pull) = opened(repo, "expect = travis");
        site.world.edit_pull(1, |pull| (pull.is_unchecked, pull.has_conflict) = (true, true));
        site.world.report_status(&pull, "travis", "success");
        await_polls(&site);
        site.world.edit_pull(1, |pull| pull.is_unchecked = false);
        assert_eq!(site.world.await_review("conflict with the branch main")["notify"], "OWNER");
        await_tidiness(&site);
        assert!(site.world.votes().is_empty());
    }
}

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
fn a_webhook_about_the_commit_brings_the_vote_without_polling() {
    for repo in PLATFORMS {
        let (site, change, pull) =
            opened(repo, &format!("expect = travis\nquiet_period = 1h\n[report]\npoll_interval = 1h\n{LISTEN}"));
        site.world.report_status(&pull, "travis", "success");
        let reply = if repo == REPO {
            let body = json!({"sha": pull.head, "state": "success", "context": "travis"}).to_string();
            Listener::of(&site).post("/github", &signature(SECRET, &body), &body)
        } else {
            let pipeline = json!({"id": 5, "sha": pull.head, "source": "external", "status": "success"});
            let body = json!({"object_kind": "pipeline", "object_attributes": pipeline}).to_string();
            Listener::of(&site).post("/gitlab", &format!("X-Gitlab-Token: {SECRET}"), &body)
        };
        assert_eq!(reply.status, 202);
        site.await_vote(change, 1);
    }
}

#[test]
fn a_pull_request_that_someone_has_changed_or_closed_proves_nothing() {
    let edits: [fn(&mut crate::support::pulls::Pull); 3] =
        [|pull| pull.base_branch = "old".into(), |pull| pull.head = "f".repeat(40), |pull| pull.is_closed = true];
    for edit in edits {
        let (site, _, pull) = opened(REPO, "expect = build");
        site.world.edit_pull(1, edit);
        site.world.report_job(&pull, "build", "success");
        assert!(summary(&site).contains("start it again"));
        await_tidiness(&site);
        assert!(site.world.votes().is_empty());
    }
}

#[test]
fn checks_that_cannot_be_read_give_no_vote_and_show_in_the_status() {
    let (site, change, pull) = opened(REPO, "expect = travis");
    site.world.state().github.forbids_annotations = true;
    site.world.report_status(&pull, "travis", "success");
    site.await_log("read access to Commit statuses and Checks");
    site.g2p(&["status"]).exits(1);
    assert!(site.world.votes().is_empty());
    site.world.state().github.forbids_annotations = false;
    site.await_vote(change, 1);
}

#[test]
fn findings_are_posted_and_shown_under_their_check() {
    for repo in PLATFORMS {
        let (site, change, pull) = opened(repo, "expect = lint\n[report]\nfindings = true");
        site.world.edit_change(change, |change| change.files = vec!["src/a.c"]);
        let annotation = json!({"path": "src/a.c", "start_line": 3, "message": "unused variable"});
        site.world.state().pull_ci.job(&pull, "lint", "failure").annotations.push(annotation);
        site.await_log("findings posted on their lines: 1");
        let lint = &checks(&site, change)["checks"][1];
        assert_eq!((&lint["name"], &lint["attempts"][0]["findings"][0]["line"]), (&"lint".into(), &3.into()));
    }
}
