//! The physical layer: complex samples to decoded blocks and back, for π/4-DQPSK.
//!
//! ```text
//! DownlinkSlot -> coding -> burst -> symbols -> filter bank -> samples      Transmitter
//! UplinkSlot   <- coding <- soft bits <- modem <- filter bank <- samples    Receiver
//! ```
//!
//! Everything works one slot at a time. The filter bank takes one FFT over 16 ms around a slot, so
//! all carriers share it, any sample rate fits, and a slot that nobody listens to costs nothing.
//! Sample 0 of both streams is the start of a downlink slot chosen by the caller.
//!
//! - A base station drives a [`Transmitter`] and a [`Receiver`]. Neither allocates once built.
//! - A [`Monitor`] (samples) or [`BitMonitor`] (hard bits) follows somebody else's downlink.
//! - [`handset`] has the mobile's side, and [`bank`] the filter bank, for the simulator.
//!
//! The inner loops live in `kernel`, with AVX2 or NEON bodies chosen at run time.

pub mod bank;
mod burst;
mod coding;
mod downlink;
mod filler;
pub mod handset;
mod kernel;
mod modem;
mod monitor;
mod receiver;
mod second_pass;
mod transmitter;
mod tuner;
mod uplink;
mod upsampler;
#[cfg(test)]
mod vectors;

use clearway_air::ColourCode;

pub use coding::SignallingCodec;
pub use kernel::instruction_set;
pub use monitor::{BitMonitor, Monitor, MonitoredSlot};
pub use receiver::Receiver;
pub use transmitter::Transmitter;

/// One complex sample; the converter's full scale is 1.
pub type Sample = num_complex::Complex32;

/// Symbols a second (5.3).
pub const SYMBOL_RATE: f64 = 18_000.0;
/// Symbols in a slot (9.3.3).
pub const SLOT_SYMBOLS: usize = 255;

/// One carrier of a radio.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Carrier {
    /// From the frequency that the radio is tuned to.
    pub offset_hz: f64,
    pub colour: ColourCode,
}

/// Why a sample rate and its carriers cannot be used.
#[derive(Debug, Clone, Copy, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum PlanError {
    #[error("a sample rate of {0} S/s is outside 25 kS/s to 64 MS/s")]
    RateOutOfRange(f64),
    #[error("a cell needs a sample rate that is a multiple of 125 S/s, and {0} is not")]
    RateNotWhole(u32),
    #[error("a carrier {offset_hz} Hz from the centre does not fit in {rate} S/s; raise the sample rate")]
    CarrierOutside { offset_hz: f64, rate: f64 },
}
