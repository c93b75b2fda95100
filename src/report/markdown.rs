//! Outside text for a comment in Gerrit or on a platform, which is rendered as CommonMark.

use url::Url;

use crate::text::{excerpt, one_line};

/// A code span: nothing inside one is markup, and unlike backslashes it reads well in mail and in old Gerrits.
pub fn code(text: &str) -> String {
    let text = excerpt(&one_line(text), 400).replace('`', "'");
    format!("`{}`", if text.trim().is_empty() { "-" } else { &text })
}

/// Text in which a platform finds no mention, reference, address, quick action or `[skip ci]`, even outside a code
/// span. A zero-width space breaks each of them up.
pub fn inert(text: &str) -> String {
    const BREAK: char = '\u{200B}';
    let mut safe = String::with_capacity(text.len());
    for letter in text.chars() {
        if letter == '/' {
            safe.push(BREAK);
        }
        safe.push(letter);
        let is_github_reference = ["gh-", "gH-", "Gh-", "GH-"].iter().any(|prefix| safe.ends_with(prefix));
        if "@#!&~%$[<".contains(letter) || is_github_reference {
            safe.push(BREAK);
        }
    }
    safe
}

/// A web address that can stand bare. Anything else is dropped.
pub fn link(text: &str) -> Option<String> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https") && text.len() < 1000)?;
    let (origin, rest) = (url.origin().ascii_serialization(), &url[url::Position::BeforePath..]);
    let escape =
        |byte: u8| if b"()[]<>`*\\!|~@".contains(&byte) { format!("%{byte:02X}") } else { char::from(byte).into() };
    Some(origin + &rest.bytes().map(escape).collect::<String>())
}

/// Our messages name files of the server, and a change's readers see only the names of those.
/// A path runs from a slash that begins a word to the last slash before the next mark; a folder's name may hold blanks.
pub fn without_folders(text: &str) -> String {
    let (mut kept, mut rest) = (String::new(), text);
    let begins_word = |text: &str, at: usize| at == 0 || text[..at].ends_with([' ', '(', '`', '"']);
    while let Some((start, _)) = rest.match_indices('/').find(|(at, _)| begins_word(rest, *at)) {
        let length = rest[start..].find([':', ';', ',', ')', '`', '"']).unwrap_or(rest.len() - start);
        let name = rest[start..start + length].rsplit('/').next().unwrap_or_default();
        kept.extend([&rest[..start], name]);
        rest = &rest[start + length..];
    }
    kept + rest
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn server_paths_lose_their_folders_and_nothing_else_changes() {
        assert_eq!(
            without_folders("/home/my gerrit/g.ini:4: bad; see (/srv/x/y.config:2)"),
            "g.ini:4: bad; see (y.config:2)"
        );
        let plain = "github.com/acme/x lacks refs/changes/01/1/1 at https://h.example/a/b";
        assert_eq!(without_folders(plain), plain);
    }

    #[test]
    fn outside_text_cannot_become_markup() {
        assert_eq!(code("a` [x](y)\n# b"), "`a' [x](y)\\n# b`");
        assert_eq!(code(" "), "`-`");
        assert_eq!(link("https://u:p@h.example/a_b/[x](y) z").unwrap(), "https://h.example/a_b/%5Bx%5D%28y%29%20z");
        assert_eq!(link("javascript:alert(1)"), None);
    }
}
