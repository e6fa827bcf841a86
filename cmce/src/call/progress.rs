//! Moves a call on once it has its channels, and sends its users to them.

use clearway_air::sap::{Outcome, Request, Urgency, Withdrawal};
use clearway_air::{Channel, Location, SlotTime, Ssi};

use super::floor::Talker;
use super::signal::How;
use super::{Call, Entry, Leg, Member, Unconfirmed, User, timers};
use crate::context::{Cx, Effect, Step};
use crate::events::{Event, Phase};
use crate::pdu::{
    CallStatus, Communication, DCallProceeding, DConnect, DConnectAck, DInfo, DTxGranted, Grant,
    Notification, SetupTimeout,
};
use crate::peer::Flow;
use crate::policy::admission::Place;
use crate::policy::area::{Failure, is_selection};

impl Call {
    /// Asks for the channels that it needs in order to start.
    pub(crate) fn admit(&mut self, cx: &mut Cx) {
        self.phase = Phase::Admitting;
        self.deadline = cx.in_seconds(timers::patience(cx));
        self.sync_legs(cx);
    }

    /// Takes whatever step has become possible. It is harmless to call at any time.
    pub(crate) fn advance(&mut self, cx: &mut Cx) {
        let has_channels =
            self.tickets.is_empty() && self.legs.iter().all(|leg| cx.channels.is_clear(leg.place));
        match (self.phase, self.master) {
            (Phase::Admitting, Some(master)) if has_channels => {
                self.wait_for_network(cx, timers::REMOTE_PROGRESS);
                self.flow(cx, master, Flow::Ready(self.offer()));
            }
            (Phase::Admitting, None) if has_channels => self.start(cx),
            (Phase::Polling | Phase::Active, _) => self.serve(cx),
            _ => {}
        }
        // Admission has had its turn, so a request that is still there is queued.
        if !self.tickets.is_empty() {
            self.queued(cx, false);
        }
    }

    /// The controlling network starts the call: the caller has its channel.
    pub(super) fn start(&mut self, cx: &mut Cx) {
        if self.terms.service.communication == Communication::AcknowledgedGroup {
            self.begin_poll(cx);
        } else {
            self.activate(cx, self.first_talker(cx));
        }
    }

    /// 14.5.1.2.1 a and 14.5.2.2.1 a.
    pub(super) fn first_talker(&self, cx: &Cx) -> Option<Talker> {
        let terms = &self.terms;
        let user = match () {
            () if terms.duplex => return None,
            () if terms.caller_first => terms.caller,
            () if terms.hook && self.is_individual() && !cx.is_echo(terms.called) => terms.called,
            () => return None,
        };
        Some(Talker::setting_up(user, terms.priority, terms.service.encrypted))
    }

    pub(super) fn activate(&mut self, cx: &mut Cx, talker: Option<Talker>) {
        self.phase = Phase::Active;
        self.connected_at = Some(cx.now);
        self.floor.since = cx.now;
        self.members.iter_mut().for_each(|member| member.since = cx.now);
        // An individual call is free of its area once it is connected (rule A4).
        if self.is_individual() {
            self.terms.area = None;
        }
        self.report_poll(cx);
        if talker.is_some() {
            self.show_floor(cx, talker, super::floor::Ending::Ceased);
        }
        self.invite_important_users(cx);
        self.sync_legs(cx);
        // New networks first: if one cannot apply the area, the caller's D-CONNECT can still say so.
        let prepared = self.trunks.clone();
        self.sync_trunks(cx);
        prepared.into_iter().for_each(|network| self.send_setup(cx, network, None));
    }

    /// Those who may take part from outside the area get no group D-SETUP, so each gets its own.
    pub(super) fn invite_important_users(&mut self, cx: &mut Cx) {
        let (Some(group), Some(area)) = (self.group, &self.terms.area) else { return };
        for tsi in area.exempt.clone() {
            if let Location::Here { cell, ssi } = cx.roster.locate(tsi)
                && !self.covers(cx, cell)
                && self.member(tsi).is_none()
                && cx.roster.groups(ssi).contains(&group)
            {
                self.expect(
                    cx,
                    User { tsi, ssi, place: Place { cell, channel: Channel::MCCH } },
                    Entry::Setup,
                );
            }
        }
    }

    /// Opens the channels that are clear, and sends everyone who waits to them: the caller first,
    /// or it would join its own call as a listener (14.5.2.1.2).
    fn serve(&mut self, cx: &mut Cx) {
        for leg in self.legs.iter_mut().filter(|leg| !leg.open && cx.channels.is_clear(leg.place)) {
            (leg.open, leg.heard) = (true, cx.now);
        }
        self.assign(cx);
        for index in 0..self.members.len() {
            let Member { user, entry, left, .. } = self.members[index];
            let waits_for_poll = self.phase == Phase::Polling && entry == Some(Entry::Connect);
            if left || entry.is_none() || waits_for_poll || !self.leg_of(user).is_some_and(|leg| leg.open) {
                continue;
            }
            if let Some(talker) = self.members[index].wants.take() {
                self.members[index].asking = true;
                let may_queue = entry != Some(Entry::Connect);
                self.demand(cx, talker, may_queue);
            }
            if !self.members[index].asking {
                self.enter(cx, index);
            }
        }
        for index in 0..self.legs.len() {
            let Leg { open, announced, place, .. } = self.legs[index];
            if open && announced.is_none() && self.announce(cx, index, How::REPEATED) {
                cx.effects.push_back(Effect::ClaimMembers(self.id, place.cell));
            }
        }
        if self.member(self.terms.caller).is_none() {
            self.report_connection(cx, None);
        }
    }

