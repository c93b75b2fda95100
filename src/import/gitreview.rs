//! `.gitreview`, the file in which a repository names its Gerrit server and project.

use std::path::Path;

use url::Url;

use crate::config::ini::{self, Ini};
use crate::config::value::{invalid, one_of, typed};
use crate::loopback::is_loopback;
use crate::problem::{Place, Problem};
use crate::text::decode;

pub const MAX_BYTES: usize = 64 << 10;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GitReview {
    /// The server's web address. The file cannot tell under which path Gerrit is served.
    pub server: Url,
    pub project: String,
}

impl GitReview {
    pub fn parse(bytes: &[u8], file: &Path) -> Result<Self, Problem> {
        let top = Place::new(file, 1);
        if bytes.len() > MAX_BYTES {
            let message = format!("the file is larger than the limit of {} KiB", MAX_BYTES >> 10);
            return Err(top.problem(message, "check that this is the right file"));
        }
        // No value of this file has a second line, so indentation means nothing.
        let text = decode(bytes).lines().map(ini::trim).collect::<Vec<_>>().join("\n");
        let ini = Ini::parse(&text, file).map_err(|problem| Problem {
            hint: "write [gerrit], and below it host=HOST and project=PROJECT".into(),
            ..problem
        })?;
        let required = |key: &str| {
            let lacking = || top.problem(format!("[gerrit] has no `{key}`"), format!("add a line `{key}=…` below it"));
            ini.get("gerrit", key).filter(|entry| !entry.word().is_empty()).ok_or_else(lacking)
        };
        let (host, project) = (required("host")?, required("project")?);

        let schemes = [("ssh", None), ("https", Some("https")), ("http", Some("http"))];
        let scheme = typed(ini.get("gerrit", "scheme"), one_of(&schemes))?.flatten();
        let port = typed(ini.get("gerrit", "port"), |word| word.parse::<u16>().map_err(|_| "write a number".into()))?;
        let mut server = server(scheme.unwrap_or("https"), &host.word())
            .ok_or_else(|| invalid(host, &host.word(), "write a host's name alone, such as review.example.org"))?;
        // Without a scheme, the port is that of SSH.
        let _ = server.set_port(port.filter(|_| scheme.is_some()));
        if !is_loopback(&server) {
            let _ = server.set_scheme("https");
        }

        let written = project.word();
        let name = written.trim_matches('/').trim_end_matches(".git");
        if name.contains(char::is_control) || name.split('/').any(|part| matches!(part, "" | "." | "..")) {
            return Err(invalid(project, &written, "write the project's name in Gerrit, such as tools/widget"));
        }
        Ok(Self { server, project: name.to_owned() })
    }
}

fn server(scheme: &str, host: &str) -> Option<Url> {
    let is_name = host.chars().all(|letter| letter.is_alphanumeric() || "._-".contains(letter));
    Url::parse(&format!("{scheme}://{host}/")).ok().filter(|_| is_name)
}

/// Panics if a message names no line, or if the file could send a password in the clear or to a path of its choice.
#[cfg(any(test, fuzzing))]
pub fn assert_sound(bytes: &[u8]) {
    match GitReview::parse(bytes, Path::new("file")) {
        Ok(GitReview { server, project }) => {
            assert!(crate::loopback::is_confidential(&server), "{server}");
            assert_eq!((server.username(), server.path(), server.query()), ("", "/", None));
            assert!(!project.is_empty() && !project.starts_with('/') && !project.contains('\n'), "{project:?}");
        }
        Err(problem) => assert!(problem.message.starts_with("file:") && !problem.hint.is_empty(), "{problem}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: &[u8]) -> Result<String, String> {
        let found = GitReview::parse(bytes, Path::new(".gitreview")).map_err(|problem| problem.message)?;
        Ok(format!("{} {}", found.server, found.project))
    }

    #[test]
    fn every_way_to_save_it_gives_the_same() {
        let plain = "[gerrit]\nhost=review.example.org\nport=29418\nproject=tools/widget.git\ndefaultbranch=main\n";
        let forms: [Vec<u8>; 6] = [
            plain.into(),
            plain.replace('\n', "\r\n").into(),
            plain.replace('\n', "\r").into(),
            format!("\u{FEFF}{plain}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
            "# ours\n[Gerrit]\n  HOST : \"Review.example.org\" ; main\n\n\t\tproject = /tools/widget/".into(),
            "[DEFAULT]\nproject=tools/widget\n[gerrit]\nhost=review.example.org\nscheme=http".into(),
        ];
        for form in forms {
            assert_eq!(read(&form).unwrap(), "https://review.example.org/ tools/widget");
        }
        let on_the_web = b"[gerrit]\nhost=g.example\nscheme=https\nport=8443\nproject=p";
        assert_eq!(read(on_the_web).unwrap(), "https://g.example:8443/ p");
    }

    #[test]
    fn faults_name_the_line_and_the_value() {
        for (text, message) in [
            ("[gerrit]\nproject=p".to_owned(), ".gitreview:1: [gerrit] has no `host`"),
            ("[gerrit]\nproject=p\nhost=a/b".into(), ".gitreview:3: `host` cannot be `a/b`"),
            ("[gerrit]\nhost=h\nproject=../p".into(), ".gitreview:3: `project` cannot be `../p`"),
            ("[gerrit]\nhost=h\nproject=p\nport=ssh".into(), ".gitreview:4: `port` cannot be `ssh`"),
            ("#".repeat(MAX_BYTES + 1), ".gitreview:1: the file is larger than the limit of 64 KiB"),
        ] {
            assert_eq!(read(text.as_bytes()).unwrap_err(), message);
        }
    }

    #[test]
    fn no_file_chooses_more_than_host_and_port() {
        let keys = ["host=", "project=", "port=", "scheme=", "[gerrit]", "[", ""];
        let pieces =
            ["h", "p", "http", "127.0.0.1", "80", "/", "..", "@", ":", "?", "#", "%(host)s", "\"", " ", "é", "\0"];
        let mut random = fastrand::Rng::with_seed(17);
        for _ in 0..5000 {
            let mut text = "[gerrit]\nhost=h\nproject=p\n".to_owned();
            for _ in 0..random.usize(1..4) {
                text += random.choice(keys).unwrap();
                (0..random.usize(..4)).for_each(|_| text += random.choice(pieces).unwrap());
                text.push('\n');
            }
            assert_sound(text.as_bytes());
        }
    }
}
