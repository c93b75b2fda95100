//! Acting on events. The worker and the foreground drive the same steps:
//!
//! ```text
//! admit -> survey (per repository) -> start (per workflow) -> follow
//!    \___________________________________\______________________\___-> post
//! ```

mod admit;
mod follow;
pub mod foreground;
pub mod health;
mod inquiry;
mod lanes;
mod post;
mod pump;
mod retry;
mod settle;
mod setup;
mod start;
mod step;
mod survey;
pub mod wake;
pub mod worker;

pub use pump::block_on;
pub use setup::{Mode, Setup};
