//! `[cell.radio]`: which device a cell uses, and what overrides its profile.

use std::collections::BTreeMap;

use serde::Deserialize;

use crate::units::optional_seconds;
use crate::{Hertz, Invalid};

/// A key that is absent takes its value from the device's profile.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct RadioConfig {
    /// SoapySDR device arguments. Empty if the radio is shared.
    pub device: String,
    /// The name of the cell whose radio also carries this one.
    pub share: Option<String>,
    pub rate: Option<Hertz>,
    pub rx_antenna: Option<String>,
    pub tx_antenna: Option<String>,
    pub rx_gain: Option<Gain>,
    pub tx_gain: Option<Gain>,
    /// The RMS amplitude of the downlink's samples, where the converter's full scale is 1.
    pub tx_level: Option<f64>,
    /// The error of the device's reference, in parts per million.
    pub ppm: f64,
    pub clock_source: Option<String>,
    /// Seconds by which received samples are stamped later than the same instant on transmit.
    pub rx_tx_offset: Option<f64>,
    /// Seconds by which samples are written ahead of their time.
    #[serde(deserialize_with = "optional_seconds")]
    pub lead: Option<f64>,
    /// SoapySDR stream arguments for both directions, laid over those of the profile.
    pub stream_args: Option<String>,
    /// The analog filters.
    pub rx_bandwidth: Option<Hertz>,
    pub tx_bandwidth: Option<Hertz>,
    /// Which of the device's receivers and transmitters to use.
    pub rx_channel: usize,
    pub tx_channel: usize,
    /// The frequency of an external reference, for devices that must be told.
    pub reference: Option<Hertz>,
    /// Hertz by which the transmitter is tuned above the main carrier; 0 for a single carrier.
    pub tx_lo_offset: Option<f64>,
    /// Whether to read one packet at a time.
    pub read_by_packet: Option<bool>,
    /// SoapySDR device settings, written once all else is set.
    pub settings: BTreeMap<String, String>,
}

/// Decibels, overall or for each named stage.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(
    untagged,
    expecting = "this is not a gain; write decibels, or a table such as { LNA = 18, PGA = 10 }"
)]
pub enum Gain {
    Overall(f64),
    Stages(BTreeMap<String, f64>),
}

impl RadioConfig {
    pub(crate) fn validate(&self) -> Result<(), Invalid> {
        match &self.share {
            Some(_) if *self != (Self { share: self.share.clone(), ..Self::default() }) => {
                let remedy = "move the other keys to the cell that names the device";
                return Err(Invalid::new("share", "a shared radio has no settings of its own", remedy));
            }
            None if self.device.trim().is_empty() => {
                let remedy = "write device = \"driver=...\" as `clearway devices` shows it";
                return Err(Invalid::new("device", "names no radio", remedy));
            }
            _ => {}
        }
        self.rate.map_or(Ok(()), |rate| Invalid::unless_in("rate", rate.0, 72_000..=20_000_000))?;
        if self.rate.is_some_and(|rate| !rate.0.is_multiple_of(125)) {
            return Err(Invalid::new(
                "rate",
                "is not a multiple of 125 S/s",
                "use 512, 576, 600 or 1000 kHz",
            ));
        }
        self.tx_level.map_or(Ok(()), |level| Invalid::unless_in("tx_level", level, 0.01..=0.6))?;
        self.lead.map_or(Ok(()), |lead| Invalid::unless_in("lead", lead, 0.0..=0.2))?;
        self.rx_tx_offset
            .map_or(Ok(()), |offset| Invalid::unless_in("rx_tx_offset", offset, -0.001..=0.001))?;
        Invalid::unless_in("ppm", self.ppm, -200.0..=200.0)
    }
}
