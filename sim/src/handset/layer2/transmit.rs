//! What goes into an uplink slot: reserved access (23.5.2), fragments (23.4.2.1.2), traffic and stealing (23.8.4.1).

use std::collections::VecDeque;

use clearway_air::{BitReader, Block, LogicalChannel, Payload, SlotTime, Subslot, Traffic, UplinkBurst};
use clearway_mac::pdu::{BlockBuilder, Capacity, Length, MacFrag, Reservation, SlotGrant, UplinkPdu};

use super::link::{EMERGENCY, Fate, Stealing, Unit};
use super::{Layer2, Notice};
use crate::handset::journal::Journal;

/// T.202 and T.206, in downlink signalling frames.
const FRAGMENT_WAIT: u8 = 9;
const GRANT_WAIT: u8 = 18;
/// N.214.
const STEALING_REPEATS: u8 = 4;
/// TM-SDU bits (tables 21.43 to 21.51).
const ACCESS_BITS: usize = 62;
const ACCESS_BITS_WITH_LENGTH: usize = 56;
const END_HU_BITS: usize = 85;
const DATA_BITS: usize = 231;
const FRAG_BITS: usize = 264;
const END_BITS: usize = 258;
const STOLEN_BITS: usize = 87;
const STOLEN_END_BITS: usize = 114;

#[derive(Debug, Clone, Copy)]
struct Granted {
    time: SlotTime,
    carrier: u8,
    /// `None` for the whole slot.
    subslot: Option<Subslot>,
}

/// A TM-SDU of which `offset` bits have been put into blocks.
#[derive(Debug)]
pub(super) struct Sending {
    pub unit: Unit,
    offset: usize,
    /// What the last block asked for.
    requested: Option<Reservation>,
    /// The last block was the final one. A MAC-FRAG may leave nothing for its MAC-END.
    ends: bool,
}

impl Sending {
    fn new(unit: Unit) -> Self {
        Self { unit, offset: 0, requested: None, ends: false }
    }

    fn left(&self) -> usize {
        self.unit.bits.len() - self.offset
    }

    fn put(&mut self, builder: &mut BlockBuilder<UplinkPdu>, header: UplinkPdu) {
        let len = self.left().min(builder.room_after(header).unwrap_or(0));
        let mut bits = self.unit.bits.reader();
        let part = bits.take(self.offset).and_then(|_| bits.take(len)).unwrap_or(BitReader::new(&[]));
        builder.push(header, part).expect("it was cut to the room");
        self.offset += len;
        self.requested = header.reservation();
        self.ends = self.left() == 0;
    }
}

#[derive(Debug, Default)]
pub(super) struct Uplink {
    /// In order of time.
    grants: VecDeque<Granted>,
    fragments: Option<Sending>,
    /// The capacity that it has asked for, and the signalling frames that it has waited for it.
    requested: Option<(Reservation, u8)>,
    /// No traffic is sent before this slot.
    traffic_from: SlotTime,
    /// The downlink slot of the latest grant, and the uplink slot that follows its end.
    granted_in: (SlotTime, SlotTime),
    /// In this slot it was granted capacity in which it had meant to send traffic.
    granted_during_traffic: bool,
    /// The only slot of its long grant that it will use.
    quits_after: Option<SlotTime>,
    /// A stolen message, and how often it is still to be repeated.
    repeat: Option<(Block, u8)>,
    /// Until then every frame is monitored and counted (23.8.4.1.3).
    repeating_until: SlotTime,
}

impl Uplink {
    pub fn is_repeating(&self, now: SlotTime) -> bool {
        now < self.repeating_until
    }

    pub fn last_granted(&self) -> Option<SlotTime> {
        self.grants.back().map(|granted| granted.time)
    }

    /// Traffic follows a grant in the same slot; older ones in frames 1 to 17 are withdrawn (23.8.2.2).
    pub fn start_traffic(&mut self, now: SlotTime) {
        if self.granted_in.0 == now {
            self.traffic_from = self.traffic_from.max(self.granted_in.1);
        }
        let from = self.traffic_from.max(now);
        self.grants.retain(|granted| granted.time < from || granted.time.is_control_frame());
    }

    pub fn leave_for_linearization(&mut self, slot: SlotTime) {
        self.traffic_from = self.traffic_from.max(slot + 1);
    }
}

/// The capacity for the rest of a fragmented TM-SDU (23.4.2.1.2).
fn for_rest(bits: usize) -> Reservation {
    if bits <= END_HU_BITS {
        Reservation::SUBSLOT
    } else {
        Reservation::covering(1 + bits.saturating_sub(END_BITS).div_ceil(FRAG_BITS))
    }
}

