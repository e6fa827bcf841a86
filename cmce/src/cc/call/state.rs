//! The state of a call in this network.
//!
//! ```text
//! Remote                   --the called user is here------------------------> Paging
//! Paging                   --U-ALERT----------------------------------------> Ringing
//! Remote, Paging, Ringing  --answered, or a group call: ask for channels----> Admitting
//! Admitting                --it has them, and another network controls it---> Remote
//! Remote, Admitting        --an acknowledged group call starts--------------> Polling
//! Remote, Admitting, Polling --the call starts------------------------------> Active
//! Remote, Paging, Ringing, Admitting, Polling, Active --released------------> Ended
//! ```
//! A call is in `Remote` whenever the next step is another network's, and so it begins.

use clearway_air::{CallId, SlotTime};

use super::poll::Poll;
use crate::cc::timers::{PAGING, PAGING_THE_BUSY, REMOTE_ANSWER, REMOTE_PROGRESS, RINGING, Timing};
use crate::events::Phase;
use crate::pdu::Cause;

/// What is known of a called user when it is paged.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::cc) enum Occupation {
    Idle,
    /// It is probably listening to a group, and answers only if it has left that call.
    SeemsBusy,
    /// It will be taken from this call if it answers (rule V8).
    Preemptable(CallId),
}

#[derive(Debug, Clone, PartialEq)]
pub(super) enum CallState {
    Remote,
    /// `pages` may still be acknowledged.
    Paging {
        pages: usize,
        called: Occupation,
    },
    Ringing {
        called: Occupation,
    },
    /// It waits for its channels, or for their former users to be released.
    Admitting,
    Polling(Poll),
    /// `answers` is the number of members who answered the poll, if there was one.
    Active {
        since: SlotTime,
        answers: Option<u8>,
    },
    Ended,
}

#[derive(Debug, Clone)]
pub(super) enum CallEvent {
    Page {
        pages: usize,
        called: Occupation,
    },
    PageAcknowledged,
    PageFailed,
    /// The called user has left its other call by itself.
    CalledUserFree,
    Alerted,
    /// Another network has said that it is queued, or is told that we are ready.
    AwaitNetwork,
    Admit,
    Poll(Poll),
    Start {
        answers: Option<u8>,
    },
    End,
}

#[derive(Debug)]
pub(super) struct CallMachine {
    call: CallId,
    state: CallState,
    deadline: Option<SlotTime>,
}

impl CallMachine {
    pub fn new(call: CallId, timing: Timing) -> Self {
        Self { call, state: CallState::Remote, deadline: Some(timing.after(REMOTE_ANSWER)) }
    }

    /// The one function that changes the state. Returns false if the event means nothing in it.
    pub fn handle(&mut self, event: CallEvent, timing: Timing) -> bool {
        use {CallEvent as Event, CallState as State};
        let after = |seconds| Some(timing.after(seconds));
        let (next, deadline) = match (&self.state, event) {
            (State::Remote, Event::Page { pages, called }) => {
                let wait = if called == Occupation::SeemsBusy { PAGING_THE_BUSY } else { PAGING };
                (State::Paging { pages, called }, after(wait))
            }
            (State::Paging { .. }, Event::PageAcknowledged) => (self.state.clone(), after(PAGING)),
            (&State::Paging { pages, called }, Event::PageFailed) => {
                let deadline = if pages > 1 { self.deadline } else { Some(timing.now) };
                (State::Paging { pages: pages.saturating_sub(1), called }, deadline)
            }
            (&State::Paging { pages, .. }, Event::CalledUserFree) => {
                (State::Paging { pages, called: Occupation::Idle }, self.deadline)
            }
            (State::Ringing { .. }, Event::CalledUserFree) => {
                (State::Ringing { called: Occupation::Idle }, self.deadline)
            }
            (&State::Paging { called, .. }, Event::Alerted) => (State::Ringing { called }, after(RINGING)),
            (State::Remote, Event::Alerted) => (State::Remote, after(RINGING)),
            (State::Remote | State::Admitting, Event::AwaitNetwork) => {
                (State::Remote, after(REMOTE_PROGRESS))
            }
            (State::Remote | State::Paging { .. } | State::Ringing { .. }, Event::Admit) => {
                (State::Admitting, after(timing.queue))
            }
            // The controlling network ends the poll. This deadline is for when it says nothing.
            (State::Remote | State::Admitting, Event::Poll(poll)) => {
                let deadline = poll.ends() + SlotTime::slots(REMOTE_ANSWER);
                (State::Polling(poll), Some(deadline))
            }
            (State::Remote | State::Admitting | State::Polling(_), Event::Start { answers }) => {
                (State::Active { since: timing.now, answers }, None)
            }
            (state, Event::End) if *state != State::Ended => (State::Ended, None),
            _ => return false,
        };
        let from = self.name();
        self.state = next;
        self.deadline = deadline;
        if self.name() != from {
            tracing::trace!(call = self.call.0, from, to = self.name(), "call");
        }
        true
    }

