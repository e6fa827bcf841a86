//! Finds a downlink in a stream of samples, follows its timing and frequency, and finds it again.

use std::f64::consts::TAU;

use clearway_air::SlotTime;

use crate::bank::{Analyser, BIN_HZ, Baseband, SampleClock, WINDOW, nearest_bin, window_len};
use crate::burst::SYNCHRONIZATION;
use crate::downlink::{self, decode_sync, read_sync};
use crate::kernel::multiply_conjugate;
use crate::modem::{Burst, correlate_bits};
use crate::{PlanError, SLOT_SYMBOLS, SYMBOL_RATE, Sample};

/// Symbols of a window before its slot.
const LEAD: f64 = 16.0;
/// The share of a burst's timing and frequency error that is corrected.
const LOOP_GAIN: f64 = 0.2;
/// How well the synchronization training sequence must fit before its BSCH is tried.
const SYNC_FIT: f32 = 0.6;
/// A burst that fits worse than this may be a chance likeness after a slip, so a search is made.
const SURE_FIT: f32 = 0.75;
/// Slots without a burst after which a carrier that was found by search is given up.
const PATIENCE: u32 = 72;
/// The strongest signals that a search tries.
const CANDIDATES: usize = 8;

/// Cuts a stream into the slots of the downlink in it. Without a signal it runs on at the nominal
/// rate, so every slot's worth of samples gives a slot.
pub struct Tuner {
    clock: SampleClock,
    samples: Vec<Sample>,
    /// The index of `samples[0]`.
    base: i64,
    analyser: Analyser,
    baseband: Baseband,
    /// The index and start of the next slot.
    next: (u64, f64),
    start: f64,
    offset_hz: f64,
    /// Whether the carrier may be anywhere in the band.
    roaming: bool,
    /// Slots since the last burst; `None` until a BSCH has been decoded.
    missed: Option<u32>,
    /// The slot in which the downlink was last found, and the time that its BSCH gave.
    anchor: Option<(u64, SlotTime)>,
    pub(crate) burst: Option<Burst>,
}

impl Tuner {
    /// Follows the carrier within 4 kHz of `offset_hz`, or else the strongest that has a BSCH.
    pub fn new(rate: f64, offset_hz: Option<f64>) -> Result<Self, PlanError> {
        Ok(Self {
            clock: SampleClock::new(rate),
            samples: Vec::new(),
            base: 0,
            analyser: Analyser::new(window_len(rate, offset_hz)?),
            baseband: Baseband::default(),
            next: (0, 0.0),
            start: 0.0,
            offset_hz: offset_hz.unwrap_or(0.0),
            roaming: offset_hz.is_none(),
            missed: None,
            anchor: None,
            burst: None,
        })
    }

    pub fn push(&mut self, samples: &[Sample]) {
        let spent = (self.next.1 - self.clock.samples(WINDOW as f64)) as i64 - self.base;
        let spent = spent.clamp(0, self.samples.len() as i64);
        if spent as usize > 4 * self.analyser.window.len() {
            self.samples.drain(..spent as usize);
            self.base += spent;
        }
        self.samples.extend_from_slice(samples);
    }

    /// Samples pushed so far.
    pub(crate) fn pushed(&self) -> u64 {
        self.base as u64 + self.samples.len() as u64
    }

    /// Where the current slot starts, in samples.
    pub fn slot_start(&self) -> f64 {
        self.start
    }

    /// Where the carrier is now thought to be.
    pub fn offset_hz(&self) -> f64 {
        self.offset_hz
    }

    /// Whether the current slot holds a burst of a downlink whose BSCH has been heard.
    pub(crate) fn is_locked(&self) -> bool {
        self.missed == Some(0)
    }

    /// The time of the current slot, counted on from the BSCH at which the downlink was found.
    pub fn time(&self) -> Option<SlotTime> {
        self.anchor.map(|(slot, time)| time + (self.next.0 - 1 - slot))
    }

    /// Moves to the next slot if its samples are here, and gives its number, counted from sample 0.
    pub fn next_slot(&mut self) -> Option<u64> {
        if !self.has(WINDOW as f64 - LEAD) {
            return None;
        }
        self.look(self.next.1, self.offset_hz);
        if !self.is_locked() || self.burst.as_ref().is_none_or(|burst| burst.fit < SURE_FIT) {
            // A search may move the slot by half its length.
            if !self.has(1.5 * WINDOW as f64) {
                return None;
            }
            self.search();
        }
        self.missed =
            self.missed.map(|missed| if self.burst.is_some() { 0 } else { missed.saturating_add(1) });
        let index = self.next.0;
        self.next = (index + 1, self.start + self.clock.samples(SLOT_SYMBOLS as f64));
        if let Some(burst) = self.burst.as_ref().filter(|_| self.missed.is_some()) {
            self.next.1 += LOOP_GAIN * self.clock.samples(burst.late.into());
            self.offset_hz += LOOP_GAIN * (f64::from(burst.frequency_hz()) - nearest_bin(self.offset_hz).1);
        }
        Some(index)
    }

    /// The current slot of the carrier that lies `distance_hz` from the one followed.
    pub fn baseband(&mut self, distance_hz: f64, out: &mut Baseband) {
        self.analyser.extract(nearest_bin(self.offset_hz + distance_hz).0, out);
        out.slot_start = self.baseband.slot_start;
    }

