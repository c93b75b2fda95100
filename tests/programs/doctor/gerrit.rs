//! What Gerrit lets us see and do.

use super::*;

#[test]
fn faults_of_gerrit() {
    finds("FAIL", "Gerrit hides everything from us", |site| {
        site.configure("");
        site.world.state().gerrit.hides_from_anonymous = true;
    });
    finds("FAIL", "correct `username` and `password`", |site| {
        site.configure("[gerrit]\nusername = ci\npassword = old")
    });
    finds("FAIL", "may not vote Verified -1 to +1 in tools/widget", |site| {
        site.world.state().gerrit.forbids_votes = true
    });
    finds("FAIL", "group `typo`", |site| site.configure(&format!("{ACCOUNT}[chatops]\nallow_groups = typo")));
}

#[test]
fn a_label_may_be_written_in_any_case() {
    finds("ok", "may vote verified -1 to +1", |site| site.configure(&format!("{ACCOUNT}vote = verified")));
}

#[test]
fn a_setting_that_hides_replies_is_named_with_its_line() {
    let with = |value: &'static str| {
        move |site: &Site| {
            let setting = format!("[event \"comment-added\"]\npublishPatchSetLevelComment = {value}\n");
            site.home.write("site/etc/gerrit.config", site.home.read("site/etc/gerrit.config") + &setting);
        }
    };
    finds("FAIL", "gerrit.config:4: `publishPatchSetLevelComment` is false", with("No"));
    finds("ok", "canonicalWebUrl is", with("true"));
}

#[test]
fn groups_need_an_account() {
    finds("FAIL", "groups need an account", |site| {
        site.configure("[chatops]\nallow_groups = core");
        answer(site, "GET /gerrit/groups/", 403, "Authentication required");
    });
}
