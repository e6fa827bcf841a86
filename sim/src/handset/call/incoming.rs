//! Taking a call (14.5.1.1.1, 14.5.2.1.1), and choosing between two (14.5.1.1.3, 14.5.2.1.3).

use clearway_air::{CallId, Priority, Ssi, Tsi};
use clearway_cmce::pdu::{
    Cause, CmceUplink, Communication, DConnectAck, DSetup, Demand, Grant, UAlert, UConnect, UDisconnect,
};

use super::{Call, Floor, State, T301};
use crate::event::Seen;
use crate::handset::Handset;
use crate::handset::layer2::{Arrival, Purpose, Verdict};
use crate::handset::options::Answering;

impl Handset {
    /// The user's policy for a call that comes in during another: a higher priority wins, and an
    /// individual call also wins against a group call of its own priority that the user only listens to.
    fn prefers(&self, priority: Priority, individual: bool) -> bool {
        let yields = |call: &Call| {
            let passive = call.is_group() && call.state == State::Active && call.ptt.is_none();
            call.state == State::Disconnecting
                || priority > call.priority && (passive || priority.is_preemptive())
                || priority == call.priority && passive && individual
        };
        self.calls.list.len() < 2 && self.calls.dial.is_none() && self.calls.list.iter().all(yields)
    }

    fn call_from(&self, setup: &DSetup, state: State, peer: Tsi) -> Call {
        Call {
            id: Some(setup.call_id),
            duplex: setup.duplex,
            hook: setup.hook,
            may_request: setup.may_request,
            temporary_address: setup.temporary_address,
            ..Call::new(state, peer, setup.basic_service, setup.priority)
        }
    }

    pub(super) fn group_setup(&mut self, setup: &DSetup, arrival: &Arrival) -> Verdict {
        let (here, address) = (self.network(), arrival.to.ssi());
        if matches!(setup.grant, Grant::Granted | Grant::Queued) {
            self.journal.breach("C7", format!("D-SETUP to a group has the grant {:?}", setup.grant));
            return Verdict::Ignore;
        }
        if setup.call_id == CallId::DUMMY || setup.basic_service.communication == Communication::Individual {
            self.journal
                .breach("C6", "D-SETUP to a group has the dummy identifier, or is for an individual call");
            return Verdict::Ignore;
        }
        if setup.basic_service.communication == Communication::Broadcast && setup.may_request {
            self.journal.breach("C9", "the listeners of a broadcast call may ask for the floor");
        }
        let group = self.groups.group_at(address).unwrap_or(Tsi { mni: here, ssi: address });
        let caller = setup.calling.and_then(|party| party.tsi(here));
        let names_me = caller
            .is_some_and(|caller| caller == self.codeplug.itsi || caller.ssi == self.layer2.address.ssi());
        if let Some(at) = self.calls.position(setup.call_id) {
            return self.setup_of_known_call(at, setup, names_me);
        }
        let mut ptt = None;
        if let Some(at) = self.calls.list.iter().position(|call| call.peer == group) {
            let own = &self.calls.list[at];
            match own.state {
                State::Calling { .. }
                    if self.layer2.link.is_unsent(Purpose::Setup) && setup.priority >= own.priority =>
                {
                    ptt = own.ptt;
                    self.cancel(Purpose::Setup);
                    self.calls.list.remove(at);
                }
                // The group's call has a new identifier, so the old one's release was missed.
                State::Active => self.give_up(Some(at), "replaced"),
                _ => return Verdict::Ignore,
            }
        }
        let declined = self.calls.declined == Some((setup.call_id, group));
        if declined || !self.is_open() || !self.prefers(setup.priority, false) {
            return Verdict::Reject;
        }
        let (at, call) = (self.calls.list.len(), self.call_from(setup, State::Active, group));
        self.calls.list.push(call);
        self.activate(at, setup.call_timeout);
        self.take_setup_grant(at, setup.grant);
        if let Some(demand) = ptt {
            self.press(demand);
        }
        Verdict::Accept
    }

    fn setup_of_known_call(&mut self, at: usize, setup: &DSetup, names_me: bool) -> Verdict {
        let call = &mut self.calls.list[at];
        let raised = std::mem::replace(&mut call.priority, setup.priority) != setup.priority;
        match call.state {
            State::Calling { .. } if !names_me => {
                // It joins another's call, and its own request to transmit is void (14.5.2.1.2).
                (call.ptt, call.service, call.may_request) = (None, setup.basic_service, setup.may_request);
                self.activate(at, setup.call_timeout);
                self.take_setup_grant(at, setup.grant);
                Verdict::Accept
            }
            State::Active => {
                if raised {
                    self.journal.note(Seen::PriorityChanged { priority: setup.priority });
                }
                if matches!(call.floor, Floor::Talking | Floor::Ceasing) {
                    return Verdict::Ignore;
                }
                if setup.grant == Grant::ToAnother && !names_me {
                    call.floor = Floor::Listening;
                } else if setup.grant == Grant::NotGranted && call.floor == Floor::Listening {
                    self.journal.breach_unless_lost(
                        "C18",
                        "a late entry D-SETUP says that no one talks, during an over",
                    );
                }
                Verdict::Accept
            }
            _ => Verdict::Ignore,
        }
    }

