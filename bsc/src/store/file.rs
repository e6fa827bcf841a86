//! The store as a file: who holds it, the log beside it, and the room around it.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use rustix::fs::{FlockOperation, flock, fstatvfs};
use rustix::io::Errno;

use super::StoreError;

/// How long a station that has just been stopped may take to let go.
const RELEASE: Duration = Duration::from_secs(2);
/// Where SQLite's header says whether the file has a write-ahead log (2) or stands alone (1).
const JOURNAL_MARK: usize = 18;
const STANDS_ALONE: u8 = 1;

/// One station's hold on a store. The kernel ends it with the process, so none is ever left behind.
///
/// SQLite's own locks are of another kind, but closing any handle of the file ends them: this must
/// outlive the connection.
pub(super) struct Lock(File);

impl Lock {
    /// Creates an empty file if there is none.
    pub fn take(path: &Path) -> Result<Self, StoreError> {
        let unopenable = |error: io::Error| StoreError::unopenable(path, error);
        let file = File::options().read(true).write(true).create(true).truncate(false).open(path);
        let (file, start) = (file.map_err(unopenable)?, Instant::now());
        loop {
            match flock(&file, FlockOperation::NonBlockingLockExclusive) {
                Ok(()) => return Ok(Self(file)),
                Err(Errno::WOULDBLOCK) if start.elapsed() < RELEASE => std::thread::sleep(RELEASE / 100),
                Err(Errno::WOULDBLOCK) => return Err(StoreError::InUse { path: path.into() }),
                Err(error) => return Err(unopenable(error.into())),
            }
        }
    }

    /// The bytes that an ordinary user may still write to the file's disk.
    pub fn room(&self) -> Option<u64> {
        let disk = fstatvfs(&self.0).ok().filter(|disk| disk.f_blocks > 0)?;
        Some(disk.f_bavail.saturating_mul(disk.f_frsize))
    }

    /// A store that was closed in good order stands alone. A log beside it is then that of another
    /// store, over which this one has been copied, and SQLite would mix the two.
    pub fn set_stale_log_aside(&self, path: &Path) -> io::Result<()> {
        let mut header = [0; JOURNAL_MARK + 1];
        let stands_alone = (&self.0).read_exact(&mut header).is_ok()
            && header.starts_with(b"SQLite format 3")
            && header[JOURNAL_MARK] == STANDS_ALONE;
        // SQLite keeps the log beside the file that a symbolic link leads to.
        let log = beside(&path.canonicalize()?, "-wal");
        if stands_alone && log.metadata().is_ok_and(|log| log.len() > 0) {
            let aside = unused_name(&log, ".stale");
            fs::rename(&log, &aside)?;
            tracing::warn!("{} belongs to an earlier store, and is now {}", log.display(), aside.display());
        }
        Ok(())
    }
}

/// `path` with `suffix` added to its name.
pub(super) fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// As [`beside`], with a number if that name is taken.
fn unused_name(path: &Path, suffix: &str) -> PathBuf {
    let mut name = beside(path, suffix);
    for number in 2.. {
        if !name.exists() {
            break;
        }
        name = beside(path, &format!("{suffix}.{number}"));
    }
    name
}
