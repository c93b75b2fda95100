//! What install writes into the user's home, and whose home that must be.

use super::*;
use crate::support::home::{INI, REPLICATION};

/// The lines of the ini file that have an effect.
fn settings(home: &Home) -> String {
    let text = home.read(INI);
    text.lines().filter(|line| !line.is_empty() && !line.starts_with(['#', ';'])).collect::<Vec<_>>().join("|")
}

#[test]
fn the_new_ini_is_private_and_has_a_section_for_each_mirror_host() {
    let home = site();
    let urls = [
        "git@github.com:acme/${name}.git",
        "git@github-alias:other/${name}.git",
        "https://me:hunter2@gitlab.example/acme/${name}.git",
        "ssh://replica.example/git/${name}.git",
        "/backup/${name}.git",
    ];
    home.write(REMOTES, format!("[remote \"all\"]\nurl = {}\n", urls.join("\nurl = ")));
    install(&home).exits(0).says("under [github.com] and [gitlab.example]");
    assert_eq!(
        settings(&home),
        "[mapping \"comment-added\"]|recheck = verify|reverify = verify|rerun-gha = verify|remerge = merge|\
         [chatops]|keywords = line_start|[github.com]|token =|[gitlab.example]|token =|\
         [gerrit]|[report]|findings = true|[dispatch]"
    );
    assert!(home.read(INI).contains("\n;[replica.example]\n") && !home.read(INI).contains("hunter2"));
    assert_eq!(mode(&home.path(INI)), 0o600);
    assert_eq!(home.read(REPLICATION), home.read(REMOTES));
}

#[test]
fn a_site_with_only_a_replication_folder_has_its_hosts_found() {
    let home = site();
    fs::remove_file(home.path(REMOTES)).unwrap();
    home.write("site/etc/replication/lab.config", "[remote]\nurl = git@gitlab.com:acme/${name}.git\n");
    install(&home).exits(0).says("under [gitlab.com] in").never_says("neither");
    assert!(target(&home, REPLICATION).ends_with(REMOTES));
    install(&home).exits(0).says("Nothing to change.");
}

#[test]
fn existing_settings_are_never_touched() {
    let (files, links) = (site(), site());
    files.write(INI, "not even an ini file");
    files.write(REPLICATION, "nor this");
    link(&links, INI, "on-a-disk-that-is-not-mounted");
    link(&links, REPLICATION, links.path(REMOTES));
    for home in [files, links] {
        let before = tree(&home.path("config"));
        install(&home).exits(0);
        assert_eq!(tree(&home.path("config")), before);
        home.g2p(&["uninstall"]).exits(0);
        assert_eq!(tree(&home.path("config")), before);
    }
}

#[test]
fn hosts_come_from_the_replication_config_that_the_hooks_will_read() {
    let home = site();
    home.write(REPLICATION, "[remote \"own\"]\nurl = git@gitlab.com:acme/${name}.git\n");
    install(&home).exits(0).says("under [gitlab.com] in");
}

#[test]
fn a_broken_file_of_gerrits_is_refused_with_its_line() {
    for (file, place) in [(REMOTES, "replication.config:2"), (GERRIT_CONFIG, "gerrit.config:2")] {
        let home = site();
        home.write(file, "[remote \"a\"]\nurl: x\n");
        assert_refused(&home, place);
    }
}

#[test]
fn folders_in_which_hooks_would_not_look_get_a_warning() {
    let home = site();
    let install = |more: &[&str]| {
        let mut command = home.command(program("g2p"));
        command.env_remove("XDG_CONFIG_HOME").env_remove("XDG_STATE_HOME");
        Ran::of(command.args(["install", "--site", "site"]).args(more))
    };
    install(&[]).exits(0).never_says("warning");
    assert!(home.path(".config/gerrit_to_platform/gerrit_to_platform.ini").exists());
    install(&["--config", "other"]).exits(0).says(".config/gerrit_to_platform, not in");
}

#[test]
fn root_is_told_to_become_the_sites_owner() {
    if !nix::unistd::Uid::effective().is_root() {
        return eprintln!("skipped: only root can give a site to another user");
    }
    let (owned, configured) = (site(), site());
    let nobody = nix::unistd::User::from_name("nobody").unwrap().unwrap().uid;
    std::os::unix::fs::chown(owned.path("site"), Some(nobody.as_raw()), None).unwrap();
    configure(&configured, "[container]\nuser = nobody\n");
    for home in [owned, configured] {
        assert_refused(&home, "gerrit_to_platform.ini must be in the home of nobody");
        home.g2p(&["uninstall", "--site", "site"]).exits(2).says("sudo -H -u 'nobody' g2p uninstall");
        home.g2p(&["install", "--site", "site", "--any-user"]).exits(0);
    }
}

#[test]
fn a_second_site_needs_folders_of_its_own() {
    let home = site();
    home.write("first/etc/gerrit.config", "");
    home.g2p(&["install", "--site", "first"]).exits(0);
    assert_refused(&home, "already serves the site");
    let before = tree(&home.path(""));
    home.g2p(&["uninstall", "--site", "site"]).exits(0).says("Nothing to change.");
    assert_eq!(tree(&home.path("")), before);
}

#[test]
fn a_site_that_has_moved_is_followed() {
    let home = site();
    script(&home, HOOK, OWN);
    install(&home).exits(0);
    fs::rename(home.path("site"), home.path("moved")).unwrap();
    run(&home, "moved/hooks/patchset-created", &["--version"]).exits(0).says("the site ran");
    home.g2p(&["install", "--site", "moved"]).exits(0);
    assert!(target(&home, REPLICATION).ends_with("moved/etc/replication.config"));
    home.g2p(&["uninstall"]).exits(0);
    assert_eq!(home.read("moved/hooks/patchset-created"), OWN);
}