    /// Sends the group a D-SETUP for one channel, if the area lets it.
    fn announce(&mut self, cx: &mut Cx, index: usize, how: How) -> bool {
        let leg = &self.legs[index];
        let Some(group) = self.group.filter(|_| self.covers(cx, leg.place.cell)) else { return false };
        let control = Place { channel: Channel::MCCH, ..leg.place };
        self.post(cx, control, group, &self.d_setup(cx).into(), how.onto(leg, false));
        self.legs[index].announced = Some(cx.now);
        true
    }

    /// Late entry: repeats the D-SETUPs that are older than `slots`. Not in hang time, where they
    /// keep some handsets from asking for the floor (M49).
    pub(super) fn late_entry(&mut self, cx: &mut Cx, slots: u64) {
        if self.floor.talker.is_none() && self.held.is_none() {
            return;
        }
        for index in 0..self.legs.len() {
            let Leg { place, announced, .. } = self.legs[index];
            // A big cell's calls must not fill its control channel.
            let crowding = || {
                3 * SlotTime::FRAME
                    * cx.channels.of(place.cell).filter(|(_, slot)| slot.holder.is_some()).count() as u64
            };
            if announced.map(|last| cx.now.since(last)).is_some_and(|age| age >= slots && age >= crowding()) {
                self.announce(cx, index, How::ONCE.with_urgency(Urgency::Background));
            }
        }
    }

    /// Offers the call on another call's channel, to those of its members who are there (C25).
    pub(crate) fn announce_on(&self, cx: &mut Cx, place: Place) {
        let leg = self.legs.iter().find(|leg| leg.open && leg.place.cell == place.cell);
        if let (Some(group), Some(leg)) = (self.group, leg) {
            self.post(cx, place, group, &self.d_setup(cx).into(), How::REPEATED.onto(leg, false));
        }
    }

    fn enter(&mut self, cx: &mut Cx, index: usize) {
        let Member { user, entry: Some(entry), area, .. } = self.members[index] else { return };
        let Some(leg) = self.leg_of(user) else { return };
        let (call_id, place) = (self.id, leg.place);
        let (grant, may_request) = (self.grant_for(Some(user.tsi)), self.may_request(Some(user.tsi)));
        let how = How::REPEATED.onto(leg, grant == Grant::Granted);
        let call_timeout = Self::call_timeout(cx);
        let facilities = std::mem::take(&mut self.members[index].facilities);
        cx.request(user.place.cell, Request::Withdraw(Withdrawal::RepeatsTo(call_id, user.ssi)));
        match entry {
            Entry::Connect => {
                let is_caller = user.tsi == self.terms.caller;
                let applies = self.terms.area.as_ref().is_some_and(|applied| applied.number == area);
                let own_notice =
                    (is_selection(area) && !applies && !is_caller).then_some(Notification::AREA_NOT_INVOKED);
                let limited = (!self.tickets.is_empty()).then_some(Notification::LIMITED_COVERAGE);
                let connect = DConnect {
                    call_id,
                    call_timeout,
                    hook: self.terms.hook,
                    duplex: self.terms.duplex,
                    grant,
                    may_request,
                    ownership: is_caller && self.owned && self.group.is_some(),
                    priority: Some(self.terms.priority),
                    basic_service: Some(self.service_now())
                        .filter(|&service| self.modified || service != self.terms.service),
                    // Or a caller that is not attached might not hear the group's signalling (C8).
                    temporary_address: self.group.filter(|group| !cx.roster.groups(user.ssi).contains(group)),
                    notification: self.notice.take_if(|_| is_caller).or(own_notice).or(limited),
                    facilities,
                    ..DConnect::default()
                };
                self.tell(cx, user, connect, How { step: Step::Connect, ..how });
            }
            Entry::ConnectAck => {
                let ack = DConnectAck {
                    call_id,
                    call_timeout,
                    grant,
                    may_request,
                    facilities,
                    ..Default::default()
                };
                self.tell(cx, user, ack, How { step: Step::Connect, ..how });
            }
            Entry::Restore => self.restored(cx, user, Some(how)),
            Entry::Grant => {
                let grant = if grant == Grant::NotGranted && self.floor.is_queued(user.tsi) {
                    Grant::Queued
                } else {
                    grant
                };
                self.tell(cx, user, DTxGranted { grant, ..self.d_tx_granted(cx, Some(user.tsi)) }, how);
            }
            Entry::Setup => self.tell(cx, user, self.d_setup(cx), how),
        }
        let member = &mut self.members[index];
        (member.entry, member.since, member.user.place) = (None, cx.now, place);
        let tries = member.unconfirmed.map_or(0, |earlier| earlier.tries) + 1;
        member.unconfirmed = Some(Unconfirmed { entry, from: user.place, tries, is_queued: true })
            .filter(|_| matches!(entry, Entry::Connect | Entry::ConnectAck));
        if grant == Grant::Granted && tries == 1 {
            (self.floor.heard, self.floor.speaking) = (cx.now, false);
        }
    }

