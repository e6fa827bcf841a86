//! All the calls of a network, and what no single call can decide.
//!
//! `setup` and `group` make calls, `dispatch` hands them their PDUs, and `linked` takes other
//! networks' flows. `admit` carries out the admission decisions, `busy` knows who is in which call,
//! and `seek` looks for a pre-emptive call's users. Every input ends in [`Switch::advance`].

mod admit;
mod busy;
mod dispatch;
mod group;
mod linked;
mod refusal;
mod seek;
mod setup;

use std::collections::VecDeque;

use clearway_air::sap::{Handle, Outcome};
use clearway_air::{CallId, CellId, Crv, Mni, SlotTime, Ssi, Tsi};

use self::dispatch::Restoration;
use self::refusal::Refusal;
use super::call::{Call, Draft};
use super::release::Release;
use super::table::CallTable;
use crate::context::Cx;
use crate::events::{CallView, Event, Phase};
use crate::outbox::{Signal, Step};
use crate::pdu::Cause;
use crate::policy::admission::Place;
use crate::resources::ChannelPool;

#[derive(Debug)]
pub(crate) struct Switch {
    calls: CallTable,
    /// Restorations of group calls that this network may be about to join.
    early_restorations: Vec<Restoration>,
}

impl Switch {
    pub fn new(now: SlotTime) -> Self {
        Self { calls: CallTable::new(now), early_restorations: Vec::new() }
    }

    pub fn views(&self, channels: &ChannelPool<CallId>) -> impl Iterator<Item = CallView> {
        self.calls.iter().map(|call| call.view(channels))
    }

    fn create(&mut self, cx: &mut Cx, draft: Draft) -> Result<CallId, Refusal> {
        let id = self.calls.next_id(draft.terms.priority).ok_or(Refusal::NO_IDENTIFIER)?;
        self.calls.insert(Call::new(cx, id, draft));
        Ok(id)
    }

    /// Takes `calls` as far as they can go now, and then each call that admission decides on meanwhile.
    fn advance(&mut self, cx: &mut Cx, calls: impl IntoIterator<Item = CallId>) {
        let mut calls: VecDeque<CallId> = calls.into_iter().collect();
        self.admit(cx, &mut calls);
        while let Some(&id) = calls.front() {
            self.release_if_called_user_is_kept(cx, id);
            let displaced = self.calls.update(id, |call| {
                call.start_if_admitted(cx);
                call.take_displaced()
            });
            if let Some((user, old)) = displaced.flatten() {
                self.take_user(cx, user, old, id);
            }
            // A group call that has started asks for channels in its other cells.
            self.admit(cx, &mut calls);
            calls.pop_front();
            for (cell, search) in self.calls.update(id, |call| call.serve(cx)).unwrap_or_default() {
                self.seek_members(cx, id, cell, search);
            }
            self.admit(cx, &mut calls);
        }
    }

    /// Runs `step` on one call, and advances it. Returns `None` if there is no such call.
    fn apply<T>(&mut self, cx: &mut Cx, id: CallId, step: impl FnOnce(&mut Call, &mut Cx) -> T) -> Option<T> {
        let result = self.calls.update(id, |call| step(call, cx));
        self.advance(cx, [id]);
        result
    }

    /// Runs `step` on each of `calls` before any is advanced, so that none gets a channel meanwhile.
    fn apply_to_all(&mut self, cx: &mut Cx, calls: Vec<CallId>, step: impl Fn(&mut Call, &mut Cx)) {
        for &id in &calls {
            self.calls.update(id, |call| step(call, cx));
        }
        self.advance(cx, calls);
    }

