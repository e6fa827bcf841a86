//! What the network sends (14.7.1).

use clearway_air::codec::{
    Coding, Inverted, Nested, Others, RawElement, Rest, flagged, named, prefixed, spare, type3, until_end,
};
use clearway_air::{Bits, CallId, Layer3, Priority, Protocol, Ssi, family, pdu};

use super::facility::downlink_facilities;
use super::{
    BasicService, CallStatus, CallTimeout, Cause, CmceNotSupported, DFacility, Grant, Modify, Notification,
    Party, PollAddress, SetupTimeout, ShortData, SsBits,
};

family! {
    /// Table 14.66.
    pub enum CmceDownlink(5) {
        0 => Alert(DAlert) "D-ALERT",
        1 => Proceeding(DCallProceeding) "D-CALL PROCEEDING",
        2 => Connect(DConnect) "D-CONNECT",
        3 => ConnectAck(DConnectAck) "D-CONNECT ACKNOWLEDGE",
        4 => Disconnect(DDisconnect) "D-DISCONNECT",
        5 => Info(DInfo) "D-INFO",
        6 => Release(DRelease) "D-RELEASE",
        7 => Setup(DSetup) "D-SETUP",
        8 => Status(DStatus) "D-STATUS",
        9 => TxCeased(DTxCeased) "D-TX CEASED",
        10 => TxContinue(DTxContinue) "D-TX CONTINUE",
        11 => TxGranted(DTxGranted) "D-TX GRANTED",
        12 => TxWait(DTxWait) "D-TX WAIT",
        13 => TxInterrupt(DTxInterrupt) "D-TX INTERRUPT",
        14 => Restore(DCallRestore) "D-CALL RESTORE",
        15 => SdsData(DSdsData) "D-SDS-DATA",
        16 => Facility(DFacility) "D-FACILITY",
        31 => NotSupported(CmceNotSupported) "CMCE FUNCTION NOT SUPPORTED",
    }
}

impl Layer3 for CmceDownlink {
    const PROTOCOL: Protocol = Protocol::Cmce;
}

impl CmceDownlink {
    /// The call that the PDU is about, if it names one.
    pub fn call_id(&self) -> Option<CallId> {
        match self {
            Self::Alert(DAlert { call_id, .. })
            | Self::Proceeding(DCallProceeding { call_id, .. })
            | Self::Restore(DCallRestore { call_id, .. })
            | Self::Connect(DConnect { call_id, .. })
            | Self::ConnectAck(DConnectAck { call_id, .. })
            | Self::Disconnect(DDisconnect { call_id, .. })
            | Self::Info(DInfo { call_id, .. })
            | Self::Release(DRelease { call_id, .. })
            | Self::Setup(DSetup { call_id, .. })
            | Self::TxCeased(DTxCeased { call_id, .. })
            | Self::TxContinue(DTxContinue { call_id, .. })
            | Self::TxGranted(DTxGranted { call_id, .. })
            | Self::TxInterrupt(DTxInterrupt { call_id, .. })
            | Self::TxWait(DTxWait { call_id, .. }) => Some(*call_id),
            _ => None,
        }
    }

    /// The Facility elements of a call PDU.
    pub fn facilities(&self) -> &[SsBits] {
        match self {
            Self::Alert(DAlert { facilities, .. })
            | Self::Proceeding(DCallProceeding { facilities, .. })
            | Self::Restore(DCallRestore { facilities, .. })
            | Self::Connect(DConnect { facilities, .. })
            | Self::ConnectAck(DConnectAck { facilities, .. })
            | Self::Disconnect(DDisconnect { facilities, .. })
            | Self::Info(DInfo { facilities, .. })
            | Self::Release(DRelease { facilities, .. })
            | Self::Setup(DSetup { facilities, .. })
            | Self::TxCeased(DTxCeased { facilities, .. })
            | Self::TxContinue(DTxContinue { facilities, .. })
            | Self::TxGranted(DTxGranted { facilities, .. })
            | Self::TxInterrupt(DTxInterrupt { facilities, .. })
            | Self::TxWait(DTxWait { facilities, .. }) => facilities,
            _ => &[],
        }
    }

