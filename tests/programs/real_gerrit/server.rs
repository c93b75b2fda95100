//! A throw-away Gerrit on loopback, set up with `g2p install`.

use std::fs;
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::support::home::{REPLICATION, Ran};
use crate::support::site::Site;

pub struct Gerrit {
    daemon: Child,
    home: PathBuf,
    address: String,
}

fn password(user: &str) -> &str {
    if user == "admin" { "secret" } else { "gerrit-password" }
}

fn succeed(command: &mut Command) -> String {
    Ran::of(command).exits(0).stdout.clone()
}

impl Gerrit {
    pub fn start(site: &Site, replication: &str) -> Self {
        let war = std::env::var("GERRIT_WAR").expect("GERRIT_WAR names the war; .ci/real-gerrit sets it");
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
        let config = format!(
            "[gerrit]\ncanonicalWebUrl = http://{address}/\n[httpd]\nlistenUrl = http://{address}/\n[sshd]\nlistenAddress = off\n\
             [auth]\ntype = DEVELOPMENT_BECOME_ANY_ACCOUNT\n[sendemail]\nenable = false\n"
        );
        site.home.write("site/etc/gerrit.config", config);
        site.home.write("site/etc/replication.config", replication);
        let java = |args: &[&str]| {
            let mut command = site.home.command("java");
            command.env("LC_ALL", "C.UTF-8").args(["-jar", &war]).args(args).arg("-d").arg(site.home.path("site"));
            command
        };
        succeed(&mut java(&[
            "init",
            "--batch",
            "--dev",
            "--no-auto-start",
            "--install-plugin=hooks",
            "--install-plugin=replication",
        ]));

        // Hooks of the site's own, which record their arguments, and which install must chain.
        for hook in ["patchset-created", "comment-added", "change-merged"] {
            let script =
                format!("#!/bin/sh\nprintf '%s\\0' \"$@\" > \"$(mktemp \"$HOME/arguments/{hook}.XXXXXX\")\"\n");
            fs::set_permissions(
                site.home.write(&format!("site/hooks/{hook}"), script),
                fs::Permissions::from_mode(0o755),
            )
            .unwrap();
        }
        fs::create_dir(site.home.path("arguments")).unwrap();
        fs::remove_file(site.home.path(REPLICATION)).unwrap();
        site.g2p(&["install", "--site", "site"]).exits(0);

        let daemon = java(&["daemon", "--console-log"]).stdout(Stdio::null()).spawn().unwrap();
        let mut gerrit = Self { daemon, home: site.home.path(""), address };
        let began = Instant::now();
        while Ran::of(&mut gerrit.curl("admin", "GET", "accounts/self")).code != 0 {
            assert!(
                began.elapsed() < Duration::from_mins(5) && gerrit.daemon.try_wait().unwrap().is_none(),
                "Gerrit did not start"
            );
            std::thread::sleep(Duration::from_secs(1));
        }
        gerrit.furnish();
        gerrit
    }

    fn furnish(&self) {
        let label = json!({"function": "NoBlock", "values": {"-1": "Fails", " 0": "None", "+1": "Works"}});
        self.call("admin", "PUT", "projects/All-Projects/labels/Verified", &label);
        let rules = json!({"global:Registered-Users": {"action": "ALLOW", "min": -1, "max": 1}});
        let access = json!({"add": {"refs/heads/*": {"permissions": {"label-Verified": {"label": "Verified", "rules": rules}}}}});
        self.call("admin", "POST", "projects/All-Projects/access", &access);
        for user in ["ci", "dev"] {
            self.call("admin", "PUT", &format!("accounts/{user}"), &json!({"http_password": password(user)}));
        }
    }

    fn curl(&self, user: &str, method: &str, path: &str) -> Command {
        let mut command = Command::new("curl");
        command.args([
            "--silent",
            "--show-error",
            "--fail-with-body",
            "--noproxy",
            "*",
            "--max-time",
            "60",
            "--request",
            method,
        ]);
        command.args(["--user", &format!("{user}:{}", password(user)), &format!("http://{}/a/{path}", self.address)]);
        command
    }

    pub fn call(&self, user: &str, method: &str, path: &str, body: &Value) -> Value {
        let mut command = self.curl(user, method, path);
        if !body.is_null() {
            command.args([
                "--header",
                "Content-Type: application/json; charset=UTF-8",
                "--data-binary",
                &body.to_string(),
            ]);
        }
        serde_json::from_str(succeed(&mut command).trim_start_matches(")]}'")).unwrap_or_default()
    }

    pub fn review(&self, user: &str, change: u32, review: Value) {
        self.call(user, "POST", &format!("changes/{change}/revisions/current/review"), &review);
    }

    /// Pushes a new patch set of the change that Gerrit will give this number, and returns its commit.
    pub fn push(&self, project: &str, change: u32, options: &str) -> String {
        let clone = self.home.join("clones").join(project);
        let git = |args: &[&str]| {
            let mut command = Command::new("git");
            command.env("GIT_CONFIG_GLOBAL", "/dev/null").env("no_proxy", "*").current_dir(&clone);
            succeed(command.args(["-c", "user.name=Administrator", "-c", "user.email=admin@example.com"]).args(args))
        };
        if !clone.exists() {
            self.call(
                "admin",
                "PUT",
                &format!("projects/{}", project.replace('/', "%2F")),
                &json!({"create_empty_commit": true}),
            );
            fs::create_dir_all(&clone).unwrap();
            git(&["clone", &format!("http://admin:secret@{}/a/{project}", self.address), "."]);
        }
        git(&["checkout", "--detach", "origin/master"]);
        fs::write(clone.join(format!("file-{change}")), fastrand::u64(..).to_string()).unwrap();
        git(&["add", "."]);
        git(&["commit", "--message", &format!("Change {change}\n\nChange-Id: I{change:040x}")]);
        git(&["push", "origin", &format!("HEAD:refs/for/master{options}")]);
        git(&["rev-parse", "HEAD"]).trim().to_owned()
    }

    /// Copies what Gerrit really sent to target/tmp/gerrit-arguments, one NUL-separated list per file.
    pub fn keep_arguments(&self, site: &Site) {
        let kept = Path::new(env!("CARGO_TARGET_TMPDIR")).join("gerrit-arguments");
        fs::create_dir_all(&kept).unwrap();
        let copy = |file: fs::DirEntry| fs::copy(file.path(), kept.join(file.file_name())).unwrap();
        assert!(fs::read_dir(site.home.path("arguments")).unwrap().flatten().map(copy).sum::<u64>() > 0);
    }
}

impl Drop for Gerrit {
    fn drop(&mut self) {
        let _ = self.daemon.kill().and_then(|()| self.daemon.wait());
    }
}
