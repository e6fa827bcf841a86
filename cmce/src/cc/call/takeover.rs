//! What a pre-emptive request does to a call that exists already (rule V9).
//!
//! EN 300 392-3-13 (4.2.2.3.7, 4.2.2.3.8) releases the old group call and sets up a new one. We
//! remake the running call instead, with the same outcome, since its listeners then need not move.

use clearway_air::sap::Urgency;
use clearway_air::{Mni, Priority, Tsi};

use super::Call;
use super::state::CallEvent;
use crate::cc::floor::FloorEvent;
use crate::cc::ownership::Ownership;
use crate::cc::party::air::{Extras, How};
use crate::cc::party::ms::MsEvent;
use crate::context::Cx;
use crate::endpoint::Notice;
use crate::events::{Alarm, Event, Phase};
use crate::pdu::{BasicService, Communication, DInfo};
use crate::terms::{Ending, Side, Terms};

impl Call {
    /// Gives the call what a further set-up to its group asks for. `origin` is the caller's network.
    pub fn apply_setup(&mut self, cx: &mut Cx, asked: &Terms, origin: Mni) {
        if !self.networks().controls() {
            // The group's definitions are its home's to apply, but none changes an emergency (rule P2).
            if self.phase() == Phase::Active && asked.priority == Priority::EMERGENCY && self.yields_to(asked)
            {
                self.remake(cx, &Self::as_begun(asked));
            }
            return;
        }
        if asked.crv.caller > self.terms.crv.caller {
            self.set_crv(cx, Side::Caller, asked.crv.caller);
            self.send_terms(cx);
        }
        if self.yields_to(asked) {
            self.take_over(cx, asked, origin);
        } else if !self.is_up() {
            self.raise(cx, asked.priority);
            self.send_terms(cx);
        }
    }

    /// Whether a caller with these terms makes the call its own. Every emergency caller does.
    pub(super) fn yields_to(&self, asked: &Terms) -> bool {
        let is_new = asked.caller != self.terms.caller || asked.requested > self.terms.requested;
        let is_another_emergency = asked.priority == Priority::EMERGENCY && is_new;
        asked.priority.is_preemptive() && (asked.priority > self.terms.priority || is_another_emergency)
    }

    fn take_over(&mut self, cx: &mut Cx, asked: &Terms, origin: Mni) {
        let is_local = origin == cx.home() && self.networks().is_empty();
        let replaces_caller =
            self.phase() == Phase::Admitting && is_local && asked.priority > self.terms.priority;
        self.remake(cx, &if replaces_caller { asked.clone() } else { Self::as_begun(asked) });
        self.parties.networks.taken_over_from(origin);
        if replaces_caller {
            self.sync_bearers(cx);
        } else if self.phase() == Phase::Active {
            self.send_terms(cx);
        } else {
            // It waits for no other caller's channel and no poll. Each caller asks for the floor when
            // it has a channel.
            self.activate(cx, None, None);
        }
    }

    /// The members of a call that has begun are on its channels already, and are not polled.
    fn as_begun(asked: &Terms) -> Terms {
        let mut terms = asked.clone();
        if terms.service.communication == Communication::AcknowledgedGroup {
            terms.service.communication = Communication::Group;
        }
        terms
    }

