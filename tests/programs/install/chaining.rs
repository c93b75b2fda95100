//! A site's own hook goes on running beside ours.

use super::*;

/// Prints its name and each argument, and exits with `code`.
fn echo(name: &str, code: i32) -> String {
    format!("#!/bin/sh\nprintf '{name}'\nprintf '<%s>' \"$@\"\nexit {code}\n")
}

#[test]
fn both_hooks_get_the_same_arguments_even_if_one_fails() {
    let home = site();
    script(&home, HOOK, OWN);
    let programs = programs_in(&home, "it's $(a) `folder`");
    install_from(&home, &programs).exits(0).says("then the site's own hook");
    install_from(&home, &programs).exits(0).says("Nothing to change.");

    let args = ["--topic", "", "--comment", "Patch Set 1:\n\n'a' \"b\" $(c) `d` * \\", "-1"];
    let shown = format!("<{}>", args.join("><"));
    for (ours, theirs, code) in [(0, 0, 0), (3, 0, 3), (0, 4, 4), (3, 4, 4)] {
        script(&home, programs.join("patchset-created").to_str().unwrap(), &echo("ours", ours));
        script(&home, KEPT, &echo("theirs", theirs));
        assert_eq!(run(&home, HOOK, &args).exits(code).stdout, format!("ours{shown}theirs{shown}"));
    }
    fs::remove_dir_all(programs).unwrap();
    run(&home, HOOK, &args).says(&format!("theirs{shown}"));
}

#[test]
fn a_script_still_finds_the_files_beside_it() {
    let home = site();
    script(&home, HOOK, "#!/bin/sh\ncat \"$(dirname \"$0\")/greeting\"\n");
    home.write("site/hooks/greeting", "hello");
    install(&home).exits(0);
    run(&home, HOOK, &["--version"]).exits(0).says("patchset-created").says("hello");
}

#[test]
fn a_linked_script_still_knows_which_hook_it_is() {
    let home = site();
    script(&home, "site/bin/all-hooks", "#!/bin/sh\necho \"called as $(basename \"$0\").\"\n");
    link(&home, HOOK, "../bin/all-hooks");
    link(&home, "site/hooks/comment-added", home.path("site/bin/all-hooks"));
    install(&home).exits(0);
    run(&home, HOOK, &["--version"]).exits(0).says("called as patchset-created.");
    run(&home, "site/hooks/comment-added", &["--version"]).exits(0).says("called as comment-added.");
}

#[test]
fn a_compiled_hook_is_chained_too() {
    let home = site();
    link(&home, HOOK, "/bin/sh");
    install(&home).exits(0).says("then the site's own hook");
    assert_eq!(target(&home, KEPT), Path::new("/bin/sh"));
}

#[test]
fn a_hook_that_another_links_to_is_refused() {
    let home = site();
    script(&home, HOOK, OWN);
    link(&home, "site/hooks/ref-updated", "../hooks/patchset-created");
    assert_refused(&home, "hooks/ref-updated");
}

#[test]
fn a_script_that_does_more_than_start_the_python_package_is_chained_with_a_warning() {
    for text in [format!("{PYTHON}notify_chat()\n"), format!("{OWN}/opt/venv/bin/patchset-created \"$@\"\n")] {
        let home = site();
        script(&home, HOOK, &text);
        install(&home).exits(0).says("then the site's own hook").says("would start each run twice");
    }
}

#[test]
fn a_hook_put_over_the_wrapper_is_chained_and_the_older_one_survives() {
    let home = site();
    for text in [OWN, OWN, "#!/bin/sh\necho newer\n"] {
        script(&home, HOOK, text);
        install(&home).exits(0);
    }
    run(&home, HOOK, &["--version"]).exits(0).says("newer").never_says("the site ran");
    assert_eq!(home.read(&format!("{KEPT}.1")), OWN);
    assert!(!home.path(&format!("{KEPT}.2")).exists());
}

#[test]
fn deleting_the_sites_hook_ends_the_chain() {
    let home = site();
    script(&home, HOOK, OWN);
    install(&home).exits(0);
    fs::remove_file(home.path(KEPT)).unwrap();
    install(&home).exits(0);
    assert_ours(&home, HOOK, "patchset-created");
}

#[test]
fn an_edited_wrapper_is_left_alone() {
    let home = site();
    script(&home, HOOK, OWN);
    let old = programs_in(&home, "old");
    install_from(&home, &old).exits(0);
    let edited = home.read(HOOK).replace("status=$?", "status=0");
    script(&home, HOOK, &edited);

    install(&home).exits(0).says("someone has edited this wrapper").says("set `ours` in it to");
    fs::remove_dir_all(old).unwrap();
    install(&home).exits(1).says("old/patchset-created, which does not exist");
    home.g2p(&["uninstall"]).exits(0).says("has changed since install");
    assert_eq!((home.read(HOOK), home.read(KEPT)), (edited, OWN.to_owned()));
}

#[test]
fn a_script_that_calls_our_hook_is_not_chained_to_it_again() {
    let home = site();
    let text = format!("{OWN}'{}' \"$@\"\n", program("patchset-created").display());
    script(&home, HOOK, &text);
    install(&home).exits(0).says("a script of the site's that calls our hook").never_says("twice");
    home.g2p(&["uninstall"]).exits(0).says("take that call out of it");
    assert_eq!(home.read(HOOK), text);
}
