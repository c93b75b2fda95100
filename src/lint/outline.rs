//! Every job and step of a run, including those of the repository's own actions and reusable workflows.

use std::collections::HashMap;
use std::rc::Rc;

use super::expression::Piece;
use super::report::Inside;
use super::values::Values;
use super::workflow::{Workflow, entries, steps, with};
use super::yaml::Node;
use super::{Finding, Name};
use crate::text::excerpt;

/// How much is followed from one workflow. A file counts each time that it is called.
const MAX_FOLLOWED_BYTES: usize = 8 << 20;
/// The least that a call counts for, which bounds their number and depth.
const CALL_BYTES: usize = 4 << 10;

/// The other files of a workflow's repository.
pub trait Repository {
    /// Whether `OWNER/name` may be this repository.
    fn is_named(&self, name: &str) -> bool;

    /// The text at a path from the top, or why it cannot be read. None if there is no such file.
    fn read(&self, path: &str) -> Option<Result<String, String>>;
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Workflow,
    Job,
    Step,
}

#[derive(Clone)]
pub struct Part {
    pub kind: Kind,
    pub node: Node,
    pub file: Rc<Workflow>,
    pub values: Values,
    /// The index of the part that holds or calls this one. It is always the smaller.
    pub parent: Option<usize>,
    /// None in the file under check.
    pub called: Option<Called>,
}

#[derive(Clone)]
pub struct Called {
    pub path: Rc<str>,
    /// Of the `uses` in the file under check that leads here.
    line: usize,
}

impl Part {
    /// One of the values that a step gives its action; empty if absent.
    pub fn given(&self, key: &str) -> Vec<Piece> {
        self.values.pieces(with(&self.node, key).map_or("", Node::text))
    }

    /// The line of one of its keys, failing that its first.
    pub fn line_of(&self, key: &str) -> usize {
        self.node.entry(key).map_or(self.node.line, |(key, _)| key.line)
    }

    /// Moves a finding from a called file to the call. None if that file silences it.
    pub fn report(&self, finding: Finding) -> Option<Finding> {
        let Some(Called { path, line }) = &self.called else { return Some(finding) };
        let inside = Inside { path: path.to_string(), line: finding.line };
        let is_ignored = self.file.ignores.covers(finding.name, finding.line);
        (!is_ignored).then_some(Finding { line: *line, inside: Some(inside), ..finding })
    }

    fn child(&self, kind: Kind, node: &Node, index: usize) -> Self {
        Self { kind, node: node.clone(), values: self.values.inside(node), parent: Some(index), ..self.clone() }
    }
}

pub struct Outline {
    pub parts: Vec<Part>,
    /// What kept a call from being followed, and faulty comments in the files that were.
    pub faults: Vec<Finding>,
}

impl Outline {
    pub fn of(workflow: &Rc<Workflow>, repository: Option<&dyn Repository>) -> Self {
        let (node, values) = (workflow.root.clone(), Values::default().inside(&workflow.root));
        let top = Part { kind: Kind::Workflow, node, file: workflow.clone(), values, parent: None, called: None };
        let mut outline = Self { parts: vec![top], faults: Vec::new() };
        let mut reader = repository.map(|repository| Reader { repository, files: HashMap::new(), followed: 0 });
        // The list is its own queue, so that depth costs no stack.
        let mut index = 0;
        while let Some(part) = outline.parts.get(index).cloned() {
            let (kind, nodes): (Kind, Vec<&Node>) = match part.kind {
                Kind::Workflow => (Kind::Job, part.file.jobs().collect()),
                Kind::Job | Kind::Step => (Kind::Step, steps(&part.node).iter().collect()),
            };
            outline.parts.extend(nodes.into_iter().map(|node| part.child(kind, node, index)));
            if let Some(reader) = &mut reader {
                outline.follow(&part, index, reader);
            }
            index += 1;
        }
        outline
    }

    pub fn all(&self, kind: Kind) -> impl Iterator<Item = &Part> {
        self.parts.iter().filter(move |part| part.kind == kind)
    }

    /// The indices of the parts around one, innermost first.
    pub fn around(&self, part: &Part) -> impl Iterator<Item = usize> {
        std::iter::successors(part.parent, |&index| self.parts[index].parent)
    }

