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

#[cfg(test)]
mod tests {
    use super::*;

    /// What each of the four proofs says to a sender who knows `known`, and signs `signed`.
    fn verdicts(known: &str, signed: &[u8], body: &[u8], secret: &Secret) -> [bool; 4] {
        let tag = hmac::sign(&Key::new(HMAC_SHA256, known.as_bytes()), signed);
        let digits: String = tag.as_ref().iter().map(|byte| format!("{byte:02x}")).collect();
        let token = percent_encoding::utf8_percent_encode(known, percent_encoding::NON_ALPHANUMERIC);
        let request = |target: &str, name: &str, value: &str| {
            hyper::Request::post(target).header(name, value).body(body.to_vec().into()).unwrap()
        };
        let basic = format!("Basic {}", STANDARD.encode(format!("anyone:{known}")));
        [
            is_githubs(&request("/", "x-hub-signature-256", &format!("sha256={digits}")), secret),
            is_gitlabs(&request("/", "x-gitlab-token", known), secret),
            is_gerrits(&request(&format!("/?a=b&token={token}"), "host", "g2p"), secret),
            is_gerrits(&request("/", "authorization", &basic), secret),
        ]
    }

    #[test]
    fn only_the_whole_secret_proves_anything_and_a_signature_holds_for_one_body() {
        let mut random = fastrand::Rng::with_seed(12);
        for _ in 0..300 {
            let text: String = (0..random.usize(12..80)).map(|_| random.char('!'..='~')).collect();
            let (secret, place) = (Secret::new(text.clone()), random.usize(..text.len()));
            let body: Vec<u8> = (0..random.usize(..100)).map(|_| random.u8(..)).collect();
            assert_eq!(verdicts(&text, &body, &body, &secret), [true; 4], "{text}");
            for wrong in [&text[..place], &text[place + 1..], &format!("{text}{}", random.char('!'..='~'))] {
                assert_eq!(verdicts(wrong, &body, &body, &secret), [false; 4], "{wrong}");
            }
            assert!(!verdicts(&text, &body, &[&body[..], b" "].concat(), &secret)[0]);
        }
    }
}
