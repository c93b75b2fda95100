//! Racing events, a failing platform and a failing Gerrit, while the caller breaks whatever else it likes.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use chrono::{DateTime, NaiveDateTime, TimeDelta, Utc};

use super::server::Answer;
use super::site::{ACCOUNT, Call, Site};
use super::world::{Run, refusal};

pub const SEED: u64 = 20_261_221;
const TIMEOUT: Duration = Duration::from_secs(2);
pub const THREADS: usize = 4;
/// Runs of the second have no telling name, so only they can be doubled.
pub const FILES: [&str; 4] =
    ["gerrit-verify.yaml", "gerrit-unnamed-verify.yaml", "gerrit-merge.yaml", "gerrit-unnamed-merge.yaml"];

pub trait Storm: Sync {
    /// Tells of an event. Each thread keeps to one node, so that its order is known.
    fn send(&self, thread: usize, call: &Call);
    /// Breaks something, and returns the moments at which it did.
    fn strike(&self, dice: &mut fastrand::Rng) -> Vec<Instant>;
    /// The storm goes on until each kind of break has come.
    fn has_struck_enough(&self) -> bool {
        true
    }
    /// Whether an upload can come after its change's merge.
    fn may_reorder(&self) -> bool {
        false
    }
    /// The moments at which a frozen worker woke.
    fn thaws(&self) -> Vec<DateTime<Utc>> {
        Vec::new()
    }
    /// Helps the queue along once the storm is over, and returns any moment at which that broke something.
    fn hurry(&self) -> Option<Instant>;
}

pub fn settings() -> String {
    format!(
        "{ACCOUNT}vote = Verified\npoll_interval = 500ms\n[dispatch]\ncancel_outdated = no\n\
         [github.com]\ntimeout = {TIMEOUT:?}\nstarts_per_minute = 0\nstarts_per_hour = 0\n"
    )
}

/// Fails on a lost run, a wrong order, a needless duplicate, or a wrong or missing vote.
pub fn run(nodes: &[Site], events: usize, storm: &impl Storm) {
    let (site, projects) = (&nodes[0], events / 20);
    for repo in (0..projects).map(|project| format!("acme/p{project}")) {
        site.world.repo(&repo, FILES);
        site.world.edit_repo(&repo, |repo| {
            repo.workflows.iter_mut().for_each(|it| it.is_unnamed = it.file.contains("unnamed"))
        });
    }
    make_services_fail(site);
    let (began, is_over) = (Instant::now(), AtomicBool::new(false));
    let goes_on = || !is_over.load(Ordering::SeqCst);
    let (merged, mut breaks) = std::thread::scope(|scope| {
        scope.spawn(|| {
            while goes_on() {
                end_runs(site);
                std::thread::sleep(Duration::from_millis(700));
            }
        });
        let breaker = scope.spawn(|| {
            let mut dice = fastrand::Rng::with_seed(SEED);
            std::iter::from_fn(|| goes_on().then(|| storm.strike(&mut dice))).flatten().collect::<Vec<_>>()
        });
        let sender = |thread: usize| {
            let node = &nodes[thread % nodes.len()];
            scope.spawn(move || fire(node, thread, events / THREADS, projects, |call| storm.send(thread, call)))
        };
        let senders: Vec<_> = (0..THREADS).map(sender).collect();
        let merged: Vec<_> = senders.into_iter().map(|sender| sender.join()).collect();
        // On a slow machine the workers are far behind the events, and would meet few faults.
        let is_behind = || site.world.state().runs.len() < events / 2 && began.elapsed() < Duration::from_secs(60);
        while (is_behind() || !storm.has_struck_enough()) && !breaker.is_finished() {
            site.g2p(&["wake"]);
            std::thread::sleep(Duration::from_millis(100));
        }
        is_over.store(true, Ordering::SeqCst);
        (merged.into_iter().flat_map(Result::unwrap).collect::<HashSet<_>>(), breaker.join().unwrap())
    });
    let faults = site.world.seen("/github").iter().filter(|seen| !(200..405).contains(&seen.status)).count();
    assert!(faults > 0 && !breaks.is_empty());
    let strikes = breaks.len();

    site.world.recover();
    let is_idle = |node: &Site| {
        let status = node.status();
        status["healthy"] == true && status["queue"].as_object().unwrap().values().all(|count| count == 0)
    };
    while !nodes.iter().all(is_idle) {
        assert!(began.elapsed() < Duration::from_secs(400 + events as u64 / 5), "{}", site.status());
        end_runs(site);
        breaks.extend(storm.hurry());
    }
    let (runs, doubled) = check(site, &merged, &breaks, storm);
    let votes = check_votes(site, &storm.thaws());
    println!("{events} events, {faults} faults, {strikes} breaks: {runs} runs, {doubled} doubled, {votes} votes");
}

