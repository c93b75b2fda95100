//! What `g2p account` reads and changes as an administrator.

use std::collections::HashMap;

use reqwest::Method;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::Gerrit;
use super::groups::Group;
use crate::config::settings::Account;
use crate::http::{RequestError, segment, unless_missing};
use crate::secret::Secret;
use crate::time::MINUTE;

pub const BRANCHES: &str = "refs/heads/*";

/// What a server says of itself.
pub struct Server {
    /// All-Projects, unless the site has renamed it.
    pub root_project: String,
    /// From 3.13, an account can have several tokens in place of one HTTP password.
    pub has_tokens: bool,
    pub max_token_minutes: Option<u64>,
    /// `auth.gitBasicAuthPolicy`, if it lets no password of Gerrit's own sign in.
    pub foreign_passwords: Option<String>,
}

#[derive(Deserialize)]
pub struct AccountInfo {
    #[serde(rename = "_account_id")]
    pub id: u32,
    #[serde(default)]
    pub name: String,
    #[serde(default)]
    pub inactive: bool,
    #[serde(default)]
    pub username: String,
    pub email: Option<String>,
}

#[derive(Deserialize)]
pub struct Label {
    pub name: String,
    #[serde(default)]
    values: HashMap<String, String>,
}

impl Label {
    pub fn has_value(&self, wanted: i8) -> bool {
        self.values.keys().any(|value| value.trim().parse() == Ok(wanted))
    }
}

impl<'a> Gerrit<'a> {
    pub fn signed_in_as(&self, account: &'a Account) -> Self {
        Self { account: Some(account), ..self.clone() }
    }

    pub async fn server(&self) -> Result<Server, RequestError> {
        let info: Value = self.read("config/server/info").await?;
        let policy = info["auth"]["git_basic_auth_policy"].as_str();
        Ok(Server {
            root_project: info["gerrit"]["all_projects"].as_str().unwrap_or("All-Projects").to_owned(),
            has_tokens: unless_missing(self.read::<Value>("accounts/self/tokens").await)?.is_some(),
            max_token_minutes: info["auth"]["max_token_lifetime"].as_u64().filter(|minutes| *minutes > 0),
            foreign_passwords: policy.filter(|policy| !policy.starts_with("HTTP")).map(String::from),
        })
    }

    /// The account with this username, active or not. `accounts/NAME` could answer with someone of a similar name.
    pub async fn account_named(&self, username: &str) -> Result<Option<AccountInfo>, RequestError> {
        let query = format!("username:{username} (is:active OR is:inactive)");
        let found: Vec<AccountInfo> = self.call("accounts/", &[("q", &query), ("o", "DETAILS")], None).await?;
        Ok(found.into_iter().find(|account| account.username.eq_ignore_ascii_case(username)))
    }

    /// `None` if there is no such group.
    pub async fn group_uuid(&self, name: &str) -> Result<Option<String>, RequestError> {
        Ok(self.group(name).await?.as_ref().map(Group::uuid))
    }

    /// The UUIDs of all the groups that an account is in, however indirectly.
    pub async fn groups_of(&self, account: u32) -> Result<Vec<String>, RequestError> {
        Ok(self.read::<Vec<Group>>(&format!("accounts/{account}/groups")).await?.iter().map(Group::uuid).collect())
    }

    pub async fn label(&self, project: &str, name: &str) -> Result<Option<Label>, RequestError> {
        let labels: Vec<Label> = self.read(&format!("projects/{}/labels/", segment(project))).await?;
        Ok(labels.into_iter().find(|label| label.name.eq_ignore_ascii_case(name)))
    }

    /// The UUIDs of the groups that a project lets vote from -1 to +1 on all branches.
    pub async fn voting_groups(&self, project: &str, label: &str) -> Result<Vec<String>, RequestError> {
        let access: Value = self.read(&format!("projects/{}/access", segment(project))).await?;
        let wanted = format!("label-{label}");
        let permissions = access["local"][BRANCHES]["permissions"].as_object().into_iter().flatten();
        let rules = permissions.filter(|(name, _)| name.eq_ignore_ascii_case(&wanted));
        let rules = rules.filter_map(|(_, permission)| permission["rules"].as_object()).flatten();
        let is_enough = |rule: &Value| {
            let limit = |key: &str| rule[key].as_i64().unwrap_or(0);
            rule["action"] == "ALLOW" && limit("min") <= -1 && limit("max") >= 1
        };
        Ok(rules.filter(|(_, rule)| is_enough(rule)).map(|(group, _)| group.clone()).collect())
    }

