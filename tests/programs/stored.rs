//! What a released version has stored opens whole.

use std::fs;
use std::io::Read;

use regex::{Captures, Regex};

use crate::support::eventually;
use crate::support::home::STATE;
use crate::support::site::{ACCOUNT, REPO, Site};
use crate::support::world::Workflow;

const IN_FLIGHT: [&str; 2] =
    [include_str!("../fixtures/store-1-in-flight.sql"), include_str!("../fixtures/store-2-in-flight.sql")];

/// A store as if it had been written a moment ago, and not at `written`, and the changes that it knows.
fn site_with(dump: &str, written: i64, workflows: &[&str], changes: u32) -> Site {
    let site = Site::with(workflows);
    site.configure(&format!("{ACCOUNT}vote = Verified\n[github.com]\nstarts_per_minute = 0"));
    (101..101 + changes).for_each(|number| assert_eq!(site.change(), number));
    let age = chrono::Utc::now().timestamp_millis() - written;
    let shift = |time: &Captures| (time[0].parse::<i64>().unwrap() + age).to_string();
    let dump = Regex::new(r"\b179\d{10}\b").unwrap().replace_all(dump, shift).replace("@URL@", &site.world.url());
    fs::create_dir_all(site.home.path(STATE)).unwrap();
    site.store().execute_batch(&dump).unwrap();
    site
}

#[test]
fn format_1_is_read_and_its_open_work_delivered() {
    // The stand-in that wrote the dump numbered its workflows from 100.
    let dump = include_str!("../fixtures/store-1.sql").replace("\"id\":103", "\"id\":3");
    let site = site_with(
        &dump,
        1_797_858_673_000,
        &["gerrit-verify.yaml", "unused.yaml", "gerrit-merge.yaml", "gerrit-comment-handler.yaml"],
        4,
    );

    let log = site.g2p(&["log", "--json"]).exits(0).json();
    let runs = log.as_array().unwrap().iter().flat_map(|event| event["workflows"].as_array().unwrap());
    let states: Vec<_> = runs.map(|run| run["state"].as_str().unwrap()).collect();
    assert_eq!(states, ["failed", "refused", "passed", "refused", "passed", "unsure"]);
    site.g2p(&["log", "101"]).says("posted the summary, voting Verified-1").says("command `gha-run perf a=1`");

    site.skip_pauses();
    site.g2p(&["worker", "--drain"]).exits(0);
    let mut started: Vec<_> =
        site.world.runs().iter().map(|run| format!("{} {}", run.input("CHANGE_NUMBER"), run.file)).collect();
    started.sort();
    assert_eq!(started, ["102 gerrit-verify.yaml", "103 gerrit-merge.yaml", "104 gerrit-comment-handler.yaml"]);
}

/// 101 is half done, 102 owes its vote, 103/1 is being cancelled, the starts of 104 went unanswered, the merge of 106
/// waits behind that of 105, 107 is not admitted yet, 108 is held, and 109 waits for replication.
fn in_flight(dump: &str) -> Site {
    let files = ["gerrit-a-verify.yaml", "gerrit-b-verify.yaml", "gerrit-merge.yaml"];
    let site = site_with(dump, 1_798_088_406_000, &files, 9);
    site.upload(103);
    site.merge(105);
    site.merge(106);
    let runs = [(101, 1, "ba"), (102, 1, "ab"), (103, 1, "ba"), (103, 2, "ba"), (104, 1, "ab")];
    for (change, patchset, letters) in runs {
        for letter in letters.chars() {
            let workflow = Workflow { file: format!("gerrit-{letter}-verify.yaml"), ..Workflow::default() };
            let inputs = [("GERRIT_CHANGE_NUMBER", change), ("GERRIT_PATCHSET_NUMBER", patchset)];
            let inputs = inputs.map(|(name, value)| (name.to_owned(), value.to_string()));
            site.world.state().start(REPO, &workflow, "refs/heads/main", inputs.into());
        }
    }
    site
}

#[track_caller]
fn assert_all_is_finished(site: &Site, runs: usize) {
    site.world.await_runs(runs);
    eventually("both runs are cancelled", || {
        site.world.runs()[4..6].iter().map(|run| run.conclusion).collect::<Option<Vec<_>>>()
    });
    site.world.finish("", "success");
    for (change, vote) in [(101, 1), (102, -1), (103, 1), (104, 1), (107, 1), (108, 1), (109, 1)] {
        site.await_vote(change, vote);
    }
    let merges = site.world.runs().into_iter().filter(|run| run.file.contains("merge"));
    assert_eq!(merges.map(|run| run.input("CHANGE_NUMBER").to_owned()).collect::<Vec<_>>(), ["105", "106"]);
    assert_eq!(site.world.runs().len(), runs);
    site.g2p(&["status"]).exits(0);
}

#[test]
fn each_format_goes_on_with_work_at_every_stage() {
    for dump in IN_FLIGHT {
        let site = in_flight(dump);
        site.g2p(&["retry"]).exits(0);
        assert_all_is_finished(&site, 18);
    }
}

#[test]
fn format_1_is_not_migrated_under_its_running_worker_and_no_event_is_lost_meanwhile() {
    let site = in_flight(IN_FLIGHT[0]);
    // That worker holds the lock, and listens on its own pipe.
    let lock = fs::File::create(site.home.path(STATE).join("worker.lock")).unwrap();
    lock.lock().unwrap();
    let pipe = site.home.path(STATE).join("worker.wake");
    nix::unistd::mkfifo(&pipe, nix::sys::stat::Mode::S_IRWXU).unwrap();
    let mut pipe = fs::File::options().read(true).write(true).open(pipe).unwrap();

    let newcomer = site.change();
    site.created(newcomer).by_gerrit();
    let mut call = [0];
    pipe.read_exact(&mut call).unwrap();
    assert_eq!(&call, b"q", "it is asked to give way");
    site.g2p(&["status"]).exits(1).says("an earlier release's `g2p worker`");
    assert_eq!(site.store().query_row("PRAGMA user_version", [], |row| row.get(0)), Ok(1));

    drop(pipe);
    lock.unlock().unwrap();
    assert_all_is_finished(&site, 20);
    site.await_vote(newcomer, 1);
}
