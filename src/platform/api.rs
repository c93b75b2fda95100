//! What the two APIs share: signing in, limits, and one request with its error.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;

use reqwest::Method;
use serde_json::Value;
use url::Url;

use super::app::{self, Installations};
use super::probes::Probes;
use super::quota::{Meter, Payer};
use super::reads::SharedRead;
use super::slots::{Permit, Slots};
use crate::clock;
use crate::config::host::{Credential, HostSettings, PassAs};
use crate::domain::repo::{Host, Platform};
use crate::http::{Class, Http, Reply, Request, RequestError, address};
use crate::problem::Problem;
use crate::secret::Secret;
use crate::store::Store;
use crate::time::Time;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Urgency {
    Dispatch,
    /// Gives way to dispatches when the allowance runs low.
    Background,
}

/// Who asks about which repository.
#[derive(Clone, Copy)]
pub struct Ask<'a> {
    pub repo: &'a str,
    /// Someone else's answer will do if they asked at this time or later.
    pub since: Time,
    pub urgency: Urgency,
}

/// Leave to send one write. All waiting comes before it, so the caller can decide at the last moment.
pub struct Turn {
    pub(super) repo: String,
    token: Secret,
    pub(super) payer: Payer,
    permit: Permit,
}

/// One host's API.
pub struct Client {
    http: Rc<Http>,
    pub(super) store: Rc<Store>,
    host: Host,
    pub(super) base: Url,
    settings: HostSettings,
    credential: Credential,
    pub(super) installations: Installations,
    pub(super) meter: Meter,
    slots: Slots,
    pub(super) probes: Probes,
    pub(super) shared: RefCell<HashMap<Url, SharedRead>>,
    /// A few pages for each busy repository, which other reads must not push out.
    pub(super) kept: RefCell<HashMap<Url, SharedRead>>,
    /// Until the server refuses the key.
    pub(super) asks_for_run_id: Cell<bool>,
}

impl Client {
    pub fn new(http: Rc<Http>, store: Rc<Store>, host: &Host, settings: &HostSettings) -> Result<Self, Problem> {
        Ok(Self {
            base: settings.api(host)?,
            credential: settings.credential.clone().ok_or_else(|| host.lacks_token())?,
            meter: Meter::new(store.clone(), settings.pace(host)),
            slots: Slots::new(settings.concurrency),
            probes: Probes::default(),
            host: host.clone(),
            settings: settings.clone(),
            installations: Installations::default(),
            shared: RefCell::default(),
            kept: RefCell::default(),
            asks_for_run_id: Cell::new(true),
            http,
            store,
        })
    }

    pub(super) fn platform(&self) -> Platform {
        self.host.platform
    }

    pub fn pass_as(&self) -> PassAs {
        self.settings.pass_as
    }

    pub(super) fn is_app(&self) -> bool {
        matches!(self.credential, Credential::App { .. })
    }

    /// What an App signs in with; `None` for a token.
    pub(super) fn app_claim(&self) -> Result<Option<Secret>, Problem> {
        let Credential::App { id, key_file } = &self.credential else { return Ok(None) };
        app::sign(id, key_file, clock::wall()).map(Some)
    }

    pub(super) fn url(&self, path: &str, query: &[(&str, &str)]) -> Url {
        address(&self.base, path, query)
    }

    /// To be held through a job that is done for this owner, so that owners take turns at the repository.
    pub async fn share(&self, repo: &str, owner: &str) -> impl Sized + use<> {
        self.slots.take_share(repo, owner).await
    }

    pub async fn turn(&self, repo: &str) -> Result<Turn, RequestError> {
        let turn = self.sign_in(repo).await?;
        self.meter.allow_write(&turn.payer, clock::now())?;
        Ok(turn)
    }

    /// For git.
    pub(super) async fn token(&self, repo: &str) -> Result<Secret, RequestError> {
        Ok(self.sign_in(repo).await?.token)
    }

