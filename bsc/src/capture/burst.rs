//! Which logical channel each block of a slot is on.

use clearway_air::{
    Block, DownlinkReception, DownlinkSlot, LogicalChannel, Payload, Received, Traffic, TrafficKind,
    UplinkSlot,
};
use clearway_mac::pdu::{AccessAssign, split_downlink, split_uplink};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Direction {
    Downlink,
    Uplink,
}

/// One block of a burst.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Content {
    /// `None` if it failed its CRC.
    Signalling(LogicalChannel, Option<Block>),
    /// With whether it passed its CRC.
    Traffic(Traffic, bool),
}

impl Content {
    pub fn channel(&self) -> &'static str {
        match self {
            Self::Signalling(channel, _) => channel.name(),
            Self::Traffic(traffic, _) => match traffic.kind {
                TrafficKind::Speech => "TCH/S",
                TrafficKind::Data72 => "TCH/7.2",
                TrafficKind::Data48 { .. } => "TCH/4.8",
                TrafficKind::Data24 { .. } => "TCH/2.4",
            },
        }
    }

    pub fn crc_ok(&self) -> bool {
        matches!(self, Self::Signalling(_, Some(_)) | Self::Traffic(_, true))
    }
}

/// The blocks of one slot, the AACH first.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Burst {
    pub direction: Direction,
    pub blocks: Vec<Content>,
}

impl Burst {
    /// A downlink slot as it was received. `traffic` is whether its AACH gave it to traffic.
    pub fn heard(reception: &DownlinkReception, traffic: bool) -> Self {
        let aach = reception.aach.and_then(|aach| Block::from_bytes(&(aach << 2).to_be_bytes(), 14).ok());
        let mut burst = Self::new(Direction::Downlink, reception.received, traffic);
        if reception.received != Received::Nothing {
            burst.blocks.insert(0, Content::Signalling(LogicalChannel::Aach, aach));
        }
        burst
    }

    pub fn sent(slot: &DownlinkSlot) -> Self {
        let whole = |traffic| Traffic { good: [true; 2], ..traffic };
        let received = match slot.payload {
            Payload::Sync(first, second) => Received::Sync(Some(first), Some(second)),
            Payload::Full(block) => Received::Full(Some(block)),
            Payload::Halves(first, second) | Payload::StolenWhole(first, second, _) => {
                Received::Halves { first: Some(first), second: Some(second), traffic: None }
            }
            Payload::Traffic(traffic) => Received::Traffic(whole(traffic)),
            Payload::Stolen(first, traffic) => {
                Received::Halves { first: Some(first), second: None, traffic: Some(whole(traffic)) }
            }
        };
        let marker = AccessAssign::from_bits(slot.aach).downlink(slot.time.is_control_frame());
        let traffic = !slot.time.is_control_frame() && marker.is_some_and(|marker| marker.is_traffic());
        Self::heard(&DownlinkReception { aach: Some(slot.aach), received, ..Default::default() }, traffic)
    }

    pub fn received(slot: &UplinkSlot) -> Self {
        Self::new(Direction::Uplink, slot.received, true)
    }

    fn new(direction: Direction, received: Received, in_traffic: bool) -> Self {
        // BNCH shares its coding with SCH/HD, and is known by holding SYSINFO.
        let half = |block: Option<Block>| match block.map(|block| block.reader().peek(4)) {
            Some(Ok(0b1000)) => Content::Signalling(LogicalChannel::Bnch, block),
            _ => Content::Signalling(LogicalChannel::SchHd, block),
        };
        let stolen = |block| Content::Signalling(LogicalChannel::Stch, block);
        let steals_second = |first: Block| match direction {
            Direction::Downlink => split_downlink(LogicalChannel::Stch, &first).second_half_stolen(),
            Direction::Uplink => split_uplink(LogicalChannel::Stch, &first).second_half_stolen(),
        };
        let blocks = match received {
            Received::Nothing => Vec::new(),
            Received::Subslots(subslots) => {
                let found = subslots.into_iter().filter(Option::is_some);
                found.map(|block| Content::Signalling(LogicalChannel::SchHu, block)).collect()
            }
            Received::Sync(first, second) => {
                vec![Content::Signalling(LogicalChannel::Bsch, first), half(second)]
            }
            Received::Full(block) => vec![Content::Signalling(LogicalChannel::SchF, block)],
            Received::Traffic(traffic) => vec![Content::Traffic(traffic, traffic.good == [true; 2])],
            Received::Halves { first, second, traffic: Some(traffic) }
                if !first.map_or(second.is_some(), steals_second) =>
            {
                vec![stolen(first), Content::Traffic(traffic, traffic.good[1])]
            }
            Received::Halves { first, second, .. } if in_traffic => vec![stolen(first), stolen(second)],
            Received::Halves { first, second, .. } => vec![half(first), half(second)],
        };
        Self { direction, blocks }
    }
}
