//! The LLC PDUs (21.2): the basic link, and as much of the advanced link as refusing it takes.

use clearway_air::codec::*;
use clearway_air::{BitError, BitReader, Sdu, pdu};

const FCS_BITS: usize = 32;
const WITH_FCS: u64 = 4;
const AL_SETUP: u64 = 8;
const AL_DISC: u64 = 15;

/// A basic link header. It is BL-ADATA, BL-DATA, BL-ACK or BL-UDATA by which numbers it has.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct BasicLink {
    /// The N(S) that this acknowledges.
    pub nr: Option<bool>,
    /// There if the TL-SDU is to be acknowledged.
    pub ns: Option<bool>,
    /// A frame check sequence follows the TL-SDU.
    pub fcs: bool,
}

pdu! {
    /// Which advanced link a PDU is about.
    #[derive(Copy)]
    pub struct AdvancedLink {
        acknowledged: bool = 1,
        link: u8 = 2,
    }

    /// Table 21.21.
    #[derive(Copy)]
    pub struct AlDisc {
        link: AdvancedLink = Nested,
        report: u8 = 3,
    }
}

impl AlDisc {
    pub(crate) const NOT_SUPPORTED: u8 = 3;
}

/// The header of an LLC PDU.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LlcPdu {
    Basic(BasicLink),
    /// The head of table 21.23. The link's parameters are left as the body.
    AlSetup(AdvancedLink),
    AlDisc(AlDisc),
    /// Another advanced link PDU, or layer 2 signalling, by its type (table 21.1).
    Other(u8),
}

impl LlcPdu {
    /// Splits a TM-SDU into header and body. A frame check sequence is checked and removed.
    pub fn parse(mut bits: BitReader<'_>) -> Result<(Self, BitReader<'_>), CodecError> {
        let header = match bits.read(4)? {
            AL_SETUP => Self::AlSetup(Element::read(&mut bits)?),
            AL_DISC => Self::AlDisc(Element::read(&mut bits)?),
            other @ AL_SETUP.. => Self::Other(other as u8),
            basic => {
                let nr = matches!(basic & 3, 0 | 3).then(|| bits.read_bit()).transpose()?;
                let ns = matches!(basic & 3, 0 | 1).then(|| bits.read_bit()).transpose()?;
                Self::Basic(BasicLink { nr, ns, fcs: basic & WITH_FCS != 0 })
            }
        };
        if !matches!(header, Self::Basic(BasicLink { fcs: true, .. })) {
            return Ok((header, bits));
        }
        let body = bits.take(bits.remaining().checked_sub(FCS_BITS).ok_or(BitError::Truncated)?)?;
        if bits.read(FCS_BITS)? != u64::from(frame_check_sequence(body)) {
            return Err(CodecError { field: "fcs", fault: Fault::Inconsistent });
        }
        Ok((header, body))
    }

    /// The TM-SDU that holds this header and `body`.
    pub fn encode(&self, body: BitReader<'_>) -> Result<Sdu, CodecError> {
        let mut out = Sdu::new();
        out.push(self.pdu_type(), 4)?;
        match self {
            Self::Basic(link) => {
                link.nr.into_iter().chain(link.ns).try_for_each(|number| out.push_bit(number))?
            }
            Self::AlSetup(link) => link.write(&mut out)?,
            Self::AlDisc(disc) => disc.write(&mut out)?,
            Self::Other(_) => {}
        }
        out.append(body)?;
        if matches!(self, Self::Basic(BasicLink { fcs: true, .. })) {
            out.push(frame_check_sequence(body).into(), FCS_BITS)?;
        }
        Ok(out)
    }

    fn pdu_type(&self) -> u64 {
        match *self {
            Self::Basic(BasicLink { nr, ns, fcs }) => {
                let kind = match (nr, ns) {
                    (Some(_), Some(_)) => 0,
                    (None, Some(_)) => 1,
                    (None, None) => 2,
                    (Some(_), None) => 3,
                };
                if fcs { kind | WITH_FCS } else { kind }
            }
            Self::AlSetup(_) => AL_SETUP,
            Self::AlDisc(_) => AL_DISC,
            Self::Other(other) => other.into(),
        }
    }

