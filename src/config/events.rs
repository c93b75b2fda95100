//! The section `[events]`.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr};
use std::path::{Path, PathBuf};

use lapin::uri::{AMQPScheme, AMQPUri};

use super::ini::{Entry, Ini};
use super::secret_source::{SecretKind, SecretSource};
use super::value::{self, typed};
use crate::problem::{Place, Problem};
use crate::secret::Secret;

const GERRITS_SSH_PORT: u16 = 29418;
/// In the broker's URL, it permits a password in clear.
const WITHOUT_TLS: &str = "tls=off";

#[derive(Clone, Debug, PartialEq)]
pub struct EventSettings {
    pub ssh: Option<SshSettings>,
    pub amqp: Option<AmqpSettings>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct SshSettings {
    pub user: String,
    pub host: String,
    pub port: u16,
    pub key_file: Option<PathBuf>,
    pub known_hosts_file: Option<PathBuf>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct AmqpSettings {
    url: SecretSource,
    pub exchange: String,
    pub queue: String,
    pub routing_key: String,
}

impl EventSettings {
    /// `None` without any source.
    pub fn read(ini: &Ini) -> Result<Option<Self>, Problem> {
        let (ssh, amqp) = (SshSettings::read(ini)?, AmqpSettings::read(ini)?);
        Ok((ssh.is_some() || amqp.is_some()).then_some(Self { ssh, amqp }))
    }

    /// The files that hold its secrets.
    pub fn secret_files(&self) -> Vec<&Path> {
        let key = self.ssh.as_ref().and_then(|ssh| ssh.key_file.as_deref());
        key.into_iter().chain(self.amqp.as_ref().and_then(|amqp| amqp.url.file())).collect()
    }
}

impl SshSettings {
    fn read(ini: &Ini) -> Result<Option<Self>, Problem> {
        let hint = "write USER@HOST or USER@HOST:PORT, such as ci@review.example.org:29418";
        let address = typed(ini.get("events", "ssh"), |word| Self::parse(word).ok_or_else(|| hint.to_owned()))?;
        let Some(address) = address else { return Ok(None) };
        Ok(Some(Self {
            key_file: ssh_path(ini.get("events", "ssh_key_file"))?,
            known_hosts_file: ssh_path(ini.get("events", "ssh_known_hosts_file"))?,
            ..address
        }))
    }

    /// Nothing passes that `ssh` or a `ProxyCommand`'s shell could take for more than a name.
    fn parse(word: &str) -> Option<Self> {
        let is_name = |text: &str, others: &str| {
            !text.is_empty()
                && !text.starts_with('-')
                && text.chars().all(|c| c.is_ascii_alphanumeric() || others.contains(c))
        };
        let (user, rest) = word.rsplit_once('@').filter(|(user, _)| is_name(user, "._-@"))?;
        let (host, port) = match rest.strip_prefix('[') {
            Some(rest) => rest.split_once(']').filter(|(host, _)| host.parse::<Ipv6Addr>().is_ok())?,
            None => Some(rest.split_at(rest.find(':').unwrap_or(rest.len()))).filter(|it| is_name(it.0, "._-"))?,
        };
        let port = match port {
            "" => GERRITS_SSH_PORT,
            _ => port.strip_prefix(':')?.parse().ok().filter(|port| *port > 0)?,
        };
        Some(Self { user: user.into(), host: host.into(), port, key_file: None, known_hosts_file: None })
    }
}

impl fmt::Display for SshSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{}", self.user, host_and_port(&self.host, self.port))
    }
}

fn host_and_port(host: &str, port: u16) -> String {
    if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") }
}

fn ssh_path(entry: Option<&Entry>) -> Result<Option<PathBuf>, Problem> {
    let Some((entry, path)) = entry.zip(value::path(entry)) else { return Ok(None) };
    if path.to_str().is_none_or(|text| text.contains(['"', '\\', '$']) || text.contains(char::is_control)) {
        let hint = "ssh would misread a path with `\"`, `\\`, `$` or a line break, so move the file";
        return Err(value::invalid(entry, &path.to_string_lossy(), hint));
    }
    Ok(Some(path))
}

impl AmqpSettings {
    fn read(ini: &Ini) -> Result<Option<Self>, Problem> {
        let inline = ini.get("events", "amqp_url");
        let url = inline.map(Entry::word).filter(|url| !url.is_empty());
        if let Some((entry, url)) = inline.zip(url.as_deref()) {
            broker_uri(url, &entry.place)?;
        }
        let url = SecretSource::choose(url, ini.get("events", "amqp_url_file"), SecretKind::Password)?;
        let Some(url) = url else { return Ok(None) };
        let name = |key, default: &str| {
            let short = |word: &str| match word.len() < 256 && !word.contains(char::is_control) {
                true => Ok(word.to_owned()),
                false => Err("write one line of at most 255 bytes".into()),
            };
            Ok::<_, Problem>(typed(ini.get("events", key), short)?.unwrap_or_else(|| default.to_owned()))
        };
        Ok(Some(Self {
            url,
            exchange: name("amqp_exchange", "gerrit.publish")?,
            queue: name("amqp_queue", "g2p")?,
            routing_key: name("amqp_routing_key", "#")?,
        }))
    }

