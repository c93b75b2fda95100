//! Whether a request's sender knows the secret. Each comparison takes constant time, and none parses the body.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use percent_encoding::percent_decode_str;
use ring::hmac::{self, HMAC_SHA256, Key};

use super::server::Request;
use crate::secret::Secret;

pub fn is_githubs(request: &Request, secret: &Secret) -> bool {
    let signature = header(request, "x-hub-signature-256").and_then(|value| from_hex(value.strip_prefix(b"sha256=")?));
    signature.is_some_and(|signature| hmac::verify(&key(secret), request.body(), &signature).is_ok())
}

pub fn is_gitlabs(request: &Request, secret: &Secret) -> bool {
    header(request, "x-gitlab-token").is_some_and(|token| is_secret(token, secret))
}

/// Gerrit's plugin cannot sign. It has the secret in its URL: as `token`, or as the password of any user.
pub fn is_gerrits(request: &Request, secret: &Secret) -> bool {
    let token = request.uri().query().and_then(|query| query.split('&').find_map(|pair| pair.strip_prefix("token=")));
    let token = token.map(|token| percent_decode_str(token).collect::<Vec<u8>>());
    token.into_iter().chain(password(request)).any(|given| is_secret(&given, secret))
}

fn password(request: &Request) -> Option<Vec<u8>> {
    let (scheme, encoded) = header(request, "authorization")?.split_at_checked("basic ".len())?;
    let pair = STANDARD.decode(encoded).ok().filter(|_| scheme.eq_ignore_ascii_case(b"basic "))?;
    pair.splitn(2, |byte| *byte == b':').nth(1).map(Vec::from)
}

fn header<'a>(request: &'a Request, name: &str) -> Option<&'a [u8]> {
    request.headers().get(name).map(|value| value.as_bytes())
}

fn key(secret: &Secret) -> Key {
    Key::new(HMAC_SHA256, secret.expose().as_bytes())
}

/// Comparing their signatures hides the secret's length too.
fn is_secret(given: &[u8], secret: &Secret) -> bool {
    let key = key(secret);
    hmac::verify(&key, given, hmac::sign(&key, secret.expose().as_bytes()).as_ref()).is_ok()
}

fn from_hex(text: &[u8]) -> Option<Vec<u8>> {
    let digit = |letter: &u8| char::from(*letter).to_digit(16);
    text.chunks(2).map(|pair| u8::try_from(digit(&pair[0])? * 16 + digit(pair.get(1)?)?).ok()).collect()
}
