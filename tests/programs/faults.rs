//! Racing hooks, a failing platform and a worker that is killed at random.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;

use crate::support::server::Answer;
use crate::support::site::{Site, signal};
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
    site.configure(
        "[github.com]\ntimeout = 1s\nstarts_per_minute = 0\nstarts_per_hour = 0\n[dispatch]\ncancel_outdated = no",
    );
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
            _ if !line.contains("/github") => return None,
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
    let (merged, kills) = std::thread::scope(|scope| {
        let killer = scope.spawn(|| kill_at_random(&site, &is_over));
        let (site, share) = (&site, events / HOOK_THREADS);
        let hooks: Vec<_> =
            (0..HOOK_THREADS).map(|thread| scope.spawn(move || fire(site, thread, share, projects))).collect();
        let merged: Vec<_> = hooks.into_iter().map(|hooks| hooks.join()).collect();
        is_over.store(true, Ordering::SeqCst);
        (merged.into_iter().flat_map(Result::unwrap).collect::<HashSet<_>>(), killer.join().unwrap())
    });
    let faults = site.world.seen("/github").iter().filter(|seen| !(200..405).contains(&seen.status)).count();
    site.world.recover();
    while site.g2p(&["worker", "--drain"]).code != 0 {
        assert!(began.elapsed() < Duration::from_secs(60 + events as u64 / 5), "{}", site.status());
        site.skip_pauses();
    }
    assert!(faults > 0 && !kills.is_empty());
    let (runs, doubled) = check(&site, &merged, &kills);
    println!("{events} events, {faults} faults, {} kills: {runs} runs, none lost, {doubled} doubled", kills.len());
}

/// One thread's hooks, on projects of its own so that their order is known. Returns the changes that it merged.
fn fire(site: &Site, thread: usize, events: usize, projects: usize) -> Vec<u32> {
    let mut dice = fastrand::Rng::with_seed(SEED + thread as u64);
    let (mut open, mut merged) = (Vec::new(), Vec::new());
    for _ in 0..events {
        let chosen = (!open.is_empty()).then(|| dice.usize(open.len().saturating_sub(4)..open.len()));
        let call = match (dice.u32(..3), chosen) {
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
    let numbers = |run: &Run| ["CHANGE_NUMBER", "PATCHSET_NUMBER"].map(|name| run.input(name).parse::<u32>().unwrap());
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
