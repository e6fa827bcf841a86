//! The forward-backward decoder of the rate 2/3 code, which gives soft bits back for a detector to
//! use in its next pass.
//!
//! A belief in a bit is P(0) - P(1). States are numbered as in the Viterbi decoder.

use super::Scrambler;
use super::signalling::Signalling;
use crate::kernel::{Lanes, MAX_STEPS, vectorised};

/// No belief passed between the detector and the decoder is surer than this.
pub(crate) const SUREST: f32 = 0.9999;

/// The likeliest type-2 bits, packed, with the chance that the least sure of them is wrong.
pub(crate) struct Verdict {
    pub bytes: [u8; MAX_STEPS.div_ceil(8)],
    pub doubt: f32,
}

pub(crate) struct PosteriorDecoder {
    /// The chances of the lower and the upper states before each step.
    forward: [[Lanes; 2]; MAX_STEPS],
}

impl PosteriorDecoder {
    pub fn new() -> Self {
        Self { forward: [Default::default(); MAX_STEPS] }
    }

    /// Replaces the belief in each type-5 bit with what the code makes of it from all the others.
    pub fn decode(&mut self, code: &Signalling, scrambler: &Scrambler, beliefs: &mut [f32]) -> Verdict {
        let mut mother = [[0.0; 4]; MAX_STEPS];
        let bits = || {
            code.rcpc
                .sources()
                .iter()
                .zip(&scrambler.sequence)
                .map(|(&source, &p)| (usize::from(source), 1.0 - 2.0 * f32::from(p)))
        };
        for ((source, sign), belief) in bits().zip(&*beliefs) {
            mother.as_flattened_mut()[source] = sign * belief;
        }
        let signs = [0, 1].map(|g| Lanes(code.rcpc.trellis.signs[g].map(f32::from)));
        let verdict = vectorised(
            #[inline(always)]
            || self.sweep(signs, &mut mother[..code.rcpc.steps]),
        );
        for ((source, sign), belief) in bits().zip(beliefs) {
            *belief = sign * mother.as_flattened()[source].clamp(-SUREST, SUREST);
        }
        verdict
    }

    /// This rate keeps bits of the first two generators only.
    #[inline(always)]
    fn sweep(&mut self, signs: [Lanes; 2], steps: &mut [[f32; 4]]) -> Verdict {
        let (one, floor) = (Lanes::splat(1.0), Lanes::splat(1e-15));
        let state_0 = [Lanes([1., 0., 0., 0., 0., 0., 0., 0.]), Lanes::default()];
        let [mut lower, mut upper] = state_0;
        for (saved, step) in self.forward.iter_mut().zip(&*steps) {
            *saved = [lower, upper];
            let (a, b, scale) = (signs[0] * step[0], signs[1] * step[1], (lower + upper).sum().recip());
            let (same, flipped) = ((one + a) * (one + b), (one - a) * (one - b));
            let even = (lower * same + upper * flipped) * scale + floor;
            let odd = (lower * flipped + upper * same) * scale + floor;
            lower = Lanes::from_fn(|i| if i % 2 == 0 { even.0[i / 2] } else { odd.0[i / 2] });
            upper = Lanes::from_fn(|i| if i % 2 == 0 { even.0[4 + i / 2] } else { odd.0[4 + i / 2] });
        }

        let mut verdict = Verdict { bytes: [0; MAX_STEPS.div_ceil(8)], doubt: 0.0 };
        // The chances of what follows, from the even states and from the odd ones.
        let [mut even, mut odd] = state_0;
        for (k, (&[lower, upper], step)) in self.forward.iter().zip(steps).enumerate().rev() {
            let (a, b, scale) = (signs[0] * step[0], signs[1] * step[1], (even + odd).sum().recip());
            let (same, flipped) = ((one + a) * (one + b), (one - a) * (one - b));
            let (straight, crossed) = (lower * even + upper * odd, lower * odd + upper * even);
            for (g, other) in [b, a].into_iter().enumerate() {
                let (straight, crossed) = (straight * (one + other), crossed * (one - other));
                step[g] = (signs[g] * (straight - crossed)).sum() / (straight + crossed).sum();
            }
            let zero = (even * (lower * same + upper * flipped)).sum();
            let unity = (odd * (lower * flipped + upper * same)).sum();
            verdict.bytes[k / 8] |= u8::from(unity > zero) << (7 - k % 8);
            verdict.doubt = verdict.doubt.max(zero.min(unity) / (zero + unity));
            let from_lower = (even * same + odd * flipped) * scale + floor;
            let from_upper = (even * flipped + odd * same) * scale + floor;
            even = Lanes::from_fn(|i| if i < 4 { from_lower.0[2 * i] } else { from_upper.0[2 * i - 8] });
            odd = Lanes::from_fn(|i| if i < 4 { from_lower.0[2 * i + 1] } else { from_upper.0[2 * i - 7] });
        }
        verdict
    }
}
