//! One timeslot of one carrier.
//!
//! ```text
//!  the MCCH: common control, for ever
//!
//!  any other:  unallocated --assign--> hang time <--assign--> traffic
//!                   ^                      |                     |
//!                   +--queue empty-- closing <---assign(None)----+
//! ```
//! `queue` holds the messages and `packing` puts them into blocks. `grants` books the uplink, `contention` opens the
//! rest to random access, and `uplink` reads it. `traffic` relays speech and watches a talker stop.

mod contention;
mod grants;
mod packing;
mod queue;
mod traffic;
mod uplink;

use clearway_air::sap::{
    Address, Assignment, Delivery, Message, Transmission, Urgency, UserData, Withdrawal,
};
use clearway_air::{Channel, DownlinkSlot, LogicalChannel, Payload, SlotTime, UplinkMode, UsageMarker};

use self::contention::Contention;
use self::grants::{Grants, Listen};
use self::packing::{Packer, null_half};
use self::queue::Queue;
use self::traffic::{Guard, SignalDelay, SpeechBuffer};
use self::uplink::Reassembly;
use crate::broadcast::Broadcaster;
use crate::output::Output;
use crate::pdu::{AccessAssign, AccessField, AccessRights};

/// A handset that missed the end of an over reads the downlink as traffic for N.212 more frames.
const MODE_IN_DOUBT: u64 = 4 * SlotTime::FRAME;
/// A slot that was in use shows no SYNC for this long, or a lingering handset misses its AACH (9.5.1b).
const RECENTLY_USED: u64 = 3 * SlotTime::MULTIFRAME;

#[derive(Debug)]
pub(crate) struct PhysicalChannel {
    id: Channel,
    assignment: Option<Assignment>,
    queue: Queue,
    grants: Grants,
    reassembly: Reassembly,
    speech: SpeechBuffer,
    signal_delay: SignalDelay,
    guard: Option<Guard>,
    /// The last slots in which the downlink was in traffic mode, and was in use at all.
    last_traffic: Option<SlotTime>,
    last_used: Option<SlotTime>,
    sysinfo_turn: bool,
    contention: Contention,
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
            speech: SpeechBuffer::new(),
            signal_delay: SignalDelay::default(),
            guard: None,
            last_traffic: None,
            last_used: None,
            sysinfo_turn: false,
            contention: Contention::default(),
        }
    }

    pub fn is_assigned(&self) -> bool {
        self.assignment.is_some()
    }

    pub fn is_in_use(&self) -> bool {
        self.id == Channel::MCCH || self.is_assigned() || self.guard.is_some() || !self.queue.is_empty()
    }

    pub fn is_crowded(&self) -> bool {
        self.contention.is_crowded()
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
        let allocation =
            transmission.message.allocation.map(|to| broadcaster.allocation(to, self.id.carrier));
        self.queue.submit(transmission, allocation.is_some_and(|element| element.extended.is_some()), output);
    }

    pub fn make_way(&mut self, to: Address, now: SlotTime, output: &mut Output) {
        self.queue.make_way(to, now, output);
    }

    pub fn restart_fragments(&mut self, output: &mut Output) {
        self.queue.restart_fragments(output);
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
        }
        let (aach, payload, uplink) = if self.is_in_use() {
            self.last_used = Some(time);
            // Queued speech keeps the downlink in traffic mode, so that the end of an over is heard. So
            // does the message that ends the over, if others are ahead of it.
            let lingers = !self.speech.is_empty() || self.queue.holds_back_end_of_over();
            let downlink_traffic = self.assignment.is_some_and(|a| a.downlink) || lingers;
            let payload = self.payload(time, downlink_traffic, broadcaster, output);
            let (aach, uplink) = self.access_assign(time, downlink_traffic);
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

    fn payload(
        &mut self,
        time: SlotTime,
        traffic: bool,
        broadcaster: &Broadcaster,
        output: &mut Output,
    ) -> Payload {
        let is_mcch = self.id == Channel::MCCH;
        if traffic {
            self.last_traffic = Some(time);
        }
        let mut packer = Packer {
            time,
            uplink_is_busy: self.uplink_is_busy(),
            starting: self.queue.starting_talker(time).filter(|_| self.uplink_is_busy()),
            reassigned: self.is_assigned(),
            define: self.contention.access_define(time).filter(|_| is_mcch),
            queue: &mut self.queue,
            grants: &mut self.grants,
            reassembly: &self.reassembly,
            broadcaster,
            output,
        };
        if !is_mcch && !time.is_control_frame() {
            let in_doubt = self.last_traffic.is_some_and(|last| time.since(last) <= MODE_IN_DOUBT);
            if !in_doubt && packer.needs_full_block() {
                return Payload::Full(packer.full());
            }
            let more_speech = !self.speech.is_empty();
            return packer.stolen(self.speech.pop(), more_speech, traffic);
        }
        if time.has_bsch() {
            return Payload::Sync(broadcaster.sync(time), packer.half());
        }
        if !time.has_bnch() && !packer.fits_in_half() {
            return Payload::Full(packer.full());
        }
        self.sysinfo_turn ^= true;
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
    fn access_assign(&mut self, time: SlotTime, downlink_traffic: bool) -> (AccessAssign, UplinkMode) {
        let control =
            if self.grants.is_full_slot(time) { UplinkMode::FullSlot } else { UplinkMode::Subslots };
        if self.id == Channel::MCCH {
            return (AccessAssign::common(self.access_fields(time, self.contention.fields(time))), control);
        }
        if time.is_control_frame() {
            // While someone talks this is a listener's only uplink, so its access frame is short (M11).
            let open = self.assignment.map_or(AccessField::RESERVED, |_| AccessField::frame(2));
            let fields = self.access_fields(time, [open; 2]);
            let aach = match self.assignment {
                Some(assignment) if fields == [open; 2] => {
                    AccessAssign::frame_18_marker(assignment.marker, open)
                }
                _ => AccessAssign::frame_18(AccessRights::Assigned, fields),
            };
            return (aach, control);
        }

        let downlink =
            self.assignment.filter(|_| downlink_traffic).map_or(UsageMarker::ASSIGNED_CONTROL, |a| a.marker);
        let talker = self.assignment.filter(|assignment| assignment.uplink);
        let closed = !self.is_assigned() || self.guard.is_some() || self.grants.owners(time) != [None; 2];
        let aach = match talker {
            Some(talker) => AccessAssign::traffic(downlink, talker.marker),
            None if closed => AccessAssign::assigned(downlink, AccessField::RESERVED),
            None => AccessAssign::assigned(downlink, AccessField::frame(4)),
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
