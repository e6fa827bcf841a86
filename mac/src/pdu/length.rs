//! How far a MAC PDU reaches. Each header codes a different selection of the same few answers.

use clearway_air::codec::{CodecError, Coding, Fault, Fields};
use clearway_air::{BitReader, Sdu};

use super::Reservation;

/// The length indication, or what stands in its place. All but `Octets` take the rest of the block.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Length {
    /// The whole PDU, rounded up. [`BlockBuilder`](super::BlockBuilder) works the number out.
    Octets(u8),
    /// The header has no length.
    Implicit,
    /// An uplink null PDU.
    Null,
    /// On STCH: the second half of the slot is stolen too.
    SecondHalfStolen,
    /// The first fragment, on the downlink or on STCH.
    Fragmented,
    /// The handset has more to send; `fragmented` if that is the rest of this TM-SDU.
    Request { fragmented: bool, reservation: Reservation },
}

impl Default for Length {
    fn default() -> Self {
        Self::Octets(0)
    }
}

const SECOND_HALF_STOLEN: u64 = 62;
const FRAGMENTED: u64 = 63;

/// The header that a [`Length`] stands in (tables 21.41 to 21.59).
#[derive(Clone, Copy, PartialEq)]
pub(super) enum LengthOf {
    Resource,
    EndDown,
    Access,
    Data,
    EndHu,
    EndUp,
}

impl LengthOf {
    fn width(self) -> usize {
        match self {
            Self::Access => 5,
            Self::EndHu => 4,
            _ => 6,
        }
    }

    fn indication(self, raw: u64) -> Result<Length, Fault> {
        match (self, raw) {
            (Self::Access | Self::Data, 0) => Ok(Length::Null),
            (Self::Resource | Self::Data, SECOND_HALF_STOLEN) => Ok(Length::SecondHalfStolen),
            (Self::Resource | Self::Data, FRAGMENTED) => Ok(Length::Fragmented),
            (Self::EndUp, 48..) => {
                Ok(Length::Request { fragmented: false, reservation: Reservation(raw as u8 & 15) })
            }
            (_, 0) | (Self::Access, 29..) | (Self::EndUp, 47) | (Self::Data, 57..) | (_, 59..) => {
                Err(Fault::Reserved(raw))
            }
            _ => Ok(Length::Octets(raw as u8)),
        }
    }

    fn has_request_flag(self) -> bool {
        matches!(self, Self::Access | Self::Data | Self::EndHu)
    }

    fn has_fragmentation_flag(self) -> bool {
        matches!(self, Self::Access | Self::Data)
    }
}

impl Length {
    fn raw(self) -> Option<u64> {
        match self {
            Self::Octets(octets) => Some(octets.into()),
            Self::Null => Some(0),
            Self::SecondHalfStolen => Some(SECOND_HALF_STOLEN),
            Self::Fragmented => Some(FRAGMENTED),
            Self::Implicit | Self::Request { .. } => None,
        }
    }
}

impl Coding<Length> for LengthOf {
    fn read(&self, reader: &mut BitReader<'_>) -> Result<Length, CodecError> {
        if *self == Self::Access && !reader.read_bit()? {
            return Ok(Length::Implicit);
        }
        if !(self.has_request_flag() && reader.read_bit()?) {
            return Ok(self.indication(reader.read(self.width())?)?);
        }
        let fragmented = self.has_fragmentation_flag() && reader.read_bit()?;
        let reservation = 4.read(reader)?;
        if *self == Self::Data {
            reader.read_bit()?;
        }
        Ok(Length::Request { fragmented, reservation })
    }

    fn write(&self, length: &Length, out: &mut Sdu) -> Result<(), CodecError> {
        if *self == Self::Access {
            out.push_bit(*length != Length::Implicit)?;
        }
        match (*length, length.raw()) {
            (Length::Implicit, _) if *self == Self::Access => Ok(()),
            (Length::Request { fragmented, reservation }, _) if self.has_fragmentation_flag() => {
                out.push(2 | u64::from(fragmented), 2)?;
                4.write(&reservation, out)?;
                Ok(out.push(0, usize::from(*self == Self::Data))?)
            }
            (Length::Request { fragmented: false, reservation }, _)
                if matches!(self, Self::EndHu | Self::EndUp) =>
            {
                out.push(3, self.width() + usize::from(self.has_request_flag()) - 4)?;
                4.write(&reservation, out)
            }
            (_, Some(raw)) if self.indication(raw) == Ok(*length) => {
                out.push(0, usize::from(self.has_request_flag()))?;
                self.width().write(&raw, out)
            }
            _ => Err(Fault::Inconsistent.into()),
        }
    }

    fn describe(&self, name: &str, length: &Length, fields: &mut Fields) {
        if let Some(raw) = length.raw() {
            fields.put(name, raw);
        }
        if let Length::Request { fragmented, reservation } = length {
            if self.has_fragmentation_flag() {
                fields.put("fragmented", u8::from(*fragmented));
            }
            fields.put("reservation", reservation.0);
        }
    }
}
