//! The short data transport layer (29.4): messages with a reference, and reports on their delivery.

mod parts;
mod text;

use clearway_air::codec::{CodecError, Coding, Element, Nested, Rest, repeat, spare, when};
use clearway_air::{Bits, Mni, Ssi, choice, family, numbered, numeric, pdu};

use super::ShortData;
pub(crate) use parts::Part;
pub use text::{Alphabet, Text};

/// Protocol identifiers (table 29.21).
pub mod protocol {
    pub(crate) const SIMPLE_TEXT: u8 = 2;
    pub(crate) const SIMPLE_IMMEDIATE_TEXT: u8 = 9;
    /// This one and those above it have an SDS-TL header.
    pub(crate) const FIRST_WITH_HEADER: u8 = 128;
    pub const TEXT: u8 = 130;
    pub(crate) const IMMEDIATE_TEXT: u8 = 137;
    pub(crate) const TEXT_WITH_HEADER: u8 = 138;
}

/// Table 29.16.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub struct DeliveryStatus(pub u8);

impl DeliveryStatus {
    pub const RECEIVED: Self = Self(0x00);
    pub const CONSUMED: Self = Self(0x02);
    /// Sent to a group, whose members will not report.
    pub const SENT_TO_GROUP: Self = Self(0x05);
    pub const STORED_FOR_CONGESTION: Self = Self(0x20);
    pub const STORED: Self = Self(0x21);
    pub const STORED_UNREACHABLE: Self = Self(0x22);
    pub const OVERLOAD: Self = Self(0x40);
    pub const UNKNOWN_DESTINATION: Self = Self(0x45);
    pub const GROUP_WITH_INDIVIDUAL_SERVICE: Self = Self(0x47);
    pub const VALIDITY_OVER: Self = Self(0x48);
    pub const FAILED: Self = Self(0x4a);
    pub const NOT_REGISTERED: Self = Self(0x4b);
    pub const QUEUE_FULL: Self = Self(0x4c);
    pub const UNREACHABLE: Self = Self(0x5a);
    pub const BUSY: Self = Self(0x5f);
}

numeric!(DeliveryStatus);

family! {
    /// 29.4.3.8.
    pub enum TlMessage(4) {
        0 => Transfer(Transfer) "SDS-TRANSFER",
        1 => Report(Report) "SDS-REPORT",
        2 => Ack(Ack) "SDS-ACK",
    }
}

choice! {
    /// 29.4.3.5.
    pub enum ForwardAddress("forward_type" = 3) {
        7 => None,
        0 => ShortNumber { forward_number: u8 = 8 },
        1 => Ssi { forward_ssi: Ssi = 24 },
        2 => Tsi { forward_ssi: Ssi = 24, forward_extension: Mni = 24 },
        /// An odd count of digits is followed by a dummy one.
        3 => External { count: u8 = 8, digits: Vec<u8> = repeat(usize::from(*count).next_multiple_of(2), 4) },
    }
}

pdu! {
    /// The part of a message that is for a service centre.
    pub struct Storage {
        validity: u8 = 5,
        forward: ForwardAddress = Nested,
    }

    /// Table 29.14.
    pub struct Transfer {
        report_consumed: bool = 1,
        report_received: bool = 1,
        /// Uplink: the destination may be a group. Downlink: only a full report will do.
        service_or_full_report: bool = 1,
        has_storage: bool = 1,
        reference: u8 = 8,
        storage: Option<Storage> = when(*has_storage, Nested),
        user_data: Bits<256> = Rest,
    }

    /// Table 29.12.
    pub struct Report {
        ack_required: bool = 1,
        reserved: () = spare(2, 0),
        has_storage: bool = 1,
        status: DeliveryStatus = 8,
        reference: u8 = 8,
        storage: Option<Storage> = when(*has_storage, Nested),
        user_data: Bits<256> = Rest,
    }

    /// Table 29.11.
    pub struct Ack {
        reserved: () = spare(4, 0),
        status: DeliveryStatus = 8,
        reference: u8 = 8,
    }
}

impl Storage {
    /// How long the network is to keep trying (29.4.3.14); `None` leaves it to the network.
    pub(crate) fn validity_seconds(&self) -> Option<u32> {
        let code = u32::from(self.validity);
        match code {
            0..=6 => Some(code * 10),
            7..=10 => Some((code - 5) * 60),
            11..=16 => Some((code - 10) * 600),
            17..=21 => Some((code - 15) * 3600),
            22..=24 => Some((code - 20) * 6 * 3600),
            25..=30 => Some((code - 24) * 2 * 86_400),
            _ => None,
        }
    }
}

