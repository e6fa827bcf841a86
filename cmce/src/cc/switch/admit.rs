//! Carries out the admission decisions of a cell's queue (rules P6 and V4 to V7).

use std::collections::VecDeque;

use clearway_air::{CallId, CellId, Priority};

use super::Switch;
use crate::cc::call::Call;
use crate::cc::release::Release;
use crate::context::Cx;
use crate::events::{Alarm, Event, Explanation};
use crate::policy::admission::{Candidate, Decision, Demand, Occupant, Place, Plan, decide};
use crate::resources::{self, Claim, Ticket};

type Want = resources::Want<CallId>;

/// What has become of a request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Outcome {
    Served,
    Waits,
}

impl Switch {
    /// Decides on the queue of every cell that has changed. The calls that get a channel, or are
    /// newly queued, are added to `decided`.
    pub(super) fn admit(&mut self, cx: &mut Cx, decided: &mut VecDeque<CallId>) {
        while let Some(cell) = cx.channels.next_to_reconsider() {
            self.admit_in(cx, cell, decided);
        }
    }

    /// Goes through a cell's queue in order. It stops at the first request that is served, which
    /// marks the cell for another pass.
    fn admit_in(&mut self, cx: &mut Cx, cell: CellId, decided: &mut VecDeque<CallId>) {
        // A pre-emptor that has given up needs its victims no more.
        lift_claims(cx, cell, |cx, _, by| {
            !cx.channels
                .queue(cell)
                .any(|ticket| cx.channels.want(ticket).is_some_and(|want| want.holder == by))
        });
        if cx.channels.queue(cell).next().is_none() {
            return;
        }
        let mut any_free = cx.channels.count_free(cell) > 0;
        for ticket in cx.channels.queue(cell).collect::<Vec<_>>() {
            let is_hopeful = |want: &&Want| !want.queued || any_free || want.priority.is_preemptive();
            let Some(want) = cx.channels.want(ticket).filter(is_hopeful).cloned() else { continue };
            if self.release_if_called_user_is_kept(cx, want.holder) {
                return;
            }
            let decision = self.decide(cx, ticket, &want);
            let outcome = self.carry_out(cx, ticket, &want, decision);
            if (outcome == Outcome::Served || !want.queued) && !decided.contains(&want.holder) {
                decided.push_back(want.holder);
            }
            if outcome == Outcome::Served {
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
                && ahead.any(|other| cx.channels.want(other).is_some_and(|other| is_short(cx, other, cell)))
        };
        let free: Vec<Place> = cells
            .iter()
            .filter(|&&cell| !is_reserved(cell))
            .flat_map(|&cell| cx.channels.free(cell))
            .collect();
        let Some(call) = self.calls.get(want.holder) else {
            return Decision { plan: Plan::Queue, places: Vec::new(), candidates: Vec::new() };
        };
        let demand = Demand {
            call: want.holder,
            priority: want.priority,
            cells: &want.cells,
            abandoned: call.is_abandoned(cx),
        };
        // The holders are looked at only if there is any need to.
        let has_enough = want.cells.len() == 1 && !free.is_empty();
        let occupants = if has_enough { Vec::new() } else { self.occupants(cx, call, &cells) };
        decide(demand, &free, &occupants, &cx.settings.preemption)
    }

    /// What could be pre-empted in `cells`: an individual call as a whole, a group call cell by cell.
    fn occupants(&self, cx: &Cx, asking: &Call, cells: &[CellId]) -> Vec<Occupant> {
        let mut occupants: Vec<Occupant> = Vec::with_capacity(cx.channels.held(cells[0]).count());
        for (place, holder, claim) in cells.iter().flat_map(|&cell| cx.channels.held(cell)) {
            let Some(call) = self.calls.get(holder) else { continue };
            let bearers = call.bearers().held();
            if call.group().is_none()
                && bearers.len() > 1
                && let Some(occupant) = occupants.iter_mut().find(|other| other.call == holder)
            {
                occupant.places.push(place);
                continue;
            }
            occupants.push(Occupant {
                call: holder,
                places: [place].into_iter().collect(),
                priority: call.terms().priority,
                crv: call.terms().crv.value(),
                talking: call.is_talking(),
                abandoned: call.terms().priority == Priority::EMERGENCY && call.is_abandoned(cx),
                doomed: Self::will_clear(cx, asking, call),
                since: bearers
                    .iter()
                    .find(|bearer| bearer.place == place)
                    .map_or(cx.now, |bearer| bearer.since),
                claim: claim.map(|claim| (claim.by, claim.priority)),
            });
        }
        occupants
    }

    fn carry_out(&mut self, cx: &mut Cx, ticket: Ticket, want: &Want, decision: Decision) -> Outcome {
        let victims: Vec<Candidate> = decision.victims().cloned().collect();
        // The called user's own individual call was warned before that user was paged.
        let displaced = self.calls.get(want.holder).and_then(|call| self.calls.get(call.displaces()?));
        let cleared = displaced.filter(|old| old.terms().is_individual()).map(Call::id);
        let warned_until = |cx: &Cx, victim: &Candidate| {
            let claim = cx.channels.claim(victim.places[0]).filter(|claim| claim.by == want.holder);
            claim.map(|claim| claim.until).or((Some(victim.call) == cleared).then_some(cx.now))
        };
        let gives_warning = cx.gives_warning(want.priority);
        let is_warning = gives_warning
            && victims.iter().any(|victim| warned_until(cx, victim).is_none_or(|until| cx.now < until));
        let unwarned: Vec<&Candidate> =
            victims.iter().filter(|victim| is_warning && warned_until(cx, victim).is_none()).collect();
        for &cell in &want.cells {
            let is_victim = |place| victims.iter().any(|victim| victim.places.contains(&place));
            lift_claims(cx, cell, |_, place, by| by == want.holder && !is_victim(place));
        }

        let waits = is_warning || decision.plan == Plan::Queue;
        if !waits || !want.queued || !unwarned.is_empty() {
            self.explain(cx, want, &decision, is_warning);
        }
        for victim in unwarned {
            self.warn(cx, want, victim);
        }
        if waits {
            cx.channels.mark_queued(ticket);
            if let Some(call) =
                self.calls.get(want.holder).filter(|_| !want.queued && want.priority == Priority::EMERGENCY)
            {
                cx.emit(Event::Alarm {
                    alarm: Alarm::EmergencyWaiting,
                    user: call.terms().caller,
                    call: Some(want.holder),
                });
            }
            return Outcome::Waits;
        }
        for victim in &victims {
            if let Some(call) = self.calls.get(want.holder).filter(|_| Some(victim.call) == cleared) {
                self.take_user(cx, call.terms().called, victim.call, want.holder);
            }
            self.calls.update(victim.call, |call| {
                call.lose_cell(cx, victim.places[0].cell, Release::preempted(want.holder))
            });
        }
        // The freed channels go to the pre-emptor before the queue is looked at again (rule V4).
        self.calls.update(want.holder, |call| call.occupy(cx, ticket, &decision.places));
        Outcome::Served
    }

    /// Rule V7.
    fn warn(&self, cx: &mut Cx, want: &Want, victim: &Candidate) {
        let until = cx.in_seconds(cx.settings.preemption.warning);
        for &place in &victim.places {
            cx.channels.set_claim(place, Some(Claim { by: want.holder, priority: want.priority, until }));
        }
        if let Some(call) = self.calls.get(victim.call) {
            call.warn(cx, victim.places[0], want.holder);
        }
    }

    fn explain(&mut self, cx: &mut Cx, want: &Want, decision: &Decision, warning: bool) {
        self.calls.update(want.holder, |call| {
            let explanation = Explanation {
                call: want.holder,
                slot: cx.now,
                requested: call.terms().requested,
                applied: want.priority,
                cells: want.cells.clone(),
                places: decision.places.clone(),
                plan: decision.plan,
                warning,
                candidates: decision.candidates.clone(),
                slots_to_release: None,
                slots_to_connect: None,
            };
            call.explain(cx, explanation);
        });
    }
}

/// Whether `cell` has fewer channels free than `want` needs there.
fn is_short(cx: &Cx, want: &Want, cell: CellId) -> bool {
    cx.channels.count_free(cell) < want.cells.iter().filter(|&&needed| needed == cell).count()
}

/// Spares the warned calls of `cell` whose claim `is_lifted` picks, by its channel and its pre-emptor.
fn lift_claims(cx: &mut Cx, cell: CellId, is_lifted: impl Fn(&Cx, Place, CallId) -> bool) {
    let claimed =
        cx.channels.held(cell).filter_map(|(place, holder, claim)| Some((place, holder, claim?.by)));
    let mut spared: Vec<_> = claimed.filter(|&(place, _, by)| is_lifted(cx, place, by)).collect();
    for &(place, ..) in &spared {
        cx.channels.set_claim(place, None);
    }
    spared.dedup_by_key(|&mut (_, call, _)| call);
    for (_, call, _) in spared {
        cx.emit(Event::Spared { call });
    }
}
