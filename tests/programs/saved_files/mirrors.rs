//! From replication.config to the repositories in the plan.

use std::fs;
use std::os::unix::fs::symlink;

use super::*;

fn mirrors(lines: &str, project: &str) -> String {
    planned(&upload(&site("", format!("[remote \"github\"]\n{lines}\n")), project))
}

/// Our replication.config is a link into a Gerrit site.
fn linked_site() -> Home {
    let home = site("", "");
    home.write("gerrit/etc/gerrit.config", "");
    fs::remove_file(home.path(REPLICATION)).unwrap();
    symlink("../../gerrit/etc/replication.config", home.path(REPLICATION)).unwrap();
    home
}

#[test]
fn every_form_of_url_leads_to_the_repository() {
    for url in [
        "git@github.com:acme/${name}.git",
        "github.com:/acme/${name}",
        "ssh://git@GitHub.com:22/acme/${name}.git",
        "git+ssh://git@ssh.github.com:443/acme/${name}.git/",
        "https://me:p%40ss@github.com/%61cme/${name}.git",
        "git@an-ssh-alias:acme/${name}.git",
    ] {
        assert_eq!(mirrors(&format!("url = {url}"), "x"), "github.com/acme/x", "{url}");
    }
    for local in ["/srv/git/${name}.git", "file:///srv/${name}", "../${name}"] {
        assert_eq!(mirrors(&format!("url = {local}"), "x"), "", "{local}");
    }
}

#[test]
fn a_colon_that_leads_no_port_is_pointed_out() {
    let ran = upload(&site("", GITHUB.replace("git@", "ssh://git@")), "x");
    ran.says("replication.config:2: a url of remote `github` has no port number").never_says("planned");
}

#[test]
fn the_name_goes_anywhere_in_any_style() {
    for (rest, project, repo) in [
        ("acme/pre-${name}-post.git", "x", "acme/pre-x-post"),
        ("${name}.git", "acme/x", "acme/x"),
        ("${name}/code.git", "x", "x/code"),
        ("acme/fixed.git\nprojects = a/b", "a/b", "acme/fixed"),
        ("acme/${name}\nremoteNameStyle = dash", "a/b/c", "acme/a-b-c"),
        ("acme/${name}\nremoteNameStyle = underscore", "a/b", "acme/a_b"),
        ("acme/${name}\nremoteNameStyle = basenameOnly", "a/lib.js", "acme/lib"),
        ("${name}\nremoteNameStyle = slash", "a/b", "a/b"),
        ("${name}\nremoteNameStyle = Dash", "a/b", "a/b"),
    ] {
        assert_eq!(mirrors(&format!("url = git@github.com:{rest}"), project), format!("github.com/{repo}"));
    }
}

#[test]
fn projects_are_chosen_and_excluded() {
    let filters =
        "projects = one\nprojects = lib-*\nprojects = ^(?!old)[\\\\w-.]+-app\nexcludeProjects = ^.*-(?=x).*\n";
    let home = site("", format!("{GITHUB}{filters}"));
    for taken in ["one", "lib-a", "a.b-app"] {
        assert_eq!(planned(&upload(&home, taken)), format!("github.com/acme/{taken}"));
    }
    for left in ["ones", "old-app", "a-apps", "lib-x"] {
        assert_eq!(planned(upload(&home, left).says("leaves the project out")), "", "{left}");
    }
}

#[test]
fn every_url_counts_and_a_mirror_counts_once() {
    let more = "url = https://github.com/other/${name}\n[remote \"again\"]\nurl = https://github.com/ACME/${name}\n\
                [remote \"pull\"]\nurl = git@github.com:pull/${name}\nfetch = refs/*:refs/*\n";
    assert_eq!(planned(&upload(&site("", format!("{GITHUB}{more}")), "x")), "github.com/acme/x github.com/other/x");
}

#[test]
fn the_longest_insteadof_wins() {
    let lines = "url = hub:a/${name}\n[url \"git@github.com:long/\"]\ninsteadOf = hub:a/\n\
                 [url \"git@github.com:\"]\ninsteadOf = hub:";
    assert_eq!(mirrors(lines, "x"), "github.com/long/x");
}

#[test]
fn includes_start_from_the_sites_etc_even_if_its_file_is_a_link() {
    let home = linked_site();
    let kept = home.write("managed/replication.config", "[include]\npath = absent\npath = more\npath = more/first\n");
    symlink(kept, home.path("gerrit/etc/replication.config")).unwrap();
    home.write("gerrit/etc/more/first", "[include]\npath = second\npath = ~/third\n");
    home.write("gerrit/etc/second", GITHUB);
    home.write("third", "[remote \"github\"]\nremoteNameStyle = dash\n");
    assert_eq!(planned(&upload(&home, "a/b")), "github.com/acme/a-b");
}

#[test]
fn a_replication_folder_replaces_the_files_remotes() {
    let home = linked_site();
    home.write("gerrit/etc/replication/a.config", "[remote]\nurl = hub:${name}\n");
    home.write("gerrit/etc/replication/b.config", "[remote]\n[url \"git@github.com:own/\"]\ninsteadOf = hub:\n");
    home.write("gerrit/etc/replication/named.config", format!("{GITHUB}not even: syntax\n"));
    home.write("gerrit/etc/replication/a.config.bak", "[remote]\nurl = git@github.com:old/${name}\n");
    assert_eq!(planned(upload(&home, "x").says("named.config must have exactly one [remote]")), "github.com/own/x");
    home.write("gerrit/etc/replication.config", GITHUB);
    assert_eq!(planned(upload(&home, "x").says("Gerrit reads remotes only from there")), "github.com/own/x");
}

#[test]
fn the_sites_own_file_serves_when_we_have_none() {
    let home = site("", GITHUB);
    home.write("gerrit/etc/replication.config", GITHUB.replace("acme", "site"));
    let in_site = || Ran::of(hook(&home, "patchset-created", "x").env("GERRIT_SITE", home.path("gerrit")));
    assert_eq!(planned(&in_site()), "github.com/acme/x");
    fs::remove_file(home.path(REPLICATION)).unwrap();
    assert_eq!(planned(&in_site()), "github.com/site/x");
}
