//! A hook's command line.
//!
//! Gerrit sends `--flag value` pairs whose values may be empty or look like flags, and then one pair per
//! label under any name. General-purpose parsers guess from a leading dash; this one goes by position.

use std::collections::HashMap;
use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::str::FromStr;

use crate::domain::event::{ChangeId, ChangeKey, ChangeNumber, ChangeUrl, Hook, Notice, Person, comment};
use crate::problem::Problem;
use crate::text::{excerpt, utf8_or_latin1};

const SWITCHES: [&str; 4] = ["dry-run", "json", "help", "version"];
const MISSPELT_DRY_RUN: [&str; 2] = ["dryrun", "dry_run"];
const FOLDERS: [&str; 2] = ["config", "workflows"];

#[derive(Debug, Default)]
pub struct HookArgs {
    flags: HashMap<String, OsString>,
}

impl HookArgs {
    pub fn parse(words: &[OsString]) -> Result<Self, Problem> {
        let mut args = Self::default();
        let mut rest = words;
        while let [word, after @ ..] = rest {
            let (name, inline) = split_flag(word)?;
            // A label may be named like one of our own options; its vote gives it away.
            let is_vote = |value: &OsString| value.to_str().is_some_and(|text| text.parse::<i16>().is_ok());
            let is_label = args.flags.contains_key("comment") && inline.is_none() && after.first().is_some_and(is_vote);
            let is_switch = SWITCHES.contains(&name.as_str());
            if MISSPELT_DRY_RUN.contains(&name.as_str()) && !is_label {
                return Err(Problem::usage(format!("there is no `--{name}`"), "write `--dry-run`"));
            }
            let is_ours = is_switch || FOLDERS.contains(&name.as_str());
            let (value, remaining) = match (inline, after) {
                (Some(value), _) => (value, after),
                (None, _) if is_switch && !is_label => (OsString::new(), after),
                (None, [value, remaining @ ..]) => (value.clone(), remaining),
                (None, []) => return Err(usage(format!("`--{}` has no value", excerpt(&name, 80)))),
            };
            if !(is_label && is_ours) {
                args.flags.entry(name).or_insert(value);
            }
            rest = remaining;
        }
        Ok(args)
    }

    pub fn has(&self, switch: &str) -> bool {
        self.flags.contains_key(switch)
    }

    pub fn folder(&self, name: &str) -> Option<PathBuf> {
        self.flags.get(name).map(PathBuf::from)
    }

    /// Gerrit sends an empty argument for what it does not know.
    pub fn text(&self, name: &str) -> Option<String> {
        self.flags.get(name).filter(|value| !value.is_empty()).map(|value| utf8_or_latin1(value.as_bytes()))
    }

    fn typed<T: FromStr<Err = &'static str>>(&self, name: &str) -> Result<Option<T>, Problem> {
        self.text(name).map(|text| text.parse().map_err(|hint| invalid(name, &text, hint))).transpose()
    }

    /// Gerrit writes `"Name <address>"`, or `"Name (1000001)"` for want of an address. The name is anyone's to choose.
    fn person(&self, role: &str) -> Person {
        let username = self.text(&format!("{role}-username"));
        let account = self.text(role).unwrap_or_default();
        let account = account.trim_end_matches('"');
        let last = |open: char, close: char| Some(account.strip_suffix(close)?.rsplit_once(open)?.1);
        Person {
            account_id: last('(', ')').and_then(|id| id.parse().ok()),
            email: last('<', '>').filter(|_| username.is_none()).map(String::from),
            username,
        }
    }

    /// For `change-deleted`, which names no commit. `None` if it tells no number either.
    pub fn change(&self) -> Result<Option<ChangeKey>, Problem> {
        let (project, _, number) = self.identity()?;
        Ok(number.map(|number| ChangeKey { project, number }))
    }

    fn identity(&self) -> Result<(String, ChangeId, Option<ChangeNumber>), Problem> {
        let project = self.text("project").ok_or_else(|| missing("project"))?;
        let id: ChangeId = self.typed("change")?.ok_or_else(|| missing("change"))?;
        let url = self.text("change-url");
        let link =
            |url: &String| ChangeUrl::parse(url, Some(&project)).map_err(|hint| invalid("change-url", url, hint));
        // A site can install its own link format. An id with a number makes up for it.
        let number = match (url.as_ref().map(link).transpose(), id.number()) {
            (Ok(Some(link)), _) => Some(link.number),
            (Err(problem), None) => return Err(problem),
            (_, number) => number,
        };
        Ok((project, id, number))
    }

    pub fn notice(&self, hook: Hook) -> Result<Notice, Problem> {
        let (project, id, number) = self.identity()?;
        let branch = self.text("branch").ok_or_else(|| missing("branch"))?;
        let comment = self.text("comment").filter(|_| hook == Hook::CommentAdded);
        let patchset = match comment.as_deref().and_then(comment::patchset) {
            Some(patchset) => Some(patchset),
            None => self.typed("patchset")?,
        };
        let revision = self.typed("commit")?.ok_or_else(|| missing("commit"))?;
        let mut notice = Notice {
            number,
            url: self.text("change-url"),
            patchset,
            kind: self.text("kind"),
            branch_tip: self.typed("newrev").unwrap_or_default(),
            actor: self.person(if hook == Hook::PatchsetCreated { "uploader" } else { "author" }),
            owner: self.person("change-owner").to_string(),
            ..Notice::new(hook, id, project, branch, revision)
        };
        notice.set_comment(comment);
        Ok(notice)
    }
}

