//! The words of a review. A finding's text is the change author's to choose, so it only ever appears as code.

use crate::domain::finding::{Finding, Level};
use crate::secret::scrub;
use crate::text::{excerpt, one_line, unix_lines};

/// At four bytes each, these stay well under Gerrit's 16 KiB for a comment.
const MAX_MESSAGE_CHARS: usize = 2000;
const MAX_TITLE_CHARS: usize = 200;
/// How much of a text is looked at, for each character that is kept. Colour codes and masked secrets fall away.
const RAW_BYTES_PER_CHAR: usize = 8;
pub(super) const MAX_RAW_BYTES: usize = RAW_BYTES_PER_CHAR * MAX_MESSAGE_CHARS;

/// With short, printable text that holds no secret, and with lines that Gerrit accepts.
pub fn tidy(finding: Finding) -> Finding {
    // Tools write 0 for the whole file, and Gerrit's lines are Java's `int`.
    let is_line = |line: &u32| *line > 0 && i32::try_from(*line).is_ok();
    let line = finding.line.filter(is_line);
    let end_line = finding.end_line.filter(|end| is_line(end) && line.is_some_and(|line| line < *end));
    let title = finding.title.map(|title| printable(&title, MAX_TITLE_CHARS).replace('\n', " "));
    let title = title.filter(|title| !title.is_empty());
    let message = printable(&finding.message, MAX_MESSAGE_CHARS);
    let (title, message) = if message.is_empty() { (None, title.unwrap_or_default()) } else { (title, message) };
    Finding { line, end_line, title, message, ..finding }
}

fn printable(text: &str, most_chars: usize) -> String {
    let mut head = &text[..text.floor_char_boundary(RAW_BYTES_PER_CHAR * most_chars)];
    if head.len() < text.len() {
        // Half a secret would not be recognised.
        head = head.rsplit_once(char::is_whitespace).map_or(head, |(whole_words, _)| whole_words);
    }
    let lines: Vec<String> =
        unix_lines(head).lines().map(|line| one_line(without_colour(line).replace('\t', "    ").trim_end())).collect();
    excerpt(scrub(&lines.join("\n")).trim(), most_chars)
}

/// Without terminal escape sequences.
pub(super) fn without_colour(line: &str) -> String {
    anstream::adapter::strip_str(line).to_string()
}

/// The inline comment for a finding that [`super::select`] kept. It names no run, so a later attempt words it alike.
pub fn comment_text(finding: &Finding) -> String {
    let mut text = match finding.level {
        Level::Error => "Error",
        Level::Warning => "Warning",
        Level::Notice => "Notice",
    }
    .to_owned();
    if let Some(title) = &finding.title {
        text += &format!(" {}", code_span(title));
    }
    if let (Some(line), Some(end)) = (finding.line, finding.end_line) {
        text += &format!(" on lines {line} to {end}");
    }
    // A span wraps in Gerrit's narrow comment box, and a block does not.
    if finding.message.contains('\n') {
        format!("{text}:\n\n```\n{}\n```", inert_in_gerrit(&finding.message))
    } else {
        format!("{text}: {}", code_span(&finding.message))
    }
}

fn code_span(line: &str) -> String {
    let line = inert_in_gerrit(line);
    if line.contains('`') { format!("`` {line} ``") } else { format!("`{line}`") }
}

/// Gerrit's UI finds suggested edits and `@name@example.org` mentions in the raw text, even within code.
fn inert_in_gerrit(text: &str) -> String {
    let word = |word: &str| match word.strip_prefix('@') {
        Some(address) if address.contains('@') => format!("@\u{2060}{address}"),
        _ => word.to_owned(),
    };
    let text = text.replace("``", "''");
    text.split_inclusive(|letter: char| letter.is_whitespace() || letter == '\u{FEFF}').map(word).collect()
}

/// The review's message, which is all that the comment-added hook sees of it.
///
/// It holds no outside text. It is a quotation, which never triggers, because any word may be some site's keyword.
pub fn review_text(posted: usize, over_limit: usize, elsewhere: usize) -> String {
    let mut text = format!("> {posted} {} on this patch set.", if posted == 1 { "finding" } else { "findings" });
    if over_limit > 0 {
        text += &format!(" Not shown for lack of room: {over_limit}.");
    }
    if elsewhere > 0 {
        text += &format!(" In other files: {elsewhere}.");
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::event::comment::Comment;
    use crate::findings::example;

    #[test]
    fn a_comment_shows_level_title_and_text() {
        let finding = Finding { title: Some("E1".into()), end_line: Some(5), ..example("a", 3, "unused `x`") };
        assert_eq!(comment_text(&tidy(finding)), "Warning `E1` on lines 3 to 5: `` unused `x` ``");
        assert_eq!(comment_text(&tidy(example("a", 3, "\x1b[1ma\x1b[0m\r\n\tb"))), "Warning:\n\n```\na\n    b\n```");
    }

    #[test]
    fn lines_that_gerrit_would_refuse_mean_the_whole_file() {
        for line in [0, u32::MAX] {
            let finding = tidy(Finding { end_line: Some(4), ..example("a", line, "x") });
            assert_eq!((finding.line, finding.end_line), (None, None));
        }
    }

    #[test]
    fn no_text_leaves_its_code_or_mentions_anyone() {
        let token = format!("ghp_{}", "x".repeat(36));
        let long = "😀".repeat(1500);
        let mut pieces = vec!["`", "```", "~~~", "\n", "\r", " ", "\t", "\x1b[", "\u{202E}", "\u{2028}", &token, &long];
        pieces.extend(["recheck", "\ngha-run x\n", "@a@b.example", "[x](//y)", "```suggestion\n"]);
        let mention = regex::Regex::new(r"(^|\s)@[a-z]+@").unwrap();
        let mut random = fastrand::Rng::with_seed(17);
        for _ in 0..500 {
            let mut words = || (0..random.usize(..9)).map(|_| *random.choice(&pieces).unwrap()).collect::<String>();
            let finding = tidy(Finding { title: Some(words()), ..example("a", 1, &format!("x{}", words())) });
            let text = comment_text(&finding);
            let comment = Comment::parse(&text);
            assert_eq!((comment.command(), comment.prose().replace(' ', "")), (None, "Warning:".into()), "{text}");
            assert!(!mention.is_match(&text) && !text.contains("```suggestion") && !text.contains(&token), "{text}");
            assert!(text.len() < 16_384 && !text.contains(['\r', '\x1b', '\u{202E}']), "{text}");
            assert_eq!(tidy(finding.clone()), finding);
        }
    }

    #[test]
    fn the_review_says_nothing_that_could_be_a_keyword() {
        let comment = Comment::parse(&format!("Patch Set 1:\n\n{}", review_text(2, 3, 4)));
        assert_eq!((comment.command(), comment.prose()), (None, String::new()));
    }
}
