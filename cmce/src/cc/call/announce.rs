//! Offers a group call to its members: when a bearer opens, and again for as long as the call lasts.

use clearway_air::sap::Urgency;
use clearway_air::{CellId, Channel, SlotTime};

use super::Call;
use crate::cc::bearers::{Announcement, Bearer, Search};
use crate::cc::floor::FloorState;
use crate::cc::party::air::How;
use crate::cc::user::User;
use crate::context::Cx;

/// The slot of a multiframe that begins frame 17. What is sent then can use frame 18.
const FRAME_17: u64 = 16 * SlotTime::FRAME;

/// From a registration until the handset is open for calls.
const AFTER_REGISTRATION: u64 = 4 * SlotTime::FRAME;

/// From the end of an over until its last words and D-TX CEASED have gone out.
const LAST_WORDS: u64 = 4 * SlotTime::FRAME;

/// How long a reminder may wait on a busy control channel.
const REMINDER_QUEUED: u64 = 5 * SlotTime::FRAME;

/// The start of the next frame 17 that is not too near for a reminder.
fn next_reminder(now: SlotTime) -> SlotTime {
    let earliest = now + 3 * SlotTime::FRAME;
    earliest + (FRAME_17 + SlotTime::MULTIFRAME - earliest.0 % SlotTime::MULTIFRAME) % SlotTime::MULTIFRAME
}

impl Call {
    /// Whether a caller in the bearer's cell would take a D-SETUP that names another for the answer
    /// to its own set-up, and so give up the floor that it is about to get (14.5.2.1.2).
    fn must_hold_back(&self, bearer: &Bearer) -> bool {
        self.handsets()
            .iter()
            .any(|ms| ms.is_asking() && ms.is_identified() && ms.user().place.cell == bearer.place.cell)
    }

    /// Whether [`Call::announce`] has something to do for `bearer`.
    pub(super) fn is_announcement_due(&self, cx: &Cx, bearer: &Bearer) -> bool {
        let is_due = match bearer.announced {
            Some(last) => {
                last.priority < self.terms.priority || last.next.is_some_and(|(at, _)| cx.now >= at)
            }
            None => self.group.is_some() && bearer.is_open() && self.covers(cx, bearer.place.cell),
        };
        is_due && !self.must_hold_back(bearer)
    }

    /// Sends the group a D-SETUP for each bearer that has just opened, and tells the listeners if the
    /// priority has risen. Returns the searches for members that are due, for the switch to make.
    pub(super) fn announce(&mut self, cx: &mut Cx) -> Vec<(CellId, Search)> {
        let mut searches = Vec::new();
        let priority = self.terms.priority;
        let first = if cx.gives_warning(priority) { Search::Warn } else { Search::Take };
        for index in 0..self.bearers.held().len() {
            let bearer = self.bearers.held()[index];
            if !self.is_announcement_due(cx, &bearer) {
                continue;
            }
            let search = match bearer.announced {
                Some(Announcement { priority: known, next: Some((_, search)), .. }) if known == priority => {
                    search
                }
                _ => {
                    self.air().announce(cx, &bearer, Channel::MCCH, How::REPEATED);
                    first
                }
            };
            let next = match search {
                Search::Warn => (cx.in_seconds(cx.settings.preemption.warning), Search::Take),
                Search::Take | Search::Remind => (next_reminder(cx.now), Search::Remind),
            };
            let next = priority.is_preemptive().then_some(next);
            let on_channel = bearer.announced.map_or(priority, |earlier| earlier.on_channel);
            let is_reminder = search == Search::Remind;
            self.bearers
                .announce(index, Announcement { at: cx.now, priority, on_channel, is_reminder, next });
            if priority.is_preemptive() {
                searches.push((bearer.place.cell, search));
            }
        }
        self.tell_listeners_of_priority(cx);
        searches
    }

    /// Whether the listeners on `bearer` are to be told now that the priority has risen. The D-SETUP
    /// also says who talks, so it waits while that changes, or it would be overtaken (C18).
    pub(super) fn is_priority_due(&self, cx: &Cx, bearer: &Bearer) -> bool {
        let is_settled = self.floor.talker().is_some()
            || (self.floor.state() == FloorState::Idle && cx.now.since(self.floor.since()) >= LAST_WORDS);
        is_settled && bearer.announced.is_some_and(|last| last.on_channel < last.priority)
    }

