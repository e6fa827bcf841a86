//! Carries out the admission decisions of a cell's queue (rules P6 and V4 to V7).

use clearway_air::{CallId, CellId, Priority};

use super::Switch;
use crate::call::Release;
use crate::channels::{Claim, Ticket, Want};
use crate::context::Cx;
use crate::events::{Alarm, Event, Explanation};
use crate::policy::admission::{Candidate, Decision, Demand, Occupant, Place, Plan, decide};

/// A call that waits long in a busy cell keeps its first decisions and its last.
const MOST_DECISIONS: usize = 16;

impl Switch {
    /// Goes through a cell's queue in order. It stops at the first change, which marks the cell for
    /// another pass.
    pub(super) fn admit(&mut self, cx: &mut Cx, cell: CellId) {
        self.spare_unclaimed(cx, cell);
        let mut any_free = !cx.channels.free(cell).is_empty();
        for ticket in cx.channels.queue(cell).collect::<Vec<_>>() {
            let Some(want) = cx.channels.want(ticket).cloned() else { continue };
            if want.queued && !any_free && !want.priority.is_preemptive() {
                continue;
            }
            let decision = self.decide(cx, ticket, &want);
            if self.carry_out(cx, ticket, &want, decision) {
                return;
            }
            any_free &= !is_short(cx, &want, cell);
        }
    }

    fn decide(&self, cx: &Cx, ticket: Ticket, want: &Want) -> Decision {
        let mut cells = want.cells.clone();
        cells.dedup();
        // An ordinary call does not slip past a duplex call that is waiting for its second channel.
        let is_reserved = |cell: CellId| {
            let mut ahead = cx.channels.queue(cell).take_while(|&other| other != ticket);
            !want.priority.is_preemptive()
                && ahead.any(|other| cx.channels.want(other).is_some_and(|w| is_short(cx, w, cell)))
        };
        let free: Vec<Place> = cells
            .iter()
            .filter(|&&cell| !is_reserved(cell))
            .flat_map(|&cell| cx.channels.free(cell))
            .collect();
        let mut occupants: Vec<Occupant> = Vec::new();
        for (place, slot) in cells.iter().flat_map(|&cell| cx.channels.of(cell)) {
            let Some(call) = slot.holder.and_then(|id| self.calls.get(&id)) else { continue };
            // An individual call falls as a whole; a group call cell by cell.
            let has_two = call.group.is_none() && call.legs.len() > 1;
            match has_two.then(|| occupants.iter_mut().find(|other| other.call == call.id)).flatten() {
                Some(occupant) => occupant.places.push(place),
                None => occupants.push(Occupant {
                    call: call.id,
                    places: [place].into_iter().collect(),
                    priority: call.terms.priority,
                    crv: call.crv(),
                    talking: call.is_talking(),
                    since: call.legs.iter().find(|leg| leg.place == place).map_or(cx.now, |leg| leg.since),
                    claim: slot.claim.map(|claim| (claim.by, claim.priority)),
                }),
            }
        }
        let demand = Demand { call: want.call, priority: want.priority, cells: &want.cells };
        decide(demand, &free, &occupants, &cx.settings.preemption)
    }

