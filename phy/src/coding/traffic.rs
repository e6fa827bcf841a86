//! The traffic channels of one timeslot, with the memory that deep interleaving needs (8.3.1.3).

use std::sync::LazyLock;

use clearway_air::{Traffic, TrafficKind};

use super::rcpc::Rcpc;
use super::{FULL, HALF, Scrambler, block, pack, speech, unpack};

const MAX_DEPTH: usize = TrafficKind::DEEPEST;

static TCH_48: LazyLock<Rcpc> = LazyLock::new(|| Rcpc::punctured((292, FULL), &[1, 2, 5], 65, |j| j));
static TCH_24: LazyLock<Rcpc> =
    LazyLock::new(|| Rcpc::punctured((148, FULL), &[1, 2, 3, 5, 6, 7], 35, |j| j));

/// The code and interleaving depth of protected circuit data.
fn protection(kind: TrafficKind) -> Option<(&'static Rcpc, usize)> {
    match kind {
        TrafficKind::Data48 { .. } => Some((&*TCH_48, kind.depth())),
        TrafficKind::Data24 { .. } => Some((&*TCH_24, kind.depth())),
        TrafficKind::Speech | TrafficKind::Data72 => None,
    }
}

/// For each bit of a type-4 block: its place, how many blocks ago it was coded, and its place in
/// that type-3 block (8.2.4.2).
fn diagonal(depth: usize) -> impl Iterator<Item = (usize, usize, usize)> {
    let run = FULL / depth;
    (0..depth).flat_map(move |j| (0..run).map(move |i| (103 * (j * run + i + 1) % FULL, j, j + i * depth)))
}

/// The last type-3 blocks of a stream of one kind.
#[derive(Clone)]
struct History<T> {
    kind: Option<TrafficKind>,
    blocks: [[T; FULL]; MAX_DEPTH],
    count: usize,
}

impl<T: Copy + Default> Default for History<T> {
    fn default() -> Self {
        Self { kind: None, blocks: [[T::default(); FULL]; MAX_DEPTH], count: 0 }
    }
}

impl<T: Copy + Default> History<T> {
    fn advance(&mut self, kind: TrafficKind) {
        if self.kind != Some(kind) {
            *self = Self { kind: Some(kind), ..Self::default() };
        }
        self.count += 1;
    }

    fn ago(&mut self, blocks: usize) -> &mut [T; FULL] {
        &mut self.blocks[(self.count + MAX_DEPTH - blocks) % MAX_DEPTH]
    }
}

#[derive(Clone, Default)]
pub(crate) struct TrafficEncoder(History<u8>);

impl TrafficEncoder {
    /// Ends the stream.
    pub fn reset(&mut self) {
        self.0.kind = None;
    }

    /// Accounts for a slot that was stolen whole, so that the interleaver keeps step (8.3.1.3.1).
    pub fn skip(&mut self) {
        if let Some(kind) = self.0.kind {
            self.0.advance(kind);
            self.0.ago(0).fill(0);
        }
    }

    /// The type-5 bits of a slot. If `stolen`, only block 2 is of use.
    pub fn encode(&mut self, traffic: &Traffic, stolen: bool, scrambler: &Scrambler, out: &mut [u8; FULL]) {
        if let Some((code, depth)) = protection(traffic.kind) {
            let mut bits = [0; FULL];
            unpack(traffic.bits.as_bytes(), &mut bits);
            self.0.advance(traffic.kind);
            code.encode(&bits[..traffic.kind.bits()], &[], self.0.ago(0));
            diagonal(depth).for_each(|(place, age, source)| out[place] = self.0.ago(age)[source]);
        } else if traffic.kind == TrafficKind::Data72 {
            out.fill(0);
            unpack(traffic.bits.as_bytes(), out);
        } else if stolen {
            speech::HALF_SLOT.encode(&traffic.bits, &mut out[HALF..]);
            return scrambler.scramble(&mut out[HALF..]);
        } else {
            speech::FULL_SLOT.encode(&traffic.bits, out);
        }
        scrambler.scramble(out);
    }
}

#[derive(Clone, Default)]
pub(crate) struct TrafficDecoder(History<i8>);

impl TrafficDecoder {
    /// Ends the stream.
    pub fn reset(&mut self) {
        self.0.kind = None;
    }

    /// Accounts for a slot of the stream that was not heard.
    pub fn skip(&mut self) {
        if let Some((kind, (_, depth))) = self.0.kind.and_then(|kind| Some((kind, protection(kind)?))) {
            self.deinterleave(kind, depth, &[0; FULL]);
        }
    }

    fn deinterleave(&mut self, kind: TrafficKind, depth: usize, soft: &[i8; FULL]) {
        self.0.advance(kind);
        diagonal(depth).for_each(|(place, age, source)| self.0.ago(age)[source] = soft[place]);
    }

    /// Decodes a slot of which the first `stolen` halves were taken. Data interleaved over N blocks
    /// comes out N - 1 slots late, and is not good until then.
    pub fn decode(
        &mut self,
        kind: TrafficKind,
        soft: &[i8; FULL],
        stolen: usize,
        scrambler: &Scrambler,
    ) -> Traffic {
        let kept = [stolen == 0, stolen < 2];
        if kind == TrafficKind::Speech {
            let (code, soft) = if stolen == 0 {
                (&speech::FULL_SLOT, &soft[..])
            } else {
                (&speech::HALF_SLOT, &soft[HALF..])
            };
            let (bits, good) = code.decode(&scrambler.descramble(soft));
            return Traffic { kind, bits, good: kept.map(|kept| kept && good) };
        }
        let mut soft = scrambler.descramble(soft);
        soft[..stolen * HALF].fill(0);
        let Some((code, depth)) = protection(kind) else {
            return Traffic { kind, bits: pack(&soft.map(|soft| u8::from(soft < 0))), good: kept };
        };
        self.deinterleave(kind, depth, &soft);
        let bits = block(&code.decode(&code.depuncture(self.0.ago(depth - 1))), kind.bits());
        Traffic { kind, bits, good: if depth == 1 { kept } else { [self.0.count >= depth; 2] } }
    }
}