/// The capacity for a whole TM-SDU.
fn for_whole(bits: usize) -> Reservation {
    match bits {
        ..=ACCESS_BITS => Reservation::SUBSLOT,
        _ if bits <= DATA_BITS => Reservation::covering(1),
        _ => Reservation::covering(1 + for_rest(bits - DATA_BITS).slots().max(1)),
    }
}

impl Layer2 {
    /// The carrier and the burst for the uplink slot of the current number.
    pub fn transmit(
        &mut self,
        speech: impl FnOnce() -> Traffic,
        journal: &mut Journal,
    ) -> Option<(u8, UplinkBurst)> {
        let now = journal.now;
        // 22.3.2.3 a v.
        if self.link.holds_back_emergency() {
            self.set_short_data_aside(now);
        }
        if std::mem::take(&mut self.uplink.granted_during_traffic) && self.may_send_traffic() {
            journal
                .breach_unless_lost("M22", "a talker was granted capacity in frames 1 to 17, which stops it");
            self.notices.push_back(Notice::TransmitStopped);
        }
        let granted = self.uplink.grants.front().copied().filter(|granted| granted.time <= now);
        let on_channel =
            self.broadcasts.is_camped() && now.timeslot() == self.channel.slot && now >= self.first_uplink;
        let (carrier, burst) = if let Some(granted) = granted {
            self.uplink.grants.pop_front();
            (granted.carrier, self.use_grant(granted, journal)?)
        } else if !on_channel {
            return None;
        } else if self.may_send_traffic() && !now.is_control_frame() {
            if now < self.uplink.traffic_from.max(self.linear_from) {
                return None;
            }
            (self.channel.carrier, UplinkBurst::Normal(self.traffic(speech(), now)))
        } else if self.may_access(now) {
            let (subslot, block) = self.random_access(journal)?;
            (self.channel.carrier, UplinkBurst::Control(subslot, block))
        } else {
            return None;
        };
        // Half duplex: it turns round, sends two slots from now, and turns round again (23.1.3).
        self.first_downlink = self.first_downlink.max(now + SlotTime::FRAME);
        self.note_activity(now);
        Some((carrier, burst))
    }

    /// 23.5.1.4.3. A talker steals in preference to frame 18 (23.8.4.1.2).
    fn may_access(&mut self, now: SlotTime) -> bool {
        let demand = self.link.demand();
        if self.uplink.fragments.is_none() && demand.is_some_and(|demand| demand.priority == EMERGENCY) {
            self.uplink.requested = None;
        }
        let steals = self.may_send_traffic() && now.is_control_frame() && self.wants_to_steal();
        self.uplink.grants.is_empty() && self.uplink.requested.is_none() && !steals
    }

    fn wants_to_steal(&self) -> bool {
        let fits = |bits| bits <= STOLEN_BITS + STOLEN_END_BITS;
        self.link.demand().is_some_and(|demand| demand.stealing != Stealing::No && fits(demand.bits))
    }

    fn traffic(&mut self, speech: Traffic, now: SlotTime) -> Payload {
        if let Some((block, left)) = self.uplink.repeat.take().filter(|_| self.link.awaits_acknowledgement())
        {
            self.uplink.repeat = (left > 1).then_some((block, left - 1));
            return Payload::Stolen(block, speech);
        }
        let Some(unit) = self.wants_to_steal().then(|| self.link.take(STOLEN_BITS, true)).flatten() else {
            return Payload::Traffic(speech);
        };
        let (fits_half, repeats) =
            (unit.bits.len() <= STOLEN_BITS, unit.demand.stealing == Stealing::WithRepeats);
        let mut sending = Sending::new(unit);
        let mut half = |header| {
            let mut builder = BlockBuilder::new(LogicalChannel::Stch);
            sending.put(&mut builder, header);
            builder.finish(self.address)
        };
        let start = |length| UplinkPdu::start(LogicalChannel::Stch, self.address, length);
        let payload = if fits_half {
            let block = half(start(Length::default()));
            if repeats {
                self.uplink.repeat = Some((block, STEALING_REPEATS - 1));
                self.uplink.repeating_until = now + 2 * u64::from(STEALING_REPEATS) * SlotTime::FRAME + 1;
            }
            Payload::Stolen(block, speech)
        } else {
            Payload::Halves(
                half(start(Length::Fragmented)),
                half(UplinkPdu::end(LogicalChannel::Stch, Length::default())),
            )
        };
        // A talker who has lost the floor unawares may be sending in the same slot.
        self.link.report(sending.unit, Fate::Sent { certain: false }, now);
        payload
    }

