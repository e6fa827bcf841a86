//! One timeslot of one carrier.
//!
//! ```text
//!  the MCCH: common control, for ever
//!
//!  any other:  unallocated --assign--> hang time <--assign--> traffic
//!                   ^                      |                     |
//!                   +--queue empty-- closing <---assign(None)----+
//! ```
//! `queue` holds the messages and `packing` puts them into blocks. `grants` books the uplink, `access` opens
//! the rest to random access, and `uplink` reads it. `traffic` relays speech, and `guard` watches a talker stop.

mod access;
mod grants;
mod guard;
mod packing;
mod queue;
mod traffic;
mod uplink;

use clearway_air::sap::{
    Address, Assignment, Delivery, Message, Transmission, Urgency, UserData, Withdrawal,
};
use clearway_air::{Channel, DownlinkSlot, LogicalChannel, Payload, Sdu, SlotTime, UplinkMode, UsageMarker};

pub(crate) use self::access::Code;
use self::access::{AssignedAccess, CommonAccess, Defines, Downlink};
use self::grants::{Grants, Kept, Listen};
use self::guard::Guard;
use self::packing::{Packer, null_half};
use self::queue::Queue;
use self::traffic::{SignalDelay, SpeechBuffer};
use self::uplink::Reassembly;
use crate::broadcast::Broadcaster;
use crate::output::Output;
use crate::pdu::{AccessAssign, AccessField, AccessRights};

/// A handset that missed the end of an over reads the downlink as traffic for N.212 more frames.
const MODE_IN_DOUBT: u64 = 4 * SlotTime::FRAME;
/// A slot that was in use shows no SYNC for this long, or a lingering handset misses its AACH (9.5.1b).
const RECENTLY_USED: u64 = 3 * SlotTime::MULTIFRAME;
/// A grant this far ahead is a sign of load, and keeps out of the lanes even before they are open.
const LONG_DELAY: u64 = 3 * SlotTime::FRAME;

#[derive(Debug)]
pub(crate) struct PhysicalChannel {
    id: Channel,
    assignment: Option<Assignment>,
    queue: Queue,
    grants: Grants,
    reassembly: Reassembly,
    stolen_reassembly: Reassembly,
    speech: SpeechBuffer,
    signal_delay: SignalDelay,
    guard: Option<Guard>,
    /// The last slots in which the downlink was in traffic mode, and was in use at all.
    last_traffic: Option<SlotTime>,
    last_used: Option<SlotTime>,
    sysinfo_turn: bool,
    /// The first is used on the control channel, and the second on any other.
    common_access: CommonAccess,
    assigned_access: AssignedAccess,
    /// Whether the control channel's last definition of access code A was the one for a crowd.
    crowd_announced: bool,
}

impl PhysicalChannel {
    pub fn new(id: Channel) -> Self {
        let (messages, fragmenting_handsets) = if id == Channel::MCCH { (256, 32) } else { (32, 4) };
        Self {
            id,
            assignment: None,
            queue: Queue::new(messages),
            grants: Grants::new(),
            reassembly: Reassembly::new(fragmenting_handsets),
            stolen_reassembly: Reassembly::new(1),
            speech: SpeechBuffer::new(),
            signal_delay: SignalDelay::default(),
            guard: None,
            last_traffic: None,
            last_used: None,
            sysinfo_turn: false,
            common_access: CommonAccess::default(),
            assigned_access: AssignedAccess::default(),
            crowd_announced: false,
        }
    }

    pub fn is_assigned(&self) -> bool {
        self.assignment.is_some()
    }

    pub fn is_in_use(&self) -> bool {
        self.id == Channel::MCCH || self.is_assigned() || self.guard.is_some() || !self.queue.is_empty()
    }

    pub fn is_crowded(&self) -> bool {
        self.common_access.is_crowded()
    }

    pub fn has_room(&self, sdu_bits: usize) -> bool {
        self.queue.has_room(sdu_bits)
    }

