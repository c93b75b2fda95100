//! A configured home, the stand-in services, and the hook calls that Gerrit would make.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use chrono::Utc;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

use super::home::{Home, INI, REPLICATION, Ran, STATE, program};
use super::world::{Change, TOKEN, World, commit};
use super::{eventually, postgres};

pub const REPO: &str = "acme/tools-widget";
pub const REMOTE: &str =
    "[remote \"github\"]\nurl = git@github.com:acme/${name}.git\nremoteNameStyle = dash\nreplicationDelay = 0\n";
pub const GITLAB_REPO: &str = "acme/mirrors/tools/widget";
pub const GITLAB_REMOTE: &str =
    "[remote \"lab\"]\nurl = git@gitlab.com:acme/mirrors/${name}.git\nreplicationDelay = 0\n";
pub const ACCOUNT: &str = "[gerrit]\nusername = ci\npassword = gerrit-password\n[report]\npoll_interval = 100ms\n";

pub struct Site {
    pub home: Home,
    pub world: Arc<World>,
    /// The URL of a shared store.
    pub database: Option<String>,
}

/// A hook call, not yet made.
pub struct Call<'a> {
    site: &'a Site,
    pub hook: &'static str,
    pub change: u32,
    pub flags: Vec<(String, String)>,
}

impl Site {
    /// With one mirror on GitHub that has these workflows. `.ci/cluster` has the same tests use PostgreSQL.
    pub fn with(workflows: &[&str]) -> Self {
        let server = std::env::var("G2P_TEST_POSTGRES").ok();
        Self::using(server.as_deref().map(postgres::new_database), workflows)
    }

    pub fn using(database: Option<String>, workflows: &[&str]) -> Self {
        let world = World::new();
        world.repo(REPO, workflows);
        Self::in_world(Arc::new(world), database)
    }

    /// Another primary of the same site.
    pub fn node(&self) -> Self {
        Self::in_world(self.world.clone(), self.database.clone())
    }

    fn in_world(world: Arc<World>, database: Option<String>) -> Self {
        let site = Self { home: Home::new(), world, database };
        site.configure("");
        site.replicate(REMOTE);
        site
    }

    /// Later lines of an ini file override earlier ones.
    pub fn configure(&self, extra: &str) {
        let url = self.world.url();
        let store = self.database.as_ref().map(|url| format!("[store]\nurl = {url}\n")).unwrap_or_default();
        let ini = format!(
            "[mapping \"comment-added\"]\nrecheck = verify\nremerge = merge\n\
             [github.com]\ntoken = {TOKEN}\napi_url = {url}/github\n\
             [gitlab.com]\ntoken = {TOKEN}\napi_url = {url}/gitlab/api/v4\n{extra}\n{store}"
        );
        let draft = self.home.write("config/draft", ini.replace("@URL@", &url));
        fs::set_permissions(&draft, fs::Permissions::from_mode(0o600)).unwrap();
        fs::create_dir_all(self.home.path(INI).parent().unwrap()).unwrap();
        fs::rename(draft, self.home.path(INI)).unwrap();
    }

    pub fn replicate(&self, remotes: &str) {
        self.home.write(REPLICATION, remotes);
    }

    /// A new change with one patch set.
    pub fn change(&self) -> u32 {
        self.change_in("tools/widget")
    }

    pub fn change_in(&self, project: &str) -> u32 {
        let changes = &mut self.world.state().changes;
        let key = changes.len() as u32 + 101;
        let change = Change {
            key,
            number: key,
            project: project.into(),
            branch: "main".into(),
            status: "NEW",
            owner: "owner",
            uploads: vec![Utc::now()],
            ..Change::default()
        };
        changes.insert(key, change);
        key
    }

    /// A change with the number of another, as after an import. Returns the key that the other methods take.
    pub fn twin_in(&self, project: &str, number: u32) -> u32 {
        let key = self.change_in(project);
        self.world.edit_change(key, |change| change.number = number);
        key
    }

