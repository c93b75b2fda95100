//! What `g2p doctor` asks Gerrit about our account.

use std::collections::HashMap;

use serde_json::Value;

use super::Gerrit;
use crate::domain::event::ChangeNumber;
use crate::http::RequestError;

impl Gerrit<'_> {
    pub async fn shows_projects(&self) -> Result<bool, RequestError> {
        Ok(!self.call::<HashMap<String, Value>>("projects/", &[("n", "1")], None).await?.is_empty())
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
        let values = change["permitted_labels"][label].as_array().into_iter().flatten();
        Ok(values.filter_map(|value| value.as_str()?.trim().parse().ok()).collect())
    }
}