    /// Makes it the call of `asked.caller`, with nothing left of the old one's kind, owner or length.
    pub(super) fn remake(&mut self, cx: &mut Cx, asked: &Terms) {
        if self.terms.priority == Priority::EMERGENCY {
            self.ownership.share_with(asked.caller);
        } else {
            self.ownership = Ownership::of(asked.caller);
        }
        let was_broadcast = self.terms.service.communication == Communication::Broadcast;
        self.terms.caller = asked.caller;
        self.terms.caller_first = asked.caller_first;
        self.terms.requested = self.terms.requested.max(asked.requested);
        self.terms.service.communication = asked.service.communication;
        self.terms.important.clear();
        self.for_caller = Extras { has_taken_over: true, ..Extras::default() };
        self.raise(cx, asked.priority);
        self.begin_recall(cx, asked.caller);
        if let Some(endpoint) = self.parties.endpoint.take_if(|endpoint| endpoint.side() == Side::Caller) {
            endpoint.tell(cx, self.id, Notice::Released);
        }
        // The earlier callers that are still waiting join as listeners.
        let timing = self.timing(cx);
        for ms in self.parties.handsets.iter_mut().filter(|ms| ms.user().tsi != asked.caller) {
            if ms.demand().is_some_and(|demand| !demand.rank.is_preemptive()) {
                ms.handle(MsEvent::Answered, timing);
            }
        }
        if !self.machine.handle(CallEvent::Renew, timing) {
            return;
        }
        self.restart_hang_time(cx);
        if was_broadcast && self.floor.talker().is_none() && !asked.caller_first {
            self.air().floor_is_free(cx, None);
        }
        // Each handset runs the time limit as well (T310, 14.5.2.2.2 c).
        if cx.settings.call_timeout.is_some() {
            self.air().tell_all(
                cx,
                None,
                DInfo { reset_call_timeout: true, ..self.air().d_info() },
                How::REPEATED,
            );
        }
    }

    pub(super) fn restart_hang_time(&mut self, cx: &Cx) {
        if self.floor.talker().is_none() {
            self.floor.handle(FloorEvent::Take { uplink: None, ending: Ending::Ceased }, self.timing(cx));
        }
    }

    pub(super) fn raise(&mut self, cx: &mut Cx, priority: Priority) {
        if priority > self.terms.priority {
            self.terms.priority = priority;
            self.bearers.reprioritize(cx.channels, priority);
            cx.emit(Event::PriorityRaised { call: self.id, priority });
        }
    }

    /// An emergency demand for the floor makes an emergency call of the call, and raises the alarm.
    /// `origin` is the network that `user` is in.
    pub(super) fn escalate(&mut self, cx: &mut Cx, user: Tsi, origin: Mni) {
        if !self.history.has_alarmed(user) {
            self.alarm_if_emergency(cx, user, Priority::EMERGENCY);
        }
        let is_open_to_it = self.phase() == Phase::Active && self.air().may_request(Some(user));
        if self.terms.priority == Priority::EMERGENCY && is_open_to_it {
            return;
        }
        if self.group.is_none() {
            self.raise(cx, Priority::EMERGENCY);
            return self.send_terms(cx);
        }
        let asked = self.terms_of(user, Priority::EMERGENCY);
        let local = self.handsets().get(user).map(|ms| ms.user());
        if self.networks().controls() {
            self.take_over(cx, &asked, origin);
            self.drop_area(cx);
        } else {
            self.remake(cx, &asked);
        }
        if let Some(user) = local {
            self.air().tell(
                cx,
                user,
                DInfo { ownership: Some(true), ..self.air().d_info() },
                How::ONCE.with_urgency(Urgency::Normal),
            );
        }
    }

    /// The terms of an ordinary group call that `user` would make at `priority`.
    pub(super) fn terms_of(&self, user: Tsi, priority: Priority) -> Terms {
        let service = BasicService { communication: Communication::Group, ..self.terms.service };
        Terms { caller: user, caller_first: true, priority, service, ..self.terms.clone() }
    }

    pub fn alarm_if_emergency(&mut self, cx: &mut Cx, user: Tsi, priority: Priority) {
        if priority == Priority::EMERGENCY {
            self.history.alarmed(user);
            cx.emit(Event::Alarm { alarm: Alarm::EmergencyCall, user, call: Some(self.id) });
        }
    }

    /// Frees a group call of its area, so that an emergency is heard by all.
    pub fn drop_area(&mut self, cx: &mut Cx) {
        if self.terms.area.take().is_some() {
            self.sync_bearers(cx);
            self.send_terms(cx);
            self.extend_to_networks(cx);
        }
    }
}
