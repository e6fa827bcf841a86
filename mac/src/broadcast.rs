//! What a cell says about itself: SYNC, SYSINFO and the carriers named in channel allocations.

use clearway_air::codec::Element;
use clearway_air::sap::{Allocation, Broadcast};
use clearway_air::{Block, Channel, LogicalChannel, SlotTime};

use crate::channel::Code;
use crate::pdu::{
    AccessParameters, AllocationType, ChannelAllocation, ExtendedCarrier, Sync, Sysinfo, SysinfoOption,
};

/// The V3 editions of the air interface (table 21.76).
const SYSTEM_CODE: u8 = 3;
/// 432 slots, as both recorded cells send.
const RADIO_DOWNLINK_TIMEOUT: u8 = 3;
/// Security class 1, and SDS-TL without service centre addressing (table 21.67).
const EXTENDED_SERVICES: u32 = 0x4_0800;

/// The fixed part of a cell's broadcasts, in the values of table 21.65.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CellParameters {
    pub colour_code: u8,
    /// Each carrier's band, number and offset, the main carrier first.
    pub carriers: Vec<(u8, u16, u8)>,
    pub duplex_spacing: u8,
    pub reverse: bool,
    pub ms_txpwr_max: u8,
    pub rxlev_access_min: u8,
    pub access_parameter: u8,
    /// Whether a long uplink message gets all its slots in one grant, on a calm control channel.
    pub whole_grants: bool,
}

#[derive(Debug)]
pub(crate) struct Broadcaster {
    pub cell: CellParameters,
    pub layer3: Broadcast,
    /// Whether random access is so crowded that handsets must spread their tries.
    pub crowded: bool,
}

impl Broadcaster {
    pub fn sync(&self, time: SlotTime) -> Block {
        let sync = Sync {
            system_code: SYSTEM_CODE,
            colour_code: self.cell.colour_code,
            timeslot: time.timeslot(),
            frame: time.frame(),
            multiframe: time.multiframe(),
            ..Sync::default()
        };
        block(LogicalChannel::Bsch, &sync, &self.layer3.sync)
    }

    /// The two variants take turns: a handset may not transmit until it has the access code (M3).
    pub fn sysinfo(&self, time: SlotTime, extended_services: bool) -> Block {
        let (band, main_carrier, offset) = self.carrier(0);
        let calm = Code::Anyone.parameters();
        let parameters =
            if self.crowded { AccessParameters { imm: 0, frame_length_factor: true, ..calm } } else { calm };
        let sysinfo = Sysinfo {
            main_carrier,
            band,
            offset,
            duplex_spacing: self.cell.duplex_spacing,
            reverse: self.cell.reverse,
            ms_txpwr_max: self.cell.ms_txpwr_max,
            rxlev_access_min: self.cell.rxlev_access_min,
            access_parameter: self.cell.access_parameter,
            radio_downlink_timeout: RADIO_DOWNLINK_TIMEOUT,
            hyperframe: Some(time.hyperframe()),
            option: match extended_services {
                true => SysinfoOption::ExtendedServices { services: EXTENDED_SERVICES },
                false => SysinfoOption::AccessCodeA { parameters },
            },
            ..Sysinfo::default()
        };
        block(LogicalChannel::Bnch, &sysinfo, &self.layer3.sysinfo)
    }

    /// The element for `allocation`, as sent on channel `on`. Every frame is to be monitored, or a
    /// talker could not be stopped (M52).
    ///
    /// On another call's channel it is an additional channel. A handset that declines a replacement
    /// would have to leave its own call (23.5.4.2.3).
    pub fn allocation(&self, allocation: Allocation, on: Channel) -> ChannelAllocation {
        let (carrier, element) = match allocation {
            Allocation::Quit => (0, ChannelAllocation::quit(self.carrier(0).1)),
            Allocation::Traffic { channel, linearize, .. } => {
                let element = ChannelAllocation::replace(self.carrier(channel.carrier).1, channel.slot);
                let is_for_another_call = on != Channel::MCCH && on != channel;
                let kind = if is_for_another_call { AllocationType::Add } else { element.kind };
                (channel.carrier, ChannelAllocation { kind, clch: linearize, ..element })
            }
        };
        // Without the extension the band and offset are those of SYSINFO (21.5.2). It is also sent when
        // leaving a carrier of another offset, in case a handset would keep that.
        let raster = |carrier| (self.carrier(carrier).0, self.carrier(carrier).2);
        let (band, offset) = raster(carrier);
        let CellParameters { duplex_spacing, reverse, .. } = self.cell;
        let differs = raster(carrier) != raster(0) || raster(carrier) != raster(on.carrier);
        let extended = differs.then_some(ExtendedCarrier { band, offset, duplex_spacing, reverse });
        ChannelAllocation { extended, ..element }
    }

    fn carrier(&self, index: u8) -> (u8, u16, u8) {
        self.cell.carriers.get(usize::from(index)).copied().unwrap_or_default()
    }
}

/// A broadcast block has a fixed length, whatever layer 3 has supplied so far.
fn block(channel: LogicalChannel, header: &impl Element, layer3: &Block) -> Block {
    let mut bits = header.encode().unwrap_or_default();
    let _ = bits.append(layer3.reader());
    bits.resize(channel.bits());
    bits.reader().to_bits().unwrap_or_default()
}
