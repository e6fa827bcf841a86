//! What handsets saw on the air.

use std::fmt;

use clearway_air::{Priority, Ssi};
use clearway_cmce::pdu::Cause;
use serde::Serialize;
use serde_json::Value;

/// One line of a run's output.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Event {
    /// Seconds of air time.
    pub t: f64,
    pub handset: Ssi,
    #[serde(flatten)]
    pub seen: Seen,
}

macro_rules! events {
    ($($(#[$doc:meta])* $name:literal $variant:ident { $($key:ident: $ty:ty),* $(,)? })*) => {
        /// The kinds of [`Event`], with their keys.
        #[derive(Debug, Clone, PartialEq, Serialize)]
        #[serde(tag = "event")]
        #[non_exhaustive]
        pub enum Seen {
            $($(#[$doc])* #[serde(rename = $name)] $variant { $($key: $ty),* },)*
        }

        impl Seen {
            /// Each event's name and keys.
            pub(crate) const KINDS: &[(&str, &[&str])] = &[$(($name, &[$(stringify!($key)),*])),*];

            pub fn name(&self) -> &'static str {
                match self {
                    $(Self::$variant { .. } => $name),*
                }
            }
        }
    };
}

events! {
    /// `update` is the type of location update that was accepted.
    "registered" Registered { cell: String, update: &'static str, address: Ssi }
    "rejected" Rejected { cell: String, cause: u8 }
    /// It has settled on a cell where it need not register.
    "camped" Camped { cell: String }
    "link_failed" LinkFailed { cell: String }
    /// D-LOCATION UPDATE COMMAND.
    "commanded" Commanded {}
    /// All the groups that it is attached to, after an answer about some.
    "attached" Attached { groups: Vec<Ssi>, total: usize, refused: Vec<Ssi> }
    "energy_saving" EnergySaving { mode: u8 }
    /// The first network time from a cell: steps of 2 s since the new year, and quarter hours.
    "time" Time { utc_time: u32, offset: i8, year: u16 }
    /// `by` is the kind of cell reselection.
    "moved" Moved { cell: String, by: &'static str }
    "setup_sent" SetupSent { to: Ssi, priority: Priority }
    "queued" Queued {}
    /// The called party's handset rings.
    "alerted" Alerted {}
    /// An individual call comes in.
    "ringing" Ringing { from: Ssi, priority: Priority }
    "connected" Connected { peer: Ssi, priority: Priority, cell: String, carrier: u8, slot: u8, duplex: bool }
    "priority_changed" PriorityChanged { priority: Priority }
    "restored" Restored { cell: String }
    "floor_granted" FloorGranted {}
    "floor_queued" FloorQueued {}
    "floor_denied" FloorDenied {}
    /// It was stopped before its user let go.
    "floor_lost" FloorLost {}
    "polled" Polled {}
    "poll_result" PollResult { number: Option<u8>, percent: Option<u8> }
    "warned" Warned { seconds: Option<u8>, edition: u16 }
    "user_preempted" UserPreempted { who: Option<Ssi>, edition: u16 }
    "notified" Notified { notification: u8 }
    "released" Released { peer: Ssi, cause: Cause }
    /// It gave a call up without a release from the network.
    "left" Left { peer: Ssi, reason: &'static str }
    /// At the end of an over: the frames that it sent.
    "spoke" Spoke { frames: u32 }
    /// `last` is the number of the last frame, from 1 in each over.
    "heard" Heard { from: Ssi, frames: u32, lost: u32, start: f64, last: u32, cell: String }
    "sds" Sds { from: Ssi, to: Ssi, text: String }
    /// Short data that is no text.
    "data" Data { from: Ssi, bits: usize }
    "status" Status { from: Ssi, to: Ssi, status: u16 }
    "report" Report { from: Ssi, status: u8, reference: u8 }
    /// A message that the link could not deliver, or that could not be formed.
    "unsent" Unsent { what: &'static str }
    /// The network's answer to a PDU or a link that it does not support.
    "unsupported" Unsupported { what: String }
    "defined" Defined { service: &'static str, users: String, result: String }
    /// The area numbers in a DEFINE ACK of SS-AS.
    "areas_defined" AreasDefined { users: String, areas: Vec<u8> }
    "withdrawn" Withdrawn { service: &'static str, users: String, result: String }
    "interrogated" Interrogated {
        service: &'static str, users: String, result: String, active: bool, settings: Value,
    }
    "assigned" Assigned { service: &'static str, to: Ssi, active: bool, settings: Value }
    "removed" Removed { service: &'static str, to: Ssi }
    "crv_applied" CrvApplied { crv: u8 }
    "ss_refused" SsRefused { ss_type: u8, reason: &'static str }
    /// `rule` is a number of docs/simulator.md.
    "breach" Breach { rule: &'static str, detail: String }
}

/// Seconds as events give them: to the microsecond.
pub(crate) fn rounded(seconds: f64) -> f64 {
    (seconds * 1e6).round() / 1e6
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:9.3} {:>8}  {}", self.t, self.handset, self.seen.name())?;
        let Ok(Value::Object(keys)) = serde_json::to_value(&self.seen) else { return Ok(()) };
        let mut shown = keys.iter().filter(|(key, value)| *key != "event" && !value.is_null());
        shown.try_for_each(|(key, value)| write!(f, " {key}={value}"))
    }
}
