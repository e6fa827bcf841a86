//! The signalling channels: CRC, rate 2/3 code, block interleaver (8.3.1.2, 8.3.1.4).

use std::sync::LazyLock;

use clearway_air::{Block, ColourCode, LogicalChannel};

use super::rcpc::Rcpc;
use super::{FULL, Scrambler, aach, block, block_interleaver, unpack};
use crate::kernel::{MAX_STEPS, SOFT_MAX};

const CRC_BITS: usize = 16;
const TAIL_BITS: usize = 4;

/// The coding of one size of signalling block.
pub(crate) struct Signalling {
    pub rcpc: Rcpc,
}

pub(crate) static BSCH: LazyLock<Signalling> = LazyLock::new(|| Signalling::new(120, 11));
pub(crate) static SCH_HU: LazyLock<Signalling> = LazyLock::new(|| Signalling::new(168, 13));
/// Also BNCH and STCH.
pub(crate) static SCH_HD: LazyLock<Signalling> = LazyLock::new(|| Signalling::new(216, 101));
pub(crate) static SCH_F: LazyLock<Signalling> = LazyLock::new(|| Signalling::new(432, 103));

impl Signalling {
    fn new(k: usize, a: usize) -> Self {
        Self { rcpc: Rcpc::punctured((k * 2 / 3, k), &[1, 2, 5], usize::MAX, block_interleaver(k, a)) }
    }

    /// Type-5 bits in a block.
    pub fn coded_bits(&self) -> usize {
        self.rcpc.sources().len()
    }

    fn type1_bits(&self) -> usize {
        self.rcpc.steps - CRC_BITS - TAIL_BITS
    }

    /// A short block is padded with zeros.
    pub fn encode(&self, block: &Block, scrambler: &Scrambler, out: &mut [u8]) {
        let len = self.type1_bits();
        let mut bytes = [0; FULL / 8];
        bytes[..block.as_bytes().len()].copy_from_slice(block.as_bytes());
        let mut bits = [0; MAX_STEPS];
        unpack(&bytes, &mut bits[..len]);
        unpack(&crc(&bytes, len).to_be_bytes(), &mut bits[len..]);
        self.rcpc.encode(&bits[..len + CRC_BITS], &[], out);
        scrambler.scramble(&mut out[..self.coded_bits()]);
    }

    pub fn decode(&self, soft: &[i8], scrambler: &Scrambler) -> Option<Block> {
        self.check(&self.rcpc.decode(&self.rcpc.depuncture(&scrambler.descramble(soft))))
    }

    /// Whether the block's code word lies close to the soft bits. The nearest word to another cell's
    /// burst, or to two that collide, does not, and that guards against a CRC that is good by chance.
    pub fn explains(&self, block: &Block, soft: &[i8], scrambler: &Scrambler) -> bool {
        let mut sent = [0; FULL];
        self.encode(block, scrambler, &mut sent);
        let (against, all) =
            sent[..self.coded_bits()].iter().zip(soft).fold((0, 0), |(against, all), (&bit, &soft)| {
                let size = u32::from(soft.unsigned_abs());
                (against + size * u32::from(bit ^ u8::from(soft < 0)), all + size)
            });
        against * 100 <= all
    }

    /// The type-1 bits of packed type-2 bits whose CRC is good.
    pub fn check(&self, bytes: &[u8]) -> Option<Block> {
        let len = self.type1_bits();
        let around = u32::from_be_bytes([0, bytes[len / 8], bytes[len / 8 + 1], bytes[len / 8 + 2]]);
        (crc(bytes, len) == (around >> (8 - len % 8)) as u16).then(|| block(bytes, len))
    }
}

/// The check bits of the first `len` bits (8.2.3.3).
fn crc(bytes: &[u8], len: usize) -> u16 {
    const fn shift(mut register: u16, mut bits: usize) -> u16 {
        while bits > 0 {
            register = register << 1 ^ if register & 0x8000 != 0 { 0x1021 } else { 0 };
            bits -= 1;
        }
        register
    }
    const TABLE: [u16; 256] = {
        let mut table = [0; 256];
        let mut byte = 0;
        while byte < 256 {
            table[byte] = shift((byte as u16) << 8, 8);
            byte += 1;
        }
        table
    };
    let register = bytes[..len / 8]
        .iter()
        .fold(0xffff, |r: u16, &byte| r << 8 ^ TABLE[usize::from(r >> 8) ^ usize::from(byte)]);
    let last = bytes[len / 8] & !(0xff >> (len % 8));
    !shift(register ^ u16::from(last) << 8, len % 8)
}

/// The coding of one signalling channel of one cell, without a modem.
pub struct SignallingCodec {
    /// `None` for the AACH.
    code: Option<&'static Signalling>,
    scrambler: Scrambler,
}

impl SignallingCodec {
    pub fn new(channel: LogicalChannel, colour: ColourCode) -> Self {
        let code = match channel {
            LogicalChannel::Aach => None,
            LogicalChannel::Bsch => Some(&*BSCH),
            LogicalChannel::SchHu => Some(&*SCH_HU),
            LogicalChannel::Bnch | LogicalChannel::SchHd | LogicalChannel::Stch => Some(&*SCH_HD),
            LogicalChannel::SchF => Some(&*SCH_F),
        };
        let colour = if channel == LogicalChannel::Bsch { ColourCode::default() } else { colour };
        Self { code, scrambler: Scrambler::new(colour) }
    }

    /// The type-5 bits, a byte each.
    pub fn encode(&self, block: &Block) -> Vec<u8> {
        let Some(code) = self.code else {
            let value = block.reader().read(LogicalChannel::Aach.bits()).unwrap_or(0);
            return aach::encode(value as u16, &self.scrambler).to_vec();
        };
        let mut bits = vec![0; code.coded_bits()];
        code.encode(block, &self.scrambler, &mut bits);
        bits
    }

    /// Decodes soft type-5 bits: positive for 0, and limited here to ±63.
    pub fn decode(&self, soft: &[i8]) -> Option<Block> {
        let mut limited = [0; FULL];
        for (limited, soft) in limited.iter_mut().zip(soft) {
            *limited = (*soft).clamp(-SOFT_MAX, SOFT_MAX);
        }
        match self.code {
            Some(code) => code.decode(&limited, &self.scrambler),
            None => aach::decode(&limited[..aach::BITS], &self.scrambler)
                .map(|value| block(&(value << 2).to_be_bytes(), LogicalChannel::Aach.bits())),
        }
    }
}
