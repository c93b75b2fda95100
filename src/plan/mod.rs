//! Decisions. Nothing here does I/O or reads a clock.

pub mod inputs;
pub mod names;
