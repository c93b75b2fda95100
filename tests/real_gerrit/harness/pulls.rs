//! A project whose mirror takes pull requests: real commits in the real mirror, described by a stand-in platform.

use serde_json::{Value, json};

use super::{Change, Project, RealSite, patiently};
use crate::support::home::Ran;
use crate::support::imports::PullFacts;
use crate::support::pulls::{self, OUR_LOGIN};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Platform {
    GitHub,
    GitLab,
}

pub const BOTH: [Platform; 2] = [Platform::GitHub, Platform::GitLab];

pub struct Hub<'a> {
    pub project: Project<'a>,
    pub platform: Platform,
}

pub struct Pull<'a> {
    pub hub: &'a Hub<'a>,
    pub number: usize,
}

impl RealSite {
    /// `settings` are lines of the project's section. Its `master` is checked out.
    pub fn hub(&self, name: &str, platform: Platform, settings: &str) -> Hub<'_> {
        let hub = Hub { project: self.project(&format!("{name}-{platform:?}").to_lowercase()), platform };
        self.site.world.edit_repo(&hub.project.repo, |repo| repo.facts = json!({"http_url_to_repo": hub.clone_url()}));
        hub.configure(settings);
        hub.project.check_out("master");
        hub
    }
}

impl<'a> Hub<'a> {
    pub fn configure(&self, settings: &str) {
        let on_gitlab = "[127.0.0.1]\nplatform = gitlab\napi_url = @URL@/gitlab/api/v4\n";
        let host = if self.platform == Platform::GitLab { on_gitlab } else { "" };
        let Project { real, name, .. } = &self.project;
        real.configure(&format!("{host}[gerrit]\nurl = {}\n[project \"{name}\"]\n{settings}", real.server.url));
    }

    fn clone_url(&self) -> String {
        format!("git://127.0.0.1:{}/{}.git", self.project.real.mirror.port, self.project.repo)
    }

    /// By `visitor`, on what is checked out.
    pub fn commit(&self, file: &str, message: &str) {
        self.project.stage(&[(file, message)]);
        self.git(&["commit", "--message", message, "--author", "Visitor <visitor@example.org>"]);
    }

    #[track_caller]
    pub fn git(&self, args: &[&str]) -> String {
        self.project.git("dev", args).stdout.trim().to_owned()
    }

    /// From the author's fork, with what is checked out.
    pub fn open(&'a self, author: &str) -> Pull<'a> {
        self.open_with(author, |_| {})
    }

    pub fn open_with(&'a self, author: &str, edit: impl FnOnce(&mut pulls::Pull)) -> Pull<'a> {
        let world = &self.project.real.site.world;
        let pull = Pull { hub: self, number: world.pulls().len() + 1 };
        let mut described = pulls::Pull {
            repo: self.project.repo.clone(),
            title: "Fix a typo".into(),
            author: author.into(),
            head: pull.push_ref(),
            head_branch: "fix".into(),
            base_branch: "master".into(),
            is_from_fork: true,
            imports: PullFacts { clone_url: self.clone_url(), fork_owner: author.into(), ..PullFacts::default() },
            ..pulls::Pull::default()
        };
        edit(&mut described);
        world.state().pulls.add(described);
        pull
    }

    /// All of the project's, oldest first.
    pub fn changes(&self) -> Vec<Change<'a>> {
        let found = self.project.real.rest("admin").get(&format!("changes/?q=project:{}", self.project.name));
        let mut numbers: Vec<_> = found.as_array().unwrap().iter().map(|it| it["_number"].as_u64().unwrap()).collect();
        numbers.sort();
        numbers.into_iter().map(|number| self.project.change(number as u32)).collect()
    }

    /// Each change's status and current patch set, such as `NEW 2`.
    pub fn states(&self) -> Vec<String> {
        self.changes().iter().map(Change::state).collect()
    }

    #[track_caller]
    pub fn await_states(&self, states: &[&str]) {
        patiently(&format!("the changes are {states:?}"), || (self.states() == states).then_some(()));
    }
}

impl Pull<'_> {
    fn push_ref(&self) -> String {
        let kind = if self.hub.platform == Platform::GitHub { "pull" } else { "merge-requests" };
        self.hub.git(&["push", "--force", &self.hub.clone_url(), &format!("HEAD:refs/{kind}/{}/head", self.number)]);
        self.hub.git(&["rev-parse", "HEAD"])
    }

    /// Makes what is checked out the head.
    pub fn push(&self) {
        let head = self.push_ref();
        self.edit(|pull| pull.head = head);
    }

    pub fn edit(&self, edit: impl FnOnce(&mut pulls::Pull)) {
        self.hub.project.real.site.world.edit_pull(self.number, edit);
    }

    pub fn now(&self) -> pulls::Pull {
        self.hub.project.real.site.world.pulls().remove(self.number - 1)
    }

    pub fn url(&self) -> String {
        let (repo, number) = (&self.hub.project.repo, self.number);
        match self.hub.platform {
            Platform::GitHub => format!("https://github.example/{repo}/pull/{number}"),
            Platform::GitLab => format!("https://gitlab.example/{repo}/-/merge_requests/{number}"),
        }
    }

    pub fn say(&self, author: &str, text: &str) {
        self.hub.project.real.site.world.state().pulls.comment(self.number, author, text);
    }

    pub fn import(&self, flags: &[&str]) -> Ran {
        let (project, number) = (&self.hub.project, self.number.to_string());
        project.real.site.g2p(&[&["import", &project.name, &number], flags].concat())
    }

    /// Ours, of which there is never more than one. Empty if there is none.
    #[track_caller]
    pub fn comment(&self) -> String {
        let mut ours = self.now().comments.into_iter().filter(|comment| comment.author == OUR_LOGIN);
        let text = ours.next().map(|comment| comment.body).unwrap_or_default();
        assert!(ours.next().is_none(), "there are two comments of ours");
        text
    }

    #[track_caller]
    pub fn assert_comment(&self, words: &str) {
        assert!(self.comment().contains(words), "{words:?} is not in:\n{}", self.comment());
    }

    #[track_caller]
    pub fn await_comment(&self, words: &str) {
        patiently(&format!("our comment says {words:?}"), || self.comment().contains(words).then_some(()));
    }
}

impl Change<'_> {
    /// Gerrit's RevisionInfo, with the commit and the files.
    pub fn revision(&self) -> Value {
        let mut info =
            self.project.real.rest("admin").get(&self.path("?o=CURRENT_REVISION&o=CURRENT_COMMIT&o=CURRENT_FILES"));
        let current = info["current_revision"].as_str().unwrap().to_owned();
        info["revisions"][current].take()
    }

    pub fn message(&self) -> String {
        self.revision()["commit"]["message"].as_str().unwrap().to_owned()
    }

    pub fn files(&self) -> Vec<String> {
        self.revision()["files"].as_object().unwrap().keys().cloned().collect()
    }

    pub fn state(&self) -> String {
        let info = self.info();
        format!(
            "{} {}",
            info["status"].as_str().unwrap(),
            info["revisions"][info["current_revision"].as_str().unwrap()]["_number"]
        )
    }
}
