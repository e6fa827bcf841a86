//! Carries out the floor's decisions, and tells every party who talks.

use clearway_air::sap::Withdrawal;
use clearway_air::{Priority, SlotTime, Tsi};

use super::Call;
use crate::cc::floor::{FloorEvent, FloorState, Reply, WhenBusy};
use crate::cc::party::Party;
use crate::cc::party::ms::{Entry, Invitation, MsEvent};
use crate::cc::release::Release;
use crate::cc::user::User;
use crate::context::Cx;
use crate::endpoint::Action;
use crate::events::{Event, Phase};
use crate::media::{Inlet, Sinks};
use crate::pdu::{Cause, Demand, Grant, UTxDemand};
use crate::peer::Flow;
use crate::policy::admission::Place;
use crate::policy::priority;
use crate::terms::{Ending, Talker};

const LOWEST_PREEMPTIVE: Priority = Priority(12);

impl Call {
    /// U-TX DEMAND.
    pub(super) fn tx_demand(&mut self, cx: &mut Cx, user: User, pdu: &UTxDemand) {
        let talker = Talker {
            user: user.tsi,
            rank: self.rank(cx, user.tsi, pdu.demand),
            encrypted: pdu.encryption_control,
        };
        if talker.rank == Priority::EMERGENCY && self.is_up() {
            self.parties.handsets.enroll(user, cx.now);
            self.escalate(cx, user.tsi, cx.home());
        }
        // A poll that another network runs ends when that hears of the emergency.
        let ends_poll = talker.rank == Priority::EMERGENCY && self.phase() == Phase::Polling;
        if (self.phase() != Phase::Active && !ends_poll) || self.terms.duplex {
            let grant = if self.is_up() && self.terms.duplex { Grant::Granted } else { Grant::NotGranted };
            self.air().answer_demand(cx, user, grant);
        } else if self.bearers.open_for(user).is_some_and(|bearer| bearer.place == user.place) {
            let timing = self.timing(cx);
            self.parties.handsets.enroll(user, cx.now).handle(MsEvent::OnChannel, timing);
            self.demand(cx, talker, WhenBusy::Queue);
        } else {
            // It is not on the call's channel, so the answer must take it there.
            self.invite(cx, user, Invitation { demand: Some(talker), ..Invitation::new(Entry::Grant) });
            self.sync_bearers(cx);
        }
    }

    /// A demand priority on the scale of call priorities (rule V9).
    fn rank(&self, cx: &Cx, user: Tsi, demand: Demand) -> Priority {
        let has_ppc = || {
            let profile = cx.directory.service_profile(user, self.terms.service.service());
            priority::applied(LOWEST_PREEMPTIVE, profile, None).is_preemptive()
        };
        match demand {
            Demand::Low => Priority::UNDEFINED,
            Demand::Preemptive if !cx.settings.preemption.floor_needs_ppc || has_ppc() => LOWEST_PREEMPTIVE,
            Demand::High | Demand::Preemptive => Priority(1),
            Demand::Emergency => Priority::EMERGENCY,
        }
    }

    /// Any party's demand for the floor.
    pub(super) fn demand(&mut self, cx: &mut Cx, talker: Talker, when_busy: WhenBusy) {
        let user = talker.user;
        if let Some(ms) = self.parties.handsets.get_mut(user) {
            ms.set_rank(talker.rank);
        }
        if self.floor.is_held_by(user) && self.handsets().get(user).is_some() {
            // It has missed its grant, or has come back to it.
            self.floor.handle(FloorEvent::Alive(cx.now), self.timing(cx));
            self.program(cx);
            return self.answer(cx, user, Grant::Granted);
        }
        if let Some(controller) = self.networks().controller() {
            self.floor.remember(talker);
            let may_queue = when_busy == WhenBusy::Queue;
            return self.networks().tell(cx, controller, Flow::Demand { talker, may_queue });
        }
        if self.phase() != Phase::Active || !self.air().may_request(Some(user)) {
            return self.answer(cx, user, Grant::NotGranted);
        }
        match self.floor.demand(talker, when_busy) {
            Reply::Give(talker) => self.set_floor(cx, Some(talker), Ending::Ceased),
            Reply::Next => self.interrupt_if_outranked(cx),
            Reply::Queued => self.answer(cx, user, Grant::Queued),
            Reply::Refused => self.answer(cx, user, Grant::NotGranted),
        }
    }

