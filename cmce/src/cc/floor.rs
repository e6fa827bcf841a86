//! Who may talk in a simplex call (14.5.1.2.1, 14.5.2.2.1).
//!
//! ```text
//! Idle, Talking, Clearing --given to a user-----------------> Granted
//! Granted                 --its speech is heard-------------> Talking
//! Granted, Talking        --ceased, interrupted or silent---> Clearing
//! Clearing                --the uplink is quiet-------------> Idle
//! ```
//! The next talker waits until the last one has been seen to stop, since traffic bursts have no
//! address. The floor returns decisions and sends nothing. Only the controlling network decides; the
//! others keep a floor that follows it.

use clearway_air::{CallId, SlotTime, Tsi};

use super::timers::{Timing, UPLINK_QUIET};
use crate::policy::admission::Place;
use crate::terms::{Ending, Talker};

const MOST_QUEUED: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum FloorState {
    /// Hang time. Its deadline ends the call.
    Idle,
    /// Nothing has been heard of the talker yet. In this state and the next, the deadline ends the over.
    Granted(Talker),
    Talking(Talker),
    /// The last talker may still be sending: on `uplink`, or else in another network.
    Clearing {
        uplink: Option<Place>,
        ending: Ending,
    },
}

impl FloorState {
    fn name(self) -> &'static str {
        match self {
            Self::Idle => "Idle",
            Self::Granted(_) => "Granted",
            Self::Talking(_) => "Talking",
            Self::Clearing { .. } => "Clearing",
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) enum FloorEvent {
    Give(Talker),
    /// Nobody has the floor now. `uplink` is the channel of whoever had it.
    Take {
        uplink: Option<Place>,
        ending: Ending,
    },
    /// The talker's first speech has been passed on.
    Speech,
    /// The talker was known to be there at this time.
    Alive(SlotTime),
    /// The last talker has stopped: on this channel, or wherever it was.
    Quiet(Option<Place>),
}

/// What to do with a demand that finds the floor taken.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum WhenBusy {
    Queue,
    /// An ordinary caller who finds its group in a call only joins it.
    Refuse,
}

impl WhenBusy {
    /// A pre-emptive caller that cannot interrupt the talker, being no higher, talks next (rule V9).
    pub fn for_setup(talker: Talker) -> Self {
        if talker.rank.is_preemptive() { Self::Queue } else { Self::Refuse }
    }
}

/// The decision on a demand.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Reply {
    Give(Talker),
    /// It is next, once the talker has been interrupted or seen to stop. It is told nothing meanwhile.
    Next,
    Queued,
    Refused,
}

#[derive(Debug, Clone, Copy)]
struct Waiting {
    talker: Talker,
    told: bool,
}

#[derive(Debug)]
pub(super) struct Floor {
    call: CallId,
    state: FloorState,
    deadline: SlotTime,
    /// When it was last given or taken.
    since: SlotTime,
    /// Highest rank first, then by arrival.
    queue: Vec<Waiting>,
    /// The last talker, if it was told to stop. It may have missed that.
    ousted: Option<Tsi>,
}

impl Floor {
    pub fn new(call: CallId, timing: Timing) -> Self {
        let deadline = timing.after(timing.hang);
        Self { call, state: FloorState::Idle, deadline, since: timing.now, queue: Vec::new(), ousted: None }
    }

    /// The one function that changes the state. Returns the state that the event has left, if any.
    pub fn handle(&mut self, event: FloorEvent, timing: Timing) -> Option<FloorState> {
        use {FloorEvent as Event, FloorState as State};
        if matches!(event, Event::Give(_) | Event::Take { .. }) {
            self.since = timing.now;
        }
        if let Event::Give(talker) = event {
            self.withdraw(talker.user);
        }
        if let (Event::Take { ending, .. }, Some(talker)) = (event, self.talker()) {
            self.ousted = (ending != Ending::Ceased).then_some(talker.user);
        }
        let hang_time_ends = self.since + SlotTime::slots(timing.hang);
        let (next, deadline) = match (self.state, event) {
            (_, Event::Give(talker)) => (State::Granted(talker), timing.after(timing.silence)),
            (State::Granted(talker), Event::Speech) => (State::Talking(talker), self.deadline),
            (State::Granted(_) | State::Talking(_), Event::Alive(at)) => {
                (self.state, self.deadline.max(at + SlotTime::slots(timing.silence)))
            }
            (State::Granted(_) | State::Talking(_), Event::Take { uplink, ending }) => {
                (State::Clearing { uplink, ending }, timing.after(UPLINK_QUIET))
            }
            (State::Idle, Event::Take { .. }) => (State::Idle, hang_time_ends),
            (State::Clearing { uplink, .. }, Event::Quiet(place)) if place.is_none() || place == uplink => {
                (State::Idle, hang_time_ends)
            }
            _ => return None,
        };
        self.deadline = deadline;
        if next == self.state {
            return None;
        }
        tracing::trace!(call = self.call.0, from = self.state.name(), to = next.name(), "floor");
        Some(std::mem::replace(&mut self.state, next))
    }

