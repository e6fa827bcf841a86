//! The TX thread. It sends every slot, with or without the MAC.

use std::sync::Arc;
use std::sync::atomic::Ordering::Release;
use std::thread;

use clearway_air::{DownlinkSlot, SlotTime};
use clearway_phy::Transmitter;
use clearway_radio::{ClockedTx, Delivery, StreamError};
use rtrb::Consumer;

use super::MAX_CARRIERS;
use super::handover::Handover;
use super::health::Counter;
use super::shared::{FILTER_DELAY, Pace, SLOT, Shared};

/// Reports that are taken from the driver after one slot; more wait for the next.
const MAX_REPORTS: usize = 64;

/// The transmitting half of one opening of a radio.
pub(super) struct TxSession {
    pub stream: ClockedTx,
    pub transmitter: Transmitter,
    pub pace: Pace,
}

pub(super) struct TxLoop {
    pub shared: Arc<Shared>,
    pub downlink: Consumer<DownlinkSlot>,
}

impl TxLoop {
    pub fn run(mut self, sessions: &Handover<TxSession>) {
        sessions.serve(|mut session| {
            if self.transmit(&mut session).and_then(|()| session.stream.end_burst()).is_err() {
                self.shared.live.store(false, Release);
            }
        });
    }

    fn transmit(&mut self, session: &mut TxSession) -> Result<(), StreamError> {
        let mut slots = Vec::with_capacity(MAX_CARRIERS);
        while self.shared.is_live() {
            let (shared, pace) = (&self.shared, session.pace);
            let due = shared.due.get();
            let first_not_begun = SlotTime((due.0 + 1).saturating_sub(pace.ahead));
            shared
                .health
                .count(Counter::SkippedSlots, first_not_begun.since(session.transmitter.next_slot()));
            session.transmitter.skip_to(first_not_begun);
            let next = session.transmitter.next_slot();
            shared.sending.set(next);

            slots.clear();
            while self.downlink.peek().is_ok_and(|slot| slot.time <= next) {
                slots.extend(self.downlink.pop().ok().filter(|slot| slot.time == next));
            }
            if slots.is_empty() && self.downlink.is_empty() {
                let deadline = shared.due_at.get() + pace.patience + SLOT * next.since(due) as u32;
                // Past the deadline of a slot that is not yet due, it is the receiver that is late.
                if let Some(wait) =
                    deadline.checked_sub(shared.elapsed()).or((due < next).then_some(pace.patience))
                {
                    thread::park_timeout(wait);
                    continue;
                }
            }
            shared.sending.set(next + 1);
            self.send(session, &slots)?;
        }
        Ok(())
    }

    fn send(
        &self,
        TxSession { stream, transmitter, pace }: &mut TxSession,
        slots: &[DownlinkSlot],
    ) -> Result<(), StreamError> {
        let (shared, health, time) = (&self.shared, &self.shared.health, transmitter.next_slot());
        let position = transmitter.position(time);
        let samples = transmitter.modulate(slots);
        let ahead = SLOT * (time + pace.ahead).since(shared.due.get()) as u32;
        health.note_margin(
            (shared.due_ideally_at.get() + ahead).saturating_sub(shared.elapsed() + FILTER_DELAY),
        );
        health.count(Counter::Slots, 1);
        health.count(Counter::LateSlots, slots.is_empty().into());
        health.count(Counter::TxStalls, (stream.write(position, samples)? == Delivery::Partial).into());
        for fault in std::iter::from_fn(|| stream.status()).take(MAX_REPORTS) {
            match fault {
                StreamError::Late => health.count(Counter::TxLate, 1),
                StreamError::Underflow => health.count(Counter::TxUnderflows, 1),
                StreamError::Lost => health.count(Counter::TxLost, 1),
                _ => return Err(fault),
            }
        }
        Ok(())
    }
}
