//! The commands in the README, and the links and settings in the manual.

use std::fs;
use std::path::Path;

use crate::support::home::{Home, Ran, program};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

fn read(file: &str) -> String {
    fs::read_to_string(Path::new(ROOT).join(file)).unwrap()
}

fn blocks(language: &str) -> Vec<String> {
    read("README.md")
        .split("```")
        .filter_map(|block| Some(block.strip_prefix(language)?.strip_prefix('\n')?.to_owned()))
        .collect()
}

#[test]
fn the_first_command_prints_what_is_shown() {
    let session = blocks("console").remove(0).replace("\\\n", "");
    let (command, shown) = session.strip_prefix("$ cargo run -q -- ").unwrap().split_once('\n').unwrap();
    let ran = Ran::of(Home::new().command(program("g2p")).current_dir(ROOT).args(command.split_whitespace()));
    assert_eq!(ran.exits(0).text(), shown);
}

#[test]
fn the_other_commands_work_or_are_run_by_ci() {
    let (site, scripts) = (crate::doctor::uninstalled(), read(".ci/run") + &read(".ci/shipping"));
    let lines = blocks("sh").concat();
    assert!(lines.lines().count() >= 5);
    for line in lines.lines() {
        match &line.split('#').next().unwrap().replace("/srv/gerrit", "site").split_whitespace().collect::<Vec<_>>()[..]
        {
            // tests/real_gerrit/account.rs runs it in earnest.
            ["g2p", args @ ..] if args[0] == "account" => assert_eq!(site.g2p(&[args, &["--help"]].concat()).code, 0),
            ["g2p", args @ ..] => assert_eq!(site.g2p(args).code, 0, "{line}"),
            ["cargo", verb, ..] => assert!(scripts.contains(&format!("cargo {verb} ")), "{line}"),
            _ => panic!("nothing tests `{line}`"),
        }
    }
}

#[test]
fn every_link_in_the_manual_leads_somewhere() {
    let pages = fs::read_dir(Path::new(ROOT).join("docs")).unwrap().map(|page| page.unwrap().path());
    let pages = pages.filter(|page| page.extension().is_some_and(|extension| extension == "md"));
    let link = regex::Regex::new(r"\]\(([^):#]*)(?:#([^)]+))?\)").unwrap();
    for page in pages.chain(["README.md", "CONTRIBUTING.md"].map(|name| Path::new(ROOT).join(name))) {
        for found in link.captures_iter(&fs::read_to_string(&page).unwrap()) {
            let target = if found[1].is_empty() { page.clone() } else { page.with_file_name(&found[1]) };
            assert!(target.exists(), "{page:?}: {}", &found[0]);
            let Some(anchor) = found.get(2) else { continue };
            let slug = |title: &str| {
                title.to_lowercase().replace(' ', "-").replace(|c: char| !c.is_alphanumeric() && c != '-', "")
            };
            let text = fs::read_to_string(&target).unwrap();
            let mut titles =
                text.lines().filter_map(|line| line.strip_prefix('#')).map(|line| line.trim_start_matches(['#', ' ']));
            assert!(titles.any(|title| slug(title) == anchor.as_str()), "{page:?}: {}", &found[0]);
        }
    }
}
