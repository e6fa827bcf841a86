//! Decoding of downlink bursts, and the few MAC fields that it depends on.

use clearway_air::{Block, ColourCode, DownlinkReception, Mni, Received, SlotTime, TrafficKind, UsageMarker};

use crate::bank::Baseband;
use crate::burst::{DOWNLINK, DOWNLINK_SPLIT, Layout, MAX_BITS, SYNCHRONIZATION};
use crate::coding::signalling::{BSCH, SCH_F, SCH_HD};
use crate::coding::{HALF, Scrambler, TrafficDecoder, aach};
use crate::modem::Burst;

/// Symbols by which a tracked downlink may be early or late.
const REACH: usize = 1;
/// The [`Burst::evidence`] of a downlink burst.
const PRESENT: f32 = 4.0;

/// Whether an AACH of frames 1 to 17 gives the downlink to traffic (21.4.7.2).
pub(crate) fn is_traffic(aach: u16) -> bool {
    aach >> 12 != 0 && UsageMarker((aach >> 6 & 0x3f) as u8).is_traffic()
}

/// The scrambling code and the time in a SYNC PDU (21.4.4.2, 18.4.2.1). It names no hyperframe.
pub(crate) fn read_sync(sync: &Block) -> (ColourCode, SlotTime) {
    let all = sync.reader().read(60).unwrap_or(0);
    let field = |start: u32, width: u32| (all >> (60 - start - width) & ((1 << width) - 1)) as u32;
    let colour = ColourCode { mni: Mni::from_extension(field(31, 24)), colour: field(4, 6) as u8 };
    (colour, SlotTime::from_counters(0, field(17, 6) as u8, field(12, 5) as u8, field(10, 2) as u8 + 1))
}

/// The same SYNC PDU for another slot.
pub(crate) fn restamp_sync(mut sync: Block, time: SlotTime) -> Block {
    let counters =
        u64::from(time.timeslot() - 1) << 11 | u64::from(time.frame()) << 6 | u64::from(time.multiframe());
    sync.resize(60);
    sync.set(10, counters, 13).expect("the block was just sized");
    sync
}

/// The burst in a window of a downlink whose slot timing is known.
pub(crate) fn find(baseband: &Baseband) -> Option<Burst> {
    Some(Burst::find(baseband, 0.0, REACH, &DOWNLINK)).filter(|burst| burst.evidence() > PRESENT)
}

/// The BSCH of a synchronization burst.
pub(crate) fn decode_sync(soft: &[i8; MAX_BITS]) -> Option<Block> {
    BSCH.decode(&SYNCHRONIZATION.coded(soft), Scrambler::bsch())
}

/// Decodes the bursts of one cell. It learns the scrambling code and the time from the BSCH.
#[derive(Clone, Default)]
pub(crate) struct DownlinkDecoder {
    cell: Option<Cell>,
    traffic: [TrafficDecoder; 4],
}

#[derive(Clone)]
struct Cell {
    colour: ColourCode,
    scrambler: Scrambler,
    /// The caller's number for the last BSCH, and the time that it gave.
    anchor: (u64, SlotTime),
}

impl DownlinkDecoder {
    pub fn scrambler(&self) -> Option<&Scrambler> {
        self.cell.as_ref().map(|cell| &cell.scrambler)
    }

    /// The time of the slot that the caller numbers `slot`.
    pub fn time(&self, slot: u64) -> Option<SlotTime> {
        self.cell.as_ref().map(|Cell { anchor: (then, time), .. }| *time + slot.saturating_sub(*then))
    }

    /// Accounts for a slot in which no burst was found.
    pub fn miss(&mut self, slot: u64) {
        if self.time(slot).is_some_and(|time| !time.is_control_frame()) {
            self.traffic[(slot % 4) as usize].skip();
        }
    }

    /// With `traffic`, the slot is read as such unless its AACH or its frame says otherwise.
    pub fn decode(
        &mut self,
        slot: u64,
        layout: &Layout,
        soft: &[i8; MAX_BITS],
        traffic: Option<TrafficKind>,
    ) -> DownlinkReception {
        let is_sync = std::ptr::eq(layout, &SYNCHRONIZATION);
        let sync = if is_sync { decode_sync(soft) } else { None };
        if let Some((colour, time)) = sync.as_ref().map(read_sync) {
            match &mut self.cell {
                Some(cell) if cell.colour == colour => cell.anchor = (slot, time),
                cell => {
                    *cell = Some(Cell { colour, scrambler: Scrambler::new(colour), anchor: (slot, time) })
                }
            }
        }
        let control_frame = self.time(slot).is_some_and(SlotTime::is_control_frame);
        let Some(Cell { scrambler, .. }) = &self.cell else {
            let received = if is_sync { Received::Sync(None, None) } else { Received::Nothing };
            return DownlinkReception { received, ..DownlinkReception::default() };
        };
        let aach = aach::decode(&layout.broadcast(soft), scrambler);
        let traffic = traffic.filter(|_| !control_frame && aach.is_none_or(is_traffic));
        let decoder = &mut self.traffic[(slot % 4) as usize];
        if traffic.is_none() && !control_frame {
            decoder.reset();
        }
        let coded = layout.coded(soft);
        let received = if is_sync {
            Received::Sync(sync, SCH_HD.decode(&coded[BSCH.coded_bits()..], scrambler))
        } else if std::ptr::eq(layout, &DOWNLINK_SPLIT) {
            let (first, second) =
                (SCH_HD.decode(&coded, scrambler), SCH_HD.decode(&coded[HALF..], scrambler));
            let stolen = 1 + usize::from(second.is_some());
            Received::Halves {
                first,
                second,
                traffic: traffic.map(|kind| decoder.decode(kind, &coded, stolen, scrambler)),
            }
        } else {
            // Without an AACH, a good CRC is the best sign that the slot has gone over to signalling.
            let full =
                if traffic.is_none() || aach.is_none() { SCH_F.decode(&coded, scrambler) } else { None };
            match traffic {
                Some(kind) if full.is_none() => Received::Traffic(decoder.decode(kind, &coded, 0, scrambler)),
                _ => Received::Full(full),
            }
        };
        DownlinkReception { aach, received, ..DownlinkReception::default() }
    }

    /// As [`Self::decode`], for a burst that may not have been found.
    pub fn receive(
        &mut self,
        slot: u64,
        burst: Option<&Burst>,
        traffic: Option<TrafficKind>,
    ) -> DownlinkReception {
        let Some(burst) = burst else {
            self.miss(slot);
            return DownlinkReception::default();
        };
        DownlinkReception {
            quality: burst.quality(),
            ..self.decode(slot, burst.layout, &burst.soft_bits(), traffic)
        }
    }
}
