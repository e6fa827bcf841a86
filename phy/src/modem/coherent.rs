//! Coherent detection without a phase reference, for bursts too weak for the differential detector.
//!
//! The phase of the received signal, data and channel together, is followed on a trellis of 32
//! values. Data moves it by quarter turns and the channel lets it wander to a neighbour, so one
//! forward-backward pass gives every dibit the evidence of all the symbols around it. It takes the
//! decoder's beliefs (P(0) - P(1)) as they improve, and the two iterate.

use std::f32::consts::TAU;

use super::Burst;
use crate::bank::{Transform, phasor, tone};
use crate::burst::MAX_BITS;
use crate::coding::posterior::SUREST;
use crate::kernel::{Lanes, vectorised};
use crate::{SLOT_SYMBOLS, Sample};

/// A chance for each phase: four quarter turns of eight.
type Phases = [Lanes; 4];

/// The chance of moving to each neighbouring phase in a symbol: a steady channel, and a fading one.
const WANDER: [f32; 2] = [0.006, 0.1];
/// Bins of the frequency search.
const BINS: usize = 1024;
/// The most frequencies that are tried.
const CANDIDATES: usize = 4;
/// Symbols on each side over which the amplitude is averaged.
const SMOOTHING: usize = 14;
/// The best Es/N0 that is assumed; beyond it the trellis would be too coarse.
const MAX_SNR: f32 = 20.0;

pub(crate) struct CoherentDetector {
    transform: Transform,
    cosines: Phases,
    sines: Phases,
    /// Each symbol, weighted by 2A/N0.
    weighted: [Sample; SLOT_SYMBOLS + 1],
    len: usize,
    wander: f32,
    /// How well each symbol fits each phase.
    fits: [Phases; SLOT_SYMBOLS + 1],
    /// The chances of the phases after each symbol, having wandered.
    forward: [Phases; SLOT_SYMBOLS + 1],
    /// What is known of each bit beforehand.
    pub priors: [f32; MAX_BITS],
}

impl CoherentDetector {
    pub fn new() -> Self {
        let around = |f: fn(f32) -> f32| {
            [0, 1, 2, 3].map(|quarter| Lanes::from_fn(|i| f(TAU * (8 * quarter + i) as f32 / 32.0)))
        };
        Self {
            transform: Transform::forward(BINS),
            cosines: around(f32::cos),
            sines: around(f32::sin),
            weighted: [Sample::ZERO; SLOT_SYMBOLS + 1],
            len: 0,
            wander: WANDER[0],
            fits: [Phases::default(); SLOT_SYMBOLS + 1],
            forward: [Phases::default(); SLOT_SYMBOLS + 1],
            priors: [0.0; MAX_BITS],
        }
    }

    /// Takes a burst, and settles on the frequency and the kind of channel that explain it best.
    pub fn prepare(&mut self, burst: &Burst) {
        self.len = burst.layout.symbols() + 1;
        self.priors.fill(0.0);
        for &(start, bits) in burst.layout.known {
            for (prior, &bit) in self.priors[start..].iter_mut().zip(bits) {
                *prior = SUREST * (1.0 - 2.0 * f32::from(bit));
            }
        }
        self.weigh(burst);
        let (turns, count) = self.frequencies(burst);
        vectorised(
            #[inline(always)]
            || {
                let mut best = (f64::MIN, turns[0], WANDER[0]);
                for &turn in &turns[..count] {
                    self.fit(turn);
                    for wander in WANDER {
                        self.wander = wander;
                        let likelihood = self.sweep_forward();
                        if likelihood > best.0 {
                            best = (likelihood, turn, wander);
                        }
                    }
                }
                if best.1 != turns[count - 1] {
                    self.fit(best.1);
                }
                self.wander = best.2;
            },
        );
    }

    fn weigh(&mut self, burst: &Burst) {
        let symbols = &burst.symbols[..self.len];
        let noise = 1.0 / (1.0 + burst.snr().max(1.0));
        let mut running = [0.0; SLOT_SYMBOLS + 2];
        for (k, symbol) in symbols.iter().enumerate() {
            running[k + 1] = running[k] + symbol.norm_sqr() / burst.power;
        }
        let scale = burst.power.sqrt().recip();
        for (k, (weighted, symbol)) in self.weighted.iter_mut().zip(symbols).enumerate() {
            let (from, to) = (k.saturating_sub(SMOOTHING), (k + SMOOTHING + 1).min(self.len));
            let signal = ((running[to] - running[from]) / (to - from) as f32 - noise).max(noise / 4.0);
            *weighted = symbol * (2.0 * scale * signal.sqrt() / noise.max(signal / MAX_SNR));
        }
    }

    /// Likely frequencies in turns a symbol, from the line that the fourth power of the signal has.
    fn frequencies(&mut self, burst: &Burst) -> ([f64; CANDIDATES], usize) {
        let mut line = [Sample::ZERO; BINS];
        for (k, (line, symbol)) in line.iter_mut().zip(&self.weighted[..self.len]).enumerate() {
            let square = symbol * symbol;
            *line = square * square * (if k % 2 == 0 { 1.0 } else { -1.0 } / (symbol.norm_sqr() + 1e-6));
        }
        self.transform.run(&mut line);
        // The differential estimate is rough, but seldom more than a kilohertz out.
        let centre = (burst.turn.arg() / TAU * 4.0 * BINS as f32) as isize;
        let size = |bin: isize| line[bin.rem_euclid(BINS as isize) as usize].norm_sqr();
        let mut peaks = [(0.0, centre); CANDIDATES];
        for bin in centre - BINS as isize / 4..centre + BINS as isize / 4 {
            if size(bin) > peaks[CANDIDATES - 1].0 && size(bin) >= size(bin - 1).max(size(bin + 1)) {
                peaks[CANDIDATES - 1] = (size(bin), bin);
                peaks.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
            }
        }
        let count = peaks.iter().filter(|peak| peak.0 > 0.4 * peaks[0].0).count().max(1);
        (peaks.map(|(_, bin)| bin as f64 / (4 * BINS) as f64), count)
    }

