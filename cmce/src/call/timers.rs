//! What happens to a call when nothing happens. All times are in seconds.

use clearway_air::{Priority, SlotTime};

use super::floor::Ending;
use super::{Call, Release, Unconfirmed};
use crate::context::{Cx, Effect};
use crate::events::Phase;
use crate::pdu::Cause;
use crate::peer::Flow;

/// Beyond the LLC's tries on a busy traffic channel.
pub(super) const PAGING: f64 = 10.0;
/// Three tries, for one who is probably listening to a group.
pub(super) const PAGING_THE_BUSY: f64 = 0.75;
/// Inside the caller's T302.
pub(super) const RINGING: f64 = 55.0;
/// For another network's first answer, and between its later ones.
pub(super) const REMOTE_ANSWER: f64 = 12.0;
pub(super) const REMOTE_PROGRESS: f64 = 30.0;
/// How often the other networks are asked whether they still have the call.
const ALIVE: f64 = 10.0;
/// Inside T301, after which a called party that has answered gives up.
const REASSURANCE: f64 = 20.0;
const LATE_ENTRY: u64 = 2 * SlotTime::MULTIFRAME;
/// Two people think for longer between overs than a group's hang time.
const INDIVIDUAL_PAUSE: f64 = 30.0;
/// Beyond T306, so that a duplex party can restore its call in another cell.
const DUPLEX_SILENCE: f64 = 8.0;
/// A talker in another network is watched there; this is for when that network says nothing.
const REMOTE_TALKER: f64 = 2.0;
/// An answer from another network to a demand for the floor.
const REMOTE_FLOOR: f64 = 4.0;

/// A handset that may talk and has not been heard by then is connected again, a few times. It has had
/// its acknowledgement from the link, so it would not ask again but wait a minute.
const FIRST_BURST: f64 = 0.6;
const CONNECTIONS: u8 = 4;

/// How long a call waits for a channel.
pub(super) fn patience(cx: &Cx) -> f64 {
    cx.settings.queue_timeout + cx.settings.preemption.warning
}

impl Call {
    pub(crate) fn wait_for_network(&mut self, cx: &Cx, seconds: f64) {
        (self.phase, self.deadline) = (Phase::Remote, cx.in_seconds(seconds));
    }

    /// Runs once a frame.
    pub(crate) fn tick(&mut self, cx: &mut Cx) {
        let expired = cx.now >= self.deadline;
        // An emergency call waits for as long as its caller does.
        let patient = self.terms.priority == Priority::EMERGENCY;
        match self.phase {
            Phase::Paging if expired => self.release(cx, Release::because(self.pages.failure)),
            Phase::Ringing if expired => self.release(cx, Release::because(Cause::TIMER)),
            Phase::Remote if expired => self.release(cx, Release::because(Cause::UNREACHABLE)),
            Phase::Admitting if expired && !patient && !self.tickets.is_empty() => {
                self.release(cx, Release::because(Cause::CONGESTION));
            }
            Phase::Polling if cx.now >= self.deadline + SlotTime::slots(REMOTE_ANSWER) => {
                self.release(cx, Release::because(Cause::UNREACHABLE));
            }
            Phase::Polling => self.tick_poll(cx),
            Phase::Active => {
                self.tick_members(cx, patient);
                self.repeat_entries(cx);
                self.tick_floor(cx);
                self.tick_length(cx);
            }
            _ => {}
        }
        if self.phase == Phase::Active && cx.has_passed(ALIVE, self.alive_at) {
            self.alive_at = cx.now;
            self.pass_on(cx, None, &Flow::Alive);
        }
        if !self.tickets.is_empty() && cx.has_passed(REASSURANCE, self.reassured_at) {
            self.queued(cx, true);
        }
    }

    /// Those who joined or came from another cell wait for a channel no longer than a caller does.
    fn tick_members(&mut self, cx: &mut Cx, patient: bool) {
        for index in 0..self.members.len() {
            let super::Member { user, entry, since, asking, left, .. } = self.members[index];
            if left || entry.is_none() || self.phase != Phase::Active {
                continue;
            }
            if self.leg_of(user).is_none() && !patient && cx.has_passed(patience(cx), since) {
                let cause = if self.is_individual() { Cause::RESTORATION_FAILED } else { Cause::CONGESTION };
                self.expel(cx, user.tsi, Release::because(cause));
            } else if asking && self.master.is_some() && cx.has_passed(REMOTE_FLOOR, since) {
                self.answer(cx, user.tsi, crate::pdu::Grant::NotGranted);
            }
        }
    }

    fn repeat_entries(&mut self, cx: &mut Cx) {
        for member in self.members.iter_mut().filter(|member| !member.left && member.entry.is_none()) {
            let may_talk = self.terms.duplex || self.floor.is_held_by(member.user.tsi);
            if let Some(Unconfirmed { entry, from, tries: ..CONNECTIONS, is_queued: false }) =
                member.unconfirmed
                && may_talk
                && cx.has_passed(FIRST_BURST, member.since)
            {
                (member.entry, member.user.place) = (Some(entry), from);
                cx.effects.push_back(Effect::Advance(self.id));
            }
        }
    }

    fn tick_floor(&mut self, cx: &mut Cx) {
        if self.floor.clearing.is_some_and(|clearing| cx.now >= clearing.until) {
            self.clearing_timed_out(cx);
        }
        self.interrupt_if_due(cx);
        self.late_entry(cx, LATE_ENTRY);
        let Some(talker) = self.floor.talker else { return };
        let is_here = self.member(talker.user).is_some();
        let limit = cx.settings.talker_timeout + if is_here { 0.0 } else { REMOTE_TALKER };
        let entry = self.member(talker.user).and_then(|member| member.unconfirmed);
        if entry.is_some_and(|entry| entry.is_queued) {
            // It has not been told yet.
        } else if cx.is_echo(talker.user) {
            self.play_back(cx);
        } else if self.held.is_some() && talker.user == self.terms.caller {
            // The operator's filler has nothing to say.
        } else if (is_here || self.master.is_none()) && cx.has_passed(limit, self.floor.heard) {
            self.floor.heard = cx.now;
            self.cease(cx, talker.user, Ending::Stopped);
        }
    }

    fn tick_length(&mut self, cx: &mut Cx) {
        let lasted =
            |seconds: Option<f64>| seconds.zip(self.connected_at).is_some_and(|(s, at)| cx.has_passed(s, at));
        let pause = cx.settings.hang_time.max(if self.is_individual() { INDIVIDUAL_PAUSE } else { 0.0 });
        let idle =
            !self.is_talking() && self.floor.clearing.is_none() && cx.has_passed(pause, self.floor.since);
        let silence = cx.settings.talker_timeout.max(DUPLEX_SILENCE);
        let vanished =
            self.legs.iter().any(|leg| leg.user.is_some() && leg.open && cx.has_passed(silence, leg.heard));
        let cause = match self.held {
            _ if vanished => Cause::UNREACHABLE,
            _ if self.master.is_some() => return,
            Some(held) if lasted(held.seconds) => Cause::NETWORK_REQUEST,
            None if lasted(cx.settings.call_timeout) => Cause::TIMER,
            // Many handsets show "timer expiry" as "no answer" (C28).
            None if idle => Cause::NETWORK_REQUEST,
            _ => return,
        };
        self.release(cx, Release::because(cause));
    }
}