    /// Tells the caller its call identifier, if it may not have it.
    pub(crate) fn proceed(&mut self, cx: &mut Cx, user: User, call_status: Option<CallStatus>) {
        let proceeding = DCallProceeding {
            call_id: self.id,
            setup_timeout: SetupTimeout::SECONDS_60,
            hook: self.terms.hook,
            duplex: self.terms.duplex,
            basic_service: self.modified.then_some(self.terms.service),
            call_status,
            notification: self.notice.take_if(|_| user.tsi == self.terms.caller),
            ..DCallProceeding::default()
        };
        self.tell(cx, user, proceeding, How::acknowledged(Step::Identify));
    }

    /// Tells those who wait for a channel that they are queued; `again` restarts their timers (C17).
    pub(crate) fn queued(&mut self, cx: &mut Cx, again: bool) {
        let mut told = again;
        for index in 0..self.members.len() {
            let Member { user, entry, identified, queued, left, .. } = self.members[index];
            if left || entry.is_none() || (queued && !again) || (self.is_up() && self.leg_of(user).is_some())
            {
                continue;
            }
            (self.members[index].queued, told) = (true, true);
            match entry {
                Some(Entry::Connect)
                    if !identified && (!self.is_individual() || cx.is_echo(self.terms.called)) =>
                {
                    self.proceed(cx, user, Some(CallStatus::QUEUED));
                }
                Some(Entry::Connect | Entry::ConnectAck) => {
                    let (call_status, setup_timeout) =
                        (Some(CallStatus::QUEUED), Some(SetupTimeout::SECONDS_60));
                    self.tell(
                        cx,
                        user,
                        DInfo { call_status, setup_timeout, ..self.d_info() },
                        How::acknowledged(Step::Other),
                    );
                }
                Some(Entry::Restore) => {
                    self.restored(cx, user, None);
                    self.members[index].entry = Some(Entry::Grant);
                }
                _ => {}
            }
        }
        if told {
            self.reassured_at = cx.now;
        }
        if told && self.phase == Phase::Admitting {
            self.pass_on(cx, None, &Flow::Queued);
        }
    }

    /// The area does not bind the call after all: the caller is told, wherever it is (rule A3).
    pub(crate) fn area_failed(&mut self, cx: &mut Cx, failure: Failure, from: Option<clearway_air::Mni>) {
        cx.emit(Event::AreaFailed { call: self.id, failure });
        let notification = Some(Notification::AREA_NOT_INVOKED);
        match self.member(self.terms.caller) {
            Some(caller) if caller.entry.is_some() => self.notice = notification,
            Some(caller) => self.tell(cx, caller.user, DInfo { notification, ..self.d_info() }, How::NOTICE),
            None => self.pass_on(cx, from, &Flow::AreaFailed(failure)),
        }
    }

    /// What layer 2 says of one of the call's PDUs.
    pub(crate) fn reported(&mut self, cx: &mut Cx, step: Step, to: Ssi, outcome: Outcome, slot: SlotTime) {
        let (reached, caller) = (outcome != Outcome::Failed, self.terms.caller);
        let mut member = self.members.iter_mut().find(|member| member.user.ssi == to);
        if let Some(Member { unconfirmed: Some(sent), since, user, .. }) = member.as_deref_mut()
            && step == Step::Connect
            && std::mem::take(&mut sent.is_queued)
        {
            *since = cx.now;
            if sent.tries == 1 && self.floor.is_held_by(user.tsi) {
                self.floor.heard = cx.now;
            }
        }
        match (step, member) {
            (Step::Identify | Step::Connect, Some(member)) if reached => {
                member.identified = true;
                if step == Step::Connect && member.user.tsi == caller {
                    self.report_connection(cx, Some(slot));
                }
            }
            (Step::Page, _) if self.phase == Phase::Paging => self.paged(cx, reached),
            _ => {}
        }
    }

    fn report_connection(&mut self, cx: &mut Cx, slot: Option<SlotTime>) {
        if self.phase != Phase::Active || std::mem::replace(&mut self.connection_reported, true) {
            return;
        }
        let to_end_of = |slot: Option<SlotTime>| slot.map(|slot| (slot + 1).since(self.requested_at));
        let mut decision =
            self.decisions.iter_mut().find(|decision| !decision.warning && !decision.places.is_empty());
        if let Some(decision) = &mut decision {
            (decision.slots_to_release, decision.slots_to_connect) =
                (to_end_of(self.cleared_at), to_end_of(slot));
        }
        cx.emit(Event::Connected { call: self.id, decision: decision.cloned() });
    }
}
