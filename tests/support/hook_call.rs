//! The call that Gerrit's hooks plugin makes for an event, worked out from the event as `stream-events` gives it.

use serde::Deserialize;
use serde_json::Value;

use super::change::form_encode;

#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct HookCall {
    pub hook: String,
    pub argv: Vec<String>,
}

/// A string or a number as an argument. What is absent gives an empty one.
fn text(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

impl HookCall {
    /// `None` for an event whose hook is of no interest here.
    ///
    /// The plugin writes the number of an account that has no email address. Events lack it, so `account_id` is asked.
    pub fn for_event(event: &Value, account_id: impl Fn(&Value) -> u64) -> Option<Self> {
        let mut call = Self { hook: text(&event["type"]), argv: Vec::new() };
        let (role, own_flags): (_, &[_]) = match call.hook.as_str() {
            "patchset-created" => ("uploader", &[("patchset", &event["patchSet"]["number"])]),
            "comment-added" => ("author", &[("comment", &event["comment"])]),
            "change-merged" => ("submitter", &[("newrev", &event["newRev"])]),
            "change-abandoned" => ("abandoner", &[("reason", &event["reason"])]),
            "change-restored" => ("restorer", &[("reason", &event["reason"])]),
            "change-deleted" => ("deleter", &[]),
            "project-created" => {
                call.add("project", text(&event["projectName"]));
                call.add("head", text(&event["headName"]));
                return Some(call);
            }
            _ => return None,
        };
        let change = &event["change"];
        call.add("change", format!("{}~{}", form_encode(&text(&change["project"])), change["number"]));
        if call.hook == "patchset-created" {
            call.add("kind", text(&event["patchSet"]["kind"]));
        }
        call.add("change-url", text(&change["url"]));
        call.add_account("change-owner", &change["owner"], &account_id);
        for field in ["project", "branch", "topic"] {
            call.add(field, text(&change[field]));
        }
        call.add_account(role, &event[role], &account_id);
        if call.hook != "change-deleted" {
            call.add("commit", text(&event["patchSet"]["revision"]));
        }
        for (flag, value) in own_flags {
            call.add(flag, text(value));
        }
        for approval in event["approvals"].as_array().into_iter().flatten() {
            let label = text(&approval["type"]);
            call.add(&label, text(&approval["value"]));
            if let Some(old) = approval.get("oldValue") {
                call.add(&format!("{label}-oldValue"), text(old));
            }
        }
        Some(call)
    }

    /// As a server under the C locale passes it on.
    pub fn in_ascii(mut self) -> Self {
        for word in &mut self.argv {
            *word = word.replace(|letter: char| !letter.is_ascii(), "?");
        }
        self
    }

    pub fn flag(&self, name: &str) -> Option<&str> {
        self.argv.chunks(2).find(|pair| pair[0] == format!("--{name}")).map(|pair| pair[1].as_str())
    }

    fn add(&mut self, flag: &str, value: String) {
        self.argv.extend([format!("--{flag}"), value]);
    }

    fn add_account(&mut self, flag: &str, account: &Value, account_id: impl Fn(&Value) -> u64) {
        let name = account["name"].as_str().unwrap_or("Name of user not set");
        let shown = match account["email"].as_str() {
            Some(email) => format!("\"{name} <{email}>\""),
            None => format!("\"{name} ({})\"", account_id(account)),
        };
        self.add(flag, shown);
        self.add(&format!("{flag}-username"), text(&account["username"]));
    }
}
