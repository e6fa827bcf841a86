//! The Viterbi decoder of TETRA's 16-state codes.
//!
//! A state is the last four input bits, newest lowest, so states `j` and `j + 8` both lead to `2j`
//! and `2j + 1`. Every generator has its first and last tap, so one branch metric, with either
//! sign, serves all four branches of such a butterfly, and eight 16-bit lanes hold a whole step.

use pulp::Arch;

use super::ARCH;

/// The longest type-2 block, that of TCH/4.8.
pub(crate) const MAX_STEPS: usize = 292;
/// The largest soft bit. 432 of them fit a 16-bit path metric, which thus needs no rescaling.
pub(crate) const SOFT_MAX: i8 = 63;
/// The starting metric of the states that the encoder cannot be in.
const UNREACHED: i16 = -4000;
const START: [[i16; 8]; 2] =
    [[0, UNREACHED, UNREACHED, UNREACHED, UNREACHED, UNREACHED, UNREACHED, UNREACHED], [UNREACHED; 8]];

/// A mother code of three generators.
pub(crate) struct Trellis {
    /// The coded bits of a lone 1 at each place in the register, one byte a generator.
    pub outputs: [[u8; 4]; 5],
    /// For each generator and butterfly: 1 where the branch `j -> 2j` sends 0, else -1.
    pub signs: [[i16; 8]; 3],
}

impl Trellis {
    /// Bit `j` of a generator is its coefficient of `D^j`.
    pub fn new(generators: [u8; 3]) -> Self {
        let bit = |register: usize, g: usize| (register as u8 & generators[g]).count_ones() as u8 & 1;
        Self {
            outputs: std::array::from_fn(|age| [bit(1 << age, 0), bit(1 << age, 1), bit(1 << age, 2), 0]),
            signs: std::array::from_fn(|g| std::array::from_fn(|j| 1 - 2 * i16::from(bit(2 * j, g)))),
        }
    }

    /// The likeliest input that ends in state 0, packed first bit highest. A step has a soft bit
    /// for each generator, positive for 0 and zero where punctured; its fourth lane is ignored.
    pub fn decode(&self, soft: &[[i16; 4]]) -> [u8; MAX_STEPS.div_ceil(8)] {
        // Steps beyond the end stay in state 0, so whole bytes can be traced.
        let mut decisions = [[0; 8]; MAX_STEPS.div_ceil(8)];
        self.forward(soft, &mut decisions.as_flattened_mut()[..soft.len()]);
        let mut bytes = [0; MAX_STEPS.div_ceil(8)];
        let mut state = 0_u32;
        for (byte, decisions) in bytes.iter_mut().zip(&decisions).take(soft.len().div_ceil(8)).rev() {
            for (bit, &decision) in decisions.iter().rev().enumerate() {
                *byte |= (state as u8 & 1) << bit;
                state = state >> 1 | (u32::from(decision) << 3).wrapping_shr(state) & 8;
            }
        }
        bytes
    }

    /// Bit `s` of a decision says that state `s` was reached from the upper half.
    fn forward(&self, soft: &[[i16; 4]], decisions: &mut [u16]) {
        match *ARCH {
            #[cfg(target_arch = "x86_64")]
            Arch::V3(simd) => simd.vectorize(
                #[inline(always)]
                || self.forward_avx2(simd, soft, decisions),
            ),
            #[cfg(target_arch = "aarch64")]
            Arch::Neon(simd) => simd.vectorize(
                #[inline(always)]
                || self.forward_neon(simd, soft, decisions),
            ),
            _ => self.forward_scalar(soft, decisions),
        }
    }

