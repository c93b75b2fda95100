//! The hand-off, and the life of the worker.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::{Child, Stdio};
use std::time::Duration;

use nix::sys::signal::Signal;

use crate::support::eventually;
use crate::support::home::{REPLICATION, STATE, program};
use crate::support::server::Answer;
use crate::support::site::{REMOTE, REPO, Site, run, signal};
use crate::support::world::{TOKEN, refusal};

fn await_worker(site: &Site) -> i32 {
    eventually("a worker listens", || site.status()["worker_pid"].as_i64()) as i32
}

fn service(site: &Site, g2p: &std::path::Path) -> Child {
    let child = site.command(g2p).arg("worker").stderr(Stdio::null()).spawn().unwrap();
    eventually("the service takes over", || (site.status()["worker_pid"] == child.id()).then_some(()));
    child
}

/// A copy of the programs. Another process makes it, so that no thread of ours can leak a writing descriptor.
fn copy_programs(site: &Site, names: &[&str]) -> std::path::PathBuf {
    let folder = site.home.write("bin/.keep", "").with_file_name("");
    run(site.command("cp").arg("--remove-destination").args(names.iter().map(|name| program(name))).arg(&folder))
        .exits(0);
    folder
}

#[test]
fn a_hook_returns_while_the_platform_hangs_and_leaves_a_detached_worker() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.configure("[github.com]\ntimeout = 1h");
    site.world.misbehave("/github", usize::MAX, Answer::Hang, false);
    let hook = site.created(site.change()).command();
    let mut leaky = site.command("sh");
    leaky.args(["-c", "exec \"$@\" 7>&1", "sh"]).arg(hook.get_program()).args(hook.get_args());
    assert_eq!(run(leaky.env("GERRIT_SITE", site.home.path("site"))).exits(0).text(), "");

    let worker = await_worker(&site);
    assert_eq!(fs::read_link(format!("/proc/{worker}/cwd")).unwrap().as_os_str(), "/");
    assert_eq!(nix::unistd::getsid(Some(nix::unistd::Pid::from_raw(worker))).unwrap().as_raw(), worker);
    let files = fs::read_dir(site.home.path(STATE)).unwrap().flatten().map(|file| file.path());
    for path in files.chain([site.home.path(STATE)]).filter(|path| !path.is_symlink()) {
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o077, 0, "{path:?}");
    }
}

#[test]
fn racing_hooks_on_a_fresh_site_leave_one_worker_and_lose_nothing() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    std::thread::scope(|scope| {
        for _ in 0..16 {
            scope.spawn(|| assert_eq!(site.created(site.change()).by_gerrit().text(), ""));
        }
    });
    site.settle();
    assert_eq!(site.world.runs().len(), 16);
    eventually("one worker is left", || (site.workers().len() == 1).then_some(()));
}

#[test]
fn an_event_that_comes_while_the_worker_is_exiting_is_not_missed() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.configure("[github.com]\ntimeout = 2s");
    site.world.misbehave("POST", 1, Answer::Hang, true);
    site.created(site.change()).by_gerrit();
    site.world.await_runs(1);
    let leaving = await_worker(&site);
    signal(leaving, Signal::SIGTERM);
    eventually("it stops listening", || (site.status()["worker_pid"] != leaving).then_some(()));
    site.created(site.change()).by_gerrit();
    site.settle();
    assert_eq!(site.world.runs().len(), 2);
}

#[test]
fn a_service_takes_over_and_finishes_its_request_on_sigterm() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.created(site.change()).by_gerrit();
    site.settle();
    let mut service = service(&site, &program("g2p"));
    site.g2p(&["worker"]).exits(1).says("another worker serves");

    site.world.state().round_trip = Duration::from_secs(1);
    site.created(site.change()).by_gerrit();
    site.world.await_runs(2);
    signal(service.id() as i32, Signal::SIGTERM);
    assert!(service.wait().unwrap().success());
    site.g2p(&["log", "102"]).says("started gerrit-verify.yaml").never_says("now:");
}

#[test]
fn a_service_finds_the_sites_own_replication_config() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    fs::remove_file(site.home.path(REPLICATION)).unwrap();
    site.home.write("site/etc/replication.config", REMOTE);
    let mut service = service(&site, &program("g2p"));
    site.created(site.change()).by_gerrit();
    site.world.await_runs(1);
    service.kill().and_then(|()| service.wait()).unwrap();
}

