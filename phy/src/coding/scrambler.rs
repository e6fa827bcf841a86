//! Scrambling (8.2.5).

use std::sync::LazyLock;

use clearway_air::ColourCode;

use super::FULL;

/// Bit `i - 1` is the coefficient `c(i)` of equation 8.40.
const TAPS: u32 = 0x8260_8edb;

/// The scrambling sequence of one cell. Every block takes it from its start.
#[derive(Clone)]
pub(crate) struct Scrambler {
    pub sequence: [u8; FULL],
}

impl Scrambler {
    /// The sequence of every cell's BSCH.
    pub fn bsch() -> &'static Self {
        static BSCH: LazyLock<Scrambler> = LazyLock::new(|| Scrambler::new(ColourCode::default()));
        &BSCH
    }

    pub fn new(code: ColourCode) -> Self {
        // Colour code 0 zeroes the network identity too (table 21.76, note 1).
        let e = if code.colour == 0 { 0 } else { code.mni.extension() << 6 | u32::from(code.colour & 0x3f) };
        // Bit `i - 1` holds p(k - i).
        let mut history = (e << 2 | 0b11).reverse_bits();
        Self {
            sequence: std::array::from_fn(|_| {
                let bit = (history & TAPS).count_ones() & 1;
                history = history << 1 | bit;
                bit as u8
            }),
        }
    }

    pub fn scramble(&self, bits: &mut [u8]) {
        for (bit, p) in bits.iter_mut().zip(&self.sequence) {
            *bit ^= p;
        }
    }

    /// The soft type-4 bits, padded with zeros to a full slot.
    pub fn descramble(&self, soft: &[i8]) -> [i8; FULL] {
        let mut plain = [0; FULL];
        for ((plain, soft), &p) in plain.iter_mut().zip(soft).zip(&self.sequence) {
            *plain = (soft ^ -(p as i8)).wrapping_add(p as i8);
        }
        plain
    }
}
