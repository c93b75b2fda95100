//! What a released version has stored opens whole.

use std::fs;

use crate::support::home::STATE;
use crate::support::site::{ACCOUNT, Site};

#[test]
fn format_1_is_read_and_its_open_work_delivered() {
    let site = Site::with(&["gerrit-verify.yaml", "unused.yaml", "gerrit-merge.yaml", "gerrit-comment-handler.yaml"]);
    site.configure(ACCOUNT);
    (101..=104).for_each(|number| assert_eq!(site.change(), number));
    fs::create_dir_all(site.home.path(STATE)).unwrap();
    let store = site.store();
    store.execute_batch(&include_str!("../fixtures/store-1.sql").replace("@URL@", &site.world.url())).unwrap();

    let log = site.g2p(&["log", "--json"]).exits(0).json();
    let runs = log.as_array().unwrap().iter().flat_map(|event| event["workflows"].as_array().unwrap());
    let states: Vec<_> = runs.map(|run| run["state"].as_str().unwrap()).collect();
    assert_eq!(states, ["failed", "refused", "passed", "refused", "passed", "unsure"]);
    site.g2p(&["log", "101"]).says("posted the summary, voting Verified-1").says("command `gha-run perf a=1`");

    // The stand-in that wrote the dump numbered its workflows from 100.
    store
        .execute_batch("UPDATE tasks SET due = 0, work = replace(work, '\"id\":103', '\"id\":3') WHERE due IS NOT NULL")
        .unwrap();
    site.g2p(&["worker", "--drain"]).exits(0);
    let mut started: Vec<_> =
        site.world.runs().iter().map(|run| format!("{} {}", run.input("CHANGE_NUMBER"), run.file)).collect();
    started.sort();
    assert_eq!(started, ["102 gerrit-verify.yaml", "103 gerrit-merge.yaml", "104 gerrit-comment-handler.yaml"]);
}