    /// Books a grant whose delay 0 is the uplink slot `first`. Gives its last slot.
    pub(super) fn take_grant(
        &mut self,
        grant: SlotGrant,
        first: SlotTime,
        with_message: bool,
        journal: &mut Journal,
    ) -> Option<SlotTime> {
        let now = journal.now;
        if let Some((_, waited)) = &mut self.uplink.requested {
            *waited = 0;
        }
        let frames = (0..).map(|frames| first + frames * SlotTime::FRAME);
        let start = match grant.delay {
            SlotGrant::WAIT => None,
            SlotGrant::FRAME_18 => {
                frames.skip(usize::from(now.is_control_frame())).find(|slot| slot.is_control_frame())
            }
            delay => Some(first + u64::from(delay) * SlotTime::FRAME),
        }?;
        let subslot = match grant.capacity {
            Capacity::FIRST_SUBSLOT => Some(Subslot::First),
            Capacity::SECOND_SUBSLOT => Some(Subslot::Second),
            _ => None,
        };
        if start.has_bsch() && subslot != Some(Subslot::Second) {
            journal.breach("M21", format!("a grant begins on the linearization subslot of {start}"));
            return None;
        }
        let asked_for_slots = self.uplink.requested.is_some_and(|(asked, _)| asked != Reservation::SUBSLOT);
        if let Some(sending) = self.uplink.fragments.take_if(|_| asked_for_slots && subslot.is_some()) {
            // On a call's channel that is the one way to get an urgent message answered (23.4.2.1.2 c).
            if !(with_message && self.is_assigned()) {
                journal.breach_unless_lost("M31", "a subslot was granted to a request for a full slot");
            }
            self.link.report(sending.unit, Fate::FragmentationFailed, now);
        }
        let (granted, asked) =
            (grant.capacity.slots(), self.uplink.requested.map(|(asked, _)| asked.slots()));
        let is_too_short = self.needs_whole_grants && granted.is_some() && granted < asked;
        let is_too_long = self.quits_long_grants && granted > Some(1);
        if let Some(sending) = self.uplink.fragments.take_if(|_| is_too_short) {
            self.link.report(sending.unit, Fate::FragmentationFailed, now);
        }
        self.uplink.quits_after = is_too_long.then_some(start);
        self.abandon_access(now);
        let slots = (0..)
            .map(|frames| start + frames * SlotTime::FRAME)
            .filter(|slot| *slot == start || !slot.has_bsch());
        let mut last = start;
        for time in slots.take(grant.capacity.slots().unwrap_or(1)) {
            let grants = &mut self.uplink.grants;
            let at = grants.partition_point(|granted| granted.time < time);
            if grants.get(at).is_none_or(|granted| granted.time != time) {
                grants.insert(at, Granted { time, carrier: self.channel.carrier, subslot });
            }
            last = time;
        }
        self.uplink.granted_in = (now, last + 1);
        self.uplink.granted_during_traffic |=
            self.may_send_traffic() && !start.is_control_frame() && self.first_uplink < now;
        Some(last)
    }

    fn use_grant(&mut self, granted: Granted, journal: &mut Journal) -> Option<UplinkBurst> {
        let now = journal.now;
        if self.uplink.quits_after.take_if(|first| now > *first).is_some() {
            self.uplink.grants.clear();
            self.uplink.requested = None;
            if let Some(sending) = self.uplink.fragments.take() {
                self.link.report(sending.unit, Fate::FragmentationFailed, now);
            }
            return None;
        }
        if let Some((_, [first, second])) = self.aach.and_then(|aach| aach.access(now.is_control_frame()))
            && (first.is_open() && granted.subslot != Some(Subslot::Second)
                || second.is_open() && granted.subslot != Some(Subslot::First))
        {
            journal.breach_unless_lost(
                "M22",
                format!("granted capacity in {now} is left open to random access"),
            );
        }
        let channel = if granted.subslot.is_some() { LogicalChannel::SchHu } else { LogicalChannel::SchF };
        let cannot_send = granted.carrier == self.channel.carrier && now < self.linear_from;
        let too_small = |sending: &mut Sending| granted.subslot.is_some() && sending.left() > END_HU_BITS;
        if let Some(sending) = self.uplink.fragments.take_if(|sending| cannot_send || too_small(sending)) {
            self.link.report(sending.unit, Fate::FragmentationFailed, now);
        }
        self.uplink.requested = None;
        if cannot_send {
            // On the main carrier it has only just come, which the base station cannot know.
            if granted.carrier != 0 {
                journal.breach_unless_lost(
                    "M38",
                    "a grant on a new carrier comes before any chance to linearize",
                );
            }
            return None;
        }
        let mut builder = BlockBuilder::new(channel);
        let sending = match self.uplink.fragments.take() {
            Some(sending) => Some(self.continue_unit(sending, &mut builder)),
            None => self.start_unit(&mut builder),
        };
        if let Some(sending) = sending {
            self.sent(sending, true, now);
        }
        // It would not hear the answer to a request on a channel that it has left.
        if (granted.carrier, now.timeslot()) != (self.channel.carrier, self.channel.slot) {
            self.abandon_channel(self.uplink.last_granted(), now);
        }
        if self.uplink.requested.is_none() {
            // It has said that it has no more to send (23.5.2.3.1).
            self.uplink.grants.clear();
        }
        let block = builder.finish(self.address);
        Some(match granted.subslot {
            Some(subslot) => UplinkBurst::Control(subslot, block),
            None => UplinkBurst::Normal(Payload::Full(block)),
        })
    }