    /// The hook for the change's current patch set.
    pub fn created(&self, number: u32) -> Call<'_> {
        let change = self.world.state().changes[&number].clone();
        let patchset = change.current_patchset();
        let call =
            self.call("patchset-created", number, "uploader").set("uploader-username", change.uploader(patchset));
        call.set("kind", change.kind(patchset)).set("patchset", &patchset.to_string())
    }

    /// Adds a patch set of this kind. Gerrit copies the vote to a `NO_CODE_CHANGE` or a `NO_CHANGE`.
    pub fn upload_as(&self, number: u32, kind: &'static str) -> Call<'_> {
        self.world.edit_change(number, |change| {
            change.uploads.push(Utc::now());
            change.kinds.insert(change.uploads.len(), kind);
        });
        self.created(number)
    }

    /// Adds a patch set.
    pub fn upload(&self, number: u32) -> Call<'_> {
        self.upload_as(number, "REWORK")
    }

    pub fn comment(&self, number: u32, text: &str) -> Call<'_> {
        let patchset = self.world.state().changes[&number].uploads.len();
        self.comment_on(number, patchset, text)
    }

    pub fn comment_on(&self, number: u32, patchset: usize, text: &str) -> Call<'_> {
        let call = self.call("comment-added", number, "author").set("commit", &commit(number, patchset));
        call.set("comment", &format!("Patch Set {patchset}:\n\n{text}")).set("Code-Review", "0")
    }

    pub fn merge(&self, number: u32) -> Call<'_> {
        self.world.edit_change(number, |change| (change.status, change.submitted) = ("MERGED", Some(Utc::now())));
        self.call("change-merged", number, "submitter").set("newrev", &commit(number, 999))
    }

    pub fn abandon(&self, number: u32) -> Call<'_> {
        self.world.edit_change(number, |change| change.status = "ABANDONED");
        self.call("change-abandoned", number, "abandoner").set("reason", "")
    }

    pub fn restore(&self, number: u32) -> Call<'_> {
        self.world.edit_change(number, |change| change.status = "NEW");
        self.call("change-restored", number, "restorer").set("reason", "")
    }

    pub fn delete(&self, number: u32) -> Call<'_> {
        self.world.edit_change(number, |change| change.is_deleted = true);
        let mut call = self.call("change-deleted", number, "deleter");
        call.flags.retain(|(name, _)| name != "commit");
        call
    }

    pub fn link(&self, number: u32) -> String {
        let change = &self.world.state().changes[&number];
        format!("{}/gerrit/c/{}/+/{}", self.world.url(), change.project, change.number)
    }

    fn call(&self, hook: &'static str, number: u32, role: &str) -> Call<'_> {
        let change = self.world.state().changes[&number].clone();
        Call { site: self, hook, change: number, flags: Vec::new() }
            .set("change", &change.triplet())
            .set("change-url", &self.link(number))
            .set("change-owner", "\"Owner <owner@example.org>\"")
            .set("change-owner-username", change.owner)
            .set("project", &change.project)
            .set("branch", &change.branch)
            .set("topic", "")
            .set(role, "\"Dev <dev@example.org>\"")
            .set(&format!("{role}-username"), "dev")
            .set("commit", &commit(number, change.current_patchset()))
    }

    /// Any program. Whatever it asks of a host that is not on loopback ends at the stand-ins.
    pub fn command(&self, executable: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = self.home.command(executable);
        command.env("https_proxy", self.world.url()).env("http_proxy", self.world.url()).env("no_proxy", "127.0.0.1");
        command
    }

    /// `g2p`, stopped at 500 MB of data or 20 seconds of processor time.
    pub fn capped_g2p(&self) -> Command {
        let mut command = self.command("sh");
        command.args(["-c", "ulimit -d 500000 && ulimit -t 20 && exec \"$@\"", "sh"]).arg(program("g2p"));
        command
    }

    pub fn g2p(&self, args: &[&str]) -> Ran {
        run(self.command(program("g2p")).args(args))
    }

    pub fn status(&self) -> Value {
        self.g2p(&["status", "--json"]).json()
    }

    /// Waits until nothing is left to start or to post.
    #[track_caller]
    pub fn settle(&self) {
        let is_settled = |queue: &Value| queue["waiting"] == 0 && queue["comments"] == 0;
        eventually("the queue empties", || is_settled(&self.status()["queue"]).then_some(()));
    }

    #[track_caller]
    pub fn await_log(&self, words: &str) -> Ran {
        eventually(&format!("the log says {words:?}"), || {
            Some(self.g2p(&["log"])).filter(|ran| ran.stdout.contains(words))
        })
    }

    pub fn store(&self) -> rusqlite::Connection {
        rusqlite::Connection::open(self.home.path(STATE).join("state.db")).unwrap()
    }

    /// Stops the worker, and puts the clock forward for the programs that start from now on.
    pub fn pass_time(&self, span: Duration) {
        self.kill_workers();
        if let Some(database) = &self.database {
            return postgres::pass_time(database, span);
        }
        let sql = "UPDATE facts SET value = json_set(value, '$.offset', (value ->> 'offset') + ?) WHERE name = 'clock'";
        assert_eq!(self.store().execute(sql, [span.as_millis() as i64]).unwrap(), 1);
    }

    /// Stops the worker, and makes every waiting job due.
    pub fn skip_pauses(&self) {
        self.pass_time(Duration::from_mins(6));
    }

    #[track_caller]
    pub fn await_vote(&self, change: u32, value: i64) {
        eventually(&format!("the vote on {change} is {value}"), || (self.world.vote(change) == value).then_some(()));
    }

    /// The workers of this site, known by its home in their environment.
    pub fn workers(&self) -> Vec<i32> {
        let own = format!("XDG_STATE_HOME={}\0", self.home.path("state").display());
        let holds = |id: &i32, file: &str, text: &str| {
            fs::read(format!("/proc/{id}/{file}")).is_ok_and(|bytes| String::from_utf8_lossy(&bytes).contains(text))
        };
        let ids = fs::read_dir("/proc").unwrap().flatten().filter_map(|entry| entry.file_name().to_str()?.parse().ok());
        ids.filter(|id| holds(id, "cmdline", "g2p\0worker") && holds(id, "environ", &own)).collect()
    }

    pub fn kill_workers(&self) {
        eventually("the workers die", || {
            let workers = self.workers();
            workers.iter().for_each(|&id| signal(id, Signal::SIGKILL));
            // A dying process loses its command line before it loses its files.
            (workers.is_empty() && !self.is_listened_to()).then_some(())
        });
    }

    fn is_listened_to(&self) -> bool {
        use std::os::unix::fs::OpenOptionsExt;
        let pipe = self.home.path(STATE).join("inbox.wake");
        fs::OpenOptions::new().write(true).custom_flags(nix::libc::O_NONBLOCK).open(pipe).is_ok()
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        self.kill_workers();
    }
}

