//! Regular expressions as Java and Python spell them, rewritten for Rust's engines.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    Java,
    Python,
}

/// Java's `\p{…}` classes that cover ASCII only, where Rust's cover Unicode or do not exist.
const POSIX_CLASSES: [&str; 13] = [
    "Alnum", "Alpha", "ASCII", "Blank", "Cntrl", "Digit", "Graph", "Lower", "Print", "Punct", "Space", "Upper",
    "XDigit",
];

/// What came last inside `[…]`, which decides whether a `-` makes a range.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Last {
    Opening,
    Letter,
    RangeMark,
    Set,
}

impl Dialect {
    pub fn translate(self, mut rest: &str) -> String {
        let (mut done, mut depth, mut last) = (String::new(), 0_usize, Last::Set);
        while let Some(letter) = take_letter(&mut rest) {
            let after_letter = if last == Last::RangeMark { Last::Set } else { Last::Letter };
            last = match letter {
                '\\' => {
                    let is_set = rest.starts_with(['d', 'D', 'w', 'W', 's', 'S', 'h', 'H', 'p', 'P']);
                    done.push_str(&self.escape(&mut rest));
                    if is_set { Last::Set } else { after_letter }
                }
                '[' if depth == 0 || self == Self::Java => {
                    depth += 1;
                    done.push_str(if take(&mut rest, "^") { "[^" } else { "[" });
                    Last::Opening
                }
                _ if depth == 0 => {
                    done.push(letter);
                    Last::Set
                }
                ']' if last != Last::Opening => {
                    depth -= 1;
                    done.push(']');
                    Last::Set
                }
                '-' if last == Last::Letter
                    && !rest.starts_with(']')
                    && !(self == Self::Java && rest.starts_with('[')) =>
                {
                    done.push('-');
                    Last::RangeMark
                }
                '&' if self == Self::Java && take(&mut rest, "&") => {
                    done.push_str("&&");
                    Last::Set
                }
                // Rust gives `--`, `~~`, `&&` and `[` a meaning here.
                _ => {
                    done.push_str(&literal(letter));
                    after_letter
                }
            };
        }
        done
    }

    /// Takes what follows a backslash.
    fn escape(self, rest: &mut &str) -> String {
        let Some(letter) = take_letter(rest) else { return "\\".into() };
        let not = if letter.is_ascii_uppercase() { "^" } else { "" };
        let ascii = |class: &str| format!("[[:{not}{}:]]", class.to_lowercase());
        match (letter, self) {
            ('Q', _) => {
                let (quoted, after) = rest.split_once("\\E").unwrap_or((rest, ""));
                *rest = after;
                quoted.chars().map(literal).collect()
            }
            ('p' | 'P', _) => match POSIX_CLASSES.iter().find(|class| take(rest, &format!("{{{class}}}"))) {
                Some(class) => ascii(class),
                None => format!("\\{letter}"),
            },
            ('d' | 'D', Self::Java) => ascii("digit"),
            ('s' | 'S', Self::Java) => ascii("space"),
            ('w' | 'W', Self::Java) => ascii("word"),
            ('h' | 'H', _) => format!("[{not}\\t\\p{{Zs}}]"),
            ('Z', _) => "\\z".into(),
            _ if letter.is_ascii_alphanumeric() => format!("\\{letter}"),
            _ => literal(letter),
        }
    }
}

fn literal(letter: char) -> String {
    if letter.is_ascii_punctuation() || letter == ' ' { format!("\\x{:02X}", u32::from(letter)) } else { letter.into() }
}

fn take_letter(rest: &mut &str) -> Option<char> {
    let letter = rest.chars().next()?;
    *rest = &rest[letter.len_utf8()..];
    Some(letter)
}

fn take(rest: &mut &str, prefix: &str) -> bool {
    rest.strip_prefix(prefix).map(|after| *rest = after).is_some()
}

#[cfg(test)]
mod tests {
    use super::Dialect::{Java, Python};

    #[test]
    fn patterns_mean_what_they_mean_at_home() {
        for (dialect, pattern, yes, no) in [
            (Java, r"[\w-.]+", "a-b.c", "é"),
            (Java, r"[a-c-e]", "-", "d"),
            (Java, r"[+--]", ",", "a"),
            (Java, r"[a~~]", "~", "b"),
            (Java, r"[a-z&&[^b]]", "a", "b"),
            (Java, r"[]\Qa-c\E]", "]", "b"),
            (Java, r"\p{Punct}\P{Lower}\p{L}", "+éé", "+aa"),
            (Java, r"\h\<\_", "\t<_", "a<_"),
            (Python, r"[[]ci]", "[ci]", "c"),
            (Python, r"[a&&b]", "&", "c"),
            (Python, r"\w\Z", "é", "-"),
        ] {
            let regex = fancy_regex::Regex::new(&format!("^{}$", dialect.translate(pattern))).unwrap();
            assert!(regex.is_match(yes).unwrap() && !regex.is_match(no).unwrap(), "{pattern}");
        }
    }
}
