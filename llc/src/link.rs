//! The basic link's procedures (22.3.2.3, 22.3.2.4). An acknowledged message goes through:
//!
//! ```text
//! Ready --its link is free--> WithMac --sent--> Waiting --BL-ACK--> reported as acknowledged
//!   ^                            |                 |
//!   +---------- not sent, T.251, wrong N(R) -------+--> after N.252 resends: reported as failed
//! ```

use std::collections::VecDeque;

use clearway_air::sap::{
    Address, Delivery, Handle, Incoming, Indication, Message, Outcome, Transmission, Urgency, Withdrawal,
};
use clearway_air::{BitReader, Channel, Sdu, SlotTime};

use crate::pdu::{AlDisc, BasicLink, LlcPdu};
use crate::sequence::SendStates;

/// Counted from the uplink slot that was granted for the acknowledgement.
const T251: u64 = 4 * SlotTime::FRAME;
/// Each of a handset's two possible channels gets three tries.
const N252: u8 = 5;
/// The bound of each queue. Acknowledged messages beyond it fail, the least urgent first.
const CAPACITY: usize = 256;
/// Marks the handles under which the MAC reports to us; layer 3 keeps below it.
const OURS: u32 = 1 << 31;
const ADATA_HEADER_BITS: usize = 6;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Ready,
    WithMac(Handle),
    Waiting { until: SlotTime },
}

#[derive(Debug, Clone, Copy)]
struct Outgoing {
    message: Message,
    state: State,
    tries: u8,
}

/// A BL-DATA that is yet to be acknowledged.
#[derive(Debug, Clone, Copy)]
struct Owed {
    to: Address,
    channel: Channel,
    number: bool,
}

#[derive(Debug)]
pub struct Llc {
    /// In order of arrival. Each link has at most one that has been tried.
    outgoing: Vec<Outgoing>,
    owed: VecDeque<Owed>,
    /// Unacknowledged messages, already with their headers.
    unacknowledged: VecDeque<Message>,
    up: VecDeque<Indication>,
    send_states: SendStates,
    serial: u32,
    now: SlotTime,
    dropped: u64,
}

impl Default for Llc {
    fn default() -> Self {
        Self::new()
    }
}

impl Llc {
    pub fn new() -> Self {
        Self {
            outgoing: Vec::with_capacity(CAPACITY + 1),
            owed: VecDeque::with_capacity(CAPACITY),
            unacknowledged: VecDeque::with_capacity(CAPACITY),
            up: VecDeque::with_capacity(2 * CAPACITY),
            send_states: SendStates::new(),
            serial: 0,
            now: SlotTime::default(),
            dropped: 0,
        }
    }

    /// Takes a message from layer 3, whose handles must be below 2^31.
    pub fn send(&mut self, message: Message) {
        if let Delivery::Unacknowledged { .. } = message.delivery {
            return self.send_unacknowledged(LlcPdu::Basic(BasicLink::default()), message);
        }
        self.outgoing.push(Outgoing { message, state: State::Ready, tries: 0 });
        if self.outgoing.len() > CAPACITY {
            let untried = self.outgoing.iter().enumerate().filter(|(_, outgoing)| outgoing.tries == 0);
            let least_urgent = untried.max_by_key(|(_, outgoing)| outgoing.message.urgency);
            self.dropped += 1;
            self.finish(least_urgent.map_or(CAPACITY, |(index, _)| index), Outcome::Failed);
        }
    }

    /// Sends an empty message for the sake of its acknowledgement. Each call repeats it, without waiting
    /// for T.251. It is dropped once its channel is reported as [`Indication::Quiet`].
    pub fn challenge(&mut self, message: Message) {
        match self.outgoing.iter_mut().find(|outgoing| outgoing.message == message) {
            Some(Outgoing { state: State::Waiting { until }, .. }) => *until = SlotTime::default(),
            Some(_) => {}
            None => self.send(message),
        }
    }

    fn send_unacknowledged(&mut self, header: LlcPdu, message: Message) {
        match header.encode(message.sdu.reader()) {
            Ok(sdu) if self.unacknowledged.len() < CAPACITY => {
                self.unacknowledged.push_back(Message { sdu, ..message })
            }
            _ => {
                self.dropped += 1;
                self.report(&message, Outcome::Failed);
            }
        }
    }

