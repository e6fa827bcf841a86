//! Life as a service: feeding systemd's watchdog, and starting afresh when a driver needs that.

use std::ffi::OsStr;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};
use std::{env, fs, io};

/// Set for the program that [`restart`] starts.
const RESTARTED: &str = "CLEARWAY_RESTARTED";
/// Far more often than any useful `WatchdogSec`.
const FEED_EVERY: Duration = Duration::from_millis(500);

/// The service manager's watchdog (sd_notify(3)). Without a manager it does nothing.
pub struct Watchdog {
    manager: Option<(UnixDatagram, SocketAddr)>,
    fed_at: Option<Instant>,
}

impl Watchdog {
    pub fn from_environment() -> Self {
        let connect = |name: &OsStr| -> io::Result<_> {
            let address = match name.as_bytes().strip_prefix(b"@") {
                Some(name) => SocketAddr::from_abstract_name(name)?,
                None => SocketAddr::from_pathname(name)?,
            };
            let socket = UnixDatagram::unbound()?;
            socket.set_nonblocking(true)?;
            Ok((socket, address))
        };
        Self { manager: env::var_os("NOTIFY_SOCKET").and_then(|name| connect(&name).ok()), fed_at: None }
    }

    pub fn feed(&mut self) {
        if let Some((socket, address)) = &self.manager
            && self.fed_at.is_none_or(|at| at.elapsed() >= FEED_EVERY)
        {
            self.fed_at = Some(Instant::now());
            // A manager that misses one message gets the next.
            let _ = socket.send_to_addr(b"WATCHDOG=1", address);
        }
    }
}

/// Whether this program was started by [`restart`].
pub fn was_restarted() -> bool {
    env::var_os(RESTARTED).is_some()
}

/// Moves a file that the next start would overwrite to the first free name of `NAME.1`, `NAME.2` and so on.
pub fn set_aside(path: &Path) -> io::Result<()> {
    let numbered = |number: u32| {
        let mut name = path.as_os_str().to_owned();
        name.push(format!(".{number}"));
        PathBuf::from(name)
    };
    match (1..).map(numbered).find(|name| !name.exists()) {
        Some(name) if path.is_file() => fs::rename(path, name),
        _ => Ok(()),
    }
}

/// Replaces this process by a new run of the same command, under the same process id. It returns only
/// if that fails.
pub fn restart() -> io::Error {
    // An upgrade may have removed the file that is running.
    let program = env::current_exe().ok().filter(|path| path.exists()).unwrap_or("/proc/self/exe".into());
    let mut args = env::args_os();
    Command::new(program).arg0(args.next().unwrap_or_default()).args(args).env(RESTARTED, "1").exec()
}
