//! The threads that keep cells on the air: thin loops around objects that know nothing of threads.
//!
//! ```text
//!                  one set for each radio                one in all
//! radio -> RX thread ==> MAC thread ==> controller thread
//! radio <- TX thread <==            <==
//! ```
//!
//! The radio's samples are the clock. When the RX thread has decoded an uplink slot it asks for the
//! next downlink slot. The MAC thread gives the controller a moment to answer what was heard, and
//! builds it. The TX thread gives the MAC a moment too, and sends an idle burst if it is late.
//! Unallocated slots are built with the slot before them, so an idle cell wakes once a frame.
//! `handshake.rs` draws this timing. Two slow threads in `watch.rs` look for a driver that hangs and a
//! reference that is lost.
//!
//! Each `==>` is a ring, whose consumer parks while it is empty. No thread waits on a full one:
//!
//! | Ring | When full |
//! |---|---|
//! | RX to MAC, MAC to TX, MAC to RX, TX to MAC | the slot is dropped and counted |
//! | MAC to controller | speech is dropped and counted; the rest waits in the cell's own queue |
//! | controller to MAC | speech is dropped and counted; the rest waits in a bounded backlog |

mod control;
mod device;
mod handshake;
mod health;
mod lateness;
mod layer2;
mod lender;
mod margin;
mod priority;
mod receive;
mod shared;
mod startup;
mod transmit;
mod watch;

use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use clearway_air::CellId;
use clearway_radio::{Radio, RadioError};
use clearway_sdr_config::Config;
pub use control::Control;
pub use health::{Counters, RadioDisplay, RadioState, RadioStatus, RadioWatch};
pub use margin::Margin;
use rtrb::RingBuffer;
use shared::{Common, Shared};
pub use startup::{AbsentRadio, Startup};

use crate::CellStack;
use crate::capture::Tap;

/// Slots of every carrier that a ring to or from the radio holds.
const RING_SLOTS: usize = 32;
/// Messages that a ring to or from the controller holds, and as many more for each carrier.
const RING_MESSAGES: usize = 128;
/// How long stopping waits for the calls to be released, and then for the controller to end.
const STOP_PATIENCE: Duration = Duration::from_secs(3);
/// Carriers on one radio, whatever the number of cells.
const MAX_CARRIERS: usize = 64;

/// A radio and the cells that it carries.
pub struct CellRadio {
    cells: Vec<CellId>,
    radio: Box<dyn Radio>,
    taps: Vec<(CellId, Tap)>,
}

/// The first release's name for [`CellRadio`]. In TETRA an attachment is that of a handset to a group.
pub use CellRadio as Attachment;

impl CellRadio {
    /// The radio of cell `owner`, with every cell that shares it.
    pub fn new(config: &Config, owner: CellId, radio: Box<dyn Radio>) -> Self {
        let name = &config.cells[owner.index()].name;
        let shares = |id: &CellId| {
            config.cells[id.index()].radio.as_ref().is_some_and(|radio| radio.share.as_ref() == Some(name))
        };
        let sharing = (0..config.cells.len() as u16).map(CellId).filter(shares);
        Self { cells: [owner].into_iter().chain(sharing).collect(), radio, taps: Vec::new() }
    }

    /// Gives each radio the taps of its cells, out of one for every cell of the configuration.
    pub fn share_taps(radios: &mut [Self], taps: Vec<Tap>) {
        for (id, tap) in (0..).map(CellId).zip(taps) {
            if let Some(radio) = radios.iter_mut().find(|radio| radio.cells.contains(&id)) {
                radio.taps.push((id, tap));
            }
        }
    }
}

/// Why the station could not start, or did not end well.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RuntimeError {
    #[error("cell {cell} cannot run on the radio `{device}`: {cause}")]
    Radio { cell: String, device: String, cause: RadioError },
    #[error("cannot start a thread: {0}")]
    Spawn(#[from] std::io::Error),
    #[error("the {0} thread failed")]
    Thread(String),
    #[error("the start was interrupted")]
    Interrupted,
}

