//! The body of a text message, and its alphabets (29.5.3.3, 29.5.4).

use clearway_air::codec::{CodecError, Fault, Rest, when};
use clearway_air::{Bits, numeric, pdu};

/// Table 29.39, by code. Code 27 escapes to [`GSM_EXTENSION`].
const GSM: &str = "@£$¥èéùìòÇ\nØø\rÅåΔ_ΦΓΛΩΠΨΣΘΞ\x1bÆæßÉ !\"#¤%&'()*+,-./0123456789:;<=>?\
                   ¡ABCDEFGHIJKLMNOPQRSTUVWXYZÄÖÑÜ§¿abcdefghijklmnopqrstuvwxyzäöñüà";
const ESCAPE: u8 = 27;
const GSM_EXTENSION: [(u8, char); 9] =
    [(20, '^'), (40, '{'), (41, '}'), (47, '\\'), (60, '['), (61, '~'), (62, ']'), (64, '|'), (101, '€')];

/// The text coding scheme (table 29.29).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Alphabet(pub u8);

numeric!(Alphabet);

impl Alphabet {
    pub const GSM_7_BIT: Self = Self(0);
    pub const LATIN_1: Self = Self(1);
    pub const UTF_16: Self = Self(26);

    /// Latin-1, which every handset shows, unless `text` needs UTF-16.
    pub fn for_text(text: &str) -> Self {
        if text.chars().all(|c| u8::try_from(c).is_ok()) { Self::LATIN_1 } else { Self::UTF_16 }
    }

    /// The other 8-bit alphabets that we read.
    fn code_page(self) -> Option<&'static encoding_rs::Encoding> {
        let label = match self.0 {
            part @ 2..=10 => format!("iso-8859-{part}"),
            code @ 11..=13 => format!("iso-8859-{}", code + 2),
            24 => "ibm866".into(),
            _ => return None,
        };
        encoding_rs::Encoding::for_label(label.as_bytes())
    }
}

pdu! {
    /// Table 29.28, and table 29.27 after its protocol identifier.
    pub struct Text {
        has_time_stamp: bool = 1,
        alphabet: Alphabet = 7,
        time_stamp: Option<u32> = when(*has_time_stamp, 24),
        characters: Bits<256> = Rest,
    }
}

impl Text {
    /// Fails if `text` is too long, or `alphabet` cannot hold it.
    pub fn new(text: &str, alphabet: Alphabet) -> Result<Self, CodecError> {
        let bytes = match alphabet {
            Alphabet::GSM_7_BIT => pack(text),
            Alphabet::LATIN_1 => text.chars().map(|c| u8::try_from(c).ok()).collect(),
            Alphabet::UTF_16 => Some(text.encode_utf16().flat_map(u16::to_be_bytes).collect()),
            _ => alphabet.code_page().and_then(|page| {
                let (bytes, _, lossy) = page.encode(text);
                (!lossy).then(|| bytes.into_owned())
            }),
        };
        let bytes = bytes.ok_or(CodecError { field: "alphabet", fault: Fault::Inconsistent })?;
        Ok(Self { alphabet, characters: Bits::from_bytes(&bytes, bytes.len() * 8)?, ..Self::default() })
    }

    /// `None` for an alphabet that we do not know.
    pub fn decode(&self) -> Option<String> {
        let bytes = self.characters.as_bytes();
        Some(match self.alphabet {
            Alphabet::GSM_7_BIT => unpack(bytes),
            Alphabet::LATIN_1 => bytes.iter().copied().map(char::from).collect(),
            Alphabet::UTF_16 => encoding_rs::UTF_16BE.decode_without_bom_handling(bytes).0.into(),
            other => other.code_page()?.decode_without_bom_handling(bytes).0.into(),
        })
    }
}

/// Septets fill each octet from its least significant bit (29.5.4.2).
fn pack(text: &str) -> Option<Vec<u8>> {
    let mut septets = Vec::new();
    for wanted in text.chars() {
        match GSM.chars().position(|listed| listed == wanted) {
            Some(code) => septets.push(code as u8),
            None => septets.extend([ESCAPE, GSM_EXTENSION.iter().find(|entry| entry.1 == wanted)?.0]),
        }
    }
    // Seven bits of padding would read as `@`.
    if septets.len() % 8 == 7 {
        septets.push(b'\r');
    }
    let mut bytes = vec![0; (septets.len() * 7).div_ceil(8)];
    for bit in 0..septets.len() * 7 {
        bytes[bit / 8] |= (septets[bit / 7] >> (bit % 7) & 1) << (bit % 8);
    }
    Some(bytes)
}

fn unpack(bytes: &[u8]) -> String {
    let mut septets = vec![0; bytes.len() * 8 / 7];
    for bit in 0..septets.len() * 7 {
        septets[bit / 7] |= (bytes[bit / 8] >> (bit % 8) & 1) << (bit % 7);
    }
    if bytes.len().is_multiple_of(7) {
        septets.pop_if(|last| matches!(*last, 0 | b'\r'));
    }
    let mut codes = septets.into_iter();
    let characters = std::iter::from_fn(|| match codes.next()? {
        ESCAPE => codes.next().map(|code| GSM_EXTENSION.iter().find(|e| e.0 == code).map_or(' ', |e| e.1)),
        code => GSM.chars().nth(code.into()),
    });
    characters.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[track_caller]
    fn both_ways(text: &str, alphabet: Alphabet, bytes: &[u8]) {
        let body = Text::new(text, alphabet).unwrap();
        assert_eq!(body.characters.as_bytes(), bytes);
        assert_eq!(body.decode().unwrap(), text);
    }

    #[test]
    fn septets_are_packed_as_in_tables_29_31_to_29_33() {
        assert_eq!(GSM.chars().count(), 128);
        both_ways("hellohello", Alphabet::GSM_7_BIT, b"\xe8\x32\x9b\xfd\x46\x97\xd9\xec\x37");
        both_ways("1234567", Alphabet::GSM_7_BIT, b"\x31\xd9\x8c\x56\xb3\xdd\x1a");
        both_ways("€", Alphabet::GSM_7_BIT, b"\x9b\x32");
    }

    #[test]
    fn wider_alphabets_go_first_octet_first() {
        both_ways("é", Alphabet::LATIN_1, b"\xe9");
        both_ways("Ж", Alphabet(5), b"\xb6");
        both_ways("Ж🚑", Alphabet::UTF_16, b"\x04\x16\xd8\x3d\xde\x91");
        assert!(Text::new("Ж", Alphabet::LATIN_1).is_err());
    }
}
