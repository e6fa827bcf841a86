//! A call's dealings with the other networks that take part in it, and FE222 of SS-AS, which
//! chooses them. The flows are described in [`crate::peer`].

use clearway_air::{Location, Mni};

use super::floor::{Ending, Talker};
use super::{Call, Release, timers};
use crate::context::Cx;
use crate::events::{AreaFlow, Event, Phase};
use crate::pdu::{Cause, Grant};
use crate::peer::{Body, Flow, Stage, Terms};
use crate::policy::area::{Failure, Overlap, Selection};

/// How a linked network lies towards `area`. Only it can tell, if it has not said where its cells are.
fn overlap(cx: &Cx, area: &Selection, network: Mni) -> Overlap {
    match cx.peers.get(&network) {
        Some(peer) if area.is_decidable(&peer.sites) => area.overlap(network, &peer.sites),
        _ => Overlap::Partly,
    }
}

/// Action 2221: how `network` lies, and the area as that network is to apply it.
pub(crate) fn bind(
    cx: &Cx,
    area: Option<&Selection>,
    network: Mni,
) -> (Overlap, Result<Option<Selection>, Failure>) {
    let Some(area) = area else { return (Overlap::Inside, Ok(None)) };
    let lies = overlap(cx, area, network);
    let understands = cx.peers.get(&network).is_some_and(|peer| peer.area_selection);
    let applied = match lies {
        Overlap::Inside => Ok(None),
        Overlap::Partly if !understands => Err(Failure::NotSupported),
        _ => Ok(Some(area.clone())),
    };
    (lies, applied)
}

impl Call {
    /// The networks that this one exchanges the call with.
    pub(crate) fn networks(&self) -> impl Iterator<Item = Mni> + use<> {
        self.master.into_iter().chain(self.trunks.clone())
    }

    pub(crate) fn flow(&self, cx: &mut Cx, to: Mni, flow: Flow) {
        cx.tell(to, Body::Call(self.reference, flow));
    }

    /// Sends `flow` to all the call's networks but the one that it came from.
    pub(super) fn pass_on(&self, cx: &mut Cx, from: Option<Mni>, flow: &Flow) {
        for network in self.networks().filter(|&network| Some(network) != from) {
            self.flow(cx, network, flow.clone());
        }
    }

    pub(crate) fn area_flow(&self, cx: &mut Cx, to: Mni, flow: AreaFlow) {
        cx.emit(Event::AreaFlow { call: self.id, flow, to });
    }

    pub(crate) fn overlap(&self, cx: &Cx, network: Mni) -> Overlap {
        bind(cx, self.terms.area.as_ref(), network).0
    }

    /// Brings `network` into the call. An individual call's area has been bound by its caller.
    pub(crate) fn add_trunk(&mut self, cx: &mut Cx, network: Mni, invoke: Option<u8>) {
        if !self.trunks.contains(&network) {
            self.trunks.push(network);
        }
        let area = self.area_for(cx, network);
        if area.as_ref().is_ok_and(Option::is_some) {
            self.area_flow(cx, network, AreaFlow::InvokeExt);
        }
        self.send_setup(cx, network, invoke);
        if let Err(failure) = area {
            self.area_failed(cx, failure, None);
        }
    }

    fn area_for(&self, cx: &Cx, network: Mni) -> Result<Option<Selection>, Failure> {
        if self.is_individual() {
            Ok(self.terms.area.clone())
        } else {
            bind(cx, self.terms.area.as_ref(), network).1
        }
    }

    pub(super) fn send_setup(&self, cx: &mut Cx, network: Mni, invoke: Option<u8>) {
        let stage = match self.phase {
            Phase::Active => Stage::Active { answers: self.poll_result() },
            Phase::Polling => Stage::Poll,
            _ => Stage::Prepare,
        };
        let terms = Terms { area: self.area_for(cx, network).ok().flatten(), ..self.terms.clone() };
        self.flow(cx, network, Flow::Setup { terms, stage, talker: self.floor.talker, invoke });
    }

    pub(super) fn terms_changed(&self, cx: &mut Cx) {
        self.trunks.iter().for_each(|&network| self.send_setup(cx, network, None));
    }

    /// Extends a group call to the networks that have members. One that is wholly outside the area
    /// takes part only for a user who is exempt from it (actions 2221 and 2223).
    pub(crate) fn sync_trunks(&mut self, cx: &mut Cx) {
        let Some(group) = self.group.filter(|_| self.master.is_none() && self.is_up()) else { return };
        for network in cx.roster.networks(group) {
            let mut exempt = self.terms.area.iter().flat_map(|area| &area.exempt);
            let has_exempt = exempt
                .any(|&user| user.mni == network || cx.roster.locate(user) == Location::Network(network));
            if !self.trunks.contains(&network)
                && (has_exempt || self.overlap(cx, network) != Overlap::Outside)
            {
                self.add_trunk(cx, network, None);
            }
        }
    }

    /// Action 251: takes an area from the controlling network, unless it is a shape and no cell here
    /// has a position.
    pub(crate) fn adopt_area(&mut self, cx: &mut Cx, area: Option<Selection>) {
        let sites: Vec<_> = cx.settings.cells.iter().map(|(site, _)| site.clone()).collect();
        self.terms.area = area;
        if let (Some(_), Some(master)) =
            (self.terms.area.take_if(|area| !area.is_decidable(&sites)), self.master)
        {
            self.area_flow(cx, master, AreaFlow::NotSupported);
            self.flow(cx, master, Flow::AreaFailed(Failure::NotSupported));
        }
    }

