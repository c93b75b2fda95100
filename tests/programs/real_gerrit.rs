//! The programs under a real Gerrit, with a stand-in for GitHub. `.ci/real-gerrit` fetches the war and runs these.

mod server;

use std::collections::BTreeSet;

use serde_json::json;
use server::Gerrit;

use crate::support::eventually;
use crate::support::server::Answer;
use crate::support::site::{ACCOUNT, Site};

const FILES: [&str; 3] = ["gerrit-verify.yaml", "gerrit-merge.yaml", "gerrit-comment-handler.yaml"];
const TEXTS: [&str; 3] = [
    include_str!("../../examples/workflows/gerrit-verify-minimal.yaml"),
    include_str!("../../examples/workflows/gerrit-merge.yaml"),
    include_str!("../../examples/workflows/gerrit-comment-handler.yaml"),
];

/// Every remote points at the stand-in, which refuses git's requests but remembers them.
fn start(remotes: &str, settings: &str) -> (Site, Gerrit) {
    let site = Site::with(&FILES);
    site.world.edit_repo("acme/tools-widget", |repo| {
        repo.workflows.iter_mut().zip(TEXTS).for_each(|(it, text)| it.text = text.into())
    });
    let host =
        format!("[127.0.0.1]\nplatform = github\ntoken = {}\napi_url = @URL@/github\n", crate::support::world::TOKEN);
    site.configure(&format!("{host}timeout = 10m\n{settings}"));
    let gerrit = Gerrit::start(&site, &remotes.replace("@URL@", &site.world.url()));
    (site, gerrit)
}

const REMOTE: &str = "[remote \"hub\"]\nurl = @URL@/acme/${name}.git\nremoteNameStyle = dash\nreplicationDelay = 0\nprojects = tools/*\n";

#[test]
#[ignore = "needs Java and the Gerrit war"]
fn pushes_comments_and_a_submit_start_the_right_workflows() {
    let (site, gerrit) = start(REMOTE, "");
    let last_run = |count: usize| {
        let run = site.world.await_runs(count).remove(count - 1);
        format!("{} {} {} {}", run.file, run.input("REFSPEC"), run.input("PATCHSET_NUMBER"), run.input("COMMENT"))
            .trim()
            .to_owned()
    };
    let commit = gerrit.push("tools/widget", 1, "");
    assert_eq!(last_run(1), "gerrit-verify.yaml refs/changes/01/1/1 1");
    assert_eq!(site.world.runs()[0].input("PATCHSET_REVISION"), commit);
    gerrit.push("tools/widget", 1, "");
    assert_eq!(last_run(2), "gerrit-verify.yaml refs/changes/01/1/2 2");
    gerrit.review("admin", 1, json!({"message": "recheck", "labels": {"Code-Review": -1}}));
    assert_eq!(last_run(3), "gerrit-verify.yaml refs/changes/01/1/2 2");
    gerrit.review("admin", 1, json!({"comments": {"/PATCHSET_LEVEL": [{"message": "gha-run perf nic=é"}]}}));
    assert_eq!(last_run(4), "gerrit-comment-handler.yaml refs/changes/01/1/2 2 gha-run perf nic=é");

    gerrit.push("tools/widget", 2, "%private");
    site.await_log("held: the change is private");
    gerrit.review("admin", 1, json!({"labels": {"Code-Review": 2}}));
    gerrit.call("admin", "POST", "changes/1/submit", &json!({}));
    assert_eq!(last_run(5), "gerrit-merge.yaml refs/heads/master 2");
    gerrit.call("admin", "POST", "changes/2/private.delete", &json!({}));
    assert_eq!(last_run(6), "gerrit-verify.yaml refs/changes/02/2/1 1");

    site.world.misbehave("/github", usize::MAX, Answer::Hang, false);
    (3..=5).for_each(|change| drop(gerrit.push("tools/widget", change, "")));
    site.await_log("patchset-created 5/1");
    assert_eq!(site.world.runs().len(), 6, "the hook queue has moved on while the platform hangs");
    gerrit.keep_arguments(&site);
}