    fn forward_scalar(&self, soft: &[[i16; 4]], decisions: &mut [u16]) {
        let mut metrics: [i16; 16] = pulp::cast(START);
        for (soft, decision) in soft.iter().zip(decisions) {
            *decision = 0;
            metrics = std::array::from_fn(|state| {
                let j = state / 2;
                let branch: i16 = (0..3).map(|g| self.signs[g][j] * soft[g]).sum();
                let branch = if state % 2 == 0 { branch } else { -branch };
                let (lower, upper) = (metrics[j] + branch, metrics[j + 8] - branch);
                *decision |= u16::from(upper > lower) << state;
                lower.max(upper)
            });
        }
    }

    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    fn forward_avx2(&self, simd: pulp::x86::V3, soft: &[[i16; 4]], decisions: &mut [u16]) {
        use std::arch::x86_64::__m128i;
        let (x, ssse3) = (simd.sse2, simd.ssse3);
        let signs: [__m128i; 3] = pulp::cast(self.signs);
        let [mut lower, mut upper]: [__m128i; 2] = pulp::cast(START);
        let in_state_order = pulp::cast([0_u8, 8, 1, 9, 2, 10, 3, 11, 4, 12, 5, 13, 6, 14, 7, 15]);
        for (soft, decision) in soft.iter().zip(decisions) {
            let a = ssse3._mm_sign_epi16(x._mm_set1_epi16(soft[0]), signs[0]);
            let b = ssse3._mm_sign_epi16(x._mm_set1_epi16(soft[1]), signs[1]);
            let c = ssse3._mm_sign_epi16(x._mm_set1_epi16(soft[2]), signs[2]);
            let branch = x._mm_add_epi16(x._mm_add_epi16(a, b), c);
            let even = [x._mm_add_epi16(lower, branch), x._mm_sub_epi16(upper, branch)];
            let odd = [x._mm_sub_epi16(lower, branch), x._mm_add_epi16(upper, branch)];
            let chosen =
                x._mm_packs_epi16(x._mm_cmpgt_epi16(even[1], even[0]), x._mm_cmpgt_epi16(odd[1], odd[0]));
            *decision = x._mm_movemask_epi8(ssse3._mm_shuffle_epi8(chosen, in_state_order)) as u16;
            let (even, odd) = (x._mm_max_epi16(even[0], even[1]), x._mm_max_epi16(odd[0], odd[1]));
            (lower, upper) = (x._mm_unpacklo_epi16(even, odd), x._mm_unpackhi_epi16(even, odd));
        }
    }

    #[cfg(target_arch = "aarch64")]
    #[inline(always)]
    fn forward_neon(&self, simd: pulp::aarch64::Neon, soft: &[[i16; 4]], decisions: &mut [u16]) {
        use std::arch::aarch64::{int16x8_t, uint16x8_t};
        let n = simd.neon;
        let signs: [int16x8_t; 3] = pulp::cast(self.signs);
        let [mut lower, mut upper]: [int16x8_t; 2] = pulp::cast(START);
        let even_bits: uint16x8_t = pulp::cast(std::array::from_fn::<u16, 8, _>(|j| 1 << (2 * j)));
        let odd_bits = n.vaddq_u16(even_bits, even_bits);
        for (soft, decision) in soft.iter().zip(decisions) {
            let mut branch = n.vdupq_n_s16(0);
            for (&signs, &soft) in signs.iter().zip(soft) {
                branch = n.vmlaq_s16(branch, signs, n.vdupq_n_s16(soft));
            }
            let even = [n.vaddq_s16(lower, branch), n.vsubq_s16(upper, branch)];
            let odd = [n.vsubq_s16(lower, branch), n.vaddq_s16(upper, branch)];
            *decision = n.vaddvq_u16(n.vorrq_u16(
                n.vandq_u16(n.vcgtq_s16(even[1], even[0]), even_bits),
                n.vandq_u16(n.vcgtq_s16(odd[1], odd[0]), odd_bits),
            ));
            let (even, odd) = (n.vmaxq_s16(even[0], even[1]), n.vmaxq_s16(odd[0], odd[1]));
            (lower, upper) = (n.vzip1q_s16(even, odd), n.vzip2q_s16(even, odd));
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::SmallRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn the_vector_decoder_takes_the_same_decisions_as_the_scalar_one() {
        let mut rng = SmallRng::seed_from_u64(2);
        let max = i16::from(SOFT_MAX);
        for round in 0..300 {
            let trellis = Trellis::new([[0b10011, 0b11101, 0b10111], [0b11111, 0b11011, 0b10101]][round % 2]);
            // 432 soft bits as three a step or three in two steps; at full scale they would overflow first.
            let dense = round % 3 == 0;
            let mut soft = vec![[0; 4]; if dense { 144 } else { 288 }];
            for (step, soft) in soft.iter_mut().enumerate() {
                for bit in &mut soft[..if dense { 3 } else { 2 - step % 2 }] {
                    *bit = match round {
                        0..6 => max,
                        6..12 => -max,
                        _ => rng.random_range(-max..=max),
                    };
                }
            }
            let (mut vector, mut scalar) = (vec![0; soft.len()], vec![0; soft.len()]);
            trellis.forward(&soft, &mut vector);
            trellis.forward_scalar(&soft, &mut scalar);
            assert_eq!(vector, scalar);
        }
    }
}
