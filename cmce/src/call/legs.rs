//! Keeps a call's channels in step with where its users are.

use clearway_air::sap::{Assignment, Request};
use clearway_air::{CellId, Tsi};

use super::{Call, Leg};
use crate::channels::Ticket;
use crate::context::{Cx, Effect};
use crate::events::{Event, Phase};
use crate::policy::admission::Place;

/// A channel in a cell, with its user if it is duplex.
type Need = (CellId, Option<Tsi>);

impl Leg {
    fn meets(&self) -> Need {
        (self.place.cell, self.user)
    }
}

impl Call {
    /// Whether the area lets the call be offered to everyone in `cell` (rule A5).
    pub(super) fn covers(&self, cx: &Cx, cell: CellId) -> bool {
        self.terms.area.as_ref().is_none_or(|area| area.covers(cx.home(), cx.site(cell)))
    }

    /// Whether the area lets `user` take part from `cell`.
    pub(crate) fn admits(&self, cx: &Cx, user: Tsi, cell: CellId) -> bool {
        self.terms.area.as_ref().is_none_or(|area| area.admits(user, cx.home(), cx.site(cell)))
    }

    /// The channels that it should have, in order. Until a group call is up that is only the
    /// caller's: nobody is pre-empted for a call that may never start (rule V4).
    fn needs(&self, cx: &Cx) -> Vec<Need> {
        let counts = |user: Tsi| self.is_up() || self.is_individual() || user == self.terms.caller;
        let members = self.present().map(|member| member.user).filter(|user| counts(user.tsi));
        let mut needs: Vec<_> =
            members.map(|user| (user.place.cell, self.terms.duplex.then_some(user.tsi))).collect();
        needs.extend(self.held.and_then(|held| held.cell).map(|cell| (cell, None)));
        if let Some(group) = self.group.filter(|_| self.is_up()) {
            let cells = cx.roster.cells(group).into_iter();
            needs.extend(cells.filter(|&cell| self.covers(cx, cell)).map(|cell| (cell, None)));
        }
        needs.retain(|&(cell, _)| cx.channels.in_service(cell));
        needs.sort();
        needs.dedup();
        needs
    }

    /// Those of `needs` for which it has no channel.
    fn missing(&self, mut needs: Vec<Need>) -> Vec<Need> {
        let mut met: Vec<Need> = self.legs.iter().map(Leg::meets).collect();
        met.sort();
        needs.retain(|need| met.binary_search(need).is_err());
        needs
    }

    /// Gives back the channels that nobody is left to use, and asks for those that are missing: all
    /// at once for an individual call, cell by cell for a group.
    pub(crate) fn sync_legs(&mut self, cx: &mut Cx) {
        if !self.is_up() && self.phase != Phase::Admitting {
            return;
        }
        let needs = self.needs(cx);
        let unused: Vec<Leg> =
            self.legs.extract_if(.., |leg| needs.binary_search(&leg.meets()).is_err()).collect();
        unused.iter().for_each(|leg| self.vacate(cx, leg, None));
        let missing = self.missing(needs).into_iter().map(|(cell, _)| cell);
        let mut wanted: Vec<Vec<CellId>> = if self.is_individual() {
            vec![missing.collect()]
        } else {
            missing.map(|cell| vec![cell]).collect()
        };
        wanted.retain(|cells| !cells.is_empty());
        for ticket in std::mem::take(&mut self.tickets) {
            let asked = cx.channels.want(ticket).map(|want| &want.cells);
            match wanted.iter().position(|cells| Some(cells) == asked) {
                Some(index) => {
                    wanted.remove(index);
                    self.tickets.push(ticket);
                }
                None => drop(cx.channels.dequeue(ticket)),
            }
        }
        self.tickets
            .extend(wanted.into_iter().map(|cells| cx.channels.enqueue(self.id, self.terms.priority, cells)));
        cx.effects.push_back(Effect::Advance(self.id));
    }

    /// Takes the channels that admission has found for one of its requests.
    pub(crate) fn occupy(&mut self, cx: &mut Cx, ticket: Ticket, places: &[Place]) {
        // A call in many cells comes here once for each, so only the new channels are looked at.
        if let Ok(index) = self.tickets.binary_search(&ticket) {
            self.tickets.remove(index);
        }
        cx.channels.dequeue(ticket);
        let first_new = self.legs.len();
        for &place in places {
            let waiting = if self.terms.duplex { self.missing(self.needs(cx)) } else { Vec::new() };
            let user = waiting.into_iter().find(|(cell, _)| *cell == place.cell).and_then(|(_, user)| user);
            let (marker, now) = (cx.channels.take(place, self.id), cx.now);
            self.legs.push(Leg {
                place,
                marker,
                user,
                since: now,
                heard: now,
                open: false,
                announced: None,
                assignment: None,
            });
            cx.emit(Event::ChannelTaken { call: self.id, place });
        }
        self.assign_from(cx, first_new);
        if !matches!(cx.effects.back(), Some(&Effect::Advance(call)) if call == self.id) {
            cx.effects.push_back(Effect::Advance(self.id));
        }
    }

    pub(super) fn vacate(&self, cx: &mut Cx, leg: &Leg, preempted_by: Option<clearway_air::CallId>) {
        cx.request(leg.place.cell, Request::Assign(leg.place.channel, None));
        cx.channels.give_back(leg.place);
        cx.emit(Event::ChannelFreed { call: self.id, place: leg.place, preempted_by });
    }

    /// The channel whose uplink is the talker's.
    pub(super) fn talkers_place(&self) -> Option<Place> {
        let member = self.member(self.floor.talker?.user)?;
        self.leg_of(member.user).filter(|leg| leg.open).map(|leg| leg.place)
    }

    /// Tells the cells what each channel is used for now. A channel that is not open yet shows its
    /// new marker, which drives off anyone who missed the old call's release (M41, M56).
    pub(super) fn assign(&mut self, cx: &mut Cx) {
        self.assign_from(cx, 0);
    }

    fn assign_from(&mut self, cx: &mut Cx, first: usize) {
        let (talkers_place, duplex) = (self.talkers_place(), self.terms.duplex);
        for leg in &mut self.legs[first..] {
            let assignment = Some(Assignment {
                marker: leg.marker,
                kind: self.terms.service.traffic,
                downlink: !leg.open || duplex || self.floor.talker.is_some(),
                uplink: (leg.open && duplex) || Some(leg.place) == talkers_place,
            });
            if std::mem::replace(&mut leg.assignment, assignment) != assignment {
                cx.request(leg.place.cell, Request::Assign(leg.place.channel, assignment));
            }
        }
    }
}
