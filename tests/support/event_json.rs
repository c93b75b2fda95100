//! Gerrit's event JSON, for the changes of the stand-in.

use serde_json::{Value, json};

use super::site::Site;
use super::world::commit;

impl Site {
    /// An event of this type on the change's current patch set, raised now.
    pub fn event_json(&self, kind: &str, key: u32) -> Value {
        let change = self.world.state().changes[&key].clone();
        let patchset = change.current_patchset();
        json!({
            "type": kind,
            "eventCreatedOn": chrono::Utc::now().timestamp(),
            "change": {
                "project": change.project,
                "branch": change.branch,
                "number": change.number,
                "status": change.status,
                "owner": {"username": change.owner},
                "url": self.link(key),
            },
            "patchSet": {"number": patchset, "revision": commit(key, patchset), "kind": change.kind(patchset)},
            (if kind == "comment-added" { "author" } else { "uploader" }): {"username": "dev"},
        })
    }

    pub fn comment_json(&self, key: u32, text: &str) -> Value {
        let mut event = self.event_json("comment-added", key);
        event["comment"] = format!("Patch Set {}:\n\n{text}", event["patchSet"]["number"]).into();
        event
    }

    /// Waits until `g2p status` shows this node's first source as up, or as down.
    #[track_caller]
    pub fn await_source(&self, is_up: bool) {
        super::eventually(&format!("the source's `up` is {is_up}"), || {
            std::thread::sleep(std::time::Duration::from_millis(50));
            (self.status()["sources"][0]["up"] == is_up).then_some(())
        });
    }
}
