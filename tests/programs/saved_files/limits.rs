//! Past a limit the refusal is clear, and within it large input stays cheap. `hook` caps memory and time.

use std::fs;
use std::os::unix::fs::symlink;

use super::*;

const FOLDER: &str = "config/gerrit_to_platform";

fn numbered(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).map(line).collect()
}

#[test]
fn an_endless_file_is_refused() {
    for file in [INI, REPLICATION] {
        let home = site("", GITHUB);
        fs::remove_file(home.path(file)).unwrap();
        symlink("/dev/zero", home.path(file)).unwrap();
        upload(&home, "a").exits(2).says("is larger than the limit of 8 MiB");
    }
}

#[test]
fn a_file_of_countless_short_lines_is_refused() {
    let home = site("", format!("{GITHUB}{}", "a\n".repeat(1_000_000)));
    upload(&home, "a").exits(2).says("replication.config is larger than the limit of 250000 lines");
}

#[test]
fn includes_nest_as_deep_as_in_gerrit() {
    let home = site("", "[include]\npath = 2\n");
    for level in 2..=10 {
        home.write(&format!("{FOLDER}/{level}"), format!("[include]\npath = {}\n", level + 1));
    }
    home.write(&format!("{FOLDER}/10"), format!("{GITHUB}[include]\npath = 11\n"));
    assert_eq!(planned(&upload(&home, "a")), "github.com/acme/a");
    home.write(&format!("{FOLDER}/11"), "");
    upload(&home, "a").exits(2).says("/10:4: including `11` passes the limit of 10 levels");
}

#[test]
fn includes_that_multiply_are_refused() {
    for (last, limit) in [(String::new(), "10000 files"), ("[a]\nb\n".repeat(10_000), "250000 lines")] {
        let home = site("", "[include]\npath = 1\n");
        for level in 1..8 {
            home.write(
                &format!("{FOLDER}/{level}"),
                format!("[include]\n{}", format!("path = {}\n", level + 1).repeat(20)),
            );
        }
        home.write(&format!("{FOLDER}/8"), last);
        upload(&home, "a").exits(2).says(&format!("passes the limit of {limit}"));
    }
}

#[test]
fn explosive_patterns_are_refused() {
    for (pattern, why) in [
        (r"^(a|a|aa)+(?=b)\\1c", "over 1000000 backtracking steps"),
        ("^((a{1000}){1000}){1000}", "cannot use the regular expression"),
        (&format!("^{}", "(".repeat(60_000)), "cannot use the regular expression"),
        (&format!("^{}", "a".repeat(70_000)), "longer than 64 KiB"),
    ] {
        let home = site("", format!("{GITHUB}projects = {pattern}\n"));
        upload(&home, &"a".repeat(60)).exits(2).says("replication.config:3: ").says(why);
    }
}

#[test]
fn references_that_multiply_are_refused() {
    let doubling = numbered(60, |n| format!("k{n} = %(k{0})s%(k{0})s\n", n + 1));
    let many_users = format!("k0 = {}\n{}", "x".repeat(500_000), "token = %(k0)s\n".repeat(5000));
    for lines in [doubling, many_users] {
        let home = site(format!("[github.com]\n{lines}token = %(k0)s\n"), GITHUB);
        upload(&home, "a").exits(2).says("`token` refers to itself, or passes the limit of 100 references or 16 MiB");
    }
}

#[test]
fn a_command_has_at_most_16384_characters() {
    let home = site("", GITHUB.replace("acme/", ""));
    let command = |length: usize| comment(&home, &format!("gha-run x {}", "é".repeat(length - 10)));
    assert_eq!(planned(&command(16_384)), "github.com/a/b");
    command(16_385).says("at most 16384 characters").never_says("planned");
}

#[test]
fn the_longest_comment_that_linux_passes_is_cheap() {
    let keywords = numbered(5000, |n| format!("word{n} = other\n"));
    let home = site(format!("{MAPPING}{keywords}"), GITHUB.replace("acme/", ""));
    for filler in ["a ", "`", "`a` ", "\n", "gha-\n", "ghp_", "1"] {
        let text = format!("Patch Set 1:\n\nsee {}\n\nrecheck", filler.repeat(131_000 / filler.len()));
        assert_eq!(planned(&comment(&home, &text)), "github.com/a/b", "{filler:?}");
    }
}

#[test]
fn patterns_search_the_start_of_a_long_comment() {
    let home = site(format!("{MAPPING}(?=run).*now = verify\n"), GITHUB.replace("acme/", ""));
    let filler = "a".repeat(131_000);
    assert_eq!(planned(&comment(&home, &format!("run now {filler}"))), "github.com/a/b");
    assert_eq!(planned(&comment(&home, &format!("{filler} run now"))), "");
}

#[test]
fn five_thousand_remotes_and_sections_are_cheap() {
    let ini = numbered(5000, |n| {
        format!(
            "[h{n}.example]\ntoken = shared-%%\nplatform = github\ntypo = 1\n[project \"^p{n}-.*\"]\nskip_wip = no\n"
        )
    });
    let remotes = numbered(5000, |n| {
        format!(
            "[remote \"r{n}\"]\nurl = s{n}:${{name}}\nprojects = ^p{n}-(?!old).*\n\
             [url \"git@h{n}.example:acme/\"]\ninsteadOf = s{n}:\n"
        )
    });
    assert_eq!(planned(&upload(&site(ini, remotes), "p4999-a")), "h4999.example/acme/p4999-a");
}
