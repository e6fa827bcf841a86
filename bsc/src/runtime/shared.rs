//! What the threads have in common outside their rings.

use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, OnceLock, PoisonError, Weak};
use std::thread::Thread;
use std::time::{Duration, Instant};

use clearway_air::{CellId, SlotTime};
use clearway_radio::Controls;
use clearway_sdr_config::Config;

use super::handshake::{AtomicSlot, Handshake};
use super::health::{Health, RadioState};
use super::watch::DriverCalls;

/// What the threads of all radios share: the controller, its time, and the three steps of stopping.
#[derive(Default)]
pub(super) struct Common {
    now: AtomicSlot,
    controller: OnceLock<Thread>,
    release_wanted: AtomicBool,
    released: AtomicBool,
    stopped: AtomicBool,
    /// Rounds that the controller has made.
    rounds: AtomicU64,
    /// Why only a new process can go on.
    restart: OnceLock<String>,
}

impl Common {
    /// The controller's time.
    pub fn now(&self) -> SlotTime {
        self.now.get()
    }

    pub fn set_now(&self, now: SlotTime) {
        self.now.set(now);
        self.rounds.fetch_add(1, Release);
    }

    pub fn rounds(&self) -> u64 {
        self.rounds.load(Acquire)
    }

    pub fn restart_reason(&self) -> Option<&str> {
        self.restart.get().map(String::as_str)
    }

    pub fn set_controller(&self, thread: Thread) {
        self.controller.get_or_init(|| thread);
    }

    pub fn wake_controller(&self) {
        if let Some(controller) = self.controller.get() {
            controller.unpark();
        }
    }

    /// The first step of stopping: the controller is to release the calls.
    pub fn ask_for_release(&self) {
        self.release_wanted.store(true, Release);
    }

    pub fn is_release_wanted(&self) -> bool {
        self.release_wanted.load(Acquire)
    }

    /// The second step: the handsets have had time to hear of the release.
    pub fn mark_released(&self) {
        self.released.store(true, Release);
    }

    pub fn is_released(&self) -> bool {
        self.released.load(Acquire)
    }

    /// The last step: every thread is to end.
    pub fn stop(&self) {
        self.stopped.store(true, Release);
    }

    pub fn is_stopped(&self) -> bool {
        self.stopped.load(Acquire)
    }
}

/// What the threads of one radio share.
pub(super) struct Shared {
    pub common: Arc<Common>,
    /// The names of its cells.
    pub cells: Vec<String>,
    pub device: String,
    pub handshake: Handshake,
    pub health: Health,
    pub calls: DriverCalls,
    /// Times that the TX thread has found the downlink late.
    pub lateness: AtomicU64,
    controls: Mutex<Option<Weak<dyn Controls>>>,
    epoch: Instant,
}

impl Shared {
    pub fn new(config: &Config, cells: &[CellId], device: String, common: Arc<Common>) -> Self {
        Self {
            common,
            cells: cells.iter().map(|id| config.cells[id.index()].name.clone()).collect(),
            device,
            handshake: Handshake::default(),
            health: Health::default(),
            calls: DriverCalls::default(),
            lateness: AtomicU64::new(0),
            controls: Mutex::default(),
            epoch: Instant::now(),
        }
    }

    /// The radio's controls, while it is open.
    pub fn controls(&self) -> Option<Arc<dyn Controls>> {
        self.controls.lock().unwrap_or_else(PoisonError::into_inner).as_ref()?.upgrade()
    }

    pub fn set_controls(&self, controls: Option<Weak<dyn Controls>>) {
        *self.controls.lock().unwrap_or_else(PoisonError::into_inner) = controls;
    }

    /// Declares the radio lost in a way that this process cannot mend.
    pub fn give_up(&self, cause: &str) {
        let cells = self.cells.join(" and ");
        tracing::error!("cell {cells} is off the air: its radio was lost ({cause})");
        self.health.set_state(RadioState::Lost, None, Some(cause));
        self.handshake.close();
        self.common.restart.get_or_init(|| format!("the radio of cell {cells} can only be opened afresh"));
        self.common.wake_controller();
    }

    /// The present moment, as the [`Handshake`] takes it.
    pub fn elapsed(&self) -> Duration {
        self.epoch.elapsed()
    }

    pub fn is_stopped(&self) -> bool {
        self.common.is_stopped()
    }

    /// Whether the RX and TX threads are to go on with the streams that they hold.
    pub fn is_streaming(&self) -> bool {
        self.handshake.is_open() && !self.is_stopped()
    }
}