    pub fn state(&self) -> FloorState {
        self.state
    }

    pub fn deadline(&self) -> SlotTime {
        self.deadline
    }

    pub fn since(&self) -> SlotTime {
        self.since
    }

    pub fn talker(&self) -> Option<Talker> {
        match self.state {
            FloorState::Granted(talker) | FloorState::Talking(talker) => Some(talker),
            FloorState::Idle | FloorState::Clearing { .. } => None,
        }
    }

    pub fn ousted(&self) -> Option<Tsi> {
        self.ousted.filter(|&user| !self.is_held_by(user))
    }

    pub fn is_held_by(&self, user: Tsi) -> bool {
        self.talker().is_some_and(|talker| talker.user == user)
    }

    pub fn is_queued(&self, user: Tsi) -> bool {
        self.queue.iter().any(|waiting| waiting.talker.user == user)
    }

    /// Those who are queued, then the talker.
    pub fn users(&self) -> Vec<Tsi> {
        self.queued().chain(self.talker()).map(|talker| talker.user).collect()
    }

    /// Whether anyone but `user` talks, or waits to, with a pre-emptive rank.
    pub fn is_urgent_for_another(&self, user: Tsi) -> bool {
        self.queued().chain(self.talker()).any(|talker| talker.user != user && talker.rank.is_preemptive())
    }

    /// Decides on a demand, which replaces any earlier one of the same user.
    pub fn demand(&mut self, talker: Talker, when_busy: WhenBusy) -> Reply {
        self.withdraw(talker.user);
        let position = self.queue.partition_point(|waiting| waiting.talker.rank >= talker.rank);
        let reply = match self.talker() {
            Some(current) if current.user == talker.user => Reply::Give(current),
            None if self.state == FloorState::Idle => Reply::Give(talker),
            Some(current) if talker.preempts(current) => Reply::Next,
            None if position == 0 => Reply::Next,
            _ if when_busy == WhenBusy::Queue && self.has_room_for(talker) => Reply::Queued,
            _ => Reply::Refused,
        };
        if matches!(reply, Reply::Next | Reply::Queued) {
            self.queue.insert(position, Waiting { talker, told: reply == Reply::Queued });
        }
        reply
    }

    /// Ordinary demands never crowd a pre-emptive one out.
    fn has_room_for(&self, talker: Talker) -> bool {
        self.queue.iter().filter(|waiting| waiting.talker.rank >= talker.rank).count() < MOST_QUEUED
    }

    /// Keeps a demand that another network is to decide on, in case this one must stand in for it.
    pub fn remember(&mut self, talker: Talker) {
        self.withdraw(talker.user);
        if self.has_room_for(talker) {
            let position = self.queue.partition_point(|waiting| waiting.talker.rank >= talker.rank);
            self.queue.insert(position, Waiting { talker, told: false });
        }
    }

    pub fn queued(&self) -> impl Iterator<Item = Talker> {
        self.queue.iter().map(|waiting| waiting.talker)
    }

    pub fn withdraw(&mut self, user: Tsi) {
        self.queue.retain(|waiting| waiting.talker.user != user);
    }

    /// The talker, if the first in the queue outranks it.
    pub fn outranked(&self) -> Option<Talker> {
        let next = self.queue.first()?.talker;
        self.talker().filter(|&current| next.preempts(current))
    }

    /// Takes the next talker from the queue.
    pub fn pop(&mut self) -> Option<Talker> {
        (!self.queue.is_empty()).then(|| self.queue.remove(0).talker)
    }

    /// Those who were to be next but have been overtaken, and must now be told that they are queued.
    pub fn take_untold(&mut self) -> Vec<Tsi> {
        let mut untold = Vec::new();
        for waiting in self.queue.iter_mut().filter(|waiting| !waiting.told) {
            waiting.told = true;
            untold.push(waiting.talker.user);
        }
        untold
    }
}

