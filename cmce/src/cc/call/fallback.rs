//! A pre-emptive call to a foreign group does not depend on the group's home.
//!
//! When the home cannot be reached, this network stands in: it controls the call itself, for the
//! members that it has. When the home is back it is asked for the call, and this network rejoins as a
//! participant without cutting its talker off.

use clearway_air::Mni;

use super::Call;
use crate::cc::floor::FloorState;
use crate::cc::party::Party;
use crate::cc::party::network::Networks;
use crate::context::Cx;
use crate::events::Phase;
use crate::peer::Flow;
use crate::terms::{CallRef, Ending, GroupRequest, Invocation, Talker, Terms};

/// Seconds for which a pre-emptive caller waits for the home's first answer.
const HOME_ANSWER: f64 = 0.7;

impl Call {
    /// The highest pre-emptive demand of our own handsets that has not had the floor yet.
    pub(super) fn waiting_preemptor(&self) -> Option<Talker> {
        let queued = self.floor.queued().filter(|talker| self.handsets().get(talker.user).is_some());
        let demands = self.handsets().iter().filter_map(|ms| ms.demand()).chain(queued);
        demands.filter(|talker| talker.rank.is_preemptive()).max_by_key(|talker| talker.rank)
    }

    /// Whether one of our own handsets has made the call pre-emptive, or is about to.
    pub(super) fn is_urgent_here(&self) -> bool {
        let owns = self.handsets().iter().any(|ms| self.ownership.includes(ms.user().tsi));
        (owns && self.terms.priority.is_preemptive()) || self.waiting_preemptor().is_some()
    }

    /// Takes control of the call from the group's home.
    pub(super) fn stand_in(&mut self, cx: &mut Cx) {
        let own = CallRef { network: cx.home(), id: self.id, since: cx.now };
        self.parties.networks = Networks::standing_in(own, self.terms.called.mni, cx.now);
        if let Some(talker) = self.waiting_preemptor() {
            let asked = self.terms_of(talker.user, talker.rank);
            if self.yields_to(&asked) {
                self.remake(cx, &asked);
            }
        }
        if self.phase() != Phase::Active {
            return self.activate(cx, None, None);
        }
        self.restart_hang_time(cx);
        self.program(cx);
        self.drop_remote_talkers(cx);
        match self.floor.state() {
            FloorState::Clearing { uplink: None, .. } => self.quiet(cx, None),
            FloorState::Idle => self.serve_queue(cx, Ending::Ceased),
            _ => self.answer_untold(cx),
        }
    }

    /// Ends the overs and the demands of other networks' users.
    pub(super) fn drop_remote_talkers(&mut self, cx: &mut Cx) {
        for user in self.floor.users() {
            if matches!(self.parties.of(user), Party::Network) {
                self.cease(cx, user, Ending::Stopped);
            }
        }
    }

    /// Runs once a frame: stands in for a home that is silent, and asks one that is back.
    pub(super) fn tick_fallback(&mut self, cx: &mut Cx) {
        let is_unanswered = !self.networks().controls() && self.networks().reference().network == cx.home();
        if is_unanswered && cx.has_passed(HOME_ANSWER, self.requested_at()) && self.is_urgent_here() {
            self.stand_in(cx);
        }
        if let Some(home) = self.parties.networks.take_home_to_ask(|home| cx.peers.contains_key(&home)) {
            self.ask_home(cx, home);
        }
    }

    /// Asks for the call that we have been standing in for. The floor is asked for when it starts.
    pub(super) fn ask_home(&self, cx: &mut Cx, home: Mni) {
        let priority = self.terms.priority;
        let request = GroupRequest {
            terms: Terms {
                caller_first: false,
                requested: priority,
                ..self.terms_of(self.terms.caller, priority)
            },
            profile: cx.directory.service_profile(self.terms.caller, self.terms.service.service()),
            attached: true,
            invocation: Invocation { number: 0, own: Ok(None) },
        };
        self.networks().tell(cx, home, Flow::Request(request));
    }

    /// The home's call is active: it is given our talker and our queue as demands.
    pub(super) fn rejoin(&mut self, cx: &mut Cx, homes_talker: Option<Talker>) {
        let Some(home) = self.networks().controller() else { return };
        for talker in self.floor.talker().into_iter().chain(self.floor.queued()) {
            self.networks().tell(cx, home, Flow::Demand { talker, may_queue: true });
        }
        self.follow_floor_after_rejoining(cx, homes_talker);
    }

    /// Our floor may have fallen silent, and so become the home's, before the home's call was active.
    /// The home has then never heard of those who were to talk next.
    pub(super) fn repeat_urgent_demands(&self, cx: &mut Cx) {
        let Some(home) = self.networks().controller().filter(|_| self.floor.state() == FloorState::Idle)
        else {
            return;
        };
        for talker in self.floor.queued().filter(|talker| talker.rank.is_preemptive()) {
            self.networks().tell(cx, home, Flow::Demand { talker, may_queue: true });
        }
    }

    /// Our own talker goes on until it ceases, the home has granted it too, or the home's talker
    /// outranks it. Only then does the home's floor become ours.
    pub(super) fn follow_floor_after_rejoining(&mut self, cx: &mut Cx, homes_talker: Option<Talker>) {
        let is_idle = self.floor.state() == FloorState::Idle;
        let agree = homes_talker.is_some_and(|talker| self.floor.is_held_by(talker.user));
        self.parties.networks.rejoining(homes_talker, is_idle || agree);
        if is_idle && homes_talker.is_some() {
            self.show_floor(cx, homes_talker, Ending::Ceased);
        } else if homes_talker
            .zip(self.floor.talker())
            .is_some_and(|(homes, ours)| !agree && homes.preempts(ours))
        {
            self.show_floor(cx, None, Ending::Interrupted);
        }
    }
}
