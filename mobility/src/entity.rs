//! The entity. It hands each input to the part that decides on it, and carries the decision out: it
//! alone changes who is registered, and it alone sends.

use clearway_air::codec::Element;
use clearway_air::sap::{Address, Incoming, Request};
use clearway_air::{BitReader, CellId, Channel, Mni, Profile, Protocol, Roster, SlotTime, Ssi, Tsi};

use crate::attachment;
use crate::interface::{Contact, Event, Output, PeerMessage, Refusal, Subscriptions};
use crate::migration::{self, Arrival, Arrivals};
use crate::mle::{self, Mle, Reaction};
use crate::outbox::Outbox;
use crate::pdu::{
    DAttachDetachAck, DLocationUpdateCommand, DLocationUpdateProceeding, DMmStatus, EnergySavingStep,
    MmNotSupported, MmUplink, UAttachDetach, ULocationUpdateDemand, UpdateType,
};
use crate::register::{Register, Registration, may_be_alias, membership_changes};
use crate::registration::{self, Verdict};
use crate::settings::Settings;
use crate::supervision::Supervision;

/// The mobile link entity and mobility management of one network.
#[derive(Debug)]
pub struct Mobility {
    settings: Settings,
    now: SlotTime,
    next_second: SlotTime,
    register: Register,
    mle: Mle,
    supervision: Supervision,
    arrivals: Arrivals,
    outbox: Outbox,
}

/// Whether a D-LOCATION UPDATE COMMAND also asks for the handset's groups.
#[derive(Clone, Copy, PartialEq)]
enum GroupReport {
    Wanted,
    NotWanted,
}

impl Mobility {
    /// Its first outputs are each cell's broadcast.
    pub fn new(settings: Settings, now: SlotTime) -> Self {
        let mut mobility = Self {
            register: Register::new(&settings),
            settings,
            now,
            next_second: now + SlotTime::MULTIFRAME,
            mle: Mle::default(),
            supervision: Supervision::default(),
            arrivals: Arrivals::default(),
            outbox: Outbox::default(),
        };
        mobility.send_system_information();
        mobility
    }

    /// The settings in force.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Who is where, as call control reads it.
    pub fn roster(&self) -> &dyn Roster {
        &self.register
    }

    /// What is known of the handset with this air address, present or not.
    pub fn registration(&self, ssi: Ssi) -> Option<&Registration> {
        self.register.get(ssi)
    }

    /// By air address, from `first` on.
    pub fn registrations(&self, first: Ssi) -> impl Iterator<Item = &Registration> {
        self.register.iter_from(first)
    }

    /// The next thing to do. Empty it after every input.
    pub fn poll(&mut self) -> Option<Output> {
        self.outbox.pop()
    }

    /// Takes all of `settings` but the network's identity and its cells.
    pub fn reconfigure(&mut self, settings: Settings) {
        let cells = std::mem::take(&mut self.settings.cells);
        self.settings = Settings { mni: self.settings.mni, cells, ..settings };
        self.send_system_information();
    }

    /// Until this is known, the network time is not broadcast.
    pub fn set_utc(&mut self, slot: SlotTime, unix_seconds: f64) {
        self.mle.set_utc(slot, unix_seconds);
    }

    /// Gives it the time. Its timers count whole seconds.
    pub fn tick(&mut self, now: SlotTime, subscriptions: &dyn Subscriptions) {
        self.now = now;
        if now < self.next_second {
            return;
        }
        self.next_second = now + SlotTime::MULTIFRAME;
        for (cell, message) in self.mle.next_second(&self.settings, now) {
            self.outbox.send(cell, message);
        }
        self.register.end_doubt_if_due(now);
        self.supervise(subscriptions);
        for arrival in self.arrivals.take_overdue(now) {
            self.turn_away(&arrival, migration::HOME_SILENT);
        }
    }

    /// Takes every uplink message, whatever its protocol: each shows where its sender is.
    pub fn handle_uplink(&mut self, cell: CellId, incoming: &Incoming, subscriptions: &dyn Subscriptions) {
        let from = Contact { cell, channel: incoming.channel, address: incoming.from };
        let Ok((protocol, bits)) = Protocol::split(&incoming.sdu) else { return };
        if cell.index() >= self.settings.cells.len() {
            return;
        }
        if protocol == Protocol::Mm {
            return self.handle_mm(from, bits, subscriptions);
        }
        self.heard(from, subscriptions);
        if protocol != Protocol::Mle {
            return;
        }
        match self.mle.handle(&self.settings, from, bits, self.now) {
            Reaction::Restore(sdu) => {
                self.outbox.push(Output::Restore(cell, Incoming { sdu: *sdu, ..*incoming }))
            }
            Reaction::Send(messages) => {
                for message in messages {
                    self.outbox.send(cell, message);
                }
            }
        }
    }

