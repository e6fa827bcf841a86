//! One call, in this network.
//!
//! A [`Call`] is its terms, its state machine (`state`), its parties, its bearers and its floor. Its
//! methods are the procedures of clause 14, each of which asks those parts and tells the parties.
//!
//! | Module | Procedures |
//! |---|---|
//! | `individual`, `group` | offering the call and answering it, joining it, and the poll |
//! | `channels` | asking for channels, and programming the cells and the media switch |
//! | `connect` | starting the call, and sending handsets to their channels |
//! | `announce` | offering a group call to its members, for as long as it lasts |
//! | `talk` | the floor |
//! | `takeover`, `recall` | what a pre-emptive request does to a running call, and to those who had left it |
//! | `uplink` | what a handset in the call may send, and restoration |
//! | `linked`, `fallback` | the other networks' flows, and going on without them |
//! | `clear` | releasing a call, a cell or one user |
//! | `supervise` | deadlines |

mod announce;
mod channels;
mod clear;
mod connect;
mod fallback;
mod group;
mod history;
mod individual;
mod linked;
mod poll;
mod recall;
mod state;
mod supervise;
mod takeover;
mod talk;
mod uplink;

use clearway_air::{CallId, CellId, Channel, Crv, Mni, Priority, SlotTime, Ssi, Tsi};

pub(super) use self::clear::Reach;
use self::history::History;
use self::recall::Recall;
use self::state::CallMachine;
pub(super) use self::state::Paging;
use super::bearers::Bearers;
use super::floor::Floor;
use super::ownership::Ownership;
use super::party::Parties;
use super::party::air::{Air, Extras};
use super::party::endpoint::EndpointParty;
use super::party::handsets::Handsets;
use super::party::network::Networks;
use super::timers::{INDIVIDUAL_PAUSE, Timing};
use crate::context::Cx;
use crate::events::{CallView, Event, Explanation, Phase};
use crate::peer::Flow;
use crate::policy::priority;
use crate::resources::ChannelPool;
use crate::terms::{CallRef, Side, Terms};

/// Which network controls a new call.
#[derive(Debug, Clone, Copy)]
pub(super) enum Control {
    Here,
    /// A foreign group's home, which has not answered yet.
    AskedOf(Mni),
    /// This one, for a foreign group whose home cannot be reached.
    StandingIn(Mni),
    /// The network that has named it so.
    Remote(CallRef),
}

/// What a call is made from.
#[derive(Debug)]
pub(super) struct Draft {
    pub terms: Terms,
    /// The group's air address.
    pub group: Option<Ssi>,
    pub control: Control,
    pub endpoint: Option<EndpointParty>,
    /// The slot in which the request was on the air.
    pub requested_at: SlotTime,
}

#[derive(Debug)]
pub(super) struct Call {
    id: CallId,
    terms: Terms,
    group: Option<Ssi>,
    machine: CallMachine,
    parties: Parties,
    bearers: Bearers,
    floor: Floor,
    ownership: Ownership,
    recall: Option<Recall>,
    for_caller: Extras,
    /// The call that the called user will be taken from when this one starts (rule V8).
    displaces: Option<CallId>,
    /// When those who wait for a channel were last told so.
    reassured: SlotTime,
    history: History,
}

fn timing(cx: &Cx, terms: &Terms) -> Timing {
    let settings = cx.settings;
    let mut hang = settings.hang_time;
    if terms.is_individual() {
        hang = hang.max(INDIVIDUAL_PAUSE);
    }
    // One whose emergency demand has raised an ordinary call has had its say.
    if terms.requested == Priority::EMERGENCY {
        hang = hang.max(settings.emergency_hang_time);
    }
    let queue = settings.queue_timeout + settings.preemption.warning;
    Timing { now: cx.now, queue, hang, silence: settings.talker_timeout, limit: None }
}

impl Call {
    /// Makes a call, and tells the operator of it.
    pub fn new(cx: &mut Cx, id: CallId, draft: Draft) -> Self {
        let Draft { terms, group, control, endpoint, requested_at } = draft;
        let own = CallRef { network: cx.home(), id, since: cx.now };
        let networks = match control {
            Control::Here => Networks::controlling(own, cx.now),
            Control::AskedOf(home) => Networks::participating(own, home, cx.now),
            Control::StandingIn(home) => Networks::standing_in(own, home, cx.now),
            Control::Remote(reference) => Networks::participating(reference, reference.network, cx.now),
        };
        let timing = timing(cx, &terms);
        let mut call = Self {
            id,
            ownership: Ownership::of(terms.caller),
            terms,
            group,
            machine: CallMachine::new(id, timing),
            parties: Parties { handsets: Handsets::new(id), networks, endpoint },
            bearers: Bearers::new(id),
            floor: Floor::new(id, timing),
            for_caller: Extras::default(),
            displaces: None,
            recall: None,
            reassured: cx.now,
            history: History::new(requested_at),
        };
        cx.emit(Event::CallRequested(call.view(cx.channels)));
        call.alarm_if_emergency(cx, call.terms.caller, call.terms.priority);
        call
    }

    fn timing(&self, cx: &Cx) -> Timing {
        let is_ours_to_limit = self.networks().controls() && !self.is_kept_by_endpoint();
        Timing { limit: cx.settings.call_timeout.filter(|_| is_ours_to_limit), ..timing(cx, &self.terms) }
    }

