//! `stream-events`, with a script in the place of `ssh`. tests/real_gerrit/stream.rs has the real one.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::Signal;
use serde_json::json;

use crate::support::eventually;
use crate::support::home::program;
use crate::support::site::{Site, run, signal};

const SSH: &str = r#"#!/bin/sh
cd "$HOME" && printf '%s\n' "$@" >ssh-arguments
if [ -e refusal ]; then cat refusal >&2; exit 255; fi
: >stream
echo $$ >ssh-id
echo 'Authenticated to gerrit.invalid' >&2
exec tail -n +1 -s 0.05 -f stream
"#;

fn site() -> Site {
    let site = Site::with(&["gerrit-verify.yaml", "gerrit-merge.yaml"]);
    site.configure(
        "[gerrit]\nurl = @URL@/gerrit\n[events]\nssh = ci@gerrit.invalid\nssh_known_hosts_file = /a b/100%%",
    );
    fs::set_permissions(site.home.write("bin/ssh", SSH), fs::Permissions::from_mode(0o755)).unwrap();
    site
}

fn g2p(site: &Site) -> Command {
    let mut command = site.command(program("g2p"));
    command.env("PATH", format!("{}:{}", site.home.path("bin").display(), std::env::var("PATH").unwrap()));
    command
}

fn start_worker(site: &Site) -> Child {
    g2p(site).arg("worker").stderr(Stdio::null()).spawn().unwrap()
}

fn send(site: &Site, line: impl std::fmt::Display) {
    let mut stream = OpenOptions::new().append(true).open(site.home.path("stream")).unwrap();
    stream.write_all(format!("{line}\n").as_bytes()).unwrap();
}

fn ssh_id(site: &Site) -> i32 {
    site.home.read("ssh-id").trim().parse().unwrap()
}

#[test]
fn what_the_stream_misses_is_caught_up_on_once() {
    let site = site();
    let earlier = site.change();
    site.world.edit_change(earlier, |change| change.uploads[0] -= std::time::Duration::from_secs(60));
    let mut worker = start_worker(&site);
    site.await_source(true);
    send(&site, site.event_json("patchset-created", site.change()));
    site.world.await_runs(1);

    let dropped = site.change();
    send(&site, json!({"type": "dropped-output"}));
    site.world.await_runs(2);

    site.merge(dropped);
    signal(ssh_id(&site), Signal::SIGKILL);
    site.world.await_runs(3);
    site.settle();

    let ssh = format!("/proc/{}/cmdline", ssh_id(&site));
    assert!(!fs::read(&ssh).unwrap().is_empty());
    worker.kill().and_then(|()| worker.wait()).unwrap();
    eventually("ssh dies with the worker", || fs::read(&ssh).unwrap_or_default().is_empty().then_some(()));
    site.change();
    let mut worker = start_worker(&site);
    site.world.await_runs(4);
    site.await_source(true);
    site.settle();
    let changes: Vec<_> = site.world.runs().iter().map(|run| run.input("CHANGE_NUMBER").to_owned()).collect();
    assert_eq!(changes, ["102", "103", "103", "104"]);
    worker.kill().and_then(|()| worker.wait()).unwrap();

    let arguments = site.home.read("ssh-arguments").replace('\n', " ");
    for words in ["StrictHostKeyChecking=yes", "File=\"/a b/100%%\"", "-l ci -p 29418 -- gerrit.invalid gerrit"] {
        assert!(arguments.contains(words), "{arguments}");
    }
}

#[test]
fn status_and_doctor_are_unhealthy_while_the_stream_is_down() {
    let site = site();
    site.g2p(&["status"]).exits(1).says("ssh ci@gerrit.invalid:29418 is down").says("no worker reads it");
    let refusal = site.home.write("refusal", "ci@gerrit.invalid: Permission denied (publickey).\n");
    let mut worker = start_worker(&site);
    eventually("status tells why", || site.g2p(&["status"]).stdout.contains("Permission denied").then_some(()));
    site.g2p(&["status", "--prometheus"]).exits(1).says("g2p_source_up{source=\"ssh\",node=\"").says("platform\"} 0");
    run(g2p(&site).arg("doctor")).exits(1).says("add the public half of `ssh_key_file`");

    site.world.fail("/gerrit/changes", 503);
    fs::remove_file(refusal).unwrap();
    eventually("status tells why", || site.g2p(&["status"]).stdout.contains("cannot catch up").then_some(()));
    site.world.recover();
    send(&site, json!({"type": "dropped-output"}));
    site.await_source(true);
    site.g2p(&["status", "--prometheus"]).exits(0).says("platform\"} 1");
    run(g2p(&site).arg("doctor")).says("may read stream-events").says("is up since");
    worker.kill().and_then(|()| worker.wait()).unwrap();
}
