//! `run_as = pull_request`, on GitHub and GitLab alike.

mod older;
mod results;
mod storm;
mod tidying;

use serde_json::json;

use crate::support::eventually;
use crate::support::pulls::Pull;
use crate::support::site::{ACCOUNT, GITLAB_REMOTE, GITLAB_REPO, REMOTE, REPO, Site};

const BY_PULL_REQUEST: &str = "[project \"*\"]\nrun_as = pull_request\n";
const FILES: [&str; 3] = ["gerrit-verify.yml", "gerrit-merge.yml", "gerrit-comment-handler.yml"];
const PLATFORMS: [&str; 2] = [REPO, GITLAB_REPO];

/// With this mirror. `extra` goes into the project's section.
fn site_on(repo: &str, extra: &str) -> Site {
    let site = Site::with(&FILES);
    if repo == GITLAB_REPO {
        site.replicate(GITLAB_REMOTE);
        site.world.repo(GITLAB_REPO, FILES);
    }
    site.configure(&settings(extra));
    site
}

fn settings(extra: &str) -> String {
    format!("{ACCOUNT}vote = Verified\n{BY_PULL_REQUEST}trusted_uploaders = everyone\n{extra}\n")
}

/// A change whose pull request is open, and known to be.
fn opened(repo: &str, extra: &str) -> (Site, u32, Pull) {
    let site = site_on(repo, extra);
    let change = site.change();
    site.created(change).by_gerrit();
    site.world.await_review("request`: started");
    let pull = site.world.await_pull(1);
    (site, change, pull)
}

/// Waits until the worker has read all that has been reported so far, and has acted on it.
fn await_polls(site: &Site) {
    let poll = r"GET .*/(pulls|merge_requests)/\d+$";
    site.world.await_requests(poll, site.world.seen(poll).len() + 3);
}

#[track_caller]
fn await_tidiness(site: &Site) {
    eventually("all is tidied up", || site.world.is_tidy().then_some(()));
}

#[test]
fn a_patch_set_is_opened_against_its_branch_while_merges_and_commands_go_on_as_before() {
    for repo in PLATFORMS {
        let (site, change, pull) = opened(repo, "expect = build");
        assert_eq!((&*pull.repo, &*pull.base_branch), (repo, "main"));
        assert!(pull.head_branch.starts_with("gerrit-ci/101/1/") && pull.title.starts_with("Do not merge"), "{pull:?}");
        assert!(pull.body.contains(&site.link(change)), "{}", pull.body);
        site.comment(change, "gha-run perftest").by_gerrit();
        site.world.await_runs(1);
        site.merge(change).by_gerrit();
        site.world.await_runs(2);
        await_tidiness(&site);
        assert_eq!(site.world.started(), [format!("{repo}:{}", FILES[2]), format!("{repo}:{}", FILES[1])]);
    }
}

#[test]
fn required_workflows_still_run_and_count() {
    let site = site_on(REPO, "expect = build");
    site.world.repo("acme/.github", ["gerrit-required-verify.yaml"]);
    let change = site.change();
    site.created(change).by_gerrit();
    site.world.report_job(&site.world.await_pull(1), "build", "success");
    await_tidiness(&site);
    site.world.await_runs(1);
    site.world.finish("required", "failure");
    site.await_vote(change, -1);
    assert_eq!(site.world.votes(), [-1]);
}

#[test]
fn the_mode_is_refused_without_trusted_uploaders_and_starts_once_they_are_named() {
    let site = site_on(REPO, "trusted_uploaders =");
    let change = site.change();
    site.created(change).by_gerrit();
    site.world.await_review("would give any uploader the repository's secrets");
    site.g2p(&["status"]).exits(1);
    site.g2p(&["doctor", "tools/widget"]).exits(1).says("set `trusted_uploaders`");
    assert!(site.world.pulls().is_empty() && site.world.runs().is_empty());
    site.configure(&format!("{ACCOUNT}{BY_PULL_REQUEST}trusted_uploaders = everyone"));
    site.world.await_pull(1);
}

#[test]
fn a_stranger_gets_no_branch_until_a_trusted_person_asks() {
    let site = site_on(REPO, "trusted_uploaders = lead");
    let change = site.change();
    site.created(change).by_gerrit();
    site.world.await_review("waits for a trusted person");
    assert!(site.world.seen("POST /github").is_empty());
    site.comment(change, "recheck").set("author-username", "lead").by_gerrit();
    site.world.await_pull(1);
    site.settle();
    assert_eq!(site.world.pulls().len(), 1);
}

