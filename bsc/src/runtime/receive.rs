//! The RX thread. It is the cell's clock, and it opens the radio again when that is lost.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, Thread};
use std::time::Duration;

use clearway_air::{SlotTime, UplinkMode, UplinkSlot};
use clearway_phy::{Receiver, Sample};
use clearway_radio::{ClockedRx, Continuity, RadioError, Setup, StreamError};
use rtrb::{Consumer, Producer};

use super::device::{Device, Session, Waited, Wanted};
use super::handshake::{Arrival, Pace, SLOT};
use super::health::{Counter, RadioState};
use super::lateness::Lead;
use super::layer2::Heard;
use super::lender::Lender;
use super::shared::Shared;
use super::transmit::TxSession;
use super::watch::Caller;

/// The first and the longest wait between tries to open a lost radio.
const FIRST_RETRY: Duration = Duration::from_millis(100);
const LONGEST_RETRY: Duration = Duration::from_secs(2);
/// How much slower than the host's the radio's clock may run, as a factor.
const DRIFT: f64 = 1.0005;
/// One sample in so many is looked at for clipping, which never comes singly.
const PEAK_STRIDE: usize = 149;

pub(super) struct RxLoop {
    pub shared: Arc<Shared>,
    pub uplink: Producer<Heard>,
    pub modes: Consumer<(SlotTime, u8, UplinkMode)>,
    pub sessions: Lender<TxSession>,
    pub mac: Thread,
    pub tx: Thread,
    pub lead: Lead,
}

impl RxLoop {
    /// `first` is the radio's first session, or why it has none yet.
    pub fn run(mut self, device: &Device, first: Result<Session, RadioError>) {
        let mut session = first.map_or_else(|cause| self.reopen(device, cause.to_string()), Some);
        while let Some(Session { setup, mut stream, receiver, mut tx }) = session {
            let (first, pace) = (receiver.now(), self.lead.pace(&setup));
            tx.transmitter.skip_to(first + 1 + pace.ahead);
            self.shared.health.set_lead(self.lead.seconds(&setup));
            self.shared.handshake.open(first, pace, self.shared.elapsed());
            if !self.sessions.offer(tx) {
                return;
            }
            let cause = self.receive(&mut stream, receiver, &setup);
            let shared = &self.shared;
            shared.handshake.close();
            self.tx.unpark();
            if setup.restart_when_lost && cause != StreamError::ClockJumped && !shared.is_stopped() {
                // Closing the streams would end the process before its calls and its store were closed.
                std::mem::forget(stream);
                shared.give_up(&cause.to_string());
            } else {
                shared.calls.make(Caller::Receiver, || drop(stream));
            }
            if !self.sessions.wait_until_dropped() || shared.is_stopped() {
                break;
            }
            while shared.common.restart_reason().is_some() && !shared.is_stopped() {
                thread::park();
            }
            if shared.is_stopped() {
                break;
            }
            let cells = shared.cells.join(" and ");
            tracing::error!(
                "cell {cells} is off the air: its radio was lost ({cause}); trying to open it again"
            );
            session = self.reopen(device, cause.to_string());
        }
        self.shared.health.set_state(RadioState::Stopped, None, None);
    }

    fn reopen(&self, device: &Device, mut cause: String) -> Option<Session> {
        let (shared, mut wait) = (&self.shared, FIRST_RETRY);
        let cells = shared.cells.join(" and ");
        loop {
            shared.health.set_state(RadioState::Lost, None, Some(&cause));
            thread::park_timeout(wait);
            if shared.is_stopped() {
                return None;
            }
            match self.try_to_open(device)? {
                Ok(session) => {
                    shared.health.count(Counter::Reopened, 1);
                    tracing::info!("cell {cells} is on the air again");
                    return Some(session);
                }
                Err(error) if error.to_string() != cause => {
                    cause = error.to_string();
                    tracing::warn!("cell {cells} is still off the air: {cause}");
                }
                Err(_) => {}
            }
            wait = (wait * 2).min(LONGEST_RETRY);
        }
    }

