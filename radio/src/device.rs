//! What a radio is to the rest of the station.

use std::sync::Weak;

use clearway_sdr_config::Carrier;

use crate::{Opening, Sample};

/// Why a radio could not be opened.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RadioError {
    /// It is not there, or it failed. It may come back.
    #[error("{0}")]
    Unavailable(String),
    /// It cannot run a cell, or not as configured.
    #[error("{0}")]
    Unsuitable(String),
}

/// What a driver reports of a stream.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum StreamError {
    #[error("the device stopped answering")]
    Timeout,
    #[error("received samples were dropped")]
    Overflow,
    #[error("the transmitter ran out of samples")]
    Underflow,
    #[error("samples reached the transmitter after their time")]
    Late,
    #[error("a packet was lost on its way")]
    Lost,
    #[error("the device's clock jumped")]
    ClockJumped,
    #[error("the driver reported a failure")]
    Failed,
}

pub trait RxStream: Send {
    /// Waits for samples. Gives how many were put in `buffer`, and the time of the first in nanoseconds.
    fn read(&mut self, buffer: &mut [Sample]) -> Result<(usize, i64), StreamError>;
}

pub trait TxStream: Send {
    /// Queues samples whose first is due at `time_ns`, and says how many were taken.
    fn write(&mut self, samples: &[Sample], time_ns: i64, end_burst: bool) -> Result<usize, StreamError>;

    /// The next fault of earlier writes, without waiting.
    fn status(&mut self) -> Option<StreamError>;

    /// Samples leave only in multiples of this; the rest wait for the next write.
    fn packet_len(&self) -> usize {
        1
    }
}

/// How a radio came to be set.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Setup {
    pub profile: &'static str,
    pub sample_rate: u32,
    /// The samples that make a second of its stamps, if that is not exactly `sample_rate`.
    pub stamp_rate: Option<f64>,
    /// Where the oscillators really are, in hertz, with the reference's error allowed for.
    pub downlink_centre: f64,
    pub uplink_centre: f64,
    /// How fast the sample clock runs.
    pub ppm: f64,
    /// Seconds by which received samples are stamped late.
    pub rx_tx_offset: f64,
    /// Seconds that the driver needs between receiving a moment and transmitting it.
    pub lead: f64,
    /// The device is simulated, and its clock waits for the transmitter.
    pub stepped: bool,
    /// The RMS amplitude of the downlink's samples; without it, the highest that cannot clip.
    pub tx_level: Option<f32>,
    /// Once the device is lost its streams must not be closed, and only a new process can open it.
    pub restart_when_lost: bool,
}

/// What can be asked of a radio while it streams. A call may wait for the device, so the streaming
/// threads make none.
pub trait Controls: Send + Sync {
    /// Whether it is locked to its external reference; `None` if it has none, or does not say.
    fn is_locked(&self) -> Option<bool>;
}

/// An open radio. Dropping both streams stops it.
pub struct Streams {
    pub setup: Setup,
    pub rx: Box<dyn RxStream>,
    pub tx: Box<dyn TxStream>,
}

/// A device that can be opened, and opened again after it was lost.
pub trait Radio: Send {
    /// How the user named it.
    fn name(&self) -> String;

    /// Tunes for the carriers and starts both streams. Nothing is sent until it is written.
    fn open(&mut self, carriers: &[Carrier]) -> Result<Streams, RadioError>;

    /// As [`Self::open`], telling `opening` of each step that may be slow.
    fn open_with(&mut self, carriers: &[Carrier], _opening: &Opening) -> Result<Streams, RadioError> {
        self.open(carriers)
    }

    /// The controls of the last opening. They end with its streams.
    fn controls(&self) -> Option<Weak<dyn Controls>> {
        None
    }
}
