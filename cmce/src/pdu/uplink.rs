//! What a handset sends (14.7.2).

use clearway_air::codec::{
    Inverted, Nested, Others, RawElement, Rest, flagged, named, prefixed, spare, type3, until_end,
};
use clearway_air::{Bits, CallId, Layer3, Priority, Protocol, family, pdu};

use super::facility::uplink_facilities;
use super::{
    BasicService, Cause, CmceNotSupported, Demand, Modify, Party, ShortData, UFacility, UplinkFacility,
};

family! {
    /// Table 14.66.
    pub enum CmceUplink(5) {
        0 => Alert(UAlert) "U-ALERT",
        2 => Connect(UConnect) "U-CONNECT",
        4 => Disconnect(UDisconnect) "U-DISCONNECT",
        5 => Info(UInfo) "U-INFO",
        6 => Release(URelease) "U-RELEASE",
        7 => Setup(USetup) "U-SETUP",
        8 => Status(UStatus) "U-STATUS",
        9 => TxCeased(UTxCeased) "U-TX CEASED",
        10 => TxDemand(UTxDemand) "U-TX DEMAND",
        14 => Restore(UCallRestore) "U-CALL RESTORE",
        15 => SdsData(USdsData) "U-SDS-DATA",
        16 => Facility(UFacility) "U-FACILITY",
        31 => NotSupported(CmceNotSupported) "CMCE FUNCTION NOT SUPPORTED",
    }
}

impl Layer3 for CmceUplink {
    const PROTOCOL: Protocol = Protocol::Cmce;
}

impl CmceUplink {
    /// The call that the PDU is about, if it names one.
    pub fn call_id(&self) -> Option<CallId> {
        match self {
            Self::Alert(UAlert { call_id, .. })
            | Self::Restore(UCallRestore { call_id, .. })
            | Self::Connect(UConnect { call_id, .. })
            | Self::Disconnect(UDisconnect { call_id, .. })
            | Self::Info(UInfo { call_id, .. })
            | Self::Release(URelease { call_id, .. })
            | Self::TxCeased(UTxCeased { call_id, .. })
            | Self::TxDemand(UTxDemand { call_id, .. }) => Some(*call_id),
            _ => None,
        }
    }

    /// The Facility elements of a call PDU.
    pub fn facilities(&self) -> &[UplinkFacility] {
        match self {
            Self::Alert(UAlert { facilities, .. })
            | Self::Restore(UCallRestore { facilities, .. })
            | Self::Connect(UConnect { facilities, .. })
            | Self::Disconnect(UDisconnect { facilities, .. })
            | Self::Info(UInfo { facilities, .. })
            | Self::Release(URelease { facilities, .. })
            | Self::Setup(USetup { facilities, .. })
            | Self::TxCeased(UTxCeased { facilities, .. })
            | Self::TxDemand(UTxDemand { facilities, .. }) => facilities,
            _ => &[],
        }
    }
}

pdu! {
    /// Table 14.21.
    pub struct UAlert {
        call_id: CallId = 14,
        reserved: () = spare(1, 1),
        duplex: bool = 1,
    } options {
        basic_service: Option<BasicService> = flagged(8),
    } elements {
        facilities: Vec<UplinkFacility> = uplink_facilities(),
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 14.22.
    pub struct UCallRestore {
        call_id: CallId = 14,
        request_to_transmit: bool = Inverted,
        other: Party = prefixed("other"),
    } options {
        basic_service: Option<BasicService> = flagged(8),
    } elements {
        facilities: Vec<UplinkFacility> = uplink_facilities(),
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 14.23.
    pub struct UConnect {
        call_id: CallId = 14,
        hook: bool = 1,
        duplex: bool = 1,
    } options {
        basic_service: Option<BasicService> = flagged(8),
    } elements {
        facilities: Vec<UplinkFacility> = uplink_facilities(),
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 14.24.
    pub struct UDisconnect {
        call_id: CallId = 14,
        cause: Cause = 5,
    } options {} elements {
        facilities: Vec<UplinkFacility> = uplink_facilities(),
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 14.26.
    pub struct UInfo {
        call_id: CallId = 14,
        poll_response: bool = 1,
    } options {
        modify: Option<Modify> = flagged(prefixed("modify")),
    } elements {
        dtmf: Option<Bits<128>> = type3(1, Rest),
        facilities: Vec<UplinkFacility> = uplink_facilities(),
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 14.27.
    pub struct UStatus {
        area: u8 = 4,
        called: Party = prefixed("called"),
        status: u16 = 16,
    } options {} elements {
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 14.28.
    pub struct USdsData {
        area: u8 = 4,
        called: Party = prefixed("called"),
        data: ShortData = Nested,
    } options {} elements {
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 14.29.
    pub struct URelease {
        call_id: CallId = 14,
        cause: Cause = 5,
    } options {} elements {
        facilities: Vec<UplinkFacility> = uplink_facilities(),
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 14.30.
    pub struct USetup {
        area: u8 = 4,
        hook: bool = 1,
        duplex: bool = 1,
        basic_service: BasicService = 8,
        request_to_transmit: bool = Inverted,
        priority: Priority = 4,
        clir: u8 = 2,
        called: Party = prefixed("called"),
    } options {} elements {
        /// Digits; 10 to 12 are `*`, `#` and `+`.
        external_number: Option<Vec<u8>> = type3(2, until_end(4)),
        facilities: Vec<UplinkFacility> = uplink_facilities(),
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 14.31.
    pub struct UTxCeased {
        call_id: CallId = 14,
    } options {} elements {
        facilities: Vec<UplinkFacility> = uplink_facilities(),
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 14.32.
    pub struct UTxDemand {
        call_id: CallId = 14,
        demand: Demand = named("tx_demand_priority", 2),
        encryption_control: bool = 1,
        reserved: () = spare(1, 0),
    } options {} elements {
        facilities: Vec<UplinkFacility> = uplink_facilities(),
        other_elements: Vec<RawElement> = Others,
    }
}