#[cfg(test)]
mod tests {
    use clearway_air::{CellId, Channel, Mni, Priority, Ssi};

    use super::super::diagram;
    use super::*;

    const UPLINK: Place = Place { cell: CellId(0), channel: Channel { carrier: 0, slot: 2 } };
    const TAKE: FloorEvent = FloorEvent::Take { uplink: Some(UPLINK), ending: Ending::Ceased };

    fn talker(ssi: u32, rank: u8) -> Talker {
        Talker { user: Tsi { mni: Mni::default(), ssi: Ssi(ssi) }, rank: Priority(rank), encrypted: false }
    }

    fn held_by(talker: Talker) -> Floor {
        let mut floor = Floor::new(CallId(1), Timing::at(0.0));
        assert_eq!(floor.demand(talker, WhenBusy::Queue), Reply::Give(talker));
        floor.handle(FloorEvent::Give(talker), Timing::at(0.0));
        floor
    }

    #[test]
    fn the_diagram_is_true() {
        use FloorEvent::*;
        let found = diagram::found(
            || Floor::new(CallId(1), Timing::at(0.0)),
            &[Give(talker(1, 0)), TAKE, Speech, Alive(SlotTime(0)), Quiet(None)],
            |floor, event| _ = floor.handle(event, Timing::at(0.0)),
            |floor| floor.state.name(),
        );
        assert_eq!(found, diagram::drawn(include_str!("floor.rs")));
    }

    #[test]
    fn demands_queue_by_rank_and_only_a_higher_preemptive_one_interrupts() {
        let mut floor = held_by(talker(1, 12));
        assert_eq!(floor.demand(talker(2, 0), WhenBusy::Queue), Reply::Queued);
        assert_eq!(floor.demand(talker(3, 12), WhenBusy::Queue), Reply::Queued);
        assert_eq!(floor.demand(talker(4, 0), WhenBusy::Refuse), Reply::Refused);
        assert_eq!(floor.outranked(), None);
        assert_eq!(floor.demand(talker(5, 15), WhenBusy::Refuse), Reply::Next);
        assert_eq!(floor.outranked(), Some(talker(1, 12)));
        assert_eq!(
            [(); 4].map(|()| floor.pop().map(|next| next.user.ssi.0)),
            [Some(5), Some(3), Some(2), None]
        );
    }

    #[test]
    fn a_full_queue_still_takes_an_emergency() {
        let mut floor = held_by(talker(1, 15));
        let replies: Vec<Reply> = (2..20).map(|ssi| floor.demand(talker(ssi, 0), WhenBusy::Queue)).collect();
        assert_eq!(replies[MOST_QUEUED - 1..=MOST_QUEUED], [Reply::Queued, Reply::Refused]);
        assert_eq!(floor.demand(talker(99, 15), WhenBusy::Queue), Reply::Queued);
        assert_eq!(floor.pop(), Some(talker(99, 15)));
    }

    #[test]
    fn nobody_is_given_the_floor_until_the_last_talkers_own_uplink_is_quiet() {
        let mut floor = held_by(talker(1, 0));
        floor.handle(TAKE, Timing::at(1.0));
        assert_eq!(floor.demand(talker(2, 0), WhenBusy::Queue), Reply::Next);
        assert_eq!(floor.demand(talker(3, 1), WhenBusy::Queue), Reply::Next);
        let elsewhere = Place { cell: CellId(1), ..UPLINK };
        assert_eq!(floor.handle(FloorEvent::Quiet(Some(elsewhere)), Timing::at(1.1)), None);
        assert!(floor.handle(FloorEvent::Quiet(Some(UPLINK)), Timing::at(1.2)).is_some());
        assert_eq!(floor.pop(), Some(talker(3, 1)));
        assert_eq!([floor.take_untold(), floor.take_untold()], [vec![talker(2, 0).user], vec![]]);
    }

    #[test]
    fn speech_puts_the_deadline_off_and_hang_time_counts_from_the_end_of_the_over() {
        let mut floor = held_by(talker(1, 0));
        floor.handle(FloorEvent::Alive(Timing::at(2.0).now), Timing::at(2.5));
        assert_eq!(floor.deadline(), Timing::at(2.0).after(3.0));
        floor.handle(TAKE, Timing::at(4.0));
        floor.handle(FloorEvent::Quiet(None), Timing::at(4.5));
        assert_eq!(floor.deadline(), Timing::at(4.0).after(5.0));
    }
}
