//! YAML as a tree that knows its lines.

mod parse;
mod tree;

use std::rc::Rc;

pub use parse::parse;

use super::{Finding, Name};

fn invalid(line: usize, message: impl Into<String>, hint: impl Into<String>) -> Finding {
    Finding::error(Name::InvalidYaml, line, message, hint)
}

pub struct Document {
    pub root: Node,
    /// In bytes, with aliases written out.
    pub size: usize,
    /// The line of the first `<<`.
    pub merge_key: Option<usize>,
}

#[derive(Clone, Debug)]
pub struct Node {
    pub line: usize,
    value: Value,
}

#[derive(Clone, Debug)]
enum Value {
    Text(Rc<str>),
    List(Rc<[Node]>),
    Map(Rc<[(Node, Node)]>),
}

impl Node {
    /// Empty for a list or map.
    pub fn text(&self) -> &str {
        if let Value::Text(text) = &self.value { text } else { "" }
    }

    pub fn is_true(&self) -> bool {
        self.text().eq_ignore_ascii_case("true")
    }

    pub fn items(&self) -> &[Node] {
        if let Value::List(items) = &self.value { items } else { &[] }
    }

    pub fn entries(&self) -> &[(Node, Node)] {
        if let Value::Map(entries) = &self.value { entries } else { &[] }
    }

    pub fn entry(&self, key: &str) -> Option<&(Node, Node)> {
        self.entries().iter().find(|(name, _)| name.text() == key)
    }

    pub fn get(&self, key: &str) -> Option<&Node> {
        self.entry(key).map(|(_, value)| value)
    }

    /// Empty if the key is absent.
    pub fn text_of(&self, key: &str) -> &str {
        self.get(key).map_or("", Node::text)
    }

    /// Whether any value, at any depth, passes the test.
    pub fn any_text(&self, test: &impl Fn(&str) -> bool) -> bool {
        match &self.value {
            Value::Text(text) => test(text),
            Value::List(items) => items.iter().any(|item| item.any_text(test)),
            Value::Map(entries) => entries.iter().any(|(_, value)| value.any_text(test)),
        }
    }
}
