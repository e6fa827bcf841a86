//! From one carrier's baseband to soft bits: timing, the search for a burst, frequency, detection.

mod coherent;
mod interpolate;

use std::f32::consts::TAU;

use clearway_air::BurstQuality;
pub(crate) use coherent::CoherentDetector;
pub(crate) use interpolate::{TAPS, interpolate};

use crate::bank::{Baseband, WINDOW};
use crate::burst::{Layout, MAX_BITS, POINTS, step};
use crate::kernel::{SOFT_MAX, correlate, dot, multiply_conjugate, vectorised};
use crate::{SLOT_SYMBOLS, SYMBOL_RATE, Sample};

/// The most symbols by which a burst is sought early or late.
pub(crate) const MAX_REACH: usize = 7;
/// The soft bit of a noiseless symbol of the burst's mean power.
const SOFT_UNIT: f32 = 20.0;
/// Cosine and sine of the largest turn in a symbol that is taken for a frequency error: 1.5 kHz.
const MAX_TURN: (f32, f32) = (0.866, 0.5);
/// A kurtosis above any fading's. Behind the filter, one click would fit any training sequence.
const IMPULSIVE: f32 = 10.0;

/// The phase steps of some fixed bits.
pub(crate) fn pattern(bits: &[u8]) -> impl Iterator<Item = Sample> {
    bits.as_chunks().0.iter().map(|&dibit| POINTS[usize::from(step(dibit))])
}

/// Adds the correlation with the steps of `bits` at each lag.
pub(crate) fn correlate_bits(bits: &[u8], steps: &[Sample], lags: &mut [Sample]) {
    let mut expected = [Sample::ZERO; 32];
    expected.iter_mut().zip(pattern(bits)).for_each(|(expected, step)| *expected = step);
    correlate(&expected[..bits.len() / 2], steps, lags);
}

/// Sums `term` over `items` in eight lanes, which lets the compiler use vectors.
#[inline(always)]
pub(crate) fn lane_sum<T: Copy>(items: &[T], term: impl Fn(T) -> f32) -> f32 {
    let (chunks, rest) = items.as_chunks::<8>();
    let mut lanes = [0.0; 8];
    for chunk in chunks {
        for (lane, &item) in lanes.iter_mut().zip(chunk) {
            *lane += term(item);
        }
    }
    lanes.iter().sum::<f32>() + rest.iter().map(|&item| term(item)).sum::<f32>()
}

/// Where symbols peak, within half a symbol of whole positions, from the ripple of the signal's
/// power at the symbol rate.
fn symbol_phase(baseband: &Baseband, start: usize, len: usize) -> f32 {
    let [whole, half] = baseband.phases.each_ref().map(|phase| &phase[start..=start + len]);
    let cosine = dot(&whole[..len], whole).re - dot(&half[..len], half).re;
    // At two samples a symbol the ripple's other quadrature shows only between neighbours.
    let sine = dot(&whole[..len], half).re - dot(&half[..len], &whole[1..]).re;
    sine.atan2(cosine) / TAU
}

/// The likeliest burst in some part of a slot. Whether it is one at all shows in its measures.
pub(crate) struct Burst {
    pub layout: &'static Layout,
    /// From SN0 on, one sample a symbol.
    pub symbols: [Sample; SLOT_SYMBOLS + 1],
    /// Each symbol against the one before, from SN1 on.
    steps: [Sample; SLOT_SYMBOLS],
    /// Symbols after its due time.
    pub late: f32,
    /// The unit phasor by which a frequency error turns each symbol.
    pub turn: Sample,
    /// How well the known fields fit, up to 1.
    pub fit: f32,
    pub power: f32,
    /// The square of the signal's share of `power`; about 0 for noise.
    pub purity: f32,
}

