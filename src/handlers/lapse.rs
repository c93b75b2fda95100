//! Making up for a while in which the settings lacked the account or the label.

use serde::{Deserialize, Serialize};

use crate::clock;
use crate::domain::change::Policy;
use crate::domain::decide::Input;
use crate::store::{Store, Stored};
use crate::time::{DAY, MINUTE, Time};

/// How much the site tells its changes: nothing, comments, or votes too.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct Lapse {
    most_so_far: u8,
    /// Since when it has been less than that.
    lapsed: Option<Time>,
}

/// Notes a lapse, or makes up for one. An event goes by the settings that it was admitted under, so one that came
/// during a lapse would never be voted on, and an older vote would stand.
pub fn make_up(store: &Store, policy: Policy) -> Stored<()> {
    let (known, now) = (store.reporting::<Lapse>()?.unwrap_or_default(), clock::now());
    let level = u8::from(policy.reports) + u8::from(policy.votes);
    let next = if level < known.most_so_far {
        Lapse { lapsed: known.lapsed.or(Some(now - MINUTE)), ..known }
    } else {
        if let Some(lapsed) = known.lapsed {
            for key in store.changes_updated_since(lapsed.max(now - 7 * DAY))? {
                store.update(&key, Input::Reconfigured(policy))?;
            }
        }
        Lapse { most_so_far: level, lapsed: None }
    };
    if next == known { Ok(()) } else { store.set_reporting(&next) }
}
