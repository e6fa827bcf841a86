//! What simulated talkers say: each frame names its talker, whom it is meant for and its place in the over.

use clearway_air::{BitReader, Block, Ssi, Traffic, TrafficKind};

/// One speech frame, or one slot of circuit data.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Frame {
    pub from: Ssi,
    pub to: Ssi,
    /// From 0 in each over; 24 bits.
    pub counter: u32,
}

impl Frame {
    /// What a handset sends between the end of an over and the network's answer.
    pub const SILENCE: Self = Self { from: Ssi(0), to: Ssi(0), counter: 0 };

    /// Some speech bits have no protection on the air, so a frame carries a check of its own.
    fn check(self) -> u64 {
        let word = u64::from(self.from.0) << 40 ^ u64::from(self.to.0) << 20 ^ u64::from(self.counter);
        (word ^ 0x5bd1_e995).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32
    }

    fn append_to(self, bits: &mut Block, len: usize) {
        let end = bits.len() + len;
        let fields =
            [(self.from.0.into(), 24), (self.to.0.into(), 24), (self.counter.into(), 24), (self.check(), 32)];
        for (value, width) in fields {
            bits.push(value, width).expect("a block holds a slot of any kind");
        }
        bits.resize(end);
    }

    fn read(mut bits: BitReader<'_>) -> Option<Self> {
        let mut field = || bits.read(24).ok().map(|raw| raw as u32);
        let frame = Self { from: Ssi(field()?), to: Ssi(field()?), counter: field()? };
        (bits.read(32).ok()? == frame.check()).then_some(frame)
    }
}

fn frames_per_slot(kind: TrafficKind) -> usize {
    if kind == TrafficKind::Speech { 2 } else { 1 }
}

/// One slot of traffic, made of the frames that `next` gives.
pub(crate) fn slot(kind: TrafficKind, mut next: impl FnMut() -> Frame) -> Traffic {
    let mut bits = Block::new();
    for _ in 0..frames_per_slot(kind) {
        next().append_to(&mut bits, kind.bits() / frames_per_slot(kind));
    }
    Traffic { kind, bits, good: [true; 2] }
}

/// The frames of a slot that the channel decoder passed: `None` for one that no talker sent like that.
pub(crate) fn frames(traffic: &Traffic) -> impl Iterator<Item = Option<Frame>> {
    let count = frames_per_slot(traffic.kind);
    let mut bits = traffic.bits.reader();
    (0..count).filter_map(move |half| {
        let frame = bits.take(traffic.kind.bits() / count).ok()?;
        traffic.good[half].then(|| Frame::read(frame))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stolen_half_is_skipped_and_a_damaged_frame_is_noticed() {
        let frame = Frame { from: Ssi(101), to: Ssi(9001), counter: 7 };
        let mut traffic = slot(TrafficKind::Speech, || frame);
        assert_eq!(frames(&traffic).collect::<Vec<_>>(), [Some(frame); 2]);
        traffic.good[0] = false;
        traffic.bits.set(TrafficKind::SPEECH_FRAME_BITS + 3, 1, 1).unwrap();
        assert_eq!(frames(&traffic).collect::<Vec<_>>(), [None]);
    }
}
