//! `g2p account` on a server that has nothing ready for it.

use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;

use serde_json::{Value, json};

use crate::harness::pulls::Platform;
use crate::harness::rest::password;
use crate::harness::{NEWEST, OLDEST, Options, RealSite, USUAL};
use crate::support::home::{INI, Ran, program};
use crate::support::imports::MEMBER;

const PASSWORD_FILE: &str = "config/gerrit_to_platform/gerrit-password";
const ACCESS: &str = "projects/All-Projects/access";
const NO_ACCOUNT: &str = "[gerrit]\nusername =\npassword =\n[report]\nvote = ; for later";

fn account(real: &RealSite, admin: &str, more: &[&str]) -> Ran {
    let input = File::open(real.site.home.write("input", password(admin))).unwrap();
    Ran::of(real.site.command(program("g2p")).args(["account", "--admin", admin]).args(more).stdin(input))
}

/// All that the command may change.
fn snapshot(real: &RealSite) -> Value {
    let (admin, home) = (real.rest("admin"), &real.site.home);
    let files = [INI, PASSWORD_FILE].map(|file| fs::read(home.path(file)).ok());
    json!([admin.get(ACCESS)["revision"], admin.get("groups/?o=MEMBERS"), admin.get("accounts/?q=is:active"), files])
}

/// Without the label, and with only the administrators allowed to vote on it.
fn bare_site(version: &'static str) -> RealSite {
    let real = RealSite::start(Options { version, ..Options::default() });
    real.configure(NO_ACCOUNT);
    let admin = real.rest("admin");
    let rules = |group: &str, rule: Value| json!({"refs/heads/*": {"permissions": {"label-Verified": {"label": "Verified", "rules": {group: rule}}}}});
    let vote = json!({"action": "ALLOW", "min": -1, "max": 1});
    let administrators = admin.get("groups/Administrators");
    admin.post(ACCESS, json!({"remove": rules("global:Registered-Users", vote.clone())}));
    admin.post(ACCESS, json!({"add": rules(administrators["id"].as_str().unwrap(), vote)}));
    admin.delete("projects/All-Projects/labels/Verified");
    real
}

fn from_nothing_to_a_vote(real: &RealSite, kind_of_secret: &str) {
    let (admin, home) = (real.rest("admin"), &real.site.home);
    let before = snapshot(real);
    let dry = account(real, "admin", &["--dry-run"]);
    assert_eq!(snapshot(real), before);
    let steps = dry.exits(0).stdout.strip_suffix("This was a dry run: nothing has changed.\n").unwrap();
    let ran = account(real, "admin", &[]);
    ran.exits(0).says(steps).says(kind_of_secret).never_says(home.read(PASSWORD_FILE).trim());
    assert_eq!(home.path(PASSWORD_FILE).metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert_eq!(admin.get("accounts/?q=username:g2p&o=DETAILS")[0]["tags"], json!(["SERVICE_USER"]));
    let rules = &admin.get(ACCESS)["local"]["refs/heads/*"]["permissions"]["label-Verified"]["rules"];
    assert_eq!(rules.as_object().unwrap().len(), 2, "the administrators' rule stays: {rules}");

    let done = snapshot(real);
    account(real, "admin", &[]).exits(0).says("Nothing to change.");
    assert_eq!(snapshot(real), done);

    home.write(PASSWORD_FILE, "revoked");
    account(real, "admin", &[]).exits(0).says(kind_of_secret);
    let change = real.project("widget").push("");
    change.await_run(1);
    real.site.world.finish("verify", "success");
    crate::harness::patiently("g2p votes", || {
        let detail = admin.get(&change.path("/detail"));
        (detail["labels"]["Verified"]["approved"]["username"] == "g2p").then_some(())
    });
    from_an_address_to_an_import(real);
}

fn from_an_address_to_an_import(real: &RealSite) {
    let ini = real.site.home.read(INI);
    let hub = real.hub("imports", Platform::GitHub, "");
    real.site.home.write(INI, format!("{ini}\n[project \"imports-*\"]\nimport = true\n"));
    hub.commit("one", "Add one");
    let pull = hub.open(MEMBER);
    pull.import(&[]).exits(1).says("--email ADDRESS");
    Ran::of(real.site.command(program("g2p")).args(["doctor", &hub.project.name]))
        .exits(1)
        .says("the account has no address");
    account(real, "admin", &["--email", "g2p@example.org"]).exits(0).says("address to g2p@example.org");
    account(real, "admin", &["--email", "g2p@example.org"]).exits(0).says("Nothing to change.");
    pull.import(&[]).exits(0);
    hub.changes()[0].post("admin", "abandon", json!({}));
    pull.await_comment("**abandoned**");
}

#[test]
fn the_oldest_server_gives_an_http_password() {
    from_nothing_to_a_vote(&bare_site(OLDEST), "an HTTP password, kept in");
}

#[test]
fn the_newest_server_gives_a_token_within_its_limit() {
    let mut real = bare_site(NEWEST);
    // Any earlier, and the other accounts could not have been given their passwords.
    let config = real.site.home.read("site/etc/gerrit.config") + "[auth]\nmaxAuthTokenLifetime = 30 days\n";
    real.site.home.write("site/etc/gerrit.config", config);
    real.crash_and_restart();
    from_nothing_to_a_vote(&real, "Gerrit ends it after 30d");
}

#[test]
fn the_usual_server_gives_a_token_and_nobodys_account_is_taken() {
    let real = bare_site(USUAL);
    let before = snapshot(&real);
    account(&real, "dev", &[]).exits(1).says("`dev` is no administrator");
    account(&real, "admin", &["--username", "dev"]).exits(2).says("may be someone else's");
    account(&real, "admin", &["--username", "admin"]).exits(2).says("the administrator's own account");
    assert_eq!(snapshot(&real), before);
    account(&real, "admin", &["--username", "administr"]).exits(1).says("part of someone's name");
    real.rest("admin").delete("accounts/rev/active");
    account(&real, "admin", &["--username", "rev"]).exits(2).says("`rev` is inactive");
    from_nothing_to_a_vote(&real, "a token, kept in");

    // An account that the ini file names is adopted, with its password as long as that works.
    real.configure("vote = verified");
    let ini = real.site.home.read(INI);
    account(&real, "admin", &[]).exits(0).says("the account to `Service Users`").says("`ci-voters` to vote Verified");
    assert_eq!(real.site.home.read(INI), ini);

    let saved =
        |text: &str| -> Vec<u8> { text.replace('\n', "\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect() };
    let file = real.site.home.write(INI, saved(&ini.replace("gerrit-password", "stale ; by Zoë")));
    fs::set_permissions(&file, fs::Permissions::from_mode(0o640)).unwrap();
    account(&real, "admin", &[]).exits(0);
    let edited =
        ini.replace("gerrit-password", "; by Zoë").replace("[gerrit]\n", "[gerrit]\npassword_file = gerrit-password\n");
    assert_eq!(fs::read(&file).unwrap(), saved(&edited));
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o640);
    Ran::of(real.site.command(program("g2p")).arg("doctor")).says("signed in to Gerrit as ci");
}
