//! One request to Gerrit: signing in, and reading the reply.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use reqwest::Method;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::Gerrit;
use crate::clock;
use crate::http::{Reply, Request, RequestError, address};
use crate::secret::Secret;
use crate::time::SECOND;

impl Gerrit<'_> {
    pub(super) async fn call<T: DeserializeOwned>(
        &self,
        path: &str,
        query: &[(&str, &str)],
        body: Option<Value>,
    ) -> Result<T, RequestError> {
        let method = if body.is_some() { Method::POST } else { Method::GET };
        self.request(method, path, query, body, 10 * SECOND).await?.json("Gerrit")
    }

    /// Any reply but a success is an error.
    pub(super) async fn request(
        &self,
        method: Method,
        path: &str,
        query: &[(&str, &str)],
        body: Option<Value>,
        timeout: Duration,
    ) -> Result<Reply, RequestError> {
        let credential = match self.account {
            Some(account) => {
                let pair = format!("{}:{}", account.username, account.password.load()?.expose());
                Some(("Basic", Secret::new(STANDARD.encode(pair))))
            }
            None => None,
        };
        let prefix = if credential.is_some() { "a/" } else { "" };
        let url = address(&self.base, &format!("{prefix}{path}"), query);
        let headers = vec![("accept", "application/json".to_owned())];
        let reply =
            self.http.send(method, &Request { logger: "gerrit", url, body, credential, headers, timeout }).await?;
        if reply.status.is_success() {
            return Ok(reply);
        }
        let text = String::from_utf8_lossy(&reply.body);
        let message = text.lines().next().filter(|line| !line.starts_with(['<', '{'])).unwrap_or_default();
        let error = RequestError::of_reply(&reply, "Gerrit", message, clock::now());
        let cure = "correct `username` and `password` under [gerrit], or make a new token with `g2p account`";
        Err(if error.is(401) { error.cured_by(cure) } else { error })
    }
}
