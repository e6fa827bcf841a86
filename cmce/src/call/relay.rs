//! Carries speech and circuit data from the talker to everyone else, undecoded; and the echo number.

use clearway_air::sap::{Request, UserData, Withdrawal};
use clearway_air::{Block, Mni, Traffic, Tsi, UsageMarker};

use super::Call;
use super::floor::Ending;
use crate::context::Cx;
use crate::peer::Flow;
use crate::policy::admission::Place;

/// A minute.
const LONGEST_RECORDING: usize = 1000;

impl Call {
    /// A slot from the uplink of one of the call's channels.
    pub(crate) fn traffic(&mut self, cx: &mut Cx, place: Place, marker: UsageMarker, data: UserData) {
        let talker = self.floor.talker.filter(|_| self.talkers_place() == Some(place));
        let Some(leg) = self.legs.iter_mut().find(|leg| leg.place == place && leg.marker == marker) else {
            return;
        };
        leg.heard = cx.now;
        let first = leg.user.is_none() && !std::mem::replace(&mut self.floor.speaking, true);
        let Some(from) = leg.user.or(talker.map(|talker| talker.user)) else { return };
        let id = self.id;
        if let Some(member) = self.member_mut(from) {
            member.unconfirmed = None;
            // It has had its grant, and a late repeat would be one that it never asked for.
            if first {
                cx.request(place.cell, Request::Withdraw(Withdrawal::RepeatsTo(id, member.user.ssi)));
            }
        }
        if !cx.is_echo(self.terms.called) {
            self.relay(cx, from, None, data);
        } else if self.recording.len() < LONGEST_RECORDING {
            self.recording.push_back(data);
        }
        self.floor.heard = cx.now;
    }

    /// Sends one slot of `from`'s, which came from network `via` or from this one, on its way.
    pub(super) fn relay(&mut self, cx: &mut Cx, from: Tsi, via: Option<Mni>, data: UserData) {
        if !self.terms.duplex && !self.floor.is_held_by(from) {
            return;
        }
        self.floor.heard = cx.now;
        // A repeat of the group's grant would now wait for frame 18, and there cancel the very demands
        // that wait for that frame too, an emergency among them (C19).
        if !std::mem::replace(&mut self.floor.relayed, true) && self.group.is_some() {
            for Place { cell, channel } in self.legs.iter().map(|leg| leg.place) {
                cx.request(cell, Request::Withdraw(Withdrawal::RepeatsOn(self.id, channel)));
            }
        }
        self.to_legs(cx, Some(from), data);
        self.pass_on(cx, via, &Flow::Speech(from, data));
    }

    fn to_legs(&self, cx: &mut Cx, from: Option<Tsi>, data: UserData) {
        for leg in self.legs.iter().filter(|leg| leg.open && (leg.user.is_none() || leg.user != from)) {
            cx.request(leg.place.cell, Request::Relay(leg.place.channel, leg.marker, data));
        }
    }

    /// Data that is interleaved over several slots is only complete after that many more (23.8.5 ii).
    pub(super) fn flush_interleaver(&self, cx: &mut Cx) {
        let kind = self.terms.service.traffic;
        let mut bits = Block::new();
        bits.resize(kind.bits());
        let tail = UserData { traffic: Some(Traffic { kind, bits, good: [true; 2] }), ..UserData::default() };
        (1..kind.depth()).for_each(|_| self.to_legs(cx, None, tail));
    }

    /// Plays one frame of the recording back. Runs once a frame while the echo has the floor.
    pub(super) fn play_back(&mut self, cx: &mut Cx) {
        if cx.now.is_control_frame() {
            return;
        }
        match self.recording.pop_front() {
            Some(data) => self.relay(cx, self.terms.called, None, data),
            None => self.cease(cx, self.terms.called, Ending::Ceased),
        }
    }
}
