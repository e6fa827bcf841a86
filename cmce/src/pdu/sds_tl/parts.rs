//! A text with a user data header, which may say that it is one part of a long text (29.5.9, 29.5.10).

use clearway_air::Bits;

use super::Text;

/// The identifiers of table 29.47: a part with a reference of 8 bits, and of 16.
const PART_8: u8 = 0;
const PART_16: u8 = 8;

/// Where a text belongs in a long one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Part {
    /// The same in all the parts.
    pub reference: u16,
    /// From 1 to `count`.
    pub number: u8,
    pub count: u8,
}

/// Takes the header off the front of a text's characters. `None` if it is longer than they are.
pub(super) fn without_header(text: &Text) -> Option<(Text, Option<Part>)> {
    let (&length, rest) = text.characters.as_bytes().split_first()?;
    let (mut header, characters) = rest.split_at_checked(length.into())?;
    let mut part = None;
    while let [id, length, rest @ ..] = header
        && let Some((data, rest)) = rest.split_at_checked((*length).into())
    {
        let named = match (*id, data) {
            (PART_8, &[reference, count, number]) => {
                Some(Part { reference: reference.into(), number, count })
            }
            (PART_16, &[high, low, count, number]) => {
                Some(Part { reference: u16::from_be_bytes([high, low]), number, count })
            }
            _ => None,
        };
        // An element with an impossible number is ignored (29.5.11.8, 29.5.11.9).
        part = named.filter(|part| (1..=part.count).contains(&part.number)).or(part);
        header = rest;
    }
    let characters = Bits::from_bytes(characters, characters.len() * 8).ok()?;
    Some((Text { characters, ..text.clone() }, part))
}

#[cfg(test)]
mod tests {
    use super::super::Alphabet;
    use super::*;

    fn read(bytes: &[u8]) -> Option<(String, Option<Part>)> {
        let characters = Bits::from_bytes(bytes, bytes.len() * 8).unwrap();
        let (text, part) =
            without_header(&Text { alphabet: Alphabet::LATIN_1, characters, ..Text::default() })?;
        Some((text.decode().unwrap(), part))
    }

    #[test]
    fn both_lengths_of_reference_are_read_among_other_elements() {
        let part = |reference| Some(("Hi".into(), Some(Part { reference, number: 1, count: 2 })));
        assert_eq!(read(b"\x05\x00\x03\xc9\x02\x01Hi"), part(0xc9));
        assert_eq!(read(b"\x09\x20\x01\xff\x08\x04\x01\x02\x02\x01Hi"), part(0x102));
    }

    #[test]
    fn an_impossible_part_is_a_whole_text_and_a_cut_header_is_no_text() {
        for header in
            [&b"\x05\x00\x03\xc9\x02\x03"[..], b"\x05\x00\x03\xc9\x00\x00", b"\x02\x00\x09", b"\x00"]
        {
            assert_eq!(read(&[header, b"Hi"].concat()), Some(("Hi".into(), None)));
        }
        assert_eq!([read(b"\x05\x00\x03"), read(b"")], [None, None]);
    }
}
