//! Who may talk (14.5.1.2.1, 14.5.2.2.1).
//!
//! ```text
//! idle --demand--> talking --ceased, interrupted or silent--> clearing --uplink quiet--> idle
//!                     ^                                          |
//!                     +------- uplink quiet, someone queued -----+
//! ```
//! The next talker waits until the last one has been seen to stop, since traffic bursts have no
//! address. The controlling network decides; every network shows the result to its own handsets.

use clearway_air::sap::{Urgency, Withdrawal};
use clearway_air::{Priority, SlotTime, Tsi};
use serde::{Deserialize, Serialize};

use super::signal::How;
use super::{Call, Entry, User};
use crate::context::{Cx, Effect};
use crate::events::{Event, Phase};
use crate::pdu::{DTxCeased, DTxGranted, DTxInterrupt, Demand, Grant, Party, UTxDemand};
use crate::peer::Flow;
use crate::policy::admission::Place;
use crate::policy::priority;

const MOST_QUEUED: usize = 16;
/// The cell gives up on a deaf talker after T.211; this is for a report that is lost.
const CLEARED_WITHIN: f64 = 2.5;
/// From a handset's D-CONNECT until it listens to its channel.
const ARRIVES_WITHIN: f64 = 0.15;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Talker {
    pub user: Tsi,
    /// On the scale of call priorities, so that set-ups and demands compare (rule V9).
    pub rank: Priority,
    pub encrypted: bool,
}

impl Talker {
    pub fn setting_up(user: Tsi, priority: Priority, encrypted: bool) -> Self {
        Self { user, rank: if priority.is_preemptive() { priority } else { Priority::UNDEFINED }, encrypted }
    }

    fn preempts(self, other: Self) -> bool {
        self.rank.is_preemptive() && self.rank > other.rank
    }

    fn demanding(user: Tsi, pdu: &UTxDemand, may_preempt: bool) -> Self {
        let rank = match pdu.demand {
            Demand::Low => Priority::UNDEFINED,
            Demand::Preemptive if may_preempt => Priority(12),
            Demand::High | Demand::Preemptive => Priority(1),
            Demand::Emergency => Priority::EMERGENCY,
        };
        Self { user, rank, encrypted: pdu.encryption_control }
    }
}

/// How an over ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Ending {
    Ceased,
    /// For a higher demand.
    Interrupted,
    /// The talker has fallen silent or is gone, and may not know that it has lost the floor.
    Stopped,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Clearing {
    /// The talker's channel, if it was in this network.
    place: Option<Place>,
    ending: Ending,
    pub until: SlotTime,
}

#[derive(Debug, Default)]
pub(crate) struct Floor {
    pub talker: Option<Talker>,
    /// When the talker last changed, and when it was last heard or was granted.
    pub(super) since: SlotTime,
    pub(super) heard: SlotTime,
    /// Whether the talker's speech has come from our own uplink, and has been passed on from anywhere.
    pub(super) speaking: bool,
    pub(super) relayed: bool,
    /// Highest rank first, each with whether it has been told that it is queued.
    queue: Vec<(Talker, bool)>,
    pub(super) clearing: Option<Clearing>,
}

impl Floor {
    pub fn since(&self) -> SlotTime {
        self.since
    }

    pub fn is_queued(&self, user: Tsi) -> bool {
        self.queue.iter().any(|(queued, _)| queued.user == user)
    }

    /// Those who are queued, then the talker.
    pub fn users(&self) -> Vec<Tsi> {
        self.queue.iter().map(|(queued, _)| queued).chain(&self.talker).map(|talker| talker.user).collect()
    }

    pub fn is_held_by(&self, user: Tsi) -> bool {
        self.talker.is_some_and(|talker| talker.user == user)
    }
}

impl Call {
    pub(crate) fn tx_demand(&mut self, cx: &mut Cx, user: User, pdu: &UTxDemand) {
        let has_ppc = || {
            let profile = cx.directory.service_profile(user.tsi, self.terms.service.service());
            priority::applied(Priority(12), profile, None).is_preemptive()
        };
        let talker = Talker::demanding(user.tsi, pdu, !cx.settings.preemption.floor_needs_ppc || has_ppc());
        if self.phase != Phase::Active || self.terms.duplex {
            let grant = if self.is_up() && self.terms.duplex { Grant::Granted } else { Grant::NotGranted };
            self.tell(cx, user, DTxGranted { grant, ..self.d_tx_granted(cx, Some(user.tsi)) }, How::ONCE);
        } else if self.leg_of(user).is_some_and(|leg| leg.open && leg.place == user.place) {
            self.enroll(cx, user).entry = None;
            self.demand(cx, talker, true);
        } else {
            // It is not on the call's channel, so the answer must take it there.
            self.expect(cx, user, Entry::Grant).wants = Some(talker);
            self.sync_legs(cx);
        }
    }

