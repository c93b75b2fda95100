//! Signing in, TLS, proxies, and where a credential may go.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use rsa::pkcs1::{EncodeRsaPrivateKey, EncodeRsaPublicKey, LineEnding};
use serde_json::json;

use crate::support::github::App;
use crate::support::home::STATE;
use crate::support::server::{Answer, Response, Server};
use crate::support::site::{ACCOUNT, REMOTE, REPO, Site, run};
use crate::support::world::{TOKEN, World};

/// The stand-ins under these names, with the private CA in `ca.pem`.
fn private_tls(site: &Site, names: &[&str]) -> Server {
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
    site.home.write("ca.pem", authority.pem());
    let key = KeyPair::generate().unwrap();
    let names: Vec<_> = names.iter().map(ToString::to_string).collect();
    let certificate = CertificateParams::new(names).unwrap().signed_by(&key, &authority).unwrap();
    #[allow(deprecated, reason = "the provider that the programs use")]
    let provider = rustls::crypto::ring::default_provider();
    let config =
        rustls::ServerConfig::builder_with_provider(provider.into()).with_safe_default_protocol_versions().unwrap();
    site.world
        .with_tls(config.with_no_client_auth().with_single_cert(vec![certificate.der().clone()], key.into()).unwrap())
}

#[test]
fn a_private_ca_is_trusted_once_the_environment_names_it() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    private_tls(&site, &["elsewhere.test"]);
    let other_authority = site.home.write("other.pem", site.home.read("ca.pem"));
    let server = private_tls(&site, &["127.0.0.1"]);
    site.configure(&format!("[github.com]\napi_url = https://127.0.0.1:{}/github", server.port));
    let call = site.created(site.change());
    run(call.command().arg("--dry-run").env("SSL_CERT_FILE", other_authority))
        .exits(1)
        .says("certificate")
        .says("SSL_CERT_FILE");
    assert!(site.world.seen("/github").is_empty());
    run(call.command().env("SSL_CERT_FILE", site.home.path("ca.pem"))).exits(0);
    assert_eq!(site.world.runs().len(), 1);
}

#[test]
fn the_derived_api_address_is_reached_through_the_proxy() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    let server = private_tls(&site, &["code.corp.test"]);
    site.world.misbehave("CONNECT code.corp.test:443", usize::MAX, Answer::Tunnel(server.port), false);
    site.configure(&format!("[code.corp.test]\nplatform = github\ntoken = {TOKEN}"));
    site.replicate(&REMOTE.replace("github.com", "code.corp.test"));
    run(site.created(site.change()).command().env("SSL_CERT_FILE", site.home.path("ca.pem"))).exits(0);
    assert_eq!(
        site.world.seen("^POST /api/v3/repos/acme/tools-widget/").len(),
        2,
        "once with the run id key, once without"
    );
    assert_eq!(site.world.runs().len(), 1);
    assert!(site.world.seen("CONNECT").iter().all(|seen| seen.request.header("authorization").is_empty()));
}

#[test]
fn plain_http_carries_no_credential_off_this_machine() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.configure("[github.com]\napi_url = http://code.corp.test/api/v3");
    site.created(site.change())
        .in_shell()
        .exits(2)
        .says("gerrit_to_platform.ini:11")
        .says("plain http would expose the token");
    site.configure(&format!("{ACCOUNT}[gerrit]\nurl = http://review.corp.test"));
    site.g2p(&["dispatch", "101"]).exits(1).says("would expose the credential");
    assert!(site.world.seen("").is_empty());
}

#[test]
fn redirects_and_links_take_the_token_to_no_other_server() {
    let (site, other) = (Site::with(&["gerrit-verify.yaml"]), World::new());
    let elsewhere = format!("{}/github/x", other.url());
    let list = json!({"workflows": []});
    for (request, response) in [
        ("GET .*widget/actions/workflows", Response::new(301, "").header("location", &elsewhere)),
        (
            "GET .*widget/actions/workflows",
            Response::new(200, list).header("link", format!("<{elsewhere}>; rel=\"next\"")),
        ),
        ("POST", Response::new(307, "").header("location", &elsewhere)),
    ] {
        site.world.misbehave(request, 1, Answer::With(response), false);
        site.created(site.change()).in_shell().exits(1).says("where its credential may not go");
    }
    assert!(other.seen("").is_empty());
}

