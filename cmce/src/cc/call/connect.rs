//! Starts a call once it has its channels, and sends its handsets to them.

use std::cmp::Reverse;

use clearway_air::sap::Outcome;
use clearway_air::{CellId, Mni, SlotTime, Tsi};

use super::Call;
use super::state::{CallEvent, CallState};
use crate::cc::bearers::Search;
use crate::cc::floor::{Floor, FloorEvent, WhenBusy};
use crate::cc::party::air::{Extras, How};
use crate::cc::party::ms::{Entry, Invitation, Ms, MsEvent};
use crate::cc::user::User;
use crate::context::Cx;
use crate::endpoint::Notice;
use crate::events::{Event, Phase};
use crate::outbox::{Signal, Step};
use crate::pdu::{CallStatus, Communication, DInfo, Grant, Notification};
use crate::peer::Flow;
use crate::policy::area::Failure;
use crate::terms::{Ending, Side, Talker};

/// Whom to tell that they are queued.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Tell {
    ThoseUntold,
    /// This restarts their timers (C17).
    All,
}

impl Call {
    /// Takes `user` into the call, to wait for its entry.
    pub fn invite(&mut self, cx: &Cx, user: User, invitation: Invitation) {
        let timing = self.timing(cx);
        self.parties.handsets.enroll(user, cx.now).handle(MsEvent::Invite(invitation), timing);
    }

    /// Whether [`Call::start_if_admitted`] or [`Call::serve`] would find something to do.
    pub fn can_advance(&self, cx: &Cx) -> bool {
        if !self.is_up() {
            return self.phase() == Phase::Admitting && self.bearers.is_complete(cx.channels);
        }
        self.bearers.can_open(cx.channels)
            || self.handsets().iter().any(|ms| self.can_enter(ms))
            || self
                .bearers
                .held()
                .iter()
                .any(|bearer| self.is_announcement_due(cx, bearer) || self.is_priority_due(cx, bearer))
    }

    /// Leaves `Admitting` if the call has its channels, and their former users have been released.
    pub fn start_if_admitted(&mut self, cx: &mut Cx) {
        if self.phase() != Phase::Admitting || !self.bearers.is_complete(cx.channels) {
            return;
        }
        if let Some(controller) = self.networks().controller() {
            self.machine.handle(CallEvent::AwaitNetwork, self.timing(cx));
            self.networks().tell(cx, controller, Flow::Ready(self.terms.offer()));
        } else {
            self.start(cx);
        }
    }

    /// The controlling network starts the call: the caller has its channel.
    pub(super) fn start(&mut self, cx: &mut Cx) {
        if self.terms.service.communication == Communication::AcknowledgedGroup {
            self.begin_poll(cx);
        } else {
            self.activate(cx, self.first_talker(), None);
        }
    }

    /// 14.5.1.2.1 a and 14.5.2.2.1 a.
    pub(super) fn first_talker(&self) -> Option<Talker> {
        let terms = &self.terms;
        let called_first = (terms.hook && terms.is_individual()).then_some(terms.called);
        let user = if terms.caller_first { Some(terms.caller) } else { called_first };
        user.filter(|_| !terms.duplex)
            .map(|user| Talker::setting_up(user, terms.priority, terms.service.encrypted))
    }

    /// Enters `Active`, and tells the parties that they are connected. The handsets learn it from
    /// [`Call::serve`], since some may have to wait for their channel.
    pub(super) fn activate(&mut self, cx: &mut Cx, talker: Option<Talker>, answers: Option<u8>) {
        let timing = self.timing(cx);
        if !self.machine.handle(CallEvent::Start { answers }, timing) {
            return;
        }
        self.floor = Floor::new(self.id, timing);
        for ms in self.parties.handsets.iter_mut() {
            ms.handle(MsEvent::CallStarted, timing);
        }
        // An individual call is free of its area once it is connected (rule A4).
        if self.terms.is_individual() {
            self.terms.area = None;
        }
        // The result of a poll goes ahead of D-CONNECT, on the same channel.
        if let Some(caller) = self.handsets().get(self.terms.caller).filter(|_| answers.is_some()) {
            let info = DInfo { poll_number: answers, ..self.air().d_info() };
            self.air().tell(cx, caller.user(), info, How::ONCE);
        }
        if talker.is_some() {
            self.show_floor(cx, talker, Ending::Ceased);
        }
        self.invite_important_users(cx);
        self.sync_bearers(cx);
        // New networks first: if one cannot apply the area, the caller's D-CONNECT can still say so.
        let prepared = self.networks().participants().to_vec();
        self.extend_to_networks(cx);
        for network in prepared {
            self.send_setup(cx, network, None);
        }
        if let Some(action) =
            self.parties.endpoint.and_then(|endpoint| endpoint.tell(cx, self.id, Notice::Connected))
        {
            self.endpoint_acts(cx, action);
        }
    }

