//! The section `[store]`.

use std::path::PathBuf;

use percent_encoding::percent_decode_str;
use url::Url;

use super::ini::Ini;
use super::secret_source::{SecretKind, SecretSource};
use super::{paths, value};
use crate::loopback::is_loopback;
use crate::problem::Problem;
use crate::secret::Secret;

/// A PostgreSQL database that several machines share.
#[derive(Clone, Debug, PartialEq)]
pub struct StoreSettings {
    /// Without the options below.
    pub url: Secret,
    /// The server and database, for messages.
    pub name: String,
    pub has_password: bool,
    /// With the server's certificate and name checked.
    pub uses_tls: bool,
    /// In place of the system's certificates.
    pub root_certificate: Option<PathBuf>,
    pub url_file: Option<PathBuf>,
}

impl StoreSettings {
    pub fn read(ini: &Ini) -> Result<Option<Self>, Problem> {
        // The `url` of [DEFAULT] is Gerrit's.
        let own = |key| ini.sections.iter().rev().filter(|section| section.name == "store").find_map(|it| it.get(key));
        let (inline, file) = (own("url").filter(|entry| !entry.word().is_empty()), own("url_file"));
        let source = SecretSource::choose(inline.map(|entry| entry.word()), file, SecretKind::Password)?;
        let (Some(source), Some(entry)) = (source, inline.or(file)) else { return Ok(None) };
        let mut settings = Self::parse(source.load()?.expose())
            .map_err(|hint| entry.place.problem(format!("`{}` under [store] cannot be used", entry.key), hint))?;
        let folder = entry.place.file.parent().map(PathBuf::from).unwrap_or_default();
        settings.root_certificate =
            settings.root_certificate.map(|file| paths::resolve(&file.to_string_lossy(), &folder));
        settings.url_file = value::path(file);
        Ok(Some(settings))
    }

    /// An error is the next step. It never shows the text, which may hold a password anywhere.
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let form = "write postgres://USER:PASSWORD@HOST:PORT/DATABASE, with %XX for signs in the password";
        let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "postgres" | "postgresql"));
        let mut url = url.filter(|url| url.has_host() && url.fragment().is_none()).ok_or(form)?;
        if url.path().contains('@') || url.query().is_some_and(|query| query.contains('@')) {
            return Err(form);
        }
        Secret::new(percent_decode_str(url.password().unwrap_or_default()).decode_utf8_lossy().into_owned());

        let host = url.host_str().unwrap_or_default().to_owned();
        let is_socket = host.to_ascii_uppercase().starts_with("%2F");
        // Only under a scheme that it knows does the parser recognise an IPv4 address.
        let is_local = is_socket || Url::parse(&format!("http://{host}")).is_ok_and(|url| is_loopback(&url));
        let (mut uses_tls, mut root_certificate) = (!is_local, None);
        for (key, value) in url.query_pairs() {
            match (key.as_ref(), value.as_ref()) {
                ("sslmode", "disable") => uses_tls = false,
                ("sslmode", "require" | "verify-ca" | "verify-full") => uses_tls = true,
                ("sslmode", _) => return Err("write sslmode=verify-full, or sslmode=disable on a trusted network"),
                ("sslrootcert", "system") => {}
                ("sslrootcert", file) => root_certificate = Some(PathBuf::from(file)),
                _ => return Err("after the `?`, write only sslmode and sslrootcert"),
            }
        }
        url.set_query(None);
        let name = format!("{host}:{}{}", url.port().unwrap_or(5432), url.path());
        Ok(Self {
            has_password: url.password().is_some(),
            url: Secret::new(url.into()),
            name,
            uses_tls,
            root_certificate,
            url_file: None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tls_is_on_unless_the_server_is_local_or_it_is_turned_off() {
        for (url, uses_tls) in [
            ("postgres://u:p@db.example.org/g2p", true),
            ("postgres://u:p@db.example.org/g2p?sslmode=disable", false),
            ("postgresql://u@127.0.0.1:5433/g2p", false),
            ("postgres://u@[::1]/g2p", false),
            ("postgres://u@%2Frun%2Fpostgresql/g2p", false),
            ("postgres://u@localhost/g2p?sslmode=require", true),
        ] {
            assert_eq!(StoreSettings::parse(url).map(|settings| settings.uses_tls), Ok(uses_tls), "{url}");
        }
    }

    #[test]
    fn a_password_with_unescaped_signs_is_refused_and_no_part_of_it_is_taken_for_the_name() {
        for password in ["12/hunter2", "12?hunter2", "12#hunter2", "a/hunter2"] {
            assert!(StoreSettings::parse(&format!("postgres://u:{password}@db/g2p")).is_err(), "{password}");
        }
        assert_eq!(StoreSettings::parse("postgres://u:a%2Fb@db/g2p").unwrap().name, "db:5432/g2p");
        assert!(StoreSettings::parse("postgres://u@db/g2p?sslmode=prefer").is_err());
    }
}