    pub(super) fn form_access_request(&mut self) -> Option<(Block, Sending)> {
        let mut builder = BlockBuilder::new(LogicalChannel::SchHu);
        let sending = self.start_unit(&mut builder)?;
        Some((builder.finish(self.address), sending))
    }

    /// A capacity request if the link has more to send, else a length indication.
    fn closing_length(&self) -> Length {
        let more = |bits| Length::Request { fragmented: false, reservation: for_whole(bits) };
        self.link.demand().map_or(Length::default(), |demand| more(demand.bits))
    }

    fn start_unit(&mut self, builder: &mut BlockBuilder<UplinkPdu>) -> Option<Sending> {
        let subslot = builder.channel() == LogicalChannel::SchHu;
        let (most, with_length) =
            if subslot { (ACCESS_BITS, ACCESS_BITS_WITH_LENGTH) } else { (DATA_BITS, DATA_BITS) };
        let unit = self.link.take(most, false)?;
        let length = match unit.bits.len() {
            bits if bits <= with_length => self.closing_length(),
            bits if bits <= most => Length::Implicit,
            bits => Length::Request { fragmented: true, reservation: for_rest(bits - with_length) },
        };
        let mut sending = Sending::new(unit);
        sending.put(builder, UplinkPdu::start(builder.channel(), self.address, length));
        Some(sending)
    }

    fn continue_unit(&mut self, mut sending: Sending, builder: &mut BlockBuilder<UplinkPdu>) -> Sending {
        if sending.left() <= END_BITS {
            sending.put(builder, UplinkPdu::end(builder.channel(), self.closing_length()));
        } else {
            sending.put(builder, MacFrag::default().into());
            sending.requested = Some(for_rest(sending.left()));
            sending.ends = false;
        }
        sending
    }

    /// A block has gone, or its random access has been acknowledged.
    pub(super) fn sent(&mut self, sending: Sending, certain: bool, now: SlotTime) {
        self.uplink.requested = sending.requested.map(|reservation| (reservation, 0));
        if sending.ends {
            self.link.report(sending.unit, Fate::Sent { certain }, now);
        } else {
            self.uplink.fragments = Some(sending);
        }
    }

    pub(super) fn tick_reservation(&mut self, journal: &mut Journal) {
        let Some((_, waited)) = self.uplink.requested.as_mut().filter(|_| self.uplink.grants.is_empty())
        else {
            return;
        };
        *waited += 1;
        if *waited > if self.uplink.fragments.is_some() { FRAGMENT_WAIT } else { GRANT_WAIT } {
            self.uplink.requested = None;
            if let Some(sending) = self.uplink.fragments.take() {
                journal.breach_unless_lost("M31", "no capacity for the next fragment within T.202");
                self.link.report(sending.unit, Fate::FragmentationFailed, journal.now);
            } else if self.link.demand().is_some() {
                journal.breach_unless_lost("M23", "a capacity request was not served within T.206");
            }
        }
    }

    /// The link no longer wants its current TL-SDU sent.
    pub(super) fn drop_data(&mut self, now: SlotTime) {
        if self.access_holds_data() {
            self.abandon_access(now);
        }
        if self.uplink.fragments.take_if(|sending| sending.unit.data).is_some() {
            self.uplink.requested = None;
        }
        self.uplink.repeat = None;
    }

    /// Grants, requests and fragments do not follow a move, but for what the moving PDU granted (23.5.4.3.1).
    pub(super) fn abandon_channel(&mut self, keep: Option<SlotTime>, now: SlotTime) {
        self.abandon_access(now);
        self.uplink.grants.retain(|granted| keep.is_some_and(|last| granted.time <= last));
        self.uplink.requested = None;
        self.uplink.granted_in = Default::default();
        if let Some(sending) = self.uplink.fragments.take() {
            self.link.report(sending.unit, Fate::Returned, now);
        }
        self.link.moved();
    }
}
