//! What happens to a call when nothing happens: the deadlines of its three state machines.

use clearway_air::{Priority, SlotTime, Tsi};

use super::Call;
use super::connect::Tell;
use crate::cc::bearers::Bearer;
use crate::cc::floor::{FloorEvent, FloorState};
use crate::cc::party::Party;
use crate::cc::party::ms::{Ms, MsEvent, Overdue};
use crate::cc::release::Release;
use crate::cc::timers::{DUPLEX_SILENCE, FIRST_BURST, REASSURANCE, REMOTE_TALKER};
use crate::context::Cx;
use crate::events::Phase;
use crate::pdu::{Cause, Grant};
use crate::terms::Ending;

/// Longer than frame 18 and a lost burst or two.
const DROWNED_FRAMES: u64 = 6;

/// Slots between the D-SETUPs of late entry.
const LATE_ENTRY: u64 = 2 * SlotTime::MULTIFRAME;

impl Call {
    /// Runs once a frame.
    pub fn tick(&mut self, cx: &mut Cx) {
        let may_wait = self.phase() == Phase::Admitting && (self.is_patient() || !self.bearers.is_waiting());
        if let Some(release) = self.machine.expired(cx.now).filter(|_| !may_wait) {
            return self.release(cx, release);
        }
        self.tick_fallback(cx);
        match self.phase() {
            Phase::Polling => self.tick_poll(cx),
            Phase::Active => self.tick_active(cx),
            _ => {}
        }
        if self.bearers.is_waiting() && cx.has_passed(REASSURANCE, self.reassured) {
            self.tell_queued(cx, Tell::All);
        }
    }

    /// An emergency call waits for a channel for as long as its caller does.
    fn is_patient(&self) -> bool {
        self.terms.priority == Priority::EMERGENCY
    }

    fn tick_active(&mut self, cx: &mut Cx) {
        self.tick_handsets(cx);
        if self.phase() != Phase::Active {
            return;
        }
        self.tick_floor(cx);
        // An emergency that waits may now take this one's channel (rule V5).
        if self.is_patient() && self.is_abandoned(cx) {
            for cell in self.bearers.held().iter().map(|bearer| bearer.place.cell) {
                if cx.channels.queue(cell).next().is_some() {
                    cx.channels.reconsider(cell);
                }
            }
        }
        match self.reason_to_end(cx) {
            Some(cause) => self.release(cx, Release::because(cause)),
            None => self.parties.networks.tick(cx),
        }
    }

    fn tick_handsets(&mut self, cx: &mut Cx) {
        for tsi in self.handsets().select(|ms| ms.overdue(cx.now).is_some()) {
            let Some(ms) = self.handsets().get(tsi).filter(|_| self.phase() == Phase::Active) else {
                continue;
            };
            match ms.overdue(cx.now) {
                // Those who joined or came from another cell wait no longer than a caller does.
                Some(Overdue::Channel) if self.bearers.of(ms.user()).is_none() && !self.is_patient() => {
                    let cause = if self.terms.is_individual() {
                        Cause::RESTORATION_FAILED
                    } else {
                        Cause::CONGESTION
                    };
                    self.expel(cx, tsi, Release::because(cause));
                }
                Some(Overdue::FloorAnswer) if !self.networks().controls() => {
                    self.answer(cx, tsi, Grant::NotGranted)
                }
                Some(Overdue::FirstBurst) if self.terms.duplex || self.should_have_talked(cx, tsi) => {
                    self.parties.handsets.handle(tsi, MsEvent::Resend, self.timing(cx));
                }
                _ => {}
            }
        }
    }

    /// One that has listened for long and has only just got the floor is not late. A needless D-CONNECT
    /// would pass for the answer to its next set-up.
    fn should_have_talked(&self, cx: &Cx, user: Tsi) -> bool {
        self.floor.is_held_by(user) && cx.has_passed(FIRST_BURST, self.floor.since())
    }