#[test]
#[ignore = "needs Java and the Gerrit war"]
fn the_author_gets_a_link_a_vote_and_a_refusal_and_no_comment_loops() {
    let rules =
        "vote = Verified\ntemplates = ~/templates\n[chatops]\nallow_groups = Core\n[project \"*\"]\nskip_wip = true";
    let (site, gerrit) = start(REMOTE, &format!("{ACCOUNT}{rules}"));
    // Our own comment now holds a keyword, and our account may use keywords.
    site.home.write("templates/summary.md", "Ended; say recheck to run it again");
    gerrit.call("admin", "PUT", "groups/Core", &json!({"visible_to_all": true, "members": ["ci"]}));
    let await_message = |words: &str| {
        eventually(words, || {
            gerrit.call("admin", "GET", "changes/1/messages", &json!(null)).to_string().contains(words).then_some(())
        });
    };
    gerrit.push("tools/widget", 1, "%wip");
    site.await_log("work in progress");
    gerrit.call("admin", "POST", "changes/1/ready", &json!({}));
    await_message("/actions/runs/1");
    site.world.finish("verify", "success");
    await_message("Verified+1");
    gerrit.review("dev", 1, json!({"message": "gha-run perf"}));
    await_message("you are not allowed");
    site.settle();
    assert_eq!(site.world.runs().len(), 1);

    let report = site.g2p(&["doctor", "--json"]).exits(0).json();
    let is_clean = |check: &serde_json::Value| check["status"] == "ok" || check["check"] == "init";
    assert!(report["checks"].as_array().unwrap().iter().all(is_clean), "{report:#}");
}

#[test]
#[ignore = "needs Java and the Gerrit war"]
fn our_mirrors_are_those_that_the_plugin_pushes_to() {
    let remotes = [
        "url = @URL@/a/${name}.git\nurl = @URL@/b/x-${name}\nremoteNameStyle = dash",
        "URL = \"@URL@/c/${name}.git\" ; quoted\nremoteNameStyle = underscore\nprojects = tools/*",
        "url = @URL@/d/${name}.git\nremoteNameStyle = basenameOnly\nprojects = ^(?!tools/).*",
        "url = @URL@/${name}.git\nprojects = web/lib.js\nprojects = tools/widget",
        "url = @URL@/e/fixed.git\nprojects = plain",
        "url = short:${name}.git\nremoteNameStyle = dash\nprojects = ^web/lib\\\\.js",
        "url = @URL@/g/${name}.git\nfetch = refs/*:refs/*\nremoteNameStyle = dash",
    ];
    let remote = |(index, body)| format!("[remote \"r{index}\"]\n{body}\nreplicationDelay = 0\n");
    let remotes: String = remotes.iter().enumerate().map(remote).collect();
    let (site, gerrit) = start(&format!("{remotes}[url \"@URL@/f/\"]\ninsteadOf = short:\n"), "");
    let mut ours = BTreeSet::new();
    for (project, change) in ["tools/widget", "web/lib.js", "plain"].into_iter().zip(1..) {
        gerrit.push(project, change, "");
        let plan = site.g2p(&["dispatch", &change.to_string(), "--dry-run"]).stdout;
        ours.extend(
            plan.lines().filter_map(|line| Some(line.strip_prefix("mirror 127.0.0.1/")?.split(' ').next()?.to_owned())),
        );
    }
    let pushed = || -> BTreeSet<String> {
        let paths = site.world.seen("/info/refs$").into_iter().map(|seen| seen.request.path);
        let repos = paths.map(|path| path[1..].trim_end_matches("/info/refs").trim_end_matches(".git").to_owned());
        repos.filter(|repo| !repo.contains("All-")).collect()
    };
    assert_eq!(ours.len(), 13, "{ours:?}");
    assert_eq!(eventually("the plugin pushes", || Some(pushed()).filter(|pushed| pushed.is_superset(&ours))), ours);
}