    fn name(&self) -> &'static str {
        match self.state {
            CallState::Remote => "Remote",
            CallState::Paging { .. } => "Paging",
            CallState::Ringing { .. } => "Ringing",
            CallState::Admitting => "Admitting",
            CallState::Polling(_) => "Polling",
            CallState::Active { .. } => "Active",
            CallState::Ended => "Ended",
        }
    }

    /// The state without its data.
    pub fn phase(&self) -> Phase {
        match self.state {
            CallState::Remote => Phase::Remote,
            CallState::Paging { .. } => Phase::Paging,
            CallState::Ringing { .. } => Phase::Ringing,
            CallState::Admitting => Phase::Admitting,
            CallState::Polling(_) => Phase::Polling,
            CallState::Active { .. } => Phase::Active,
            CallState::Ended => Phase::Ended,
        }
    }

    pub fn state(&self) -> &CallState {
        &self.state
    }

    pub fn poll_mut(&mut self) -> Option<&mut Poll> {
        match &mut self.state {
            CallState::Polling(poll) => Some(poll),
            _ => None,
        }
    }

    pub fn active_since(&self) -> Option<SlotTime> {
        match self.state {
            CallState::Active { since, .. } => Some(since),
            _ => None,
        }
    }

    /// The call that the called user will be taken from.
    pub fn displaces(&self) -> Option<CallId> {
        match self.state {
            CallState::Paging { called: Occupation::Preemptable(call), .. }
            | CallState::Ringing { called: Occupation::Preemptable(call) } => Some(call),
            _ => None,
        }
    }

    /// The cause to release the call with, if the state has lasted too long.
    pub fn expired(&self, now: SlotTime) -> Option<Cause> {
        self.deadline.filter(|&deadline| now >= deadline).map(|_| match self.state {
            CallState::Paging { called, .. } if called != Occupation::Idle => Cause::BUSY,
            CallState::Ringing { .. } => Cause::TIMER,
            CallState::Admitting => Cause::CONGESTION,
            _ => Cause::UNREACHABLE,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cc::diagram;

    fn machine() -> CallMachine {
        CallMachine::new(CallId(1), Timing::at(0.0))
    }

    #[test]
    fn the_diagram_is_true() {
        use CallEvent::*;
        let events = [
            Page { pages: 1, called: Occupation::Idle },
            PageAcknowledged,
            PageFailed,
            CalledUserFree,
            Alerted,
            AwaitNetwork,
            Admit,
            Poll(super::Poll::new(SlotTime(0))),
            Start { answers: None },
            End,
        ];
        let handle = |machine: &mut CallMachine, event| _ = machine.handle(event, Timing::at(0.0));
        let found = diagram::found(machine, &events, handle, CallMachine::name);
        assert_eq!(found, diagram::drawn(include_str!("state.rs")));
    }

    #[test]
    fn a_user_that_seems_busy_is_given_up_soon_unless_it_acknowledges_the_page() {
        let mut machine = machine();
        machine.handle(CallEvent::Page { pages: 1, called: Occupation::SeemsBusy }, Timing::at(0.0));
        assert_eq!(machine.expired(Timing::at(1.0).now), Some(Cause::BUSY));
        machine.handle(CallEvent::PageAcknowledged, Timing::at(0.5));
        assert_eq!(machine.expired(Timing::at(1.0).now), None);
    }

    #[test]
    fn paging_fails_when_the_last_page_has() {
        let (mut machine, timing) = (machine(), Timing::at(1.0));
        machine.handle(CallEvent::Page { pages: 2, called: Occupation::Idle }, timing);
        let expiries = [(); 2].map(|()| {
            machine.handle(CallEvent::PageFailed, timing);
            machine.expired(timing.now)
        });
        assert_eq!(expiries, [None, Some(Cause::UNREACHABLE)]);
    }
}
