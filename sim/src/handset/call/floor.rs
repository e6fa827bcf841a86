//! Who may talk (14.5.1.2.1, 14.5.2.2.1).

use clearway_air::{CallId, Crv};
use clearway_cmce::pdu::{
    CmceDownlink, CmceUplink, DTxGranted, DTxInterrupt, Demand, Grant, Party, UInfo, UTxCeased, UTxDemand,
};
use clearway_mobility::pdu::UpdateType;

use super::{Floor, State, T311};
use crate::event::Seen;
use crate::handset::layer2::{EMERGENCY, Purpose, Report, Stealing, Verdict};
use crate::handset::{Handset, services};

/// The standard sets no time for the answer to U-TX DEMAND. A user waits no longer than this.
const PATIENCE: f64 = 5.0;

impl Handset {
    fn active_call(&self) -> Option<usize> {
        self.calls.in_state(|state| state == State::Active)
    }

    pub(in crate::handset) fn press(&mut self, demand: Demand) {
        let Some(call) = self.calls.list.last_mut() else { return self.journal.note(Seen::FloorDenied {}) };
        call.ptt = Some(demand);
        if call.state != State::Active || call.duplex || call.floor == Floor::Talking {
            return;
        }
        if !call.may_request {
            call.ptt = None;
            return self.journal.note(Seen::FloorDenied {});
        }
        call.requested = true;
        let priority = call.pdu_priority([2, 4, 4, EMERGENCY][demand as usize]);
        let id = call.call_id();
        let pdu = UTxDemand { call_id: id, demand, ..Default::default() };
        // The withdrawal of an earlier request must not follow this one (14.5.6.2.1).
        if call.floor != Floor::Ceasing {
            self.cancel(Purpose::Ceased(id));
        }
        self.cancel(Purpose::Demand(id));
        self.send(&CmceUplink::from(pdu), Purpose::Demand(id), priority, Stealing::No);
    }

    pub(in crate::handset) fn release_ptt(&mut self) {
        if let Some(dial) = &mut self.calls.dial {
            dial.silent = true;
        }
        for at in 0..self.calls.list.len() {
            let call = &mut self.calls.list[at];
            if !call.duplex && call.ptt.take().is_some() && call.state == State::Active {
                self.cease(at);
            }
        }
    }

    /// Ends an over, or withdraws a request.
    pub(super) fn cease(&mut self, at: usize) {
        let id = self.calls.list[at].call_id();
        let unsent = self.layer2.link.is_unsent(Purpose::Demand(id));
        self.cancel(Purpose::Demand(id));
        let call = &mut self.calls.list[at];
        let withdraws = std::mem::take(&mut call.requested) && !unsent;
        (call.t311, call.answer_due) = (None, None);
        match call.floor {
            Floor::Talking => call.floor = Floor::Ceasing,
            Floor::Paused { talker: true } => call.floor = Floor::Paused { talker: false },
            _ if withdraws => {}
            _ => return,
        }
        let ceased = UTxCeased { call_id: id, ..Default::default() };
        self.send(&CmceUplink::from(ceased), Purpose::Ceased(id), 6, Stealing::WithRepeats);
    }

    pub(in crate::handset) fn change_crv(&mut self, crv: Crv) {
        let Some(at) = self.active_call() else { return };
        let (call_id, facilities) = (self.calls.list[at].id.unwrap_or_default(), services::crv_request(crv));
        let info = UInfo { call_id, facilities: facilities.into_iter().collect(), ..Default::default() };
        self.send(&CmceUplink::from(info), Purpose::Other, 2, Stealing::Once);
    }

