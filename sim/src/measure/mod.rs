//! Instruments for benchmarks and tests.

mod sensitivity;

pub use sensitivity::{Errors, Signal, Trial};
