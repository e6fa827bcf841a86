//! Channel coding (clause 8): type-1 bits to type-5 bits and back.
//!
//! Coded bits are a byte each. Soft bits are `i8`: positive for 0, zero for no knowledge, and never
//! beyond [`SOFT_MAX`](crate::kernel::SOFT_MAX).

pub(crate) mod aach;
pub(crate) mod posterior;
mod rcpc;
mod scrambler;
pub(crate) mod signalling;
mod speech;
mod traffic;

use clearway_air::Block;
pub(crate) use scrambler::Scrambler;
pub use signalling::SignallingCodec;
pub(crate) use traffic::{TrafficDecoder, TrafficEncoder};

/// Type-5 bits in a full slot.
pub(crate) const FULL: usize = 432;
/// Type-5 bits in block 1 or block 2.
pub(crate) const HALF: usize = 216;

/// Spreads packed bits, first bit highest, to a byte each. Bits beyond `bytes` are left alone.
fn unpack(bytes: &[u8], bits: &mut [u8]) {
    for (bits, &byte) in bits.chunks_mut(8).zip(bytes) {
        let spread =
            (u64::from(byte).wrapping_mul(0x8040_2010_0804_0201) >> 7 & 0x0101_0101_0101_0101).to_le_bytes();
        match bits.first_chunk_mut() {
            Some(whole) => *whole = spread,
            None => bits.copy_from_slice(&spread[..bits.len()]),
        }
    }
}

/// The block whose bits are given a byte each.
fn pack(bits: &[u8]) -> Block {
    let mut bytes = [0; FULL / 8];
    let mut padded = [0; FULL];
    padded[..bits.len()].copy_from_slice(bits);
    for (byte, bits) in bytes.iter_mut().zip(padded.as_chunks::<8>().0) {
        *byte = (u64::from_le_bytes(*bits).wrapping_mul(0x8040_2010_0804_0201) >> 56) as u8;
    }
    block(&bytes, bits.len())
}

fn block(bytes: &[u8], len: usize) -> Block {
    Block::from_bytes(bytes, len).expect("no channel has more bits than a block holds")
}

/// Where the (K, a) block interleaver puts each bit, counting from 0 (8.2.4.1).
fn block_interleaver(k: usize, a: usize) -> impl Fn(usize) -> usize {
    move |i| a * (i + 1) % k
}
