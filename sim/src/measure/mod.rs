//! Instruments for benchmarks and tests.

mod rig;
mod sensitivity;

pub use rig::{BareController, Pacing, Rig, RigReport};
pub use sensitivity::{Errors, Signal, Trial};
