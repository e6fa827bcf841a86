//! One mobile station (MS) in a call: from being expected to being on the call's channel.
//!
//! ```text
//! InCall, Asking, Connecting, Arriving --set-up, page, restoration, or a demand from elsewhere--> Waiting
//! Waiting                              --its demand for the floor is made-----------------------> Asking
//! Asking                               --the demand is answered or withdrawn--------------------> Waiting
//! Waiting                              --its entry, such as D-CONNECT, goes to layer 2----------> Connecting
//! Connecting                           --that PDU has been on the air---------------------------> Arriving
//! Arriving                             --it may talk but stays silent---------------------------> Waiting
//! Waiting, Asking, Connecting, Arriving --it is heard on the call's channel---------------------> InCall
//! InCall, Waiting, Asking, Connecting, Arriving --it leaves or is released----------------------> Left
//! ```

use clearway_air::{CallId, Priority, SlotTime};

use crate::cc::timers::{ARRIVAL, FIRST_BURST, REMOTE_FLOOR, Timing};
use crate::cc::user::User;
use crate::pdu::SsBits;
use crate::policy::admission::Place;
use crate::terms::Talker;

/// SS PDUs that may wait for one entry.
const MOST_FACILITIES: usize = 4;
/// How often one D-CONNECT is sent to a handset that stays silent.
const MOST_TRIES: u8 = 4;

/// The PDU that will take an MS to the call's channel.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::cc) enum Entry {
    Connect,
    ConnectAck,
    /// D-CALL RESTORE, with the identifier that the call had in the network that the MS comes from.
    Restore {
        old_id: Option<CallId>,
    },
    /// D-TX GRANTED, for one who is in the call already but on no channel (H11).
    Grant,
    /// D-SETUP, for an important user outside the area.
    Setup,
}

/// An entry, and all that goes with it.
#[derive(Debug, Clone, PartialEq)]
pub(in crate::cc) struct Invitation {
    pub entry: Entry,
    /// The demand for the floor that came with the set-up or restoration.
    pub demand: Option<Talker>,
    /// The area number in the set-up, which counts for nothing if the MS only joins the call.
    pub area: u8,
    pub facilities: Vec<SsBits>,
    pub told_queued: bool,
    /// How often the entry has been sent.
    pub tries: u8,
}

impl Invitation {
    pub fn new(entry: Entry) -> Self {
        Self { entry, demand: None, area: 0, facilities: Vec::new(), told_queued: false, tries: 0 }
    }

    /// Only a handset that has missed its connection still waits where it was.
    fn may_be_repeated(&self) -> bool {
        matches!(self.entry, Entry::Connect | Entry::ConnectAck) && self.tries < MOST_TRIES
    }
}

#[derive(Debug, Clone, PartialEq)]
enum MsState {
    /// For its channel, or for the call to start. At the deadline it has waited too long.
    Waiting(Invitation),
    /// For the answer to its demand, which its entry will carry. At the deadline the answer is no.
    Asking(Invitation),
    /// Its entry waits for a busy control channel, so no timer runs against it.
    Connecting {
        invitation: Invitation,
        from: Place,
    },
    /// Nothing shows yet that it got its entry: it may still be on `from`. At the deadline it is
    /// sent the entry again.
    Arriving {
        invitation: Invitation,
        from: Place,
    },
    InCall,
    Left,
}

impl MsState {
    fn name(&self) -> &'static str {
        match self {
            Self::Waiting(_) => "Waiting",
            Self::Asking(_) => "Asking",
            Self::Connecting { .. } => "Connecting",
            Self::Arriving { .. } => "Arriving",
            Self::InCall => "InCall",
            Self::Left => "Left",
        }
    }
}

#[derive(Debug, Clone)]
pub(in crate::cc) enum MsEvent {
    Invite(Invitation),
    /// The call has started, so its wait for a channel starts afresh.
    CallStarted,
    ToldQueued,
    Ask,
    /// Its demand has been answered or withdrawn.
    Answered,
    /// Its entry has gone to layer 2, and sends it to this channel.
    Sent(Place),
    Transmitted,
    Resend,
    /// It has used the call's identifier, or has talked.
    Heard,
    /// It has signalled on the call's own channel, so it needs no entry.
    OnChannel,
    Leave,
}

/// The deadline of a state that has passed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::cc) enum Overdue {
    Channel,
    FloorAnswer,
    FirstBurst,
}

/// A handset that the call addresses by itself. Those who only listen to a group call are unknown.
#[derive(Debug, Clone)]
pub(in crate::cc) struct Ms {
    call: CallId,
    /// Its `place` is where it was last heard, or has since been sent.
    user: User,
    state: MsState,
    deadline: Option<SlotTime>,
    /// When it began to wait for its entry, or else when it was sent that.
    since: SlotTime,
    /// It is known to have the call identifier.
    identified: bool,
    /// That of its last demand for the floor, which a restoration only refreshes (14.5.2.2.4).
    rank: Priority,
}

