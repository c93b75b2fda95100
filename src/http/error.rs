//! Why a request failed, and what that means for trying again. Failures are classed here and nowhere else.

use std::error::Error;
use std::time::Duration;

use reqwest::StatusCode;

use super::Reply;
use crate::clock;
use crate::problem::Problem;
use crate::time::{DAY, MINUTE, SECOND, Time};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// Nothing happened, and the same request may work soon.
    Temporary,
    /// The server takes nothing from this credential until then.
    RateLimited(Time),
    /// We hold back until then, to stay under a limit.
    Paced(Time),
    /// The same request will fail again.
    Permanent,
    /// Permanent until the administrator mends a setting or a credential.
    Setup,
    /// A write may or may not have taken effect.
    Unknown,
}

/// A [`Problem`] that came of a request, with what it means for trying again.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{problem}")]
pub struct RequestError {
    pub class: Class,
    pub status: Option<StatusCode>,
    pub problem: Problem,
}

impl RequestError {
    pub fn new(class: Class, cause: impl AsRef<str>, cure: impl Into<String>) -> Self {
        Self { class, status: None, problem: Problem::quoting(cause, cure) }
    }

    pub fn is(&self, status: u16) -> bool {
        self.status.is_some_and(|own| own == status)
    }

    /// Whether the server's own words hold this lower-case fragment.
    pub fn says(&self, fragment: &str) -> bool {
        self.status.is_some() && self.problem.message.to_lowercase().contains(fragment)
    }

    pub fn classed(self, class: Class) -> Self {
        Self { class, ..self }
    }

    pub fn cured_by(mut self, cure: impl Into<String>) -> Self {
        self.problem.hint = cure.into();
        self
    }

    /// The cure of the first fragment that the server said, if it said any.
    pub fn cured_by_table(self, cures: &[(&str, &str)]) -> Self {
        match cures.iter().find(|(fragment, _)| self.says(fragment)) {
            Some((_, cure)) => self.cured_by(*cure),
            None => self,
        }
    }

    /// No reply came.
    pub(super) fn of_transport(error: reqwest::Error, host: &str, is_write: bool) -> Self {
        let class =
            if is_write && !error.is_connect() && !error.is_builder() { Class::Unknown } else { Class::Temporary };
        let (timed_out, error) = (error.is_timeout(), error.without_url());
        let deepest = std::iter::successors(Some(&error as &dyn Error), |&error| error.source()).last();
        let why = if timed_out { "timed out".into() } else { deepest.map(ToString::to_string).unwrap_or_default() };
        let cure = if why.to_lowercase().contains("certificate") {
            "add the server's CA to the system's store, or name it in SSL_CERT_FILE"
        } else {
            "check the server, the network and any proxy"
        };
        Self::new(class, format!("no reply from {host}: {why}"), cure)
    }

    /// A reply that is no success. `message` is the server's explanation.
    pub fn of_reply(reply: &Reply, service: &str, message: &str, now: Time) -> Self {
        let (status, said) = (reply.status.as_u16(), message.to_lowercase());
        let is_limit = match status {
            429 => true,
            403 => {
                reply.retry_after(now).is_some() || reply.exhausted_until(now).is_some() || said.contains("rate limit")
            }
            _ => false,
        };
        let (class, cure) = match status {
            _ if is_limit => {
                let until = reply.retry_after(now).or(reply.exhausted_until(now)).unwrap_or(now + MINUTE);
                (Class::RateLimited(until), "wait for the limit to reset")
            }
            400 if ["try again later", "retry later", "too many pipelines", "jobs in active pipelines"]
                .iter()
                .any(|words| said.contains(words)) =>
            {
                (Class::Temporary, "wait, or raise the limit on creating pipelines")
            }
            // GitLab says this of a branch that was pushed a moment ago, and in which we have just listed files.
            400 if said.contains("reference not found") => (Class::Temporary, "check that the mirror has the branch"),
            401 => (Class::Setup, "the credential is wrong, expired or revoked: replace it"),
            410 if said.contains("version") => {
                (Class::Setup, "this API version is retired: upgrade gerrit-to-platform")
            }
            407 => (Class::Setup, "correct the credentials in https_proxy"),
            408 | 425 => (Class::Temporary, "wait for the server to recover"),
            500.. if reply.was_write => (Class::Unknown, "wait for the server to recover"),
            500.. => (Class::Temporary, "wait for the server to recover"),
            403 => (Class::Permanent, "give the credential the permission that it lacks"),
            _ => (Class::Permanent, "mend what the server names, or check its address in the ini file"),
        };
        let reason = reply.status.canonical_reason().unwrap_or_default();
        let message = if message.is_empty() { reason } else { message };
        Self { status: Some(reply.status), ..Self::new(class, format!("{service} answered {status}: {message}"), cure) }
    }
}

