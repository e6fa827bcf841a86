//! Bit strings of fixed capacity, first transmitted bit first. Nothing here allocates.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Why bits could not be read or written.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BitError {
    #[error("the bits end before the field does")]
    Truncated,
    #[error("more bits than there is room for")]
    Full,
    #[error("a bit must be written as 0 or 1")]
    NotBinary,
}

/// Up to `8 * BYTES` bits. Unused bits are always zero, so equality is by content.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Bits<const BYTES: usize> {
    len: u16,
    bytes: [u8; BYTES],
}

/// The type-1 bits of one block of any logical channel (at most 432).
pub type Block = Bits<54>;
/// A TM-SDU or anything inside one (N.202: at most 2632 bits).
pub type Sdu = Bits<329>;

impl<const BYTES: usize> Bits<BYTES> {
    pub const CAPACITY: usize = BYTES * 8;

    pub const fn new() -> Self {
        Self { len: 0, bytes: [0; BYTES] }
    }

    /// The first `len` bits of `bytes`, most significant bit first.
    pub fn from_bytes(bytes: &[u8], len: usize) -> Result<Self, BitError> {
        let bytes = bytes.get(..len.div_ceil(8)).ok_or(BitError::Truncated)?;
        let mut bits = Self { len: (8 * bytes.len()) as u16, ..Self::new() };
        bits.bytes.get_mut(..bytes.len()).ok_or(BitError::Full)?.copy_from_slice(bytes);
        bits.resize(len);
        Ok(bits)
    }

    pub fn len(&self) -> usize {
        usize::from(self.len)
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The bits packed most significant first, zero-padded to a whole byte.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[..self.len().div_ceil(8)]
    }

    pub fn get(&self, index: usize) -> Option<bool> {
        (index < self.len()).then(|| self.bytes[index / 8] & (0x80 >> (index % 8)) != 0)
    }

    pub fn iter(&self) -> impl Iterator<Item = bool> + '_ {
        (0..).map_while(|index| self.get(index))
    }

    pub fn reader(&self) -> BitReader<'_> {
        BitReader { bytes: &self.bytes, position: 0, end: self.len() }
    }

    /// Appends the low `width` bits of `value` (at most 64).
    pub fn push(&mut self, value: u64, width: usize) -> Result<(), BitError> {
        let at = self.len();
        if width > 64 || at + width > Self::CAPACITY {
            return Err(BitError::Full);
        }
        self.len += width as u16;
        self.set(at, value, width)
    }

    pub fn push_bit(&mut self, bit: bool) -> Result<(), BitError> {
        self.push(u64::from(bit), 1)
    }

    /// Appends all that `source` has left, or nothing if it does not fit.
    pub fn append(&mut self, mut source: BitReader<'_>) -> Result<(), BitError> {
        if self.len() + source.remaining() > Self::CAPACITY {
            return Err(BitError::Full);
        }
        while !source.is_empty() {
            let width = source.remaining().min(64);
            self.push(source.read(width)?, width)?;
        }
        Ok(())
    }

    /// Overwrites `width` bits (at most 64) that are already there.
    pub fn set(&mut self, mut at: usize, value: u64, mut width: usize) -> Result<(), BitError> {
        if width > 64 || at + width > self.len() {
            return Err(BitError::Truncated);
        }
        while width > 0 {
            let room = 8 - at % 8;
            let step = room.min(width);
            let mask = (0xff >> (8 - step)) << (room - step);
            let part = ((value >> (width - step)) as u8) << (room - step);
            self.bytes[at / 8] = self.bytes[at / 8] & !mask | part & mask;
            at += step;
            width -= step;
        }
        Ok(())
    }

    /// Cuts the string to `len` bits or extends it with zeros, within the capacity.
    pub fn resize(&mut self, len: usize) {
        let len = len.min(Self::CAPACITY);
        if len < self.len() {
            self.bytes[len / 8] &= !(0xff >> (len % 8));
            self.bytes[len / 8 + 1..].fill(0);
        }
        self.len = len as u16;
    }
}

