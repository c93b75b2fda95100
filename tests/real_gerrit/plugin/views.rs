//! What the plugin's REST views show and do, and for whom.

use std::thread;

use serde_json::{Value, json};

use super::{
    DOCS, VERIFY, await_states, await_view, check, press, project_with_workflows, replace_g2p, replace_g2p_with_script,
    start, view, view_path,
};
use crate::harness::rest::{Reply, Rest};
use crate::harness::{Options, RealSite, patiently};
use crate::support::home::Ran;
use crate::support::world::TOKEN;

/// The status of a request by someone who has not signed in.
fn anonymous(real: &RealSite, method: &str, path: &str) -> String {
    let mut curl = real.site.command("curl");
    curl.args(["--silent", "--output", "/dev/null", "--write-out", "%{http_code}", "--request", method]);
    Ran::of(curl.arg(format!("{}/{path}", real.server.url))).stdout
}

pub fn one_check_runs_again_and_the_vote_follows(real: &RealSite) {
    let (world, rev) = (&real.site.world, real.rest("rev"));
    let project = project_with_workflows(real, "tools/widget", &[DOCS]);
    project.await_mirror("master");
    real.mirror.pause();
    let change = project.push("");
    let waiting = await_view(&change, "the checks wait for the mirror", |view| {
        check(view, VERIFY).is_some_and(|check| check["attempts"][0]["waiting"]["reason"] == "replication")
    });
    assert_eq!((&waiting["project"], &waiting["patchset"]), (&json!("tools/widget"), &json!(1)));
    real.mirror.resume();

    change.await_run(2);
    world.finish("docs", "success");
    world.finish("verify", "failure");
    change.await_vote(-1);
    let failed = await_states(&change, VERIFY, &["failed"]);
    let repository = &check(&failed, VERIFY).unwrap()["repository"];
    let answer = rev.post(&view_path(&change, "rerun"), json!({"workflow": VERIFY, "repository": repository}));
    assert_eq!(answer["accepted"], true, "{answer}");
    assert_eq!(change.await_run(3).file, VERIFY);
    world.finish("verify", "success");
    change.await_vote(1);

    await_states(&change, DOCS, &["passed"]);
    let shown = await_states(&change, VERIFY, &["failed", "passed"]).to_string();
    assert_eq!(change.runs().len(), 3);
    assert!(change.runs().iter().all(|run| shown.contains(&format!("/actions/runs/{}\"", run.id))), "{shown}");
    assert!(!shown.contains(TOKEN) && !shown.contains(real.site.home.path("").to_str().unwrap()), "{shown}");
    real.site.g2p(&["log", &change.number.to_string()]).says(" rev");
}

pub fn only_those_allowed_may_press(real: &RealSite) {
    real.configure("[chatops]\nallow_users = rev");
    let project = real.project("buttons");
    let (change, other) = (project.push(""), project.push(""));
    assert_eq!(await_states(&change, VERIFY, &["running"])["no_vote"], Value::Null);
    await_states(&other, VERIFY, &["running"]);

    let (rev, nameless) = (real.rest("rev"), Rest::nameless(&real.server.url));
    for button in ["rerun", "cancel"] {
        assert!(!press(&change, &real.rest("dev"), button, Some(VERIFY)));
        assert!(!press(&change, &nameless, button, None));
        assert_eq!(anonymous(real, "POST", &view_path(&change, button)), "403");
        assert_eq!(rev.send("POST", &view_path(&change, button), &json!({"workflow": ""})).status, 400);
    }
    assert_eq!(change.await_run(1).conclusion, None);

    assert!(press(&change, &rev, "cancel", None));
    await_states(&change, VERIFY, &["cancelled"]);
    assert!(press(&change, &rev, "rerun", None));
    await_states(&change, VERIFY, &["cancelled", "running"]);
    assert_eq!(other.runs().iter().map(|run| run.conclusion).collect::<Vec<_>>(), [None]);
    real.configure("");
}

pub fn a_private_change_is_shown_only_to_those_who_see_it(real: &RealSite) {
    let change = real.project("secret").push("%private");
    // The owner's answer is now in the plugin's cache.
    await_view(&change, "the change waits", |view| view["waiting"]["reason"] == "private");
    let rev = real.rest("rev");
    assert_eq!(view(&change, &rev).status, 404);
    assert_eq!(anonymous(real, "GET", &view_path(&change, "checks")), "404");
    assert_eq!(rev.send("POST", &view_path(&change, "rerun"), &json!({})).status, 404);
    assert!(change.runs().is_empty());

    change.post("dev", "private.delete", json!({}));
    await_states(&change, VERIFY, &["running"]);
    assert_eq!(view(&change, &rev).status, 200);
    assert_eq!(anonymous(real, "GET", &view_path(&change, "checks")), "200");
}

#[test]
fn a_missing_failing_or_slow_g2p_is_told_without_details_and_holds_nothing_up() {
    let real = start(Options { has_hooks: false, ..Options::default() });
    let change = real.project("widget").push("");
    await_states(&change, VERIFY, &["running"]);
    let rev = real.rest("rev");
    let refusal = |words: &str| Reply { status: 409, body: words.into() };
    let await_refusal = |words: &str| patiently(words, || (view(&change, &rev) == refusal(words)).then_some(()));

    replace_g2p(&real, &real.site.home.path("nowhere"));
    await_refusal("g2p is not set up on this server. Gerrit's error log has the details.");

    replace_g2p_with_script(&real, "failing", "echo \"cannot open $3.db\" >&2; exit 1");
    let failed = "g2p failed. Gerrit's error log has the details.";
    await_refusal(failed);
    assert_eq!(rev.send("POST", &view_path(&change, "rerun"), &json!({})), refusal(failed));
    assert!(real.server.log().contains("cannot open checks.db"));

    replace_g2p_with_script(&real, "slow", "[ \"$3\" = wake ] && exit; echo >>\"$HOME/slow-calls\"; exec sleep 600");
    await_refusal("g2p did not answer in time.");
    real.site.home.write("slow-calls", "");
    let path = view_path(&change, "checks");
    thread::scope(|scope| {
        let viewers: Vec<_> = (0..30).map(|_| scope.spawn(|| rev.send("GET", &path, &Value::Null).status)).collect();
        change.reply("rev", "recheck");
        assert!(viewers.into_iter().all(|viewer| viewer.join().unwrap() == 409));
    });
    let calls = real.site.home.read("slow-calls").len();
    assert!(calls < 5, "30 viewers caused {calls} calls");

    real.site.g2p(&["install", "--site", "site"]).exits(0);
    await_view(&change, "the view works again", |view| check(view, VERIFY).is_some());
}
