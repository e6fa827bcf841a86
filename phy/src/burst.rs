//! Where each field lies in a burst (9.4.4), and the building of bursts from payloads.

use std::f32::consts::FRAC_1_SQRT_2;

use clearway_air::{Payload, UplinkBurst};

use crate::Sample;
use crate::coding::signalling::{BSCH, SCH_F, SCH_HD, SCH_HU};
use crate::coding::{FULL, HALF, Scrambler, TrafficEncoder, aach};

/// Bits in a downlink burst, the longest kind.
pub(crate) const MAX_BITS: usize = 510;

const fn bits<const N: usize>(value: u64) -> [u8; N] {
    let mut bits = [0; N];
    let mut i = 0;
    while i < N {
        bits[i] = (value >> (N - 1 - i) & 1) as u8;
        i += 1;
    }
    bits
}

// The sequences of 9.4.4.3.
const N: &[u8] = &bits::<22>(0b11_0100_0011_1010_0111_0100);
const P: &[u8] = &bits::<22>(0b01_1110_1001_0000_1101_1110);
const Q_START: &[u8] = &bits::<10>(0b10_1101_1100);
const Q_END: &[u8] = &bits::<12>(0b0001_1010_1101);
const X: &[u8] = &bits::<30>(0b10_0111_0100_0011_1010_0111_0100_0011);
const Y: &[u8] = &bits::<38>(0b11_0000_0110_0111_0011_1010_0111_0000_0110_0111);
const TAIL: &[u8] = &[1, 1, 0, 0];
const F_ONES: &[u8] = &[1; 8];
const F_ZEROS: &[u8] = &[0; 64];

/// A kind of burst with its training sequence. Places are in bits from 0.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Layout {
    pub bits: usize,
    /// The fields that identify the burst; its training sequence first.
    pub known: &'static [(usize, &'static [u8])],
    /// Other fixed fields.
    pub fixed: &'static [(usize, &'static [u8])],
    /// Start and length of the two coded fields.
    pub blocks: [(usize, usize); 2],
    /// Start and length of the two parts of the broadcast block.
    broadcast: [(usize, usize); 2],
    /// The last symbol that the first phase adjustment covers (table 9.15).
    phase_split: Option<usize>,
}

impl Layout {
    const fn uplink(bits: usize, known: &'static [(usize, &'static [u8])], block: usize) -> Self {
        let blocks = [(4, block), (bits - 4 - block, block)];
        Self { bits, known, fixed: &[], blocks, broadcast: [(0, 0); 2], phase_split: None }
    }

    const fn normal_downlink(known: &'static [(usize, &'static [u8])]) -> Self {
        let (blocks, broadcast) = ([(14, HALF), (282, HALF)], [(230, 14), (266, 16)]);
        Self { bits: MAX_BITS, known, fixed: &[], blocks, broadcast, phase_split: Some(122) }
    }

    /// Symbols after the reference symbol SN0.
    pub const fn symbols(&self) -> usize {
        self.bits / 2
    }

    /// The two coded fields, one after the other.
    pub fn coded<T: Copy + Default>(&self, burst: &[T]) -> [T; FULL] {
        gather(self.blocks, burst)
    }

    pub fn broadcast(&self, burst: &[i8]) -> [i8; aach::BITS] {
        gather(self.broadcast, burst)
    }

    /// The modulation bits; a burst shorter than [`MAX_BITS`] is followed by zeros.
    pub fn build(&self, coded: &[u8], broadcast: &[u8]) -> [u8; MAX_BITS] {
        let mut burst = [0; MAX_BITS];
        for &(start, bits) in self.known.iter().chain(self.fixed) {
            burst[start..][..bits.len()].copy_from_slice(bits);
        }
        scatter(self.blocks, coded, &mut burst);
        scatter(self.broadcast, broadcast, &mut burst);
        if let Some(split) = self.phase_split {
            for (place, symbols) in [(12, 7..split), (498, split..249)] {
                // Whole dibits as numbers, so that the sum is done on vectors.
                let dibits = burst.as_chunks().0[symbols].iter().map(|&dibit| u16::from_le_bytes(dibit));
                let sum = dibits
                    .fold(0_u16, |sum, dibit| sum.wrapping_add(dibit << 2 | (dibit ^ dibit >> 8) << 1 | 1));
                let dibit = [[0, 0], [0, 1], [1, 1], [1, 0]][usize::from(sum.wrapping_neg() % 8 / 2)];
                burst[place..place + 2].copy_from_slice(&dibit);
            }
        }
        burst
    }
}

fn gather<T: Copy + Default, const LEN: usize>([a, b]: [(usize, usize); 2], burst: &[T]) -> [T; LEN] {
    let mut joined = [T::default(); LEN];
    joined[..a.1].copy_from_slice(&burst[a.0..][..a.1]);
    joined[a.1..][..b.1].copy_from_slice(&burst[b.0..][..b.1]);
    joined
}

pub(crate) fn scatter<T: Copy>([a, b]: [(usize, usize); 2], joined: &[T], burst: &mut [T]) {
    burst[a.0..][..a.1].copy_from_slice(&joined[..a.1]);
    burst[b.0..][..b.1].copy_from_slice(&joined[a.1..][..b.1]);
}