    /// Reads `amqp_url_file` anew each time.
    pub fn uri(&self) -> Result<AMQPUri, Problem> {
        broker_uri(self.url.load()?.expose(), &Place::new(self.url.file().unwrap_or("amqp_url".as_ref()), 1))
    }
}

impl fmt::Display for AmqpSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let server = self.uri().map(|uri| format!(" on {}", host_and_port(&uri.authority.host, uri.authority.port)));
        write!(f, "queue {}{}", self.queue, server.unwrap_or_default())
    }
}

/// No message quotes the URL: in a malformed one, any part may be the password.
fn broker_uri(url: &str, place: &Place) -> Result<AMQPUri, Problem> {
    // An unescaped `/` or `?` in the password would make its beginning pass for the port.
    let is_cut_short = |url: &&str| {
        url.split_once("//").and_then(|it| it.1.split_once(['/', '?'])).is_some_and(|it| it.1.contains('@'))
    };
    let uri = Some(url).filter(|url| !is_cut_short(url)).and_then(|url| url.parse::<AMQPUri>().ok());
    let uri = uri.ok_or_else(|| {
        place.problem(
            "the broker's URL cannot be read",
            "write amqps://USER:PASSWORD@HOST:PORT/VHOST, with %XX for each `/`, `?`, `#` or `@` in a part",
        )
    })?;
    // From here on it is masked wherever it turns up.
    Secret::new(uri.authority.userinfo.password.clone());
    let host = &uri.authority.host;
    let is_loopback = host == "localhost" || host.parse::<IpAddr>().is_ok_and(|address| address.is_loopback());
    let is_waived = url.split_once('?').is_some_and(|(_, query)| query.split('&').any(|pair| pair == WITHOUT_TLS));
    if uri.scheme == AMQPScheme::AMQP && !is_loopback && !is_waived {
        return Err(place.problem(
            "amqp:// would send the broker's password in clear",
            format!("write amqps://, or add `?{WITHOUT_TLS}` if the network is safe"),
        ));
    }
    Ok(uri)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(lines: &str) -> Result<EventSettings, Problem> {
        EventSettings::read(&Ini::parse(&format!("[events]\n{lines}\n"), "/etc/g2p.ini".as_ref())?).map(Option::unwrap)
    }

    #[test]
    fn an_ssh_address_is_names_and_a_port_and_never_an_option() {
        for (written, read_as) in [
            ("ci@review.example.org", "ci@review.example.org:29418"),
            ("ci@example.org@host:22", "ci@example.org@host:22"),
            ("ci@[::1]:2", "ci@[::1]:2"),
        ] {
            assert_eq!(read(&format!("ssh = {written}")).unwrap().ssh.unwrap().to_string(), read_as);
        }
        for bad in
            ["host", "@host", "ci@", "-v@host", "ci@-v", "ci@a b", "ci@h:0", "ci@h:", "ci@[h]", "a`b@h", "ci@h:1:2"]
        {
            assert!(read(&format!("ssh = {bad}")).is_err(), "{bad}");
        }
        assert!(read("ssh = ci@h\nssh_key_file = a\"b").is_err());
    }

    #[test]
    fn the_brokers_password_goes_in_clear_only_on_loopback_or_when_asked() {
        for (url, is_taken) in [
            ("amqps://u:p@mq.example.org", true),
            ("amqp://u:p@127.0.0.1:1/%2f", true),
            ("amqp://u:p@[::1]", true),
            ("amqp://u:p@mq.example.org/v?heartbeat=5&tls=off", true),
            ("amqp://u:p@mq.example.org", false),
            ("amqp://localhost:p@127.0.0.1.example.org", false),
        ] {
            assert_eq!(read(&format!("amqp_url = {url}")).is_ok(), is_taken, "{url}");
        }
    }

    #[test]
    fn the_brokers_password_is_decoded_once_and_never_shown() {
        let amqp = read("amqp_url = amqps://u:p%40%25w@mq/%2f\namqp_routing_key = a.#").unwrap().amqp.unwrap();
        assert_eq!((amqp.uri().unwrap().authority.userinfo.password.as_str(), &*amqp.routing_key), ("p@%w", "a.#"));
        assert_eq!(amqp.to_string(), "queue g2p on mq:5671");
        for bad in ["amqps://u:123/hunter@mq", "hunter:x@mq", "amqps://u:hunter", "amqp://u:hunter@mq"] {
            let problem = read(&format!("amqp_url = {bad}")).unwrap_err().to_string();
            assert!(problem.starts_with("/etc/g2p.ini:2") && !problem.contains("hunter"), "{problem}");
        }
    }
}
