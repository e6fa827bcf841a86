//! Brings back the members who had hung up on a call before it was taken over (rule V9).
//!
//! A member leaves a group call in silence (14.5.2.3.1), and its handset may then ignore that call
//! identifier until it sees the call end. So those outside the call are shown what EN 300 392-3-13
//! would show them: a D-RELEASE, and then the D-SETUP of the next reminder.

use clearway_air::sap::{Message, Request, Urgency, Withdrawal};
use clearway_air::{CallId, CellId, Channel, Layer3, Priority, SlotTime, Tsi};

use super::Call;
use crate::cc::release::Release;
use crate::context::Cx;
use crate::pdu::{Cause, CmceDownlink};
use crate::terms::Talker;

/// For three or four reminders, as any may be lost. Whoever hangs up later has heard the new caller.
const RECALLING: f64 = 4.0;

/// A talker who was on its channel so lately cannot have reached a control channel.
const JUST_HEARD: u64 = 3 * SlotTime::FRAME;

/// Marks the queued D-RELEASEs, so that they can be taken back without the call's other PDUs.
const MARK: CallId = CallId::DUMMY;

/// The latest time of calling members back.
#[derive(Debug, Clone, Copy)]
pub(super) struct Recall {
    /// Whom they are to hear.
    caller: Tsi,
    until: SlotTime,
}

impl Call {
    /// `caller` has taken the call over.
    pub(super) fn begin_recall(&mut self, cx: &Cx, caller: Tsi) {
        if self.is_up() {
            self.recall = Some(Recall { caller, until: cx.in_seconds(RECALLING) });
        }
    }

    /// `talker` gets the floor. Another user's emergency is news to whoever has hung up on the last one.
    pub(super) fn recall_for(&mut self, cx: &Cx, talker: Talker) {
        let last = self.recall.map_or(self.terms.caller, |recall| recall.caller);
        if talker.rank == Priority::EMERGENCY && talker.user != last && self.group.is_some() {
            self.begin_recall(cx, talker.user);
        }
    }

    fn is_recalling(&self, cx: &Cx) -> bool {
        self.recall.is_some_and(|recall| cx.now < recall.until)
    }

    /// Whether a caller or the talker may be off the call's channels, where the D-RELEASE would expel it.
    fn has_user_astray(&self, cx: &Cx, cell: CellId) -> bool {
        self.handsets().iter().any(|ms| {
            let is_arriving = ms.awaited().is_some() || ms.is_in_transit(cx.now);
            let heard = cx.media.last_heard(self.id, ms.user().tsi);
            let is_silent_talker = self.floor.is_held_by(ms.user().tsi)
                && (ms.unconfirmed().is_some() || heard.is_none_or(|at| cx.now.since(at) > JUST_HEARD));
            (is_arriving && ms.user().place.cell == cell) || is_silent_talker
        })
    }

    /// Sends the group D-RELEASE on `channels` of `cell`, none of them the call's own, if that is due.
    /// Returns whether it was.
    pub(super) fn recall(&self, cx: &mut Cx, cell: CellId, channels: &[Channel]) -> bool {
        if !self.is_recalling(cx) || self.has_user_astray(cx, cell) {
            return false;
        }
        let release = CmceDownlink::from(Release::because(Cause::PREEMPTED).pdu(self.id));
        let (Some(members), Ok(sdu)) = (cx.roster.address(self.terms.called), release.to_sdu()) else {
            return false;
        };
        for &channel in channels {
            let message = Message {
                urgency: Urgency::Preemptive,
                call: Some(MARK),
                ..Message::new(members, channel, sdu)
            };
            cx.request(cell, Request::Send(message));
        }
        true
    }

    /// The answer to a new caller in `cell` could overtake a queued D-RELEASE, which would then expel it.
    pub(super) fn hold_recall(&self, cx: &mut Cx, cell: CellId) {
        if self.recall.is_some() {
            cx.request(cell, Request::Withdraw(Withdrawal::All(MARK)));
        }
    }
}
