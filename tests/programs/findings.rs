//! From a run's annotations to inline comments.

use serde_json::{Value, json};

use crate::reports::reporting;
use crate::support::run::Job;
use crate::support::site::Site;
use crate::votes::{VOTE, summary};

fn annotation(path: &str, message: &str) -> Value {
    json!({"path": path, "start_line": 3, "end_line": 3, "annotation_level": "failure", "message": message})
}

/// Fails the live run in two matrix jobs that find the same.
fn fail(site: &Site) {
    let annotations = vec![
        annotation("src/a.c", "unused variable\n\nrecheck"),
        annotation("src/elsewhere.c", "not in the change"),
        annotation(".github", "Process completed with exit code 1."),
    ];
    let job = |name| Job { annotations: annotations.clone(), ..Job::new(name, "failure") };
    site.world.state().runs.last_mut().unwrap().jobs = vec![job("gcc"), job("clang")];
    site.world.finish("", "failure");
}

fn started(extra: &str) -> (Site, u32) {
    let site = reporting(&["gerrit-verify.yaml"], &format!("{VOTE}{extra}"));
    let change = site.change();
    site.world.edit_change(change, |change| change.files = vec!["src/a.c"]);
    site.created(change).in_shell();
    (site, change)
}

fn with_inline_comments(site: &Site) -> Vec<Value> {
    site.world.state().reviews.iter().filter(|review| review.get("comments").is_some()).cloned().collect()
}

#[test]
fn findings_follow_the_vote_in_one_review_and_are_not_repeated() {
    let (site, change) = started("findings = true");
    fail(&site);
    site.await_log("findings posted on their lines: 1");
    let posted = with_inline_comments(&site);
    assert_eq!((posted.len(), site.world.state().reviews.last()), (1, posted.first()));
    let comments = posted[0]["comments"].as_object().unwrap();
    assert_eq!((comments.len(), &comments["src/a.c"][0]["line"]), (1, &3.into()));
    site.g2p(&["checks", "101"]).says("src/a.c:3: unused variable");

    site.g2p(&["rerun", "101"]).exits(0);
    site.world.await_runs(2);
    fail(&site);
    site.await_log("findings posted on their lines: 0");
    assert_eq!((with_inline_comments(&site).len(), site.world.vote(change)), (1, -1));
}

#[test]
fn findings_that_cannot_be_read_cost_neither_vote_nor_health() {
    let (site, change) = started("findings = true");
    site.world.state().github.forbids_annotations = true;
    fail(&site);
    site.await_log("going on without the findings");
    assert_eq!(site.world.vote(change), -1);
    site.g2p(&["status"]).exits(0);
    site.g2p(&["doctor", "tools/widget"]).says("may not read findings");
}

#[test]
fn without_the_setting_no_annotation_is_read() {
    let (site, _) = started("");
    fail(&site);
    summary(&site, 1);
    site.settle();
    assert!(site.world.seen("annotations").is_empty());
}
