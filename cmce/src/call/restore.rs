//! Call restoration after a cell change (14.5.1.2.4, 14.5.2.2.4). The handset competes for a channel
//! in its new cell at the call's priority.

use clearway_air::sap::{Message, Urgency};
use clearway_air::{Priority, Sdu};

use super::floor::{Ending, Talker};
use super::signal::How;
use super::{Call, Entry, User};
use crate::context::{Cx, Output, Step};
use crate::events::Phase;
use crate::pdu::{CallStatus, DCallRestore, Grant, UCallRestore};

impl Call {
    /// Returns false if the call cannot be restored for this user.
    pub(crate) fn restore(&mut self, cx: &mut Cx, user: User, pdu: &UCallRestore) -> bool {
        let was_member = self.members.iter().any(|member| member.user.tsi == user.tsi);
        let attached = self.group.is_some_and(|group| cx.roster.groups(user.ssi).contains(&group));
        if self.phase != Phase::Active || !(was_member || attached) {
            return false;
        }
        if !self.admits(cx, user.tsi, user.place.cell) {
            self.lose_member(cx, user.tsi);
            self.sync_legs(cx);
            return false;
        }
        if !pdu.request_to_transmit && !self.terms.duplex {
            self.cease(cx, user.tsi, Ending::Ceased);
        }
        let again = self.floor.talker.filter(|talker| talker.user == user.tsi);
        let wants =
            again.unwrap_or(Talker::setting_up(user.tsi, Priority::UNDEFINED, self.terms.service.encrypted));
        let (asks, id) = (pdu.request_to_transmit && !self.terms.duplex, self.id);
        let member = self.expect(cx, user, Entry::Restore);
        member.wants = asks.then_some(wants);
        member.old_id = Some(pdu.call_id).filter(|&old| old != id);
        self.sync_legs(cx);
        self.assign(cx);
        true
    }

    /// D-CALL RESTORE: with the channel in `how`, or else saying that there is none yet (H11).
    pub(super) fn restored(&self, cx: &mut Cx, user: User, how: Option<How>) {
        let Some(member) = self.member(user.tsi) else { return };
        let waits = member.wants.is_some() || self.floor.is_queued(user.tsi);
        let grant = match how.map(|_| self.grant_for(Some(user.tsi))) {
            Some(grant @ (Grant::Granted | Grant::ToAnother)) => grant,
            _ if waits => Grant::Queued,
            _ => Grant::NotGranted,
        };
        let restore = DCallRestore {
            call_id: member.old_id.unwrap_or(self.id),
            new_call_id: member.old_id.map(|_| self.id),
            grant,
            may_request: self.may_request(Some(user.tsi)),
            call_status: how.is_none().then_some(CallStatus::QUEUED),
            ..DCallRestore::default()
        };
        self.tell(cx, user, restore, how.unwrap_or(How::acknowledged(Step::Other)));
    }
}

/// D-RESTORE-FAIL.
pub(crate) fn refuse_restoration(cx: &mut Cx, user: User) {
    let message = Message::acknowledged(user.ssi, user.place.channel, Sdu::new());
    cx.output.push_back(Output::Restoration(user.place.cell, Message { urgency: Urgency::Call, ..message }));
}
