//! What call control reports: events as they happen, a view of each call, and its record at the end.

use clearway_air::{CallId, CellId, Crv, Mni, Priority, SlotTime, Ssi, Tsi};
use serde::{Deserialize, Serialize};

use crate::pdu::{BasicService, Cause};
use crate::policy::admission::{Candidate, Place, Plan};
use crate::policy::area::Failure;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Event {
    CallRequested(CallView),
    /// A set-up that never became a call.
    CallRefused {
        caller: Tsi,
        called: Tsi,
        cause: Cause,
        reason: String,
    },
    Decision(Explanation),
    ChannelTaken {
        call: CallId,
        place: Place,
    },
    ChannelFreed {
        call: CallId,
        place: Place,
        preempted_by: Option<CallId>,
    },
    Warned {
        call: CallId,
        by: CallId,
        seconds: f64,
    },
    /// A call that had been warned is no longer needed.
    Spared {
        call: CallId,
    },
    /// The caller has been told its channel. `decision` is the one that got it, now with its times.
    Connected {
        call: CallId,
        decision: Option<Explanation>,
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
        talker: Option<Tsi>,
    },
    /// A called user has been taken out of `call` (rule V8).
    UserPreempted {
        call: CallId,
        user: Tsi,
        by: CallId,
    },
    AreaFailed {
        call: CallId,
        failure: Failure,
    },
    /// An information flow of SS-AS has gone to another network.
    AreaFlow {
        call: CallId,
        flow: AreaFlow,
        to: Mni,
    },
    /// A call PDU has been on the air in `slot`: one rung of a message ladder.
    Signal {
        call: CallId,
        pdu: String,
        uplink: bool,
        party: Ssi,
        place: Place,
        slot: SlotTime,
    },
    Alarm {
        alarm: Alarm,
        user: Tsi,
        call: Option<CallId>,
    },
    CallEnded(CallRecord),
    /// With a `status`, `text` is that one's name, if it has been given one.
    ShortData {
        from: Tsi,
        to: Tsi,
        text: Option<String>,
        status: Option<u16>,
    },
    ShortDataFailed {
        from: Tsi,
        to: Tsi,
        status: u8,
    },
    /// The last part of a long text has come. Each part was an [`Event::ShortData`] of its own.
    #[non_exhaustive]
    TextJoined {
        from: Tsi,
        to: Tsi,
        text: String,
        parts: u8,
    },
    /// The contents of the [`Event::ShortData`] before it, which was neither a text nor a status.
    #[non_exhaustive]
    UserData {
        from: Tsi,
        to: Tsi,
        /// The protocol identifier (29.4.3.9), which data of 16, 32 or 64 bits lacks.
        protocol: Option<u8>,
        bits: usize,
        /// In hexadecimal, from the protocol identifier on, and padded with zeros to whole octets.
        data: String,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Alarm {
    EmergencyCall,
    /// An emergency call has found nothing that it may take (rule V5).
    EmergencyWaiting,
    EmergencyStatus,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum AreaFlow {
    InvokeExt,
    InvokeConfirm,
    NotSupported,
}

/// One admission decision, with its reasons.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Explanation {
    pub call: CallId,
    pub slot: SlotTime,
    pub requested: Priority,
    pub applied: Priority,
    /// A cell for each channel that was asked for, and the channels that were given.
    pub cells: Vec<CellId>,
    pub places: Vec<Place>,
    pub plan: Plan,
    /// The victims are only being warned; another decision follows.
    pub warning: bool,
    pub candidates: Vec<Candidate>,
    /// From the start of the request's slot to the end of the slot with the victims' release, and
    /// to the end of the one with D-CONNECT. Known once the call is connected.
    pub slots_to_release: Option<u64>,
    pub slots_to_connect: Option<u64>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Phase {
    /// The called user has been paged.
    Paging,
    Ringing,
    /// The next step is another network's.
    Remote,
    /// It waits for its channels, or for their former users to be released.
    Admitting,
    /// An acknowledged group call counts its members.
    Polling,
    Active,
    Ended,
}

/// A call as it is now.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CallView {
    pub call: CallId,
    pub caller: Tsi,
    pub called: Tsi,
    pub service: BasicService,
    pub duplex: bool,
    pub requested: Priority,
    pub priority: Priority,
    pub crv: Crv,
    /// The area number, if one binds the call here.
    pub area: Option<u8>,
    pub phase: Phase,
    pub talker: Option<Tsi>,
    pub places: Vec<Place>,
    /// The cells in which it waits for a channel.
    pub waiting_in: Vec<CellId>,
    /// The other networks that this one exchanges it with.
    pub networks: Vec<Mni>,
    pub requested_at: SlotTime,
    pub connected_at: Option<SlotTime>,
}

/// A call that has ended, as it was at that moment.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CallRecord {
    #[serde(flatten)]
    pub call: CallView,
    pub ended_at: SlotTime,
    pub cause: Cause,
    pub preempted_by: Option<CallId>,
    pub decisions: Vec<Explanation>,
}

impl CallView {
    /// Whether the operator started it only to occupy a channel.
    pub fn is_filler(&self) -> bool {
        self.caller == self.called && self.caller.ssi == crate::OPERATOR
    }
}