    fn handle_mm(&mut self, from: Contact, bits: BitReader<'_>, subscriptions: &dyn Subscriptions) {
        let pdu = MmUplink::parse(bits);
        if !matches!(pdu, Ok(MmUplink::Demand(_) | MmUplink::ItsiDetach(_))) {
            self.heard(from, subscriptions);
        }
        match pdu {
            Ok(MmUplink::Demand(demand)) => self.location_update(from, demand, subscriptions),
            Ok(MmUplink::ItsiDetach(_)) => {
                if let Address::Ssi(ssi) = from.address {
                    self.deregister(ssi, "switched off", subscriptions);
                }
            }
            Ok(MmUplink::AttachDetach(request)) => self.attach_detach(from, &request, subscriptions),
            // Energy economy is answered with "stay alive", so that nobody is paged in its sleep (R7).
            Ok(MmUplink::Status(status)) if status.status == EnergySavingStep::Request => {
                self.outbox
                    .send_mm(from, DMmStatus { status: EnergySavingStep::Response, ..DMmStatus::default() });
            }
            Ok(_) => {}
            Err(_) => {
                if let Some(kind) = registration::unreadable_update(bits) {
                    self.reject(
                        from,
                        self.register.identity(from.address.ssi()),
                        kind,
                        registration::UNREADABLE,
                    );
                } else if let Some(refusal) = MmNotSupported::answering(bits) {
                    self.outbox.send_mm(from, refusal);
                }
            }
        }
    }

    fn send_system_information(&mut self) {
        for cell in self.settings.cell_ids() {
            let broadcast = mle::broadcast(&self.settings, cell, true);
            self.outbox.push(Output::Request(cell, Request::Broadcast(broadcast)));
        }
    }

    /// Where to send what answers nothing.
    fn whereabouts(&self, handset: Ssi, cell: CellId, subscriptions: &dyn Subscriptions) -> Contact {
        let channel = subscriptions.channel_of(handset, cell, &self.register);
        Contact { cell, channel, address: handset.into() }
    }

    /// Puts `new` in place of what `ssi` has, and tells all whom the difference concerns.
    fn replace(&mut self, ssi: Ssi, new: Option<Registration>, subscriptions: &dyn Subscriptions) {
        let old = self.register.remove(ssi);
        if let Some(new) = new.clone() {
            self.register.insert(new, subscriptions.is_listed(ssi), self.now);
        }
        if old == new {
            return;
        }
        self.outbox.push(Output::Changed(ssi));
        for change in membership_changes(old.as_ref(), new.as_ref()) {
            self.outbox.push(Output::Group(change.group));
            let group = self.register.identity(change.group);
            let (user, attached) = (change.user, change.attached);
            self.tell(group.mni, PeerMessage::Attachment { group: group.ssi, user, attached });
        }
        if let Some(surplus) = self.register.surplus() {
            self.deregister(surplus, "the register is full", subscriptions);
            self.replace(surplus, None, subscriptions);
        }
    }

    /// What is meant for our own network, or for one that is not linked, goes nowhere.
    fn tell(&mut self, network: Mni, message: PeerMessage) {
        if self.register.is_linked(network) {
            self.outbox.push(Output::Peer(network, message));
        }
    }
}

/// Registration and de-registration (16.4, 16.6).
impl Mobility {
    fn location_update(
        &mut self,
        from: Contact,
        demand: ULocationUpdateDemand,
        subscriptions: &dyn Subscriptions,
    ) {
        let kind = demand.update_type;
        let (handset, verdict) =
            registration::judge(self.settings.mni, &self.register, from, &demand, subscriptions);
        match verdict {
            Verdict::Accept => self.accept(from, handset, &demand, subscriptions),
            Verdict::Reject(refusal) => self.reject(from, handset, kind, refusal),
            Verdict::AskHome => {
                let arrival = Arrival { visitor: handset, contact: from, demand };
                match self.arrivals.admit(&self.settings, &self.register, arrival, self.now) {
                    Ok(()) => self.tell(handset.mni, PeerMessage::Migrate(handset.ssi)),
                    Err(refusal) => self.reject(from, handset, kind, refusal),
                }
            }
        }
    }