    /// Interrupts the talker for a higher demand. One that is still on its way to the channel would
    /// miss that and talk over the next, so it is waited for.
    pub(super) fn interrupt_if_outranked(&mut self, cx: &mut Cx) {
        if let Some(talker) = self.floor.outranked()
            && self.networks().controls()
            && !self.handsets().get(talker.user).is_some_and(|ms| ms.is_in_transit(cx.now))
        {
            self.set_floor(cx, None, Ending::Interrupted);
        }
    }

    /// Answers one user's demand. A handset that is not on the channel yet learns it from its entry.
    pub(super) fn answer(&mut self, cx: &mut Cx, user: Tsi, grant: Grant) {
        match self.parties.of(user) {
            Party::Ms(ms) if ms.awaited().is_some() => {
                self.parties.handsets.handle(user, MsEvent::Answered, self.timing(cx));
            }
            Party::Ms(ms) => self.air().answer_demand(cx, ms.user(), grant),
            Party::Network if self.networks().controls() => {
                self.networks().tell_all(cx, None, &Flow::Answer { user, queued: grant == Grant::Queued });
            }
            Party::Network | Party::Endpoint => {}
        }
    }

    /// Ends `user`'s over, or withdraws its demand.
    pub(super) fn cease(&mut self, cx: &mut Cx, user: Tsi, ending: Ending) {
        self.parties.handsets.handle(user, MsEvent::Answered, self.timing(cx));
        self.floor.withdraw(user);
        if let Some(controller) = self.networks().controller() {
            self.networks().tell(cx, controller, Flow::Cease(user, ending));
            // The controller has not granted this over, and so will not end it.
            if self.networks().controllers_talker().is_some() && self.floor.is_held_by(user) {
                self.show_floor(cx, None, ending);
            }
        } else if self.floor.is_held_by(user) {
            self.set_floor(cx, None, ending);
        }
    }

    /// The controlling network's decision.
    fn set_floor(&mut self, cx: &mut Cx, talker: Option<Talker>, ending: Ending) {
        self.networks().tell_all(cx, None, &Flow::Floor(talker, ending));
        self.show_floor(cx, talker, ending);
    }

    /// Tells this network's cells, handsets and endpoint who talks now.
    pub(super) fn show_floor(&mut self, cx: &mut Cx, talker: Option<Talker>, ending: Ending) {
        let old = self.floor.talker().map(|old| old.user);
        let uplink = old.and_then(|old| self.uplink_of(old));
        let event = talker.map_or(FloorEvent::Take { uplink, ending }, FloorEvent::Give);
        self.floor.handle(event, self.timing(cx));
        cx.emit(Event::Floor { call: self.id, talker: talker.map(|talker| talker.user) });
        if let Some(talker) = talker {
            self.recall_for(cx, talker);
        }
        // The controlling network confirms an end that we have announced already, and must still be heard.
        let is_confirmation = talker.is_none() && old.is_none() && ending != Ending::Ceased;
        if !is_confirmation {
            self.air().withdraw(cx, Withdrawal::Repeats(self.id));
            self.renew_reminders(cx);
        }
        self.program(cx);
        match (talker, old) {
            (Some(Talker { user, rank, .. }), _) => {
                cx.media.watch(self.id, user);
                if let Some(ms) = self.parties.handsets.get_mut(user) {
                    ms.set_rank(rank);
                    self.answer(cx, user, Grant::Granted);
                }
                self.air().over_begins(cx, user);
                self.late_entry(cx, SlotTime::MULTIFRAME);
            }
            (None, Some(old)) => {
                cx.media.flush_interleaver(self.id, self.terms.service.traffic, cx.outbox);
                self.air().over_ends(cx, old, ending);
            }
            (None, None) if ending == Ending::Ceased => self.air().floor_is_free(cx, None),
            (None, None) => {}
        }
        if let Some(action) =
            self.parties.endpoint.and_then(|endpoint| endpoint.tell_floor(cx, self.id, talker))
        {
            self.endpoint_acts(cx, action);
        }
        // A talker that had no uplink, here or elsewhere, need not be seen to stop.
        if let (None, Some(old), None) = (talker, old, uplink) {
            let is_abroad = matches!(self.parties.of(old), Party::Network) && !self.handsets().has_known(old);
            if !is_abroad || self.networks().is_empty() {
                self.quiet(cx, None);
            }
        }
    }

