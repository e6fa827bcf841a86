//! The kinds of event.

use serde::Serialize;
use utoipa::ToSchema;

use super::calls::{Call, Decision, EndedCall};
use super::values::*;

/// An event's own fields.
#[derive(Serialize, ToSchema)]
pub struct Happening {
    /// When the controller came to know.
    at: Slot,
    #[serde(flatten)]
    what: EventKind,
}

/// Later releases may add kinds.
#[derive(Serialize, ToSchema)]
#[serde(tag = "event", rename_all = "snake_case")]
enum EventKind {
    CallRequested(Call),
    /// A set-up that never became a call.
    CallRefused {
        caller: Identity,
        called: Identity,
        cause: Cause,
        reason: String,
    },
    Decision(Decision),
    ChannelTaken {
        call: CallId,
        place: Place,
    },
    ChannelFreed {
        call: CallId,
        place: Place,
        #[schema(required)]
        preempted_by: Option<CallId>,
    },
    /// `by` will take its channel in `seconds`.
    Warned {
        call: CallId,
        by: CallId,
        seconds: f64,
    },
    /// A call that had been warned is no longer needed.
    Spared {
        call: CallId,
    },
    Connected {
        call: CallId,
        #[schema(required)]
        decision: Option<Decision>,
    },
    PriorityRaised {
        call: CallId,
        priority: Priority,
    },
    RetentionChanged {
        call: CallId,
        crv: Crv,
    },
    Floor {
        call: CallId,
        #[schema(required)]
        talker: Option<Identity>,
    },
    /// A called user has been taken out of `call`.
    UserPreempted {
        call: CallId,
        user: Identity,
        by: CallId,
    },
    /// The call goes ahead without its area.
    AreaFailed {
        call: CallId,
        failure: AreaFailure,
    },
    /// An information flow of area selection has gone to another network.
    AreaFlow {
        call: CallId,
        flow: AreaFlow,
        to: Network,
    },
    /// A call PDU has been on the air.
    Signal {
        call: CallId,
        pdu: String,
        uplink: bool,
        party: Ssi,
        place: Place,
        slot: Slot,
    },
    Alarm {
        alarm: Alarm,
        user: Identity,
        #[schema(required)]
        call: Option<CallId>,
    },
    CallEnded(EndedCall),
    /// With a `status`, `text` is that one's name, if it has been given one.
    ShortData {
        from: Identity,
        to: Identity,
        #[schema(required)]
        text: Option<String>,
        #[schema(required, maximum = 65535)]
        status: Option<u16>,
    },
    /// `status` is the delivery status of SDS-TL (29.4.3.2).
    ShortDataFailed {
        from: Identity,
        to: Identity,
        #[schema(maximum = 255)]
        status: u8,
    },
    /// The last part of a long text has come. Each part was a `short_data` event of its own.
    TextJoined {
        from: Identity,
        to: Identity,
        text: String,
        #[schema(maximum = 255)]
        parts: u8,
    },
    /// The contents of a `short_data` that is neither a text nor a status. `data` is in hexadecimal.
    UserData {
        from: Identity,
        to: Identity,
        #[schema(required, maximum = 255)]
        protocol: Option<u8>,
        #[schema(maximum = 2047)]
        bits: u16,
        data: String,
    },
    /// With `afresh`, the handset knows nothing of any call that it was in.
    Registered {
        handset: Identity,
        cell: CellId,
        afresh: bool,
    },
    Deregistered {
        handset: Identity,
        reason: String,
    },
    /// `cause` is a reject cause (16.10.42).
    Refused {
        handset: Identity,
        cell: CellId,
        #[schema(maximum = 31)]
        cause: u8,
        reason: String,
    },
    GroupRefused {
        handset: Identity,
        group: Identity,
    },
    Link {
        network: Network,
        up: bool,
    },
    CellService {
        cell: CellId,
        in_service: bool,
    },
    MalformedLinkMessages {
        count: u64,
    },
}

#[derive(Serialize, ToSchema)]
pub enum Alarm {
    #[serde(rename = "emergency_call")]
    Call,
    #[serde(rename = "emergency_waiting")]
    Waiting,
    #[serde(rename = "emergency_status")]
    Status,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[expect(clippy::enum_variant_names, reason = "these are the names in JSON")]
enum AreaFailure {
    NotSubscribed,
    NotDefined,
    NotSupported,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum AreaFlow {
    InvokeExt,
    InvokeConfirm,
    NotSupported,
}
