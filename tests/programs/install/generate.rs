//! `g2p generate`.

use super::*;

#[test]
fn every_command_in_the_help_has_a_man_page_and_completions() {
    let home = Home::new();
    home.g2p(&["generate", "share"]).exits(0).says("share/man/man1/g2p.1");
    let help = home.g2p(&["--help"]).stdout;
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    let names = listed.filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    let subcommands: Vec<_> = names.filter(|name| !["", "help"].contains(name)).collect();
    assert!(subcommands.contains(&"install"), "{help}");

    for page in subcommands.iter().map(|name| format!("g2p-{name}")).chain(HOOKS.map(String::from)) {
        assert!(home.read(&format!("share/man/man1/{page}.1")).contains(&format!(".TH {page} 1")), "{page}");
    }
    for file in ["bash-completion/completions/g2p", "zsh/site-functions/_g2p", "fish/vendor_completions.d/g2p.fish"] {
        let script = home.read(&format!("share/{file}"));
        assert!(subcommands.iter().all(|name| script.contains(name)), "{file}");
    }
}

#[test]
fn a_page_has_its_options_the_global_ones_and_examples() {
    let home = Home::new();
    home.g2p(&["generate", "."]).exits(0);
    let page = home.read("man/man1/g2p-install.1").replace(r"\-", "-");
    for words in [
        "Put the hooks and the plugin into a Gerrit site",
        "[OPTIONS] --site <DIR>",
        "--dry-run",
        "--config",
        ".SH EXAMPLES",
    ] {
        assert!(page.contains(words), "{words} is not in:\n{page}");
    }
}

#[test]
fn bash_completes_an_option() {
    let home = Home::new();
    home.g2p(&["generate", "."]).exits(0);
    let script = r#". bash-completion/completions/g2p; COMP_WORDS=(g2p install --dr) COMP_CWORD=2
                    _g2p g2p --dr install; echo "${COMPREPLY[*]}""#;
    assert_eq!(Ran::of(home.command("bash").args(["-c", script])).exits(0).stdout, "--dry-run\n");
}

#[test]
fn a_folder_that_cannot_be_written_is_named() {
    let home = Home::new();
    home.write("file", "");
    home.g2p(&["generate", "file"]).exits(1).says("cannot write file/man/man1/g2p.1");
}
