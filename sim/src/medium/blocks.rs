//! Air made of blocks, each lost with one probability. Bursts that overlap destroy each other.

use clearway_air::{
    Block, BurstQuality, DownlinkReception, DownlinkSlot, Payload, Received, Subslot, Traffic, TrafficKind,
    UplinkBurst, UplinkMode, UplinkSlot,
};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use super::Medium;
use crate::player::Ether;
use crate::tap::Tap;

const QUALITY: BurstQuality =
    BurstQuality { level_dbfs: -40.0, snr_db: 30.0, frequency_error_hz: 0.0, timing_error_us: 0.0 };

#[derive(Default)]
struct CellAir {
    latest: Vec<DownlinkSlot>,
    heard: Vec<DownlinkSlot>,
    bursts: Vec<(u8, UplinkBurst)>,
}

struct Loss {
    rate: f64,
    rng: SmallRng,
}

impl Loss {
    fn spares(&mut self) -> bool {
        self.rate == 0.0 || !self.rng.random_bool(self.rate)
    }

    fn block(&mut self, block: Block) -> Option<Block> {
        self.spares().then_some(block)
    }

    fn traffic(&mut self, traffic: Traffic, stolen: bool) -> Traffic {
        let good = self.spares();
        Traffic { good: [good && !(stolen && traffic.kind.depth() == 1), good], ..traffic }
    }

    /// What a receiver that is set for `kind` of traffic, or for none, makes of a burst.
    fn receive(&mut self, payload: Payload, kind: Option<TrafficKind>) -> Received {
        match payload {
            Payload::Sync(first, second) => Received::Sync(self.block(first), self.block(second)),
            Payload::Full(block) => Received::Full(self.block(block)),
            Payload::Halves(first, second) => {
                Received::Halves { first: self.block(first), second: self.block(second), traffic: None }
            }
            Payload::Stolen(first, traffic) => {
                let traffic = (kind == Some(traffic.kind)).then(|| self.traffic(traffic, true));
                Received::Halves { first: self.block(first), second: None, traffic }
            }
            Payload::StolenWhole(first, second, traffic) => {
                let traffic = (kind == Some(traffic.kind)).then(|| self.traffic(traffic, false));
                Received::Halves { first: self.block(first), second: self.block(second), traffic }
            }
            Payload::Traffic(traffic) if kind == Some(traffic.kind) => {
                Received::Traffic(self.traffic(traffic, false))
            }
            Payload::Traffic(_) => Received::Full(None),
        }
    }
}

pub(crate) struct Blocks {
    cells: Vec<CellAir>,
    loss: Loss,
}

impl Blocks {
    pub fn new(cells: usize, loss: f64, seed: u64) -> Self {
        let cells = std::iter::repeat_with(CellAir::default).take(cells).collect();
        Self { cells, loss: Loss { rate: loss, rng: SmallRng::seed_from_u64(seed) } }
    }
}

impl Ether for Blocks {
    fn listen(
        &mut self,
        _: usize,
        cell: usize,
        carrier: u8,
        traffic: Option<TrafficKind>,
    ) -> DownlinkReception {
        let Some(slot) = self.cells[cell].heard.get(usize::from(carrier)) else {
            return DownlinkReception::default();
        };
        let aach = self.loss.spares().then_some(slot.aach);
        DownlinkReception { aach, received: self.loss.receive(slot.payload, traffic), quality: QUALITY }
    }

    fn transmit(&mut self, _: usize, cell: usize, carrier: u8, burst: &UplinkBurst) {
        self.cells[cell].bursts.push((carrier, *burst));
    }
}

fn overlaps(burst: &UplinkBurst, subslot: Subslot) -> bool {
    !matches!(burst, UplinkBurst::Control(other, _) if *other != subslot)
}

impl Medium for Blocks {
    fn radiate(&mut self, cell: usize, slots: &[DownlinkSlot], _: &mut dyn Tap) {
        let CellAir { latest, heard, .. } = &mut self.cells[cell];
        std::mem::swap(latest, heard);
        latest.clear();
        latest.extend(slots);
    }

    fn gather(&mut self, cell: usize, out: &mut dyn FnMut(UplinkSlot)) {
        let CellAir { heard, bursts, .. } = &mut self.cells[cell];
        for slot in heard.iter().filter(|slot| slot.uplink != UplinkMode::Off) {
            let on_carrier =
                || bursts.iter().filter(|(carrier, _)| *carrier == slot.carrier).map(|(_, burst)| burst);
            let alone_in = |subslot: Subslot| {
                let mut there = on_carrier().filter(|burst| overlaps(burst, subslot));
                there.next().filter(|_| there.next().is_none()).copied()
            };
            let halves = [Subslot::First, Subslot::Second].map(alone_in);
            let received = match (slot.uplink, halves) {
                // A receiver finds the bursts of a collision, though it cannot decode them.
                (UplinkMode::Subslots, _) if on_carrier().next().is_some() => {
                    Received::Subslots(halves.map(|burst| match burst {
                        Some(UplinkBurst::Control(_, block)) => self.loss.block(block),
                        _ => None,
                    }))
                }
                (UplinkMode::FullSlot, [Some(UplinkBurst::Normal(payload)), Some(_)]) => {
                    self.loss.receive(payload, None)
                }
                (UplinkMode::Traffic(kind), [Some(UplinkBurst::Normal(payload)), Some(_)]) => match payload {
                    Payload::Full(_) => Received::Nothing,
                    _ => self.loss.receive(payload, Some(kind)),
                },
                (UplinkMode::Traffic(_), _)
                    if on_carrier().any(|burst| matches!(burst, UplinkBurst::Normal(_))) =>
                {
                    Received::Full(None)
                }
                _ => Received::Nothing,
            };
            // Like a receiver, it measures only the subslots that hold a burst.
            let quality = [Subslot::First, Subslot::Second].map(|subslot| {
                if on_carrier().any(|burst| overlaps(burst, subslot)) {
                    QUALITY
                } else {
                    BurstQuality::default()
                }
            });
            out(UplinkSlot { time: slot.time, carrier: slot.carrier, received, quality });
        }
        bursts.clear();
    }
}
