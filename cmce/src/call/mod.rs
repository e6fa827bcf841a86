//! One call, in this network.
//!
//! ```text
//! individual --> Paging --U-ALERT--> Ringing --U-CONNECT--+
//!                   +------------U-CONNECT----------------+--> Admitting --channels--+--> Active
//! group --------------------------------------------------+        acknowledged: Polling --^
//! ```
//! A call is in `Remote` whenever the next step is another network's, and can end from any phase.
//!
//! `progress` moves it on and `legs` keeps its channels. `floor` decides who talks and `relay`
//! carries the speech. `individual`, `poll`, `restore`, `release` and `timers` are the procedures of
//! those names; `signal` addresses PDUs, and `trunk` deals with the other networks.

pub(crate) mod floor;
mod individual;
mod legs;
mod poll;
mod progress;
mod relay;
mod release;
mod restore;
mod signal;
mod timers;
mod trunk;

use std::collections::VecDeque;

use clearway_air::sap::{Assignment, UserData};
use clearway_air::{CallId, CellId, Channel, Crv, Mni, Priority, SlotTime, Ssi, Tsi, UsageMarker};

use self::floor::{Floor, Talker};
use self::individual::Pages;
use self::poll::Poll;
pub(crate) use self::release::Release;
pub(crate) use self::restore::refuse_restoration;
pub(crate) use self::trunk::bind;
use crate::channels::Ticket;
use crate::context::{Cx, Effect, World};
use crate::events::{CallView, Event, Explanation, Phase};
use crate::pdu::{BasicService, Communication, Notification, SsBits};
use crate::peer::{CallRef, Terms};
use crate::policy::admission::Place;

/// A handset, as one of its messages or the register shows it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct User {
    pub tsi: Tsi,
    pub ssi: Ssi,
    pub place: Place,
}

/// The PDU that will take a member to the call's channel.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Entry {
    Connect,
    ConnectAck,
    Restore,
    /// D-TX GRANTED, for one who is in the call already but on no channel (H11).
    Grant,
    /// D-SETUP, for an important user outside the area.
    Setup,
}

/// An entry that may have to be sent again.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Unconfirmed {
    pub entry: Entry,
    /// Where the handset still is, if it missed it.
    pub from: Place,
    pub tries: u8,
    /// It still waits for a busy control channel, so no timer runs against the handset.
    pub is_queued: bool,
}

/// A handset that the call addresses by itself. Those who only listen to a group call are unknown.
#[derive(Debug, Clone)]
pub(crate) struct Member {
    /// Its `place` is where it was last heard, or has since been sent.
    pub user: User,
    pub entry: Option<Entry>,
    /// When it began to wait for its entry, or else when it was sent that.
    pub since: SlotTime,
    /// It is known to have the call identifier.
    pub identified: bool,
    /// Its entry has been sent, and nothing has shown yet that it came.
    pub unconfirmed: Option<Unconfirmed>,
    /// It has been told that it is queued.
    pub queued: bool,
    /// The demand for the floor that came with its set-up or restoration.
    pub wants: Option<Talker>,
    /// That demand has been made; the entry waits for the answer.
    pub asking: bool,
    /// The identifier that the call had in the network that it restores from.
    pub old_id: Option<CallId>,
    /// For its entry to carry.
    pub facilities: Vec<SsBits>,
    /// The area number in its set-up, which counts for nothing if it only joins the call.
    pub area: u8,
    pub left: bool,
}

/// A channel that the call holds.
#[derive(Debug, Clone)]
pub(crate) struct Leg {
    pub place: Place,
    pub marker: UsageMarker,
    /// In a duplex call, whose it is.
    pub user: Option<Tsi>,
    pub since: SlotTime,
    /// When its uplink last had traffic.
    pub heard: SlotTime,
    /// Handsets have been sent to it.
    pub open: bool,
    /// When the group was last sent a D-SETUP for it.
    pub announced: Option<SlotTime>,
    /// What the cell was last told.
    pub assignment: Option<Assignment>,
}

