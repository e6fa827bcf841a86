//! Type 3 and type 4 elements (annex E.1.1): an M-bit, an identifier, a length and a body.

use super::codings::write_sized;
use super::{CodecError, Coding, Fault, Fields, counted, finished};
use crate::{BitReader, Bits, Sdu};

const ID: usize = 4;
const LENGTH: usize = 11;
const COUNT: usize = 6;
const MOST_ITEMS: usize = (1 << COUNT) - 1;

/// The type 3 and 4 elements of one received PDU, which may come in any order.
#[derive(Debug, Clone, Copy)]
pub struct Elements<'a> {
    bits: BitReader<'a>,
    /// A bit for each identifier that a field has asked for.
    claimed: u16,
}

impl<'a> Elements<'a> {
    /// Every identifier, in the order of sending.
    pub const IDS: std::ops::Range<u8> = 0..1 << ID;

    /// Moves `reader` past the closing M-bit.
    pub fn read(reader: &mut BitReader<'a>) -> Result<Self, CodecError> {
        let bits = *reader;
        while Self::next(reader)?.is_some() {}
        Ok(Self { bits, claimed: 0 })
    }

    fn next(reader: &mut BitReader<'a>) -> Result<Option<(u8, BitReader<'a>)>, CodecError> {
        if !reader.read_bit()? {
            return Ok(None);
        }
        let id = ID.read(reader)?;
        let len = LENGTH.read(reader)?;
        Ok(Some((id, reader.take(len)?)))
    }

    fn all(&self) -> impl Iterator<Item = (u8, BitReader<'a>)> + use<'a> {
        let mut bits = self.bits;
        std::iter::from_fn(move || Self::next(&mut bits).ok().flatten())
    }

    fn claim<T>(&mut self, id: u8, body: &impl Coding<T>) -> impl Iterator<Item = Result<T, CodecError>> {
        self.claimed |= 1 << (id % 16);
        self.all().filter(move |element| element.0 == id).map(|(_, mut bits)| {
            let value = body.read(&mut bits)?;
            finished(bits).map(|()| value)
        })
    }
}

fn write_element(
    id: u8,
    out: &mut Sdu,
    body: impl FnOnce(&mut Sdu) -> Result<(), CodecError>,
) -> Result<(), CodecError> {
    out.push_bit(true)?;
    ID.write(&id, out)?;
    let empty = out.len() + LENGTH;
    write_sized(LENGTH, out, body)?;
    if out.len() == empty { Err(Fault::Reserved(0).into()) } else { Ok(()) }
}

/// How a field in the `elements` part of a PDU lies on the air.
pub trait Tagged<T> {
    fn read(&self, elements: &mut Elements<'_>) -> Result<T, CodecError>;
    /// Writes the elements of `value` that have the identifier `id`.
    fn write(&self, value: &T, id: u8, out: &mut Sdu) -> Result<(), CodecError>;
    fn describe(&self, name: &str, value: &T, fields: &mut Fields);
}

struct Type3<C>(u8, C);

/// A type 3 element that comes at most once.
pub fn type3<T>(id: u8, body: impl Coding<T>) -> impl Tagged<Option<T>> {
    Type3(id, body)
}

/// A type 3 element that may be repeated, such as Facility.
pub fn type3_each<T>(id: u8, body: impl Coding<T>) -> impl Tagged<Vec<T>> {
    Type3(id, body)
}

impl<T, C: Coding<T>> Tagged<Option<T>> for Type3<C> {
    fn read(&self, elements: &mut Elements<'_>) -> Result<Option<T>, CodecError> {
        elements.claim(self.0, &self.1).next().transpose()
    }

    fn write(&self, value: &Option<T>, id: u8, out: &mut Sdu) -> Result<(), CodecError> {
        let mut due = value.iter().filter(|_| id == self.0);
        due.try_for_each(|value| write_element(id, out, |out| self.1.write(value, out)))
    }

    fn describe(&self, name: &str, value: &Option<T>, fields: &mut Fields) {
        if let Some(value) = value {
            self.1.describe(name, value, fields);
        }
    }
}

impl<T, C: Coding<T>> Tagged<Vec<T>> for Type3<C> {
    fn read(&self, elements: &mut Elements<'_>) -> Result<Vec<T>, CodecError> {
        elements.claim(self.0, &self.1).collect()
    }

    fn write(&self, items: &Vec<T>, id: u8, out: &mut Sdu) -> Result<(), CodecError> {
        let mut due = items.iter().filter(|_| id == self.0);
        due.try_for_each(|item| write_element(id, out, |out| self.1.write(item, out)))
    }

    fn describe(&self, name: &str, items: &Vec<T>, fields: &mut Fields) {
        if !items.is_empty() {
            fields.put_list(name, items, |item, fields| self.1.describe(name, item, fields));
        }
    }
}

struct Type4<C>(u8, C);

/// A type 4 element: a list of at most 63 items, absent when empty.
pub fn type4<T>(id: u8, item: impl Coding<T>) -> impl Tagged<Vec<T>> {
    Type4(id, counted(COUNT, item))
}

impl<T, C: Coding<Vec<T>>> Tagged<Vec<T>> for Type4<C> {
    fn read(&self, elements: &mut Elements<'_>) -> Result<Vec<T>, CodecError> {
        let mut items = Vec::new();
        for list in elements.claim(self.0, &self.1) {
            items.append(&mut list?);
        }
        if items.len() > MOST_ITEMS { Err(Fault::TooWide(items.len() as u64).into()) } else { Ok(items) }
    }

    fn write(&self, items: &Vec<T>, id: u8, out: &mut Sdu) -> Result<(), CodecError> {
        if id != self.0 || items.is_empty() {
            return Ok(());
        }
        write_element(id, out, |out| self.1.write(items, out))
    }

    fn describe(&self, name: &str, items: &Vec<T>, fields: &mut Fields) {
        self.1.describe(name, items, fields);
    }
}

/// A type 3 or 4 element that is kept without being understood.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct RawElement {
    pub id: u8,
    pub body: Bits<256>,
}

/// The elements that no field before this one has asked for. Without it they are skipped.
#[derive(Debug, Clone, Copy)]
pub struct Others;

impl Tagged<Vec<RawElement>> for Others {
    fn read(&self, elements: &mut Elements<'_>) -> Result<Vec<RawElement>, CodecError> {
        let unclaimed =
            elements.all().filter(|(id, body)| elements.claimed >> id & 1 == 0 && !body.is_empty());
        unclaimed.map(|(id, body)| Ok(RawElement { id, body: body.to_bits()? })).collect()
    }

    fn write(&self, others: &Vec<RawElement>, id: u8, out: &mut Sdu) -> Result<(), CodecError> {
        let mut due = others.iter().filter(|other| other.id == id);
        due.try_for_each(|other| write_element(id, out, |out| Ok(out.append(other.body.reader())?)))
    }

    fn describe(&self, name: &str, others: &Vec<RawElement>, fields: &mut Fields) {
        if !others.is_empty() {
            fields.put_list(name, others, |other, fields| {
                fields.put("id", other.id);
                fields.put("bits", other.body.len());
            });
        }
    }
}
