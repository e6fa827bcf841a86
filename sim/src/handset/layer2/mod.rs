//! The handset's MAC and LLC (clauses 22 and 23), for a half duplex radio with one receiver.
//!
//! For each slot number: [`Layer2::listens`], then [`Layer2::receive`] if it does, then
//! [`Layer2::open`] and [`Layer2::conclude`] around layer 3's handling of each [`Arrival`], then
//! [`Layer2::end_slot`], and last [`Layer2::transmit`] for the uplink slot of the same number.

mod access;
mod broadcast;
mod channel;
mod link;
mod receive;
mod transmit;

use std::collections::VecDeque;
use std::sync::Arc;

use clearway_air::sap::Address;
use clearway_air::{Channel, Sdu, SlotTime, Ssi};
use clearway_mac::pdu::AccessAssign;
use rand::SeedableRng;
use rand::rngs::SmallRng;

pub(crate) use self::broadcast::Broadcasts;
pub(crate) use self::channel::{Sleep, UserPlane, Verdict};
pub(crate) use self::link::{EMERGENCY, Link, Outgoing, Purpose, Report, Stealing};
pub(crate) use self::receive::Arrival;
use self::{access::Attempt, channel::Assigned, receive::GivenUp, receive::Reassembly, transmit::Uplink};
use super::journal::Journal;
use super::{Options, Site};

/// What layer 2 tells layer 3, apart from PDUs and the fate of its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Notice {
    /// The cell's broadcasts have been read, so the handset may transmit.
    Camped,
    LinkFailed,
    /// It has left its assigned channel unasked.
    ChannelLost,
    /// It has stopped sending traffic unasked.
    TransmitStopped,
    /// It has stopped or started playing traffic unasked (23.8.2.3.2).
    Playback(bool),
}

#[derive(Debug)]
pub(crate) struct Layer2 {
    pub site: Arc<Site>,
    /// The cell that an allocation with the cell change flag leads to.
    pub next_site: Option<Arc<Site>>,
    pub address: Address,
    /// A newly assigned alias, which takes over once its PDU has been acknowledged (16.4.7).
    pub next_address: Option<Address>,
    pub groups: Vec<Ssi>,
    pub link: Link,
    pub broadcasts: Broadcasts,
    pub sleep: Option<Sleep>,
    pub notices: VecDeque<Notice>,
    channel: Channel,
    assigned: Option<Assigned>,
    plane: UserPlane,
    /// The first downlink and uplink slots after a move or a burst.
    first_downlink: SlotTime,
    first_uplink: SlotTime,
    /// The first uplink slot in which the transmitter is linear on this carrier.
    linear_from: SlotTime,
    /// When it last sent, or was addressed.
    last_active: SlotTime,
    /// The AACH of the current slot, if it was heard on the current channel.
    aach: Option<AccessAssign>,
    reassembly: Option<Reassembly>,
    given_up: GivenUp,
    attempt: Option<Attempt>,
    /// What is left of the WT of an abandoned attempt, within which no other may begin (23.5.1.4.9).
    barred: u8,
    /// When it sent the random accesses that no flag has answered yet.
    unanswered: VecDeque<SlotTime>,
    uplink: Uplink,
    needs_assigned_only: bool,
    skips_linearization: bool,
    needs_whole_grants: bool,
    quits_long_grants: bool,
    ignores_late_allocations: bool,
    rng: SmallRng,
}

impl Layer2 {
    pub fn new(site: Arc<Site>, address: Address, options: &Options, seed: u64) -> Self {
        Self {
            site,
            next_site: None,
            address,
            next_address: None,
            groups: Vec::new(),
            link: Link::new(options.fcs),
            broadcasts: Broadcasts::default(),
            sleep: None,
            notices: VecDeque::new(),
            channel: Channel::MCCH,
            assigned: None,
            plane: UserPlane::default(),
            first_downlink: SlotTime(0),
            first_uplink: SlotTime(0),
            linear_from: SlotTime(0),
            last_active: SlotTime(0),
            aach: None,
            reassembly: None,
            given_up: GivenUp::Nothing,
            attempt: None,
            barred: 0,
            unanswered: VecDeque::new(),
            uplink: Uplink::default(),
            needs_assigned_only: options.needs_assigned_only_hang_time,
            skips_linearization: options.skips_linearization,
            needs_whole_grants: options.needs_whole_grants,
            quits_long_grants: options.quits_long_grants,
            ignores_late_allocations: options.ignores_late_allocations,
            rng: SmallRng::seed_from_u64(seed),
        }
    }

    /// Drops everything, and looks for the main carrier of `site`.
    pub fn search(&mut self, site: Arc<Site>) {
        self.site = site;
        self.broadcasts = Broadcasts::default();
        (self.channel, self.assigned, self.plane) = (Channel::MCCH, None, UserPlane::default());
        (self.next_site, self.sleep, self.reassembly, self.attempt) = (None, None, None, None);
        (self.given_up, self.barred) = (GivenUp::Nothing, 0);
        self.uplink = Uplink::default();
        self.link.reset();
    }

    pub fn channel(&self) -> Channel {
        self.channel
    }

    pub fn is_assigned(&self) -> bool {
        self.assigned.is_some()
    }

    /// Whether a burst is under way, or an access waits for its answer.
    pub fn is_sending(&self, now: SlotTime) -> bool {
        self.attempt.is_some() || now < self.first_downlink
    }

    /// Stops sending and resending the messages for `purpose`.
    pub fn cancel(&mut self, purpose: Purpose, now: SlotTime) {
        if self.link.cancel(purpose) {
            self.drop_data(now);
        }
    }

    /// Cancels the short data that it is sending, to begin it again after what is more urgent.
    pub fn set_short_data_aside(&mut self, now: SlotTime) {
        if self.link.set_short_data_aside() {
            self.drop_data(now);
        }
    }

    /// Hands an arrival's TM-SDU to the link, and gives its TL-SDU.
    pub fn open(&mut self, arrival: &Arrival, journal: &mut Journal) -> Option<Sdu> {
        if arrival.random_access {
            self.access_acknowledged(arrival, journal);
        }
        if arrival.tm_sdu.is_empty() {
            return None;
        }
        let (sdu, acknowledged) = self.link.receive(&arrival.tm_sdu, arrival.to_group, journal);
        if acknowledged {
            self.drop_data(journal.now);
        }
        sdu
    }

    /// Runs the timers that count downlink slots, once the slot's PDUs have been dealt with.
    pub fn end_slot(&mut self, journal: &mut Journal) {
        let now = journal.now;
        if !self.broadcasts.is_camped() || now.timeslot() != self.channel.slot || now < self.first_downlink {
            return;
        }
        self.maintain_channel(journal);
        let signalling = now.is_control_frame() || self.assigned.as_ref().is_none_or(|a| !a.downlink_traffic);
        if signalling && self.monitors(now) || self.uplink.is_repeating(now) {
            self.link.tick(journal);
            self.tick_access();
            self.tick_reservation(journal);
        }
    }
}
