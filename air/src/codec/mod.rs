//! Describes each PDU once, and derives its struct, parser, writer and JSON fields from that.
//!
//! A field is `name: Type = coding`. The simplest coding is a width in bits. A coding is an ordinary
//! expression, and sees the fields before it by reference.
//!
//! ```
//! use clearway_air::codec::*;
//! use clearway_air::{CallId, Ssi, pdu};
//!
//! pdu! {
//!     pub struct Example {
//!         call_id: CallId = 14,
//!         reserved: () = spare(1, 0),
//!     } options {
//!         party_type: Option<u8> = flagged(2),
//!         party_ssi: Option<Ssi> = when(*party_type == Some(1), 24),
//!     } elements {
//!         other_elements: Vec<RawElement> = Others,
//!     }
//! }
//!
//! let pdu = Example { call_id: CallId(5), party_type: Some(1), party_ssi: Some(Ssi(7)), ..Default::default() };
//! let bits = pdu.encode()?;
//! assert_eq!(bits, "00000000000101 0 1 1 01 000000000000000000000111 0".parse()?);
//! assert_eq!(Example::parse(bits.reader())?, pdu);
//! assert_eq!(pdu.fields()["party_ssi"], 7);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | Macro | Describes |
//! |---|---|
//! | [`pdu!`](crate::pdu) | a PDU or an element: fields in order, then annex E's optional parts |
//! | [`choice!`](crate::choice) | a tag, then fields that depend on it |
//! | [`family!`](crate::family) | a PDU type, then the named PDU that it selects |
//! | [`numbered!`](crate::numbered) | an enum whose variants are the values of one field |
//! | [`numeric!`](crate::numeric) | lets a newtype around an integer be a field |
//!
//! Nothing here panics, and nothing allocates unless the PDU holds a `Vec` or its JSON is asked for.

mod codings;
mod elements;
mod fields;
mod macros;
#[cfg(test)]
mod tests;

pub use codings::{
    Inverted, Nested, Rest, bits, constant, counted, described, flagged, hidden, named, prefixed, repeat,
    sized, spare, until_end, when,
};
pub use elements::{Elements, Others, RawElement, Tagged, type3, type3_each, type4};
pub use fields::Fields;

use crate::{BitError, BitReader, CallId, Crv, Mni, Priority, Sdu, Ssi, UsageMarker};

/// Why a PDU could not be read or written, and in which field.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("{}: {fault}", if field.is_empty() { "PDU" } else { field })]
pub struct CodecError {
    /// The innermost field; empty if the fault is in none.
    pub field: &'static str,
    pub fault: Fault,
}

/// What was wrong with a field.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Fault {
    #[error(transparent)]
    Bits(#[from] BitError),
    #[error("the value {0} is reserved or not supported")]
    Reserved(u64),
    #[error("the PDU type {0} is reserved or not supported")]
    UnknownPdu(u64),
    #[error("{0} does not fit the field")]
    TooWide(u64),
    #[error("it disagrees with the field that it depends on")]
    Inconsistent,
    #[error("{0} bits are left over")]
    Trailing(usize),
}

impl CodecError {
    /// Names the field, unless one inside it is named already.
    pub fn within(self, field: &'static str) -> Self {
        if self.field.is_empty() { Self { field, ..self } } else { self }
    }
}

impl From<Fault> for CodecError {
    fn from(fault: Fault) -> Self {
        Self { field: "", fault }
    }
}

impl From<BitError> for CodecError {
    fn from(error: BitError) -> Self {
        Fault::Bits(error).into()
    }
}

/// A PDU, or an information element made of fields.
pub trait Element: Sized {
    /// Reads one from the front of `reader`.
    fn read(reader: &mut BitReader<'_>) -> Result<Self, CodecError>;

    /// Appends to `out`, which holds a part of it after an error.
    fn write(&self, out: &mut Sdu) -> Result<(), CodecError>;

    /// Reports each field with its value on the air.
    fn describe(&self, fields: &mut Fields);

    /// Reads one that must end on the last bit.
    fn parse(mut reader: BitReader<'_>) -> Result<Self, CodecError> {
        let element = Self::read(&mut reader)?;
        finished(reader).map(|()| element)
    }

    fn encode(&self) -> Result<Sdu, CodecError> {
        let mut out = Sdu::new();
        self.write(&mut out).map(|()| out)
    }

    /// The fields as a JSON object. An absent optional element has no key.
    fn fields(&self) -> serde_json::Map<String, serde_json::Value> {
        let mut fields = Fields::default();
        self.describe(&mut fields);
        fields.into_map()
    }
}

/// How a field of type `T` lies on the air.
pub trait Coding<T> {
    fn read(&self, reader: &mut BitReader<'_>) -> Result<T, CodecError>;
    fn write(&self, value: &T, out: &mut Sdu) -> Result<(), CodecError>;
    fn describe(&self, name: &str, value: &T, fields: &mut Fields);
}

/// A type that is one number on the air, so that its coding is a width.
pub trait Number: Copy {
    /// `None` if the value is reserved.
    fn from_raw(raw: u64) -> Option<Self>;
    fn raw(self) -> u64;
}

macro_rules! integers {
    ($($integer:ty),*) => {$(
        impl Number for $integer {
            fn from_raw(raw: u64) -> Option<Self> {
                raw.try_into().ok()
            }

            fn raw(self) -> u64 {
                self as u64
            }
        }
    )*};
}
integers!(u8, u16, u32, u64, usize);
crate::numeric!(Ssi, CallId, UsageMarker, Priority, Crv);

impl Number for bool {
    fn from_raw(raw: u64) -> Option<Self> {
        (raw < 2).then_some(raw == 1)
    }

    fn raw(self) -> u64 {
        self.into()
    }
}

/// As a 24-bit address extension.
impl Number for Mni {
    fn from_raw(raw: u64) -> Option<Self> {
        raw.try_into().ok().map(Self::from_extension)
    }

    fn raw(self) -> u64 {
        self.extension().into()
    }
}

impl<T: Number> Coding<T> for usize {
    fn read(&self, reader: &mut BitReader<'_>) -> Result<T, CodecError> {
        let raw = reader.read(*self)?;
        Ok(T::from_raw(raw).ok_or(Fault::Reserved(raw))?)
    }

    fn write(&self, value: &T, out: &mut Sdu) -> Result<(), CodecError> {
        Ok(out.push(fitting(value.raw(), *self)?, *self)?)
    }

    fn describe(&self, name: &str, value: &T, fields: &mut Fields) {
        fields.put(name, value.raw());
    }
}

fn fitting(raw: u64, width: usize) -> Result<u64, Fault> {
    if width < 64 && raw >> width != 0 { Err(Fault::TooWide(raw)) } else { Ok(raw) }
}

fn finished(reader: BitReader<'_>) -> Result<(), CodecError> {
    if reader.is_empty() { Ok(()) } else { Err(Fault::Trailing(reader.remaining()).into()) }
}
