//! The scheduler of a whole cell, which hands everything to the channel concerned.

use clearway_air::sap::{
    Allocation, Broadcast, Delivery, Incoming, Indication, Message, Outcome, Request, Transmission, Urgency,
};
use clearway_air::{Channel, DownlinkSlot, SlotTime, UplinkSlot};

use crate::broadcast::{Broadcaster, CellParameters};
use crate::channel::PhysicalChannel;
use crate::output::Output;

#[derive(Debug)]
pub struct Mac {
    channels: Vec<PhysicalChannel>,
    broadcaster: Broadcaster,
    output: Output,
    /// The latest downlink slot that has been built.
    now: SlotTime,
}

impl Mac {
    pub fn new(cell: CellParameters) -> Self {
        let channels = (0..4 * cell.carriers.len().max(1)).map(Channel::from_index);
        Self {
            channels: channels.map(PhysicalChannel::new).collect(),
            broadcaster: Broadcaster { cell, layer3: Broadcast::default(), crowded: false },
            output: Output::new(),
            now: SlotTime::default(),
        }
    }

    /// Takes every slot that the MAC asked to have read, also an empty one: silence tells it that a
    /// talker has stopped or a fragment is lost.
    pub fn handle_uplink(&mut self, slot: &UplinkSlot) {
        let channel = Channel { carrier: slot.carrier, slot: slot.time.timeslot() };
        if let Some(channel) = self.channels.get_mut(channel.index()) {
            channel.receive(slot, &mut self.output);
        }
        self.broadcaster.crowded = self.channels[Channel::MCCH.index()].is_crowded();
    }

    /// Queues a TM-SDU. For one that is to be acknowledged, the report gives the uplink slot in
    /// which the acknowledgement is due.
    pub fn submit(&mut self, mut transmission: Transmission) {
        let message = &mut transmission.message;
        let Some(channel) = self.channels.get(message.channel.index()) else {
            return self.output.report(message, Outcome::Failed, self.now);
        };
        if !channel.is_assigned() && matches!(message.delivery, Delivery::Acknowledged { .. }) {
            message.channel = Channel::MCCH;
        }
        self.channels[message.channel.index()].submit(transmission, &self.broadcaster, &mut self.output);
    }

    /// Carries out a request. The message of [`Request::Send`] goes through the LLC; for an urgent one
    /// the MAC gives back whatever holds its link (22.3.2.3 a).
    pub fn handle_request(&mut self, request: &Request) {
        let Self { channels, output, now, .. } = self;
        if let Request::Send(message) = request
            && let Some(channel) = talks_on(message).and_then(|channel| channels.get_mut(channel.index()))
        {
            channel.expect_talker(message.to);
        }
        match *request {
            Request::Send(Message { to, urgency, delivery: Delivery::Acknowledged { .. }, .. })
                if urgency <= Urgency::Call =>
            {
                channels.iter_mut().skip(1).for_each(|channel| channel.make_way(to, *now, output));
            }
            Request::Withdraw(withdrawal) => {
                channels.iter_mut().for_each(|channel| channel.withdraw(withdrawal, *now, output));
            }
            Request::Assign(channel, assignment) => {
                if let Some(channel) = channels.get_mut(channel.index()) {
                    channel.assign(assignment, *now, output);
                }
            }
            Request::Relay(channel, marker, data) => {
                if let Some(channel) = channels.get_mut(channel.index()) {
                    channel.relay(marker, data);
                }
            }
            Request::Broadcast(broadcast) => self.broadcaster.layer3 = broadcast,
            _ => {}
        }
    }

    /// A slot may have been built and not sent. Fragments have no numbers, so a handset would not
    /// notice that one is missing: the messages under way start again.
    pub fn handle_lost_slot(&mut self) {
        self.channels.iter_mut().for_each(|channel| channel.restart_fragments(&mut self.output));
    }

    /// As [`Self::handle_lost_slot`], for slots that are known. A repeated message, such as D-RELEASE,
    /// gets another repeat for each copy that was in one of them.
    pub fn handle_lost_slots(&mut self, slots: std::ops::Range<SlotTime>) {
        self.handle_lost_slot();
        for channel in &mut self.channels {
            channel.replace_lost(&slots, &mut self.output);
        }
    }

    /// Holds speech back for up to this many frames after a gap, to even out a link's jitter.
    pub fn set_jitter_buffer(&mut self, frames: u8) {
        self.channels.iter_mut().for_each(|channel| channel.set_jitter_buffer(frames));
    }

    /// A message for the LLC to send in that slot, if the channel has changed hands and the bursts on
    /// its uplink may still be the old talker's. It is empty: what counts is the address on the new
    /// talker's stolen acknowledgement. Until that comes, or the uplink falls silent, nothing is relayed.
    pub fn challenge(&self, time: SlotTime, carrier: u8) -> Option<Message> {
        let channel = Channel { carrier, slot: time.timeslot() };
        self.channels.get(channel.index())?.challenge()
    }

    /// Builds one slot. `time` must rise, but may skip.
    ///
    /// # Panics
    /// If the cell has no such carrier.
    pub fn downlink(&mut self, time: SlotTime, carrier: u8) -> DownlinkSlot {
        self.now = time;
        let channel = Channel { carrier, slot: time.timeslot() };
        self.channels[channel.index()].transmit(time, &self.broadcaster, &mut self.output)
    }

    /// Whether that timeslot is unallocated on every carrier. Nothing that happens before the next slot
    /// of the control channel can then reach it, so it may be built early.
    pub fn is_unallocated(&self, time: SlotTime) -> bool {
        !self
            .channels
            .iter()
            .skip(usize::from(time.timeslot() - 1))
            .step_by(4)
            .any(PhysicalChannel::is_in_use)
    }

    /// Whether a TM-SDU of this length would leave `channel` whole in its next full block.
    pub fn has_room(&self, channel: Channel, sdu_bits: usize) -> bool {
        channel == Channel::MCCH && self.channels[channel.index()].has_room(sdu_bits)
    }

    /// The `sdu` of an [`Indication::Received`] still has its LLC header.
    pub fn poll(&mut self) -> Option<Indication> {
        let indication = self.output.pop()?;
        // A handset that is on the control channel must not wait behind a text that was begun elsewhere.
        if let Indication::Received(Incoming { from, channel: Channel::MCCH, .. }) = indication {
            for channel in self.channels.iter_mut().skip(1) {
                channel.make_way(from, self.now, &mut self.output);
            }
        }
        Some(indication)
    }

    /// Messages and indications lost to full queues.
    pub fn dropped(&self) -> u64 {
        self.output.dropped
    }
}

/// The channel on which `message` lets its addressee start talking.
fn talks_on(message: &Message) -> Option<Channel> {
    match message.allocation {
        Some(Allocation::Traffic { channel, linearize, .. }) => {
            (linearize || message.permits_traffic).then_some(channel)
        }
        Some(Allocation::Quit) => None,
        None => message.permits_traffic.then_some(message.channel),
    }
}
