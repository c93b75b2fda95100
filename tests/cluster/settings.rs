//! `[store]`: TLS, and the password.

use crate::support::postgres::{PASSWORD, Postgres, sql};
use crate::support::site::Site;

#[test]
fn the_servers_certificate_and_name_are_checked() {
    let certificate = |name: &str| rcgen::generate_simple_self_signed([name.to_owned()]).unwrap();
    let (own, foreign) = (certificate("localhost"), certificate("localhost"));
    let files = [("server.crt", &*own.cert.pem()), ("server.key", &*own.signing_key.serialize_pem())];
    let (server, plain) = (Postgres::start("ssl = on", &files), Postgres::start("", &[]));
    let (site, url) = (Site::using(None, &[]), server.url());
    site.home.write("own.pem", own.cert.pem());
    site.home.write("foreign.pem", foreign.cert.pem());
    let by_name = url.replace("127.0.0.1", "localhost");
    for (url, roots, refusal) in [
        (&by_name, "~/foreign.pem", "invalid peer certificate"),
        (&by_name, "system", "invalid peer certificate"),
        (&url, "~/own.pem", "not valid for name"),
        (&plain.url(), "~/own.pem", "does not support TLS"),
        (&by_name, "~/gone.pem", "gone.pem"),
    ] {
        site.configure(&format!("[store]\nurl = {url}?sslmode=require&sslrootcert={roots}"));
        site.g2p(&["status"]).exits(1).says(refusal);
    }
    site.configure(&format!("[store]\nurl = {by_name}?sslmode=verify-full&sslrootcert=~/own.pem"));
    crate::start_worker(&site);
    let encrypted =
        "SELECT bool_and(ssl) FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE application_name = 'g2p'";
    assert_eq!(sql(&url, encrypted), "t");
}

#[test]
fn the_password_is_never_shown_and_may_be_in_a_file_saved_by_any_editor() {
    let server = Postgres::start("", &[]);
    let (site, url) = (Site::using(None, &[]), server.url());
    for (wrong, words) in [
        (url.replace("%40", "%41"), "password authentication failed"),
        (url.replace("data%2Fbase%40password", PASSWORD), "gerrit_to_platform.ini:11"),
        (url.replace("postgres:", "mysql:"), "write postgres://"),
        (format!("{url}?password=data"), "only sslmode and sslrootcert"),
    ] {
        site.configure(&format!("[store]\nurl = {wrong}"));
        for command in ["status", "doctor", "log"] {
            site.g2p(&[command]).exits(1).says(words).never_says("base%").never_says("base@").never_says("baseA");
        }
    }
    site.home.write("url", format!("\u{FEFF}\"{url}\" \r\n\r\n"));
    site.configure("[store]\nurl_file = ~/url");
    site.g2p(&["status"]).exits(0);
    site.g2p(&["doctor"]).says("holds a secret and is readable by everyone");
}
