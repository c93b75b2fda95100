//! `g2p doctor`: a sound site, and then each fault in turn.

mod gerrit;
mod platforms;
mod plugin;

use std::fs;
use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use crate::install::script;
use crate::support::home::{INI, REPLICATION, Ran, STATE, program};
use crate::support::server::{Answer, Response};
use crate::support::site::{ACCOUNT, REMOTE, REPO, Site};

const SOUND: &str = include_str!("../../examples/workflows/gerrit-verify-minimal.yaml");

/// A site where nothing is wrong but that our hooks are not in it.
pub fn uninstalled() -> Site {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.world.edit_repo(REPO, |repo| repo.workflows[0].text = SOUND.into());
    site.configure(&format!("{ACCOUNT}vote = Verified"));
    site.change();
    fs::remove_file(site.home.path(REPLICATION)).unwrap();
    site.home.write("site/etc/gerrit.config", format!("[gerrit]\ncanonicalWebUrl = {}/gerrit/\n", site.world.url()));
    site.home.write("site/etc/replication.config", REMOTE);
    for file in
        ["plugins/hooks.jar", "plugins/replication.jar", "git/All-Projects.git/HEAD", "git/tools/widget.git/HEAD"]
    {
        site.home.write(&format!("site/{file}"), "");
    }
    site.home.write("proc/1/comm", "systemd\n");
    site
}

pub fn installed() -> Site {
    let site = uninstalled();
    site.g2p(&["install", "--site", "site"]).exits(0);
    site
}

fn doctor(site: &Site, args: &[&str]) -> Ran {
    site.g2p(&[&["doctor", "--procfs", "proc"], args].concat())
}

/// After `spoil`, a line with this verdict holds these words.
#[track_caller]
fn finds(verdict: &str, words: &str, spoil: impl FnOnce(&Site)) {
    let site = installed();
    spoil(&site);
    let ran = doctor(&site, &[]);
    assert!(ran.stdout.lines().any(|line| line.starts_with(verdict) && line.contains(words)), "{}", ran.text());
    ran.exits(i32::from(verdict == "FAIL"));
}

/// Every request that matches gets this.
fn answer(site: &Site, pattern: &str, status: u16, body: impl ToString) {
    site.world.misbehave(pattern, usize::MAX, Answer::With(Response::new(status, body)), false);
}

fn remove(site: &Site, file: &str) {
    fs::remove_file(site.home.path(file)).unwrap();
}

#[test]
fn a_sound_site_is_clean_and_left_as_it_was() {
    let site = installed();
    let report = doctor(&site, &["--json"]).exits(0).json();
    let checks = report["checks"].as_array().unwrap();
    assert!(checks.iter().all(|check| check["status"] == "ok"), "{report:#}");
    let mut names: Vec<_> = checks.iter().map(|check| check["check"].as_str().unwrap()).collect();
    names.dedup();
    assert_eq!(
        names.join(" "),
        "site plugin hook web-url settings secrets store queue init remote change-refs mapping account visibility vote token mirror workflow"
    );
    assert!(site.world.seen("POST").is_empty() && !site.home.path(STATE).join("state.db").exists());
}

#[test]
fn the_ini_file_that_install_writes_lacks_only_the_token() {
    let site = installed();
    remove(&site, INI);
    site.g2p(&["install", "--site", "site"]).exits(0);
    doctor(&site, &[]).exits(1).says("there is no token for github.com").says("ok   settings");
}

#[test]
fn faults_of_the_site() {
    finds("FAIL", "the hooks plugin is not in", |site| remove(site, "site/plugins/hooks.jar"));
    finds("FAIL", "comment-added is missing; run `g2p install", |site| remove(site, "site/hooks/comment-added"));
    finds("FAIL", "g2p is missing beside", |site| {
        let of_another_build = [fs::read(program("change-merged")).unwrap(), vec![0]].concat();
        let alone = site.home.write("alone/change-merged", of_another_build);
        fs::set_permissions(&alone, fs::Permissions::from_mode(0o755)).unwrap();
        remove(site, "site/hooks/change-merged");
        std::os::unix::fs::symlink(alone, site.home.path("site/hooks/change-merged")).unwrap();
    });
    finds("warn", "abandoning cancels nothing", |site| remove(site, "site/hooks/change-abandoned"));
    finds("FAIL", "canonicalWebUrl is not set", |site| drop(site.home.write("site/etc/gerrit.config", "")));
}

#[test]
fn faults_of_the_settings() {
    finds("FAIL", "ini:11: unknown setting `cooldwn` in [chatops]; did you mean `cooldown`?", |site| {
        site.configure("[chatops]\ncooldwn = 1m")
    });
    finds("FAIL", "ini:11: `concurrency` cannot be `many`", |site| site.configure("[github.com]\nconcurrency = many"));
    finds("warn", "a keyword asks for `verfy`", |site| site.configure("[mapping \"comment-added\"]\nagain = verfy"));
    finds("FAIL", "no account can cast it", |site| site.configure("[report]\nvote = Verified"));
    finds("FAIL", "answer.md:1: syntax error", |site| {
        site.home.write("templates/answer.md", "{% if %}");
        site.configure("[report]\ntemplates = ~/templates");
    });
    finds("FAIL", "readable by everyone; run `chmod 600", |site| {
        fs::set_permissions(site.home.path(INI), fs::Permissions::from_mode(0o644)).unwrap();
    });
    finds("FAIL", "cannot read", |site| site.configure("[github.com]\ntoken =\ntoken_file = absent"));
}

