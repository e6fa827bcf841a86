//! What passes between the handsets and the air, whether that is made of samples or of blocks.

use clearway_air::{TrafficKind, UplinkBurst};
use serde::Deserialize;

/// The propagation models of 6.8.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[non_exhaustive]
pub enum Fading {
    #[default]
    #[serde(rename = "static")]
    Static,
    #[serde(rename = "TU50")]
    Tu50,
    #[serde(rename = "HT200")]
    Ht200,
}

/// The radio path between one handset and its cell, the same both ways.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Path {
    /// Es/N0 in dB.
    pub snr: f32,
    pub channel: Fading,
    /// Hz.
    pub frequency_offset: f32,
    /// Microseconds by which the uplink comes late.
    pub delay_us: f32,
}

impl Default for Path {
    fn default() -> Self {
        Self { snr: 30.0, channel: Fading::Static, frequency_offset: 0.0, delay_us: 0.0 }
    }
}

/// A handset that has its receiver on for one downlink slot.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Listener {
    /// Position among the scenario's handsets.
    pub handset: usize,
    /// Position among the scenario's cells.
    pub cell: usize,
    pub carrier: u8,
    /// How to decode traffic, if the handset is in a call.
    pub traffic: Option<TrafficKind>,
    pub path: Path,
}

/// A burst that a handset sends in one uplink slot.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Emission {
    pub handset: usize,
    pub cell: usize,
    pub carrier: u8,
    pub burst: UplinkBurst,
    pub path: Path,
}
