//! YAML as a tree that knows its lines, within limits. An alias shares its anchor's node, but counts as a copy,
//! so the limits bound every walk of the tree too.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use saphyr_parser::{Event, Parser, ScanError};

use super::Finding;
use crate::text::excerpt;

const MAX_DEPTH: usize = 64;
const MAX_NODES: usize = 100_000;
/// Of the file, and again of its text once aliases are expanded.
const MAX_BYTES: usize = 1 << 20;

pub struct Document<'a> {
    pub source: &'a str,
    pub root: Node,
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

pub fn parse(source: &str) -> Result<Document<'_>, Finding> {
    if source.len() > MAX_BYTES {
        let message = format!("the file is larger than the limit of {} MiB", MAX_BYTES >> 20);
        return Err(Finding::error(1, message, "move long scripts into files of their own"));
    }
    // The parser would take a NUL for the end of the file.
    if let Some(line) = source.lines().position(|line| line.contains('\0')) {
        return Err(Finding::error(line + 1, "not valid YAML: a NUL character", "save the file as UTF-8 text"));
    }
    let tree = build(source).or_else(|stop| match stop {
        Stop::Outdented { from_line, refusal } => reindented(source, from_line).ok_or(refusal),
        Stop::Refused(finding) => Err(finding),
    })?;
    let root = tree.root.unwrap_or(Node { line: 1, value: Value::Text("".into()) });
    Ok(Document { source, root, merge_key: tree.merge_key })
}

enum Stop {
    /// A line inside brackets or quotes is indented less than YAML asks. Most parsers let that pass.
    Outdented {
        from_line: usize,
        refusal: Finding,
    },
    Refused(Finding),
}

fn build(source: &str) -> Result<Tree, Stop> {
    let mut tree = Tree::default();
    for event in Parser::new_from_str(source) {
        let (event, span) = event.map_err(|error| {
            let refusal = malformed(&error, source);
            match error.info().strip_prefix("invalid indentation") {
                // In quotes, the parser points at the line that opens them.
                Some(place) => {
                    Stop::Outdented { from_line: refusal.line + usize::from(place.contains("quoted")), refusal }
                }
                None => Stop::Refused(refusal),
            }
        })?;
        tree.take(event, span.start.line()).map_err(Stop::Refused)?;
    }
    Ok(tree)
}

/// Indents one outdented line after another, which changes neither values nor line numbers.
/// None if that does not help, as with a bracket that is never closed.
fn reindented(source: &str, mut line: usize) -> Option<Tree> {
    let (mut text, mut parsed) = (source.to_owned(), 0);
    while parsed <= MAX_BYTES {
        let start = text.split_inclusive('\n').take(line - 1).map(str::len).sum();
        text.insert_str(start, &" ".repeat(MAX_DEPTH));
        parsed += text.len();
        match build(&text) {
            Ok(tree) => return Some(tree),
            Err(Stop::Outdented { from_line, .. }) => line = from_line.max(line + 1),
            Err(Stop::Refused(_)) => break,
        }
    }
    None
}

fn malformed(error: &ScanError, source: &str) -> Finding {
    let line = error.marker().line().min(source.lines().count()).max(1);
    // The parser reads ahead through brackets, and so may reach its own limit before we reach ours.
    if error.info().contains("recursion limit") {
        return too_deep(line);
    }
    let hint = "check the indentation (spaces, no tabs), quotes and brackets on this line and the one before";
    Finding::error(line, format!("not valid YAML: {}", error.info()), hint)
}

fn too_deep(line: usize) -> Finding {
    Finding::error(line, format!("the YAML is nested deeper than the limit of {MAX_DEPTH} levels"), "flatten it")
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
struct Tree {
    open: Vec<Open>,
    anchors: HashMap<usize, Measured>,
    size: Size,
    root: Option<Node>,
    merge_key: Option<usize>,
}

impl Tree {
    fn take(&mut self, event: Event, line: usize) -> Result<(), Finding> {
        match event {
            Event::Scalar(text, _, anchor, _) => {
                let size = Size { nodes: 1, bytes: text.len() };
                self.grow(size, 0, line)?;
                self.place(Measured { node: Node { line, value: Value::Text(text.into()) }, size, depth: 0 }, anchor)
            }
            Event::Alias(anchor) => {
                let circular = || Finding::error(line, "an alias stands inside its own anchor", "move it out");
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
            return Err(Finding::error(line, message, "use fewer aliases of aliases, or split the workflow"));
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
            return Err(Finding::error(done.node.line, "a second YAML document begins here", hint));
        }
        Ok(())
    }

    fn map(&mut self, children: &[Node]) -> Result<Value, Finding> {
        let (mut entries, mut merged, mut seen) = (Vec::new(), Vec::new(), HashSet::new());
        for [key, value] in children.as_chunks().0 {
            if key.text() == "<<" {
                self.merge_key.get_or_insert(key.line);
                merged.extend(value.items().iter().chain([value]).flat_map(Node::entries));
            } else if seen.insert(key.text()) || key.text().is_empty() {
                entries.push((key.clone(), value.clone()));
            } else {
                let message = format!("the key `{}` is there twice", excerpt(key.text(), 60));
                return Err(Finding::error(key.line, message, "keep one of them"));
            }
        }
        entries.extend(merged.into_iter().filter(|(key, _)| seen.insert(key.text())).cloned());
        Ok(Value::Map(entries.into()))
    }
}
