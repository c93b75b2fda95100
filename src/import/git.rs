//! Running the system's git, with none of this machine's configuration and with no secret in an argument or a file.

use std::fs::File;
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::process::Command;
use url::Url;

use crate::http::{Class, RequestError};
use crate::loopback::{is_confidential, is_loopback};
use crate::secret::Secret;
use crate::time::{MINUTE, spoken};

pub const MAX_OUTPUT_BYTES: usize = 8 << 20;
/// The first that takes configuration from the environment.
pub const OLDEST_VERSION: (u32, u32) = (2, 31);

/// Ours, and what git calls it.
const PASSED_ON: [(&str, &str); 10] = [
    ("PATH", "PATH"),
    ("https_proxy", "https_proxy"),
    ("HTTPS_PROXY", "HTTPS_PROXY"),
    ("all_proxy", "all_proxy"),
    ("ALL_PROXY", "ALL_PROXY"),
    ("no_proxy", "no_proxy"),
    ("NO_PROXY", "NO_PROXY"),
    ("SSL_CERT_FILE", "GIT_SSL_CAINFO"),
    ("SSL_CERT_DIR", "GIT_SSL_CAPATH"),
    ("GIT_EXEC_PATH", "GIT_EXEC_PATH"),
];
const SETTINGS: [(&str, &str); 11] = [
    ("core.hooksPath", "/dev/null"),
    ("protocol.allow", "never"),
    ("http.followRedirects", "false"),
    ("http.lowSpeedLimit", "1"),
    ("http.lowSpeedTime", "120"),
    ("fetch.recurseSubmodules", "false"),
    // One file for each fetch is quick to measure.
    ("fetch.unpackLimit", "1"),
    ("maintenance.auto", "false"),
    ("gc.autoDetach", "false"),
    ("gc.autoPackLimit", "100"),
    ("gc.pruneExpire", "now"),
];

pub struct Remote {
    url: Url,
    /// The value of `Authorization: Basic`.
    credential: Option<Secret>,
}

impl Remote {
    pub fn new(url: Url, login: Option<(&str, Secret)>) -> Result<Self, RequestError> {
        if !matches!(url.scheme(), "https" | "http" | "git") || !is_confidential(&url) {
            let cause = format!("git would reach {} without TLS", url.host_str().unwrap_or(url.scheme()));
            return Err(RequestError::new(Class::Setup, cause, "use an https address, or one on loopback"));
        }
        let basic =
            |(user, password): (&str, Secret)| Secret::new(STANDARD.encode(format!("{user}:{}", password.expose())));
        Ok(Self { url, credential: login.map(basic) })
    }

    pub fn url(&self) -> &str {
        self.url.as_str()
    }
}

/// One call, not yet made.
pub struct Git {
    command: Command,
    name: String,
    settings: Vec<(String, String)>,
    input: Vec<u8>,
    limit: Duration,
}

pub struct Output {
    pub is_success: bool,
    /// Cut after [`MAX_OUTPUT_BYTES`] and one more.
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Git {
    pub fn new(repository: &Path, arguments: &[&str]) -> Self {
        let mut command = Command::new("git");
        command.args(arguments).env_clear().env("GIT_DIR", repository).current_dir("/");
        command.envs([("GIT_CONFIG_NOSYSTEM", "1"), ("GIT_TERMINAL_PROMPT", "0"), ("LC_ALL", "C")]);
        command.envs(PASSED_ON.iter().filter_map(|(ours, its)| Some((its, std::env::var_os(ours)?))));
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).process_group(0);
        let settings = SETTINGS.iter().map(|&(key, value)| (key.into(), value.into())).collect();
        let name = format!("git {}", arguments.first().unwrap_or(&""));
        Self { command, name, settings, input: Vec::new(), limit: 5 * MINUTE }
    }

    pub fn setting(mut self, key: &str, value: &str) -> Self {
        self.settings.push((key.into(), value.into()));
        self
    }

    /// Git holds `lock` too, as its input. So if we are killed, the next import waits for what git has begun.
    pub fn talking_to(mut self, remote: &Remote, lock: &File) -> Self {
        if let Ok(lock) = lock.try_clone() {
            self.command.stdin(lock);
        }
        if is_loopback(&remote.url) && remote.url.scheme() == "http" {
            self = self.setting("http.proxy", "");
        }
        if let Some(credential) = &remote.credential {
            self = self.setting("http.extraHeader", &format!("Authorization: Basic {}", credential.expose()));
        }
        self.setting(&format!("protocol.{}.allow", remote.url.scheme()), "always")
    }

    pub fn input(self, text: String) -> Self {
        Self { input: text.into(), ..self }
    }

