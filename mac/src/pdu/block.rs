//! Several PDUs in one block: lengths, fill bits and the null PDU (23.4.2.2, 23.4.2.3, 23.4.3).

use std::marker::PhantomData;

use clearway_air::codec::*;
use clearway_air::{BitError, BitReader, Block, LogicalChannel, Sdu, pdu};

use super::{DownlinkNull, DownlinkPdu, Length, UplinkAddress, UplinkPdu};

pdu! {
    /// Tables 21.48 and 21.57: the same in both directions.
    #[derive(Copy)]
    pub struct MacFrag {
        pdu_type: () = constant(3, 0b010),
        fill: bool = 1,
    }

    /// Table 21.79.
    #[derive(Copy)]
    pub struct MacUSignal {
        pdu_type: () = constant(2, 0b11),
        second_half_stolen: bool = 1,
    }
}

/// What [`DownlinkPdu`] and [`UplinkPdu`] have in common.
pub trait Header: Copy {
    fn read(channel: LogicalChannel, reader: &mut BitReader<'_>) -> Result<Self, CodecError>;
    fn write(&self, out: &mut Sdu) -> Result<(), CodecError>;
    /// Reports the header's fields, but not the TM-SDU's length.
    fn describe(&self, fields: &mut Fields);
    /// The PDU's name in the standard; `NULL` for the null PDU.
    fn name(&self) -> &'static str;
    fn is_null(&self) -> bool;
    /// Whether a TM-SDU, perhaps empty, follows the header.
    fn has_sdu(&self) -> bool;
    /// As the last PDU of a stolen first half: whether the second half is stolen too (23.8.4).
    fn steals_second_half(&self) -> bool;

    /// The size of the null PDU: fewer bits than this hold no PDU.
    #[doc(hidden)]
    fn shortest(channel: LogicalChannel) -> usize;
    /// The octets to skip when the rest of the header cannot be read.
    #[doc(hidden)]
    fn length_of_unreadable(reader: BitReader<'_>) -> Option<u8>;
    /// The length indication and the fill bit indication, where they count.
    #[doc(hidden)]
    fn framing(&mut self) -> (Option<&mut Length>, Option<&mut bool>);

    fn length(&self) -> Length {
        { *self }.framing().0.map_or(Length::Implicit, |length| *length)
    }

    /// Whether the TM-SDU goes on in a MAC-FRAG or MAC-END.
    fn starts_fragments(&self) -> bool {
        matches!(self.length(), Length::Fragmented | Length::Request { fragmented: true, .. })
    }
}

/// The conversions and the dispatch of an enum of headers.
macro_rules! headers {
    ($name:ident: $($variant:ident($header:ty)),+) => {
        $(impl From<$header> for $name {
            fn from(header: $header) -> Self {
                Self::$variant(header)
            }
        })+

        impl $name {
            fn write_header(&self, out: &mut Sdu) -> Result<(), CodecError> {
                match self {
                    $(Self::$variant(header) => Element::write(header, out)),+
                }
            }

            fn describe_header(&self, fields: &mut Fields) {
                match self {
                    $(Self::$variant(header) => Element::describe(header, fields)),+
                }
            }
        }
    };
}
pub(super) use headers;

/// The PDUs of one block, each with its TM-SDU free of fill bits. A null PDU is the last item.
#[derive(Debug, Clone)]
pub struct Split<'a, H> {
    channel: LogicalChannel,
    rest: BitReader<'a>,
    /// Some handsets end a block with zeros, where a null PDU belongs. They would read as a MAC-ACCESS from SSI 0.
    skips_zeros: bool,
    header: PhantomData<H>,
}

pub fn split_downlink(channel: LogicalChannel, block: &Block) -> Split<'_, DownlinkPdu> {
    Split { channel, rest: block.reader(), skips_zeros: false, header: PhantomData }
}

pub fn split_uplink(channel: LogicalChannel, block: &Block) -> Split<'_, UplinkPdu> {
    Split { channel, rest: block.reader(), skips_zeros: true, header: PhantomData }
}

impl<'a, H: Header> Split<'a, H> {
    /// For a stolen first half: whether the second half is stolen too.
    pub fn second_half_stolen(self) -> bool {
        self.last().is_some_and(|pdu| pdu.is_ok_and(|(header, _)| header.steals_second_half()))
    }

    /// The next `octets`, which may overshoot the block (23.4.3.3).
    fn take_octets(&mut self, octets: u8) -> Result<BitReader<'a>, BitError> {
        self.rest.take(self.rest.remaining().min(8 * usize::from(octets)))
    }

    fn read(&mut self) -> Result<(H, BitReader<'a>), CodecError> {
        let mut after = self.rest;
        let mut header = H::read(self.channel, &mut after).inspect_err(|_| {
            if H::length_of_unreadable(self.rest).and_then(|octets| self.take_octets(octets).ok()).is_none() {
                self.rest.rest();
            }
        })?;
        let header_bits = self.rest.remaining() - after.remaining();
        let mut pdu = match header.length() {
            _ if header.is_null() => self.rest.rest().take(header_bits)?,
            _ if !header.has_sdu() => self.rest.take(header_bits)?,
            Length::Octets(octets) => self.take_octets(octets)?,
            _ => self.rest.rest(),
        };
        if pdu.take(header_bits).is_err() {
            self.rest.rest();
            return Err(CodecError { field: "length", fault: Fault::Inconsistent });
        }
        let filled = header.has_sdu() && header.framing().1.is_some_and(|fill| *fill);
        Ok((header, if filled { without_fill(pdu)? } else { pdu }))
    }
}

