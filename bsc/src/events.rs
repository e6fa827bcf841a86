//! What a network reports, as data and as a line for the log.

use std::fmt;

use clearway_air::{CellId, Mni, SlotTime, Tsi};
use clearway_cmce::policy::admission::{Place, Plan};
use clearway_cmce::{Alarm, Event as CallEvent, Explanation};
use clearway_mobility::Event as MobilityEvent;
use serde::{Deserialize, Serialize};
use tracing::Level;

/// In JSON one flat object, whose `event` says what it is.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Event {
    /// When the controller came to know. An event about the air has its own `slot` too.
    #[serde(rename = "at")]
    pub slot: SlotTime,
    #[serde(flatten)]
    pub what: Happening,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Happening {
    Call(CallEvent),
    Mobility(MobilityEvent),
    Network(NetworkEvent),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "snake_case")]
#[non_exhaustive]
pub enum NetworkEvent {
    Link { network: Mni, up: bool },
    CellService { cell: CellId, in_service: bool },
    MalformedLinkMessages { count: u64 },
}

impl From<CallEvent> for Happening {
    fn from(event: CallEvent) -> Self {
        Self::Call(event)
    }
}

impl From<MobilityEvent> for Happening {
    fn from(event: MobilityEvent) -> Self {
        Self::Mobility(event)
    }
}

impl From<NetworkEvent> for Happening {
    fn from(event: NetworkEvent) -> Self {
        Self::Network(event)
    }
}

impl Event {
    /// Writes its line to the log: warnings for what an operator must act on, debug for the details of a call.
    pub fn log(&self) {
        match self.level() {
            Level::WARN => tracing::warn!("{self}"),
            Level::INFO => tracing::info!("{self}"),
            _ => tracing::debug!("{self}"),
        }
    }

    fn level(&self) -> Level {
        use CallEvent::{ChannelFreed, ChannelTaken, Floor, Signal};
        match &self.what {
            Happening::Call(CallEvent::Alarm { .. })
            | Happening::Mobility(MobilityEvent::Refused { .. } | MobilityEvent::GroupRefused { .. })
            | Happening::Network(
                NetworkEvent::MalformedLinkMessages { .. }
                | NetworkEvent::Link { up: false, .. }
                | NetworkEvent::CellService { in_service: false, .. },
            ) => Level::WARN,
            Happening::Call(Signal { .. } | Floor { .. } | ChannelTaken { .. } | ChannelFreed { .. }) => {
                Level::DEBUG
            }
            _ => Level::INFO,
        }
    }
}

/// A message's text is quoted and escaped, so that it cannot pass for a line of the log.
impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.what {
            Happening::Call(event) => call_line(f, event),
            Happening::Mobility(event) => mobility_line(f, event),
            Happening::Network(NetworkEvent::Link { network, up }) => {
                write!(f, "the link to network {network} is {}", if *up { "up" } else { "down" })
            }
            Happening::Network(NetworkEvent::MalformedLinkMessages { count }) => {
                write!(f, "link messages dropped so far, as unreadable or from a stranger: {count}")
            }
            Happening::Network(NetworkEvent::CellService { cell, in_service }) => {
                write!(f, "cell {cell} is {} service", if *in_service { "in" } else { "out of" })
            }
        }
    }
}

fn mobility_line(f: &mut fmt::Formatter<'_>, event: &MobilityEvent) -> fmt::Result {
    match event {
        MobilityEvent::Registered { handset, cell, .. } => write!(f, "{handset} registered in cell {cell}"),
        MobilityEvent::Deregistered { handset, reason } => write!(f, "{handset} deregistered: {reason}"),
        MobilityEvent::Refused { handset: Tsi { mni, ssi }, cell, cause, reason } => {
            write!(
                f,
                "refused handset {ssi} of network {mni} in cell {cell} with cause {}: {reason}",
                cause.0
            )
        }
        MobilityEvent::GroupRefused { handset, group } => {
            write!(
                f,
                "refused group {group} to {handset}: it is not a listed group, or the handset is no member"
            )
        }
        other => write!(f, "{other:?}"),
    }
}

fn place(Place { cell, channel }: &Place) -> String {
    format!("cell {cell} {channel}")
}

