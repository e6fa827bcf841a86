//! Simulated handsets, the radio channel and scenarios.

mod path;

pub use path::{Emission, Fading, Listener, Path};
