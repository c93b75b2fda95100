//! Posting to the worker's listener, as the platforms do.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::{Child, Stdio};
use std::time::Duration;

use ring::hmac;
use serde_json::json;

use super::run::Run;
use super::site::Site;
use super::{eventually, github, gitlab};

pub const SECRET: &str = "stand-in-webhook+secret";
/// The system chooses the port, and `g2p status` tells it.
pub const LISTEN: &str = "[webhooks]\nlisten = 127.0.0.1:0\nsecret = stand-in-webhook+secret\n";

/// `g2p worker`, with a cap on memory and time, until it is dropped.
pub struct Service(Child);

impl Service {
    pub fn start(site: &Site) -> Self {
        Self(site.capped_g2p().arg("worker").stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap())
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub struct Listener(pub SocketAddr);

pub struct Reply {
    pub status: u16,
    /// With the headers.
    pub text: String,
}

pub fn signature(secret: &str, body: &str) -> String {
    let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes()), body.as_bytes());
    let digits: String = tag.as_ref().iter().map(|byte| format!("{byte:02x}")).collect();
    format!("X-Hub-Signature-256: sha256={digits}")
}

pub fn github_event(run: &Run) -> String {
    json!({"workflow_run": github::run_json(run), "repository": {"full_name": run.repo}}).to_string()
}

pub fn gitlab_event(run: &Run) -> String {
    json!({"object_kind": "pipeline", "object_attributes": gitlab::pipeline_json(run)}).to_string()
}

impl Listener {
    /// Waits until the site's worker listens.
    #[track_caller]
    pub fn of(site: &Site) -> Self {
        eventually("the worker listens", || {
            let listening = &site.status()["webhooks"];
            listening["address"].as_str().filter(|_| listening["problem"].is_null())?.parse().ok().map(Self)
        })
    }

    pub fn connect(&self) -> TcpStream {
        let stream = TcpStream::connect(self.0).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(45))).unwrap();
        stream
    }

    pub fn send(&self, request: &str) -> Reply {
        let (mut stream, mut text) = (self.connect(), String::new());
        stream.write_all(request.as_bytes()).unwrap();
        stream.read_to_string(&mut text).unwrap();
        assert!(!text.contains(SECRET));
        Reply { status: text.split(' ').nth(1).unwrap().parse().unwrap(), text }
    }

    pub fn get(&self, target: &str) -> Reply {
        self.send(&format!("GET {target} HTTP/1.1\r\nHost: g2p\r\n\r\n"))
    }

    pub fn post(&self, target: &str, header: &str, body: &str) -> Reply {
        self.send(&format!("POST {target} HTTP/1.1\r\n{header}\r\nContent-Length: {}\r\n\r\n{body}", body.len()))
    }

    /// Tells of the run as it is given, as the platform that its file's name suggests.
    #[track_caller]
    pub fn tell(&self, run: &Run) {
        let reply = if run.file.ends_with(".yml") {
            self.post("/gitlab", &format!("X-Gitlab-Token: {SECRET}"), &gitlab_event(run))
        } else {
            let body = github_event(run);
            self.post("/github", &signature(SECRET, &body), &body)
        };
        assert_eq!(reply.status, 202, "{}", reply.text);
    }
}
