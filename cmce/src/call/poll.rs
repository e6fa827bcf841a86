//! The acknowledged group call (14.5.2.6). The members are polled on the traffic channel before the
//! caller is connected: once it talks, they could answer only in frame 18.

use std::collections::BTreeSet;

use clearway_air::{Location, Mni, SlotTime, Tsi};

use super::signal::How;
use super::{Call, Release};
use crate::context::Cx;
use crate::events::{AreaFlow, Phase};
use crate::pdu::{Cause, DInfo};
use crate::peer::Flow;
use crate::policy::area::Overlap;

const DURATION: f64 = 2.8;
/// The first poll waits for the members to reach the channel; the second is for those who were late.
const FIRST_AFTER: f64 = 0.4;
const BETWEEN_POLLS: f64 = 1.3;
/// The number of responses has 6 bits.
const MOST_COUNTED: usize = 63;

#[derive(Debug, Default)]
pub(super) struct Poll {
    next: SlotTime,
    answered: BTreeSet<Tsi>,
    /// Important users whose networks have yet to say that they are inside the area (action 2222).
    unconfirmed: Vec<(Mni, Tsi)>,
    /// The count is yet to be told to the caller.
    result: Option<u8>,
}

impl Call {
    /// Whether an important user is known to be outside the area, which fails the call (rule A5).
    pub(crate) fn lacks_important_user(&self, cx: &Cx) -> bool {
        let Some(area) = &self.terms.area else { return false };
        self.terms.important.iter().filter(|user| !area.exempt.contains(user)).any(|&user| {
            match cx.roster.locate(user) {
                Location::Here { cell, .. } => !self.covers(cx, cell),
                Location::Network(network) => self.overlap(cx, network) == Overlap::Outside,
                Location::Absent => false,
            }
        })
    }

    pub(super) fn begin_poll(&mut self, cx: &mut Cx) {
        (self.phase, self.deadline) = (Phase::Polling, cx.in_seconds(DURATION));
        self.poll.next = cx.in_seconds(FIRST_AFTER);
        if let Some(caller) = self.member(self.terms.caller).filter(|caller| !caller.identified) {
            self.proceed(cx, caller.user, None);
        }
        self.invite_important_users(cx);
        self.sync_legs(cx);
        self.terms_changed(cx);
        self.sync_trunks(cx);
        let exempt = |user| self.terms.area.as_ref().is_none_or(|area| area.exempt.contains(user));
        let abroad = self.terms.important.iter().filter(|user| !exempt(user)).filter_map(|&user| {
            match cx.roster.locate(user) {
                Location::Network(network) => Some((network, user)),
                _ => None,
            }
        });
        let asked = |network: &Mni| {
            let understands = cx.peers.get(network).is_some_and(|peer| peer.area_selection);
            self.trunks.contains(network) && understands && self.overlap(cx, *network) == Overlap::Partly
        };
        self.poll.unconfirmed = abroad.filter(|(network, _)| asked(network)).collect();
    }

    /// Action 251: tells the controlling network which important users are inside the area.
    pub(super) fn confirm_area(&self, cx: &mut Cx) {
        let Some(master) = self.master.filter(|_| self.terms.area.is_some()) else { return };
        let inside = |&user: &Tsi| matches!(cx.roster.locate(user), Location::Here { cell, .. } if self.covers(cx, cell));
        let important = self.terms.important.iter().copied().filter(inside).collect();
        self.area_flow(cx, master, AreaFlow::InvokeConfirm);
        self.flow(cx, master, Flow::Confirm(important));
    }

    /// `inside` is `None` if that network cannot apply the area, which then binds nobody there.
    pub(super) fn area_confirmed(&mut self, cx: &mut Cx, network: Mni, inside: Option<&[Tsi]>) {
        let outside =
            |&(at, user): &(Mni, Tsi)| at == network && inside.is_some_and(|inside| !inside.contains(&user));
        if self.poll.unconfirmed.iter().any(outside) {
            return self.release(cx, Release::OUTSIDE_AREA);
        }
        self.poll.unconfirmed.retain(|(at, _)| *at != network);
    }

    pub(crate) fn polled(&mut self, cx: &mut Cx, user: Tsi) {
        if self.phase != Phase::Polling || self.poll.answered.len() >= MOST_COUNTED {
            return;
        }
        self.poll.answered.insert(user);
        if let Some(master) = self.master {
            self.flow(cx, master, Flow::Polled(user));
        }
    }

    /// Runs once a frame.
    pub(super) fn tick_poll(&mut self, cx: &mut Cx) {
        let attached = self.group.map(|group| cx.roster.attached(group)).unwrap_or_default();
        let mut members = attached.into_iter().map(|ssi| cx.roster.identity(ssi));
        let all_answered =
            members.all(|user| user == self.terms.caller || self.poll.answered.contains(&user));
        let over = cx.now >= self.deadline || (all_answered && self.trunks.is_empty());
        if over && self.master.is_none() {
            return self.end_poll(cx);
        }
        if cx.now >= self.poll.next && !all_answered {
            self.poll.next = cx.in_seconds(BETWEEN_POLLS);
            self.tell_all(cx, None, DInfo { poll_request: true, ..self.d_info() }, How::ONCE);
        }
    }

    fn end_poll(&mut self, cx: &mut Cx) {
        if !self.poll.unconfirmed.is_empty() {
            self.release(cx, Release::OUTSIDE_AREA);
        } else if self.poll.answered.is_empty() {
            self.release(cx, Release::because(Cause::ACKNOWLEDGEMENT_INCOMPLETE));
        } else {
            self.close_poll(self.poll.answered.len() as u8);
            self.activate(cx, self.first_talker(cx));
        }
    }

    pub(super) fn close_poll(&mut self, answers: u8) {
        self.poll.result = Some(answers);
    }

    pub(super) fn poll_result(&self) -> Option<u8> {
        self.poll.result
    }

    /// Tells the caller how many answered, ahead of its D-CONNECT and on the same channel.
    pub(super) fn report_poll(&self, cx: &mut Cx) {
        if let (Some(caller), Some(_)) = (self.member(self.terms.caller), self.poll.result) {
            let info = DInfo { poll_number: self.poll.result, ..self.d_info() };
            self.tell(cx, caller.user, info, How::ONCE);
        }
    }
}
