//! How other threads reach a running network.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use clearway_cmce::ss::Change;
use clearway_sdr_config::{Config, Fault};
use crossbeam_channel::{Sender, bounded};
use serde_json::Value;

use super::Desk;
use crate::Controller;
use crate::store::{Archive, DISK_PATIENCE, ReadError};

const CONTROLLER_PATIENCE: Duration = Duration::from_secs(5);

pub(super) type Job = Box<dyn FnOnce(&mut Desk, &mut Controller) + Send>;

/// Reads the configuration as it now is.
pub type Source = Box<dyn Fn() -> Result<Config, Fault> + Send + Sync>;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum OperatorError {
    #[error("the controller does not answer; nothing was changed")]
    Busy,
    #[error("the store cannot be written; nothing was changed")]
    NotStored,
    #[error("the disk does not answer; a change takes effect only if it is stored later")]
    DiskStalled,
    #[error("{0:#}; nothing was changed")]
    Configuration(#[from] Fault),
    #[error("{0} cannot change while the station runs, so nothing was changed; restart it")]
    NeedsRestart(&'static str),
    #[error("this network was not read from a file")]
    NoFile,
    #[error("the store cannot be read: {0}")]
    Unreadable(String),
}

impl OperatorError {
    fn of_reading(error: ReadError) -> Self {
        match error {
            ReadError::Stalled => Self::DiskStalled,
            ReadError::Failed(cause) => Self::Unreadable(cause),
        }
    }
}

/// What was given up so that the air need not wait.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Losses {
    pub writes: u64,
    pub events: u64,
}

pub(super) struct Shared {
    jobs: Sender<Job>,
    archive: Archive,
    stored_alarms: Vec<Value>,
    source: Option<Source>,
    config: Mutex<Arc<Config>>,
    /// Held for a whole reload.
    reloading: Mutex<()>,
    pub events_lost: AtomicU64,
}

/// Every method may wait, so none is for the threads of the air.
#[derive(Clone)]
pub struct Operator(pub(super) Arc<Shared>);

impl Operator {
    pub(super) fn new(
        config: &Config,
        source: Option<Source>,
        jobs: Sender<Job>,
        archive: Archive,
        stored_alarms: Vec<Value>,
    ) -> Self {
        Self(Arc::new(Shared {
            jobs,
            archive,
            stored_alarms,
            source,
            config: Mutex::new(Arc::new(config.clone())),
            reloading: Mutex::default(),
            events_lost: AtomicU64::default(),
        }))
    }

    /// The configuration as it was last read.
    pub fn config(&self) -> Arc<Config> {
        Arc::clone(&self.0.config.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub fn losses(&self) -> Losses {
        Losses { writes: self.0.archive.lost_writes(), events: self.0.events_lost.load(Ordering::Relaxed) }
    }

    /// What is wrong with the store, if its disk is full, failing or stalled.
    pub fn store_problem(&self) -> Option<String> {
        self.0.archive.problem()
    }

    /// The alarms that were last given to [`Operator::keep_alarms`] before this start.
    pub fn stored_alarms(&self) -> &[Value] {
        &self.0.stored_alarms
    }

    /// Has the store keep these, in place of the last, as the unacknowledged alarms. It does not wait.
    pub fn keep_alarms(&self, alarms: Vec<Value>) {
        self.0.archive.set_alarms(alarms);
    }

    /// Runs `job` on the controller's thread, so it must be short.
    pub fn ask<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Controller) -> T + Send + 'static,
    ) -> Result<T, OperatorError> {
        self.at_desk(|_, controller| job(controller))
    }

    /// Returns once the changes are durable and in force. With `assign`, handsets are told of them, and
    /// acknowledge if it is `Some(true)`.
    pub fn change(&self, changes: Vec<Change>, assign: Option<bool>) -> Result<(), OperatorError> {
        let (tell, verdict) = bounded(1);
        let queued = self.at_desk(move |desk, controller| {
            controller.submit(changes, assign).map(|ticket| desk.waiting.insert(ticket, tell))
        })?;
        queued.ok_or(OperatorError::NotStored)?;
        let durable = verdict.recv_timeout(DISK_PATIENCE).map_err(|_| OperatorError::DiskStalled)?;
        durable.then_some(()).ok_or(OperatorError::NotStored)
    }

    /// Call records from number `newest` downwards, each with its number as `id`.
    pub fn call_records(&self, newest: u64, limit: usize) -> Result<Vec<Value>, OperatorError> {
        let records =
            self.0.archive.calls(newest.saturating_add(1), limit).map_err(OperatorError::of_reading)?;
        let numbered = records.into_iter().map(|(id, mut record)| {
            record.as_object_mut().map(|fields| fields.shift_insert(0, "id".into(), id.into()));
            record
        });
        Ok(numbered.collect())
    }

    /// Reads the file again, and applies all of it or nothing.
    pub fn reload(&self) -> Result<(), OperatorError> {
        let _alone = self.0.reloading.lock().unwrap_or_else(PoisonError::into_inner);
        let (old, new) = (self.config(), Arc::new(self.0.source.as_ref().ok_or(OperatorError::NoFile)?()?));
        let fixed = [
            ("`mcc` or `mnc`", old.network.mni() == new.network.mni()),
            ("[[cell]]", old.cells == new.cells),
            ("[store]", old.store == new.store),
            ("[console]", old.console == new.console),
            ("[capture]", old.capture == new.capture),
            ("[link]", old.link == new.link),
        ];
        if let Some((part, _)) = fixed.into_iter().find(|(_, same)| !same) {
            return Err(OperatorError::NeedsRestart(part));
        }
        let config = Arc::clone(&new);
        self.ask(move |controller| controller.reconfigure(&config))?;
        *self.0.config.lock().unwrap_or_else(PoisonError::into_inner) = new;
        tracing::info!("the configuration has been read again");
        Ok(())
    }

    /// Whoever comes first claims the job: the controller to run it, or the caller to give it up.
    fn at_desk<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Desk, &mut Controller) -> T + Send + 'static,
    ) -> Result<T, OperatorError> {
        let ((reply, result), claimed) = (bounded(1), Arc::new(AtomicBool::new(false)));
        let claim = Arc::clone(&claimed);
        let job: Job = Box::new(move |desk, controller| {
            if !claim.swap(true, Ordering::AcqRel) {
                _ = reply.send(job(desk, controller));
            }
        });
        self.0.jobs.try_send(job).map_err(|_| OperatorError::Busy)?;
        let late = || if claimed.swap(true, Ordering::AcqRel) { result.recv().ok() } else { None };
        result.recv_timeout(CONTROLLER_PATIENCE).ok().or_else(late).ok_or(OperatorError::Busy)
    }
}
