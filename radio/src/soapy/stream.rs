//! A device's streams.

use std::sync::{Arc, Mutex, PoisonError};

use clearway_sdr_config::RadioConfig;
use soapysdr::{Direction, ErrorCode};

use super::configure::offered_rates;
use super::{Opened, overlaid, unavailable};
use crate::{RadioError, RxStream, Sample, Setup, StreamError, Streams, TxStream};

const READ_TIMEOUT_US: i64 = 250_000;
const WRITE_TIMEOUT_US: i64 = 50_000;

fn fault(error: soapysdr::Error) -> StreamError {
    match error.code {
        ErrorCode::Timeout => StreamError::Timeout,
        ErrorCode::Overflow => StreamError::Overflow,
        ErrorCode::Underflow => StreamError::Underflow,
        ErrorCode::TimeError => StreamError::Late,
        ErrorCode::Corruption => StreamError::Lost,
        _ => StreamError::Failed,
    }
}

/// A stream that is closed only together with its twin. LimeSuiteNG frees the buffers of both when
/// either is closed, and the other's thread may still be using them.
struct Twin<T: Send + 'static> {
    stream: Option<T>,
    finished: Arc<Mutex<Vec<Box<dyn Send>>>>,
}

impl<T: Send> Twin<T> {
    fn get(&mut self) -> &mut T {
        self.stream.as_mut().expect("it is taken only when dropped")
    }
}

impl<T: Send> Drop for Twin<T> {
    fn drop(&mut self) {
        self.finished.lock().unwrap_or_else(PoisonError::into_inner).push(Box::new(self.stream.take()));
    }
}

struct Rx {
    stream: Twin<soapysdr::RxStream<Sample>>,
    /// The most samples to ask for at once.
    limit: usize,
}

impl RxStream for Rx {
    fn read(&mut self, buffer: &mut [Sample]) -> Result<(usize, i64), StreamError> {
        let len = buffer.len().min(self.limit);
        let stream = self.stream.get();
        let len = stream.read(&mut [&mut buffer[..len]], READ_TIMEOUT_US).map_err(fault)?;
        Ok((len, stream.time_ns()))
    }
}

impl Rx {
    /// Stock Pluto firmware and sound cards stream well enough, but say nothing of when.
    fn check_stamps(&mut self) -> Result<(), RadioError> {
        let mut buffer = [Sample::ZERO; 256];
        let reads = (0..16).filter_map(|_| self.read(&mut buffer).ok().filter(|&(len, _)| len > 0));
        match reads.map(|(_, time_ns)| time_ns).take(3).collect::<Vec<_>>()[..] {
            [first, _, last] if first != last => Ok(()),
            [_, _, _] => Err(RadioError::Unsuitable(
                "its driver gives no hardware timestamps, without which the uplink cannot be timed; a Pluto needs the timestamping firmware and driver".into(),
            )),
            _ => Err(RadioError::Unavailable("it delivers no samples".into())),
        }
    }
}

struct Tx {
    stream: Twin<soapysdr::TxStream<Sample>>,
    has_status: bool,
    status_is_sticky: bool,
    /// The most samples to offer at once.
    limit: usize,
    packet_len: usize,
    /// Keeps the device's controls alive for as long as it streams.
    _opened: Arc<Opened>,
}

impl TxStream for Tx {
    fn write(&mut self, samples: &[Sample], time_ns: i64, end_burst: bool) -> Result<usize, StreamError> {
        let piece = &samples[..samples.len().min(self.limit)];
        let end_burst = end_burst && piece.len() == samples.len();
        self.stream.get().write(&[piece], Some(time_ns), end_burst, WRITE_TIMEOUT_US).map_err(fault)
    }

    fn packet_len(&self) -> usize {
        self.packet_len
    }

    fn status(&mut self) -> Option<StreamError> {
        // A success only says that a burst has ended.
        while self.has_status {
            match self.stream.get().read_status(&mut 0, &mut 0, &mut 0, 0) {
                Ok(_) => {}
                Err(error) if error.code == ErrorCode::Timeout => break,
                Err(error) if error.code == ErrorCode::NotSupported => self.has_status = false,
                Err(error) => {
                    self.has_status = !self.status_is_sticky;
                    return Some(fault(error));
                }
            }
        }
        None
    }
}

/// Both streams are set up before either starts: Lime calibrates then, and the SXceiver insists.
pub(super) fn start(opened: &Arc<Opened>, config: &RadioConfig, setup: Setup) -> Result<Streams, RadioError> {
    let given = config.stream_args.as_deref().unwrap_or_default().replace('\0', "");
    let [rx_args, tx_args] = opened.profile.stream_args.map(|defaults| overlaid(defaults, &given));
    let failed = unavailable("starting its streams");
    let mut rx = opened.device.rx_stream_args(&[config.rx_channel], rx_args).map_err(&failed)?;
    let mut tx = opened.device.tx_stream_args(&[config.tx_channel], tx_args).map_err(&failed)?;
    let by_packet = config.read_by_packet.unwrap_or(opened.profile.read_by_packet);
    let limit = if by_packet { rx.mtu().map_err(&failed)?.max(1) } else { usize::MAX };
    let tx_packet = tx.mtu().map_err(&failed)?.max(1);
    rx.activate(None).map_err(&failed)?;
    tx.activate(None).map_err(&failed)?;
    let finished = Arc::default();
    let mut rx = Rx { stream: Twin { stream: Some(rx), finished: Arc::clone(&finished) }, limit };
    let tx = Tx {
        stream: Twin { stream: Some(tx), finished },
        has_status: true,
        status_is_sticky: opened.profile.status_is_sticky,
        limit: if opened.profile.write_by_packet { tx_packet } else { usize::MAX },
        packet_len: if opened.profile.sends_whole_packets { tx_packet } else { 1 },
        _opened: Arc::clone(opened),
    };
    rx.check_stamps()?;
    Ok(Streams { setup, rx: Box::new(rx), tx: Box::new(tx) })
}

/// Receives for a moment to see whether the device stamps its samples.
pub(super) fn probe(opened: &Opened) -> Result<(), RadioError> {
    let failed = unavailable("being tried");
    if let Some(&rate) = offered_rates(opened, 0).first() {
        opened.device.set_sample_rate(Direction::Rx, 0, rate.into()).map_err(&failed)?;
    }
    let mut rx = opened.device.rx_stream(&[0]).map_err(&failed)?;
    // The SXceiver starts no stream until both exist. A Lime would send its calibration tone.
    let needs_both = opened.device.driver_key().is_ok_and(|key| key == "sx");
    let _tx = needs_both.then(|| opened.device.tx_stream::<Sample>(&[0])).transpose().map_err(&failed)?;
    rx.activate(None).map_err(&failed)?;
    Rx { stream: Twin { stream: Some(rx), finished: Arc::default() }, limit: usize::MAX }.check_stamps()
}
