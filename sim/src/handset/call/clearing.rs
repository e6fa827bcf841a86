//! Ending a call (14.5.1.3, 14.5.2.3), and the timers that do so (14.6).

use clearway_cmce::pdu::{Cause, CmceUplink, UDisconnect, URelease};

use super::{Call, Floor, State, T308};
use crate::event::Seen;
use crate::handset::Handset;
use crate::handset::layer2::{Arrival, Purpose, Stealing, Verdict};

impl Handset {
    pub(in crate::handset) fn hang_up(&mut self) {
        if self.calls.dial.take().is_some() {
            return;
        }
        let Some(at) = self.calls.in_state(|state| state != State::Disconnecting) else { return };
        let call = &self.calls.list[at];
        match call.state {
            State::Ringing => self.disconnect(at, Cause::REJECTED),
            State::Active if call.is_group() && !call.owner => {
                self.calls.declined = call.id.map(|id| (id, call.peer));
                self.leave_group_call(at, "hung up");
            }
            _ => self.disconnect(at, Cause::USER_REQUEST),
        }
    }

    /// Makes way for another call. A group call goes on without this handset, even if it owns it.
    pub(super) fn step_aside(&mut self, at: usize, reason: &'static str) {
        let call = &self.calls.list[at];
        match call.state {
            State::Disconnecting => {}
            State::Active if call.is_group() => self.leave_group_call(at, reason),
            _ => self.disconnect(at, Cause::USER_REQUEST),
        }
    }

    /// A talker hands the floor back first, which takes a frame or two.
    fn leave_group_call(&mut self, at: usize, reason: &'static str) {
        self.calls.list[at].ptt = None;
        self.cease(at);
        let call = &mut self.calls.list[at];
        if call.floor == Floor::Ceasing && call.holds_channel {
            call.leaving = Some(reason);
        } else {
            self.give_up(Some(at), reason);
        }
    }

    /// Ends the older of two calls once the newer one is up, and one that was only waiting to be left.
    pub(super) fn clear_displaced_call(&mut self) {
        if let [old, new] = &self.calls.list[..]
            && new.state == State::Active
            && old.leaving.is_none()
        {
            self.step_aside(0, "took another call");
        }
        let done =
            |call: &Call| call.leaving.is_some() && (call.floor != Floor::Ceasing || !call.holds_channel);
        if let Some(at) = self.calls.list.iter().position(done) {
            self.give_up(Some(at), self.calls.list[at].leaving.unwrap_or_default());
        }
    }

    fn disconnect(&mut self, at: usize, cause: Cause) {
        let state = self.calls.list[at].state;
        let unknown = self.calls.list[at].id.is_none() && self.layer2.link.is_unsent(Purpose::Setup);
        if unknown || matches!(state, State::Restoring { .. }) {
            return self.give_up(Some(at), "hung up");
        }
        self.cancel_signalling(at);
        let t308 = self.after(T308);
        let call = &mut self.calls.list[at];
        (call.state, call.timer, call.ptt, call.requested) = (State::Disconnecting, Some(t308), None, false);
        (call.t310, call.t311, call.answer_due) = (None, None, None);
        call.floor =
            if matches!(call.floor, Floor::Talking | Floor::Ceasing) { Floor::Ceasing } else { Floor::Free };
        let call_id = call.call_id();
        call.disconnected_as = Some(call_id);
        let disconnect = UDisconnect { call_id, cause, ..Default::default() };
        self.send(&CmceUplink::from(disconnect), Purpose::Disconnect(call_id), 6, Stealing::WithRepeats);
    }

    /// Takes back what a call still had to send, and nothing of the other call's (14.5.2.3.4).
    fn cancel_signalling(&mut self, at: usize) {
        let call = &self.calls.list[at];
        let id = call.disconnected_as.unwrap_or(call.call_id());
        match call.state {
            State::Calling { .. } => self.cancel(Purpose::Setup),
            State::Ringing | State::Answered => self.cancel(Purpose::Connect),
            State::Active => {
                if call.floor == Floor::Ceasing {
                    self.cancel(Purpose::Ceased(id));
                }
                self.cancel(Purpose::Demand(id));
            }
            State::Restoring { .. } => self.cancel(Purpose::Restore),
            State::Disconnecting => self.cancel(Purpose::Disconnect(id)),
        }
    }

