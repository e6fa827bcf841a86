//! The PDUs of mobility management (16.9).

use clearway_air::codec::{
    Inverted, Nested, Others, RawElement, Rest, Tagged, flagged, named, sized, spare, type3, type4, when,
};
use clearway_air::{BitReader, Bits, Layer3, Mni, Protocol, Ssi, family, numbered, pdu};

use super::groups::{downlink_groups, uplink_groups};
use super::{
    AcceptType, ClassOfMs, EnergySaving, GroupDownlink, GroupLocationAccept, GroupLocationDemand,
    GroupUplink, LaInformation, RegisteredArea, RejectCause, Scch, UpdateType,
};
use clearway_air::Sdu;
use clearway_air::codec::{CodecError, Elements, Fields};

family! {
    /// Table 16.75. The other types belong to security, or are reserved.
    #[non_exhaustive]
    pub enum MmDownlink(4) {
        5 => Accept(DLocationUpdateAccept) "D-LOCATION UPDATE ACCEPT",
        6 => Command(DLocationUpdateCommand) "D-LOCATION UPDATE COMMAND",
        7 => Reject(DLocationUpdateReject) "D-LOCATION UPDATE REJECT",
        9 => Proceeding(DLocationUpdateProceeding) "D-LOCATION UPDATE PROCEEDING",
        10 => AttachDetach(DAttachDetach) "D-ATTACH/DETACH GROUP IDENTITY",
        11 => AttachDetachAck(DAttachDetachAck) "D-ATTACH/DETACH GROUP IDENTITY ACKNOWLEDGEMENT",
        12 => Status(DMmStatus) "D-MM STATUS",
        15 => NotSupported(MmNotSupported) "MM PDU/FUNCTION NOT SUPPORTED",
    }

    /// Table 16.75. The other types belong to security, or are reserved.
    #[non_exhaustive]
    pub enum MmUplink(4) {
        1 => ItsiDetach(UItsiDetach) "U-ITSI DETACH",
        2 => Demand(ULocationUpdateDemand) "U-LOCATION UPDATE DEMAND",
        3 => Status(UMmStatus) "U-MM STATUS",
        7 => AttachDetach(UAttachDetach) "U-ATTACH/DETACH GROUP IDENTITY",
        8 => AttachDetachAck(UAttachDetachAck) "U-ATTACH/DETACH GROUP IDENTITY ACKNOWLEDGEMENT",
        15 => NotSupported(MmNotSupported) "MM PDU/FUNCTION NOT SUPPORTED",
    }
}

impl Layer3 for MmDownlink {
    const PROTOCOL: Protocol = Protocol::Mm;
}

impl Layer3 for MmUplink {
    const PROTOCOL: Protocol = Protocol::Mm;
}

numbered! {
    /// The two values of the status element that concern energy economy (tables 16.92 and 16.93).
    /// The others, dual watch among them, are answered with [`MmNotSupported`].
    pub enum EnergySavingStep {
        Request = 1,
        Response = 2,
    }
}

/// Table 16.59: `Some(true)` closes a group report.
fn report_response() -> impl Tagged<Option<bool>> {
    type3(4, named("group_report_response", Inverted))
}

/// Whether `pdu_type` is U-MM STATUS or D-MM STATUS, whose sub-type has 6 bits.
fn is_status(pdu_type: u8) -> bool {
    matches!(pdu_type, 3 | 12)
}

