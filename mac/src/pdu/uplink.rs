//! The MAC PDUs that a handset sends (21.4.2).

use clearway_air::codec::*;
use clearway_air::sap::Address;
use clearway_air::{BitReader, LogicalChannel, Sdu, Ssi, choice, pdu};

use super::length::LengthOf;
use super::{Header, Length, MacFrag, MacUSignal, Reservation};

choice! {
    #[derive(Copy)]
    pub enum UplinkAddress("address_type" = 2) {
        0 => Ssi { ssi: Ssi = 24 },
        1 => EventLabel { event_label: u16 = 10 },
        2 => Ussi { ssi: Ssi = 24 },
        3 => Smi { smi: u32 = 24 },
    }
}

impl UplinkAddress {
    /// `None` for event labels and management addresses.
    pub fn address(self) -> Option<Address> {
        match self {
            Self::Ssi { ssi } => Some(Address::Ssi(ssi)),
            Self::Ussi { ssi } => Some(Address::Ussi(ssi)),
            _ => None,
        }
    }
}

impl From<Address> for UplinkAddress {
    fn from(address: Address) -> Self {
        match address {
            Address::Ssi(ssi) => Self::Ssi { ssi },
            Address::Ussi(ssi) => Self::Ussi { ssi },
        }
    }
}

pdu! {
    /// Table 21.41.
    #[derive(Copy)]
    pub struct MacAccess {
        pdu_type: () = constant(1, 0),
        fill: bool = 1,
        encrypted: bool = 1,
        address: UplinkAddress = Nested,
        length: Length = LengthOf::Access,
    }

    /// Table 21.44.
    #[derive(Copy)]
    pub struct MacEndHu {
        pdu_type: () = constant(1, 1),
        fill: bool = 1,
        length: Length = LengthOf::EndHu,
    }

    /// Table 21.46.
    #[derive(Copy)]
    pub struct MacData {
        pdu_type: () = constant(2, 0),
        fill: bool = 1,
        encrypted: bool = 1,
        address: UplinkAddress = Nested,
        length: Length = LengthOf::Data,
    }

    /// Table 21.50.
    #[derive(Copy)]
    pub struct MacEndUp {
        pdu_type: () = constant(3, 0b011),
        fill: bool = 1,
        length: Length = LengthOf::EndUp,
    }
}

/// The header of any uplink MAC PDU. A null PDU is an `Access` or `Data` with [`Length::Null`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum UplinkPdu {
    Access(MacAccess),
    EndHu(MacEndHu),
    Data(MacData),
    Frag(MacFrag),
    End(MacEndUp),
    USignal(MacUSignal),
}

super::block::headers!(UplinkPdu:
    Access(MacAccess), EndHu(MacEndHu), Data(MacData), Frag(MacFrag), End(MacEndUp), USignal(MacUSignal));

impl UplinkPdu {
    /// The header that starts a TM-SDU on `channel`: MAC-ACCESS in a subslot, else MAC-DATA.
    pub fn start(channel: LogicalChannel, address: impl Into<UplinkAddress>, length: Length) -> Self {
        let address = address.into();
        if channel == LogicalChannel::SchHu {
            MacAccess { address, length, ..Default::default() }.into()
        } else {
            MacData { address, length, ..Default::default() }.into()
        }
    }

    /// The header that ends a fragmented TM-SDU on `channel`.
    pub fn end(channel: LogicalChannel, length: Length) -> Self {
        if channel == LogicalChannel::SchHu {
            MacEndHu { length, ..Default::default() }.into()
        } else {
            MacEndUp { length, ..Default::default() }.into()
        }
    }

    /// Only the PDU that starts a TM-SDU, and the null PDU, have one.
    pub fn address(&self) -> Option<UplinkAddress> {
        match *self {
            Self::Access(MacAccess { address, .. }) | Self::Data(MacData { address, .. }) => Some(address),
            _ => None,
        }
    }

    pub fn is_encrypted(&self) -> bool {
        matches!(
            self,
            Self::Access(MacAccess { encrypted: true, .. }) | Self::Data(MacData { encrypted: true, .. })
        )
    }

    /// The capacity that the handset asks for.
    pub fn reservation(&self) -> Option<Reservation> {
        if let Length::Request { reservation, .. } = self.length() { Some(reservation) } else { None }
    }
}

impl Header for UplinkPdu {
    fn read(channel: LogicalChannel, reader: &mut BitReader<'_>) -> Result<Self, CodecError> {
        match (channel, reader.peek(3)?) {
            (LogicalChannel::SchHu, 0b000..=0b011) => Element::read(reader).map(Self::Access),
            (LogicalChannel::SchHu, _) => Element::read(reader).map(Self::EndHu),
            (_, 0b000 | 0b001) => Element::read(reader).map(Self::Data),
            (_, 0b010) => Element::read(reader).map(Self::Frag),
            (_, 0b011) => Element::read(reader).map(Self::End),
            (LogicalChannel::Stch, 0b110 | 0b111) => Element::read(reader).map(Self::USignal),
            (_, raw) => Err(Fault::UnknownPdu(raw).into()),
        }
    }

    fn length_of_unreadable(_: BitReader<'_>) -> Option<u8> {
        // The length is the only field of an uplink header that can be wrong.
        None
    }

    fn shortest(channel: LogicalChannel) -> usize {
        if channel == LogicalChannel::SchHu { 36 } else { 37 }
    }

    fn name(&self) -> &'static str {
        match self {
            _ if self.is_null() => "NULL",
            Self::Access(_) => "MAC-ACCESS",
            Self::EndHu(_) => "MAC-END-HU",
            Self::Data(_) => "MAC-DATA",
            Self::Frag(_) => "MAC-FRAG",
            Self::End(_) => "MAC-END",
            Self::USignal(_) => "MAC-U-SIGNAL",
        }
    }

    fn write(&self, out: &mut Sdu) -> Result<(), CodecError> {
        self.write_header(out)
    }

    fn describe(&self, fields: &mut Fields) {
        match self.address() {
            Some(UplinkAddress::Ssi { ssi } | UplinkAddress::Ussi { ssi }) if self.is_null() => {
                fields.put("ssi", ssi.0);
            }
            _ => self.describe_header(fields),
        }
    }

    fn framing(&mut self) -> (Option<&mut Length>, Option<&mut bool>) {
        match self {
            Self::Access(MacAccess { length, fill, .. })
            | Self::Data(MacData { length, fill, .. })
            | Self::EndHu(MacEndHu { length, fill, .. })
            | Self::End(MacEndUp { length, fill, .. }) => (Some(length), Some(fill)),
            Self::Frag(MacFrag { fill, .. }) => (None, Some(fill)),
            Self::USignal(_) => (None, None),
        }
    }

    fn is_null(&self) -> bool {
        self.length() == Length::Null
    }

    fn has_sdu(&self) -> bool {
        !self.is_null()
    }

    fn steals_second_half(&self) -> bool {
        match self {
            Self::USignal(signal) => signal.second_half_stolen,
            _ => matches!(self.length(), Length::SecondHalfStolen | Length::Fragmented),
        }
    }
}