    /// Opens the bearers that are clear, and sends everyone who waits to them: the callers first, or
    /// they would join their own call as listeners (14.5.2.1.2). Admission has had its turn, so those
    /// who still have no channel are told that they are queued. It is harmless to call at any time.
    ///
    /// Returns the searches for the group's members that are due (rule V8).
    pub fn serve(&mut self, cx: &mut Cx) -> Vec<(CellId, Search)> {
        let mut searches = Vec::new();
        if self.is_up() {
            self.bearers.open_cleared(cx.channels, cx.now);
            self.program(cx);
            let mut entering = self.handsets().select(|ms| self.can_enter(ms));
            entering.sort_by_key(|&user| {
                Reverse(self.handsets().get(user).and_then(Ms::demand).map(|demand| demand.rank))
            });
            for &user in &entering {
                self.make_awaited_demand(cx, user);
            }
            for user in entering {
                self.connect_ms(cx, user);
            }
            searches = self.announce(cx);
            if self.handsets().get(self.terms.caller).is_none() {
                self.report_connection(cx, None);
            }
        }
        if self.bearers.is_waiting() {
            self.tell_queued(cx, Tell::ThoseUntold);
        }
        searches
    }

    fn can_enter(&self, ms: &Ms) -> bool {
        let waits_for_poll = self.phase() == Phase::Polling && ms.awaits(Entry::Connect);
        ms.ready().is_some() && !waits_for_poll && self.bearers.open_for(ms.user()).is_some()
    }

    /// Makes the demand for the floor that came with a set-up or a restoration.
    fn make_awaited_demand(&mut self, cx: &mut Cx, user: Tsi) {
        let Some(&Invitation { entry, demand: Some(talker), .. }) =
            self.handsets().get(user).and_then(Ms::ready)
        else {
            return;
        };
        self.parties.handsets.handle(user, MsEvent::Ask, self.timing(cx));
        let when_busy = if entry == Entry::Connect { WhenBusy::for_setup(talker) } else { WhenBusy::Queue };
        self.demand(cx, talker, when_busy);
    }

    /// Sends one handset its entry, such as D-CONNECT.
    fn connect_ms(&mut self, cx: &mut Cx, tsi: Tsi) {
        let Some(ms) = self.handsets().get(tsi) else { return };
        let user = ms.user();
        let (Some(invitation), Some(&bearer)) = (ms.ready().cloned(), self.bearers.open_for(user)) else {
            return;
        };
        let extras =
            if invitation.entry == Entry::Connect { self.extras_for(tsi) } else { Extras::default() };
        self.air().connect(cx, user, &invitation, &bearer, extras);
        let timing = self.timing(cx);
        self.parties.handsets.handle(tsi, MsEvent::Sent(bearer.place), timing);
        if self.air().grant_for(Some(tsi)) == Grant::Granted {
            cx.media.watch(self.id, tsi);
            if invitation.tries == 0 {
                self.floor.handle(FloorEvent::Alive(cx.now), timing);
            }
        }
    }

    /// Only the call's own caller is given its notification, once.
    pub(super) fn extras_for(&mut self, user: Tsi) -> Extras {
        let notification = self.for_caller.notification.take_if(|_| user == self.terms.caller);
        let ownership = self.group.is_some() && self.ownership.includes(user);
        Extras { notification, ownership, ..self.for_caller }
    }

    /// Whether an endpoint has started the call, which then lasts until that one ends it.
    pub(super) fn is_kept_by_endpoint(&self) -> bool {
        self.parties.endpoint.is_some_and(|endpoint| endpoint.side() == Side::Caller)
    }

