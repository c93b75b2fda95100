//! A worker that has only `stream-events` and the REST API, as on a machine away from Gerrit.

use std::fs;
use std::process::{Child, Stdio};

use nix::sys::signal::Signal;
use serde_json::json;

use crate::harness::{Change, Options, RealSite, patiently};
use crate::support::home::{REPLICATION, Ran, program};
use crate::support::site::signal;

fn start_worker(real: &RealSite) -> Child {
    real.site.command(program("g2p")).arg("worker").stderr(Stdio::null()).spawn().unwrap()
}

fn ssh_of(worker: &Child) -> i32 {
    let is_child = |id: &i32| {
        let status = fs::read_to_string(format!("/proc/{id}/status")).unwrap_or_default();
        status.contains(&format!("PPid:\t{}\n", worker.id()))
    };
    let ids = fs::read_dir("/proc").unwrap().flatten().filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    ids.into_iter().find(is_child).unwrap()
}

fn await_problem(real: &RealSite, words: &str) {
    patiently(words, || real.site.g2p(&["status"]).stdout.contains(words).then_some(()));
}

/// Each run's workflow, once there are this many and the queue is empty.
fn workflows(change: &Change, count: usize) -> Vec<String> {
    change.await_run(count);
    change.project.real.settle();
    let name = |file: &str| file.trim_start_matches("gerrit-").trim_end_matches(".yaml").to_owned();
    change.runs().iter().map(|run| name(&run.file)).collect()
}

#[test]
fn events_come_over_ssh_and_missed_ones_are_caught_up_on() {
    let real = RealSite::start(Options { has_hooks: false, ..Options::default() });
    let (home, admin) = (&real.site.home, real.rest("admin"));
    home.write(REPLICATION, home.read("site/etc/replication.config"));
    Ran::of(real.site.command("ssh-keygen").args(["-q", "-t", "ed25519", "-N", "", "-f", "key of 100%"])).exits(0);
    admin.post("accounts/ci/sshkeys", home.read("key of 100%.pub").into());
    let hosts = home.write("trusted hosts", "");
    real.configure(&format!(
        "[gerrit]\nurl = {}\n[chatops]\ncooldown = 0\n\
         [events]\nssh = ci@127.0.0.1:{}\nssh_key_file = {}%\nssh_known_hosts_file = {}",
        real.server.url,
        real.server.ssh_port,
        home.path("key of 100%").display(),
        hosts.display()
    ));

    let mut worker = start_worker(&real);
    await_problem(&real, "check Gerrit's host key");
    Ran::of(&mut real.ssh(&["gerrit", "version"])).exits(0);
    let known = home.read("known-hosts");
    fs::write(&hosts, &known).unwrap();
    await_problem(&real, "capability Stream Events");
    admin.put("groups/Service%20Users/members/ci", json!({}));
    real.site.await_source(true);
    real.site.g2p(&["doctor"]).says("may read stream-events");

    let project = real.project("stream/example");
    let change = project.push("");
    change.await_run(1);
    real.site.world.finish("verify", "success");
    change.await_vote(1);
    change.reply("rev", "recheck");
    assert_eq!(workflows(&change, 2), ["verify"; 2]);
    change.review("dev", json!({"message": "recheck"}));
    assert_eq!(workflows(&change, 3), ["verify"; 3]);

    // The line is cut, and stays so while the host key is unknown.
    fs::write(&hosts, "").unwrap();
    signal(ssh_of(&worker), Signal::SIGKILL);
    real.site.await_source(false);
    change.reply("rev", "recheck");
    change.review("rev", json!({"message": "gha-run csit"}));
    let quoting = project.push("");
    quoting.post("dev", "abandon", json!({"message": "recheck"}));
    let missed = project.push("");
    real.site.g2p(&["catch-up", "--since", "1h", "--comments", "--dry-run"]).says("3 missing");
    fs::write(&hosts, &known).unwrap();
    real.site.await_source(true);
    let mut started = workflows(&change, 5);
    started.sort();
    assert_eq!(started, ["comment-handler", "verify", "verify", "verify", "verify"]);
    assert_eq!(workflows(&missed, 1), ["verify"]);

    worker.kill().and_then(|()| worker.wait()).unwrap();
    missed.reply("rev", "remerge");
    // Gerrit's dates are in whole seconds.
    let said = chrono::Utc::now().timestamp();
    patiently("the second passes", || (chrono::Utc::now().timestamp() > said).then_some(()));
    missed.submit();
    let mut worker = start_worker(&real);
    assert_eq!(workflows(&missed, 2), ["verify", "merge"]);
    real.site.await_source(true);

    // The account is told nothing of this one until it is published.
    let private = project.push("%private");
    private.post("dev", "private.delete", json!({}));
    assert_eq!(workflows(&private, 1), ["verify"]);
    assert_eq!((change.runs().len(), missed.runs().len(), quoting.runs().len()), (5, 2, 0));
    real.site.g2p(&["catch-up", "--since", "1h", "--comments"]).says("0 missing");
    worker.kill().and_then(|()| worker.wait()).unwrap();
}