    pub fn notification(&self) -> Option<Notification> {
        match self {
            Self::Alert(DAlert { notification, .. })
            | Self::Proceeding(DCallProceeding { notification, .. })
            | Self::Restore(DCallRestore { notification, .. })
            | Self::Connect(DConnect { notification, .. })
            | Self::ConnectAck(DConnectAck { notification, .. })
            | Self::Disconnect(DDisconnect { notification, .. })
            | Self::Info(DInfo { notification, .. })
            | Self::Release(DRelease { notification, .. })
            | Self::Setup(DSetup { notification, .. })
            | Self::TxCeased(DTxCeased { notification, .. })
            | Self::TxContinue(DTxContinue { notification, .. })
            | Self::TxGranted(DTxGranted { notification, .. })
            | Self::TxInterrupt(DTxInterrupt { notification, .. })
            | Self::TxWait(DTxWait { notification, .. }) => *notification,
            _ => None,
        }
    }
}

/// Transmission request permission (table 14.81).
fn permission() -> impl Coding<bool> {
    named("request_permission", Inverted)
}

pdu! {
    /// Table 14.4.
    pub struct DAlert {
        call_id: CallId = 14,
        setup_timeout: SetupTimeout = 3,
        reserved: () = spare(1, 1),
        duplex: bool = 1,
        queued: bool = 1,
    } options {
        basic_service: Option<BasicService> = flagged(8),
        notification: Option<Notification> = flagged(6),
    } elements {
        facilities: Vec<SsBits> = downlink_facilities(),
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 14.5.
    pub struct DCallProceeding {
        call_id: CallId = 14,
        setup_timeout: SetupTimeout = 3,
        hook: bool = 1,
        duplex: bool = 1,
    } options {
        basic_service: Option<BasicService> = flagged(8),
        call_status: Option<CallStatus> = flagged(3),
        notification: Option<Notification> = flagged(6),
    } elements {
        facilities: Vec<SsBits> = downlink_facilities(),
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 14.6.
    pub struct DCallRestore {
        call_id: CallId = 14,
        grant: Grant = 2,
        may_request: bool = permission(),
        reset_call_timeout: bool = 1,
    } options {
        new_call_id: Option<CallId> = flagged(14),
        call_timeout: Option<CallTimeout> = flagged(4),
        call_status: Option<CallStatus> = flagged(3),
        modify: Option<Modify> = flagged(prefixed("modify")),
        notification: Option<Notification> = flagged(6),
    } elements {
        facilities: Vec<SsBits> = downlink_facilities(),
        temporary_address: Option<Ssi> = type3(5, 24),
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 14.7.
    pub struct DConnect {
        call_id: CallId = 14,
        call_timeout: CallTimeout = 4,
        hook: bool = 1,
        duplex: bool = 1,
        grant: Grant = 2,
        may_request: bool = permission(),
        ownership: bool = 1,
    } options {
        priority: Option<Priority> = flagged(4),
        basic_service: Option<BasicService> = flagged(8),
        temporary_address: Option<Ssi> = flagged(24),
        notification: Option<Notification> = flagged(6),
    } elements {
        facilities: Vec<SsBits> = downlink_facilities(),
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 14.8.
    pub struct DConnectAck {
        call_id: CallId = 14,
        call_timeout: CallTimeout = 4,
        grant: Grant = 2,
        may_request: bool = permission(),
    } options {
        notification: Option<Notification> = flagged(6),
    } elements {
        facilities: Vec<SsBits> = downlink_facilities(),
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 14.9.
    pub struct DDisconnect {
        call_id: CallId = 14,
        cause: Cause = 5,
    } options {
        notification: Option<Notification> = flagged(6),
    } elements {
        facilities: Vec<SsBits> = downlink_facilities(),
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 14.11.
    pub struct DInfo {
        call_id: CallId = 14,
        reset_call_timeout: bool = 1,
        poll_request: bool = 1,
    } options {
        new_call_id: Option<CallId> = flagged(14),
        call_timeout: Option<CallTimeout> = flagged(4),
        setup_timeout: Option<SetupTimeout> = flagged(3),
        ownership: Option<bool> = flagged(1),
        modify: Option<Modify> = flagged(prefixed("modify")),
        call_status: Option<CallStatus> = flagged(3),
        temporary_address: Option<Ssi> = flagged(24),
        notification: Option<Notification> = flagged(6),
        /// In steps of 2 %.
        poll_percentage: Option<u8> = flagged(6),
        poll_number: Option<u8> = flagged(6),
    } elements {
        dtmf: Option<Bits<128>> = type3(1, Rest),
        facilities: Vec<SsBits> = downlink_facilities(),
        poll_addresses: Option<Vec<PollAddress>> = type3(4, until_end(Nested)),
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 14.12.
    pub struct DRelease {
        call_id: CallId = 14,
        cause: Cause = 5,
    } options {
        notification: Option<Notification> = flagged(6),
    } elements {
        facilities: Vec<SsBits> = downlink_facilities(),
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 14.13.
    pub struct DSdsData {
        calling: Party = prefixed("calling"),
        data: ShortData = Nested,
    } options {} elements {
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 14.14.
    pub struct DStatus {
        calling: Party = prefixed("calling"),
        status: u16 = 16,
    } options {} elements {
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 14.15.
    pub struct DSetup {
        call_id: CallId = 14,
        call_timeout: CallTimeout = 4,
        hook: bool = 1,
        duplex: bool = 1,
        basic_service: BasicService = 8,
        grant: Grant = 2,
        may_request: bool = permission(),
        priority: Priority = 4,
    } options {
        notification: Option<Notification> = flagged(6),
        temporary_address: Option<Ssi> = flagged(24),
        calling: Option<Party> = flagged(prefixed("calling")),
    } elements {
        /// Digits; 10 to 12 are `*`, `#` and `+`.
        external_number: Option<Vec<u8>> = type3(2, until_end(4)),
        facilities: Vec<SsBits> = downlink_facilities(),
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 14.16.
    pub struct DTxCeased {
        call_id: CallId = 14,
        may_request: bool = permission(),
    } options {
        notification: Option<Notification> = flagged(6),
    } elements {
        facilities: Vec<SsBits> = downlink_facilities(),
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 14.17.
    pub struct DTxContinue {
        call_id: CallId = 14,
        /// The handset that was talking may go on.
        resume: bool = named("continue", 1),
        may_request: bool = permission(),
    } options {
        notification: Option<Notification> = flagged(6),
    } elements {
        facilities: Vec<SsBits> = downlink_facilities(),
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 14.18.
    pub struct DTxGranted {
        call_id: CallId = 14,
        grant: Grant = 2,
        may_request: bool = permission(),
        encryption_control: bool = 1,
        reserved: () = spare(1, 0),
    } options {
        notification: Option<Notification> = flagged(6),
        transmitting: Option<Party> = flagged(prefixed("transmitting")),
    } elements {
        facilities: Vec<SsBits> = downlink_facilities(),
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 14.19.
    pub struct DTxInterrupt {
        call_id: CallId = 14,
        grant: Grant = 2,
        may_request: bool = permission(),
        encryption_control: bool = 1,
        reserved: () = spare(1, 0),
    } options {
        notification: Option<Notification> = flagged(6),
        transmitting: Option<Party> = flagged(prefixed("transmitting")),
    } elements {
        facilities: Vec<SsBits> = downlink_facilities(),
        other_elements: Vec<RawElement> = Others,
    }

    /// Table 14.20.
    pub struct DTxWait {
        call_id: CallId = 14,
        may_request: bool = permission(),
    } options {
        notification: Option<Notification> = flagged(6),
    } elements {
        facilities: Vec<SsBits> = downlink_facilities(),
        other_elements: Vec<RawElement> = Others,
    }
}
