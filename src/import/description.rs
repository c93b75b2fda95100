//! From a pull request's title and description to text that is fit for a commit message.

use crate::text::unix_lines;

/// Of a title with its description, or of one commit's message. GitHub's own limit is 65,536 characters.
pub const MAX_TEXT_BYTES: usize = 256 << 10;

/// Lines that bots write for whoever reads the pull request, by how they begin.
const BOT_LINES: [&str; 6] = [
    "[//]: #",
    "[![",
    "<br",
    "Dependabot will resolve any conflicts",
    "You can trigger a rebase of this PR",
    "You can disable automated security fix PRs",
];
/// How GitLab marks a draft.
const DRAFT_PREFIXES: [&str; 3] = ["draft:", "[draft]", "(draft)"];

/// The title as the subject, and the description without comments, folded parts and badges. Code stays as it is.
/// `None` past [`MAX_TEXT_BYTES`].
pub fn as_message(title: &str, description: &str) -> Option<String> {
    if title.len() + description.len() > MAX_TEXT_BYTES {
        return None;
    }
    let (mut filter, mut lines) = (Filter::default(), Vec::new());
    for line in unix_lines(description).lines() {
        lines.extend(filter.keep(line));
    }
    while lines.pop_if(|last| matches!(last.trim(), "" | "---")).is_some() {}
    Some(tidy(&format!("{}\n\n{}", subject(title), lines.join("\n"))))
}

fn subject(title: &str) -> String {
    let title = title.split_whitespace().collect::<Vec<_>>().join(" ");
    let starts = |prefix: &&str| title.get(..prefix.len()).is_some_and(|start| start.eq_ignore_ascii_case(prefix));
    title[DRAFT_PREFIXES.into_iter().find(starts).map_or(0, str::len)..].trim().to_owned()
}

/// Without control and direction characters, blanks at the ends of lines, or several empty lines in a row.
pub fn tidy(text: &str) -> String {
    let is_hidden = |letter: char| {
        (letter.is_control() && letter != '\t')
            || matches!(letter, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}' | '\u{FEFF}')
    };
    let mut lines: Vec<String> = Vec::new();
    for line in unix_lines(text).lines() {
        let line = line.replace(is_hidden, "").trim_end().to_owned();
        if !line.is_empty() || lines.last().is_some_and(|last| !last.is_empty()) {
            lines.push(line);
        }
    }
    lines.join("\n").trim_end().to_owned()
}

#[derive(Default)]
struct Filter {
    in_code: bool,
    in_comment: bool,
    /// Dependabot puts this in while it rebases, and takes it out again.
    in_notice: bool,
    open_details: usize,
}

impl Filter {
    /// What is left of the next line.
    fn keep(&mut self, line: &str) -> Option<String> {
        let start = line.trim_start();
        if self.in_notice || start == "[//]: # (dependabot-start)" {
            self.in_notice = start != "[//]: # (dependabot-end)";
            return None;
        }
        if !self.in_code && !self.in_comment && (self.open_details > 0 || start.starts_with("<details")) {
            let opened = self.open_details + line.matches("<details").count();
            self.open_details = opened.saturating_sub(line.matches("</details>").count());
            return None;
        }
        if !self.in_comment && (start.starts_with("```") || start.starts_with("~~~")) {
            self.in_code = !self.in_code;
        }
        if self.in_code {
            return Some(line.to_owned());
        }
        let visible = self.without_comments(line);
        let was_all_comment = visible.trim().is_empty() && !start.is_empty();
        let is_for_readers = BOT_LINES.iter().any(|words| start.starts_with(words));
        (!was_all_comment && !is_for_readers).then_some(visible)
    }

    fn without_comments(&mut self, mut rest: &str) -> String {
        let mut visible = String::new();
        loop {
            let parts = rest.split_once(if self.in_comment { "-->" } else { "<!--" });
            if !self.in_comment {
                visible.push_str(parts.map_or(rest, |(before, _)| before));
            }
            let Some((_, after)) = parts else { return visible };
            (rest, self.in_comment) = (after, !self.in_comment);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bots_description_keeps_only_what_it_says() {
        let description = "[//]: # (dependabot-start)\r\nIt is rebasing\r\n[//]: # (dependabot-end)\r\n\r\n\
            Bumps [left-pad](https://h.example/l) from 1.0 to 1.1.\r\n<details>\r\n<summary>Notes</summary>\r\n\
            <details><p>Inner</p></details>\r\n```\r\n</details>\r\n<br />\r\n\r\n[![Score](https://h.example/b)](x)\r\n\r\n\
            Dependabot will resolve any conflicts in time.\r\n\r\n---\r\n\r\n<details>\r\nCommands\r\n</details>";
        assert_eq!(
            as_message("Bump left-pad", description).unwrap(),
            "Bump left-pad\n\nBumps [left-pad](https://h.example/l) from 1.0 to 1.1."
        );
    }

    #[test]
    fn a_templates_comments_go_and_code_stays() {
        let description = "<!-- Say\nwhy -->\nUse Vec<T>.<!-- x --> Yes.\n\n\n```html\n<!-- kept -->\n<details>\n```";
        assert_eq!(
            as_message("Draft: fix:  a\nb\u{1b}", description).unwrap(),
            "fix: a b\n\nUse Vec<T>. Yes.\n\n```html\n<!-- kept -->\n<details>\n```"
        );
    }

    #[test]
    fn a_long_title_stays_whole_and_too_much_text_is_refused() {
        let title = format!("chore(deps): {}", "word ".repeat(40).trim());
        assert_eq!(as_message(&title, ""), Some(title));
        assert_eq!(as_message("a", &"x".repeat(MAX_TEXT_BYTES)), None);
    }
}