    fn accept(
        &mut self,
        from: Contact,
        handset: Tsi,
        demand: &ULocationUpdateDemand,
        subscriptions: &dyn Subscriptions,
    ) {
        let ssi = from.address.ssi();
        if matches!(demand.update_type, UpdateType::Roaming | UpdateType::Periodic) {
            self.register.check_known(ssi, self.now);
        }
        let accepted =
            registration::accept(&self.settings, &mut self.register, from, handset, demand, subscriptions);
        for group in accepted.refused_groups {
            self.outbox.emit(Event::GroupRefused { handset, group });
        }
        self.outbox.send_mm(from, accepted.answer);
        self.replace(ssi, Some(accepted.registration), subscriptions);
        self.supervision.settle(ssi);
        if handset.mni == self.settings.mni {
            self.come_home(ssi);
        }
        self.outbox.emit(Event::Registered { handset, cell: from.cell, afresh: accepted.afresh });
        if accepted.needs_group_report {
            self.command(from, GroupReport::Wanted);
        }
    }

    fn reject(&mut self, to: Contact, handset: Tsi, kind: UpdateType, Refusal { cause, reason }: Refusal) {
        self.outbox.send_mm(to, registration::rejection(self.settings.mni, handset, kind, cause));
        self.outbox.emit(Event::Refused { handset, cell: to.cell, cause, reason: reason.into() });
    }

    /// Our own subscriber's groups are kept for its return; a visitor is forgotten.
    fn deregister(&mut self, ssi: Ssi, reason: &str, subscriptions: &dyn Subscriptions) {
        let Some(registration) = self.register.present(ssi).cloned() else { return };
        let handset = registration.handset;
        let is_ours = handset.mni == self.settings.mni;
        self.supervision.settle(ssi);
        self.replace(ssi, is_ours.then_some(Registration { present: false, ..registration }), subscriptions);
        self.outbox.emit(Event::Deregistered { handset, reason: reason.into() });
        if !is_ours {
            // Or its next update under that alias would be accepted without its home being asked.
            self.register.forget_alias(handset);
            self.outbox.push(Output::Visitor(handset, None));
            self.tell(handset.mni, PeerMessage::Left(handset.ssi));
        }
    }
}

/// Groups (16.8).
impl Mobility {
    fn attach_detach(&mut self, from: Contact, request: &UAttachDetach, subscriptions: &dyn Subscriptions) {
        let registration = match from.address {
            Address::Ssi(ssi) => self.register.present(ssi).cloned(),
            Address::Ussi(_) => None,
        };
        let Some(mut registration) = registration else {
            return self.outbox.send_mm(from, attachment::refuse_all(&request.groups));
        };
        if request.group_report {
            for part in attachment::report(&self.settings, &self.register, &registration) {
                self.outbox.send_mm(from, part);
            }
            return;
        }
        if request.replace {
            registration.groups.clear();
        }
        let amended = attachment::amend(
            &self.settings,
            &mut self.register,
            &mut registration,
            &request.groups,
            subscriptions,
        );
        for &group in &amended.refused {
            self.outbox.emit(Event::GroupRefused { handset: registration.handset, group });
        }
        self.replace(registration.ssi, Some(registration), subscriptions);
        let (all_accepted, groups) = (amended.refused.is_empty(), amended.answers);
        self.outbox.send_mm(from, DAttachDetachAck { all_accepted, groups, ..DAttachDetachAck::default() });
    }

    /// Takes a group from a handset (16.8.1).
    fn detach_group(&mut self, handset: Ssi, group: Tsi, subscriptions: &dyn Subscriptions) {
        let Some(mut registration) = self.register.present(handset).cloned() else { return };
        let Some(address) = self.register.address(group) else { return };
        if registration.groups.remove(&address).is_none() {
            return;
        }
        for cell in self.register.location_area(registration.cell) {
            let to = self.whereabouts(handset, cell, subscriptions);
            self.outbox.send_mm(to, attachment::detachment(self.settings.mni, group));
        }
        self.outbox.emit(Event::GroupRefused { handset: registration.handset, group });
        self.replace(handset, Some(registration), subscriptions);
    }
}

/// Keeping the register true: after a restart, when a handset falls silent, and when subscriptions
/// change. All three come down to D-LOCATION UPDATE COMMAND (16.4.3).
impl Mobility {
    /// Takes back the registrations that were stored before a restart. They are served at once, and
    /// asked one by one to confirm.
    pub fn restore(
        &mut self,
        stored: impl IntoIterator<Item = Registration>,
        subscriptions: &dyn Subscriptions,
    ) {
        for mut registration in stored {
            let Registration { handset, ssi, cell, present, .. } = registration;
            let ours = handset == Tsi { mni: self.settings.mni, ssi } && subscriptions.may_register(ssi);
            if !ours || cell.index() >= self.settings.cells.len() || self.register.get(ssi).is_some() {
                continue;
            }
            // The aliases of other networks' groups went with the process.
            registration.groups.retain(|&group, _| !may_be_alias(group, subscriptions));
            self.register.insert(registration, subscriptions.is_listed(ssi), self.now);
            if present {
                self.supervision.enqueue(ssi);
            }
        }
    }

