//! Why a call or one user's part in it ends, and the answers to a handset that has no call here.

use clearway_air::sap::{Delivery, Message, Request, Urgency};
use clearway_air::{CallId, Layer3, Mni, Sdu};

use super::user::User;
use crate::context::Cx;
use crate::outbox::Output;
use crate::pdu::{Cause, CmceDownlink, DRelease, Notification, SsBits};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Release {
    pub cause: Cause,
    pub notification: Option<Notification>,
    pub preempted_by: Option<CallId>,
    /// The network that knows already.
    pub from: Option<Mni>,
}

impl Release {
    /// Rule A4.
    pub const OUTSIDE_AREA: Self = Self {
        notification: Some(Notification::REJECTED_BY_AREA),
        ..Self::because(Cause::SUPPLEMENTARY_SERVICE)
    };

    pub const fn because(cause: Cause) -> Self {
        Self { cause, notification: None, preempted_by: None, from: None }
    }

    pub const fn preempted(by: CallId) -> Self {
        Self { preempted_by: Some(by), ..Self::because(Cause::PREEMPTED) }
    }

    pub fn pdu(self, call_id: CallId) -> DRelease {
        DRelease { call_id, cause: self.cause, notification: self.notification, ..DRelease::default() }
    }

    /// Sends D-RELEASE on behalf of no call, so that no call can withdraw it.
    pub fn send(self, cx: &mut Cx, to: User, call_id: CallId) {
        self.send_with(cx, to, call_id, Vec::new());
    }

    pub fn send_with(self, cx: &mut Cx, to: User, call_id: CallId, facilities: Vec<SsBits>) {
        // A user may hang up in order to call again at once, and a repeat under the dummy identifier
        // would end that set-up.
        let may_end_next = call_id == CallId::DUMMY && self.cause == Cause::USER_REQUEST;
        self.post(cx, to, call_id, facilities, Urgency::Call, u8::from(!may_end_next));
    }

    /// Sends D-RELEASE on another call's channel, where it waits for frame 18 or a pause. The handset
    /// may be some frames from arriving there.
    pub fn send_aside(self, cx: &mut Cx, to: User, call_id: CallId) {
        self.post(cx, to, call_id, Vec::new(), Urgency::Normal, 5);
    }

    fn post(
        self,
        cx: &mut Cx,
        to: User,
        call_id: CallId,
        facilities: Vec<SsBits>,
        urgency: Urgency,
        repeats: u8,
    ) {
        if let Ok(sdu) = CmceDownlink::from(DRelease { facilities, ..self.pdu(call_id) }).to_sdu() {
            let message = Message {
                delivery: Delivery::Unacknowledged { repeats },
                urgency,
                ..Message::new(to.ssi, to.place.channel, sdu)
            };
            cx.request(to.place.cell, Request::Send(message));
        }
    }
}

/// Has the MLE send D-RESTORE-FAIL.
pub(crate) fn refuse_restoration(cx: &mut Cx, user: User) {
    let message = Message::acknowledged(user.ssi, user.place.channel, Sdu::new());
    cx.outbox.push(Output::Restoration(user.place.cell, Message { urgency: Urgency::Call, ..message }));
}
