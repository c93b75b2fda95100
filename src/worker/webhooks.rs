//! Listening for webhooks and for monitoring, and trying again while that is not possible.

use std::cell::Cell;
use std::convert::Infallible;
use std::net::SocketAddr;
use std::time::Duration;

use hyper::header::{ALLOW, AUTHORIZATION, HeaderName, HeaderValue, WWW_AUTHENTICATE};
use hyper::{Method, StatusCode};
use tokio::net::TcpListener;

use super::health::Listening;
use super::imports;
use super::metrics::{self, Monitor};
use super::services::Context;
use crate::clock;
use crate::config::webhooks::WebhookSettings;
use crate::domain::decide::RunHint;
use crate::domain::event::Origin;
use crate::domain::repo::Platform;
use crate::problem::Problem;
use crate::secret::Secret;
use crate::sources::inbox::{self, Content, Entry};
use crate::sources::webhooks::server::{self, Request, Response, reply};
use crate::sources::webhooks::{hint, proof, pull_hint};
use crate::sources::{self, Accepted};
use crate::time::{MINUTE, SECOND, Time};

/// How often the secret is looked for while listening, and the store is told again.
const REVIEW_INTERVAL: Duration = Duration::from_secs(30);

pub async fn run(settings: WebhookSettings, context: Context) {
    let mut last_problem = None;
    loop {
        let Err(problem) = listen(&settings, &context).await;
        if last_problem.as_ref() != Some(&problem) {
            tracing::error!(logger = "webhooks", "{problem}");
        }
        record(&context, settings.listen, Some(problem.clone()));
        last_problem = Some(problem);
        tokio::time::sleep(SECOND).await;
    }
}

async fn listen(settings: &WebhookSettings, context: &Context) -> Result<Infallible, Problem> {
    settings.secret()?;
    let listener = TcpListener::bind(settings.listen).await.map_err(|error| {
        let hint = "free the port or change `listen` under [webhooks]; until then results come by polling";
        Problem::failed(format!("cannot listen for webhooks on {}: {error}", settings.listen), hint)
    })?;
    let address = listener.local_addr().unwrap_or(settings.listen);
    tracing::info!(logger = "webhooks", "listening on {address}");
    let routes = Routes {
        settings: settings.clone(),
        context: context.clone(),
        monitor: Monitor::default(),
        last_refusal: Cell::default(),
    };
    let review = async {
        loop {
            record(context, address, None);
            tokio::time::sleep(REVIEW_INTERVAL).await;
            if let Err(problem) = settings.secret() {
                return problem;
            }
        }
    };
    tokio::select! {
        never = server::serve(listener, async move |request| routes.answer(request).await) => Ok(never),
        problem = review => Err(problem),
    }
}

fn record(context: &Context, address: SocketAddr, problem: Option<Problem>) {
    let listening = Listening { address, worker_pid: std::process::id(), problem, last_refusal: None };
    if let Err(error) = listening.record(&context.store(), &context.paths) {
        tracing::debug!(logger = "webhooks", "{error}");
    }
}

struct Routes {
    settings: WebhookSettings,
    context: Context,
    monitor: Monitor,
    last_refusal: Cell<Time>,
}

impl Routes {
    async fn answer(&self, request: Request) -> Response {
        let (path, body) = (request.uri().path(), request.body());
        match (request.method(), path) {
            (&Method::POST, "/github") => {
                self.refusal(&request, proof::is_githubs).unwrap_or_else(|| self.take(body, Platform::GitHub))
            }
            (&Method::POST, "/gitlab") => {
                self.refusal(&request, proof::is_gitlabs).unwrap_or_else(|| self.take(body, Platform::GitLab))
            }
            (&Method::POST, "/gerrit") => match self.refusal(&request, proof::is_gerrits) {
                // Gerrit sends the password of its URL only when it is challenged.
                Some(refusal) => with_header(refusal, WWW_AUTHENTICATE, "Basic realm=\"g2p\""),
                None => self.take_event(body),
            },
            (&Method::GET | &Method::HEAD, "/metrics") => match self.monitor.health(&self.context.paths).await {
                Some(health) => reply(StatusCode::OK, &metrics::text(&health)),
                None => store_is_unusable(),
            },
            (&Method::GET | &Method::HEAD, "/healthz") => match self.monitor.health(&self.context.paths).await {
                Some(_) => reply(StatusCode::OK, "ok"),
                None => store_is_unusable(),
            },
            (_, "/github" | "/gitlab" | "/gerrit") => wrong_method("POST"),
            (_, "/metrics" | "/healthz") => wrong_method("GET, HEAD"),
            _ => reply(StatusCode::NOT_FOUND, "there are /github, /gitlab, /gerrit, /metrics and /healthz"),
        }
    }

