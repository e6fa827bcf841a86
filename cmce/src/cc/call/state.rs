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
use crate::cc::release::Release;
use crate::cc::timers::{PAGE_AGAIN, PAGING, REMOTE_ANSWER, REMOTE_PROGRESS, RINGING, Timing};
use crate::events::Phase;
use crate::pdu::Cause;

/// How a called user is paged.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::cc) struct Paging {
    /// The pages that may still be acknowledged; `None` if they are repeated until the deadline.
    open: Option<usize>,
    /// Seconds before the first page, for which the user is warned (rule V7), and for its answer.
    warning: f64,
    patience: f64,
    /// What the caller is told if there is no answer.
    failure: Release,
}

impl Paging {
    pub fn once(pages: usize, patience: f64, failure: Release) -> Self {
        Self { open: Some(pages), warning: 0.0, patience, failure }
    }

    pub fn repeatedly(patience: f64, failure: Release) -> Self {
        Self { open: None, warning: 0.0, patience, failure }
    }

    pub fn after_warning(self, warning: f64) -> Self {
        Self { warning, ..self }
    }

    pub fn is_repeated(self) -> bool {
        self.open.is_none()
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(super) enum CallState {
    Remote,
    /// `next` is when the called user is paged again. It has not been yet while it `is_warned`.
    Paging {
        paging: Paging,
        next: SlotTime,
        is_warned: bool,
    },
    Ringing,
    /// It waits for its channels, or for their former users to be released.
    Admitting,
    Polling(Poll),
    /// `answers` is the number of members who answered the poll, if there was one. The deadline is
    /// the call's time limit.
    Active {
        since: SlotTime,
        answers: Option<u8>,
    },
    Ended,
}

#[derive(Debug, Clone)]
pub(super) enum CallEvent {
    Page(Paging),
    PagedAgain,
    PageAcknowledged,
    PageFailed,
    Alerted,
    /// Another network has said that it is queued, or is told that we are ready.
    AwaitNetwork,
    Admit,
    Poll(Poll),
    Start {
        answers: Option<u8>,
    },
    /// It has become another caller's call, so its time limit starts afresh.
    Renew,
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
            (State::Remote, Event::Page(paging)) => {
                let is_warned = paging.warning > 0.0;
                let next = timing.after(if is_warned { paging.warning } else { PAGE_AGAIN });
                (State::Paging { paging, next, is_warned }, after(paging.warning + paging.patience))
            }
            (&State::Paging { paging, .. }, Event::PagedAgain) => {
                (State::Paging { paging, next: timing.after(PAGE_AGAIN), is_warned: false }, self.deadline)
            }
            (State::Paging { .. }, Event::PageAcknowledged) => {
                (self.state.clone(), self.deadline.max(after(PAGING)))
            }
            (&State::Paging { paging, next, is_warned }, Event::PageFailed) => {
                let open = paging.open.map(|open| open.saturating_sub(1));
                let deadline = if open == Some(0) { Some(timing.now) } else { self.deadline };
                (State::Paging { paging: Paging { open, ..paging }, next, is_warned }, deadline)
            }
            (State::Paging { .. }, Event::Alerted) => (State::Ringing, after(RINGING)),
            (State::Remote, Event::Alerted) => (State::Remote, after(RINGING)),
            (State::Remote | State::Admitting, Event::AwaitNetwork) => {
                (State::Remote, after(REMOTE_PROGRESS))
            }
            (State::Remote | State::Paging { .. } | State::Ringing, Event::Admit) => {
                (State::Admitting, after(timing.queue))
            }
            // The controlling network ends the poll. This deadline is for when it says nothing.
            (State::Remote | State::Admitting, Event::Poll(poll)) => {
                let deadline = poll.ends() + SlotTime::slots(REMOTE_ANSWER);
                (State::Polling(poll), Some(deadline))
            }
            (State::Remote | State::Admitting | State::Polling(_), Event::Start { answers }) => {
                (State::Active { since: timing.now, answers }, timing.limit.and_then(after))
            }
            (State::Active { .. }, Event::Renew) => (self.state.clone(), timing.limit.and_then(after)),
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
            CallState::Ringing => "Ringing",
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
            CallState::Ringing => Phase::Ringing,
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

    /// How to release the call, if the state has lasted too long.
    pub fn expired(&self, now: SlotTime) -> Option<Release> {
        self.deadline.filter(|&deadline| now >= deadline).map(|_| match self.state {
            CallState::Paging { paging, .. } => paging.failure,
            CallState::Ringing | CallState::Active { .. } => Release::because(Cause::TIMER),
            CallState::Admitting => Release::because(Cause::CONGESTION),
            _ => Release::because(Cause::UNREACHABLE),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cc::diagram;

    const BUSY: Release = Release::because(Cause::BUSY);

    fn machine() -> CallMachine {
        CallMachine::new(CallId(1), Timing::at(0.0))
    }

    #[test]
    fn the_diagram_is_true() {
        use CallEvent::*;
        let events = [
            Page(Paging::once(1, PAGING, BUSY)),
            PagedAgain,
            PageAcknowledged,
            PageFailed,
            Renew,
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
        machine.handle(CallEvent::Page(Paging::once(1, 0.75, BUSY)), Timing::at(0.0));
        assert_eq!(machine.expired(Timing::at(1.0).now), Some(BUSY));
        machine.handle(CallEvent::PageAcknowledged, Timing::at(0.5));
        assert_eq!(machine.expired(Timing::at(1.0).now), None);
    }

    #[test]
    fn paging_fails_when_the_last_page_has_unless_it_is_repeated() {
        let expiries = |paging| {
            let (mut machine, timing) = (machine(), Timing::at(1.0));
            machine.handle(CallEvent::Page(paging), timing);
            [(); 2].map(|()| {
                machine.handle(CallEvent::PageFailed, timing);
                machine.expired(timing.now)
            })
        };
        assert_eq!(expiries(Paging::once(2, PAGING, BUSY)), [None, Some(BUSY)]);
        assert_eq!(expiries(Paging::repeatedly(PAGING, BUSY)), [None, None]);
    }

    #[test]
    fn a_call_that_is_taken_over_gets_a_time_limit_of_its_own() {
        let mut machine = machine();
        machine.handle(CallEvent::Start { answers: None }, Timing::at(0.0));
        machine.handle(CallEvent::Renew, Timing::at(50.0));
        assert_eq!([100.0, 111.0].map(|at| machine.expired(Timing::at(at).now).is_some()), [false, true]);
    }
}
