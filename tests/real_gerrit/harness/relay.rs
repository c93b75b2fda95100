//! Stands in for the hooks and replication plugins, which no registry has. It acts on the server's own
//! `stream-events`: it runs the site's hooks one at a time, and pushes to the mirror after a delay.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver};
use std::thread::{self, JoinHandle};

use serde_json::Value;

use super::mirror::{REPLICATION_DELAY, repo_of};
use super::rest::Rest;
use super::{RealSite, patiently};
use crate::support::change::form_encode;
use crate::support::home::Ran;
use crate::support::hook_call::HookCall;

pub struct Relay {
    ssh: Child,
    threads: Vec<JoinHandle<()>>,
}

/// What a plugin knows of its server.
#[derive(Clone)]
struct Host {
    site: PathBuf,
    environment: Vec<(OsString, OsString)>,
    locale: &'static str,
    admin: Rest,
}

impl RealSite {
    /// A command over Gerrit's SSH, as `admin`. The private key is `ssh-key` in the home folder.
    pub fn ssh(&self, words: &[&str]) -> Command {
        let key = self.site.home.path("ssh-key");
        if !key.exists() {
            Ran::of(self.site.command("ssh-keygen").args(["-q", "-t", "ed25519", "-N", "", "-f"]).arg(&key)).exits(0);
            self.rest("admin").post("accounts/self/sshkeys", self.site.home.read("ssh-key.pub").into());
        }
        let mut ssh = self.site.command("ssh");
        ssh.args(["-F", "none", "-p", &self.server.ssh_port.to_string(), "-i"]).arg(key);
        ssh.args(["-oBatchMode=yes", "-oIdentitiesOnly=yes", "-oLogLevel=QUIET", "-oStrictHostKeyChecking=accept-new"]);
        ssh.arg(format!("-oUserKnownHostsFile={}", self.site.home.path("known-hosts").display()));
        ssh.arg("admin@127.0.0.1").args(words);
        ssh
    }
}

impl Relay {
    /// Returns once events arrive.
    pub fn start(real: &RealSite) -> Self {
        let model = real.site.command("java");
        let host = Host {
            site: real.site.home.path("site"),
            environment: model.get_envs().filter_map(|(name, value)| Some((name.into(), value?.into()))).collect(),
            locale: real.options.locale,
            admin: real.rest("admin"),
        };
        let mut ssh = real.ssh(&["gerrit", "stream-events"]).stdout(Stdio::piped()).spawn().unwrap();
        let stream = BufReader::new(ssh.stdout.take().unwrap());
        let (to_hooks, for_hooks) = mpsc::channel();
        let (to_replication, for_replication) = mpsc::channel();
        let is_listening = Arc::new(AtomicBool::new(false));

        let has_heard = is_listening.clone();
        let read = move || {
            for line in stream.lines().map_while(Result::ok) {
                // The last line may be cut short.
                let Ok(event) = serde_json::from_str::<Value>(&line) else { break };
                has_heard.store(true, Ordering::SeqCst);
                let _ = match event["refUpdate"]["project"].as_str() {
                    Some(project) => to_replication.send(project.to_owned()).ok(),
                    None => to_hooks.send(event).ok(),
                };
            }
        };
        let (hooks_host, port) = (host.clone(), real.mirror.port);
        let threads = vec![
            thread::spawn(read),
            thread::spawn(move || for_hooks.iter().for_each(|event| hooks_host.run_hook(&event))),
            thread::spawn(move || host.replicate(&for_replication, port)),
        ];
        let mut relay = Self { ssh, threads };
        patiently("stream-events delivers", || {
            assert!(relay.ssh.try_wait().unwrap().is_none(), "ssh has ended:\n{}", real.server.log_tail());
            real.cause_an_event();
            is_listening.load(Ordering::SeqCst).then_some(())
        });
        relay
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        let _ = self.ssh.kill();
        let _ = self.ssh.wait();
        for thread in self.threads.drain(..) {
            let _ = thread.join();
        }
    }
}

impl Host {
    fn command(&self, program: &Path, project: &str) -> Command {
        let git_dir = self.site.join(format!("git/{project}.git"));
        let mut command = Command::new(program);
        command.env_clear().envs(self.environment.clone()).env("LANG", self.locale);
        command.env("GERRIT_SITE", &self.site).env("GIT_DIR", &git_dir).current_dir(git_dir).stdin(Stdio::null());
        command
    }

    fn run_hook(&self, event: &Value) {
        let Some(call) = HookCall::for_event(event, |account| self.account_id(event, account)) else { return };
        let program = self.site.join("hooks").join(&call.hook);
        if !program.exists() {
            return;
        }
        let mut command = self.command(&program, call.flag("project").unwrap());
        let call = if self.locale == "C" { call.in_ascii() } else { call };
        // Like the plugin, it reads the output to its end, and only logs a failure.
        match command.args(&call.argv).output() {
            Ok(output) if output.status.success() => {}
            failure => eprintln!("{call:?}: {failure:?}"),
        }
    }

    /// Finds an account of the event among those that wrote on its change, latest first.
    fn account_id(&self, event: &Value, account: &Value) -> u64 {
        let project = form_encode(event["change"]["project"].as_str().unwrap());
        let messages = self.admin.get(&format!("changes/{project}~{}/messages", event["change"]["number"]));
        let mut authors = messages.as_array().unwrap().iter().rev().map(|message| &message["author"]);
        let is_same = |author: &&Value| author["email"].is_null() && author["username"] == account["username"];
        authors.find(is_same).unwrap()["_account_id"].as_u64().unwrap()
    }

    /// As in the plugin, the delay runs from the first ref that waits, and later ones go along.
    fn replicate(&self, updated_projects: &Receiver<String>, port: u16) {
        while let Ok(first) = updated_projects.recv() {
            thread::sleep(REPLICATION_DELAY);
            let projects: BTreeSet<_> = updated_projects.try_iter().chain([first]).collect();
            for project in projects {
                let url = format!("git://127.0.0.1:{port}/{}.git", repo_of(&project));
                // It fails for a project that has no mirror, such as All-Users.
                let _ = self.command(Path::new("git"), &project).args(["push", &url, "+refs/*:refs/*"]).output();
            }
        }
    }
}