fn call_line(f: &mut fmt::Formatter<'_>, event: &CallEvent) -> fmt::Result {
    match event {
        CallEvent::CallRequested(view) => {
            write!(
                f,
                "call {}: {} calls {} at priority {}",
                view.call, view.caller, view.called, view.priority
            )
        }
        CallEvent::CallRefused { caller, called, cause, reason } => {
            write!(f, "refused a call from {caller} to {called} with cause {}: {reason}", cause.0)
        }
        CallEvent::Decision(decision) => decision_line(f, decision),
        CallEvent::ChannelTaken { call, place: at } => write!(f, "call {call} takes {}", place(at)),
        CallEvent::ChannelFreed { call, place: at, .. } => write!(f, "call {call} frees {}", place(at)),
        CallEvent::Warned { call, by, seconds } => {
            write!(f, "call {call} is warned: call {by} takes its channel in {seconds} s")
        }
        CallEvent::Spared { call } => write!(f, "call {call} is spared"),
        CallEvent::Connected { call, decision } => {
            write!(f, "call {call} is connected")?;
            let Some(Explanation { slots_to_connect: Some(slots), slots_to_release, .. }) = decision else {
                return Ok(());
            };
            write!(f, " {slots} slots after its request")?;
            slots_to_release.map_or(Ok(()), |slots| write!(f, "; the channel was cleared after {slots}"))
        }
        CallEvent::PriorityRaised { call, priority } => {
            write!(f, "call {call} is raised to priority {priority}")
        }
        CallEvent::RetentionChanged { call, crv } => write!(f, "call {call} now has retention value {crv}"),
        CallEvent::Floor { call, talker: Some(talker) } => write!(f, "call {call}: {talker} talks"),
        CallEvent::Floor { call, talker: None } => write!(f, "call {call}: nobody talks"),
        CallEvent::UserPreempted { call, user, by } => {
            write!(f, "{user} is taken from call {call} for call {by}")
        }
        CallEvent::AreaFailed { call, failure } => {
            write!(f, "call {call} goes ahead without its area: {failure:?}")
        }
        CallEvent::AreaFlow { call, flow, to } => write!(f, "call {call}: {flow:?} to network {to}"),
        CallEvent::Signal { call, pdu, uplink, party, place: at, slot } => {
            write!(
                f,
                "call {call}: {pdu} {} {party} on {} in {slot}",
                if *uplink { "from" } else { "to" },
                place(at)
            )
        }
        CallEvent::Alarm { alarm: Alarm::EmergencyWaiting, user, .. } => {
            write!(f, "EMERGENCY: the call of {user} is waiting, with no channel that it may take")
        }
        CallEvent::Alarm { alarm: Alarm::EmergencyStatus, user, .. } => {
            write!(f, "EMERGENCY status from {user}")
        }
        CallEvent::Alarm { user, .. } => write!(f, "EMERGENCY call from {user}"),
        CallEvent::CallEnded(record) => {
            write!(f, "call {} has ended: {} (cause {})", record.call.call, record.cause, record.cause.0)?;
            record.preempted_by.map_or(Ok(()), |by| write!(f, ", for call {by}"))
        }
        CallEvent::ShortData { from, to, text: Some(name), status: Some(status) } => {
            write!(f, "status {status} ({name}) from {from} to {to}")
        }
        CallEvent::TextJoined { from, to, text, parts, .. } => {
            write!(f, "text in {parts} parts from {from} to {to}: {text:?}")
        }
        CallEvent::UserData { protocol: Some(protocol), data, .. } => {
            write!(f, "its protocol is {protocol}, and its data {data}")
        }
        CallEvent::UserData { bits, data, .. } => write!(f, "its {bits} bits are {data}"),
        CallEvent::ShortData { from, to, text: Some(text), .. } => {
            write!(f, "text from {from} to {to}: {text:?}")
        }
        CallEvent::ShortData { from, to, status: Some(status), .. } => {
            write!(f, "status {status} from {from} to {to}")
        }
        CallEvent::ShortData { from, to, .. } => write!(f, "short data from {from} to {to}"),
        CallEvent::ShortDataFailed { from, to, status } => {
            write!(f, "short data from {from} to {to} failed with status {status:#04x}")
        }
        other => write!(f, "{other:?}"),
    }
}

fn decision_line(f: &mut fmt::Formatter<'_>, decision: &Explanation) -> fmt::Result {
    let Explanation { call, requested, applied, .. } = decision;
    let places = decision.places.iter().map(place).collect::<Vec<_>>().join(" and ");
    write!(f, "call {call}, priority {applied} (asked for {requested}), ")?;
    match decision.plan {
        Plan::Grant => write!(f, "gets {places}, which is free")?,
        Plan::Preempt if decision.warning => write!(f, "will pre-empt {places} after a warning")?,
        Plan::Preempt => write!(f, "pre-empts {places}")?,
        _ => write!(f, "is queued")?,
    }
    decision.candidates.iter().try_for_each(|other| {
        write!(
            f,
            "; call {} (priority {}, CRV {}) {}",
            other.call,
            other.priority,
            other.crv,
            other.verdict.reason()
        )
    })
}
