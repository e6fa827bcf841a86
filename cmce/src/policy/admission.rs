//! The admission decision: whether a call gets its channels, pre-empts for them, or waits
//! (rules P6 and V2 to V5). It reads the state of the cells and changes nothing.

use clearway_air::{CallId, CellId, Channel, Crv, PreemptionPolicy, Priority, SlotTime};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

/// A traffic channel of a cell.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Place {
    pub cell: CellId,
    pub channel: Channel,
}

/// The channels of one call in the cells concerned: one, or two if it is duplex.
pub type Places = SmallVec<[Place; 2]>;

/// What a call asks for.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Demand<'a> {
    pub call: CallId,
    pub priority: Priority,
    /// One entry for each channel: a duplex call has two, in one cell or in two.
    pub cells: &'a [CellId],
    /// Nobody has spoken in it for the hang time, so it has no claim on another such call's channel.
    pub abandoned: bool,
}

/// What can be pre-empted as a whole: an individual call, or a group call's channel in one cell.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Occupant {
    pub call: CallId,
    pub places: Places,
    pub priority: Priority,
    pub crv: Crv,
    pub talking: bool,
    /// It is an emergency call in which nobody has spoken for the hang time (rule V5).
    pub abandoned: bool,
    /// The demanding call will clear it in any case, by taking one of its parties (rule V8).
    pub doomed: bool,
    pub since: SlotTime,
    /// The pre-emptor that has had it warned, and that one's priority.
    pub claim: Option<(CallId, Priority)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Plan {
    /// There are free channels.
    Grant,
    /// Take the candidates marked [`Verdict::Taken`].
    Preempt,
    Queue,
}

/// Why a call was taken or spared.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Verdict {
    Taken,
    NotPreemptive,
    PriorityNotLower,
    Protected,
    ClaimedByAnother,
    /// Another had a lower retention value.
    BetterProtected,
    /// Another had the same retention value and a lower priority.
    HigherPriority,
    /// Another like it was in hang time.
    Talking,
    /// Another like it was older.
    Younger,
    NotNeeded,
    WouldNotSuffice,
}

impl Verdict {
    /// In words, for logs and the console.
    pub fn reason(self) -> &'static str {
        match self {
            Self::Taken => "taken: the least protected",
            Self::NotPreemptive => "spared: priorities below 12 never pre-empt",
            Self::PriorityNotLower => "spared: its priority is not lower",
            Self::Protected => "spared: protected by its retention value",
            Self::ClaimedByAnother => "spared: already promised to another call",
            Self::BetterProtected => "spared: another has a lower retention value",
            Self::HigherPriority => "spared: another has a lower priority",
            Self::Talking => "spared: another is in hang time",
            Self::Younger => "spared: another is older",
            Self::NotNeeded => "spared: its channel is not needed",
            Self::WouldNotSuffice => "spared: taking it would not free enough channels",
        }
    }
}

/// A call that was looked at.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Candidate {
    pub call: CallId,
    pub places: Places,
    pub priority: Priority,
    pub crv: Crv,
    pub talking: bool,
    pub verdict: Verdict,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Decision {
    pub plan: Plan,
    /// The channel for each entry of [`Demand::cells`]; none if the call must queue.
    pub places: Vec<Place>,
    /// Least protected first; none if channels were free.
    pub candidates: Vec<Candidate>,
}

impl Decision {
    pub fn victims(&self) -> impl Iterator<Item = &Candidate> {
        self.candidates.iter().filter(|candidate| candidate.verdict == Verdict::Taken)
    }
}

/// Why a call of `priority` may not take one of `victim` priority and `crv`, if it may not (V2).
pub(crate) fn obstacle(
    priority: Priority,
    victim: Priority,
    crv: Crv,
    policy: &PreemptionPolicy,
) -> Option<Verdict> {
    let strength = priority.0.saturating_sub(Priority::HIGHEST_ORDINARY.0).min(Crv::MAX.0);
    let overrides = priority == Priority::EMERGENCY && policy.emergency_overrides_retention;
    if !priority.is_preemptive() {
        Some(Verdict::NotPreemptive)
    } else if priority <= victim {
        Some(Verdict::PriorityNotLower)
    } else if strength <= crv.0 && !overrides {
        Some(Verdict::Protected)
    } else {
        None
    }
}

