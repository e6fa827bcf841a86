//! The entity's state, its inputs and its outputs. The procedures are in the files beside it.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use clearway_air::codec::Element;
use clearway_air::sap::{Address, Incoming, Message, Request};
use clearway_air::{CellId, Channel, Layer3, Mni, Profile, Protocol, Roster, SlotTime, Ssi, Tsi};
use serde::{Deserialize, Serialize};

use crate::migration::{Arrival, PeerMessage};
use crate::pdu::{DMmStatus, EnergySavingStep, MmDownlink, MmNotSupported, MmUplink, RejectCause};
use crate::register::{Register, Registration};
use crate::supervision::Commands;
use crate::{Settings, broadcast};

/// What the operator allows, and what call control knows.
pub trait Subscriptions {
    /// Whether the identity is provisioned, as a subscriber or a group.
    fn is_listed(&self, ssi: Ssi) -> bool;
    fn may_register(&self, ssi: Ssi) -> bool;
    /// Whether the address can be one of our groups.
    fn is_group(&self, ssi: Ssi) -> bool;
    fn may_attach(&self, user: Tsi, group: Ssi) -> bool;
    /// What goes with one of our subscribers when it migrates.
    fn profile(&self, ssi: Ssi) -> Profile;
    /// The channel of `cell` that a handset is likeliest to be listening to.
    fn channel_of(&self, handset: Ssi, cell: CellId, roster: &dyn Roster) -> Channel;
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Event {
    Registered {
        handset: Tsi,
        cell: CellId,
        /// It has started afresh, and knows nothing of any call that it was in.
        afresh: bool,
    },
    Deregistered {
        handset: Tsi,
        reason: String,
    },
    Refused {
        handset: Tsi,
        cell: CellId,
        cause: RejectCause,
        reason: String,
    },
    GroupRefused {
        handset: Tsi,
        group: Tsi,
    },
}

#[derive(Debug, Clone, PartialEq)]
pub enum Output {
    Request(CellId, Request),
    Peer(Mni, PeerMessage),
    Event(Event),
    /// The [`Registration`] under this air address is new, different or gone.
    Changed(Ssi),
    /// This group has gained or lost a member, or one has moved.
    Group(Ssi),
    /// A visitor's service profile, or `None` when it has left.
    Visitor(Tsi, Option<Profile>),
    /// For call control: the U-CALL RESTORE from a U-RESTORE, without a discriminator.
    Restore(CellId, Incoming),
}

/// Where an answer goes.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Sender {
    pub cell: CellId,
    pub channel: Channel,
    pub address: Address,
}

#[derive(Debug)]
pub struct Mobility {
    pub(crate) settings: Settings,
    pub(crate) now: SlotTime,
    /// A slot, and the seconds since 1970 at which it started.
    pub(crate) clock: Option<(SlotTime, f64)>,
    pub(crate) register: Register,
    pub(crate) commands: Commands,
    pub(crate) arrivals: BTreeMap<Tsi, Arrival>,
    pub(crate) output: VecDeque<Output>,
    next_second: SlotTime,
    seconds: u64,
}

