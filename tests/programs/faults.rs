//! Racing hooks, a failing platform, a failing Gerrit and a worker that is killed at random.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;

use crate::support::server::Answer;
use crate::support::site::{ACCOUNT, Site, signal};
use crate::support::world::{Run, refusal};

const SEED: u64 = 20_261_221;
const HOOK_THREADS: usize = 4;
/// Runs of the second have no telling name, so only they can be doubled.
const FILES: [&str; 4] =
    ["gerrit-verify.yaml", "gerrit-unnamed-verify.yaml", "gerrit-merge.yaml", "gerrit-unnamed-merge.yaml"];

#[test]
fn four_hundred_events_survive() {
    storm(400);
}

#[test]
#[ignore = "takes minutes"]
fn ten_thousand_events_survive() {
    storm(10_000);
}

fn storm(events: usize) {
    let site = Site::with(&[]);
    site.configure(&format!(
        "{ACCOUNT}vote = Verified\npoll_interval = 500ms\n[dispatch]\ncancel_outdated = no\n\
         [github.com]\ntimeout = 2s\nstarts_per_minute = 0\nstarts_per_hour = 0"
    ));
    let projects = events / 20;
    for repo in (0..projects).map(|project| format!("acme/p{project}")) {
        site.world.repo(&repo, FILES);
        site.world.edit_repo(&repo, |repo| {
            repo.workflows.iter_mut().for_each(|it| it.is_unnamed = it.file.contains("unnamed"))
        });
    }
    let mut dice = fastrand::Rng::with_seed(SEED);
    site.world.state().mischief.push(Box::new(move |line| {
        // Three failed looks in a row would rightly allow a duplicate of a named run too.
        let answer = match dice.u32(..if line.ends_with("/runs") { 20_000 } else { 1000 }) {
            0 | 90..100 if line.contains("/gerrit") => return None,
            0 => return Some((Answer::With(refusal(429, "Slow down").header("retry-after", 1)), false)),
            1..30 => return Some((Answer::With(refusal(503, "Unavailable")), false)),
            30..60 => Answer::With(refusal(500, "Failed to run workflow dispatch")),
            60..90 => Answer::Reset,
            90..100 => Answer::Hang,
            _ => return None,
        };
        Some((answer, dice.bool()))
    }));

    let (began, is_over) = (Instant::now(), AtomicBool::new(false));
    let (merged, mut kills) = std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(Ordering::SeqCst) {
                end_runs(&site);
                std::thread::sleep(Duration::from_millis(700));
            }
        });
        let killer = scope.spawn(|| kill_at_random(&site, &is_over));
        let (site, share) = (&site, events / HOOK_THREADS);
        let hooks: Vec<_> =
            (0..HOOK_THREADS).map(|thread| scope.spawn(move || fire(site, thread, share, projects))).collect();
        let merged: Vec<_> = hooks.into_iter().map(|hooks| hooks.join()).collect();
        // On a slow machine the worker is far behind the hooks, and would meet few faults.
        while site.world.state().runs.len() < events / 2 && began.elapsed() < Duration::from_secs(60) {
            site.g2p(&["wake"]);
            std::thread::sleep(Duration::from_millis(100));
        }
        is_over.store(true, Ordering::SeqCst);
        (merged.into_iter().flat_map(Result::unwrap).collect::<HashSet<_>>(), killer.join().unwrap())
    });
    let faults = site.world.seen("/github").iter().filter(|seen| !(200..405).contains(&seen.status)).count();
    site.world.recover();
    while site.status()["queue"].as_object().unwrap().values().any(|count| count != 0) {
        assert!(began.elapsed() < Duration::from_secs(240 + events as u64 / 5), "{}", site.status());
        end_runs(&site);
        site.skip_pauses();
        kills.push(Instant::now());
        site.g2p(&["worker", "--drain"]);
    }
    assert!(faults > 0 && !kills.is_empty());
    let (runs, doubled) = check(&site, &merged, &kills);
    let (votes, kills) = (check_votes(&site), kills.len());
    println!(
        "{events} events, {faults} faults, {kills} kills: {runs} runs, none lost, {doubled} doubled; {votes} votes"
    );
}

/// Whether a workflow passes on a patch set. Each fails on some that the other passes.
fn passes(change: u32, patchset: u32, file: &str) -> bool {
    !(change + 3 * patchset + file.len() as u32).is_multiple_of(5)
}

fn numbers(run: &Run) -> [u32; 2] {
    ["CHANGE_NUMBER", "PATCHSET_NUMBER"].map(|name| run.input(name).parse().unwrap())
}

