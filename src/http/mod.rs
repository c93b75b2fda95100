//! HTTP for all three services: timeouts, size limits, and where a credential may go.

mod error;

use std::cell::OnceCell;
use std::time::Duration;

pub use error::{Class, RequestError, unless_missing};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::header::{AUTHORIZATION, CONTENT_TYPE, HeaderMap, HeaderValue};
use reqwest::{Client, Method, StatusCode};
use serde::de::DeserializeOwned;
use url::Url;

use crate::loopback::{is_confidential, is_loopback};
use crate::secret::Secret;
use crate::time::{MINUTE, SECOND};

const MAX_REPLY_BYTES: usize = 8 << 20;
const MAX_REDIRECTS: usize = 5;

/// Connection pools, each built on first use.
#[derive(Default)]
pub struct Http {
    /// For plain http on loopback, which a proxy would take off this machine.
    local: OnceCell<Client>,
    general: OnceCell<Client>,
}

pub struct Request {
    /// The logger for its debug lines.
    pub logger: &'static str,
    pub url: Url,
    pub body: Option<serde_json::Value>,
    /// The scheme and value of `Authorization`.
    pub credential: Option<(&'static str, Secret)>,
    pub headers: Vec<(&'static str, String)>,
    pub timeout: Duration,
}

pub struct Reply {
    pub status: StatusCode,
    headers: HeaderMap,
    pub body: Vec<u8>,
    was_write: bool,
}

/// For all TLS.
#[allow(deprecated, reason = "ring has no post-quantum key exchange, but it is small and needs only a C compiler")]
pub fn cryptography() -> rustls::crypto::CryptoProvider {
    rustls::crypto::ring::default_provider()
}

impl Http {
    /// Any status is a reply. Redirects are followed, with a credential only within its origin.
    pub async fn send(&self, method: Method, request: &Request) -> Result<Reply, RequestError> {
        let mut url = request.url.clone();
        if request.credential.is_some() && !is_confidential(&url) {
            let cause = format!("{} is plain http, which would expose the credential", origin(&url));
            return Err(RequestError::new(Class::Setup, cause, "use an https address, or one on loopback"));
        }
        for _ in 0..=MAX_REDIRECTS {
            let reply = self.exchange(&method, request, &url).await?;
            // After a write, 302 and 303 point at its result; sending it there would repeat it.
            let moved = matches!((reply.status.as_u16(), reply.was_write), (301 | 307 | 308, _) | (302 | 303, false));
            let Some(target) = reply.header("location").filter(|_| moved).and_then(|to| url.join(to).ok()) else {
                return Ok(reply);
            };
            url = if request.credential.is_some() { same_origin(&url, target)? } else { target };
        }
        let cause = format!("{} redirects more than {MAX_REDIRECTS} times", origin(&url));
        Err(RequestError::new(Class::Permanent, cause, "set the address to the one that the server uses"))
    }

    async fn exchange(&self, method: &Method, request: &Request, url: &Url) -> Result<Reply, RequestError> {
        let was_write = !method.is_safe();
        let mut builder = self.client(url)?.request(method.clone(), url.clone()).timeout(request.timeout);
        for (name, value) in &request.headers {
            builder = builder.header(*name, value);
        }
        if let Some((scheme, secret)) = &request.credential {
            let mut value = HeaderValue::from_str(&format!("{scheme} {}", secret.expose())).map_err(|_| {
                RequestError::new(Class::Setup, "the token holds a control character", "paste it again")
            })?;
            value.set_sensitive(true);
            builder = builder.header(AUTHORIZATION, value);
        }
        if let Some(body) = &request.body {
            if crate::logging::shows_request_bodies() {
                tracing::debug!(logger = request.logger, "{method} {url} with {body}");
            }
            builder = builder.header(CONTENT_TYPE, "application/json").body(body.to_string());
        }
        let lost = |error| RequestError::of_transport(error, &origin(url), was_write);
        let mut response = builder.send().await.map_err(lost)?;
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(lost)? {
            if body.len() + chunk.len() > MAX_REPLY_BYTES {
                let cause = format!("the reply of {} passes the limit of {} MiB", origin(url), MAX_REPLY_BYTES >> 20);
                let class = if was_write { Class::Unknown } else { Class::Permanent };
                return Err(RequestError::new(class, cause, "check that the address is the API's"));
            }
            body.extend(chunk);
        }
        tracing::debug!(logger = request.logger, "{method} {url}: {}", response.status());
        Ok(Reply { status: response.status(), headers: std::mem::take(response.headers_mut()), body, was_write })
    }

    fn client(&self, url: &Url) -> Result<&Client, RequestError> {
        let is_local = url.scheme() == "http" && is_loopback(url);
        let cell = if is_local { &self.local } else { &self.general };
        if let Some(client) = cell.get() {
            return Ok(client);
        }
        // It fails only if the other client has installed it already.
        let _ = cryptography().install_default();
        let builder = Client::builder()
            .user_agent(concat!("gerrit-to-platform/", env!("CARGO_PKG_VERSION")))
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(10 * SECOND)
            .pool_idle_timeout(5 * MINUTE)
            // Without pings, one dead HTTP/2 connection would swallow every request to its host.
            .http2_keep_alive_interval(5 * SECOND)
            .http2_keep_alive_timeout(5 * SECOND);
        let builder = if is_local { builder.no_proxy().tls_certs_only([]) } else { builder };
        let client = builder.build().map_err(|error| {
            let why = std::error::Error::source(&error).map_or_else(|| error.to_string(), ToString::to_string);
            RequestError::new(
                Class::Setup,
                format!("cannot set up TLS: {why}"),
                "install CA certificates or set SSL_CERT_FILE",
            )
        })?;
        Ok(cell.get_or_init(|| client))
    }
}

impl Reply {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok().map(str::trim)
    }

    /// The target of `Link: <…>; rel="next"`.
    pub fn next_page(&self) -> Option<&str> {
        let links = self.headers.get_all("link").iter().filter_map(|value| value.to_str().ok());
        let mut links = links.flat_map(|value| value.split('<')).filter_map(|link| link.split_once('>'));
        let is_next = |parameter: &str| matches!(parameter.trim(), "rel=\"next\"" | "rel=next");
        links.find(|(_, parameters)| parameters.split([';', ',']).any(is_next)).map(|(target, _)| target)
    }

    pub fn json<T: DeserializeOwned>(&self, service: &str) -> Result<T, RequestError> {
        // Gerrit puts this before all JSON.
        serde_json::from_slice(self.body.strip_prefix(b")]}'").unwrap_or(&self.body)).map_err(|error| {
            let class = if self.was_write { Class::Unknown } else { Class::Temporary };
            RequestError::new(
                class,
                format!("the reply is not {service}'s: {error}"),
                "check that the address is the API's",
            )
        })
    }
}

/// `target`, unless following it would hand the credential for `home` to another server.
pub fn same_origin(home: &Url, target: Url) -> Result<Url, RequestError> {
    if target.origin() == home.origin() {
        return Ok(target);
    }
    let cause = format!("{} points to {}, where its credential may not go", origin(home), origin(&target));
    Err(RequestError::new(Class::Permanent, cause, "if that is the same server, set its address in the ini file"))
}

fn origin(url: &Url) -> String {
    url.origin().ascii_serialization()
}

/// `path`, whose variable parts have been through [`segment`] or [`segments`], below `base`.
pub fn address(base: &Url, path: &str, query: &[(&str, &str)]) -> Url {
    let mut url = base.clone();
    url.set_path(&format!("{}/{path}", base.path().trim_end_matches('/')));
    let pair = |&(name, value): &(&str, &str)| {
        if value.is_empty() { name.into() } else { format!("{name}={}", segment(value)) }
    };
    let pairs: Vec<_> = query.iter().map(pair).collect();
    url.set_query(Some(pairs.join("&").as_str()).filter(|query| !query.is_empty()));
    url
}

/// Text as one part of a path.
pub fn segment(text: &str) -> String {
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');
    // URL parsers resolve these even when they are escaped once.
    if matches!(text, "." | "..") {
        text.replace('.', "%252E")
    } else {
        utf8_percent_encode(text, RESERVED).to_string()
    }
}

/// Text whose slashes separate parts of a path.
pub fn segments(text: &str) -> String {
    text.split('/').map(segment).collect::<Vec<_>>().join("/")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_text_changes_the_shape_of_an_address() {
        let base = Url::parse("https://h.example/api/").unwrap();
        let mut random = fastrand::Rng::with_seed(5);
        for _ in 0..2000 {
            let pieces = ["..", ".", "/", "?", "#", "%2e", "\\", "&x=", " ", "+", "é", "\n", "a"];
            let text: String = (0..random.usize(1..5)).map(|_| *random.choice(&pieces).unwrap()).collect();
            let url = address(&base, &format!("{}/{}/end", segment(&text), segments(&text)), &[("q", &text)]);
            assert_eq!(url.path_segments().unwrap().count(), 3 + text.split('/').count(), "{text:?}");
            assert_eq!((url.query_pairs().count(), url.fragment()), (1, None), "{text:?}");
        }
    }
}
