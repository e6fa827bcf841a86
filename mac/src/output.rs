//! What the MAC has to tell the layers above, in a queue that never grows.

use std::collections::VecDeque;

use clearway_air::SlotTime;
use clearway_air::sap::{Indication, Message, Outcome};

/// More than one slot of 16 carriers and a full queue's reports can cause.
const CAPACITY: usize = 512;

#[derive(Debug)]
pub(crate) struct Output {
    queue: VecDeque<Indication>,
    /// Indications and messages that found their queue full.
    pub dropped: u64,
}

impl Output {
    pub fn new() -> Self {
        Self { queue: VecDeque::with_capacity(CAPACITY), dropped: 0 }
    }

    pub fn push(&mut self, indication: Indication) {
        if self.queue.len() < CAPACITY {
            self.queue.push_back(indication);
        } else {
            self.dropped += 1;
        }
    }

    /// Reports on `message` if it asks for that, and only once.
    pub fn report(&mut self, message: &mut Message, outcome: Outcome, time: SlotTime) {
        if let Some(handle) = message.handle.take() {
            self.push(Indication::Report(handle, outcome, time));
        }
    }

    pub fn pop(&mut self) -> Option<Indication> {
        self.queue.pop_front()
    }
}
