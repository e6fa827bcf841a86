//! Calls, the decisions about them, and their records.

use serde::Serialize;
use utoipa::ToSchema;

use super::values::*;

/// A call as it is at one moment.
#[derive(Serialize, ToSchema)]
pub struct Call {
    call: CallId,
    caller: Identity,
    called: Identity,
    service: BasicService,
    duplex: bool,
    requested: Priority,
    priority: Priority,
    crv: Crv,
    #[schema(required)]
    area: Option<AreaNumber>,
    phase: Phase,
    #[schema(required)]
    talker: Option<Identity>,
    places: Vec<Place>,
    /// The cells in which it waits for a channel.
    waiting_in: Vec<CellId>,
    /// The other networks that take part.
    networks: Vec<Network>,
    requested_at: Slot,
    #[schema(required)]
    connected_at: Option<Slot>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Phase {
    Paging,
    Ringing,
    Remote,
    Admitting,
    Polling,
    Active,
    Ended,
}

#[derive(Serialize, ToSchema)]
struct BasicService {
    traffic: Traffic,
    encrypted: bool,
    communication: Communication,
    /// For speech the codec, 0 being TETRA's; for data the number of slots less one.
    #[schema(maximum = 3)]
    variant: u8,
}

/// Speech, or data at 7.2, 4.8 or 2.4 kbit/s with its interleaving depth.
#[derive(Serialize, ToSchema)]
enum Traffic {
    Speech,
    Data72,
    Data48 { depth: Depth },
    Data24 { depth: Depth },
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Communication {
    Individual,
    Group,
    AcknowledgedGroup,
    Broadcast,
}

/// One admission decision, with its reasons.
#[derive(Serialize, ToSchema)]
pub(super) struct Decision {
    call: CallId,
    slot: Slot,
    requested: Priority,
    applied: Priority,
    /// A cell for each channel that was asked for.
    cells: Vec<CellId>,
    /// The channels that were given.
    places: Vec<Place>,
    plan: Plan,
    /// The victims are only being warned, and another decision follows.
    warning: bool,
    candidates: Vec<Candidate>,
    /// Counted from the request, and known once the call is connected.
    #[schema(required)]
    slots_to_release: Option<u64>,
    #[schema(required)]
    slots_to_connect: Option<u64>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Plan {
    Grant,
    Preempt,
    Queue,
}

/// A call that a decision looked at.
#[derive(Serialize, ToSchema)]
struct Candidate {
    call: CallId,
    places: Vec<Place>,
    priority: Priority,
    crv: Crv,
    talking: bool,
    verdict: Verdict,
}

/// That a call was taken, or why it was spared.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Verdict {
    Taken,
    NotPreemptive,
    PriorityNotLower,
    Protected,
    ClaimedByAnother,
    BetterProtected,
    HigherPriority,
    Talking,
    Younger,
    NotNeeded,
    WouldNotSuffice,
}

/// A call as it was when it ended.
#[derive(Serialize, ToSchema)]
pub(super) struct EndedCall {
    #[serde(flatten)]
    call: Call,
    ended_at: Slot,
    cause: Cause,
    #[schema(required)]
    preempted_by: Option<CallId>,
    decisions: Vec<Decision>,
}

/// An ended call as the store keeps it. Times are seconds since 1970.
#[derive(Serialize, ToSchema)]
pub struct Record {
    id: u64,
    #[serde(flatten)]
    call: EndedCall,
    requested_time: f64,
    #[schema(required)]
    connected_time: Option<f64>,
    ended_time: f64,
    #[schema(required)]
    caller_name: Option<String>,
    #[schema(required)]
    called_name: Option<String>,
    /// The cause in words.
    reason: String,
    /// True if the station died during the call, which then ended up to 10 s after `ended_time`.
    interrupted: Option<bool>,
}