    /// The MAC must be given the same withdrawal.
    pub fn withdraw(&mut self, withdrawal: Withdrawal) {
        let unwanted = |message: &Message, tried: bool| match withdrawal {
            Withdrawal::All(call) => message.call == Some(call),
            Withdrawal::Repeats(call) => {
                message.call == Some(call)
                    && (message.urgency == Urgency::AfterSpeech || message.is_reminder())
            }
            Withdrawal::RepeatsTo(call, ssi) => {
                message.call == Some(call)
                    && tried
                    && message.to.ssi() == ssi
                    && message.urgency < Urgency::Normal
            }
            _ => false,
        };
        while let Some(index) = self.outgoing.iter().position(|out| unwanted(&out.message, out.tries > 0)) {
            self.finish(index, Outcome::Failed);
        }
        while let Some(index) = self.unacknowledged.iter().position(|message| unwanted(message, false))
            && let Some(message) = self.unacknowledged.remove(index)
        {
            self.report(&message, Outcome::Failed);
        }
    }

    pub fn handle_indication(&mut self, indication: &Indication) {
        match *indication {
            Indication::Received(incoming) => self.receive(incoming),
            Indication::Report(handle, outcome, time) if handle.0 >= OURS => {
                if let Some(outgoing) =
                    self.outgoing.iter_mut().find(|out| out.state == State::WithMac(handle))
                {
                    let until = if outcome == Outcome::Sent { time + T251 } else { time };
                    outgoing.state = State::Waiting { until };
                }
            }
            Indication::Quiet(channel) => {
                let is_challenge =
                    |out: &Outgoing| out.message.channel == channel && out.message.sdu.is_empty();
                while let Some(index) = self.outgoing.iter().position(is_challenge) {
                    self.finish(index, Outcome::Failed);
                }
                self.deliver(*indication);
            }
            other => self.deliver(other),
        }
    }

    fn receive(&mut self, incoming: Incoming) {
        let Incoming { from, channel, .. } = incoming;
        match LlcPdu::parse(incoming.sdu.reader()) {
            Ok((LlcPdu::Basic(BasicLink { nr, ns, .. }), body)) => {
                if let Some(number) = nr {
                    self.acknowledged(from, number);
                }
                if ns.is_some() && channel == Channel::MCCH {
                    self.follow_to_mcch(from);
                }
                if let Some(number) = ns {
                    self.owed.retain(|owed| owed.to != from);
                    if self.owed.len() < CAPACITY {
                        self.owed.push_back(Owed { to: from, channel, number });
                    }
                }
                if let Some(sdu) = body.to_bits::<329>().ok().filter(|sdu| !sdu.is_empty()) {
                    self.deliver(Indication::Received(Incoming { sdu, ..incoming }));
                }
            }
            Ok((LlcPdu::AlSetup(link), _)) => {
                let refusal = LlcPdu::AlDisc(AlDisc { link, report: AlDisc::NOT_SUPPORTED });
                self.send_unacknowledged(refusal, Message::new(from, channel, Sdu::new()));
            }
            // A bad check sequence gets no acknowledgement (L10).
            _ => {}
        }
    }

    /// The ordinary message that holds the link to `handset` has its next try on the control channel,
    /// where the handset is. On a call's channel each try takes seconds, and all else waits.
    fn follow_to_mcch(&mut self, handset: Address) {
        let Some(index) = self.holder(handset) else { return };
        let Outgoing { message, tries, .. } = &mut self.outgoing[index];
        if message.urgency < Urgency::Normal || message.channel == Channel::MCCH {
            return;
        }
        if *tries % 2 == 1 {
            message.delivery = Delivery::Acknowledged { elsewhere: None };
        } else {
            message.delivery = Delivery::Acknowledged { elsewhere: Some(message.channel) };
            message.channel = Channel::MCCH;
        }
    }

    fn acknowledged(&mut self, from: Address, number: bool) {
        let Some(index) = self.holder(from) else { return };
        if number == self.send_states.get(from) {
            self.finish(index, Outcome::Acknowledged);
        } else if let State::Waiting { until } = &mut self.outgoing[index].state {
            *until = self.now;
        }
    }

    fn finish(&mut self, index: usize, outcome: Outcome) {
        let Outgoing { message, tries, .. } = self.outgoing.remove(index);
        if tries > 0 {
            self.send_states.toggle(message.to);
        }
        self.report(&message, outcome);
    }

    fn report(&mut self, message: &Message, outcome: Outcome) {
        if let Some(handle) = message.handle {
            self.deliver(Indication::Report(handle, outcome, self.now));
        }
    }

    fn deliver(&mut self, indication: Indication) {
        if self.up.len() < 2 * CAPACITY {
            self.up.push_back(indication);
        } else {
            self.dropped += 1;
        }
    }

