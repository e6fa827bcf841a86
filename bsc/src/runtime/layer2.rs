//! The MAC thread: layer 2 of every cell on one radio.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, Thread};

use clearway_air::sap::{Indication, Request};
use clearway_air::{CellId, DownlinkSlot, SlotTime, UplinkMode, UplinkSlot};
use rtrb::{Consumer, Producer};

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
        let mut late_slots = 0;
        while !self.shared.is_stopped() {
            match self.uplink.pop() {
                Ok(Heard::Uplink(slot)) => self.receive(slot),
                // A slot that has gone without us is not built, lest its messages count as sent.
                Ok(Heard::Due(time)) if time < self.shared.sending.get().max(self.shared.built.get()) => {}
                Ok(Heard::Due(time)) => {
                    self.consult_controller(time);
                    let counted = self.shared.health.get(Counter::LateSlots);
                    if std::mem::replace(&mut late_slots, counted) != counted {
                        self.cells.iter_mut().for_each(|(.., stack)| stack.handle_lost_slot());
                    }
                    let end = self.end_of_batch(time);
                    self.shared.built.set(end);
                    (time.0..end.0).for_each(|time| self.build(SlotTime(time), &mut slots));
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
        if news || time.since(shared.asked.get()) >= SlotTime::FRAME || shared.every_slot.load(Relaxed) {
            // A controller that has been waited for in vain is not again, until it has caught up.
            let caught_up = shared.answered.get() == shared.asked.get();
            let keeping_up = caught_up || !shared.awaited.load(Relaxed);
            // In an idle cell nothing that it might say is worth being woken for a second time.
            let is_idle = !news && caught_up && self.end_of_batch(time) == time + SlotTime::FRAME;
            shared.awaited.store(!is_idle, Relaxed);
            shared.asked.set(time);
            shared.network.controller.get().inspect(|controller| controller.unpark());
            let deadline = shared.due_at.get() + shared.patience.get() / 2;
            while !is_idle && shared.answered.get() != time {
                match deadline.checked_sub(shared.elapsed()).filter(|_| keeping_up && !shared.is_stopped()) {
                    Some(left) => thread::park_timeout(left),
                    None => {
                        shared.health.count(Counter::ControllerLate, 1);
                        break;
                    }
                }
            }
        }
        while let Ok((cell, request)) = self.requests.pop() {
            if let Some((.., stack)) = self.cells.iter_mut().find(|(id, ..)| *id == cell) {
                stack.handle_request(&request);
            }
        }
    }

    /// Waking three threads costs more than an empty slot does, so those after `time` go with it.
    fn end_of_batch(&self, time: SlotTime) -> SlotTime {
        let mut end = time + 1;
        while !self.shared.every_slot.load(Relaxed)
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
