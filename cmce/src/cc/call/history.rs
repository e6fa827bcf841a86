//! What a call remembers for the operator: the decisions on it, and how long they took.

use clearway_air::{CallId, SlotTime};

use crate::events::{Event, Explanation};

/// A call that waits long in a busy cell keeps its first decisions and its last.
const MOST_DECISIONS: usize = 16;

#[derive(Debug)]
pub(super) struct History {
    requested_at: SlotTime,
    /// When the last release that it had to wait for left.
    cleared_at: Option<SlotTime>,
    decisions: Vec<Explanation>,
    connection_reported: bool,
}

impl History {
    pub fn new(requested_at: SlotTime) -> Self {
        Self { requested_at, cleared_at: None, decisions: Vec::new(), connection_reported: false }
    }

    pub fn requested_at(&self) -> SlotTime {
        self.requested_at
    }

    pub fn decided(&mut self, explanation: Explanation) {
        self.decisions.truncate(MOST_DECISIONS - 1);
        self.decisions.push(explanation);
    }

    pub fn cleared(&mut self, slot: SlotTime) {
        self.cleared_at.get_or_insert(slot);
    }

    /// The event for the call's connection, the first time. `slot` had the caller's D-CONNECT.
    pub fn connected(&mut self, call: CallId, slot: Option<SlotTime>) -> Option<Event> {
        if std::mem::replace(&mut self.connection_reported, true) {
            return None;
        }
        let to_end_of = |slot: Option<SlotTime>| slot.map(|slot| (slot + 1).since(self.requested_at));
        let mut granting =
            self.decisions.iter_mut().find(|decision| !decision.warning && !decision.places.is_empty());
        if let Some(decision) = &mut granting {
            decision.slots_to_release = to_end_of(self.cleared_at);
            decision.slots_to_connect = to_end_of(slot);
        }
        Some(Event::Connected { call, decision: granting.cloned() })
    }

    pub fn take_decisions(&mut self) -> Vec<Explanation> {
        std::mem::take(&mut self.decisions)
    }
}
