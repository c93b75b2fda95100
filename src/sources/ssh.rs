//! `gerrit stream-events`, through the system's `ssh`.

use std::collections::VecDeque;
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use tokio::io::AsyncReadExt;
use tokio::process::{Child, ChildStderr, ChildStdout, Command};
use tokio::time::{Instant, sleep_until, timeout};

use super::gerrit_json;
use super::lines::Lines;
use crate::config::events::SshSettings;
use crate::problem::Problem;
use crate::time::{MINUTE, SECOND};

/// On the command line, these win over the user's own ssh configuration.
const OPTIONS: [&str; 13] = [
    "BatchMode=yes",
    "StrictHostKeyChecking=yes",
    "NoHostAuthenticationForLocalhost=no",
    "UpdateHostKeys=no",
    "ConnectTimeout=15",
    "ServerAliveInterval=15",
    "ServerAliveCountMax=3",
    "ControlPath=none",
    "ClearAllForwardings=yes",
    "ForwardAgent=no",
    "ForwardX11=no",
    "RequestTTY=no",
    // Gerrit says nothing until there is an event, so only ssh can tell that we are in.
    "LogLevel=VERBOSE",
];
/// Gerrit refuses the command within this time of signing in, if it does.
const REFUSAL_TIME: Duration = SECOND;
/// How ssh's lines begin that explain no failure.
const CHATTER: [&str; 5] = ["Authenticated to", "Transferred:", "Bytes per second", "OpenSSH_", "@@@"];
const COMPLAINTS_KEPT: usize = 3;

/// `ssh` ends when this is dropped.
pub struct Stream {
    child: Child,
    output: ChildStdout,
    errors: Option<ChildStderr>,
    lines: Lines,
    error_lines: Lines,
    unread: Vec<Vec<u8>>,
    complaints: VecDeque<String>,
    signed_in: Option<Instant>,
}

impl Stream {
    /// Returns once Gerrit has let us listen.
    pub async fn open(settings: &SshSettings) -> Result<Self, Problem> {
        let unstarted = |why: String| Problem::failed(format!("cannot start ssh: {why}"), "install g2p again");
        let mut child = command(settings).spawn().map_err(|error| unstarted(error.to_string()))?;
        let (output, errors) = (child.stdout.take().ok_or_else(|| unstarted("no pipe".into()))?, child.stderr.take());
        let mut stream = Self {
            child,
            output,
            errors,
            lines: Lines::default(),
            error_lines: Lines::default(),
            unread: Vec::new(),
            complaints: VecDeque::new(),
            signed_in: None,
        };
        let limit = Instant::now() + MINUTE;
        while stream.unread.is_empty() {
            let until = stream.signed_in.map_or(limit, |at| at + REFUSAL_TIME);
            tokio::select! {
                biased;
                is_open = stream.read() => if !is_open {
                    return Err(stream.ending().await);
                },
                () = sleep_until(until) => break,
            }
        }
        if stream.signed_in.is_none() && stream.unread.is_empty() {
            return Err(Problem::failed("ssh has not signed in within a minute", "check `ssh` under [events]"));
        }
        Ok(stream)
    }

    /// At least one message. An error is the end of the stream.
    pub async fn next(&mut self) -> Result<Vec<Vec<u8>>, Problem> {
        while self.unread.is_empty() {
            if !self.read().await {
                return Err(self.ending().await);
            }
        }
        Ok(std::mem::take(&mut self.unread))
    }

    /// Takes what comes next from either pipe. False at the end of the output.
    async fn read(&mut self) -> bool {
        let (mut bytes, mut said) = (vec![0; 1 << 16], [0; 1024]);
        let errors = async { Some(self.errors.as_mut()?.read(&mut said).await.unwrap_or(0)) };
        tokio::select! {
            count = self.output.read(&mut bytes) => {
                let count = count.unwrap_or(0);
                self.unread.extend(self.lines.push(&bytes[..count]));
                count > 0
            }
            Some(count) = errors => {
                self.errors.take_if(|_| count == 0);
                self.hear(&said[..count]);
                true
            }
        }
    }

    fn hear(&mut self, said: &[u8]) {
        for line in self.error_lines.push(said) {
            let line = String::from_utf8_lossy(&line).trim().to_owned();
            if line.starts_with("Authenticated to") {
                self.signed_in = Some(Instant::now());
                self.complaints.clear();
            }
            if !CHATTER.iter().any(|start| line.starts_with(start)) {
                self.complaints.push_back(line);
                self.complaints.drain(..self.complaints.len().saturating_sub(COMPLAINTS_KEPT));
            }
        }
    }

    async fn ending(&mut self) -> Problem {
        let mut rest = Vec::new();
        if let Some(errors) = self.errors.take() {
            let _ = timeout(SECOND, errors.take(1 << 16).read_to_end(&mut rest)).await;
        }
        rest.push(b'\n');
        self.hear(&rest);
        let status = timeout(SECOND, self.child.wait()).await.ok().and_then(Result::ok);
        let said = self.complaints.make_contiguous().join(" ");
        let hint = if said.contains("Host key verification failed") {
            "check Gerrit's host key, and put it in `ssh_known_hosts_file` under [events]"
        } else if said.contains("Permission denied") {
            "add the public half of `ssh_key_file` to the account in Gerrit"
        } else if said.contains("streamEvents") || said.contains("not permitted") {
            "grant the account the global capability Stream Events"
        } else if said.contains("cannot start") {
            "install OpenSSH's client"
        } else {
            "check that Gerrit is running, and `ssh` under [events]"
        };
        let status = status.map(|status| format!(" ({status})")).unwrap_or_default();
        Problem::quoting(if said.is_empty() { format!("ssh has ended{status}") } else { said }, hint)
    }
}

/// By way of `g2p tied`, so that not even a killed worker leaves its `ssh` behind.
fn command(settings: &SshSettings) -> Command {
    let mut command = Command::new(std::env::current_exe().unwrap_or_default());
    command.args(["tied", &std::process::id().to_string(), "--", "ssh"]);
    // ssh expands `%`, and splits at blanks. The settings have refused what quotes cannot protect.
    let file = |option: &str, path: &Path| format!("{option}=\"{}\"", path.to_string_lossy().replace('%', "%%"));
    let key = settings.key_file.iter().flat_map(|key| [file("IdentityFile", key), "IdentitiesOnly=yes".into()]);
    let hosts = settings.known_hosts_file.iter().map(|hosts| file("UserKnownHostsFile", hosts));
    for option in OPTIONS.map(String::from).into_iter().chain(key).chain(hosts) {
        command.args(["-o", &option]);
    }
    command.args(["-l", &settings.user, "-p", &settings.port.to_string(), "--", &settings.host]);
    // Gerrit holds only 128 events for a slow reader, so we ask for no others.
    command.args(["gerrit", "stream-events"]).args(gerrit_json::types().flat_map(|kind| ["-s", kind]));
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true);
    command
}

/// Whether this is Gerrit's word that it has thrown events away.
pub fn tells_of_loss(message: &[u8]) -> bool {
    serde_json::from_slice::<serde_json::Value>(message).is_ok_and(|json| json["type"] == "dropped-output")
}
