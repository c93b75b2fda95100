//! The account that the command line and the ini file ask for.

use std::path::PathBuf;

use super::ini_edit;
use crate::config::ini::{Entry, Ini};
use crate::config::paths::Paths;
use crate::config::secret_source::{SecretKind, SecretSource};
use crate::config::settings::{self, GerritSettings, Settings};
use crate::config::value;
use crate::problem::Problem;
use crate::text_file;

const DEFAULT_USERNAME: &str = "g2p";
const DEFAULT_LABEL: &str = "Verified";
/// Beside the ini file.
const DEFAULT_PASSWORD_FILE: &str = "gerrit-password";

pub struct Wanted {
    pub(super) username: String,
    /// The ini file names this account already.
    pub(super) is_configured: bool,
    pub(super) label: String,
    pub(super) email: Option<String>,
    /// The password to try first. Its file need not exist.
    pub(super) password: SecretSource,
    /// Where a new password goes.
    pub(super) password_file: PathBuf,
    pub(super) gerrit: GerritSettings,
    pub(super) ini_file: PathBuf,
    ini: Ini,
    ini_bytes: Vec<u8>,
}

impl Wanted {
    /// Reads no more of the ini file than it must, since half an account in there is an error to other commands.
    pub fn read(
        paths: &Paths,
        username: Option<String>,
        label: Option<String>,
        email: Option<String>,
    ) -> Result<Self, Problem> {
        let ini_file = paths.ini();
        let ini = Ini::read(&ini_file)?;
        let configured = settings::username(&ini);
        if let (Some(given), Some(configured), Some(entry)) = (&username, &configured, ini.get("gerrit", "username"))
            && given != configured
        {
            let message = format!("the account is `{configured}`, not `{given}`");
            return Err(entry.place.problem(message, "leave out `--username`, or remove this line first"));
        }
        let is_configured = configured.is_some();
        let username = username.or(configured).unwrap_or_else(|| DEFAULT_USERNAME.into());
        let label = label.or_else(|| configured_label(&ini)).unwrap_or_else(|| DEFAULT_LABEL.into());
        require_plain_names(&username, &label)?;

        let named_file = ini.get("gerrit", "password_file");
        let password_file = value::path(named_file).unwrap_or_else(|| paths.config.join(DEFAULT_PASSWORD_FILE));
        let password = SecretSource::choose(inline_password(&ini), named_file, SecretKind::Password)?;
        let mut gerrit = Settings::read(&Ini::default())?.gerrit;
        gerrit.url = value::typed(ini.get("gerrit", "url"), value::web_address)?;
        Ok(Self {
            password: password.unwrap_or_else(|| SecretSource::File(password_file.clone(), SecretKind::Password)),
            ini_bytes: text_file::read_bytes(&ini_file)?,
            username,
            is_configured,
            label,
            email,
            password_file,
            gerrit,
            ini_file,
            ini,
        })
    }

    /// The group that gets the right to vote. Giving it to Service Users would give it to every other bot.
    pub(super) fn voters_group(&self) -> String {
        format!("{}-voters", self.username)
    }

    /// The keys that must change, and the ini file with them changed.
    pub(super) fn edited_ini(&self, has_new_password: bool) -> Result<(Vec<&'static str>, Vec<u8>), Problem> {
        let mut changes = Vec::new();
        let has_inline_password = inline_password(&self.ini).is_some();
        if has_new_password && has_inline_password {
            changes.push(("gerrit", "password", ""));
        }
        if (has_new_password || !has_inline_password) && value::path(self.ini.get("gerrit", "password_file")).is_none()
        {
            changes.push(("gerrit", "password_file", DEFAULT_PASSWORD_FILE));
        }
        // Each new key goes to the top of its section, so this one ends up first.
        if !self.is_configured {
            changes.push(("gerrit", "username", &self.username));
        }
        if !configured_label(&self.ini).is_some_and(|label| label.eq_ignore_ascii_case(&self.label)) {
            changes.push(("report", "vote", &self.label));
        }
        let mut bytes = self.ini_bytes.clone();
        for (section, key, value) in &changes {
            bytes = ini_edit::set(&bytes, &self.ini_file, section, key, value)?;
        }
        Ok((changes.iter().map(|(_, key, _)| *key).collect(), bytes))
    }
}

fn inline_password(ini: &Ini) -> Option<String> {
    value::free_text(ini.get("gerrit", "password"))
}

fn configured_label(ini: &Ini) -> Option<String> {
    ini.get("report", "vote").map(Entry::word).filter(|label| !label.is_empty())
}

/// Gerrit takes more than these, but would read some of them as something other than a name.
fn require_plain_names(username: &str, label: &str) -> Result<(), Problem> {
    let is_plain = |name: &str, others: &str| {
        name.starts_with(|c: char| c.is_ascii_alphabetic())
            && name.chars().all(|c| c.is_ascii_alphanumeric() || others.contains(c))
    };
    if !is_plain(username, "._-@") || ["self", "me"].contains(&username) {
        let hint = "begin with a letter, use only letters, digits and `._-@`, and avoid `self` and `me`";
        return Err(Problem::usage(format!("`{username}` cannot be the account's username"), hint));
    }
    if !is_plain(label, "-") {
        return Err(Problem::usage(format!("`{label}` cannot be a label"), "write a name alone, such as Verified"));
    }
    Ok(())
}
