//! The uplink as the base station's antenna has it: every burst added to the others and to noise.

use clearway_phy::bank::{Pulse, SampleClock, Transform, WINDOW, exact_window_len, nearest_bin};
use clearway_phy::handset::UplinkSymbols;
use clearway_phy::{PlanError, SLOT_SYMBOLS, SYMBOL_RATE, Sample};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use super::fading::{Tap, rotation};
use super::noise::{add_noise, random_symbols};
use super::{Fading, NOISE_DBFS, Propagation, amplitude};

/// Symbols of a window before its slot. A burst and its pulse fit inside, so windows simply add.
pub(super) const LEAD: f64 = 16.0;
/// The longest delay that keeps a burst inside its window.
const MAX_DELAY_SYMBOLS: f64 = 16.0;
const ADJACENT_HZ: f64 = 25e3;

pub struct UplinkAir {
    clock: SampleClock,
    rng: SmallRng,
    noise_rms: f32,
    pulse: Pulse,
    symbols_forward: Transform,
    narrow_inverse: Transform,
    narrow_forward: Transform,
    wide_inverse: Transform,
    /// The spectrum of the bursts of one slot, and the index at which their window starts.
    window: Vec<Sample>,
    open: Option<i64>,
    /// The bursts from index `pulled` on.
    pending: Vec<Sample>,
    pulled: u64,
    out: Vec<Sample>,
}

impl UplinkAir {
    pub fn new(rate: u32, seed: u64) -> Result<Self, PlanError> {
        let len = exact_window_len(rate, [])?;
        Ok(Self {
            clock: SampleClock::new(rate.into()),
            rng: SmallRng::seed_from_u64(seed),
            noise_rms: amplitude(NOISE_DBFS) * (f64::from(rate) / SYMBOL_RATE).sqrt() as f32,
            pulse: Pulse::new(1.0 / WINDOW as f32),
            symbols_forward: Transform::forward(WINDOW),
            narrow_inverse: Transform::inverse(2 * WINDOW),
            narrow_forward: Transform::forward(2 * WINDOW),
            wide_inverse: Transform::inverse(len),
            window: vec![Sample::ZERO; len],
            open: None,
            pending: Vec::new(),
            pulled: 0,
            out: Vec::new(),
        })
    }

    /// Adds a burst, at a random phase, to the slot that starts at sample `slot_start`.
    pub fn send(
        &mut self,
        slot_start: f64,
        offset_hz: f64,
        burst: &UplinkSymbols,
        propagation: &Propagation,
    ) {
        let first = (slot_start - self.clock.samples(LEAD)).round() as i64;
        if self.open != Some(first) {
            self.close_window();
            self.open = Some(first);
        }
        let link = &propagation.link;
        let seconds = first as f64 / self.clock.samples(SYMBOL_RATE);
        let lead = (slot_start - first as f64) / self.clock.samples(1.0);
        let late = (link.delay_us * 1e-6 * SYMBOL_RATE).clamp(-MAX_DELAY_SYMBOLS, MAX_DELAY_SYMBOLS);
        let rms = amplitude(NOISE_DBFS + link.snr_db);
        let taps = propagation.wanted.taps(link.fading, seconds, rms);
        self.add(
            burst.symbols(),
            lead + f64::from(burst.delay) + late,
            taps,
            offset_hz + link.frequency_offset_hz,
        );

        for (ratio_db, fading, distance_hz) in
            [(link.co_channel_db, link.fading, 0.0), (link.adjacent_db, Fading::Static, ADJACENT_HZ)]
        {
            if let Some(ratio_db) = ratio_db {
                let mut symbols = [Sample::ZERO; SLOT_SYMBOLS];
                random_symbols(&mut self.rng, &mut symbols);
                let taps = propagation.interferer.taps(fading, seconds, rms * amplitude(-ratio_db));
                let start = lead + self.rng.random::<f64>();
                self.add(&symbols, start, taps, offset_hz + distance_hz);
            }
        }
    }

    /// Adds a signal whose first symbol peaks `start` symbols into the window.
    fn add(&mut self, symbols: &[Sample], start: f64, taps: impl Iterator<Item = Tap>, offset_hz: f64) {
        let mut spectrum = [Sample::ZERO; WINDOW];
        spectrum[..symbols.len()].copy_from_slice(symbols);
        self.symbols_forward.run(&mut spectrum);
        let (bin, residue_hz) = nearest_bin(offset_hz);
        let turns = rotation(&mut self.rng, residue_hz);
        let mut signal = [Sample::ZERO; 2 * WINDOW];
        for tap in taps {
            let mut path = [Sample::ZERO; 2 * WINDOW];
            self.pulse.set_advance(-start - tap.delay_symbols);
            self.pulse.add(&spectrum, 0, &mut path, 0);
            self.narrow_inverse.run(&mut path);
            for k in 0..2 * WINDOW {
                signal[k] += path[k] * tap.gain[k / 2] * turns[k];
            }
        }
        self.narrow_forward.run(&mut signal);
        let (upper, lower) = signal.split_at(WINDOW);
        let mut place = (bin - WINDOW as i64).rem_euclid(self.window.len() as i64) as usize;
        for value in lower.iter().chain(upper) {
            self.window[place] += value * (0.5 / WINDOW as f32);
            place = if place + 1 == self.window.len() { 0 } else { place + 1 };
        }
    }

    fn close_window(&mut self) {
        let Some(first) = self.open.take() else { return };
        self.wide_inverse.run(&mut self.window);
        let ahead = first - self.pulled as i64;
        let samples = self.window.get((-ahead).max(0) as usize..).unwrap_or_default();
        let start = ahead.max(0) as usize;
        self.pending.resize(self.pending.len().max(start + samples.len()), Sample::ZERO);
        for (sum, sample) in self.pending[start..].iter_mut().zip(samples) {
            *sum += sample;
        }
        self.window.fill(Sample::ZERO);
    }

    /// The samples from the last pull up to index `end`.
    pub fn pull(&mut self, end: u64) -> &[Sample] {
        self.close_window();
        let len = end.saturating_sub(self.pulled) as usize;
        self.pulled += len as u64;
        self.out.clear();
        self.out.extend(self.pending.drain(..len.min(self.pending.len())));
        self.out.resize(len, Sample::ZERO);
        add_noise(&mut self.rng, self.noise_rms, &mut self.out);
        &self.out
    }
}