/// User defined data 4 that has an SDS-TL header.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SdsTl {
    pub protocol: u8,
    pub message: TlMessage,
}

impl SdsTl {
    /// `None` if `data` has no header, or one that cannot be read.
    pub fn from_data(data: &ShortData) -> Option<Self> {
        let ShortData::Type4 { data } = data else { return None };
        let mut reader = data.reader();
        let protocol = 8.read(&mut reader).ok().filter(|&id| id >= protocol::FIRST_WITH_HEADER)?;
        Some(Self { protocol, message: TlMessage::parse(reader).ok()? })
    }

    pub fn to_data(&self) -> Result<ShortData, CodecError> {
        type4(self.protocol, &self.message)
    }

    /// A text message in the narrowest of Latin-1 and UTF-16 that holds it.
    pub fn text(text: &str, reference: u8, report_received: bool) -> Result<Self, CodecError> {
        let user_data = Text::new(text, Alphabet::for_text(text))?.encode()?.reader().to_bits()?;
        let transfer = Transfer {
            report_received,
            service_or_full_report: true,
            reference,
            user_data,
            ..Transfer::default()
        };
        Ok(Self { protocol: protocol::TEXT, message: transfer.into() })
    }

    /// A report on the message with this protocol and reference.
    pub fn report(protocol: u8, reference: u8, status: DeliveryStatus) -> Self {
        Self { protocol, message: Report { status, reference, ..Report::default() }.into() }
    }
}

fn type4(protocol: u8, body: &impl Element) -> Result<ShortData, CodecError> {
    let mut data = Bits::from_bytes(&[protocol], 8)?;
    data.append(body.encode()?.reader())?;
    let data = ShortData::Type4 { data };
    // The buffer holds 2048 bits, but the length field only 2047 (14.8.52).
    data.encode()?;
    Ok(data)
}

impl ShortData {
    /// A simple text message, which has no SDS-TL header (table 29.27).
    pub fn simple_text(text: &Text) -> Result<Self, CodecError> {
        type4(protocol::SIMPLE_TEXT, text)
    }

    /// What the message says, if it is text of any of the five protocols in an alphabet that we know.
    /// Of a long text it is only this part.
    pub fn text(&self) -> Option<String> {
        self.text_and_part().map(|(text, _)| text)
    }

    pub(crate) fn text_and_part(&self) -> Option<(String, Option<Part>)> {
        let Self::Type4 { data } = self else { return None };
        let mut reader = data.reader();
        let id = 8.read(&mut reader).ok()?;
        let in_transfer = || Text::parse(Transfer::inside(reader)?.user_data.reader()).ok();
        let (text, part) = match id {
            protocol::SIMPLE_TEXT | protocol::SIMPLE_IMMEDIATE_TEXT => (Text::parse(reader).ok()?, None),
            protocol::TEXT | protocol::IMMEDIATE_TEXT => (in_transfer()?, None),
            protocol::TEXT_WITH_HEADER => parts::without_header(&in_transfer()?)?,
            _ => return None,
        };
        Some((text.decode()?, part))
    }

    /// The protocol identifier, which only user defined data 4 has.
    pub(crate) fn protocol(&self) -> Option<u8> {
        let Self::Type4 { data } = self else { return None };
        8.read(&mut data.reader()).ok()
    }
}

impl Transfer {
    fn inside(message: clearway_air::BitReader<'_>) -> Option<Self> {
        match TlMessage::parse(message) {
            Ok(TlMessage::Transfer(transfer)) => Some(transfer),
            _ => None,
        }
    }
}

numbered! {
    /// 29.4.3.11.
    pub enum ShortReportType {
        NotSupported = 0,
        MemoryFull = 1,
        Received = 2,
        Consumed = 3,
    }
}

/// SDS-SHORT REPORT, which travels as a pre-coded status (table 29.13).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ShortReport {
    pub report: ShortReportType,
    pub reference: u8,
}

impl ShortReport {
    const MARK: u16 = 0b01_1111;

    pub fn from_status(status: u16) -> Option<Self> {
        let report = clearway_air::codec::Number::from_raw(u64::from(status >> 8 & 3))?;
        (status >> 10 == Self::MARK).then_some(Self { report, reference: status as u8 })
    }

    pub fn status(self) -> u16 {
        Self::MARK << 10 | (self.report as u16) << 8 | u16::from(self.reference)
    }
}
