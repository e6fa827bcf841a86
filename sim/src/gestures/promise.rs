//! Follows the closing emergency frame by frame, and holds it to the promise.

use std::collections::HashSet;

use clearway_air::{CallId, DownlinkSlot, SlotTime, Ssi, Tsi, UplinkSlot};
use clearway_bsc::{Controller, Happening};
use clearway_cmce::{Alarm, Event as CallEvent};

use super::reach::Reach;
use super::script::{Button, Emergency};
use super::{Failure, Outcome};
use crate::event::{Event, Seen};
use crate::handset::{Played, Situation};
use crate::scenario::Scenario;
use crate::simulation::Simulation;
use crate::tap::Tap;

/// Seconds for which the caller may wait for the alarm and the floor, and a member for its speech.
#[derive(Debug, Clone, Copy)]
struct Limits {
    caller: f64,
    member: f64,
}

impl Limits {
    /// The caller may wait for frame 18, collide once, and need 2 s for a cut link to be noticed.
    const LOSSLESS: Self = Self { caller: 4.0, member: 2.0 };
    /// A try takes up to a second, and one in five fails if a tenth of all blocks are lost.
    const LOSSY: Self = Self { caller: 10.0, member: 8.0 };
}

/// Keeps the controllers' events that bear on the promise, and passes everything on.
struct Witness<'a, T> {
    tap: &'a mut T,
    events: Vec<(usize, CallEvent)>,
}

impl<T: Tap> Tap for Witness<'_, T> {
    fn downlink(&mut self, cell: usize, slot: &mut DownlinkSlot) {
        self.tap.downlink(cell, slot);
    }

    fn uplink(&mut self, cell: usize, slot: &mut UplinkSlot) {
        self.tap.uplink(cell, slot);
    }

    fn controller(&mut self, network: usize, controller: &mut Controller) {
        self.tap.controller(network, controller);
    }

    fn event(&mut self, network: usize, event: &clearway_bsc::Event) {
        self.tap.event(network, event);
        if let Happening::Call(event @ (CallEvent::Alarm { .. } | CallEvent::Signal { uplink: true, .. })) =
            &event.what
        {
            self.events.push((network, event.clone()));
        }
    }
}

#[derive(Debug)]
struct Member {
    issi: Ssi,
    /// Since when it has been owed the caller's speech without a break.
    reachable_since: Option<f64>,
    heard_at: Option<f64>,
    was_failed: bool,
}

/// The emergency, once it has been made.
#[derive(Debug)]
struct Progress {
    group: Tsi,
    /// Whether the network has received a demand for the floor from the caller since the button.
    is_delivered: bool,
    is_alarmed: bool,
    /// Since when the caller has been without the floor, though nothing stood in its way.
    waits_since: f64,
    members: Vec<Member>,
}

pub(super) struct Judge<'a> {
    emergency: Emergency,
    scenario: &'a Scenario,
    limits: Limits,
    reach: Reach<'a>,
    /// Every emergency so far: the network and the call that it was made in, and who made it.
    alarms: HashSet<(usize, CallId, Ssi)>,
    /// The network that the caller is in at the button.
    caller_network: usize,
    has_sent_setup: bool,
    progress: Option<Progress>,
    outcome: Outcome,
}

impl<'a> Judge<'a> {
    pub fn new(emergency: Emergency, scenario: &'a Scenario) -> Self {
        Self {
            emergency,
            scenario,
            limits: if scenario.settings.loss > 0.0 { Limits::LOSSY } else { Limits::LOSSLESS },
            reach: Reach::new(scenario),
            alarms: HashSet::new(),
            caller_network: 0,
            has_sent_setup: false,
            progress: None,
            outcome: Outcome::default(),
        }
    }

