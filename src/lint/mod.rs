//! Checks on workflow files.
