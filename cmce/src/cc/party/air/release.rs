//! The PDUs that end a call (14.5.1.3, 14.5.2.3), and the notices of pre-emption.

use clearway_air::sap::{Allocation, Urgency};
use clearway_air::{CallId, Ssi, Tsi};

use super::{Air, How};
use crate::cc::bearers::Bearer;
use crate::cc::party::ms::{Entry, Ms};
use crate::cc::release::{Release, refuse_restoration};
use crate::cc::timers::ON_ITS_WAY;
use crate::cc::user::User;
use crate::context::Cx;
use crate::pdu::{DInfo, Notification};
use crate::policy::admission::Place;
use crate::ss::SsDownlink;

impl Air<'_> {
    /// Sends D-RELEASE on a traffic channel, which no other call opens before it has left (rule V6).
    fn release_on(self, cx: &mut Cx, place: Place, to: Ssi, release: Release) {
        let how =
            How { allocation: Some(Allocation::Quit), ..How::repeated(3).with_urgency(Urgency::Preemptive) };
        let handle = self.post(cx, place, to, &release.pdu(self.id).into(), how);
        cx.channels.clear_with(place, handle, cx.now);
    }

    /// Releases the group's members on one bearer.
    pub fn release_group(self, cx: &mut Cx, bearer: &Bearer, release: Release) {
        if let Some(group) = self.group.filter(|_| bearer.is_open()) {
            self.release_on(cx, bearer.place, group, release);
        }
    }

    /// Releases one handset wherever the group's D-RELEASE will not reach it.
    pub fn release_ms(self, cx: &mut Cx, ms: &Ms, release: Release) {
        let user = ms.user();
        let entry = ms.awaited().map(|invitation| invitation.entry);
        let bearer = self.bearers.open_for(user).filter(|_| entry.is_none());
        if let Some(bearer) = bearer.filter(|_| self.group.is_none()) {
            self.release_on(cx, bearer.place, user.ssi, release);
        }
        let is_on_bearer = bearer.is_some_and(|bearer| bearer.place == user.place);
        match entry {
            Some(Entry::Restore { .. }) => refuse_restoration(cx, user),
            Some(Entry::Setup) => {}
            None if is_on_bearer && cx.has_passed(ON_ITS_WAY, ms.since()) => {}
            _ => self.release_at(cx, ms, if is_on_bearer { user.on_mcch() } else { user }, release),
        }
    }

    /// Sends one handset D-RELEASE at `to`. It stays true whatever becomes of the call, so the call
    /// cannot take it back.
    pub fn release_at(self, cx: &mut Cx, ms: &Ms, to: User, release: Release) {
        let how = How { is_withdrawable: false, ..How::repeated(1).with_urgency(Urgency::Call) };
        self.tell(cx, to, release.pdu(self.id), how);
        // A caller that has no identifier yet heeds only the dummy (C3).
        if !ms.is_identified() {
            release.send(cx, to, CallId::DUMMY);
            if to != to.on_mcch() {
                release.send(cx, to.on_mcch(), CallId::DUMMY);
            }
        }
    }

    /// Rule V7: tells the users of an individual call, or `to` on a group call's channel, what is coming.
    pub fn warn(self, cx: &mut Cx, place: Place, to: Option<Ssi>) {
        let policy = &cx.settings.preemption;
        let info = DInfo {
            notification: Some(Notification::DISCONNECTION_IMMINENT),
            facilities: vec![SsDownlink::impending_preemption(
                policy.edition,
                self.id,
                policy.warning.ceil() as u8,
            )],
            ..self.d_info()
        };
        let how = How::ONCE.with_urgency(Urgency::Preemptive);
        if let Some(group) = self.group {
            self.post(cx, place, to.unwrap_or(group), &info.into(), how);
        } else {
            self.tell_all(cx, None, info, how);
        }
    }

    /// Rule V8: tells those who remain in a group call that `user` has been taken from it.
    pub fn user_preempted(self, cx: &mut Cx, user: Tsi, how: How) {
        let facilities = vec![SsDownlink::user_preempted(cx.settings.preemption.edition, self.id, user)];
        self.tell_all(cx, None, DInfo { facilities, ..self.d_info() }, how);
    }
}