#[test]
fn a_drain_delivers_what_is_queued_and_says_what_is_left() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.world.fail("/github", 502);
    site.created(site.change()).in_shell().exits(1).says("left in the queue");
    site.kill_workers();
    site.g2p(&["status"]).exits(1).says("no worker runs");
    site.g2p(&["worker", "--drain"]).exits(1).says("left in the queue");
    site.world.recover();
    site.skip_pauses();
    site.g2p(&["worker", "--drain"]).exits(0);
    assert_eq!((site.world.runs().len(), site.workers().len()), (1, 0));
}

#[test]
fn the_worker_gives_way_to_an_upgraded_program_under_the_same_id() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    let g2p = copy_programs(&site, &["g2p"]).join("g2p");
    let mut service = service(&site, &g2p);
    copy_programs(&site, &["g2p"]);
    let running = || fs::read_link(format!("/proc/{}/exe", service.id())).unwrap();
    assert_ne!(running(), g2p);
    site.created(site.change()).by_gerrit();
    site.settle();
    assert_eq!((running(), site.world.runs().len()), (g2p, 1));
    service.kill().and_then(|()| service.wait()).unwrap();
}

#[test]
fn a_hook_without_g2p_beside_it_says_so_and_keeps_the_event() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    let folder = copy_programs(&site, &["patchset-created", "comment-added"]);
    let upload = || site.created(site.change()).command_in(&folder);
    run(upload().env("GERRIT_SITE", site.home.path("site"))).exits(1).says("install g2p in").says("the event waits");
    run(&mut upload()).exits(1).says("cannot start").says("the event waits");
    run(&mut site.comment(site.change(), "recheck").command_in(&folder)).exits(1).says("the event waits");
    run(&mut site.comment(site.change(), "Thanks").command_in(&folder)).exits(0);
    run(upload().arg("--version")).exits(0).says("patchset-created 1.");
    for switch in ["--dry-run", "--help"] {
        run(upload().arg(switch)).exits(1).says("install g2p in").never_says("the event waits");
    }
    site.g2p(&["worker", "--drain"]).exits(0);
    assert_eq!(site.world.runs().len(), 3);
}

/// `g2p hook` runs what the library's functions run.
#[test]
fn a_whole_hook_without_g2p_beside_it_delivers_by_itself() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    let folder = copy_programs(&site, &["g2p"]);
    fs::rename(folder.join("g2p"), folder.join("whole")).unwrap();
    let mut hook = site.command(folder.join("whole"));
    hook.args(["hook", "patchset-created"]).args(site.created(site.change()).command().get_args());
    run(hook.env("GERRIT_SITE", site.home.path("site"))).exits(0).says("install g2p in the folder");
    assert_eq!(site.world.runs().len(), 1);
}

#[test]
fn the_next_event_meets_new_settings_and_new_workflows_and_lists_cost_nothing() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.world.repo("acme/.github", [""; 0]);
    let deliver = || {
        site.created(site.change()).by_gerrit();
        site.settle();
        site.world.runs().len()
    };
    assert_eq!(deliver(), 1);
    site.kill_workers();
    site.world.state().seen.clear();
    assert_eq!(deliver(), 2);
    let billed: Vec<_> = site.world.seen("/github").into_iter().filter(|seen| seen.status != 304).collect();
    assert_eq!(billed.len(), 2, "the check for the ref, and the dispatch");

    site.world.repo(REPO, ["gerrit-verify.yaml", "gerrit-new-verify.yaml"]);
    assert_eq!(deliver(), 4);
    site.configure("[project \"tools/*\"]\nenabled = false");
    assert_eq!(deliver(), 4);
}

#[test]
fn a_broken_configuration_or_a_rejected_token_parks_events_until_mended() {
    for (fault, words) in
        [("[github.com\n", "gerrit_to_platform.ini:10"), ("[github.com]\ntoken = expired", "expired or revoked")]
    {
        let site = Site::with(&["gerrit-verify.yaml"]);
        site.configure(fault);
        let change = site.change();
        site.created(change).by_gerrit();
        site.comment(change, "Thanks").by_gerrit();
        site.comment(site.change(), "recheck").by_gerrit();
        site.await_log("is parked").says(words);
        site.g2p(&["status"]).exits(1).says("are parked").says(words);
        site.configure(&format!("[github.com]\ntoken = {TOKEN}"));
        site.world.await_runs(2);
        eventually("all is well", || (site.status()["healthy"] == true).then_some(()));
        assert_eq!(site.world.runs().len(), 2);
    }
}

