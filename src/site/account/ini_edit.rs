//! Setting one key of an ini file, with every other byte left as it was saved.

use std::ops::Range;
use std::path::Path;

use crate::config::ini::{Entry, Ini, QUOTES};
use crate::problem::Problem;
use crate::text;

const LF: u32 = 0x0A;
const CR: u32 = 0x0D;
/// DOS editors end a file with this.
const CTRL_Z: u32 = 0x1A;
const BYTE_ORDER_MARK: u32 = 0xFEFF;

/// How a file stores its code units. One byte serves UTF-8 and every code page, since we write only ASCII.
#[derive(Clone, Copy)]
struct Encoding {
    width: usize,
    is_big_endian: bool,
}

impl Encoding {
    fn of(bytes: &[u8]) -> Self {
        let wide =
            [(4, false), (4, true), (2, false), (2, true)].map(|(width, is_big_endian)| Self { width, is_big_endian });
        let fits = |encoding: &Self| matches!(encoding.units(bytes).next(), Some(1..=0xFF | BYTE_ORDER_MARK));
        wide.into_iter().find(fits).unwrap_or(Self { width: 1, is_big_endian: false })
    }

    fn units(self, bytes: &[u8]) -> impl Iterator<Item = u32> {
        let push = |unit: u32, byte: &u8| unit << 8 | u32::from(*byte);
        bytes
            .chunks_exact(self.width)
            .map(move |chunk| if self.is_big_endian { chunk.iter().fold(0, push) } else { chunk.iter().rfold(0, push) })
    }

    fn bytes(self, units: &[u32]) -> Vec<u8> {
        let encode = |unit: &u32| {
            if self.is_big_endian {
                unit.to_be_bytes()[4 - self.width..].to_vec()
            } else {
                unit.to_le_bytes()[..self.width].to_vec()
            }
        };
        units.iter().flat_map(encode).collect()
    }
}

/// `value` is ASCII, and needs no quotes. `file` is for messages.
pub fn set(bytes: &[u8], file: &Path, section: &str, key: &str, value: &str) -> Result<Vec<u8>, Problem> {
    let encoding = Encoding::of(bytes);
    let mut units: Vec<u32> = encoding.units(bytes).collect();
    let ini = Ini::parse(&text::decode(bytes), file)?;
    let (lines, newline) = lines(&units);
    let setting = ascii(format!("{key} = {value}").trim_end());
    let mut sections = ini.sections.iter().rev().filter(|it| it.name == section);
    let line = |number: usize| lines.get(number - 1).cloned().unwrap_or_default();

    let (range, replacement) = if let Some(entry) = sections.clone().find_map(|section| section.get(key)) {
        (setting_in(&units, line(entry.place.line)), setting)
    } else if let Some(section) = sections.next() {
        let end = line(section.place.line).end;
        (end..end, [newline, setting].concat())
    } else {
        let end = units.iter().rposition(|unit| *unit != CTRL_Z).map_or(0, |last| last + 1);
        (end..end, [&newline[..], &ascii(&format!("[{section}]")), &newline, &setting, &newline].concat())
    };
    units.splice(range, replacement);

    let edited = encoding.bytes(&units);
    if Ini::parse(&text::decode(&edited), file)?.get(section, key).map(Entry::text).as_deref() == Some(value) {
        return Ok(edited);
    }
    Err(Problem::usage(
        format!("`{key}` under [{section}] in {} is written in a way that cannot be edited safely", file.display()),
        "remove it, with any indented lines below it, then run this again",
    ))
}

fn ascii(text: &str) -> Vec<u32> {
    text.bytes().map(u32::from).collect()
}

/// Each line without its ending, counted as [`text::decode`] does, and the file's first line ending.
fn lines(units: &[u32]) -> (Vec<Range<usize>>, Vec<u32>) {
    let endings: [&[u32]; 4] = [&[CR, CR, LF], &[CR, LF], &[CR], &[LF]];
    let (mut lines, mut newline, mut start, mut at) = (Vec::new(), None, 0, 0);
    while at < units.len() && units[at..] != [CTRL_Z] {
        if let Some(ending) = endings.into_iter().find(|ending| units[at..].starts_with(ending)) {
            lines.push(start..at);
            newline.get_or_insert(ending);
            at += ending.len();
            start = at;
        } else {
            at += 1;
        }
    }
    lines.push(start..at);
    (lines, newline.unwrap_or(&[LF]).to_vec())
}

/// The part of a line between its indentation and its comment.
fn setting_in(units: &[u32], line: Range<usize>) -> Range<usize> {
    let letter = |at: usize| char::from_u32(units[at]).unwrap_or_default();
    let is_blank = |at: usize| matches!(letter(at), ' ' | '\t');
    let start = line.clone().find(|at| !is_blank(*at)).unwrap_or(line.start);
    // Inside quotes, what looks like a comment is part of a password.
    let mut is_quoted = false;
    let comment = (start + 1..line.end.saturating_sub(1)).find(|&at| {
        is_quoted ^= QUOTES.contains(&letter(at));
        !is_quoted && matches!(letter(at), '#' | ';') && is_blank(at - 1) && is_blank(at + 1)
    });
    start..comment.map_or(line.end, |at| at - 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_vote(bytes: &[u8]) -> Result<Vec<u8>, Problem> {
        set(bytes, Path::new("g.ini"), "report", "vote", "V")
    }

    #[test]
    fn only_the_setting_changes() {
        for (before, after) in [
            ("", "\n[report]\nvote = V\n"),
            ("[a]\r\nb = c", "[a]\r\nb = c\r\n[report]\r\nvote = V\r\n"),
            ("[a]\r\n\u{1A}", "[a]\r\n\r\n[report]\r\nvote = V\r\n\u{1A}"),
            ("[Report] ; é\r;vote = X\r", "[Report] ; é\rvote = V\r;vote = X\r"),
            ("[report]", "[report]\nvote = V"),
            ("[report]\nvote = A\n[report]\n\tVOTE: B ; why\n", "[report]\nvote = A\n[report]\n\tvote = V ; why\n"),
            ("[report]\r\r\nvote = 'a # b' # c\r\r\n", "[report]\r\r\nvote = V # c\r\r\n"),
            ("[DEFAULT]\nvote = A\n[report]\n", "[DEFAULT]\nvote = A\n[report]\nvote = V\n"),
        ] {
            assert_eq!(with_vote(before.as_bytes()).unwrap(), after.as_bytes(), "{before:?}");
        }
    }

    #[test]
    fn every_encoding_stays() {
        let encoders: [fn(&str) -> Vec<u8>; 6] = [
            |text| format!("\u{FEFF}{text}").into(),
            |text| text.chars().map(|letter| u8::try_from(letter).unwrap()).collect(),
            |text| format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
            |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            |text| format!("\u{FEFF}{text}").chars().flat_map(|letter| u32::from(letter).to_le_bytes()).collect(),
            |text| text.chars().flat_map(|letter| u32::from(letter).to_be_bytes()).collect(),
        ];
        for encode in encoders {
            let edited = with_vote(&encode("# é\r\n[report]\r\nvote = ; ü\r\n")).unwrap();
            assert_eq!(edited, encode("# é\r\n[report]\r\nvote = V ; ü\r\n"));
        }
    }

    #[test]
    fn a_value_on_several_lines_is_refused() {
        assert!(with_vote(b"[report]\nvote =\n  Old\n").unwrap_err().message.contains("cannot be edited safely"));
    }
}
