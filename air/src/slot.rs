//! What one timeslot carries, as type-1 bits: the boundary between PHY and MAC in both directions.

use serde::{Deserialize, Serialize};

use crate::{Block, SlotTime};

/// The signalling channels (9.2.3).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum LogicalChannel {
    Aach,
    Bsch,
    Bnch,
    SchF,
    SchHd,
    SchHu,
    Stch,
}

impl LogicalChannel {
    pub const ALL: [Self; 7] =
        [Self::Aach, Self::Bsch, Self::Bnch, Self::SchF, Self::SchHd, Self::SchHu, Self::Stch];

    /// Type-1 bits in a block (23.2.1).
    pub const fn bits(self) -> usize {
        match self {
            Self::Aach => 14,
            Self::Bsch => 60,
            Self::SchHu => 92,
            Self::Bnch | Self::SchHd | Self::Stch => 124,
            Self::SchF => 268,
        }
    }

    pub const fn name(self) -> &'static str {
        match self {
            Self::Aach => "AACH",
            Self::Bsch => "BSCH",
            Self::Bnch => "BNCH",
            Self::SchF => "SCH/F",
            Self::SchHd => "SCH/HD",
            Self::SchHu => "SCH/HU",
            Self::Stch => "STCH",
        }
    }
}

/// The traffic channels (9.2.2). `depth` is the interleaving depth in blocks: 1, 4 or 8.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum TrafficKind {
    #[default]
    Speech,
    Data72,
    Data48 {
        depth: u8,
    },
    Data24 {
        depth: u8,
    },
}

impl TrafficKind {
    /// Bits in one ACELP frame; a slot holds frame A, then frame B.
    pub const SPEECH_FRAME_BITS: usize = 137;

    /// The most that [`Self::depth`] can be.
    pub const DEEPEST: usize = 8;

    /// The slots over which a block is interleaved.
    pub fn depth(self) -> usize {
        match self {
            Self::Data48 { depth } | Self::Data24 { depth } => {
                usize::from(depth).next_power_of_two().min(Self::DEEPEST)
            }
            Self::Speech | Self::Data72 => 1,
        }
    }

    /// Type-1 bits in a slot.
    pub const fn bits(self) -> usize {
        match self {
            Self::Speech => 2 * Self::SPEECH_FRAME_BITS,
            Self::Data72 => 432,
            Self::Data48 { .. } => 288,
            Self::Data24 { .. } => 144,
        }
    }
}

/// One slot of speech or circuit data.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Traffic {
    pub kind: TrafficKind,
    /// Always `kind.bits()` long. Speech is in codec order, frame A then frame B.
    pub bits: Block,
    /// For each half: it was neither stolen nor failed its CRC. A transmitter ignores this.
    pub good: [bool; 2],
}

/// The content of a normal burst, or of a synchronization burst, to be sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Payload {
    /// BSCH, then SCH/HD or BNCH. Downlink only.
    Sync(Block, Block),
    /// SCH/F.
    Full(Block),
    /// Two of SCH/HD, BNCH or STCH, which share one coding.
    Halves(Block, Block),
    Traffic(Traffic),
    /// STCH, then the second half of the traffic (8.3.1.3).
    Stolen(Block, Traffic),
    /// Two of STCH, over interleaved data that the following slots still carry.
    StolenWhole(Block, Block, Traffic),
}

/// What a receiver made of a burst. A block that failed its CRC is `None`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Received {
    /// No burst was found.
    #[default]
    Nothing,
    /// Control uplink bursts in subslots 1 and 2.
    Subslots([Option<Block>; 2]),
    Sync(Option<Block>, Option<Block>),
    Full(Option<Block>),
    /// Training sequence 2. In traffic mode the second half is also decoded as `traffic`, since
    /// only the MAC header of the first can tell which it is (23.8.4).
    Halves {
        first: Option<Block>,
        second: Option<Block>,
        traffic: Option<Traffic>,
    },
    Traffic(Traffic),
}

/// How a receiver is to read an uplink slot.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum UplinkMode {
    /// Nobody may transmit, so no work is spent on it.
    #[default]
    Off,
    /// Control bursts in either subslot.
    Subslots,
    /// A normal burst with SCH/F.
    FullSlot,
    /// A normal burst with traffic or STCH.
    Traffic(TrafficKind),
}

/// One downlink slot of one carrier, from MAC to PHY.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct DownlinkSlot {
    pub time: SlotTime,
    pub carrier: u8,
    /// The 14 bits of ACCESS-ASSIGN.
    pub aach: u16,
    pub payload: Payload,
    /// How to read the uplink slot with the same number.
    pub uplink: UplinkMode,
}

/// One downlink slot as a handset or a monitor received it.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct DownlinkReception {
    pub aach: Option<u16>,
    pub received: Received,
    pub quality: BurstQuality,
}

/// Half an uplink slot.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Subslot {
    First,
    Second,
}

/// What a handset sends in an uplink slot.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum UplinkBurst {
    /// SCH/HU.
    Control(Subslot, Block),
    Normal(Payload),
}

/// One uplink slot of one carrier, from PHY to MAC.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct UplinkSlot {
    /// The slot's number, not the time it was on the air: see [`SlotTime`].
    pub time: SlotTime,
    pub carrier: u8,
    pub received: Received,
    /// For subslots 1 and 2; a normal burst uses the first.
    pub quality: [BurstQuality; 2],
}

/// Measurements of one received burst.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct BurstQuality {
    /// Mean power against the converter's full scale.
    pub level_dbfs: f32,
    /// Es/N0.
    pub snr_db: f32,
    pub frequency_error_hz: f32,
    /// Positive when the burst came late.
    pub timing_error_us: f32,
}