    /// The PDU's name in the standard.
    pub fn name(&self) -> &'static str {
        match self.pdu_type() {
            basic @ ..AL_SETUP => ["BL-ADATA", "BL-DATA", "BL-UDATA", "BL-ACK"][basic as usize & 3],
            AL_SETUP => "AL-SETUP",
            9 => "AL-DATA",
            10 => "AL-UDATA",
            11 => "AL-ACK",
            12 => "AL-RECONNECT",
            13 => "AL-X",
            14 => "L2-SIGNALLING",
            _ => "AL-DISC",
        }
    }

    pub fn describe(&self, fields: &mut Fields) {
        match self {
            Self::Basic(BasicLink { nr, ns, fcs }) => {
                for (name, bit) in [("nr", *nr), ("ns", *ns), ("fcs", fcs.then_some(true))] {
                    if let Some(bit) = bit {
                        fields.put(name, u8::from(bit));
                    }
                }
            }
            Self::AlSetup(link) => link.describe(fields),
            Self::AlDisc(disc) => disc.describe(fields),
            Self::Other(_) => {}
        }
    }
}

/// Annex C. Only bits that exist are inverted, so under 32 bits this is not a CRC preset to ones.
fn frame_check_sequence(mut sdu: BitReader<'_>) -> u32 {
    const GENERATOR: u32 = 0x04c1_1db7;
    let bits = std::iter::from_fn(|| sdu.read_bit().ok()).enumerate();
    !bits.fold(0, |remainder: u32, (index, bit)| {
        let carry = (remainder >> 31 == 1) ^ bit ^ (index < FCS_BITS);
        remainder << 1 ^ if carry { GENERATOR } else { 0 }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sdu(text: &str) -> Sdu {
        text.parse().unwrap()
    }

    #[test]
    fn headers_are_those_of_the_tables() {
        let basic = |nr, ns| LlcPdu::Basic(BasicLink { nr, ns, fcs: false });
        let link = AdvancedLink { acknowledged: true, link: 2 };
        for (header, name, bits) in [
            (basic(Some(true), Some(false)), "BL-ADATA", "0000 1 0"),
            (basic(None, Some(true)), "BL-DATA", "0001 1"),
            (basic(None, None), "BL-UDATA", "0010"),
            (basic(Some(false), None), "BL-ACK", "0011 0"),
            (LlcPdu::AlSetup(link), "AL-SETUP", "1000 1 10"),
            (LlcPdu::AlDisc(AlDisc { link, report: AlDisc::NOT_SUPPORTED }), "AL-DISC", "1111 1 10 011"),
            (LlcPdu::Other(12), "AL-RECONNECT", "1100"),
        ] {
            let whole = sdu(&format!("{bits} 101"));
            assert_eq!((header.name(), header.encode(sdu("101").reader())), (name, Ok(whole)));
            let (parsed, body) = LlcPdu::parse(whole.reader()).unwrap();
            assert_eq!((parsed, body.to_bits()), (header, Ok(sdu("101"))));
        }
    }

    #[test]
    fn the_check_sequence_of_a_real_handset_is_accepted_and_a_flipped_bit_is_not() {
        let Some(path) = clearway_air::shared_data("vectors/on-air.jsonl") else { return };
        let text = std::fs::read_to_string(path).unwrap();
        let mut rows = text.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
        let row = rows.find(|row| row["fcs"].is_string()).unwrap();
        let (body, fcs) = (row["bits"].as_str().unwrap(), row["fcs"].as_str().unwrap());
        let mut whole = sdu(&format!("0101 0 {body} {fcs}"));
        let (header, found) = LlcPdu::parse(whole.reader()).unwrap();
        assert_eq!((found.to_bits(), header.encode(found)), (Ok(sdu(body)), Ok(whole)));
        whole.set(9, u64::from(whole.get(9) == Some(false)), 1).unwrap();
        assert_eq!(LlcPdu::parse(whole.reader()).unwrap_err().field, "fcs");
    }

    #[test]
    fn a_short_sdu_has_only_its_own_bits_inverted() {
        // A lone 0 becomes 1; times x^32, that leaves the generator itself.
        assert_eq!(frame_check_sequence(sdu("0").reader()), !0x04c1_1db7);
    }
}
