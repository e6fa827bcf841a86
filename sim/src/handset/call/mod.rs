//! Call control (14.5.1, 14.5.2).
//!
//! A handset holds one call that has the channel, and at most one more that is being set up or cleared.

mod clearing;
mod floor;
mod incoming;
mod outgoing;
mod restoration;

use clearway_air::{CallId, Priority, SlotTime, Ssi, TrafficKind, Tsi};
use clearway_cmce::pdu::{
    BasicService, CallStatus, CallTimeout, Cause, CmceDownlink, CmceUplink, Communication, DInfo, Demand,
    SetupTimeout, UDisconnect, UInfo,
};

use super::Handset;
use super::layer2::{Arrival, EMERGENCY, Notice, Purpose, Report, Stealing, UserPlane, Verdict};
use super::situation::OwnCall;
use super::voice::Audience;
use crate::action::Dial;
use crate::event::Seen;

/// The timers of 14.6 that the network does not set, in seconds.
const T301: f64 = 30.0;
const T302: f64 = 30.0;
const T303: f64 = 60.0;
const T306: f64 = 5.0;
const T308: f64 = 10.0;
const T311: f64 = 300.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    /// U-SETUP has been handed down. T303 runs until the network answers, then T302.
    Calling {
        answered: bool,
    },
    Ringing,
    /// U-CONNECT has been handed down, and T301 runs.
    Answered,
    Active,
    /// The link has broken. T306 runs once U-CALL RESTORE has been handed down.
    Restoring {
        asked: bool,
    },
    /// U-DISCONNECT has been handed down, and T308 runs.
    Disconnecting,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Floor {
    Free,
    Listening,
    Talking,
    /// U-TX CEASED or U-DISCONNECT is on its way, in place of speech.
    Ceasing,
    /// D-TX WAIT has paused the call.
    Paused {
        talker: bool,
    },
}

#[derive(Debug)]
struct Call {
    id: Option<CallId>,
    state: State,
    /// The group, or the other party.
    peer: Tsi,
    service: BasicService,
    duplex: bool,
    hook: bool,
    priority: Priority,
    owner: bool,
    /// A group address that holds for this call only (14.5.2.2.6).
    temporary_address: Option<Ssi>,
    floor: Floor,
    may_request: bool,
    /// The user holds PTT.
    ptt: Option<Demand>,
    /// A request to transmit is on its way or queued.
    requested: bool,
    /// It has the handset's assigned channel, or gets the next one.
    holds_channel: bool,
    /// `connected` is still to be reported.
    unannounced: bool,
    /// Why the user leaves, once the floor has been handed back.
    leaving: Option<&'static str>,
    /// The identifier in its U-DISCONNECT, which is the dummy if it had none yet.
    disconnected_as: Option<CallId>,
    /// The timer of the current state.
    timer: Option<SlotTime>,
    timeout: CallTimeout,
    t310: Option<SlotTime>,
    t311: Option<SlotTime>,
    /// By when a request to transmit that the network has received must be answered.
    answer_due: Option<SlotTime>,
    /// What has been reported, so that repeats are not.
    noted: Vec<(SlotTime, Seen)>,
}

impl Call {
    fn new(state: State, peer: Tsi, service: BasicService, priority: Priority) -> Self {
        Self {
            id: None,
            state,
            peer,
            service,
            duplex: false,
            hook: false,
            priority,
            owner: false,
            temporary_address: None,
            floor: Floor::Free,
            may_request: true,
            ptt: None,
            requested: false,
            holds_channel: false,
            unannounced: false,
            leaving: None,
            disconnected_as: None,
            timer: None,
            timeout: CallTimeout::INFINITE,
            t310: None,
            t311: None,
            answer_due: None,
            noted: Vec::new(),
        }
    }

    /// The identifier for its PDUs: the dummy until it has one.
    fn call_id(&self) -> CallId {
        self.id.unwrap_or_default()
    }

    fn is_group(&self) -> bool {
        self.service.communication != Communication::Individual
    }