    fn tell_listeners_of_priority(&mut self, cx: &mut Cx) {
        for index in 0..self.bearers.held().len() {
            let bearer = self.bearers.held()[index];
            if let Some(last) = bearer.announced.filter(|_| self.is_priority_due(cx, &bearer)) {
                self.air().priority_has_risen(cx, &bearer);
                self.bearers.announce(index, Announcement { on_channel: last.priority, ..last });
            }
        }
    }

    /// Late entry for an ordinary call: repeats the D-SETUPs that are older than `age` slots. Not in
    /// hang time, where they keep some handsets from asking for the floor (M49), unless an endpoint
    /// keeps the call up.
    pub(super) fn late_entry(&mut self, cx: &mut Cx, age: u64) {
        if self.terms.priority.is_preemptive()
            || (self.floor.talker().is_none() && !self.is_kept_by_endpoint())
        {
            return;
        }
        for index in 0..self.bearers.held().len() {
            let bearer = self.bearers.held()[index];
            let Some(last) = bearer.announced.filter(|last| cx.now.since(last.at) >= age) else { continue };
            // A big cell's calls must not fill its control channel: three frames for each.
            let crowding = 3 * SlotTime::FRAME * cx.channels.held(bearer.place.cell).count() as u64;
            if cx.now.since(last.at) >= crowding && !self.must_hold_back(&bearer) {
                self.air().announce(cx, &bearer, Channel::MCCH, How::ONCE.with_urgency(Urgency::Background));
                self.bearers.announce(index, Announcement { at: cx.now, ..last });
            }
        }
    }

    /// A change of the floor takes back the reminders that are still queued, so they are made again.
    pub(super) fn renew_reminders(&mut self, cx: &Cx) {
        for index in 0..self.bearers.held().len() {
            if let Some(last) = self.bearers.held()[index].announced
                && last.is_reminder
                && cx.now.since(last.at) < REMINDER_QUEUED
            {
                self.bearers.announce(index, Announcement { next: Some((cx.now, Search::Remind)), ..last });
            }
        }
    }

    /// A member has just registered in `cell`. It is reminded as soon as it can have had its answer.
    pub fn expect_member(&mut self, cx: &Cx, cell: CellId) {
        let Some(index) = self.bearers.held().iter().position(|bearer| bearer.place.cell == cell) else {
            return;
        };
        if let Some(last @ Announcement { next: Some((at, Search::Remind)), .. }) =
            self.bearers.held()[index].announced
        {
            let next = Some((at.min(cx.now + AFTER_REGISTRATION), Search::Remind));
            self.bearers.announce(index, Announcement { next, ..last });
        }
    }

    /// Offers the call on other calls' `channels` of `cell`, and takes in the `members` who are
    /// presumed to be there (C25).
    pub fn fetch(&mut self, cx: &mut Cx, cell: CellId, channels: &[Channel], members: &[User]) {
        for user in members {
            self.parties.handsets.enroll(*user, cx.now);
        }
        if let Some(bearer) = self.bearers.in_cell(cell) {
            for &channel in channels {
                self.air().announce(cx, bearer, channel, How::REPEATED);
            }
        }
    }

    /// Offers the call once more on `channels` of `cell`. Another call loses a slot of speech to that
    /// only when its frame 18 is far off, or half taken by a broadcast (9.5.2, 9.5.3).
    pub fn remind(&self, cx: &mut Cx, cell: CellId, channels: &[Channel]) {
        let Some(bearer) = self.bearers.in_cell(cell) else { return };
        let frame_18 = SlotTime(cx.now.0 - cx.now.0 % SlotTime::MULTIFRAME + FRAME_17 + SlotTime::FRAME);
        let is_recall = self.recall(cx, cell, channels);
        for &channel in channels {
            let slot = frame_18 + u64::from(channel.slot - 1);
            let has_room = !slot.has_bsch() && !slot.has_bnch();
            let can_wait = channel != Channel::MCCH && has_room && slot.since(cx.now) < 2 * SlotTime::FRAME;
            let urgency = if can_wait && !is_recall { Urgency::Normal } else { Urgency::Call };
            self.air().announce(cx, bearer, channel, How::ONCE.with_urgency(urgency));
        }
    }
}
