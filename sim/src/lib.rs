//! Simulated handsets, the radio channel and scenarios.

pub mod channel;
mod path;

pub use path::{Emission, Fading, Listener, Path};
