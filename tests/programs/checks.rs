//! `g2p checks`, `g2p rerun` and `g2p cancel`, which the Checks tab calls.

use serde_json::Value;

use crate::reports::reporting;
use crate::support::eventually;
use crate::support::server::Answer;
use crate::support::site::{ACCOUNT, GITLAB_REMOTE, GITLAB_REPO, REMOTE, REPO, Site};
use crate::support::world::refusal;
use crate::votes::{VOTE, summary};

const FILES: [&str; 2] = ["gerrit-lint-verify.yaml", "gerrit-unit-verify.yaml"];

pub fn checks(site: &Site, change: u32) -> Value {
    site.g2p(&["checks", &change.to_string(), "--json"]).exits(0).json()
}

/// The states of each check's attempts, by the checks' names.
pub fn states(view: &Value) -> Vec<String> {
    let line = |check: &Value| {
        let attempts = check["attempts"].as_array().unwrap().iter().map(|attempt| attempt["state"].as_str().unwrap());
        format!("{}: {}", check["name"].as_str().unwrap(), attempts.collect::<Vec<_>>().join(" "))
    };
    let mut lines: Vec<_> = view["checks"].as_array().unwrap().iter().map(line).collect();
    lines.sort();
    lines
}

/// A change whose lint has passed and whose unit tests have failed.
fn failed(extra: &str) -> (Site, u32) {
    let site = reporting(&FILES, &format!("{VOTE}{extra}"));
    let change = site.change();
    site.created(change).in_shell();
    site.world.state().runs.iter_mut().for_each(|run| run.failed_jobs.push("tests".into()));
    site.world.finish("lint", "success");
    site.world.finish("unit", "failure");
    summary(&site, 1);
    (site, change)
}

#[test]
fn a_failure_is_shown_down_to_its_step() {
    let (site, change) = failed("");
    let view = checks(&site, change);
    assert_eq!((&view["vote"], &view["label"]), (&(-1).into(), &"Verified".into()));
    let unit = view["checks"].as_array().unwrap().iter().find(|check| check["name"] == FILES[1]).unwrap();
    let (attempt, step) = (&unit["attempts"][0], &unit["attempts"][0]["failed_jobs"][0]["steps"][0]);
    assert_eq!((&attempt["seconds"], &step["name"]), (&250.into(), &"Run make test".into()));
    assert!(step["url"].as_str().unwrap().contains("/job/"), "{step}");
    site.g2p(&["checks", "101"]).says("job tests, step Run make test").says("vote: Verified-1");
    site.g2p(&["checks", "999"]).exits(0).says("no event of change 999");
}

#[test]
fn running_one_again_keeps_the_others_and_the_vote_follows() {
    for args in [&["rerun", "101"][..], &["rerun", "tools/widget~101", FILES[1]]] {
        let (site, change) = failed("");
        site.g2p(args).exits(0);
        assert_eq!(site.world.await_runs(3)[2].file, FILES[1]);
        site.await_vote(change, 0);
        site.world.finish("", "success");
        site.await_vote(change, 1);
        let expected = ["gerrit-lint-verify.yaml: passed", "gerrit-unit-verify.yaml: failed passed"];
        assert_eq!(states(&checks(&site, change)), expected);
        site.g2p(&["rerun", "101"]).exits(1).says("Every verify check has passed");
        site.g2p(&["rerun", "101", "typo.yaml"]).exits(1).says(FILES[0]);
        assert_eq!(site.world.runs().len(), 3);
    }
}

#[test]
fn buttons_obey_the_allow_lists_and_the_limit_and_the_log_names_who_pressed() {
    let (site, _) = failed("[chatops]\nallow_users = boss");
    let press = |verb: &str, user: &str| site.g2p(&[verb, "--json", "--user", user, "101", FILES[1]]).json();
    assert_eq!(press("rerun", "dev")["accepted"], false);
    for runs in 3..6 {
        assert_eq!(press("rerun", "boss")["accepted"], true);
        site.world.await_runs(runs);
    }
    assert!(press("rerun", "boss")["message"].as_str().unwrap().contains("3 times"));
    assert_eq!(press("cancel", "dev")["accepted"], false);
    site.settle();
    assert_eq!((site.world.runs().len(), site.world.runs()[4].conclusion), (5, None));
    site.g2p(&["log", "101"]).says("boss asked to run again").says("dev asked to cancel");
}