/// Decides on `demand`, given the `free` channels, best first, and the `occupants` of its cells.
pub(crate) fn decide(
    demand: Demand<'_>,
    free: &[Place],
    occupants: &[Occupant],
    policy: &PreemptionPolicy,
) -> Decision {
    let choose = |victims: &[&Occupant]| {
        let freed = victims.iter().flat_map(|victim| &victim.places);
        let mut places: Vec<Place> = Vec::new();
        for &cell in demand.cells {
            let mut offers = free.iter().chain(freed.clone());
            let place = offers.find(|place| place.cell == cell && !places.contains(place));
            places.extend(place);
        }
        places
    };
    let enough = |victims: &[&Occupant]| choose(victims).len() == demand.cells.len();
    if enough(&[]) {
        return Decision { plan: Plan::Grant, places: choose(&[]), candidates: Vec::new() };
    }

    let others_claim = |occupant: &Occupant| occupant.claim.filter(|(call, _)| *call != demand.call);
    let barred = |occupant: &Occupant| {
        let promised = others_claim(occupant).is_some_and(|(_, priority)| priority >= demand.priority);
        // V5: as a last resort, an abandoned emergency call counts as just below an emergency.
        let is_last_resort = occupant.abandoned && !demand.abandoned;
        let priority = if is_last_resort { Priority(Priority::EMERGENCY.0 - 1) } else { occupant.priority };
        obstacle(demand.priority, priority, occupant.crv, policy)
            .or(promised.then_some(Verdict::ClaimedByAnother))
    };
    // V3. A call that has been warned for this demand stays its victim, lest all be warned in turn.
    // V4: one that it clears in any case spares a second victim.
    let mut ranked: Vec<&Occupant> =
        occupants.iter().filter(|occupant| occupant.call != demand.call).collect();
    ranked.sort_by_cached_key(|occupant| {
        let ours = occupant.claim.is_some_and(|(call, _)| call == demand.call);
        let theirs = others_claim(occupant).is_some();
        let is_emergency = occupant.priority == Priority::EMERGENCY;
        let by_v3 =
            (occupant.crv, theirs, occupant.priority, occupant.talking, occupant.since, occupant.call);
        (!ours, !occupant.doomed, is_emergency, by_v3)
    });

    let mut victims: Vec<&Occupant> = Vec::new();
    for &occupant in ranked.iter().filter(|occupant| barred(occupant).is_none()) {
        victims.push(occupant);
        if enough(&victims) {
            break;
        }
    }
    // V4: all or nothing, and nobody whose channel turns out not to be needed.
    if !enough(&victims) {
        victims.clear();
    }
    for index in (0..victims.len()).rev() {
        let spared = victims.remove(index);
        if !enough(&victims) {
            victims.insert(index, spared);
        }
    }

    let verdict = |occupant: &Occupant| match (barred(occupant), victims.last()) {
        (Some(verdict), _) => verdict,
        _ if victims.contains(&occupant) => Verdict::Taken,
        (_, None) => Verdict::WouldNotSuffice,
        (_, Some(_)) if others_claim(occupant).is_some() => Verdict::ClaimedByAnother,
        (_, Some(taken)) => spared_because(occupant, taken),
    };
    let candidates = ranked.iter().map(|occupant| Candidate {
        call: occupant.call,
        places: occupant.places.clone(),
        priority: occupant.priority,
        crv: occupant.crv,
        talking: occupant.talking,
        verdict: verdict(occupant),
    });
    let (plan, places) =
        if victims.is_empty() { (Plan::Queue, Vec::new()) } else { (Plan::Preempt, choose(&victims)) };
    Decision { plan, places, candidates: candidates.collect() }
}

