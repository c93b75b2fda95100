use super::services::Context;
use crate::config::webhooks::WebhookSettings;

pub async fn run(_settings: WebhookSettings, _context: Context) {}
