//! Drives the core through random histories on a virtual clock. See docs/simulator.md.

mod generate;
mod oracle;
mod regressions;
mod shrink;
mod story;
mod worker;
mod world;

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::{env, thread};

use story::Story;

const HISTORIES: u64 = 2000;
const STORIES_PER_RULE: usize = 5;

#[test]
fn random_histories_break_no_rule() {
    search(generate::story, HISTORIES);
}

#[test]
fn histories_with_webhooks_break_no_rule() {
    search(generate::story_with_webhooks, HISTORIES / 2);
}

#[test]
fn histories_with_pull_requests_break_no_rule() {
    search(generate::story_with_pull_requests, HISTORIES / 2);
}

fn search(story_of: fn(u64) -> Story, histories: u64) {
    let first = number_in("G2P_FIRST_SEED").unwrap_or(0);
    let end = first + number_in("G2P_HISTORIES").unwrap_or(histories);
    let goes_on = env::var_os("G2P_KEEP_GOING").is_some();
    let (next, broken) = (AtomicU64::new(first), Mutex::new(BTreeMap::<&str, Vec<u64>>::new()));
    let search = || {
        while let seed = next.fetch_add(1, Ordering::Relaxed)
            && seed < end
            && (goes_on || broken.lock().unwrap().is_empty())
        {
            if let Err(violation) = worker::play(&story_of(seed), None) {
                broken.lock().unwrap().entry(violation.rule).or_default().push(seed);
            }
        }
    };
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(search);
        }
    });

    let mut reports = Vec::new();
    for (rule, mut seeds) in broken.into_inner().unwrap() {
        seeds.sort_unstable();
        let breaks_it = |story: &Story| worker::play(story, None).is_err_and(|violation| violation.rule == rule);
        for seed in seeds.iter().take(STORIES_PER_RULE) {
            let story = shrink::shrink(story_of(*seed), breaks_it);
            reports.push(format!("seed {seed}, one of {}\n{}", seeds.len(), failure_of(&story).unwrap_or_default()));
        }
    }
    assert!(reports.is_empty(), "\n{}", reports.join("\n"));
}

fn number_in(variable: &str) -> Option<u64> {
    let text = env::var(variable).ok()?;
    Some(text.parse().unwrap_or_else(|_| panic!("{variable} is `{text}`; give a whole number")))
}

/// The rule that a story breaks, the story as a test would have it, and all that happened.
fn failure_of(story: &Story) -> Option<String> {
    let mut log = Vec::new();
    let oracle::Violation { rule, detail } = worker::play(story, Some(&mut log)).err()?;
    Some(format!("broken rule: {rule}\n{detail}\ncheck(&{:?}, &{:?});\n{}\n", story.site, story.steps, log.join("\n")))
}