    /// The next PDU for the MAC. `has_room` says whether a TM-SDU of that length would leave that
    /// channel at once; only then does an acknowledgement take data along (22.3.2.3 d).
    pub fn poll_transmit(
        &mut self,
        now: SlotTime,
        has_room: impl Fn(Channel, usize) -> bool,
    ) -> Option<Transmission> {
        self.now = now;
        self.expire();
        if let Some(Owed { to, channel, number }) = self.owed.pop_front() {
            let rides_along = |&index: &usize| {
                let Outgoing { message, tries, .. } = &self.outgoing[index];
                *tries == 0
                    && message.channel == channel
                    && has_room(channel, ADATA_HEADER_BITS + message.sdu.len())
            };
            let data = self.next_ready(|address| address == to).filter(rides_along);
            if let Some(transmission) = data.and_then(|index| self.transmit(index, Some(number))) {
                return Some(transmission);
            }
            let header = LlcPdu::Basic(BasicLink { nr: Some(number), ..BasicLink::default() });
            let sdu = header.encode(BitReader::new(&[])).ok()?;
            return Some(Transmission { message: Message::new(to, channel, sdu), acknowledges: true });
        }
        while let Some(index) = self.next_ready(|_| true) {
            if let Some(transmission) = self.transmit(index, None) {
                return Some(transmission);
            }
        }
        self.unacknowledged.pop_front().map(|message| Transmission { message, acknowledges: false })
    }

    fn expire(&mut self) {
        let now = self.now;
        let expired = |out: &Outgoing| matches!(out.state, State::Waiting { until } if now > until);
        while let Some(index) = self.outgoing.iter().position(expired) {
            if self.outgoing[index].tries > N252 {
                self.finish(index, Outcome::Failed);
            } else {
                self.outgoing[index].state = State::Ready;
            }
        }
    }

    /// The message that has been tried on this link.
    fn holder(&self, link: Address) -> Option<usize> {
        self.outgoing.iter().position(|out| out.message.to == link && out.tries > 0)
    }

    /// The most urgent message that is ready and can have its link. Between its tries an ordinary
    /// message gives the link up to call control (22.3.2.3 a).
    fn next_ready(&self, wanted: impl Fn(Address) -> bool) -> Option<usize> {
        let can_take = |Message { to, urgency, .. }: &Message| {
            self.holder(*to).map(|index| &self.outgoing[index]).is_none_or(|holder| {
                holder.state == State::Ready
                    && *urgency <= Urgency::Call
                    && holder.message.urgency >= Urgency::Normal
            })
        };
        let ready = self.outgoing.iter().enumerate().filter(|(_, out)| {
            out.state == State::Ready && wanted(out.message.to) && (out.tries > 0 || can_take(&out.message))
        });
        ready.min_by_key(|(_, out)| out.message.urgency).map(|(index, _)| index)
    }

    fn transmit(&mut self, index: usize, nr: Option<bool>) -> Option<Transmission> {
        let Outgoing { mut message, tries, .. } = self.outgoing[index];
        if let Some(displaced) = self.holder(message.to).filter(|&holder| holder != index) {
            self.outgoing[displaced].tries = 0;
            self.send_states.toggle(message.to);
        }
        let header = LlcPdu::Basic(BasicLink { nr, ns: Some(self.send_states.get(message.to)), fcs: false });
        let Ok(sdu) = header.encode(message.sdu.reader()) else {
            self.finish(index, Outcome::Failed);
            return None;
        };
        if let Delivery::Acknowledged { elsewhere } = message.delivery
            && tries % 2 == 1
        {
            message.channel = elsewhere.unwrap_or(Channel::MCCH);
        }
        self.serial = self.serial.wrapping_add(1);
        let handle = Handle(self.serial | OURS);
        (self.outgoing[index].state, self.outgoing[index].tries) = (State::WithMac(handle), tries + 1);
        Some(Transmission {
            message: Message { sdu, handle: Some(handle), ..message },
            acknowledges: nr.is_some(),
        })
    }

    /// The next indication for layer 3.
    pub fn poll(&mut self) -> Option<Indication> {
        self.up.pop_front()
    }

    /// Messages and indications lost to full queues.
    pub fn dropped(&self) -> u64 {
        self.dropped
    }
}

#[cfg(test)]
mod tests {
    use clearway_air::{BurstQuality, Ssi};

    use super::*;

    const HANDSET: Address = Address::Ssi(Ssi(101));
    const TRAFFIC: Channel = Channel { carrier: 0, slot: 2 };