    pub(super) fn demand(&mut self, cx: &mut Cx, talker: Talker, may_queue: bool) {
        let user = talker.user;
        if self.floor.is_held_by(user) && self.member(user).is_some() {
            // It has missed its grant, or has come back to it.
            self.floor.heard = cx.now;
            self.assign(cx);
            return self.answer(cx, user, Grant::Granted);
        }
        if let Some(master) = self.master {
            return self.flow(cx, master, Flow::Demand { talker, may_queue });
        }
        self.floor.queue.retain(|(queued, _)| queued.user != user);
        let place = self.floor.queue.partition_point(|(queued, _)| queued.rank >= talker.rank);
        match self.floor.talker {
            _ if !self.may_request(Some(user)) || self.phase != Phase::Active => {
                self.answer(cx, user, Grant::NotGranted)
            }
            Some(current) if current.user == user => self.set_floor(cx, Some(current), Ending::Ceased),
            None if self.floor.clearing.is_none() => self.set_floor(cx, Some(talker), Ending::Ceased),
            Some(current) if talker.preempts(current) => {
                self.floor.queue.insert(place, (talker, false));
                self.interrupt_if_due(cx);
            }
            // Its answer comes within a frame or two.
            None if place == 0 => self.floor.queue.insert(0, (talker, false)),
            _ if may_queue && self.floor.queue.len() < MOST_QUEUED => {
                self.floor.queue.insert(place, (talker, true));
                self.answer(cx, user, Grant::Queued);
            }
            _ => self.answer(cx, user, Grant::NotGranted),
        }
    }

    /// Interrupts the talker for a higher demand. One that is still on its way to the channel would
    /// miss that and talk over the next, so it is waited for.
    pub(super) fn interrupt_if_due(&mut self, cx: &mut Cx) {
        let (Some(current), Some(&(next, _))) = (self.floor.talker, self.floor.queue.first()) else { return };
        let is_arriving = self.member(current.user).is_some_and(|member| {
            member
                .unconfirmed
                .is_some_and(|sent| sent.is_queued || !cx.has_passed(ARRIVES_WITHIN, member.since))
        });
        if next.preempts(current) && !is_arriving {
            self.set_floor(cx, None, Ending::Interrupted);
        }
    }

    /// Answers one user's demand. A member that is not on the channel yet learns it from its entry.
    pub(super) fn answer(&mut self, cx: &mut Cx, user: Tsi, grant: Grant) {
        let (id, controls) = (self.id, self.master.is_none());
        match self.member_mut(user) {
            Some(member) if member.entry.is_some() => {
                member.asking = false;
                cx.effects.push_back(Effect::Advance(id));
            }
            Some(&mut super::Member { user, .. }) => {
                let how = if grant == Grant::Granted { How::REPEATED } else { How::ONCE };
                self.tell(
                    cx,
                    user,
                    DTxGranted { grant, transmitting: None, ..self.d_tx_granted(cx, Some(user.tsi)) },
                    how,
                );
            }
            None if controls => {
                self.pass_on(cx, None, &Flow::Answer { user, queued: grant == Grant::Queued })
            }
            None => {}
        }
    }

    /// Ends `user`'s over, or takes it out of the queue.
    pub(crate) fn cease(&mut self, cx: &mut Cx, user: Tsi, ending: Ending) {
        if let Some(member) = self.member_mut(user) {
            (member.wants, member.asking) = (None, false);
        }
        self.floor.queue.retain(|(queued, _)| queued.user != user);
        if let Some(master) = self.master {
            self.flow(cx, master, Flow::Cease(user, ending));
        } else if self.floor.is_held_by(user) {
            self.set_floor(cx, None, ending);
        }
    }

    /// The controlling network's decision.
    pub(super) fn set_floor(&mut self, cx: &mut Cx, talker: Option<Talker>, ending: Ending) {
        self.pass_on(cx, None, &Flow::Floor(talker, ending));
        self.show_floor(cx, talker, ending);
    }

    /// Tells this network's handsets and cells who talks now.
    pub(super) fn show_floor(&mut self, cx: &mut Cx, talker: Option<Talker>, ending: Ending) {
        let (old, old_place) = (self.floor.talker, self.talkers_place());
        (self.floor.talker, self.floor.since, self.floor.heard, self.floor.speaking) =
            (talker, cx.now, cx.now, false);
        self.floor.relayed = false;
        cx.emit(Event::Floor { call: self.id, talker: talker.map(|talker| talker.user) });
        self.withdraw(cx, Withdrawal::Repeats(self.id));
        self.assign(cx);
        match (talker, old) {
            (Some(Talker { user, .. }), _) => {
                self.floor.clearing = None;
                if self.member(user).is_some() {
                    self.answer(cx, user, Grant::Granted);
                }
                self.tell_all(cx, Some(user), self.d_tx_granted(cx, None), How::REPEATED);
                self.late_entry(cx, SlotTime::MULTIFRAME);
            }
            (None, Some(old)) => self.end_over(cx, old, old_place, ending),
            (None, None) if ending == Ending::Ceased => self.tx_ceased(cx, None),
            (None, None) => {}
        }
    }

