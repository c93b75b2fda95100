//! Where events come from.

pub mod hook_args;
