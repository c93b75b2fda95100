//! `g2p doctor` on what only a real server can show.

use serde_json::json;

use crate::harness::RealSite;

/// The verdict and message of each check with this name.
fn checks(real: &RealSite, project: &str, name: &str) -> Vec<String> {
    let report = real.site.g2p(&["doctor", project, "--site", "site", "--json"]).json();
    let named = report["checks"].as_array().unwrap().iter().filter(|check| check["check"] == name);
    named.map(|check| format!("{} {}", check["status"].as_str().unwrap(), check["message"].as_str().unwrap())).collect()
}

#[test]
fn a_project_whose_branches_are_hidden_fails() {
    let real = RealSite::shared();
    let project = real.project("doctor/hidden");
    let visible = "ok Gerrit shows us its public changes";
    assert_eq!(checks(&real, &project.name, "visibility"), [visible]);

    let block = json!({"permissions": {"read": {"rules": {"global:Anonymous-Users": {"action": "BLOCK"}}}}});
    real.rest("admin").post(&project.path("access"), json!({"add": {"refs/heads/*": block}}));
    let hidden = "fail Gerrit hides `doctor/hidden` from us, so each of its changes is held as private";
    assert_eq!(checks(&real, &project.name, "visibility"), [visible, hidden]);
}

#[test]
fn a_label_may_be_written_in_any_case() {
    let real = RealSite::shared();
    real.project("doctor-label").push("");
    real.configure("vote = verified");
    assert_eq!(checks(&real, "doctor-label", "vote"), ["ok the account may vote verified -1 to +1 in doctor-label"]);
}

#[test]
fn names_that_cannot_work_fail() {
    let real = RealSite::shared();
    let admin = real.rest("admin");
    let owner = admin.get("groups/Administrators")["id"].take();
    admin.put("groups/doctor-closed", json!({"members": ["ci", "dev"], "owner_id": owner}));
    admin.put("groups/doctor-owned", json!({"members": ["ci", "dev"]}));
    real.configure(
        "[chatops]\nallow_groups = Registered Users, Service Users, doctor-owned, doctor-closed, Change Owner, dev\n\
         [project \"*\"]\ntrusted_uploaders = Dev, Service Users, nobody\n\
         [project \"open/*\"]\ntrusted_uploaders = everyone",
    );
    assert_eq!(
        checks(&real, "any", "groups"),
        [
            "ok the members of `Registered Users` can be looked up",
            "ok the members of `Service Users` can be looked up",
            "ok the members of `doctor-owned` can be looked up",
            "fail `doctor-closed`: Gerrit hides the members of `doctor-closed` from our account",
            "fail group `Change Owner` does not exist, or is hidden from the account",
            "fail group `dev` does not exist, or is hidden from the account",
            "ok `Dev` is a username",
            "ok the members of `Service Users` can be looked up",
            "fail `nobody` is neither a username nor a group that the account can see",
        ]
    );
}
