//! Outside text for a Gerrit comment, which is rendered as CommonMark.

use url::Url;

use crate::text::{excerpt, one_line};

/// A code span: nothing inside one is markup, and unlike backslashes it reads well in mail and in old Gerrits.
pub fn code(text: &str) -> String {
    let text = excerpt(&one_line(text), 400).replace('`', "'");
    format!("`{}`", if text.trim().is_empty() { "-" } else { &text })
}

/// A web address that can stand bare. Anything else is dropped.
pub fn link(text: &str) -> Option<String> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https") && text.len() < 1000)?;
    let (origin, rest) = (url.origin().ascii_serialization(), &url[url::Position::BeforePath..]);
    let escape =
        |byte: u8| if b"()[]<>`*\\!|~@".contains(&byte) { format!("%{byte:02X}") } else { char::from(byte).into() };
    Some(origin + &rest.bytes().map(escape).collect::<String>())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn outside_text_cannot_become_markup() {
        assert_eq!(code("a` [x](y)\n# b"), "`a' [x](y)\\n# b`");
        assert_eq!(code(" "), "`-`");
        assert_eq!(link("https://u:p@h.example/a_b/[x](y) z").unwrap(), "https://h.example/a_b/%5Bx%5D%28y%29%20z");
        assert_eq!(link("javascript:alert(1)"), None);
    }
}
