//! What a call remembers for the operator: the decisions on it, and how long they took.

use std::collections::BTreeSet;

use clearway_air::{CallId, SlotTime, Tsi};

use crate::events::{Event, Explanation};

/// A call that waits long in a busy cell keeps its first decisions and its last.
const MOST_DECISIONS: usize = 16;
/// Any further user raises the alarm with each of its emergency demands.
const MOST_ALARMED: usize = 64;

#[derive(Debug)]
pub(super) struct History {
    requested_at: SlotTime,
    /// When the last release that it had to wait for left.
    cleared_at: Option<SlotTime>,
    decisions: Vec<Explanation>,
    connection_reported: bool,
    /// The users for whom it has raised an alarm.
    alarmed: BTreeSet<Tsi>,
}

impl History {
    pub fn new(requested_at: SlotTime) -> Self {
        Self {
            requested_at,
            cleared_at: None,
            decisions: Vec::new(),
            connection_reported: false,
            alarmed: BTreeSet::new(),
        }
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

    pub fn alarmed(&mut self, user: Tsi) {
        if self.alarmed.len() < MOST_ALARMED {
            self.alarmed.insert(user);
        }
    }

    pub fn has_alarmed(&self, user: Tsi) -> bool {
        self.alarmed.contains(&user)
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
