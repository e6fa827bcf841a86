//! A call's downlink PDUs: what each holds, and where and how it is sent.
//!
//! [`Air`] reads a call and changes nothing in it. `setup`, `floor` and `release` have the PDUs of
//! those procedures.

mod floor;
mod release;
mod setup;

use clearway_air::codec::Element;
use clearway_air::sap::{Allocation, Delivery, Handle, Message, Request, Urgency, Withdrawal};
use clearway_air::{CallId, Channel, Layer3, Ssi, Tsi};
use smallvec::SmallVec;

pub(in crate::cc) use self::setup::Extras;
use super::handsets::Handsets;
use crate::cc::bearers::{Bearer, Bearers};
use crate::cc::floor::Floor;
use crate::cc::user::User;
use crate::context::Cx;
use crate::outbox::{Output, Purpose, Signal, Step};
use crate::pdu::{CmceDownlink, Communication, DInfo, Grant};
use crate::policy::admission::Place;
use crate::terms::Terms;

/// How to send a PDU.
#[derive(Debug, Clone, Copy)]
pub(in crate::cc) struct How {
    delivery: Delivery,
    allocation: Option<Allocation>,
    /// `None` for the call's own.
    urgency: Option<Urgency>,
    step: Step,
    /// Whether the call may take it back.
    is_withdrawable: bool,
}

impl How {
    pub const ONCE: Self = Self::repeated(0);
    /// Real cells repeat whatever changes a call's state, and handsets rely on it.
    pub const REPEATED: Self = Self::repeated(2);
    /// For what stays true however late it comes, and is not worth a slot of speech.
    pub const NOTICE: Self = Self::acknowledged(Step::Other).with_urgency(Urgency::Normal);

    pub const fn repeated(repeats: u8) -> Self {
        Self {
            delivery: Delivery::Unacknowledged { repeats },
            allocation: None,
            urgency: None,
            step: Step::Other,
            is_withdrawable: true,
        }
    }

    pub const fn acknowledged(step: Step) -> Self {
        Self { delivery: Delivery::Acknowledged { elsewhere: None }, step, ..Self::ONCE }
    }

    pub const fn with_urgency(self, urgency: Urgency) -> Self {
        Self { urgency: Some(urgency), ..self }
    }

    /// Sends the addressed handsets to `bearer`, where they have `grant`. Only one who is about to
    /// talk is given the first uplink slot to linearize in: anyone else would do so on top of the
    /// talker (M38).
    fn onto(self, bearer: &Bearer, grant: Grant) -> Self {
        let linearize = grant == Grant::Granted;
        let allocation =
            Allocation::Traffic { channel: bearer.place.channel, marker: bearer.marker, linearize };
        Self { allocation: Some(allocation), ..self }
    }
}

/// A call, as its handsets are to see it.
#[derive(Debug, Clone, Copy)]
pub(in crate::cc) struct Air<'a> {
    pub id: CallId,
    pub terms: &'a Terms,
    /// The group's air address.
    pub group: Option<Ssi>,
    pub floor: &'a Floor,
    pub bearers: &'a Bearers,
    pub handsets: &'a Handsets,
}

impl Air<'_> {
    /// Sends one PDU on one channel.
    fn post(self, cx: &mut Cx, place: Place, to: Ssi, pdu: &CmceDownlink, how: How) -> Handle {
        let signal = Signal { call: self.id, pdu: pdu.name(), step: how.step, to, place };
        let handle = cx.expect_report(Purpose::Signal(signal));
        let own = if self.terms.priority.is_preemptive() { Urgency::Preemptive } else { Urgency::Call };
        let message = |sdu| Message {
            delivery: how.delivery,
            urgency: how.urgency.unwrap_or(own),
            allocation: how.allocation,
            permits_traffic: matches!(pdu, CmceDownlink::TxGranted(pdu) if pdu.grant == Grant::Granted),
            handle: Some(handle),
            call: how.is_withdrawable.then_some(self.id),
            ..Message::new(to, place.channel, sdu)
        };
        let output = match pdu {
            CmceDownlink::Restore(_) => pdu.encode().map(|sdu| Output::Restoration(place.cell, message(sdu))),
            _ => pdu.to_sdu().map(|sdu| Output::Request(place.cell, Request::Send(message(sdu)))),
        };
        if let Ok(output) = output {
            cx.outbox.push(output);
        }
        handle
    }

    /// Sends a PDU to one handset. One that is on another call's channel may have left it by now,
    /// so the control channel is tried as well (L8).
    pub fn tell(self, cx: &mut Cx, user: User, pdu: impl Into<CmceDownlink>, mut how: How) {
        let pdu = pdu.into();
        if cx.settings.acknowledged_signalling {
            let elsewhere = match how.allocation {
                Some(Allocation::Traffic { channel, .. }) => Some(channel),
                _ => None,
            };
            how.delivery = Delivery::Acknowledged { elsewhere };
        }
        self.post(cx, user.place, user.ssi, &pdu, how);
        let is_with_us = self.bearers.is_open_at(user.place) && how.allocation.is_none();
        let is_unsure = user.place.channel != Channel::MCCH && !is_with_us;
        if is_unsure && matches!(how.delivery, Delivery::Unacknowledged { .. }) {
            self.post(cx, user.on_mcch().place, user.ssi, &pdu, how);
        }
    }

    /// Sends a PDU to all who are on the call's channels: to the group, or to each party but `except`.
    pub fn tell_all(self, cx: &mut Cx, except: Option<Tsi>, pdu: impl Into<CmceDownlink>, how: How) {
        let pdu = pdu.into();
        if let Some(group) = self.group {
            for bearer in self.bearers.open() {
                self.post(cx, bearer.place, group, &pdu, how);
            }
            return;
        }
        for ms in self.handsets.iter().filter(|ms| ms.awaited().is_none() && Some(ms.user().tsi) != except) {
            self.tell(cx, ms.user(), pdu.clone(), how);
        }
    }

    /// Takes back queued PDUs in every cell that can have some.
    pub fn withdraw(self, cx: &mut Cx, withdrawal: Withdrawal) {
        let of_bearers = self.bearers.held().iter().map(|bearer| bearer.place.cell);
        let mut cells: SmallVec<[_; 8]> =
            of_bearers.chain(self.handsets.iter().map(|ms| ms.user().place.cell)).collect();
        cells.sort();
        cells.dedup();
        for cell in cells {
            cx.request(cell, Request::Withdraw(withdrawal));
        }
    }

    /// Takes back the repeats of what one handset has been sent, and an entry that is still queued.
    pub fn withdraw_repeats_to(self, cx: &mut Cx, user: User) {
        cx.request(user.place.cell, Request::Withdraw(Withdrawal::RepeatsTo(self.id, user.ssi)));
    }

    /// The transmission grant as it stands for one handset, or for the group.
    pub fn grant_for(self, user: Option<Tsi>) -> Grant {
        match self.floor.talker() {
            _ if self.terms.duplex => Grant::Granted,
            Some(talker) if Some(talker.user) == user => Grant::Granted,
            Some(_) => Grant::ToAnother,
            None => Grant::NotGranted,
        }
    }

    /// Only the listeners to a broadcast may not ask for the floor (C9, C22).
    pub fn may_request(self, user: Option<Tsi>) -> bool {
        self.terms.service.communication != Communication::Broadcast || user == Some(self.terms.caller)
    }

    pub fn d_info(self) -> DInfo {
        DInfo { call_id: self.id, ..DInfo::default() }
    }
}
