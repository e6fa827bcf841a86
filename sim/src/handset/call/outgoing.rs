//! Making a call (14.5.1.1.2, 14.5.2.1.2).

use clearway_air::{CallId, Priority};
use clearway_cmce::pdu::{BasicService, CmceDownlink, CmceUplink, DConnect, Demand, Grant, Party, USetup};

use super::{Call, Floor, State, T303};
use crate::action::Dial;
use crate::event::Seen;
use crate::handset::layer2::{Purpose, Stealing, Verdict};
use crate::handset::{Handset, services};

impl Handset {
    /// A call that it is in is given up first.
    pub(in crate::handset) fn dial(&mut self, dial: Dial) {
        self.calls.dial = Some(dial);
        self.calls.declined = None;
    }

    pub(super) fn advance_dial(&mut self) {
        let Some(dial) = &self.calls.dial else { return };
        if dial.priority == Priority::EMERGENCY && !self.calls.list.is_empty() {
            // The U-SETUP waits for the end of the old call, which must not wait for a text (14.5.6.2.1).
            self.layer2.set_short_data_aside(self.journal.now);
        }
        let asks_again =
            (dial.priority == Priority::EMERGENCY && !dial.silent).then(|| dial.to.tsi(self.home()));
        for at in (0..self.calls.list.len()).rev() {
            let call = &self.calls.list[at];
            let (id, only_waits) = (call.call_id(), !matches!(call.floor, Floor::Talking | Floor::Ceasing));
            let is_superseded = only_waits && asks_again == Some(call.peer);
            self.step_aside(at, "made another call");
            if is_superseded {
                // The U-SETUP would overtake the old request's withdrawal, which would then withdraw
                // a request that the user still makes (14.5.2.2.1 a, 14.5.6.2.1).
                self.cancel(Purpose::Ceased(id));
            }
        }
        let free = self.calls.list.is_empty() && self.is_open();
        let Some(dial) = self.calls.dial.take_if(|_| free) else { return };
        if self.layer2.is_assigned() {
            self.layer2.leave(self.journal.now);
        }
        let service = BasicService {
            traffic: dial.traffic(),
            communication: dial.kind.unwrap_or_default(),
            variant: dial.slots.filter(|_| dial.data.is_some()).map_or(0, |slots| slots - 1),
            ..Default::default()
        };
        let call = Call {
            duplex: dial.duplex,
            hook: dial.hook,
            ptt: (!dial.silent).then_some(Demand::Low),
            timer: Some(self.after(T303)),
            ..Call::new(State::Calling { answered: false }, dial.to.tsi(self.home()), service, dial.priority)
        };
        let setup = USetup {
            area: dial.area,
            hook: dial.hook,
            duplex: dial.duplex,
            basic_service: service,
            request_to_transmit: !dial.silent,
            priority: dial.priority,
            called: Party::naming(call.peer, self.network()),
            facilities: dial.crv.and_then(services::crv_request).into_iter().collect(),
            ..Default::default()
        };
        self.send(&CmceUplink::from(setup), Purpose::Setup, call.pdu_priority(0), Stealing::No);
        self.calls.list.push(call);
    }

    /// Gives the identifier to the call that waits for one, if this PDU may do that (14.5.6.4).
    pub(super) fn identify(&mut self, id: CallId, pdu: &CmceDownlink, to_group: bool) -> Option<usize> {
        let at = self.calls.list.iter().position(|call| call.id.is_none());
        let at = at.filter(|_| !to_group && !self.layer2.link.is_unsent(Purpose::Setup))?;
        match pdu {
            CmceDownlink::Release(_) if id == CallId::DUMMY => {}
            CmceDownlink::Proceeding(_) | CmceDownlink::Alert(_) | CmceDownlink::Connect(_) => {
                if id == CallId::DUMMY {
                    self.journal.breach("C3", format!("{} assigns the dummy call identifier", pdu.name()));
                }
                self.calls.list[at].id = Some(id);
            }
            _ => return None,
        }
        self.cancel(Purpose::Setup);
        Some(at)
    }

    /// D-CALL PROCEEDING, D-ALERT and D-CONNECT.
    pub(super) fn progress(&mut self, at: usize, pdu: &CmceDownlink, to_group: bool) -> Verdict {
        let call = &mut self.calls.list[at];
        if to_group {
            self.journal.breach("C7", format!("{} was sent to a group", pdu.name()));
            return Verdict::Ignore;
        }
        if !matches!(call.state, State::Calling { .. }) {
            // A repeat, which may bring the channel again.
            return Verdict::Accept;
        }
        call.state = State::Calling { answered: true };
        match pdu {
            CmceDownlink::Proceeding(proceeding) => {
                call.service = proceeding.basic_service.unwrap_or(call.service);
                self.restart_setup_timer(at, proceeding.setup_timeout);
                self.take_status_of_call(at, proceeding.call_status);
            }
            CmceDownlink::Alert(alert) => {
                call.service = alert.basic_service.unwrap_or(call.service);
                self.restart_setup_timer(at, alert.setup_timeout);
                self.note_once(at, Seen::Alerted {});
                if alert.queued {
                    self.note_once(at, Seen::Queued {});
                }
            }
            CmceDownlink::Connect(connect) => self.connected(at, connect),
            _ => {}
        }
        Verdict::Accept
    }

    fn connected(&mut self, at: usize, connect: &DConnect) {
        let (here, call) = (self.network(), &mut self.calls.list[at]);
        call.service = connect.basic_service.unwrap_or(call.service);
        call.priority = connect.priority.unwrap_or(call.priority);
        (call.duplex, call.owner, call.may_request) =
            (connect.duplex, connect.ownership, connect.may_request);
        let implicit = (call.is_group() && call.peer.mni == here).then_some(call.peer.ssi);
        call.temporary_address = connect.temporary_address.or(implicit);
        if call.duplex && connect.grant != Grant::Granted {
            self.journal.breach("C13", "D-CONNECT of a duplex call does not grant transmission");
        }
        if call.duplex {
            call.ptt = Some(Demand::Low);
        }
        self.activate(at, connect.call_timeout);
        self.take_setup_grant(at, connect.grant);
    }
}
