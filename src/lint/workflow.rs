//! The parts of a GitHub workflow, or of an action, that the checks look at.

use super::Finding;
use super::expression::OPENING;
use super::ignore::Ignores;
use super::yaml::{self, Document, Node};

pub struct Workflow {
    pub root: Node,
    /// In bytes, with aliases written out.
    pub size: usize,
    /// The line of the first `<<`.
    pub merge_key: Option<usize>,
    pub ignores: Ignores,
    /// The line of every `${{` in the file, in order.
    openings: Vec<usize>,
}

/// An event under `on`.
pub struct Trigger<'a> {
    pub name: &'a Node,
    settings: Option<&'a Node>,
}

impl<'a> Trigger<'a> {
    /// The line of `inputs`, failing that of the event.
    pub fn inputs_line(&self) -> usize {
        self.settings.and_then(|settings| settings.entry("inputs")).map_or(self.name.line, |(key, _)| key.line)
    }

    pub fn inputs(&self) -> &'a [(Node, Node)] {
        entries(self.settings, "inputs")
    }

    pub fn declares(&self, input: &str) -> bool {
        self.inputs().iter().any(|(name, _)| name.text() == input)
    }
}

impl Workflow {
    pub fn parse(source: &str) -> Result<Self, Finding> {
        let Document { root, size, merge_key } = yaml::parse(source)?;
        let lines = source.lines().zip(1..);
        let openings = lines.flat_map(|(text, line)| text.matches(OPENING).map(move |_| line)).collect();
        Ok(Self { root, size, merge_key, ignores: Ignores::read(source), openings })
    }

    /// The line of a top-level key, failing that the first.
    pub fn line_of(&self, key: &str) -> usize {
        self.root.entry(key).map_or(1, |(key, _)| key.line)
    }

    /// The line of a text's `${{`, counted from 0. The text itself cannot tell, since YAML folds lines.
    pub fn line_of_opening(&self, text: &Node, nth: usize) -> usize {
        let first = self.openings.partition_point(|&line| line < text.line);
        self.openings.get(first + nth).copied().unwrap_or(text.line)
    }

    /// `on` may be one name, a list or a map.
    pub fn triggers(&self) -> Vec<Trigger<'_>> {
        let Some(on) = self.root.get("on") else { return Vec::new() };
        let bare = on.items().iter().chain([on]).filter(|name| !name.text().is_empty());
        let with_settings = on.entries().iter().map(|(name, settings)| Trigger { name, settings: Some(settings) });
        bare.map(|name| Trigger { name, settings: None }).chain(with_settings).collect()
    }

    pub fn trigger(&self, event: &str) -> Option<Trigger<'_>> {
        self.triggers().into_iter().find(|trigger| trigger.name.text() == event)
    }

    /// Whether it can be called, but not started by us.
    pub fn is_only_reusable(&self) -> bool {
        self.trigger("workflow_call").is_some() && self.trigger("workflow_dispatch").is_none()
    }

    pub fn jobs(&self) -> impl Iterator<Item = &Node> {
        entries(Some(&self.root), "jobs").iter().map(|(_, job)| job)
    }
}

/// The map under a key; empty if anything is absent.
pub fn entries<'a>(parent: Option<&'a Node>, key: &str) -> &'a [(Node, Node)] {
    parent.and_then(|parent| parent.get(key)).map_or(&[], Node::entries)
}

pub fn steps(job: &Node) -> &[Node] {
    job.get("steps").map_or(&[], Node::items)
}

/// Whether a step uses an action whose name, without the version, ends so.
pub fn uses(step: &Node, action: &str) -> bool {
    step.text_of("uses").split('@').next().is_some_and(|name| name.to_lowercase().ends_with(action))
}

/// One of the values that a step gives its action.
pub fn with<'a>(step: &'a Node, key: &str) -> Option<&'a Node> {
    step.get("with")?.get(key)
}
