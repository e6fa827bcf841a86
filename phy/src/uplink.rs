//! Decoding of one carrier's uplink slots.

use clearway_air::{Block, BurstQuality, ColourCode, Received, SlotTime, TrafficKind, UplinkMode};

use crate::bank::Baseband;
use crate::burst::{CONTROL_UPLINK, Layout, UPLINK_DELAY, UPLINK_SPLIT, UPLINK_WHOLE};
use crate::coding::signalling::{SCH_F, SCH_HD, SCH_HU, Signalling};
use crate::coding::{HALF, Scrambler, TrafficDecoder};
use crate::modem::{Burst, MAX_REACH};
use crate::second_pass::SecondPass;

/// The [`Burst::evidence`] at which decoding is tried.
const POSSIBLE: f32 = 3.5;
/// The evidence at which a burst is reported though no CRC vouches for it.
const CERTAIN: f32 = 5.5;
/// The same for speech whose short CRC is good.
const LIKELY: f32 = 5.0;
/// Below this Es/N0 (9 dB) the differential detector so often fails that it is not tried.
const WEAK_SIGNALLING: f32 = 8.0;
/// Below this Es/N0 (12 dB) it leaves errors in unprotected bits that coherent detection would not.
const WEAK_TRAFFIC: f32 = 16.0;

pub(crate) struct UplinkDecoder {
    scrambler: Scrambler,
    traffic: [TrafficDecoder; 4],
}

impl UplinkDecoder {
    pub fn new(colour: ColourCode) -> Self {
        Self { scrambler: Scrambler::new(colour), traffic: Default::default() }
    }

    /// Notes a slot's mode; a stream of traffic ends with the first slot that is something else.
    pub fn begin(&mut self, time: SlotTime, mode: UplinkMode) {
        if !matches!(mode, UplinkMode::Traffic(_)) && !time.is_control_frame() {
            self.traffic[usize::from(time.timeslot() - 1)].reset();
        }
    }

    /// Each burst that is found also goes to `seen`.
    pub fn decode(
        &mut self,
        time: SlotTime,
        mode: UplinkMode,
        baseband: &Baseband,
        second_pass: &mut SecondPass,
        mut seen: impl FnMut(&Burst),
    ) -> (Received, [BurstQuality; 2]) {
        let find = |subslot: usize, layouts: &[&'static Layout]| {
            Some(Burst::find(baseband, UPLINK_DELAY[subslot], MAX_REACH, layouts))
                .filter(|burst| burst.evidence() > POSSIBLE)
        };
        let mut quality = [BurstQuality::default(); 2];
        let mut found = false;
        let mut report = |subslot: usize, burst: &Burst, decoded: bool| {
            if decoded || burst.evidence() > CERTAIN {
                (quality[subslot], found) = (burst.quality(), true);
                seen(burst);
            }
        };
        let received = match mode {
            UplinkMode::Off => Received::Nothing,
            UplinkMode::Subslots => Received::Subslots([0, 1].map(|subslot| {
                let burst = find(subslot, &[&CONTROL_UPLINK])?;
                let block = self.signalling(&burst, &SCH_HU, 0, second_pass);
                report(subslot, &burst, block.is_some());
                block
            })),
            UplinkMode::FullSlot => Received::Full(find(0, &[&UPLINK_WHOLE]).and_then(|burst| {
                let block = self.signalling(&burst, &SCH_F, 0, second_pass);
                report(0, &burst, block.is_some());
                block
            })),
            UplinkMode::Traffic(kind) => match find(0, &[&UPLINK_WHOLE, &UPLINK_SPLIT]) {
                Some(burst) => {
                    let received = self.traffic(time, kind, &burst, second_pass);
                    let vouched = match received {
                        Received::Traffic(traffic) => {
                            kind == TrafficKind::Speech && traffic.good[0] && burst.evidence() > LIKELY
                        }
                        _ => matches!(received, Received::Halves { first: Some(_), .. }),
                    };
                    report(0, &burst, vouched);
                    received
                }
                None => {
                    self.traffic[usize::from(time.timeslot() - 1)].skip();
                    Received::Nothing
                }
            },
        };
        (if found { received } else { Received::Nothing }, quality)
    }

    /// The signalling block that starts `offset` bits into the burst's coded fields.
    fn signalling(
        &self,
        burst: &Burst,
        code: &Signalling,
        offset: usize,
        second_pass: &mut SecondPass,
    ) -> Option<Block> {
        let first_pass = || {
            let soft = &burst.layout.coded(&burst.soft_bits())[offset..];
            code.decode(soft, &self.scrambler).filter(|block| code.explains(block, soft, &self.scrambler))
        };
        let block = if burst.snr() >= WEAK_SIGNALLING { first_pass() } else { None };
        block.or_else(|| second_pass.signalling(burst, code, offset, &self.scrambler))
    }

    fn traffic(
        &mut self,
        time: SlotTime,
        kind: TrafficKind,
        burst: &Burst,
        second_pass: &mut SecondPass,
    ) -> Received {
        let split = std::ptr::eq(burst.layout, &UPLINK_SPLIT);
        let halves =
            split.then(|| [0, HALF].map(|offset| self.signalling(burst, &SCH_HD, offset, second_pass)));
        let stolen = halves.map_or(0, |[_, second]| 1 + usize::from(second.is_some()));
        let better = if burst.snr() < WEAK_TRAFFIC { second_pass.soft_bits(burst) } else { None };
        let soft = burst.layout.coded(&better.unwrap_or_else(|| burst.soft_bits()));
        let traffic =
            self.traffic[usize::from(time.timeslot() - 1)].decode(kind, &soft, stolen, &self.scrambler);
        match halves {
            Some([first, second]) => Received::Halves { first, second, traffic: Some(traffic) },
            None => Received::Traffic(traffic),
        }
    }
}
