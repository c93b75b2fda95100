//! Cutting a stream of bytes into messages, in bounded memory.

use super::MAX_MESSAGE_BYTES;

#[derive(Default)]
pub struct Lines {
    unfinished: Vec<u8>,
}

impl Lines {
    /// The lines that these bytes complete, without the blank ones. An oversized one is cut just past the limit.
    pub fn push(&mut self, bytes: &[u8]) -> Vec<Vec<u8>> {
        let mut lines = Vec::new();
        for piece in bytes.split_inclusive(|byte| *byte == b'\n') {
            let text = piece.strip_suffix(b"\n").unwrap_or(piece);
            let room = MAX_MESSAGE_BYTES + 1 - self.unfinished.len();
            self.unfinished.extend(&text[..text.len().min(room)]);
            if text.len() < piece.len() {
                lines.push(std::mem::take(&mut self.unfinished));
            }
        }
        lines.retain(|line| line.len() > MAX_MESSAGE_BYTES || !line.trim_ascii().is_empty());
        lines
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_are_the_same_wherever_the_stream_is_cut() {
        let stream = [b"one\n\r\n", &[b'x'; MAX_MESSAGE_BYTES + 9][..], b"\n\ntwo\r\nunfinished"].concat();
        for size in [3, 4096, MAX_MESSAGE_BYTES + 7, stream.len()] {
            let mut lines = Lines::default();
            let lengths: Vec<_> = stream.chunks(size).flat_map(|bytes| lines.push(bytes)).map(|it| it.len()).collect();
            assert_eq!(lengths, [3, MAX_MESSAGE_BYTES + 1, 4]);
        }
    }
}