    /// Follows the controlling network to `stage`.
    pub(crate) fn follow(&mut self, cx: &mut Cx, terms: &Terms, stage: Stage, talker: Option<Talker>) {
        self.set_crv(cx, 0, terms.crv[0]);
        if !self.is_individual() {
            self.set_crv(cx, 1, terms.crv[1]);
        }
        if terms.area.is_none() && !self.is_individual() {
            self.drop_area(cx);
        }
        self.raise(cx, terms.priority, false);
        match stage {
            Stage::Prepare
                if self.phase == Phase::Remote && self.legs.is_empty() && !self.is_individual() =>
            {
                // Action 2222: the call goes no further unless its caller is inside the area.
                let caller = self.member(self.terms.caller).map(|caller| caller.user);
                if caller.is_some_and(|caller| !self.admits(cx, caller.tsi, caller.place.cell)) {
                    return self.release(cx, Release::OUTSIDE_AREA);
                }
                self.confirm_area(cx);
                self.admit(cx);
            }
            Stage::Poll if !self.is_up() => {
                self.confirm_area(cx);
                self.begin_poll(cx);
            }
            Stage::Active { answers } if self.phase != Phase::Active => {
                answers.into_iter().for_each(|answers| self.close_poll(answers));
                self.activate(cx, talker);
            }
            _ => {}
        }
    }

    /// Takes a flow from one of [`Call::networks`]. Those that begin or reroute a call are the switch's.
    pub(crate) fn handle_flow(&mut self, cx: &mut Cx, from: Mni, flow: Flow) {
        let controls = self.master.is_none();
        match flow {
            Flow::Alert(offer) if controls => self.alerted(cx, offer),
            Flow::Ready(offer) if controls && self.phase == Phase::Remote && self.is_individual() => {
                self.negotiate(offer);
                self.admit(cx);
            }
            Flow::Ready(_) if controls && self.phase == Phase::Remote => self.start(cx),
            Flow::Queued if self.phase == Phase::Remote => {
                self.wait_for_network(cx, timers::REMOTE_PROGRESS);
                self.queued(cx, true);
            }
            Flow::Retention { side, crv } => {
                self.set_crv(cx, side, crv);
                self.pass_on(cx, Some(from), &flow);
            }
            Flow::Confirm(inside) if controls => self.area_confirmed(cx, from, Some(&inside)),
            Flow::AreaFailed(failure) => {
                self.area_confirmed(cx, from, None);
                // The caller's network may itself be the one that cannot apply the area.
                self.area_failed(cx, failure, Some(from).filter(|_| !controls));
            }
            Flow::Polled(user) if controls => self.polled(cx, user),
            Flow::Demand { talker, may_queue } if controls => {
                // Its own network cannot know what the group's definition makes of its priority (rule P1).
                let joining = self.joining.take_if(|(user, _)| *user == talker.user).filter(|_| !may_queue);
                let ranked =
                    joining.map(|(user, priority)| Talker::setting_up(user, priority, talker.encrypted));
                self.demand(cx, ranked.unwrap_or(talker), may_queue);
            }
            Flow::Answer { user, queued } if !controls => {
                self.answer(cx, user, if queued { Grant::Queued } else { Grant::NotGranted });
            }
            Flow::Cease(user, ending) if controls => self.cease(cx, user, ending),
            Flow::Floor(talker, ending) if !controls && self.phase == Phase::Active => {
                self.show_floor(cx, talker, ending)
            }
            Flow::Quiet if controls => self.quiet(cx, None),
            Flow::Speech(user, data) if self.phase == Phase::Active => self.relay(cx, user, Some(from), data),
            Flow::Dtmf(digits) => self.dtmf(cx, None, Some(from), digits),
            Flow::UserPreempted(user) => self.user_preempted(cx, user, Some(from)),
            Flow::Release { cause, notification, all } => {
                self.lose_network(
                    cx,
                    from,
                    Release { notification, from: Some(from), ..Release::because(cause) },
                    all,
                );
            }
            _ => {}
        }
    }

    /// Another network is out of the call. A group call that we control goes on without it.
    pub(crate) fn lose_network(&mut self, cx: &mut Cx, network: Mni, release: Release, all: bool) {
        if all || self.master.is_some() || self.group.is_none() || !self.is_up() {
            return self.end(cx, release, true);
        }
        self.trunks.retain(|&other| other != network);
        // Its users cannot be told from those of other networks; they fall silent and time out.
        if self.trunks.is_empty() {
            self.drop_remote_talkers(cx);
            if self.legs.is_empty() && self.tickets.is_empty() {
                self.release(cx, Release::because(Cause::NETWORK_REQUEST));
            }
        }
    }

    fn drop_remote_talkers(&mut self, cx: &mut Cx) {
        let mut remote = self.floor.users();
        remote.retain(|&user| self.member(user).is_none() && !cx.is_echo(user));
        remote.into_iter().for_each(|user| self.cease(cx, user, Ending::Stopped));
    }
}
