//! The front end in headless Chromium, against the real server's views. The scenes are in browser.mjs.

use serde_json::json;

use super::{DOCS, VERIFY, await_view, check, plugin_file, project_with_workflows, replace_g2p, start};
use crate::harness::{Change, Options};
use crate::support::home::Ran;
use crate::support::run::Job;

#[track_caller]
fn play(scene: &str, change: &Change) {
    let real = change.project.real;
    let mut node = real.site.command("node");
    node.arg(plugin_file("src/test/js/browser.mjs"));
    Ran::of(node.args([scene, &real.server.url, &change.project.name, &change.number.to_string()])).exits(0);
}

#[test]
fn the_tab_shows_a_failure_and_its_buttons_work() {
    let real = start(Options { has_hooks: false, url_path: "/r", ..Options::default() });
    real.configure("findings = true\n[chatops]\nallow_users = rev");
    let project = project_with_workflows(&real, "tools/widget", &[DOCS]);
    project.check_out("master");
    project.commit("dev", &[("src/main.c", "int main(void) {\n  int unused;\n}\n")]);
    let change = project.upload("dev", "master");
    change.await_run(2);
    let annotation = json!({"path": "src/main.c", "start_line": 2, "end_line": 2, "annotation_level": "failure",
                            "title": "", "message": "<b>unused</b> variable"});
    for run in real.site.world.state().runs.iter_mut().filter(|run| run.file == VERIFY) {
        run.jobs.push(Job { annotations: vec![annotation.clone()], ..Job::new("build", "failure") });
    }
    real.site.world.finish("docs", "success");
    real.site.world.finish("verify", "failure");
    change.await_vote(-1);
    await_view(&change, "the finding is known", |view| {
        check(view, VERIFY).is_some_and(|check| check["attempts"][0]["findings"][0]["line"] == 2)
    });

    play("read", &change);
    play("refused", &change);
    assert_eq!(change.runs().len(), 2);
    play("rerunAndCancel", &change);
    let again: Vec<_> = change.runs().into_iter().skip(2).map(|run| (run.file, run.conclusion)).collect();
    assert_eq!(again, [(VERIFY.to_owned(), Some("cancelled"))]);

    replace_g2p(&real, &real.site.home.path("nowhere"));
    play("broken", &change);
}
