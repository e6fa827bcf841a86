//! The TX thread. It sends every slot, with or without the MAC.

use std::sync::Arc;
use std::thread;

use clearway_air::DownlinkSlot;
use clearway_phy::Transmitter;
use clearway_radio::{ClockedTx, Delivery, StreamError};
use rtrb::Consumer;

use super::MAX_CARRIERS;
use super::handshake::Pace;
use super::health::Counter;
use super::lender::Lender;
use super::shared::Shared;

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
    pub fn run(mut self, sessions: &Lender<TxSession>) {
        sessions.serve(|mut session| {
            if self.transmit(&mut session).and_then(|()| session.stream.end_burst()).is_err() {
                self.shared.handshake.close();
            }
        });
    }

    fn transmit(&mut self, session: &mut TxSession) -> Result<(), StreamError> {
        let mut slots = Vec::with_capacity(MAX_CARRIERS);
        while self.shared.is_streaming() {
            let Shared { handshake, health, .. } = &*self.shared;
            let first_not_begun = handshake.first_slot_not_begun(session.pace);
            health.count(Counter::SkippedSlots, first_not_begun.since(session.transmitter.next_slot()));
            session.transmitter.skip_to(first_not_begun);
            let next = session.transmitter.next_slot();
            handshake.mark_skipped_to(next);

            slots.clear();
            while self.downlink.peek().is_ok_and(|slot| slot.time <= next) {
                slots.extend(self.downlink.pop().ok().filter(|slot| slot.time == next));
            }
            if slots.is_empty()
                && self.downlink.is_empty()
                && let Some(wait) = handshake.wait_for_mac(next, self.shared.elapsed())
            {
                thread::park_timeout(wait);
                continue;
            }
            handshake.mark_sent(next);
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
        health.note_margin(shared.handshake.margin(time, *pace, shared.elapsed()));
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
