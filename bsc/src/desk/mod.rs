//! Joins a controller to what may be slow: the store, the log and the operator.
//!
//! The thread that owns the [`Controller`] also owns a [`Desk`], and calls [`Desk::serve`] after each
//! tick. That never waits. Other threads hold an [`Operator`], whose calls do wait, for a while.

mod operator;
mod records;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::SystemTime;

use clearway_cmce::ss::Ticket;
use clearway_sdr_config::Config;
use crossbeam_channel::{Receiver, Sender, TrySendError, bounded};

use crate::controller::Write;
use crate::store::{Store, StoreError};
use crate::{Controller, Event, Happening};
use operator::{Job, Shared};
pub use operator::{Losses, Operator, OperatorError, Source};
use records::Records;

const QUEUED_EVENTS: usize = 8192;
const QUEUED_JOBS: usize = 64;
/// So that a busy console cannot keep the controller from the air.
const JOBS_PER_TICK: usize = 8;

/// Each event with its time in seconds since 1970. When it is full, events are dropped and counted.
pub type Events = Receiver<(f64, Event)>;

pub struct Desk {
    store: Store,
    records: Records,
    jobs: Receiver<Job>,
    events: Sender<(f64, Event)>,
    /// Operators that wait for the disk.
    waiting: BTreeMap<Ticket, Sender<bool>>,
    shared: Arc<Shared>,
}

impl Desk {
    /// Opens the store and gives a new `controller` what it holds. `source` reads the
    /// configuration again for a reload.
    pub fn open(
        config: &Config,
        source: Option<Source>,
        controller: &mut Controller,
    ) -> Result<(Self, Operator, Events), StoreError> {
        let (store, mut stored) = Store::open(config.store.path.as_deref(), config.store.keep_calls)?;
        let alarms = std::mem::take(&mut stored.alarms);
        controller.attach_store(stored, config, SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default());
        let ((to_desk, jobs), (events, from_desk)) = (bounded(QUEUED_JOBS), bounded(QUEUED_EVENTS));
        let operator = Operator::new(config, source, to_desk, store.archive(), alarms);
        let shared = Arc::clone(&operator.0);
        let desk =
            Self { store, records: Records::default(), jobs, events, waiting: BTreeMap::new(), shared };
        Ok((desk, operator, from_desk))
    }

    /// Takes the controller's events and shows each to `watch`.
    pub fn serve(&mut self, controller: &mut Controller, mut watch: impl FnMut(&Event)) {
        for _ in 0..JOBS_PER_TICK {
            let Ok(job) = self.jobs.try_recv() else { break };
            job(self, controller);
        }
        while let Some((ticket, durable)) = self.store.poll() {
            controller.committed(ticket, durable);
            // The operator may have given up.
            _ = self.waiting.remove(&ticket).map(|operator| operator.send(durable));
        }
        while let Some(write) = controller.poll_write() {
            match write {
                Write::Commit(ticket, changes) => self.store.commit(ticket, changes),
                Write::Registration(ssi, registration) => self.store.set_registration(ssi, registration),
            }
        }
        while let Some(event) = controller.poll_event() {
            watch(&event);
            let time = unix_seconds();
            if let Happening::Call(event) = &event.what {
                self.records.note(event, controller, &self.store, time);
            }
            let is_lost = matches!(self.events.try_send((time, event)), Err(TrySendError::Full(_)));
            self.shared.events_lost.fetch_add(is_lost.into(), Relaxed);
        }
        self.records.keep_running(controller, &self.store, unix_seconds);
    }
}

fn unix_seconds() -> f64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as f64 / 1e3
}