    fn end_over(&mut self, cx: &mut Cx, old: Talker, place: Option<Place>, ending: Ending) {
        self.flush_interleaver(cx);
        // The next talker is not ready, so nobody is told to listen yet (14.5.2.2.1 f).
        let interrupt = DTxInterrupt {
            call_id: self.id,
            grant: Grant::NotGranted,
            may_request: self.may_request(None),
            ..Default::default()
        };
        // A talker ignores what is addressed to the group (C22).
        let stopped =
            self.member(old.user).filter(|member| ending != Ending::Ceased && member.entry.is_none());
        if let Some(member) = stopped {
            let own = DTxInterrupt { may_request: self.may_request(Some(old.user)), ..interrupt.clone() };
            self.tell(cx, member.user, own, How::repeated(3).with_urgency(Urgency::Preemptive));
        }
        match ending {
            Ending::Interrupted => self.tell_all(cx, Some(old.user), interrupt, How::ONCE),
            Ending::Stopped => self.tx_ceased(cx, Some(old.user)),
            Ending::Ceased => self.tx_ceased(cx, None),
        }
        self.floor.clearing = Some(Clearing { place, ending, until: cx.in_seconds(CLEARED_WITHIN) });
        let is_ours = self.members.iter().any(|member| member.user.tsi == old.user);
        if place.is_none() && (is_ours || self.networks().next().is_none()) {
            self.quiet(cx, None);
        }
    }

    fn tx_ceased(&self, cx: &mut Cx, except: Option<Tsi>) {
        let ceased =
            DTxCeased { call_id: self.id, may_request: self.may_request(None), ..DTxCeased::default() };
        self.tell_all(cx, except, ceased.clone(), How::REPEATED.with_urgency(Urgency::AfterSpeech));
        // The group's PDU has just forbidden the owner of a broadcast to ask again.
        if let Some(owner) =
            self.member(self.terms.caller).filter(|owner| !ceased.may_request && owner.entry.is_none())
        {
            let own = DTxCeased { may_request: true, ..ceased };
            self.tell(cx, owner.user, own, How::REPEATED.with_urgency(Urgency::AfterSpeech));
        }
    }

    /// The last talker's uplink is quiet: on `place`, or wherever it was.
    pub(crate) fn quiet(&mut self, cx: &mut Cx, place: Option<Place>) {
        let Some(clearing) =
            self.floor.clearing.take_if(|clearing| place.is_none() || clearing.place == place)
        else {
            return;
        };
        if let Some(master) = self.master {
            return self.flow(cx, master, Flow::Quiet);
        }
        if !self.recording.is_empty() {
            let echo =
                Talker::setting_up(self.terms.called, Priority::UNDEFINED, self.terms.service.encrypted);
            self.set_floor(cx, Some(echo), Ending::Ceased);
        } else if !self.floor.queue.is_empty() {
            let (next, _) = self.floor.queue.remove(0);
            self.set_floor(cx, Some(next), Ending::Ceased);
        } else if clearing.ending == Ending::Interrupted {
            self.set_floor(cx, None, Ending::Ceased);
        }
        for index in 0..self.floor.queue.len() {
            let (waiting, told) = &mut self.floor.queue[index];
            if let (user, false) = (waiting.user, std::mem::replace(told, true)) {
                self.answer(cx, user, Grant::Queued);
            }
        }
    }

    /// Gives up on a report that the uplink is quiet.
    pub(super) fn clearing_timed_out(&mut self, cx: &mut Cx) {
        match self.master {
            Some(_) => self.floor.clearing = None,
            None => self.quiet(cx, None),
        }
    }

    pub(super) fn d_tx_granted(&self, cx: &Cx, user: Option<Tsi>) -> DTxGranted {
        let other = self.floor.talker.filter(|talker| self.group.is_some() && Some(talker.user) != user);
        DTxGranted {
            call_id: self.id,
            grant: self.grant_for(user),
            may_request: self.may_request(user),
            encryption_control: self.floor.talker.is_some_and(|talker| talker.encrypted),
            transmitting: other.map(|talker| Party::naming(talker.user, cx.home())),
            ..DTxGranted::default()
        }
    }
}
