//! Simulated handsets, the radio channel between them and the base station, and scenarios.
//!
//! ```text
//!   Scenario ──► Player ── handsets ◄──► medium ◄──► Station (clearway-bsc)
//!   (a file)     steps, load,            samples through [`channel`],
//!                expectations            or blocks with a loss rate
//! ```
//!
//! [`Scenario::load`] reads a file. A [`Simulation`] steps the base station, the air and the handsets
//! on one thread, a slot at a time and repeatably from a seed. A [`Player`] alone plays the handsets
//! to any other base station through an [`channel::Air`]. Both give [`Event`]s as the handsets saw
//! them, and at the end a [`Verdict`]. [`sweep()`] repeats a scenario over seeds and frames, and
//! [`gestures`] makes scenarios up.
//!
//! The handsets are examiners: they follow the standard's rules for the mobile, know the base station
//! only by what it transmits, and report each rule that it breaks. Do not relax one to make a scenario pass.

mod action;
pub mod channel;
mod event;
pub mod gestures;
mod handset;
mod load;
pub mod measure;
mod medium;
mod player;
mod scenario;
pub mod server;
mod simulation;
mod speech;
mod sweep;
mod tap;

pub use action::{Action, DataRate, Dial, ManagedService, Management, Text, Who};
pub use event::{Event, Seen};
pub use handset::HandsetState;
pub use load::{LoadReport, Prediction, PriorityReport};
pub use medium::RadioSetting;
pub use player::{Player, Verdict};
pub use scenario::Scenario;
pub use simulation::{SetupError, Simulation};
pub use sweep::{SweepRun, sweep};
pub use tap::Tap;