    fn follow(&mut self, call: &Part, index: usize, reader: &mut Reader) {
        let Some((path, file)) = reader.target(call) else { return };
        let is_target = |part: &Part| part.called.as_ref().is_some_and(|called| called.path == path);
        if is_target(call) || self.around(call).any(|outer| is_target(&self.parts[outer])) {
            return;
        }
        let line = call.line_of("uses");
        let file = match file.and_then(|file| reader.count(file)) {
            Ok(file) => file,
            Err(reason) => {
                let message = format!("{} is not checked: {reason}", excerpt(&path, 200));
                let hint = "correct or simplify that file, or read its scripts yourself";
                self.faults.extend(call.report(Finding::warning(Name::NotFollowed, line, message, hint)));
                return;
            }
        };
        let called = Some(Called { path, line: call.called.as_ref().map_or(line, |outer| outer.line) });
        let first = self.parts.len();
        let entered = |values| Part { file: file.clone(), values, called, ..call.clone() };
        if call.kind == Kind::Job {
            let declared = file.trigger("workflow_call").map_or(&[][..], |trigger| trigger.inputs());
            let callee = entered(call.values.passed_by(&call.node, declared).without_env());
            self.parts.push(callee.child(Kind::Workflow, &file.root, index));
        } else {
            let callee = entered(call.values.passed_by(&call.node, entries(Some(&file.root), "inputs")));
            let steps = file.root.get("runs").map_or(&[][..], steps);
            self.parts.extend(steps.iter().map(|step| callee.child(Kind::Step, step, index)));
        }
        if let Some(part) = self.parts.get(first) {
            self.faults.extend(file.ignores.faults.iter().filter_map(|fault| part.report(fault.clone())));
        }
    }
}

/// A called file, or why it is of no use.
type Loaded = Result<Rc<Workflow>, String>;

struct Reader<'a> {
    repository: &'a dyn Repository,
    files: HashMap<String, Option<Loaded>>,
    followed: usize,
}

impl Reader<'_> {
    /// None also for a file that is absent: an earlier step may put it there.
    fn target(&mut self, call: &Part) -> Option<(Rc<str>, Loaded)> {
        let path = self.local_path(call.node.text_of("uses")).filter(|_| !self.is_spent())?;
        let candidates = match call.kind {
            Kind::Workflow => return None,
            Kind::Job => vec![path.join("/")],
            Kind::Step => ["action.yml", "action.yaml"].map(|file| [&path[..], &[file]].concat().join("/")).into(),
        };
        candidates.into_iter().find_map(|path| Some((path.as_str().into(), self.load(path)?)))
    }

    /// The folders and file that a `uses` names, if they are in this repository.
    fn local_path<'a>(&self, uses: &'a str) -> Option<Vec<&'a str>> {
        let path = match uses.strip_prefix("./") {
            Some(path) => path,
            // Projects name their own files in full, to use them before any checkout. The working copy stands in.
            None => {
                let (_owner, rest) = uses.split_once('@')?.0.split_once('/')?;
                rest.split_once('/').filter(|(name, _)| self.repository.is_named(name))?.1
            }
        };
        let parts: Vec<&str> = path.split('/').filter(|part| !matches!(*part, "" | ".")).collect();
        (!parts.contains(&"..")).then_some(parts)
    }

    fn load(&mut self, path: String) -> Option<Loaded> {
        let parse = |text: String| {
            Workflow::parse(&text).map(Rc::new).map_err(|fault| format!("line {}: {}", fault.line, fault.message))
        };
        let entry = self.files.entry(path);
        entry.or_insert_with_key(|path| self.repository.read(path).map(|text| text.and_then(parse))).clone()
    }

    fn count(&mut self, file: Rc<Workflow>) -> Loaded {
        self.followed += file.size.max(CALL_BYTES);
        if self.is_spent() {
            return Err(format!("the calls before it reach the limit of {} MiB", MAX_FOLLOWED_BYTES >> 20));
        }
        Ok(file)
    }

    fn is_spent(&self) -> bool {
        self.followed > MAX_FOLLOWED_BYTES
    }
}