    /// Applies changed subscriptions to those who are registered, here or in another network.
    pub fn review(&mut self, subscriptions: &dyn Subscriptions) {
        let home = self.settings.mni;
        for Registration { handset, ssi, cell, groups, .. } in self.register.all_present() {
            if handset.mni == home && !subscriptions.may_register(ssi) {
                // A rejection that answers nothing is dropped, so the handset is made to ask (R11).
                self.deregister(ssi, "no longer admitted", subscriptions);
                let to = Contact { cell, channel: Channel::MCCH, address: ssi.into() };
                self.command(to, GroupReport::NotWanted);
            }
            for address in groups.into_keys() {
                let group = self.register.identity(address);
                if group.mni == home && !may_be_member(handset, group.ssi, subscriptions) {
                    self.detach_group(ssi, group, subscriptions);
                }
            }
        }
        self.send_profiles(subscriptions);
    }

    /// Notes a message other than a registration. A stranger that may register is served as if it
    /// had, since it believes so; and any stranger is told to register (R18).
    fn heard(&mut self, from: Contact, subscriptions: &dyn Subscriptions) {
        let Contact { cell, address: Address::Ssi(ssi), .. } = from else { return };
        if let Some(known) = self.register.present(ssi) {
            if known.cell == cell {
                self.register.touch(ssi, self.now);
            } else {
                self.replace(ssi, Some(Registration { cell, ..known.clone() }), subscriptions);
            }
            return;
        }
        if subscriptions.may_register(ssi) && !may_be_alias(ssi, subscriptions) {
            self.register.check_known(ssi, self.now);
            let handset = Tsi { mni: self.settings.mni, ssi };
            let known =
                self.register.get(ssi).cloned().unwrap_or_else(|| Registration::new(handset, ssi, cell));
            self.replace(ssi, Some(Registration { cell, present: true, ..known }), subscriptions);
            self.come_home(ssi);
            self.outbox.emit(Event::Registered { handset, cell, afresh: false });
        }
        if !self.supervision.is_outstanding(ssi) {
            self.command(from, GroupReport::Wanted);
        }
    }

    fn command(&mut self, to: Contact, report: GroupReport) {
        if self.supervision.command(to, self.now) {
            self.outbox.send_mm(to, update_command(report));
        }
    }

    /// Runs once a second.
    fn supervise(&mut self, subscriptions: &dyn Subscriptions) {
        for handset in self.supervision.expire(&self.register, self.now) {
            self.deregister(handset, "it no longer answers", subscriptions);
        }
        for handset in self.supervision.take_due(&self.register, self.settings.periodic_update, self.now) {
            let Some(&Registration { cell, .. }) = self.register.present(handset) else { continue };
            // An idle handset moves unseen within its location area (H5), so a retry goes to all of it.
            if self.supervision.is_outstanding(handset) {
                for other in self.register.location_area(cell).into_iter().skip(1) {
                    let to = self.whereabouts(handset, other, subscriptions);
                    self.outbox.send_mm(to, update_command(GroupReport::Wanted));
                }
            }
            self.command(self.whereabouts(handset, cell, subscriptions), GroupReport::Wanted);
        }
    }
}

/// Other networks. `migration.rs` draws the messages.
impl Mobility {
    /// `from` must be a network that is linked.
    pub fn handle_peer(&mut self, from: Mni, message: PeerMessage, subscriptions: &dyn Subscriptions) {
        match message {
            PeerMessage::Migrate(ssi) => self.migrated(ssi, from, subscriptions),
            PeerMessage::Welcome(ssi, profile) => {
                self.welcome(Tsi { mni: from, ssi }, *profile, subscriptions)
            }
            PeerMessage::Remove(ssi) => {
                let visitor = Tsi { mni: from, ssi };
                if let Some(arrival) = self.arrivals.take(visitor) {
                    self.turn_away(&arrival, migration::HOME_REFUSES);
                }
                if let Some(alias) = self.register.address(visitor) {
                    self.deregister(alias, "its home network has recalled it", subscriptions);
                }
            }
            PeerMessage::Left(ssi) => {
                if self.register.visited_network(ssi) == Some(from) {
                    self.register.set_visited_network(ssi, None);
                }
            }
            PeerMessage::Attachment { group, user, attached } => {
                let allowed = may_be_member(user, group, subscriptions);
                self.register.set_remote_member(group, from, user, attached && allowed);
                self.outbox.push(Output::Group(group));
                if attached && !allowed {
                    self.tell(from, PeerMessage::Detach { group, user });
                }
            }
            PeerMessage::Detach { group, user } => {
                if let Some(handset) = self.register.address(user) {
                    self.detach_group(handset, Tsi { mni: from, ssi: group }, subscriptions);
                }
            }
        }
    }

