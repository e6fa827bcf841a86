//! The service access point between layer 3 and a cell's layer 2 (MAC and LLC).
//!
//! Everything here has a fixed size, so that it crosses a ring without allocation, and can be
//! serialized, so that it crosses the link to a remote site.

use serde::{Deserialize, Serialize};

use crate::{Block, BurstQuality, CallId, Channel, Sdu, SlotTime, Ssi, Traffic, TrafficKind, UsageMarker};

/// A layer 2 address.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Address {
    Ssi(Ssi),
    /// The home identity of a migrating handset, which is not unique here (23.4.1.2.5).
    Ussi(Ssi),
}

impl Address {
    pub fn ssi(self) -> Ssi {
        let (Self::Ssi(ssi) | Self::Ussi(ssi)) = self;
        ssi
    }
}

impl From<Ssi> for Address {
    fn from(ssi: Ssi) -> Self {
        Self::Ssi(ssi)
    }
}

/// From layer 3 to layer 2.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Request {
    Send(Message),
    /// Takes back messages that have become untrue.
    Withdraw(Withdrawal),
    /// Sets what a traffic channel is used for; `None` frees it once its messages have left.
    Assign(Channel, Option<Assignment>),
    /// Speech or data for the downlink. It is dropped unless the channel still has that marker.
    Relay(Channel, UsageMarker, UserData),
    Broadcast(Broadcast),
}

/// From layer 2 to layer 3.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Indication {
    Received(Incoming),
    /// What became of the message that had this [`Message::handle`], and in which slot.
    Report(Handle, Outcome, SlotTime),
    /// A slot from the talker, under the marker that the uplink had at the time.
    Traffic(Channel, UsageMarker, UserData),
    /// The talker who lost this channel's uplink has been seen to stop.
    Quiet(Channel),
}

/// A TL-SDU from a handset.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Incoming {
    pub from: Address,
    pub channel: Channel,
    /// The uplink slot that completed it.
    pub time: SlotTime,
    pub quality: BurstQuality,
    pub sdu: Sdu,
}

/// A TL-SDU for a handset or a group.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Message {
    pub to: Address,
    pub channel: Channel,
    pub sdu: Sdu,
    pub delivery: Delivery,
    pub urgency: Urgency,
    pub allocation: Option<Allocation>,
    /// It tells the handset to start talking, which a grant in the same slot would put off (23.8.2.2).
    pub permits_traffic: bool,
    /// Asks for an [`Indication::Report`].
    pub handle: Option<Handle>,
    /// Lets a [`Withdrawal`] find it.
    pub call: Option<CallId>,
}

impl Message {
    /// To be sent once, unacknowledged.
    pub fn new(to: impl Into<Address>, channel: Channel, sdu: Sdu) -> Self {
        Self {
            to: to.into(),
            channel,
            sdu,
            delivery: Delivery::Unacknowledged { repeats: 0 },
            urgency: Urgency::Normal,
            allocation: None,
            permits_traffic: false,
            handle: None,
            call: None,
        }
    }

    /// Whether it offers a call's channel just once. It also says who talks, so it is stale once that changes.
    pub fn is_reminder(&self) -> bool {
        self.delivery == Delivery::Unacknowledged { repeats: 0 }
            && matches!(self.allocation, Some(Allocation::Traffic { .. }))
    }

    /// To be sent until it is acknowledged.
    pub fn acknowledged(to: impl Into<Address>, channel: Channel, sdu: Sdu) -> Self {
        Self { delivery: Delivery::Acknowledged { elsewhere: None }, ..Self::new(to, channel, sdu) }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Delivery {
    /// BL-DATA. Every other try goes on `elsewhere`, where the handset may be instead (annex D).
    Acknowledged { elsewhere: Option<Channel> },
    /// BL-UDATA. The repeats follow a frame apart, and never displace speech.
    Unacknowledged { repeats: u8 },
}

/// In order of precedence on a channel.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Urgency {
    /// Pre-emption and emergencies. Steals from speech.
    Preemptive,
    /// Call control. Steals from speech.
    Call,
    /// Follows the speech that is queued for the channel, so that the end of an over is heard.
    AfterSpeech,
    /// Waits for frame 18 or a pause in the speech.
    Normal,
    /// As `Normal`, and yields to everything else.
    Background,
}

/// Moves the addressed handsets.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Allocation {
    /// `linearize` leaves the first uplink slot free for it; only for one who is about to talk.
    Traffic { channel: Channel, marker: UsageMarker, linearize: bool },
    /// Back to the main control channel.
    Quit,
}

/// Chosen by layer 3 to match a report with its message.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Handle(pub u32);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Outcome {
    /// An unacknowledged message has been on the air once.
    Sent,
    Acknowledged,
    /// Not acknowledged after all tries, withdrawn, or refused by a full queue.
    Failed,
}

/// Which of a call's messages to take back.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Withdrawal {
    All(CallId),
    /// Those that have been sent once, those that wait for speech, and reminders.
    Repeats(CallId),
    /// The urgent ones that have been sent once to this address, and those that wait in the MAC to
    /// send it to the call's channel.
    RepeatsTo(CallId, Ssi),
    /// The unacknowledged ones that have been sent once on this channel.
    RepeatsOn(CallId, Channel),
}

/// The state of a traffic channel that a call holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Assignment {
    pub marker: UsageMarker,
    pub kind: TrafficKind,
    /// Whether each direction is in traffic mode; with neither, the call is in hang time.
    pub downlink: bool,
    pub uplink: bool,
}

/// The user plane of one slot.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct UserData {
    pub traffic: Option<Traffic>,
    /// For each half, the MAC-U-SIGNAL block that stole it, as end-to-end encryption does (21.4.5).
    pub signal: [Option<Block>; 2],
}

/// Layer 3's share of the broadcast channels.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Broadcast {
    /// D-MLE-SYNC, 29 bits.
    pub sync: Block,
    /// D-MLE-SYSINFO, 42 bits.
    pub sysinfo: Block,
}

/// Between LLC and MAC (the TMA-SAP): a [`Message`] whose `sdu` has its LLC header.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Transmission {
    pub message: Message,
    /// It holds an LLC acknowledgement, which has a deadline.
    pub acknowledges: bool,
}