#[test]
fn an_unusable_store_is_left_alone_and_the_event_delivered_directly() {
    let later_release = |site: &Site| {
        site.g2p(&["worker", "--drain"]).exits(0);
        site.store().execute_batch("PRAGMA user_version = 99").unwrap();
    };
    let corrupt = |site: &Site| drop(site.home.write(&format!("{STATE}/state.db"), "no database ".repeat(500)));
    let blocked = |site: &Site| drop(site.home.write("state", ""));
    for (spoil, words) in [
        (later_release as fn(&Site), "from a later release"),
        (corrupt, "not a database"),
        (blocked, "Not a directory"),
    ] {
        let site = Site::with(&["gerrit-verify.yaml"]);
        spoil(&site);
        let content = || fs::read(site.home.path(STATE).join("state.db")).ok();
        let before = content();
        site.created(site.change()).by_gerrit();
        site.world.await_runs(1);
        eventually("the worker gives up on the store", || site.workers().is_empty().then_some(()));
        assert_eq!((site.world.runs().len(), content()), (1, before));
        site.g2p(&["status"]).exits(1).says(words);
    }
}

#[test]
fn a_merge_that_was_delivered_in_part_is_finished_once_the_store_is_back() {
    let site = Site::with(&["gerrit-a-merge.yaml", "gerrit-b-merge.yaml"]);
    let store = site.home.write(&format!("{STATE}/state.db"), "no database ".repeat(500));
    site.world.misbehave("POST .*/dispatches", 1, Answer::With(refusal(503, "Later")), false);
    site.merge(site.change()).by_gerrit();
    site.world.await_runs(1);
    eventually("the worker gives up on the store", || site.workers().is_empty().then_some(()));
    assert_eq!(site.world.runs().len(), 1);
    fs::remove_file(store).unwrap();
    site.g2p(&["worker", "--drain"]).exits(0);
    let mut started = site.world.started();
    started.dedup();
    assert_eq!(started.len(), 2);
}

#[test]
fn a_full_disk_does_not_lose_the_event() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.g2p(&["worker", "--drain"]).exits(0);
    let hook = site.created(site.change()).command();
    let mut full = site.command("sh");
    full.args(["-c", "trap '' XFSZ; ulimit -f 0; exec \"$@\"", "sh"]).arg(hook.get_program()).args(hook.get_args());
    run(full.env("GERRIT_SITE", site.home.path("site"))).exits(0).says("delivering directly");
    assert_eq!(site.world.runs().len(), 1);
}

#[test]
fn the_worker_takes_over_from_a_foreground_process_that_died() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.world.misbehave("POST", 1, Answer::Hang, true);
    let mut hook = site.created(site.change()).command().spawn().unwrap();
    site.world.await_runs(1);
    hook.kill().and_then(|()| hook.wait()).unwrap();
    site.store().execute("UPDATE events SET leased_until = 1", []).unwrap();
    site.g2p(&["worker", "--drain"]).exits(0);
    site.g2p(&["log"]).says("had started after all");
    assert_eq!(site.world.runs().len(), 1);
}

#[test]
fn a_comment_that_is_parked_holds_up_no_patch_set() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.configure("[mapping \"comment-added\"]\nbroken( = verify");
    let change = site.change();
    site.comment(change, "Looks good").by_gerrit();
    site.await_log("is parked");
    site.upload(change).by_gerrit();
    assert_eq!(site.world.await_runs(1)[0].input("PATCHSET_NUMBER"), "2");
}

#[test]
fn a_recheck_that_was_delivered_without_the_store_is_not_forgotten_by_the_vote() {
    let site = crate::reports::reporting(&["gerrit-verify.yaml", "gerrit-merge.yaml"], "vote = Verified");
    let change = site.change();
    site.created(change).in_shell();
    site.kill_workers();
    site.store().execute_batch("PRAGMA user_version = 99").unwrap();
    for call in [site.comment(change, "recheck"), site.merge(site.change())] {
        call.by_gerrit();
        eventually("the worker gives up on the store", || site.workers().is_empty().then_some(()));
    }
    assert_eq!(site.world.await_runs(3).len(), 3);
    site.world.state().runs[0].conclusion = Some("success");

    site.store().execute_batch("PRAGMA user_version = 2").unwrap();
    site.g2p(&["wake"]);
    assert_eq!(site.world.await_runs(4)[3].file, "gerrit-verify.yaml");
    site.world.finish("", "failure");
    site.await_vote(change, -1);
    assert_eq!((site.world.votes(), site.world.runs().len()), (vec![-1], 4));
}
