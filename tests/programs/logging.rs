//! The `[logging]` settings.

use serde_json::Value;

use crate::support::home::STATE;
use crate::support::site::{Site, run};

#[test]
fn json_lines_carry_one_correlation_id_from_hook_to_worker() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.configure("[logging]\nlevel = DEBUG\nformat = json\nfile = ~/logs/g2p.log\ncorrelation_id_env = TRACE");
    run(site.created(site.change()).gerrit_command().env("TRACE", "trace-7")).exits(0);
    let log = crate::support::eventually("the start is logged", || {
        Some(site.home.read("logs/g2p.log")).filter(|log| log.contains("started gerrit"))
    });
    let lines: Vec<Value> = log.lines().filter_map(|line| serde_json::from_str(line).ok()).collect();
    for (words, level, logger) in [
        ("queued", "INFO", "patchset_created"),
        ("POST", "DEBUG", "github"),
        ("started gerrit", "INFO", "patchset_created"),
    ] {
        let line = lines.iter().find(|line| line["message"].as_str().unwrap().starts_with(words)).unwrap();
        assert_eq!(
            [&line["cid"], &line["level"], &line["logger"]],
            ["trace-7", level, &format!("gerrit_to_platform.{logger}")]
        );
        assert!(line["ts"].as_str().unwrap().ends_with('Z'));
    }
    assert!(!log.contains("GERRIT_BRANCH") && !log.contains(crate::support::world::TOKEN));
}

#[test]
fn the_environment_wins_and_overrides_go_by_logger() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.configure(
        "[logging]\nlevel = debug\nlevel_overrides = gerrit_to_platform.github=DEBUG\nredact_request_bodies = no",
    );
    let ran = run(site.created(site.change()).command().env("G2P_LOG_LEVEL", "Critical"));
    ran.says("[DEBUG] [cid=")
        .says("gerrit_to_platform.github: POST")
        .says("\"GERRIT_BRANCH\":\"main\"")
        .never_says("gerrit_to_platform.gerrit");
}

#[test]
fn overwrite_empties_the_file_first() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.home.write("g2p.log", "old line\n");
    site.configure("[logging]\nlevel = info\nfile = ~/g2p.log\nfile_mode = overwrite");
    site.created(site.change()).in_shell().exits(0);
    let log = site.home.read("g2p.log");
    assert!(log.contains("mirror github.com") && log.contains("started") && !log.contains("old line"), "{log}");
}

#[test]
fn logging_trouble_never_fails_a_hook() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.home.write("taken", "");
    site.configure("[logging]\nlevel = loud\nfile = ~/taken/g2p.log");
    site.created(site.change()).in_shell().exits(0).says("`level` cannot be `loud`").says("cannot write the log file");
    assert_eq!(site.world.runs().len(), 1);
}

#[test]
fn the_workers_log_is_bounded() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    let log = site.home.write(&format!("{STATE}/worker.log"), vec![b'x'; 5 << 20]);
    site.g2p(&["worker", "--drain"]).exits(0);
    assert!(std::fs::read_to_string(&log).unwrap().starts_with("20"));
    assert_eq!(log.with_extension("log.1").metadata().unwrap().len(), 5 << 20);
}