#[test]
fn a_token_file_works_and_no_secret_reaches_the_store() {
    let site = Site::with(&["gerrit-verify.yaml", "gerrit-comment-handler.yaml"]);
    site.home.write("token", format!("\u{FEFF}{TOKEN}\r\n"));
    site.configure(&format!("{ACCOUNT}[github.com]\ntoken =\ntoken_file = ~/token\n[logging]\nlevel = debug"));
    site.world.misbehave(
        "POST /github",
        1,
        Answer::With(Response::new(422, json!({"message": format!("Bad {TOKEN}")}))),
        false,
    );
    let change = site.change();
    site.created(change).by_gerrit();
    site.world.await_review("Bad ***");
    site.comment(change, &format!("recheck, with {TOKEN}")).by_gerrit();
    site.world.await_review("/actions/runs/1");
    site.kill_workers();
    for file in std::fs::read_dir(site.home.path(STATE)).unwrap().flatten().filter(|file| file.path().is_file()) {
        let text = String::from_utf8_lossy(&std::fs::read(file.path()).unwrap()).into_owned();
        assert!(!text.contains(TOKEN) && !text.contains("gerrit-password"), "{file:?}");
    }
}

#[test]
fn an_app_signs_in_per_owner_and_renews_in_time() {
    let site = Site::with(&["gerrit-verify.yaml"]);
    site.world.repo("other/tools-widget", ["gerrit-verify.yaml"]);
    site.replicate(&format!(
        "{REMOTE}url = git@github.com:other/${{name}}.git\nurl = git@github.com:stranger/${{name}}.git"
    ));
    let key = <rsa::PrivateKey as rsa::Generate>::generate();
    site.home.write("app.pem", key.to_pkcs1_pem(LineEnding::CRLF).unwrap());
    let public_key = key.to_public_key().to_pkcs1_der().unwrap().into_vec();
    site.world.state().app =
        Some(App { public_key, token_minutes: 60, owners: vec!["acme", "other"], ..App::default() });
    site.configure("[github.com]\ntoken =\napp_id = 77\nprivate_key_file = ~/app.pem");
    let issued = || site.world.state().app.as_ref().unwrap().issued.len();

    site.created(site.change()).in_shell().exits(0).says("stranger/tools-widget answers 404");
    assert_eq!(
        site.world.started(),
        [format!("{REPO}:gerrit-verify.yaml"), "other/tools-widget:gerrit-verify.yaml".into()]
    );
    assert_eq!(issued(), 2);

    site.world.state().app.as_mut().unwrap().token_minutes = 4;
    site.created(site.change()).in_shell().exits(0);
    assert!(issued() >= 6, "a token about to expire is not used twice");
    assert!(site.world.seen("").iter().all(|seen| seen.status != 401));

    site.g2p(&["doctor"]).says("[github.com] does not reject its credential");
    site.home.write("app.pem", "not a key");
    site.created(site.change()).dry_run().exits(1).says("app.pem holds no RSA private key");
}

#[test]
fn endless_or_enormous_replies_are_refused_under_a_memory_cap() {
    let site = Site::with(&[]);
    let endless = Response::new(200, json!({"workflows": []})).header("link", "<?page=2>; rel=\"next\"");
    for (response, words) in
        [(endless, "limit of 100 pages"), (Response::new(200, " ".repeat(100 << 20)), "limit of 8 MiB")]
    {
        site.world.recover();
        site.world.misbehave("widget/actions/workflows", usize::MAX, Answer::With(response), false);
        let hook = site.created(site.change()).command();
        let mut capped = site.command("sh");
        capped
            .args(["-c", "ulimit -d 65536; ulimit -t 10; exec \"$@\"", "sh"])
            .arg(hook.get_program())
            .args(hook.get_args());
        run(&mut capped).exits(1).says(words);
    }
}