    fn air(&self) -> Air<'_> {
        Air {
            id: self.id,
            terms: &self.terms,
            group: self.group,
            floor: &self.floor,
            bearers: &self.bearers,
            handsets: &self.parties.handsets,
        }
    }

    pub fn id(&self) -> CallId {
        self.id
    }

    pub fn terms(&self) -> &Terms {
        &self.terms
    }

    pub fn group(&self) -> Option<Ssi> {
        self.group
    }

    pub fn phase(&self) -> Phase {
        self.machine.phase()
    }

    pub fn handsets(&self) -> &Handsets {
        &self.parties.handsets
    }

    pub fn networks(&self) -> &Networks {
        &self.parties.networks
    }

    pub fn bearers(&self) -> &Bearers {
        &self.bearers
    }

    pub fn floor(&self) -> &Floor {
        &self.floor
    }

    pub fn requested_at(&self) -> SlotTime {
        self.history.requested_at()
    }

    /// Whether handsets are, or are being, sent to its channels.
    pub fn is_up(&self) -> bool {
        matches!(self.phase(), Phase::Polling | Phase::Active)
    }

    /// False only in hang time.
    pub fn is_talking(&self) -> bool {
        self.phase() != Phase::Active || self.terms.duplex || self.floor.talker().is_some()
    }

    /// Whether nobody has spoken for the ordinary hang time, and nobody is about to (rule V5).
    pub fn is_abandoned(&self, cx: &Cx) -> bool {
        let is_wanted = self.floor.queued().next().is_some() || self.waiting_preemptor().is_some();
        !self.is_talking() && cx.has_passed(cx.settings.hang_time, self.floor.since()) && !is_wanted
    }

    /// Whether `user` talks in this call or waits to be connected to it, and so listens to no other.
    pub fn is_surely_with(&self, user: Tsi) -> bool {
        self.floor.is_held_by(user) || self.handsets().get(user).is_some_and(|ms| ms.awaited().is_some())
    }

    /// Whether `user` would go to another call without a U-DISCONNECT (14.5.2.3.1).
    pub fn is_left_in_silence(&self, user: Tsi) -> bool {
        self.group.is_some() && self.handsets().get(user).is_none_or(|ms| ms.awaited().is_none())
    }

    /// Where a handset in this call listens in `cell`, as far as is known.
    pub fn channel_of(&self, user: Tsi, cell: CellId) -> Option<Channel> {
        let own = self.handsets().get(user).map(|ms| ms.user().place).filter(|place| place.cell == cell);
        let shared = || self.bearers.open().map(|bearer| bearer.place).find(|place| place.cell == cell);
        own.or_else(shared).map(|place| place.channel)
    }

    /// Whether the area lets the call be offered to everyone in `cell` (rule A5).
    fn covers(&self, cx: &Cx, cell: CellId) -> bool {
        self.terms.area.as_ref().is_none_or(|area| area.covers(cx.home(), cx.site(cell)))
    }

    /// Whether the area lets `user` take part from `cell`.
    pub fn admits(&self, cx: &Cx, user: Tsi, cell: CellId) -> bool {
        self.terms.area.as_ref().is_none_or(|area| area.admits(user, cx.home(), cx.site(cell)))
    }

    /// Applies a party's retention value: the one it asks for, or its default. In a group call only
    /// the caller has one, so the group's stays as a floor (rule V1).
    pub fn retain(&mut self, cx: &mut Cx, user: Tsi, requested: Option<Crv>) -> Option<Crv> {
        let side = self.terms.side_of(user)?;
        let crv =
            priority::retention(cx.directory.service_profile(user, self.terms.service.service()), requested);
        if *self.terms.crv.of(side) != crv {
            self.set_crv(cx, side, crv);
            self.networks().tell_all(cx, None, &Flow::Retention { side: side.number(), crv });
        }
        Some(crv)
    }

    fn set_crv(&mut self, cx: &mut Cx, side: Side, crv: Crv) {
        let before = self.terms.crv.value();
        *self.terms.crv.of(side) = crv.min(Crv::MAX);
        if self.terms.crv.value() != before {
            cx.emit(Event::RetentionChanged { call: self.id, crv: self.terms.crv.value() });
            for bearer in self.bearers.held() {
                cx.channels.reconsider(bearer.place.cell);
            }
        }
    }

    /// Keeps an admission decision for the call's record, and tells the operator of it.
    pub fn explain(&mut self, cx: &mut Cx, explanation: Explanation) {
        self.history.decided(explanation.clone());
        cx.emit(Event::Decision(explanation));
    }

    pub fn view(&self, channels: &ChannelPool<CallId>) -> CallView {
        CallView {
            call: self.id,
            caller: self.terms.caller,
            called: self.terms.called,
            service: self.terms.service,
            duplex: self.terms.duplex,
            requested: self.terms.requested,
            priority: self.terms.priority,
            crv: self.terms.crv.value(),
            area: self.terms.area.as_ref().map(|area| area.number),
            phase: self.phase(),
            talker: self.floor.talker().map(|talker| talker.user),
            places: self.bearers.held().iter().map(|bearer| bearer.place).collect(),
            waiting_in: self.bearers.waiting_in(channels).collect(),
            networks: self.networks().iter().collect(),
            requested_at: self.requested_at(),
            connected_at: self.machine.active_since(),
        }
    }
}
