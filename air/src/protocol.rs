//! The protocol discriminator that leads every TL-SDU (18.5.21).

use crate::codec::{CodecError, Element, Fault, Number};
use crate::{BitReader, Sdu, numbered};

numbered! {
    /// Values 0 and 3 are reserved.
    #[non_exhaustive]
    pub enum Protocol {
        Mm = 1,
        Cmce = 2,
        Sndcp = 4,
        Mle = 5,
        Management = 6,
        Testing = 7,
    }
}

impl Protocol {
    const WIDTH: usize = 3;

    /// The protocol of `sdu`, and the PDU that follows the discriminator.
    pub fn split(sdu: &Sdu) -> Result<(Self, BitReader<'_>), CodecError> {
        let mut reader = sdu.reader();
        let raw = reader.read(Self::WIDTH)?;
        let reserved = CodecError { field: "protocol", fault: Fault::Reserved(raw) };
        Ok((Self::from_raw(raw).ok_or(reserved)?, reader))
    }
}

/// The PDUs of one protocol in one direction. As an [`Element`] they have no discriminator, which is
/// how an MLE PDU carries them.
pub trait Layer3: Element {
    const PROTOCOL: Protocol;

    /// The whole TL-SDU.
    fn to_sdu(&self) -> Result<Sdu, CodecError> {
        let mut sdu = Sdu::new();
        sdu.push(Self::PROTOCOL.raw(), Protocol::WIDTH)?;
        self.write(&mut sdu).map(|()| sdu)
    }

    /// Reads a whole TL-SDU, which must end on its last bit.
    fn from_sdu(sdu: &Sdu) -> Result<Self, CodecError> {
        match Protocol::split(sdu)? {
            (protocol, pdu) if protocol == Self::PROTOCOL => Self::parse(pdu),
            _ => Err(CodecError { field: "protocol", fault: Fault::Inconsistent }),
        }
    }
}
