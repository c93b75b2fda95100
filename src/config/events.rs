//! The section `[events]`.

use super::ini::Ini;
use crate::problem::Problem;

#[derive(Clone, Debug, PartialEq)]
pub struct EventSettings {}

impl EventSettings {
    pub fn read(_ini: &Ini) -> Result<Option<Self>, Problem> {
        Ok(None)
    }

    /// The files that hold its secrets.
    pub fn secret_files(&self) -> Vec<&std::path::Path> {
        Vec::new()
    }
}
