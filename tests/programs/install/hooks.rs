//! Where the hooks go, and what they replace.

use super::*;

#[test]
fn a_fresh_site_gets_six_hooks_that_run() {
    let home = site();
    install(&home).exits(0).says("set `token` under [github.com]").never_says("plugin").never_says("canonicalWebUrl");
    for hook in HOOKS {
        let path = format!("site/hooks/{hook}");
        assert_ours(&home, &path, hook);
        run(&home, &path, &["--version"]).exits(0).says(hook);
    }
    assert_eq!(target(&home, "state/gerrit_to_platform/site"), home.path("site").canonicalize().unwrap());
    assert_eq!(mode(&home.path("state/gerrit_to_platform")), 0o700);
}

#[test]
fn a_dry_run_prints_the_steps_of_the_real_one_and_takes_none() {
    let home = crowded_site();
    for command in ["install", "uninstall"] {
        let before = tree(&home.path(""));
        let dry = home.g2p(&[command, "--site", "site", "--dry-run"]);
        assert_eq!(tree(&home.path("")), before);
        let steps = dry.exits(0).stdout.strip_suffix("This was a dry run: nothing has changed.\n").unwrap();
        let real = home.g2p(&[command, "--site", "site"]);
        assert_eq!(real.exits(0).stdout.split("next:").next(), Some(steps));
        assert_ne!(tree(&home.path("")), before);
    }
}

#[test]
fn a_second_run_changes_nothing() {
    for home in [site(), crowded_site()] {
        install(&home).exits(0);
        let installed = tree(&home.path(""));
        install(&home).exits(0).says("Nothing to change.");
        assert_eq!(tree(&home.path("")), installed);
    }
}

#[test]
fn installs_at_the_same_time_lose_nothing() {
    let home = crowded_site();
    let before = tree(&home.path("site"));
    std::thread::scope(|scope| {
        for _ in 0..6 {
            scope.spawn(|| assert_eq!(install(&home).code, 0));
        }
    });
    home.g2p(&["uninstall"]).exits(0);
    assert_eq!(tree(&home.path("site")), before);
}

#[test]
fn the_python_packages_hooks_are_replaced_and_kept() {
    let home = site();
    script(&home, "venv/bin/patchset-created", PYTHON);
    link(&home, HOOK, "../../venv/bin/patchset-created");
    let by_uv = "#!/bin/sh\n'''exec' '/my venv/bin/python' \"$0\" \"$@\"\n' '''\n# -*- coding: utf-8 -*-\nimport sys\n\
                 from gerrit_to_platform.comment_added import app\nif __name__ == \"__main__\":\n    \
                 if sys.argv[0].endswith(\".exe\"):\n        sys.argv[0] = sys.argv[0][:-4]\n    sys.exit(app())\n";
    script(&home, "site/hooks/comment-added", by_uv);
    link(&home, "site/hooks/change-merged", "../../old-venv/bin/change-merged");

    let ran = install(&home);
    ran.exits(0).says("it was pointing at ../../old-venv/bin/change-merged, which does not exist");
    assert_eq!(ran.stdout.matches("it was the Python package's hook").count(), 2);
    HOOKS.iter().for_each(|hook| assert_ours(&home, &format!("site/hooks/{hook}"), hook));
    assert_eq!(target(&home, KEPT), Path::new("../../venv/bin/patchset-created"));
    assert_eq!(home.read("site/hooks/comment-added.before-g2p"), by_uv);
}

#[test]
fn a_hook_that_gerrit_could_not_run_is_kept_but_not_chained() {
    let home = site();
    home.write(HOOK, OWN);
    install(&home).exits(0).says("it was not executable");
    assert_ours(&home, HOOK, "patchset-created");
    assert_eq!(home.read(KEPT), OWN);
}

#[test]
fn hooks_follow_our_programs_to_a_new_folder() {
    for old_folder_stays in [true, false] {
        let home = crowded_site();
        let before = tree(&home.path("site"));
        let old = programs_in(&home, "old");
        install_from(&home, &old).exits(0);
        assert_eq!(target(&home, HOOK), old.join("patchset-created"));
        if old_folder_stays {
            // Links to programs that exist are recognised without the record.
            fs::remove_file(home.path(RECORD)).unwrap();
        } else {
            fs::remove_dir_all(&old).unwrap();
        }

        install(&home).exits(0).never_says("it was");
        assert_ours(&home, HOOK, "patchset-created");
        assert!(home.read("site/hooks/comment-added").contains(program("comment-added").to_str().unwrap()));
        home.g2p(&["uninstall"]).exits(0);
        assert_eq!(tree(&home.path("site")), before);
    }
}

#[test]
fn our_programs_put_there_by_hand_are_not_chained_to_themselves() {
    let home = site();
    copy(&home, &program("patchset-created"), &home.path(HOOK));
    link(&home, "site/hooks/comment-added", program("change-merged"));
    install(&home).exits(0).says("has no g2p beside it");
    assert_ours(&home, HOOK, "patchset-created");
    assert_ours(&home, "site/hooks/comment-added", "comment-added");
}

