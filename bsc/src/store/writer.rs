//! The thread that owns the store's file.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use clearway_cmce::ss::Ticket;
use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};

use super::database::{Batch, Database};
use super::{Job, QUEUE};

/// With nothing to do for this long, the thread tries again what has failed, and tidies up.
const IDLE: Duration = Duration::from_secs(2);
/// A write that takes longer is shown as a stall.
const STALL: Duration = Duration::from_secs(5);
/// With fewer free bytes the disk is shown as full: SQLite's log alone grows to this size.
const LEAST_ROOM: u64 = 4 << 20;

#[derive(Default)]
struct Disk {
    failure: Option<String>,
    room: Option<u64>,
    busy_since: Option<Instant>,
}

/// How the disk is doing. The controller's thread touches only the counter, and so takes no lock.
#[derive(Default)]
pub(super) struct Health {
    lost: AtomicU64,
    disk: Mutex<Disk>,
}

impl Health {
    pub fn count_lost(&self, writes: usize) {
        self.lost.fetch_add(writes as u64, Relaxed);
    }

    pub fn lost(&self) -> u64 {
        self.lost.load(Relaxed)
    }

    pub fn problem(&self) -> Option<String> {
        let disk = self.disk();
        if let Some(failure) = &disk.failure {
            return Some(format!("it cannot be written: {failure}"));
        }
        if let Some(since) = disk.busy_since.filter(|since| since.elapsed() > STALL) {
            return Some(format!("its disk has not answered for {} s", since.elapsed().as_secs()));
        }
        let room = disk.room.filter(|&room| room < LEAST_ROOM)?;
        Some(format!("its disk is full, with {} KiB left", room >> 10))
    }

    fn disk(&self) -> MutexGuard<'_, Disk> {
        self.disk.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(super) struct Writer {
    database: Database,
    health: Arc<Health>,
    /// What is to be written. All but definitions stay in it until that succeeds.
    batch: Batch,
}

impl Writer {
    pub fn new(database: Database, health: Arc<Health>) -> Self {
        Self { database, health, batch: Batch::default() }
    }

    /// All that is waiting goes into one transaction, so a slow disk costs delay and not throughput.
    pub fn serve(mut self, queue: &Receiver<Job>, report: &Sender<(Ticket, bool)>) {
        self.write();
        let mut closing = false;
        while !closing {
            let first = match queue.recv_timeout(IDLE) {
                Ok(job) => job,
                Err(RecvTimeoutError::Timeout) => {
                    self.idle();
                    continue;
                }
                Err(RecvTimeoutError::Disconnected) => break,
            };
            let (mut tickets, mut reads) = (Vec::new(), Vec::new());
            for job in [first].into_iter().chain(queue.try_iter().take(QUEUE)) {
                let batch = &mut self.batch;
                match job {
                    Job::Commit(ticket, changes) => {
                        tickets.push(ticket);
                        batch.changes.extend(changes);
                    }
                    Job::Registration(ssi, registration) => _ = batch.registrations.insert(ssi, registration),
                    Job::Running(call, record) => _ = batch.running.insert(call, Some(record)),
                    Job::Ended(call, record) => {
                        batch.running.insert(call, None);
                        batch.calls.push(record);
                    }
                    Job::Alarms(alarms) => batch.alarms = Some(alarms),
                    Job::Read(read) => reads.push(read),
                    Job::Close => closing = true,
                }
            }
            let written = self.write();
            if !written {
                self.health.count_lost(tickets.len());
            }
            for ticket in tickets {
                // Nobody listens once the station has stopped.
                _ = report.send((ticket, written));
            }
            for read in reads {
                read(&self.database);
            }
        }
        if let Err(error) = self.database.close() {
            tracing::warn!("the store keeps its -wal file, which must go with any copy of it: {error}");
        }
    }

    fn idle(&mut self) {
        // The log can be used again only once it has been moved, which may be what makes room. A
        // failure here shows at the next write.
        _ = self.database.checkpoint();
        self.write();
    }

    /// Whether the batch is now durable.
    fn write(&mut self) -> bool {
        let was_failing = {
            let mut disk = self.health.disk();
            disk.busy_since = Some(Instant::now());
            disk.failure.is_some()
        };
        let mut written = self.database.write(&self.batch);
        if was_failing && self.batch.is_empty() {
            written = written.and_then(|()| self.database.probe());
        }
        match &written {
            Err(error) if !was_failing => {
                tracing::error!("the store cannot be written, so definitions are refused: {error}");
            }
            Ok(()) if was_failing => tracing::info!("the store can be written again"),
            _ => {}
        }
        let failure = written.as_ref().err().map(ToString::to_string);
        let room = self.database.room();
        *self.health.disk() = Disk { failure, room, busy_since: None };
        if written.is_ok() {
            self.batch = Batch::default();
        } else {
            self.shed();
        }
        written.is_ok()
    }

    /// Bounds what is kept for the next try. Definitions have been refused, and must not come back.
    fn shed(&mut self) {
        let batch = &mut self.batch;
        batch.changes.clear();
        let oldest = batch.calls.len().saturating_sub(QUEUE);
        self.health.count_lost(batch.calls.drain(..oldest).len());
        if batch.registrations.len() > QUEUE {
            self.health.count_lost(std::mem::take(&mut batch.registrations).len());
        }
    }
}