    /// Runs the simulation to its end, or until it is clear that no emergency has been made.
    pub fn follow(mut self, simulation: &mut Simulation, tap: &mut impl Tap) -> Outcome {
        let mut witness = Witness { tap, events: Vec::new() };
        let button = SlotTime::slots(self.emergency.at);
        for slot in 0..SlotTime::slots(self.scenario.duration()) {
            let now = SlotTime(slot).seconds();
            let is_judged = slot % SlotTime::FRAME == button % SlotTime::FRAME;
            if is_judged {
                self.reach.update(now, simulation.snapshots(), simulation.is_link_cut());
            }
            if slot == button && !self.begin(simulation) {
                return Outcome::default();
            }
            if is_judged && slot > button {
                if self.is_dropped_by_handset(simulation) {
                    return Outcome::default();
                }
                self.judge(now, simulation);
            }
            simulation.step(&mut witness);
            for (network, event) in witness.events.drain(..) {
                self.take(network, &event);
            }
            for Event { handset, seen, t } in simulation.player().drain() {
                let is_callers = slot > button && handset == self.emergency.caller;
                self.has_sent_setup |= is_callers && matches!(seen, Seen::SetupSent { .. });
                if is_callers && is_undelivered(&seen) {
                    self.fail_alarm(
                        format!("{handset} gave up at {t:.2} s, as the network did not answer"),
                        t,
                    );
                }
            }
        }
        for member in self.progress.iter().flat_map(|progress| &progress.members) {
            self.outcome.members_heard += usize::from(member.heard_at.is_some());
            self.outcome.members_excused += usize::from(member.heard_at.is_none() && !member.was_failed);
        }
        self.outcome
    }

    /// Whether the button, which is about to be pressed, makes an emergency.
    fn begin(&mut self, simulation: &Simulation) -> bool {
        let Emergency { at, caller: issi, button } = self.emergency;
        let caller = simulation.situation(issi);
        let group = match (button, caller.calls.last()) {
            _ if !caller.is_served => return false,
            (Button::Setup(group), _) => group,
            (Button::Ptt, Some(call)) if call.may_press => call.peer,
            (Button::Ptt, _) => return false,
        };
        // One user raises one alarm in a call.
        let network = self.reach.network_of(&caller);
        let call = self.reach.call_of(group, &caller);
        let is_alarmed = call.is_some_and(|call| self.alarms.contains(&(network, call.call, issi)));
        let mut members = Vec::new();
        for plug in self.scenario.handsets.iter().map(|placed| &placed.codeplug) {
            if plug.itsi.ssi != issi && plug.groups.iter().any(|own| own.tsi(plug.itsi.mni) == group) {
                members.push(Member {
                    issi: plug.itsi.ssi,
                    reachable_since: None,
                    heard_at: None,
                    was_failed: false,
                });
            }
        }
        self.progress = Some(Progress { group, is_delivered: false, is_alarmed, waits_since: at, members });
        self.caller_network = network;
        self.outcome.emergency_made = true;
        true
    }

    /// A handset drops an undelivered demand when the floor goes to another (14.5.2.2.1 b) or the call
    /// ends, and an unsent set-up when its group is called (14.5.2.1.3). The network never knew of
    /// it, and the user must press again.
    fn is_dropped_by_handset(&self, simulation: &Simulation) -> bool {
        let Some(progress) = self.progress.as_ref().filter(|progress| !progress.is_delivered) else {
            return false;
        };
        let caller = simulation.situation(self.emergency.caller);
        let is_pending = match self.emergency.button {
            Button::Ptt => caller.calls.iter().any(|call| call.peer == progress.group && call.holds_ptt),
            Button::Setup(_) => caller.is_dialling || self.has_sent_setup,
        };
        !is_pending && self.outcome.failures.is_empty()
    }

    fn take(&mut self, network: usize, event: &CallEvent) {
        let caller = self.emergency.caller;
        match event {
            CallEvent::Alarm { alarm: Alarm::EmergencyCall, user, call } => {
                self.alarms.extend(call.map(|call| (network, call, user.ssi)));
                if let Some(progress) = self.progress.as_mut().filter(|_| user.ssi == caller) {
                    (progress.is_alarmed, progress.is_delivered) = (true, true);
                }
            }
            CallEvent::Signal { pdu, party, .. } if *party == caller && pdu == "U-TX DEMAND" => {
                if let Some(progress) = &mut self.progress {
                    progress.is_delivered = true;
                }
            }
            _ => {}
        }
    }

