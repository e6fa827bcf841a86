//! What outlives a restart, in SQLite: definitions, undelivered assignments, registrations, call records
//! and alarms.
//!
//! [`Store`] is the controller's end of a thread that owns the file. Nothing on it waits for the disk:
//! work is queued, and refused at once if the queue is full.

mod database;
mod file;
#[cfg(test)]
mod tests;
mod writer;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use clearway_air::{CallId, Ssi};
use clearway_cmce::ss::{Change, Ticket};
use crossbeam_channel::{Receiver, Sender, bounded, unbounded};
use serde_json::Value;

use database::Database;
pub use database::{Placed, StoreError, Stored};
use writer::{Health, Writer};

const QUEUE: usize = 4096;
/// How long an operator waits for a stalled disk.
pub const DISK_PATIENCE: Duration = Duration::from_secs(30);
/// The same for a station that stops.
const PATIENCE: Duration = Duration::from_secs(5);

enum Job {
    Commit(Ticket, Vec<Change>),
    Registration(Ssi, Option<Placed>),
    Running(CallId, Value),
    Ended(CallId, Value),
    Alarms(Vec<Value>),
    /// Runs once all that came before it has been written.
    Read(Box<dyn FnOnce(&Database) + Send>),
    Close,
}

pub struct Store {
    jobs: Sender<Job>,
    /// As long as `jobs` at most.
    done: Receiver<(Ticket, bool)>,
    refused: Vec<Ticket>,
    health: Arc<Health>,
}

/// Reaches the store from any thread that may wait.
#[derive(Clone)]
pub struct Archive {
    jobs: Sender<Job>,
    health: Arc<Health>,
}

/// Why the store gave no answer.
#[derive(Debug)]
pub enum ReadError {
    Stalled,
    Failed(String),
}

impl Store {
    /// Opens the file, or creates it, and returns what it holds. A damaged or newer file is refused and
    /// left as it is. Without a path nothing outlives the process.
    pub fn open(path: Option<&Path>, keep_calls: u64) -> Result<(Self, Stored), StoreError> {
        let (database, stored) = Database::open(path, keep_calls)?;
        Ok((Self::serving(database)?, stored))
    }

    fn serving(database: Database) -> Result<Self, StoreError> {
        let ((jobs, queue), (report, done)) = (bounded(QUEUE), unbounded());
        let health = Arc::<Health>::default();
        let writer = Writer::new(database, Arc::clone(&health));
        let thread = std::thread::Builder::new().name("store".into());
        thread.spawn(move || writer.serve(&queue, &report)).map_err(StoreError::Thread)?;
        Ok(Self { jobs, done, refused: Vec::new(), health })
    }

    /// [`Store::poll`] tells what became of it.
    pub fn commit(&mut self, ticket: Ticket, changes: Vec<Change>) {
        if !self.send(Job::Commit(ticket, changes)) {
            self.refused.push(ticket);
        }
    }

    /// A ticket, and whether its changes are durable.
    pub fn poll(&mut self) -> Option<(Ticket, bool)> {
        self.refused.pop().map(|ticket| (ticket, false)).or_else(|| self.done.try_recv().ok())
    }

    /// `None` forgets the handset at this air address.
    pub fn set_registration(&self, ssi: Ssi, registration: Option<Placed>) {
        self.send(Job::Registration(ssi, registration));
    }

    /// Keeps the record that a running call gets if the station dies before it ends.
    pub fn set_running(&self, call: CallId, record: Value) {
        self.send(Job::Running(call, record));
    }

    pub fn add_call(&self, call: CallId, record: Value) {
        self.send(Job::Ended(call, record));
    }

    pub fn archive(&self) -> Archive {
        Archive { jobs: self.jobs.clone(), health: Arc::clone(&self.health) }
    }

    fn send(&self, job: Job) -> bool {
        let queued = self.jobs.try_send(job).is_ok();
        self.health.count_lost((!queued).into());
        queued
    }
}

/// Lets the queued work reach the disk.
impl Drop for Store {
    fn drop(&mut self) {
        if self.jobs.send_timeout(Job::Close, PATIENCE).is_ok() {
            while self.done.recv_timeout(PATIENCE).is_ok() {}
        }
    }
}

impl Archive {
    /// The newest records numbered below `before`, with their numbers.
    pub fn calls(&self, before: u64, limit: usize) -> Result<Vec<(u64, Value)>, ReadError> {
        self.read(move |database| database.calls(before, limit))
    }

    /// Replaces the unacknowledged alarms, without waiting.
    pub fn set_alarms(&self, alarms: Vec<Value>) {
        self.health.count_lost(self.jobs.try_send(Job::Alarms(alarms)).is_err().into());
    }

    /// Writes that were given up because the disk was stalled or failed.
    pub fn lost_writes(&self) -> u64 {
        self.health.lost()
    }

    /// What is wrong with the disk now.
    pub fn problem(&self) -> Option<String> {
        self.health.problem()
    }

    fn read<T: Send + 'static>(
        &self,
        query: impl FnOnce(&Database) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, ReadError> {
        let (reply, answer) = bounded(1);
        // The reader may have given up.
        let job = Job::Read(Box::new(move |database| _ = reply.send(query(database))));
        self.jobs.try_send(job).map_err(|_| ReadError::Stalled)?;
        let answer = answer.recv_timeout(DISK_PATIENCE).map_err(|_| ReadError::Stalled)?;
        answer.map_err(|error| ReadError::Failed(error.to_string()))
    }
}