#[test]
fn cancelling_in_one_repository_spares_a_mirror_that_is_still_awaited() {
    let site = reporting(&FILES[..1], VOTE);
    site.replicate(&format!("{REMOTE}{GITLAB_REMOTE}"));
    site.world.repo(GITLAB_REPO, ["gerrit-verify.yml"]);
    site.world.edit_repo(GITLAB_REPO, |repo| repo.is_behind = true);
    site.created(site.change()).by_gerrit();
    site.await_log("started gerrit-lint-verify.yaml");
    site.g2p(&["cancel", "101", "--repository", &format!("github.com/{REPO}")]).exits(0);
    site.world.edit_repo(GITLAB_REPO, |repo| repo.is_behind = false);
    assert_eq!(site.world.await_runs(2)[1].repo, GITLAB_REPO);
}

#[test]
fn cancel_touches_only_that_change_and_leaves_nothing_green() {
    let site = reporting(&FILES, VOTE);
    let (change, other) = (site.change(), site.change());
    site.created(change).in_shell();
    site.created(other).in_shell();
    site.g2p(&["cancel", "101"]).exits(0);
    summary(&site, 1);
    assert_eq!(states(&checks(&site, change)), FILES.map(|file| format!("{file}: cancelled")));
    assert_eq!(states(&checks(&site, other)), FILES.map(|file| format!("{file}: running")));
    assert!(site.world.votes().is_empty());
    site.g2p(&["cancel", "101"]).exits(1).says("no such run");
}

#[test]
fn expected_checks_are_shown_with_why_they_wait() {
    type Cause = fn(&Site, u32);
    let causes: [(&str, Cause); 5] = [
        ("replication", |site, _| site.world.edit_repo(REPO, |repo| repo.is_behind = true)),
        ("private", |site, change| site.world.edit_change(change, |change| change.is_private = true)),
        ("trust", |site, _| site.configure(&format!("{ACCOUNT}[project \"*\"]\ntrusted_uploaders = boss"))),
        ("site", |site, _| site.configure(&format!("{ACCOUNT}[github.com]\ntoken =\ntoken_file = ~/gone"))),
        ("rate_limit", |site, _| {
            let limit = refusal(429, "Slow down").header("retry-after", 600);
            site.world.misbehave("POST /github", 2, Answer::With(limit), false);
        }),
    ];
    for (reason, cause) in causes {
        let site = reporting(&FILES, "");
        site.created(site.change()).in_shell();
        let change = site.change();
        cause(&site, change);
        site.created(change).by_gerrit();
        let view = eventually(&format!("both wait for {reason}"), || {
            let view = checks(&site, change);
            let waits = |index: usize| view["checks"][index]["attempts"][0]["waiting"]["reason"] == reason;
            (waits(0) && waits(1)).then(|| view.to_string())
        });
        assert!(!view.contains(site.home.path("").to_str().unwrap()), "{view}");
    }
}

#[test]
fn a_skipped_patch_set_names_its_rule() {
    let site = reporting(&FILES, "[project \"*\"]\nskip_if_only = *.md");
    let change = site.change();
    site.world.edit_change(change, |change| change.files = vec!["README.md"]);
    site.created(change).in_shell();
    assert!(checks(&site, change)["skipped"].as_str().unwrap().contains("skip_if_only"));
}

#[test]
fn a_press_that_could_only_double_the_runs_or_do_nothing_is_refused_and_a_held_one_is_shown() {
    let (site, change) = failed("");
    site.g2p(&["rerun", "101", "--repository", "nope"]).exits(1).says("no checks in `nope`");
    site.world.edit_change(change, |change| change.is_private = true);
    site.g2p(&["rerun", "101", FILES[1]]).exits(0).says("Held");
    assert_eq!(checks(&site, change)["waiting"]["reason"], "private");

    site.upload(change).in_shell().says("held");
    site.g2p(&["rerun", "101"]).exits(1).says("have yet to start");
    site.abandon(change).by_gerrit();
    site.g2p(&["rerun", "101", "--user", "dev"]).exits(1).says("closed");
    assert_eq!(site.world.runs().len(), 2);
}
