//! Opens a radio, and makes a session of its streams.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use clearway_air::{CellId, ColourCode, SlotTime};
use clearway_phy::{Carrier, PlanError, Receiver, Sample, Transmitter};
use clearway_radio::{Clocked, ClockedRx, Opening, Radio, RadioError, Setup, StreamError, Streams};
use clearway_sdr_config::{self as config, Config};

use super::health::RadioState;
use super::shared::Shared;
use super::transmit::TxSession;
use super::{MAX_CARRIERS, priority};

const POLL: Duration = Duration::from_millis(10);
/// How long an opening may take before the log says what it waits for, and how often it says so again.
const FIRST_NOTICE: Duration = Duration::from_secs(1);
const NOTICE_EVERY: Duration = Duration::from_secs(10);
/// Loading a USRP's FPGA over USB 2 and locking to a reference fit in this twice.
const OPEN_PATIENCE: Duration = Duration::from_secs(180);

/// A radio with the carriers of all its cells, one cell after another.
pub(super) struct Device {
    radio: Arc<Mutex<Box<dyn Radio>>>,
    carriers: Vec<config::Carrier>,
    colours: Vec<ColourCode>,
}

/// One opening of a radio.
pub(super) struct Session {
    pub setup: Setup,
    pub stream: ClockedRx,
    pub receiver: Receiver,
    pub tx: TxSession,
}

/// When the streams of a radio that has opened are wanted.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Wanted {
    AtOnce,
    /// Once other radios have opened. Its samples are read and dropped meanwhile, so none pile up.
    Later,
}

/// How a wait for an [`Opener`] ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Waited {
    Done,
    Interrupted,
    Hung,
}

/// A thread that opens a radio. It has real-time priority, since the threads that a driver starts,
/// such as UHD's for USB, inherit theirs from it.
pub(super) struct Opener {
    thread: JoinHandle<Result<Streams, RadioError>>,
    progress: Arc<Progress>,
}

#[derive(Default)]
struct Progress {
    opening: Opening,
    is_open: AtomicBool,
}

impl Opener {
    /// Waits until the radio is open or has failed, for as long as `carry_on` agrees.
    pub fn wait(&self, shared: &Shared, mut carry_on: impl FnMut() -> bool) -> Waited {
        let (start, mut notice_at) = (Instant::now(), FIRST_NOTICE);
        while !self.thread.is_finished() && !self.progress.is_open.load(Ordering::Acquire) {
            if !carry_on() {
                self.cancel();
                return Waited::Interrupted;
            }
            if start.elapsed() > OPEN_PATIENCE {
                return Waited::Hung;
            }
            if start.elapsed() > notice_at {
                notice_at += NOTICE_EVERY;
                tracing::info!(
                    "cell {}: opening the radio `{}`: waiting for {}",
                    shared.cells.join(" and "),
                    shared.device,
                    self.progress.opening.awaited()
                );
            }
            thread::park_timeout(POLL);
        }
        Waited::Done
    }

    /// Whether the radio has failed to open, once [`Self::wait`] is done.
    pub fn has_failed(&self) -> bool {
        !self.progress.is_open.load(Ordering::Acquire)
    }

    /// What the driver was doing when it hung.
    pub fn hang(&self) -> String {
        format!("its driver hangs while we wait for {}", self.progress.opening.awaited())
    }

    pub fn cancel(&self) {
        self.progress.opening.cancel();
    }

    /// Takes the streams, once [`Self::wait`] is done.
    pub fn finish(self) -> Result<Streams, RadioError> {
        self.cancel();
        self.thread.join().unwrap_or_else(|_| Err(RadioError::Unavailable("its driver crashed".into())))
    }
}