    /// Notes that the link to `network` is up or down. When it comes up, the other end may have
    /// restarted, so it is told again of its subscribers and groups that are here.
    pub fn set_linked(&mut self, network: Mni, up: bool) {
        self.register.set_linked(network, up);
        if !up {
            return;
        }
        for Registration { handset, groups, .. } in self.register.all_present() {
            if handset.mni == network {
                self.tell(network, PeerMessage::Migrate(handset.ssi));
            }
            for address in groups.into_keys() {
                let group = self.register.identity(address);
                if group.mni == network {
                    self.tell(
                        network,
                        PeerMessage::Attachment { group: group.ssi, user: handset, attached: true },
                    );
                }
            }
        }
    }

    /// Gives each visited network the current profiles of our subscribers there.
    pub fn send_profiles(&mut self, subscriptions: &dyn Subscriptions) {
        for (ssi, network) in self.register.migrants() {
            if subscriptions.may_register(ssi) {
                self.tell(network, PeerMessage::Welcome(ssi, Box::new(subscriptions.profile(ssi))));
            } else {
                self.tell(network, PeerMessage::Remove(ssi));
            }
        }
    }

    /// Our subscriber `ssi` asks to register in `network`.
    fn migrated(&mut self, ssi: Ssi, network: Mni, subscriptions: &dyn Subscriptions) {
        if !subscriptions.may_register(ssi) || !self.register.has_room_abroad() {
            return self.tell(network, PeerMessage::Remove(ssi));
        }
        self.deregister(ssi, "it has migrated", subscriptions);
        if let Some(former) = self.register.set_visited_network(ssi, Some(network))
            && former != network
        {
            self.tell(former, PeerMessage::Remove(ssi));
        }
        self.tell(network, PeerMessage::Welcome(ssi, Box::new(subscriptions.profile(ssi))));
    }

    /// Our subscriber `ssi` is in one of our cells, so the network that it visited must let it go.
    fn come_home(&mut self, ssi: Ssi) {
        if let Some(network) = self.register.set_visited_network(ssi, None) {
            self.tell(network, PeerMessage::Remove(ssi));
        }
    }

    /// The home of `visitor` admits it, or has a new profile for it.
    fn welcome(&mut self, visitor: Tsi, profile: Profile, subscriptions: &dyn Subscriptions) {
        let is_here =
            self.register.address(visitor).is_some_and(|alias| self.register.present(alias).is_some());
        let arrival = self.arrivals.take(visitor);
        if !is_here && arrival.is_none() {
            return self.tell(visitor.mni, PeerMessage::Left(visitor.ssi));
        }
        self.outbox.push(Output::Visitor(visitor, Some(profile)));
        let Some(arrival) = arrival else { return };
        let former = arrival.former_alias();
        match self.register.alias(visitor, former, |ssi| subscriptions.is_listed(ssi)) {
            None => self.turn_away(&arrival, migration::NO_ALIAS),
            alias if alias == former => self.accept(arrival.contact, visitor, &arrival.demand, subscriptions),
            Some(ssi) => {
                let proceeding =
                    DLocationUpdateProceeding { ssi, address_extension: visitor.mni, ..Default::default() };
                self.outbox.send_mm(arrival.contact, proceeding);
            }
        }
    }

    fn turn_away(&mut self, arrival: &Arrival, refusal: Refusal) {
        self.reject(arrival.contact, arrival.visitor, arrival.demand.update_type, refusal);
    }
}

fn may_be_member(user: Tsi, group: Ssi, subscriptions: &dyn Subscriptions) -> bool {
    subscriptions.is_group(group) && subscriptions.may_attach(user, group)
}

fn update_command(report: GroupReport) -> DLocationUpdateCommand {
    DLocationUpdateCommand {
        group_report: report == GroupReport::Wanted,
        ..DLocationUpdateCommand::default()
    }
}
