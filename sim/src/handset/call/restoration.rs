//! Carrying a call over a break of the link (14.5.1.2.4, 14.5.2.2.4).

use clearway_air::codec::Element;
use clearway_cmce::pdu::{CallStatus, CmceUplink, DCallRestore, Grant, Party, UCallRestore};
use clearway_mobility::pdu::{MleUplink, URestore};

use super::{Floor, State, T306};
use crate::event::Seen;
use crate::handset::Handset;
use crate::handset::layer2::{Arrival, Purpose, Stealing, Verdict};

impl Handset {
    /// Only a call that is up survives.
    pub(in crate::handset) fn break_calls(&mut self) {
        for at in (0..self.calls.list.len()).rev() {
            let call = &mut self.calls.list[at];
            if !matches!(call.state, State::Active | State::Restoring { .. }) || call.leaving.is_some() {
                self.give_up(Some(at), "link broken");
                continue;
            }
            call.requested |= call.floor == Floor::Talking;
            (call.state, call.floor, call.holds_channel) =
                (State::Restoring { asked: false }, Floor::Free, false);
            (call.timer, call.t311, call.answer_due) = (None, None, None);
        }
        self.sync_user_plane();
    }

    /// After a seamless change the call goes on as it was, in another cell.
    pub(in crate::handset) fn handed_over(&mut self) {
        self.end_hearing();
        self.calls.list.iter_mut().for_each(|call| call.unannounced = true);
    }

    pub(super) fn advance_restoration(&mut self) {
        let waiting = self.calls.in_state(|state| state == State::Restoring { asked: false });
        let Some(at) = waiting.filter(|_| self.is_open()) else { return };
        let (here, t306) = (self.place(), self.after(T306));
        let old = self.mle.left.take().unwrap_or(here);
        let call = &mut self.calls.list[at];
        (call.state, call.timer) = (State::Restoring { asked: true }, Some(t306));
        call.requested &= call.ptt.is_some();
        let inner = UCallRestore {
            call_id: call.id.unwrap_or_default(),
            request_to_transmit: call.requested || call.duplex,
            other: Party::naming(call.peer, here.mni),
            basic_service: Some(call.service),
            ..Default::default()
        };
        let differing = |old: u16, new: u16| (old != new).then_some(old);
        let restore = URestore {
            mcc: differing(old.mni.mcc, here.mni.mcc),
            mnc: differing(old.mni.mnc, here.mni.mnc),
            la: differing(old.la, here.la),
            sdu: CmceUplink::from(inner).encode().unwrap_or_default(),
        };
        let priority = call.pdu_priority(5);
        self.send(&MleUplink::from(restore), Purpose::Restore, priority, Stealing::No);
    }

    pub(in crate::handset) fn restoration_failed(&mut self, reason: &'static str) {
        self.give_up(self.calls.in_state(|state| state == State::Restoring { asked: true }), reason);
    }

    pub(super) fn restored(&mut self, at: usize, restore: &DCallRestore, arrival: &Arrival) -> Verdict {
        if self.calls.list[at].state != (State::Restoring { asked: true }) {
            return Verdict::Accept;
        }
        self.cancel(Purpose::Restore);
        let queued = restore.call_status == Some(CallStatus::QUEUED);
        if arrival.allocation.is_none() && matches!(restore.grant, Grant::Granted | Grant::ToAnother) {
            self.journal.breach("H11", "D-CALL RESTORE switches the user plane on without a channel");
        }
        let call = &mut self.calls.list[at];
        (call.state, call.timer, call.unannounced, call.may_request) =
            (State::Active, None, true, restore.may_request);
        call.id = restore.new_call_id.or(call.id);
        call.temporary_address = restore.temporary_address.or(call.temporary_address);
        call.noted.retain(|(_, seen)| *seen != Seen::Queued {});
        self.journal.note(Seen::Restored { cell: self.layer2.site.name.clone() });
        match restore.grant {
            Grant::Granted => self.take_floor(at),
            Grant::NotGranted if !queued => (call.requested, call.ptt) = (false, None),
            Grant::NotGranted | Grant::Queued => {}
            Grant::ToAnother => call.floor = Floor::Listening,
        }
        if restore.reset_call_timeout {
            self.restart_t310(at, restore.call_timeout);
        }
        self.take_status_of_call(at, restore.call_status);
        self.sync_addresses();
        Verdict::Accept
    }
}
