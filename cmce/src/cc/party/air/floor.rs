//! The PDUs of transmission control (14.5.1.2.1, 14.5.2.2.1).

use clearway_air::Tsi;
use clearway_air::sap::{Request, Urgency, Withdrawal};

use super::{Air, How};
use crate::cc::user::User;
use crate::context::Cx;
use crate::pdu::{DTxCeased, DTxGranted, DTxInterrupt, Grant, Party};
use crate::terms::Ending;

/// Grants and interruptions all have this urgency, so that none overtakes one that it is to undo.
const IN_ORDER: Urgency = Urgency::Preemptive;

impl Air<'_> {
    pub(super) fn d_tx_granted(self, cx: &Cx, user: Option<Tsi>) -> DTxGranted {
        let talker = self.floor.talker();
        let other = talker.filter(|talker| self.group.is_some() && Some(talker.user) != user);
        DTxGranted {
            call_id: self.id,
            grant: self.grant_for(user),
            may_request: self.may_request(user),
            encryption_control: talker.is_some_and(|talker| talker.encrypted),
            transmitting: other.map(|talker| Party::naming(talker.user, cx.home())),
            ..DTxGranted::default()
        }
    }

    /// Answers one handset's U-TX DEMAND.
    pub fn answer_demand(self, cx: &mut Cx, user: User, grant: Grant) {
        let how = if grant == Grant::Granted && !self.terms.duplex { How::REPEATED } else { How::ONCE };
        let granted = DTxGranted { grant, transmitting: None, ..self.d_tx_granted(cx, Some(user.tsi)) };
        self.tell(cx, user, granted, how.with_urgency(IN_ORDER));
    }

    /// Tells the listeners who talks.
    pub fn over_begins(self, cx: &mut Cx, talker: Tsi) {
        self.tell_all(cx, Some(talker), self.d_tx_granted(cx, None), How::REPEATED.with_urgency(IN_ORDER));
    }

    /// Speech flows. A repeat of the group's grant would now wait for frame 18, and there cancel
    /// the very demands that wait for that frame too, an emergency among them (C19).
    pub fn withdraw_repeats_under_speech(self, cx: &mut Cx) {
        if self.group.is_some() {
            for bearer in self.bearers.held() {
                cx.request(
                    bearer.place.cell,
                    Request::Withdraw(Withdrawal::RepeatsOn(self.id, bearer.place.channel)),
                );
            }
        }
    }

    /// Stops a talker that has not stopped by itself, and tells the listeners.
    pub fn over_ends(self, cx: &mut Cx, talker: Tsi, ending: Ending) {
        // The next talker is not ready, so nobody is told to listen yet (14.5.2.2.1 f).
        let interrupt = |user| DTxInterrupt {
            call_id: self.id,
            grant: Grant::NotGranted,
            may_request: self.may_request(user),
            ..DTxInterrupt::default()
        };
        // A talker ignores what is addressed to the group (C22).
        if ending != Ending::Ceased
            && let Some(ms) = self.handsets.get(talker).filter(|ms| ms.awaited().is_none())
        {
            self.tell(cx, ms.user(), interrupt(Some(talker)), How::repeated(3).with_urgency(IN_ORDER));
        }
        match ending {
            Ending::Interrupted => {
                self.tell_all(cx, Some(talker), interrupt(None), How::ONCE.with_urgency(IN_ORDER))
            }
            Ending::Stopped => self.floor_is_free(cx, Some(talker)),
            Ending::Ceased => self.floor_is_free(cx, None),
        }
    }

    /// Stops `old` if it is still sending. It names the `talker`, so that one who listens goes on doing so.
    pub fn interrupt_again(self, cx: &mut Cx, old: User, talker: Tsi) {
        let interrupt = DTxInterrupt {
            call_id: self.id,
            grant: Grant::ToAnother,
            may_request: self.may_request(Some(old.tsi)),
            encryption_control: self.floor.talker().is_some_and(|talker| talker.encrypted),
            transmitting: Some(Party::naming(talker, cx.home())),
            ..DTxInterrupt::default()
        };
        self.tell(cx, old, interrupt, How::ONCE.with_urgency(IN_ORDER));
    }

    /// D-TX CEASED, once the speech that is queued has been heard.
    pub fn floor_is_free(self, cx: &mut Cx, except: Option<Tsi>) {
        let how = How::REPEATED.with_urgency(Urgency::AfterSpeech);
        let ceased = |user| DTxCeased {
            call_id: self.id,
            may_request: self.may_request(user),
            ..DTxCeased::default()
        };
        self.tell_all(cx, except, ceased(None), how);
        // The group's PDU has just forbidden the owner of a broadcast to ask again.
        if !self.may_request(None)
            && let Some(owner) =
                self.handsets.get(self.terms.caller).filter(|owner| owner.awaited().is_none())
        {
            self.tell(cx, owner.user(), ceased(Some(self.terms.caller)), how);
        }
    }
}
