//! A real Gerrit with the programs installed, as a test uses it.
//!
//! Take `RealSite::shared()` and make a project with a name of your own. A test that changes the server, its
//! accounts or All-Projects starts its own with `RealSite::start`.

pub mod act;
mod change;
mod mirror;
mod project;
pub mod pulls;
mod relay;
pub mod rest;
mod server;

use std::fs;
use std::ops::Deref;
use std::os::unix::fs::PermissionsExt;
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

pub use change::Change;
use mirror::Mirror;
pub use project::{Project, WORKFLOWS};
use relay::Relay;
use rest::Rest;
use serde_json::json;
use server::Server;
pub use server::{NEWEST, OLDEST, Options, USUAL};

use crate::support::home::{REPLICATION, STATE, program};
use crate::support::hook_call::HookCall;
use crate::support::site::{ACCOUNT, Site};
use crate::support::world::{State, TOKEN};

const RECORDED_HOOKS: [&str; 7] = [
    "patchset-created",
    "comment-added",
    "change-merged",
    "change-abandoned",
    "change-restored",
    "change-deleted",
    "project-created",
];

/// The fields are dropped in this order: the hooks end before the site kills the workers that they start.
pub struct RealSite {
    relay: Option<Relay>,
    pub server: Server,
    pub mirror: Mirror,
    /// The home folder of Gerrit's user, with the Gerrit site in `site`, and the stand-in platforms.
    pub site: Site,
    options: Options,
}

/// One test's use of the shared server.
pub struct Turn(MutexGuard<'static, RealSite>);

/// Like `support::eventually`, for probes that cost a request to a server that may be busy.
#[track_caller]
pub fn patiently<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(began.elapsed() < Duration::from_mins(2), "never happened: {what}");
        std::thread::sleep(Duration::from_millis(100));
    }
}

impl RealSite {
    /// Waits for its turn, then begins with the usual settings, an empty queue and empty platforms.
    pub fn shared() -> Turn {
        static SHARED: LazyLock<Mutex<RealSite>> = LazyLock::new(|| Mutex::new(RealSite::start(Options::default())));
        let real = SHARED.lock().unwrap_or_else(PoisonError::into_inner);
        real.await_hooks();
        real.site.kill_workers();
        if real.site.home.path(STATE).exists() {
            fs::remove_dir_all(real.site.home.path(STATE)).unwrap();
        }
        real.site.home.write("hook-calls", "");
        *real.site.world.state() = State::default();
        real.configure("");
        Turn(real)
    }

    /// With the accounts `admin`, `ci`, `dev` and `rev`, and the label Verified.
    pub fn start(options: Options) -> Self {
        let site = Site::with(&[]);
        let mirror = Mirror::start(site.home.path("mirrors"));
        let remotes = options.remotes.clone().unwrap_or_else(|| mirror.remote());
        site.home.write("site/etc/replication.config", remotes.replace("@URL@", &site.world.url()));
        fs::remove_file(site.home.path(REPLICATION)).unwrap();
        let server = Server::start(&site, &options);
        let mut real = Self { relay: None, server, mirror, site, options };
        real.configure("");
        if real.options.has_hooks {
            real.install_hooks();
        }
        real.furnish();
        real.start_relay();
        real
    }

    /// Kills the server and starts it again.
    pub fn crash_and_restart(&mut self) {
        self.relay = None;
        self.server.crash_and_restart(&self.site, &self.options);
        self.start_relay();
    }

    /// Writes an ini file that votes as `ci`. `extra` continues its `[report]` section.
    pub fn configure(&self, extra: &str) {
        let host = format!("[127.0.0.1]\nplatform = github\ntoken = {TOKEN}\napi_url = @URL@/github\n");
        self.site.configure(&format!("{host}{ACCOUNT}vote = Verified\n{extra}"));
    }

    /// Has the programs start nothing and post nothing, for tests of the server alone.
    pub fn silence(&self) {
        self.configure("[project \"*\"]\nenabled = false\n[gerrit]\nusername =\npassword =");
    }

    pub fn rest(&self, user: &str) -> Rest {
        Rest::new(&self.server.url, user)
    }

