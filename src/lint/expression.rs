//! What the `${{ … }}` expressions in a text can put into it.
//!
//! ```text
//! either  = both {"||" both}
//! both    = operand {("&&" | comparison) operand}
//! operand = {"!"} (string | "(" either ")" | name "(" either {"," either} ")" | name) {"." name | "[" either "]"}
//! ```
//!
//! Faulty syntax yields what could be read; reporting it is the job of actionlint.

use super::values::Values;
use crate::domain::inputs::NINE;

pub const OPENING: &str = "${{";
/// Brackets deeper than this are not read. GitHub allows 50.
const MAX_DEPTH: usize = 64;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Piece {
    Text(String),
    /// An input of the run, in upper case.
    Input(String),
    /// Any other value, such as `github.workflow`, in lower case.
    Context(String),
}

impl Piece {
    pub fn as_str(&self) -> &str {
        let (Self::Text(text) | Self::Input(text) | Self::Context(text)) = self;
        text
    }

    pub fn is_input(&self, names: &[&str]) -> bool {
        matches!(self, Self::Input(name) if names.contains(&name.as_str()))
    }

    pub fn is_context(&self, paths: &[&str]) -> bool {
        matches!(self, Self::Context(path) if paths.contains(&path.as_str()))
    }

    /// Whether a step, a job or a setting supplies the value, so that it could be anything.
    pub fn is_computed(&self) -> bool {
        matches!(self, Self::Context(path) if !path.starts_with("github."))
    }
}

/// The text and the values in it, in order.
pub fn pieces(text: &str, values: &Values) -> Vec<Piece> {
    let (mut pieces, mut rest) = (Vec::new(), text);
    while let Some((before, inside)) = rest.split_once(OPENING) {
        let mut reader = Reader { rest: inside, values };
        pieces.extend(literal(before));
        pieces.extend(reader.either(0));
        rest = reader.rest.split_once("}}").map_or("", |(_, after)| after);
    }
    pieces.extend(literal(rest));
    pieces
}

/// The pieces of one expression, from the text after its opening.
pub fn opened(inside: &str, values: &Values) -> Vec<Piece> {
    Reader { rest: inside, values }.either(0)
}

fn literal(text: &str) -> Option<Piece> {
    (!text.is_empty()).then(|| Piece::Text(text.to_owned()))
}

struct Reader<'a> {
    rest: &'a str,
    values: &'a Values,
}

impl<'a> Reader<'a> {
    fn eat(&mut self, token: &str) -> bool {
        self.rest = self.rest.trim_start();
        self.rest.strip_prefix(token).map(|rest| self.rest = rest).is_some()
    }

    fn either(&mut self, depth: usize) -> Vec<Piece> {
        if depth > MAX_DEPTH {
            self.rest = "";
        }
        let (mut pieces, mut settled) = (Vec::new(), false);
        loop {
            let (choice, conditional) = self.both(depth);
            if !settled {
                // The nine are never empty, so what follows one of them is for runs by hand.
                settled = !conditional && matches!(&choice[..], [only] if only.is_input(&NINE));
                pieces.extend(choice);
            }
            if !self.eat("||") {
                return pieces;
            }
        }
    }

    /// The pieces of the last operand, and whether others guard it. A comparison yields none: it is true or false.
    fn both(&mut self, depth: usize) -> (Vec<Piece>, bool) {
        let (mut pieces, mut conditional) = (self.operand(depth), false);
        loop {
            if self.eat("&&") {
                (pieces, conditional) = (self.operand(depth), true);
            } else if ["==", "!=", "<=", ">=", "<", ">"].iter().any(|comparison| self.eat(comparison)) {
                self.operand(depth);
                pieces.clear();
            } else {
                return (pieces, conditional);
            }
        }
    }

    fn operand(&mut self, depth: usize) -> Vec<Piece> {
        let mut negated = false;
        while self.eat("!") {
            negated = true;
        }
        let pieces = if self.eat("'") {
            self.string().into_iter().collect()
        } else if self.eat("(") {
            let inner = self.arguments(depth).concat();
            self.path(String::new(), depth);
            inner
        } else {
            self.named(depth)
        };
        if negated { Vec::new() } else { pieces }
    }