    /// `None` if the sender has proved that it knows the secret.
    fn refusal(&self, request: &Request, is_proved: fn(&Request, &Secret) -> bool) -> Option<Response> {
        let Ok(secret) = self.settings.secret() else {
            return Some(reply(StatusCode::SERVICE_UNAVAILABLE, "the secret cannot be read"));
        };
        if is_proved(request, &secret) {
            return None;
        }
        self.note_refusal(request);
        Some(reply(StatusCode::UNAUTHORIZED, "the signature or token is missing or wrong"))
    }

    /// Gerrit asks without the secret first, and strangers can ask as often as they like.
    fn note_refusal(&self, request: &Request) {
        let path = request.uri().path();
        let awaits_challenge =
            path == "/gerrit" && !request.headers().contains_key(AUTHORIZATION) && request.uri().query().is_none();
        if !awaits_challenge && clock::now().since(self.last_refusal.get()) >= MINUTE {
            self.last_refusal.set(clock::now());
            tracing::warn!(
                logger = "webhooks",
                "a request to {path} is refused: its signature or token is missing or wrong"
            );
            if let Err(error) = Listening::record_refusal(&self.context.store(), &self.context.paths) {
                tracing::debug!(logger = "webhooks", "{error}");
            }
        }
    }

    fn take(&self, body: &[u8], platform: Platform) -> Response {
        match pull_hint::of(platform, body).map(|hint| imports::take_hint(&self.context, &hint)) {
            Some(Ok(true)) => reply(StatusCode::ACCEPTED, "accepted"),
            Some(Err(_)) => store_is_unusable(),
            _ if platform == Platform::GitHub => self.take_hint(hint::of_github(body)),
            _ => self.take_hint(hint::of_gitlab(body)),
        }
    }

    fn take_hint(&self, hint: serde_json::Result<Option<RunHint>>) -> Response {
        let Ok(hint) = hint else { return reply(StatusCode::BAD_REQUEST, "the body is not this platform's JSON") };
        let Some(run) = hint else { return reply(StatusCode::OK, "ignored: it is not about a run") };
        // The platform will not send it again, and nothing else tells of a job that is run again.
        let keep = |_| inbox::append(&self.context.paths, &Entry::new(Content::Run { run })).map(|()| true);
        match self.context.store().hint_run(run).or_else(keep) {
            Ok(false) => reply(StatusCode::OK, "ignored: the run is not ours"),
            Ok(true) => {
                self.context.wake();
                reply(StatusCode::ACCEPTED, "accepted")
            }
            Err(error) => {
                tracing::error!(
                    logger = "webhooks",
                    "a webhook is dropped, since the inbox cannot be written: {error}"
                );
                store_is_unusable()
            }
        }
    }

    fn take_event(&self, body: &[u8]) -> Response {
        match sources::accept(&self.context.paths, body, Origin::Webhook) {
            Ok(Accepted::Queued) => {
                self.context.wake();
                reply(StatusCode::ACCEPTED, "accepted")
            }
            Ok(Accepted::Ignored) => reply(StatusCode::OK, "ignored: it is of no use to us"),
            Ok(Accepted::SetAside(_)) => reply(StatusCode::BAD_REQUEST, "the event cannot be read, and is set aside"),
            Err(error) => {
                tracing::error!(logger = "webhooks", "cannot write an event to the inbox: {error}");
                reply(StatusCode::SERVICE_UNAVAILABLE, "the inbox cannot be written")
            }
        }
    }
}

fn with_header(mut response: Response, name: HeaderName, value: &'static str) -> Response {
    response.headers_mut().insert(name, HeaderValue::from_static(value));
    response
}

fn wrong_method(allowed: &'static str) -> Response {
    with_header(reply(StatusCode::METHOD_NOT_ALLOWED, &format!("use {allowed}")), ALLOW, allowed)
}

/// The cause names files and hosts, and so is not for strangers.
fn store_is_unusable() -> Response {
    reply(StatusCode::SERVICE_UNAVAILABLE, "the store cannot be used; `g2p status` says why")
}
