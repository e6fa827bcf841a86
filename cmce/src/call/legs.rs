//! Keeps a call's channels in step with where its users are.

use clearway_air::sap::{Assignment, Request};
use clearway_air::{CellId, Tsi};

use super::{Call, Leg};
use crate::channels::Ticket;
use crate::context::{Cx, Effect};
use crate::events::{Event, Phase};
use crate::policy::admission::Place;

impl Call {
    /// Whether the area lets the call be offered to everyone in `cell` (rule A5).
    pub(super) fn covers(&self, cx: &Cx, cell: CellId) -> bool {
        self.terms.area.as_ref().is_none_or(|area| area.covers(cx.home(), cx.site(cell)))
    }

    /// Whether the area lets `user` take part from `cell`.
    pub(crate) fn admits(&self, cx: &Cx, user: Tsi, cell: CellId) -> bool {
        self.terms.area.as_ref().is_none_or(|area| area.admits(user, cx.home(), cx.site(cell)))
    }

    /// The channels that it should have, each with its user if it is duplex. Until a group call is
    /// up that is only the caller's: nobody is pre-empted for a call that may never start (rule V4).
    fn needs(&self, cx: &Cx) -> Vec<(CellId, Option<Tsi>)> {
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

    fn missing(&self, cx: &Cx) -> Vec<(CellId, Option<Tsi>)> {
        let mut needs = self.needs(cx);
        needs.retain(|&(cell, user)| !self.legs.iter().any(|leg| (leg.place.cell, leg.user) == (cell, user)));
        needs
    }

    /// Gives back the channels that nobody is left to use, and asks for those that are missing: all
    /// at once for an individual call, cell by cell for a group.
    pub(crate) fn sync_legs(&mut self, cx: &mut Cx) {
        if !self.is_up() && self.phase != Phase::Admitting {
            return;
        }
        let needs = self.needs(cx);
        while let Some(index) = self.legs.iter().position(|leg| !needs.contains(&(leg.place.cell, leg.user)))
        {
            let leg = self.legs.remove(index);
            self.vacate(cx, &leg, None);
        }
        let missing = self.missing(cx).into_iter().map(|(cell, _)| cell);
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
        self.tickets.retain(|&other| other != ticket);
        cx.channels.dequeue(ticket);
        for &place in places {
            let user =
                self.missing(cx).into_iter().find(|(cell, _)| *cell == place.cell).and_then(|(_, user)| user);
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
        self.assign(cx);
        cx.effects.push_back(Effect::Advance(self.id));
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
        let (talkers_place, duplex) = (self.talkers_place(), self.terms.duplex);
        for leg in &mut self.legs {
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
