//! Real radios, through SoapySDR.

mod configure;
mod controls;
mod ffi;
mod stream;

use std::sync::{Arc, Weak};

use clearway_sdr_config::{Carrier, DeviceProfile, RadioConfig};
pub use ffi::{load_installed_modules, load_module};
use soapysdr::Direction::{Rx, Tx};
use soapysdr::{Args, Device};

use crate::{Controls, Opening, Radio, RadioError, Streams};

/// The SoapySDR device of one `[cell.radio]`.
pub struct SoapyRadio {
    config: RadioConfig,
    opened: Weak<Opened>,
}

impl SoapyRadio {
    pub fn new(config: RadioConfig) -> Self {
        Self { config, opened: Weak::new() }
    }
}

impl Radio for SoapyRadio {
    fn name(&self) -> String {
        self.config.device.clone()
    }

    fn open(&mut self, carriers: &[Carrier]) -> Result<Streams, RadioError> {
        self.open_with(carriers, &Opening::default())
    }

    fn controls(&self) -> Option<Weak<dyn Controls>> {
        Some(self.opened.clone())
    }

    fn open_with(&mut self, carriers: &[Carrier], opening: &Opening) -> Result<Streams, RadioError> {
        opening.wait_for("the driver to find it");
        let mut found = find(&self.config.device)?;
        if found.len() > 1 {
            let all: Vec<_> = found.iter().map(selector).collect();
            tracing::warn!(
                "{} radios match `{}`, and the first is used; choose with one of: {}",
                all.len(),
                self.config.device,
                all.join("; ")
            );
        }
        if found.is_empty() {
            let device = &self.config.device;
            return Err(RadioError::Unavailable(format!(
                "no radio matches `{device}`; `clearway devices` lists those that are there"
            )));
        }
        opening.wait_for("the driver to open it and load its firmware");
        let opened = Arc::new(Opened::new(&self.config.device, &found.swap_remove(0), &self.config)?);
        let setup = configure::apply(&opened, &self.config, carriers, opening)?;
        opening.wait_for("it to calibrate and start its streams");
        self.opened = Arc::downgrade(&opened);
        stream::start(&opened, &self.config, setup)
    }
}

fn unavailable(doing: &str) -> impl Fn(soapysdr::Error) -> RadioError {
    move |error| RadioError::Unavailable(format!("the radio failed while {doing}: {error}"))
}

/// `defaults` with `given` laid over them.
fn overlaid(defaults: impl Into<Args>, given: &str) -> Args {
    let mut args = defaults.into();
    for (key, value) in &Args::from(given) {
        args.set(key, value);
    }
    args
}

fn open_args(device: &Args) -> Args {
    DeviceProfile::open_args(device.get("driver").unwrap_or_default()).iter().copied().collect()
}

fn find(device: &str) -> Result<Vec<Args>, RadioError> {
    if device.contains('\0') {
        return Err(RadioError::Unsuitable("`device` holds a NUL character".into()));
    }
    ffi::forward_log();
    let defaults = open_args(&device.into());
    soapysdr::enumerate(overlaid(defaults, device)).map_err(unavailable("being sought"))
}

/// The shortest arguments that name one device.
fn selector(found: &Args) -> String {
    let pairs =
        ["driver", "serial", "uri"].into_iter().filter_map(|key| Some(format!("{key}={}", found.get(key)?)));
    pairs.collect::<Vec<_>>().join(",")
}

/// A device that has a receiver and a transmitter which can run at once.
struct Opened {
    device: Device,
    args: String,
    profile: &'static DeviceProfile,
    /// It is to follow a reference other than its own oscillator.
    has_reference: bool,
}

impl Opened {
    fn new(asked: &str, found: &Args, config: &RadioConfig) -> Result<Self, RadioError> {
        let args = overlaid(overlaid(open_args(found), asked), &selector(found)).to_string();
        let device = Device::new(args.as_str()).map_err(unavailable("being opened"))?;
        let profile = DeviceProfile::of(
            &device.driver_key().unwrap_or_default(),
            &device.hardware_key().unwrap_or_default(),
        );
        for (direction, part, channel) in
            [(Rx, "receiver", config.rx_channel), (Tx, "transmitter", config.tx_channel)]
        {
            let refusal =
                match device.num_channels(direction).map_err(unavailable("counting its channels"))? {
                    0 => format!("it has no {part}"),
                    count if channel >= count => {
                        format!("it has no {part} {channel}; they are numbered from 0 to {}", count - 1)
                    }
                    _ if device.full_duplex(direction, channel).is_ok_and(|full| !full) => {
                        "it is half duplex, and a cell must receive while it transmits".into()
                    }
                    _ => continue,
                };
            return Err(RadioError::Unsuitable(refusal));
        }
        let has_reference =
            config.clock_source.as_ref().is_some_and(|source| !source.eq_ignore_ascii_case("internal"));
        Ok(Self { device, args, profile, has_reference })
    }
}

/// A radio that is attached to this host.
#[derive(Debug, Clone, serde::Serialize)]
#[non_exhaustive]
pub struct Listing {
    /// What to write as `device`.
    pub device: String,
    pub label: String,
    pub profile: Option<&'static str>,
    /// Why it cannot run a cell, if it cannot.
    pub refusal: Option<String>,
}

/// Finds the radios that match `filter` and tries each by receiving for a moment. None transmits.
pub fn list(filter: &str) -> Result<Vec<Listing>, RadioError> {
    let examine = |found: &Args| {
        let opened = Opened::new(filter, found, &RadioConfig::default());
        Listing {
            device: selector(found),
            label: found.get("label").unwrap_or_default().into(),
            profile: opened.as_ref().ok().map(|opened| opened.profile.name),
            refusal: opened.and_then(|opened| stream::probe(&opened)).err().map(|error| error.to_string()),
        }
    };
    Ok(find(filter)?.iter().map(examine).collect())
}