#[test]
fn faults_of_the_remotes() {
    let remotes = |extra: &'static str| move |site: &Site| site.replicate(&format!("{REMOTE}{extra}"));
    finds("warn", "`x` is ignored: it has `fetch`", remotes("[remote \"x\"]\nurl = h:${name}\nfetch = refs/*"));
    finds(
        "warn",
        "`x` is ignored: there is no token for gitlab.test",
        remotes("[remote \"x\"]\nurl = gitlab.test:g/${name}"),
    );
    finds(
        "ok",
        "`x` is ignored: nothing says that backup.test is GitHub",
        remotes("[remote \"x\"]\nurl = backup.test:${name}"),
    );
    finds("warn", "does not replicate refs/changes/*", remotes("push = refs/heads/*"));
    finds("FAIL", "no GitHub repository can be named `acme/tools/widget`", remotes("remoteNameStyle = slash"));
    finds("FAIL", "`tools-widget` and `tools/widget` are mapped to one mirror", |site| {
        site.home.write("site/git/tools-widget.git/HEAD", "");
    });
    let site = installed();
    remotes("projects = tools/*")(&site);
    doctor(&site, &["elsewhere"]).exits(1).says("`elsewhere` has no mirror; `projects` of `github` leaves it out");
}

#[test]
fn faults_of_tokens_and_mirrors() {
    let header = |name, value: String| move |site: &Site| site.world.state().headers.push((name, value));
    let soon = (chrono::Utc::now() + chrono::TimeDelta::hours(73)).format("%F %T UTC").to_string();
    finds("FAIL", "Bad credentials; the token of [github.com] is wrong", |site| {
        site.configure("[github.com]\ntoken = revoked")
    });
    finds("warn", "the token of [github.com] expires in 3d", header("github-authentication-token-expiration", soon));
    finds("FAIL", "lacks the `repo` scope", header("x-oauth-scopes", "gist, read:org".into()));
    finds("FAIL", "may only read this repository", |site| {
        site.world.edit_repo(REPO, |repo| repo.facts = json!({"permissions": {"push": false}}))
    });
    finds("warn", "answers 404", |site| site.world.state().repos.clear());
    finds("warn", "no workflow with `gerrit` in its name", |site| site.world.repo(REPO, [""; 0]));
    finds("warn", "gerrit-verify.yaml is `disabled_manually`", |site| {
        site.world.edit_repo(REPO, |repo| repo.workflows[0].disabled = Some("disabled_manually"))
    });
    finds("FAIL", "acme/tools-widget: gerrit-verify.yaml:1:", |site| {
        site.world.edit_repo(REPO, |repo| repo.workflows[0].text = "on: push\n".into())
    });
}

#[test]
fn three_hooks_are_enough() {
    finds("warn", "change-deleted is missing, so deleting a change cancels nothing", |site| {
        ["abandoned", "restored", "deleted"]
            .iter()
            .for_each(|event| remove(site, &format!("site/hooks/change-{event}")));
    });
    finds("warn", "the site's own hook, so restoring verifies nothing", |site| {
        script(&site.home, "site/hooks/change-restored", "#!/bin/sh\n");
    });
}

#[test]
fn a_script_of_the_sites_counts_if_it_calls_the_right_hook() {
    let calling = |hook: &str| {
        let text = format!("#!/bin/sh\ndate >>calls\n'{}' \"$@\"\n", program(hook).display());
        move |site: &Site| script(&site.home, "site/hooks/change-merged", &text)
    };
    finds("ok", "change-merged is a script of the site's that calls our hook", calling("change-merged"));
    finds("FAIL", "change-merged is the site's own hook", calling("comment-added"));
}

#[test]
fn faults_of_the_machine() {
    finds("FAIL", "is not writable", |site| {
        fs::remove_dir_all(site.home.path(STATE)).unwrap();
        site.home.write(STATE, "");
    });
    finds("FAIL", "on a network file system (nfs4)", |site| {
        let home = site.home.path("").canonicalize().unwrap();
        site.home.write("proc/self/mounts", format!("/dev/a / ext4 rw 0 0\nnas:/x {} nfs4 rw 0 0\n", home.display()));
    });
    finds("warn", "`java`, reaps no children", |site| drop(site.home.write("proc/1/comm", "java\n")));
    finds("FAIL", "the queue is stuck: an event has waited 1h", |site| {
        site.world.fail("POST /github", 503);
        site.created(101).by_gerrit();
        site.world.await_requests("POST /github", 1);
        site.pass_time(std::time::Duration::from_hours(1));
    });
}