    /// `None` if the station stops first.
    fn try_to_open(&self, device: &Device) -> Option<Result<Session, RadioError>> {
        let shared = &self.shared;
        let opener = match device.open(Wanted::AtOnce) {
            Ok(opener) => opener,
            Err(error) => return Some(Err(RadioError::Unavailable(error.to_string()))),
        };
        loop {
            match opener.wait(shared, || !shared.is_stopped()) {
                Waited::Done => break,
                Waited::Interrupted => return None,
                Waited::Hung => shared.give_up(&opener.hang()),
            }
        }
        Some(opener.finish().and_then(|streams| {
            // The time is taken only now, since the other radios have run on while this one opened.
            let first = shared.common.now().max(shared.handshake.first_unused_slot());
            shared.calls.make(Caller::Receiver, || device.begin(streams, first, shared))
        }))
    }

    /// Runs until the radio is lost or the station stops.
    fn receive(&mut self, stream: &mut ClockedRx, mut receiver: Receiver, setup: &Setup) -> StreamError {
        let Self { shared, uplink, modes, mac, lead, .. } = self;
        let (mut pace, mut lateness) = (lead.pace(setup), shared.lateness.load(Relaxed));
        let health = &shared.health;
        let mut pass = |heard| health.count(Counter::RingDrops, uplink.push(heard).is_err().into());
        let mut after_gap = Vec::with_capacity(receiver.window_len());
        let (mut now, mut peak, mut ideally_at) = (receiver.now(), 0.0, None);
        while shared.is_streaming() {
            let space = receiver.space();
            let (len, continuity) = match shared.calls.make(Caller::Receiver, || stream.read(space)) {
                Ok(read) => read,
                Err(error) => return error,
            };
            let arrived = shared.elapsed();
            peak = space[..len]
                .iter()
                .step_by(PEAK_STRIDE)
                .fold(peak, |peak: f32, s: &Sample| peak.max(s.re.abs()).max(s.im.abs()));
            health.count(Counter::RxOverflows, stream.take_overflows());
            health.count(
                Counter::StampSteps,
                matches!(continuity, Continuity::Step | Continuity::Repeat).into(),
            );
            if matches!(continuity, Continuity::Gap(_)) {
                after_gap.clear();
                after_gap.extend_from_slice(&space[..len]);
            }
            while let Ok((time, carrier, mode)) = modes.pop() {
                receiver.set_mode(time, carrier, mode);
            }
            let mut decoded = |slot: UplinkSlot| pass(Heard::Uplink(slot));
            if let Continuity::Gap(lost) = continuity {
                health.count(Counter::RxGaps, 1);
                health.count(Counter::RxSamplesLost, lost);
                receiver.skip_to(receiver.position() + lost, &mut decoded);
                receiver.push(&after_gap, decoded);
            } else {
                receiver.commit(len, decoded);
            }
            let slots = receiver.now().since(now);
            if slots > 0 {
                now = receiver.now();
                // Samples cannot come early, so the earliest that any came shows where the air is.
                let ideal =
                    ideally_at.map_or(arrived, |last| arrived.min(last + SLOT.mul_f64(slots as f64 * DRIFT)));
                ideally_at = Some(ideal);
                let first_due = pace.ahead;
                let late_so_far = shared.lateness.load(Relaxed);
                if std::mem::replace(&mut lateness, late_so_far) != late_so_far && lead.note_late(now) {
                    pace = lead.pace(setup);
                    health.set_lead(lead.seconds(setup));
                    health.count(Counter::LeadRaised, 1);
                }
                // As the lead grows, two slots are due at once.
                for ahead in first_due..=pace.ahead {
                    let arrival = Arrival { actual: arrived, ideal };
                    if shared.handshake.announce(now + ahead, Pace { ahead, ..pace }, arrival) {
                        pass(Heard::Due(now + ahead));
                        mac.unpark();
                    }
                }
                health.note_peak(std::mem::take(&mut peak));
                health.serve_display(&mut receiver);
            }
        }
        StreamError::Failed
    }
}