    /// Waits until the hooks have returned for everything that has happened so far.
    pub fn await_hooks(&self) {
        if !self.options.has_hooks {
            return;
        }
        // Hooks run one at a time and in order, so it is enough to wait for one more.
        let marker = self.cause_an_event();
        patiently("the hooks catch up", || {
            self.read_hook_calls().iter().any(|call| call.flag("project") == Some(&marker)).then_some(())
        });
    }

    /// The calls of the hooks for changes, in order.
    pub fn hook_calls(&self) -> Vec<HookCall> {
        self.await_hooks();
        self.read_hook_calls().into_iter().filter(|call| call.hook != "project-created").collect()
    }

    /// Waits until the hooks have returned, and nothing is left to start or to post.
    pub fn settle(&self) {
        self.await_hooks();
        self.site.settle();
    }

    /// Creates an empty project, and returns its name.
    fn cause_an_event(&self) -> String {
        let name = format!("marker-{}", fastrand::u64(..));
        self.rest("admin").put(&format!("projects/{name}"), json!({}));
        name
    }

    fn read_hook_calls(&self) -> Vec<HookCall> {
        let text = fs::read_to_string(self.site.home.path("hook-calls")).unwrap_or_default();
        let mut words = text.split_terminator('\0').map(str::to_owned);
        let mut calls = Vec::new();
        while let (Some(count), Some(hook)) = (words.next(), words.next()) {
            calls.push(HookCall { hook, argv: words.by_ref().take(count.parse().unwrap()).collect() });
        }
        calls
    }

    /// The site has hooks of its own already, which `g2p install` must keep running.
    fn install_hooks(&self) {
        for hook in RECORDED_HOOKS {
            let script = include_str!("record-hook.sh").replace("@HOOK@", hook);
            let path = self.site.home.write(&format!("site/hooks/{hook}"), script);
            fs::set_permissions(path, fs::Permissions::from_mode(0o755)).unwrap();
        }
        self.site.g2p(&["install", "--site", "site"]).exits(0);
    }

    fn furnish(&self) {
        let admin = self.rest("admin");
        admin.put("accounts/self/emails/admin%40example.org", json!({"no_confirmation": true, "preferred": true}));
        for (user, name) in [("ci", "Ci"), ("dev", "Dev"), ("rev", "Rev")] {
            let account =
                json!({"name": name, "email": format!("{user}@example.org"), "http_password": rest::password(user)});
            admin.put(&format!("accounts/{user}"), account);
        }
        let label = json!({
            "function": "NoBlock",
            "values": {"-1": "Fails", " 0": "No score", "+1": "Verified"},
            "copy_condition": "changekind:NO_CHANGE OR changekind:NO_CODE_CHANGE",
        });
        admin.put("projects/All-Projects/labels/Verified", label);
        let administrators = admin.get("groups/Administrators")["id"].as_str().unwrap().to_owned();
        let permissions = json!({
            "label-Verified": {
                "label": "Verified",
                "rules": {"global:Registered-Users": {"action": "ALLOW", "min": -1, "max": 1}},
            },
            "push": {"rules": {administrators: {"action": "ALLOW"}}},
        });
        admin.post("projects/All-Projects/access", json!({"add": {"refs/heads/*": {"permissions": permissions}}}));
    }

    fn start_relay(&mut self) {
        if !self.server.has_real_plugins {
            self.relay = Some(Relay::start(self));
        }
    }

    /// Fails the test if a run started before its commit was in the mirror. After a failure, prints the logs.
    fn end_test(&self) {
        self.mirror.resume();
        if std::thread::panicking() {
            let log = self.site.command(program("g2p")).arg("log").output();
            eprintln!(
                "g2p log:\n{}",
                log.map(|log| String::from_utf8_lossy(&log.stdout).into_owned()).unwrap_or_default()
            );
            eprintln!("Gerrit's log ends:\n{}", self.server.log_tail());
        } else {
            let early: Vec<_> = self.site.world.runs().into_iter().filter(|run| !run.had_commit).collect();
            assert!(early.is_empty(), "started before the mirror had the commit: {early:#?}");
        }
    }
}

impl Drop for RealSite {
    fn drop(&mut self) {
        self.end_test();
    }
}

impl Deref for Turn {
    type Target = RealSite;

    fn deref(&self) -> &RealSite {
        &self.0
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            self.await_hooks();
        }
        self.site.kill_workers();
        self.end_test();
    }
}