    /// Takes out the frequency and the eighth of a turn that every step has, leaving quarter turns.
    #[inline(always)]
    fn fit(&mut self, turns: f64) {
        let mut back = [Sample::ZERO; SLOT_SYMBOLS + 1];
        tone(phasor(0.0), -turns - 0.125, &mut back[..self.len]);
        for ((fits, symbol), back) in self.fits.iter_mut().zip(&self.weighted[..self.len]).zip(back) {
            let (symbol, size) = (symbol * back, Lanes::splat(symbol.norm_sqr().sqrt()));
            for (quarter, fit) in fits.iter_mut().enumerate() {
                *fit = (self.cosines[quarter] * symbol.re + self.sines[quarter] * symbol.im - size).exp();
            }
        }
    }

    /// The chances of 0, 1, 2 and 3 quarter turns into symbol `k` (table 5.1), but for a factor.
    #[inline(always)]
    fn steps(&self, k: usize) -> [f32; 4] {
        let [a, b] = [self.priors[2 * k - 2], self.priors[2 * k - 1]];
        [(1.0 + a) * (1.0 + b), (1.0 + a) * (1.0 - b), (1.0 - a) * (1.0 - b), (1.0 - a) * (1.0 + b)]
    }

    /// Gives the logarithm of the burst's likelihood, but for a constant.
    #[inline(always)]
    fn sweep_forward(&mut self) -> f64 {
        let (mut chances, mut product, mut likelihood) = (self.fits[0], 1.0, 0.0);
        for k in 1..self.len {
            let (before, total) = wandered(chances, self.wander);
            self.forward[k - 1] = before;
            let [s0, s1, s2, s3] = self.steps(k);
            for (q, chance) in chances.iter_mut().enumerate() {
                let moved = before[q] * s0
                    + before[(q + 3) % 4] * s1
                    + before[(q + 2) % 4] * s2
                    + before[(q + 1) % 4] * s3;
                *chance = moved * self.fits[k][q];
            }
            product *= f64::from(total);
            if k % 16 == 0 {
                likelihood += std::mem::replace(&mut product, 1.0).ln();
            }
        }
        likelihood + product.ln()
    }

    /// The belief in each bit of the burst from the signal and the priors of all other bits.
    pub fn detect(&mut self) -> [f32; MAX_BITS] {
        let mut beliefs = [0.0; MAX_BITS];
        vectorised(
            #[inline(always)]
            || {
                self.sweep_forward();
                let mut after = self.fits[self.len - 1];
                for k in (1..self.len).rev() {
                    let [f0, f1, f2, f3] = self.forward[k - 1];
                    let mut turned = [0.0; 4];
                    for (s, turned) in turned.iter_mut().enumerate() {
                        *turned = (f0 * after[s]
                            + f1 * after[(s + 1) % 4]
                            + f2 * after[(s + 2) % 4]
                            + f3 * after[(s + 3) % 4])
                            .sum();
                    }
                    let ([t0, t1, t2, t3], [a, b]) =
                        (turned, [self.priors[2 * k - 2], self.priors[2 * k - 1]]);
                    beliefs[2 * k - 2] =
                        belief(t0 * (1.0 + b) + t1 * (1.0 - b), t3 * (1.0 + b) + t2 * (1.0 - b));
                    beliefs[2 * k - 1] =
                        belief(t0 * (1.0 + a) + t3 * (1.0 - a), t1 * (1.0 + a) + t2 * (1.0 - a));
                    let [s0, s1, s2, s3] = self.steps(k);
                    let mut moved = Phases::default();
                    for (q, moved) in moved.iter_mut().enumerate() {
                        *moved = after[q] * s0
                            + after[(q + 1) % 4] * s1
                            + after[(q + 2) % 4] * s2
                            + after[(q + 3) % 4] * s3;
                    }
                    let (before, _) = wandered(moved, self.wander);
                    for (q, after) in after.iter_mut().enumerate() {
                        *after = before[q] * self.fits[k - 1][q];
                    }
                }
            },
        );
        beliefs
    }
}

#[inline(always)]
fn belief(zero: f32, one: f32) -> f32 {
    SUREST * (zero - one) / (zero + one + 1e-30)
}

/// The chances one symbol later, scaled to add up to 1, and what they added up to.
#[inline(always)]
fn wandered(chances: Phases, wander: f32) -> (Phases, f32) {
    let total = (chances[0] + chances[1] + chances[2] + chances[3]).sum();
    let mut next = Phases::default();
    for (q, next) in next.iter_mut().enumerate() {
        let (below, here, above) = (chances[(q + 3) % 4].0, chances[q].0, chances[(q + 1) % 4].0);
        let down = Lanes::from_fn(|i| if i == 0 { below[7] } else { here[i - 1] });
        let up = Lanes::from_fn(|i| if i == 7 { above[0] } else { here[i + 1] });
        // The floor lets the phase jump, as it does in a deep fade.
        *next = (chances[q] * (1.0 - 2.0 * wander) + (down + up) * wander) * total.recip()
            + Lanes::splat(wander * 1e-5);
    }
    (next, total)
}
