//! What outlives a restart, in SQLite: definitions, undelivered assignments, registrations and call records.
//!
//! [`Store`] is the controller's end of a thread that owns the file. Nothing on it waits for the disk:
//! work is queued, and refused at once if the queue is full.

mod database;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use clearway_air::Ssi;
use clearway_cmce::ss::{Change, Ticket};
use crossbeam_channel::{Receiver, Sender, bounded, unbounded};
use serde_json::Value;

use database::{Batch, Database};
pub use database::{Placed, StoreError, Stored};

const QUEUE: usize = 4096;
/// How long an operator waits for a stalled disk.
pub const DISK_PATIENCE: Duration = Duration::from_secs(30);
/// The same for a station that stops.
const PATIENCE: Duration = Duration::from_secs(5);

enum Job {
    Commit(Ticket, Vec<Change>),
    Registration(Ssi, Option<Placed>),
    Call(Value),
    Read { before: u64, limit: usize, reply: Sender<Vec<(u64, Value)>> },
    Close,
}

pub struct Store {
    jobs: Sender<Job>,
    /// As long as `jobs` at most.
    done: Receiver<(Ticket, bool)>,
    refused: Vec<Ticket>,
    lost: Arc<AtomicU64>,
}

/// Reads call records from any thread that may wait.
#[derive(Clone)]
pub struct CallLog(Sender<Job>);

impl Store {
    /// Opens the file, or creates it, and returns what it holds. A damaged or newer file is refused and
    /// left as it is. Without a path nothing outlives the process.
    pub fn open(path: Option<&Path>, keep_calls: u64) -> Result<(Self, Stored), StoreError> {
        let (database, stored) = Database::open(path, keep_calls)?;
        Ok((Self::serving(database)?, stored))
    }

    fn serving(database: Database) -> Result<Self, StoreError> {
        let ((jobs, queue), (report, done)) = (bounded(QUEUE), unbounded());
        let lost = Arc::<AtomicU64>::default();
        let counter = Arc::clone(&lost);
        let thread = std::thread::Builder::new().name("store".into());
        thread.spawn(move || serve(database, &queue, &report, &counter)).map_err(StoreError::Thread)?;
        Ok(Self { jobs, done, refused: Vec::new(), lost })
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

    pub fn add_call(&self, record: Value) {
        self.send(Job::Call(record));
    }

    /// Writes that were given up because the disk was stalled or failed.
    pub fn lost_writes(&self) -> u64 {
        self.lost.load(Relaxed)
    }

    pub fn call_log(&self) -> CallLog {
        CallLog(self.jobs.clone())
    }

    fn send(&self, job: Job) -> bool {
        let queued = self.jobs.try_send(job).is_ok();
        self.lost.fetch_add((!queued).into(), Relaxed);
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

impl CallLog {
    /// The newest records numbered below `before`, with their numbers; `None` if the disk does not answer.
    pub fn read(&self, before: u64, limit: usize) -> Option<Vec<(u64, Value)>> {
        let (reply, records) = bounded(1);
        self.0.try_send(Job::Read { before, limit, reply }).ok()?;
        records.recv_timeout(DISK_PATIENCE).ok()
    }
}

/// All that is waiting goes into one transaction, so a slow disk costs delay and not throughput.
fn serve(mut database: Database, queue: &Receiver<Job>, report: &Sender<(Ticket, bool)>, lost: &AtomicU64) {
    let (mut registrations, mut failing, mut closing) = (BTreeMap::new(), false, false);
    while !closing && let Ok(first) = queue.recv() {
        let (mut batch, mut tickets, mut reads) =
            (Batch { registrations, ..Batch::default() }, Vec::new(), Vec::new());
        for job in [first].into_iter().chain(queue.try_iter().take(QUEUE)) {
            match job {
                Job::Commit(ticket, changes) => {
                    tickets.push(ticket);
                    batch.changes.extend(changes);
                }
                Job::Registration(ssi, registration) => drop(batch.registrations.insert(ssi, registration)),
                Job::Call(record) => batch.calls.push(record),
                Job::Read { before, limit, reply } => reads.push((before, limit, reply)),
                Job::Close => closing = true,
            }
        }
        let written = database.write(&batch);
        match (&written, failing) {
            (Err(error), false) => {
                tracing::error!("the store cannot be written, so definitions are refused: {error}")
            }
            (Ok(()), true) if !batch.is_empty() => tracing::info!("the store can be written again"),
            _ => {}
        }
        failing = written.is_err() || failing && batch.is_empty();
        // Registrations are tried again with the next batch, since the newest is all that counts.
        registrations = batch.registrations;
        if written.is_ok() || registrations.len() > QUEUE {
            lost.fetch_add(if written.is_ok() { 0 } else { registrations.len() as u64 }, Relaxed);
            registrations.clear();
        }
        lost.fetch_add(if written.is_ok() { 0 } else { (tickets.len() + batch.calls.len()) as u64 }, Relaxed);
        // Nobody listens once the station has stopped, or a reader has given up.
        tickets.into_iter().for_each(|ticket| _ = report.send((ticket, written.is_ok())));
        for (before, limit, reply) in reads {
            _ = database.calls(before, limit).map(|records| reply.send(records));
        }
    }
}
