//! Error rates of the base station's receiver, through samples and its filter bank.

use clearway_air::{
    Block, ColourCode, LogicalChannel, Mni, Payload, Received, SlotTime, Subslot, Traffic, TrafficKind,
    UplinkBurst, UplinkMode,
};
use clearway_phy::bank::SampleClock;
use clearway_phy::handset::Modem;
use clearway_phy::{Carrier, Receiver};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::channel::{Link, Propagation, UplinkAir};

/// Wide enough for an adjacent interferer. The filter bank behaves alike at every rate.
const RATE: u32 = 96_000;
const CARRIER: Carrier =
    Carrier { offset_hz: -12_500.0, colour: ColourCode { mni: Mni { mcc: 901, mnc: 9999 }, colour: 1 } };
/// Bursts come at random up to this much later than the link says: two symbols.
const JITTER_US: f64 = 111.0;
/// Slots after which the fading is drawn anew, so that no one draw decides the result.
const FADING_RUN: u64 = 64;

/// What is sent in every slot.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Signal {
    SchF,
    /// In subslots 1 and 2 by turns.
    SchHu,
    /// In the first half of a speech slot.
    Stch,
    Traffic(TrafficKind),
}

/// What became of the blocks of one trial.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Errors {
    pub blocks: u64,
    /// Not received, or marked as bad.
    pub erased: u64,
    /// Signalling that was delivered but had not been sent.
    pub false_accepts: u64,
    /// Slots that were not reported as empty.
    pub detected: u64,
    /// Of traffic. Half the bits of a burst that was missed count as wrong.
    pub bits: u64,
    pub wrong_bits: u64,
}

impl Errors {
    pub fn erasure_rate(&self) -> f64 {
        self.erased as f64 / self.blocks as f64
    }

    pub fn bit_error_rate(&self) -> f64 {
        self.wrong_bits as f64 / self.bits as f64
    }

    fn count(&mut self, signal: Signal, sent: &Block, received: &Received) {
        self.blocks += 1;
        self.detected += u64::from(*received != Received::Nothing);
        let blocks = match *received {
            Received::Subslots(blocks) => blocks,
            Received::Full(block) => [block, None],
            Received::Halves { first, second, .. } => [first, second],
            _ => [None; 2],
        };
        self.false_accepts += blocks.iter().flatten().filter(|&block| block != sent).count() as u64;
        let good = match (signal, received) {
            (Signal::Traffic(_), Received::Traffic(traffic)) => {
                let wrong =
                    sent.as_bytes().iter().zip(traffic.bits.as_bytes()).map(|(a, b)| (a ^ b).count_ones());
                self.wrong_bits += u64::from(wrong.sum::<u32>());
                traffic.good[0]
            }
            (Signal::Traffic(_), _) => {
                self.wrong_bits += sent.len() as u64 / 2;
                false
            }
            _ => blocks.contains(&Some(*sent)),
        };
        self.bits += sent.len() as u64;
        self.erased += u64::from(!good);
    }
}

/// A run of random blocks, each at a random phase and time.
#[derive(Debug, Clone, Copy)]
pub struct Trial {
    pub signal: Signal,
    pub link: Link,
    pub slots: u64,
    pub seed: u64,
}

impl Trial {
    pub fn run(&self) -> Errors {
        self.run_with(Some(CARRIER.colour))
    }

    /// The receiver listens for the signal, but only noise is there.
    pub fn run_on_noise(&self) -> Errors {
        self.run_with(None)
    }

    /// The bursts are those of another cell's handset, so none should be accepted.
    pub fn run_from_another_cell(&self) -> Errors {
        self.run_with(Some(ColourCode { colour: 2, ..CARRIER.colour }))
    }

    /// The Es/N0 at which a tenth of the blocks are erased, between the two `points` around it.
    pub fn ten_percent_db(points: &[(f32, f64)]) -> Option<f64> {
        let pair = points.windows(2).rfind(|pair| pair[0].1 > 0.1 && pair[1].1 <= 0.1)?;
        let [above, below] = [pair[0].1, pair[1].1.max(1e-4)].map(f64::ln);
        Some(
            f64::from(pair[0].0)
                + f64::from(pair[1].0 - pair[0].0) * (above - 0.1_f64.ln()) / (above - below),
        )
    }