impl Ms {
    pub fn new(call: CallId, user: User, now: SlotTime) -> Self {
        Self {
            call,
            user,
            state: MsState::InCall,
            deadline: None,
            since: now,
            identified: true,
            rank: Priority::UNDEFINED,
        }
    }

    /// The one function that changes the state.
    pub fn handle(&mut self, event: MsEvent, timing: Timing) {
        use {MsEvent as Event, MsState as State};
        let from = self.state.name();
        self.state = match (std::mem::replace(&mut self.state, State::Left), event) {
            (State::Left, _) | (_, Event::Leave) => State::Left,
            // A repeated request keeps its time of arrival.
            (State::Waiting(old) | State::Asking(old), Event::Invite(new)) if old.entry == new.entry => {
                State::Waiting(Invitation { demand: new.demand, area: new.area, ..old })
            }
            (old, Event::Invite(mut new)) => {
                if let State::Waiting(old) | State::Asking(old) = old {
                    new.facilities = old.facilities;
                }
                self.since = timing.now;
                self.identified = new.entry != Entry::Connect;
                State::Waiting(new)
            }
            (state, Event::CallStarted) => {
                self.since = timing.now;
                state
            }
            (State::Waiting(invitation), Event::ToldQueued) => {
                // D-CALL RESTORE has said so, and is not sent twice (H11).
                let is_restored = matches!(invitation.entry, Entry::Restore { .. });
                let entry = if is_restored { Entry::Grant } else { invitation.entry };
                State::Waiting(Invitation { entry, told_queued: true, ..invitation })
            }
            (State::Waiting(invitation), Event::Ask) => {
                State::Asking(Invitation { demand: None, ..invitation })
            }
            (State::Waiting(invitation) | State::Asking(invitation), Event::Answered) => {
                State::Waiting(Invitation { demand: None, ..invitation })
            }
            (State::Waiting(invitation), Event::Sent(to)) => {
                self.since = timing.now;
                let from = std::mem::replace(&mut self.user.place, to);
                State::Connecting {
                    invitation: Invitation { tries: invitation.tries + 1, ..invitation },
                    from,
                }
            }
            (State::Connecting { invitation, from }, Event::Transmitted) => {
                self.since = timing.now;
                State::Arriving { invitation, from }
            }
            (State::Arriving { invitation, from }, Event::Resend) => {
                self.user.place = from;
                State::Waiting(invitation)
            }
            (State::Connecting { .. } | State::Arriving { .. }, Event::Heard) | (_, Event::OnChannel) => {
                State::InCall
            }
            (state, _) => state,
        };
        let wait = match &self.state {
            State::Waiting(_) => Some(timing.queue),
            State::Asking(_) => Some(REMOTE_FLOOR),
            State::Arriving { invitation, .. } if invitation.may_be_repeated() => Some(FIRST_BURST),
            _ => None,
        };
        self.deadline = wait.map(|seconds| self.since + SlotTime::slots(seconds));
        if self.state.name() != from {
            tracing::trace!(
                call = self.call.0,
                ms = self.user.ssi.0,
                from,
                to = self.state.name(),
                "handset"
            );
        }
    }

    pub fn user(&self) -> User {
        self.user
    }

    pub fn seen_at(&mut self, user: User) {
        self.user = user;
    }

    pub fn since(&self) -> SlotTime {
        self.since
    }

    pub fn is_identified(&self) -> bool {
        self.identified
    }

    pub fn set_identified(&mut self, identified: bool) {
        self.identified = identified;
    }

    pub fn has_left(&self) -> bool {
        self.state == MsState::Left
    }

    /// One that has left comes back, to go on where it was.
    pub fn returning(&self, user: User, now: SlotTime) -> Self {
        Self { rank: self.rank, ..Self::new(self.call, user, now) }
    }

    pub fn rank(&self) -> Priority {
        self.rank
    }

    pub fn set_rank(&mut self, rank: Priority) {
        self.rank = rank;
    }

    /// The demand for the floor that it has yet to make.
    pub fn demand(&self) -> Option<Talker> {
        self.awaited()?.demand
    }

    pub fn is_asking(&self) -> bool {
        matches!(self.state, MsState::Asking(_))
    }

    /// The entry that it has not been sent yet.
    pub fn awaited(&self) -> Option<&Invitation> {
        match &self.state {
            MsState::Waiting(invitation) | MsState::Asking(invitation) => Some(invitation),
            _ => None,
        }
    }

    pub fn awaits(&self, entry: Entry) -> bool {
        self.awaited().is_some_and(|invitation| invitation.entry == entry)
    }

