//! What a change deserves, and what to do next. Nothing here does I/O or reads a clock.
//!
//! [`change::ChangeState`] is all that is known of one change. [`decide::decide`] takes it and one input to the next
//! state. The [`vote`] and the [`jobs`] are derived from the state.

pub mod attempt;
pub mod change;
pub mod comments;
pub mod decide;
pub mod event;
pub mod finding;
pub mod inputs;
pub mod jobs;
pub mod keywords;
pub mod lookup;
pub mod names;
pub mod pull_request;
pub mod repo;
pub mod request;
pub mod route;
pub mod rules;
pub mod run_name;
pub mod selection;
pub mod trigger;
pub mod verification;
pub mod vote;