#[test]
fn nothing_is_opened_before_the_mirror_has_the_patch_set() {
    for repo in PLATFORMS {
        let site = site_on(repo, "[dispatch]\nreplication_wait = 1s");
        site.world.edit_repo(repo, |repo| repo.is_behind = true);
        site.created(site.change()).by_gerrit();
        site.world.await_review("still lacks the patch set");
        assert!(site.world.seen("POST /git(hub|lab)").is_empty());
        site.world.edit_repo(repo, |repo| repo.is_behind = false);
        site.world.await_pull(1);
    }
}

#[test]
fn the_pull_request_goes_to_the_repository_that_is_named() {
    let site = site_on(REPO, "pull_request_repo = acme/ci");
    site.world.repo("acme/ci", [""; 0]);
    site.created(site.change()).in_shell().exits(0);
    assert_eq!(site.world.await_pull(1).repo, "acme/ci");

    // Of two mirrors it picks one, and the other runs its workflows.
    let site = site_on(GITLAB_REPO, &format!("pull_request_repo = {GITLAB_REPO}"));
    site.replicate(&format!("{REMOTE}{GITLAB_REMOTE}"));
    site.created(site.change()).in_shell().exits(0);
    assert_eq!(site.world.pulls().iter().map(|pull| &pull.repo).collect::<Vec<_>>(), [GITLAB_REPO]);
    assert_eq!(site.world.started(), [format!("{REPO}:{}", FILES[0])]);
}

#[test]
fn the_changes_text_mentions_nobody_closes_nothing_and_runs_no_quick_action() {
    let site = site_on(GITLAB_REPO, "[report]\ntemplates = words");
    site.home.write("config/gerrit_to_platform/words/pull_request_body.md", "{{ subject | replace('`', '') }}");
    let change = site.change();
    let subject = "/merge @all fixes #1, GH-2, !3 and https://h.example/o/r/issues/4 `[skip ci]` <!-- \n/approve";
    site.world.edit_change(change, |change| change.subject = subject.into());
    site.created(change).in_shell().exits(0);
    let pull = site.world.await_pull(1);
    for text in [&pull.title, pull.body.lines().next().unwrap()] {
        let live = ["@a", "#1", "GH-2", "!3", "://", "[skip", "<!--", "\n"].map(|mark| text.contains(mark));
        assert!(!live.contains(&true) && !text.starts_with('/') && text.contains("fixes"), "{text}");
    }
    assert!(pull.body.lines().all(|line| !line.starts_with('/')), "{}", pull.body);
}

#[test]
fn a_broken_template_gives_way_to_the_built_in_one() {
    let site = site_on(REPO, "[report]\ntemplates = words");
    site.home.write("config/gerrit_to_platform/words/pull_request_title.txt", "\n{{ subjekt }}");
    site.created(site.change()).in_shell().exits(0).says("pull_request_title.txt:2");
    assert!(site.world.await_pull(1).title.starts_with("Do not merge"));
}

#[test]
fn a_dry_run_shows_the_pull_request_and_writes_nothing() {
    let site = site_on(REPO, "expect = build (ubuntu, 3.12), lint");
    let change = site.change();
    let shown = site.created(change).dry_run();
    shown.exits(0).says("would open a pull request in github.com/acme/tools-widget from gerrit-ci/101/1/");
    shown.says("title: Do not merge").says("waits for: build (ubuntu, 3.12), lint");
    let plan = crate::support::site::run(site.created(change).command().args(["--dry-run", "--json"])).json();
    assert_eq!(plan["workflows"][0]["pull_request"]["expect"], json!(["build (ubuntu, 3.12)", "lint"]));
    assert!(site.world.seen("POST ").is_empty());
}

#[test]
fn the_doctor_knows_what_would_keep_pull_requests_from_working() {
    let site = site_on(REPO, "");
    let doctor = || site.g2p(&["doctor", "tools/widget"]);
    site.replicate(&format!("{REMOTE}mirror = true\n"));
    site.world.state().headers.push(("x-oauth-scopes", "repo, workflow".into()));
    doctor().says("deletes our pull requests' branches").says("gives every uploader").says("may open pull requests");
    site.world.state().github.forbids_annotations = true;
    doctor().exits(1).says("cannot read a private mirror's checks");
    site.world.edit_repo(REPO, |repo| repo.facts = json!({"has_pull_requests": false}));
    doctor().exits(1).says("pull requests are turned off");

    let site = site_on(GITLAB_REPO, "");
    site.world.edit_repo(GITLAB_REPO, |repo| repo.facts = json!({"merge_requests_access_level": "disabled"}));
    site.g2p(&["doctor", "tools/widget"]).exits(1).says("merge requests are turned off");
    site.world.edit_repo(GITLAB_REPO, |repo| repo.facts = json!({"permissions": {"project_access": null}}));
    site.g2p(&["doctor", "tools/widget"]).says("shows no role for the token");
}
