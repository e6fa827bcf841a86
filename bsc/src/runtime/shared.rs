//! What the threads of a radio tell each other outside their rings.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, OnceLock};
use std::thread::Thread;
use std::time::{Duration, Instant};

use clearway_air::{CellId, SlotTime};
use clearway_radio::Setup;
use clearway_sdr_config::Config;

use super::health::Health;

pub(super) const SLOT: Duration = Duration::from_nanos(14_166_667);
/// From the end of an uplink slot to the end of the receiver's window, and from the first sample
/// that the transmitter makes to the start of its slot: 25 symbols in all.
pub(super) const FILTER_DELAY: Duration = Duration::from_micros(1390);
/// The least time that is set aside for decoding, deciding and modulating.
const WORK: Duration = Duration::from_millis(2);

#[derive(Default)]
pub(super) struct AtomicSlot(AtomicU64);

impl AtomicSlot {
    pub fn get(&self) -> SlotTime {
        SlotTime(self.0.load(Acquire))
    }

    pub fn set(&self, time: SlotTime) {
        self.0.store(time.0, Release);
    }
}

/// A span of time; a moment is a span since [`Shared::elapsed`] was zero.
#[derive(Default)]
pub(super) struct AtomicSpan(AtomicU64);

impl AtomicSpan {
    pub fn get(&self) -> Duration {
        Duration::from_nanos(self.0.load(Relaxed))
    }

    pub fn set(&self, span: Duration) {
        self.0.store(span.as_nanos() as u64, Relaxed);
    }
}

/// What all radios have in common.
#[derive(Default)]
pub(super) struct Network {
    /// The controller's time.
    pub now: AtomicSlot,
    pub controller: OnceLock<Thread>,
    /// The steps of stopping: calls are to be released; they have been; the threads are to end.
    pub closing: AtomicBool,
    pub released: AtomicBool,
    pub stopped: AtomicBool,
}

/// How far ahead of the air a radio's downlink is made.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Pace {
    /// Slots from the one that has just begun to the one that is asked for.
    pub ahead: u64,
    /// How long the transmitter waits for the MAC. The MAC waits half as long for the controller.
    pub patience: Duration,
}

impl Pace {
    pub fn new(setup: &Setup) -> Self {
        let needed = Duration::from_secs_f64(setup.lead) + FILTER_DELAY;
        let ahead = (needed + WORK).div_duration_f64(SLOT).ceil() as u32;
        let patience =
            if setup.stepped { Duration::from_secs(1) } else { (SLOT * ahead - needed).min(SLOT * 2 / 3) };
        Self { ahead: ahead.into(), patience }
    }
}

pub(super) struct Shared {
    pub network: Arc<Network>,
    pub cells: Vec<String>,
    pub device: String,
    epoch: Instant,
    /// Whether the streams that the TX thread holds are still good.
    pub live: AtomicBool,
    pub patience: AtomicSpan,
    /// The last slot that the RX thread asked for, when it did, and when it could have at the earliest.
    pub due: AtomicSlot,
    pub due_at: AtomicSpan,
    pub due_ideally_at: AtomicSpan,
    /// The first slot that the MAC has not built.
    pub built: AtomicSlot,
    /// The next slot that the TX thread will send.
    pub sending: AtomicSlot,
    /// The slot that the MAC is about to build, and the last for which the controller has answered.
    pub asked: AtomicSlot,
    pub answered: AtomicSlot,
    /// Whether the MAC waits for that answer. It is set before `asked`.
    pub awaited: AtomicBool,
    /// Whether the controller wants to hear of every slot.
    pub every_slot: AtomicBool,
    pub health: Health,
}

impl Shared {
    pub fn new(config: &Config, cells: &[CellId], device: String, network: Arc<Network>) -> Self {
        Self {
            network,
            cells: cells.iter().map(|id| config.cells[id.index()].name.clone()).collect(),
            device,
            epoch: Instant::now(),
            live: AtomicBool::new(false),
            patience: AtomicSpan::default(),
            due: AtomicSlot::default(),
            due_at: AtomicSpan::default(),
            due_ideally_at: AtomicSpan::default(),
            built: AtomicSlot::default(),
            sending: AtomicSlot::default(),
            asked: AtomicSlot::default(),
            answered: AtomicSlot::default(),
            awaited: AtomicBool::new(false),
            every_slot: AtomicBool::new(false),
            health: Health::default(),
        }
    }

    pub fn elapsed(&self) -> Duration {
        self.epoch.elapsed()
    }

    pub fn is_stopped(&self) -> bool {
        self.network.stopped.load(Acquire)
    }

    pub fn is_live(&self) -> bool {
        self.live.load(Acquire) && !self.is_stopped()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_driver_that_needs_more_lead_gets_whole_slots_of_it() {
        let ahead = |lead| {
            let mut setup = Setup::default();
            setup.lead = lead;
            Pace::new(&setup).ahead
        };
        assert_eq!([0.0, 0.008, 0.011, 0.020, 0.030, 0.2].map(ahead), [1, 1, 2, 2, 3, 15]);
    }
}
