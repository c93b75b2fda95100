//! The state of the three stand-in services, and what was done to them.
//!
//! They answer under `/github`, `/ghes` (an Enterprise Server that gives no run ids), `/gitlab/api/v4` and `/gerrit`.

use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use chrono::Utc;
use regex::Regex;
use serde_json::{Value, json};

pub use super::change::{Change, commit};
use super::pull_ci::PullCi;
use super::pulls::Pulls;
pub use super::repo::{Repo, Role, Workflow};
pub use super::run::{Job, Run};
use super::server::{Answer, Request, Response, Server};
use super::{eventually, gerrit, github, gitlab};

pub const TOKEN: &str = "stand-in-token-0001";

#[derive(Clone)]
pub struct Seen {
    /// `METHOD /path`
    pub line: String,
    pub request: Request,
    /// Zero if no reply was given.
    pub status: u16,
    pub at: Instant,
}

/// Given a request, maybe a wrong answer, and whether the request takes effect all the same.
pub type Mischief = Box<dyn FnMut(&str) -> Option<(Answer, bool)> + Send>;

#[derive(Default)]
pub struct State {
    pub repos: HashMap<String, Repo>,
    pub runs: Vec<Run>,
    pub pulls: Pulls,
    pub pull_ci: PullCi,
    /// By key.
    pub changes: BTreeMap<u32, Change>,
    /// As posted, each with `change` (the key), `patchset`, `revision` and `date` added.
    pub reviews: Vec<Value>,
    pub seen: Vec<Seen>,
    pub mischief: Vec<Mischief>,
    pub round_trip: Duration,
    /// Added to every reply of a platform.
    pub headers: Vec<(&'static str, String)>,
    pub app: Option<github::App>,
    pub github: github::Rules,
    pub gerrit: gerrit::Rules,
    pub under_way: usize,
    pub most_under_way: usize,
}

pub struct World {
    state: Arc<Mutex<State>>,
    server: Server,
}

impl World {
    pub fn new() -> Self {
        let state = Arc::new(Mutex::new(State::default()));
        Self { server: serve(&state, None), state }
    }

    /// The same services over TLS.
    pub fn with_tls(&self, tls: rustls::ServerConfig) -> Server {
        serve(&self.state, Some(Arc::new(tls)))
    }

    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.server.port)
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn repo<S: AsRef<str>>(&self, path: &str, files: impl IntoIterator<Item = S>) {
        let workflows =
            files.into_iter().map(|file| Workflow { file: file.as_ref().into(), ..Workflow::default() }).collect();
        self.state().repos.insert(path.into(), Repo { workflows, default_branch: "trunk", ..Repo::default() });
    }

    pub fn edit_repo(&self, path: &str, edit: impl FnOnce(&mut Repo)) {
        edit(self.state().repos.get_mut(path).unwrap());
    }

    pub fn edit_change(&self, number: u32, edit: impl FnOnce(&mut Change)) {
        edit(self.state().changes.get_mut(&number).unwrap());
    }

    /// Answers the next requests whose `METHOD /path` matches wrongly. With `takes_effect` they are carried out first.
    pub fn misbehave(&self, pattern: &str, mut times: usize, answer: Answer, takes_effect: bool) {
        let pattern = Regex::new(pattern).unwrap();
        self.state().mischief.push(Box::new(move |line| {
            times = times.checked_sub(usize::from(pattern.is_match(line)))?;
            pattern.is_match(line).then(|| (answer.clone(), takes_effect))
        }));
    }

    pub fn fail(&self, pattern: &str, status: u16) {
        self.misbehave(pattern, usize::MAX, Answer::With(refusal(status, "Fault")), false);
    }

    pub fn recover(&self) {
        self.state().mischief.clear();
    }

    pub fn runs(&self) -> Vec<Run> {
        self.state().runs.clone()
    }