/// The first of V3's criteria on which `spared` comes after `taken`.
fn spared_because(spared: &Occupant, taken: &Occupant) -> Verdict {
    if taken.doomed && !spared.doomed {
        return Verdict::NotNeeded;
    }
    if spared.priority == Priority::EMERGENCY && taken.priority < spared.priority {
        return Verdict::HigherPriority;
    }
    let criteria = [
        (spared.crv.cmp(&taken.crv), Verdict::BetterProtected),
        (spared.priority.cmp(&taken.priority), Verdict::HigherPriority),
        (spared.talking.cmp(&taken.talking), Verdict::Talking),
        (spared.since.cmp(&taken.since), Verdict::Younger),
    ];
    match criteria.into_iter().find(|(order, _)| order.is_ne()) {
        Some((order, verdict)) if order.is_gt() => verdict,
        _ => Verdict::NotNeeded,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn place(slot: u8) -> Place {
        Place { cell: CellId(0), channel: Channel { carrier: 0, slot } }
    }

    /// A call with a talker, named after its first slot.
    fn call(slots: &[u8], priority: u8, crv: u8) -> Occupant {
        Occupant {
            call: CallId(slots[0].into()),
            places: slots.iter().copied().map(place).collect(),
            priority: Priority(priority),
            crv: Crv(crv),
            talking: true,
            abandoned: false,
            doomed: false,
            since: SlotTime(slots[0].into()),
            claim: None,
        }
    }

    fn ask(priority: u8, channels: usize, free: &[Place], calls: &[Occupant]) -> (Plan, Vec<(u16, Verdict)>) {
        let demand = Demand {
            call: CallId(99),
            priority: Priority(priority),
            cells: &[CellId(0); 2][..channels],
            abandoned: false,
        };
        let decision = decide(demand, free, calls, &PreemptionPolicy::default());
        (decision.plan, decision.candidates.iter().map(|c| (c.call.0, c.verdict)).collect())
    }

    #[test]
    fn a_free_channel_spares_everyone() {
        assert_eq!(ask(15, 1, &[place(4)], &[call(&[2], 0, 0)]), (Plan::Grant, vec![]));
    }

    #[test]
    fn a_call_that_is_cleared_in_any_case_is_the_only_victim() {
        let calls = [call(&[2], 1, 0), Occupant { doomed: true, ..call(&[3], 5, 2) }];
        assert_eq!(ask(15, 1, &[], &calls).1, [(3, Verdict::Taken), (2, Verdict::NotNeeded)]);
    }

    #[test]
    fn only_an_emergency_takes_an_abandoned_emergency_and_only_as_a_last_resort() {
        let calls = [Occupant { abandoned: true, ..call(&[2], 15, 0) }, call(&[3], 14, 2)];
        assert_eq!(ask(15, 1, &[], &calls).1, [(3, Verdict::Taken), (2, Verdict::HigherPriority)]);
        assert_eq!(
            [14, 15].map(|priority| ask(priority, 1, &[], &calls[..1]).0),
            [Plan::Queue, Plan::Preempt]
        );
    }

    #[test]
    fn the_lowest_retention_value_goes_before_the_lowest_priority() {
        let calls = [call(&[2], 2, 2), call(&[3], 5, 0), call(&[4], 7, 3)];
        let verdicts = vec![(3, Verdict::Taken), (2, Verdict::BetterProtected), (4, Verdict::Protected)];
        assert_eq!(ask(15, 1, &[], &calls), (Plan::Preempt, verdicts));
    }

    #[test]
    fn among_equals_hang_time_goes_first_and_then_the_oldest() {
        let mut calls = [call(&[2], 1, 0), call(&[3], 1, 0), call(&[4], 2, 0)];
        let verdicts = vec![(2, Verdict::Taken), (3, Verdict::Younger), (4, Verdict::HigherPriority)];
        assert_eq!(ask(12, 1, &[], &calls).1, verdicts);
        calls[1].talking = false;
        assert_eq!(ask(12, 1, &[], &calls).1[..2], [(3, Verdict::Taken), (2, Verdict::Talking)]);
    }

    #[test]
    fn strength_must_be_above_the_retention_value() {
        let mut policy = PreemptionPolicy::default();
        let takes = |priority, policy: &_| {
            (0..=3)
                .filter(|&crv| obstacle(Priority(priority), Priority(0), Crv(crv), policy).is_none())
                .count()
        };
        assert_eq!([11, 12, 13, 14, 15].map(|priority| takes(priority, &policy)), [0, 1, 2, 3, 3]);
        policy.emergency_overrides_retention = true;
        assert_eq!([14, 15].map(|priority| takes(priority, &policy)), [3, 4]);
        assert_eq!(obstacle(Priority(15), Priority(15), Crv(0), &policy), Some(Verdict::PriorityNotLower));
    }

    #[test]
    fn a_duplex_call_takes_both_channels_or_none_and_no_more() {
        let protected = [call(&[2], 0, 0), call(&[3], 0, 3), call(&[4], 0, 3)];
        let (plan, verdicts) = ask(14, 2, &[], &protected);
        assert_eq!((plan, verdicts[0]), (Plan::Queue, (2, Verdict::WouldNotSuffice)));
        let with_duplex = [call(&[2], 0, 0), call(&[3, 4], 1, 0)];
        assert_eq!(ask(14, 2, &[], &with_duplex).1, [(2, Verdict::NotNeeded), (3, Verdict::Taken)]);
    }

    #[test]
    fn only_a_higher_priority_takes_over_a_warned_victim() {
        let warned = [Occupant { claim: Some((CallId(50), Priority(13))), ..call(&[2], 0, 0) }];
        assert_eq!(ask(13, 1, &[], &warned), (Plan::Queue, vec![(2, Verdict::ClaimedByAnother)]));
        assert_eq!(ask(15, 1, &[], &warned), (Plan::Preempt, vec![(2, Verdict::Taken)]));
    }
}