    fn has(&self, symbols: f64) -> bool {
        self.next.1 + self.clock.samples(symbols) + 2.0 <= self.pushed() as f64
    }

    /// Analyses the slot at `start`. Samples from before the stream, or not finite, count as silence.
    fn look(&mut self, start: f64, offset_hz: f64) {
        let first = (start - self.clock.samples(LEAD)).round() as i64;
        let window = &mut self.analyser.window;
        let before = ((self.base - first).max(0) as usize).min(window.len());
        let known = self.samples.get((first - self.base).max(0) as usize..).unwrap_or_default();
        let len = known.len().min(window.len() - before);
        window[..before].fill(Sample::ZERO);
        window[before..before + len].copy_from_slice(&known[..len]);
        window[before + len..].fill(Sample::ZERO);
        self.analyser.transform();
        if !self.analyser.window[0].is_finite() {
            self.analyser.window.fill(Sample::ZERO);
        }
        self.start = start;
        self.baseband.slot_start = ((start - first as f64) / self.clock.samples(1.0)) as f32;
        self.analyser.extract(nearest_bin(offset_hz).0, &mut self.baseband);
        self.burst = downlink::find(&self.baseband);
    }

    /// Looks for a synchronization burst anywhere in the window, and moves to it if its BSCH is good.
    fn search(&mut self) {
        let mut offsets = vec![self.offset_hz];
        if self.roaming && self.missed.is_none_or(|missed| missed > PATIENCE) {
            offsets.splice(..0, self.strongest_signals());
        }
        let found: Vec<_> = offsets.into_iter().filter_map(|offset| self.find_training(offset)).collect();
        for &(start, offset_hz) in &found {
            self.look(start, offset_hz);
            if let Some(burst) = &self.burst
                && let Some(sync) = decode_sync(&burst.soft_bits())
            {
                self.anchor = Some((self.next.0, read_sync(&sync).1));
                self.offset_hz = nearest_bin(offset_hz).0 as f64 * BIN_HZ + f64::from(burst.frequency_hz());
                self.missed = Some(0);
                return self.look(start + self.clock.samples(burst.late.into()), self.offset_hz);
            }
        }
        if !found.is_empty() {
            self.look(self.next.1, self.offset_hz);
        }
    }

    /// The slot start and frequency at which the training sequence y fits best. It is sought in the
    /// steps between symbols, where a frequency error only turns the correlation.
    fn find_training(&mut self, offset_hz: f64) -> Option<(f64, f64)> {
        let (place, bits) = SYNCHRONIZATION.known[0];
        let (bin, len) = (nearest_bin(offset_hz).0, bits.len() / 2);
        let mut baseband = Baseband::default();
        self.analyser.extract(bin, &mut baseband);
        let mut best = None;
        let mut best_fit = SYNC_FIT;
        for (phase, symbols) in baseband.phases.iter().enumerate() {
            let (mut steps, mut sums) = ([Sample::ZERO; WINDOW - 1], [Sample::ZERO; WINDOW]);
            multiply_conjugate(symbols, &symbols[1..], &mut steps);
            correlate_bits(bits, &steps, &mut sums[..WINDOW - len]);
            for (lag, (sum, symbols)) in sums.iter().zip(symbols.windows(len + 1)).enumerate() {
                let fit = sum.norm() / symbols.iter().map(Sample::norm_sqr).sum::<f32>();
                if fit > best_fit && sum.re > 0.0 {
                    best_fit = fit;
                    let late = lag as f64 + phase as f64 / 2.0
                        - (place / 2) as f64
                        - f64::from(self.baseband.slot_start);
                    let error_hz = f64::from(sum.arg()) / TAU * SYMBOL_RATE;
                    best = Some((self.start + self.clock.samples(late), bin as f64 * BIN_HZ + error_hz));
                }
            }
        }
        best
    }

    /// The centres of the strongest signals as wide as a carrier, strongest first.
    fn strongest_signals(&self) -> Vec<f64> {
        const STRIDE: usize = 8;
        let spectrum = &self.analyser.window;
        let weights: Vec<f32> = self.analyser.pulse.magnitudes().collect();
        // Magnitudes rather than powers, so that a spur or the DC offset counts for little.
        let (upper, lower) = spectrum.split_at(spectrum.len().div_ceil(2));
        let sizes: Vec<f32> = lower.iter().chain(upper).map(|bin| bin.norm_sqr().sqrt()).collect();
        let score = |bins: &[f32]| bins.iter().zip(&weights).map(|(size, weight)| size * weight).sum::<f32>();
        let centre = |i: usize| ((i * STRIDE + weights.len() / 2) as f64 - lower.len() as f64) * BIN_HZ;
        let mut peaks: Vec<_> = sizes
            .windows(weights.len())
            .step_by(STRIDE)
            .enumerate()
            .map(|(i, bins)| (score(bins), centre(i)))
            .collect();
        peaks.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut chosen: Vec<f64> = Vec::new();
        for (_, offset) in peaks {
            if chosen.len() < CANDIDATES && chosen.iter().all(|other| (offset - other).abs() > 20e3) {
                chosen.push(offset);
            }
        }
        chosen
    }
}
