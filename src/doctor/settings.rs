//! The ini file and the secrets that it names.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use super::{Listener, Verdict};
use crate::config::Config;
use crate::config::ini::Ini;
use crate::config::paths::Paths;
use crate::config::settings::Settings;
use crate::logging::settings::LogSettings;
use crate::problem::Problem;
use crate::report::check_templates;
use crate::text_file;

pub fn check(paths: &Paths, config: &Result<Config, Problem>, out: &mut dyn Listener) {
    let settings = match config {
        Ok(config) => &config.settings,
        Err(problem) => return out.on("settings").problem(problem.clone()),
    };
    let ini = Ini::read(&paths.ini()).unwrap_or_default();
    let faults = faults(settings, &ini);
    if faults.is_empty() {
        out.on("settings").ok(paths.ini().display().to_string());
    }
    faults.into_iter().for_each(|problem| out.on("settings").problem(problem));
    let is_secret =
        |key| ini.sections.iter().any(|section| section.get(key).is_some_and(|entry| !entry.text().is_empty()));
    let inline = ["token", "password"].into_iter().any(is_secret).then(|| paths.ini());
    settings.secret_files().into_iter().chain(inline).for_each(|file| check_secret(&file, out));
}

fn faults(settings: &Settings, ini: &Ini) -> Vec<Problem> {
    let mut faults = settings.ignored.clone();
    faults.extend(settings.chatops.broken_guard.clone());
    faults.extend(LogSettings::read(ini).complaints);
    faults.extend(settings.keywords.clone().err());
    faults.extend(settings.report.templates.as_deref().and_then(|folder| check_templates(folder).err()));
    if let (Some(entry), Some(_), None) = (ini.get("report", "vote"), &settings.report.vote, settings.username()) {
        faults.push(entry.place.problem("`vote` is set, but no account can cast it", "run `g2p account --admin USER`"));
    }
    faults
}

fn check_secret(file: &Path, out: &mut dyn Listener) {
    if let Err(problem) = text_file::read_bytes(file) {
        return out.on("secrets").problem(problem);
    }
    let (mode, shown) = (file.metadata().map_or(0, |meta| meta.permissions().mode()), file.display());
    match [(0o004, Verdict::Fail, "everyone"), (0o040, Verdict::Warn, "its group")]
        .into_iter()
        .find(|(bit, ..)| mode & bit != 0)
    {
        Some((_, verdict, who)) => {
            let message = format!("{shown} holds a secret and is readable by {who}");
            out.on("secrets").say(verdict, message, Some(format!("run `chmod 600 {shown}`")));
        }
        None => out.on("secrets").ok(format!("{shown} is private")),
    }
}
