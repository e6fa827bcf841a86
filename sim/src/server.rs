//! Puts a cell's air behind a socket, for any program that opens the virtual SoapySDR device.
//!
//! The device (`sim/module`) greets with its rate and tuning. Then it sends blocks of downlink
//! samples, each after a 32-bit count, and gets back the uplink of the same moment.

use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{fs, thread};

use clearway_phy::Sample;
use clearway_sdr_config::Carrier;

use crate::channel::{Air, AirConfig, LiveAir};

const MAGIC: &[u8; 8] = b"clearwy1";
const MAX_BLOCK: usize = 1 << 16;
/// How long a base station that has gone may take to come back.
const RECONNECT: Duration = Duration::from_secs(5);
/// How often a wait looks for a wish to stop.
const POLL: Duration = Duration::from_millis(20);

/// The virtual SoapySDR module, built for this host.
#[cfg(feature = "soapy")]
pub const MODULE: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/libclearway.so"));

/// Why [`AirServer::serve`] returned.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// The handsets had no more to do.
    Finished,
    /// The base station went and did not come back.
    Abandoned,
    Stopped,
}

/// What the device says of itself.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Greeting {
    rate: f64,
    downlink_hz: f64,
    uplink_hz: f64,
    delay_us: f64,
}

/// The air of one tuning. It outlives a connection, so that handsets see a lost radio come back.
struct Session {
    greeting: Greeting,
    air: LiveAir,
}

/// A listening socket, which is removed when this is dropped.
pub struct AirServer {
    listener: UnixListener,
    path: PathBuf,
    carriers: Vec<Carrier>,
    seed: u64,
    /// Whether air time is held back to the host's.
    pub real_time: bool,
}

