//! How a call's PDUs are addressed, and the contents that several procedures share.

use clearway_air::codec::Element;
use clearway_air::sap::{Allocation, Delivery, Handle, Message, Request, Urgency, Withdrawal};
use clearway_air::{Channel, Layer3, Sdu, Ssi, Tsi};

use super::{Call, Leg, User};
use crate::context::{Cx, Output, Purpose, Step};
use crate::pdu::{CallTimeout, CmceDownlink, Communication, DInfo, DSetup, Grant, Party};
use crate::policy::admission::Place;

/// How to send a PDU.
#[derive(Debug, Clone, Copy)]
pub(crate) struct How {
    pub delivery: Delivery,
    pub allocation: Option<Allocation>,
    /// `None` for the call's own.
    pub urgency: Option<Urgency>,
    pub step: Step,
}

impl How {
    pub const ONCE: Self = Self::repeated(0);
    /// Real cells repeat whatever changes a call's state, and handsets rely on it.
    pub const REPEATED: Self = Self::repeated(2);

    /// For what stays true however late it comes, and is not worth a slot of speech.
    pub const NOTICE: Self = Self { urgency: Some(Urgency::Normal), ..Self::acknowledged(Step::Other) };

    pub const fn repeated(repeats: u8) -> Self {
        Self {
            delivery: Delivery::Unacknowledged { repeats },
            allocation: None,
            urgency: None,
            step: Step::Other,
        }
    }

    pub const fn acknowledged(step: Step) -> Self {
        Self { delivery: Delivery::Acknowledged { elsewhere: None }, step, ..Self::ONCE }
    }

    pub fn with_urgency(self, urgency: Urgency) -> Self {
        Self { urgency: Some(urgency), ..self }
    }

    /// Sends the addressed handsets to `leg`. Only one who is about to talk is given the first
    /// uplink slot to linearize in: anyone else would do so on top of the talker (M38).
    pub fn onto(self, leg: &Leg, linearize: bool) -> Self {
        Self {
            allocation: Some(Allocation::Traffic {
                channel: leg.place.channel,
                marker: leg.marker,
                linearize,
            }),
            ..self
        }
    }
}

impl Call {
    /// Sends one PDU on one channel.
    pub(crate) fn post(&self, cx: &mut Cx, place: Place, to: Ssi, pdu: &CmceDownlink, how: How) -> Handle {
        let handle =
            cx.expect_report(Purpose::Signal { call: self.id, pdu: pdu.name(), step: how.step, to, place });
        let own = if self.terms.priority.is_preemptive() { Urgency::Preemptive } else { Urgency::Call };
        let message = |sdu| Message {
            delivery: how.delivery,
            urgency: how.urgency.unwrap_or(own),
            allocation: how.allocation,
            permits_traffic: matches!(pdu, CmceDownlink::TxGranted(pdu) if pdu.grant == Grant::Granted),
            handle: Some(handle),
            call: Some(self.id),
            ..Message::new(to, place.channel, sdu)
        };
        let output = match pdu {
            CmceDownlink::Restore(_) => pdu.encode().map(|sdu| Output::Restoration(place.cell, message(sdu))),
            _ => pdu.to_sdu().map(|sdu: Sdu| Output::Request(place.cell, Request::Send(message(sdu)))),
        };
        cx.output.extend(output);
        handle
    }

    /// Sends a PDU to one handset. One that is on another call's channel may have left it by now,
    /// so the control channel is tried as well (L8).
    pub(super) fn tell(&self, cx: &mut Cx, user: User, pdu: impl Into<CmceDownlink>, mut how: How) {
        let pdu = pdu.into();
        if cx.settings.acknowledged_signalling {
            let elsewhere = match how.allocation {
                Some(Allocation::Traffic { channel, .. }) => Some(channel),
                _ => None,
            };
            how.delivery = Delivery::Acknowledged { elsewhere };
        }
        self.post(cx, user.place, user.ssi, &pdu, how);
        let on_our_channel =
            self.legs.iter().any(|leg| leg.open && leg.place == user.place) && how.allocation.is_none();
        let unsure = user.place.channel != Channel::MCCH && !on_our_channel;
        if unsure && matches!(how.delivery, Delivery::Unacknowledged { .. }) {
            self.post(cx, Place { channel: Channel::MCCH, ..user.place }, user.ssi, &pdu, how);
        }
    }

    /// Sends a PDU to all who are on the call's channels: to the group, or to each party but `except`.
    pub(super) fn tell_all(&self, cx: &mut Cx, except: Option<Tsi>, pdu: impl Into<CmceDownlink>, how: How) {
        let pdu = pdu.into();
        if let Some(group) = self.group {
            for leg in self.legs.iter().filter(|leg| leg.open) {
                self.post(cx, leg.place, group, &pdu, how);
            }
        } else {
            for member in
                self.present().filter(|member| member.entry.is_none() && Some(member.user.tsi) != except)
            {
                self.tell(cx, member.user, pdu.clone(), how);
            }
        }
    }

    /// Takes back queued PDUs in every cell that can have some.
    pub(super) fn withdraw(&self, cx: &mut Cx, withdrawal: Withdrawal) {
        let members = self.present().map(|member| member.user.place.cell);
        let mut cells: Vec<_> = self.legs.iter().map(|leg| leg.place.cell).chain(members).collect();
        cells.sort();
        cells.dedup();
        cells.into_iter().for_each(|cell| cx.request(cell, Request::Withdraw(withdrawal)));
    }

    /// The transmission grant as it stands for one handset, or for the group.
    pub(super) fn grant_for(&self, user: Option<Tsi>) -> Grant {
        match self.floor.talker {
            _ if self.terms.duplex => Grant::Granted,
            Some(talker) if Some(talker.user) == user => Grant::Granted,
            Some(_) => Grant::ToAnother,
            None => Grant::NotGranted,
        }
    }

    /// Only the listeners to a broadcast may not ask for the floor (C9, C22).
    pub(super) fn may_request(&self, user: Option<Tsi>) -> bool {
        self.terms.service.communication != Communication::Broadcast || user == Some(self.terms.caller)
    }

    pub(super) fn call_timeout(cx: &Cx) -> CallTimeout {
        cx.settings.call_timeout.map_or(CallTimeout::INFINITE, CallTimeout::at_least)
    }

    pub(super) fn d_info(&self) -> DInfo {
        DInfo { call_id: self.id, ..DInfo::default() }
    }

    /// A handset ignores a D-SETUP that names itself, so a group's names whoever talks now (C18).
    pub(crate) fn d_setup(&self, cx: &Cx) -> DSetup {
        let calling = self.floor.talker.map_or(self.terms.caller, |talker| talker.user);
        DSetup {
            call_id: self.id,
            call_timeout: Self::call_timeout(cx),
            hook: self.terms.hook,
            duplex: self.terms.duplex,
            basic_service: self.service_now(),
            grant: if self.is_up() { self.grant_for(None) } else { Grant::NotGranted },
            may_request: self.may_request(None),
            priority: self.terms.priority,
            calling: Some(Party::naming(calling, cx.home())),
            ..DSetup::default()
        }
    }
}