    /// The PDU priority of its signalling (table 14.2).
    fn pdu_priority(&self, usual: u8) -> u8 {
        match self.priority {
            Priority::EMERGENCY => EMERGENCY,
            priority if priority.is_preemptive() => usual.max(4),
            _ => usual,
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Calls {
    /// The newest last.
    list: Vec<Call>,
    /// A call that waits for the registration, or for the end of another.
    dial: Option<Dial>,
    /// A group call that the user has walked out of.
    declined: Option<(CallId, Tsi)>,
}

impl Calls {
    pub fn is_empty(&self) -> bool {
        self.list.is_empty() && self.dial.is_none()
    }

    /// What its user would say that it is doing.
    pub fn activity(&self) -> &'static str {
        match self.on_channel() {
            Some(call) if call.floor == Floor::Talking => "talking",
            Some(_) => "listening",
            None if self.is_empty() => "idle",
            None => "calling",
        }
    }

    pub fn is_dialling(&self) -> bool {
        self.dial.is_some() || self.in_state(|state| matches!(state, State::Calling { .. })).is_some()
    }

    pub fn dials_emergency(&self) -> bool {
        self.dial.as_ref().is_some_and(|dial| dial.priority == Priority::EMERGENCY)
    }

    pub fn declined_group(&self) -> Option<Tsi> {
        self.declined.map(|(_, group)| group)
    }

    pub fn own_view(&self) -> Vec<OwnCall> {
        let view = |call: &Call| OwnCall {
            id: call.id,
            peer: call.peer,
            priority: call.priority,
            may_press: call.is_group()
                && call.state == State::Active
                && call.may_request
                && call.leaving.is_none()
                && call.floor != Floor::Talking,
            holds_ptt: call.ptt.is_some(),
            talks: call.floor == Floor::Talking,
        };
        self.list.iter().map(view).collect()
    }

    fn on_channel(&self) -> Option<&Call> {
        self.list.iter().find(|call| call.holds_channel)
    }

    fn position(&self, id: CallId) -> Option<usize> {
        self.list.iter().position(|call| call.id == Some(id))
    }

    fn in_state(&self, is: impl Fn(State) -> bool) -> Option<usize> {
        self.list.iter().rposition(|call| is(call.state))
    }

    pub fn is_talking(&self) -> bool {
        self.on_channel().is_some_and(|call| call.floor == Floor::Talking)
    }

    pub fn has_active(&self) -> bool {
        self.in_state(|state| state == State::Active).is_some()
    }

    pub fn is_restoring(&self) -> bool {
        self.in_state(|state| matches!(state, State::Restoring { .. })).is_some()
    }

    /// Whether a change of cell is to be announced (18.3.4.7.1).
    pub fn announces(&self) -> bool {
        self.on_channel().is_some_and(|call| !call.is_group() || call.floor == Floor::Talking)
    }

    pub fn traffic(&self) -> Option<TrafficKind> {
        self.on_channel().map(|call| call.service.traffic)
    }

    pub fn talking_to(&self) -> Audience {
        let audience =
            |call: &Call| (call.service.traffic, (call.floor == Floor::Talking).then_some(call.peer.ssi));
        self.on_channel().map_or((TrafficKind::Speech, None), audience)
    }

    /// The peer, and whether it is a group.
    pub fn listening_to(&self) -> Option<(Ssi, bool)> {
        self.on_channel().map(|call| (call.peer.ssi, call.is_group()))
    }
}

impl Handset {
    pub(super) fn take_cmce(&mut self, pdu: CmceDownlink, arrival: &Arrival) -> Verdict {
        let (here, to_group) = (self.network(), arrival.to_group);
        let to = self
            .groups
            .group_at(arrival.to.ssi())
            .map_or(if to_group { arrival.to.ssi() } else { self.issi() }, |g| g.ssi);
        match &pdu {
            CmceDownlink::SdsData(sds) => {
                sds.calling
                    .tsi(here)
                    .into_iter()
                    .for_each(|from| self.take_data(from, to, to_group, &sds.data));
            }
            CmceDownlink::Status(status) => {
                status
                    .calling
                    .tsi(here)
                    .into_iter()
                    .for_each(|from| self.take_status(from, to, status.status));
            }
            CmceDownlink::Facility(facility) => {
                for bits in &facility.pdus {
                    self.take_facility(bits, to, to_group)
                        .into_iter()
                        .for_each(|seen| self.journal.note(seen));
                }
            }
            CmceDownlink::NotSupported(refusal) => {
                self.journal.note(Seen::Unsupported { what: format!("CMCE PDU {}", refusal.refused_type) });
            }
            _ => return self.take_call_pdu(&pdu, arrival, to),
        }
        Verdict::Accept
    }

    fn take_call_pdu(&mut self, pdu: &CmceDownlink, arrival: &Arrival, to: Ssi) -> Verdict {
        let id = pdu.call_id().unwrap_or(CallId::DUMMY);
        if let CmceDownlink::Setup(setup) = pdu {
            let verdict = if arrival.to_group {
                self.group_setup(setup, arrival)
            } else {
                self.individual_setup(setup)
            };
            if let Some(at) = self.calls.position(id) {
                self.take_extras(at, pdu, to, arrival.to_group);
                if verdict == Verdict::Accept {
                    self.hand_channel_to(at, arrival);
                }
            }
            return verdict;
        }
        let Some(at) = self.calls.position(id).or_else(|| self.identify(id, pdu, arrival.to_group)) else {
            return self.unknown_call(id, pdu, arrival);
        };
        self.take_extras(at, pdu, to, arrival.to_group);
        let verdict = match pdu {
            CmceDownlink::Release(release) => return self.released(at, release.cause, arrival),
            CmceDownlink::Disconnect(disconnect) => return self.disconnected(at, disconnect.cause, arrival),
            _ if self.calls.list[at].state == State::Disconnecting => {
                self.stop_while_disconnecting(at, pdu, arrival.to_group);
                Verdict::Ignore
            }
            CmceDownlink::Proceeding(_) | CmceDownlink::Alert(_) | CmceDownlink::Connect(_) => {
                self.progress(at, pdu, arrival.to_group)
            }
            CmceDownlink::ConnectAck(ack) => self.connect_acknowledged(at, ack),
            CmceDownlink::Info(info) => self.take_info(at, info),
            CmceDownlink::Restore(restore) => self.restored(at, restore, arrival),
            _ => self.take_floor_pdu(at, pdu, arrival.to_group),
        };
        if verdict == Verdict::Accept {
            self.hand_channel_to(at, arrival);
        }
        verdict
    }

    /// If the PDU allocates a channel, the other call loses its own.
    fn hand_channel_to(&mut self, at: usize, arrival: &Arrival) {
        let Some(allocation) = arrival.allocation else { return };
        let assigns = allocation.timeslot().is_some();
        if !self.calls.list[at].holds_channel && assigns {
            self.calls.list.iter_mut().for_each(|call| call.holds_channel = false);
            self.sync_user_plane();
        }
        self.calls.list[at].holds_channel = assigns;
    }

    /// 14.5.6.5.2.
    fn unknown_call(&mut self, id: CallId, pdu: &CmceDownlink, arrival: &Arrival) -> Verdict {
        let is_release = matches!(pdu, CmceDownlink::Release(_));
        if is_release && self.calls.declined.is_some_and(|(declined, _)| declined == id) {
            self.calls.declined = None;
        }
        if !arrival.to_group && !is_release {
            let disconnect = UDisconnect { call_id: id, cause: Cause::INVALID_CALL_ID, ..Default::default() };
            self.send(&CmceUplink::from(disconnect), Purpose::Other, 6, Stealing::Once);
        }
        Verdict::Reject
    }

    /// Reports `seen` unless the same was reported for this call a moment ago.
    fn note_once(&mut self, at: usize, seen: Seen) {
        let (now, noted) = (self.journal.now, &mut self.calls.list[at].noted);
        noted.retain(|(time, seen)| *seen == Seen::Queued {} || now.since(*time) < SlotTime::MULTIFRAME);
        if noted.iter().all(|(_, earlier)| *earlier != seen) {
            noted.push((now, seen.clone()));
            self.journal.note(seen);
        }
    }

    fn take_extras(&mut self, at: usize, pdu: &CmceDownlink, to: Ssi, to_group: bool) {
        for bits in pdu.facilities() {
            self.take_facility(bits, to, to_group).into_iter().for_each(|seen| self.note_once(at, seen));
        }
        if let Some(notification) = pdu.notification() {
            if notification.0 > 27 {
                self.journal.breach("C32", format!("the notification {} is reserved", notification.0));
            }
            self.note_once(at, Seen::Notified { notification: notification.0 });
        }
    }

    fn take_status_of_call(&mut self, at: usize, status: Option<CallStatus>) {
        if status == Some(CallStatus::QUEUED) {
            self.note_once(at, Seen::Queued {});
        }
    }

    fn restart_setup_timer(&mut self, at: usize, timeout: SetupTimeout) {
        let default = if self.calls.list[at].state == State::Answered { T301 } else { T302 };
        self.calls.list[at].timer = Some(self.after(timeout.seconds().unwrap_or(default)));
    }

    fn restart_t310(&mut self, at: usize, timeout: Option<CallTimeout>) {
        let timeout = timeout.unwrap_or(self.calls.list[at].timeout);
        let t310 = timeout.seconds().map(|seconds| self.after(seconds));
        (self.calls.list[at].timeout, self.calls.list[at].t310) = (timeout, t310);
    }

    /// Enters CALL-ACTIVE.
    fn activate(&mut self, at: usize, timeout: CallTimeout) {
        let call = &mut self.calls.list[at];
        (call.state, call.timer, call.unannounced) = (State::Active, None, true);
        call.noted.clear();
        self.restart_t310(at, Some(timeout));
        self.sync_addresses();
    }

    /// 14.5.1.2.2, 14.5.2.2.2 and 14.5.2.6.
    fn take_info(&mut self, at: usize, info: &DInfo) -> Verdict {
        let call = &mut self.calls.list[at];
        call.id = info.new_call_id.or(call.id);
        call.owner = info.ownership.unwrap_or(call.owner);
        call.temporary_address = info.temporary_address.or(call.temporary_address);
        if let Some(modify) = &info.modify {
            (call.duplex, call.service) = (modify.duplex, modify.basic_service);
        }
        let (state, call_id, service) = (call.state, call.id.unwrap_or_default(), call.service);
        if let (State::Calling { .. } | State::Answered, Some(timeout)) = (state, info.setup_timeout) {
            self.restart_setup_timer(at, timeout);
        }
        if info.reset_call_timeout && state == State::Active {
            self.restart_t310(at, info.call_timeout);
        }
        self.take_status_of_call(at, info.call_status);
        if info.poll_request && service.communication != Communication::AcknowledgedGroup {
            self.journal.breach("C10", "a poll in a call that is not an acknowledged one");
        } else if info.poll_request && !self.codeplug.options.ignores_polls {
            self.note_once(at, Seen::Polled {});
            let answer = UInfo { call_id, poll_response: true, ..Default::default() };
            self.respond(&CmceUplink::from(answer), Purpose::Other, 2);
        }
        if info.poll_number.or(info.poll_percentage).is_some() {
            self.note_once(
                at,
                Seen::PollResult { number: info.poll_number, percent: info.poll_percentage.map(|p| p * 2) },
            );
        }
        self.sync_addresses();
        Verdict::Accept
    }

    pub(super) fn call_report(&mut self, purpose: Purpose, report: Report) {
        let state = |is: fn(State) -> bool| self.calls.in_state(is);
        match (purpose, report) {
            (Purpose::Setup, Report::Started) => {
                if let Some(call) =
                    state(|state| matches!(state, State::Calling { .. })).map(|at| &self.calls.list[at])
                {
                    self.journal.note_sent(Seen::SetupSent { to: call.peer.ssi, priority: call.priority });
                }
            }
            (Purpose::Setup, Report::Failed) => {
                self.give_up(
                    state(|state| state == State::Calling { answered: false }),
                    "U-SETUP not delivered",
                );
            }
            (Purpose::Connect, Report::Failed) => {
                self.give_up(state(|state| state == State::Answered), "U-CONNECT not delivered");
            }
            (Purpose::Disconnect(id), Report::Failed) => {
                let at = self.calls.list.iter().position(|call| call.disconnected_as == Some(id));
                self.give_up(at, "U-DISCONNECT not delivered");
            }
            (Purpose::Restore, Report::Failed) => self.restoration_failed("U-RESTORE not delivered"),
            (
                Purpose::Demand(id) | Purpose::Ceased(id) | Purpose::Disconnect(id),
                Report::Acknowledged | Report::Failed,
            ) => {
                self.floor_report(id, purpose, report);
            }
            _ => {}
        }
    }

    pub(super) fn call_notice(&mut self, notice: Notice) {
        let Some(at) = self.calls.list.iter().position(|call| call.holds_channel) else { return };
        let call = &mut self.calls.list[at];
        match (notice, call.floor) {
            (Notice::ChannelLost, _) if call.state == State::Active => {
                self.journal
                    .breach_unless_lost("M35", "the handset was put off its channel in the middle of a call");
                self.give_up(Some(at), "channel lost");
            }
            (Notice::ChannelLost, _) => (call.holds_channel, call.floor) = (false, Floor::Free),
            (Notice::TransmitStopped, _) => self.lose_floor(at, Floor::Free),
            (Notice::Playback(true), Floor::Free) if call.state == State::Active => {
                call.floor = Floor::Listening
            }
            (Notice::Playback(false), Floor::Listening) => call.floor = Floor::Free,
            _ => {}
        }
    }

    /// Brings layer 2 in line with the calls, and starts a call that has waited.
    pub(super) fn advance_calls(&mut self) {
        self.sync_user_plane();
        if self.layer2.is_assigned() && self.calls.on_channel().is_none() {
            self.layer2.leave(self.journal.now);
        }
        if self.calls.is_empty() {
            return;
        }
        if let Some(call) =
            self.calls.list.iter_mut().find(|call| call.holds_channel && call.state == State::Active)
            && self.layer2.is_assigned()
            && std::mem::take(&mut call.unannounced)
        {
            let (channel, cell) = (self.layer2.channel(), self.layer2.site.name.clone());
            let (peer, priority, duplex) = (call.peer.ssi, call.priority, call.duplex);
            self.journal.note(Seen::Connected {
                peer,
                priority,
                cell,
                carrier: channel.carrier,
                slot: channel.slot,
                duplex,
            });
            if call.floor == Floor::Talking {
                self.journal.note(Seen::FloorGranted {});
            }
        }
        self.clear_displaced_call();
        self.advance_restoration();
        self.advance_dial();
    }

    pub(super) fn sync_user_plane(&mut self) {
        let plane = self.calls.on_channel().map_or(UserPlane::default(), |call| UserPlane {
            transmit: matches!(call.floor, Floor::Talking | Floor::Ceasing),
            receive: call.floor == Floor::Listening
                || call.duplex && call.state == State::Active && !matches!(call.floor, Floor::Paused { .. }),
        });
        if !plane.receive {
            self.end_hearing();
        }
        if self.calls.talking_to().1.is_none() {
            self.end_speaking();
        }
        self.layer2.set_user_plane(plane, &mut self.journal);
    }

    pub(super) fn sync_addresses(&mut self) {
        let temporary = self.calls.list.iter().filter_map(|call| call.temporary_address);
        self.layer2.groups = self.groups.on_air().chain(temporary).collect();
    }
}