impl Mobility {
    pub fn new(settings: Settings, now: SlotTime) -> Self {
        let cells = (0..settings.cells.len() as u16).map(CellId);
        Self {
            output: cells
                .map(|cell| Output::Request(cell, Request::Broadcast(broadcast(&settings, cell, true))))
                .collect(),
            register: Register::new(&settings),
            settings,
            now,
            clock: None,
            commands: Commands::default(),
            arrivals: BTreeMap::new(),
            next_second: now + SlotTime::MULTIFRAME,
            seconds: 0,
        }
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn roster(&self) -> &dyn Roster {
        &self.register
    }

    pub fn registration(&self, ssi: Ssi) -> Option<&Registration> {
        self.register.get(ssi)
    }

    /// By air address, from `first` on.
    pub fn registrations(&self, first: Ssi) -> impl Iterator<Item = &Registration> {
        self.register.iter_from(first)
    }

    /// Takes all of `settings` but the network's identity and its cells.
    pub fn reconfigure(&mut self, settings: Settings) {
        let cells = std::mem::take(&mut self.settings.cells);
        self.settings = Settings { mni: self.settings.mni, cells, ..settings };
        for cell in (0..self.settings.cells.len() as u16).map(CellId) {
            let request = Request::Broadcast(broadcast(&self.settings, cell, true));
            self.output.push_back(Output::Request(cell, request));
        }
    }

    /// Until this is known, the network time is not broadcast.
    pub fn set_utc(&mut self, slot: SlotTime, unix_seconds: f64) {
        self.clock = Some((slot, unix_seconds));
    }

    pub fn tick(&mut self, now: SlotTime, subscriptions: &dyn Subscriptions) {
        self.now = now;
        if now >= self.next_second {
            self.next_second = now + SlotTime::MULTIFRAME;
            self.broadcast_network(self.seconds);
            self.supervise(subscriptions);
            self.expire_arrivals();
            self.seconds += 1;
        }
    }

    /// Takes every uplink message, whatever its protocol: each shows where its sender is.
    pub fn handle_uplink(&mut self, cell: CellId, incoming: &Incoming, subscriptions: &dyn Subscriptions) {
        let sender = Sender { cell, channel: incoming.channel, address: incoming.from };
        let Ok((protocol, bits)) = Protocol::split(&incoming.sdu) else { return };
        if cell.index() >= self.settings.cells.len() {
            return;
        }
        let pdu = (protocol == Protocol::Mm).then(|| MmUplink::parse(bits));
        match &pdu {
            Some(Ok(MmUplink::Demand(demand))) => return self.location_update(sender, demand, subscriptions),
            Some(Ok(MmUplink::ItsiDetach(_))) => return self.itsi_detach(sender, subscriptions),
            _ => self.heard(sender, subscriptions),
        }
        match pdu {
            Some(Ok(MmUplink::AttachDetach(request))) => self.attach_detach(sender, &request, subscriptions),
            // Energy economy is answered with "stay alive", so that nobody is paged in its sleep (R7).
            Some(Ok(MmUplink::Status(status))) if status.status == EnergySavingStep::Request => {
                self.answer(sender, DMmStatus { status: EnergySavingStep::Response, ..DMmStatus::default() });
            }
            Some(Err(_)) => self.unreadable(sender, bits),
            None if protocol == Protocol::Mle => self.handle_mle(sender, incoming, bits),
            _ => {}
        }
    }

    fn unreadable(&mut self, sender: Sender, pdu: clearway_air::BitReader<'_>) {
        if !self.reject_unreadable_update(sender, pdu)
            && let Some(refusal) = MmNotSupported::answering(pdu)
        {
            self.answer(sender, refusal);
        }
    }

    pub fn poll(&mut self) -> Option<Output> {
        self.output.pop_front()
    }

    /// Where to send what answers nothing.
    pub(crate) fn whereabouts(
        &self,
        handset: Ssi,
        cell: CellId,
        subscriptions: &dyn Subscriptions,
    ) -> Sender {
        Sender {
            cell,
            channel: subscriptions.channel_of(handset, cell, &self.register),
            address: handset.into(),
        }
    }

    pub(crate) fn answer(&mut self, to: Sender, pdu: impl Into<MmDownlink>) {
        self.send(to, &pdu.into());
    }

    pub(crate) fn send(&mut self, to: Sender, pdu: &impl Layer3) {
        if let Ok(sdu) = pdu.to_sdu() {
            let message = Message::acknowledged(to.address, to.channel, sdu);
            self.output.push_back(Output::Request(to.cell, Request::Send(message)));
        }
    }

    pub(crate) fn emit(&mut self, event: Event) {
        self.output.push_back(Output::Event(event));
    }

    /// Puts `new` in place of what `ssi` has, and tells all whom the difference concerns.
    pub(crate) fn replace(&mut self, ssi: Ssi, new: Option<Registration>, subscriptions: &dyn Subscriptions) {
        let old = self.register.remove(ssi);
        if let Some(new) = new.clone() {
            self.register.insert(new, subscriptions.is_listed(ssi), self.now);
        }
        if old == new {
            return;
        }
        self.output.push_back(Output::Changed(ssi));
        let listening = |registration: &Option<Registration>| -> BTreeSet<(Ssi, CellId, Tsi)> {
            let present = registration.iter().filter(|registration| registration.present);
            present.flat_map(|r| r.groups.keys().map(|&group| (group, r.cell, r.handset))).collect()
        };
        let (before, after) = (listening(&old), listening(&new));
        for &(group, _, user) in before.symmetric_difference(&after) {
            self.output.push_back(Output::Group(group));
            self.tell_group_home(group, user, after.iter().any(|member| member.0 == group));
        }
        if let Some(surplus) = self.register.surplus() {
            self.deregister(surplus, "the register is full", subscriptions);
            self.replace(surplus, None, subscriptions);
        }
    }
}