/// `--name` or `--name=value`.
fn split_flag(word: &OsString) -> Result<(String, Option<OsString>), Problem> {
    let flag = if word == "-h" { Some(b"help".as_slice()) } else { word.as_bytes().strip_prefix(b"--") };
    let flag =
        flag.ok_or_else(|| usage(format!("`{}` stands where a flag belongs", excerpt(&word.to_string_lossy(), 80))))?;
    let mut parts = flag.splitn(2, |&byte| byte == b'=');
    let name = utf8_or_latin1(parts.next().unwrap_or_default());
    Ok((name, parts.next().map(|value| std::ffi::OsStr::from_bytes(value).to_owned())))
}

fn missing(name: &str) -> Problem {
    usage(format!("`--{name}` is missing or empty"))
}

fn usage(message: String) -> Problem {
    Problem::usage(message, "give each flag as `--flag value`; `--help` lists them")
}

fn invalid(name: &str, text: &str, hint: &str) -> Problem {
    Problem::usage(format!("`--{name}` cannot be `{}`", excerpt(text, 200)), hint)
}

#[cfg(test)]
mod tests {
    use std::os::unix::ffi::OsStringExt;

    use super::*;

    fn parse(words: &[&str]) -> Result<HookArgs, Problem> {
        HookArgs::parse(&words.iter().map(OsString::from).collect::<Vec<_>>())
    }

    #[test]
    fn values_and_labels_are_never_options() {
        let args = parse(&["--topic", "--dry-run", "--comment", "--help", "--dry-run", "1", "--config", "-1"]).unwrap();
        assert!(!args.has("dry-run") && !args.has("help") && args.folder("config").is_none());
        assert!(parse(&["--comment", "x", "--dry-run", "--Verified", "1"]).unwrap().has("dry-run"));
    }

    #[test]
    fn a_mistyped_switch_is_refused_rather_than_dispatching() {
        assert_eq!(parse(&["--project", "p", "--dry"]).unwrap_err().message, "`--dry` has no value");
        assert_eq!(parse(&["--dry", "--project", "p"]).unwrap_err().message, "`p` stands where a flag belongs");
        assert_eq!(parse(&["--dryrun=true", "--project", "p"]).unwrap_err().hint, "write `--dry-run`");
        assert!(parse(&["--comment", "x", "--dryrun", "1"]).is_ok());
    }

    #[test]
    fn any_bytes_in_any_order_and_either_spelling_give_the_same_values() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let mut names = ["project", "branch", "topic", "comment", "later-flag"];
            random.shuffle(&mut names);
            let (mut words, mut expected) = (Vec::new(), Vec::new());
            for name in names {
                let mut value = random.choice(["", "-", "--project", "--dry-run", "a=b"]).unwrap().as_bytes().to_vec();
                value.extend((0..random.usize(..3)).map(|_| random.u8(1..)));
                expected.push((name, (!value.is_empty()).then(|| utf8_or_latin1(&value))));
                if random.bool() {
                    words.push(OsString::from_vec([format!("--{name}=").as_bytes(), &value].concat()));
                } else {
                    words.extend([format!("--{name}").into(), OsString::from_vec(value)]);
                }
            }
            words.extend(["--project".into(), "1".into()]);
            let args = HookArgs::parse(&words).unwrap();
            assert!(!args.has("dry-run"));
            for (name, value) in expected {
                assert_eq!(args.text(name), value, "{words:?}");
            }
        }
    }
}