impl<'a, H: Header> Iterator for Split<'a, H> {
    type Item = Result<(H, BitReader<'a>), CodecError>;

    fn next(&mut self) -> Option<Self::Item> {
        let is_padding = self.skips_zeros && is_all_zeros(self.rest);
        (self.rest.remaining() >= H::shortest(self.channel) && !is_padding).then(|| self.read())
    }
}

fn is_all_zeros(mut bits: BitReader<'_>) -> bool {
    while !bits.is_empty() {
        if bits.read(bits.remaining().min(64)) != Ok(0) {
            return false;
        }
    }
    true
}

/// Drops the last 1 and the zeros after it (23.4.3.2).
fn without_fill(mut bits: BitReader<'_>) -> Result<BitReader<'_>, CodecError> {
    let (mut scan, mut last_one) = (bits, None);
    while !scan.is_empty() {
        let word = scan.read(scan.remaining().min(64))?;
        if word != 0 {
            last_one = Some(bits.remaining() - scan.remaining() - word.trailing_zeros() as usize - 1);
        }
    }
    Ok(bits.take(last_one.ok_or(CodecError { field: "fill", fault: Fault::Inconsistent })?)?)
}

/// Puts PDUs into one block, and works out their length and fill bit indications.
#[derive(Debug, Clone, Copy)]
pub struct BlockBuilder<H> {
    channel: LogicalChannel,
    block: Block,
    last: Option<Placed<H>>,
}

#[derive(Debug, Clone, Copy)]
struct Placed<H> {
    header: H,
    start: usize,
    sdu_start: usize,
    sdu_len: usize,
}

impl<H: Header> BlockBuilder<H> {
    pub fn new(channel: LogicalChannel) -> Self {
        Self { channel, block: Block::new(), last: None }
    }

    pub fn channel(&self) -> LogicalChannel {
        self.channel
    }

    pub fn is_empty(&self) -> bool {
        self.last.is_none()
    }

    /// The bits that the PDUs so far take up.
    pub fn used(&self) -> usize {
        self.block.len()
    }

    /// The bits left for further PDUs: none once not even a null PDU would fit.
    pub fn room(&self) -> usize {
        let room = self.channel.bits() - self.block.len();
        if room < H::shortest(self.channel) { 0 } else { room }
    }

    /// The most TM-SDU bits that fit after `header`; `None` if the header itself does not.
    pub fn room_after(&self, header: impl Into<H>) -> Option<usize> {
        let mut header = header.into();
        if let (Some(Length::Octets(octets)), _) = header.framing() {
            *octets = 1;
        }
        self.room().checked_sub(encode(&header).ok()?.len())
    }

    /// Appends a PDU, or changes nothing. A header whose length is not [`Length::Octets`] ends the block.
    pub fn push(&mut self, header: impl Into<H>, sdu: BitReader<'_>) -> Result<(), CodecError> {
        let mut header = header.into();
        let room = self.room();
        let spare = self.room_after(header).and_then(|bits| bits.checked_sub(sdu.remaining()));
        let used = room - spare.ok_or(BitError::Full)?;
        let extent = match header.length() {
            _ if header.is_null() => room,
            _ if !header.has_sdu() => used,
            Length::Octets(_) => used.next_multiple_of(8).min(room),
            _ => room,
        };
        let (length, fill) = header.framing();
        if let Some(Length::Octets(octets)) = length {
            *octets = used.div_ceil(8) as u8;
        }
        if let Some(fill) = fill {
            *fill = used < extent;
        }
        let start = self.block.len();
        self.block.append(encode(&header)?.reader())?;
        self.last = Some(Placed { header, start, sdu_start: self.block.len(), sdu_len: sdu.remaining() });
        self.block.append(sdu)?;
        self.fill_to(start + extent);
        Ok(())
    }

    fn fill_to(&mut self, end: usize) {
        if self.block.len() < end && self.block.push_bit(true).is_ok() {
            self.block.resize(end);
        }
    }

    /// Ends the block with `null` if that fits.
    fn close(mut self, null: H) -> Block {
        if self.push(null, BitReader::new(&[])).is_err() {
            self.fill_to(self.channel.bits());
        }
        self.block
    }

    /// Writes the last PDU again so that it says that the second half is stolen, if it can.
    fn mark_last_as_stealing(&mut self) {
        let Some(Placed { mut header, start, sdu_start, sdu_len }) = self.last else { return };
        let (Some(length @ Length::Octets(_)), _) = header.framing() else { return };
        *length = Length::SecondHalfStolen;
        let mut again = *self;
        again.block.resize(start);
        let mut bits = self.block.reader();
        let sdu = bits.take(sdu_start).and_then(|_| bits.take(sdu_len));
        if sdu.is_ok_and(|sdu| again.push(header, sdu).is_ok()) {
            *self = again;
        }
    }
}

fn encode(header: &impl Header) -> Result<Sdu, CodecError> {
    let mut bits = Sdu::new();
    header.write(&mut bits).map(|()| bits)
}

impl BlockBuilder<DownlinkPdu> {
    /// Closes the block with a null PDU or fill bits.
    pub fn finish(self) -> Block {
        self.close(DownlinkNull::default().into())
    }

    /// Closes the first half of a slot, and says that the second half is stolen too.
    pub(crate) fn finish_stealing_second_half(mut self) -> Block {
        if self.room() == 0 {
            self.mark_last_as_stealing();
        }
        self.close(DownlinkNull { fill: true, length: Length::SecondHalfStolen, ..Default::default() }.into())
    }
}

impl BlockBuilder<UplinkPdu> {
    /// Closes the block with a null PDU from `address`, or fill bits.
    pub fn finish(self, address: impl Into<UplinkAddress>) -> Block {
        self.close(UplinkPdu::start(self.channel, address, Length::Null))
    }
}
