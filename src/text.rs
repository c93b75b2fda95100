//! Text at the edges: bytes in any encoding, and outside text made safe to show.

/// Windows-1252 from 0x80 to 0x9F, where Latin-1 has only control characters.
const WINDOWS_LETTERS: &str = "€\u{81}‚ƒ„…†‡ˆ‰Š‹Œ\u{8D}Ž\u{8F}\u{90}‘’“”•–—˜™š›œ\u{9D}žŸ";

/// Decodes UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, else Windows-1252, which includes Latin-1.
/// Every line ends in LF afterwards.
pub fn decode(bytes: &[u8]) -> String {
    let text = Encoding::of(bytes).decode(bytes);
    // DOS editors end a file with Ctrl-Z.
    let text = text.trim_start_matches('\u{FEFF}').trim_end_matches('\u{1A}');
    unix_lines(text)
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Encoding {
    /// UTF-8 or Windows-1252.
    Narrow,
    Utf16Le,
    Utf16Be,
    Utf32Le,
    Utf32Be,
}

impl Encoding {
    /// By a text's first four bytes.
    pub fn of(bytes: &[u8]) -> Self {
        match bytes {
            [0xFF, 0xFE, 0, 0, ..] | [1..=0xFF, 0, 0, 0, ..] => Self::Utf32Le,
            [0, 0, 0xFE, 0xFF, ..] | [0, 0, 0, 1..=0xFF, ..] => Self::Utf32Be,
            [0xFF, 0xFE, ..] | [1..=0xFF, 0, ..] => Self::Utf16Le,
            [0xFE, 0xFF, ..] | [0, 1..=0xFF, ..] => Self::Utf16Be,
            _ => Self::Narrow,
        }
    }

    pub fn decode(self, bytes: &[u8]) -> String {
        match self {
            Self::Narrow => narrow(bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(bytes)),
            Self::Utf16Le => utf16(bytes, u16::from_le_bytes),
            Self::Utf16Be => utf16(bytes, u16::from_be_bytes),
            Self::Utf32Le => utf32(bytes, u32::from_le_bytes),
            Self::Utf32Be => utf32(bytes, u32::from_be_bytes),
        }
    }

    /// How many of these bytes come before a wide letter that is cut off.
    pub fn whole_letters(self, bytes: &[u8]) -> usize {
        let pairs = bytes.len() / 2 * 2;
        match (self, &bytes[..pairs]) {
            (Self::Narrow, _) => bytes.len(),
            // The first half of a surrogate pair.
            (Self::Utf16Le, [.., 0xD8..=0xDB]) | (Self::Utf16Be, [.., 0xD8..=0xDB, _]) => pairs - 2,
            (Self::Utf16Le | Self::Utf16Be, _) => pairs,
            (Self::Utf32Le | Self::Utf32Be, _) => bytes.len() / 4 * 4,
        }
    }
}

pub fn unix_lines(text: &str) -> String {
    text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n")
}

pub fn utf8_or_latin1(bytes: &[u8]) -> String {
    match std::str::from_utf8(bytes) {
        Ok(text) => text.to_owned(),
        Err(_) => bytes.iter().copied().map(char::from).collect(),
    }
}

/// Line by line, because a file that two editors have touched can hold both encodings.
fn narrow(bytes: &[u8]) -> String {
    let windows = |&byte: &u8| {
        let own = (0x80..0xA0).contains(&byte).then(|| WINDOWS_LETTERS.chars().nth(usize::from(byte - 0x80)));
        own.flatten().unwrap_or(byte.into())
    };
    let mut text = String::with_capacity(bytes.len());
    for line in bytes.split_inclusive(|&byte| byte == b'\n') {
        match std::str::from_utf8(line) {
            Ok(line) => text.push_str(line),
            Err(_) => text.extend(line.iter().map(windows)),
        }
    }
    text
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> String {
    let units: Vec<u16> = bytes.as_chunks().0.iter().copied().map(unit).collect();
    String::from_utf16_lossy(&units)
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> String {
    let letter = |&chunk| char::from_u32(unit(chunk)).unwrap_or(char::REPLACEMENT_CHARACTER);
    bytes.as_chunks().0.iter().map(letter).collect()
}

/// Spells out control and direction characters, so that outside text can neither drive a terminal
/// nor forge a log line.
pub fn one_line(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for letter in text.chars() {
        if letter.is_control() || matches!(letter, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}') {
            shown.extend(letter.escape_default());
        } else {
            shown.push(letter);
        }
    }
    shown
}

/// At most `limit` characters, ending in `…` when cut.
pub fn excerpt(text: &str, limit: usize) -> String {
    if text.chars().nth(limit).is_none() {
        return text.to_owned();
    }
    text.chars().take(limit.saturating_sub(1)).chain(['…']).collect()
}

/// The known name that a mistyped one most resembles.
pub fn nearest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let name = excerpt(name, 100).to_lowercase();
    known.into_iter().min_by_key(|candidate| strsim::damerau_levenshtein(&name, &candidate.to_lowercase()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_gives_the_same_text() {
        let saved = "[é]\r\nkey = 1\r\n";
        let marked = format!("\u{FEFF}{saved}");
        let forms: [Vec<u8>; 7] = [
            saved.into(),
            marked.clone().into(),
            marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            saved.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked.chars().flat_map(|letter| u32::from(letter).to_le_bytes()).collect(),
            b"[\xE9]\rkey = 1\r".into(),
        ];
        for form in forms {
            assert_eq!(decode(&form), "[é]\nkey = 1\n", "{form:?}");
        }
    }

    #[test]
    fn control_characters_are_spelt_out() {
        assert_eq!(one_line("a\n\u{1b}[2Jé\u{202E}"), "a\\n\\u{1b}[2Jé\\u{202e}");
    }

    #[test]
    fn excerpts_count_characters() {
        assert_eq!(excerpt("ééé", 3), "ééé");
        assert_eq!(excerpt("éééé", 3), "éé…");
    }

    #[test]
    fn a_line_from_windows_leaves_the_others_alone() {
        assert_eq!(decode(b"\x93\xE9\x80\x9F\x94\n\xC3\xA9"), "“é€Ÿ”\né");
    }
}