/// A running station. Dropping it stops the transmitters at once; [`Runtime::stop`] is gentler.
pub struct Runtime {
    common: Arc<Common>,
    watch: RadioWatch,
    radio_threads: Vec<JoinHandle<()>>,
    controller: Option<JoinHandle<()>>,
}

impl Runtime {
    /// Opens every radio, and only then lets any transmit. Time starts at slot 0.
    pub fn start(
        config: &Config,
        radios: Vec<CellRadio>,
        control: impl Control + 'static,
    ) -> Result<Self, RuntimeError> {
        Self::start_with(config, radios, |_| control)
    }

    /// As [`Self::start`], for a controller that wants to watch the radios.
    pub fn start_with<C: Control + 'static>(
        config: &Config,
        radios: Vec<CellRadio>,
        control: impl FnOnce(RadioWatch) -> C,
    ) -> Result<Self, RuntimeError> {
        Self::start_as(config, radios, Startup::default(), control)
    }

    /// As [`Self::start_with`], for a program that has a say while the radios open.
    pub fn start_as<C: Control + 'static>(
        config: &Config,
        radios: Vec<CellRadio>,
        startup: Startup<'_>,
        control: impl FnOnce(RadioWatch) -> C,
    ) -> Result<Self, RuntimeError> {
        let common = Arc::new(Common::default());
        let (mut devices, mut carried) = (Vec::new(), Vec::new());
        for CellRadio { cells, radio, taps } in radios {
            let shared = Arc::new(Shared::new(config, &cells, radio.name(), Arc::clone(&common)));
            devices.push((shared, device::Device::new(config, &cells, radio)));
            carried.push((cells, taps));
        }
        let sessions = startup.open(&devices)?;
        // A simulated clock waits for us, so there is no deadline to be favoured for.
        let real_time = devices.iter().any(|(shared, _)| !shared.health.is_stepped());
        let priority = |level| real_time.then_some(level);
        let watch = RadioWatch(devices.iter().map(|(shared, _)| Arc::clone(shared)).collect());
        let control = control(watch.clone());
        let mut runtime =
            Self { common: Arc::clone(&common), watch, radio_threads: Vec::new(), controller: None };
        let (mut ports, mut receivers) = (Vec::new(), Vec::new());
        for (((shared, device), (cells, taps)), session) in devices.into_iter().zip(carried).zip(sessions) {
            let carriers = device.carriers();
            let (uplink_in, uplink_out) = RingBuffer::new(RING_SLOTS * (carriers + 1));
            let (downlink_in, downlink_out) = RingBuffer::new(RING_SLOTS * carriers);
            let (modes_in, modes_out) = RingBuffer::new(RING_SLOTS * carriers);
            let (indications_in, indications_out) = RingBuffer::new(RING_MESSAGES * (carriers + 1));
            let (requests_in, requests_out) = RingBuffer::new(RING_MESSAGES * (carriers + 1));
            let (lost_in, lost_out) = RingBuffer::new(4 * RING_SLOTS);
            let (sessions_in, sessions_out) = lender::Lender::pair();

            let tx = transmit::TxLoop { shared: Arc::clone(&shared), downlink: downlink_out, lost: lost_in };
            let tx = runtime.spawn("cw-tx", priority(priority::TX), move || tx.run(&sessions_out))?;
            let stack = |&id: &CellId| {
                (id, config.cells[id.index()].plan.carriers.len() as u8, CellStack::new(config, id))
            };
            let mac = layer2::MacLoop {
                shared: Arc::clone(&shared),
                cells: cells.iter().map(stack).collect(),
                taps,
                uplink: uplink_out,
                downlink: downlink_in,
                lost: lost_out,
                modes: modes_in,
                indications: indications_in,
                requests: requests_out,
                tx: tx.clone(),
            };
            let mac = runtime.spawn("cw-mac", priority(priority::MAC), || mac.run())?;
            ports.push(control::Port::new(
                Arc::clone(&shared),
                cells,
                indications_out,
                requests_in,
                mac.clone(),
            ));
            let sensed = Arc::clone(&shared);
            runtime.spawn("cw-sensor", None, move || watch::watch_reference(&sensed))?;
            let rx = receive::RxLoop {
                shared,
                uplink: uplink_in,
                modes: modes_out,
                sessions: sessions_in,
                mac,
                tx,
                lead: lateness::Lead::default(),
            };
            receivers.push(move || rx.run(&device, session));
        }
        let (watched, watching) = (runtime.watch.clone(), Arc::clone(&common));
        runtime.spawn("cw-watch", None, move || watch::watch_for_hangs(&watching, &watched))?;
        let watch = runtime.watch.clone();
        let controller = runtime.spawn("cw-control", priority(priority::CONTROLLER), move || {
            control::run(control, ports, &common, &watch)
        })?;
        runtime.controller = runtime.radio_threads.pop();
        runtime.common.set_controller(controller);
        for receiver in receivers {
            runtime.spawn("cw-rx", priority(priority::RX), receiver)?;
        }
        Ok(runtime)
    }

    fn spawn(
        &mut self,
        name: &'static str,
        priority: Option<u8>,
        work: impl FnOnce() + Send + 'static,
    ) -> std::io::Result<thread::Thread> {
        let handle = thread::Builder::new().name(name.into()).spawn(move || {
            if priority.is_some_and(|level| !priority::raise(level)) && name == "cw-tx" {
                tracing::warn!("real-time priority is not allowed, so a busy host may cost slots; raise the rtprio limit to 60");
            }
            work();
        })?;
        let thread = handle.thread().clone();
        self.radio_threads.push(handle);
        Ok(thread)
    }

    /// A view of the radios' health.
    pub fn radios(&self) -> RadioWatch {
        self.watch.clone()
    }

    /// Whether a thread has ended, which only a defect makes it do.
    pub fn has_failed(&self) -> bool {
        self.radio_threads.iter().chain(&self.controller).any(JoinHandle::is_finished)
    }

    /// Why the program has to be started afresh, if it has: a driver hangs, or has lost its device for
    /// good. [`Self::stop`] should still be called, to release the calls of the other cells.
    pub fn restart_reason(&self) -> Option<&str> {
        self.common.restart_reason()
    }

    /// A number that rises several times a second for as long as the controller is alive.
    pub fn heartbeat(&self) -> u64 {
        self.common.rounds()
    }

    /// Releases the calls, lets the handsets hear of it, and stops the transmitters.
    pub fn stop(mut self) -> Result<(), RuntimeError> {
        self.common.ask_for_release();
        wait_until(|| self.common.is_released() || self.has_failed());
        self.halt()
    }

    fn halt(&mut self) -> Result<(), RuntimeError> {
        self.common.stop();
        let threads: Vec<_> = self.radio_threads.drain(..).chain(self.controller.take()).collect();
        for handle in &threads {
            handle.thread().unpark();
        }
        // A thread that hangs in a driver or on a disk is left behind.
        wait_until(|| threads.iter().all(JoinHandle::is_finished));
        threads.into_iter().try_for_each(|handle| {
            let failure = RuntimeError::Thread(handle.thread().name().unwrap_or_default().into());
            if handle.is_finished() && handle.join().is_ok() { Ok(()) } else { Err(failure) }
        })
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        if let Err(error) = self.halt() {
            tracing::error!("{error}");
        }
    }
}

fn wait_until(done: impl Fn() -> bool) {
    let start = Instant::now();
    while !done() && start.elapsed() < STOP_PATIENCE {
        thread::sleep(Duration::from_millis(5));
    }
}