fn lock(radio: &Mutex<Box<dyn Radio>>) -> MutexGuard<'_, Box<dyn Radio>> {
    radio.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Device {
    pub fn new(config: &Config, cells: &[CellId], radio: Box<dyn Radio>) -> Self {
        let carriers = |&id: &CellId| {
            config.cells[id.index()]
                .plan
                .carriers
                .iter()
                .map(move |&carrier| (carrier, config.colour_code(id)))
        };
        let (carriers, colours) = cells.iter().flat_map(carriers).unzip();
        Self { radio: Arc::new(Mutex::new(radio)), carriers, colours }
    }

    pub fn carriers(&self) -> usize {
        self.carriers.len()
    }

    pub fn open(&self, wanted: Wanted) -> io::Result<Opener> {
        let (radio, carriers) = (Arc::clone(&self.radio), self.carriers.clone());
        let (progress, waiter) = (Arc::<Progress>::default(), thread::current());
        let told = Arc::clone(&progress);
        let open = move || {
            priority::raise(priority::DRIVER);
            check_carriers(&carriers)?;
            let mut streams = lock(&radio).open_with(&carriers, &told.opening)?;
            told.is_open.store(true, Ordering::Release);
            waiter.unpark();
            let mut unwanted = [Sample::ZERO; 1024];
            while wanted == Wanted::Later && !told.opening.is_cancelled() {
                // A fault that lasts shows again when the session starts.
                if streams.rx.read(&mut unwanted).is_err_and(|fault| fault != StreamError::Overflow) {
                    thread::sleep(POLL);
                }
            }
            Ok(streams)
        };
        Ok(Opener { thread: thread::Builder::new().name("cw-open".into()).spawn(open)?, progress })
    }

    /// The next sample will start slot `first`.
    pub fn begin(&self, streams: Streams, first: SlotTime, shared: &Shared) -> Result<Session, RadioError> {
        let Streams { setup, rx, tx } = streams;
        let plan = |offset: &dyn Fn(&config::Carrier) -> f64| -> Vec<_> {
            self.carriers
                .iter()
                .zip(&self.colours)
                .map(|(carrier, &colour)| Carrier { offset_hz: offset(carrier), colour })
                .collect()
        };
        let (rate, unsuitable) =
            (setup.sample_rate, |error: PlanError| RadioError::Unsuitable(error.to_string()));
        let transmitter = Transmitter::new(
            rate,
            &plan(&|carrier| carrier.downlink.0 as f64 - setup.downlink_centre),
            first,
        );
        let receiver =
            Receiver::new(rate, &plan(&|carrier| carrier.uplink.0 as f64 - setup.uplink_centre), first);
        let mut transmitter = transmitter.map_err(unsuitable)?.with_clock_error(setup.ppm);
        if let Some(level) = setup.tx_level {
            transmitter = transmitter.with_level(level);
        }
        let receiver = receiver.map_err(unsuitable)?.with_radio_errors(setup.ppm, setup.rx_tx_offset * 1e6);
        let streams =
            Clocked::start(rx, tx, &setup).map_err(|error| RadioError::Unavailable(error.to_string()))?;
        tracing::info!(
            "cell {}: {} at {} kS/s, transmitter tuned to {:.4} MHz, receiver to {:.4} MHz",
            shared.cells.join(" and "),
            setup.profile,
            f64::from(rate) / 1e3,
            setup.downlink_centre / 1e6,
            setup.uplink_centre / 1e6,
        );
        shared.set_controls(lock(&self.radio).controls());
        shared.health.set_state(RadioState::Running, Some(&setup), None);
        let tx = TxSession { stream: streams.tx, transmitter, stepped: setup.stepped };
        Ok(Session { setup, stream: streams.rx, receiver, tx })
    }
}

fn check_carriers(carriers: &[config::Carrier]) -> Result<(), RadioError> {
    let mut downlinks: Vec<_> = carriers.iter().map(|carrier| carrier.downlink).collect();
    downlinks.sort_by_key(|hz| hz.0);
    match downlinks.windows(2).find(|pair| pair[1].0 - pair[0].0 < 25_000) {
        Some(pair) => {
            Err(RadioError::Unsuitable(format!("its carriers at {} and {} overlap", pair[0], pair[1])))
        }
        None if downlinks.len() > MAX_CARRIERS => {
            Err(RadioError::Unsuitable(format!("one radio carries at most {MAX_CARRIERS} carriers")))
        }
        None => Ok(()),
    }
}
