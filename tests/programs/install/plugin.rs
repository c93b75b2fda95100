//! Our Gerrit plugin goes in and comes out.

use std::io::{Cursor, Write};

use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::*;
use crate::support::home::STATE;

pub const JAR: &str = "site/plugins/g2p.jar";
pub const CONFIG: &str = "site/etc/g2p.config";

/// A jar that holds only a plugin's manifest.
pub fn jar(name: &str, version: &str) -> Vec<u8> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    archive.start_file("META-INF/MANIFEST.MF", SimpleFileOptions::default()).unwrap();
    write!(archive, "Gerrit-PluginName: {name}\r\nImplementation-Version: {version}\r\n").unwrap();
    archive.finish().unwrap().into_inner()
}

fn install_jar(home: &Home, bytes: &[u8]) -> Ran {
    home.write("built.jar", bytes);
    home.g2p(&["install", "--site", "site", "--plugin", "built.jar"])
}

/// As git reads it.
fn setting(home: &Home, key: &str) -> PathBuf {
    Ran::of(home.command("git").args(["config", "--file", CONFIG, key])).exits(0).stdout.trim_end().into()
}

#[test]
fn a_jar_is_put_in_replaced_and_taken_out() {
    let home = site();
    fs::remove_dir_all(home.path("site/plugins")).unwrap();
    let before = tree(&home.path("site"));
    for bytes in [jar("g2p", "1"), jar("g2p", "2")] {
        install_jar(&home, &bytes).exits(0).says("Gerrit loads it").never_says("--install-plugin=hooks");
        assert_eq!(fs::read(home.path(JAR)).unwrap(), bytes);
        install_jar(&home, &bytes).exits(0).says("Nothing to change.");
    }
    assert_eq!(setting(&home, "g2p.state"), home.path(STATE));
    home.g2p(&["uninstall"]).exits(0);
    assert_eq!(tree(&home.path("site")), before);
}

#[test]
fn a_jar_put_there_by_hand_gets_its_settings_whatever_the_paths_hold() {
    let home = site();
    home.write(JAR, jar("g2p", "1"));
    let odd = "a \"b\" \\c #d ;é";
    let args = ["install", "--site", "site", "--no-plugin", "--config", odd];
    home.g2p(&args).exits(0);
    assert_eq!(setting(&home, "g2p.config"), home.path(odd).canonicalize().unwrap());
    assert_eq!(setting(&home, "g2p.program"), program("g2p").canonicalize().unwrap());
    home.g2p(&args).exits(0).says("Nothing to change.");
}

#[test]
fn the_jar_that_came_with_the_programs_is_the_default() {
    let home = site();
    let programs = programs_in(&home, "usr/bin");
    let g2p = |args: &[&str]| Ran::of(home.command(programs.join("g2p")).args(args));
    let bundle = |version| home.write("usr/share/gerrit-to-platform/g2p.jar", jar("g2p", version));
    bundle("1");
    g2p(&["install", "--site", "site", "--no-plugin"]).exits(0);
    assert!(!home.path(JAR).exists() && !home.path(CONFIG).exists());
    install_from(&home, &programs).exits(0);
    assert_eq!(fs::read(home.path(JAR)).unwrap(), jar("g2p", "1"));

    bundle("2");
    // With the settings broken, doctor asks no server.
    home.write(crate::support::home::INI, "broken");
    g2p(&["doctor"]).says("g2p.jar is not the one that came with this g2p");
}

#[test]
fn a_wrong_jar_is_refused_and_another_plugin_is_left_alone() {
    let home = site();
    install_jar(&home, &jar("hooks", "1")).exits(2).says("built.jar is not our plugin");
    install_jar(&home, &jar("g2p", "1")[..60]).exits(2).says("built.jar is no jar, or is cut short");
    home.g2p(&["install", "--site", "site", "--plugin", "absent.jar"]).exits(2).says("cannot read absent.jar");
    home.write(JAR, jar("other", "1"));
    install_jar(&home, &jar("g2p", "1")).exits(2).says("g2p.jar is some other plugin");
    assert!(!home.path(CONFIG).exists() && !home.path(HOOK).exists());
    home.g2p(&["uninstall", "--site", "site"]).exits(0).says("it is some other plugin");
    assert!(home.path(JAR).exists());
}