    /// Runs once a frame.
    pub fn tick(&mut self, cx: &mut Cx) {
        cx.channels.tick(cx.now);
        for (id, action) in cx.endpoints.tick(cx.now) {
            self.calls.update(id, |call| call.endpoint_acts(cx, action));
        }
        let mut calls = self.calls.select(|_| true);
        calls.retain(|&id| {
            let can_advance = self.calls.update(id, |call| {
                call.tick(cx);
                call.can_advance(cx)
            });
            can_advance == Some(true)
        });
        self.advance(cx, calls);
        for id in
            self.calls.select(|call| call.phase() == Phase::Paging && call.terms().priority.is_preemptive())
        {
            self.page_again(cx, id);
        }
        for restoration in std::mem::take(&mut self.early_restorations) {
            self.try_restoration(cx, restoration);
        }
    }

    /// What layer 2 says of a call's PDU. If that was a channel's last release, its next call goes on.
    pub fn reported(
        &mut self,
        cx: &mut Cx,
        handle: Handle,
        signal: Signal,
        outcome: Outcome,
        slot: SlotTime,
    ) {
        let Signal { call, pdu, to, place, .. } = signal;
        if outcome != Outcome::Failed {
            cx.emit(Event::Signal { call, pdu: pdu.into(), uplink: false, party: to, place, slot });
        }
        let next = cx.channels.sent(place, handle);
        if let Some(next) = next {
            self.calls.update(next, |next| next.channel_cleared(slot));
        }
        if signal.step != Step::Other {
            self.calls.update(call, |call| call.reported(cx, signal, outcome, slot));
        }
        self.advance(cx, next);
    }

    /// The media switch has passed on a talker's first slot.
    pub fn speech_began(&mut self, cx: &mut Cx, call: CallId, talker: Tsi) {
        self.calls.update(call, |call| call.speech_began(cx, talker));
    }

    /// The talker who lost this channel's uplink has been seen to stop.
    pub fn uplink_quiet(&mut self, cx: &mut Cx, place: Place) {
        if let Some(id) = cx.channels.holder(place) {
            self.apply(cx, id, |call, cx| call.quiet(cx, Some(place)));
        }
    }

    /// A group's members have changed or moved.
    pub fn group_changed(&mut self, cx: &mut Cx, group: Tsi) {
        if let Some(id) = self.calls.of_group(group).map(Call::id) {
            self.apply(cx, id, |call, cx| {
                call.sync_bearers(cx);
                call.extend_to_networks(cx);
            });
        }
    }

    /// A cell is off the air, or cut off from this controller.
    pub fn lose_cell(&mut self, cx: &mut Cx, cell: CellId) {
        cx.channels.set_in_service(cell, false);
        let calls = self.calls.select(|call| call.is_in(cx, cell));
        self.apply_to_all(cx, calls, |call, cx| {
            call.lose_cell(cx, cell, Release::because(Cause::UNREACHABLE))
        });
    }

    /// A cell is back, with no calls.
    pub fn regain_cell(&mut self, cx: &mut Cx, cell: CellId) {
        cx.channels.set_in_service(cell, true);
        self.apply_to_all(cx, self.calls.select(|_| true), Call::sync_bearers);
    }

    pub fn lose_network(&mut self, cx: &mut Cx, network: Mni) {
        let calls = self.calls.select(|call| call.networks().contains(network));
        self.apply_to_all(cx, calls, |call, cx| call.lose_network(cx, network));
    }

    /// Returns false if there is no such call.
    pub fn release(&mut self, cx: &mut Cx, id: CallId) -> bool {
        self.apply(cx, id, |call, cx| call.release(cx, Release::because(Cause::NETWORK_REQUEST))).is_some()
    }

    pub fn release_all(&mut self, cx: &mut Cx) {
        let release = Release::because(Cause::NETWORK_REQUEST);
        self.apply_to_all(cx, self.calls.select(|_| true), |call, cx| call.release(cx, release));
    }

    /// Asks for a retention value on behalf of a party, and returns the one applied.
    pub fn request_crv(&mut self, cx: &mut Cx, id: CallId, party: Ssi, crv: Crv) -> Option<Crv> {
        self.calls.get(id).filter(|call| call.group() != Some(party))?;
        self.apply(cx, id, |call, cx| call.retain(cx, cx.roster.identity(party), Some(crv)))?
    }
}
