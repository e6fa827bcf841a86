//! The FFT filter bank between a radio's samples and its carriers.
//!
//! It works on windows of 288 symbols (16 ms): a slot and enough on each side for the pulse to die
//! away. Bins are therefore 62.5 Hz apart at every sample rate, a carrier is a run of bins, the
//! root raised cosine filter is a weight on each, and a fractional delay is a slope of phase.

use std::f64::consts::{PI, TAU};
use std::ops::Range;
use std::sync::Arc;

use rustfft::{Fft, FftDirection, FftPlanner};

use crate::kernel::{multiply, multiply_add};
use crate::{PlanError, SLOT_SYMBOLS, SYMBOL_RATE, Sample};

/// Symbols in a window.
pub const WINDOW: usize = 288;
/// The distance between bins.
pub(crate) const BIN_HZ: f64 = SYMBOL_RATE / WINDOW as f64;
const ROLL_OFF: f64 = 0.35;
/// Bins on each side of a carrier that its pulse occupies.
pub(crate) const EDGE: usize = 195;

/// Where slots lie in a stream whose sample 0 starts slot 0.
#[derive(Debug, Clone, Copy)]
pub struct SampleClock {
    per_symbol: f64,
}

impl SampleClock {
    pub fn new(rate: f64) -> Self {
        Self { per_symbol: rate / SYMBOL_RATE }
    }

    /// The length of so many symbols, in samples.
    pub fn samples(self, symbols: f64) -> f64 {
        symbols * self.per_symbol
    }

    /// The position of `symbols` after the start of `slot`.
    pub fn at(self, slot: u64, symbols: f64) -> f64 {
        self.samples(slot as f64 * SLOT_SYMBOLS as f64 + symbols)
    }
}

/// An FFT of one size with its working space.
pub struct Transform {
    fft: Arc<dyn Fft<f32>>,
    scratch: Vec<Sample>,
}

impl Transform {
    pub fn forward(len: usize) -> Self {
        Self::new(len, FftDirection::Forward)
    }

    /// Not scaled.
    pub fn inverse(len: usize) -> Self {
        Self::new(len, FftDirection::Inverse)
    }

    fn new(len: usize, direction: FftDirection) -> Self {
        let fft = FftPlanner::new().plan_fft(len, direction);
        Self { scratch: vec![Sample::ZERO; fft.get_inplace_scratch_len()], fft }
    }

    pub fn run(&mut self, buffer: &mut [Sample]) {
        self.fft.process_with_scratch(buffer, &mut self.scratch);
    }
}

/// Samples in a window at this rate, once the carriers are seen to fit.
pub fn window_len(rate: f64, offsets_hz: impl IntoIterator<Item = f64>) -> Result<usize, PlanError> {
    if !(25e3..=64e6).contains(&rate) {
        return Err(PlanError::RateOutOfRange(rate));
    }
    let fits = |offset: &f64| offset.abs() + EDGE as f64 * BIN_HZ <= rate / 2.0;
    match offsets_hz.into_iter().find(|offset| !fits(offset)) {
        Some(offset_hz) => Err(PlanError::CarrierOutside { offset_hz, rate }),
        None => Ok((rate / BIN_HZ).round() as usize),
    }
}

/// As [`window_len`], for a stream that must keep exact time.
pub fn exact_window_len(rate: u32, offsets_hz: impl IntoIterator<Item = f64>) -> Result<usize, PlanError> {
    let len = window_len(rate.into(), offsets_hz)?;
    if rate.is_multiple_of(125) { Ok(len) } else { Err(PlanError::RateNotWhole(rate)) }
}

/// The nearest bin to a frequency, and the hertz left over.
pub fn nearest_bin(offset_hz: f64) -> (i64, f64) {
    let bin = (offset_hz / BIN_HZ).round();
    (bin as i64, offset_hz - bin * BIN_HZ)
}

/// The unit phasor at so many turns.
pub fn phasor(turns: f64) -> Sample {
    let (sin, cos) = (TAU * turns.fract()).sin_cos();
    Sample::new(cos as f32, sin as f32)
}

/// Fills `out` with a tone that starts at `first` and advances by `turns` a sample.
pub fn tone(first: Sample, turns: f64, out: &mut [Sample]) {
    // Each pass doubles the part that is filled, so that errors do not pile up.
    let Some(head) = out.first_mut() else { return };
    *head = first;
    let mut filled = 1;
    while filled < out.len() {
        let (done, rest) = out.split_at_mut(filled);
        let turn = phasor(turns * filled as f64);
        for (next, done) in rest.iter_mut().zip(done) {
            *next = *done * turn;
        }
        filled *= 2;
    }
}