impl AirServer {
    /// Takes over a socket that an earlier run left behind, but nothing else.
    pub fn bind(path: &Path, carriers: &[Carrier], seed: u64) -> io::Result<Self> {
        let is_socket = fs::symlink_metadata(path).is_ok_and(|found| found.file_type().is_socket());
        if is_socket
            && UnixStream::connect(path).is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused)
        {
            fs::remove_file(path)?;
        }
        let listener = UnixListener::bind(path)?;
        listener.set_nonblocking(true)?;
        Ok(Self { listener, path: path.into(), carriers: carriers.into(), seed, real_time: true })
    }

    /// Calls `handsets` for each slot, numbered from the first in which the cell was heard, until it
    /// returns false or `stop` is set.
    pub fn serve(
        &self,
        stop: &AtomicBool,
        mut handsets: impl FnMut(u64, &mut Air) -> bool,
    ) -> io::Result<Ending> {
        let (mut session, mut left_at) = (None, Instant::now());
        while !stop.load(Ordering::Relaxed) {
            let begun =
                |session: &Option<Session>| session.as_ref().is_some_and(|session| session.air.has_begun());
            match self.listener.accept() {
                Ok((stream, _)) => {
                    stream.set_nonblocking(false)?;
                    stream.set_read_timeout(Some(10 * POLL))?;
                    match self.converse(Peer { stream, stop }, &mut session, &mut handsets) {
                        Ok(()) => return Ok(Ending::Finished),
                        Err(error) if error.kind() == ErrorKind::InvalidData => {
                            tracing::warn!("a connection was refused: {error}")
                        }
                        Err(_) if begun(&session) => tracing::info!("the base station has gone"),
                        Err(_) => {}
                    }
                    left_at = Instant::now();
                }
                Err(error) if error.kind() != ErrorKind::WouldBlock => return Err(error),
                Err(_) if begun(&session) && left_at.elapsed() > RECONNECT => return Ok(Ending::Abandoned),
                Err(_) => thread::sleep(POLL),
            }
        }
        Ok(Ending::Stopped)
    }

    fn converse(
        &self,
        mut peer: Peer<'_>,
        session: &mut Option<Session>,
        handsets: &mut impl FnMut(u64, &mut Air) -> bool,
    ) -> io::Result<()> {
        let greeting = peer.greeting()?;
        let session = match session {
            Some(session) if session.greeting == greeting => session,
            Some(session) if session.air.has_begun() => {
                return Err(invalid("the radio came back with another rate or tuning"));
            }
            _ => session.insert(self.begin(greeting)?),
        };
        let (mut bytes, mut samples) = (Vec::new(), Vec::new());
        let mut due = Instant::now();
        loop {
            let mut count = [0; 4];
            peer.read(&mut count)?;
            let count = u32::from_ne_bytes(count) as usize;
            if count > MAX_BLOCK {
                return Err(invalid(format!("a block may have at most {MAX_BLOCK} samples")));
            }
            bytes.resize(count * size_of::<Sample>(), 0);
            peer.read(&mut bytes)?;
            samples.clear();
            samples.extend(
                bytes
                    .as_chunks()
                    .0
                    .as_chunks()
                    .0
                    .iter()
                    .map(|&[re, im]| Sample::new(f32::from_ne_bytes(re), f32::from_ne_bytes(im))),
            );
            let Some(uplink) = session.air.exchange(&samples, handsets) else { return Ok(()) };
            for (bytes, sample) in bytes.as_chunks_mut().0.as_chunks_mut().0.iter_mut().zip(uplink) {
                *bytes = [sample.re.to_ne_bytes(), sample.im.to_ne_bytes()];
            }
            if self.real_time {
                let now = Instant::now();
                thread::sleep(due.saturating_duration_since(now));
                // Time that a slow host has lost is not made up in a rush.
                due = due.max(now.checked_sub(10 * POLL).unwrap_or(now))
                    + Duration::from_secs_f64(count as f64 / greeting.rate);
            }
            peer.stream.write_all(&bytes)?;
        }
    }

    fn begin(&self, greeting: Greeting) -> io::Result<Session> {
        let config = AirConfig {
            sample_rate: greeting.rate.round() as u32,
            downlink_offsets: self
                .carriers
                .iter()
                .map(|carrier| carrier.downlink.0 as f64 - greeting.downlink_hz)
                .collect(),
            uplink_offsets: self
                .carriers
                .iter()
                .map(|carrier| carrier.uplink.0 as f64 - greeting.uplink_hz)
                .collect(),
            seed: self.seed,
        };
        let radio = format!(
            "{} kS/s around {:.4} MHz down and {:.4} MHz up",
            greeting.rate / 1e3,
            greeting.downlink_hz / 1e6,
            greeting.uplink_hz / 1e6
        );
        let mut air = Air::new(&config)
            .map_err(|error| invalid(format!("the scenario's cell is not within {radio}: {error}")))?;
        air.set_radio_delay(greeting.delay_us);
        tracing::info!("a radio has opened with {radio}; the scenario starts when its cell is heard");
        Ok(Session { greeting, air: LiveAir::new(air) })
    }
}

impl Drop for AirServer {
    fn drop(&mut self) {
        // If this fails, the next run takes the socket over.
        let _ = fs::remove_file(&self.path);
    }
}

fn invalid(problem: impl Into<String>) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, problem.into())
}

struct Peer<'a> {
    stream: UnixStream,
    stop: &'a AtomicBool,
}

impl Peer<'_> {
    fn read(&mut self, mut bytes: &mut [u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            if self.stop.load(Ordering::Relaxed) {
                return Err(ErrorKind::Interrupted.into());
            }
            match self.stream.read(bytes) {
                Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
                Ok(len) => bytes = &mut bytes[len..],
                Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    fn greeting(&mut self) -> io::Result<Greeting> {
        let mut words = [[0; 8]; 5];
        self.read(words.as_flattened_mut())?;
        let [_, rate, downlink_hz, uplink_hz, delay_us] = words.map(f64::from_ne_bytes);
        if &words[0] != MAGIC || !(rate + downlink_hz + uplink_hz + delay_us).is_finite() {
            return Err(invalid("it is not this version of the virtual radio"));
        }
        Ok(Greeting { rate, downlink_hz, uplink_hz, delay_us })
    }
}
