//! The PDUs that offer a call, say how it proceeds, and send a handset to its channel.

use clearway_air::{CallId, Channel};

use super::{Air, How};
use crate::cc::bearers::Bearer;
use crate::cc::party::ms::{Entry, Invitation};
use crate::cc::user::User;
use crate::context::Cx;
use crate::outbox::Step;
use crate::pdu::{
    BasicService, CallStatus, CallTimeout, DAlert, DCallProceeding, DCallRestore, DConnect, DConnectAck,
    DInfo, DSetup, DTxGranted, Grant, Notification, Party, SetupTimeout,
};
use crate::policy::admission::Place;
use crate::policy::area::is_selection;

/// What a caller has yet to learn of its set-up.
#[derive(Debug, Clone, Copy, Default)]
pub(in crate::cc) struct Extras {
    /// The basic service is not the one that it asked for.
    pub modified: bool,
    pub notification: Option<Notification>,
    /// It may end its group call for all (14.5.2.7).
    pub ownership: bool,
    /// The call existed before its set-up, so the area that it chose counts for nothing (rule A3).
    pub has_taken_over: bool,
}

impl Air<'_> {
    fn call_timeout(cx: &Cx) -> CallTimeout {
        cx.settings.call_timeout.map_or(CallTimeout::INFINITE, CallTimeout::at_least)
    }

    /// Each over has its own encryption state, which the network does not change (14.5.2.2.3).
    fn service_now(self) -> BasicService {
        let encrypted = self.floor.talker().map_or(self.terms.service.encrypted, |talker| talker.encrypted);
        BasicService { encrypted, ..self.terms.service }
    }

    /// A handset ignores a D-SETUP that names itself, so a group's names whoever talks now (C18).
    fn d_setup(self, cx: &Cx) -> DSetup {
        let calling = self.floor.talker().map_or(self.terms.caller, |talker| talker.user);
        DSetup {
            call_id: self.id,
            call_timeout: Self::call_timeout(cx),
            hook: self.terms.hook,
            duplex: self.terms.duplex,
            basic_service: self.service_now(),
            grant: self.grant_for(None),
            may_request: self.may_request(None),
            priority: self.terms.priority,
            calling: Some(Party::naming(calling, cx.home())),
            ..DSetup::default()
        }
    }

    /// Offers an individual call on one channel. It gets its own only when it is answered (14.5.3.1).
    pub fn page(self, cx: &mut Cx, called: User, how: How) {
        let setup = DSetup { grant: Grant::NotGranted, ..self.d_setup(cx) };
        self.post(cx, called.place, called.ssi, &setup.into(), how);
    }

    /// Sends the group's members who listen to `channel` of the bearer's cell to the bearer. If the
    /// call began before the group had an address here, it keeps its temporary one (14.5.2.2.6).
    pub fn announce(self, cx: &mut Cx, bearer: &Bearer, channel: Channel, how: How) {
        if let Some(members) = cx.roster.address(self.terms.called).filter(|_| self.group.is_some()) {
            let setup = DSetup {
                temporary_address: self.group.filter(|&group| group != members),
                ..self.d_setup(cx)
            };
            self.post(
                cx,
                Place { channel, ..bearer.place },
                members,
                &setup.into(),
                how.onto(bearer, Grant::NotGranted),
            );
        }
    }

    /// Only D-SETUP carries a call's priority to its listeners, so those on `bearer` are sent one.
    /// It is not repeated: a repeat could follow the next grant, and contradict it.
    pub fn priority_has_risen(self, cx: &mut Cx, bearer: &Bearer) {
        if let Some(group) = self.group {
            self.post(cx, bearer.place, group, &self.d_setup(cx).into(), How::ONCE);
        }
    }

    /// D-CALL PROCEEDING, which tells a caller its call identifier (C3).
    pub fn proceeding(self, cx: &mut Cx, caller: User, call_status: Option<CallStatus>, extras: Extras) {
        let proceeding = DCallProceeding {
            call_id: self.id,
            setup_timeout: SetupTimeout::SECONDS_60,
            hook: self.terms.hook,
            duplex: self.terms.duplex,
            basic_service: extras.modified.then_some(self.terms.service),
            call_status,
            notification: extras.notification,
            ..DCallProceeding::default()
        };
        self.tell(cx, caller, proceeding, How::acknowledged(Step::Identify));
    }

    pub fn alert(self, cx: &mut Cx, caller: User, extras: Extras) {
        let alert = DAlert {
            call_id: self.id,
            setup_timeout: SetupTimeout::SECONDS_60,
            duplex: self.terms.duplex,
            basic_service: extras.modified.then_some(self.terms.service),
            notification: extras.notification,
            ..DAlert::default()
        };
        self.tell(cx, caller, alert, How::acknowledged(Step::Identify));
    }

    /// Tells a handset that has the call identifier that it is queued, and restarts its timer (C17).
    pub fn queued(self, cx: &mut Cx, user: User) {
        let info = DInfo {
            call_status: Some(CallStatus::QUEUED),
            setup_timeout: Some(SetupTimeout::SECONDS_60),
            ..self.d_info()
        };
        self.tell(cx, user, info, How::acknowledged(Step::Other));
    }

    /// D-CALL RESTORE, saying that there is no channel yet (H11).
    pub fn restored_to_queue(self, cx: &mut Cx, user: User, invitation: &Invitation, old_id: Option<CallId>) {
        let waits = invitation.demand.is_some() || self.floor.is_queued(user.tsi);
        let restore =
            self.d_call_restore(user, old_id, if waits { Grant::Queued } else { Grant::NotGranted });
        let restore = DCallRestore { call_status: Some(CallStatus::QUEUED), ..restore };
        self.tell(cx, user, restore, How::acknowledged(Step::Other));
    }

    fn d_call_restore(self, user: User, old_id: Option<CallId>, grant: Grant) -> DCallRestore {
        DCallRestore {
            call_id: old_id.unwrap_or(self.id),
            new_call_id: old_id.map(|_| self.id),
            grant,
            may_request: self.may_request(Some(user.tsi)),
            ..DCallRestore::default()
        }
    }

    /// Sends a handset the entry that takes it to `bearer`.
    pub fn connect(self, cx: &mut Cx, user: User, invitation: &Invitation, bearer: &Bearer, extras: Extras) {
        let grant = self.grant_for(Some(user.tsi));
        let how = How { step: Step::Connect, ..How::REPEATED.onto(bearer, grant) };
        let is_queued = grant == Grant::NotGranted && self.floor.is_queued(user.tsi);
        let grant_or_queued = if is_queued { Grant::Queued } else { grant };
        self.withdraw_repeats_to(cx, user);
        match invitation.entry {
            Entry::Connect => self.tell(cx, user, self.d_connect(cx, user, invitation, extras), how),
            Entry::ConnectAck => {
                let ack = DConnectAck {
                    call_id: self.id,
                    call_timeout: Self::call_timeout(cx),
                    grant,
                    may_request: self.may_request(Some(user.tsi)),
                    facilities: invitation.facilities.clone(),
                    ..DConnectAck::default()
                };
                self.tell(cx, user, ack, how);
            }
            Entry::Restore { old_id } => {
                self.tell(cx, user, self.d_call_restore(user, old_id, grant_or_queued), how)
            }
            Entry::Grant => {
                let granted = DTxGranted { grant: grant_or_queued, ..self.d_tx_granted(cx, Some(user.tsi)) };
                self.tell(cx, user, granted, how);
            }
            Entry::Setup => self.tell(cx, user, self.d_setup(cx), how),
        }
    }

    fn d_connect(self, cx: &Cx, user: User, invitation: &Invitation, extras: Extras) -> DConnect {
        let is_applied = self.terms.area.as_ref().is_some_and(|area| area.number == invitation.area);
        let has_joined = user.tsi != self.terms.caller || extras.has_taken_over;
        let is_ignored = is_selection(invitation.area) && !is_applied && has_joined;
        let ignored = is_ignored.then_some(Notification::AREA_NOT_INVOKED);
        let limited = self.bearers.is_waiting().then_some(Notification::LIMITED_COVERAGE);
        DConnect {
            call_id: self.id,
            call_timeout: Self::call_timeout(cx),
            hook: self.terms.hook,
            duplex: self.terms.duplex,
            // "Granted to another" would void the caller's request, which is still in the queue.
            grant: if self.floor.is_queued(user.tsi) {
                Grant::Queued
            } else {
                self.grant_for(Some(user.tsi))
            },
            may_request: self.may_request(Some(user.tsi)),
            ownership: extras.ownership,
            priority: Some(self.terms.priority),
            basic_service: Some(self.service_now())
                .filter(|&service| extras.modified || service != self.terms.service),
            // Without it, a caller that is not attached might not hear the group's signalling (C8).
            temporary_address: self.group.filter(|&group| !cx.is_attached(user.ssi, group)),
            notification: extras.notification.or(ignored).or(limited),
            facilities: invitation.facilities.clone(),
            ..DConnect::default()
        }
    }
}