    pub async fn create_account(&self, username: &str, full_name: &str) -> Result<(), RequestError> {
        match self.put::<Value>(&format!("accounts/{}", segment(username)), json!({"name": full_name})).await {
            Err(error) if error.is(409) => Err(error.cured_by(
                "Gerrit takes the word for part of someone's name or address: choose another with `--username`",
            )),
            created => created.map(drop),
        }
    }

    /// Gerrit sends no mail to confirm it.
    pub async fn set_email(&self, account: u32, address: &str) -> Result<(), RequestError> {
        let path = format!("accounts/{account}/emails/{}", segment(address));
        if unless_missing(self.read::<Value>(&path).await)?.is_some() {
            return self.request(Method::PUT, &format!("{path}/preferred"), &[], None, MINUTE).await.map(drop);
        }
        self.put::<Value>(&path, json!({"no_confirmation": true, "preferred": true})).await.map(drop)
    }

    /// With one member. Without an `owner`, the group's members manage it.
    pub async fn create_group(&self, name: &str, owner: Option<&str>, member: u32) -> Result<(), RequestError> {
        let group = json!({"visible_to_all": true, "owner_id": owner, "members": [member.to_string()]});
        self.put::<Value>(&format!("groups/{}", segment(name)), group).await.map(drop)
    }

    pub async fn add_member(&self, group: &str, account: u32) -> Result<(), RequestError> {
        self.put::<Value>(&format!("groups/{}/members/{account}", segment(group)), json!({})).await.map(drop)
    }

    /// A label that blocks nothing, and whose votes stay while the code does.
    pub async fn create_label(&self, project: &str, name: &str) -> Result<(), RequestError> {
        let label = json!({
            "function": "NoBlock",
            "values": {"-1": "Fails", " 0": "No score", "+1": "Verified"},
            "copy_condition": "changekind:NO_CHANGE OR changekind:NO_CODE_CHANGE",
            "commit_message": format!("Add the label {name} for gerrit-to-platform"),
        });
        self.put::<Value>(&format!("projects/{}/labels/{}", segment(project), segment(name)), label).await.map(drop)
    }

    pub async fn allow_votes(&self, project: &str, label: &str, group_uuid: &str) -> Result<(), RequestError> {
        let permission = json!({"label": label, "rules": {group_uuid: {"action": "ALLOW", "min": -1, "max": 1}}});
        let change = json!({
            "add": {BRANCHES: {"permissions": {format!("label-{label}"): permission}}},
            "message": format!("Let gerrit-to-platform vote on {label}"),
        });
        self.request(Method::POST, &format!("projects/{}/access", segment(project)), &[], Some(change), MINUTE)
            .await
            .map(drop)
    }

    /// One more token, beside any that the account has.
    pub async fn add_token(&self, account: u32, id: &str, minutes: Option<u64>) -> Result<Secret, RequestError> {
        #[derive(Deserialize)]
        struct Issued {
            token: String,
        }
        let token = json!({"id": id, "lifetime": minutes.map(|minutes| format!("{minutes}min"))});
        let issued: Issued = self.put(&format!("accounts/{account}/tokens/{}", segment(id)), token).await?;
        Ok(Secret::new(issued.token))
    }

    pub async fn replace_http_password(&self, account: u32) -> Result<Secret, RequestError> {
        self.put(&format!("accounts/{account}/password.http"), json!({"generate": true})).await.map(Secret::new)
    }

    async fn read<T: DeserializeOwned>(&self, path: &str) -> Result<T, RequestError> {
        self.request(Method::GET, path, &[], None, MINUTE).await?.json("Gerrit")
    }

    async fn put<T: DeserializeOwned>(&self, path: &str, body: Value) -> Result<T, RequestError> {
        self.request(Method::PUT, path, &[], Some(body), MINUTE).await?.json("Gerrit")
    }
}