    /// Returns whether anything changed hands.
    fn carry_out(&mut self, cx: &mut Cx, ticket: Ticket, want: &Want, decision: Decision) -> bool {
        let victims: Vec<Candidate> = decision.victims().cloned().collect();
        let claim_on = |cx: &Cx, victim: &Candidate| {
            victim
                .places
                .first()
                .and_then(|&place| cx.channels.slot(place)?.claim)
                .filter(|claim| claim.by == want.call)
        };
        let is_warned = |cx: &Cx, victim| claim_on(cx, victim).is_some_and(|claim| cx.now >= claim.until);
        let gives_warning = cx.settings.preemption.warning > 0.0 && want.priority != Priority::EMERGENCY;
        let warning = gives_warning && !victims.iter().all(|victim| is_warned(cx, victim));
        let unwarned: Vec<&Candidate> =
            victims.iter().filter(|victim| warning && claim_on(cx, victim).is_none()).collect();
        self.spare(cx, want, &victims);

        let waits = warning || decision.plan == Plan::Queue;
        if !waits || !want.queued || !unwarned.is_empty() {
            self.explain(cx, want, &decision, warning);
        }
        for victim in unwarned {
            let claim = Claim {
                by: want.call,
                priority: want.priority,
                until: cx.in_seconds(cx.settings.preemption.warning),
            };
            for &place in &victim.places {
                cx.channels.set_claim(place, Some(claim));
                // A pre-emptor whose victim this was must look for another.
                cx.channels.touch(place.cell);
            }
            self.calls
                .get(&victim.call)
                .into_iter()
                .for_each(|call| call.warn(cx, victim.places[0], want.call));
        }
        if waits {
            cx.channels.mark_queued(ticket);
            if let Some(call) =
                self.live(want.call).filter(|_| !want.queued && want.priority == Priority::EMERGENCY)
            {
                cx.emit(Event::Alarm {
                    alarm: Alarm::EmergencyWaiting,
                    user: call.terms.caller,
                    call: Some(call.id),
                });
            }
            return false;
        }
        for victim in &victims {
            if let Some(call) = self.live(victim.call) {
                call.lose_cell(cx, victim.places[0].cell, Release::preempted(want.call));
            }
        }
        // The freed channels go to the pre-emptor before the queue is looked at again (rule V4).
        self.live(want.call).into_iter().for_each(|call| call.occupy(cx, ticket, &decision.places));
        true
    }

    /// Lifts the warnings of `want` from all but these victims.
    fn spare(&self, cx: &mut Cx, want: &Want, victims: &[Candidate]) {
        for &cell in &want.cells {
            let is_victim = |place| victims.iter().any(|victim| victim.places.contains(&place));
            lift_claims(cx, cell, |_, place, by| by == want.call && !is_victim(place));
        }
    }

    /// Lifts the warnings of pre-emptors that have given up.
    fn spare_unclaimed(&self, cx: &mut Cx, cell: CellId) {
        lift_claims(cx, cell, |cx, _, by| {
            !cx.channels
                .queue(cell)
                .any(|ticket| cx.channels.want(ticket).is_some_and(|want| want.call == by))
        });
    }

    fn explain(&mut self, cx: &mut Cx, want: &Want, decision: &Decision, warning: bool) {
        let Some(call) = self.live(want.call) else { return };
        let explanation = Explanation {
            call: want.call,
            slot: cx.now,
            requested: call.terms.requested,
            applied: want.priority,
            cells: want.cells.clone(),
            places: decision.places.clone(),
            plan: decision.plan,
            warning,
            candidates: decision.candidates.clone(),
            slots_to_release: None,
            slots_to_connect: None,
        };
        call.decisions.truncate(MOST_DECISIONS - 1);
        call.decisions.push(explanation.clone());
        cx.emit(Event::Decision(explanation));
    }
}

/// Whether `cell` has fewer channels free than `want` needs there.
fn is_short(cx: &Cx, want: &Want, cell: CellId) -> bool {
    let free = cx.channels.of(cell).filter(|(_, slot)| slot.holder.is_none()).count();
    free < want.cells.iter().filter(|&&needed| needed == cell).count()
}

fn lift_claims(cx: &mut Cx, cell: CellId, lifted: impl Fn(&Cx, Place, CallId) -> bool) {
    let claimed =
        cx.channels.of(cell).filter_map(|(place, slot)| Some((place, slot.holder?, slot.claim?.by)));
    let mut spared: Vec<_> = claimed.filter(|&(place, _, by)| lifted(cx, place, by)).collect();
    for &(place, ..) in &spared {
        cx.channels.set_claim(place, None);
        cx.channels.touch(cell);
    }
    spared.dedup_by_key(|&mut (_, call, _)| call);
    spared.into_iter().for_each(|(_, call, _)| cx.emit(Event::Spared { call }));
}
