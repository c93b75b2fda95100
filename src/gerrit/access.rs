//! What `g2p doctor` asks Gerrit about our account and our plugin.

use std::collections::HashMap;

use reqwest::Method;
use serde_json::Value;

use super::Gerrit;
use crate::domain::event::ChangeNumber;
use crate::http::{Class, RequestError, segment, unless_missing};
use crate::time::SECOND;

impl Gerrit<'_> {
    pub async fn shows_projects(&self) -> Result<bool, RequestError> {
        Ok(!self.call::<HashMap<String, Value>>("projects/", &[("n", "1")], None).await?.is_empty())
    }

    /// Whether we may read a project's default branch or, failing that, any of its changes.
    pub async fn shows_project(&self, project: &str) -> Result<bool, RequestError> {
        match self.call::<Value>(&format!("projects/{}/HEAD", segment(project)), &[], None).await {
            Err(error) if error.is(403) || error.is(404) => {
                Ok(!self.page(&format!("project:\"{}\"", project.replace('"', "")), 0, 1).await?.is_empty())
            }
            head => head.map(|_| true),
        }
    }

    /// Whether Gerrit serves our plugin's script, as it does once it has loaded the jar.
    pub async fn has_loaded_plugin(&self) -> Result<bool, RequestError> {
        let reply = self.request(Method::GET, "plugins/g2p/static/g2p.js", &[], None, 10 * SECOND).await;
        match unless_missing(reply)? {
            Some(reply) if reply.body.trim_ascii_start().starts_with(b"<") => Err(RequestError::new(
                Class::Setup,
                "a web page came in place of its script",
                "set `username` and `password` under [gerrit], if that is a login page",
            )),
            reply => Ok(reply.is_some()),
        }
    }

    pub async fn own_username(&self) -> Result<String, RequestError> {
        let account: Value = self.call("accounts/self", &[], None).await?;
        Ok(account["username"].as_str().unwrap_or_default().to_owned())
    }

    pub async fn is_administrator(&self) -> Result<bool, RequestError> {
        let capabilities: Value = self.call("accounts/self/capabilities", &[("q", "administrateServer")], None).await?;
        Ok(capabilities["administrateServer"] == true)
    }

    /// The values that the account may give a label on an open change.
    pub async fn permitted_votes(&self, number: ChangeNumber, label: &str) -> Result<Vec<i8>, RequestError> {
        let change: Value = self.call(&format!("changes/{number}"), &[("o", "DETAILED_LABELS")], None).await?;
        let mut labels = change["permitted_labels"].as_object().into_iter().flatten();
        let values = labels
            .find(|(name, _)| name.eq_ignore_ascii_case(label))
            .and_then(|(_, values)| values.as_array())
            .into_iter()
            .flatten();
        Ok(values.filter_map(|value| value.as_str()?.trim().parse().ok()).collect())
    }
}
