//! Events as people save them: in any encoding, with any line ends, one a line or indented as `jq` prints them.
//!
//! The input may never end, so it is taken a piece at a time and in bounded memory.

use super::MAX_MESSAGE_BYTES;
use super::lines::Lines;
use crate::text::{self, Encoding};

/// Enough to tell the encoding by.
const FIRST_BYTES: usize = 4;

#[derive(Default)]
pub struct SavedEvents {
    encoding: Option<Encoding>,
    /// The start of a letter, or too little to tell the encoding by.
    undecoded: Vec<u8>,
    lines: Lines,
    /// A message that began with a bracket on a line of its own.
    indented: Option<Vec<u8>>,
}

impl SavedEvents {
    /// The messages that these bytes complete, in UTF-8. An oversized one is cut just past the limit.
    pub fn push(&mut self, bytes: &[u8]) -> Vec<Vec<u8>> {
        self.undecoded.extend(bytes);
        if self.encoding.is_none() && self.undecoded.len() < FIRST_BYTES {
            return Vec::new();
        }
        let encoding = *self.encoding.get_or_insert_with(|| Encoding::of(&self.undecoded));
        let whole: Vec<u8> = self.undecoded.drain(..encoding.whole_letters(&self.undecoded)).collect();
        // A narrow line's encoding is known only at its end.
        self.split(if encoding == Encoding::Narrow { whole } else { encoding.decode(&whole).into_bytes() })
    }

    /// What is left when the input ends.
    pub fn finish(mut self) -> Vec<Vec<u8>> {
        let mut rest = std::mem::take(&mut self.undecoded);
        rest.push(b'\n');
        let mut messages = self.split(rest);
        messages.extend(self.indented);
        messages
    }

    fn split(&mut self, mut bytes: Vec<u8>) -> Vec<Vec<u8>> {
        bytes.iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
        let mut messages = Vec::new();
        for line in self.lines.push(&bytes) {
            let line = if line.len() > MAX_MESSAGE_BYTES { line } else { text::decode(&line).into_bytes() };
            self.take_line(line, &mut messages);
        }
        messages
    }

    fn take_line(&mut self, mut line: Vec<u8>, messages: &mut Vec<Vec<u8>>) {
        line.truncate(MAX_MESSAGE_BYTES + 1);
        let is_last = matches!(line.trim_ascii_end(), b"}" | b"]");
        if let Some(message) = &mut self.indented
            && (is_last || line.first().is_some_and(u8::is_ascii_whitespace))
        {
            message.extend(line);
            message.truncate(MAX_MESSAGE_BYTES + 1);
            messages.extend(self.indented.take_if(|_| is_last));
            return;
        }
        // One that is never closed harms no neighbour.
        messages.extend(self.indented.take());
        match line.trim_ascii() {
            b"{" | b"[" => self.indented = Some(line),
            b"" if line.len() <= MAX_MESSAGE_BYTES => {}
            _ => messages.push(line),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    #[test]
    fn every_saved_form_gives_the_same_events_wherever_it_is_cut() {
        let mut random = fastrand::Rng::with_seed(5);
        for _ in 0..500 {
            let form = random.usize(..6);
            let comment = if form == 0 { "é\r\n}" } else { "é😀\r\n}" };
            let events: Vec<_> =
                (0..3).map(|number| json!({"change": {"number": number}, "comment": comment})).collect();
            let mut saved = String::from(if form > 0 && random.bool() { "\u{FEFF}" } else { "" });
            for event in &events {
                saved += &if random.bool() { format!("{event:#}") } else { event.to_string() };
                saved += random.choice(["\n", "\n\n", " \n"]).unwrap();
            }
            let saved = saved.trim_end().to_owned() + random.choice(["", "\n", "\n\u{1A}"]).unwrap();
            let saved = saved.replace('\n', random.choice(["\n", "\r\n", "\r"]).unwrap());
            let bytes: Vec<u8> = match form {
                0 => saved.chars().map(|letter| u8::try_from(letter).unwrap()).collect(),
                1 => saved.into(),
                2 => saved.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                3 => saved.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                4 => saved.chars().flat_map(|letter| u32::from(letter).to_le_bytes()).collect(),
                _ => saved.chars().flat_map(|letter| u32::from(letter).to_be_bytes()).collect(),
            };
            let mut reader = SavedEvents::default();
            let mut messages: Vec<_> = bytes.chunks(random.usize(1..40)).flat_map(|piece| reader.push(piece)).collect();
            messages.extend(reader.finish());
            let read: Vec<Value> = messages.iter().map(|message| serde_json::from_slice(message).unwrap()).collect();
            assert_eq!(read, events);
        }
    }
}