    pub(super) fn floor_report(&mut self, id: CallId, purpose: Purpose, report: Report) {
        let due = self.after(PATIENCE);
        let Some(call) = self.calls.list.iter_mut().find(|call| call.holds_channel && call.call_id() == id)
        else {
            return;
        };
        match (purpose, report) {
            (Purpose::Demand(_), Report::Acknowledged) => call.answer_due = call.requested.then_some(due),
            (Purpose::Demand(_), _) if call.requested => {
                (call.requested, call.ptt) = (false, None);
                self.journal.note(Seen::Unsent { what: "U-TX DEMAND" });
            }
            (Purpose::Ceased(_) | Purpose::Disconnect(_), _) if call.floor == Floor::Ceasing => {
                call.floor = Floor::Free;
                self.over_ended();
            }
            _ => {}
        }
    }

    fn over_ended(&mut self) {
        if self.codeplug.options.updates_after_each_over && self.mm.is_registered() {
            self.mm.want(UpdateType::Roaming);
        }
    }

    /// The grant of D-SETUP, D-CONNECT or D-CONNECT ACKNOWLEDGE.
    pub(super) fn take_setup_grant(&mut self, at: usize, grant: Grant) {
        let call = &mut self.calls.list[at];
        match grant {
            Grant::Granted => self.take_floor(at),
            Grant::Queued => call.requested = true,
            Grant::ToAnother => (call.floor, call.ptt) = (Floor::Listening, call.ptt.filter(|_| call.duplex)),
            Grant::NotGranted => call.ptt = None,
        }
    }

    pub(super) fn take_floor(&mut self, at: usize) {
        let (t311, id) = (self.after(T311), self.calls.list[at].call_id());
        self.cancel(Purpose::Demand(id));
        let call = &mut self.calls.list[at];
        (call.requested, call.answer_due) = (false, None);
        // A new demand has overtaken the U-TX CEASED of the last over, which must not follow it (14.5.6.2.1).
        let has_overtaken = call.ptt.is_some() && self.layer2.link.is_unsent(Purpose::Ceased(id));
        if call.floor == Floor::Talking || (call.floor == Floor::Ceasing && !has_overtaken) {
            return;
        }
        (call.floor, call.t311) = (Floor::Talking, (!call.duplex).then_some(t311));
        let (ptt, unannounced) = (call.ptt, call.unannounced);
        // A U-TX CEASED from before the grant would end this over, which the user has not (14.5.2.2.1 e).
        self.cancel(Purpose::Ceased(id));
        if ptt.is_none() {
            // The user has let go meanwhile, or never asked.
            self.cease(at);
        } else if !unannounced {
            self.journal.note(Seen::FloorGranted {});
        }
    }

    pub(super) fn lose_floor(&mut self, at: usize, next: Floor) {
        let call = &mut self.calls.list[at];
        let id = call.call_id();
        match std::mem::replace(&mut call.floor, next) {
            Floor::Talking => {
                call.t311 = None;
                call.ptt = call.ptt.filter(|_| next == Floor::Paused { talker: true });
                self.journal.note(Seen::FloorLost {});
            }
            Floor::Ceasing => {
                self.cancel(Purpose::Ceased(id));
                self.over_ended();
            }
            _ => {}
        }
    }

