//! Radios and sample files.
//!
//! A [`Radio`] opens a device for a set of carriers and gives its two [`Streams`], which speak as
//! drivers do: short counts, nanosecond stamps, [`StreamError`]s. [`Clocked`] turns those into
//! sample indices on one clock and keeps them right through the faults that drivers have.
//! `SoapyRadio` (feature `soapy`) is the real thing; tests and benchmarks bring their own.
//!
//! [`Recording`] reads SigMF and WAV files as streams, and [`SigmfWriter`] saves samples.

mod clocked;
mod device;
mod opening;
mod recording;
mod sigmf;
#[cfg(feature = "soapy")]
pub mod soapy;
mod wav;

pub use clocked::{Clocked, ClockedRx, ClockedTx, Continuity, Delivery};
pub use device::{Controls, Radio, RadioError, RxStream, Setup, StreamError, Streams, TxStream};
pub use opening::Opening;
pub use recording::{Recording, RecordingError};
pub use sigmf::SigmfWriter;

/// One complex sample; the converter's full scale is 1.
pub type Sample = num_complex::Complex32;