    fn hear(llc: &mut Llc, bits: &str) {
        let (time, quality, sdu) = (SlotTime(0), BurstQuality::default(), bits.parse().unwrap());
        llc.handle_indication(&Indication::Received(Incoming {
            from: HANDSET,
            channel: Channel::MCCH,
            time,
            quality,
            sdu,
        }));
    }

    fn send(llc: &mut Llc, channel: Channel, bits: &str) {
        llc.send(Message {
            handle: Some(Handle(7)),
            ..Message::acknowledged(HANDSET, channel, bits.parse().unwrap())
        });
    }

    /// What goes to the MAC at `now`, which sends it at once.
    fn transmitted(llc: &mut Llc, now: u64, room: bool) -> Vec<(String, Channel)> {
        let mut sent = Vec::new();
        while let Some(Transmission { message, .. }) = llc.poll_transmit(SlotTime(now), |_, _| room) {
            if let Some(handle) = message.handle {
                llc.handle_indication(&Indication::Report(handle, Outcome::Sent, SlotTime(now)));
            }
            sent.push((message.sdu.to_string(), message.channel));
        }
        sent
    }

    #[test]
    fn an_answer_shares_the_acknowledgement_only_if_it_can_leave_at_once() {
        for (room, expected) in [(true, &["000010111"][..]), (false, &["00111", "00010111"])] {
            let mut llc = Llc::new();
            hear(&mut llc, "0001 1 1010");
            send(&mut llc, Channel::MCCH, "111");
            let sent: Vec<_> = transmitted(&mut llc, 0, room).into_iter().map(|(bits, _)| bits).collect();
            assert_eq!(sent, expected);
        }
    }

    #[test]
    fn a_repeated_number_is_delivered_and_acknowledged_again() {
        let mut llc = Llc::new();
        for now in [0, 4] {
            hear(&mut llc, "0001 0 1010");
            assert!(matches!(llc.poll(), Some(Indication::Received(got)) if got.sdu.to_string() == "1010"));
            assert_eq!(transmitted(&mut llc, now, true), [("00110".into(), Channel::MCCH)]);
        }
    }

    #[test]
    fn the_window_is_one_and_a_wrong_number_draws_a_resend() {
        let mut llc = Llc::new();
        send(&mut llc, Channel::MCCH, "11");
        send(&mut llc, Channel::MCCH, "00");
        assert_eq!(transmitted(&mut llc, 0, true), [("0001011".into(), Channel::MCCH)]);
        hear(&mut llc, "0011 1");
        assert_eq!(transmitted(&mut llc, 4, true), [("0001011".into(), Channel::MCCH)]);
        hear(&mut llc, "0011 0");
        assert_eq!(llc.poll(), Some(Indication::Report(Handle(7), Outcome::Acknowledged, SlotTime(4))));
        assert_eq!(transmitted(&mut llc, 8, true), [("0001100".into(), Channel::MCCH)]);
    }

    #[test]
    fn unanswered_tries_alternate_between_the_channels_and_then_fail() {
        let mut llc = Llc::new();
        send(&mut llc, TRAFFIC, "1");
        let channels: Vec<_> =
            (0..200).flat_map(|now| transmitted(&mut llc, now, true)).map(|(_, on)| on).collect();
        assert_eq!(channels, [TRAFFIC, Channel::MCCH].repeat(3));
        assert!(matches!(llc.poll(), Some(Indication::Report(Handle(7), Outcome::Failed, _))));
    }

    #[test]
    fn a_page_takes_the_link_from_a_text_between_its_tries() {
        let mut llc = Llc::new();
        send(&mut llc, TRAFFIC, "11");
        assert_eq!(transmitted(&mut llc, 0, true), [("0001011".into(), TRAFFIC)]);
        let page = Message::acknowledged(HANDSET, TRAFFIC, "00".parse().unwrap());
        llc.send(Message { urgency: Urgency::Preemptive, ..page });
        assert_eq!(transmitted(&mut llc, T251, true), []);
        assert_eq!(transmitted(&mut llc, T251 + 1, true), [("0001100".into(), TRAFFIC)]);
        hear(&mut llc, "0011 1");
        assert_eq!(transmitted(&mut llc, T251 + 5, true), [("0001011".into(), TRAFFIC)]);
    }

    #[test]
    fn an_advanced_link_is_refused() {
        let mut llc = Llc::new();
        hear(&mut llc, "1000 1 10 0000000000");
        assert_eq!(transmitted(&mut llc, 0, true), [("1111110011".into(), Channel::MCCH)]);
    }
}
