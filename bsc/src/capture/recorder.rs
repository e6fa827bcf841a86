//! Capture for a running station, on a thread of its own.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use clearway_air::{CellId, DownlinkSlot, Received, SlotTime, UplinkSlot};
use clearway_sdr_config::Config;
use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};
use rtrb::{Consumer, Producer, RingBuffer};

use super::Capture;

/// Slots of one carrier that can wait for the disk: about four seconds.
const SLOTS_PER_CARRIER: usize = 512;
const PERIOD: Duration = Duration::from_millis(50);
/// How long a station that stops waits for a stalled disk.
const PATIENCE: Duration = Duration::from_secs(2);

enum Slot {
    Downlink(DownlinkSlot),
    Uplink(UplinkSlot),
}

/// A cell's end of the capture. It never waits or allocates; when its ring is full it drops and counts.
pub struct Tap {
    ring: Producer<Slot>,
    dropped: Arc<AtomicU64>,
}

impl Tap {
    pub fn downlink(&mut self, slot: &DownlinkSlot) {
        self.push(Slot::Downlink(*slot));
    }

    pub fn uplink(&mut self, slot: &UplinkSlot) {
        if !matches!(slot.received, Received::Nothing | Received::Subslots([None, None])) {
            self.push(Slot::Uplink(*slot));
        }
    }

    fn push(&mut self, slot: Slot) {
        if self.ring.push(slot).is_err() {
            self.dropped.fetch_add(1, Ordering::Relaxed);
        }
    }
}

/// The thread that serves the taps. Dropping it writes what is left.
pub struct Recorder {
    stop: Sender<()>,
    stopped: Receiver<()>,
}

impl Recorder {
    /// Starts what `[capture]` asks for, with a tap for each cell; `None` if it asks for nothing. Slot
    /// `start` is on the air about now.
    pub fn start(config: &Config, start: SlotTime) -> io::Result<Option<(Self, Vec<Tap>)>> {
        let (pcap, gsmtap) = (config.capture.pcap.as_deref(), config.capture.gsmtap);
        if pcap.is_none() && gsmtap.is_none() {
            return Ok(None);
        }
        let mut capture = Capture::open(pcap, gsmtap)?;
        capture.add_cells(config, start, SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64());
        let dropped = Arc::<AtomicU64>::default();
        let ends = config.cells.iter().map(|cell| {
            let (ring, slots) = RingBuffer::new(SLOTS_PER_CARRIER * cell.plan.carriers.len());
            (Tap { ring, dropped: Arc::clone(&dropped) }, slots)
        });
        let (taps, rings) = ends.unzip();
        let ((stop, stopping), (done, stopped)) = (bounded(1), bounded(0));
        std::thread::Builder::new().name("capture".into()).spawn(move || {
            record(capture, rings, &stopping, &dropped);
            drop::<Sender<()>>(done);
        })?;
        Ok(Some((Self { stop, stopped }, taps)))
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        if self.stop.send(()).is_ok() {
            let _ = self.stopped.recv_timeout(PATIENCE);
        }
    }
}

fn record(
    mut capture: Capture,
    mut rings: Vec<Consumer<Slot>>,
    stopping: &Receiver<()>,
    dropped: &AtomicU64,
) {
    loop {
        let last_round = stopping.recv_timeout(PERIOD) != Err(RecvTimeoutError::Timeout);
        let written = rings.iter_mut().zip((0..).map(CellId)).try_for_each(|(ring, cell)| {
            let waiting = ring.slots();
            std::iter::from_fn(|| ring.pop().ok()).take(waiting).try_for_each(|slot| match slot {
                Slot::Downlink(slot) => capture.downlink(cell, &slot),
                Slot::Uplink(slot) => capture.uplink(cell, &slot),
            })
        });
        if let Err(error) = written.and_then(|()| capture.flush()) {
            tracing::error!("the capture file cannot be written and is closed: {error}");
            capture.close_file();
        }
        if let slots @ 1.. = dropped.swap(0, Ordering::Relaxed) {
            tracing::warn!("the capture fell behind and lacks {slots} slots");
        }
        if last_round {
            return;
        }
    }
}
