//! Webhooks: the HTTP server, who may post, and what a platform's body hints at.

pub mod hint;
pub mod proof;
pub mod pull_hint;
pub mod server;
