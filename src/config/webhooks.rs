//! The section `[webhooks]`.

use std::net::SocketAddr;
use std::path::Path;

use super::ini::Ini;
use super::secret_source::{SecretKind, SecretSource};
use super::value::{free_text, typed};
use crate::problem::Problem;
use crate::secret::Secret;

#[derive(Clone, Debug, PartialEq)]
pub struct WebhookSettings {
    pub listen: SocketAddr,
    /// The lack of one stops the listening, and nothing else.
    secret: Result<SecretSource, Problem>,
}

impl WebhookSettings {
    pub fn read(ini: &Ini) -> Result<Option<Self>, Problem> {
        let entry = ini.get("webhooks", "listen");
        let (Some(listen), Some(entry)) = (typed(entry, address)?, entry) else { return Ok(None) };
        let (inline, file) = (free_text(ini.get("webhooks", "secret")), ini.get("webhooks", "secret_file"));
        let secret = SecretSource::choose(inline, file, SecretKind::Password)?.ok_or_else(|| {
            entry.place.problem("no webhooks are taken without a secret", "set `secret` or `secret_file`")
        });
        Ok(Some(Self { listen, secret }))
    }

    /// As it is now, if it is in a file.
    pub fn secret(&self) -> Result<Secret, Problem> {
        self.secret.as_ref().map_err(Clone::clone)?.load()
    }

    /// The files that hold its secrets.
    pub fn secret_files(&self) -> Vec<&Path> {
        self.secret.iter().filter_map(SecretSource::file).collect()
    }
}

fn address(word: &str) -> Result<SocketAddr, String> {
    word.parse().map_err(|_| "write an IP address and a port, such as 127.0.0.1:8466 or [::]:8466".into())
}