    pub(super) fn individual_setup(&mut self, setup: &DSetup) -> Verdict {
        if let Some(at) = self.calls.position(setup.call_id) {
            // The answer may have been lost inside an acknowledgement, which is never repeated.
            match self.calls.list[at].state {
                State::Ringing => self.alert(at),
                State::Answered => self.connect(at, true),
                _ => {}
            }
            return Verdict::Accept;
        }
        if !self.mm.has_registered() {
            // Call control is closed until then (14.5.6.1).
            return Verdict::Reject;
        }
        let here = self.network();
        let caller =
            setup.calling.and_then(|party| party.tsi(here)).unwrap_or(Tsi { mni: here, ssi: Ssi(0) });
        let answering = self.codeplug.options.answer;
        let refusal = match answering {
            Answering::Refuse => Some(Cause::REJECTED),
            _ => (!self.prefers(setup.priority, true)).then_some(Cause::BUSY),
        };
        self.journal.note(Seen::Ringing { from: caller.ssi, priority: setup.priority });
        if let Some(cause) = refusal {
            let disconnect = UDisconnect { call_id: setup.call_id, cause, ..Default::default() };
            self.respond(&CmceUplink::from(disconnect), Purpose::Other, 6);
            return Verdict::Reject;
        }
        // A handset that accepts a colliding call gives its own set-up up first (14.5.2.1.3).
        if let Some(own) = self.calls.in_state(|state| state == State::Calling { answered: false }) {
            self.step_aside(own, "took another call");
        }
        let mut call = self.call_from(setup, State::Ringing, caller);
        call.duplex &= !self.codeplug.options.simplex_only;
        call.hook |= answering == Answering::Manual;
        if call.service.slots() > 1 {
            call.service.variant = 0;
        }
        let (at, hook) = (self.calls.list.len(), call.hook);
        self.calls.list.push(call);
        if hook {
            self.alert(at);
        }
        if answering == Answering::AtOnce {
            self.connect(at, !hook);
        }
        Verdict::Accept
    }

    fn alert(&mut self, at: usize) {
        let call = &self.calls.list[at];
        let alert =
            UAlert { call_id: call.id.unwrap_or_default(), duplex: call.duplex, ..Default::default() };
        self.respond(&CmceUplink::from(alert), Purpose::Other, call.pdu_priority(2));
    }

    pub(in crate::handset) fn answer(&mut self) {
        if let Some(at) = self.calls.in_state(|state| state == State::Ringing) {
            self.connect(at, false);
        }
    }

    fn connect(&mut self, at: usize, as_response: bool) {
        let t301 = self.after(T301);
        let call = &mut self.calls.list[at];
        (call.state, call.timer) = (State::Answered, Some(t301));
        let (call_id, priority) = (call.id.unwrap_or_default(), call.pdu_priority(2));
        let connect = CmceUplink::from(UConnect {
            call_id,
            hook: call.hook,
            duplex: call.duplex,
            ..Default::default()
        });
        self.cancel(Purpose::Connect);
        if as_response {
            self.respond(&connect, Purpose::Connect, priority);
        } else {
            self.send(&connect, Purpose::Connect, priority, crate::handset::layer2::Stealing::Once);
        }
    }

    pub(super) fn connect_acknowledged(&mut self, at: usize, ack: &DConnectAck) -> Verdict {
        let call = &mut self.calls.list[at];
        match call.state {
            State::Answered => {
                if call.duplex && ack.grant != Grant::Granted {
                    self.journal
                        .breach("C13", "D-CONNECT ACKNOWLEDGE of a duplex call does not grant transmission");
                }
                // Whoever answers and is given the floor speaks.
                call.ptt = (ack.grant == Grant::Granted).then_some(Demand::Low);
                call.may_request = ack.may_request;
                self.cancel(Purpose::Connect);
                self.activate(at, ack.call_timeout);
                self.take_setup_grant(at, ack.grant);
            }
            State::Ringing => {
                self.journal.breach("C11", "D-CONNECT ACKNOWLEDGE came before the user answered")
            }
            _ => {}
        }
        Verdict::Accept
    }
}
