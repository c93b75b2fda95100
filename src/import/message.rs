//! The commit message of an imported change. Its last paragraph, the only one that Gerrit acts on, is ours to write.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::description::tidy;
use super::link::hash;
use crate::domain::event::Revision;
use crate::text::excerpt;

const STAMP_KEY: &str = "Imported-Commit";
/// Trailers that say which change a commit belongs to.
const RESERVED: [&str; 5] = ["Change-Id", "GitHub-PR", "GitHub-Hash", "GitLab-MR", STAMP_KEY];
const MAX_BODY_CHARS: usize = 16_000;
const MAX_TRAILERS: usize = 100;

/// What a patch set was made from. It is written as a trailer, so Gerrit alone can tell whether an import is due.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stamp {
    pub commit: Revision,
    /// A hash of the title and description, if the message is made of them.
    pub text: Option<String>,
}

impl Stamp {
    pub fn new(commit: Revision, text: Option<&str>) -> Self {
        Self { commit, text: text.map(|text| hash(text, 12)) }
    }

    pub fn of_message(message: &str) -> Option<Self> {
        trailer(message, STAMP_KEY)?.parse().ok()
    }

    /// A change of `import_message` alone makes no new patch set.
    pub fn agrees_with(&self, other: &Self) -> bool {
        self.commit == other.commit && (self.text.is_none() || other.text.is_none() || self.text == other.text)
    }
}

impl fmt::Display for Stamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.commit.as_str())?;
        self.text.iter().try_for_each(|text| write!(f, " text={text}"))
    }
}

impl FromStr for Stamp {
    type Err = &'static str;
    fn from_str(written: &str) -> Result<Self, Self::Err> {
        let (commit, text) = written.split_once(" text=").map_or((written, None), |(a, b)| (a, Some(b.to_owned())));
        Ok(Self { commit: commit.parse()?, text })
    }
}

/// The value of the last such trailer.
pub fn trailer<'a>(message: &'a str, key: &str) -> Option<&'a str> {
    let (_, last_paragraph) = message.trim_end().rsplit_once("\n\n")?;
    let mut trailers = last_paragraph.lines().rev().filter_map(as_trailer);
    trailers.find(|(own, _)| own.eq_ignore_ascii_case(key)).map(|(_, value)| value)
}

fn as_trailer(line: &str) -> Option<(&str, &str)> {
    let (key, value) = line.split_once(':')?;
    let is_key = !key.is_empty() && key.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
    (is_key && !value.starts_with("//")).then_some((key, value.trim()))
}

fn is_reserved(line: &str) -> bool {
    let Some((key, value)) = as_trailer(line.trim_start()) else { return false };
    // Gerrit also takes a Change-Id in the form of a link.
    RESERVED.iter().any(|it| it.eq_ignore_ascii_case(key))
        || (key.eq_ignore_ascii_case("Link") && value.contains("id/I"))
}

/// What goes into one message.
pub struct Draft<'a> {
    /// The contributor's messages. The first gives the subject.
    pub texts: Vec<&'a str>,
    /// Commit messages that are not shown, but whose sign-offs are.
    pub signed_in: Vec<&'a str>,
    /// `Name <address>` of each author, the main one first.
    pub authors: Vec<String>,
    /// Whether the contributor's own trailers may take effect.
    pub is_trusted: bool,
    /// `import_trailers`, then the link to the pull request.
    pub trailers: Vec<String>,
    pub stamp: &'a Stamp,
    pub change_id: &'a str,
}

impl Draft<'_> {
    pub fn write(&self) -> String {
        let (mut paragraphs, mut trailers) = (Vec::new(), Vec::new());
        for text in &self.texts {
            let (prose, own) = take_apart(text);
            let (kept, quoted): (Vec<_>, Vec<_>) =
                own.into_iter().partition(|it| self.is_trusted || self.is_credit(it));
            paragraphs.push(if self.is_trusted { prose } else { quote_trailers(&prose) });
            paragraphs.push(quoted.iter().map(|line| format!("> {line}\n")).collect());
            trailers.extend(kept);
        }
        for text in &self.signed_in {
            trailers.extend(take_apart(text).1.into_iter().filter(|line| self.is_credit(line)));
        }
        trailers.extend(self.authors.iter().skip(1).map(|author| format!("Co-authored-by: {}", tidy(author))));
        trailers.truncate(MAX_TRAILERS);
        trailers.extend(self.trailers.iter().cloned());
        trailers.extend([format!("{STAMP_KEY}: {}", self.stamp), format!("Change-Id: {}", self.change_id)]);

        let body = excerpt(tidy(&paragraphs.join("\n\n")).trim_start(), MAX_BODY_CHARS);
        let mut message = if body.is_empty() { "No subject\n\n".to_owned() } else { body + "\n\n" };
        for (index, line) in trailers.iter().enumerate() {
            if !trailers[..index].contains(line) {
                message.extend([line, "\n"]);
            }
        }
        message
    }

    /// Gerrit makes a reviewer of whoever has signed off, so only the authors' own sign-offs count.
    fn is_credit(&self, line: &str) -> bool {
        let address = |person: &str| person.rsplit_once('<').map(|(_, address)| address.to_lowercase());
        let is_author = |person: &str| {
            person.matches('<').count() == 1 && self.authors.iter().any(|author| address(author) == address(person))
        };
        as_trailer(line).is_some_and(|(key, person)| {
            key.eq_ignore_ascii_case("Co-authored-by")
                || (key.eq_ignore_ascii_case("Signed-off-by") && is_author(person))
        })
    }
}