    pub(super) fn take_floor_pdu(&mut self, at: usize, pdu: &CmceDownlink, to_group: bool) -> Verdict {
        let call = &mut self.calls.list[at];
        if call.state != State::Active {
            return Verdict::Ignore;
        }
        if call.duplex
            && !matches!(
                pdu,
                CmceDownlink::TxWait(_) | CmceDownlink::TxContinue(_) | CmceDownlink::TxGranted(_)
            )
        {
            self.journal.breach("C13", format!("{} in a duplex call", pdu.name()));
            return Verdict::Ignore;
        }
        let talks = matches!(call.floor, Floor::Talking | Floor::Ceasing);
        match *pdu {
            CmceDownlink::TxGranted(DTxGranted { grant, .. })
            | CmceDownlink::TxInterrupt(DTxInterrupt { grant, .. })
                if to_group && matches!(grant, Grant::Granted | Grant::Queued) =>
            {
                self.journal.breach("C7", format!("{} to a group has the grant {grant:?}", pdu.name()));
                return Verdict::Ignore;
            }
            CmceDownlink::TxGranted(_) | CmceDownlink::TxInterrupt(_) if to_group && talks => {
                return Verdict::Ignore;
            }
            CmceDownlink::TxGranted(DTxGranted { grant, may_request, transmitting, .. }) => {
                call.may_request = may_request;
                self.granted(at, grant, transmitting, to_group);
            }
            CmceDownlink::TxInterrupt(DTxInterrupt { grant, may_request, transmitting, .. }) => {
                call.may_request = may_request;
                let listens = grant == Grant::ToAnother && !self.is_me(transmitting);
                self.lose_floor(at, if listens { Floor::Listening } else { Floor::Free });
            }
            CmceDownlink::TxCeased(ref ceased) => {
                call.may_request = ceased.may_request;
                if call.floor == Floor::Talking && to_group {
                    self.journal.breach_unless_lost(
                        "C20",
                        "D-TX CEASED to the group stopped a talker who had not ceased",
                    );
                }
                self.lose_floor(at, Floor::Free);
            }
            CmceDownlink::TxWait(ref wait) => {
                call.may_request = wait.may_request;
                let talker = matches!(call.floor, Floor::Talking | Floor::Paused { talker: true });
                self.lose_floor(at, Floor::Paused { talker });
            }
            CmceDownlink::TxContinue(ref resumed) => {
                call.may_request = resumed.may_request;
                match (call.floor, resumed.resume) {
                    (Floor::Paused { talker: true }, true) => self.take_floor(at),
                    (Floor::Paused { .. }, true) => call.floor = Floor::Listening,
                    (Floor::Paused { .. }, false) => call.floor = Floor::Free,
                    _ => {}
                }
            }
            _ => {}
        }
        Verdict::Accept
    }

    /// A talker keeps the uplink to steal for its U-DISCONNECT, but only while it is permitted to
    /// (14.5.2.2.1 c, e and f, 23.8.2.3.1 a).
    pub(super) fn stop_while_disconnecting(&mut self, at: usize, pdu: &CmceDownlink, to_group: bool) {
        let withdraws_permission = match pdu {
            CmceDownlink::TxInterrupt(_) => !to_group,
            CmceDownlink::TxCeased(_) | CmceDownlink::TxWait(_) => true,
            _ => false,
        };
        if withdraws_permission {
            self.lose_floor(at, Floor::Free);
        }
    }

    fn is_me(&self, party: Option<Party>) -> bool {
        let party = party.and_then(|party| party.tsi(self.network()));
        party.is_some_and(|party| party == self.codeplug.itsi || party.ssi == self.layer2.address.ssi())
    }

    fn granted(&mut self, at: usize, grant: Grant, talker: Option<Party>, to_group: bool) {
        let is_me = self.is_me(talker);
        let call = &mut self.calls.list[at];
        let id = call.call_id();
        match grant {
            Grant::Granted => self.take_floor(at),
            Grant::Queued => {
                call.answer_due = None;
                self.cancel(Purpose::Demand(id));
                self.note_once(at, Seen::FloorQueued {});
            }
            Grant::NotGranted if !to_group && std::mem::take(&mut call.requested) => {
                (call.ptt, call.answer_due) = (None, None);
                self.cancel(Purpose::Demand(id));
                self.journal.note(Seen::FloorDenied {});
            }
            Grant::NotGranted if matches!(call.floor, Floor::Paused { .. }) => call.floor = Floor::Free,
            Grant::NotGranted => {}
            Grant::ToAnother if is_me => {}
            Grant::ToAnother => {
                // A demand that has not been delivered is cancelled, and the user must press again.
                if call.requested && self.layer2.link.holds(Purpose::Demand(id)) {
                    (call.requested, call.ptt) = (false, None);
                    self.cancel(Purpose::Demand(id));
                    self.journal.note(Seen::FloorDenied {});
                }
                self.lose_floor(at, Floor::Listening);
            }
        }
    }
}
