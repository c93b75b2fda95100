//! `g2p uninstall`.

use super::*;
use crate::doctor::installed;
use crate::support::eventually;
use crate::support::home::{INI, REPLICATION, STATE};

#[test]
fn the_site_is_as_it_was_and_only_the_ini_stays() {
    for home in [site(), crowded_site()] {
        let before = tree(&home.path("site"));
        install(&home).exits(0);
        let ini = home.write(INI, "[github.com]\ntoken = precious\n");
        home.g2p(&["uninstall"]).exits(0).says("it holds your tokens").never_says("warning");
        assert_eq!(tree(&home.path("site")), before);
        assert_eq!(tree(ini.parent().unwrap()).len(), 1);
        assert!(home.read(INI).contains("precious") && tree(&home.path(STATE)).is_empty());
        home.g2p(&["uninstall", "--site", "site"]).exits(0).says("Nothing to change.");
    }
}

#[test]
fn what_someone_changed_since_is_left_alone_and_named() {
    let home = site();
    script(&home, HOOK, PYTHON);
    install(&home).exits(0);
    script(&home, HOOK, OWN);
    link(&home, "site/hooks/comment-added", "theirs");
    link(&home, REPLICATION, "other.config");

    let ran = home.g2p(&["uninstall"]);
    ran.exits(0).says("patchset-created has changed since install").says(KEPT);
    ran.says("comment-added: it is not what install put there").says("replication.config: it has changed");
    assert_eq!([home.read(HOOK), home.read(KEPT)], [OWN, PYTHON]);
    assert_eq!(target(&home, "site/hooks/comment-added"), Path::new("theirs"));
    assert_eq!(target(&home, REPLICATION), Path::new("other.config"));
    assert!(!home.path("site/hooks/change-merged").is_symlink());
}

#[test]
fn hooks_are_found_where_gerrit_no_longer_looks() {
    let home = crowded_site();
    let before = tree(&home.path("site/hooks"));
    install(&home).exits(0);
    configure(&home, "[hooks]\npath = new/hooks\n");
    install(&home).exits(0);
    home.g2p(&["uninstall"]).exits(0);
    assert_eq!(tree(&home.path("site/hooks")), before);
    assert!(!home.path("site/new").exists());
}

#[test]
fn without_the_state_folder_the_site_must_be_named_and_is_still_restored() {
    let home = crowded_site();
    let before = tree(&home.path("site"));
    install(&home).exits(0);
    fs::remove_dir_all(home.path(STATE)).unwrap();
    home.g2p(&["uninstall"]).exits(2).says("--site DIR");
    Ran::of(home.command(program("g2p")).arg("uninstall").env("GERRIT_SITE", home.path("site"))).exits(0);
    assert_eq!(tree(&home.path("site")), before);
}

#[test]
fn a_record_of_version_1_is_read() {
    let home = site();
    link(&home, "former/a", home.path("gone/patchset-created"));
    link(&home, REPLICATION, "remotes");
    let record = serde_json::json!({
        "version": 1,
        "programs": [home.path("gone")],
        "hooks": [{"hook": "patchset-created", "path": home.path("former/a")}],
        "folders": [home.path("former")],
        "replication": {"path": home.path(REPLICATION), "target": "remotes"},
        "added_by_a_later_release": true,
    });
    home.write(RECORD, record.to_string());
    home.g2p(&["uninstall", "--site", "site"]).exits(0);
    assert!(!home.path("former").exists() && !home.path(REPLICATION).is_symlink());
}

#[test]
fn a_newer_or_damaged_record_stops_both_commands() {
    for (record, words) in [(r#"{"version": 2, "hooks": 7}"#, "has version 2"), ("{", "install.json is damaged")] {
        let home = site();
        home.write(RECORD, record);
        assert_refused(&home, words);
        home.g2p(&["uninstall", "--site", "site"]).exits(2).says(words);
    }
}

#[test]
fn a_worker_that_a_hook_started_is_stopped() {
    let site = installed();
    site.created(101).by_gerrit();
    site.world.await_runs(1);
    site.g2p(&["uninstall", "--dry-run"]).exits(0).says("stop     the worker, process");
    assert_eq!(site.workers().len(), 1);
    site.g2p(&["uninstall"]).exits(0).says("stop     the worker, process");
    eventually("the worker ends", || site.workers().is_empty().then_some(()));
}

#[test]
fn a_worker_that_is_a_service_is_named_and_left_running() {
    let site = installed();
    let mut worker = site.command(program("g2p")).arg("worker").spawn().unwrap();
    let words = format!("process {}, was not started by a hook", worker.id());
    eventually("the worker listens", || site.g2p(&["uninstall", "--dry-run"]).stdout.contains(&words).then_some(()));
    site.g2p(&["uninstall"]).exits(0).says(&words).says("systemctl disable --now");
    assert_eq!(site.workers().len(), 1);
    site.kill_workers();
    worker.wait().unwrap();
}
