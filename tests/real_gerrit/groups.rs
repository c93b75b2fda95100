//! Who `allow_groups` lets in.

use serde_json::{Value, json};

use crate::harness::rest::password;
use crate::harness::{Change, Options, RealSite};
use crate::support::home::Ran;

/// What a `recheck` from this user would lead to.
fn recheck(change: &Change, group: &str, user: &str) -> Ran {
    let real = change.project.real;
    real.configure(&format!("[chatops]\nallow_groups = {group}"));
    let mut hook = real.site.command(real.site.home.path("site/hooks/comment-added"));
    let link = format!("{}/c/{}/+/{}", real.server.url, change.project.name, change.number);
    hook.args(["--change", &format!("{}~{}", change.project.name, change.number), "--change-url", &link]);
    hook.args(["--project", &change.project.name, "--branch", "master", "--commit", &change.commit()]);
    Ran::of(hook.args(["--author-username", user, "--dry-run", "--comment", "Patch Set 1:\n\nrecheck"]))
}

fn add_group(real: &RealSite, name: &str, is_visible: bool, members: Value, includes: Option<&str>) {
    let admin = real.rest("admin");
    let owner = admin.get("groups/Administrators")["id"].take();
    admin.put(&format!("groups/{name}"), json!({"visible_to_all": is_visible, "members": members, "owner_id": owner}));
    if let Some(included) = includes {
        admin.put(&format!("groups/{name}/groups/{included}"), Value::Null);
    }
}

#[test]
fn people_are_known_by_account_and_through_any_included_group() {
    let real = RealSite::start(Options::default());
    let admin = real.rest("admin");
    // These usernames are the id and the address of the next account, which is in the hidden group.
    let newest = admin.put("accounts/before", json!({}))["_account_id"].as_u64().unwrap();
    let (digits, address) = ((newest + 3).to_string(), "chief@example.org");
    for username in [&digits, address] {
        admin.put(&format!("accounts/{username}"), json!({"http_password": password(username)}));
    }
    let lead = admin.put("accounts/lead", json!({"email": address}));
    assert_eq!(lead["_account_id"].to_string(), digits);

    add_group(&real, "hidden", false, json!(["lead"]), None);
    add_group(&real, "leads", true, json!([]), Some("hidden"));
    add_group(&real, "inner", true, json!([]), Some("global%3ARegistered-Users"));
    add_group(&real, "outer", true, json!([]), Some("inner"));
    add_group(&real, "ours", false, json!(["ci", "dev"]), None);
    let change = real.project("widget").push("");
    change.await_run(1);

    for (group, user) in [("Registered Users", "rev"), ("outer", "rev"), ("outer", &digits), ("LEADS", "lead")] {
        recheck(&change, group, user).says("would start");
    }
    for user in ["rev", &digits, address] {
        recheck(&change, "leads", user).says("in neither").never_says("would start");
    }
    // No account has these names, though Gerrit would find one for each.
    for (group, user) in [("ours", "self"), ("ours", "me"), ("leads", "lea")] {
        recheck(&change, group, user).says("no single account").never_says("would start");
    }
    recheck(&change, "ours", "dev").says("hides the members of `ours`").never_says("would start");
}

#[test]
fn a_member_without_a_username_is_let_in() {
    let real = RealSite::shared();
    let nameless = crate::harness::rest::Rest::nameless(&real.server.url);
    add_group(&real, "nameless", true, json!([nameless.get("accounts/self")["_account_id"].to_string()]), None);
    real.configure("[chatops]\nallow_groups = nameless");
    let change = real.project("groups-nameless").push("");
    change.await_run(1);
    real.site.world.finish("verify", "failure");
    change.await_vote(-1);
    nameless.post(&change.path("/revisions/current/review"), json!({"message": "recheck"}));
    change.await_run(2);
}
