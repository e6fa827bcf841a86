//! How supplementary service PDUs travel (EN 300 392-9, 7.2.1 and 7.3).

use clearway_air::codec::{
    Coding, Fields, Nested, Others, RawElement, Rest, Tagged, counted, described, sized, type3_each,
};
use clearway_air::{Bits, Mni, choice, pdu};

/// One supplementary service PDU, from its SS type on.
pub type SsBits = Bits<256>;

fn ss_pdu() -> impl Coding<SsBits> {
    described(Rest, |pdu: &SsBits, fields: &mut Fields| {
        if let Ok(header) = pdu.reader().peek(11) {
            fields.put("ss_type", header >> 5);
            fields.put("ss_pdu_type", header & 0x1f);
        }
        fields.put_bits("ss_pdu", pdu.reader());
    })
}

pub(super) fn downlink_facilities() -> impl Tagged<Vec<SsBits>> {
    type3_each(3, ss_pdu())
}

pub(super) fn uplink_facilities() -> impl Tagged<Vec<UplinkFacility>> {
    type3_each(3, Nested)
}

choice! {
    /// The network that a handset's SS PDU is for (tables 2 and 4).
    #[derive(Copy)]
    pub enum Routeing("routeing" = 2) {
        0 => Here,
        /// In U-FACILITY the sender's home; in a call the network at the other end.
        1 => HomeOrEnd,
        /// In a call only.
        2 => CalledHome,
        3 => Network { mni: Mni = 24 },
    }
}

pdu! {
    /// The Facility element of an uplink call PDU (table 2).
    pub struct UplinkFacility {
        routeing: Routeing = Nested,
        pdu: SsBits = ss_pdu(),
    }

    /// Table 4.
    pub struct UFacility {
        routeing: Routeing = Nested,
        pdus: Vec<SsBits> = counted(4, sized(11, ss_pdu())),
    } options {} elements {
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 4, without its routeing.
    pub struct DFacility {
        pdus: Vec<SsBits> = counted(4, sized(11, ss_pdu())),
    } options {} elements {
        other_elements: Vec<RawElement> = Others,
    }
}
