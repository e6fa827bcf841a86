//! What only a group call does (14.5.2): take in its callers, reach its important users outside its
//! area, and poll its members.

use clearway_air::{Channel, Location, Mni, Tsi};

use super::Call;
use super::poll::Poll;
use super::state::CallEvent;
use crate::cc::party::air::How;
use crate::cc::party::ms::{Entry, Invitation};
use crate::cc::user::User;
use crate::context::Cx;
use crate::pdu::DInfo;
use crate::peer::Flow;
use crate::policy::admission::Place;
use crate::policy::area::Overlap;
use crate::terms::{Talker, Terms};

impl Call {
    /// Takes in a caller of the group, who has chosen `area`. It asks for the floor when it has a channel.
    pub fn join(&mut self, cx: &mut Cx, user: User, asked: &Terms, area: u8) {
        let talker = Talker::setting_up(user.tsi, asked.priority, asked.service.encrypted);
        let demand = asked.caller_first.then_some(talker);
        self.hold_recall(cx, user.place.cell);
        self.invite(cx, user, Invitation { demand, area, ..Invitation::new(Entry::Connect) });
        self.sync_bearers(cx);
    }

    /// Those who may take part from outside the area get no group D-SETUP, so each gets its own.
    pub(super) fn invite_important_users(&mut self, cx: &mut Cx) {
        let (Some(group), Some(area)) = (self.group, &self.terms.area) else { return };
        for tsi in area.exempt.clone() {
            if let Location::Here { cell, ssi } = cx.roster.locate(tsi)
                && !self.covers(cx, cell)
                && self.handsets().get(tsi).is_none()
                && cx.is_attached(ssi, group)
            {
                let user = User { tsi, ssi, place: Place { cell, channel: Channel::MCCH } };
                self.invite(cx, user, Invitation::new(Entry::Setup));
            }
        }
    }

    pub(super) fn begin_poll(&mut self, cx: &mut Cx) {
        if !self.machine.handle(CallEvent::Poll(Poll::new(cx.now)), self.timing(cx)) {
            return;
        }
        self.identify_caller(cx, self.terms.caller);
        self.invite_important_users(cx);
        self.sync_bearers(cx);
        self.send_terms(cx);
        self.extend_to_networks(cx);
        let unconfirmed = self.important_users_to_confirm(cx);
        if let Some(poll) = self.machine.poll_mut() {
            poll.await_confirmation(unconfirmed);
        }
    }

    /// The important users in networks that lie partly inside the area, and can say where they are.
    fn important_users_to_confirm(&self, cx: &Cx) -> Vec<(Mni, Tsi)> {
        let Some(area) = &self.terms.area else { return Vec::new() };
        let mut users = Vec::new();
        for &user in self.terms.important.iter().filter(|user| !area.exempt.contains(user)) {
            if let Location::Network(network) = cx.roster.locate(user)
                && self.networks().participants().contains(&network)
                && cx.selects_areas(network)
                && self.overlap(cx, network) == Overlap::Partly
            {
                users.push((network, user));
            }
        }
        users
    }

    /// A member has answered the poll, here or in another network.
    pub(super) fn polled(&mut self, cx: &mut Cx, user: Tsi) {
        if self.machine.poll_mut().is_some_and(|poll| poll.count(user))
            && let Some(controller) = self.networks().controller()
        {
            self.networks().tell(cx, controller, Flow::Polled(user));
        }
    }

    /// Runs once a frame.
    pub(super) fn tick_poll(&mut self, cx: &mut Cx) {
        let (Some(group), Some(poll)) = (self.group, self.machine.poll_mut()) else { return };
        let mut members = cx.roster.attached(group).into_iter().map(|ssi| cx.roster.identity(ssi));
        let all_answered = members.all(|user| user == self.terms.caller || poll.has_counted(user));
        let networks = &self.parties.networks;
        if networks.controls() && (cx.now >= poll.ends() || (all_answered && networks.is_empty())) {
            match poll.result() {
                Ok(answers) => self.activate(cx, self.first_talker(), Some(answers)),
                Err(release) => self.release(cx, release),
            }
        } else if !all_answered && poll.take_request(cx.now) {
            self.air().tell_all(cx, None, DInfo { poll_request: true, ..self.air().d_info() }, How::ONCE);
        }
    }
}
