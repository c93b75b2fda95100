//! Building nodes from the parser's events, within limits. An alias shares its anchor's node but counts as a copy,
//! so the limits bound every walk of the tree too.

use std::collections::{HashMap, HashSet};

use saphyr_parser::Event;

use super::{Node, Value, invalid};
use crate::lint::Finding;
use crate::text::excerpt;

pub const MAX_DEPTH: usize = 64;
const MAX_NODES: usize = 100_000;
/// Of the file, and again of its text once aliases are expanded.
pub const MAX_BYTES: usize = 1 << 20;
/// Looks like a space, but YAML takes it for a letter.
pub const NO_BREAK_SPACE: char = '\u{A0}';

pub fn too_deep(line: usize) -> Finding {
    invalid(line, format!("the YAML is nested deeper than the limit of {MAX_DEPTH} levels"), "flatten it")
}

#[derive(Clone, Copy, Default)]
struct Size {
    nodes: usize,
    bytes: usize,
}

/// A finished node, measured as if its aliases were written out.
#[derive(Clone)]
struct Measured {
    node: Node,
    size: Size,
    depth: usize,
}

/// A list or map whose end is still to come.
struct Open {
    line: usize,
    anchor: usize,
    children: Vec<Node>,
    deepest_child: usize,
    /// The size of the document before it.
    before: Size,
}

#[derive(Default)]
pub struct Tree {
    open: Vec<Open>,
    anchors: HashMap<usize, Measured>,
    size: Size,
    pub root: Option<Node>,
    pub merge_key: Option<usize>,
}

impl Tree {
    /// Roughly the bytes that it would take with its aliases written out.
    pub fn size(&self) -> usize {
        self.size.bytes + 8 * self.size.nodes
    }

    pub fn take(&mut self, event: Event, line: usize) -> Result<(), Finding> {
        match event {
            Event::Scalar(text, _, anchor, _) => {
                let size = Size { nodes: 1, bytes: text.len() };
                self.grow(size, 0, line)?;
                self.place(Measured { node: Node { line, value: Value::Text(text.into()) }, size, depth: 0 }, anchor)
            }
            Event::Alias(anchor) => {
                let circular = || invalid(line, "an alias stands inside its own anchor", "move it out");
                let copy = self.anchors.get(&anchor).cloned().ok_or_else(circular)?;
                self.grow(copy.size, copy.depth, line)?;
                self.place(copy, 0)
            }
            Event::SequenceStart(anchor, _) | Event::MappingStart(anchor, _) => {
                let before = self.size;
                self.grow(Size { nodes: 1, bytes: 0 }, 1, line)?;
                self.open.push(Open { line, anchor, children: Vec::new(), deepest_child: 0, before });
                Ok(())
            }
            Event::SequenceEnd | Event::MappingEnd => {
                let Some(open) = self.open.pop() else { return Ok(()) };
                let is_map = event == Event::MappingEnd;
                let value = if is_map { self.map(&open.children)? } else { Value::List(open.children.into()) };
                let size =
                    Size { nodes: self.size.nodes - open.before.nodes, bytes: self.size.bytes - open.before.bytes };
                let node = Node { line: open.line, value };
                self.place(Measured { node, size, depth: open.deepest_child + 1 }, open.anchor)
            }
            _ => Ok(()),
        }
    }

    fn grow(&mut self, by: Size, depth: usize, line: usize) -> Result<(), Finding> {
        self.size = Size { nodes: self.size.nodes + by.nodes, bytes: self.size.bytes + by.bytes };
        if self.open.len() + depth > MAX_DEPTH {
            return Err(too_deep(line));
        }
        if self.size.nodes > MAX_NODES || self.size.bytes > MAX_BYTES {
            let message = format!(
                "with its aliases expanded, the YAML passes the limit of {MAX_NODES} values or {} MiB",
                MAX_BYTES >> 20
            );
            return Err(invalid(line, message, "use fewer aliases of aliases, or split the workflow"));
        }
        Ok(())
    }

    /// The parser numbers anchors from 1.
    fn place(&mut self, done: Measured, anchor: usize) -> Result<(), Finding> {
        if anchor != 0 {
            self.anchors.insert(anchor, done.clone());
        }
        if let Some(parent) = self.open.last_mut() {
            parent.deepest_child = parent.deepest_child.max(done.depth);
            parent.children.push(done.node);
        } else if self.root.is_none() {
            self.root = Some(done.node);
        } else if done.size.bytes > 0 {
            let hint = "remove the `---` above this line, or keep one workflow in each file";
            return Err(invalid(done.node.line, "a second YAML document begins here", hint));
        }
        Ok(())
    }

    fn map(&mut self, children: &[Node]) -> Result<Value, Finding> {
        let (mut entries, mut merged, mut seen) = (Vec::new(), Vec::new(), HashSet::new());
        for [key, value] in children.as_chunks().0 {
            if key.text() == "<<" {
                self.merge_key.get_or_insert(key.line);
                merged.extend(value.items().iter().chain([value]).flat_map(Node::entries));
            } else if key.text().starts_with(NO_BREAK_SPACE) {
                return Err(invalid(key.line, "a key begins with a no-break space", "indent with plain spaces"));
            } else if seen.insert(key.text()) || key.text().is_empty() {
                entries.push((key.clone(), value.clone()));
            } else {
                let message = format!("the key `{}` is there twice", excerpt(key.text(), 60));
                return Err(invalid(key.line, message, "keep one of them"));
            }
        }
        entries.extend(merged.into_iter().filter(|(key, _)| seen.insert(key.text())).cloned());
        Ok(Value::Map(entries.into()))
    }
}