impl Burst {
    /// Looks for one of `layouts`, all of one length, within `reach` symbols of `delay` into the slot.
    pub fn find(baseband: &Baseband, delay: f32, reach: usize, layouts: &[&'static Layout]) -> Self {
        vectorised(
            #[inline(always)]
            || Self::search(baseband, baseband.slot_start + delay, reach, layouts),
        )
    }

    #[inline(always)]
    fn search(baseband: &Baseband, due: f32, reach: usize, layouts: &[&'static Layout]) -> Self {
        let len = layouts[0].symbols();
        let fraction = symbol_phase(baseband, due as usize, len) - due;
        let fraction = if fraction.is_finite() { fraction - fraction.round() } else { 0.0 };
        let (mut symbols, mut steps) = ([Sample::ZERO; WINDOW], [Sample::ZERO; WINDOW]);
        let span = len + 2 * reach;
        interpolate(baseband, due + fraction - reach as f32, &mut symbols[..=span]);
        multiply_conjugate(&symbols, &symbols[1..], &mut steps[..span]);
        let mut powers = [0.0; WINDOW];
        for (power, symbol) in powers.iter_mut().zip(&symbols) {
            *power = symbol.norm_sqr();
        }

        let mut best = (f32::MIN, layouts[0], reach, Sample::ONE);
        for &layout in layouts {
            let (mut sums, mut energies) = ([Sample::ZERO; 2 * MAX_REACH + 2], [0.0; 2 * MAX_REACH + 2]);
            for &(start, bits) in layout.known {
                correlate_bits(bits, &steps[start / 2..], &mut sums[..(2 * reach + 1).next_multiple_of(4)]);
                for k in start / 2..=(start + bits.len()) / 2 {
                    // The symbols at the ends of a field each belong to one step, the others to two.
                    let weight = if k == start / 2 || k == (start + bits.len()) / 2 { 0.5 } else { 1.0 };
                    energies
                        .iter_mut()
                        .zip(&powers[k..][..2 * MAX_REACH + 2])
                        .for_each(|(sum, p)| *sum += weight * p);
                }
            }
            for (lag, (sum, energy)) in sums.iter().zip(energies).enumerate().take(2 * reach + 1) {
                let size = sum.norm_sqr().sqrt();
                let within = sum.re >= size * MAX_TURN.0;
                let turn =
                    if within { sum / size } else { Sample::new(MAX_TURN.0, MAX_TURN.1.copysign(sum.im)) };
                let fit = (sum * turn.conj()).re / energy;
                if fit > best.0 {
                    best = (fit, layout, lag, turn);
                }
            }
        }

        let (fit, layout, lag, turn) = best;
        let powers = &powers[lag..=lag + len];
        let power = lane_sum(powers, |p| p) / powers.len() as f32;
        let mut burst = Self {
            layout,
            symbols: [Sample::ZERO; SLOT_SYMBOLS + 1],
            steps: [Sample::ZERO; SLOT_SYMBOLS],
            late: fraction + lag as f32 - reach as f32,
            turn,
            fit: fit.max(0.0),
            power,
            purity: 0.0,
        };
        burst.symbols[..=len].copy_from_slice(&symbols[lag..=lag + len]);
        burst.steps[..len].copy_from_slice(&steps[lag..lag + len]);
        if power.is_normal() {
            // Neighbours' powers multiply to (S + N)², and each squares to S² + 4SN + 2N². Unlike
            // the plain kurtosis, their ratio is not disturbed by fading.
            let scale = power.recip();
            let neighbours = lane_sum(&burst.steps[..len], |step| (step * scale).norm_sqr());
            let ends = ((powers[0] * scale).powi(2) + (powers[len] * scale).powi(2)) / 2.0;
            let squares = lane_sum(powers, |p| (p * scale).powi(2)) - ends;
            burst.purity = (2.0 - squares / neighbours).max(-1.0);
            if squares > IMPULSIVE * len as f32 {
                burst.fit = 0.0;
            }
            burst.refine_turn();
            burst.refine_turn();
        } else {
            burst.fit = 0.0;
        }
        burst
    }

    /// Improves the frequency from the decisions on the whole burst.
    #[inline(always)]
    fn refine_turn(&mut self) {
        let (steps, back) = (&self.steps[..self.layout.symbols()], self.turn.conj() / self.power);
        let along = lane_sum(steps, |step| (step * back).l1_norm());
        let across = lane_sum(steps, |step| {
            let step = step * back;
            step.im * 1f32.copysign(step.re) - step.re * 1f32.copysign(step.im)
        });
        let error = Sample::new(along, across);
        if along > 0.0 {
            self.turn *= error / error.norm_sqr().sqrt();
        }
    }

    /// How unlike noise this is, in standard deviations of noise: the fit of the known fields and
    /// the steadiness of the envelope together.
    pub fn evidence(&self) -> f32 {
        let known: usize = self.layout.known.iter().map(|(_, bits)| bits.len() / 2).sum();
        let fit = self.fit * (2.0 * known as f32).sqrt();
        let envelope = self.purity * (self.layout.symbols() as f32).sqrt() / 2.0;
        // A steady envelope alone could be any carrier, so it may at most match the fit.
        (fit + envelope.min(fit)) / 2f32.sqrt()
    }

    /// Soft bits by differential detection. They grow with the signal, which suits fading.
    pub fn soft_bits(&self) -> [i8; MAX_BITS] {
        let back = self.turn.conj() * (SOFT_UNIT * 2f32.sqrt() / self.power);
        let mut soft = [0; MAX_BITS];
        vectorised(
            #[inline(always)]
            || {
                for (dibit, step) in soft.as_chunks_mut().0.iter_mut().zip(&self.steps) {
                    let step = step * back;
                    *dibit = [quantise(step.im), quantise(step.re)];
                }
            },
        );
        soft
    }

    /// Es/N0 as a ratio.
    pub fn snr(&self) -> f32 {
        let share = self.purity.clamp(0.01, 0.99998).sqrt();
        share / (1.0 - share)
    }

    pub fn frequency_hz(&self) -> f32 {
        self.turn.arg() / TAU * SYMBOL_RATE as f32
    }

    pub fn quality(&self) -> BurstQuality {
        BurstQuality {
            level_dbfs: 10.0 * self.power.max(1e-20).log10(),
            snr_db: 10.0 * self.snr().log10(),
            frequency_error_hz: self.frequency_hz(),
            timing_error_us: self.late * (1e6 / SYMBOL_RATE) as f32,
        }
    }

    /// The steps with the frequency error taken out, scaled so that they belong on the unit circle.
    pub fn constellation(&self) -> impl Iterator<Item = Sample> {
        let back = self.turn.conj() / self.power;
        self.steps[..self.layout.symbols()].iter().map(move |step| step * back)
    }
}

/// Rounds away from zero, so that even the weakest uncoded bit keeps its sign.
#[inline(always)]
pub(crate) fn quantise(value: f32) -> i8 {
    // Adding 1.5 · 2²³ leaves the nearest integer in the low bits, and compiles to vector code.
    let size = (value.abs() + 0.501).min(f32::from(SOFT_MAX));
    (size.copysign(value) + 12_582_912.0).to_bits() as i8
}