    pub fn set_jitter_buffer(&mut self, frames: u8) {
        self.speech.depth = frames;
    }

    pub fn submit(&mut self, transmission: Transmission, broadcaster: &Broadcaster, output: &mut Output) {
        // Under speech a long message takes many seconds, and the answer to a pre-emptive page would wait
        // for it. Its subslot makes the handset send that message again afterwards (23.4.2.1.2 c).
        let Message { to, urgency, delivery, .. } = transmission.message;
        if urgency == Urgency::Preemptive
            && matches!(delivery, Delivery::Acknowledged { .. })
            && self.uplink_is_busy()
            && self.reassembly.take(to).is_some()
        {
            self.queue.take_empty_answer(to);
        }
        let allocation = transmission.message.allocation.map(|to| broadcaster.allocation(to, self.id));
        self.queue.submit(transmission, allocation.is_some_and(|element| element.extended.is_some()), output);
    }

    /// Notes who is being told to talk here.
    pub fn expect_talker(&mut self, talker: Address) {
        if let Some(guard) = &mut self.guard {
            guard.next_talker = Some(talker);
        }
    }

    /// An empty message whose acknowledgement would show whose bursts the uplink holds.
    pub fn challenge(&self) -> Option<Message> {
        let talker = self.guard?.to_challenge()?;
        self.assignment.filter(|assignment| assignment.uplink)?;
        Some(Message {
            delivery: Delivery::Acknowledged { elsewhere: Some(self.id) },
            urgency: Urgency::Preemptive,
            permits_traffic: true,
            ..Message::new(talker, self.id, Sdu::new())
        })
    }

    pub fn make_way(&mut self, to: Address, now: SlotTime, output: &mut Output) {
        self.queue.make_way(to, now, output);
    }

    pub fn restart_fragments(&mut self, output: &mut Output) {
        self.queue.restart_fragments(output);
    }

    pub fn replace_lost(&mut self, slots: &std::ops::Range<SlotTime>, output: &mut Output) {
        self.queue.replace_lost(slots, output);
    }

    pub fn withdraw(&mut self, withdrawal: Withdrawal, now: SlotTime, output: &mut Output) {
        self.queue.withdraw(withdrawal, now, output);
    }

    pub fn assign(&mut self, assignment: Option<Assignment>, now: SlotTime, output: &mut Output) {
        if self.id == Channel::MCCH {
            return;
        }
        let marker = |assignment: Option<Assignment>| assignment.map(|a| a.marker);
        let same_call = marker(assignment) == marker(self.assignment);
        let still_talking = same_call && assignment.is_some_and(|new| new.uplink);
        if let Some(old) = self.assignment.filter(|old| old.uplink && !still_talking) {
            (self.guard, self.signal_delay) = (Some(Guard::new(old)), SignalDelay::default());
        }
        if !same_call {
            self.speech.clear();
            self.queue.drop_acknowledged(now, output);
        }
        self.assignment = assignment;
    }

    pub fn relay(&mut self, marker: UsageMarker, data: UserData) {
        let Some(Assignment { kind, .. }) = self.assignment.filter(|assignment| assignment.marker == marker)
        else {
            return;
        };
        // It may have come from another machine, and the PHY takes its lengths on trust.
        let fits =
            data.traffic.is_none_or(|traffic| traffic.kind == kind && traffic.bits.len() == kind.bits());
        if fits && data.signal.iter().flatten().all(|block| block.len() == LogicalChannel::Stch.bits()) {
            self.speech.push(data);
        }
    }