    fn tick_floor(&mut self, cx: &mut Cx) {
        let timing = self.timing(cx);
        if matches!(self.floor.state(), FloorState::Clearing { .. }) && cx.now >= self.floor.deadline() {
            // The report that the uplink is quiet has been lost.
            if self.networks().controls() {
                self.quiet(cx, None);
            } else {
                self.floor.handle(FloorEvent::Quiet(None), timing);
            }
        }
        self.interrupt_if_outranked(cx);
        self.grant_again_if_silent(cx);
        self.interrupt_again_if_silent(cx);
        self.late_entry(cx, LATE_ENTRY);
        let Some(talker) = self.floor.talker().filter(|_| cx.now >= self.floor.deadline()) else { return };
        if let Some(heard) = cx.media.last_heard(self.id, talker.user) {
            self.floor.handle(FloorEvent::Alive(heard), timing);
        }
        let is_silent = match self.parties.of(talker.user) {
            Party::Ms(ms) => !ms.is_connecting() && cx.now >= self.floor.deadline(),
            Party::Network => {
                self.networks().controls() && cx.has_passed(REMOTE_TALKER, self.floor.deadline())
            }
            // An endpoint ends its own overs.
            Party::Endpoint => false,
        };
        if is_silent {
            self.floor.handle(FloorEvent::Alive(cx.now), timing);
            self.cease(cx, talker.user, Ending::Stopped);
        }
    }

    /// A handset that has lost every copy of its grant would wait for it in silence, since the link has
    /// acknowledged its demand. One that is still arriving is sent its entry again instead.
    fn grant_again_if_silent(&mut self, cx: &mut Cx) {
        let FloorState::Granted(talker) = self.floor.state() else { return };
        let frames = cx.now.since(self.floor.since()) / SlotTime::FRAME;
        let is_due = frames > 0 && frames.is_multiple_of(SlotTime::slots(FIRST_BURST) / SlotTime::FRAME);
        let is_on_channel = |ms: &Ms| ms.awaited().is_none() && ms.unconfirmed().is_none();
        if is_due && self.handsets().get(talker.user).is_some_and(is_on_channel) {
            self.answer(cx, talker.user, Grant::Granted);
        }
    }

    /// A talker that was in a fade when it was interrupted comes back to its own usage marker, and
    /// sends on top of the next. All that shows is that the next is no longer heard.
    fn interrupt_again_if_silent(&self, cx: &mut Cx) {
        let (Some(talker), Some(ousted)) = (self.floor.talker(), self.floor.ousted()) else { return };
        let (Some(talking), Some(old)) = (self.handsets().get(talker.user), self.handsets().get(ousted))
        else {
            return;
        };
        let heard = cx.media.last_heard(self.id, talker.user).unwrap_or_default().max(self.floor.since());
        let frames = cx.now.since(heard) / SlotTime::FRAME;
        let shares_channel = old.awaited().is_none() && old.user().place == talking.user().place;
        if shares_channel && frames > 0 && frames.is_multiple_of(DROWNED_FRAMES) {
            self.air().interrupt_again(cx, old.user(), talker.user);
        }
    }

    fn reason_to_end(&self, cx: &Cx) -> Option<Cause> {
        if self.terms.duplex && self.bearers.held().iter().any(|bearer| self.has_vanished(cx, bearer)) {
            return Some(Cause::UNREACHABLE);
        }
        if !self.networks().controls() || self.is_kept_by_endpoint() {
            return None;
        }
        let is_deserted =
            self.bearers.held().is_empty() && !self.bearers.is_waiting() && self.networks().is_empty();
        let is_idle = !self.terms.duplex && self.floor.state() == FloorState::Idle;
        let is_over = is_idle && cx.now >= self.floor.deadline() && self.waiting_preemptor().is_none();
        // Many handsets show "timer expiry" as "no answer" (C28).
        (is_deserted || is_over).then_some(Cause::NETWORK_REQUEST)
    }

    /// Whether the duplex party that owns `bearer` has been silent for too long.
    fn has_vanished(&self, cx: &Cx, bearer: &Bearer) -> bool {
        let (Some(owner), Some(opened)) = (bearer.owner, bearer.opened) else { return false };
        let heard = cx.media.last_heard(self.id, owner).map_or(opened, |heard| heard.max(opened));
        cx.has_passed(cx.settings.talker_timeout.max(DUPLEX_SILENCE), heard)
    }
}
