//! The worker finds pull requests and follows their changes by itself.

use serde_json::json;

use crate::harness::pulls::{BOTH, Platform};
use crate::harness::{RealSite, patiently};
use crate::support::imports::MEMBER;
use crate::support::webhook::{LISTEN, Listener, SECRET, signature};

#[test]
fn from_a_pull_request_to_ci_review_and_merge() {
    let real = RealSite::shared();
    for platform in BOTH {
        let (hub, site) = (real.hub("import/worker", platform, ""), &real.site);
        hub.configure(&format!("[project \"{}*\"]\nimport = true", hub.project.name));
        hub.commit("one", "Add one");
        let broken = hub.open_with(MEMBER, |pull| pull.head = "ab".repeat(20));
        let ours = hub.open_with("ci", |pull| (pull.head_branch, pull.is_from_fork) = ("gerrit-ci/1".into(), false));
        let pull = hub.open(MEMBER);
        site.g2p(&["retry"]).exits(0);
        hub.await_states(&["NEW 1"]);
        let change = hub.changes().remove(0);
        change.await_run(1);
        site.world.finish("verify", "success");
        pull.await_comment("CI **passed**");
        change.review("rev", json!({"comments": {"one": [{"line": 1, "message": "Why?", "unresolved": false}]}}));
        pull.await_comment("1, with 0 unresolved");

        let status = site.status();
        assert_eq!(
            (&status["imports"]["states"]["imported"], &status["imports"]["failing"]),
            (&json!(1), &json!(1)),
            "{status}"
        );
        site.g2p(&["log"]).says("does not have commit abab");
        site.g2p(&["log", &change.number.to_string()]).says("import of").says("push a new change");
        site.g2p(&["doctor", &hub.project.name]).says("has 3 open pull requests");

        // While nothing happens, there are only lists, and none has changed.
        broken.edit(|pull| pull.is_closed = true);
        let mut seen = 0;
        patiently("ten polls in a row find nothing", || {
            let since = site.world.seen("^[A-Z]+ /git(hub|lab)/").split_off(seen);
            let is_idle = since.iter().all(|it| it.status == 304 && it.request.has_param("state"));
            seen += if is_idle { 0 } else { since.len() };
            (is_idle && since.len() >= 10).then_some(())
        });

        change.submit();
        pull.await_comment("**merged**");
        assert!(pull.now().is_closed && ours.comment().is_empty());
        assert!(!pull.comment().contains("not included"));
        site.kill_workers();
    }
}

#[test]
fn a_webhook_brings_the_import_forward() {
    let real = RealSite::shared();
    for platform in BOTH {
        let hub =
            real.hub("import/webhook", platform, &format!("import = true\n[report]\npoll_interval = 1h\n{LISTEN}"));
        let (site, repo) = (&real.site, &hub.project.repo);
        site.g2p(&["retry"]).exits(0);
        site.world.await_requests(&format!("{}/(pulls|merge_requests)$", hub.project.name.replace('/', "-")), 1);
        hub.commit("one", "Add one");
        let (number, listener) = (hub.open(MEMBER).number, Listener::of(site));
        let reply = if platform == Platform::GitHub {
            let body = json!({"pull_request": {"number": number}, "repository": {"full_name": repo}}).to_string();
            listener.post("/github", &signature(SECRET, &body), &body)
        } else {
            let body = json!({"object_kind": "note", "merge_request": {"iid": number}, "project": {"path_with_namespace": repo}});
            listener.post("/gitlab", &format!("X-Gitlab-Token: {SECRET}"), &body.to_string())
        };
        assert_eq!(reply.status, 202, "{}", reply.text);
        hub.await_states(&["NEW 1"]);
        site.kill_workers();
    }
}

#[test]
fn the_deletion_of_a_change_is_noticed() {
    let real = RealSite::shared();
    let hub = real.hub("import/deleted", Platform::GitHub, "import = true\n[report]\npoll_interval = 1h");
    hub.commit("one", "Add one");
    let pull = hub.open(MEMBER);
    real.site.g2p(&["retry"]).exits(0);
    pull.await_comment("in review");
    // It waits for the worker's look to end.
    pull.import(&[]).exits(0);
    real.rest("admin").delete(&hub.changes()[0].path(""));
    pull.await_comment("deleted in Gerrit");
    real.site.kill_workers();
}
