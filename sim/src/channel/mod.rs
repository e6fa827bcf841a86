//! The air of one cell, between a base station's samples and any number of handset modems.
//!
//! ```text
//! air.push_downlink(samples);
//! while let Some(slot) = air.next_slot() {
//!     let heard = air.listen(modem, carrier, traffic);
//!     air.transmit(modem, carrier, &burst);
//! }
//! let samples = air.pull_uplink();
//! ```
//!
//! Nothing is known of the base station but its samples: slot timing and frequency are acquired from
//! them. The handsets share that acquisition and the filter bank. Each then gets its own fading and
//! noise and demodulates for itself, so a slot costs only as much as the handsets that listen to it.

mod downlink;
mod fading;
mod live;
mod noise;
mod uplink;

use clearway_air::{DownlinkReception, SlotTime, TrafficKind, UplinkBurst};
use clearway_phy::bank::{Baseband, SampleClock, window_len};
use clearway_phy::handset::{Modem, Tuner};
use clearway_phy::{PlanError, SYMBOL_RATE, Sample};
use fading::Paths;
pub(crate) use live::LiveAir;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
pub use uplink::UplinkAir;

pub use fading::Fading;

/// The noise in one symbol rate of bandwidth, at every receiver.
const NOISE_DBFS: f32 = -70.0;

fn amplitude(db: f32) -> f32 {
    10f32.powf(db / 20.0)
}

/// The base station's radio, as seen from the air.
#[derive(Debug, Clone, Default)]
pub struct AirConfig {
    pub sample_rate: u32,
    /// Each carrier's distance in hertz from the transmitter's centre, the main carrier first.
    pub downlink_offsets: Vec<f64>,
    /// The same from the receiver's centre.
    pub uplink_offsets: Vec<f64>,
    pub seed: u64,
}

/// What lies between one handset and the base station.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Link {
    /// Mean Es/N0, both ways.
    pub snr_db: f32,
    pub fading: Fading,
    /// How late the uplink arrives: 6.67 µs for each kilometre. The handset follows the downlink.
    pub delay_us: f64,
    /// How high the handset's oscillator is.
    pub frequency_offset_hz: f64,
    /// C/I against a continuous signal on the same carrier, faded apart from the wanted one (6.6.2.3).
    pub co_channel_db: Option<f32>,
    /// C/I against a static signal 25 kHz higher. It is put on the uplink alone, where it tests the
    /// base station's filter bank; the handsets' filters are ideal.
    pub adjacent_db: Option<f32>,
}

impl Default for Link {
    fn default() -> Self {
        Self {
            snr_db: 30.0,
            fading: Fading::Static,
            delay_us: 0.0,
            frequency_offset_hz: 0.0,
            co_channel_db: None,
            adjacent_db: None,
        }
    }
}

/// One direction of a [`Link`], with the state of its fading.
pub struct Propagation {
    pub link: Link,
    wanted: Paths,
    interferer: Paths,
}

impl Propagation {
    pub fn new(link: Link, seed: u64) -> Self {
        let rng = &mut SmallRng::seed_from_u64(seed);
        Self { link, wanted: Paths::new(rng), interferer: Paths::new(rng) }
    }
}

/// A handset's place in one [`Air`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct ModemId(usize);

struct Station {
    modem: Modem,
    down: Propagation,
    up: Propagation,
}

pub struct Air {
    config: AirConfig,
    clock: SampleClock,
    /// In samples.
    radio_delay: f64,
    rng: SmallRng,
    tuner: Tuner,
    slot: u64,
    /// Whether the current slot is one in which the cell was off the air.
    silent: bool,
    /// Each carrier's clean signal, with the slot that it was last taken from.
    carriers: Vec<(Option<u64>, Baseband)>,
    stations: Vec<Station>,
    downlink: downlink::Impairer,
    uplink: UplinkAir,
}