    pub(super) async fn sign_in(&self, repo: &str) -> Result<Turn, RequestError> {
        let section = &self.host.section;
        let (token, identity, label) = match &self.credential {
            Credential::Token(source) => {
                let token = source.load()?;
                (token.clone(), token.expose().to_owned(), section.clone())
            }
            Credential::App { id, key_file } => {
                let (token, owner) = (self.installations.token(self, id, key_file, repo).await?, app::owner(repo));
                (token, format!("{id} {owner}"), format!("{section}/{owner}"))
            }
        };
        let digest = ring::digest::digest(&ring::digest::SHA256, format!("{} {identity}", self.base).as_bytes());
        let key = digest.as_ref()[..6].iter().map(|byte| format!("{byte:02x}")).collect();
        Ok(Turn { repo: repo.to_owned(), token, payer: Payer { key, label }, permit: self.slots.take(repo).await })
    }

    /// One request within a turn. A body makes it a POST.
    pub(super) async fn send(
        &self,
        turn: &Turn,
        url: Url,
        body: Option<Value>,
        etag: Option<&str>,
    ) -> Result<Reply, RequestError> {
        let method = if body.is_some() { Method::POST } else { Method::GET };
        self.send_as(method, turn, url, body, etag).await
    }

    /// As [`Self::send`], with any method.
    pub(super) async fn send_as(
        &self,
        method: Method,
        turn: &Turn,
        url: Url,
        body: Option<Value>,
        etag: Option<&str>,
    ) -> Result<Reply, RequestError> {
        let reply = turn.permit.run(self.exchange(method, &turn.token, url, body, etag)).await?;
        let error = self.error(&reply);
        self.meter.observe(&turn.payer, &reply, error.as_ref(), clock::now());
        match error {
            Some(error) if error.is(401) && self.is_app() => {
                self.installations.forget(&turn.repo);
                Err(RequestError { class: Class::Temporary, ..error })
            }
            error => error.map_or(Ok(reply), Err),
        }
    }

    pub(super) async fn exchange(
        &self,
        method: Method,
        token: &Secret,
        url: Url,
        body: Option<Value>,
        etag: Option<&str>,
    ) -> Result<Reply, RequestError> {
        let (logger, mut headers) = match self.platform() {
            Platform::GitHub => (
                "github",
                vec![("x-github-api-version", "2022-11-28".into()), ("accept", "application/vnd.github+json".into())],
            ),
            Platform::GitLab => ("gitlab", vec![("accept", "application/json".into())]),
        };
        headers.extend(etag.map(|etag| ("if-none-match", etag.to_owned())));
        let credential = Some(("Bearer", token.clone()));
        self.http
            .send(method, &Request { logger, url, body, credential, headers, timeout: self.settings.timeout })
            .await
    }

    pub(super) fn success(&self, reply: Reply) -> Result<Reply, RequestError> {
        self.error(&reply).map_or(Ok(reply), Err)
    }

    fn error(&self, reply: &Reply) -> Option<RequestError> {
        if reply.status.is_success() || reply.status == 304 {
            return None;
        }
        let body: Value = serde_json::from_slice(&reply.body).unwrap_or_default();
        let message = ["message", "error", "error_description"].iter().flat_map(|key| texts(&body[key]));
        let details = body["errors"].as_array().into_iter().flatten().flat_map(detail);
        let message = message.chain(details).collect::<Vec<_>>().join(" ");
        let error = RequestError::of_reply(reply, &self.platform().to_string(), &message, clock::now());
        let (section, keys) = (&self.host.section, if self.is_app() { "App's id or key" } else { "token" });
        let cure = format!("the {keys} of [{section}] is wrong, expired or revoked: replace it");
        Some(if error.is(401) { error.cured_by(cure) } else { error })
    }
}

/// What GitHub says of one fault in a request that failed its validation.
fn detail(error: &Value) -> Vec<&str> {
    match error["message"].as_str() {
        Some(message) => vec![message],
        None => [&error["field"], &error["code"]].into_iter().filter_map(Value::as_str).collect(),
    }
}

/// Every string in a JSON value: GitLab nests its messages.
fn texts(value: &Value) -> Vec<&str> {
    match value {
        Value::String(text) => vec![text],
        Value::Array(items) => items.iter().flat_map(texts).collect(),
        Value::Object(fields) => fields.values().flat_map(texts).collect(),
        _ => Vec::new(),
    }
}
