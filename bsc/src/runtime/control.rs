//! The controller thread.

use std::collections::VecDeque;
use std::sync::Arc;
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use clearway_air::sap::{Incoming, Indication, Request};
use clearway_air::{CellId, SlotTime};
use rtrb::{Consumer, Producer};

use super::handshake::{Cadence, SLOT};
use super::health::{Counter, RadioState, RadioWatch, Reporter};
use super::shared::{Common, Shared};

/// Slots that the cells stay on the air after their calls are released, for D-RELEASE to be repeated.
const FAREWELL_SLOTS: u64 = 8 * SlotTime::FRAME;
/// Requests that may wait for a full ring.
const MAX_BACKLOG: usize = 16_384;

/// What lies above layer 2: a controller, or the link to one. It may allocate, and should it stall,
/// the downlink goes on without it.
pub trait Control: Send {
    /// Takes what layer 2 of `cell` has heard or reports.
    fn handle_indication(&mut self, cell: CellId, indication: &Indication);

    /// Gives the slot that is about to be built: before and after any indications, and at least once a frame,
    /// even while every radio is lost. `now` never goes back, but may repeat.
    fn tick(&mut self, now: SlotTime);

    /// The next request for a cell's layer 2.
    fn poll_request(&mut self) -> Option<(CellId, Request)>;

    /// The cell's radio has been lost, or is back.
    fn set_in_service(&mut self, _cell: CellId, _in_service: bool) {}

    /// The station is about to stop: release the calls.
    fn shut_down(&mut self);

    /// Whether to tick in every slot, as is right while requests come from elsewhere.
    fn wants_every_slot(&self) -> bool {
        false
    }
}

/// The controller's end of the rings of one radio.
pub(super) struct Port {
    shared: Arc<Shared>,
    cells: Vec<CellId>,
    indications: Consumer<(CellId, Indication)>,
    requests: Producer<(CellId, Request)>,
    backlog: VecDeque<(CellId, Request)>,
    mac: Thread,
    /// The slot that this round of the controller answers for.
    asked: SlotTime,
    in_service: bool,
}

impl Port {
    pub fn new(
        shared: Arc<Shared>,
        cells: Vec<CellId>,
        indications: Consumer<(CellId, Indication)>,
        requests: Producer<(CellId, Request)>,
        mac: Thread,
    ) -> Self {
        Self {
            shared,
            cells,
            indications,
            requests,
            backlog: VecDeque::new(),
            mac,
            asked: SlotTime(0),
            in_service: true,
        }
    }

    fn send(&mut self, cell: CellId, request: Request) {
        if self.backlog.is_empty() && self.requests.push((cell, request)).is_ok() {
            return;
        }
        if matches!(request, Request::Relay(..)) || self.backlog.len() >= MAX_BACKLOG {
            self.shared.health.count(Counter::RingDrops, 1);
        } else {
            self.backlog.push_back((cell, request));
        }
    }

    fn answer(&mut self, cadence: Cadence) {
        while self.backlog.front().is_some_and(|&request| self.requests.push(request).is_ok()) {
            self.backlog.pop_front();
        }
        if self.shared.handshake.answer(self.asked, cadence) {
            self.mac.unpark();
        }
    }
}

/// Puts the time of an indication on the controller's clock, from that of a radio which is `behind` by
/// so many slots. No two radios run at quite the same rate, and the fastest sets the time. A radio that
/// is less than two frames behind has only not asked yet.
fn catch_up(indication: &mut Indication, behind: u64) {
    let frames = behind / SlotTime::FRAME;
    if frames >= 2
        && let Indication::Received(Incoming { time, .. }) | Indication::Report(_, _, time) = indication
    {
        *time += frames * SlotTime::FRAME;
    }
}

pub(super) fn run(mut control: impl Control, mut ports: Vec<Port>, common: &Common, watch: &RadioWatch) {
    let mut reporter = Reporter::new(watch);
    let (mut now, mut moved, mut closed_at) = (SlotTime(0), Instant::now(), None);
    while !common.is_stopped() {
        let before = now;
        for port in &mut ports {
            port.asked = port.shared.handshake.question();
            now = now.max(port.asked);
            let running = port.shared.health.state() == RadioState::Running;
            if std::mem::replace(&mut port.in_service, running) != running {
                for &cell in &port.cells {
                    control.set_in_service(cell, running);
                }
            }
        }
        // With no radio to keep time, the host's clock does, so that timers and links run on.
        let adrift = !ports.iter().any(|port| port.in_service);
        if now != before {
            moved = Instant::now();
        } else if adrift {
            let slots = moved.elapsed().div_duration_f64(SLOT) as u32;
            now += slots.into();
            moved += SLOT * slots;
        }
        common.set_now(now);
        control.tick(now);
        if ports.iter().any(|port| !port.indications.is_empty()) {
            for port in &mut ports {
                let behind = now.since(port.asked);
                while let Ok((cell, mut indication)) = port.indications.pop() {
                    catch_up(&mut indication, behind);
                    control.handle_indication(cell, &indication);
                }
            }
            control.tick(now);
        }
        if common.is_release_wanted() {
            let closed_at = *closed_at.get_or_insert_with(|| {
                control.shut_down();
                now
            });
            if adrift || now.since(closed_at) >= FAREWELL_SLOTS {
                common.mark_released();
            }
        }
        while let Some((cell, request)) = control.poll_request() {
            if let Some(port) = ports.iter_mut().find(|port| port.cells.contains(&cell)) {
                port.send(cell, request);
            }
        }
        let cadence = if control.wants_every_slot() { Cadence::EverySlot } else { Cadence::EveryFrame };
        for port in &mut ports {
            port.answer(cadence);
        }
        reporter.report(false);
        thread::park_timeout(match (adrift, cadence) {
            (true, Cadence::EverySlot) => SLOT,
            (true, Cadence::EveryFrame) => SLOT * 4,
            (false, _) => Duration::from_millis(200),
        });
    }
    reporter.report(true);
}

#[cfg(test)]
mod tests {
    use clearway_air::sap::{Handle, Outcome};

    use super::*;

    #[test]
    fn news_from_a_radio_that_has_drifted_behind_gets_the_controllers_time() {
        let report = |slot| Indication::Report(Handle(1), Outcome::Sent, SlotTime(slot));
        for (behind, slot) in [(0, 100), (7, 100), (283, 380)] {
            let mut indication = report(100);
            catch_up(&mut indication, behind);
            assert_eq!(indication, report(slot));
        }
    }
}