    fn string(&mut self) -> Option<Piece> {
        let mut text = String::new();
        loop {
            let (part, rest) = self.rest.split_once('\'').unwrap_or((self.rest, ""));
            text.push_str(part);
            self.rest = rest.strip_prefix('\'').unwrap_or(rest);
            if !rest.starts_with('\'') {
                return literal(&text);
            }
            text.push('\'');
        }
    }

    fn name(&mut self) -> &'a str {
        let is_part = |c: char| c.is_alphanumeric() || matches!(c, '_' | '-' | '*');
        let name;
        (name, self.rest) = self.rest.split_at(self.rest.find(|c| !is_part(c)).unwrap_or(self.rest.len()));
        name
    }

    fn named(&mut self, depth: usize) -> Vec<Piece> {
        let name = self.name().to_lowercase();
        if !name.is_empty() && self.eat("(") {
            let arguments = self.arguments(depth);
            self.path(String::new(), depth);
            return call(&name, arguments);
        }
        let path = self.path(name, depth);
        if path.starts_with(char::is_alphabetic) && !["true", "false", "null"].contains(&path.as_str()) {
            self.values.look_up(path)
        } else {
            literal(&path).into_iter().collect()
        }
    }

    fn path(&mut self, mut path: String, depth: usize) -> String {
        loop {
            let part = if self.eat(".") {
                self.name().to_lowercase()
            } else if self.eat("[") {
                let index = self.either(depth + 1);
                self.eat("]");
                if let [Piece::Text(key)] = &index[..] { key.to_lowercase() } else { "?".to_owned() }
            } else {
                return path;
            };
            path.extend([".", &part]);
        }
    }

    fn arguments(&mut self, depth: usize) -> Vec<Vec<Piece>> {
        let mut arguments = vec![self.either(depth + 1)];
        while self.eat(",") {
            arguments.push(self.either(depth + 1));
        }
        self.eat(")");
        arguments
    }
}

fn call(function: &str, mut arguments: Vec<Vec<Piece>>) -> Vec<Piece> {
    match (function, &mut arguments[..]) {
        ("contains" | "startswith" | "endswith" | "hashfiles", _) => Vec::new(),
        ("format", [pattern, values @ ..]) if matches!(pattern[..], [Piece::Text(_)]) => {
            let Some(Piece::Text(pattern)) = pattern.pop() else { return Vec::new() };
            format(&pattern, values)
        }
        _ => arguments.into_iter().flatten().collect(),
    }
}

/// Each value goes in once, so that nested calls cannot multiply it.
fn format(pattern: &str, values: &mut [Vec<Piece>]) -> Vec<Piece> {
    let mut parts = pattern.split('{');
    let mut pieces: Vec<Piece> = parts.next().and_then(literal).into_iter().collect();
    for part in parts {
        let (number, text) = part.split_once('}').unwrap_or(("", part));
        if let Some(value) = number.parse().ok().and_then(|number: usize| values.get_mut(number)) {
            pieces.append(value);
        }
        pieces.extend(literal(text));
    }
    pieces
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_can_reach_the_text_is_kept() {
        for (text, expected) in [
            ("a ${{inputs.x}}/${{ GitHub.Event.Inputs['y'] }}", "a <X>/<Y>"),
            ("${{ inputs.GERRIT_BRANCH || github.run_id }}", "<GERRIT_BRANCH>"),
            ("${{ inputs.x && inputs.GERRIT_BRANCH || github.run_id }}", "<GERRIT_BRANCH>[github.run_id]"),
            ("${{ inputs.x == 'it''s }}' && 'a' || 1.5 }}!", "a1.5!"),
            ("${{ !inputs.x }}${{ contains(inputs.x, 'a') }}${{ (inputs.x != '') }}", ""),
            ("${{ format('{1}/{0}.', inputs.x, toJSON(inputs)) }}", "[inputs]/<X>."),
            ("${{ fromJSON(inputs.x).a[0] }} ${{ (", "<X> "),
        ] {
            let shown = pieces(text, &Values::default()).into_iter().map(|piece| match piece {
                Piece::Text(text) => text,
                Piece::Input(name) => format!("<{name}>"),
                Piece::Context(path) => format!("[{path}]"),
            });
            assert_eq!(shown.collect::<String>(), expected, "{text}");
        }
    }
}