impl From<Problem> for RequestError {
    fn from(problem: Problem) -> Self {
        Self::new(Class::Setup, problem.message, problem.hint)
    }
}

impl From<RequestError> for Problem {
    fn from(error: RequestError) -> Self {
        Self::failed(error.problem.message, error.problem.hint)
    }
}

/// `None` in place of a 404.
pub fn unless_missing<T>(result: Result<T, RequestError>) -> Result<Option<T>, RequestError> {
    match result {
        Err(error) if error.is(404) => Ok(None),
        other => other.map(Some),
    }
}

impl Reply {
    pub fn retry_after(&self, now: Time) -> Option<Time> {
        let text = self.header("retry-after")?;
        let seconds = text.parse().ok().map(|seconds| now + Duration::from_secs(seconds));
        Some(seconds.or_else(|| Some(self.local_time(Time::parse(text)?, now)))?.min(now + DAY))
    }

    /// GitHub's `x-ratelimit-NAME` or GitLab's `ratelimit-NAME`.
    pub fn rate_limit(&self, name: &str) -> Option<i64> {
        let header = |prefix: &str| self.header(&format!("{prefix}ratelimit-{name}"));
        header("x-").or_else(|| header(""))?.parse().ok()
    }

    pub fn reset(&self, now: Time) -> Option<Time> {
        Some(self.local_time(Time(self.rate_limit("reset")?.saturating_mul(1000)), now).clamp(now + SECOND, now + DAY))
    }

    pub fn exhausted_until(&self, now: Time) -> Option<Time> {
        self.reset(now).filter(|_| self.rate_limit("remaining") == Some(0))
    }

    /// A time on the server's clock, on ours. `Date` drops fractions, so the result errs late.
    pub fn local_time(&self, theirs: Time, now: Time) -> Time {
        let date = self.header("date").and_then(Time::parse);
        date.map_or(clock::from_wall(theirs), |date| Time(theirs.0.saturating_add(now.0 - date.0)))
    }
}

#[cfg(test)]
mod tests {
    use reqwest::header::HeaderName;

    use super::*;

    #[test]
    fn each_reply_has_one_class() {
        let now = Time(1_000_000);
        let limited = |seconds: u32| Class::RateLimited(now + seconds * SECOND);
        let slow_clock = ("date", "Thu, 01 Jan 1970 00:15:00 GMT");
        for (status, was_write, headers, message, class) in [
            (502, false, vec![], "", Class::Temporary),
            (502, true, vec![], "", Class::Unknown),
            (401, true, vec![], "Bad credentials", Class::Setup),
            (403, true, vec![], "Resource not accessible", Class::Permanent),
            (403, true, vec![], "You have exceeded a secondary rate limit", limited(60)),
            (403, true, vec![("retry-after", "3")], "", limited(3)),
            (429, false, vec![("retry-after", "Thu, 01 Jan 1970 00:16:47 GMT")], "", limited(7)),
            (403, false, vec![("x-ratelimit-remaining", "0"), ("x-ratelimit-reset", "1030")], "", limited(30)),
            (429, false, vec![("ratelimit-remaining", "0"), ("ratelimit-reset", "930"), slow_clock], "", limited(30)),
            (400, true, vec![], "Too many pipelines created in the last minute", Class::Temporary),
            (422, true, vec![], "No ref found", Class::Permanent),
        ] {
            let headers = headers.iter().map(|(name, text)| (HeaderName::from_static(name), text.parse().unwrap()));
            let status = StatusCode::from_u16(status).unwrap();
            let reply = Reply { status, headers: headers.collect(), body: Vec::new(), was_write };
            assert_eq!(RequestError::of_reply(&reply, "It", message, now).class, class, "{status} {message}");
        }
    }
}