/// The root raised cosine filter (5.5) as a weight for each bin of a carrier, lowest first.
#[derive(Clone)]
pub struct Pulse {
    magnitude: [Sample; 2 * EDGE],
    weights: [Sample; 2 * EDGE],
    advance: f64,
}

impl Pulse {
    pub fn new(gain: f32) -> Self {
        let magnitude = std::array::from_fn(|i| {
            let beyond_flat = (i.abs_diff(EDGE) as f64 / WINDOW as f64 - (1.0 - ROLL_OFF) / 2.0) / ROLL_OFF;
            Sample::from(gain * (PI / 2.0 * beyond_flat.clamp(0.0, 1.0)).cos() as f32)
        });
        Self { magnitude, weights: magnitude, advance: 0.0 }
    }

    /// Makes the filter's output come early by so many symbols.
    pub fn set_advance(&mut self, symbols: f64) {
        if (symbols - self.advance).abs() > 1e-6 {
            self.advance = symbols;
            let slope = symbols / WINDOW as f64;
            let mut ramp = [Sample::ZERO; 2 * EDGE];
            tone(phasor(-slope * EDGE as f64), slope, &mut ramp);
            multiply(&self.magnitude, &ramp, &mut self.weights);
        }
    }

    /// Adds the filtered bins around `from_bin` to those around `to_bin`. Both spectra wrap, so the
    /// spectrum of bare symbols, which is narrower than the pulse, repeats as it should.
    pub fn add(&self, from: &[Sample], from_bin: i64, to: &mut [Sample], to_bin: i64) {
        for (weights, source, target) in runs(from.len(), from_bin, to.len(), to_bin) {
            multiply_add(&self.weights[weights], &from[source..], &mut to[target]);
        }
    }

    /// The magnitude of each weight.
    pub(crate) fn magnitudes(&self) -> impl Iterator<Item = f32> {
        self.magnitude.iter().map(|weight| weight.re)
    }
}

/// Cuts a carrier's bins into runs over which neither spectrum wraps.
fn runs(
    from_len: usize,
    from_bin: i64,
    to_len: usize,
    to_bin: i64,
) -> impl Iterator<Item = (Range<usize>, usize, Range<usize>)> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let place = |bin: i64, len: usize| (bin + done as i64 - EDGE as i64).rem_euclid(len as i64) as usize;
        let (source, target) = (place(from_bin, from_len), place(to_bin, to_len));
        let len = (2 * EDGE - done).min(from_len - source).min(to_len - target);
        done += len;
        (len > 0).then(|| (done - len..done, source, target..target + len))
    })
}

/// One window of one carrier behind the matched filter, at two samples a symbol.
#[derive(Clone)]
pub struct Baseband {
    /// The samples at whole symbols from the start of the window, and those half a symbol later.
    pub phases: [[Sample; WINDOW]; 2],
    /// Symbols from the start of the window to the start of the slot.
    pub slot_start: f32,
}

impl Default for Baseband {
    fn default() -> Self {
        Self { phases: [[Sample::ZERO; WINDOW]; 2], slot_start: 0.0 }
    }
}

impl Baseband {
    /// Sets the samples to the bins around `bin` behind `pulse`. `inverse` has two windows' length.
    pub fn fill(&mut self, spectrum: &[Sample], bin: i64, pulse: &Pulse, inverse: &mut Transform) {
        let mut samples = [Sample::ZERO; 2 * WINDOW];
        pulse.add(spectrum, bin, &mut samples, 0);
        inverse.run(&mut samples);
        let [whole, half] = &mut self.phases;
        for ((whole, half), pair) in whole.iter_mut().zip(half).zip(samples.as_chunks::<2>().0) {
            [*whole, *half] = *pair;
        }
    }
}

/// Takes carriers out of a window of samples.
pub(crate) struct Analyser {
    /// Samples before [`Self::transform`], their spectrum after it.
    pub window: Vec<Sample>,
    wide: Transform,
    narrow: Transform,
    pub pulse: Pulse,
}

impl Analyser {
    pub fn new(len: usize) -> Self {
        Self {
            window: vec![Sample::ZERO; len],
            wide: Transform::forward(len),
            narrow: Transform::inverse(2 * WINDOW),
            pulse: Pulse::new(1.0 / len as f32),
        }
    }

    pub fn transform(&mut self) {
        self.wide.run(&mut self.window);
    }

    /// A symbol comes out with the mean power that its carrier had in the samples.
    pub fn extract(&mut self, bin: i64, out: &mut Baseband) {
        out.fill(&self.window, bin, &self.pulse, &mut self.narrow);
    }
}