    fn judge(&mut self, now: f64, simulation: &Simulation) {
        let Some(mut progress) = self.progress.take() else { return };
        let (issi, group) = (self.emergency.caller, progress.group);
        let caller = simulation.situation(issi);
        if !progress.is_alarmed && now - self.emergency.at > self.limits.caller {
            self.fail_alarm(format!("none for {issi} by {now:.2} s"), now);
        }
        let talks = caller.calls.iter().any(|call| call.peer == group && call.talks);
        self.outcome.caller_talked |= talks;
        if talks || !self.reach.has_channel_for(group, &caller) || self.is_behind_an_emergency(group, &caller)
        {
            progress.waits_since = now;
        } else if now - progress.waits_since > self.limits.caller {
            let since = progress.waits_since;
            self.fail(
                "floor",
                format!("{issi} could have talked to {group} from {since:.2} s, and did not by {now:.2} s"),
                format!("handset = {issi}, event = 'floor_granted', between = [{since:.3}, {now:.3}]"),
            );
        }
        for member in &mut progress.members {
            let situation = simulation.situation(member.issi);
            let is_reachable = talks && self.reach.reaches(group, &caller, &situation);
            member.reachable_since = is_reachable.then(|| member.reachable_since.unwrap_or(now));
            self.judge_member(now, group, member, &situation);
        }
        self.progress = Some(progress);
    }

    /// One emergency talker does not interrupt another (rule V9).
    fn is_behind_an_emergency(&self, group: Tsi, caller: &Situation) -> bool {
        let talker = self.reach.call_of(group, caller).and_then(|call| call.talker);
        talker
            .is_some_and(|talker| talker.ssi != self.emergency.caller && self.has_alarmed(talker.ssi, group))
    }

    fn has_alarmed(&self, user: Ssi, group: Tsi) -> bool {
        self.reach.calls_of(group).any(|(network, call)| self.alarms.contains(&(network, call, user)))
    }

    fn judge_member(&mut self, now: f64, group: Tsi, member: &mut Member, situation: &Situation) {
        let (issi, caller) = (member.issi, self.emergency.caller);
        let is_new = |played: &Played| {
            played.peer == group.ssi && now - played.at <= SlotTime(SlotTime::FRAME + 1).seconds()
        };
        if let Some(Played { at, frame, .. }) = situation.last_played.filter(is_new) {
            // Until the caller is heard, the last words of the group's own talker may be on their way.
            let has_heard_caller = member.reachable_since.is_some_and(|since| member.heard_at >= Some(since));
            if frame.from == caller && frame.to == group.ssi {
                member.heard_at = Some(at);
            } else if has_heard_caller || frame.to != group.ssi {
                let from = frame.from;
                self.fail(
                    "leak",
                    format!("{issi} heard {from} in the emergency call at {at:.2} s"),
                    format!(
                        "handset = {issi}, event = 'heard', from = {from}, between = [{at:.3}, 1e3], never = true"
                    ),
                );
            }
        }
        let Some(since) = member.reachable_since else { return };
        let since = since.max(member.heard_at.unwrap_or_default());
        if now - since > self.limits.member {
            member.was_failed = true;
            self.fail(
                if situation.declined == Some(group) { "declined" } else { "unheard" },
                format!(
                    "{issi} was within reach, and heard nothing of {caller} from {since:.2} to {now:.2} s"
                ),
                format!(
                    "handset = {issi}, event = 'heard', from = {caller}, \
                     at_least.start = {:.3}, at_most.start = {now:.3}",
                    since + 0.001
                ),
            );
        }
    }

    fn fail_alarm(&mut self, detail: String, now: f64) {
        let Emergency { at, caller, .. } = self.emergency;
        let network = self.scenario.networks[self.caller_network].network.mni();
        let expectation = format!(
            "controller = true, network = '{network}', event = 'alarm', user.ssi = {caller}, \
             between = [{at:.2}, {now:.3}]"
        );
        self.fail("alarm", detail, expectation);
    }

    /// Keeps the first failure of each kind.
    fn fail(&mut self, kind: &'static str, detail: String, expectation: String) {
        if self.outcome.failures.iter().all(|failure| failure.kind != kind) {
            self.outcome.failures.push(Failure { kind, detail, expectation: Some(expectation) });
        }
    }
}

/// Whether a handset has run out of tries for its request.
fn is_undelivered(seen: &Seen) -> bool {
    matches!(seen, Seen::Unsent { what: "U-TX DEMAND" } | Seen::Left { reason: "U-SETUP not delivered", .. })
}
