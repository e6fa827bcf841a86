//! The MAC thread: layer 2 of every cell on one radio.

use std::ops::Range;
use std::sync::Arc;
use std::thread::{self, Thread};

use clearway_air::sap::{Indication, Request};
use clearway_air::{CellId, DownlinkSlot, SlotTime, UplinkMode, UplinkSlot};
use rtrb::{Consumer, Producer};

use super::handshake::{Activity, Cadence, Progress, Question};
use super::health::Counter;
use super::shared::Shared;
use crate::CellStack;
use crate::capture::Tap;

/// From the RX thread. Carriers are numbered across the radio.
#[expect(clippy::large_enum_variant, reason = "a box would allocate on the RX thread")]
pub(super) enum Heard {
    Uplink(UplinkSlot),
    /// It is time to build this downlink slot.
    Due(SlotTime),
}

pub(super) struct MacLoop {
    pub shared: Arc<Shared>,
    /// Each with its number of carriers.
    pub cells: Vec<(CellId, u8, CellStack)>,
    pub taps: Vec<(CellId, Tap)>,
    pub uplink: Consumer<Heard>,
    pub downlink: Producer<DownlinkSlot>,
    /// From the TX thread: slots that did not reach the air.
    pub lost: Consumer<Range<SlotTime>>,
    pub modes: Producer<(SlotTime, u8, UplinkMode)>,
    pub indications: Producer<(CellId, Indication)>,
    pub requests: Consumer<(CellId, Request)>,
    pub tx: Thread,
}

fn tap_of(taps: &mut [(CellId, Tap)], cell: CellId) -> impl Iterator<Item = &mut Tap> {
    taps.iter_mut().filter(move |(id, _)| *id == cell).map(|(_, tap)| tap)
}

impl MacLoop {
    pub fn run(mut self) {
        let mut slots =
            Vec::with_capacity(self.cells.iter().map(|&(_, carriers, _)| usize::from(carriers)).sum());
        while !self.shared.is_stopped() {
            match self.uplink.pop() {
                Ok(Heard::Uplink(slot)) => self.receive(slot),
                Ok(Heard::Due(time)) if !self.shared.handshake.needs_building(time) => {}
                Ok(Heard::Due(time)) => {
                    self.consult_controller(time);
                    while let Ok(lost) = self.lost.pop() {
                        for (.., stack) in &mut self.cells {
                            stack.handle_lost_slots(lost.clone());
                        }
                    }
                    let end = self.end_of_batch(time);
                    self.shared.handshake.mark_built(end);
                    for time in time.0..end.0 {
                        self.build(SlotTime(time), &mut slots);
                    }
                    self.tx.unpark();
                }
                Err(_) => thread::park(),
            }
        }
    }

    fn receive(&mut self, mut slot: UplinkSlot) {
        for (id, carriers, stack) in &mut self.cells {
            match slot.carrier.checked_sub(*carriers) {
                Some(further) => slot.carrier = further,
                None => {
                    tap_of(&mut self.taps, *id).for_each(|tap| tap.uplink(&slot));
                    return stack.handle_uplink(&slot);
                }
            }
        }
    }

    /// Passes up what was heard, and takes the answers that come in time for this slot.
    fn consult_controller(&mut self, time: SlotTime) {
        let shared = &self.shared;
        let mut news = false;
        for (id, _, stack) in &mut self.cells {
            while !self.indications.is_full()
                && let Some(indication) = stack.poll_indication()
            {
                // Speech goes stale, so it may never take the room of signalling.
                let crowded = self.indications.slots() < self.indications.buffer().capacity() / 2;
                let dropped = (crowded && matches!(indication, Indication::Traffic(..)))
                    || self.indications.push((*id, indication)).is_err();
                shared.health.count(Counter::RingDrops, dropped.into());
                news = true;
            }
        }
        let activity = if news {
            Activity::News
        } else if self.end_of_batch(time) == time + SlotTime::FRAME {
            Activity::Idle
        } else {
            Activity::Allocated
        };
        if let Some(question) = shared.handshake.ask(time, activity) {
            shared.common.wake_controller();
            self.wait_for_answer(question);
        }
        while let Ok((cell, request)) = self.requests.pop() {
            if let Some((.., stack)) = self.cells.iter_mut().find(|(id, ..)| *id == cell) {
                stack.handle_request(&request);
            }
        }
    }

    fn wait_for_answer(&self, question: Question) {
        let shared = &self.shared;
        loop {
            match shared.handshake.progress(question, shared.elapsed()) {
                Progress::Build => return,
                Progress::Wait(left) if !shared.is_stopped() => thread::park_timeout(left),
                Progress::Wait(_) | Progress::BuildWithoutAnswer => {
                    return shared.health.count(Counter::ControllerLate, 1);
                }
            }
        }
    }

    /// Waking three threads costs more than an empty slot does, so those after `time` go with it.
    fn end_of_batch(&self, time: SlotTime) -> SlotTime {
        let mut end = time + 1;
        while self.shared.handshake.cadence() == Cadence::EveryFrame
            && self.cells.iter().all(|(.., stack)| stack.is_unallocated(end))
        {
            end += 1;
        }
        end
    }

    fn build(&mut self, time: SlotTime, slots: &mut Vec<DownlinkSlot>) {
        let health = &self.shared.health;
        for (id, carriers, stack) in &mut self.cells {
            for carrier in 0..*carriers {
                let slot = stack.downlink(time, carrier);
                tap_of(&mut self.taps, *id).for_each(|tap| tap.downlink(&slot));
                let slot = DownlinkSlot { carrier: slots.len() as u8, ..slot };
                if slot.uplink != UplinkMode::Off {
                    health.count(
                        Counter::RingDrops,
                        self.modes.push((time, slot.carrier, slot.uplink)).is_err().into(),
                    );
                }
                slots.push(slot);
            }
        }
        // All carriers at once, so that the TX thread never sees part of a slot.
        match self.downlink.write_chunk_uninit(slots.len()) {
            Ok(chunk) => _ = chunk.fill_from_iter(slots.iter().copied()),
            Err(_) => health.count(Counter::RingDrops, 1),
        }
        slots.clear();
        health.set(Counter::QueueDrops, self.cells.iter().map(|(.., stack)| stack.dropped()).sum());
    }
}
