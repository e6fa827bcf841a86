use serde_json::{Value, json};

use super::*;
use crate::{choice, family, numbered, pdu};

numbered! {
    pub enum Colour { Red = 0, Green = 2 }
}

choice! {
    #[derive(Copy)]
    pub enum Party("type" = 2) {
        1 => Short { ssi: Ssi = 4 },
        2 => Long { wide: bool = 1, ssi: Ssi = if *wide { 8 } else { 4 } },
        3 => Nobody,
    }
}

pdu! {
    pub struct Whole {
        colour: Colour = 2,
        allowed: bool = Inverted,
    } options {
        calling: Option<Party> = flagged(prefixed("calling")),
        kind: Option<u8> = flagged(named("sort", 2)),
        detail: Option<u8> = when(*kind == Some(1), 3),
    } elements {
        parties: Vec<Party> = type4(7, Nested),
        facility: Vec<u8> = type3_each(3, 2),
        digits: Option<Vec<u8>> = type3(1, until_end(4)),
        other_elements: Vec<RawElement> = Others,
    }

    pub struct Carrier {
        reserved: () = spare(1, 1),
        list: Vec<Sdu> = counted(2, sized(3, Rest)),
    } options {
        cell: Option<u8> = flagged(2),
    } then {
        sdu: Sdu = Rest,
    }
}

family! {
    pub enum Message(2) {
        0 => Whole(Whole) "WHOLE",
        1 => Carrier(Carrier) "CARRIER",
    }
}

fn sdu(text: &str) -> Sdu {
    text.parse().unwrap()
}

#[track_caller]
fn both_ways(message: impl Into<Message>, text: &str) {
    let message = message.into();
    assert_eq!(message.encode(), Ok(sdu(text)), "{}", message.name());
    assert_eq!(Message::parse(sdu(text).reader()), Ok(message));
}

#[test]
fn without_options_the_o_bit_ends_the_pdu() {
    both_ways(Whole { colour: Colour::Green, allowed: true, ..Whole::default() }, "00 10 0 0");
}

#[test]
fn one_option_brings_every_p_bit_and_the_closing_m_bit() {
    both_ways(Whole { kind: Some(1), detail: Some(5), ..Whole::default() }, "00 00 1 1 0 1 01 101 0");
}

#[test]
fn elements_go_in_rising_order_and_are_reported_by_name() {
    let whole = Whole {
        calling: Some(Party::Long { wide: true, ssi: Ssi(129) }),
        parties: vec![Party::Short { ssi: Ssi(9) }, Party::Nobody],
        facility: vec![1, 2],
        digits: Some(vec![1, 15]),
        other_elements: vec![RawElement { id: 2, body: "101".parse().unwrap() }],
        ..Whole::default()
    };
    assert_eq!(
        Value::Object(whole.fields()),
        json!({"colour": 0, "allowed": 1, "calling_type": 2, "calling_wide": 1, "calling_ssi": 129,
            "parties": [{"type": 1, "ssi": 9}, {"type": 3}], "facility": [1, 2], "digits": [1, 15],
            "other_elements": [{"id": 2, "bits": 3}]})
    );
    both_ways(
        whole,
        "00 00 1 1  1 10 1 10000001  0  1 0001 00000001000 0001 1111  1 0010 00000000011 101
         1 0011 00000000010 01  1 0011 00000000010 10  1 0111 00000001110 000010 01 1001 11  0",
    );
}

#[test]
fn elements_are_accepted_in_any_order() {
    let bits = sdu("00 1 1 0 0  1 0011 00000000010 01  1 0001 00000000100 0110  0");
    let whole = Whole::parse(bits.reader()).unwrap();
    assert_eq!((whole.facility, whole.digits), (vec![1], Some(vec![6])));
}

#[test]
fn a_carried_pdu_follows_whatever_the_o_bit_and_no_m_bit_is_sent() {
    let carrier = Carrier { list: vec![sdu("11")], sdu: sdu("10101"), ..Carrier::default() };
    assert_eq!(carrier.fields()["sdu_hex"], "a8");
    both_ways(carrier.clone(), "01 1 01 010 11 0 10101");
    both_ways(Carrier { cell: Some(2), ..carrier }, "01 1 01 010 11 1 1 10 10101");
}

#[test]
fn errors_name_the_field() {
    let error = |field, fault| CodecError { field, fault };
    let read = |text| Message::parse(sdu(text).reader()).unwrap_err();
    assert_eq!(read("11"), error("", Fault::UnknownPdu(3)));
    assert_eq!(read("00 01 0 0"), error("colour", Fault::Reserved(1)));
    assert_eq!(read("00 00 0 1 1 01 1"), error("ssi", Fault::Bits(BitError::Truncated)));
    assert_eq!(read("00 00 0 0 11"), error("", Fault::Trailing(2)));
    let write = |kind| Whole { kind: Some(kind), ..Whole::default() }.encode().unwrap_err();
    assert_eq!(write(4), error("kind", Fault::TooWide(4)));
    assert_eq!(write(1), error("detail", Fault::Inconsistent));
}

#[test]
fn whatever_parses_is_written_back_to_the_same_value() {
    let mut parsed = 0;
    for raw in 0..1 << 16 {
        let mut bits = Sdu::new();
        bits.push(raw, 16).unwrap();
        if let Ok(message) = Message::read(&mut bits.reader()) {
            assert_eq!(Message::parse(message.encode().unwrap().reader()), Ok(message));
            parsed += 1;
        }
    }
    assert!(parsed > 1000);
}