    /// The entry that can be sent as soon as there is a channel.
    pub fn ready(&self) -> Option<&Invitation> {
        self.awaited().filter(|_| matches!(self.state, MsState::Waiting(_)))
    }

    /// The entry that it has been sent, but may have missed.
    pub fn unconfirmed(&self) -> Option<&Invitation> {
        match &self.state {
            MsState::Connecting { invitation, .. } | MsState::Arriving { invitation, .. } => Some(invitation),
            _ => None,
        }
    }

    /// Whether its entry is still with layer 2.
    pub fn is_connecting(&self) -> bool {
        matches!(self.state, MsState::Connecting { .. })
    }

    /// Whether it would miss a PDU on the call's channel, although it has been sent there.
    pub fn is_in_transit(&self, now: SlotTime) -> bool {
        self.is_connecting()
            || (self.unconfirmed().is_some() && now.since(self.since) < SlotTime::slots(ARRIVAL))
    }

    pub fn overdue(&self, now: SlotTime) -> Option<Overdue> {
        self.deadline.filter(|&deadline| now >= deadline).map(|_| match self.state {
            MsState::Waiting(_) => Overdue::Channel,
            MsState::Asking(_) => Overdue::FloorAnswer,
            _ => Overdue::FirstBurst,
        })
    }

    /// Has its entry carry these SS PDUs. They come back if it awaits none.
    pub fn attach(&mut self, facilities: Vec<SsBits>) -> Option<Vec<SsBits>> {
        let (MsState::Waiting(invitation) | MsState::Asking(invitation)) = &mut self.state else {
            return Some(facilities);
        };
        invitation.facilities.extend(facilities);
        invitation.facilities.truncate(MOST_FACILITIES);
        None
    }
}

#[cfg(test)]
mod tests {
    use clearway_air::{CellId, Channel, Mni, Ssi, Tsi};

    use super::*;
    use crate::cc::diagram;

    const MCCH: Place = Place { cell: CellId(0), channel: Channel::MCCH };
    const BEARER: Place = Place { cell: CellId(0), channel: Channel { carrier: 0, slot: 2 } };

    fn ms() -> Ms {
        Ms::new(
            CallId(1),
            User { tsi: Tsi { mni: Mni::default(), ssi: Ssi(1) }, ssi: Ssi(1), place: MCCH },
            SlotTime(0),
        )
    }

    fn invite(entry: Entry) -> MsEvent {
        MsEvent::Invite(Invitation::new(entry))
    }

    #[test]
    fn the_diagram_is_true() {
        use MsEvent::*;
        let events = [
            invite(Entry::Connect),
            invite(Entry::Grant),
            CallStarted,
            ToldQueued,
            Ask,
            Answered,
            Sent(BEARER),
            Transmitted,
            Resend,
            Heard,
            OnChannel,
            Leave,
        ];
        let found =
            diagram::found(ms, &events, |ms, event| ms.handle(event, Timing::at(0.0)), |ms| ms.state.name());
        assert_eq!(found, diagram::drawn(include_str!("ms.rs")));
    }

    #[test]
    fn a_silent_caller_is_sought_where_it_came_from_a_few_times() {
        let mut ms = ms();
        ms.handle(invite(Entry::Connect), Timing::at(0.0));
        let mut tries = 0;
        while ms.ready().is_some() {
            assert_eq!(ms.user().place, MCCH);
            tries += 1;
            ms.handle(MsEvent::Sent(BEARER), Timing::at(0.0));
            assert_eq!(ms.overdue(Timing::at(9.0).now), None, "no timer runs while layer 2 has the PDU");
            ms.handle(MsEvent::Transmitted, Timing::at(9.0));
            if ms.overdue(Timing::at(9.7).now) == Some(Overdue::FirstBurst) {
                ms.handle(MsEvent::Resend, Timing::at(9.7));
            }
        }
        assert_eq!((tries, ms.user().place), (MOST_TRIES, BEARER));
    }

    #[test]
    fn a_repeated_request_does_not_restart_the_wait() {
        let mut ms = ms();
        ms.handle(invite(Entry::Connect), Timing::at(0.0));
        ms.handle(invite(Entry::Connect), Timing::at(20.0));
        assert_eq!([29.0, 31.0].map(|at| ms.overdue(Timing::at(at).now)), [None, Some(Overdue::Channel)]);
    }

    #[test]
    fn a_queued_restoration_gets_its_channel_from_a_grant() {
        let mut ms = ms();
        ms.handle(invite(Entry::Restore { old_id: None }), Timing::at(0.0));
        ms.handle(MsEvent::ToldQueued, Timing::at(0.0));
        assert!(ms.awaits(Entry::Grant));
    }
}
