//! Signing in as a GitHub App: a signed claim buys an hour's token for each owner's installation.

use std::cell::RefCell;
use std::collections::HashMap;
use std::path::Path;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use reqwest::Method;
use ring::signature::{RSA_PKCS1_SHA256, RsaKeyPair};
use rustls::pki_types::PrivateKeyDer;
use rustls::pki_types::pem::PemObject;
use serde::Deserialize;
use serde_json::json;

use super::Client;
use crate::clock;
use crate::http::{Class, RequestError, segments};
use crate::problem::Problem;
use crate::secret::Secret;
use crate::text_file;
use crate::time::{HOUR, MINUTE, Time};

/// What an installation may do: `read` or `write` by subject, such as `actions`.
pub type Permissions = HashMap<String, String>;

struct Issued {
    token: Secret,
    renew_at: Time,
    permissions: Option<Permissions>,
}

/// Installation tokens by owner.
#[derive(Default)]
pub struct Installations {
    tokens: RefCell<HashMap<String, Issued>>,
    signing_in: tokio::sync::Mutex<()>,
    login: tokio::sync::OnceCell<String>,
}

impl Installations {
    pub async fn token(&self, client: &Client, id: &str, key_file: &Path, repo: &str) -> Result<Secret, RequestError> {
        #[derive(Deserialize)]
        struct Installation {
            id: u64,
        }
        #[derive(Deserialize)]
        struct Token {
            token: String,
            expires_at: Option<String>,
            permissions: Option<Permissions>,
        }
        if let Some(token) = self.current(repo) {
            return Ok(token);
        }
        let _alone = self.signing_in.lock().await;
        if let Some(token) = self.current(repo) {
            return Ok(token);
        }
        let claim = sign(id, key_file, clock::wall())?;
        let found = client.exchange(
            Method::GET,
            &claim,
            client.url(&format!("repos/{}/installation", segments(repo)), &[]),
            None,
            None,
        );
        let installation: Installation = client.success(found.await?)?.json("GitHub")?;
        let url = client.url(&format!("app/installations/{}/access_tokens", installation.id), &[]);
        let issue = async {
            let reply = client.success(client.exchange(Method::POST, &claim, url, Some(json!({})), None).await?)?;
            Ok((reply.json::<Token>("GitHub")?, reply))
        };
        let (issued, reply) = issue.await.map_err(|error: RequestError| match error.class {
            // A second token does no harm.
            Class::Unknown => RequestError { class: Class::Temporary, ..error },
            Class::Permanent => RequestError { class: Class::Setup, status: None, ..error },
            _ => error,
        })?;
        let (token, now) = (Secret::new(issued.token), clock::now());
        let expires =
            issued.expires_at.as_deref().and_then(Time::parse).map_or(now + HOUR, |at| reply.local_time(at, now));
        let kept = Issued { token: token.clone(), renew_at: expires - 5 * MINUTE, permissions: issued.permissions };
        self.tokens.borrow_mut().insert(owner(repo), kept);
        Ok(token)
    }

    /// The name under which the App writes, such as `g2p[bot]`. `claim` is from [`sign`].
    pub async fn login(&self, client: &Client, claim: &Secret) -> Result<String, RequestError> {
        #[derive(Deserialize)]
        struct App {
            slug: String,
        }
        let ask = || async {
            let reply = client.exchange(Method::GET, claim, client.url("app", &[]), None, None).await?;
            let app: App = client.success(reply)?.json("GitHub")?;
            Ok(format!("{}[bot]", app.slug))
        };
        self.login.get_or_try_init(ask).await.cloned()
    }

    fn current(&self, repo: &str) -> Option<Secret> {
        self.tokens
            .borrow()
            .get(&owner(repo))
            .filter(|issued| issued.renew_at > clock::now())
            .map(|issued| issued.token.clone())
    }

    /// As GitHub listed them with the latest token for this repository's owner.
    pub fn permissions(&self, repo: &str) -> Option<Permissions> {
        self.tokens.borrow().get(&owner(repo))?.permissions.clone()
    }

    pub fn forget(&self, repo: &str) {
        self.tokens.borrow_mut().remove(&owner(repo));
    }
}

pub fn owner(repo: &str) -> String {
    repo.split('/').next().unwrap_or_default().to_lowercase()
}

/// A JSON Web Token, dated a minute back in case GitHub's clock is behind ours.
pub fn sign(id: &str, key_file: &Path, now: Time) -> Result<Secret, Problem> {
    let unusable = || {
        let message = format!("{} holds no RSA private key in PEM form", key_file.display());
        Problem::usage(message, "generate one in the App's settings, and save it unchanged")
    };
    let pem: Vec<_> = text_file::read(key_file)?.lines().map(|line| line.trim().to_owned()).collect();
    let key = match PrivateKeyDer::from_pem_slice(pem.join("\n").as_bytes()).map_err(|_| unusable())? {
        PrivateKeyDer::Pkcs1(key) => RsaKeyPair::from_der(key.secret_pkcs1_der()),
        other => RsaKeyPair::from_pkcs8(other.secret_der()),
    };
    let key = key.map_err(|_| unusable())?;
    let seconds = now.0 / 1000;
    let parts = [json!({"alg": "RS256", "typ": "JWT"}), json!({"iss": id, "iat": seconds - 60, "exp": seconds + 480})];
    let claim = parts.map(|part| URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
    let mut signature = vec![0; key.public().modulus_len()];
    key.sign(&RSA_PKCS1_SHA256, &ring::rand::SystemRandom::new(), claim.as_bytes(), &mut signature)
        .map_err(|_| unusable())?;
    Ok(Secret::new(format!("{claim}.{}", URL_SAFE_NO_PAD.encode(signature))))
}
