//! A change on the real server: what people do to it, and what they see.

use serde_json::{Value, json};

use super::rest::Rest;
use super::{Project, patiently};
use crate::support::change::form_encode;
use crate::support::run::Run;

pub struct Change<'a> {
    pub project: Project<'a>,
    pub number: u32,
}

impl Change<'_> {
    /// For the REST API. `rest` begins with `/` or `?`.
    pub fn path(&self, rest: &str) -> String {
        format!("changes/{}~{}{rest}", form_encode(&self.project.name), self.number)
    }

    fn rest(&self, user: &str) -> Rest {
        self.project.real.rest(user)
    }

    /// Gerrit's ChangeInfo, with the current revision.
    pub fn info(&self) -> Value {
        self.rest("admin").get(&self.path("?o=CURRENT_REVISION"))
    }

    /// Of the current patch set.
    pub fn commit(&self) -> String {
        self.info()["current_revision"].as_str().unwrap().to_owned()
    }

    pub fn git_ref(&self, patchset: u64) -> String {
        format!("refs/changes/{:02}/{}/{patchset}", self.number % 100, self.number)
    }

    /// Puts the current patch set into the project's clone.
    pub fn check_out(&self) {
        let info = self.info();
        self.project.check_out(info["revisions"][info["current_revision"].as_str().unwrap()]["ref"].as_str().unwrap());
    }

    /// A new patch set by `dev` with these files, or with some new one. `options` are such as `%ready`.
    pub fn amend(&self, files: &[(&str, &str)], options: &str) {
        self.check_out();
        self.project.amend("dev", files);
        self.project.upload("dev", &format!("{}{options}", self.info()["branch"].as_str().unwrap()));
    }

    /// A new patch set that changes only the commit message.
    pub fn reword(&self, subject: &str) {
        let message = format!("{subject}\n\nChange-Id: {}\n", self.info()["change_id"].as_str().unwrap());
        self.rest("dev").put(&self.path("/message"), json!({"message": message}));
    }

    /// Any action that is a POST, such as `abandon`, `restore`, `move` or `ready`.
    #[track_caller]
    pub fn post(&self, user: &str, action: &str, body: Value) -> Value {
        self.rest(user).post(&self.path(&format!("/{action}")), body)
    }

    #[track_caller]
    pub fn review(&self, user: &str, review: Value) {
        self.post(user, "revisions/current/review", review);
    }

    /// As the web UI's reply box sends it.
    pub fn reply(&self, user: &str, text: &str) {
        self.review(user, json!({"comments": {"/PATCHSET_LEVEL": [{"message": text}]}}));
    }

    pub fn approve(&self) {
        self.review("admin", json!({"labels": {"Code-Review": 2}}));
    }

    pub fn submit(&self) {
        self.approve();
        self.post("admin", "submit", json!({}));
    }

    /// The Verified vote of `ci`.
    pub fn vote(&self) -> i64 {
        let change = self.rest("admin").get(&self.path("?o=DETAILED_LABELS&o=DETAILED_ACCOUNTS"));
        let mut votes = change["labels"]["Verified"]["all"].as_array().into_iter().flatten();
        votes.find(|vote| vote["username"] == "ci").and_then(|vote| vote["value"].as_i64()).unwrap_or(0)
    }

    #[track_caller]
    pub fn await_vote(&self, vote: i64) {
        patiently(&format!("the vote is {vote}"), || (self.vote() == vote).then_some(()));
    }

    /// What `ci` has written.
    pub fn messages(&self) -> Vec<String> {
        let messages = self.rest("admin").get(&self.path("/messages"));
        let ours = messages.as_array().unwrap().iter().filter(|message| message["author"]["username"] == "ci");
        ours.map(|message| message["message"].as_str().unwrap().to_owned()).collect()
    }

    #[track_caller]
    pub fn await_message(&self, words: &str) -> String {
        patiently(&format!("a message says {words:?}"), || self.messages().into_iter().find(|it| it.contains(words)))
    }

    pub fn runs(&self) -> Vec<Run> {
        let is_ours = |run: &Run| {
            run.input("PROJECT") == self.project.name && run.input("CHANGE_NUMBER") == self.number.to_string()
        };
        self.project.real.site.world.runs().into_iter().filter(is_ours).collect()
    }

    /// The change's run in this place, counted from 1.
    #[track_caller]
    pub fn await_run(&self, place: usize) -> Run {
        patiently(&format!("run {place} starts"), || self.runs().into_iter().nth(place - 1))
    }
}
