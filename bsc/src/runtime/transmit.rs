//! The TX thread. It sends every slot, with or without the MAC.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use clearway_air::{DownlinkSlot, SlotTime};
use clearway_phy::Transmitter;
use clearway_radio::{ClockedTx, Delivery, StreamError};
use rtrb::{Consumer, Producer};

use super::MAX_CARRIERS;
use super::health::Counter;
use super::lender::Lender;
use super::shared::Shared;
use super::watch::Caller;

/// Reports that are taken from the driver after one slot; more wait for the next.
const MAX_REPORTS: usize = 64;
/// A driver's report names no slot. It may be about any that is queued, or one of so many before.
const REPORT_DELAY: u64 = 3;

/// The transmitting half of one opening of a radio.
pub(super) struct TxSession {
    pub stream: ClockedTx,
    pub transmitter: Transmitter,
    /// The radio's clock waits for us, so the host's clock says nothing of lateness.
    pub stepped: bool,
}

pub(super) struct TxLoop {
    pub shared: Arc<Shared>,
    pub downlink: Consumer<DownlinkSlot>,
    /// Tells the MAC of slots that did not reach the air as it built them.
    pub lost: Producer<Range<SlotTime>>,
}

/// The faults that a driver has reported.
#[derive(Default)]
struct Reports {
    late: bool,
    lost: bool,
}

impl TxLoop {
    pub fn run(mut self, sessions: &Lender<TxSession>) {
        sessions.serve(|mut session| {
            let result = self.transmit(&mut session);
            let finish = move || {
                let result = result.and_then(|()| session.stream.end_burst());
                drop(session);
                result
            };
            if result.is_err() {
                self.shared.handshake.close();
            }
            // The streams are closed already, so a failure to end the burst changes nothing.
            let _ = self.shared.calls.make(Caller::Transmitter, finish);
        });
    }

    fn transmit(&mut self, session: &mut TxSession) -> Result<(), StreamError> {
        let mut slots = Vec::with_capacity(MAX_CARRIERS);
        while self.shared.is_streaming() {
            let passed = session.transmitter.next_slot()..self.shared.handshake.first_slot_not_begun();
            if !passed.is_empty() {
                session.transmitter.skip_to(passed.end);
                self.shared.health.count(Counter::SkippedSlots, passed.end.since(passed.start));
                self.shared.lateness.fetch_add(1, Relaxed);
                self.tell_mac(passed);
            }
            let (next, handshake) = (session.transmitter.next_slot(), &self.shared.handshake);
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

    fn send(&mut self, session: &mut TxSession, slots: &[DownlinkSlot]) -> Result<(), StreamError> {
        let TxSession { stream, transmitter, stepped } = session;
        let (shared, health, time) = (&self.shared, &self.shared.health, transmitter.next_slot());
        let position = transmitter.position(time);
        let samples = transmitter.modulate(slots);
        let delivery = shared.calls.make(Caller::Transmitter, || stream.write(position, samples))?;
        // The margin is taken after the write, which may itself have been held up.
        let margin = shared.handshake.margin(time, shared.elapsed());
        health.note_sent(margin);
        health.count(Counter::TxStalls, (delivery == Delivery::Partial).into());
        let reports = shared.calls.make(Caller::Transmitter, || self.take_reports(stream))?;

        let is_overdue = margin.is_zero() && !*stepped;
        let is_reported = reports.late || reports.lost;
        if is_overdue || reports.late {
            shared.lateness.fetch_add(1, Relaxed);
        }
        let counter = if is_overdue {
            Counter::OverdueSlots
        } else if slots.is_empty() {
            Counter::LateSlots
        } else if is_reported || delivery == Delivery::Partial {
            Counter::RefusedSlots
        } else {
            return Ok(());
        };
        health.count(counter, 1);
        let oldest = SlotTime(shared.handshake.first_slot_not_begun().0.saturating_sub(REPORT_DELAY));
        self.tell_mac(if is_reported { oldest.min(time) } else { time }..time + 1);
        Ok(())
    }

    fn take_reports(&self, stream: &mut ClockedTx) -> Result<Reports, StreamError> {
        let mut reports = Reports::default();
        for fault in std::iter::from_fn(|| stream.status()).take(MAX_REPORTS) {
            let (counter, flag) = match fault {
                StreamError::Late => (Counter::TxLate, &mut reports.late),
                StreamError::Underflow => (Counter::TxUnderflows, &mut reports.late),
                StreamError::Lost => (Counter::TxLost, &mut reports.lost),
                _ => return Err(fault),
            };
            self.shared.health.count(counter, 1);
            *flag = true;
        }
        Ok(reports)
    }

    fn tell_mac(&mut self, lost: Range<SlotTime>) {
        self.shared.health.count(Counter::RingDrops, self.lost.push(lost).is_err().into());
    }
}
