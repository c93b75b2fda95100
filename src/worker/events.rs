use super::services::Context;
use crate::config::events::EventSettings;

pub async fn run(_settings: EventSettings, _context: Context) {}
