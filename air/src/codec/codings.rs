//! The ways in which a field can lie on the air, beyond a plain width.

use super::{CodecError, Coding, Element, Fault, Fields, finished, fitting};
use crate::{BitReader, Bits, Sdu};

/// An [`Element`] in place. Its fields are reported as the parent's own.
#[derive(Debug, Clone, Copy)]
pub struct Nested;

impl<T: Element> Coding<T> for Nested {
    fn read(&self, reader: &mut BitReader<'_>) -> Result<T, CodecError> {
        T::read(reader)
    }

    fn write(&self, value: &T, out: &mut Sdu) -> Result<(), CodecError> {
        value.write(out)
    }

    fn describe(&self, _: &str, value: &T, fields: &mut Fields) {
        value.describe(fields);
    }
}

/// One bit in which zero means yes. The JSON shows the bit.
#[derive(Debug, Clone, Copy)]
pub struct Inverted;

impl Coding<bool> for Inverted {
    fn read(&self, reader: &mut BitReader<'_>) -> Result<bool, CodecError> {
        Ok(!reader.read_bit()?)
    }

    fn write(&self, value: &bool, out: &mut Sdu) -> Result<(), CodecError> {
        Ok(out.push_bit(!value)?)
    }

    fn describe(&self, name: &str, value: &bool, fields: &mut Fields) {
        fields.put(name, u8::from(!value));
    }
}

/// All the bits that are left, of the PDU or of the [`sized`] or type 3 element around it.
#[derive(Debug, Clone, Copy)]
pub struct Rest;

impl<const N: usize> Coding<Bits<N>> for Rest {
    fn read(&self, reader: &mut BitReader<'_>) -> Result<Bits<N>, CodecError> {
        Ok(reader.rest().to_bits()?)
    }

    fn write(&self, value: &Bits<N>, out: &mut Sdu) -> Result<(), CodecError> {
        Ok(out.append(value.reader())?)
    }

    fn describe(&self, name: &str, value: &Bits<N>, fields: &mut Fields) {
        fields.put_bits(name, value.reader());
    }
}

struct Exactly(usize);

/// A bit string of exactly `len` bits.
pub fn bits<const N: usize>(len: usize) -> impl Coding<Bits<N>> {
    Exactly(len)
}

impl<const N: usize> Coding<Bits<N>> for Exactly {
    fn read(&self, reader: &mut BitReader<'_>) -> Result<Bits<N>, CodecError> {
        Rest.read(&mut reader.take(self.0)?)
    }

    fn write(&self, value: &Bits<N>, out: &mut Sdu) -> Result<(), CodecError> {
        if value.len() == self.0 { Rest.write(value, out) } else { Err(Fault::Inconsistent.into()) }
    }

    fn describe(&self, name: &str, value: &Bits<N>, fields: &mut Fields) {
        Rest.describe(name, value, fields);
    }
}

struct Fixed {
    width: usize,
    value: u64,
    checked: bool,
}

/// Bits that are sent as `value` and ignored on reception.
pub fn spare(width: usize, value: u64) -> impl Coding<()> {
    Fixed { width, value, checked: false }
}

/// Bits that must be `value`.
pub fn constant(width: usize, value: u64) -> impl Coding<()> {
    Fixed { width, value, checked: true }
}

impl Coding<()> for Fixed {
    fn read(&self, reader: &mut BitReader<'_>) -> Result<(), CodecError> {
        let raw = reader.read(self.width)?;
        if self.checked && raw != self.value { Err(Fault::Reserved(raw).into()) } else { Ok(()) }
    }

    fn write(&self, (): &(), out: &mut Sdu) -> Result<(), CodecError> {
        self.width.write(&self.value, out)
    }

    fn describe(&self, _: &str, (): &(), _: &mut Fields) {}
}

struct Optional<C> {
    /// `None` if a bit on the air tells.
    present: Option<bool>,
    inner: C,
}

/// A conditional field: there exactly if `present`, with no bit of its own to say so.
pub fn when<T>(present: bool, inner: impl Coding<T>) -> impl Coding<Option<T>> {
    Optional { present: Some(present), inner }
}

/// A field led by a bit that says whether it follows: a type 2 element with its P-bit, or a MAC flag.
pub fn flagged<T>(inner: impl Coding<T>) -> impl Coding<Option<T>> {
    Optional { present: None, inner }
}

impl<T, C: Coding<T>> Coding<Option<T>> for Optional<C> {
    fn read(&self, reader: &mut BitReader<'_>) -> Result<Option<T>, CodecError> {
        let present = self.present.map_or_else(|| reader.read_bit(), Ok)?;
        present.then(|| self.inner.read(reader)).transpose()
    }

    fn write(&self, value: &Option<T>, out: &mut Sdu) -> Result<(), CodecError> {
        match self.present {
            None => out.push_bit(value.is_some())?,
            Some(present) if present != value.is_some() => return Err(Fault::Inconsistent.into()),
            Some(_) => {}
        }
        value.as_ref().map_or(Ok(()), |value| self.inner.write(value, out))
    }

