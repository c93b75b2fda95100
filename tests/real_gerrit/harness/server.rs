//! The Gerrit process, on loopback only: its development login lets anyone be the administrator.

use std::fs::{self, File};
use std::io::Write;
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use super::patiently;
use crate::support::home::Ran;
use crate::support::site::Site;

pub const OLDEST: &str = "3.10.0";
/// What `GERRIT_PLUGINS` must fit, and what `GERRIT_WAR` replaces.
pub const USUAL: &str = "3.13.5";
pub const NEWEST: &str = "3.14.6";

pub struct Options {
    pub version: &'static str,
    /// Without them the site has neither the hooks plugin nor `g2p install`. It still replicates.
    pub has_hooks: bool,
    /// More jars for `plugins/`.
    pub plugins: Vec<PathBuf>,
    /// More text for gerrit.config.
    pub config: String,
    /// Another replication.config, in which `@URL@` is the stand-ins' address. The relay pays it no heed.
    pub remotes: Option<String>,
    /// Such as `/r`.
    pub url_path: &'static str,
    pub locale: &'static str,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            version: USUAL,
            has_hooks: true,
            plugins: Vec::new(),
            config: String::new(),
            remotes: None,
            url_path: "",
            locale: "C.UTF-8",
        }
    }
}

pub struct Server {
    /// Without a final slash.
    pub url: String,
    pub ssh_port: u16,
    /// Whether the hooks and replication plugins are the real ones.
    pub has_real_plugins: bool,
    log: PathBuf,
    daemon: Daemon,
}

/// The shared server is never dropped, nor is any after a signal. A watchdog then stops it.
struct Daemon {
    java: Child,
    watchdog: Child,
}

/// A path that `.ci/real-gerrit` provides.
pub fn provided(variable: &str) -> PathBuf {
    std::env::var_os(variable).unwrap_or_else(|| panic!("{variable} is not set; run .ci/real-gerrit")).into()
}

/// A path that the tester may give, for the usual version.
fn given(variable: &str, options: &Options) -> Option<PathBuf> {
    std::env::var_os(variable).filter(|path| !path.is_empty() && options.version == USUAL).map(PathBuf::from)
}

fn jars_in(folder: &Path) -> Vec<PathBuf> {
    let files = fs::read_dir(folder).unwrap_or_else(|error| panic!("{}: {error}", folder.display()));
    let paths = files.map(|file| file.unwrap().path());
    let mut jars: Vec<_> = paths.filter(|path| path.extension().is_some_and(|it| it == "jar")).collect();
    assert!(!jars.is_empty(), "{} holds no jar", folder.display());
    // Both of Gerrit's artifacts hold some of the same classes. The plugin API's are the ones to use.
    jars.sort_by(|a, b| b.cmp(a));
    jars
}

/// One of Gerrit's programs, for the site.
fn gerrit(site: &Site, options: &Options, args: &[&str]) -> Command {
    let mut command = site.command(provided("GERRIT_JAVA"));
    command.env("LANG", options.locale).args(["-Xmx1g", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]);
    command.arg(format!("-Duser.home={}", site.home.path("").display()));
    command.arg(format!("-Djava.io.tmpdir={}", site.home.path("").display()));
    if let Some(war) = given("GERRIT_WAR", options) {
        command.arg("-jar").arg(war);
    } else {
        let folder = provided("GERRIT_JARS");
        let parts =
            [vec![folder.join("launcher")], jars_in(&folder.join(options.version)), jars_in(&folder.join("common"))];
        command.arg("-cp").arg(std::env::join_paths(parts.concat()).unwrap()).arg("Launcher");
    }
    command.args(args).arg("-d").arg(site.home.path("site"));
    command
}

