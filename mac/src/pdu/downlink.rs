//! The MAC PDUs that a base station sends (21.4.3).

use clearway_air::codec::*;
use clearway_air::sap::Address;
use clearway_air::{BitReader, LogicalChannel, Sdu, Ssi, UsageMarker, choice, pdu};

use super::length::LengthOf;
use super::{AccessDefine, ChannelAllocation, Header, Length, MacFrag, MacUSignal, SlotGrant, Sync, Sysinfo};

choice! {
    #[derive(Copy)]
    pub enum DownlinkAddress("address_type" = 3) {
        1 => Ssi { ssi: Ssi = 24 },
        2 => EventLabel { event_label: u16 = 10 },
        3 => Ussi { ssi: Ssi = 24 },
        4 => Smi { smi: u32 = 24 },
        5 => SsiAndEventLabel { ssi: Ssi = 24, event_label: u16 = 10 },
        6 => SsiAndMarker { ssi: Ssi = 24, usage_marker: UsageMarker = 6 },
        7 => SmiAndEventLabel { smi: u32 = 24, event_label: u16 = 10 },
    }
}

impl DownlinkAddress {
    /// `None` for event labels and management addresses.
    pub fn address(self) -> Option<Address> {
        match self {
            Self::Ssi { ssi } | Self::SsiAndEventLabel { ssi, .. } | Self::SsiAndMarker { ssi, .. } => {
                Some(Address::Ssi(ssi))
            }
            Self::Ussi { ssi } => Some(Address::Ussi(ssi)),
            _ => None,
        }
    }

    pub fn marker(self) -> Option<UsageMarker> {
        if let Self::SsiAndMarker { usage_marker, .. } = self { Some(usage_marker) } else { None }
    }
}

impl From<Address> for DownlinkAddress {
    fn from(address: Address) -> Self {
        match address {
            Address::Ssi(ssi) => Self::Ssi { ssi },
            Address::Ussi(ssi) => Self::Ussi { ssi },
        }
    }
}

pdu! {
    /// Table 21.55.
    #[derive(Copy)]
    pub struct MacResource {
        pdu_type: () = constant(2, 0),
        fill: bool = 1,
        /// The grant is on the allocated channel, not on this one.
        grant_position: bool = 1,
        encryption: u8 = 2,
        random_access: bool = 1,
        length: Length = LengthOf::Resource,
        address: DownlinkAddress = Nested,
        power_control: Option<u8> = flagged(4),
        grant: Option<SlotGrant> = flagged(prefixed("grant")),
        allocation: Option<ChannelAllocation> = flagged(prefixed("alloc")),
    }

    /// A MAC-RESOURCE with no address, which ends its block.
    #[derive(Copy)]
    pub struct DownlinkNull {
        pdu_type: () = constant(2, 0),
        fill: bool = hidden(1),
        ignored: u8 = hidden(4),
        length: Length = LengthOf::Resource,
        address_type: () = constant(3, 0),
    }

    /// Table 21.59.
    #[derive(Copy)]
    pub struct MacEndDown {
        pdu_type: () = constant(3, 0b011),
        fill: bool = 1,
        grant_position: bool = 1,
        length: Length = LengthOf::EndDown,
        grant: Option<SlotGrant> = flagged(prefixed("grant")),
        allocation: Option<ChannelAllocation> = flagged(prefixed("alloc")),
    }
}

/// The header of any downlink MAC PDU.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DownlinkPdu {
    Resource(MacResource),
    Null(DownlinkNull),
    Frag(MacFrag),
    End(MacEndDown),
    USignal(MacUSignal),
    Sync(Sync),
    Sysinfo(Sysinfo),
    AccessDefine(AccessDefine),
}

super::block::headers!(DownlinkPdu:
    Resource(MacResource), Null(DownlinkNull), Frag(MacFrag), End(MacEndDown), USignal(MacUSignal),
    Sync(Sync), Sysinfo(Sysinfo), AccessDefine(AccessDefine));

impl Header for DownlinkPdu {
    fn read(channel: LogicalChannel, reader: &mut BitReader<'_>) -> Result<Self, CodecError> {
        if channel == LogicalChannel::Bsch {
            return Element::read(reader).map(Self::Sync);
        }
        match reader.peek(4)? {
            0b0000..=0b0011 if reader.peek(16)? & 7 == 0 => Element::read(reader).map(Self::Null),
            0b0000..=0b0011 => Element::read(reader).map(Self::Resource),
            0b0100 | 0b0101 => Element::read(reader).map(Self::Frag),
            0b0110 | 0b0111 => Element::read(reader).map(Self::End),
            0b1000 => Element::read(reader).map(Self::Sysinfo),
            0b1001 => Element::read(reader).map(Self::AccessDefine),
            0b1100.. if channel == LogicalChannel::Stch => Element::read(reader).map(Self::USignal),
            raw => Err(Fault::UnknownPdu(raw).into()),
        }
    }

    fn length_of_unreadable(mut reader: BitReader<'_>) -> Option<u8> {
        let (skip, coding) = match reader.peek(3).ok()? {
            0b000 | 0b001 => (7, LengthOf::Resource),
            0b011 => (5, LengthOf::EndDown),
            _ => return None,
        };
        reader.take(skip).ok()?;
        if let Length::Octets(octets) = coding.read(&mut reader).ok()? { Some(octets) } else { None }
    }

    fn shortest(_: LogicalChannel) -> usize {
        16
    }

    fn name(&self) -> &'static str {
        match self {
            Self::Resource(_) => "MAC-RESOURCE",
            Self::Null(_) => "NULL",
            Self::Frag(_) => "MAC-FRAG",
            Self::End(_) => "MAC-END",
            Self::USignal(_) => "MAC-U-SIGNAL",
            Self::Sync(_) => "SYNC",
            Self::Sysinfo(_) => "SYSINFO",
            Self::AccessDefine(_) => "ACCESS-DEFINE",
        }
    }

    fn write(&self, out: &mut Sdu) -> Result<(), CodecError> {
        self.write_header(out)
    }

    fn describe(&self, fields: &mut Fields) {
        self.describe_header(fields);
    }

    fn framing(&mut self) -> (Option<&mut Length>, Option<&mut bool>) {
        match self {
            Self::Resource(MacResource { length, fill, .. }) | Self::End(MacEndDown { length, fill, .. }) => {
                (Some(length), Some(fill))
            }
            Self::Null(DownlinkNull { length, .. }) => (Some(length), None),
            Self::Frag(MacFrag { fill, .. }) => (None, Some(fill)),
            _ => (None, None),
        }
    }

    fn is_null(&self) -> bool {
        matches!(self, Self::Null(_))
    }

    fn has_sdu(&self) -> bool {
        !matches!(self, Self::Null(_) | Self::AccessDefine(_))
    }

    fn steals_second_half(&self) -> bool {
        match self {
            Self::USignal(signal) => signal.second_half_stolen,
            _ => matches!(self.length(), Length::SecondHalfStolen | Length::Fragmented),
        }
    }
}
