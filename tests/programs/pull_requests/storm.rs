//! The fault storm, with a pull request for each patch set.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::BY_PULL_REQUEST;
use crate::faults::Kills;
use crate::support::site::{GITLAB_REMOTE, REMOTE, Site};
use crate::support::storm::{self, FILES, SEED, Storm, THREADS};

const EVENTS: usize = 120;
const PROJECTS: usize = 8;

/// One service reports by status, and one as a job. Each is named like a workflow of the other storm, and ends alike.
fn report(site: &Site) {
    let mut state = site.world.state();
    for pull in state.pulls.all.clone().iter().filter(|pull| !pull.is_closed) {
        let numbers: Vec<u32> = pull.head_branch.split('/').filter_map(|part| part.parse().ok()).collect();
        let word = |name| if storm::passes(numbers[0], numbers[1], name) { "success" } else { "failure" };
        if state.pull_ci.runs.iter().all(|run| run.pull != pull.number) {
            state.pull_ci.status(pull, FILES[0], word(FILES[0]));
            state.pull_ci.job(pull, FILES[1], "pending");
        } else {
            state.pull_ci.job(pull, FILES[1], word(FILES[1]));
        }
    }
}

#[test]
fn no_branch_or_pull_request_is_left_behind_and_every_vote_is_right() {
    let site = &Site::with(&[]);
    let rules = format!("{BY_PULL_REQUEST}trusted_uploaders = everyone\nexpect = {}, {}\n", FILES[0], FILES[1]);
    let gitlab = "[gitlab.com]\ntimeout = 2s\nstarts_per_minute = 0\nstarts_per_hour = 0\n";
    site.configure(&format!("{}{gitlab}{rules}", storm::settings()));
    site.replicate(&format!("{REMOTE}projects = ^p[0-3]\n{GITLAB_REMOTE}projects = ^p[4-7]\n"));
    for project in 0..PROJECTS {
        site.world.repo(&format!("acme/{}p{project}", if project < 4 { "" } else { "mirrors/" }), [""; 0]);
    }
    storm::make_services_fail(site);

    let (kills, is_over, began) = (Kills(site), AtomicBool::new(false), Instant::now());
    let strikes = std::thread::scope(|scope| {
        let breaker = scope.spawn(|| {
            let (mut dice, mut strikes) = (fastrand::Rng::with_seed(SEED), 0);
            while !is_over.load(Ordering::SeqCst) {
                strikes += kills.strike(&mut dice).len();
                report(site);
                site.g2p(&["wake"]);
            }
            strikes
        });
        let kills = &kills;
        let sender = |thread| {
            scope.spawn(move || storm::fire(site, thread, EVENTS / THREADS, PROJECTS, |call| kills.send(0, call)))
        };
        let sent: Vec<_> = (0..THREADS).map(sender).collect::<Vec<_>>().into_iter().map(|it| it.join()).collect();
        let closed = || site.world.pulls().iter().filter(|pull| pull.is_closed).count();
        while closed() < EVENTS / 4 && began.elapsed() < Duration::from_secs(60) {
            std::thread::sleep(Duration::from_millis(100));
        }
        is_over.store(true, Ordering::SeqCst);
        assert!(sent.iter().all(Result::is_ok));
        breaker.join().unwrap()
    });
    let faults = site.world.seen("/git(hub|lab)").iter().filter(|seen| !(200..423).contains(&seen.status)).count();
    assert!(faults > 0 && strikes > 0);

    site.world.recover();
    while site.status()["queue"].as_object().unwrap().values().any(|count| count != 0) {
        assert!(began.elapsed() < Duration::from_secs(400), "{}", site.status());
        report(site);
        site.pass_time(Duration::from_secs(30));
        site.g2p(&["worker", "--drain"]);
    }
    let (pulls, votes) = (site.world.pulls(), storm::check_votes(site, &[]));
    assert!(site.world.is_tidy(), "{:?}", site.world.state().pull_ci.branches);
    assert_eq!(pulls.iter().map(|pull| &pull.head).collect::<HashSet<_>>().len(), pulls.len(), "one was doubled");
    assert!(pulls.iter().all(|pull| pull.comments.len() <= 1));
    println!("{EVENTS} events, {faults} faults, {strikes} kills: {} pull requests, {votes} votes", pulls.len());
}
