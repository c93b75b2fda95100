//! Gerrit's REST API, as one user.

use std::process::Command;

use serde_json::Value;

use crate::support::home::Ran;

#[derive(Clone)]
pub struct Rest {
    base: String,
    credentials: Vec<String>,
}

#[derive(Debug, PartialEq)]
pub struct Reply {
    pub status: u16,
    /// The text of an error is a string.
    pub body: Value,
}

pub fn password(user: &str) -> &'static str {
    if user == "admin" { "secret" } else { "gerrit-password" }
}

fn curl() -> Command {
    let mut command = Command::new("curl");
    command.args(["--disable", "--silent", "--show-error", "--globoff", "--noproxy", "*", "--max-time", "100"]);
    command
}

impl Rest {
    pub fn new(url: &str, user: &str) -> Self {
        Self { base: format!("{url}/a"), credentials: vec!["--user".into(), format!("{user}:{}", password(user))] }
    }

    /// A new account without name, username or address, signed in as a browser is.
    pub fn nameless(url: &str) -> Self {
        let mut login = curl();
        login.args(["--location", "--output", "/dev/null", "--cookie-jar", "-"]);
        let jar = Ran::of(login.arg(format!("{url}/login/?action=create_account"))).exits(0).stdout.clone();
        let cookie = |name: &str| jar.lines().find_map(|line| line.split_once(&format!("\t{name}\t"))).unwrap().1;
        let session = format!("GerritAccount={}", cookie("GerritAccount"));
        let token = format!("X-Gerrit-Auth: {}", cookie("XSRF_TOKEN"));
        Self { base: url.to_owned(), credentials: vec!["--cookie".into(), session, "--header".into(), token] }
    }

    /// Any request, which may be refused. A string goes as plain text, and null as no body.
    pub fn send(&self, method: &str, path: &str, body: &Value) -> Reply {
        let mut command = curl();
        command.args(&self.credentials).args(["--request", method, "--write-out", "\n%{http_code}"]);
        match body {
            Value::Null => &mut command,
            Value::String(text) => command.args(["--header", "Content-Type: text/plain", "--data-raw", text]),
            json => command.args([
                "--header",
                "Content-Type: application/json; charset=UTF-8",
                "--data-raw",
                &json.to_string(),
            ]),
        };
        let ran = Ran::of(command.arg(format!("{}/{path}", self.base)));
        let (text, status) = ran.exits(0).stdout.rsplit_once('\n').unwrap();
        let body = match text.strip_prefix(")]}'") {
            Some(json) => serde_json::from_str(json).unwrap(),
            None => text.trim().into(),
        };
        Reply { status: status.parse().unwrap(), body }
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Value {
        self.succeed("GET", path, &Value::Null)
    }

    #[track_caller]
    pub fn put(&self, path: &str, body: Value) -> Value {
        self.succeed("PUT", path, &body)
    }

    #[track_caller]
    pub fn post(&self, path: &str, body: Value) -> Value {
        self.succeed("POST", path, &body)
    }

    #[track_caller]
    pub fn delete(&self, path: &str) {
        self.succeed("DELETE", path, &Value::Null);
    }

    #[track_caller]
    fn succeed(&self, method: &str, path: &str, body: &Value) -> Value {
        let reply = self.send(method, path, body);
        assert!(reply.status < 300, "{method} {path}: {reply:?}");
        reply.body
    }
}
