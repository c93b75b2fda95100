//! Decisions. Nothing here does I/O or reads a clock, so a dry run and the real thing cannot disagree.

pub mod admission;
pub mod event;
pub mod finding;
pub mod inputs;
pub mod names;
pub mod repo;
pub mod route;
pub mod run_name;
pub mod selection;
pub mod trigger;