    /// `repo:file` of every run, sorted.
    pub fn started(&self) -> Vec<String> {
        let mut names: Vec<_> = self.state().runs.iter().map(|run| format!("{}:{}", run.repo, run.file)).collect();
        names.sort();
        names
    }

    #[track_caller]
    pub fn await_runs(&self, count: usize) -> Vec<Run> {
        eventually(&format!("{count} runs start"), || Some(self.runs()).filter(|runs| runs.len() >= count))
    }

    /// Ends the unfinished runs whose file name holds `word`.
    pub fn finish(&self, word: &str, conclusion: &'static str) {
        for run in self.state().runs.iter_mut().filter(|run| run.file.contains(word)) {
            run.conclusion.get_or_insert(conclusion);
        }
    }

    /// Ends the same runs as GitHub does when `job` passes its `timeout-minutes`.
    pub fn time_out(&self, word: &str, job: &str) {
        for run in self.state().runs.iter_mut().filter(|run| run.file.contains(word) && run.conclusion.is_none()) {
            run.conclusion = Some("cancelled");
            run.jobs.push(Job::new(job, "cancelled"));
        }
    }

    pub fn seen(&self, pattern: &str) -> Vec<Seen> {
        let pattern = Regex::new(pattern).unwrap();
        self.state().seen.iter().filter(|seen| pattern.is_match(&seen.line)).cloned().collect()
    }

    #[track_caller]
    pub fn await_requests(&self, pattern: &str, count: usize) -> Vec<Seen> {
        eventually(&format!("{count} times {pattern}"), || Some(self.seen(pattern)).filter(|seen| seen.len() >= count))
    }

    pub fn messages(&self) -> Vec<String> {
        self.state().reviews.iter().filter_map(|review| Some(review["message"].as_str()?.to_owned())).collect()
    }

    /// The first review whose message holds these words.
    #[track_caller]
    pub fn await_review(&self, words: &str) -> Value {
        let holds = |review: &&Value| review["message"].as_str().is_some_and(|message| message.contains(words));
        eventually(&format!("a review says {words:?}"), || self.state().reviews.iter().find(holds).cloned())
    }

    /// The vote that a change shows now, be it given or copied.
    pub fn vote(&self, change: u32) -> i64 {
        self.state().changes[&change].vote()
    }

    /// Every vote that was posted, in order.
    pub fn votes(&self) -> Vec<i64> {
        self.state().reviews.iter().filter_map(|review| review["labels"]["Verified"].as_i64()).collect()
    }
}

fn serve(state: &Arc<Mutex<State>>, tls: Option<Arc<rustls::ServerConfig>>) -> Server {
    let state = state.clone();
    Server::start(tls, move |request| {
        let lock = || state.lock().unwrap_or_else(PoisonError::into_inner);
        if request.path.starts_with("/gerrit") {
            return lock().answer(request);
        }
        let round_trip = {
            let mut state = lock();
            state.under_way += 1;
            state.most_under_way = state.most_under_way.max(state.under_way);
            state.round_trip
        };
        // A new connection costs two more round trips, for TCP and TLS.
        std::thread::sleep(round_trip / 2 + round_trip * 2 * u32::from(request.is_first_on_connection));
        let answer = lock().answer(request);
        std::thread::sleep(round_trip / 2);
        lock().under_way -= 1;
        answer
    })
}

pub fn refusal(status: u16, message: &str) -> Response {
    Response::new(status, json!({"message": message}))
}

impl State {
    fn answer(&mut self, request: Request) -> Answer {
        let (line, runs) = (format!("{} {}", request.method, request.path), self.runs.len());
        let answer = match self.mischief.iter_mut().find_map(|mischief| mischief(&line)) {
            Some((answer, takes_effect)) => {
                if takes_effect {
                    self.route(&request);
                    self.runs[runs..].iter_mut().for_each(|run| run.is_unconfirmed = true);
                }
                answer
            }
            None => Answer::With(self.route(&request)),
        };
        let status = if let Answer::With(response) = &answer { response.status } else { 0 };
        self.seen.push(Seen { line, request, status, at: Instant::now() });
        answer
    }

