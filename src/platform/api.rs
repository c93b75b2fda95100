//! What the two APIs share: signing in, limits, conditional and shared reads, and paging.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;

use reqwest::Method;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio::sync::Mutex;
use url::Url;

use super::app::{self, Installations};
use super::probes::Probes;
use super::quota::{Meter, Payer};
use super::slots::{Permit, Slots};
use crate::clock;
use crate::config::host::{Credential, HostSettings, PassAs};
use crate::domain::repo::{Host, Platform};
use crate::http::{Class, Http, Reply, Request, RequestError, address, same_origin};
use crate::problem::Problem;
use crate::secret::Secret;
use crate::store::{Cached, Store};
use crate::time::Time;

const MAX_PAGES: usize = 100;
pub(super) const PAGE_SIZE: usize = 100;
const MAX_SHARED_READS: usize = 64;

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
    payer: Payer,
    permit: Permit,
}

/// The latest read of one address, and when it was sent.
type SharedRead = Rc<Mutex<Option<(Time, Result<Cached, RequestError>)>>>;

/// One host's API.
pub struct Client {
    http: Rc<Http>,
    store: Rc<Store>,
    host: Host,
    base: Url,
    settings: HostSettings,
    credential: Credential,
    pub(super) installations: Installations,
    meter: Meter,
    slots: Slots,
    pub(super) probes: Probes,
    shared: RefCell<HashMap<Url, SharedRead>>,
    /// A few pages for each busy repository, which other reads must not push out.
    kept: RefCell<HashMap<Url, SharedRead>>,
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

    async fn sign_in(&self, repo: &str) -> Result<Turn, RequestError> {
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

    /// A read that is neither shared nor remembered.
    pub(super) async fn get_afresh(&self, ask: Ask<'_>, url: Url, etag: Option<&str>) -> Result<Reply, RequestError> {
        let turn = self.sign_in(ask.repo).await?;
        self.meter.allow_read(&turn.payer, ask.urgency, clock::now())?;
        self.send(&turn, url, None, etag).await
    }

    pub(super) fn has_read(&self, url: &Url) -> bool {
        self.store.cached(url.as_str()).is_ok_and(|cached| cached.is_some())
    }

    pub(super) async fn get<T: Serialize + DeserializeOwned>(&self, ask: Ask<'_>, url: Url) -> Result<T, RequestError> {
        Ok(self.page(ask, url).await?.0)
    }

    /// Like [`Self::get`], for what many ask for over a whole poll interval.
    pub(super) async fn get_kept<T>(&self, ask: Ask<'_>, url: Url) -> Result<T, RequestError>
    where
        T: Serialize + DeserializeOwned,
    {
        let shared = self.kept.borrow_mut().entry(url.clone()).or_default().clone();
        Ok(self.read_shared(&shared, ask, url).await?.0)
    }

    /// Every page of a list. `rows` takes a page apart.
    pub(super) async fn list<P, T>(&self, ask: Ask<'_>, url: Url, rows: fn(P) -> Vec<T>) -> Result<Vec<T>, RequestError>
    where
        P: Serialize + DeserializeOwned,
    {
        let read = async |url: &Url| {
            let (page, next) = self.page(ask, url.clone()).await?;
            let page = rows(page);
            // A full last page can gain a successor without changing itself.
            if next.is_none() && page.len() >= PAGE_SIZE {
                self.store.set_cached(url.as_str(), None, clock::now())?;
            }
            Ok((page, next))
        };
        self.turn_pages(ask, url, read).await
    }

    /// Every page of a list that is read only once.
    pub(super) async fn pages_afresh<T>(
        &self,
        ask: Ask<'_>,
        url: Url,
        rows: impl Fn(&Reply) -> Result<Vec<T>, RequestError>,
    ) -> Result<Vec<T>, RequestError> {
        let read = async |url: &Url| {
            let reply = self.get_afresh(ask, url.clone(), None).await?;
            Ok((rows(&reply)?, reply.next_page().map(String::from)))
        };
        self.turn_pages(ask, url, read).await
    }

    async fn turn_pages<T>(
        &self,
        ask: Ask<'_>,
        mut url: Url,
        read: impl AsyncFn(&Url) -> Result<(Vec<T>, Option<String>), RequestError>,
    ) -> Result<Vec<T>, RequestError> {
        url.query_pairs_mut().append_pair("per_page", &PAGE_SIZE.to_string());
        let mut all = Vec::new();
        for _ in 0..MAX_PAGES {
            let (page, next) = read(&url).await?;
            all.extend(page);
            match next.and_then(|next| url.join(&next).ok()) {
                Some(next) => url = same_origin(&self.base, next)?,
                None => return Ok(all),
            }
        }
        let cause = format!("a list of {} passes the limit of {MAX_PAGES} pages", ask.repo);
        Err(RequestError::new(Class::Permanent, cause, "shorten the list, or check `api_url`"))
    }

    /// A conditional read, shared among all for whom it is recent enough.
    async fn page<T: Serialize + DeserializeOwned>(
        &self,
        ask: Ask<'_>,
        url: Url,
    ) -> Result<(T, Option<String>), RequestError> {
        let shared = {
            let mut all = self.shared.borrow_mut();
            if all.len() > MAX_SHARED_READS {
                all.retain(|_, read| Rc::strong_count(read) > 1);
            }
            all.entry(url.clone()).or_default().clone()
        };
        self.read_shared(&shared, ask, url).await
    }

    async fn read_shared<T: Serialize + DeserializeOwned>(
        &self,
        shared: &SharedRead,
        ask: Ask<'_>,
        url: Url,
    ) -> Result<(T, Option<String>), RequestError> {
        let mut latest = shared.lock().await;
        // Our own pacing is no answer: a more urgent asker may pass.
        let is_paced = |error: &RequestError| matches!(error.class, Class::Paced(_));
        let (_, page) = match latest.take() {
            Some((asked, page)) if asked >= ask.since && !page.as_ref().is_err_and(is_paced) => {
                latest.insert((asked, page))
            }
            _ => latest.insert((clock::now(), self.revalidate::<T>(ask, url).await)),
        };
        let page = page.as_ref().map_err(Clone::clone)?;
        let unreadable = |error: serde_json::Error| RequestError::new(Class::Temporary, error.to_string(), "try again");
        Ok((serde_json::from_str(&page.value).map_err(unreadable)?, page.next.clone()))
    }

    /// Only the fields of `T` are kept, which makes the cache small.
    async fn revalidate<T: Serialize + DeserializeOwned>(
        &self,
        ask: Ask<'_>,
        url: Url,
    ) -> Result<Cached, RequestError> {
        let key = url.to_string();
        let known = self.store.cached(&key)?.filter(|known| serde_json::from_str::<T>(&known.value).is_ok());
        let reply = self.get_afresh(ask, url, known.as_ref().map(|known| known.etag.as_str())).await;
        if known.is_some() && reply.as_ref().is_err_and(|error| error.is(404)) {
            self.store.set_cached(&key, None, clock::now())?;
        }
        let reply = reply?;
        if let Some(known) = known.filter(|_| reply.status == 304) {
            return Ok(known);
        }
        let page = Cached {
            etag: reply.header("etag").unwrap_or_default().to_owned(),
            value: serde_json::to_string(&reply.json::<T>(&self.platform().to_string())?).unwrap_or_default(),
            next: reply.next_page().map(String::from),
        };
        self.store.set_cached(&key, Some(&page).filter(|page| !page.etag.is_empty()), clock::now())?;
        Ok(page)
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