    /// Tells a caller its call identifier, if it may not have it and cannot be connected at once.
    pub fn identify_caller(&mut self, cx: &mut Cx, caller: Tsi) {
        let is_slow = matches!(self.phase(), Phase::Paging | Phase::Remote | Phase::Polling);
        if let Some(user) =
            self.handsets().get(caller).filter(|ms| is_slow && !ms.is_identified()).map(Ms::user)
        {
            let extras = self.extras_for(caller);
            let is_queued = matches!(self.machine.state(), CallState::Paging { is_warned: true, .. });
            self.air().proceeding(cx, user, is_queued.then_some(CallStatus::QUEUED), extras);
        }
    }

    /// Tells those who wait for a channel that they are queued.
    pub(super) fn tell_queued(&mut self, cx: &mut Cx, whom: Tell) {
        let waiting = self.handsets().select(|ms| {
            let has_channel = self.is_up() && self.bearers.of(ms.user()).is_some();
            ms.awaited().is_some_and(|invitation| whom == Tell::All || !invitation.told_queued)
                && !has_channel
        });
        if waiting.is_empty() && whom == Tell::ThoseUntold {
            return;
        }
        for tsi in waiting {
            let Some(ms) = self.handsets().get(tsi) else { continue };
            let (user, Some(invitation)) = (ms.user(), ms.awaited()) else { continue };
            match invitation.entry {
                // D-INFO cannot give the identifier (C3).
                Entry::Connect if !ms.is_identified() => {
                    let extras = self.extras_for(tsi);
                    self.air().proceeding(cx, user, Some(CallStatus::QUEUED), extras);
                }
                Entry::Connect | Entry::ConnectAck => self.air().queued(cx, user),
                Entry::Restore { old_id } => self.air().restored_to_queue(cx, user, invitation, old_id),
                Entry::Grant | Entry::Setup => {}
            }
            self.parties.handsets.handle(tsi, MsEvent::ToldQueued, self.timing(cx));
        }
        self.reassured = cx.now;
        if self.phase() == Phase::Admitting || self.waiting_preemptor().is_some() {
            self.networks().tell_all(cx, None, &Flow::Queued);
        }
    }

    /// The area does not bind the call after all: the caller is told, wherever it is (rule A3).
    pub fn area_failed(&mut self, cx: &mut Cx, failure: Failure, from: Option<Mni>) {
        cx.emit(Event::AreaFailed { call: self.id, failure });
        let notification = Some(Notification::AREA_NOT_INVOKED);
        match self.handsets().get(self.terms.caller) {
            Some(caller) if caller.awaited().is_some() => self.for_caller.notification = notification,
            Some(caller) => {
                self.air().tell(cx, caller.user(), DInfo { notification, ..self.air().d_info() }, How::NOTICE)
            }
            None => self.networks().tell_all(cx, from, &Flow::AreaFailed(failure)),
        }
    }

    /// What layer 2 says of one of the call's PDUs, which was on the air in `slot`.
    pub fn reported(&mut self, cx: &mut Cx, signal: Signal, outcome: Outcome, slot: SlotTime) {
        match signal.step {
            Step::Page => return self.page_reported(cx, outcome),
            Step::Other => return,
            Step::Identify | Step::Connect => {}
        }
        let timing = self.timing(cx);
        let Some(ms) = self.parties.handsets.at_address(signal.to) else { return };
        let user = ms.user().tsi;
        if signal.step == Step::Connect && ms.is_connecting() {
            ms.handle(MsEvent::Transmitted, timing);
            if ms.unconfirmed().is_some_and(|invitation| invitation.tries == 1) && self.floor.is_held_by(user)
            {
                self.floor.handle(FloorEvent::Alive(cx.now), timing);
            }
        }
        if outcome != Outcome::Failed {
            ms.set_identified(true);
            if signal.step == Step::Connect && user == self.terms.caller {
                self.report_connection(cx, Some(slot));
            }
        }
    }

    fn report_connection(&mut self, cx: &mut Cx, slot: Option<SlotTime>) {
        if self.phase() == Phase::Active
            && let Some(event) = self.history.connected(self.id, slot)
        {
            cx.emit(event);
        }
    }
}