    fn route(&mut self, request: &Request) -> Response {
        let decode = |part| percent_encoding::percent_decode_str(part).decode_utf8_lossy().into_owned();
        let parts: Vec<String> = request.path.split('/').filter(|part| !part.is_empty()).map(decode).collect();
        let mut response = match parts.iter().map(String::as_str).collect::<Vec<_>>().as_slice() {
            ["gerrit", rest @ ..] => return gerrit::answer(self, request, rest),
            [server @ ("github" | "ghes"), rest @ ..] => github::answer(self, request, server, rest),
            ["api", "v3", rest @ ..] => github::answer(self, request, "ghes", rest),
            ["gitlab", "api", "v4", rest @ ..] => gitlab::answer(self, request, rest),
            _ => refusal(404, "Not Found"),
        };
        if request.method == "GET" && response.status == 200 {
            let etag = format!("W/\"{:x}\"", BuildHasherDefault::<DefaultHasher>::default().hash_one(&response.body));
            response = if request.header("if-none-match") == etag { Response::new(304, "") } else { response }
                .header("etag", etag);
        }
        response.headers.extend(self.headers.clone());
        // The Python package knows this header only in this spelling.
        response.header("Content-Type", "application/json").header("date", Utc::now().format("%a, %d %b %Y %T GMT"))
    }

    pub fn start(
        &mut self,
        repo: &str,
        workflow: &Workflow,
        git_ref: &str,
        inputs: BTreeMap<String, String>,
    ) -> &mut Run {
        let input = |name: &str| inputs.get(&format!("GERRIT_{name}")).cloned().unwrap_or_default();
        let told = format!("{}/{} {}", input("CHANGE_NUMBER"), input("PATCHSET_NUMBER"), input("COMMENT"));
        let (mirror, commit) = (&self.repos[repo], input("PATCHSET_REVISION"));
        let is_merge = input("EVENT_TYPE") == "change-merged";
        let had_commit =
            if is_merge { mirror.branch_holds(&input("BRANCH"), &commit) } else { mirror.has_commit(&commit) };
        self.runs.push(Run {
            id: self.runs.len() + 1,
            repo: repo.to_owned(),
            file: workflow.file.clone(),
            git_ref: git_ref.to_owned(),
            name: format!("{} {}", workflow.file, if workflow.is_unnamed { "" } else { &told }),
            inputs,
            created: Utc::now(),
            at: Instant::now(),
            conclusion: None,
            reruns: 0,
            failed_jobs: Vec::new(),
            jobs: Vec::new(),
            is_unconfirmed: false,
            is_unqueued: self.github.is_slow_to_queue,
            had_commit,
        });
        self.runs.last_mut().unwrap()
    }

    pub(super) fn run(&mut self, id: &str) -> Option<&mut Run> {
        self.runs.get_mut(id.parse::<usize>().ok()?.checked_sub(1)?)
    }
}

pub(super) fn has_wanted_status(request: &Request, row: &Value) -> bool {
    !request.has_param("status") || row["status"] == request.param("status")
}

/// One page of a list, with the link to the next.
pub(super) fn page(request: &Request, rows: Vec<Value>, wrap: impl Fn(Vec<Value>) -> Value) -> Response {
    let size = request.param("per_page").parse().unwrap_or(20).min(100);
    let number: usize = request.param("page").parse().unwrap_or(1);
    let has_more = rows.len() > number * size;
    let response = Response::new(200, wrap(rows.into_iter().skip((number - 1) * size).take(size).collect()));
    let mut query = url::form_urlencoded::Serializer::new(String::new());
    query.extend_pairs(request.query.iter().filter(|(name, _)| name != "page"));
    let next = format!(
        "<http://{}{}?{}&page={}>; rel=\"next\"",
        request.header("host"),
        request.path,
        query.finish(),
        number + 1
    );
    if has_more { response.header("link", next) } else { response }
}
