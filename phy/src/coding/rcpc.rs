//! Punctured convolutional codes with their interleavers (8.2.3.1, 8.2.4.1).

use super::FULL;
use crate::kernel::{MAX_STEPS, Trellis, vectorised};

/// G1 to G3 of 8.2.3.1.1. No puncturing scheme keeps a bit of G4.
const GENERATORS: [u8; 3] = [0b10011, 0b11101, 0b10111];
/// The lane of a step that holds an uncoded bit, beside its three coded ones.
pub(super) const UNCODED: usize = 3;

/// A power of two beyond every source, which spares the inner loop its bounds check.
const ADDRESSABLE: usize = (4 * MAX_STEPS).next_power_of_two();

/// Soft bits of the mother code, four lanes a step.
pub(super) type Mother = [[i16; 4]; MAX_STEPS];

/// One chain from type-2 to type-4 bits.
pub(crate) struct Rcpc {
    pub trellis: Trellis,
    /// Bits through the encoder, the tail included.
    pub steps: usize,
    /// For each type-4 bit, `4 * step + lane`.
    source: [u16; FULL],
    len: usize,
}

impl Rcpc {
    /// `kept` gives the source of each type-3 bit in turn, and `interleaver` its place.
    pub(super) fn new(
        generators: [u8; 3],
        steps: usize,
        kept: impl Iterator<Item = usize>,
        interleaver: impl Fn(usize) -> usize,
    ) -> Self {
        let mut code = Self { trellis: Trellis::new(generators), steps, source: [0; FULL], len: 0 };
        for (j, source) in kept.enumerate() {
            code.source[interleaver(j)] = source as u16;
            code.len += 1;
        }
        code
    }

    /// The rate 1/4 mother code punctured by equation 8.7, where `i = j + (j - 1) div skip`.
    pub(super) fn punctured(
        (steps, len): (usize, usize),
        coefficients: &[usize],
        skip: usize,
        interleaver: impl Fn(usize) -> usize,
    ) -> Self {
        let t = coefficients.len();
        let kept = (0..len).map(|j| j + j / skip).map(|i| 8 * (i / t) + coefficients[i % t] - 1);
        Self::new(GENERATORS, steps, kept, interleaver)
    }

    /// For each type-4 bit, `4 * step + lane`.
    pub fn sources(&self) -> &[u16] {
        &self.source[..self.len]
    }

    /// Encodes `coded`, which lacks its tail; `uncoded` bits go round the encoder.
    pub(super) fn encode(&self, coded: &[u8], uncoded: &[u8], out: &mut [u8]) {
        // The code is linear: a step's output is the sum of what each of its five inputs gives alone.
        let alone: [u32; 5] = std::array::from_fn(|age| u32::from_le_bytes(self.trellis.outputs[age]));
        let (mut inputs, mut bypass) = ([0_u8; MAX_STEPS + 4], [0_u8; MAX_STEPS]);
        inputs[4..][..coded.len()].copy_from_slice(coded);
        bypass[..uncoded.len()].copy_from_slice(uncoded);
        let mut mother = [[0; 4]; ADDRESSABLE / 4];
        vectorised(
            #[inline(always)]
            || {
                for (k, step) in mother[..self.steps.min(MAX_STEPS)].iter_mut().enumerate() {
                    let term = |age: usize| alone[age] & u32::from(inputs[k + 4 - age]).wrapping_neg();
                    let uncoded = u32::from(bypass[k]) << (8 * UNCODED);
                    *step = (term(0) ^ term(1) ^ term(2) ^ term(3) ^ term(4) ^ uncoded).to_le_bytes();
                }
            },
        );
        for (out, &source) in out.iter_mut().zip(self.sources()) {
            *out = mother.as_flattened()[usize::from(source) % ADDRESSABLE];
        }
    }

    /// Puts soft type-4 bits back where the mother code had them.
    #[inline(always)]
    pub(super) fn depuncture(&self, soft: &[i8]) -> Mother {
        let mut mother = [[0; 4]; MAX_STEPS];
        for (&soft, &source) in soft.iter().zip(self.sources()) {
            mother.as_flattened_mut()[usize::from(source)] = i16::from(soft);
        }
        mother
    }

    /// The type-2 bits, packed.
    pub(super) fn decode(&self, mother: &Mother) -> [u8; MAX_STEPS.div_ceil(8)] {
        self.trellis.decode(&mother[..self.steps])
    }
}
