//! The control API, the metrics and the operator's web page.
//!
//! [`Console::start`] serves them from threads of their own. They reach the network only through an
//! [`Operator`], whose queues are bounded, so no client can hold up the air. What lies outside the
//! controller, such as radios, comes from a [`Host`].
//!
//! ```text
//! controller --events--> journal (a ring that each client reads at its own pace) --> /api/v1/events
//! controller <--jobs---- api/ <-- guard (Host, Origin, token) <-- server <-- browser, `clearway ctl`
//! ```

mod api;
mod error;
mod guard;
mod journal;
mod metrics;
mod page;
mod server;

use std::sync::Arc;

use clearway_air::Ssi;
use clearway_bsc::Operator;
use clearway_bsc::runtime::{RadioDisplay, RadioStatus};
use serde_json::Value;

pub use server::Console;

/// The program around the network.
pub trait Host: Send + Sync + 'static {
    fn radios(&self) -> Vec<RadioStatus>;

    /// The uplink as the radio at this position last saw it.
    fn display(&self, radio: usize) -> Option<RadioDisplay>;

    /// The handsets that the console may work, if the air is simulated.
    fn simulation(&self) -> Option<&dyn Simulation> {
        None
    }
}

/// Simulated handsets.
pub trait Simulation {
    /// An object for each, as `SimulatedHandset` in `openapi.json`.
    fn handsets(&self) -> Vec<Value>;

    /// `action` has the keys of a scenario's step.
    fn act(&self, handset: Ssi, action: Value) -> Result<(), String>;
}

/// What every request can reach.
struct App {
    operator: Operator,
    host: Box<dyn Host>,
    journal: Arc<journal::Journal>,
    status: api::StatusCache,
}