    fn remove(&mut self, at: usize) -> Call {
        self.cancel_signalling(at);
        let call = self.calls.list.remove(at);
        if call.floor == Floor::Talking && !call.unannounced {
            self.journal.note(Seen::FloorLost {});
        }
        self.sync_user_plane();
        self.sync_addresses();
        call
    }

    /// Drops a call locally.
    pub(super) fn give_up(&mut self, at: Option<usize>, reason: &'static str) {
        if let Some(call) = at.map(|at| self.remove(at)) {
            self.journal.note(Seen::Left { peer: call.peer.ssi, reason });
        }
    }

    pub(in crate::handset) fn forget_calls(&mut self) {
        while !self.calls.list.is_empty() {
            self.give_up(Some(0), "forgotten");
        }
    }

    pub(super) fn released(&mut self, at: usize, cause: Cause, arrival: &Arrival) -> Verdict {
        if cause.0 > 23 {
            self.journal.breach("C29", format!("the disconnect cause {} is reserved", cause.0));
        }
        let call = self.remove(at);
        self.journal.note(Seen::Released { peer: call.peer.ssi, cause });
        // An allocation that comes with the release of one call must not take the channel of another.
        let needed = self.calls.on_channel().is_some() && arrival.allocation.is_some();
        if needed { Verdict::Ignore } else { Verdict::Accept }
    }

    pub(super) fn disconnected(&mut self, at: usize, cause: Cause, arrival: &Arrival) -> Verdict {
        let call_id = self.calls.list[at].id.unwrap_or_default();
        if arrival.to_group {
            self.journal.breach("C28", "D-DISCONNECT was sent to a group");
        } else {
            self.respond(
                &CmceUplink::from(URelease { call_id, cause, ..Default::default() }),
                Purpose::Other,
                6,
            );
        }
        self.released(at, cause, arrival)
    }

    pub(in crate::handset) fn call_timers(&mut self) {
        let now = self.journal.now;
        for at in (0..self.calls.list.len()).rev() {
            let call = &mut self.calls.list[at];
            let due = |timer: &mut Option<_>| timer.take_if(|until| now >= *until).is_some();
            if due(&mut call.timer) {
                self.state_timer_expired(at);
            } else if due(&mut call.t310) {
                if call.is_group() && !call.owner {
                    self.leave_group_call(at, "T310");
                } else {
                    self.disconnect(at, Cause::TIMER);
                }
            } else if due(&mut call.t311) {
                call.ptt = None;
                self.cease(at);
            } else if due(&mut call.answer_due) {
                (call.requested, call.ptt) = (false, None);
                self.journal.breach_unless_lost("C19", "U-TX DEMAND was neither granted, queued nor refused");
            }
        }
    }

    fn state_timer_expired(&mut self, at: usize) {
        let (rule, detail) = match self.calls.list[at].state {
            State::Calling { answered: false } => ("C3", "U-SETUP got no answer within T303"),
            State::Calling { answered: true } => {
                ("C17", "T302 ran out: the call was neither connected, released nor kept alive")
            }
            State::Answered => {
                ("C17", "T301 ran out: the call was neither connected, released nor kept alive")
            }
            State::Restoring { .. } => ("H9", "U-RESTORE got no answer within T306"),
            State::Disconnecting => ("C27", "U-DISCONNECT got no D-RELEASE within T308"),
            State::Ringing | State::Active => return,
        };
        // U-DISCONNECT may collide, or wait behind the handset's own text, until T308 ends it (14.5.2.3.5 d).
        // The network owes only the chance to try.
        let held_up = self.layer2.keeps_colliding() || self.layer2.link.is_sending_short_data();
        if rule != "C27" || !held_up {
            self.journal.breach_unless_lost(rule, detail);
        }
        match self.calls.list[at].state {
            State::Disconnecting => self.give_up(Some(at), "T308"),
            State::Restoring { .. } => self.give_up(Some(at), "T306"),
            _ => self.disconnect(at, Cause::TIMER),
        }
    }
}