    pub fn transmit(
        &mut self,
        time: SlotTime,
        broadcaster: &Broadcaster,
        output: &mut Output,
    ) -> DownlinkSlot {
        self.queue.expire(time, output);
        if let Some(guard) = &mut self.guard {
            guard.start(time);
            if !self.assignment.is_some_and(|assignment| assignment.uplink) {
                self.queue.drop_permissions(time, output);
            }
        }
        let (aach, payload, uplink) = if self.is_in_use() {
            self.last_used = Some(time);
            // Queued speech keeps the downlink in traffic mode, so that the end of an over is heard. So
            // does the message that ends the over, if others are ahead of it.
            let lingers = !self.speech.is_empty() || self.queue.holds_back_end_of_over();
            let downlink_traffic = self.assignment.is_some_and(|a| a.downlink) || lingers;
            let downlink = self.note_downlink(time, downlink_traffic);
            let payload = self.payload(time, downlink, broadcaster, output);
            let (aach, uplink) = self.access_assign(time, downlink);
            let access = aach.access(time.is_control_frame());
            self.grants.set_codes(time, access.map_or([None; 2], |(_, fields)| fields.map(Code::of)));
            (aach, payload, uplink)
        } else {
            self.unallocated(time, broadcaster)
        };
        DownlinkSlot { time, carrier: self.id.carrier, aach: aach.to_bits(), payload, uplink }
    }

    fn unallocated(
        &mut self,
        time: SlotTime,
        broadcaster: &Broadcaster,
    ) -> (AccessAssign, Payload, UplinkMode) {
        self.sysinfo_turn ^= true;
        let sysinfo = broadcaster.sysinfo(time, self.sysinfo_turn);
        let recently_used = self.last_used.is_some_and(|last| time.since(last) < RECENTLY_USED);
        let payload = match time.has_bnch() || (recently_used && !time.has_bsch()) {
            true => Payload::Halves(null_half(false), sysinfo),
            false => Payload::Sync(broadcaster.sync(time), sysinfo),
        };
        let aach = match time.is_control_frame() {
            true => AccessAssign::common(self.access_fields(time, [AccessField::RESERVED; 2])),
            false => AccessAssign::UNALLOCATED,
        };
        (aach, payload, UplinkMode::Off)
    }

    /// Whether the uplink of frames 1 to 17 is a talker's, or may still be.
    fn uplink_is_busy(&self) -> bool {
        self.guard.is_some() || self.assignment.is_some_and(|assignment| assignment.uplink)
    }

    fn note_downlink(&mut self, time: SlotTime, traffic: bool) -> Downlink {
        if traffic {
            self.last_traffic = Some(time);
            Downlink::Traffic
        } else if self.last_traffic.is_some_and(|last| time.since(last) <= MODE_IN_DOUBT) {
            Downlink::Changed
        } else {
            Downlink::Signalling
        }
    }

    /// The uplink slots that the grants made in slot `now` must leave to emergencies.
    fn kept(&self, now: SlotTime) -> Kept {
        if self.id == Channel::MCCH {
            Kept::LanesFrom(if self.common_access.has_lanes(now) { now } else { now + LONG_DELAY })
        } else {
            self.assigned_access
                .retry_under_speech()
                .filter(|_| self.uplink_is_busy())
                .map_or(Kept::Nothing, Kept::Slot)
        }
    }

    fn defines(&self, time: SlotTime, downlink: Downlink) -> Defines {
        if self.id == Channel::MCCH {
            self.common_access.defines(time)
        } else if self.is_assigned() {
            self.assigned_access.defines(time, downlink, !self.queue.is_empty())
        } else {
            Defines::default()
        }
    }

