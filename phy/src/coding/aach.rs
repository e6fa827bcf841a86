//! The (30,14) Reed-Muller code of the AACH (8.2.3.2, 8.3.1.1).

use super::Scrambler;

pub(crate) const BITS: usize = 30;

/// The right-hand part of the generator matrix of equation 8.13.
const PARITY: [u16; 14] = [
    0x9b60, 0x2de0, 0xfc20, 0xe03c, 0x983a, 0x5436, 0x2c2e, 0xffdf, 0x8339, 0x42b5, 0x21ad, 0x1273, 0x096b,
    0x04e7,
];

/// What an error in bit `position` adds to the syndrome.
fn column(position: usize) -> u16 {
    PARITY.get(position).copied().unwrap_or_else(|| 1 << (BITS - 1 - position))
}

fn parity(value: u16) -> u16 {
    PARITY.iter().enumerate().fold(0, |sum, (i, row)| sum ^ (row * (value >> (13 - i) & 1)))
}

pub(crate) fn encode(value: u16, scrambler: &Scrambler) -> [u8; BITS] {
    let word = u32::from(value) << 16 | u32::from(parity(value));
    let mut bits = std::array::from_fn(|i| (word >> (BITS - 1 - i) & 1) as u8);
    scrambler.scramble(&mut bits);
    bits
}

/// Corrects any one error, or two among the five weakest bits. The code could correct three, but
/// the rest of its distance keeps wrong messages rare, as 6.6.2.2 demands.
pub(crate) fn decode(soft: &[i8], scrambler: &Scrambler) -> Option<u16> {
    let word = soft
        .iter()
        .zip(&scrambler.sequence)
        .fold(0, |word, (&s, &p)| word << 1 | u32::from(u8::from(s < 0) ^ p));
    let syndrome = parity((word >> 16) as u16) ^ word as u16;
    let flip = |position: usize| 1 << (BITS - 1 - position);
    let errors = if syndrome == 0 {
        0
    } else if let Some(position) = (0..BITS).find(|&position| column(position) == syndrome) {
        flip(position)
    } else {
        let mut order: [usize; BITS] = std::array::from_fn(|i| i);
        order.select_nth_unstable_by_key(5, |&i| soft[i].unsigned_abs());
        let mut pairs = (0..5).flat_map(|a| (0..a).map(move |b| (order[a], order[b])));
        pairs.find(|&(a, b)| column(a) ^ column(b) == syndrome).map(|(a, b)| flip(a) | flip(b))?
    };
    Some(((word ^ errors) >> 16) as u16)
}
