//! Sets a device up, in the order that drivers need, and reads each value back: a setter that a
//! driver lacks succeeds in silence.

use std::time::{Duration, Instant};

use clearway_sdr_config::{Carrier, Gain, RadioConfig, Tuning};
use soapysdr::Direction::{Rx, Tx};
use soapysdr::{Device, Direction, Range};

use super::{Opened, ffi, unavailable};
use crate::RadioError::{self, Unsuitable};
use crate::{Opening, Setup};

/// How far from the frequency asked a device may tune. The rest is made up digitally.
const TUNING_STEP_HZ: f64 = 1e3;
/// How far a device's report of its sample rate may be from the rate asked, as a share of it.
const RATE_ROUNDING: f64 = 5e-6;
const NARROWEST_CALIBRATION_HZ: u32 = 2_500_000;
/// A B200mini that is disciplined by one pulse a second needs about ten of them.
const LOCK_PATIENCE: Duration = Duration::from_secs(15);
const LOCK_POLL: Duration = Duration::from_millis(50);
/// The downlink's peaks against its RMS amplitude.
const CREST: f64 = 1.6;

fn within(ranges: &[Range], value: f64) -> bool {
    ranges.is_empty()
        || ranges.iter().any(|range| (range.minimum - 0.5..=range.maximum + 0.5).contains(&value))
}

/// A name that the device knows, in the letter case that it uses.
fn known(key: &str, wanted: &str, names: Vec<String>) -> Result<String, RadioError> {
    let offer = if names.is_empty() { "none".into() } else { names.join(", ") };
    let found = names.into_iter().find(|name| name.eq_ignore_ascii_case(wanted));
    found.ok_or_else(|| Unsuitable(format!("`{key}` names {wanted}, but the device has {offer}")))
}

/// The rates of the profile that the device offers.
pub(super) fn offered_rates(opened: &Opened, channel: usize) -> Vec<u32> {
    let ranges = opened.device.get_sample_rate_range(Rx, channel).unwrap_or_default();
    let offered = |&rate: &u32| opened.profile.clock_follows_rate || within(&ranges, rate.into());
    opened.profile.rates.iter().copied().filter(offered).collect()
}

pub(super) fn apply(
    opened: &Opened,
    config: &RadioConfig,
    carriers: &[Carrier],
    opening: &Opening,
) -> Result<Setup, RadioError> {
    let Opened { device, profile, .. } = opened;
    set_clock(opened, config, opening)?;
    opening.wait_for("it to take its rate, frequencies and gains");
    let rates =
        config.rate.map_or_else(|| offered_rates(opened, config.rx_channel), |rate| vec![rate.0 as u32]);
    let fitting =
        rates.iter().find_map(|&rate| Some((rate, Tuning::for_radio(carriers, rate, config.tx_lo_offset)?)));
    let (rate, tuning) = fitting.ok_or_else(|| {
        Unsuitable(match rates.last() {
            Some(rate) => format!("the carriers do not fit in {rate} S/s; bring them closer or raise `rate`"),
            None => "it offers none of the usual sample rates; set `rate` to one that it has".into(),
        })
    })?;
    let sides = [
        Side { device, direction: Rx, key: "rx", channel: config.rx_channel },
        Side { device, direction: Tx, key: "tx", channel: config.tx_channel },
    ];
    sides.iter().try_for_each(|side| side.set_rate(rate))?;
    // Read after both are set, since they share a clock.
    let stamp_rate = profile.stamps_at_reported_rate.then(|| sides[0].rate()).transpose()?;
    let uplink_centre = sides[0].tune(tuning.uplink, config.ppm)?;
    let downlink_centre = sides[1].tune(tuning.downlink, config.ppm)?;
    let given = [
        (&config.rx_antenna, config.rx_bandwidth, &config.rx_gain),
        (&config.tx_antenna, config.tx_bandwidth, &config.tx_gain),
    ];
    for (i, (side, (antenna, bandwidth, gain))) in sides.iter().zip(given).enumerate() {
        antenna.as_deref().or(profile.antennas[i]).map_or(Ok(()), |name| side.set_antenna(name))?;
        let bandwidth =
            bandwidth.map(|hz| hz.0 as f64).or(profile.bandwidths[i].map(|least| least.max(rate.into())));
        if let Some(hz) = bandwidth {
            device
                .set_bandwidth(side.direction, side.channel, hz)
                .map_err(unavailable("setting its filter"))?;
        }
        side.set_gains(profile.gains[i], gain.as_ref())?;
    }
    if let Some((stage, floor)) = profile.calibration_floor
        && device.gain_element(Tx, config.tx_channel, stage).is_ok_and(|gain| gain < floor)
    {
        tracing::warn!(
            "with {stage} below {floor} dB the {} cannot calibrate its transmitter; use an attenuator instead",
            profile.name
        );
    }
    let tx_level = config.tx_level.unwrap_or(profile.tx_level);
    if let Some(stage) = profile.digital_stage
        && let Ok(db) = device.gain_element(Tx, config.tx_channel, stage)
        && tx_level * CREST * 10_f64.powf(db / 20.0) > 1.0
    {
        tracing::warn!(
            "with {stage} at {db} dB and a `tx_level` of {tx_level} the downlink clips; lower either"
        );
    }
    for &calibration in profile.calibrations {
        let hz = rate.max(NARROWEST_CALIBRATION_HZ).to_string();
        device.write_setting(calibration, &hz).map_err(unavailable("calibrating"))?;
    }
    for (key, value) in &config.settings {
        let refused =
            |cause: &dyn std::fmt::Display| Unsuitable(format!("the setting {key:?} was refused: {cause}"));
        if key.contains('\0') || value.contains('\0') {
            return Err(refused(&"it holds a NUL character"));
        }
        device.write_setting(key.as_str(), value).map_err(|error| refused(&error))?;
    }
    let info = device.hardware_info().unwrap_or_default();
    Ok(Setup {
        profile: profile.name,
        sample_rate: rate,
        stamp_rate,
        downlink_centre,
        uplink_centre,
        ppm: config.ppm,
        rx_tx_offset: config.rx_tx_offset.unwrap_or(0.0),
        lead: config.lead.unwrap_or(profile.lead),
        stepped: info.get("clearway_clock") == Some("stepped"),
        tx_level: Some(tx_level as f32),
        // The virtual radio shares this weakness of a driver only when it is asked to.
        restart_when_lost: profile.restart_when_lost && info.get("clearway_fragile") != Some("0"),
    })
}

