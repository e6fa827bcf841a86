//! Instruments for benchmarks and tests.

mod emergency;
mod rig;
mod sensitivity;

pub use emergency::{FirstWords, Obstacle};
pub use rig::{BareController, Pacing, Rig, RigReport};
pub use sensitivity::{Errors, Signal, Trial};