/// The prose and the trailers of a message, both without what is reserved.
fn take_apart(text: &str) -> (String, Vec<String>) {
    let text = without_dependabots_data(&tidy(text));
    let text = tidy(&text.lines().filter(|line| !is_reserved(line)).collect::<Vec<_>>().join("\n"));
    match text.rsplit_once("\n\n") {
        Some((prose, last)) if last.lines().all(|line| as_trailer(line).is_some()) => {
            (prose.to_owned(), last.lines().map(|line| excerpt(line, 500)).collect())
        }
        _ => (text, Vec::new()),
    }
}

/// Its block of YAML begins with `---`, which tools for patches take for the end of the message.
fn without_dependabots_data(text: &str) -> String {
    let parts = text.split_once("\n---\nupdated-dependencies:\n");
    match parts.and_then(|(before, rest)| Some((before, rest.split_once("\n...")?.1))) {
        Some((before, after)) => format!("{before}\n{after}"),
        None => text.to_owned(),
    }
}

/// Some tools obey a line such as `Depends-On:` wherever it stands.
fn quote_trailers(prose: &str) -> String {
    let quoted = |(index, line): (usize, &str)| match as_trailer(line) {
        Some((key, _)) if index > 0 && key.contains('-') => format!("> {line}"),
        _ => line.to_owned(),
    };
    prose.lines().enumerate().map(quoted).collect::<Vec<_>>().join("\n")
}

/// Panics if a stranger's text gets into the trailers, or a reserved line into the message.
#[cfg(any(test, fuzzing))]
pub fn assert_harmless(title: &str, description: &str) {
    let Some(text) = super::description::as_message(title, description) else { return };
    let stamp = Stamp::new("abcd".parse().unwrap(), Some(&text));
    for (texts, is_trusted) in [(vec![&*text], false), (vec![title, description], false), (vec![&*text], true)] {
        let (signed_in, authors) = (vec![description], vec!["A <a@h>".to_owned()]);
        let draft =
            Draft { texts, signed_in, authors, is_trusted, trailers: Vec::new(), stamp: &stamp, change_id: "I1" };
        let message = draft.write();
        assert_eq!(message.lines().filter(|line| is_reserved(line)).count(), 2, "{message}");
        assert_eq!((trailer(&message, "Change-Id"), Stamp::of_message(&message)), (Some("I1"), Some(stamp.clone())));
        assert!(!message.starts_with('\n') && !message.contains(|it: char| it.is_control() && !"\n\t".contains(it)));
        let mut last = message.rsplit("\n\n").next().unwrap().lines();
        assert!(is_trusted || last.all(|line| is_reserved(line) || draft.is_credit(line)), "{message}");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn write(texts: &[&str], is_trusted: bool) -> String {
        let draft = Draft {
            texts: texts.to_vec(),
            signed_in: Vec::new(),
            authors: vec!["Vi <vi@h.example>".into(), "Al <al@h.example>".into()],
            is_trusted,
            trailers: vec!["Issue-ID: X-1".into()],
            stamp: &Stamp::new("abcd".parse().unwrap(), None),
            change_id: "Iours",
        };
        let message = draft.write();
        let ours = "Co-authored-by: Al <al@h.example>\nIssue-ID: X-1\nImported-Commit: abcd\nChange-Id: Iours\n";
        message.strip_suffix(ours).unwrap_or_else(|| panic!("{message}")).to_owned()
    }

    const TEXT: &str = "Fix it\n\nDepends-On: x\nand more.\n\nBug: 7\nSigned-off-by: Vi <vi@h.example>\n\
                        Signed-off-by: Boss <boss@h.example>\nchange-id: I99\nLink: https://g.example/id/I99";

    #[test]
    fn a_strangers_trailers_are_quoted_except_their_own_sign_off() {
        assert_eq!(
            write(&[TEXT], false),
            "Fix it\n\n> Depends-On: x\nand more.\n\n> Bug: 7\n> Signed-off-by: Boss <boss@h.example>\n\n\
             Signed-off-by: Vi <vi@h.example>\n"
        );
    }

    #[test]
    fn a_trusted_authors_trailers_stay_but_never_a_change_id() {
        assert_eq!(
            write(&[TEXT, "Test it\n\nBug: 7"], true),
            "Fix it\n\nDepends-On: x\nand more.\n\nTest it\n\n\
             Bug: 7\nSigned-off-by: Vi <vi@h.example>\nSigned-off-by: Boss <boss@h.example>\n"
        );
    }

    #[test]
    fn dependabots_data_is_left_out() {
        let text =
            "Bump a\n\nBumps a.\n\n---\nupdated-dependencies:\n- dependency-name: a\n...\n\nSigned-off-by: D <d@h>";
        assert_eq!(write(&[text], true), "Bump a\n\nBumps a.\n\nSigned-off-by: D <d@h>\n");
    }

    #[test]
    fn no_text_reaches_the_trailers() {
        let pieces = [
            "\n",
            "\n\n",
            "\r",
            "\0",
            " ",
            "\u{202E}",
            "\u{85}",
            "Change-Id: I2",
            "Change-",
            "Id:",
            "Link: g/id/I2",
            "a",
            "Reviewed-by: B <b@h>",
            "Signed-off-by: A <a@h>",
            "<b@h>",
            "Imported-Commit: ffff",
            "<!--",
            "-->",
            "```",
            "<details>",
            "</details>",
            "---",
            "Draft:",
            "é",
        ];
        let mut random = fastrand::Rng::with_seed(16);
        for _ in 0..5000 {
            let mut text =
                |most| (0..random.usize(..most)).map(|_| *random.choice(&pieces).unwrap()).collect::<String>();
            assert_harmless(&text(4), &text(14));
        }
    }
}