#[test]
fn programs_that_live_in_the_hooks_folder_stay_there() {
    let home = site();
    install_from(&home, &programs_in(&home, "site/hooks")).exits(0);
    home.g2p(&["uninstall"]).exits(0).says("it is not what install put there");
    run(&home, HOOK, &["--version"]).exits(0).says("patchset-created");
}

#[test]
fn hooks_path_and_renamed_hooks_are_honoured() {
    for absolute in [false, true] {
        let home = site();
        let (written, folder) = match absolute {
            true => (home.path("elsewhere").display().to_string(), "elsewhere"),
            false => ("bin/hooks".to_owned(), "site/bin/hooks"),
        };
        let names = "patchsetCreatedHook = a\ncommentaddedhook = b\nchangeMergedHook = c\nchangeAbandonedHook = x/d\n\
                     changeRestoredHook = e\nchangeDeletedHook = f";
        configure(&home, &format!("[hooks]\npath = {written}\n{names}\n"));
        install(&home).exits(0);
        for (name, hook) in ["a", "b", "c", "x/d", "e", "f"].into_iter().zip(HOOKS) {
            assert_ours(&home, &format!("{folder}/{name}"), hook);
        }
        assert!(!home.path("site/hooks").exists());
    }
}

#[test]
fn one_file_for_two_hooks_is_refused() {
    let home = site();
    configure(&home, "[hooks]\npatchsetCreatedHook = all\nchangeMergedHook = all\n");
    assert_refused(&home, "all is the hook for both patchset-created and change-merged");
}

#[test]
fn a_folder_in_a_hooks_place_is_refused() {
    let home = site();
    home.write("site/hooks/change-merged/script", OWN);
    assert_refused(&home, "change-merged is unusable: it is not a file");
}

#[test]
fn a_folder_that_is_no_site_is_refused() {
    assert_refused(&Home::new(), "site is no Gerrit site");
}

#[test]
fn g2p_without_its_hooks_is_refused() {
    let home = site();
    copy(&home, &program("g2p"), &home.path("alone/g2p"));
    install_from(&home, &home.path("alone")).exits(2).says("alone/patchset-created is missing");
}

#[test]
fn what_the_site_lacks_is_named() {
    let home = Home::new();
    home.write(GERRIT_CONFIG, "");
    home.write("site/plugins/hooks-jira.jar", "");
    home.write("site/plugins/replication.jar.disabled", "");
    let ran = install(&home);
    ran.exits(0).says("--install-plugin=hooks").says("--install-plugin=replication").says("no `canonicalWebUrl`");
    ran.says("neither replication.config nor replication/").says("no mirror on GitHub or GitLab was found");
}

#[test]
fn an_install_that_stops_half_way_can_be_finished_or_undone() {
    for finish in [true, false] {
        let home = crowded_site();
        let before = tree(&home.path("site"));
        let obstacle = home.path("site/hooks/change-merged.g2p-new");
        fs::create_dir(&obstacle).unwrap();
        install(&home).exits(1).says("cannot change").says("change-merged").says("nothing is lost");
        run(&home, "site/hooks/change-merged", &[]).exits(0).says("the site ran");
        fs::remove_dir(obstacle).unwrap();
        if finish {
            install(&home).exits(0);
            run(&home, "site/hooks/change-merged", &["--version"]).says("change-merged").says("the site ran");
        }
        home.g2p(&["uninstall"]).exits(0);
        assert_eq!(tree(&home.path("site")), before);
    }
}

#[test]
fn an_install_killed_between_its_two_renames_can_be_finished_or_undone() {
    for (command, runs_ours) in [("install", true), ("uninstall", false)] {
        let home = site();
        script(&home, HOOK, OWN);
        install(&home).exits(0);
        let staged = home.path("site/hooks/patchset-created.g2p-new");
        fs::rename(home.path(HOOK), &staged).unwrap();
        home.g2p(&[command, "--site", "site"]).exits(0);
        let ran = run(&home, HOOK, &["--version"]);
        assert_eq!(ran.says("the site ran").stdout.contains("patchset-created"), runs_ours);
        assert!(!staged.exists());
    }
}

#[test]
fn a_site_that_has_only_the_first_four_hooks_gains_the_other_two() {
    let home = site();
    install(&home).exits(0);
    let mut record: serde_json::Value = serde_json::from_str(&home.read(RECORD)).unwrap();
    record["hooks"].as_array_mut().unwrap().truncate(4);
    home.write(RECORD, record.to_string());
    HOOKS[4..].iter().for_each(|hook| fs::remove_file(home.path(&format!("site/hooks/{hook}"))).unwrap());

    assert_eq!(install(&home).exits(0).stdout.lines().filter(|line| line.starts_with("link")).count(), 2);
    home.g2p(&["uninstall"]).exits(0);
    assert!(!home.path("site/hooks").exists());
}
