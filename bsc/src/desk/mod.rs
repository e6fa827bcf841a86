//! Joins a controller to what may be slow: the store, the log and the operator.
//!
//! The thread that owns the [`Controller`] also owns a [`Desk`], and calls [`Desk::serve`] after each
//! tick. That never waits. Other threads hold an [`Operator`], whose calls do wait, for a while.

mod operator;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::SystemTime;

use clearway_air::SlotTime;
use clearway_cmce::ss::Ticket;
use clearway_cmce::{CallRecord, Event as CallEvent};
use clearway_sdr_config::Config;
use crossbeam_channel::{Receiver, Sender, TrySendError, bounded};
use serde_json::json;

use crate::controller::Write;
use crate::store::{Store, StoreError};
use crate::{Controller, Event, Happening};
use operator::{Job, Shared};
pub use operator::{Losses, Operator, OperatorError, Source};

const QUEUED_EVENTS: usize = 8192;
const QUEUED_JOBS: usize = 64;
/// So that a busy console cannot keep the controller from the air.
const JOBS_PER_TICK: usize = 8;

/// Each event with its time in seconds since 1970. When it is full, events are dropped and counted.
pub type Events = Receiver<(f64, Event)>;

pub struct Desk {
    store: Store,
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
        let (store, stored) = Store::open(config.store.path.as_deref(), config.store.keep_calls)?;
        controller.attach_store(stored, config, SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default());
        let ((to_desk, jobs), (events, from_desk)) = (bounded(QUEUED_JOBS), bounded(QUEUED_EVENTS));
        let operator = Operator::new(config, source, to_desk, store.call_log());
        let shared = Arc::clone(&operator.0);
        Ok((Self { store, jobs, events, waiting: BTreeMap::new(), shared }, operator, from_desk))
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
            let time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as f64 / 1e3;
            if let Happening::Call(CallEvent::CallEnded(record)) = &event.what {
                self.store.add_call(stored_record(controller, record, time));
            }
            let is_lost = matches!(self.events.try_send((time, event)), Err(TrySendError::Full(_)));
            self.shared.events_lost.fetch_add(is_lost.into(), Relaxed);
        }
        self.shared.writes_lost.store(self.store.lost_writes(), Relaxed);
    }
}

/// Slots, names and causes mean nothing after a restart, so a stored record also has them spelt out.
fn stored_record(controller: &Controller, record: &CallRecord, now: f64) -> serde_json::Value {
    let time =
        |slot: SlotTime| ((now - SlotTime(controller.now().since(slot)).seconds()) * 1e3).round() / 1e3;
    let directory = controller.directory();
    let (mut stored, call) = (json!(record), &record.call);
    stored["requested_time"] = json!(time(call.requested_at));
    stored["connected_time"] = json!(call.connected_at.map(time));
    stored["ended_time"] = json!(time(record.ended_at));
    stored["caller_name"] = json!(directory.name(call.caller));
    stored["called_name"] = json!(directory.name(call.called));
    stored["reason"] = json!(record.cause.to_string());
    stored
}
