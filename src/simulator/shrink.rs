//! Making a failing story as short and plain as it can be.

use super::story::{Kind, Step, Story, Who};

/// Leaves out and simplifies for as long as the story `still_fails`.
pub fn shrink(mut story: Story, still_fails: impl Fn(&Story) -> bool) -> Story {
    while let Some(simpler) = simpler_stories(&story).into_iter().find(&still_fails) {
        story = simpler;
    }
    story
}

fn simpler_stories(story: &Story) -> Vec<Story> {
    let mut stories = Vec::new();
    let mut add = |edit: &dyn Fn(&mut Story)| {
        let mut simpler = story.clone();
        edit(&mut simpler);
        stories.push(simpler);
    };
    for length in [4, 2, 1] {
        for end in (length..=story.steps.len()).rev() {
            add(&|story| drop(story.steps.drain(end - length..end)));
        }
    }
    for at in 0..story.site.len() {
        add(&|story| _ = story.site.remove(at));
    }
    for (at, step) in story.steps.iter().enumerate() {
        for simpler in simpler_steps(*step).into_iter().filter(|simpler| simpler != step) {
            add(&|story| story.steps[at] = simpler);
        }
    }
    stories
}

fn simpler_steps(step: Step) -> Vec<Step> {
    match step {
        Step::Wait(seconds) => [1, 10, 70].into_iter().filter(|shorter| *shorter < seconds).map(Step::Wait).collect(),
        Step::Until(_) => [1, 70, 600].map(Step::Wait).into(),
        Step::Upload(kind, who) => vec![Step::Upload(Kind::Rework, who), Step::Upload(kind, Who::Member)],
        Step::Say(_, words) => vec![Step::Say(Who::Member, words)],
        Step::Press(_, button) => vec![Step::Press(Who::Member, button)],
        _ => Vec::new(),
    }
}