pdu! {
    /// Table 16.1.
    pub struct DAttachDetach {
        group_report: bool = 1,
        acknowledgement_request: bool = 1,
        replace: bool = named("group_attach_detach_mode", 1),
    } options {} elements {
        report_complete: Option<bool> = report_response(),
        groups: Vec<GroupDownlink> = downlink_groups(),
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 16.2.
    pub struct DAttachDetachAck {
        all_accepted: bool = named("group_accept_reject", Inverted),
        reserved: () = spare(1, 0),
    } options {} elements {
        groups: Vec<GroupDownlink> = downlink_groups(),
        other_elements: Vec<RawElement> = Others,
    }

    /// Tables 16.4 and 16.5.
    pub struct DMmStatus {
        status: EnergySavingStep = 6,
        energy_saving: EnergySaving = Nested,
    } options {} elements {
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 16.11.
    pub struct DLocationUpdateAccept {
        update_type: AcceptType = 3,
    } options {
        /// An alias that the handset uses from now on.
        ssi: Option<Ssi> = flagged(24),
        address_extension: Option<Mni> = flagged(24),
        subscriber_class: Option<u16> = flagged(16),
        energy_saving: Option<EnergySaving> = flagged(Nested),
        scch: Option<Scch> = flagged(Nested),
    } elements {
        default_lifetime: Option<u8> = Misplaced { element: type3(1, 2), id: 1, sent_as: 6 }, registered_area: Vec<RegisteredArea> = type4(2, Nested),
        group_accept: Option<GroupLocationAccept> = type3(5, Nested),
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 16.12.
    pub struct DLocationUpdateCommand {
        group_report: bool = 1,
        cipher_control: bool = 1,
        ciphering_parameters: Option<u16> = when(*cipher_control, 10),
    } options {
        address_extension: Option<Mni> = flagged(24),
    } elements {
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 16.13.
    pub struct DLocationUpdateReject {
        update_type: UpdateType = 3,
        cause: RejectCause = 5,
        cipher_control: bool = 1,
        ciphering_parameters: Option<u16> = when(*cipher_control, 10),
    } options {
        address_extension: Option<Mni> = flagged(24),
    } elements {
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 16.14.
    pub struct DLocationUpdateProceeding {
        /// The (V)ASSI.
        ssi: Ssi = 24,
        address_extension: Mni = 24,
    } options {} elements {
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 16.15.
    pub struct UAttachDetach {
        group_report: bool = 1,
        replace: bool = named("group_attach_detach_mode", 1),
    } options {} elements {
        report_complete: Option<bool> = report_response(),
        groups: Vec<GroupUplink> = uplink_groups(),
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 16.16.
    pub struct UAttachDetachAck {
        all_accepted: bool = named("group_accept_reject", Inverted),
    } options {} elements {
        groups: Vec<GroupUplink> = uplink_groups(),
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 16.17.
    pub struct UItsiDetach {} options {
        address_extension: Option<Mni> = flagged(24),
    } elements {
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 16.18.
    pub struct ULocationUpdateDemand {
        update_type: UpdateType = 3,
        append_la: bool = 1,
        cipher_control: bool = 1,
        ciphering_parameters: Option<u16> = when(*cipher_control, 10),
    } options {
        class_of_ms: Option<ClassOfMs> = flagged(24),
        energy_saving_mode: Option<u8> = flagged(3),
        la_information: Option<LaInformation> = flagged(Nested),
        /// The handset's ISSI.
        ssi: Option<Ssi> = flagged(24),
        address_extension: Option<Mni> = flagged(24),
    } elements {
        group_demand: Option<GroupLocationDemand> = type3(3, Nested),
        report_complete: Option<bool> = report_response(),
        other_elements: Vec<RawElement> = Others,
    }

    /// Tables 16.20 and 16.21.
    pub struct UMmStatus {
        status: EnergySavingStep = 6,
        energy_saving_mode: u8 = 3,
    } options {} elements {
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 16.27.
    pub struct MmNotSupported {
        refused_type: u8 = 4,
    } options {
        refused_sub_type: Option<u8> = flagged(if is_status(*refused_type) { 6 } else { 4 }),
        copy: Option<Bits<32>> = flagged(sized(8, Rest)),
    } elements {}
}

impl MmNotSupported {
    /// The answer to `pdu`, which starts at its type. There is none to another refusal.
    pub fn answering(mut pdu: BitReader<'_>) -> Option<Self> {
        let refused_type = pdu.read(4).ok().filter(|&pdu_type| pdu_type != 15)? as u8;
        let refused_sub_type =
            pdu.read(6).ok().filter(|_| is_status(refused_type)).map(|status| status as u8);
        Some(Self { refused_type, refused_sub_type, copy: None })
    }
}

/// An element that is sent where the identifier `sent_as` would be. A handset must take the order
/// of table 16.11 as well as the numerical one, but several other parsers take only the table's.
struct Misplaced<E> {
    element: E,
    id: u8,
    sent_as: u8,
}

impl<T, E: Tagged<T>> Tagged<T> for Misplaced<E> {
    fn read(&self, elements: &mut Elements<'_>) -> Result<T, CodecError> {
        self.element.read(elements)
    }

    fn write(&self, value: &T, id: u8, out: &mut Sdu) -> Result<(), CodecError> {
        if id == self.sent_as { self.element.write(value, self.id, out) } else { Ok(()) }
    }

    fn describe(&self, name: &str, value: &T, fields: &mut Fields) {
        self.element.describe(name, value, fields);
    }
}

#[cfg(test)]
mod order {
    use clearway_air::codec::Element;

    use super::*;

    #[test]
    fn an_accept_has_its_elements_in_the_order_of_table_16_11() {
        let accept = DLocationUpdateAccept {
            default_lifetime: Some(0),
            registered_area: vec![RegisteredArea::default()],
            group_accept: Some(GroupLocationAccept::default()),
            ..DLocationUpdateAccept::default()
        };
        let sdu = accept.encode().unwrap();
        let (mut bits, mut ids) = (sdu.reader(), Vec::new());
        // The type, the O-bit and five P-bits.
        bits.take(9).unwrap();
        while bits.read_bit().unwrap() {
            ids.push(bits.read(4).unwrap());
            let length = bits.read(11).unwrap();
            bits.take(length as usize).unwrap();
        }
        assert_eq!(ids, [2, 5, 1]);
        assert_eq!(DLocationUpdateAccept::parse(sdu.reader()).unwrap(), accept);
    }
}
