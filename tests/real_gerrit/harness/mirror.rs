//! Bare repositories behind git's own protocol: where Gerrit replicates to, and what the stand-in GitHub looks into.

use std::net::{TcpListener, TcpStream};
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::{Arc, Condvar, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::support::home::Ran;

/// Long enough that the hook nearly always runs before the mirror has the ref, as on a real site.
pub const REPLICATION_DELAY: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq)]
enum Gate {
    Open,
    Paused,
    Closed,
}

pub struct Mirror {
    folder: PathBuf,
    pub port: u16,
    gate: Arc<(Mutex<Gate>, Condvar)>,
    listener: Option<JoinHandle<()>>,
}

/// The repository that a Gerrit project is replicated to.
pub fn repo_of(project: &str) -> String {
    format!("acme/{}", project.replace('/', "-"))
}

impl Mirror {
    pub(super) fn start(folder: PathBuf) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let gate = Arc::new((Mutex::new(Gate::Open), Condvar::new()));
        let (own_gate, own_folder) = (gate.clone(), folder.clone());
        let listener = thread::spawn(move || {
            for socket in listener.incoming().flatten() {
                let (gate, changed) = &*own_gate;
                if *changed.wait_while(gate.lock().unwrap(), |gate| *gate == Gate::Paused).unwrap() == Gate::Closed {
                    return;
                }
                serve(socket, &own_folder);
            }
        });
        Self { folder, port, gate, listener: Some(listener) }
    }

    /// The section of replication.config that leads here.
    pub(super) fn remote(&self) -> String {
        format!(
            "[remote \"github\"]\nurl = git://127.0.0.1:{}/acme/${{name}}.git\npush = +refs/*:refs/*\n\
             remoteNameStyle = dash\ncreateMissingRepositories = false\nreplicationDelay = {}\n\
             projects = ^(?!All-|marker-).*\n",
            self.port,
            REPLICATION_DELAY.as_secs()
        )
    }

    /// Makes an empty repository, and returns its folder.
    pub fn create(&self, repo: &str) -> PathBuf {
        let git_dir = self.folder.join(format!("{repo}.git"));
        Ran::of(Command::new("git").args(["init", "--bare", "--initial-branch=master"]).arg(&git_dir)).exits(0);
        git_dir
    }

    /// Keeps every push that has not begun waiting.
    pub fn pause(&self) {
        self.set(Gate::Paused);
    }

    pub fn resume(&self) {
        self.set(Gate::Open);
    }

    fn set(&self, gate: Gate) {
        *self.gate.0.lock().unwrap() = gate;
        self.gate.1.notify_all();
    }
}

fn serve(socket: TcpStream, folder: &Path) {
    let mut daemon = Command::new("git");
    daemon.args(["daemon", "--inetd", "--export-all", "--enable=receive-pack", "--log-destination=none"]);
    daemon.arg(format!("--base-path={}", folder.display()));
    daemon.stdin(OwnedFd::from(socket.try_clone().unwrap())).stdout(OwnedFd::from(socket)).stderr(Stdio::null());
    daemon.status().unwrap();
}

impl Drop for Mirror {
    fn drop(&mut self) {
        self.set(Gate::Closed);
        let _ = TcpStream::connect(("127.0.0.1", self.port));
        let _ = self.listener.take().map(JoinHandle::join);
    }
}