pub fn make_services_fail(site: &Site) {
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
}

/// Whether a workflow passes on a patch set. Each fails on some that the other passes.
pub fn passes(change: u32, patchset: u32, file: &str) -> bool {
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

/// A worker that wakes finishes the requests that it was sending, whatever others have done since.
fn follows_thaw(moment: DateTime<Utc>, thaws: &[DateTime<Utc>]) -> bool {
    thaws.iter().any(|thaw| (*thaw..*thaw + TimeDelta::seconds(3)).contains(&moment))
}

/// No vote was ever wrong, no comment came twice, and every open change has its vote. Returns the number of votes.
pub fn check_votes(site: &Site, thaws: &[DateTime<Utc>]) -> usize {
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
            None => {
                let is_first = tags.insert((change, review["tag"].to_string()));
                let date = NaiveDateTime::parse_from_str(review["date"].as_str().unwrap(), "%F %T%.f").unwrap();
                assert!(is_first || follows_thaw(date.and_utc(), thaws), "{review} came twice");
            }
        }
    }
    for change in state.changes.values().filter(|change| change.status == "NEW") {
        assert_eq!(change.vote(), deserved(change.key, change.current_patchset() as u32), "change {}", change.key);
    }
    votes
}

/// One thread's hooks, on projects of its own so that their order is known. Returns the changes that it merged.
pub fn fire(site: &Site, thread: usize, events: usize, projects: usize, send: impl Fn(&Call)) -> Vec<u32> {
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
                open.push(site.change_in(&format!("p{}", dice.usize(..projects / THREADS) * THREADS + thread)));
                site.created(*open.last().unwrap())
            }
        };
        send(&call);
        std::thread::sleep(Duration::from_millis(dice.u64(..60)));
    }
    merged
}

/// The number of runs, and how many of them are duplicates.
fn check(site: &Site, merged: &HashSet<u32>, breaks: &[Instant], storm: &impl Storm) -> (usize, usize) {
    let (runs, changes) = (site.world.runs(), site.world.state().changes.clone());
    let mut latest = HashMap::<_, &Run>::new();
    let (mut newest_patchset, mut newest_merge, mut doubled) = (HashMap::new(), HashMap::new(), 0);
    for run in &runs {
        let ([change, patchset], file) = (numbers(run), run.file.as_str());
        if follows_thaw(run.created, &storm.thaws()) {
            let is_late = !file.contains("merge") && newest_patchset.get(&(change, file)) > Some(&patchset);
            if is_late || latest.contains_key(&(change, patchset, file)) {
                doubled += 1;
                continue;
            }
        }
        if let Some(earlier) = latest.insert((change, patchset, file), run) {
            // A reply that was on its way when the worker or its store broke is as good as none, and so is a late one.
            let was_cut_off =
                breaks.iter().any(|at| (earlier.at - TIMEOUT..run.at).contains(at)) || run.at > earlier.at + TIMEOUT;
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
            // A merge that overtakes its upload while Gerrit fails names an older patch set. See docs/simulator.md.
            let last = change.uploads.len() as u32;
            let first = if file.contains("merge") && storm.may_reorder() { 1 } else { last };
            if !(first..=last).any(|patchset| latest.contains_key(&(number, patchset, file))) {
                panic!("{file} of {number} is lost\n{}", site.g2p(&["log", &number.to_string()]).text());
            }
        }
    }
    (runs.len(), doubled)
}