    fn payload(
        &mut self,
        time: SlotTime,
        downlink: Downlink,
        broadcaster: &Broadcaster,
        output: &mut Output,
    ) -> Payload {
        let is_mcch = self.id == Channel::MCCH;
        // A full control channel has no room to spare for SYSINFO, just when its access code has changed.
        let announces = is_mcch && self.crowd_announced != broadcaster.crowded && !self.queue.has_urgent();
        let mut packer = Packer {
            time,
            uplink_is_busy: self.uplink_is_busy(),
            starting: self.queue.starting_talker(time).filter(|_| self.uplink_is_busy()),
            reassigned: self.is_assigned(),
            defines: self.defines(time, downlink),
            defines_are_pressing: is_mcch || self.assigned_access.is_retry_due(time, downlink),
            kept: self.kept(time),
            queue: &mut self.queue,
            grants: &mut self.grants,
            reassembly: &self.reassembly,
            broadcaster,
            output,
        };
        if !is_mcch && !time.is_control_frame() {
            if downlink == Downlink::Signalling && packer.needs_full_block() {
                return Payload::Full(packer.full());
            }
            let more_speech = !self.speech.is_empty();
            return packer.stolen(self.speech.pop(), more_speech, downlink == Downlink::Traffic);
        }
        if time.has_bsch() {
            return Payload::Sync(broadcaster.sync(time), packer.half());
        }
        if !time.has_bnch() && !announces && !packer.fits_in_half() {
            return Payload::Full(packer.full());
        }
        self.sysinfo_turn = !self.sysinfo_turn && !announces;
        if !self.sysinfo_turn {
            self.crowd_announced = broadcaster.crowded;
        }
        Payload::Halves(packer.half(), broadcaster.sysinfo(time, self.sysinfo_turn))
    }

    /// Each subslot's field: `open` unless it is granted or is a linearization opportunity.
    fn access_fields(&self, time: SlotTime, open: [AccessField; 2]) -> [AccessField; 2] {
        let owners = self.grants.owners(time);
        let [first, second] =
            [0, 1].map(|subslot| owners[subslot].map_or(open[subslot], |_| AccessField::RESERVED));
        [if time.has_bsch() { AccessField::CLCH } else { first }, second]
    }

    /// The AACH, and how to read the uplink slot that it describes. Grants must have been made.
    fn access_assign(&mut self, time: SlotTime, downlink: Downlink) -> (AccessAssign, UplinkMode) {
        let control =
            if self.grants.is_full_slot(time) { UplinkMode::FullSlot } else { UplinkMode::Subslots };
        let free = self.grants.free(time);
        if self.id == Channel::MCCH {
            let open = self.common_access.fields(time, free[0]);
            if self.grants.latest() >= time + LONG_DELAY {
                self.common_access.alert(time);
            }
            return (AccessAssign::common(self.access_fields(time, open)), control);
        }
        if time.is_control_frame() {
            let open = match self.assignment {
                Some(_) => self.assigned_access.frame_18_fields(time, downlink, free),
                None => [AccessField::RESERVED; 2],
            };
            let [first, second] = self.access_fields(time, open);
            let aach = match self.assignment {
                Some(assignment) if first == second && first.is_open() => {
                    AccessAssign::frame_18_marker(assignment.marker, first)
                }
                _ => AccessAssign::frame_18(AccessRights::Assigned, [first, second]),
            };
            return (aach, control);
        }

        let traffic = self.assignment.filter(|_| downlink == Downlink::Traffic);
        let marker = traffic.map_or(UsageMarker::ASSIGNED_CONTROL, |assignment| assignment.marker);
        let talker = self.assignment.filter(|assignment| assignment.uplink);
        let closed = !self.is_assigned() || self.guard.is_some() || free != [true; 2];
        let aach = match talker {
            Some(talker) => AccessAssign::traffic(marker, talker.marker),
            None if closed => AccessAssign::assigned(marker, AccessField::RESERVED),
            None => AccessAssign::assigned(marker, self.assigned_access.field(time, downlink)),
        };
        let (listen, mode) = match (&self.guard, talker) {
            (Some(guard), _) => (Listen::Guard, UplinkMode::Traffic(guard.kind(time, talker))),
            (None, Some(talker)) => (Listen::Talker(talker.marker), UplinkMode::Traffic(talker.kind)),
            (None, None) => (Listen::Control, control),
        };
        self.grants.set_listen(time, listen);
        (aach, mode)
    }
}
