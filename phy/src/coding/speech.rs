//! TCH/S and its stolen half (EN 300 395-2, 5.4 to 5.6).

use std::sync::LazyLock;

use clearway_air::{Block, TrafficKind};

use super::rcpc::{Rcpc, UNCODED};
use super::{FULL, HALF, block_interleaver, pack, unpack};

const FRAME: usize = TrafficKind::SPEECH_FRAME_BITS;
/// Bits of one frame in sensitivity classes 0, 1 and 2.
const CLASSES: [usize; 3] = [51, 56, 30];
/// The bits of a frame, counted from 1, in their type-2 order (tables 5 and 6).
const ORDER: [u8; FRAME] = [
    35, 36, 37, 38, 39, 40, 41, 42, 43, 47, 48, 56, 61, 62, 63, 64, 65, 66, 67, 68, 69, 70, 74, 75, 83, 88,
    89, 90, 91, 92, 93, 94, 95, 96, 97, 101, 102, 110, 115, 116, 117, 118, 119, 120, 121, 122, 123, 124, 128,
    129, 137, 58, 85, 112, 54, 81, 108, 135, 50, 77, 104, 131, 45, 72, 99, 126, 55, 82, 109, 136, 5, 13, 34,
    8, 16, 17, 22, 23, 24, 25, 26, 6, 14, 7, 15, 60, 87, 114, 46, 73, 100, 127, 44, 71, 98, 125, 33, 49, 76,
    103, 130, 59, 86, 113, 57, 84, 111, 18, 19, 20, 21, 31, 32, 53, 80, 107, 134, 1, 2, 3, 4, 9, 10, 11, 12,
    27, 28, 29, 30, 52, 79, 106, 133, 51, 78, 105, 132,
];
/// Equation 48.
const GENERATORS: [u8; 3] = [0b11111, 0b11011, 0b10101];

/// The coding of both frames of a slot, or of frame B alone.
pub(super) struct Speech {
    frames: usize,
    rcpc: Rcpc,
}

pub(super) static FULL_SLOT: LazyLock<Speech> =
    LazyLock::new(|| Speech::new(2, &[1, 2, 3, 4, 5, 7, 8, 10, 11], 12, |i| i % 18 * 24 + i / 18));
pub(super) static HALF_SLOT: LazyLock<Speech> = LazyLock::new(|| {
    let kept = [1, 2, 3, 4, 5, 7, 8, 10, 11, 13, 14, 16, 17, 19, 20, 22, 23];
    Speech::new(1, &kept, 24, block_interleaver(HALF, 101))
});

impl Speech {
    fn new(frames: usize, class_2: &[usize], period: usize, interleaver: impl Fn(usize) -> usize) -> Self {
        /// Equation 49, for an encoder that starts at step `first`.
        fn puncture(first: usize, kept: &[usize], period: usize) -> impl Iterator<Item = usize> {
            let mother = (0..).map(move |j| period * (j / kept.len()) + kept[j % kept.len()] - 1);
            mother.map(move |k| 4 * (first + k / 3) + k % 3)
        }
        let [n0, n1, n2] = CLASSES.map(|bits| bits * frames);
        let kept = (0..n0)
            .map(|i| 4 * i + UNCODED)
            .chain(puncture(0, &[1, 2, 4], 6).take(n1 * 3 / 2))
            .chain(puncture(n1, class_2, period))
            .take(HALF * frames);
        Self { frames, rcpc: Rcpc::new(GENERATORS, n1 + n2 + 4 * frames + 4, kept, interleaver) }
    }

    /// The place in the slot's 274 bits of each type-2 bit. Frames alternate; a lone one is frame B.
    fn for_each_place(&self, mut visit: impl FnMut(usize, usize)) {
        for frame in 0..self.frames {
            let start = FRAME * (frame + 2 - self.frames);
            for (i, &bit) in ORDER.iter().enumerate() {
                visit(i * self.frames + frame, start + usize::from(bit) - 1);
            }
        }
    }

    /// The parity bits of class 2, the first of them lowest (5.4.2, 5.5.1, 5.6.1).
    fn parity(&self, type2: &[u8]) -> u8 {
        let class_2 = &type2[self.frames * (FRAME - CLASSES[2])..self.frames * FRAME];
        let (degree, generator) = if self.frames == 2 { (7, 0b1000_1001) } else { (4, 0b1_0011) };
        let remainder = class_2.iter().rev().fold(0_u8, |register, &bit| {
            let register = register << 1 ^ bit << degree;
            register ^ (generator * (register >> degree))
        });
        let overall = class_2.iter().fold(remainder.count_ones() as u8, |sum, bit| sum ^ bit) & 1;
        if self.frames == 2 { remainder | overall << 7 } else { remainder }
    }

    /// To type-4 bits.
    pub fn encode(&self, speech: &Block, out: &mut [u8]) {
        let (mut type1, mut type2) = ([0; 2 * FRAME], [0; FULL]);
        unpack(speech.as_bytes(), &mut type1);
        self.for_each_place(|i, place| type2[i] = type1[place]);
        let end = self.frames * FRAME;
        unpack(&[self.parity(&type2).reverse_bits()], &mut type2[end..]);
        let (uncoded, coded) = type2[..end + 4 * self.frames].split_at(self.frames * CLASSES[0]);
        self.rcpc.encode(coded, uncoded, out);
    }

    /// From soft type-4 bits: both frames, and whether the parity bits agree.
    pub fn decode(&self, soft: &[i8]) -> (Block, bool) {
        let mother = self.rcpc.depuncture(soft);
        let (mut type1, mut type2) = ([0; 2 * FRAME], [0; FULL]);
        let (uncoded, coded) = type2.split_at_mut(self.frames * CLASSES[0]);
        for (bit, step) in uncoded.iter_mut().zip(&mother) {
            *bit = u8::from(step[UNCODED] < 0);
        }
        unpack(&self.rcpc.decode(&mother), coded);
        self.for_each_place(|i, place| type1[place] = type2[i]);
        let sent =
            type2[self.frames * FRAME..][..4 * self.frames].iter().rev().fold(0, |sum, bit| sum << 1 | bit);
        (pack(&type1), sent == self.parity(&type2))
    }
}