/// Sets the site up, and tells whether it has the real plugins.
fn init(site: &Site, options: &Options) -> bool {
    let mut init = gerrit(site, options, &["init", "--batch", "--dev", "--no-auto-start"]);
    let mut jars = options.plugins.clone();
    let (war, folder) = (given("GERRIT_WAR", options), given("GERRIT_PLUGINS", options));
    if war.is_some() {
        init.args(["--install-plugin=hooks", "--install-plugin=replication"]);
    } else {
        init.arg("--skip-plugins");
        jars.extend(folder.iter().flat_map(|folder| jars_in(folder)));
    }
    Ran::of(&mut init).exits(0);
    let plugins = site.home.path("site/plugins");
    for jar in jars {
        fs::copy(&jar, plugins.join(jar.file_name().unwrap())).unwrap();
    }
    let has_real_plugins = war.is_some() || folder.is_some();
    if has_real_plugins && !options.has_hooks {
        fs::remove_file(plugins.join("hooks.jar")).unwrap();
    }
    has_real_plugins
}

impl Server {
    pub fn start(site: &Site, options: &Options) -> Self {
        // Held until the daemon starts, so that nothing else is given these ports meanwhile.
        let listeners = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let [http_port, ssh_port] = listeners.each_ref().map(|listener| listener.local_addr().unwrap().port());
        let url = format!("http://127.0.0.1:{http_port}{}", options.url_path);
        let config = format!(
            "[gerrit]\nbasePath = git\ncanonicalWebUrl = {url}/\n\
             [httpd]\nlistenUrl = {url}/\n\
             [sshd]\nlistenAddress = 127.0.0.1:{ssh_port}\n\
             [auth]\ntype = DEVELOPMENT_BECOME_ANY_ACCOUNT\n\
             [sendemail]\nenable = false\n{}\n",
            options.config
        );
        let config = site.home.write("site/etc/gerrit.config", config);
        let has_real_plugins = init(site, options);
        // `init` drops the path from this one.
        let listen_url = ["httpd.listenUrl", &format!("{url}/")];
        Ran::of(site.command("git").args(["config", "--file"]).arg(config).args(listen_url)).exits(0);

        drop(listeners);
        let log = site.home.path("daemon.log");
        let mut server = Self { daemon: Daemon::start(site, options, &log), url, ssh_port, has_real_plugins, log };
        server.await_ready();
        server
    }

    pub(super) fn crash_and_restart(&mut self, site: &Site, options: &Options) {
        self.daemon.kill();
        self.daemon = Daemon::start(site, options, &self.log);
        self.await_ready();
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap_or_default()).into_owned()
    }

    pub(super) fn log_tail(&self) -> String {
        let log = self.log();
        let lines: Vec<_> = log.lines().filter(|line| !line.starts_with("\tat ")).collect();
        lines[lines.len().saturating_sub(30)..].join("\n")
    }

    fn await_ready(&mut self) {
        patiently("Gerrit starts", || {
            assert!(self.daemon.java.try_wait().unwrap().is_none(), "Gerrit has ended:\n{}", self.log_tail());
            self.log().lines().any(|line| line.contains("Gerrit Code Review") && line.ends_with(" ready")).then_some(())
        });
        assert!(!self.log().contains("Cannot load plugin"), "{}", self.log());
    }
}

impl Daemon {
    fn start(site: &Site, options: &Options, log: &Path) -> Self {
        let log = File::create(log).unwrap();
        let mut daemon = gerrit(site, options, &["daemon", "--console-log"]);
        let java = daemon.stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap();
        let mut watchdog = site.command("sh");
        watchdog.args(["-c", include_str!("watchdog.sh"), "watchdog", &java.id().to_string()]).arg(site.home.path(""));
        Self { java, watchdog: watchdog.stdin(Stdio::piped()).spawn().unwrap() }
    }

    fn kill(&mut self) {
        if let Some(mut input) = self.watchdog.stdin.take() {
            let _ = input.write_all(b"\n");
        }
        let _ = self.watchdog.wait();
        let _ = self.java.kill();
        let _ = self.java.wait();
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.kill();
    }
}
