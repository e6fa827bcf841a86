//! Paging, alerting and answering in an individual call (14.5.1.1), and what its parties may ask
//! for while it lasts.

use clearway_air::{Bits, Channel, Crv, Mni, Tsi};

use super::signal::How;
use super::{Call, Entry, Release, User, timers};
use crate::context::{Cx, Step};
use crate::events::Phase;
use crate::pdu::{BasicService, Cause, Communication, DAlert, DInfo, Modify, SetupTimeout, SsBits};
use crate::peer::{Flow, Offer};
use crate::policy::admission::Place;
use crate::policy::priority;
use crate::ss::SsDownlink;

/// SS PDUs that may wait for one member's entry.
const MOST_FACILITIES: usize = 4;

/// The pages that may still be acknowledged, and the cause to give if none is.
#[derive(Debug, Default)]
pub(super) struct Pages {
    open: usize,
    pub failure: Cause,
}

impl Call {
    /// Pages the called user on the channel that it is thought to be on, and in the other cells of
    /// its location area. The channel is assigned only when it has answered (14.5.3.1).
    pub(crate) fn page(&mut self, cx: &mut Cx, called: User, seems_busy: bool) {
        let patience =
            if seems_busy && self.displaces.is_none() { timers::PAGING_THE_BUSY } else { timers::PAGING };
        (self.phase, self.deadline) = (Phase::Paging, cx.in_seconds(patience));
        self.retain(cx, called.tsi, None);
        self.expect(cx, called, Entry::ConnectAck);
        let mut cells = cx.roster.location_area(called.place.cell);
        cells.retain(|&cell| cx.channels.in_service(cell) && self.admits(cx, called.tsi, cell));
        self.pages =
            Pages { open: cells.len(), failure: if seems_busy { Cause::BUSY } else { Cause::UNREACHABLE } };
        let setup = self.d_setup(cx).into();
        for cell in cells {
            let channel = if cell == called.place.cell { called.place.channel } else { Channel::MCCH };

            self.post(cx, Place { cell, channel }, called.ssi, &setup, How::acknowledged(Step::Page));
        }
    }

    /// Layer 2 has delivered a page, or given up on it.
    pub(super) fn paged(&mut self, cx: &mut Cx, acknowledged: bool) {
        if acknowledged {
            self.deadline = cx.in_seconds(timers::PAGING);
            return;
        }
        self.pages.open = self.pages.open.saturating_sub(1);
        if self.pages.open == 0 {
            self.release(cx, Release::because(self.pages.failure));
        }
    }

    pub(crate) fn offer(&self) -> Offer {
        Offer { hook: self.terms.hook, duplex: self.terms.duplex, service: self.terms.service }
    }

    /// The called user may offer less than was asked for, never more (C14).
    pub(super) fn negotiate(&mut self, offer: Offer) {
        let service = self.terms.service;
        let offered = BasicService { variant: 0, communication: Communication::Individual, ..offer.service };
        if self.is_individual() && offered != service && offered.service() == service.service() {
            (self.terms.service, self.modified) = (offered, true);
        }
        self.terms.hook = offer.hook;
        self.terms.duplex &= offer.duplex;
    }

    /// U-ALERT, here or in the called user's network.
    pub(crate) fn alerted(&mut self, cx: &mut Cx, offer: Offer) {
        let phase = match self.phase {
            Phase::Paging => Phase::Ringing,
            Phase::Remote if self.master.is_none() => Phase::Remote,
            _ => return,
        };
        (self.phase, self.deadline) = (phase, cx.in_seconds(timers::RINGING));
        self.negotiate(offer);
        if let Some(master) = self.master {
            self.flow(cx, master, Flow::Alert(self.offer()));
        } else if let Some(caller) = self.member(self.terms.caller).map(|caller| caller.user) {
            let alert = DAlert {
                call_id: self.id,
                setup_timeout: SetupTimeout::SECONDS_60,
                duplex: self.terms.duplex,
                basic_service: self.modified.then_some(self.terms.service),
                notification: self.notice.take(),
                ..DAlert::default()
            };
            self.tell(cx, caller, alert, How::acknowledged(Step::Identify));
        }
    }

    /// U-CONNECT.
    pub(crate) fn answered(&mut self, cx: &mut Cx, called: User, offer: Offer) {
        match self.phase {
            Phase::Paging | Phase::Ringing => {
                self.negotiate(offer);
                self.admit(cx);
            }
            // It has not heard that it is connected.
            Phase::Active if self.leg_of(called).is_some_and(|leg| leg.place != called.place) => {
                self.expect(cx, called, Entry::ConnectAck);
            }
            _ => {}
        }
    }

    /// Applies a party's retention value: the one it asks for, or its default. In a group call only
    /// the caller has one, so the group's stays as a floor (rule V1).
    pub(crate) fn retain(&mut self, cx: &mut Cx, user: Tsi, requested: Option<Crv>) -> Option<Crv> {
        let side = [self.terms.caller, self.terms.called].iter().position(|&party| party == user)?;
        let crv =
            priority::retention(cx.directory.service_profile(user, self.terms.service.service()), requested);
        if self.terms.crv[side] != crv {
            self.set_crv(cx, side, crv);
            self.pass_on(cx, None, &Flow::Retention { side, crv });
        }
        Some(crv)
    }

    /// A request over the air, which is answered with the value that was applied.
    pub(crate) fn request_crv(&mut self, cx: &mut Cx, user: User, requested: Crv) {
        let applied = self.retain(cx, user.tsi, Some(requested)).unwrap_or(self.crv());
        self.send_facilities(cx, user, vec![SsDownlink::crv_applied(applied)]);
    }

    /// Sends SS PDUs with the PDU that will connect `user`, or else in a D-INFO.
    pub(crate) fn send_facilities(&mut self, cx: &mut Cx, user: User, facilities: Vec<SsBits>) {
        match self.member_mut(user.tsi) {
            _ if facilities.is_empty() => {}
            Some(member) if member.entry.is_some() => {
                member.facilities.extend(facilities);
                member.facilities.truncate(MOST_FACILITIES);
            }
            _ => self.tell(cx, user, DInfo { facilities, ..self.d_info() }, How::NOTICE),
        }
    }

    /// A call keeps the service that it started with, and says so (14.5.1.2.3, 14.5.2.2.3).
    pub(crate) fn refuse_modification(&self, cx: &mut Cx, user: User) {
        let modify = Some(Modify { duplex: self.terms.duplex, basic_service: self.terms.service });
        self.tell(cx, user, DInfo { modify, ..self.d_info() }, How::NOTICE);
    }

    /// Passes DTMF digits to the other party of an individual call (14.5.1.2.5).
    pub(crate) fn dtmf(&self, cx: &mut Cx, from: Option<Tsi>, via: Option<Mni>, digits: Bits<128>) {
        if self.is_individual() && self.is_up() {
            self.tell_all(
                cx,
                from,
                DInfo { dtmf: Some(digits), ..self.d_info() },
                How::acknowledged(Step::Other),
            );
            self.pass_on(cx, via, &Flow::Dtmf(digits));
        }
    }
}