    pub fn within(self, limit: Duration) -> Self {
        Self { limit, ..self }
    }

    /// Standard output, if it succeeds.
    pub async fn text(self) -> Result<String, RequestError> {
        let name = self.name.clone();
        let output = self.run().await?;
        if output.is_success {
            Ok(String::from_utf8_lossy(&output.stdout).trim().to_owned())
        } else {
            Err(output.error(&name))
        }
    }

    /// Git and all that it has started are killed when the time is up, or when this is dropped.
    pub async fn run(mut self) -> Result<Output, RequestError> {
        self.command.env("GIT_CONFIG_COUNT", self.settings.len().to_string());
        for (index, (key, value)) in self.settings.iter().enumerate() {
            self.command.env(format!("GIT_CONFIG_KEY_{index}"), key).env(format!("GIT_CONFIG_VALUE_{index}"), value);
        }
        let mut child = self.command.spawn().map_err(|error| {
            RequestError::new(Class::Setup, format!("cannot start git: {error}"), "install git 2.31 or later")
        })?;
        let mut group = ProcessGroup(child.id());
        let (stdin, stdout, stderr) = (child.stdin.take(), child.stdout.take(), child.stderr.take());
        let feed = async {
            if let Some(mut stdin) = stdin {
                // If git has stopped reading, its status says why.
                let _ = stdin.write_all(&self.input).await;
            }
        };
        let all = async { tokio::join!(feed, read(stdout), read(stderr), child.wait()) };
        let Ok(((), stdout, stderr, status)) = tokio::time::timeout(self.limit, all).await else {
            let cause = format!("{} passes the limit of {}", self.name, spoken(self.limit));
            return Err(RequestError::new(Class::Temporary, cause, "check the server, the network and any proxy"));
        };
        group.0 = None;
        let is_success = status.is_ok_and(|status| status.success());
        Ok(Output { is_success, stdout, stderr: String::from_utf8_lossy(&stderr).into_owned() })
    }
}

async fn read(stream: Option<impl AsyncRead + Unpin>) -> Vec<u8> {
    let mut bytes = Vec::new();
    if let Some(stream) = stream {
        let _ = stream.take(MAX_OUTPUT_BYTES as u64 + 1).read_to_end(&mut bytes).await;
    }
    bytes
}

struct ProcessGroup(Option<u32>);

impl Drop for ProcessGroup {
    fn drop(&mut self) {
        if let Some(id) = self.0.and_then(|id| i32::try_from(id).ok()) {
            let _ = killpg(Pid::from_raw(id), Signal::SIGKILL);
        }
    }
}

impl Output {
    /// The first line in which git or the server complains.
    pub fn complaint(&self) -> &str {
        let is_complaint = |line: &&str| ["fatal:", "error:"].iter().any(|word| line.contains(word));
        self.stderr.lines().find(is_complaint).or(self.stderr.lines().last()).unwrap_or("it failed").trim()
    }

    /// `what` names the call.
    pub fn error(&self, what: &str) -> RequestError {
        let is_refused = ["could not read Username", "Authentication failed", "error: 403"];
        let (class, cure) = if is_refused.iter().any(|words| self.stderr.contains(words)) {
            (Class::Setup, "let the credential read the repository's contents, and check that git is 2.31 or later")
        } else {
            (Class::Temporary, "check the server, the network and the free space")
        };
        RequestError::new(class, format!("{what}: {}", self.complaint()), cure)
    }
}

/// Such as `(2, 39)`.
pub async fn version() -> Result<(u32, u32), RequestError> {
    let said = Git::new(Path::new("/"), &["version"]).text().await?;
    let mut numbers = said.split([' ', '.']).filter_map(|word| word.parse().ok());
    Ok((numbers.next().unwrap_or(0), numbers.next().unwrap_or(0)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::queue::executor::block_on;

    #[test]
    fn a_server_that_never_answers_meets_the_time_limit() {
        let server = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let remote = Remote::new(format!("git://{}/r", server.local_addr().unwrap()).parse().unwrap(), None).unwrap();
        let git =
            Git::new("/".as_ref(), &["ls-remote", remote.url()]).talking_to(&remote, &tempfile::tempfile().unwrap());
        let problem = block_on(async { Ok(git.within(Duration::from_secs(1)).text().await?) }).unwrap_err();
        assert_eq!(problem.message, "git ls-remote passes the limit of 1s");
    }

    #[test]
    fn only_tls_and_loopback_are_spoken() {
        for url in ["http://h.example/r", "git://h.example/r", "ssh://localhost/r", "file:///r", "ext::sh"] {
            assert!(Remote::new(url.parse().unwrap(), None).is_err(), "{url}");
        }
    }
}