fn end_runs(site: &Site) {
    for run in &mut site.world.state().runs {
        let [change, patchset] = numbers(run);
        run.conclusion = Some(if passes(change, patchset, &run.file) { "success" } else { "failure" });
    }
}

/// No vote was ever wrong, no comment came twice, and every open change has its vote. Returns the number of votes.
fn check_votes(site: &Site) -> usize {
    let deserved = |change, patchset| if FILES[..2].iter().all(|file| passes(change, patchset, file)) { 1 } else { -1 };
    let state = site.world.state();
    let (mut votes, mut tags) = (0, HashSet::new());
    for review in &state.reviews {
        let [change, patchset] = ["change", "patchset"].map(|name| review[name].as_u64().unwrap() as u32);
        match review["labels"]["Verified"].as_i64() {
            Some(0) => {}
            Some(vote) => {
                assert_eq!(vote, deserved(change, patchset), "{review}");
                votes += 1;
            }
            None => assert!(tags.insert((change, review["tag"].to_string())), "{review} came twice"),
        }
    }
    for change in state.changes.values().filter(|change| change.status == "NEW") {
        assert_eq!(change.vote(), deserved(change.key, change.current_patchset() as u32), "change {}", change.key);
    }
    votes
}

/// One thread's hooks, on projects of its own so that their order is known. Returns the changes that it merged.
fn fire(site: &Site, thread: usize, events: usize, projects: usize) -> Vec<u32> {
    let mut dice = fastrand::Rng::with_seed(SEED + thread as u64);
    let (mut open, mut merged) = (Vec::new(), Vec::new());
    for _ in 0..events {
        let chosen = (!open.is_empty()).then(|| dice.usize(open.len().saturating_sub(4)..open.len()));
        let call = match (dice.u32(..5), chosen) {
            (0, Some(index)) => site.upload(open[index]),
            (1, Some(index)) => {
                merged.push(open.remove(index));
                site.merge(*merged.last().unwrap())
            }
            _ => {
                open.push(
                    site.change_in(&format!("p{}", dice.usize(..projects / HOOK_THREADS) * HOOK_THREADS + thread)),
                );
                site.created(*open.last().unwrap())
            }
        };
        assert_eq!(call.by_gerrit().text(), "");
        std::thread::sleep(Duration::from_millis(dice.u64(..60)));
    }
    merged
}

fn kill_at_random(site: &Site, is_over: &AtomicBool) -> Vec<Instant> {
    let (mut dice, mut kills) = (fastrand::Rng::with_seed(SEED), Vec::new());
    while !is_over.load(Ordering::SeqCst) {
        std::thread::sleep(Duration::from_millis(dice.u64(100..1500)));
        for worker in site.workers() {
            signal(worker, Signal::SIGKILL);
            kills.push(Instant::now());
        }
    }
    kills
}

/// The number of runs, and how many of them are duplicates.
fn check(site: &Site, merged: &HashSet<u32>, kills: &[Instant]) -> (usize, usize) {
    let (runs, changes) = (site.world.runs(), site.world.state().changes.clone());
    let mut latest = HashMap::<_, &Run>::new();
    let (mut newest_patchset, mut newest_merge, mut doubled) = (HashMap::new(), HashMap::new(), 0);
    for run in &runs {
        let ([change, patchset], file) = (numbers(run), run.file.as_str());
        if let Some(earlier) = latest.insert((change, patchset, file), run) {
            // A reply that was on its way when the worker died is as good as none.
            let was_cut_off =
                kills.iter().any(|&kill| kill.max(earlier.at) - kill.min(earlier.at) < Duration::from_secs(1));
            assert!(file.contains("unnamed") && (earlier.is_unconfirmed || was_cut_off), "{earlier:?} was doubled");
            doubled += 1;
        }
        if file.contains("merge") {
            let submitted = changes[&change].submitted;
            assert!(newest_merge.insert((&run.repo, file), submitted) <= Some(submitted), "{run:?} is out of order");
        } else {
            assert!(
                newest_patchset.insert((change, file), patchset) <= Some(patchset),
                "{run:?} came after a newer one"
            );
        }
    }
    for (&number, change) in &changes {
        for file in FILES.iter().filter(|file| file.contains("verify") || merged.contains(&number)) {
            assert!(latest.contains_key(&(number, change.uploads.len() as u32, file)), "{file} of {number} is lost");
        }
    }
    (runs.len(), doubled)
}
