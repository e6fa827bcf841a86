//! What a handset in the call may send: each uplink PDU goes to its procedure from here.

use clearway_air::{Bits, CallId, Crv, Mni, Priority, Tsi};

use super::Call;
use crate::cc::party::air::How;
use crate::cc::party::ms::{Entry, Invitation, MsEvent};
use crate::cc::release::Release;
use crate::cc::user::User;
use crate::context::Cx;
use crate::events::Phase;
use crate::outbox::Step;
use crate::pdu::{CmceUplink, DInfo, Modify, SsBits, UCallRestore, UInfo};
use crate::peer::Flow;
use crate::ss::{SsDownlink, requested_crv};
use crate::terms::{Ending, Offer, Talker};

impl Call {
    /// Notes what any PDU shows: where its sender is, and whether it has the identifier.
    pub fn heard_from(&mut self, cx: &mut Cx, user: User, pdu: &CmceUplink) {
        let timing = self.timing(cx);
        if let Some(ms) = self.parties.handsets.get_mut(user.tsi) {
            // A PDU under the dummy identifier has crossed the one that gave the real one.
            let has_identifier = pdu.call_id() != Some(CallId::DUMMY);
            ms.set_identified(has_identifier);
            if has_identifier {
                ms.handle(MsEvent::Heard, timing);
            }
            if ms.awaited().is_some() {
                ms.seen_at(user);
            }
        }
        if let Some(crv) = requested_crv(pdu.facilities()) {
            self.request_crv(cx, user, crv);
        }
    }

    pub fn handle_pdu(&mut self, cx: &mut Cx, user: User, pdu: &CmceUplink) {
        let is_called = self.terms.called == user.tsi;
        let asked = self.terms.service;
        match pdu {
            CmceUplink::Alert(alert) if is_called => {
                let service = alert.basic_service.unwrap_or(asked);
                self.alerted(cx, Offer { hook: true, duplex: alert.duplex, service });
            }
            CmceUplink::Connect(connect) if is_called => {
                let service = connect.basic_service.unwrap_or(asked);
                self.answered(cx, user, Offer { hook: connect.hook, duplex: connect.duplex, service });
            }
            CmceUplink::Disconnect(disconnect) => {
                self.disconnect(cx, user, Release::because(disconnect.cause))
            }
            CmceUplink::Release(release) => self.leave(cx, user.tsi, Release::because(release.cause)),
            CmceUplink::TxDemand(demand) => self.tx_demand(cx, user, demand),
            CmceUplink::TxCeased(_) => self.cease(cx, user.tsi, Ending::Ceased),
            CmceUplink::Info(info) => self.info(cx, user, info),
            _ => {}
        }
    }

    fn info(&mut self, cx: &mut Cx, user: User, info: &UInfo) {
        if info.poll_response {
            self.polled(cx, user.tsi);
        }
        // A call keeps the service that it started with, and says so (14.5.1.2.3, 14.5.2.2.3).
        if info.modify.is_some() {
            let modify = Some(Modify { duplex: self.terms.duplex, basic_service: self.terms.service });
            self.air().tell(cx, user, DInfo { modify, ..self.air().d_info() }, How::NOTICE);
        }
        if let Some(digits) = info.dtmf {
            self.dtmf(cx, Some(user.tsi), None, digits);
        }
    }

    /// Passes DTMF digits to the other party of an individual call (14.5.1.2.5).
    pub(super) fn dtmf(&self, cx: &mut Cx, from: Option<Tsi>, via: Option<Mni>, digits: Bits<128>) {
        if self.terms.is_individual() && self.is_up() {
            let info = DInfo { dtmf: Some(digits), ..self.air().d_info() };
            self.air().tell_all(cx, from, info, How::acknowledged(Step::Other));
            self.networks().tell_all(cx, via, &Flow::Dtmf(digits));
        }
    }

    /// A request for a retention value, which is answered with the value that was applied.
    pub fn request_crv(&mut self, cx: &mut Cx, user: User, requested: Crv) {
        let applied = self.retain(cx, user.tsi, Some(requested)).unwrap_or(self.terms.crv.value());
        self.send_facilities(cx, user, vec![SsDownlink::crv_applied(applied)]);
    }

    /// Sends SS PDUs with the PDU that will connect `user`, or else in a D-INFO.
    pub fn send_facilities(&mut self, cx: &mut Cx, user: User, facilities: Vec<SsBits>) {
        let left_over = match self.parties.handsets.get_mut(user.tsi) {
            Some(ms) => ms.attach(facilities),
            None => Some(facilities),
        };
        if let Some(facilities) = left_over.filter(|facilities| !facilities.is_empty()) {
            self.air().tell(cx, user, DInfo { facilities, ..self.air().d_info() }, How::NOTICE);
        }
    }

    /// U-CALL RESTORE, after a cell change (14.5.1.2.4, 14.5.2.2.4). The handset competes for a
    /// channel in its new cell at the call's priority. Returns false if it cannot have the call back.
    pub fn restore(&mut self, cx: &mut Cx, user: User, pdu: &UCallRestore) -> bool {
        let is_attached = self.group.is_some_and(|group| cx.is_attached(user.ssi, group));
        if self.phase() != Phase::Active || !(self.handsets().has_known(user.tsi) || is_attached) {
            return false;
        }
        if !self.admits(cx, user.tsi, user.place.cell) {
            // D-RESTORE-FAIL cannot say why (rule A4). The link delivers this first.
            let info = DInfo {
                call_id: pdu.call_id,
                notification: Release::OUTSIDE_AREA.notification,
                ..DInfo::default()
            };
            self.air().tell(cx, user, info, How::acknowledged(Step::Other));
            self.forget(cx, user.tsi);
            self.sync_bearers(cx);
            return false;
        }
        let mut demand = None;
        if pdu.request_to_transmit && !self.terms.duplex {
            let again = self.floor.talker().filter(|talker| talker.user == user.tsi);
            let rank = match self.handsets().known(user.tsi) {
                Some(ms) => ms.rank(),
                // It has come from another network, and all that we know is whether it made the call.
                None if self.ownership.includes(user.tsi) && self.terms.priority.is_preemptive() => {
                    self.terms.priority
                }
                None => Priority::UNDEFINED,
            };
            demand = again.or(Some(Talker { user: user.tsi, rank, encrypted: self.terms.service.encrypted }));
        } else if !self.terms.duplex {
            self.cease(cx, user.tsi, Ending::Ceased);
        }
        let old_id = Some(pdu.call_id).filter(|&old| old != self.id);
        self.invite(cx, user, Invitation { demand, ..Invitation::new(Entry::Restore { old_id }) });
        self.sync_bearers(cx);
        true
    }
}
