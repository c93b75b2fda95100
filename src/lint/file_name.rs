//! What starts a file, going by its name, and the faults of a name.

use std::fmt;

use serde::ser::{Serialize, SerializeMap, Serializer};

use super::{Context, Finding, Name, Severity};
use crate::domain::event::Hook;
use crate::domain::names;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Filter {
    Verify,
    Merge,
    CommentHandler,
    /// From the site's mapping, in lower case.
    Keyword(String),
}

impl Filter {
    fn word(&self) -> &str {
        match self {
            Self::Verify => names::VERIFY,
            Self::Merge => names::MERGE,
            Self::CommentHandler => names::COMMENT_HANDLER,
            Self::Keyword(word) => word,
        }
    }

    fn hook(&self) -> Hook {
        match self {
            Self::Verify => Hook::PatchsetCreated,
            Self::Merge => Hook::ChangeMerged,
            Self::CommentHandler | Self::Keyword(_) => Hook::CommentAdded,
        }
    }

    fn is_keyword(&self) -> bool {
        matches!(self, Self::Keyword(_))
    }
}

impl fmt::Display for Filter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Verify | Self::Merge => write!(f, "{}", self.hook()),
            Self::CommentHandler => write!(f, "{} (gha- commands)", self.hook()),
            Self::Keyword(word) => write!(f, "{} (keywords for `{word}`)", self.hook()),
        }
    }
}

impl Serialize for Filter {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(Some(2))?;
        map.serialize_entry("event", self.hook().name())?;
        map.serialize_entry("filter", self.word())?;
        map.end()
    }
}

pub struct Role<'a> {
    pub file: &'a str,
    /// Those that the name holds.
    pub filters: Vec<Filter>,
    in_required_repo: bool,
}

impl<'a> Role<'a> {
    pub fn of(file: &'a str, context: &Context) -> Self {
        let mut filters = vec![Filter::Verify, Filter::Merge, Filter::CommentHandler];
        for word in context.filters.iter().map(|word| word.to_lowercase()) {
            if filters.iter().all(|known| known.word() != word) {
                filters.push(Filter::Keyword(word));
            }
        }
        filters.retain(|filter| names::holds(file, filter.word()));
        Self { file, filters, in_required_repo: context.in_required_repo }
    }

    pub fn has(&self, filter: &Filter) -> bool {
        self.filters.contains(filter)
    }

    pub fn is_required(&self) -> bool {
        names::is_required(self.file)
    }

    /// Whether the name asks for an event, even if the file is in the wrong place to get it.
    pub fn is_chosen(&self) -> bool {
        names::is_gerrit(self.file) && !self.filters.is_empty()
    }

    pub fn is_started(&self) -> bool {
        self.is_chosen() && names::is_yaml(self.file) && !self.is_misplaced()
    }

    pub fn lacks_only_gerrit(&self) -> bool {
        !names::is_gerrit(self.file) && self.filters.iter().any(|filter| !filter.word().is_empty())
    }

    fn is_misplaced(&self) -> bool {
        self.is_required() && !self.in_required_repo
    }

    pub fn answers(&self) -> Vec<Filter> {
        if self.is_started() { self.filters.clone() } else { Vec::new() }
    }

    pub fn faults(&self) -> Vec<Finding> {
        if !self.is_chosen() {
            return Vec::new();
        }
        let file = self.file;
        let misplaced = self.is_misplaced().then(|| {
            Finding::error(
                Name::MisplacedRequired,
                1,
                format!(
                    "`{file}` has `required` in its name, so Gerrit never starts it from a project's own repository"
                ),
                "take `required` out of the name; if this is the repository of required workflows, pass --required",
            )
        });
        let extension = (!names::is_yaml(file)).then(|| {
            Finding::error(
                Name::WrongExtension,
                1,
                format!("`{file}` is no workflow file, so it never starts"),
                "end it in .yaml or .yml",
            )
        });
        [misplaced, extension, self.overlap()].into_iter().flatten().collect()
    }

    pub fn unmarked(&self, line: usize, severity: Severity) -> Finding {
        let file = self.file;
        let start = if self.lacks_only_gerrit() { "gerrit-" } else { "gerrit-verify-" };
        let message =
            format!("`{file}` looks like a Gerrit workflow but has no `gerrit` in its name, so it never starts");
        Finding::new(Name::NoGerrit, severity, line, message, format!("rename it, for example to {start}{file}"))
    }

    fn overlap(&self) -> Option<Finding> {
        // The empty filter is meant to match everything.
        let held: Vec<&Filter> = self.filters.iter().filter(|filter| !filter.word().is_empty()).collect();
        let hidden = held.iter().find(|filter| !has_word(self.file, filter.word()));
        // An event and a keyword, as in `gerrit-verify-docs`, is how one workflow is made to run again alone.
        let is_deliberate = matches!(held[..], [event, keyword] if !event.is_keyword() && keyword.is_keyword());
        if held.len() < 2 || (is_deliberate && hidden.is_none()) {
            return None;
        }
        let each: Vec<String> = held.iter().map(|filter| format!("`{}`", filter.word())).collect();
        let hint = match hidden {
            Some(filter) => format!("rename it: `{}` counts even inside a longer word", filter.word()),
            None => "rename it, or keep one file for each".to_owned(),
        };
        let message = format!("`{}` matches the filters {}, and starts for each", self.file, each.join(" and "));
        Some(Finding::warning(Name::TwoFilters, 1, message, hint))
    }
}

fn has_word(file: &str, word: &str) -> bool {
    let file = file.to_lowercase();
    file.match_indices(word).any(|(at, _)| {
        !file[..at].ends_with(char::is_alphabetic) && !file[at + word.len()..].starts_with(char::is_alphabetic)
    })
}