impl<const BYTES: usize> Default for Bits<BYTES> {
    fn default() -> Self {
        Self::new()
    }
}

impl<const BYTES: usize> fmt::Display for Bits<BYTES> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.iter().try_for_each(|bit| f.write_str(if bit { "1" } else { "0" }))
    }
}

impl<const BYTES: usize> fmt::Debug for Bits<BYTES> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "<{self}>")
    }
}

/// Reads `0` and `1`; white space may group them.
impl<const BYTES: usize> FromStr for Bits<BYTES> {
    type Err = BitError;

    fn from_str(text: &str) -> Result<Self, BitError> {
        let mut bits = Self::new();
        for digit in text.chars().filter(|c| !c.is_whitespace()) {
            bits.push(digit.to_digit(2).ok_or(BitError::NotBinary)?.into(), 1)?;
        }
        Ok(bits)
    }
}

impl<const BYTES: usize> Serialize for Bits<BYTES> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de, const BYTES: usize> Deserialize<'de> for Bits<BYTES> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

/// A cursor over borrowed bits. Copy it to look ahead.
#[derive(Debug, Clone, Copy)]
pub struct BitReader<'a> {
    bytes: &'a [u8],
    position: usize,
    end: usize,
}

impl<'a> BitReader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, position: 0, end: bytes.len() * 8 }
    }

    pub fn remaining(&self) -> usize {
        self.end - self.position
    }

    pub fn is_empty(&self) -> bool {
        self.remaining() == 0
    }

    /// Reads `width` bits (at most 64) as a number.
    pub fn read(&mut self, mut width: usize) -> Result<u64, BitError> {
        if width > 64 || width > self.remaining() {
            return Err(BitError::Truncated);
        }
        let mut value = 0;
        while width > 0 {
            let room = 8 - self.position % 8;
            let step = room.min(width);
            let part = self.bytes[self.position / 8] >> (room - step) & (0xff >> (8 - step));
            value = value << step | u64::from(part);
            self.position += step;
            width -= step;
        }
        Ok(value)
    }

    pub fn read_bit(&mut self) -> Result<bool, BitError> {
        Ok(self.read(1)? == 1)
    }

    /// Reads without moving on.
    pub fn peek(mut self, width: usize) -> Result<u64, BitError> {
        self.read(width)
    }

    /// Splits off the next `len` bits.
    pub fn take(&mut self, len: usize) -> Result<BitReader<'a>, BitError> {
        if len > self.remaining() {
            return Err(BitError::Truncated);
        }
        let part = Self { end: self.position + len, ..*self };
        self.position += len;
        Ok(part)
    }

    /// Splits off all that is left.
    pub fn rest(&mut self) -> BitReader<'a> {
        let rest = *self;
        self.position = self.end;
        rest
    }

    /// A copy of what is left.
    pub fn to_bits<const BYTES: usize>(self) -> Result<Bits<BYTES>, BitError> {
        let mut bits = Bits::new();
        bits.append(self)?;
        Ok(bits)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fields_go_most_significant_bit_first_across_bytes() {
        let mut bits = Block::new();
        bits.push(0b101, 3).unwrap();
        bits.push(0xf_0f01, 16).unwrap();
        assert_eq!(bits, "101 0000111100000001".parse().unwrap());
        let mut reader = bits.reader();
        assert_eq!((reader.read(3), reader.read(16)), (Ok(0b101), Ok(0x0f01)));
        assert_eq!(reader.read(1), Err(BitError::Truncated));
    }

    #[test]
    fn cutting_clears_the_bits_that_were_cut() {
        let mut bits: Bits<2> = "1111111111111111".parse().unwrap();
        bits.resize(5);
        bits.resize(10);
        assert_eq!(bits.to_string(), "1111100000");
    }

    #[test]
    fn what_does_not_fit_changes_nothing() {
        let mut bits: Bits<1> = "111".parse().unwrap();
        assert_eq!(bits.append(BitReader::new(&[0xff])), Err(BitError::Full));
        assert_eq!(bits.to_string(), "111");
    }
}