    fn run_with(&self, sender: Option<ColourCode>) -> Errors {
        let rng = &mut SmallRng::seed_from_u64(self.seed);
        let mut air = UplinkAir::new(RATE, rng.random()).expect("the rate is valid");
        let mut receiver = Receiver::new(RATE, &[CARRIER], SlotTime(0)).expect("the carrier fits");
        let mut modem = sender.map_or_else(Modem::default, Modem::for_cell);
        let mut propagation = Propagation::new(self.link, 0);
        let clock = SampleClock::new(RATE.into());
        let mut errors = Errors::default();
        // Data that is interleaved over N blocks of its timeslot comes out N - 1 frames late.
        let lag = match self.signal {
            Signal::Traffic(kind) => SlotTime::FRAME * (kind.depth() as u64 - 1),
            _ => 0,
        };
        let mut history = vec![Block::new(); 4 + lag as usize];
        for slot in 0..=self.slots + lag {
            if slot % FADING_RUN == 0 {
                propagation = Propagation::new(self.link, rng.random());
            }
            propagation.link.delay_us = self.link.delay_us + rng.random_range(0.0..JITTER_US);
            let (block, burst, mode) = self.burst(slot, rng);
            let len = history.len();
            history[slot as usize % len] = block;
            receiver.set_mode(SlotTime(slot), 0, mode);
            let on_air = slot + SlotTime::UPLINK_DELAY;
            if let Some(symbols) = modem.transmit(slot, &burst) {
                air.send(clock.at(on_air, 0.0), CARRIER.offset_hz, &symbols, &propagation);
            }
            receiver.push(air.pull(clock.at(on_air + 1, -20.0) as u64), |heard| {
                if let Some(slot) = heard.time.0.checked_sub(lag) {
                    errors.count(self.signal, &history[slot as usize % len], &heard.received);
                }
            });
        }
        errors
    }

    fn burst(&self, slot: u64, rng: &mut SmallRng) -> (Block, UplinkBurst, UplinkMode) {
        let mut random = |len| {
            Block::from_bytes(&rng.random::<[u64; 7]>().map(u64::to_le_bytes).concat(), len)
                .expect("a block fits")
        };
        let traffic = |kind, bits| Traffic { kind, bits, good: [true; 2] };
        match self.signal {
            Signal::SchF => {
                let block = random(LogicalChannel::SchF.bits());
                (block, UplinkBurst::Normal(Payload::Full(block)), UplinkMode::FullSlot)
            }
            Signal::SchHu => {
                let (block, subslot) = (
                    random(LogicalChannel::SchHu.bits()),
                    [Subslot::First, Subslot::Second][slot as usize % 2],
                );
                (block, UplinkBurst::Control(subslot, block), UplinkMode::Subslots)
            }
            Signal::Stch => {
                let (block, kind) = (random(LogicalChannel::Stch.bits()), TrafficKind::Speech);
                (
                    block,
                    UplinkBurst::Normal(Payload::Stolen(block, traffic(kind, random(kind.bits())))),
                    UplinkMode::Traffic(kind),
                )
            }
            Signal::Traffic(kind) => {
                let block = random(kind.bits());
                (
                    block,
                    UplinkBurst::Normal(Payload::Traffic(traffic(kind, block))),
                    UplinkMode::Traffic(kind),
                )
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::channel::Fading;

    fn trial(signal: Signal, link: Link) -> Trial {
        Trial { signal, link, slots: 200, seed: 7 }
    }

    #[test]
    fn weak_bursts_are_decoded_up_to_a_kilohertz_off_and_five_symbols_early_or_late() {
        for signal in [Signal::SchF, Signal::SchHu, Signal::Stch] {
            for (frequency_offset_hz, delay_us) in [(1000.0, -280.0), (-1000.0, 170.0)] {
                let at = |snr_db| {
                    trial(signal, Link { snr_db, frequency_offset_hz, delay_us, ..Link::default() }).run()
                };
                let (weak, hopeless) = (at(6.5), at(0.0));
                assert!(weak.erased <= 4 && hopeless.erased >= 198, "{signal:?}: {weak:?}, {hopeless:?}");
                assert_eq!(weak.false_accepts + hopeless.false_accepts, 0);
            }
        }
    }

    #[test]
    fn every_kind_of_traffic_crosses_without_error() {
        let data = [1, 4, 8]
            .into_iter()
            .flat_map(|depth| [TrafficKind::Data48 { depth }, TrafficKind::Data24 { depth }]);
        for kind in data.chain([TrafficKind::Speech, TrafficKind::Data72]) {
            let errors = trial(Signal::Traffic(kind), Link { snr_db: 20.0, ..Link::default() }).run();
            assert_eq!((errors.blocks, errors.erased, errors.wrong_bits), (200, 0, 0), "{kind:?}");
        }
    }

    #[test]
    fn a_neighbour_45_db_stronger_costs_no_more_than_the_fading() {
        let link = Link { snr_db: 20.4, fading: Fading::Ht200, adjacent_db: Some(-45.0), ..Link::default() };
        assert!(trial(Signal::SchF, link).run().erasure_rate() < 0.06);
    }

    #[test]
    fn noise_is_no_burst_and_another_cells_burst_is_no_block() {
        for signal in [Signal::SchF, Signal::SchHu, Signal::Stch] {
            let trial = trial(signal, Link::default());
            assert_eq!(trial.run_on_noise().detected, 0);
            let foreign = trial.run_from_another_cell();
            assert_eq!((foreign.detected, foreign.erased, foreign.false_accepts), (200, 200, 0));
        }
    }
}