    fn describe(&self, name: &str, value: &Option<T>, fields: &mut Fields) {
        if let Some(value) = value {
            self.inner.describe(name, value, fields);
        }
    }
}

enum Count {
    Field(usize),
    Known(usize),
    UntilEnd,
}

struct List<C>(Count, C);

/// A count of `width` bits, then that many items.
pub fn counted<T>(width: usize, item: impl Coding<T>) -> impl Coding<Vec<T>> {
    List(Count::Field(width), item)
}

/// Exactly `count` items, as an earlier field says.
pub fn repeat<T>(count: usize, item: impl Coding<T>) -> impl Coding<Vec<T>> {
    List(Count::Known(count), item)
}

/// Items until the bits end.
pub fn until_end<T>(item: impl Coding<T>) -> impl Coding<Vec<T>> {
    List(Count::UntilEnd, item)
}

impl<T, C: Coding<T>> Coding<Vec<T>> for List<C> {
    fn read(&self, reader: &mut BitReader<'_>) -> Result<Vec<T>, CodecError> {
        let count = match self.0 {
            Count::Field(width) => width.read(reader)?,
            Count::Known(count) => count,
            // Every item takes a bit at least.
            Count::UntilEnd => reader.remaining(),
        };
        let mut items = Vec::new();
        while items.len() < count && !(matches!(self.0, Count::UntilEnd) && reader.is_empty()) {
            items.push(self.1.read(reader)?);
        }
        Ok(items)
    }

    fn write(&self, items: &Vec<T>, out: &mut Sdu) -> Result<(), CodecError> {
        match self.0 {
            Count::Field(width) => width.write(&items.len(), out)?,
            Count::Known(count) if count != items.len() => return Err(Fault::Inconsistent.into()),
            Count::Known(_) | Count::UntilEnd => {}
        }
        items.iter().try_for_each(|item| self.1.write(item, out))
    }

    fn describe(&self, name: &str, items: &Vec<T>, fields: &mut Fields) {
        if !items.is_empty() {
            fields.put_list(name, items, |item, fields| self.1.describe(name, item, fields));
        }
    }
}

struct Measured<C>(usize, C);

/// A length in bits, `width` wide, then a field that fills exactly that length.
pub fn sized<T>(width: usize, inner: impl Coding<T>) -> impl Coding<T> {
    Measured(width, inner)
}

impl<T, C: Coding<T>> Coding<T> for Measured<C> {
    fn read(&self, reader: &mut BitReader<'_>) -> Result<T, CodecError> {
        let len = self.0.read(reader)?;
        let mut body = reader.take(len)?;
        let value = self.1.read(&mut body)?;
        finished(body).map(|()| value)
    }

    fn write(&self, value: &T, out: &mut Sdu) -> Result<(), CodecError> {
        write_sized(self.0, out, |out| self.1.write(value, out))
    }

    fn describe(&self, name: &str, value: &T, fields: &mut Fields) {
        self.1.describe(name, value, fields);
    }
}

pub(super) fn write_sized(
    width: usize,
    out: &mut Sdu,
    body: impl FnOnce(&mut Sdu) -> Result<(), CodecError>,
) -> Result<(), CodecError> {
    let at = out.len();
    out.push(0, width)?;
    body(out)?;
    let len = (out.len() - at - width) as u64;
    Ok(out.set(at, fitting(len, width)?, width)?)
}

/// Lies on the air as `C` does, but is reported by `F`.
struct Shown<C, F>(C, F);

impl<T, C: Coding<T>, F: Fn(&C, &T, &mut Fields)> Coding<T> for Shown<C, F> {
    fn read(&self, reader: &mut BitReader<'_>) -> Result<T, CodecError> {
        self.0.read(reader)
    }

    fn write(&self, value: &T, out: &mut Sdu) -> Result<(), CodecError> {
        self.0.write(value, out)
    }

    fn describe(&self, _: &str, value: &T, fields: &mut Fields) {
        self.1(&self.0, value, fields);
    }
}

/// Reported under `name` instead of the field's own.
pub fn named<T, C: Coding<T>>(name: &'static str, inner: C) -> impl Coding<T> {
    Shown(inner, move |inner: &C, value: &T, fields: &mut Fields| inner.describe(name, value, fields))
}

/// An [`Element`] in place, whose fields are reported as `<prefix>_<field>`.
pub fn prefixed<T: Element>(prefix: &'static str) -> impl Coding<T> {
    described(Nested, move |value: &T, fields| fields.with_prefix(prefix, |fields| value.describe(fields)))
}

/// Reported by `describe`.
pub fn described<T, C: Coding<T>>(inner: C, describe: impl Fn(&T, &mut Fields)) -> impl Coding<T> {
    Shown(inner, move |_: &C, value: &T, fields: &mut Fields| describe(value, fields))
}

/// Not reported.
pub fn hidden<T>(inner: impl Coding<T>) -> impl Coding<T> {
    described(inner, |_, _| {})
}