/// Table 9.3.
pub(crate) static CONTROL_UPLINK: Layout = Layout::uplink(206, &[(88, X), (0, TAIL), (202, TAIL)], 84);
/// Table 9.5, with one logical channel and with two.
pub(crate) static UPLINK_WHOLE: Layout = Layout::uplink(462, &[(220, N), (0, TAIL), (458, TAIL)], HALF);
pub(crate) static UPLINK_SPLIT: Layout = Layout::uplink(462, &[(220, P), (0, TAIL), (458, TAIL)], HALF);
/// Table 9.7, with one logical channel and with two.
pub(crate) static DOWNLINK_WHOLE: Layout = Layout::normal_downlink(&[(244, N), (0, Q_END), (500, Q_START)]);
pub(crate) static DOWNLINK_SPLIT: Layout = Layout::normal_downlink(&[(244, P), (0, Q_END), (500, Q_START)]);
/// Table 9.9.
pub(crate) static SYNCHRONIZATION: Layout = Layout {
    bits: MAX_BITS,
    known: &[(214, Y), (0, Q_END), (500, Q_START)],
    fixed: &[(14, F_ONES), (22, F_ZEROS), (86, F_ONES)],
    blocks: [(94, 120), (282, HALF)],
    broadcast: [(252, aach::BITS), (0, 0)],
    phase_split: Some(108),
};
pub(crate) static DOWNLINK: [&Layout; 3] = [&SYNCHRONIZATION, &DOWNLINK_WHOLE, &DOWNLINK_SPLIT];

/// The points of the constellation, an eighth of a turn apart.
pub(crate) const POINTS: [Sample; 8] = {
    const R: f32 = FRAC_1_SQRT_2;
    const fn at(re: f32, im: f32) -> Sample {
        Sample::new(re, im)
    }
    [at(1., 0.), at(R, R), at(0., 1.), at(-R, R), at(-1., 0.), at(-R, -R), at(0., -1.), at(R, -R)]
};

/// The phase step of a dibit, in eighths of a turn (table 5.1).
pub(crate) fn step([first, second]: [u8; 2]) -> u8 {
    first << 2 | (first ^ second) << 1 | 1
}

/// Turns bits into symbols, running on from `phase` (5.4).
pub(crate) fn modulate(bits: &[u8], phase: &mut u8, symbols: &mut [Sample]) {
    for (symbol, &dibit) in symbols.iter_mut().zip(bits.as_chunks().0) {
        *phase = phase.wrapping_add(step(dibit));
        *symbol = POINTS[usize::from(*phase % 8)];
    }
}

/// The coded fields of a payload, and whether they hold two logical channels (table 9.13).
/// `traffic` is `None` in frame 18, which a traffic channel steps over.
fn encode(
    payload: &Payload,
    scrambler: &Scrambler,
    traffic: Option<&mut TrafficEncoder>,
) -> ([u8; FULL], bool) {
    let mut coded = [0; FULL];
    match (payload, traffic) {
        (Payload::Traffic(data) | Payload::Stolen(_, data) | Payload::StolenWhole(.., data), encoder) => {
            let stolen = matches!(payload, Payload::Stolen(..));
            match encoder {
                Some(encoder) => encoder.encode(data, stolen, scrambler, &mut coded),
                None => TrafficEncoder::default().encode(data, stolen, scrambler, &mut coded),
            }
        }
        (Payload::Halves(..), Some(encoder)) => encoder.skip(),
        (_, Some(encoder)) => encoder.reset(),
        (_, None) => {}
    }
    match payload {
        Payload::Sync(sync, second) => {
            BSCH.encode(sync, Scrambler::bsch(), &mut coded);
            SCH_HD.encode(second, scrambler, &mut coded[BSCH.coded_bits()..]);
        }
        Payload::Full(block) => SCH_F.encode(block, scrambler, &mut coded),
        Payload::Halves(first, second) | Payload::StolenWhole(first, second, _) => {
            SCH_HD.encode(first, scrambler, &mut coded);
            SCH_HD.encode(second, scrambler, &mut coded[HALF..]);
        }
        Payload::Stolen(first, _) => SCH_HD.encode(first, scrambler, &mut coded),
        Payload::Traffic(_) => {}
    }
    (coded, matches!(payload, Payload::Halves(..) | Payload::Stolen(..) | Payload::StolenWhole(..)))
}

pub(crate) fn downlink(
    aach: u16,
    payload: &Payload,
    scrambler: &Scrambler,
    traffic: Option<&mut TrafficEncoder>,
) -> [u8; MAX_BITS] {
    let (coded, split) = encode(payload, scrambler, traffic);
    let layout = match payload {
        Payload::Sync(..) => &SYNCHRONIZATION,
        _ if split => &DOWNLINK_SPLIT,
        _ => &DOWNLINK_WHOLE,
    };
    layout.build(&coded, &aach::encode(aach, scrambler))
}

pub(crate) fn uplink(
    burst: &UplinkBurst,
    scrambler: &Scrambler,
    traffic: Option<&mut TrafficEncoder>,
) -> (&'static Layout, [u8; MAX_BITS]) {
    let (layout, coded) = match burst {
        UplinkBurst::Control(_, block) => {
            let mut coded = [0; FULL];
            SCH_HU.encode(block, scrambler, &mut coded);
            (&CONTROL_UPLINK, coded)
        }
        UplinkBurst::Normal(payload) => {
            let (coded, split) = encode(payload, scrambler, traffic);
            (if split { &UPLINK_SPLIT } else { &UPLINK_WHOLE }, coded)
        }
    };
    (layout, layout.build(&coded, &[]))
}

/// Symbols from the start of the slot to SN0 of an uplink burst in subslots 1 and 2. A normal burst
/// starts as the first does (table 9.2).
pub(crate) const UPLINK_DELAY: [f32; 2] = [17.0, 144.5];
