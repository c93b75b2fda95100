//! A project on the real server, with its mirror and a clone to push from.

use std::fs;
use std::path::PathBuf;

use serde_json::{Value, json};

use super::mirror::repo_of;
use super::rest::password;
use super::{Change, RealSite, patiently};
use crate::support::change::form_encode;
use crate::support::home::Ran;

/// The shipped examples that every mirror lists.
pub const WORKFLOWS: [(&str, &str); 3] = [
    ("gerrit-verify.yaml", include_str!("../../../examples/workflows/gerrit-verify-minimal.yaml")),
    ("gerrit-merge.yaml", include_str!("../../../examples/workflows/gerrit-merge.yaml")),
    ("gerrit-comment-handler.yaml", include_str!("../../../examples/workflows/gerrit-comment-handler.yaml")),
];

#[derive(Clone)]
pub struct Project<'a> {
    pub real: &'a RealSite,
    pub name: String,
    /// On the stand-in GitHub.
    pub repo: String,
    clone: PathBuf,
}

impl RealSite {
    /// A new project, whose `master` is one empty commit.
    pub fn project(&self, name: &str) -> Project<'_> {
        self.project_with(name, json!({}))
    }

    /// `settings` are fields of Gerrit's ProjectInput.
    pub fn project_with(&self, name: &str, mut settings: Value) -> Project<'_> {
        let repo = repo_of(name);
        let git_dir = self.mirror.create(&repo);
        self.site.world.repo(&repo, WORKFLOWS.map(|(file, _)| file));
        self.site.world.edit_repo(&repo, |repo| {
            (repo.git_dir, repo.default_branch) = (Some(git_dir), "master");
            for (workflow, (_, text)) in repo.workflows.iter_mut().zip(WORKFLOWS) {
                workflow.text = text.to_owned();
            }
        });
        settings["create_empty_commit"] = true.into();
        self.rest("admin").put(&format!("projects/{}", form_encode(name)), settings);
        let clone = self.site.home.path("clones").join(&repo);
        fs::create_dir_all(&clone).unwrap();
        let project = Project { real: self, name: name.to_owned(), repo, clone };
        project.git("dev", &["init"]);
        project
    }
}

impl<'a> Project<'a> {
    /// For the REST API.
    pub fn path(&self, rest: &str) -> String {
        format!("projects/{}/{rest}", form_encode(&self.name))
    }

    /// Makes a branch from `master`.
    pub fn branch(&self, name: &str) {
        self.real.rest("admin").put(&self.path(&format!("branches/{}", form_encode(name))), json!({}));
    }

    /// A new change by `dev` on `master`, which adds some file. `options` are such as `%wip`.
    pub fn push(&self, options: &str) -> Change<'a> {
        self.check_out("master");
        self.commit("dev", &[]);
        self.upload("dev", &format!("master{options}"))
    }

    /// Puts these files on `master` without review.
    pub fn land(&self, files: &[(&str, &str)]) {
        self.check_out("master");
        self.commit("admin", files);
        self.git("admin", &["push", "origin", "HEAD:refs/heads/master"]);
    }

    pub fn check_out(&self, git_ref: &str) {
        self.git("admin", &["fetch", "origin", git_ref]);
        self.git("admin", &["checkout", "--detach", "FETCH_HEAD"]);
    }

    /// Commits these files, or some new one if there are none, with a new Change-Id.
    pub fn commit(&self, user: &str, files: &[(&str, &str)]) {
        self.stage(files);
        self.git(user, &["commit", "--message", &format!("Add a file\n\nChange-Id: I{:040x}", fastrand::u128(..))]);
    }

    /// The same for the commit that is checked out.
    pub fn amend(&self, user: &str, files: &[(&str, &str)]) {
        self.stage(files);
        self.git(user, &["commit", "--amend", "--no-edit"]);
    }

    /// Pushes to `refs/for/TARGET`, and returns the change of the top commit.
    pub fn upload(&self, user: &str, target: &str) -> Change<'a> {
        let ran = self.git(user, &["push", "origin", &format!("HEAD:refs/for/{target}")]);
        let link = ran.stderr.rsplit_once("/+/").unwrap_or_else(|| panic!("no link in:\n{}", ran.stderr)).1;
        self.change(link.split_whitespace().next().unwrap().parse().unwrap())
    }

    pub fn change(&self, number: u32) -> Change<'a> {
        Change { project: self.clone(), number }
    }

    /// Waits until the mirror has the branch.
    pub fn await_mirror(&self, branch: &str) {
        let repo = self.real.site.world.state().repos[&self.repo].clone();
        patiently("the branch is replicated", || repo.has_branch(branch).then_some(()));
    }

    /// Any git command in the clone, where `origin` is Gerrit as this user.
    #[track_caller]
    pub fn git(&self, user: &str, args: &[&str]) -> Ran {
        let mut origin: url::Url = self.real.server.url.parse().unwrap();
        origin.set_username(user).unwrap();
        origin.set_password(Some(password(user))).unwrap();
        let origin =
            format!("{}/a/{}", origin.as_str().trim_end_matches('/'), form_encode(&self.name).replace('+', "%20"));
        let mut git = self.real.site.command("git");
        git.current_dir(&self.clone);
        for setting in [
            format!("user.name={user}"),
            format!("user.email={user}@example.org"),
            format!("remote.origin.url={origin}"),
        ] {
            git.args(["-c", &setting]);
        }
        let ran = Ran::of(git.args(args));
        ran.exits(0);
        ran
    }

    pub(super) fn stage(&self, files: &[(&str, &str)]) {
        let some_name = format!("file-{}.c", fastrand::u64(..));
        let some_file = [(some_name.as_str(), some_name.as_str())];
        for (name, text) in if files.is_empty() { &some_file } else { files } {
            let path = self.clone.join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        self.git("dev", &["add", "--all"]);
    }
}
