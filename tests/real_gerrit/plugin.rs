//! Our own Gerrit plugin: its views, its listener and its front end.

mod browser;
mod listener;
mod speed;
mod views;
mod waits;

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::harness::rest::{Reply, Rest};
use crate::harness::{Change, NEWEST, OLDEST, Options, Project, RealSite, USUAL, WORKFLOWS, patiently};
use crate::support::home::Ran;
use crate::support::world::Workflow;

const VERIFY: &str = "gerrit-verify.yaml";
const DOCS: &str = "gerrit-docs-verify.yaml";

/// Gerrit promises no compatibility between its versions, so everything that calls into it is tried on each.
fn without_hooks(options: Options) {
    let real = start(Options { has_hooks: false, ..options });
    views::one_check_runs_again_and_the_vote_follows(&real);
    views::only_those_allowed_may_press(&real);
    views::a_private_change_is_shown_only_to_those_who_see_it(&real);
    listener::leaving_work_in_progress_starts_the_runs(&real);
    listener::events_wait_in_the_inbox_while_g2p_is_missing(&real);
    assert!(!real.server.log().contains("at gerrittoplatform."), "{}", real.server.log());
}

#[test]
fn without_hooks_on_the_oldest_version() {
    without_hooks(Options { version: OLDEST, locale: "C", ..Options::default() });
}

#[test]
fn without_hooks_on_the_usual_version() {
    without_hooks(Options { version: USUAL, ..Options::default() });
}

#[test]
fn without_hooks_on_the_newest_version() {
    without_hooks(Options { version: NEWEST, config: "[gerrit]\ninstanceId = one".into(), ..Options::default() });
}

/// A file that `.ci/plugin --prepare` provides.
fn plugin_file(relative: &str) -> PathBuf {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("gerrit-plugin").join(relative);
    assert!(path.exists(), "{} is missing; run .ci/real-gerrit", path.display());
    path
}

/// Gerrit loads the plugin first, and `g2p install` then tells it where g2p is.
fn start(options: Options) -> RealSite {
    let has_hooks = options.has_hooks;
    let real = RealSite::start(Options { plugins: vec![plugin_file("target/g2p.jar")], ..options });
    real.site.g2p(&["install", "--site", "site"]).exits(0);
    if !has_hooks {
        // The relay runs whatever hooks it finds.
        fs::remove_dir_all(real.site.home.path("site/hooks")).unwrap();
    }
    real
}

/// Has the plugin run this in g2p's place, until `g2p install` puts that right.
fn replace_g2p(real: &RealSite, program: &Path) {
    let mut git = real.site.command("git");
    Ran::of(git.args(["config", "--file", "site/etc/g2p.config", "g2p.program"]).arg(program)).exits(0);
}

fn replace_g2p_with_script(real: &RealSite, name: &str, text: &str) {
    let path = real.site.home.write(name, format!("#!/bin/sh\n{text}\n"));
    fs::set_permissions(&path, fs::Permissions::from_mode(0o755)).unwrap();
    replace_g2p(real, &path);
}

/// A project with `VERIFY` and these other verify workflows.
fn project_with_workflows<'a>(real: &'a RealSite, name: &str, files: &[&str]) -> Project<'a> {
    let project = real.project(name);
    let workflow = |file: &&str| Workflow { file: (*file).into(), text: WORKFLOWS[0].1.into(), ..Workflow::default() };
    real.site.world.edit_repo(&project.repo, |repo| repo.workflows.extend(files.iter().map(workflow)));
    project
}

fn view_path(change: &Change, view: &str) -> String {
    change.path(&format!("/revisions/1/g2p~{view}"))
}

fn view(change: &Change, viewer: &Rest) -> Reply {
    viewer.send("GET", &view_path(change, "checks"), &Value::Null)
}

/// Waits until the view of the first patch set, as its owner gets it, satisfies `holds`.
#[track_caller]
fn await_view(change: &Change, what: &str, holds: impl Fn(&Value) -> bool) -> Value {
    let owner = change.project.real.rest("dev");
    patiently(what, || Some(view(change, &owner)).filter(|reply| reply.status == 200 && holds(&reply.body))).body
}

fn check<'a>(view: &'a Value, name: &str) -> Option<&'a Value> {
    view["checks"].as_array()?.iter().find(|check| check["name"] == name)
}

/// Waits until the check's attempts are in these states.
#[track_caller]
fn await_states(change: &Change, name: &str, states: &[&str]) -> Value {
    await_view(change, &format!("{name} is {states:?}"), |view| {
        let attempts = check(view, name).and_then(|check| check["attempts"].as_array());
        attempts.is_some_and(|attempts| attempts.iter().map(|attempt| &attempt["state"]).eq(states))
    })
}

/// Whether g2p accepted it. Without a workflow, the button is for all checks.
#[track_caller]
fn press(change: &Change, user: &Rest, button: &str, workflow: Option<&str>) -> bool {
    let answer = user.post(&view_path(change, button), json!({"workflow": workflow}));
    assert_ne!(answer["message"].as_str().unwrap(), "");
    answer["accepted"].as_bool().unwrap()
}