/// A call that the operator started. It lasts although nobody talks.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Held {
    /// It takes a channel here even if it has no member there.
    pub cell: Option<CellId>,
    pub seconds: Option<f64>,
}

#[derive(Debug)]
pub(crate) struct Call {
    pub id: CallId,
    pub reference: CallRef,
    pub terms: Terms,
    pub phase: Phase,
    /// When the phase times out.
    pub deadline: SlotTime,
    /// The group's air address.
    pub group: Option<Ssi>,
    pub members: Vec<Member>,
    pub legs: Vec<Leg>,
    /// Its requests for channels, oldest first.
    pub tickets: Vec<Ticket>,
    pub floor: Floor,
    /// The controlling network, if it is not this one; and if it is, the others that take part.
    pub master: Option<Mni>,
    pub trunks: Vec<Mni>,
    pub held: Option<Held>,
    /// The call that the called user will be taken from if it answers (rule V8).
    pub displaces: Option<CallId>,

    /// Another network's user whose demand for the floor will follow, and the priority applied to it.
    pub joining: Option<(Tsi, Priority)>,
    /// Its caller may end it for all (14.5.2.7): not once it has become another's pre-emptive call.
    pub owned: bool,
    /// For the next PDU to the caller.
    pub notice: Option<Notification>,
    /// The basic service is not the one that the caller asked for.
    pub modified: bool,
    pub redirected: bool,
    pub requested_at: SlotTime,
    /// When the last release that it had to wait for left.
    pub cleared_at: Option<SlotTime>,
    pub decisions: Vec<Explanation>,
    connected_at: Option<SlotTime>,
    connection_reported: bool,
    reassured_at: SlotTime,
    alive_at: SlotTime,
    pages: Pages,
    poll: Poll,
    /// The over that an echo call has recorded.
    recording: VecDeque<UserData>,
}

impl Call {
    pub fn new(id: CallId, terms: Terms, requested_at: SlotTime, world: &World) -> Self {
        Self {
            id,
            reference: CallRef { network: world.home(), id, since: world.now },
            terms,
            phase: Phase::Remote,
            deadline: world.in_seconds(timers::REMOTE_ANSWER),
            group: None,
            members: Vec::new(),
            legs: Vec::new(),
            tickets: Vec::new(),
            floor: Floor::default(),
            master: None,
            trunks: Vec::new(),
            held: None,
            displaces: None,
            pages: Pages::default(),
            joining: None,
            owned: true,
            notice: None,
            modified: false,
            redirected: false,
            requested_at,
            cleared_at: None,
            decisions: Vec::new(),
            connected_at: None,
            connection_reported: false,
            reassured_at: world.now,
            alive_at: world.now,
            poll: Poll::default(),
            recording: VecDeque::new(),
        }
    }

    pub fn is_individual(&self) -> bool {
        self.terms.service.communication == Communication::Individual
    }

    /// Whether handsets are, or are being, sent to its channels.
    pub fn is_up(&self) -> bool {
        matches!(self.phase, Phase::Polling | Phase::Active)
    }

    pub fn crv(&self) -> Crv {
        self.terms.crv[0].max(self.terms.crv[1])
    }

    pub fn is_talking(&self) -> bool {
        self.phase != Phase::Active || self.terms.duplex || self.floor.talker.is_some()
    }

    pub fn present(&self) -> impl Iterator<Item = &Member> {
        self.members.iter().filter(|member| !member.left)
    }

    pub fn member(&self, user: Tsi) -> Option<&Member> {
        self.present().find(|member| member.user.tsi == user)
    }

    pub fn member_mut(&mut self, user: Tsi) -> Option<&mut Member> {
        self.members.iter_mut().find(|member| !member.left && member.user.tsi == user)
    }

    /// Makes `user` a member, or notes where one is now.
    pub fn enroll(&mut self, cx: &mut Cx, user: User) -> &mut Member {
        let fresh = Member {
            user,
            entry: None,
            since: cx.now,
            identified: true,
            unconfirmed: None,
            queued: false,
            wants: None,
            asking: false,
            old_id: None,
            facilities: Vec::new(),
            area: 0,
            left: false,
        };
        let index = self.members.iter().position(|member| member.user.tsi == user.tsi).unwrap_or_else(|| {
            cx.effects.push_back(Effect::Enrolled(self.id, user.tsi));
            self.members.push(fresh.clone());
            self.members.len() - 1
        });
        let member = &mut self.members[index];
        if member.left {
            *member = fresh;
        }
        member.user = user;
        member
    }

