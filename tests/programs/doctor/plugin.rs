//! A site with our Gerrit plugin.

use super::*;
use crate::install::plugin::{CONFIG, JAR, jar};

fn add_plugin(site: &Site) {
    site.home.write("built.jar", jar("g2p", "1"));
    site.g2p(&["install", "--site", "site", "--plugin", "built.jar"]).exits(0);
}

#[track_caller]
fn finds_when_loaded(verdict: &str, words: &str, spoil: impl FnOnce(&Site)) {
    finds(verdict, words, |site| {
        add_plugin(site);
        answer(site, "/plugins/g2p/static/g2p.js", 200, "Gerrit.install();");
        spoil(site);
    });
}

#[test]
fn the_plugin_replaces_the_hooks() {
    finds_when_loaded("ok", "Gerrit has loaded our plugin", |site| {
        remove(site, "site/plugins/hooks.jar");
        fs::remove_dir_all(site.home.path("site/hooks")).unwrap();
    });
    finds_when_loaded("ok", "missing; our plugin brings this event", |site| remove(site, "site/hooks/comment-added"));
}

#[test]
fn faults_of_the_plugin() {
    let edit = |from: &'static str, to: &'static str| {
        move |site: &Site| drop(site.home.write(CONFIG, site.home.read(CONFIG).replace(from, to)))
    };
    finds("FAIL", "Gerrit has not loaded our plugin", add_plugin);
    finds("skip", "a web page came in place of its script", |site| {
        add_plugin(site);
        answer(site, "g2p.js", 200, "<html>Sign in");
    });
    finds_when_loaded("FAIL", "g2p.jar is unreadable, or no jar", |site| drop(site.home.write(JAR, "PK")));
    finds_when_loaded("FAIL", "g2p.config: No such file", |site| remove(site, CONFIG));
    finds_when_loaded("FAIL", "gone, which is missing or not executable", edit("/g2p\"", "/gone\""));
    finds_when_loaded("FAIL", "`state` is", edit("/state/", "/elsewhere/"));
    finds_when_loaded("FAIL", "no absolute path as `config`", edit("config = \"/", "config = \""));
}
