//! Whether `[webhooks] listen` is being served.

use super::Listener;
use crate::config::Config;
use crate::config::paths::Paths;
use crate::worker::health::{Health, Listening};

/// Anyone who reaches the port can guess without limit.
const SHORTEST_SECRET: usize = 16;

pub fn check(config: &Config, paths: &Paths, out: &mut dyn Listener) {
    let Some(settings) = &config.settings.webhooks else { return };
    match settings.secret() {
        Err(problem) => return out.on("webhooks").problem(problem),
        Ok(secret) if secret.expose().len() < SHORTEST_SECRET => {
            out.on("webhooks").warn("the secret is short enough to guess", "take one from `openssl rand -hex 32`");
        }
        Ok(_) => {}
    }
    match Health::read(paths).ok().and_then(|health| health.webhooks) {
        Some(Listening { problem: Some(problem), .. }) => out.on("webhooks").problem(problem),
        Some(Listening { last_refusal: Some(at), .. }) => out.on("webhooks").warn(
            format!("a webhook was refused at {at}, for lack of the secret"),
            "if it was yours, give its sender the secret under [webhooks]",
        ),
        Some(Listening { address, .. }) => out.on("webhooks").ok(format!("the worker listens on {address}")),
        None => out.on("webhooks").warn(
            format!("no worker listens on {}", settings.listen),
            "run `g2p worker` as a service, or wait for the next event to start one",
        ),
    }
}
