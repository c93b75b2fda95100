//! From statuses and check runs to the summary, the Checks tab, findings and the vote.

use serde_json::json;

use super::{PLATFORMS, await_polls, await_tidiness, opened, settings};
use crate::checks::{checks, states};
use crate::support::eventually;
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
fn a_matrix_leg_that_passed_does_not_hide_its_failed_namesake() {
    let (site, change, pull) = opened(REPO, "expect = build");
    {
        let ci = &mut site.world.state().pull_ci;
        let run = ci.job(&pull, "build", "pending").run;
        ci.status(&pull, "build", "success").run = run;
    }
    await_polls(&site);
    site.world.report_job(&pull, "build", "failure");
    site.await_vote(change, -1);
    assert_eq!(states(&checks(&site, change)), ["build: failed", "pull request: failed"]);
}

#[test]
fn a_job_that_continues_on_error_has_no_say_unless_it_is_expected() {
    for (expected, vote) in [("build", 1), ("nightly", -1)] {
        let (site, change, pull) = opened(REPO, &format!("expect = {expected}"));
        site.world.report_job(&pull, "build", "pending");
        site.world.state().pull_ci.job(&pull, "nightly", "failure").may_fail = true;
        await_polls(&site);
        site.world.report_job(&pull, "build", "success");
        site.await_vote(change, vote);
        assert_eq!(site.world.votes(), [vote]);
    }
}

#[test]
fn a_job_that_continues_on_error_and_its_namesake_do_not_hide_each_other() {
    for endings in [["failure", "success"], ["success", "failure"]] {
        for (setting, vote) in [("expect = build", -1), ("quiet_period = 100ms", 1)] {
            let (site, change, pull) = opened(REPO, setting);
            let run = site.world.state().pull_ci.job(&pull, "build", "pending").run;
            site.world.state().pull_ci.status(&pull, "build", "pending").run = run;
            await_polls(&site);
            for (job, ending) in site.world.state().pull_ci.reports.iter_mut().zip(endings) {
                (job.state, job.may_fail) = (ending, ending == "failure");
            }
            site.await_vote(change, vote);
        }
    }
}

#[test]
fn checks_that_all_have_no_say_end_without_a_vote() {
    let (site, _, pull) = opened(GITLAB_REPO, "quiet_period = 100ms");
    site.world.state().pull_ci.job(&pull, "flaky", "failure").may_fail = true;
    assert!(summary(&site).contains("No vote"));
    await_tidiness(&site);
}

#[test]
fn an_expected_trigger_job_has_the_result_of_its_child() {
    let (site, change, pull) = opened(GITLAB_REPO, "expect = modules");
    {
        let ci = &mut site.world.state().pull_ci;
        let trigger = ci.job(&pull, "modules", "success");
        trigger.may_fail = true;
        let trigger = trigger.id;
        ci.add_run(&pull).trigger = Some(trigger);
        ci.job(&pull, "test", "failure");
    }
    site.await_vote(change, -1);
}

#[test]
fn a_child_pipeline_counts_though_its_parent_has_passed() {
    for (may_fail, vote) in [(false, -1), (true, 1)] {
        let (site, change, pull) = opened(GITLAB_REPO, "expect = build");
        {
            let ci = &mut site.world.state().pull_ci;
            ci.job(&pull, "build", "success");
            let trigger = ci.job(&pull, "modules", "success");
            trigger.may_fail = may_fail;
            let trigger = trigger.id;
            ci.add_run(&pull).trigger = Some(trigger);
            ci.job(&pull, "test", "pending");
        }
        await_polls(&site);
        assert!(site.world.votes().is_empty());
        site.world.report_job(&pull, "test", "failure");
        site.await_vote(change, vote);
    }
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
fn the_push_runs_pass_does_not_stand_in_for_a_run_that_has_yet_to_list_its_job() {
    let (site, change, pull) = opened(REPO, "expect = build");
    site.world.state().pull_ci.add_run(&pull).is_of_push = true;
    site.world.report_job(&pull, "build", "pending");
    site.world.state().pull_ci.add_run(&pull).has_more = true;
    site.world.state().pull_ci.reports[0].state = "success";
    await_polls(&site);
    site.world.report_job(&pull, "build", "failure");
    site.world.state().pull_ci.runs[1].has_more = false;
    site.await_vote(change, -1);
}

#[test]
fn a_push_run_that_the_pull_requests_run_has_cancelled_does_not_count() {
    let (site, change, pull) = opened(REPO, "expect = build");
    site.world.state().pull_ci.add_run(&pull).is_of_push = true;
    site.world.report_job(&pull, "build", "pending");
    site.world.state().pull_ci.add_run(&pull).has_more = true;
    let first = site.world.state().pull_ci.runs[0].id;
    site.world.state().pull_ci.cancel(&first.to_string());
    site.world.report_job(&pull, "build", "success");
    site.world.state().pull_ci.runs[1].has_more = false;
    site.await_vote(change, 1);
}

#[test]
fn a_run_that_is_cancelled_before_its_matrix_expands_is_not_waited_for() {
    let (site, _, pull) = opened(REPO, "expect = build (ubuntu)\nquiet_period = 100ms");
    site.world.report_job(&pull, "build", "cancelled");
    assert!(summary(&site).contains("No vote"));
}

#[test]
fn a_change_of_the_settings_reaches_an_open_pull_request() {
    let (site, change, pull) = opened(REPO, "expect = lint");
    site.configure(&settings("expect = lint, build"));
    eventually("the setting is read", || {
        states(&checks(&site, change)).contains(&"build: waiting".into()).then_some(())
    });
    site.world.report_job(&pull, "lint", "success");
    await_polls(&site);
    site.configure(&settings("run_as = workflows"));
    site.comment(change, "recheck").in_shell().exits(0);
    await_tidiness(&site);
    assert_eq!((site.world.runs().len(), site.world.votes()), (1, vec![]));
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