impl Air {
    pub fn new(config: &AirConfig) -> Result<Self, PlanError> {
        let rate = f64::from(config.sample_rate);
        window_len(rate, config.downlink_offsets.iter().chain(&config.uplink_offsets).copied())?;
        let mut rng = SmallRng::seed_from_u64(config.seed);
        Ok(Self {
            config: config.clone(),
            clock: SampleClock::new(rate),
            tuner: Tuner::new(rate, config.downlink_offsets.first().copied())?,
            radio_delay: 0.0,
            slot: 0,
            silent: false,
            carriers: vec![(None, Baseband::default()); config.downlink_offsets.len()],
            stations: Vec::new(),
            downlink: downlink::Impairer::new(rng.random()),
            uplink: UplinkAir::new(config.sample_rate, rng.random())?,
            rng,
        })
    }

    pub(crate) fn add_modem(&mut self, link: Link) -> ModemId {
        let [down, up] = [(); 2].map(|()| Propagation::new(link, self.rng.random()));
        self.stations.push(Station { modem: Modem::default(), down, up });
        ModemId(self.stations.len() - 1)
    }

    /// Makes every burst arrive later, as the filters of the base station's radio do.
    pub(crate) fn set_radio_delay(&mut self, microseconds: f64) {
        self.radio_delay = self.clock.samples(microseconds.clamp(-1e3, 1e3) * 1e-6 * SYMBOL_RATE);
    }

    /// Takes the base station's next samples.
    pub(crate) fn push_downlink(&mut self, samples: &[Sample]) {
        self.tuner.push(samples);
    }

    /// Moves to the next downlink slot whose samples have all come. Slots count from sample 0.
    pub fn next_slot(&mut self) -> Option<u64> {
        self.slot = self.tuner.next_slot()?;
        Some(self.slot)
    }

    /// The TDMA time of the current slot, once a BSCH has been on the air. It has no hyperframe number.
    pub fn time(&self) -> Option<SlotTime> {
        self.tuner.time()
    }

    /// What a modem makes of the current slot. With `traffic` it reads the slot as such, unless the
    /// AACH or the frame says otherwise. It hears nothing but the BSCH until it has heard that.
    pub fn listen(&mut self, id: ModemId, carrier: u8, traffic: Option<TrafficKind>) -> DownlinkReception {
        let carrier = usize::from(carrier);
        if self.silent || carrier >= self.carriers.len() {
            return DownlinkReception::default();
        }
        for index in [0, carrier] {
            let (slot, baseband) = &mut self.carriers[index];
            if slot.replace(self.slot) != Some(self.slot) {
                self.tuner.baseband(
                    self.config.downlink_offsets[index] - self.config.downlink_offsets[0],
                    baseband,
                );
            }
        }
        let station = &mut self.stations[id.0];
        let seconds = SlotTime(self.slot).seconds();
        let heard =
            self.downlink.apply(&self.carriers[carrier].1, &self.carriers[0].1, &station.down, seconds);
        station.modem.receive(self.slot, heard, traffic)
    }

    /// Sends a burst in the uplink slot with the current slot's number, two slots later on the air.
    /// A modem that has not heard the cell's BSCH sends nothing.
    pub fn transmit(&mut self, id: ModemId, carrier: u8, burst: &UplinkBurst) {
        let station = &mut self.stations[id.0];
        if !self.silent
            && let Some(offset_hz) = self.config.uplink_offsets.get(usize::from(carrier))
            && let Some(symbols) = station.modem.transmit(self.slot, burst)
        {
            // A handset takes its frequency from the cell (7.8).
            let cell_error_hz = self.tuner.offset_hz() - self.config.downlink_offsets[0];
            let start =
                self.tuner.slot_start() + self.clock.at(SlotTime::UPLINK_DELAY, 0.0) + self.radio_delay;
            self.uplink.send(start, offset_hz + cell_error_hz, &symbols, &station.up);
        }
    }

    /// The index up to which no handset can add to the uplink, once the current slot is dealt with.
    fn uplink_settled(&self) -> u64 {
        (self.tuner.slot_start() + self.clock.at(SlotTime::UPLINK_DELAY + 1, -uplink::LEAD - 2.0)).max(0.0)
            as u64
    }

    /// The next uplink samples, as far as they are settled.
    pub(crate) fn pull_uplink(&mut self) -> &[Sample] {
        self.uplink.pull(self.uplink_settled())
    }
}

#[cfg(test)]
mod tests;