fn set_clock(opened: &Opened, config: &RadioConfig, opening: &Opening) -> Result<(), RadioError> {
    let Opened { device, args, .. } = opened;
    if config.reference.is_some_and(|hz| !ffi::set_reference(args, hz.0 as f64)) {
        return Err(Unsuitable("it refused the frequency in `reference`".into()));
    }
    let Some(source) = &config.clock_source else { return Ok(()) };
    let source = known("clock_source", source, device.list_clock_sources().unwrap_or_default())?;
    device.set_clock_source(source.as_str()).map_err(unavailable("selecting its clock"))?;
    if device.get_clock_source().is_ok_and(|now| now != source) {
        return Err(Unsuitable(format!(
            "its driver did not select the clock source {source}; a newer one may"
        )));
    }
    opening.wait_for("it to lock to its reference");
    let start = Instant::now();
    while opened.has_reference && opened.reads_locked() == Some(false) {
        if start.elapsed() > LOCK_PATIENCE || opening.is_cancelled() {
            return Err(RadioError::Unavailable(format!(
                "it does not lock to the {source} reference within {} s; check that it is connected",
                LOCK_PATIENCE.as_secs()
            )));
        }
        std::thread::sleep(LOCK_POLL);
    }
    Ok(())
}

/// The receiver or the transmitter.
struct Side<'a> {
    device: &'a Device,
    direction: Direction,
    /// How its configuration keys start.
    key: &'static str,
    channel: usize,
}

impl Side<'_> {
    fn rate(&self) -> Result<f64, RadioError> {
        self.device.sample_rate(self.direction, self.channel).map_err(unavailable("giving its rate"))
    }

    fn set_rate(&self, rate: u32) -> Result<(), RadioError> {
        let refused =
            |cause: String| Unsuitable(format!("it cannot sample at {rate} S/s ({cause}); change `rate`"));
        self.device
            .set_sample_rate(self.direction, self.channel, rate.into())
            .map_err(|error| refused(error.message))?;
        let actual = self.rate()?;
        if (actual / f64::from(rate) - 1.0).abs() <= RATE_ROUNDING {
            Ok(())
        } else {
            Err(refused(format!("it chose {actual}")))
        }
    }

    /// Gives the true centre.
    fn tune(&self, hz: f64, ppm: f64) -> Result<f64, RadioError> {
        let scale = 1.0 + ppm * 1e-6;
        let cannot = |cause: String| Unsuitable(format!("it cannot tune to {:.4} MHz: {cause}", hz / 1e6));
        if !within(&self.device.frequency_range(self.direction, self.channel).unwrap_or_default(), hz) {
            return Err(cannot("that is outside its range".into()));
        }
        self.device
            .set_frequency(self.direction, self.channel, hz / scale, ())
            .map_err(|error| cannot(error.message))?;
        let actual = self
            .device
            .frequency(self.direction, self.channel)
            .map_err(unavailable("giving its frequency"))?
            * scale;
        if (actual - hz).abs() <= TUNING_STEP_HZ {
            Ok(actual)
        } else {
            Err(cannot(format!("it went to {:.4} MHz", actual / 1e6)))
        }
    }

    fn set_antenna(&self, name: &str) -> Result<(), RadioError> {
        let names = self.device.antennas(self.direction, self.channel).unwrap_or_default();
        let name = known(&format!("{}_antenna", self.key), name, names)?;
        self.device
            .set_antenna(self.direction, self.channel, name)
            .map_err(unavailable("selecting its antenna"))
    }

    fn set_gains(&self, defaults: &[(&str, f64)], given: Option<&Gain>) -> Result<(), RadioError> {
        let Self { device, direction, channel, .. } = *self;
        let key = format!("{}_gain", self.key);
        let check = |stage: &str, db: f64, range: Result<Range, _>| match range {
            Ok(Range { minimum, maximum, .. }) if !(minimum..=maximum).contains(&db) => Err(Unsuitable(
                format!("`{key}` asks {db} dB of {stage}, which goes from {minimum} to {maximum}"),
            )),
            _ => Ok(()),
        };
        if device.has_gain_mode(direction, channel).unwrap_or(false) {
            device.set_gain_mode(direction, channel, false).map_err(unavailable("turning its AGC off"))?;
        }
        let stages = match given {
            Some(&Gain::Overall(db)) => {
                check("the device", db, device.gain_range(direction, channel))?;
                return device.set_gain(direction, channel, db).map_err(unavailable("setting its gain"));
            }
            Some(Gain::Stages(stages)) => stages.iter().map(|(stage, &db)| (stage.as_str(), db)).collect(),
            None => Vec::new(),
        };
        for &(stage, db) in defaults.iter().chain(&stages) {
            let stage = known(&key, stage, device.list_gains(direction, channel).unwrap_or_default())?;
            check(&stage, db, device.gain_element_range(direction, channel, stage.as_str()))?;
            device
                .set_gain_element(direction, channel, stage, db)
                .map_err(unavailable("setting its gain"))?;
        }
        Ok(())
    }
}