    /// Enrolls `user` to wait for `entry`.
    pub fn expect(&mut self, cx: &mut Cx, user: User, entry: Entry) -> &mut Member {
        cx.effects.push_back(Effect::Advance(self.id));
        let member = self.enroll(cx, user);
        if member.entry != Some(entry) {
            (member.entry, member.since, member.queued) = (Some(entry), cx.now, false);
            (member.identified, member.unconfirmed) = (entry != Entry::Connect, None);
        }
        member
    }

    pub fn leg_of(&self, user: User) -> Option<&Leg> {
        self.legs
            .iter()
            .find(|leg| leg.place.cell == user.place.cell && leg.user.is_none_or(|own| own == user.tsi))
    }

    /// Where a handset in this call listens, as far as is known.
    pub fn channel_of(&self, user: Tsi, cell: CellId) -> Option<Channel> {
        match self.member(user) {
            Some(member) if member.user.place.cell == cell => Some(member.user.place.channel),
            _ => self.legs.iter().find(|leg| leg.open && leg.place.cell == cell).map(|leg| leg.place.channel),
        }
    }

    /// Rule V9. A network that does not control the call only ever follows.
    pub fn raise(&mut self, cx: &mut Cx, priority: Priority, by_caller: bool) {
        if priority <= self.terms.priority {
            return;
        }
        self.terms.priority = priority;
        self.owned &= by_caller || !priority.is_preemptive();
        self.tickets.iter().for_each(|&ticket| cx.channels.reprioritize(ticket, priority));
        cx.emit(Event::PriorityRaised { call: self.id, priority });
        for leg in self.legs.iter().filter(|leg| leg.announced.is_some()) {
            cx.effects.push_back(Effect::ClaimMembers(self.id, leg.place.cell));
        }
        self.terms_changed(cx);
    }

    /// Frees a group call of its area, so that an emergency is heard by all (rule V9).
    pub fn drop_area(&mut self, cx: &mut Cx) {
        if self.terms.area.take().is_some() {
            self.sync_legs(cx);
            self.terms_changed(cx);
            self.sync_trunks(cx);
        }
    }

    /// Each over has its own encryption state, which the network does not change (14.5.2.2.3).
    pub fn service_now(&self) -> BasicService {
        let encrypted = self.floor.talker.map_or(self.terms.service.encrypted, |talker| talker.encrypted);
        BasicService { encrypted, ..self.terms.service }
    }

    /// Sets the caller's (0) or the called party's (1) retention value.
    pub fn set_crv(&mut self, cx: &mut Cx, side: usize, crv: Crv) {
        let before = self.crv();
        if let Some(value) = self.terms.crv.get_mut(side) {
            *value = crv.min(Crv::MAX);
        }
        if self.crv() != before {
            cx.emit(Event::RetentionChanged { call: self.id, crv: self.crv() });
            self.legs.iter().for_each(|leg| cx.channels.touch(leg.place.cell));
        }
    }

    pub fn view(&self, world: &World) -> CallView {
        let wants = self.tickets.iter().filter_map(|&ticket| world.channels.want(ticket));
        CallView {
            call: self.id,
            caller: self.terms.caller,
            called: self.terms.called,
            service: self.terms.service,
            duplex: self.terms.duplex,
            requested: self.terms.requested,
            priority: self.terms.priority,
            crv: self.crv(),
            area: self.terms.area.as_ref().map(|area| area.number),
            phase: self.phase,
            talker: self.floor.talker.map(|talker| talker.user),
            places: self.legs.iter().map(|leg| leg.place).collect(),
            waiting_in: wants.flat_map(|want| want.cells.iter().copied()).collect(),
            networks: self.networks().collect(),
            requested_at: self.requested_at,
            connected_at: self.connected_at,
        }
    }
}
