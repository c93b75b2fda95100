//! A change as typed on a command line: its number, `project~number`, or its link.

use std::fmt;
use std::str::FromStr;

use percent_encoding::percent_decode_str;

use crate::domain::event::{ChangeId, ChangeKey, ChangeNumber, ChangeUrl, Patchset};
use crate::gerrit::{Change, Detail, Gerrit};
use crate::problem::Problem;
use crate::store::Store;

#[derive(Clone)]
pub struct ChangeArg {
    pub number: ChangeNumber,
    pub link: Option<ChangeUrl>,
    /// As typed, which may be as Gerrit escapes it.
    project: Option<String>,
}

impl FromStr for ChangeArg {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim();
        if let Ok(link) = ChangeUrl::parse(text, None) {
            let project = text.split_once("/+/").and_then(|(front, _)| Some(front.split_once("/c/")?.1.to_owned()));
            return Ok(Self { number: link.number, link: Some(link), project });
        }
        let (project, number) = text.rsplit_once('~').map_or((None, text), |(project, number)| (Some(project), number));
        let number = number.parse().map_err(|_| "give a change's number, PROJECT~NUMBER, or its link")?;
        Ok(Self { number, link: None, project: project.map(String::from) })
    }
}

impl fmt::Display for ChangeArg {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.project.as_ref().filter(|_| self.link.is_none()) {
            Some(project) => write!(f, "{project}~{}", self.number),
            None => self.number.fmt(f),
        }
    }
}

impl ChangeArg {
    /// The project, if it was given, with Gerrit's escapes undone.
    pub fn project(&self) -> Option<String> {
        let typed = self.project.as_ref()?;
        let typed = if self.link.is_some() { typed.clone() } else { typed.replace('+', " ") };
        Some(percent_decode_str(&typed).decode_utf8_lossy().into_owned())
    }

    pub fn is_in(&self, project: &str) -> bool {
        self.project.as_ref().is_none_or(|typed| typed == project || self.project().as_deref() == Some(project))
    }

    pub fn patchset(&self) -> Option<Patchset> {
        self.link.as_ref()?.patchset
    }

    /// The change on record that is meant, if there is one.
    pub fn in_store(&self, store: &Store) -> Result<Option<ChangeKey>, Problem> {
        let mut keys = store.changes_numbered(self.number)?;
        keys.retain(|key| self.is_in(&key.project));
        if keys.len() > 1 {
            let ids: Vec<_> = keys.iter().map(|key| format!("{}~{}", key.project, key.number)).collect();
            return Err(Problem::usage(
                format!("several projects have a change {}", self.number),
                format!("give {}", ids.join(" or ")),
            ));
        }
        Ok(keys.pop())
    }

    pub async fn in_gerrit(&self, gerrit: &Gerrit<'_>, details: &[Detail]) -> Result<Change, Problem> {
        let by_project = self.project().map(|project| ChangeId::of(&project, self.number).as_str().to_owned());
        for id in by_project.into_iter().chain([self.number.to_string()]) {
            if let Some(change) = gerrit.change_by_id(&id, details).await?.filter(|change| self.is_in(&change.project))
            {
                return Ok(change);
            }
        }
        let hint = "check the number, or give PROJECT~NUMBER; a private change needs an account that sees it";
        Err(Problem::failed(format!("Gerrit shows no change {self}"), hint))
    }
}
