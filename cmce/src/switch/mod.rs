//! All the calls of a network, and what no single call can decide.
//!
//! `setup`, `group` and `operator` make calls, and `dispatch` hands them their PDUs.
//! `admit` carries out the admission decisions, `busy` knows who is in which call, and `linked` takes
//! other networks' flows. After every input [`Switch::settle`] runs until nothing more is due.

mod admit;
mod busy;
mod dispatch;
mod group;
mod linked;
mod operator;
mod setup;

use std::collections::BTreeMap;

use clearway_air::{CallId, CellId, Mni, SlotTime, Tsi};

pub use self::operator::OperatorCall;
use crate::call::{Call, Release, User};
use crate::context::{Cx, Effect};
use crate::events::{Alarm, Event, Phase};
use crate::pdu::{Cause, UCallRestore};
use crate::peer::{CallRef, Terms};

const LAST_CALL_ID: u16 = 0x3fff;
/// The rest of the identifiers are kept for pre-emptive calls.
const MOST_ORDINARY_CALLS: usize = 12_000;

#[derive(Debug)]
pub(crate) struct Switch {
    pub calls: BTreeMap<CallId, Call>,
    /// The calls in which a user is or was a member.
    by_user: BTreeMap<Tsi, Vec<CallId>>,
    by_group: BTreeMap<Tsi, CallId>,
    by_reference: BTreeMap<CallRef, CallId>,
    /// Restorations of group calls that this network may be about to join, each with its deadline.
    early_restorations: Vec<(User, UCallRestore, SlotTime)>,
    last_id: u16,
}

impl Switch {
    /// Identifiers count on from the multiframe of `now`, so that a late start is near their wrap.
    pub fn new(now: SlotTime) -> Self {
        Self {
            calls: BTreeMap::new(),
            by_user: BTreeMap::new(),
            by_group: BTreeMap::new(),
            by_reference: BTreeMap::new(),
            early_restorations: Vec::new(),
            last_id: (now.0 / SlotTime::MULTIFRAME % u64::from(LAST_CALL_ID)) as u16,
        }
    }

    /// A new call that is not yet in the table; `None` if there is no identifier for it.
    fn draft(&mut self, cx: &Cx, terms: Terms, requested_at: SlotTime) -> Option<Call> {
        let limit =
            if terms.priority.is_preemptive() { usize::from(LAST_CALL_ID) } else { MOST_ORDINARY_CALLS };
        if self.calls.len() >= limit {
            return None;
        }
        loop {
            self.last_id = self.last_id % LAST_CALL_ID + 1;
            if !self.calls.contains_key(&CallId(self.last_id)) {
                return Some(Call::new(CallId(self.last_id), terms, requested_at, cx));
            }
        }
    }

    fn insert(&mut self, cx: &mut Cx, call: Call) -> &mut Call {
        let view = call.view(cx);
        cx.emit(Event::CallRequested(view));
        alarm_if_emergency(cx, &call, call.terms.caller, call.terms.priority);
        if call.group.is_some() {
            self.by_group.insert(call.terms.called, call.id);
        }
        self.by_reference.insert(call.reference, call.id);
        self.calls.entry(call.id).or_insert(call)
    }

    pub fn live(&mut self, id: CallId) -> Option<&mut Call> {
        self.calls.get_mut(&id).filter(|call| call.phase != Phase::Ended)
    }

    pub fn of_group(&mut self, group: Tsi) -> Option<&mut Call> {
        self.live(*self.by_group.get(&group)?)
    }

    /// Decides the admissions that are due, and then lets the calls take their next steps.
    pub fn settle(&mut self, cx: &mut Cx) {
        loop {
            if let Some(cell) = cx.channels.next_dirty() {
                self.admit(cx, cell);
                continue;
            }
            match cx.effects.pop_front() {
                Some(Effect::Advance(id)) => self.live(id).into_iter().for_each(|call| call.advance(cx)),
                Some(Effect::Enrolled(id, user)) if self.calls.contains_key(&id) => {
                    self.by_user.entry(user).or_default().push(id);
                }
                Some(Effect::ClaimMembers(id, cell)) => self.claim_members(cx, id, cell),
                Some(Effect::Ended(id)) => self.remove(id),
                Some(Effect::Enrolled(..)) => {}
                None => return,
            }
        }
    }

    fn remove(&mut self, id: CallId) {
        let Some(call) = self.calls.remove(&id) else { return };
        for user in call.members.iter().map(|member| member.user.tsi) {
            self.by_user.entry(user).and_modify(|calls| calls.retain(|&other| other != id));
            if self.by_user.get(&user).is_some_and(Vec::is_empty) {
                self.by_user.remove(&user);
            }
        }
        if self.by_group.get(&call.terms.called) == Some(&id) {
            self.by_group.remove(&call.terms.called);
        }
        if self.by_reference.get(&call.reference) == Some(&id) {
            self.by_reference.remove(&call.reference);
        }
    }

    /// Runs once a frame.
    pub fn tick(&mut self, cx: &mut Cx) {
        let now = cx.now;
        let unblocked = cx.channels.tick(now);
        cx.effects.extend(unblocked.into_iter().map(Effect::Advance));
        self.calls.values_mut().for_each(|call| call.tick(cx));
        for (user, pdu, until) in std::mem::take(&mut self.early_restorations) {
            self.restore(cx, user, pdu, until);
        }
    }

    /// A cell is off the air, or cut off from this controller.
    pub fn lose_cell(&mut self, cx: &mut Cx, cell: CellId) {
        let concerned = |call: &&mut Call| {
            let waits = call
                .tickets
                .iter()
                .filter_map(|&ticket| cx.channels.want(ticket))
                .any(|want| want.cells.contains(&cell));
            waits
                || call.legs.iter().any(|leg| leg.place.cell == cell)
                || call.present().any(|m| m.user.place.cell == cell)
        };
        for call in self.calls.values_mut().filter(concerned).collect::<Vec<_>>() {
            call.lose_cell(cx, cell, Release::because(Cause::UNREACHABLE));
        }
    }

    pub fn lose_network(&mut self, cx: &mut Cx, network: Mni) {
        for call in self.calls.values_mut().filter(|call| call.networks().any(|other| other == network)) {
            call.lose_network(cx, network, Release::because(Cause::UNREACHABLE), false);
        }
    }
}

fn alarm_if_emergency(cx: &mut Cx, call: &Call, user: Tsi, priority: clearway_air::Priority) {
    if priority == clearway_air::Priority::EMERGENCY {
        cx.emit(Event::Alarm { alarm: Alarm::EmergencyCall, user, call: Some(call.id) });
    }
}
