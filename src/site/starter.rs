//! The gerrit_to_platform.ini that a new site starts with.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use crate::config::ini::Ini;
use crate::config::replication::Replication;
use crate::config::settings::Settings;
use crate::domain::repo::Platform;
use crate::problem::Problem;

const TEMPLATE: &str = include_str!("starter.ini");

#[derive(Debug)]
pub struct Starter {
    /// The sections that need a token.
    pub hosts: BTreeMap<String, Platform>,
    /// Hosts that may be anything, such as a Gerrit replica.
    others: BTreeSet<String>,
}

impl Starter {
    pub fn for_mirrors(replication: &Replication) -> Result<Self, Problem> {
        let blank = Settings::read(&Ini::default())?;
        let (mut hosts, mut others) = (BTreeMap::new(), BTreeSet::new());
        for (remote, url) in replication.urls() {
            match blank.host_at(remote, url) {
                Ok(host) => drop(hosts.entry(host.section).or_insert(host.platform)),
                Err(_) => others.extend(url.host.clone()),
            }
        }
        hosts.retain(|name, _| can_be_section(name));
        others.retain(|name| can_be_section(name) && !hosts.contains_key(name));
        Ok(Self { hosts, others })
    }

    pub fn text(&self) -> String {
        let known = self.hosts.iter().map(|(name, platform)| {
            let token = match platform {
                Platform::GitHub => "A token that may write Actions and read Contents in the mirrors",
                Platform::GitLab => "A token with the api scope that may start pipelines in the mirrors",
            };
            format!("\n# {token}.\n[{name}]\ntoken =\n")
        });
        let others = self.others.iter().map(|name| {
            format!("\n# If this is GitHub or GitLab, say which.\n;[{name}]\n;platform = github\n;token =\n")
        });
        let mut sections: String = known.chain(others).collect();
        if sections.is_empty() {
            sections +=
                "\n# One section for each mirror host, named as in replication.config.\n;[github.com]\n;token =\n";
        }
        TEMPLATE.replace("@HOSTS@", &sections)
    }
}

/// A URL's host can be any text, and `[gerrit]`, for one, means something else.
fn can_be_section(host: &str) -> bool {
    let settings = Ini::parse(&format!("[{host}]\ntoken ="), Path::new("")).and_then(|ini| Settings::read(&ini));
    settings.is_ok_and(|settings| settings.hosts.contains_key(host))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_loads_with_nothing_ignored_and_so_does_every_suggestion() {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("replication.config");
        let remotes = "[remote \"a\"]\nurl = git@github.com:o/${name}\nurl = https://code.example/o/${name}\n\
                       [remote \"gitlab\"]\nurl = https://gerrit/o/${name}\nurl = https://lab.example/o/${name}\n";
        std::fs::write(&file, remotes).unwrap();
        let text = Starter::for_mirrors(&Replication::read(&file).unwrap()).unwrap().text();
        for (text, hosts) in [
            (text.clone(), vec!["github.com", "lab.example"]),
            (text.replace("\n;", "\n"), vec!["code.example", "github.com", "lab.example"]),
        ] {
            let settings = Settings::read(&Ini::parse(&text, &file).unwrap()).unwrap();
            assert_eq!(settings.ignored, []);
            assert_eq!(settings.hosts.keys().collect::<Vec<_>>(), hosts);
            assert_eq!(
                settings.keywords.unwrap().filters().collect::<Vec<_>>(),
                ["verify", "verify", "verify", "merge"]
            );
        }
    }
}