pub fn signal(id: i32, signal: Signal) {
    let _ = kill(Pid::from_raw(id), signal);
}

/// Stops a process, but not in the moment when it has the inbox locked: every hook and command would wait for that.
pub fn suspend(id: i32) {
    let is_stopped = || {
        fs::read_to_string(format!("/proc/{id}/stat"))
            .ok()
            .is_none_or(|stat| stat.contains(") T ") || stat.contains(") Z "))
    };
    let is_inbox_lock =
        |lock: &str| lock.contains("POSIX") && lock.contains(&format!(" {id} ")) && lock.ends_with(" 0 EOF");
    loop {
        signal(id, Signal::SIGSTOP);
        eventually("it stops", || is_stopped().then_some(()));
        if !fs::read_to_string("/proc/locks").unwrap().lines().any(is_inbox_lock) {
            return;
        }
        signal(id, Signal::SIGCONT);
        std::thread::sleep(Duration::from_millis(1));
    }
}

/// No program may ever show a secret.
pub fn run(command: &mut Command) -> Ran {
    let ran = Ran::of(command);
    ran.never_says(TOKEN).never_says("gerrit-password");
    ran
}

impl Call<'_> {
    pub fn set(mut self, flag: &str, value: &str) -> Self {
        match self.flags.iter_mut().find(|(name, _)| name == flag) {
            Some((_, old)) => *old = value.to_owned(),
            None => self.flags.push((flag.to_owned(), value.to_owned())),
        }
        self
    }

    /// With the program of this name in `folder`.
    pub fn command_in(&self, folder: &std::path::Path) -> Command {
        let mut command = self.site.command(folder.join(self.hook));
        command.args(self.flags.iter().flat_map(|(name, value)| [format!("--{name}"), value.clone()]));
        command
    }

    pub fn command(&self) -> Command {
        self.command_in(program("g2p").parent().unwrap())
    }

    pub fn in_shell(&self) -> Ran {
        run(&mut self.command())
    }

    pub fn dry_run(&self) -> Ran {
        run(self.command().arg("--dry-run"))
    }

    pub fn gerrit_command(&self) -> Command {
        let mut command = self.command();
        command.env("GERRIT_SITE", self.site.home.path("site"));
        command
    }

    #[track_caller]
    pub fn by_gerrit(&self) -> Ran {
        let ran = run(&mut self.gerrit_command());
        ran.exits(0);
        ran
    }
}