    /// The last talker's uplink is quiet: on `place`, or wherever it was. The next may talk.
    pub fn quiet(&mut self, cx: &mut Cx, place: Option<Place>) {
        let Some(FloorState::Clearing { ending, .. }) =
            self.floor.handle(FloorEvent::Quiet(place), self.timing(cx))
        else {
            return;
        };
        if let Some(talker) = self.networks().controllers_talker() {
            self.follow_floor_after_rejoining(cx, talker);
        } else if let Some(controller) = self.networks().controller() {
            self.networks().tell(cx, controller, Flow::Quiet);
        } else {
            self.serve_queue(cx, ending);
        }
    }

    /// Gives the free floor to the first in the queue. `ending` is that of the last over.
    pub(super) fn serve_queue(&mut self, cx: &mut Cx, ending: Ending) {
        let next = self.floor.pop();
        // After an interruption for nothing, the listeners have yet to be told that the floor is free.
        if next.is_some() || ending == Ending::Interrupted {
            self.set_floor(cx, next, Ending::Ceased);
        }
        self.answer_untold(cx);
    }

    pub(super) fn answer_untold(&mut self, cx: &mut Cx) {
        for user in self.floor.take_untold() {
            self.answer(cx, user, Grant::Queued);
        }
    }

    /// The media switch has passed on `talker`'s first slot.
    pub fn speech_began(&mut self, cx: &mut Cx, talker: Tsi) {
        let timing = self.timing(cx);
        self.parties.handsets.handle(talker, MsEvent::Heard, timing);
        // It has had its grant, and a late repeat would be one that it never asked for.
        if let Some(ms) = self.handsets().get(talker).filter(|_| !self.terms.duplex) {
            self.air().withdraw_repeats_to(cx, ms.user());
        }
        if self.floor.handle(FloorEvent::Speech, timing).is_some() {
            self.air().withdraw_repeats_under_speech(cx);
        }
    }

    /// What the call's endpoint does.
    pub fn endpoint_acts(&mut self, cx: &mut Cx, action: Action) {
        let Some(endpoint) = self.parties.endpoint else { return };
        let user = endpoint.identity();
        match action {
            Action::Demand => {
                let talker = Talker::setting_up(user, Priority::UNDEFINED, self.terms.service.encrypted);
                self.demand(cx, talker, WhenBusy::Queue);
            }
            Action::Speak(data) => {
                let sinks = Sinks { outbox: cx.outbox, endpoints: cx.endpoints };
                if cx
                    .media
                    .carry(self.id, Inlet::Endpoint(endpoint.id(), user), &data, cx.now, sinks)
                    .is_some()
                {
                    self.speech_began(cx, user);
                }
            }
            Action::Cease => self.cease(cx, user, Ending::Ceased),
            Action::Release => self.release(cx, Release::because(Cause::NETWORK_REQUEST)),
        }
    }
}
